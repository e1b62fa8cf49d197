"""One condition of a fit, such as a district or a trial arm: its model, its data, and what the ODE gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import ode
from ode import native
from ode.common import Array, InputError, sizes
from ode.dynamics import Sensitivities, Sweep, is_count
from ode.model import Expr, calls_in, derivative, entries_of, evaluate, has_cohorts, names_in, weights_of

from ..data.file import Sizing
from ..data.series import Series
from .endemic import SteadyStateSolver
from .sizing import Sizer, sweep_of
from .start_time import MovingStart
from .yearly_endemic import YearlyStateSolver


class Predicted(NamedTuple):
    """The noise's m and s, as (set, row), over the rows of all series."""

    m: Array
    s: Array

    @classmethod
    def joined(cls, parts: Sequence[Predicted]) -> Predicted:
        """The rows of several conditions, one after another."""
        return parts[0] if len(parts) == 1 else cls(*map(np.hstack, zip(*parts)))


def spans_of(series: Sequence[Series]) -> list[slice]:
    """Where the rows of each series lie among those of all."""
    ends = np.cumsum([0, *(len(one.ends) for one in series)]).tolist()
    return list(map(slice, ends, ends[1:]))


@dataclass(frozen=True, eq=False)
class Condition:
    """`base` is the model before it is sized. Wherever a method takes x, that holds all `unknowns` of the
    fit.

    `names` are what those unknowns set here, each by one of the `formulas`, which is usually a single name.
    The first `own` are the model's parameters and counts. Then come the names that quantities and noises use,
    and last the start time, if the condition `moves_start`. The `times` then begin at the earliest start.
    """

    name: str
    base: ode.Model
    sizing: Sizing
    unknowns: tuple[str, ...]
    names: tuple[str, ...]
    formulas: tuple[Expr, ...]
    own: int
    moves_start: bool
    series: tuple[Series, ...]
    times: Array
    tolerance: float

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _columns_in(self, formulas: Sequence[Expr]) -> Array:
        used = {name for formula in formulas for name in names_in(formula)}
        return np.array([k for k, name in enumerate(self.unknowns) if name in used], int)

    @cached_property
    def columns(self) -> Array:
        """The places in x of the unknowns that bear on this condition."""
        return self._columns_in(self.formulas)

    @cached_property
    def solved_columns(self) -> Array:
        """Those of them that change the ODE's solution."""
        return self._columns_in([self.formulas[k] for k in self.of_model])

    @cached_property
    def mean_columns(self) -> Array:
        """Those of them that change m."""
        in_means = {name for one in self.series for name in one.quantity.extras}
        formulas = [formula for name, formula in zip(self.names, self.formulas) if name in in_means]
        return np.union1d(self.solved_columns, self._columns_in(formulas))

    @cached_property
    def of_model(self) -> list[int]:
        """The places among `names` of those that change the model: its own, and its start time."""
        return [*range(self.own), len(self.names) - 1] if self.moves_start else list(range(self.own))

    @cached_property
    def _picked(self) -> Array | None:
        """If every formula is a single unknown, their places in x."""
        if all(isinstance(formula, str) for formula in self.formulas):
            return np.array([self.unknowns.index(str(formula)) for formula in self.formulas], int)
        return None

    def _evaluated(self, formulas: Sequence[Expr], x: Array) -> Array:
        given = {self.unknowns[k]: x[..., k] for k in self.columns}
        found = np.empty((*x.shape[:-1], len(formulas)))
        for k, formula in enumerate(formulas):
            found[..., k] = evaluate(formula, given)
        return found

    def values(self, x: Array) -> Array:
        """The value of each of `names`, along the last axis."""
        return self._evaluated(self.formulas, x) if self._picked is None else x[..., self._picked]

    @cached_property
    def _jacobian(self) -> list[Expr]:
        return [derivative(formula, self.unknowns[k]) for k in self.columns for formula in self.formulas]

    def values_by_x(self, x: Array) -> Array:
        """The derivatives of `values`, as (set, unknown in `columns`, name)."""
        if self._picked is not None:
            return np.broadcast_to(
                self.columns[:, None] == self._picked, (len(x), len(self.columns), len(self.names))
            )
        return self._evaluated(self._jacobian, x).reshape(len(x), len(self.columns), len(self.names))

    def own_values(self, x: Array) -> Array:
        """The values that `sweep` takes."""
        return self.values(x)[..., : self.own]

    def stated_values(self) -> dict[int, float]:
        """The model's own value of each unknown that stands for a parameter or a count, by its place in x."""
        model, found = self.sweep.model, {}
        for name, formula in zip(self.names[: self.own], self.formulas):
            if not isinstance(formula, str):
                continue
            if is_count(model, name):
                value = float(model.initial @ weights_of(model, name))
            else:
                value = float(np.mean([model.parameters[entry].value for entry in entries_of(model, name)]))
            found[self.unknowns.index(formula)] = value
        return found

    def extras(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names[self.own :], self.values(x)[:, self.own :].T))

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([one.rows.values for one in self.series])

    @cached_property
    def spans(self) -> list[slice]:
        return spans_of(self.series)

    @cached_property
    def at_equilibrium(self) -> list[tuple[Series, Array]]:
        found = [(one, np.flatnonzero(np.isnan(one.rows.times))) for one in self.series]
        return [(one, rows) for one, rows in found if len(rows)]

    @cached_property
    def has_times(self) -> bool:
        return any(np.isfinite(one.rows.times).any() for one in self.series)

    @cached_property
    def sweep(self) -> Sweep:
        events = any(part.has_events for one in self.series for part in (one.quantity, one.spread) if part)
        return sweep_of(self.base, self.names[: self.own], self.sizing, self.times, events, self.tolerance)

    @cached_property
    def _moving_start(self) -> MovingStart:
        return MovingStart(self.base, self.sizing, self.sweep)

    @cached_property
    def steady_state_solver(self) -> SteadyStateSolver:
        sweep = self.sweep
        model = (
            Sizer(self.sizing.model_copy(update={"start": "model"}))(self.base)
            if sweep.finish
            else sweep.model
        )
        return (YearlyStateSolver if has_cohorts(model) else SteadyStateSolver)(
            model, sweep.names, self.tolerance, sweep.flows.events.stop - sweep.flows.events.start
        )

    @cached_property
    def is_quick(self) -> bool:
        """A rule of thumb, the same on every machine: whether a set takes far less than a millisecond."""
        is_direct = self._moving_start.is_direct if self.moves_start else self.sweep.is_direct
        return is_direct and self.sweep.flows.system.operations <= sizes.QUICK_LIKELIHOOD_OPERATIONS

    @cached_property
    def sensitivities(self) -> Sensitivities | None:
        """The variational equations, unless derivatives must come from finite differences."""
        sweep, parts = (
            self.sweep,
            [part for one in self.series for part in (one.quantity, one.spread) if part],
        )
        if self.moves_start or not sweep.is_direct or (self.at_equilibrium and has_cohorts(self.base)):
            return None
        # These functions have no complex step.
        if any(call.op in ("abs", "floor", "ceil") for call in calls_in([part.expr for part in parts])):
            return None
        if sweep.flows.system.operations * (1 + self.own) > sizes.EXACT_SENSITIVITY_OPERATIONS:
            return None
        return Sensitivities(sweep) if native.usable() else None

    def model_at(self, x: Array) -> ode.Model:
        values = self.values(x)
        if self.moves_start:
            return self._moving_start.model_at(values[: self.own], values[-1])
        return self.sweep.model_at(values[: self.own])

    def seen_at_rest(self, x: Array, sets: Array, columns: Array, values: Array) -> Array:
        """What the rows of the endemic state see in these sets, given their counts, flows and parameters."""
        parts = []
        for one, rows in self.at_equilibrium:
            now, held = (np.repeat(part[:, None], len(rows), axis=1) for part in (columns, values))
            parts.append(one.quantity(rows, now, 0 * now, held, self.extras(x[sets])))
        return np.hstack(parts)

    def with_endemic(self, paths: Array, p: Array, columns: Array, values: Array) -> tuple[Array, Array]:
        """With two more times: the endemic state, and nothing."""
        size = len(self.base.parameters)
        rows = np.stack([columns, 0 * columns], axis=1), np.stack([values[:, :size]] * 2, axis=1)
        return np.concatenate([paths, rows[0]], axis=1), np.concatenate([p[:, :, :size], rows[1]], axis=1)

    def paths(self, x: Array) -> tuple[Array, Array, dict[int, InputError]]:
        """At the grid's times and, if the data need it, at the endemic state."""
        if not self.has_times:
            shape = len(x), len(self.times)
            paths = np.zeros((*shape, self.sweep.flows.events.stop))
            p, errors = np.zeros((*shape, len(self.base.parameters))), dict[int, InputError]()
        elif self.moves_start:
            paths, p, errors = self._moving_start(self.own_values(x), self.values(x)[:, -1])
        else:
            paths, p, errors = self.sweep(self.own_values(x))
        if self.at_equilibrium:
            rest = self.steady_state_solver(self.own_values(x), partial(self.seen_at_rest, x))
            paths, p = self.with_endemic(paths, p, rest.columns, rest.p)
        return paths, p, errors

    def from_paths(self, x: Array, paths: Array, p: Array, floored: bool = True) -> Predicted:
        return self.predicted(self.extras(x), paths, p, floored)

    def predicted(
        self, extras: Mapping[str, Array], paths: Array, p: Array, floored: bool = True
    ) -> Predicted:
        """The numbers may be complex."""
        m, s = np.empty((2, len(paths), len(self.observed)), paths.dtype)
        for one, span in zip(self.series, self.spans):
            found, s[:, span] = one.expected(one.everything, one.seen_in(paths, p, extras))
            m[:, span] = one.within(found, floored)
        return Predicted(m, s)

    @np.errstate(all="ignore")
    def predict(self, x: Array) -> Predicted:
        return self.from_paths(x, *self.paths(x)[:2])

    def with_values(self, values: Array) -> Condition:
        """The same design with other observations."""
        series = tuple(one.with_values(values[span]) for one, span in zip(self.series, self.spans))
        other = replace(self, series=series)
        vars(other).update(sweep=self.sweep, sensitivities=self.sensitivities)
        return other
