"""Peaks, troughs and integrals of the ODE's solution itself, between the rows of any grid."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..common import Array, Result, root_between
from ..model import Model
from .flows import Flows
from .integration import SMALLEST, SolverFallback, Step
from .schedule import refuse_contact_tracing, time_grid
from .system import system_of
from .trajectory import legs, note_emptied
from .windows import windowed

# Exact for LSODA's interpolants, whose degree is at most 12, and of the compiled solver's highest order.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_NUMBERS = 30_000_000
# The steps are short enough to follow the curve. So between the ends of two, it rises above them by far less
# than this many times its range over this many steps on each side.
_OVERSHOOT, _NEAR_STEPS = 10.0, 3


@dataclass(frozen=True)
class Extreme(Result):
    """The lowest or the highest point of a curve.

    Attributes
    ----------
    value : float
        The value there.
    time : float
        The time at which it is reached.
    """

    value: float
    time: float


class Leg(NamedTuple):
    """The steps between two scheduled times, from the state `y`. Their times count from `start`."""

    start: float
    p: Array
    y: Array
    steps: list[Step]
    field: Callable[[Array, Array], Array]
    # The state's integral, if it is known already.
    integral: Array | None = None


def _compiled_leg(flows: Flows, y: Array, p: Array, start: float, span: float) -> Leg:
    """The compiled solver's steps are long, so each is cut again at the nodes of a quadrature."""
    ends = [0.0]
    flows.native_solve(y, p, np.array([0.0, span]), ends)
    edges = np.unique(ends)
    if len(edges) * len(y) > _MOST_NUMBERS:
        raise SolverFallback
    halves = np.diff(edges)[:, None] / 2
    times = np.append(edges[:-1, None] + halves * np.append(0, 1 + _NODES), span)
    path, empty = flows.native_solve(y, p, times), np.zeros(len(y), bool)

    def at(k: int, time: float) -> Array:
        return flows.advance(path[k], p, np.array([times[k], time]))[1] if time > times[k] else path[k]

    steps = [
        Step(a, b, path[k + 1], partial(at, k), empty) for k, (a, b) in enumerate(pairwise(times.tolist()))
    ]
    integral = (halves * np.append(0, _WEIGHTS)).ravel() @ path[:-1]
    return Leg(start, p, y, steps, flows.problem(p).field, integral)


def _leg(flows: Flows, y: Array, p: Array, start: float, end: float) -> Leg:
    try:
        return _compiled_leg(flows, y, p, start, end - start)
    except SolverFallback:
        return Leg(start, p, y, list(flows.steps(y, p, start, end)), flows.problem(p).field)


def turning_point(
    steps: Sequence[Step], field: Callable[[Array, Array], Array], weights: Array
) -> tuple[float, Array] | None:
    """The time and state at which a weighted sum stops rising, within these steps."""
    for step in steps:

        def slope(time: float, step: Step = step) -> float:
            return float(weights @ field(step.at(time), step.empty))

        with np.errstate(all="ignore"):
            if slope(step.start) > 0 >= slope(step.end):
                time = root_between(slope, step.start, step.end, xtol=1e-13 * (step.end - step.start))
                return time, step.at(time)
    return None


class _Summit(NamedTuple):
    """A high point among the ends of steps. The curve near it stays below `bound`, and is highest at
    `exact()`.
    """

    rough: Extreme
    bound: float
    exact: Callable[[], Extreme]

    @classmethod
    def known(cls, value: float, time: float) -> _Summit:
        point = Extreme(float(value), float(time))
        return cls(point, point.value, lambda: point)


def _summits(leg: Leg, weights: Array) -> list[_Summit]:
    times = leg.start + np.array([0.0, *(step.end for step in leg.steps)])
    values = np.array([leg.y @ weights, *(step.y @ weights for step in leg.steps)])

    def exact(k: int) -> Extreme:
        if turn := turning_point(leg.steps[max(k - 1, 0) : k + 1], leg.field, weights):
            return Extreme(float(turn[1] @ weights), float(leg.start + turn[0]))
        return Extreme(float(values[k]), float(times[k]))

    summits, padded = [_Summit.known(values[0], times[0])], np.concatenate([[-np.inf], values, [-np.inf]])
    for k in np.flatnonzero((values > padded[:-2]) & (values >= padded[2:])).tolist():
        near = values[max(k - _NEAR_STEPS, 0) : k + _NEAR_STEPS + 1]
        bound = values[k] + _OVERSHOOT * np.ptp(near) if len(near) > _NEAR_STEPS else np.inf
        summits.append(_Summit(Extreme(float(values[k]), float(times[k])), bound, partial(exact, k)))
    return [*summits, _Summit.known(values[-1], times[-1])]


