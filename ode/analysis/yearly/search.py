"""The endemic fixed points of the yearly map, and their stability."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property

import numpy as np

from ...common import Array, InputError
from ...model import Model, refuse_cohorts
from ..continuation import Curve
from ..equilibria import Equilibrium, Search
from ..steady import require_infection
from .linearised import Linearised
from .map import YearlyMap
from .reproduction import YearlyInvasion

# The shares of the uninfected who are infected at the start of a search, and after it has lost a type.
_MOST, _FEW = 0.5, 1e-3
# A multiplier this near to 1 belongs to a constant total, or to the size of a growing population.
_NEUTRAL = 1e-5


class YearlySearch(Search):
    """`Search` for a model with cohorts. It follows the map from a state in which half are infected.

    So it finds the most infected stable state, also below the threshold, and seeks no unstable one.
    """

    steady: YearlyMap
    rare: YearlyInvasion

    def __init__(self, model: Model) -> None:
        require_infection(model)
        self.model, self.steady = model, YearlyMap(model)
        self.rare = YearlyInvasion(self.steady)
        self.saw_continuum = False
        self._ends: dict[bytes, Array | None] = {}

    @cached_property
    def curves(self) -> list[Curve]:
        refuse_cohorts(self.model, "The continuation of the endemic states")
        return []

    @cached_property
    def _types(self) -> list[Array]:
        return [strain.holders for strain in self.strains] or [
            self.steady.system.infected & ~self.steady.sinks
        ]

    def end_without(self, absent: Array) -> Array | None:
        """Where the model comes to rest while these compartments stay empty; None if it does not."""
        steady, key = self.steady, absent.tobytes()
        if key not in self._ends:
            home = steady.disease_free_guess
            with suppress(InputError):
                home = steady.disease_free
            types = [mask & ~absent for mask in self._types if (mask & ~absent).any()]
            x = steady.seeded(home, np.any(types, axis=0), _MOST) if types else home
            found = steady.at_rest(x, types)
            if found is not None and self._has_lost_an_invader(found, types):
                found = steady.at_rest(steady.seeded(found, np.any(types, axis=0), _FEW), types)
            if found is not None and not any(found[mask].any() for mask in types):
                found = None if self._has_lost_an_invader(found, types) else home
            self._ends[key] = found
        return self._ends[key]

    def _has_lost_an_invader(self, x: Array, types: list[Array]) -> bool:
        """A first epidemic can end in a trough so deep that a type is taken to have gone."""
        lost = [mask for mask in types if not x[mask].any()]
        return any(YearlyInvasion(self.steady, mask, x).r0_prevalence > 1 + 1e-6 for mask in lost)

    @cached_property
    def states(self) -> list[Array]:
        x = self.end_without(np.zeros(len(self.model.names), bool))
        is_endemic = x is not None and any(x[mask].any() for mask in self._types)
        return [x] if x is not None and is_endemic and not self.steady.drains(x) else []

    def exponents(self, x: Array) -> Array:
        """The rates at which small changes of x grow from year to year, without those of constant totals."""
        steady = self.steady
        multipliers = Linearised(steady, x).multipliers(~steady.sinks) / np.exp(
            steady.growth(x) * steady.year
        )
        multipliers = multipliers[np.abs(multipliers - 1) > _NEUTRAL] + 0j
        return np.log(np.where(np.abs(multipliers) > 1e-300, multipliers, 1e-300)) / steady.year

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        found = []
        for x in self.states:
            largest = float((values := self.exponents(x)).real.max(initial=-np.inf))
            found.append(
                Equilibrium(self.steady.as_named(x), largest < 0, largest, values, self.steady.growth(x))
            )
        return found

    def absence(self) -> tuple[str, str]:
        end = self.end_without(np.zeros(len(self.model.names), bool))
        if end is not None and self.steady.drains(end):
            return "never", "There is no endemic state: nobody enters the population, so it dies out."
        if end is None:
            return (
                "not found",
                "No endemic state was found: from year to year the model does not come to rest.",
            )
        return (
            "not found",
            "No endemic state was found: infection dies out even if half of all start with it.",
        )
