"""R0 by the next-generation matrix (van den Driessche and Watmough 2002), and what follows from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .algebra import degree
from .checks import check_rates
from .codegen import Array
from .errors import InputError, between
from .model import Model, Parameter
from .steady import Steady
from .system import system_of


def spectral_radius(matrix: Array) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def perron_vector(matrix: Array) -> Array:
    """The right eigenvector of the eigenvalue with the largest real part, summing to 1."""
    values, vectors = np.linalg.eig(matrix)
    dominant = np.abs(vectors[:, values.real.argmax()].real)
    return dominant / dominant.sum()


@dataclass(frozen=True, eq=False)
class Invasion:
    """The linear dynamics of a rare infection.

    They cover the `carriers`: the infected compartments from which a woman transmits, or may come to.
    """

    steady: Steady

    @cached_property
    def slopes(self) -> Array:
        """Each channel's rate per woman of each compartment, at the disease-free state."""
        slopes = self.steady.system.derivatives("x", self.steady.disease_free, self.steady.p)
        if not np.isfinite(slopes[:, self.steady.system.infected]).all():
            raise InputError("a rate has no finite slope at the disease-free state, so R0 is not defined.")
        return np.nan_to_num(slopes)

    @cached_property
    def births(self) -> Array:
        """The part of the stoichiometry that counts as new cases."""
        system = self.steady.system
        return np.maximum(system.stoichiometry, 0) * system.infection * system.infected[:, None]

    @cached_property
    def infectious(self) -> Array:
        return self.steady.system.infected & (self.births @ self.slopes > 0).any(axis=0)

    @cached_property
    def carriers(self) -> Array:
        system = self.steady.system
        leads_to = (system.stoichiometry @ self.slopes > 0) & system.infected
        reach = self.infectious
        while ((wider := reach | leads_to[reach].any(axis=0)) != reach).any():
            reach = wider
        return reach

    def split(self, slopes: Array) -> tuple[Array, Array]:
        """F and V, or their derivatives, from the channels' slopes."""
        block = np.ix_(self.carriers, self.carriers)
        new = (self.births @ slopes)[block]
        return new, new - (self.steady.system.stoichiometry @ slopes)[block]

    @cached_property
    def matrices(self) -> tuple[Array, Array]:
        new, moves = self.split(self.slopes)
        if len(moves) and np.linalg.eigvals(moves).real.min() <= 1e-13 * np.abs(moves).max():
            raise InputError(
                f"in {self.steady.model.name} an infection never ends, so R0 is infinite. "
                "Give the infectious compartments a way out: recovery or death."
            )
        return new, moves

    def number(self, dilution: float = 0.0) -> float:
        new, moves = self.matrices
        return spectral_radius(new @ np.linalg.inv(moves + dilution * np.eye(len(moves))))

    @cached_property
    def r0(self) -> float:
        return self.number()

    @cached_property
    def growth(self) -> float:
        return self.steady.growth(self.steady.disease_free)

    @cached_property
    def r0_prevalence(self) -> float:
        if len(self.matrices[1]) and np.linalg.eigvals(self.matrices[1]).real.min() + self.growth <= 0:
            return float("inf")
        return self.number(self.growth)

    def spread(self, values: Array) -> Array:
        """Values for the carriers as a vector over all compartments."""
        result = np.zeros(len(self.carriers))
        result[self.carriers] = values
        return result

    @cached_property
    def new_cases(self) -> Array:
        """How a generation's new cases are shared among the carriers."""
        new, moves = self.matrices
        if self.r0 == 0:
            raise InputError(f"{self.steady.model.name} has R0 = 0: nobody transmits. Check its rates.")
        return perron_vector(new @ np.linalg.inv(moves))

    @cached_property
    def usual_entry(self) -> str:
        """The compartment that most new cases enter."""
        shares = self.spread(self.new_cases) if self.r0 else self.births.sum(axis=1)
        return self.steady.system.names[int(shares.argmax())]

    @cached_property
    def parts(self) -> Array:
        """The infections that a typical case causes while in each compartment. They sum to R0."""
        new, moves = self.matrices
        if self.r0 == 0:
            return self.spread(np.zeros(len(new)))
        return self.spread(new.sum(axis=0) * np.linalg.solve(moves, self.new_cases))

    @cached_property
    def future_cases(self) -> Array:
        """The infections that a woman in each compartment can still be expected to cause."""
        new, moves = self.matrices
        return self.spread(np.linalg.solve(moves.T, new.sum(axis=0)))

    @cached_property
    def generation_time(self) -> float:
        cases, (new, moves) = self.new_cases, self.matrices
        return float(new.sum(axis=0) @ np.linalg.solve(moves, np.linalg.solve(moves, cases)) / self.r0)


def invasion(model: Model) -> Invasion:
    return Invasion(Steady(model))


