"""The compiled engine of individuals."""

from .engine import run_agents

__all__ = ["run_agents"]
