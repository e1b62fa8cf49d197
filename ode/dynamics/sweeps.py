"""One model solved for many sets of values, without making a model of each where that can be avoided."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import native
from ..common import Array, InputError
from ..model import (
    Expr,
    Model,
    entries_of,
    evaluate,
    followers,
    formulas_in_order,
    names_in,
    parse,
    qualified,
    series_of,
    shares_of,
    structure_of,
)
from .compiled import compiled_for
from .flows import Flows
from .integration import SolverFallback
from .schedule import Stop, parameters_by_row, timeline
from .trajectory import legs, solve
from .windows import windowed

# Beyond this many operations, one call of the solver for many sets saves nothing.
_MOST_IN_ONE_CALL = 3000


class Swept(NamedTuple):
    """`paths` is (set, time, counts and then events) and `p` is (set, time, parameter).

    A set in `errors` has nan for its path.
    """

    paths: Array
    p: Array
    errors: dict[int, InputError]


def is_count(model: Model, name: str) -> bool:
    layout = structure_of(model)
    kinds = {*layout.kinds, *layout.aliases} if layout else model.compartments
    return name in model.compartments or qualified(name).name in kinds


def _entries(model: Model, name: str) -> dict[str, float]:
    """The single counts or parameters that a name stands for, and the share of its value that each gets."""
    if name in model.compartments:
        return {name: 1.0}
    return shares_of(model, name) if is_count(model, name) else dict.fromkeys(entries_of(model, name), 1.0)


def _words(model: Model, formulas: Iterable[str | float | None]) -> set[str]:
    """The names that they use, also through definitions, without selections."""
    found = {qualified(name).name for text in formulas if text for name in names_in(parse(text))}
    defined = [model.definitions[name] for name in found & model.definitions.keys()]
    return found | (_words(model, defined) if defined else set())


def _shaping(model: Model) -> set[str]:
    """The names whose values decide the schedule, or a wait's stages."""
    texts = [
        t for c in model.changes for t in (*c.set, *c.set.values(), *c.reset.values(), c.when, c.formula)
    ]
    texts += [t for c in model.campaigns for t in (c.share, c.number, c.when, c.formula)]
    texts += [part for t in model.transitions if t.wait and t.wait.sd for part in (t.wait.mean, t.wait.sd)]
    return _words(model, texts) | {qualified(name).name for name in (*series_of(model), *followers(model))}


