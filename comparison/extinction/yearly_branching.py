"""The branching process of a rare infection in a model with cohorts, whose rates repeat every year.

Kolmogorov's backward equations are followed through a year, and ageing hands each chance to the age below.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ode.analysis import Linearised, YearlyInvasion, fixed_point, written_out
from ode.common import Array, InputError
from ode.dynamics import finite

# The chance of dying out is worked out in logarithms, so one of 0 is held at this.
_LEAST = 1e-100


def _backward(rare: YearlyInvasion, span: float) -> Callable[[Array], Array]:
    """From each carrier's chance that her line lasts, at this time of the year, to that at its start."""
    from scipy import sparse

    year, carriers = Linearised(rare.steady, rare.state, span), rare.carriers
    change = sparse.diags_array(1.0 * carriers) @ sparse.csr_array(rare.steady.system.stoichiometry)
    gains, takes = change.maximum(0).T.tocsr(), (change < 0).T.astype(float)
    taking = sparse.diags_array(1.0 * (takes.sum(axis=1) > 0), format="csr")
    # The rates of the events that take a carrier herself away, as (carrier, channel).
    leaving = [
        written_out(finite(taking @ one), carriers).multiply(takes).T.tocsr() for one in year.jacobians
    ]

    def slope(k: int, lasts: Array) -> Array:
        # For each channel, the chance that the line of somebody whom it brings lasts.
        brought = -np.expm1(gains @ np.log1p(-np.clip(lasts, 0, 1 - 1e-16)))
        return carriers * ((1 - lasts) * (brought @ year.jacobians[k]) - lasts * (leaving[k] @ (1 - brought)))

    return lambda lasts: np.clip(year.followed(slope, lasts, backward=True), 0, 1)


def _a_year_earlier(rare: YearlyInvasion) -> Callable[[Array], Array]:
    backward = _backward(rare, rare.steady.year)
    return lambda lasts: backward(lasts[rare.steady.ageing.onward] * rare.carriers)


def yearly_branching(rare: YearlyInvasion) -> Array:
    """The chance that the line of one case at the start of a year dies out, for a supercritical infection."""
    lasts = fixed_point(_a_year_earlier(rare), 1.0 * rare.carriers, np.ones_like, rare.steady.lifetime)
    if lasts is None:
        raise InputError("the branching value was not found: it does not settle from year to year.")
    return np.maximum(1 - lasts, _LEAST)


def yearly_branching_within(rare: YearlyInvasion, span: float) -> Array:
    """The chance that it has died out within a time."""
    years, rest = divmod(span, rare.steady.year)
    lasts, earlier = 1.0 * rare.carriers, _a_year_earlier(rare)
    if rest > 1e-9 * rare.steady.year:
        lasts = _backward(rare, rest)(lasts)
    for _ in range(int(years)):
        lasts = earlier(lasts)
    return 1 - lasts
