"""The compiled agents, with partnerships that form and end by the model's [mixing]."""

from .engine import run_partnerships

__all__ = ["run_partnerships"]
