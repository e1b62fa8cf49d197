"""Equations whose coefficients are the flows' derivatives along a year, solved by the classical Runge-Kutta
method. Its steps are fixed, so the derivatives are worked out once and serve every year."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...common import Array, sizes
from ...dynamics import Factored, finite, generic
from .map import YearlyMap

# A step is at most this share of the shortest stay, which keeps a year's error near 1e-6.
_SHORT_STEP, _FEWEST_STEPS = 0.25, 8
# Arnoldi's method finds so many multipliers, with a basis that can hold the waves of a lifetime.
_MULTIPLIERS, _BASIS = 6, 90


class Linearised:
    """`jacobians` are the flows' derivatives at the ends and middles of the steps, from x over the `span`."""

    def __init__(self, steady: YearlyMap, x: Array, span: float | None = None) -> None:
        self.steady, self.span = steady, steady.year if span is None else span
        fastest = steady.system.fastest_exit(steady.middle(x), steady.p)
        self.steps = max(_FEWEST_STEPS, int(np.ceil(self.span * fastest / _SHORT_STEP)))
        numbers = self.steps * len(steady.system.channels)
        sizes.check_cost("The linearised year", numbers, "numbers", sizes.LINEARISED_YEAR_NUMBERS)
        moments = np.linspace(0, self.span, 2 * self.steps + 1)
        # A share of a cohort that has just been emptied is its limit as the first people arrive.
        moments[0] = 1e-9 * self.span
        self.jacobians: list[Factored] = [finite(one) for one in steady.jacobians(x, moments)]

    def followed(self, slope: Callable[[int, Array], Array], y: Array, backward: bool = False) -> Array:
        """y at the other end of the span. `slope(k, y)` is its change in that direction, at Jacobian k."""
        h, way = self.span / self.steps, -1 if backward else 1
        for k in range(2 * self.steps, 0, -2) if backward else range(0, 2 * self.steps, 2):
            first = slope(k, y)
            second = slope(k + way, y + h / 2 * first)
            third = slope(k + way, y + h / 2 * second)
            y = y + h / 6 * (first + 2 * second + 2 * third + slope(k + 2 * way, y + h * third))
        return y

    def multipliers(self, among: Array) -> Array:
        """Floquet's: the eigenvalues of a year's effect on a small change in these compartments.

        For a large model they are only the largest few.
        """
        from scipy import sparse
        from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

        effect = sparse.diags_array(1.0 * among) @ sparse.csr_array(self.steady.system.stoichiometry)
        slopes, size = [effect @ one for one in self.jacobians], int(among.sum())

        def a_year_on(change: Array) -> Array:
            whole = np.zeros((len(among), *change.shape[1:]))
            whole[among] = change
            return np.asarray(self.steady.shift @ self.followed(lambda k, y: slopes[k] @ y, whole))[among]

        if size <= max(sizes.YEARLY_SPECTRUM_ORDER, _MULTIPLIERS + 2):
            return np.linalg.eigvals(a_year_on(np.eye(size)))
        operator = LinearOperator((size, size), a_year_on, dtype=float)
        try:
            return eigs(
                operator, _MULTIPLIERS, v0=generic(size), ncv=min(_BASIS, size), tol=1e-4, maxiter=30, rng=0
            )[0]
        except ArpackNoConvergence:
            raise sizes.TooLarge(
                f"the stability of an equilibrium of {self.steady.model.name} was not computed: the search "
                "for the yearly map's largest eigenvalues did not converge."
            ) from None
