"""Profile likelihoods: the best that the other unknowns can do, as one value or combination is moved."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from abm.running import Arrays, Tasks
from ode.common import Array, Result, frame

from ...sampling import Estimate, derived_seed, student
from ..likelihood.problem import Problem
from .measures import Measure
from .scoring import LocalMaxima, resolution
from .tracing import ABOVE, Outcome, Request, Summit, Trace, trace

if TYPE_CHECKING:
    import pandas as pd

_NORMAL = 1.959964
# How often an end may be refuted and traced again, before it is left as unknown.
_MOST_ROUNDS = 8
# A profile that rises by more than this has found a better fit.
_HIGHER = 2e-3
_SIGNS = (-1, 1)
Runner = Callable[[Tasks], Sequence[Arrays]]


@dataclass(frozen=True, eq=False)
class Profile(Result):
    """At each of `values` the log likelihood, with any prior's pull, lies `drops` below its highest. The
    interval ends at the drop `limit`; an end that is `open` is where the possible values end first. An end
    that could not be confirmed is nan in `estimate`. In a stochastic fit, `drops` are a smooth curve through
    those that were `measured`.
    """

    name: str
    values: Array
    drops: Array
    limit: float
    estimate: Estimate
    open: tuple[bool, bool]
    measured: Array | None = None

    @property
    def reach(self) -> tuple[float, float]:
        """The ends of the interval. For an unknown end, the outermost value that is known to be inside."""
        inside = np.append(self.values[self.drops <= self.limit], self.estimate.value)
        low, high = self.estimate.low, self.estimate.high
        return float(inside.min() if np.isnan(low) else low), float(inside.max() if np.isnan(high) else high)

    def to_frame(self) -> pd.DataFrame:
        measured = {} if self.measured is None else {"measured_drop": self.measured}
        return frame({"name": self.name, "value": self.values, "drop": self.drops} | measured)


def limit_for(problem: Problem) -> float:
    """The drop for 95%. Where the noise is estimated too it is Student's, as is exact for a linear model."""
    rows = sum(len(one.ends) for one in problem.with_estimated_noise)
    if not rows:
        return _NORMAL**2 / 2
    used = (len(problem.names) - problem.of_noise.sum()) * rows / len(problem.observed)
    freedom = max(round(rows - used - max(problem.of_noise.sum() - 1, 0)), 1)
    return rows * np.log1p(student(freedom + 1) ** 2 / freedom) / 2


def covariance_of(problem: Problem, information: Array) -> Array:
    """Of u, with the priors' widths in the directions that nothing else fixes."""
    spans = np.diff(problem.space.likely, axis=0)[0]
    sizes, axes = np.linalg.eigh(information * spans * spans[:, None])
    return (axes / (np.maximum(sizes, 0) + 12)) @ axes.T * spans * spans[:, None]


def by_curvature(problem: Problem, name: str, measure: Measure, best: LocalMaxima) -> Profile:
    """As if the peak were a parabola."""
    space, limit = problem.space, limit_for(problem)
    (level,), (slope,) = measure.at(space, best.u[:1])
    sd = np.sqrt(slope @ covariance_of(problem, best.information[0]) @ slope)
    wanted = level + sd * np.sqrt(2 * limit) * np.array([-1.0, 0, 1.0])
    levels = wanted.clip(*measure.limits(space))
    low, value, high = values = measure.shown(space, levels)
    down, _, up = (levels != wanted).tolist()
    estimate = Estimate(float(value), float(low), float(high))
    return Profile(name, values, ((levels - level) / sd) ** 2 / 2, limit, estimate, (down, up))


def _upper_envelope(curves: Sequence[Array]) -> Array:
    """The levels and heights of several traces, without the points that another trace passes above."""
    curves = [curve[np.argsort(curve[:, 0]), :2] for curve in curves]
    kept = []
    for curve in curves:
        others = [np.interp(curve[:, 0], one[:, 0], one[:, 1], -np.inf, -np.inf) for one in curves]
        kept.append(curve[curve[:, 1] >= np.max(others, axis=0) - ABOVE])
    return np.unique(np.vstack(kept), axis=0)


