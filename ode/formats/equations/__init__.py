"""Differential equations as a paper prints them, and the transitions that they stand for."""

from .building import Typed, from_equations, read_typed
from .pairing import Flow, Pairing

__all__ = ["Flow", "Pairing", "Typed", "from_equations", "read_typed"]
