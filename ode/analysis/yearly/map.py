"""The yearly map of a model with cohorts: a year of the ODE, and then the move that makes people older.

A state is that at a whole year, just after ageing. As in `Steady`, a population that grows in proportion to
its size is taken in shares, and compartments that only collect are held at their starting counts.
"""

from __future__ import annotations

from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn
from weakref import WeakKeyDictionary

import numpy as np

from ...common import Array, InputError
from ...dynamics import Factored, Flows, System, generic, groups_of, note_time_used, people, system_of, vector
from ...model import Model, ageing_of, refuse_cohorts, year_of
from ..steady import Steady, require_infection
from .iteration import fixed_point

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_RTOL = 1e-11
# A population that falls or rises by this factor has died out, or will never settle.
_GONE = 1e-12
# The last disease-free state of each system, and what decided it. Most changes of a parameter leave it alone.
_known: WeakKeyDictionary[System, tuple[bytes, Array]] = WeakKeyDictionary()


class YearlyMap(Steady):
    """What `Steady` is for a model without cohorts. The parts of that which need a constant field refuse."""

    def __init__(self, model: Model) -> None:
        self.model, self.groups = model, groups_of(model)
        self.system = system = system_of(model)
        note_time_used(model)
        ageing = ageing_of(system.layout)
        assert ageing and system.layout
        self.ageing, self.year, ages = ageing, year_of(model), system.layout.ages
        # After this many years, nobody is left of those who started below the last band.
        self.lifetime = int(np.ptp(ages[ages >= 0])) + 1
        self.p, self.start = vector(model), model.initial
        self._ode, self._jacobians = Flows(model, _RTOL, events=False), dict[bytes, list[Factored]]()
        self._trial = generic(system.size) * (self.start.sum() or model.scale) / system.size
        with np.errstate(all="ignore"):
            flows = system.flows(self._trial, self.p)
            doubled = system.flows(2 * self._trial, self.p)
        if not np.isfinite(flows).all():
            raise InputError(
                f"a rate of {model.name} is not finite in ordinary states, so it has no equilibria."
            )
        self.active = (flows != 0) | system.switches
        self.sinks = self._sinks()
        self.size = float(self.start[~self.sinks].sum()) or model.scale
        self.pace = float(np.abs(flows).sum() / self._trial.sum()) or 1 / self.year
        self.is_scalable = bool(np.allclose(doubled, 2 * flows, rtol=1e-9, atol=0))

    @cached_property
    def entries(self) -> Array:
        return self.active & ((1.0 * ~self.sinks) @ self.system.stoichiometry > 0)

    @cached_property
    def infection_adds(self) -> bool:
        system = self.system
        return bool((self.entries & (system.flows(self._trial * ~system.infected, self.p) == 0)).any())

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse_cohorts(self.model, "This analysis")
        raise AssertionError

    # Whatever `Steady` works out from the field at one moment uses one of these.
    effect = blocks = space = healthy_space = origins = _probe = property(_refuse)  # type: ignore[assignment]
    field = jacobian = eigenvalues = newton = residual = settle = curvature = _refuse

    def _sinks(self) -> Array:
        system, counted = self.system, self.active | self.system.infection
        sinks = ~self.groups.read_by(counted, self.p, self._trial.sum()) & ~system.changed_by(counted, -1)
        for _ in range(self.lifetime):
            sinks &= sinks[self.ageing.onward]
        return sinks & self._later(system.changed_by(counted, 1))

    def _later(self, mask: Array) -> Array:
        """The mask, and the compartments into which its people age."""
        mask = mask.copy()
        for _ in range(self.lifetime):
            mask[self.ageing.onward[mask]] = True
        return mask

    @cached_property
    def shift(self) -> csr_array:
        """Ageing as a matrix."""
        from scipy import sparse

        size = self.system.size
        return sparse.csr_array((np.ones(size), (self.ageing.onward, np.arange(size))), (size, size))

    def path(self, x: Array, times: Array) -> Array:
        """The states at these ascending times within a year that begins at x, before any ageing."""
        start = np.pad(x, (0, len(self._ode.start) - len(x)))
        return np.maximum(self._ode.advance(start, self.p, np.append(0.0, times))[1:, : len(x)], 0)

    def with_values(self, p: Array) -> YearlyMap:
        """The map at other values of the parameters, which must leave the sinks and the start as they are."""
        changed = copy(self)
        changed.p, changed._jacobians = p, {}
        return changed

    def after_a_year(self, x: Array) -> Array:
        return np.asarray(self.shift @ self.path(x, np.array([self.year]))[0])

    def step(self, x: Array) -> Array:
        """The map itself: a year later, without growth, and with the sinks as they start."""
        later = self.after_a_year(x) * ~self.sinks
        if self.is_scalable and later.any():
            later *= x[~self.sinks].sum() / later.sum()
        return later + self.start * self.sinks

    def jacobians(self, x: Array, times: Array) -> list[Factored]:
        """The derivatives of the flows by the state, at these times of a year that begins at x."""
        key = x.tobytes() + times.tobytes()
        if key not in self._jacobians:
            self._jacobians[key] = [self.system.factored_derivatives(y, self.p) for y in self.path(x, times)]
        return self._jacobians[key]

    def middle(self, x: Array) -> Array:
        """Half a year on, when no cohort is empty merely because it has just aged."""
        return self.path(x, np.array([self.year / 2]))[0]

    def growth(self, x: Array) -> float:
        if not (self.is_scalable and x[~self.sinks].any()):
            return 0.0
        rate = np.log(self.after_a_year(x)[~self.sinks].sum() / x[~self.sinks].sum())
        return float(rate / self.year) if abs(rate) > 1e-9 else 0.0

    def growths(self, x: Array) -> Array:
        return self.growth(x) * ~self.sinks

    def drains(self, x: Array) -> bool:
        return not self.entries.any() and self.growth(x) < 0

    def filling(self, x: Array) -> Array:
        if not self.sinks.any():
            return self.sinks
        living = x * ~self.sinks
        arrivals = self.after_a_year(living) + self.path(living, np.array([self.year]))[0]
        return self.sinks & self._later(self.sinks & (arrivals > 1e-13 * self.size))

    @cached_property
    def produced(self) -> Array:
        return self.groups.produced

    @cached_property
    def drifts(self) -> bool:
        return self.is_scalable

    @cached_property
    def homes(self) -> Array:
        """For each infected compartment, an uninfected one from which its cases come; otherwise -1."""
        system, homes = self.system, np.full(self.system.size, -1)
        moves = [
            (c.source, c.target) for c in system.channels if c.source is not None and c.target is not None
        ]
        sources, targets = np.array(moves, dtype=int).reshape(-1, 2).T
        # Of several sources the fullest is taken, and among equals the first.
        order = np.lexsort((-sources, self.start[sources]))
        sources, targets = sources[order], targets[order]
        known = np.where(system.infected, -1, np.arange(system.size))
        while (is_new := (known[sources] >= 0) & (known[targets] < 0)).any():
            known[targets[is_new]] = homes[targets[is_new]] = known[sources[is_new]]
        return homes

    def without(self, x: Array, absent: Array) -> Array:
        """The state with the people of these infected compartments handed back to where they came from."""
        back = absent & (self.homes >= 0)
        return x * ~absent + np.bincount(self.homes[back], x[back], len(x))

    def seeded(self, x: Array, present: Array, share: float) -> Array:
        """The state in which this share of the uninfected have moved into these infected compartments."""
        targets = np.flatnonzero(present & (self.homes >= 0))
        homes, x = self.homes[targets], x.copy()
        moved = share * x[homes] / np.bincount(homes)[homes]
        x[targets] += moved
        return x - np.bincount(homes, moved, len(x))

    @cached_property
    def disease_free_guess(self) -> Array:
        return self.without(self.start, self.system.infected)

    def at_rest(self, x: Array, types: list[Array]) -> Array | None:
        """Where the map goes from x. Each mask in `types` is judged by its own size, until it has gone."""

        def scale(y: Array) -> Array:
            sizes = np.full(len(y), y[~self.sinks].max(initial=0))
            for mask in types:
                sizes[mask] = y[mask].max()
            return sizes

        def step(y: Array) -> Array:
            later = self.step(y)
            total = later[~self.sinks].sum()
            for mask in types:
                if later[mask].sum() < _GONE * total:
                    later[mask] = 0
            # What is left of a type that has gone would sink until the solver could not follow it.
            later[self.system.infected & ~self.sinks & (later < _GONE**3 * total)] = 0
            return later if _GONE < total / self.size < 1 / _GONE else np.full(len(y), np.nan)

        return fixed_point(step, x, scale, self.lifetime)

    @cached_property
    def disease_free(self) -> Array:
        require_infection(self.model)
        system, name, start = self.system, self.model.name, self.disease_free_guess
        healthy = system.flows(self._trial * ~system.infected, self.p)
        if np.abs(system.stoichiometry @ healthy)[system.infected].max() > 1e-12 * self.pace * self.size:
            raise InputError(
                f"{name} has no disease-free state: {people(self.model)} become infected even when nobody "
                "is. Set that outside source of infection to 0, or mark all who transmit as infected."
            )
        key = start.tobytes() + healthy.tobytes() + self.sinks.tobytes()
        # A rate with a switch in it could differ in other states than the one that was tried.
        if system.switches.any() or _known.get(system, (b"",))[0] != key:
            state = self.at_rest(start, [])
            if state is None:
                raise InputError(
                    f"{name} has no disease-free state: without infection its population dies out or never "
                    "settles. Check that entries and exits can balance."
                )
            _known[system] = key, np.where(state > 1e-13 * state.max(), state, 0.0)
        return _known[system][1].copy()
