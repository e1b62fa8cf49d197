"""Trace a profile likelihood to the end of its interval, and confirm that end from other starting points.

A point that fits well enough proves that its value is inside the interval. A climb that ends too low proves
nothing, since another may end higher. So an error can only make an interval too narrow, and an end is
confirmed by trying again to climb above the limit there.
"""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from abm.running import Arrays
from ode.common import Array

from ..likelihood.problem import Problem
from .measures import LevelSets, Measure
from .scoring import FAR_BELOW, LocalMaxima, allowed_shortfall, fisher_scoring

_MOST_POINTS = 80
# In log likelihood: how near the limit a trace must end, and how far above it a point must be to refute that.
_NEAR, ABOVE = 0.01, 0.02
# A profile has an edge where it falls past the limit within this many standard errors.
_EDGE = 1e-4
# The number of other starts at an end, and of further ones if those disagree: for quick and slow
# fits.
_OTHER_STARTS = {True: (4, 16), False: (2, 6)}


class Outcome(IntEnum):
    """How a trace ended. It is `OPEN` where the possible values end before the limit is reached."""

    UNKNOWN = 0
    CONFIRMED = 1
    OPEN = 2
    REFUTED = 3


class Request(NamedTuple):
    """Trace the measure downward (-1) or upward (1) from the point `u` at this height.

    A trace that is only drawn, and gives no end of an interval, is not to be confirmed.
    """

    measure: Measure
    sign: int
    u: Array
    height: float
    is_confirmed: bool = True


class Summit(NamedTuple):
    """The best fit's height, the drop that ends an interval, and the covariance of u there.

    `others` are points that fit well, with the best first. `stride` is the step in standard errors.
    """

    top: float
    limit: float
    covariance: Array
    others: Array
    stride: float
    seed: int


class Trace(NamedTuple):
    """`points` are rows of the level, the height and u. `end` is the level at which the interval ends.

    `better` is a point, as such a row, that refutes this end.
    """

    points: Array
    end: float
    outcome: Outcome
    better: Array

    def packed(self) -> Array:
        head = np.zeros(self.points.shape[1])
        head[:2] = self.end, self.outcome
        return np.vstack([head, self.better, self.points])

    @classmethod
    def unpacked(cls, rows: Array) -> Trace:
        return cls(rows[2:], float(rows[0, 0]), Outcome(int(rows[0, 1])), rows[1])


