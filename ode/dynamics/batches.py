"""Solve one model for many sets of parameters, on every core."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .. import native
from ..common import Array, InputError, Result, cores, frame, whole_number
from ..model import Model, entries_of, places_of
from .compiled import compiled_for
from .flows import Flows
from .schedule import is_constant, time_grid
from .system import vector
from .trajectory import solve

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Trajectories(Result):
    """As `Trajectory`, with a first axis for the sets of `values`."""

    model: Model
    values: dict[str, Array]
    times: Array
    states: Array
    events: Array

    def __getitem__(self, name: str) -> Array:
        """A compartment or a selection, as (set, time)."""
        return self.states[:, :, places_of(self.model, name)].sum(axis=2)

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


def _vectors(model: Model, columns: dict[str, Array], count: int) -> Array:
    table, places = np.tile(vector(model), (count, 1)), {name: k for k, name in enumerate(model.parameters)}
    for text, column in columns.items():
        table[:, [places[name] for name in entries_of(model, text)]] = column[:, None]
    return table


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
    """What `solve` gives for each set of parameters. `values` has a column for each that varies."""
    columns, grid, flows = _columns(values), time_grid(model, until, every, times), Flows(model, rtol)
    count, system = len(next(iter(columns.values()))), flows.system
    workers = whole_number("workers", workers or cores(), 1, 4096)
    paths, left = np.empty((count, len(grid), flows.events.stop)), np.ones(count, bool)

    def together(part: slice) -> None:
        """In one call of the compiled solver. Any set that needs more than that is left."""
        starts, p = np.tile(flows.start, (len(left[part]), 1)), table[part]
        task = solver.task(starts, p, grid, True, float(rtol), float(flows.atol), paths[part])
        solver.run(task)
        status, suspect = task.progress[:, native.STATUS], task.progress[:, native.SUSPECT]
        left[part] = (status != native.FINISHED) | (suspect > 0) | ~system.allows(starts[:, : system.size], p)
        left[part] |= ~np.isfinite(p).all(axis=1) | (paths[part].min(axis=(1, 2)) < 0)

    def alone(k: int) -> None:
        varied = model.with_parameters({name: column[k] for name, column in columns.items()})
        if varied.names != model.names:
            raise InputError(
                "these values need more stages for a wait than the model has. State its `stages`."
            )
        path = solve(varied, times=grid, rtol=rtol)
        paths[k] = np.hstack([path.states, path.events])

    with ThreadPoolExecutor(workers) as pool:
        if is_constant(model) and not follows_parameters(model) and native.usable():
            solver, table = compiled_for(system, model.negative_counts), _vectors(model, columns, count)
            size = max(1, min(-(-count // (4 * workers)), 100_000 // solver.operations))
            list(pool.map(together, (slice(first, first + size) for first in range(0, count, size))))
        list(pool.map(alone, np.flatnonzero(left)))
    return Trajectories(model, columns, grid, paths[:, :, : system.size], paths[:, :, flows.events])
