"""The Monte Carlo adjusted profile (Ionides, Bretó, Park, Smith and King 2017).

The points of a profile have Monte Carlo error. They are smoothed by local quadratic regression, and the
cut-off is raised to allow for the error that is left in the place of the peak.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ode.common import Array

# The shares of the points that a local regression may use. The paper has the first. The others follow a
# profile that is flat and then falls steeply, and cross-validation chooses among them.
_SPANS, FEWEST_POINTS = (0.75, 0.5, 0.3), 7
_SWING = 0.05


class Smoothed(NamedTuple):
    """The curve has these `drops` below its top at the `levels`. The interval ends at the drop `limit`."""

    levels: Array
    drops: Array
    top: float
    limit: float

    @property
    def peak(self) -> float:
        return float(self.levels[self.drops.argmin()])

    def crossing(self, sign: int) -> float | None:
        """The outermost level inside the interval on one side, or None if the curve ends inside it."""
        levels, drops = self.levels[::sign], self.drops[::sign]
        last = np.flatnonzero(drops <= self.limit).max()
        if last == len(levels) - 1:
            return None
        return float(np.interp(self.limit, drops[last : last + 2], levels[last : last + 2]))


def _local(levels: Array, at: Array, count: int) -> tuple[Array, Array, Array]:
    """For a parabola about each place `at`: its terms, tricube weights for the nearest `count` points, and
    the matrix that takes the heights to its coefficients.
    """
    gaps = levels - at[:, None]
    # Repeated levels must not leave fewer than a parabola needs.
    distinct = np.sort(np.abs(np.unique(levels) - at[:, None]))[:, :4]
    z = gaps / (1.05 * np.maximum(np.sort(np.abs(gaps))[:, :count][:, -1:], distinct[:, -1:]))
    terms, weights = np.stack([np.ones_like(z), z, z * z], axis=2), np.maximum(1 - np.abs(z) ** 3, 0) ** 3
    roots = np.sqrt(weights)
    return terms, weights, np.linalg.pinv(terms * roots[:, :, None]) * roots[:, None]


def smoother(levels: Array, at: Array, count: int) -> Array:
    """The matrix that takes values at the `levels` to their local regression `at` others."""
    return _local(levels, at, count)[2][:, 0]


def _best_count(levels: Array, heights: Array) -> int:
    """By generalised cross-validation."""

    def score(count: int) -> float:
        matrix = smoother(levels, levels, count)
        return float(((heights - matrix @ heights) ** 2).sum() / max(len(levels) - matrix.trace(), 1e-9) ** 2)

    return min((max(FEWEST_POINTS, math.ceil(span * len(levels))) for span in _SPANS), key=score)


def _adjustment(levels: Array, heights: Array, errors: Array, peak: float, count: int) -> float | None:
    """The Monte Carlo variance of the peak's place over its statistical variance, from a parabola
    c + b z - a z^2 about the peak. None if the points show no clear peak among them.
    """
    (terms,), (weights,), (matrix,) = _local(levels, np.array([peak]), count)
    fitted = matrix @ heights
    freedom = weights.sum() - (weights * np.diag(terms @ matrix)).sum()
    scatter = weights @ (heights - terms @ fitted) ** 2 / max(freedom, 1e-9)
    covariance, b, a = matrix * np.maximum(errors**2, scatter) @ matrix.T, fitted[1], -fitted[2]
    if a <= 3 * np.sqrt(covariance[2, 2]) or not terms[:, 1].min() < b / (2 * a) < terms[:, 1].max():
        return None
    slopes = np.array([0, 1 / (2 * a), b / (2 * a * a)])
    return float(2 * a * slopes @ covariance @ slopes)


def smoothed(levels: Array, heights: Array, errors: Array, limit: float) -> Smoothed:
    """`errors` are the heights' standard errors, and `limit` is the cut-off of an exact profile.

    The paper's adjustment needs a peak. On a plateau or at a bound, the cut-off is raised in its place by
    twice the standard error of the curve's top.
    """
    count, knots = _best_count(levels, heights), np.unique(levels)
    grid = np.interp(np.arange(8 * len(knots) - 7) / 8, np.arange(len(knots)), knots)
    matrix = smoother(levels, grid, count)
    curve = matrix @ heights
    # Across a gap, a parabola that rests on a steep side can swing far beyond the points on either hand.
    ends = np.repeat([curve[:-1:8], curve[8::8]], 8, axis=1)
    curve[:-1] = curve[:-1].clip(ends.min(axis=0) - _SWING, ends.max(axis=0) + _SWING)
    top = int(curve.argmax())
    share = _adjustment(levels, heights, errors, float(grid[top]), count)
    raised = 2 * float(np.linalg.norm(matrix[top] * errors)) if share is None else limit * share
    return Smoothed(grid, curve[top] - curve, float(curve[top]), limit + raised)