class _Tracer:
    """A predictor-corrector continuation for each request. They all step together.

    Each stands at its outermost point inside the interval. Its `depth` is the root of twice the drop there,
    which is linear in the level if the peak is a parabola.
    """

    def __init__(
        self, problem: Problem, summit: Summit, requests: tuple[Request, ...], cancel: Array
    ) -> None:
        self.problem, self.summit, self.cancel, count = problem, summit, cancel, len(requests)
        self.sets = LevelSets.of(problem.space, [one.measure for one in requests])
        self.signs, self.u = np.array([one.sign for one in requests]), np.array([one.u for one in requests])
        self.last = np.array([one.measure.limits(problem.space)[int(one.sign > 0)] for one in requests])
        self.level, slope = self.sets.at(self.u)
        self.sd = np.sqrt(((slope @ summit.covariance) * slope).sum(axis=1))
        self.heading = slope @ summit.covariance / self.sd[:, None] ** 2
        self.depth = self._depth(np.array([one.height for one in requests]))
        self.points = [[(level, one.height, *one.u)] for level, one in zip(self.level, requests)]
        self.ends, self.outcomes = self.level.copy(), np.full(count, Outcome.UNKNOWN)
        # Where a trace has found the limit, the level at which to confirm it and the height found there.
        self.probes, self.heights = np.full((2, count), np.nan)
        self.better = np.full((count, 2 + self.u.shape[1]), np.nan)

    def _depth(self, height: Array) -> Array:
        return np.sqrt(2 * np.maximum(self.summit.top - height, 0))

    def _climb(self, some: Array, u: Array, levels: Array, goal: float | None = None) -> LocalMaxima:
        enough = 1e-4 if goal is None else 5e-4
        return fisher_scoring(self.problem, u, self.cancel, self.sets[some].held_at(levels), enough, goal)

    def _step(self, going: Array, steps: Array) -> tuple[Array, Array]:
        """Returns how much each step should grow, and which traces have ended."""
        top, limit, signs = self.summit.top, self.summit.limit, self.signs[going]
        levels = signs * np.minimum(signs * (self.level[going] + steps), signs * self.last[going])
        moved = levels - self.level[going]
        found = self._climb(going, self.u[going] + self.heading[going] * moved[:, None], levels)
        for k, level, height, u in zip(going, levels, found.height, found.u):
            if np.isfinite(height):
                self.points[k].append((level, height, *u))
        goal, depth, before = np.sqrt(2 * limit), self._depth(found.height), self.depth[going]
        is_inside, is_near = depth < goal, np.abs(top - limit - found.height) < _NEAR
        is_open = is_inside & (levels == self.last[going])
        is_edge = ~is_inside & ~is_near & (np.abs(moved) <= _EDGE * self.sd[going])
        with np.errstate(all="ignore"):
            # As shares of this step: how far off the limit is, and how far the next point should be.
            left = np.where(depth > before, (goal - depth) / (depth - before), np.inf)
            onward = np.minimum(left, np.clip(self.summit.stride / np.abs(depth - before), 0.5, 2.5))
            back = np.where(np.isfinite(depth), 1 + left, 0.3).clip(0.1, 0.999)
            factors = np.where(is_inside, onward, back) * np.abs(moved / steps)
        crossing = levels + np.where(np.abs(left) < 0.1, left, 0.0) * moved
        taken = is_inside & (moved != 0)
        self.heading[going[taken]] = (found.u - self.u[going])[taken] / moved[taken, None]
        self.u[going[taken]], self.depth[going[taken]] = found.u[taken], depth[taken]
        self.level[going[taken]] = levels[taken]
        self.ends[going] = np.where(is_near & ~is_open, crossing, self.level[going])
        self.outcomes[going[is_open]] = Outcome.OPEN
        is_found = (is_near | is_edge) & ~is_open
        self.probes[going[is_found]], self.heights[going[is_found]] = levels[is_found], found.height[is_found]
        return factors, is_open | is_found

    def walk(self) -> None:
        going, steps = np.arange(len(self.u)), self.signs * self.summit.stride * self.sd
        has_overshot = np.zeros(len(self.u), bool)
        for _ in range(_MOST_POINTS):
            before = self.level[going]
            factors, has_ended = self._step(going, steps[going])
            steps[going] *= np.where(has_overshot[going], np.minimum(factors, 1), factors)
            has_overshot[going] = self.level[going] == before
            going = going[~has_ended]
            if not len(going) or self.has_found_a_better_fit:
                return

    @property
    def has_found_a_better_fit(self) -> bool:
        return max(points[-1][1] for points in self.points) > self.summit.top + 0.1

    def _other_starts(self, k: int, count: int, rng: np.random.Generator, is_first: bool) -> Array:
        """Half are scattered over the ranges. The rest are at or near points that are known to fit well."""
        problem, others, known = self.problem, self.summit.others, count // 2
        # A Latin hypercube, so that even two of them lie in both halves of every range.
        cells = rng.permuted(np.tile(np.arange(count - known), (len(problem.names), 1)), axis=1).T
        chances = (cells + rng.random(cells.shape)) / len(cells)
        chances[:, problem.of_noise] = 0.8
        near = np.vstack([others[:1], rng.permutation(others[1:])])[np.arange(known) % len(others)]
        if not is_first:
            near[::2] = self.u[k]
        is_repeated = (np.arange(known) >= len(others)) | (not is_first)
        near = near + is_repeated[:, None] * rng.normal(0, 0.5, near.shape)
        return np.vstack([near, problem.space.scattered(chances)])

    def confirm(self, wanted: Array) -> None:
        """An end is confirmed if no other start gets above the limit, and the highest found is found
        twice.
        """
        going, rng = (
            np.flatnonzero(wanted & np.isfinite(self.probes)),
            np.random.default_rng(self.summit.seed),
        )
        floor, highest = self.summit.top - self.summit.limit, self.heights.copy()
        is_repeated = np.zeros(len(highest), bool)
        for attempt, count in enumerate(_OTHER_STARTS[self.problem.is_quick]):
            if not len(going):
                return
            some = np.repeat(going, count)
            starts = np.vstack([self._other_starts(k, count, rng, attempt == 0) for k in going.tolist()])
            found = self._climb(some, starts, self.probes[some], floor - 2 * ABOVE)
            undecided = []
            for k in going:
                own = found.only(some == k).ranked()
                is_at_an_edge = self.heights[k] < floor - _NEAR
                if own.height[0] > floor + (0 if is_at_an_edge else ABOVE):
                    self.outcomes[k], self.better[k] = (
                        Outcome.REFUTED,
                        (self.probes[k], own.height[0], *own.u[0]),
                    )
                    continue
                highest[k] = max(highest[k], own.height[0])
                agrees = (own.height >= highest[k] - ABOVE) & (
                    own.shortfall < allowed_shortfall(self.problem)
                )
                is_repeated[k] = agrees.any() or (is_repeated[k] and own.height[0] < highest[k])
                if highest[k] == -np.inf:
                    self.outcomes[k] = Outcome.OPEN
                else:
                    self.outcomes[k] = Outcome.CONFIRMED if is_repeated[k] else Outcome.UNKNOWN
                is_rival = ~agrees & (own.height > floor - FAR_BELOW)
                if is_rival.any() or agrees.mean() < 0.5:
                    undecided.append(k)
            going = np.array(undecided, int)


def trace(problem: Problem, given: tuple[Summit, tuple[Request, ...]], cancel: Array) -> Arrays:
    """A packed `Trace` for each request, under its number."""
    tracer = _Tracer(problem, *given, cancel)
    tracer.walk()
    if not tracer.has_found_a_better_fit:
        tracer.confirm(np.array([one.is_confirmed for one in given[1]]))
    parts = zip(map(np.array, tracer.points), tracer.ends, tracer.outcomes, tracer.better)
    return {str(k): Trace(*part).packed() for k, part in enumerate(parts)}
