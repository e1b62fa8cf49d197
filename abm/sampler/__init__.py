"""Exact events of a large model, drawn from tables under bounds on its rates, at a cost that hardly grows."""

from .events import BAD, OUTCOME, PAUSED, SHARED, STOPPED, TIME, advance, fire_in, restart
from .interleaved import ABOVE, BELOW, SAMPLER, Runs, advance_runs, interleaved, sampler_of
from .tables import Sampled, Sampler, Tables, sampled

__all__ = [
    "ABOVE",
    "BAD",
    "BELOW",
    "OUTCOME",
    "PAUSED",
    "SAMPLER",
    "SHARED",
    "STOPPED",
    "TIME",
    "Runs",
    "Sampled",
    "Sampler",
    "Tables",
    "advance",
    "advance_runs",
    "fire_in",
    "interleaved",
    "restart",
    "sampled",
    "sampler_of",
]
