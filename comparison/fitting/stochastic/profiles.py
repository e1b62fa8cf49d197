"""Profiles of the stochastic model's likelihood: iterated filtering with one unknown held at each of some
levels.

A search that falls short makes an interval too narrow. So each end is confirmed by two longer searches there,
and one that is not confirmed is unknown.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ode.common import Array

from ...sampling import Estimate, derived_seed
from ..search.profiles import Profile, limit_for
from .iterated_filtering import Searches, iterated
from .maximum import Maximum
from .progress import Step
from .smoothing import FEWEST_POINTS, Smoothed, smoothed, smoother

# The hot and the cooling passes of a point's search, and of one that confirms an end.
_PASSES, _LONGER = (3, 12), (8, 14)
_ERROR, _MOST_ROUNDS, _USUAL_POINTS = 0.12, 10, 26
# The first levels, in standard deviations of the swarm.
_FIRST = np.linspace(-3.5, 3.5, 11)
# An end needs this many points whose drops lie within this much of the cut-off.
_NEAR_POINTS, _NEAR = 3, 1.2
# Points this much deeper than the cut-off say nothing of the interval, and would only bend the curve.
_DEEP = 3.0
# A confirming search must end within this much of the curve, beyond its Monte Carlo error.
_CONFIRMED = 0.15


class Point(NamedTuple):
    level: float
    height: float
    error: float
    u: Array


class _Request(NamedTuple):
    """A search from u, with unknown k held. `sign` is the side whose end it confirms, or 0."""

    k: int
    u: Array
    sign: int = 0


class Trace:
    """The points of one unknown's profile. `ends` has the sides that are settled: whether each is open."""

    def __init__(self, best: Maximum, k: int, limit: float) -> None:
        self.best, self.k, self.limit, self.space = best, k, limit, best.searcher.space
        self.sd = float(np.sqrt(best.covariance[k, k]))
        self.bounds = {-1: float(self.space.low[k]), 1: float(self.space.high[k])}
        self.points: list[Point] = []
        self.ends: dict[int, bool] = {}

    @property
    def sound(self) -> list[Point]:
        """The points in order, without any that lies clearly below one further out, and so fell short."""
        points = sorted(self.points, key=lambda point: point.level)
        peak = max(points, key=lambda point: point.height).level

        def is_short(point: Point) -> bool:
            side = np.sign(point.level - peak)
            return any(
                side * other.level >= side * point.level
                and other.height - point.height > 0.3 + 2.5 * np.hypot(other.error, min(point.error, 1))
                for other in points
            )

        return [point for point in points if not is_short(point)]

    @property
    def shown(self) -> list[Point]:
        floor = max(point.height for point in self.points) - self.limit - _DEEP
        return [point for point in self.sound if point.height > floor]

    def curve(self) -> Smoothed | None:
        points = self.shown
        if len({point.level for point in points}) < FEWEST_POINTS:
            return None
        levels, heights, errors = np.array([point[:3] for point in points]).T
        return smoothed(levels, heights, errors, self.limit)

    def _start(self, level: float, known: list[Point]) -> Array:
        """On the line from the best fit through the nearest point, or else along the swarm's own ridge."""
        best, k = self.best.u, self.k
        slope, anchor = self.best.covariance[k] / self.best.covariance[k, k], best
        if known:
            anchor = min(known, key=lambda point: abs(point.level - level)).u
            if abs(anchor[k] - best[k]) > self.sd:
                slope = (anchor - best) / (anchor[k] - best[k])
        u = (anchor + slope * (level - anchor[k])).clip(self.space.low, self.space.high)
        u[k] = level
        return u

    def _at(self, levels: Array | list[float]) -> list[_Request]:
        known = self.shown if self.points else []
        inside = np.unique(np.clip(levels, self.bounds[-1], self.bounds[1])).tolist()
        return [_Request(self.k, self._start(level, known)) for level in inside]

    def _for_a_side(self, sign: int, curve: Smoothed | None) -> list[_Request]:
        """Go further out, or fill in about the cut-off, or confirm the end."""
        points = self.sound[::sign]
        heights = np.array([point.height for point in points])
        drops = (curve.top if curve else heights.max()) - heights
        levels, limit = np.array([point.level for point in points]), curve.limit if curve else self.limit
        peak, at_bound = int(drops.argmin()), levels[-1] == self.bounds[sign]
        if drops[-1] < limit + _NEAR / 2 and not at_bound:
            reach = max(abs(levels[-1] - levels[peak]), self.sd)
            return self._at(levels[-1] + sign * reach * np.array([0.2, 0.45, 0.75, 1.1]))
        end = curve.crossing(sign) if curve else None
        if curve and end is None and at_bound and drops[-1] < limit + _NEAR / 2:
            self.ends[sign] = True
            return []
        if end is None or (np.abs(drops[peak:] - limit) < _NEAR).sum() < _NEAR_POINTS:
            # Two more points go into each of the two gaps over which the profile falls most near the cut-off.
            falls = np.diff(drops.clip(limit - _NEAR if curve else 0, limit + _NEAR)) * (np.diff(levels) != 0)
            gaps = [k for k in peak + np.argsort(-falls[peak:], kind="stable")[:2] if falls[k] > 0]
            return self._at([level for k in gaps for level in np.linspace(levels[k], levels[k + 1], 4)[1:3]])
        (along,) = self._at([end])
        direct = np.where(np.arange(len(along.u)) == self.k, end, self.best.u)
        return [along._replace(sign=sign), _Request(self.k, direct, sign)]

    def requests(self) -> list[_Request]:
        if not self.points:
            centre = self.best.u[self.k]
            low, high = np.clip(centre + self.sd * _FIRST[[0, -1]], self.bounds[-1], self.bounds[1])
            return self._at(np.linspace(low, high, len(_FIRST)))
        if len(self.ends) == 2 or max(point.height for point in self.points) == -np.inf:
            return []
        curve = self.curve()
        return [one for sign in (-1, 1) if sign not in self.ends for one in self._for_a_side(sign, curve)]

    def confirm(self, sign: int, found: list[Point], curve: Smoothed) -> None:
        """`found` are the confirming searches at one end of the `curve`."""
        point = max(found, key=lambda point: point.height)
        gap, allowed = (
            point.height - (curve.top - curve.limit),
            _CONFIRMED + 2.5 * min(point.error, 2 * _ERROR),
        )
        if gap > allowed:
            # The searches out here fell short, so the profile goes on from the better point.
            self.points = [old for old in self.points if sign * old.level < sign * point.level]
        elif gap > -allowed:
            self.ends[sign] = False
        self.points += [new for new in found if new.height >= point.height - allowed]

    def peak(self) -> Array | None:
        """The u at the top of the curve, with the other unknowns smoothed too."""
        curve, points = self.curve(), self.shown
        if curve is None:
            return None
        u = np.array([point.u for point in points])
        found = (smoother(u[:, self.k], np.array([curve.peak]), max(FEWEST_POINTS, len(u) // 2)) @ u)[0]
        found[self.k] = curve.peak
        return found.clip(self.space.low, self.space.high)

    def profile(self, best: Array) -> Profile:
        space, k, curve = self.space, self.k, self.curve()

        def values(levels: Array | list[float]) -> Array:
            return space.untransform(np.outer(levels, np.ones(len(best))))[:, k]

        name, value = space.names[k], float(space.untransform(best)[k])
        if curve is None:
            unknown = Estimate(value, np.nan, np.nan)
            return Profile(name, np.array([value]), np.zeros(1), self.limit, unknown, (False, False))
        ends, is_open = [], []
        for sign in (-1, 1):
            end, reaches = curve.crossing(sign), curve.levels[::sign][-1] == self.bounds[sign]
            is_open.append(bool(end is None and reaches))
            ends.append(self.bounds[sign] if is_open[-1] else end)
            if ends[-1] is None or not (is_open[-1] or sign in self.ends):
                ends[-1] = np.nan
        low, high = values(np.array(ends))
        estimate = Estimate(value, float(np.minimum(low, value)), float(np.maximum(high, value)))
        levels, heights = np.array([point[:2] for point in self.shown]).T
        drops, measured = np.asarray(np.interp(levels, curve.levels, curve.drops)), curve.top - heights
        return Profile(name, values(levels), drops, curve.limit, estimate, (is_open[0], is_open[1]), measured)


def _points(best: Maximum, requests: list[_Request], floor: float, seed: int, step: Step) -> list[Point]:
    u, count = np.array([request.u for request in requests]), len(requests)
    held = np.array([request.k for request in requests])
    searches = Searches(u, np.tile(best.covariance, (count, 1, 1)), np.eye(u.shape[1], dtype=bool)[held])
    is_longer = np.array([request.sign != 0 for request in requests])
    for turn, (some, passes) in enumerate([(~is_longer, _PASSES), (is_longer, _LONGER)]):
        if some.any() and u.shape[1] > 1:
            u[some] = iterated(best.searcher, searches.some(some), passes, derived_seed(seed, turn), step, 0)[
                "u"
            ]
    heights, errors = best.meter.heights(u, _ERROR, derived_seed(seed, 2), step, count, floor)
    return list(map(Point, u[np.arange(count), held].tolist(), heights.tolist(), errors.tolist(), u))


def traced(best: Maximum, seed: int) -> list[Trace]:
    """The profile of each unknown. They go on together, in rounds, until every end is settled."""
    problem = best.searcher.problem
    limit, step = limit_for(problem), Step(f"{problem.base.name}, profiles", _USUAL_POINTS * len(best.u))
    traces = [Trace(best, k, limit) for k in range(len(best.u))]
    for turn in range(_MOST_ROUNDS):
        requests = [request for trace in traces for request in trace.requests()]
        if not requests:
            break
        found = _points(best, requests, best.height - limit - _NEAR, derived_seed(seed, turn), step)
        for trace in traces:
            own = [(request.sign, point) for request, point in zip(requests, found) if request.k == trace.k]
            curve = trace.curve() if any(sign for sign, _ in own) else None
            for side in (-1, 1):
                if curve and (confirming := [point for sign, point in own if sign == side]):
                    trace.confirm(side, confirming, curve)
            trace.points += [point for sign, point in own if not sign]
    return traces