class Profiler:
    """The profiles of some measures about one best fit.

    Every point that any trace finds is evidence for all the measures. An end is traced again whenever a point
    beyond it fits well enough, so an interval spans any other peak or branch of a ridge that is found.
    """

    def __init__(
        self, problem: Problem, peaks: LocalMaxima, measures: Sequence[Measure], known: Array
    ) -> None:
        """`peaks` has the best fit first. `known` are other points, as rows of the height and u."""
        self.problem, self.measures, self.best = problem, measures, peaks.u[0]
        self.top, self.limit = float(peaks.height[0]), limit_for(problem)
        self.covariance = covariance_of(problem, peaks.information[0])
        self.known = np.vstack([np.column_stack([peaks.height, peaks.u]), known])
        self.ends: dict[tuple[int, int], Trace] = {}
        self.curves: list[list[Array]] = [[] for _ in measures]

    @property
    def higher(self) -> Array | None:
        """A point that fits better than the best fit, if one was found."""
        highest = self.known[self.known[:, 0].argmax()]
        return highest[1:] if highest[0] > self.top + max(_HIGHER, 3 * resolution(self.problem)) else None

    @property
    def _inside(self) -> Array:
        return self.known[self.known[:, 0] > self.top - self.limit + ABOVE]

    def _beyond(self, k: int, sign: int) -> Array | None:
        """The height and u of a point that shows this end to be wrong."""
        end, inside = self.ends[k, sign], self._inside
        levels = sign * self.measures[k].at(self.problem.space, inside[:, 1:])[0]
        if levels.max() > sign * end.end + 1e-9 * (1 + abs(end.end)):
            return inside[levels.argmax()]
        return end.better[1:] if end.outcome == Outcome.REFUTED else None

    def _requests(self) -> list[tuple[int, Request]]:
        requests = []
        for k, measure in enumerate(self.measures):
            for sign in _SIGNS:
                if (k, sign) not in self.ends:
                    requests.append((k, Request(measure, sign, self.best, self.top)))
                elif (point := self._beyond(k, sign)) is not None:
                    requests.append((k, Request(measure, sign, point[1:], point[0])))
                    requests.append((k, Request(measure, -sign, point[1:], point[0], is_confirmed=False)))
        return requests

    def _outermost(self) -> Array:
        """The best fit, and the points that fit well with the lowest and the highest value of each
        unknown.
        """
        u = self._inside[:, 1:]
        return u[np.unique([0, *u.argmin(axis=0), *u.argmax(axis=0)])]

    def run(self, runner: Runner, stride: float, seed: int) -> None:
        """Stops early if there is a `higher` point."""
        problem, size = self.problem, 16 if self.problem.is_quick else 2
        for turn in range(_MOST_ROUNDS):
            if self.higher is not None or not (requests := self._requests()):
                return
            summit = Summit(self.top, self.limit, self.covariance, self._outermost(), stride, 0)
            inputs = tuple(
                (
                    summit._replace(seed=derived_seed(seed, turn, first)),
                    tuple(request for _, request in requests[first : first + size]),
                )
                for first in range(0, len(requests), size)
            )
            parts = runner(Tasks(f"{problem.base.name}, profiles", trace, problem, inputs))
            traces = [Trace.unpacked(part[str(k)]) for part in parts for k in range(len(part))]
            for (k, request), found in zip(requests, traces):
                self.curves[k].append(found.points)
                better = found.better[None, 1:] if found.outcome == Outcome.REFUTED else found.points[:0, 1:]
                self.known = np.vstack([self.known, found.points[:, 1:], better])
                if request.is_confirmed:
                    self.ends[k, request.sign] = found

    def _end(self, k: int, sign: int) -> tuple[float, bool]:
        """Its level, or nan, and whether it is open."""
        end = self.ends.get((k, sign))
        if end is None or end.outcome == Outcome.UNKNOWN or self._beyond(k, sign) is not None:
            return np.nan, False
        return end.end, end.outcome == Outcome.OPEN

    def profile(self, k: int, name: str) -> Profile:
        space, measure = self.problem.space, self.measures[k]
        (level,), _ = measure.at(space, self.best[None])
        (low, down), (high, up) = (self._end(k, sign) for sign in _SIGNS)
        if self.higher is not None:
            low = high = np.nan
        levels, heights = _upper_envelope([np.array([[level, self.top]]), *self.curves[k]]).T
        value, low, high = measure.shown(
            space, np.array([level, np.minimum(low, level), np.maximum(high, level)])
        )
        estimate, drops = Estimate(float(value), float(low), float(high)), np.maximum(self.top - heights, 0)
        return Profile(name, measure.shown(space, levels), drops, self.limit, estimate, (down, up))
