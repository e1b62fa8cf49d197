"""The engines that work on counts: Gillespie's method, tau-leaping and paired runs."""

from .gillespie import run_gillespie
from .paired import run_paired
from .split import run_tau

__all__ = ["run_gillespie", "run_paired", "run_tau"]