class Sweep:
    """`names` are parameters or starting counts, and a table has a column for each.

    `finish` is applied to the model once its parameters are set, and before its counts are.
    """

    def __init__(
        self,
        model: Model,
        names: Sequence[str],
        times: Array,
        rtol: float,
        *,
        events: bool = True,
        finish: Callable[[Model], Model] | None = None,
    ) -> None:
        self.model, self.names, self.times, self.finish = model, tuple(names), times, finish
        self.flows = Flows(model, rtol, events)
        self.counts = [name for name in names if is_count(model, name)]
        # Each single count or parameter that is set: its column, and its share of that.
        self.entries = {
            entry: (k, share)
            for k, name in enumerate(names)
            for entry, share in _entries(model, name).items()
        }
        self.following: dict[str, Expr] = {}
        for name, expr in formulas_in_order(model).items():
            if name not in self.entries and any(
                n in self.entries or n in self.following for n in names_in(expr)
            ):
                self.following[name] = expr
        moving = [*self.entries, *self.following]
        self.is_direct = not finish and _shaping(model).isdisjoint(qualified(name).name for name in moving)
        places = {name: k for part in (model.names, model.parameters) for k, name in enumerate(part)}
        self._starts = {name: places[name] for name in moving if name in model.compartments}
        self._values = {name: places[name] for name in moving if name in model.parameters}

    def model_at(self, values: Sequence[float] | Array) -> Model:
        given = dict(zip(self.names, map(float, values)))
        counts = {name: given.pop(name) for name in self.counts}
        model = self.model.with_parameters(given)
        model = self.finish(model) if self.finish else model
        return model.with_initial(counts) if counts else model

    @cached_property
    def stops(self) -> list[Stop]:
        return windowed(self.model, self.times)

    @cached_property
    def recorded_legs(self) -> list[tuple[list[Stop], Array, Array, Array]]:
        """Each with its times, those of them that are recorded, and their rows."""
        found = []
        for leg in legs(self.stops):
            kept = [k for k, stop in enumerate(leg) if k and stop.row is not None]
            rows = np.array([leg[k].row for k in kept], int)
            found.append((leg, np.array([stop.time for stop in leg]), np.array(kept, int), rows))
        return found

    @cached_property
    def p_by_row(self) -> Array:
        return parameters_by_row(self.stops)

    @cached_property
    def unscaled_values(self) -> dict[str, float]:
        model = self.model
        return model.values | dict(zip(model.names, (model.initial / model.scale).tolist()))

    def inputs(self, table: Array) -> tuple[Array, Array]:
        """For each set: its start, and the values of the parameters that move."""
        values = {name: share * table[:, k] for name, (k, share) in self.entries.items()}
        scale = self.model.scale
        values |= {name: values[name] / scale for name in values.keys() & self._starts.keys()}
        for name, expr in self.following.items():
            values[name] = evaluate(expr, {n: values.get(n, self.unscaled_values[n]) for n in names_in(expr)})
        starts, moved = np.tile(self.flows.start, (len(table), 1)), np.empty((len(table), len(self._values)))
        for name, k in self._starts.items():
            starts[:, k] = values[name] * scale
        for k, name in enumerate(self._values):
            moved[:, k] = values[name]
        return starts, moved

    @property
    def moved_places(self) -> list[int]:
        """Where the parameters that move lie in p."""
        return list(self._values.values())

    def with_moved(self, p: Array, moved: Array) -> Array:
        """A copy of p, or of its rows, for each set."""
        copies = np.repeat(p[None], len(moved), axis=0)
        copies[..., self.moved_places] = moved[:, None] if p.ndim > 1 else moved
        return copies

    def _together(self, y: Array, p: Array, times: Array, path: Array) -> Array:
        """Fills `path` as far as the compiled solver gets. Returns which sets it finished without doubt."""
        flows = self.flows
        solver = compiled_for(flows.system, self.model.negative_counts)
        task = solver.task(y, p, times, flows.counts_events, float(flows.rtol), float(flows.atol), path)
        solver.finish(task)
        return (task.progress[:, native.STATUS] == native.FINISHED) & (task.progress[:, native.SUSPECT] == 0)

    def allowed(self, y: Array, p: Array) -> Array:
        counts = y[:, : self.flows.system.size]
        return self.flows.system.allows(counts, p) & np.isfinite(p).all(axis=1) & (counts >= 0).all(axis=1)

    def advance(self, y: Array, p: Array, times: Array) -> tuple[Array, Array]:
        """Each set's path while nothing is scheduled, and which sets need the checks of `solve`."""
        return self._advance(y, p, times, self.allowed(y, p), {})

    def _advance(
        self, y: Array, p: Array, times: Array, sound: Array, solvers: dict[int, Flows]
    ) -> tuple[Array, Array]:
        """Only the `sound` sets are solved. `solvers` keeps that of each set which is solved alone."""
        flows, n, sound = self.flows, self.flows.system.size, sound.copy()
        chosen, path = np.flatnonzero(sound), np.zeros((len(y), len(times), y.shape[1]))
        if compiled_for(flows.system, self.model.negative_counts).operations > _MOST_IN_ONE_CALL:
            for k in chosen.tolist():
                alone = solvers.setdefault(k, copy(flows))
                try:
                    path[k] = alone.native_solve(y[k], p[k], times)
                except SolverFallback:
                    alone.suspect = True
                sound[k] = not alone.suspect
        elif len(chosen) == len(y) > 0:
            sound = self._together(y, np.ascontiguousarray(p), times, path)
        elif len(chosen):
            part = path[chosen]
            sound[chosen] = self._together(y[chosen], p[chosen], times, part)
            path[chosen] = part
        counts = path[:, :, :n]
        counts[(counts < 0) & (counts > -1e3 * flows.atol)] = 0
        return path, ~(sound & (counts.min(axis=(1, 2)) >= 0))

    def _directly(self, table: Array, paths: Array, p: Array) -> Array:
        y, moved = self.inputs(table)
        p[:], left = self.with_moved(self.p_by_row, moved), np.zeros(len(table), bool)
        paths[:, 0] = self.flows.jump(y.T, self.stops[0]).T[:, : paths.shape[2]]
        solvers, checked = dict[int, Flows](), None
        for leg, times, kept, rows in self.recorded_legs:
            # Where only a campaign or ageing parts two legs, they have the same parameters.
            if leg[0].p is not checked:
                checked, values = leg[0].p, self.with_moved(leg[0].p, moved)
                left |= ~self.allowed(y, values)
            path, doubtful = self._advance(y, values, times, ~left, solvers)
            y = np.ascontiguousarray(self.flows.jump(path[:, -1].T, leg[-1]).T)
            paths[:, rows], left = path[:, kept, : paths.shape[2]], left | doubtful
        return left

    def __call__(self, table: Array) -> Swept:
        flows, rows, errors = self.flows, len(self.times), {}
        paths = np.empty((len(table), rows, flows.events.stop))
        p = np.zeros((len(table), rows, len(flows.system.parameter_names)))
        left = self._directly(table, paths, p) if self.is_direct else np.ones(len(table), bool)
        for k in np.flatnonzero(left).tolist():
            try:
                model = self.model_at(table[k])
                if model.names != self.model.names:
                    raise InputError(
                        "these values need more stages for a wait than the model has. State its `stages`."
                    )
                path = solve(model, times=self.times, rtol=flows.rtol)
                paths[k] = np.hstack([path.states, path.events])[:, : paths.shape[2]]
                by_row = parameters_by_row(timeline(model, self.times))[:, : len(model.parameters)]
                p[k, :, : by_row.shape[1]] = by_row
            except InputError as error:
                paths[k], errors[k] = np.nan, error
        return Swept(paths, p, errors)
