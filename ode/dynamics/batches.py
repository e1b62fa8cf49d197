"""Solve one model for many sets of parameters, on every core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, cores, frame, whole_number
from ..model import Model, selections
from .births import is_by_birth, of_birth_cohort
from .campaigns import Move
from .schedule import refuse_contact_tracing, time_grid
from .sweeps import Sweep, is_count
from .trajectory import moves_due

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Trajectories(Result):
    """Solutions of the ODE for many sets of values. `result["I"]` has the axes (set, time).

    Attributes
    ----------
    model : Model
        The model that the result is for.
    values : dict of str to ndarray
        The value of each varied parameter or initial count, in each set.
    times : ndarray
        The output times.
    states : ndarray
        The counts, with the axes (set, time, compartment).
    events : ndarray
        The cumulative flows, with the axes (set, time, event).
    """

    model: Model
    values: dict[str, Array]
    times: Array
    states: Array
    events: Array

    @property
    def left_over(self) -> dict[str, Array]:
        """As `Trajectory.left_over`, as (set, time)."""
        given = {name: column for name, column in self.values.items() if not is_count(self.model, name)}
        found: dict[str, Array] = {}
        for k, events in enumerate(self.events):
            model = self.model.with_parameters({name: float(column[k]) for name, column in given.items()})
            for name, left in Move.left_over(moves_due(model, self.times), self.times, events).items():
                found.setdefault(name, np.zeros(self.events.shape[:2]))[k] = left
        return found

    def __getitem__(self, name: str) -> Array:
        """A compartment or a selection, as (set, time)."""
        if is_by_birth(self.model, name):
            return of_birth_cohort(self.model, name, self.times, self.states)
        return selections(self.model, [name]).of(self.states)[:, :, 0]

    def to_frame(self) -> pd.DataFrame:
        """set, time, and a column for each compartment."""
        sums, (sets, rows) = self.model.sums(), self.states.shape[:2]
        labels = np.repeat(np.arange(sets), rows), np.tile(self.times, sets)
        table = np.column_stack([*labels, sums.of(self.states).reshape(sets * rows, -1)])
        return frame(table, ["set", "time", *sums.names])

    def __str__(self) -> str:
        return f"ODE of {self.model.name}, for {len(self.states):,} sets of parameters"


def _columns(values: Mapping[str, Sequence[float] | Array]) -> dict[str, Array]:
    try:
        columns = {str(name): np.array(column, dtype=float) for name, column in values.items()}
    except (TypeError, ValueError):
        columns = {}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) != 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError("give each parameter that varies a list of numbers, all of one length.")
    return columns


def follows_parameters(model: Model) -> bool:
    """Whether a change of a parameter can change more than its own value: a formula, or a wait's stages."""
    parts = (*model.parameters.values(), *model.compartments.values())
    return any(part.formula is not None for part in parts) or any(t.wait for t in model.transitions)


def solve_many(
    model: Model,
    values: Mapping[str, Sequence[float] | Array],
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
    rtol: float = 1e-10,
    workers: int | None = None,
) -> Trajectories:
    """Solve the ODE for many sets of parameter values, on every core.

    Parameters
    ----------
    model : Model
        The model.
    values : mapping of str to sequence of float or ndarray
        For each parameter or initial count that varies, its value in each set. For example, `{"beta": [1, 2,
        3]}` gives three sets.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two output rows. By default a round step is chosen.
    times : sequence of float or ndarray, optional
        The output times, in place of `until` and `every`. The start time is added if it is missing.
    rtol : float, default 1e-10
        The solver's relative tolerance.
    workers : int, optional
        The number of threads. By default every core is used.

    Returns
    -------
    Trajectories
        What `solve` gives for each set.
    """
    columns, grid = _columns(values), time_grid(model, until, every, times)
    refuse_contact_tracing(model)
    sweep, table = Sweep(model, list(columns), grid, rtol), np.column_stack(list(columns.values()))
    workers, system = whole_number("workers", workers or cores(), 1, 4096), sweep.flows.system
    paths = np.empty((len(table), len(grid), sweep.flows.events.stop))
    size = max(1, min(-(-len(table) // (4 * workers)), 200, 100_000 // max(system.operations, 1)))

    def fill(first: int) -> None:
        paths[first : first + size], _, errors = sweep(table[first : first + size])
        for error in errors.values():
            raise error

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(fill, range(0, len(table), size)))
    return Trajectories(model, columns, grid, paths[:, :, : system.size], paths[:, :, sweep.flows.events])
