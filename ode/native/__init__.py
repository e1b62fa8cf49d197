"""The compiled ODE solver, which knows tables of numbers and nothing of models."""

from . import operations
from .machine import Arguments, run, usable
from .operations import OPERATIONS, operate
from .tables import (
    CARE,
    DELICATE,
    FINISHED,
    FLOORED,
    FRESH,
    LEVELS,
    PROGRESS,
    ROW,
    SPENT,
    STATUS,
    STEP,
    STIFF,
    SUSPECT,
    TIME,
    Pattern,
    Program,
    Task,
    Work,
)

__all__ = [
    "CARE",
    "DELICATE",
    "FINISHED",
    "FLOORED",
    "FRESH",
    "LEVELS",
    "OPERATIONS",
    "PROGRESS",
    "ROW",
    "SPENT",
    "STATUS",
    "STEP",
    "STIFF",
    "SUSPECT",
    "TIME",
    "Arguments",
    "Pattern",
    "Program",
    "Task",
    "Work",
    "operate",
    "operations",
    "run",
    "usable",
]
