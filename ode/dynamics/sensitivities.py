"""Forward sensitivities: the exact derivatives of a solution by the values that a `Sweep` sets.

The variational equations are differentiated from the flows, and solved together with the ODE.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .. import native
from ..common import Array, without_collection
from ..model import (
    TOTAL,
    Expr,
    add,
    chain_rule,
    derivative,
    evaluate,
    folding,
    multiply,
    names_in,
    substitute,
    substituting,
)
from .compiled import compiled_for
from .schedule import Stop
from .sweeps import Sweep
from .system import System

# For each direction: the parameters that move in it, each with its derivative as a number or as a name.
Directions = tuple[tuple[tuple[str, Expr], ...], ...]
# A derivative passes through zero, so its absolute tolerance is this share of the population's.
_ABSOLUTE = 1e-2


def _differentiating(slopes: Mapping[str, Expr]) -> Callable[[Expr], Expr]:
    """The derivative of an expression, given those of its names that move."""
    return folding(lambda leaf: slopes.get(leaf, 0.0) if isinstance(leaf, str) else 0.0, chain_rule)


class TangentSystem(System):
    """A system, followed by one copy of its counts and channels for each direction, which holds their
    derivatives.

    Its parameters are the derivatives that are not constant, and then the system's own.
    """

    @without_collection()
    def __init__(self, system: System, directions: Directions) -> None:
        n, self._own = system.size, system
        copies = [[f"#d{k}:{name}" for name in system.names] for k in range(len(directions))]
        # The solver's total would take in the derivatives too.
        summed = substituting({TOTAL: reduce(add, list[Expr](system.names))})
        own = [replace(one, rate=summed(one.rate), flow=summed(one.flow)) for one in system.channels]
        channels = list(own)
        for k, (copy, moving) in enumerate(zip(copies, directions)):
            tangent, shift = _differentiating(dict([*zip(system.names, copy), *moving])), (k + 1) * n
            for one in own:
                change = {place + shift: step for place, step in one.change.items()}
                if one.source is None:
                    channels.append(replace(one, change=change, rate=0.0, flow=tangent(one.flow)))
                    continue
                is_linear = not one.general and tangent(one.rate) == 0
                flow = multiply(one.rate, copy[one.source]) if is_linear else tangent(one.flow)
                channels.append(
                    replace(one, source=one.source + shift, change=change, flow=flow, general=not is_linear)
                )
        self.names = (*system.names, *(name for copy in copies for name in copy))
        self.size, self.layout, self.timed = len(self.names), None, system.timed
        self.channels, self.flow_formulas = channels, [one.flow for one in channels]
        self.state_names = (*self.names, TOTAL)
        named = [slope for moving in directions for _, slope in moving if isinstance(slope, str)]
        self.parameter_names = (*named, *system.parameter_names)
        self.arguments = self.state_names + self.parameter_names
        self.sources = np.array([-1 if one.source is None else one.source for one in channels])
        self.expanded, self.sparse, self._derivatives = True, system.sparse, {}

    @cached_property
    def overdrawable(self) -> Array:
        return np.pad(self._own.overdrawable, (0, self.size - self._own.size))

    @cached_property
    def spreading(self) -> Array:
        return np.pad(self._own.spreading, (0, self.size - self._own.size))


_tangent_system = lru_cache(maxsize=16)(TangentSystem)


class Linearised(NamedTuple):
    """`paths` and `p` are as `Sweep` gives them, with a second axis: first the values, and then their
    derivatives by each column of the table. Only the `sound` sets are filled.
    """

    paths: Array
    p: Array
    sound: Array


class Sensitivities:
    """For a sweep that `is_direct`. Below, y is (set, values and then each derivative, state of `Flows`)."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep, self.flows, model = sweep, sweep.flows, sweep.model
        self._columns = [f"#column{k}" for k in range(len(sweep.names))]
        formulas = self._formulas()
        places = {name: k for part in (model.names, model.parameters) for k, name in enumerate(part)}
        # Each derivative that is not zero, with its direction and its place among the counts or parameters.
        self._of_counts: list[tuple[int, int, Expr]] = []
        self._of_parameters: list[tuple[int, int, Expr]] = []
        directions, named = [], []
        for k, column in enumerate(self._columns, 1):
            moving: list[tuple[str, Expr]] = []
            for name, formula in formulas.items():
                if (slope := derivative(formula, column)) == 0:
                    continue
                if name in model.compartments:
                    self._of_counts.append((k, places[name], multiply(slope, float(model.scale))))
                    continue
                self._of_parameters.append((k, places[name], slope))
                moving.append((name, slope if isinstance(slope, float) else f"#d{k}:{name}"))
                if not isinstance(slope, float):
                    named.append((k, places[name]))
            directions.append(tuple(moving))
        self._named = np.array(named, int).reshape(-1, 2).T
        self.system = _tangent_system(self.flows.system, tuple(directions))

    def _formulas(self) -> dict[str, Expr]:
        """Each parameter and unscaled count that moves, in terms of the table's columns."""
        model, found = self.sweep.model, dict[str, Expr]()
        for name, (k, share) in self.sweep.entries.items():
            found[name] = multiply(
                float(share / (model.scale if name in model.compartments else 1)), self._columns[k]
            )
        for name, expr in self.sweep.following.items():
            parts = {
                n: found[n] if n in found else float(self.sweep.unscaled_values[n]) for n in names_in(expr)
            }
            found[name] = substitute(expr, parts)
        return found

    def _filled(self, table: Array, slopes: Sequence[tuple[int, int, Expr]], width: int) -> Array:
        found, columns = (
            np.zeros((len(table), 1 + len(self._columns), width)),
            dict(zip(self._columns, table.T)),
        )
        for k, place, slope in slopes:
            found[:, k, place] = slope if isinstance(slope, float) else evaluate(slope, columns)
        return found

    def inputs(self, table: Array) -> tuple[Array, Array, Array]:
        """y at the start, the values of the parameters that move, and the derivatives of all parameters."""
        starts, moved = self.sweep.inputs(table)
        y = self._filled(table, self._of_counts, starts.shape[1])
        y[:, 0] = starts
        return y, moved, self._filled(table, self._of_parameters, len(self.flows.system.parameter_names))

    def parameters(self, p: Array, slopes: Array) -> Array:
        """Those of the tangent system."""
        return np.hstack([slopes[:, self._named[0], self._named[1]], p])

    def _solved(self, starts: Array, p: Array, times: Array, tolerances: Array) -> tuple[Array, Array]:
        flows, solver = self.flows, compiled_for(self.system, self.sweep.model.negative_counts)
        n, own = flows.system.size, solver.program.fields.tallies[: len(flows.system.channels), 1]
        task = solver.task(starts, p, times, flows.counts_events, float(flows.rtol), float(flows.atol))
        task.state[:, 1, n:] = tolerances[:, None]
        if flows.counts_events:
            task.state[:, 1, self.system.size + own] = 0.0
        solver.finish(task)
        status, suspect = task.progress[:, native.STATUS], task.progress[:, native.SUSPECT]
        return task.paths, (status == native.FINISHED) & (suspect == 0)

    def advance(self, y: Array, p: Array, times: Array) -> tuple[Array, Array]:
        """y at each time while nothing is scheduled, with the times as the third axis, and the sound sets.

        p is that of the tangent system.
        """
        flows, (count, copies, _) = self.flows, y.shape
        n, events = flows.system.size, len(flows.system.channels) * flows.counts_events
        parts = [y[:, :, :n].reshape(count, -1), y[:, :, n : n + events].reshape(count, -1)]
        if flows.system.timed:
            parts.append(y[:, 0, -1:])
        tolerances = flows.rtol * _ABSOLUTE * np.abs(y[:, 0, :n]).sum(axis=1)
        solved, sound = self._solved(np.hstack(parts), p, times, tolerances)
        path, shape = np.repeat(y[:, :, None], len(times), axis=2), (count, len(times), copies, -1)
        path[..., :n] = solved[:, :, : copies * n].reshape(shape).swapaxes(1, 2)
        if events:
            path[..., n : n + events] = (
                solved[:, :, copies * n : copies * (n + events)].reshape(shape).swapaxes(1, 2)
            )
        if flows.system.timed:
            path[:, 0, :, -1] = solved[:, :, -1]
        counts = path[:, 0, :, :n]
        counts[(counts < 0) & (counts > -1e3 * flows.atol)] = 0
        return path, sound & (counts.min(axis=(1, 2)) >= 0)

    def _jump(self, y: Array, stop: Stop) -> Array:
        """Ageing and campaigns are piecewise linear, so a central difference is exact."""
        values, slopes = y[:, :1], y[:, 1:]
        if not (stop.ageing or stop.resets or stop.moves):
            # Only the clock is set back.
            return self.flows.jump(y.reshape(-1, y.shape[2]).T, stop).T.reshape(y.shape)
        steps = (
            1e-6
            * np.abs(values).max(axis=2, keepdims=True)
            / np.abs(slopes).max(axis=2, keepdims=True).clip(1e-100)
        )
        steps = np.maximum(steps, 1e-100)
        both = np.concatenate([values, values + steps * slopes, values - steps * slopes], axis=1)
        both = self.flows.jump(both.reshape(-1, y.shape[2]).T, stop).T.reshape(both.shape)
        ahead, behind = np.split(both[:, 1:], 2, axis=1)
        return np.concatenate([both[:, :1], (ahead - behind) / (2 * steps)], axis=1)

    def __call__(self, table: Array) -> Linearised:
        sweep, width = self.sweep, self.flows.events.stop
        y, moved, slopes = self.inputs(table)
        p = np.repeat(slopes[:, :, None], len(sweep.times), axis=2)
        p[:, 0] = sweep.with_moved(sweep.p_by_row, moved)
        paths, sound = (
            np.zeros((*y.shape[:2], len(sweep.times), width)),
            np.asarray(np.isfinite(y).all(axis=(1, 2))),
        )
        y = self._jump(y, sweep.stops[0])
        paths[:, :, 0] = y[:, :, :width]
        for leg, times, kept, rows in sweep.recorded_legs:
            values = sweep.with_moved(leg[0].p, moved)
            sound &= sweep.allowed(y[:, 0], values)
            if not len(some := np.flatnonzero(sound)):
                break
            path, sound[some] = self.advance(y[some], self.parameters(values, slopes)[some], times)
            y[some] = path[:, :, -1] = self._jump(path[:, :, -1], leg[-1])
            paths[some[:, None], :, rows] = path[:, :, kept, :width].swapaxes(1, 2)
        return Linearised(paths, p, sound)
