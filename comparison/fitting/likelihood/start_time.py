"""The ODE on one grid of times, for sets of values that each start at a time of their own.

Until its start, a population stays in its initial state and has no events. So what an observation sees does
not jump as the start passes it. Schedules, series and rates that use t keep their own times.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

import ode
from ode.common import Array, InputError
from ode.dynamics import Sweep, is_constant, legs, parameters_by_row, rounding, timeline, times_from
from ode.model import has_cohorts, qualified, series_of, used_at_start

from ..data.file import Sizing
from .sizing import sweep_of

START_TIME = "start_time"


def check_range(model: ode.Model, earliest: float, latest: float) -> None:
    """Refuse a range of start times within which the likelihood would jump."""
    if has_cohorts(model):
        raise InputError(
            "cohorts age at whole years after the start, so the likelihood would jump as the start moves. "
            "State start_time, and estimate the initial counts."
        )
    for stop in timeline(model.replace(start_time=earliest), np.array([earliest, latest])):
        if (stop.moves or stop.resets) and stop.time < latest:
            raise InputError(
                f"a campaign or a reset at time {stop.time:g} takes place only if the model has started by "
                f"then, so the likelihood would jump there. Keep the range of start_time on one side of "
                f"{stop.time:g}."
            )


def starting_at(model: ode.Model, start: float) -> ode.Model:
    """With the same end, so that the draws of a fit can be compared at the same times."""
    end = model.start_time + model.duration
    return model.replace(start_time=float(start), duration=end - start if end > start else model.duration)


def model_starting_at(
    base: ode.Model, names: Sequence[str], sizing: Sizing, values: Array, start: float
) -> ode.Model:
    """The start time is set first, since an initial state may be worked out from the rates at that time."""
    moved = starting_at(base, start)
    return sweep_of(moved, names, sizing, np.array([start, start + 1]), False, 1e-9).model_at(values)


class MovingStart:
    """`sweep` is that of `base`, which starts at the earliest time."""

    def __init__(self, base: ode.Model, sizing: Sizing, sweep: Sweep) -> None:
        self.base, self.sizing, self.sweep = base, sizing, sweep

    @cached_property
    def is_direct(self) -> bool:
        """Whether every set can join the earliest start's timeline, with the same initial state."""
        in_formulas = {qualified(name).name for name in used_at_start(self.base)}
        in_time = {"t", *(qualified(name).name for name in series_of(self.base))}
        return self.sweep.is_direct and in_formulas.isdisjoint(in_time)

    def model_at(self, values: Array, start: float) -> ode.Model:
        return model_starting_at(self.base, self.sweep.names, self.sizing, values, start)

    def _directly(self, table: Array, starts: Array, paths: Array, p: Array) -> Array:
        """Fills `paths` and `p`, and returns which sets need the checks of `solve`."""
        sweep, flows, near = self.sweep, self.sweep.flows, rounding(self.sweep.times)
        y, moved = sweep.inputs(table)
        paths[:], p[:] = y[:, None, : paths.shape[2]], sweep.with_moved(sweep.p_by_row, moved)
        left = np.zeros(len(table), bool)
        for leg in legs(sweep.stops):
            times, values = np.array([stop.time for stop in leg]), sweep.with_moved(leg[0].p, moved)
            path = np.repeat(y[:, None], len(leg), axis=1)
            is_running = starts < times[-1] - near
            begins = np.maximum(starts, times[0])
            for begin in np.unique(begins[is_running]):
                some, later = np.flatnonzero(is_running & (begins == begin)), times > begin + near
                first = y[some]
                if flows.system.timed:
                    # The last place of the state is the time since the leg began.
                    first[:, -1] = begin - times[0]
                found, doubtful = sweep.advance(first, values[some], np.append(begin, times[later]))
                path[np.ix_(some, later)] = found[:, 1:]
                left[some] |= doubtful
            has_begun = starts <= times[-1] + near
            path[has_begun, -1] = flows.jump(path[has_begun, -1].T, leg[-1]).T
            kept = [k for k, stop in enumerate(leg) if k and stop.row is not None]
            paths[:, np.array([leg[k].row for k in kept], int)] = path[:, kept, : paths.shape[2]]
            y = path[:, -1]
        return left

    def _alone(self, values: Array, start: float) -> tuple[Array, Array]:
        """One set's path and parameters, from a model of its own."""
        grid, model = self.sweep.times, self.model_at(values, start)
        if model.names != self.base.names:
            raise InputError(
                "these values need more stages for a wait than the model has. State its `stages`."
            )
        times, rows = times_from(start, grid)
        path = ode.solve(model, times=times, rtol=self.sweep.flows.rtol)
        earliest = model if is_constant(model) else model.replace(start_time=float(grid[0]))
        p = parameters_by_row(timeline(earliest, grid))
        p[rows > 0] = parameters_by_row(timeline(model, times))[rows[rows > 0]]
        return np.hstack([path.states, path.events])[rows], p[:, : len(model.parameters)]

    def __call__(self, table: Array, starts: Array) -> tuple[Array, Array, dict[int, InputError]]:
        """As `Sweep` gives them."""
        flows, grid, errors = self.sweep.flows, self.sweep.times, {}
        paths = np.empty((len(table), len(grid), flows.events.stop))
        p = np.zeros((len(table), len(grid), len(flows.system.parameter_names)))
        left = self._directly(table, starts, paths, p) if self.is_direct else np.ones(len(table), bool)
        for k in np.flatnonzero(left | ~np.isfinite(starts)).tolist():
            try:
                if not np.isfinite(starts[k]):
                    raise InputError("the start time is not a number.")
                path, by_row = self._alone(table[k], starts[k])
                paths[k], p[k, :, : by_row.shape[1]] = path[:, : paths.shape[2]], by_row
            except InputError as error:
                paths[k], errors[k] = np.nan, error
        return paths, p, errors
