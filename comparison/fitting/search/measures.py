"""What can be profiled: one unknown, or a combination of several. And how it is held at one value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ode.common import Array

from ..likelihood.priors import Space

ON_U, PRODUCT, SUM = range(3)
# A product with a factor of zero has no logarithm, so a factor counts as this share of its range at least.
_SMALLEST_FACTOR = 1e-12
# Newton's method puts a point on a level set: its most steps, and the longest of them in u.
_PROJECTION_STEPS, _LONGEST_MOVE = 30, 2.0


class Measure(NamedTuple):
    """An unknown's coordinate u, or a product of powers or a sum of the values x, with these weights.

    Its level is that coordinate, the logarithm of the product, or the sum.
    """

    kind: int
    weights: Array

    def at(self, space: Space, u: Array) -> tuple[Array, Array]:
        """The level at each row of u, and its gradient."""
        return LevelSets.of(space, [self] * len(u)).at(u)

    def limits(self, space: Space) -> Array:
        """The lowest and the highest level that the ranges allow."""
        corners = np.where(self.weights > 0, [space.low, space.high], [space.high, space.low])
        return self.at(space, corners)[0]

    def shown(self, space: Space, level: Array) -> Array:
        if self.kind == ON_U:
            return space.untransform(level[:, None] * self.weights)[:, self.weights.argmax()]
        return np.exp(level) if self.kind == PRODUCT else level


def of_unknowns(space: Space) -> list[Measure]:
    return [Measure(ON_U, row) for row in np.eye(len(space.names))]


@dataclass(frozen=True)
class LevelSets:
    """An equality constraint for each of several points: its own measure must have its own level."""

    space: Space
    kinds: Array
    weights: Array
    levels: Array

    @classmethod
    def of(cls, space: Space, measures: Sequence[Measure]) -> LevelSets:
        kinds = np.array([one.kind for one in measures])
        weights = np.array([one.weights for one in measures]).reshape(-1, len(space.names))
        return cls(space, kinds, weights, np.zeros(len(kinds)))

    def __getitem__(self, some: Array) -> LevelSets:
        return LevelSets(self.space, self.kinds[some], self.weights[some], self.levels[some])

    def held_at(self, levels: Array) -> LevelSets:
        return replace(self, levels=levels)

    def at(self, u: Array) -> tuple[Array, Array]:
        """The level of each point's measure, and its gradient."""
        terms, slopes = u, np.ones(u.shape)
        if self.kinds.any():
            x, kinds = self.space.untransform(u), self.kinds[:, None]
            factors, stretch = np.maximum(x, _SMALLEST_FACTOR * self.space.widths), self.space.jacobian(x)
            terms = np.select([kinds == PRODUCT, kinds == SUM], [np.log(factors), x], u)
            slopes = np.select([kinds == PRODUCT, kinds == SUM], [stretch / factors, stretch], 1.0)
        return (terms * self.weights).sum(axis=1), slopes * self.weights

    def projected(self, u: Array) -> Array:
        """Nearby points that satisfy the constraints and lie in the ranges. A row is nan if none is found."""
        low, high = self.space.low, self.space.high
        u = u.clip(low, high)
        if not self.kinds.any():
            return np.where(self.weights != 0, self.levels[:, None], u)
        for _ in range(_PROJECTION_STEPS):
            level, slope = self.at(u)
            gap = self.levels - level
            is_off = np.abs(gap) > 1e-10 * (np.abs(slope).max(axis=1) + np.abs(level))
            if not is_off.any():
                return u
            # An unknown leaves an end of its range only if no other can move.
            inner = slope * ((u > low) & (u < high))
            inward = slope * np.where(slope * gap[:, None] > 0, u < high, u > low)
            direction = np.where(inner.any(axis=1, keepdims=True), inner, inward)
            move = direction * (gap * is_off / np.maximum((direction**2).sum(axis=1), 1e-300))[:, None]
            move /= np.maximum(np.abs(move).max(axis=1, keepdims=True) / _LONGEST_MOVE, 1)
            u = (u + move).clip(low, high)
        return np.where(is_off[:, None], np.nan, u)
