"""How the compiled solver goes on after an infection has sunk to the end of floating point.

Such counts no longer affect anything, so they are set to zero. That is right unless they would grow again.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from .. import native
from ..common import Array
from .integration import SMALLEST, SolverFallback
from .system import System

# How many times in one solve some counts may underflow, before LSODA takes over.
MOST_UNDERFLOWS = 4
# The growth rate of the sunk counts is looked at this often in the time that is left.
_LOOKS = 16
# They are reported as this, and not as zero, so that their return after a scheduled change is still noticed.
_TRACE = 1e-300


class Solver(Protocol):
    """The part of `Flows` that is needed here."""

    system: System
    is_large: bool

    def jacobian(self, y: Array, p: Array) -> Array: ...
    def native_solve(self, y: Array, p: Array, times: Array, *, underflows_left: int) -> Array: ...


def past_underflow(flows: Solver, task: native.Task, p: Array, times: Array, underflows_left: int) -> Array:
    """Finish the path of a task that the solver has given up, if underflow was the cause.

    The solver is restarted at most `underflows_left` times. Anything doubtful raises `SolverFallback`.
    """
    if not (underflows_left and task.progress[0, native.SUNK]) or flows.system.timed or flows.is_large:
        raise SolverFallback
    path, row = task.paths[0], int(task.progress[0, native.ROW])
    y, now = path[row].copy(), times[0] + task.progress[0, native.TIME]
    counts = y[: flows.system.size]
    sunk = np.flatnonzero(flows.system.spreading & (counts != 0) & (np.abs(counts) < SMALLEST))
    if not len(sunk):
        raise SolverFallback
    y[sunk], looks = 0.0, np.linspace(now, times[-1], _LOOKS + 1)
    later = np.union1d(times[row:], looks)
    rest = flows.native_solve(y, p, later, underflows_left=underflows_left - 1)
    if np.abs(rest[:, sunk]).max() >= SMALLEST:
        raise SolverFallback
    for state in rest[np.searchsorted(later, looks)]:
        if np.linalg.eigvals(flows.jacobian(state, p)[np.ix_(sunk, sunk)]).real.max() > 0:
            raise SolverFallback
    rest[:, sunk] = _TRACE
    path[row:] = rest[np.searchsorted(later, times[row:])]
    return path
