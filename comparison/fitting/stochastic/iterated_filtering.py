"""Iterated filtering (IF2; Ionides, Nguyen, Atchadé, Stoev and King 2015).

Each particle carries values of its own, which take a random walk. A pass through the data keeps the values
that fit, and the next pass starts from those. As the steps shrink, the swarm gathers at the maximum
likelihood.

The steps have the shape of the swarm itself, so they follow a ridge and need no tuning. While a search is
hot, a pass adds twice the swarm's covariance. The swarm then grows on a slope, and settles near a peak at
about the size of the estimate's own uncertainty.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.running import Arrays, Tasks
from ode.common import Array

from ...sampling import derived_seed
from ..likelihood.particles import Filter
from ..likelihood.priors import Space
from .measuring import joined
from .progress import Step

# The variance that a pass adds, as a multiple of the swarm's: while hot, and at the start and end of cooling.
_HOT, _WARM, _COLD = 2.0, 0.8, 0.15
# The share of that variance which is added before the first observation. Only then can initial values move.
_AT_THE_START = 0.5
# Where each set of values needs a model of its own, a swarm starts each pass with this many sets.
_FAMILIES = 24
# The most searches in one task.
_TOGETHER = 8
# A swarm presses on a bound if its mean lies within this many of its standard deviations. The ratio is 1 for
# a steep slope, 1.3 for a peak at the bound, and 1.7 for an even spread.
_PRESSED = 1.5


class Searches(NamedTuple):
    """Where some searches stand: each one's centre in u, the covariance of its swarm, and which unknowns it
    holds fixed.
    """

    u: Array
    covariance: Array
    fixed: Array

    def some(self, which: Array | slice) -> Searches:
        return Searches(*(part[which] for part in self))


def given_fixed(covariance: Array, fixed: Array) -> Array:
    """Each covariance of (search, unknown, unknown), given that the `fixed` unknowns do not move."""
    covariance = covariance.copy()
    for k in np.flatnonzero(fixed.any(axis=0)):
        some = fixed[:, k] & (covariance[:, k, k] > 0)
        column = covariance[some, k]
        covariance[some] -= column[:, :, None] * column[:, None] / column[:, k, None, None]
    return covariance * ~(fixed[:, None] | fixed[:, :, None])


def _roots(covariance: Array, fixed: Array) -> Array:
    variances, axes = np.linalg.eigh(given_fixed(covariance, fixed))
    return axes * np.sqrt(np.maximum(variances, 0))[:, None] * ~fixed[:, :, None]


def _within_ranges(space: Space, covariance: Array) -> Array:
    """No wider than an even spread over the likely values, so that an idle unknown's steps stay useful."""
    widest = np.diff(space.likely, axis=0) ** 2 / 12
    factors = np.sqrt(widest / np.maximum(np.diagonal(covariance, axis1=1, axis2=2), widest))
    return covariance * factors[:, None] * factors[:, :, None]


def _second_moments(u: Array, centres: Array) -> Array:
    """Of (search, unknown, point), about each search's centre."""
    gaps = u - centres[:, :, None]
    return gaps @ gaps.swapaxes(1, 2) / u.shape[2]


def _onto_bounds(space: Space, u: Array, covariance: Array) -> Array:
    """A swarm cannot cross a bound, so its mean stays inside even where the maximum lies on the bound.

    Such a mean is moved there, along the swarm's own ridge. `covariance` is that of the swarm.
    """
    u, held = u.copy(), np.zeros(u.shape, bool)
    for k, (low, high) in enumerate(zip(space.low, space.high)):
        left = given_fixed(covariance, held)[:, k]
        bound = np.where(u[:, k] - low < high - u[:, k], low, high)
        some = held[:, k] = (bound - u[:, k]) ** 2 < _PRESSED**2 * left[:, k]
        u[some] += left[some] * ((bound - u[:, k])[some] / left[some, k])[:, None]
        u[some, k] = bound[some]
    return u


