"""R0 of a model with cohorts, from the next-generation operator of a periodic ODE (Bacaër and Guernaoui
2006).

The operator takes the new cases at each moment of the year to those of the next generation. Its spectral
radius is the factor by which transmission must be divided for infection to neither grow nor fall over a year.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from ...common import Array, InputError, listed, note
from ...dynamics import (
    Factored,
    Solve,
    block,
    briefly,
    finite,
    generic,
    named,
    perron,
    reached,
    solver,
    times,
)
from ...model import refuse_cohorts
from ..reproduction import Invasion, Strain
from .collocation import Mesh, mesh_for, written_out
from .map import YearlyMap

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The nodes in each interval and the added intervals, from the coarsest mesh to the finest.
_MESHES = ((3, 0), (5, 0), (6, 2), (8, 5), (10, 9))
# A mesh is fine enough if R0 is this near to that of the one before. Its own error is far smaller.
_AGREEMENT = 1e-5


class Generations:
    """The operator on one mesh. A vector has the carriers' values at each of its times in turn.

    Cases are counted against a population that grows by the `factor` in a year.
    """

    def __init__(self, rare: YearlyInvasion, mesh: Mesh, among: Array, factor: float = 1.0) -> None:
        self.mesh, self.among, self.places = mesh, among, np.flatnonzero(among)
        self.jacobians = [finite(one) for one in rare.steady.jacobians(rare.state, mesh.times)]
        self.new: list[Factored] = [rare.new_rows[self.places] @ one for one in self.jacobians]
        moves = (written_out(rare.moving_rows[self.places] @ one, among) for one in self.jacobians)
        self.shift = block(rare.steady.shift, among, among) / factor
        self.matrix = mesh.periodic([one[:, self.places] for one in moves], self.shift)
        self.weights = np.repeat(mesh.weights, len(self.places))

    def by_time(self, values: Array) -> Array:
        return values.reshape(len(self.mesh.times), len(self.places), *values.shape[1:])

    def spread(self, values: Array) -> Array:
        """As (time, compartment), over all the compartments."""
        result = np.zeros((len(self.mesh.times), len(self.among), *values.shape[1:]))
        result[:, self.places] = self.by_time(values)
        return result

    def infects(self, cases: Array) -> Array:
        return np.concatenate([new @ now for new, now in zip(self.new, self.spread(cases))])

    def worth(self, values: Array) -> Array:
        """The transpose of `infects`."""
        return np.concatenate(
            [(now.T @ new).T[self.places] for new, now in zip(self.new, self.by_time(values))]
        )

    @cached_property
    def stays(self) -> Solve | None:
        """From the rates at which cases begin, their numbers. None if somebody's stay never ends."""
        if not len(self.places):
            return lambda right, transposed=False: right
        try:
            solve = solver(self.matrix)
            left = solve(self.weights, True) / self.weights
        except np.linalg.LinAlgError:
            return None
        return solve if left.min() > -1e-3 * left.max() and left.max() < 1e11 * self.mesh.times[-1] else None

    @cached_property
    def leading(self) -> tuple[float, Array]:
        """The spectral radius, and the rates of the new cases that belong to it, which make one in a year."""
        stays = self.stays
        assert stays
        value, cases = perron(lambda cases: self.infects(stays(cases)), len(self.weights))
        if not value:
            return 0.0, cases
        # Collocation can leave a small entry below zero, and `perron` has dropped its sign.
        cases = self.infects(stays(cases))
        return value, cases / (self.weights @ cases)

    def over_a_year(self, values: Array) -> Array:
        return np.asarray(self.mesh.weights @ self.by_time(values))