def r0(model: Model) -> float:
    """The reproduction number. Above 1, cases grow in number from a rare introduction."""
    return invasion(model).r0


def r0_prevalence(model: Model) -> float:
    """The number that prevalence needs above 1 to persist. It is `r0` unless the population grows."""
    return invasion(model).r0_prevalence


def r0_parts(model: Model) -> dict[str, float]:
    """R0 split by the compartment in which a woman is when she transmits."""
    rare = invasion(model)
    return {
        name: float(part) for name, part, counts in zip(model.names, rare.parts, rare.infectious) if counts
    }


def elasticities(model: Model) -> dict[str, float]:
    """(p / R0) dR0/dp for each parameter, from exact derivatives, with the disease-free state moving too."""
    rare = invasion(model)
    steady, system = rare.steady, rare.steady.system
    if rare.r0 == 0:
        return dict.fromkeys(model.parameters, 0.0)
    x, p, basis = steady.disease_free, steady.p, steady.healthy_basis
    push = steady.without_growth(x, system.stoichiometry @ system.derivatives("p", x, p))
    shift = -basis @ np.linalg.pinv(basis.T @ steady.jacobian(x) @ basis, rcond=1e-12) @ basis.T @ push
    slopes = system.derivatives("xp", x, p) + system.derivatives("xx", x, p) @ shift
    new, moves = rare.matrices
    inverse = np.linalg.inv(moves)
    left, right = perron_vector((new @ inverse).T), rare.new_cases
    result = {}
    for k, (name, value) in enumerate(model.values.items()):
        d_new, d_moves = rare.split(slopes[:, :, k])
        slope = left @ (d_new - new @ inverse @ d_moves) @ inverse @ right / (left @ right)
        result[name] = round(float(slope * value / rare.r0), 12) + 0.0
    return result


def critical_value(
    model: Model, parameter: str, *, target: float = 1.0, prevalence: bool = False
) -> float | None:
    """The value of a parameter nearest to its own at which R0 is `target`; None if there is none.

    The search covers 0 and a millionfold either way, as far as the rates stay non-negative.
    """
    return solve_for(
        model, parameter, lambda changed: (r0_prevalence if prevalence else r0)(changed) - target
    )


def solve_for(model: Model, parameter: str, function: Callable[[Model], float]) -> float | None:
    """The value of a parameter nearest to its own at which a function of the model is zero."""
    from scipy.optimize import brentq

    def excess(value: float) -> float:
        changed = model.with_parameters({parameter: value})
        try:
            check_rates(changed)
            return function(changed)
        except InputError:
            return np.nan

    own = model.value(parameter)
    if function(model) == 0:
        return own
    factors = np.geomspace(1.1, 1e6, 40)
    ladders = [own * factors, np.append(own / factors, 0.0)] if own else [np.geomspace(1e-6, 1e6, 80)]
    roots = []
    for ladder in ladders:
        last, side = own, np.sign(excess(own))
        for value in ladder:
            if np.isnan(excess(value)):
                # Past the edge of the valid values, as for an efficacy above 1: close in on the edge.
                valid = last
                for _ in range(50):
                    middle = (valid + value) / 2
                    valid, value = (valid, middle) if np.isnan(excess(middle)) else (middle, value)
                if np.sign(excess(valid)) == -side:
                    roots.append(brentq(excess, last, valid, xtol=1e-300, rtol=1e-13))
                break
            if np.sign(excess(value)) != side:
                roots.append(brentq(excess, last, value, xtol=1e-300, rtol=1e-13))
                break
            last = value
    return float(min(roots, key=lambda root: abs(root - own))) if roots else None


def transmission_parameter(model: Model) -> tuple[Model, str]:
    """A parameter that multiplies every infection's rate and no other; one is added if there is none."""

    channels = system_of(model).channels
    factors = [n for n in model.parameters if all(degree(c.written, [n]) == c.infection for c in channels)]
    if factors:
        return model, next((name for name in factors if name.startswith(("beta", "β"))), factors[0])
    name = "transmission"
    while name in (*model.parameters, *model.compartments, *model.definitions):
        name += "_"
    transitions = tuple(
        t.model_copy(update={"rate": f"{name} * ({t.rate})"}) if t.infection else t for t in model.transitions
    )
    added = {name: Parameter(value=1.0, label="Factor on every infection's rate")}
    return model.replace(transitions=transitions, parameters=model.parameters | added), name


def with_r0(model: Model, value: float) -> Model:
    """The model with transmission scaled so that R0 has this value."""
    between("R0", value, 0)
    model, name = transmission_parameter(model)
    unit = model.with_parameters({name: 1.0})
    own = r0(unit)
    if own == 0:
        raise InputError(f"{model.name} has R0 = 0 whatever {name} is. Check its infection rates.")
    return unit.with_parameters({name: value / own})