class _Swarm:
    """`u` is (unknown, search, particle)."""

    def __init__(self, target: Filter, searches: Searches, rng: np.random.Generator) -> None:
        self.target, self.fixed, self.rng = target, searches.fixed, rng
        self.u = np.repeat(searches.u.T[:, :, None], target.particles, axis=2)
        self.x = self._values()
        columns, centre = np.arange(len(self.u)), target.space.untransform(searches.u[0])
        self.is_moving = [np.isin(columns, plan.moving_columns(centre)) for plan in target.plans]
        self.is_used = [np.isin(columns, plan.condition.columns) for plan in target.plans]
        # The covariance of all the steps of a pass.
        self.steps, self.roots, self.done = searches.covariance, searches.covariance, 0.0

    def _values(self) -> Array:
        return self.target.space.untransform(self.u.reshape(len(self.u), -1).T)

    def _stepped(self, u: Array, roots: Array, share: float) -> Array:
        """Uniform steps, which are the quickest to draw. One that would leave the ranges is not taken."""
        space, (d, count, size) = self.target.space, u.shape
        steps = (roots * np.sqrt(12 * share)) @ (self.rng.random((count, d, size)) - 0.5)
        new = u + steps.swapaxes(0, 1)
        is_inside = ((new >= space.low[:, None, None]) & (new <= space.high[:, None, None])).all(axis=0)
        return np.where(is_inside, new, u)

    def begin(self, condition: int) -> Array:
        plans, size = self.target.plans, self.u.shape[2]
        # The first step moves every unknown, so that it can follow a ridge that runs through the conditions.
        resting = self.fixed | ~self.is_used[condition] if condition else self.fixed
        roots, share = _roots(self.steps, resting), _AT_THE_START / len(plans)
        if plans[condition].is_direct:
            self.u = self._stepped(self.u, roots, share)
        else:
            count = min(_FAMILIES, size)
            chosen = ((np.arange(count) + self.rng.random()) * size / count).astype(int)
            self.u = self._stepped(self.u[:, :, chosen], roots, share)[:, :, np.arange(size) * count // size]
        self.roots, self.done = _roots(self.steps, self.fixed | ~self.is_moving[condition]), 0.0
        self.x = self._values()
        return (self.target.space.derivatives(self.x)[0] / len(plans)).reshape(self.u.shape[1:])

    def keep(self, kept: Array, done: float) -> None:
        """The steps since the last resampling are taken at once, since that is when copies need to part."""
        self.u = self.u.reshape(len(self.u), -1).take(kept, axis=1).reshape(self.u.shape)
        if done < 1:
            share = (1 - _AT_THE_START) * (done - self.done) / len(self.target.plans)
            self.u, self.done = self._stepped(self.u, self.roots, share), done
            self.x = self._values()


def iterate(target: Filter, given: tuple[Searches, int, int, int], cancel: Array) -> Arrays:
    """Some hot passes and then some that cool, for all the searches at once, from a seed.

    Gives each search's `u` and `covariance`, and for each pass its `heights` and where it was `lost`. The
    heights are log likelihoods of the perturbed model, so they only show whether a search still climbs. The
    `roughness` of the last pass is about the least that the variance of its height can be. After
    cooling, `u` is the mean over the later passes, which has less Monte Carlo error than the last alone.
    """
    searches, hot, cooling, seed = given
    space, rng = target.space, np.random.default_rng(seed)
    swarm, covariance = _Swarm(target, searches, rng), given_fixed(searches.covariance, searches.fixed)
    # With more unknowns, a covariance takes more passes to learn.
    memory = max(0.5, 1 - 2 / (len(space.names) + 1))
    centres, spreads, passes = [searches.u], [], []
    for heat in [_HOT] * hot + np.geomspace(_WARM, _COLD, cooling).tolist():
        swarm.steps = heat * covariance
        passes.append(target.carry(swarm, rng, cancel))
        centres.append(swarm.u.mean(axis=2).T)
        spreads.append(_second_moments(swarm.u.swapaxes(0, 1), centres[-1]))
        if heat == _HOT:
            # With the last move, so that the steps grow in the direction in which the swarm travels.
            seen = spreads[-1] + _second_moments(centres[-1][:, :, None], centres[-2])
            covariance = _within_ranges(space, memory * covariance + (1 - memory) * seen)
    u = centres[-1]
    if late := 2 * cooling // 3:
        u = np.mean(centres[-late:], axis=0)
        spread = np.mean(spreads[-late:], axis=0) + _second_moments(np.stack(centres[-late:], axis=2), u)
        u = _onto_bounds(space, u, spread * ~(searches.fixed[:, None] | searches.fixed[:, :, None]))
    u = u.clip(space.low, space.high)
    return {
        "u": np.where(searches.fixed, searches.u, u),
        "covariance": covariance,
        "heights": np.column_stack([one.log_likelihood for one in passes]),
        "lost": np.column_stack([one.lost_at for one in passes]),
        "roughness": (1 / np.maximum(passes[-1].effective, 1)) @ target.shares_of_times,
    }


def iterated(
    target: Filter, searches: Searches, passes: tuple[int, int], seed: int, step: Step, units: int
) -> Arrays:
    """`iterate` as tasks, with these numbers of hot and cooling passes. The cut depends on no setting."""
    size = min(target.at_once, _TOGETHER)
    inputs = tuple(
        (searches.some(slice(first, first + size)), *passes, derived_seed(seed, first))
        for first in range(0, len(searches.u), size)
    )
    return joined(step.run(Tasks(step.label, iterate, target, inputs), units))