@dataclass(frozen=True, eq=False)
class YearlyInvasion(Invasion):
    """`Invasion` for a model with cohorts. A count of cases or of carriers is that at the start of a year."""

    steady: YearlyMap

    def _refuse(self) -> NoReturn:
        refuse_cohorts(self.steady.model, "This analysis")
        raise AssertionError

    # These are the rates at one moment, which say nothing of ageing.
    flow_jacobian = matrices = stays = property(_refuse)  # type: ignore[assignment]

    @cached_property
    def new_rows(self) -> csr_array:
        from scipy import sparse

        return sparse.csr_array(self.births)

    @cached_property
    def moving_rows(self) -> csr_array:
        from scipy import sparse

        return self.new_rows - sparse.csr_array(
            times(self.steady.system.stoichiometry, self.infected[:, None])
        )

    @cached_property
    def _midyear(self) -> Factored:
        steady, system = self.steady, self.steady.system
        (whole,) = steady.jacobians(self.state, np.array([steady.year / 2]))
        involved = system.changing(self.infected, 1) | system.changing(self.infected, -1)
        if not np.isfinite(involved @ abs(whole.outer)).all():
            raise InputError("a rate has no finite slope at the disease-free state, so R0 is not defined.")
        effects = (system.infected * generic(system.size)) @ system.stoichiometry @ finite(whole)
        unmarked = (effects > 1e-12 * steady.pace) & ~system.infected & (steady.middle(self.state) == 0)
        if self.among is None and (unmarked := unmarked & ~system.changed_by(system.infection, -1)).any():
            raise InputError(
                f"in {steady.model.name} infection passes through {listed(named(steady.model, unmarked))}, "
                "so R0 needs that marked as infected too."
            )
        return finite(whole)

    @cached_property
    def _onward(self) -> csr_array:
        moves = written_out(self.moving_rows @ self._midyear, self.infected).minimum(0)
        return times(times(self.steady.shift, self.infected), self.infected[:, None]) - moves

    @cached_property
    def _causes(self) -> csr_array:
        """Who makes new cases where, as a graph on the compartments and then the parts of the rates."""
        from scipy import sparse

        new = self.new_rows @ self._midyear
        passing = np.append(self.infected, np.ones(new.inner.shape[0], bool))
        return times(abs(sparse.vstack([new.outer, new.inner], format="csr")), passing)

    @cached_property
    def infectious(self) -> Array:
        return self.infected & ((1.0 * self.infected) @ (self.new_rows @ self._midyear) > 0)

    @cached_property
    def strains(self) -> list[Strain]:
        from scipy.sparse.csgraph import connected_components

        size, onward = len(self.infected), self._onward.copy()
        onward.resize(self._causes.shape)
        leads_to = self._causes + onward
        labels = connected_components(leads_to, connection="strong")[1]
        into, out_of = self._causes[:size].nonzero()
        entries, strains = np.unique(into[labels[into] == labels[out_of]]), []
        for label in np.unique(labels[entries]):
            first = np.isin(np.arange(size), entries[labels[entries] == label])
            name = listed(briefly(self.steady.model, first), 3, last=", ")
            strains.append(Strain(name, labels[:size] == label, reached(leads_to.T, labels == label)[:size]))
        return sorted(strains, key=lambda strain: strain.core.argmax())

    def of(self, strain: Strain) -> Invasion:
        if strain not in self._of:
            self._of[strain] = YearlyInvasion(self.steady, strain.core)
        return self._of[strain]

    @cached_property
    def leading(self) -> list[Invasion]:
        if len(self.strains) < 2:
            return [self]
        own = list(map(self.of, self.strains))
        return [one for one in own if one.r0 >= max(other.r0 for other in own) * (1 - 1e-10)]

    def _mesh(self, nodes: int, depth: int) -> Mesh:
        steady = self.steady
        exits = written_out(self.moving_rows @ self._midyear, self.infected).diagonal()
        return mesh_for(steady.year, float(exits.max(initial=0)), nodes, depth)

    def _refined(self, on: Callable[[Mesh], Generations]) -> Generations:
        """The operator on the first mesh that agrees with the one before."""
        values = []
        for nodes, depth in _MESHES:
            if (found := on(self._mesh(nodes, depth))).stays is None:
                return found
            values.append(found.leading[0])
            if len(values) > 1 and abs(values[-1] - values[-2]) <= _AGREEMENT * values[-1]:
                return found
        note(
            "a rate changes abruptly within the year, so R0 may be off by "
            f"{abs(values[-1] - values[-2]):.1g}."
        )
        return found

    @cached_property
    def generations(self) -> Generations:
        found = self._refined(lambda mesh: Generations(self, mesh, self.carriers))
        if found.stays is None:
            raise InputError(
                f"in {self.steady.model.name} an infection never ends, so R0 is infinite. "
                "Give the infectious compartments a way out: recovery or death."
            )
        return found

    @cached_property
    def r0(self) -> float:
        return self.generations.leading[0] if self.strains else 0.0

    @cached_property
    def r0_prevalence(self) -> float:
        if not (self.r0 and self.growth):
            return self.r0
        diluted = Generations(
            self, self.generations.mesh, self.carriers, np.exp(self.growth * self.steady.year)
        )
        return diluted.leading[0] if diluted.stays else float("inf")

    @cached_property
    def new_cases(self) -> Array:
        if self.r0 == 0:
            raise InputError(f"{self.steady.model.name} has R0 = 0: nobody transmits. Check its rates.")
        return self.generations.over_a_year(self.generations.leading[1])

    @cached_property
    def usual_entry(self) -> str:
        sums = self.steady.model.sums()
        shares = self.spread(self.new_cases) if self.r0 else self.births.sum(axis=1)
        return sums.names[int(sums.of(shares).argmax())]

    def _stays(self, values: Array, transposed: bool = False) -> Array:
        assert self.generations.stays
        return self.generations.stays(values, transposed)

    @cached_property
    def present(self) -> Array:
        """The carriers at each time of the mesh, if one typical case begins every year."""
        return self._stays(self.generations.leading[1])

    @cached_property
    def mix(self) -> Array:
        at_start = np.maximum(self.generations.shift @ self.generations.by_time(self.present)[-1], 0)
        return self.spread(at_start / at_start.sum())

    @cached_property
    def _infecting(self) -> Array:
        """The new cases that one carrier at each time of the mesh stands for."""
        return self.generations.worth(self.generations.weights)

    @cached_property
    def parts(self) -> Array:
        if self.r0 == 0:
            return np.zeros(len(self.carriers))
        return self.spread(self.generations.by_time(self._infecting * self.present).sum(axis=0))

    @cached_property
    def future_cases(self) -> Array:
        later = self.generations.by_time(self._stays(self._infecting, True))
        return self.spread(-self.generations.mesh.opening @ later)

    @cached_property
    def generation_time(self) -> float:
        return float(self._infecting @ self._stays(self.present) / self.r0)

    def longest_stay(self, mask: Array) -> float:
        """The longest time that somebody can expect to remain among these compartments."""
        among = Generations(self, self._mesh(*_MESHES[0]), mask)
        if among.stays is None:
            return np.inf
        return float((among.stays(among.weights, True) / among.weights).max(initial=0)) or 1.0
