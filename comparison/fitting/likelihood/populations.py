"""The simulated populations of one condition, which a particle filter advances, weighs and resamples."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm.running import OwnParameters, ParticleEnsemble
from ode.common import Array, InputError
from ode.dynamics import times_from
from ode.model import names_in

from ..data.series import ObservedState
from .condition import Condition


def whole(counts: Array, chances: Array) -> Array:
    """A row for each chance, rounded up or down so that the mean is `counts`, and a whole total is kept."""
    counts = np.where(np.abs(counts - np.round(counts)) < 1e-6, np.round(counts), counts)
    below = np.floor(counts)
    if (below == counts).all():
        return below + np.zeros((len(chances), 1))
    return below + np.diff(np.floor(np.cumsum(counts - below, axis=-1) + chances[:, None]), axis=1, prepend=0)


class Plan:
    """What every filter of one condition shares: when each row is seen, and how its particles can differ."""

    def __init__(self, condition: Condition, engine: str, tolerance: float) -> None:
        self.condition, self.engine, self.tolerance = condition, engine, tolerance
        self.system = condition.sweep.flows.system
        # Whether particles with different values can share one schedule.
        self.is_direct = condition.sweep.is_direct and not condition.moves_start
        # At each row of the grid: each series that is seen there, with its rows.
        self.due: dict[int, list[tuple[int, Array]]] = defaultdict(list)
        # The rows of the grid at which a period opens, and the last at which one of those ends.
        self.remembered: dict[int, int] = {}
        for k, one in enumerate(condition.series):
            for end in np.unique(one.ends).tolist():
                self.due[end].append((k, np.flatnonzero(one.ends == end)))
            if one.quantity.has_periods:
                for opens, ends in zip(one.opens.tolist(), one.ends.tolist()):
                    self.remembered[opens] = max(ends, self.remembered.get(opens, 0))
        self.due = dict(sorted(self.due.items()))
        parts = [part for one in condition.series for part in (one.quantity, one.spread) if part]
        self.observed_places = {int(k) for part in parts for some in part.parameters.values() for k in some}

    @cached_property
    def shared(self) -> ParticleEnsemble:
        return ParticleEnsemble(self.condition.sweep.model, self.engine, self.condition.times, self.tolerance)

    def ensemble_at(self, x: Array) -> tuple[ParticleEnsemble, Array]:
        """With the row of its own that stands for each row of the grid."""
        model, times = self.condition.model_at(x), self.condition.times
        if model.names != self.condition.base.names:
            raise InputError("these values need more stages for a wait than the model has.")
        times, rows = times_from(model.start_time, times)
        return ParticleEnsemble(model, self.engine, times, self.tolerance), rows

    def moving_columns(self, x: Array) -> Array:
        """The unknowns that can change in the middle of a run. The others act only at the start, as initial
        values do, or they shape the schedule. Each is tried by a small step from x.
        """
        condition, sweep = self.condition, self.condition.sweep
        table = np.vstack([x, x + np.diag(1e-3 * np.abs(x) + 1e-9)])
        effects = [condition.values(table)[:, condition.own : len(condition.names) - condition.moves_start]]
        if self.is_direct:
            in_rates = {name for formula in self.system.flow_formulas for name in names_in(formula)}
            names = self.system.parameter_names
            is_used = [names[k] in in_rates or k in self.observed_places for k in sweep.moved_places]
            effects.append(sweep.inputs(condition.own_values(table))[1][:, np.array(is_used, bool)])
        found = np.hstack(effects)
        return np.flatnonzero((found[1:] != found[0]).any(axis=1))


class _Family(NamedTuple):
    """The particles that share a model. `rows` are the ensemble's own, for each row of the grid."""

    ensemble: ParticleEnsemble
    rows: Array