def high_points(leg: Leg, weights: Array) -> list[Extreme]:
    """A weighted sum at a leg's ends and at each of its local maxima, in order of time."""
    return [summit.exact() for summit in _summits(leg, weights)]


class Solution:
    """Every step of the solver from the start to `until`. With strata, `events` are counted on request."""

    def __init__(
        self, model: Model, until: float | None = None, rtol: float = 1e-9, events: bool = False
    ) -> None:
        refuse_contact_tracing(model)
        self.rtol, self.size = rtol, len(model.names)
        stops = windowed(model, time_grid(model, until)[[0, -1]])
        flows = Flows(model, rtol, events or not system_of(model).expanded)
        self.events = flows.events
        self.start, self.end = stops[0].time, stops[-1].time
        self.legs: list[Leg] = []
        self.last = flows.jump(flows.start, stops[0])
        for first, *_, last in legs(stops):
            self.legs.append(leg := _leg(flows, self.last, first.p, first.time, last.time))
            self.last = flows.jump(leg.steps[-1].y.copy(), last)
        self.last_p = stops[-1].p
        note_emptied(flows)

    def _summits(self, weights: Array) -> list[_Summit]:
        weights = np.pad(weights * 1.0, (0, len(self.last) - self.size))
        summits = [summit for leg in self.legs for summit in _summits(leg, weights)]
        return [*summits, _Summit.known(float(self.last @ weights), self.end)]

    def high_points(self, weights: Array) -> list[Extreme]:
        """A weighted sum of the compartments at each local maximum, and on both sides of each jump."""
        return [summit.exact() for summit in self._summits(weights)]

    def _noise(self, value: float) -> float:
        return max(20 * self.rtol * abs(value), SMALLEST)

    def _contenders(self, summits: list[_Summit], least: float) -> list[Extreme]:
        """To find a turning point takes many solves, so that is done only where it might reach `least`."""
        return [one.exact() if one.bound >= least - self._noise(least) else one.rough for one in summits]

    def _best(self, points: list[Extreme]) -> Extreme:
        """A level start peaks at the start, and a curve that levels off peaks at the end."""
        top = max(points, key=lambda point: point.value)
        level = [point for point in points if point.value >= top.value - self._noise(top.value)]
        if level[0] is points[0]:
            return points[0]
        ends = {*(leg.start for leg in self.legs), self.end}
        return next((point for point in level if point.time in ends), top)

    def peak(self, weights: Array) -> Extreme:
        summits = self._summits(weights)
        return self._best(self._contenders(summits, max(one.rough.value for one in summits)))

    def trough(self, weights: Array) -> Extreme | None:
        """The lowest value from the first moment at which there is anybody; None if there never is."""
        summits = self._summits(-1.0 * weights)
        least = max((one.rough.value for one in summits if one.rough.value < 0), default=-np.inf)
        points = self._contenders(summits, least)
        first = next((k for k, point in enumerate(points) if point.value < 0), None)
        if first is None:
            return None
        lowest = self._best(points[first:])
        # Noise at the end of floating point has either sign, and is not the same as having nobody.
        value = abs(lowest.value) if abs(lowest.value) < SMALLEST else max(0.0, -lowest.value)
        return Extreme(value, lowest.time)

    def time_spent(self, leg: Leg) -> Array:
        """The integral of each compartment over one leg."""
        if leg.integral is not None:
            return leg.integral[: self.size]
        total = np.zeros(self.size)
        for step in leg.steps:
            half = (step.end - step.start) / 2
            total += step.at(step.start + half * (1 + _NODES))[: self.size] @ _WEIGHTS * half
        return total


def lowest_infected(model: Model, *, until: float | None = None) -> Extreme | None:
    """Find the lowest number of infected people in the ODE, once it has any.

    If this is below one person, a real population would probably have lost the infection.

    Parameters
    ----------
    model : Model
        The model.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.

    Returns
    -------
    Extreme or None
        The number and its time, or None if nobody is ever infected.
    """
    return Solution(model, until).trough(system_of(model).infected)
