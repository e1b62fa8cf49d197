"""Ageing by cohorts, as a part of the schedule: when it happens, what it counts, and what it rules out."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..common import Array, InputError, limits
from ..model import Ageing, Model, ageing_of, structure_of, year_of, years_passed
from .campaigns import Move
from .system import System, system_of


@dataclass(frozen=True, eq=False)
class YearlyMove:
    """Everybody becomes a year older. Its events, one for each source, begin at `column`."""

    ageing: Ageing
    column: int

    @property
    def columns(self) -> slice:
        return slice(self.column, self.column + len(self.ageing.sources))

    @cached_property
    def moves(self) -> tuple[Move, ...]:
        """The same as a campaign would make it, with a share of 1. They must be made in this order."""
        ends = zip(self.ageing.sources.tolist(), self.ageing.targets.tolist())
        return tuple(
            Move(self.column + k, source, target, 1.0, "random", (), campaign="ageing")
            for k, (source, target) in enumerate(ends)
        )

    def make(self, values: Array, counts_events: bool = False) -> None:
        """In `values`, whose rows are the compartments and then perhaps the cumulative events."""
        moved = self.ageing.shift(values)
        if counts_events:
            values[self.ageing.size :][self.columns] += moved


@lru_cache(maxsize=16)
def _yearly_move(system: System) -> YearlyMove | None:
    ageing = ageing_of(system.layout)
    return YearlyMove(ageing, len(system.channels)) if ageing else None


def yearly_move(model: Model) -> YearlyMove | None:
    return _yearly_move(system_of(model)) if ageing_of(structure_of(model)) else None


def ageing_times(model: Model, end: float) -> list[float]:
    """Each whole year after the start time, up to `end`; none without cohorts."""
    if not ageing_of(structure_of(model)):
        return []
    years = (end - model.start_time) / year_of(model) + 1e-9
    if years > limits.SCHEDULED_TIMES:
        raise InputError(
            f"the cohorts would age {years:,.0f} times; the limit is {limits.SCHEDULED_TIMES:,}. "
            "Shorten --until."
        )
    return (model.start_time + year_of(model) * np.arange(1, math.floor(years) + 1)).tolist()


def time_between_rows(model: Model, times: Array, states: Array, events: Array) -> Array:
    """The time spent in each compartment from each row to the next, by the trapezoidal rule.

    With cohorts it allows for the jumps at which people age, whose sizes the cumulative `events` give.
    """
    means, move = (states[1:] + states[:-1]) / 2, yearly_move(model)
    birthdays = np.array(ageing_times(model, times[-1]))
    passed = years_passed(model, times).astype(int)
    for row in np.flatnonzero(np.diff(passed)) if move else ():
        assert move
        moved = events[row + 1, move.columns] - events[row, move.columns]
        jumps = np.bincount(move.ageing.targets, moved, move.ageing.size)
        jumps[move.ageing.sources] -= moved
        # A jump counts for the part of the interval that follows it, where the rule counts half.
        later = (times[row + 1] - birthdays[passed[row] : passed[row + 1]]) / (times[row + 1] - times[row])
        means[row] += jumps * (later.mean() - 0.5)
    return np.asarray(means * np.diff(times)[:, None])
