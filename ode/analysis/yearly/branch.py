"""The branch of endemic fixed points that leaves the threshold, for a model with cohorts.

The share infected is held at a chosen level, and the factor on transmission is adjusted from year to year
until that share would stay by itself. This finds the unstable part of a backward branch too.
"""

from __future__ import annotations

from copy import copy
from typing import NamedTuple

import numpy as np

from ...common import Array, InputError, sizes
from ...dynamics import vector
from ..reproduction import transmission_parameter
from .iteration import fixed_point
from .search import YearlySearch

# The shares of the population that carry the infection, at the points of the branch.
_SHARES = (1e-5, 1e-4, 1e-3, 0.003, 0.01, 0.02, 0.04, *np.arange(0.07, 0.95, 0.04).tolist())
# The branch is followed until R0 is this large, or this many times the model's own.
_FARTHEST, _BEYOND = 3.0, 1.2
# Each year the factor moves by this share of what would stop the growth at once.
_GAIN = 0.3


class YearlyBranch(NamedTuple):
    """From the threshold onward: the model's R0, the state, and whether that is stable."""

    r0: Array
    states: Array
    stable: Array
    folds: tuple[float, ...]


class _Continuation:
    def __init__(self, search: YearlySearch) -> None:
        model, name = transmission_parameter(search.model)
        self.search = YearlySearch(model)
        self.steady, self.rare = self.search.steady, self.search.rare.leading[0]
        self.p, self.place = vector(model), list(model.parameters).index(name)
        self.carriers = self.rare.carriers & ~self.steady.sinks
        self.gain = _GAIN * min(self.rare.generation_time / self.steady.year, 1 / _GAIN)

    def forced(self, force: float) -> YearlySearch:
        """The search with transmission multiplied by this factor."""
        search, p = copy(self.search), self.p.copy()
        p[self.place] *= force
        search.steady = self.steady.with_values(p)
        return search

    def share(self, x: Array) -> float:
        return float(x[self.carriers].sum() / x[~self.steady.sinks].sum())

    def at_share(self, x: Array, share: float) -> Array:
        """The state with all its infected in the same proportions, at this share of carriers."""
        infected, factor = self.steady.system.infected & ~self.steady.sinks, share / self.share(x)
        healthy = self.steady.without(x, infected)
        return np.maximum(healthy + factor * (x - healthy), 0)

    def point(self, x: Array, force: float, share: float) -> tuple[Array, float] | None:
        """The fixed point with this share of carriers and its factor, from a guess of both."""

        def step(y: Array) -> Array:
            later = self.forced(y[-1]).steady.step(y[:-1])
            if not self.share(later) > 0:
                return np.full(len(y), np.nan)
            return np.append(self.at_share(later, share), y[-1] * (share / self.share(later)) ** self.gain)

        def scale(y: Array) -> Array:
            return np.append(np.where(self.carriers, y[:-1][self.carriers].max(), y[:-1].max()), y[-1])

        try:
            found = fixed_point(step, np.append(self.at_share(x, share), force), scale, self.steady.lifetime)
        except InputError:
            return None
        if found is None:
            return None
        # Holding the share must by now move nobody, or this is no fixed point of the model itself.
        x, force = found[:-1], float(found[-1])
        return (x, force) if np.abs(self.forced(force).steady.step(x) - x).max() < 1e-8 * x.max() else None


def _folds(shares: list[float], r0: Array) -> tuple[float, ...]:
    """R0 where it turns, by a parabola through each turning point and its neighbours."""
    found = []
    for k in np.flatnonzero(np.diff(r0[1:])[:-1] * np.diff(r0[1:])[1:] < 0) + 2:
        a, b, c = np.polyfit(shares[k - 1 : k + 2], r0[k - 1 : k + 2], 2)
        found.append(float(c - b * b / (4 * a)))
    return tuple(found)


def yearly_branch(search: YearlySearch) -> YearlyBranch:
    """That of the type that sets R0, without the other types. It ends where no further point is found."""
    size = len(search.model.names)
    sizes.check_cost(
        "The bifurcation", size, "compartments of single years", sizes.YEARLY_BRANCH_COMPARTMENTS
    )
    along = _Continuation(search)
    rare, own = along.rare, search.rare.r0
    shares, forces, states, stable = [0.0], [1 / rare.r0_prevalence], [rare.state], [False]
    x = rare.state + _SHARES[0] * rare.state.sum() * rare.mix
    for share in _SHARES:
        if (found := along.point(x, forces[-1], share)) is None:
            break
        x, force = found
        shares.append(share)
        forces.append(force)
        states.append(x)
        stable.append(bool(along.forced(force).exponents(x).real.max() < 0))
        if force * own > max(_FARTHEST, _BEYOND * own):
            break
    r0 = own * np.array(forces)
    # So near the threshold an eigenvalue is too close to zero to be told from that of a constant total.
    near = min(3, len(r0) - 1)
    stable[:near] = [bool(stable[near] and r0[near] > r0[0])] * near
    return YearlyBranch(r0, np.array(states), np.array(stable), _folds(shares, r0))
