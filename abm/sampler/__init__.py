"""Exact events of a large model, drawn from tables under bounds on its rates, at a cost that hardly grows."""

from .events import BAD, OUTCOME, PAUSED, SHARED, STOPPED, TIME, advance, fire_in, restart
from .tables import Sampled, sampled

__all__ = [
    "BAD",
    "OUTCOME",
    "PAUSED",
    "SHARED",
    "STOPPED",
    "TIME",
    "Sampled",
    "advance",
    "fire_in",
    "restart",
    "sampled",
]
