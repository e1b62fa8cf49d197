"""The multitype branching process of a rare infection: its chance of dying out, in the end or by a time."""

from __future__ import annotations

import numpy as np

import ode
from ode.analysis import Invasion, YearlyInvasion, invasion
from ode.common import Array
from ode.dynamics import Matrix, dense, plus_diagonal, positive_part, solver, times

from .yearly_branching import yearly_branching, yearly_branching_within

# The generating function is worked out in logarithms, so a chance of 0 is held at this.
_LEAST = 1e-100


def is_supercritical(rare: Invasion) -> bool:
    """Whether the reproduction number is above 1 by more than rounding."""
    return rare.r0 > 1 + 1e-12


class _Offspring:
    """The generating function of what a carrier's next event leaves. `rates` are those of her events."""

    def __init__(self, rare: Invasion) -> None:
        from scipy import sparse

        carriers = np.flatnonzero(rare.carriers)
        rates = sparse.csr_array(positive_part(rare.flow_jacobian[:, carriers]))
        change = sparse.csr_array(rare.steady.system.stoichiometry[carriers])
        self.rates: Array = rates.sum(axis=0)
        # Each event that a carrier can have leaves its gains behind, and herself unless it takes her away.
        chances, self._gains = sparse.csr_array(times(rates, 1 / self.rates).T), change.maximum(0).T.tocsr()
        self._leaving = chances.multiply(change < 0).tocsr()
        self._staying = chances - self._leaving

    def value(self, q: Array) -> Array:
        others = np.exp(self._gains @ np.log(q))
        return np.asarray(q * (self._staying @ others) + self._leaving @ others)

    def jacobian(self, q: Array) -> Matrix:
        """That of `value(q) - q`."""
        from scipy import sparse

        others = np.exp(self._gains @ np.log(q))
        terms = (sparse.diags_array(q) @ self._staying + self._leaving) @ sparse.diags_array(others)
        return plus_diagonal(times(terms @ self._gains, 1 / q), self._staying @ others - 1)


def branching(rare: Invasion) -> Array:
    """The least fixed point of the offspring generating function, by Newton's method from zero."""
    result = np.ones(len(rare.carriers))
    if not is_supercritical(rare):
        return result
    if isinstance(rare, YearlyInvasion):
        return yearly_branching(rare)
    offspring, q = _Offspring(rare), np.full(rare.carriers.sum(), _LEAST)
    for _ in range(200):
        # The small shift serves a type that is exactly at its threshold, where the Jacobian is singular.
        step = solver(plus_diagonal(offspring.jacobian(q), np.full(len(q), -1e-13)))(q - offspring.value(q))
        q = np.clip(q + step, _LEAST, 1)
        if np.abs(step).max() < 1e-14:
            break
    result[rare.carriers] = q
    return result


def branching_within(rare: Invasion, span: float) -> Array:
    """The chance that one case has died out within a time, from Kolmogorov's backward equations."""
    from scipy.integrate import solve_ivp

    result = np.ones(len(rare.carriers))
    if not rare.carriers.any():
        return result
    if isinstance(rare, YearlyInvasion):
        return yearly_branching_within(rare, span)
    offspring, start = _Offspring(rare), np.zeros(rare.carriers.sum())

    def field(_: float, q: Array) -> Array:
        return offspring.rates * (offspring.value(np.clip(q, _LEAST, 1)) - q)

    def jacobian(_: float, q: Array) -> Array:
        return offspring.rates[:, None] * dense(offspring.jacobian(np.clip(q, _LEAST, 1)))

    path = solve_ivp(field, (0, span), start, "LSODA", t_eval=[span], jac=jacobian, rtol=1e-10, atol=1e-13)
    if not path.success:
        raise ode.InputError(f"the branching process could not be followed for {span:g}.")
    result[rare.carriers] = np.clip(path.y[:, -1], 0, 1)
    return result


def branching_extinction(model: ode.Model) -> dict[str, float]:
    """The chance that one case's infection dies out in a large, well-mixed, disease-free population.

    Parameters
    ----------
    model : Model
        Its schedule is ignored. With cohorts, the case arises at a whole year, in the youngest of her band.

    Returns
    -------
    dict
        The chance of dying out in the end, for a first case in each infected compartment.
    """
    rare, singles = invasion(model), model.sums()
    q, infected = branching(rare), rare.steady.system.infected
    return {
        name: float(q[first]) for name, (first, *_) in zip(singles.names, singles.members) if infected[first]
    }
