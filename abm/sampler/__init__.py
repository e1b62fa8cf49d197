"""Exact events of a large model, drawn from tables under bounds on its rates, at a cost that hardly grows."""

from .events import BAD, OUTCOME, STOPPED, TIME, advance, restart
from .tables import Sampled, sampled

__all__ = ["BAD", "OUTCOME", "STOPPED", "TIME", "Sampled", "advance", "restart", "sampled"]