class Populations:
    """`x` has a row of values for each particle, and `states` is (counts and then any events, particle).

    With `shares_model`, the particles run together and each has its own parameters. Otherwise each run of
    neighbours with equal values is a family with a model of its own. Particles whose values the model cannot
    take have nan for their counts, but if the populations are `strict`, that raises `InputError`.
    """

    def __init__(
        self, plan: Plan, x: Array, shares_model: bool, strict: bool, rng: np.random.Generator
    ) -> None:
        self.plan, self.strict, self.rng, self.row = plan, strict, rng, -1
        self.earlier: dict[int, Array] = {}
        self.families: list[_Family | None] = []
        self.family = np.zeros(len(x), int)
        self.own: OwnParameters | None = None
        self.extras = plan.condition.extras(x)
        starts = self._start_together(x) if shares_model else self._start_in_families(x)
        self.states = np.zeros((plan.condition.sweep.flows.events.stop, len(x)))
        self.states[: plan.system.size] = starts.T

    def _start_together(self, x: Array) -> Array:
        plan, sweep = self.plan, self.plan.condition.sweep
        # Rates that change in time are cut into windows, which should suit the values at hand.
        ensemble = plan.ensemble_at(np.median(x, axis=0))[0] if plan.system.timed else plan.shared
        self.families.append(_Family(ensemble, np.arange(len(ensemble.legs))))
        starts, moved = sweep.inputs(plan.condition.own_values(x))
        self.own, starts = OwnParameters(sweep.moved_places, moved), starts[:, : plan.system.size]
        p = sweep.with_moved(ensemble.job.stops[0].p, moved)
        is_allowed = plan.system.allows(starts, p) & (starts >= 0).all(axis=1)
        return np.where(is_allowed[:, None], whole(starts, self.rng.random(len(x))), np.nan)

    def _start_in_families(self, x: Array) -> Array:
        plan = self.plan
        self.family[1:] = np.cumsum(np.diff(x[:, plan.condition.solved_columns], axis=0).any(axis=1))
        starts = np.full((len(x), plan.system.size), np.nan)
        for _, some in self._members():
            try:
                family = _Family(*plan.ensemble_at(x[some.start]))
            except InputError:
                if self.strict:
                    raise
                self.families.append(None)
            else:
                self.families.append(family)
                starts[some] = whole(
                    family.ensemble.job.model.initial, self.rng.random(some.stop - some.start)
                )
        return starts

    def _members(self) -> Iterator[tuple[int, slice]]:
        """Resampling keeps the particles in order, so each family stays together."""
        ends = np.cumsum(np.bincount(self.family)).tolist()
        for k, (first, last) in enumerate(zip([0, *ends], ends)):
            if last > first:
                yield k, slice(first, last)

    def set_values(self, x: Array) -> None:
        """New values for the unknowns that can change in the middle of a run."""
        condition = self.plan.condition
        self.extras = condition.extras(x)
        if self.own:
            self.own = OwnParameters(self.own.places, condition.sweep.inputs(condition.own_values(x))[1])

    def advance(self, cancel: Array) -> None:
        """To the next row of the grid."""
        if self.row in self.plan.remembered:
            self.earlier[self.row] = self.states.copy()
        row = self.row = self.row + 1
        if self.own and (family := self.families[0]):
            family.ensemble.advance(self.states, row, self.rng, cancel, self.own)
            return
        for k, some in self._members():
            family = self.families[k]
            if family is None or (row and family.rows[row] == family.rows[row - 1]):
                continue
            states = np.ascontiguousarray(self.states[:, some])
            try:
                family.ensemble.advance(states, family.rows[row], self.rng, cancel)
            except InputError:
                if self.strict:
                    raise
                states[:] = np.nan
            self.states[:, some] = states

    def _parameters(self) -> Array:
        """As (particle, 1, parameter), if an observation uses any."""
        p = np.full((len(self.families), 1, len(self.plan.condition.base.parameters)), np.nan)
        if not self.plan.observed_places:
            return p[:1]
        for k, family in enumerate(self.families):
            if family:
                p[k] = family.ensemble.legs[family.rows[self.row]][-1].p[: p.shape[2]]
        return self.own.tables(p[0]) if self.own else p[self.family]

    def expected(self, series: int, rows: Array) -> tuple[Array, Array]:
        """The noise's m and s for these rows, which are due now. m is nan where it is impossible."""
        one, now = self.plan.condition.series[series], self.states.T[:, None]
        before = now
        if one.quantity.has_periods:
            opened = [self.earlier.get(row, self.states).T for row in one.opens[rows].tolist()]
            is_alike = all(row == one.opens[rows[0]] for row in one.opens[rows[1:]])
            before = opened[0][:, None] if is_alike else np.stack(opened, axis=1)
        m, s = one.expected(rows, ObservedState(now, before, self._parameters(), self.extras))
        return one.within(m, False), s

    def forget_periods(self) -> None:
        """Those that have ended."""
        self.earlier = {
            row: part for row, part in self.earlier.items() if self.plan.remembered[row] > self.row
        }

    def keep(self, kept: Array) -> None:
        """These particles, which must be in order. Their values stay where they are until `set_values`."""
        self.states = self.states.take(kept, axis=1)
        self.earlier = {row: part.take(kept, axis=1) for row, part in self.earlier.items()}
        if not self.own:
            self.family = self.family[kept]
