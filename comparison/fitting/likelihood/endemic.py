"""The endemic state for many sets of values: where the ODE comes to rest, before anything scheduled."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

import ode
from ode.common import Array, InputError
from ode.dynamics import Flows, Sensitivities, Sweep, living_of, vector
from ode.model import constant

_DOUBLINGS, _STILL, _GONE = 15, 1e-7, 1e-14
# The shares that are infected in a start that has nobody, and in the second start.
_FEW, _MOST = 0.01, 0.9


Observed = Callable[[Array, Array, Array], Array]


class Rest(NamedTuple):
    """For each set: the counts and then the flows, which are nan if it does not come to rest; and p.

    The state is reached after this many `doublings` of the time, from the start at which a few are infected
    if it `is_seeded`, and from the second start if it `is_reseeded`.
    """

    columns: Array
    p: Array
    doublings: Array
    is_seeded: Array
    is_reseeded: Array


class SteadyStateSolver:
    """The state that `endemic(...)` names, which is the stable one with the most infection, for many sets at
    once.

    The ODE is followed from the model's start. Where that loses infection it is followed again from a start
    at which most are infected. `second_route.py` checks the best fit's state against the search of `analyse`.
    """

    def __init__(self, model: ode.Model, names: Sequence[str], rtol: float, events: int) -> None:
        self.model, self.events = constant(model), events
        self.sweep = Sweep(
            self.model, names, model.start_time + np.array([0, model.duration]), rtol, events=False
        )
        self.system = self.sweep.flows.system
        self.infected, self.living = self.system.infected, living_of(self.model)

    def _inputs(self, table: Array) -> tuple[Array, Array]:
        if self.sweep.is_direct:
            starts, moved = self.sweep.inputs(table)
            return starts, self.sweep.with_moved(vector(self.model), moved)
        starts = np.full((len(table), self.system.size), np.nan)
        p = np.full((len(table), len(self.system.parameter_names)), np.nan)
        for k, values in enumerate(table):
            try:
                model = self.sweep.model_at(values)
                starts[k], p[k] = model.initial, vector(model)
            except (InputError, ValueError):
                continue
        return starts, p

    def _seeded(self, starts: Array, share: float) -> Array:
        """Each infection takes this share of those at risk of it, or its part of them."""
        system, seeded = self.system, starts.copy()
        routes = np.flatnonzero(system.infection & (system.sources >= 0))
        for j in routes if len(starts) else ():
            moved = share * starts[:, system.sources[j]] / np.sum(system.sources[routes] == system.sources[j])
            for compartment, step in system.channels[j].change.items():
                seeded[:, compartment] += step * moved
        return seeded

    def _onward(self, y: Array, p: Array, span: float) -> Array:
        times = np.array([0.0, span])
        path, doubtful = self.sweep.advance(y, p, times)
        for k in np.flatnonzero(doubtful):
            try:
                allowed = self.system.allows(y[k : k + 1], p[k : k + 1])[0] and (y[k] >= 0).all()
                path[k] = self.sweep.flows.lsoda_solve(y[k], p[k], times) if allowed else np.nan
            except InputError:
                path[k] = np.nan
        return np.maximum(path[:, -1], 0)

    def moved_on(self, state: Array, flows: Flows, p: Array) -> Array:
        """Where LSODA takes a state in some time, as one row."""
        return flows.lsoda_solve(state, p, np.array([0, 0.37 * self.model.duration]))[-1:]

    def with_flows(self, y: Array, p: Array) -> Array:
        columns = np.zeros((len(y), self.system.size + self.events))
        flows = np.hstack([y, self.system.flows(y, p)])[:, : columns.shape[1]]
        columns[:, : flows.shape[1]] = flows
        return columns

    def __call__(self, table: Array, observed: Observed) -> Rest:
        """`observed(sets, columns, p)` is what the data see; that and the infected shares must stand
        still.
        """
        y, p = self._inputs(table)
        healthy, is_reseeded = np.asarray(~y[:, self.infected].any(axis=1)), np.zeros(len(y), bool)
        y[healthy] = self._seeded(y[healthy], _FEW)
        found, doublings = self._at_rest(y, p, np.arange(len(y)), observed)
        if len(lost := np.flatnonzero(~found[:, : self.system.size][:, self.infected].any(axis=1))):
            again, later = self._at_rest(self._seeded(y[lost], _MOST), p, lost, observed)
            is_reseeded[:] = (again[:, : self.system.size][:, self.infected] > 0).any(axis=1)
            found[is_reseeded], doublings[is_reseeded] = again[is_reseeded], later[is_reseeded]
        return Rest(found, p, doublings, healthy, is_reseeded)

    def _span(self, doubling: int) -> float:
        return self.model.duration * 2.0 ** (doubling - 3)

    @cached_property
    def _sensitivities(self) -> Sensitivities:
        return Sensitivities(self.sweep)

    def linearised(self, table: Array, observed: Observed) -> tuple[Array, Array, Array]:
        """The columns and p, each followed on a second axis by its derivatives, and the sets that have them.

        The variational equations go the same way to rest as the ODE did, since a conserved total or a final
        size depends on that way.
        """
        rest, equations, n = self(table, observed), self._sensitivities, self.system.size
        y, _, slopes = equations.inputs(table)
        for some, share in ((rest.is_seeded, _FEW), (rest.is_reseeded, _MOST)):
            y[some] = self._seeded(y[some].reshape(-1, n), share).reshape(-1, *y.shape[1:])
        p, sound = equations.parameters(rest.p, slopes), np.asarray(np.isfinite(rest.columns).all(axis=1))
        for doubling in np.unique(rest.doublings[sound]).tolist():
            some = np.flatnonzero(sound & (rest.doublings == doubling))
            times = np.array([0, 2 * self._span(doubling) - self._span(0)])
            path, sound[some] = equations.advance(y[some], p[some], times)
            y[some] = path[:, :, -1]
        # An infection that is gone stays so at nearby values.
        y[:, :, self.infected] *= rest.columns[:, None, :n][:, :, self.infected] != 0
        columns = np.zeros((*y.shape[:2], n + self.events))
        flows = equations.system.flows(y.reshape(len(y), -1), p).reshape(*y.shape[:2], -1)
        joined = np.concatenate([y, flows], axis=2)[:, :, : columns.shape[2]]
        columns[:, :, : joined.shape[2]] = joined
        columns[:, 0], slopes[:, 0] = rest.columns, rest.p
        return columns, slopes, sound

    def _at_rest(self, y: Array, p: Array, moving: Array, observed: Observed) -> tuple[Array, Array]:
        """`y` has a row for each of the sets that are `moving`, and the results a row for every set."""
        doublings = np.zeros(len(p), int)
        found, last = np.full((len(p), self.system.size + self.events), np.nan), None
        for doubling in range(_DOUBLINGS):
            y = self._onward(y, p[moving], self._span(doubling))
            shares = y[:, self.infected] / (y @ self.living)[:, None]
            if last is not None:
                # What is falling, and is far below one person in any population, is gone.
                gone = (shares < _GONE) & (shares < last[:, : shares.shape[1]] / 2)
                y[:, self.infected] *= ~gone
                shares *= ~gone
            columns = self.with_flows(y, p[moving])
            marks = np.hstack([shares, observed(moving, columns, p[moving])])
            change = np.inf if last is None else np.abs(marks - last)
            is_still = (change <= _STILL * np.abs(marks) + 1e-30).all(axis=1)
            found[moving[is_still]], doublings[moving[is_still]] = columns[is_still], doubling
            left = ~is_still & np.isfinite(y).all(axis=1)
            y, moving, last = y[left], moving[left], marks[left]
            if not len(moving):
                break
        return found, doublings
