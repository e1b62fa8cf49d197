"""The compiled ODE solver and the interpreter of rates. They know tables of numbers, and nothing of
models.
"""

from . import interpreter
from .interpreter import COPY, OPERATIONS, operate, run_layers
from .lanes import LANES
from .machine import Arguments, run, usable
from .tables import (
    DOT,
    EXPLICIT,
    FALLBACK,
    FINISHED,
    FLOORED,
    PROGRESS,
    RELATIVE_ONLY,
    ROW,
    SPENT,
    STATUS,
    STEP,
    STIFF,
    SUNK,
    SUSPECT,
    TIME,
    Pattern,
    Program,
    Task,
    Work,
)

__all__ = [
    "COPY",
    "DOT",
    "EXPLICIT",
    "FALLBACK",
    "FINISHED",
    "FLOORED",
    "LANES",
    "OPERATIONS",
    "PROGRESS",
    "RELATIVE_ONLY",
    "ROW",
    "SPENT",
    "STATUS",
    "STEP",
    "STIFF",
    "SUNK",
    "SUSPECT",
    "TIME",
    "Arguments",
    "Pattern",
    "Program",
    "Task",
    "Work",
    "interpreter",
    "operate",
    "run",
    "run_layers",
    "usable",
]
