"""R0 by the next-generation matrix (van den Driessche and Watmough 2002), and what follows from it."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import (
    Matrix,
    Solve,
    block,
    briefly,
    columns_of,
    finite,
    is_finite,
    perron,
    plus_diagonal,
    positive_part,
    reached,
    solver,
    system_of,
    times,
)
from ..model import Model, Parameter, degrees_in, qualified, series_of, used_at_start
from .steady import Steady


def _staying(moves: Matrix) -> Solve | None:
    """Solves with a matrix of moves, or is None if somebody's stay never ends."""
    if not moves.shape[0]:
        return lambda right, transposed=False: right
    try:
        solve = solver(moves)
        stays = solve(np.ones(moves.shape[0]), True)
    except np.linalg.LinAlgError:
        return None
    return solve if stays.min() > 0 and (stays * np.abs(moves.diagonal()).max()).max() < 1e13 else None


@dataclass(frozen=True, eq=False)
class Strain:
    """A part of the infection that keeps itself going: an HPV type, or an epidemic among people of its own.

    Its cases go round within `core`. `holders` adds those who can start it, such as the co-infected.
    """

    name: str
    core: Array
    holders: Array


@dataclass(frozen=True, eq=False)
class Invasion:
    """The linear dynamics of a rare infection.

    They cover the `carriers`: the infected compartments from which a woman transmits, or may come to.
    With `among`, only those compartments count. `resident` is a state without them, to be invaded in
    place of the disease-free one.
    """

    steady: Steady
    among: Array | None = None
    resident: Array | None = None
    _of: dict[Strain, Invasion] = field(default_factory=dict, repr=False)

    @cached_property
    def state(self) -> Array:
        return self.steady.disease_free if self.resident is None else self.resident

    @cached_property
    def infected(self) -> Array:
        return self.steady.system.infected if self.among is None else self.among

    @cached_property
    def flow_jacobian(self) -> Matrix:
        """Each channel's rate for one person of each `infected` compartment, at the invaded state."""
        system = self.steady.system
        whole = system.derivatives("x", self.state, self.steady.p)
        jacobian = columns_of(whole, self.infected)
        # An immune response may rise infinitely steeply from 0, and R0 does not depend on that.
        if not is_finite(jacobian):
            involved = system.changing(self.infected, 1) | system.changing(self.infected, -1)
            if not is_finite(jacobian[np.flatnonzero(involved)]):
                raise InputError(
                    "a rate has no finite slope at the disease-free state, so R0 is not defined."
                )
        if self.among is None:
            self.steady.refuse_unmarked(whole)
        return finite(jacobian)

    @cached_property
    def births(self) -> Matrix:
        """The part of the stoichiometry that counts as new cases."""
        system = self.steady.system
        new, (rows, columns, steps) = system.infection, system.steps
        if self.resident is not None and self.among is not None:
            # Catching a second type is a new case of that type alone.
            new = self.among @ system.stoichiometry > 0
        kept = (steps > 0) & new[columns] & self.infected[rows]
        return system.matrix(steps[kept], (rows[kept], columns[kept]), system.stoichiometry.shape)

    @cached_property
    def infects(self) -> Matrix:
        """`[i, j]`: the rate at which somebody in j makes new cases in i."""
        return self.births @ self.flow_jacobian

    @cached_property
    def moves(self) -> Matrix:
        """`[i, j]`: the rate at which somebody in j takes from an infected i in other ways, as by
        leaving it.
        """
        changes = times(self.steady.system.stoichiometry, self.infected[:, None])
        return (self.births - changes) @ self.flow_jacobian

    @cached_property
    def _new(self) -> Matrix:
        return self.infects if self.infects.min() >= 0 else positive_part(self.infects)

    @cached_property
    def infectious(self) -> Array:
        return self._new.sum(axis=0) > 0

    @cached_property
    def _onward(self) -> Matrix:
        """`[i, j]` is positive if somebody in j moves to i."""
        return positive_part(-self.moves)

    @cached_property
    def carriers(self) -> Array:
        return reached(self._onward.T, self.infectious)

    @cached_property
    def strains(self) -> list[Strain]:
        """In the order of the model's compartments."""
        leads_to, strains = self._onward + self._new, []
        comes_from, left = leads_to.T, self.carriers & (self._new.sum(axis=1) > 0)
        while left.any():
            first = np.arange(len(left)) == left.argmax()
            holders = reached(comes_from, first)
            core = holders & reached(leads_to, first)
            entries, left = core & (self._new @ core > 0), left & ~core
            if entries.any():
                strains.append(
                    Strain(listed(briefly(self.steady.model, entries), 3, last=", "), core, holders)
                )
        return sorted(strains, key=lambda strain: strain.core.argmax())

    def of(self, strain: Strain) -> Invasion:
        if strain not in self._of:
            self._of[strain] = Invasion(self.steady, strain.core)
        return self._of[strain]

    @cached_property
    def leading(self) -> list[Invasion]:
        """The strain that sets R0, or those that tie for it."""
        if len(self.strains) < 2:
            return [self]
        return [one for one in map(self.of, self.strains) if one.r0 >= self.r0 * (1 - 1e-10)]

    @cached_property
    def dilutions(self) -> Array:
        """The growth rate of each carrier's own population."""
        return self.steady.growths(self.state)[self.carriers]

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        """F and V among the carriers. Where populations grow at different rates, cases are counted in the
        fastest.
        """
        new, moves = (block(part, self.carriers, self.carriers) for part in (self.infects, self.moves))
        if self.dilutions.any():
            moves = plus_diagonal(moves, self.dilutions - self.dilutions.max())
        return new, moves

    @cached_property
    def stays(self) -> Solve:
        """Multiplies by the inverse of V: from where cases begin, the time that they spend in each
        carrier.
        """
        solve = _staying(self.matrices[1])
        if solve is None:
            raise InputError(
                f"in {self.steady.model.name} an infection never ends, so R0 is infinite. "
                "Give the infectious compartments a way out: recovery or death."
            )
        return solve

    def _generation(self, stays: Solve) -> tuple[float, Array]:
        return perron(lambda cases: self.matrices[0] @ stays(cases), int(self.carriers.sum()))

    @cached_property
    def _next_generation(self) -> tuple[float, Array]:
        return self._generation(self.stays)

    @cached_property
    def r0(self) -> float:
        return self._next_generation[0]

    @cached_property
    def growth(self) -> float:
        return self.steady.growth(self.state)

    @cached_property
    def r0_prevalence(self) -> float:
        if not self.dilutions.any():
            return self.r0
        self.stays  # noqa: B018  (it refuses an infection that never ends)
        diluted = _staying(
            plus_diagonal(self.matrices[1], np.full(len(self.dilutions), self.dilutions.max()))
        )
        return self._generation(diluted)[0] if diluted else float("inf")

    def spread(self, values: Array) -> Array:
        """Values for the carriers as a vector over all compartments."""
        result = np.zeros(len(self.carriers))
        result[self.carriers] = values
        return result

    @cached_property
    def new_cases(self) -> Array:
        """How a generation's new cases are shared among the carriers."""
        if self.r0 == 0:
            raise InputError(f"{self.steady.model.name} has R0 = 0: nobody transmits. Check its rates.")
        return self._next_generation[1]

    @cached_property
    def mix(self) -> Array:
        """How the carriers are shared among all compartments while infection neither grows nor falls."""
        stays = self.stays(self.new_cases)
        return self.spread(stays / stays.sum())

    @cached_property
    def usual_entry(self) -> str:
        """The compartment that most new cases enter."""
        shares = self.spread(self.new_cases) if self.r0 else self.births.sum(axis=1)
        return self.steady.system.names[int(shares.argmax())].partition("#")[0]

    @cached_property
    def parts(self) -> Array:
        """The infections that a typical case causes while in each compartment. They sum to R0."""
        if self.r0 == 0:
            return np.zeros(len(self.carriers))
        return self.spread(self.matrices[0].sum(axis=0) * self.stays(self.new_cases))

    @cached_property
    def future_cases(self) -> Array:
        """The infections that a person in each compartment can still be expected to cause."""
        return self.spread(self.stays(self.matrices[0].sum(axis=0), True))

    @cached_property
    def generation_time(self) -> float:
        return float(self.matrices[0].sum(axis=0) @ self.stays(self.stays(self.new_cases)) / self.r0)

    def longest_stay(self, mask: Array) -> float:
        """The slowest time scale on which people leave these infected compartments, new infections aside."""
        stays = _staying(block(self.moves, mask, mask))
        if stays is None:
            return np.inf
        return perron(stays, int(mask.sum()))[0] or 1.0


def transmission_parameter(model: Model) -> tuple[Model, str]:
    """A parameter that multiplies every infection's rate and no other; one is added if there is none."""
    rates = {(channel.written, channel.infection) for channel in system_of(model).channels}

    def is_factor(name: str) -> bool:
        degree = degrees_in([name])
        return all(degree(rate) == infection for rate, infection in rates)

    barred = used_at_start(model) | series_of(model).keys()
    factors = [n for n in model.parameters if n not in barred and not qualified(n).selection and is_factor(n)]
    if factors:
        return model, next((name for name in factors if name.startswith(("beta", "β"))), factors[0])
    name = "transmission"
    while name in {qualified(n).name for n in (*model.parameters, *model.sums().names, *model.definitions)}:
        name += "_"
    transitions = tuple(
        t.model_copy(update={"rate": f"{name} * ({t.rate})"}) if t.infection else t for t in model.transitions
    )
    added = {name: Parameter(value=1.0, label="Factor on every infection's rate")}
    return model.replace(transitions=transitions, parameters=model.parameters | added), name
