"""Climb the likelihood from many points at once, by Fisher scoring with Levenberg's damping.

A straight step along a curved ridge leaves it. So a step that fails gets a second-order correction, which is
a short step back onto the ridge, before it is rejected (Nocedal and Wright 2006, section 15.6).
"""

from __future__ import annotations

from concurrent.futures import CancelledError
from typing import NamedTuple

import numpy as np

from ode.common import Array

from ..likelihood.priors import Space
from ..likelihood.problem import Derivatives, Problem
from .measures import LevelSets

MOST_STEPS = 1000
# In u, where 1 is a factor of e, or a quarter of a short range.
_LONGEST_STEP = 1.5
_MOST_CORRECTIONS = 2
# A climb has converged if a further step promises less than this, in log likelihood.
_CONVERGED = 1e-3
# Progress is judged over this many steps. A climb that would need many such spans to matter is given up.
_SPAN, _SPANS_TO_MATTER = 15, 20
# A peak that is this far below the highest holds nothing of an interval or of the posterior.
FAR_BELOW = 10.0


class LocalMaxima(NamedTuple):
    """The ends of some climbs. `height` is the log likelihood plus any priors that are not flat.

    `shortfall` is what an undamped step would still add to it, by the gradient and the information.
    """

    u: Array
    height: Array
    information: Array
    shortfall: Array

    def only(self, some: Array | list[int]) -> LocalMaxima:
        return LocalMaxima(*(part[some] for part in self))

    def ranked(self, *others: LocalMaxima) -> LocalMaxima:
        """With these others too, and the highest first."""
        joined = LocalMaxima(*map(np.concatenate, zip(self, *others)))
        return joined.only(np.argsort(-joined.height, kind="stable"))


def resolution(problem: Problem) -> float:
    """A difference in log likelihood that the solver's tolerance may cause."""
    return 1e4 * problem.tolerance


def allowed_shortfall(problem: Problem) -> float:
    return max(_CONVERGED, 3 * resolution(problem))


def objective(problem: Problem, u: Array) -> Derivatives:
    """A row of u that is nan has no likelihood."""
    if not (is_point := np.isfinite(u).all(axis=1)).all():
        found = Derivatives(np.full(len(u), -np.inf), np.zeros(u.shape), np.zeros((*u.shape, u.shape[1])))
        if is_point.any():
            for whole, part in zip(found, objective(problem, u[is_point])):
                whole[is_point] = part
        return found
    value, gradient, information = problem.derivatives(u)
    if problem.space.informative:
        prior, slope, precision = problem.space.derivatives(problem.space.untransform(u))
        return Derivatives(
            value + prior, gradient + slope, information + precision[:, None] * np.eye(u.shape[1])
        )
    return Derivatives(value, gradient, information)


def _newton(
    gradient: Array, information: Array, damping: Array, free: Array, normal: Array | None
) -> tuple[Array, Array]:
    """The damped step in the `free` unknowns and at right angles to `normal`, and the undamped one's gain."""
    projector = free[:, None] * np.eye(free.shape[1])
    if normal is not None:
        unit = normal * free
        unit /= np.maximum(np.sqrt((unit**2).sum(axis=1, keepdims=True)), 1e-300)
        projector = projector - unit[:, None] * unit[:, :, None]
    curvatures, axes = np.linalg.eigh(projector @ information @ projector)
    slopes = (gradient[:, None] @ projector @ axes)[:, 0]
    # Each direction is limited by itself, so that a flat one does not hold back the others.
    curvatures = np.maximum(curvatures, 1e-300) + np.abs(slopes) / _LONGEST_STEP
    step = projector @ axes @ (slopes / (curvatures + damping[:, None]))[:, :, None]
    return step[:, :, 0], (slopes**2 / curvatures).sum(axis=1) / 2


def _step(
    space: Space, u: Array, at: Derivatives, damping: Array, constraints: LevelSets | None
) -> tuple[Array, Array]:
    """A step that stays in the ranges, and the shortfall at u."""
    gradient, normal = at.gradient, constraints.at(u)[1] if constraints else None
    at_low, at_high = u <= space.low, u >= space.high
    pull = gradient
    if normal is not None:
        inner = normal * ~(at_low | at_high)
        multiplier = (inner * gradient).sum(axis=1) / np.maximum((inner**2).sum(axis=1), 1e-300)
        pull = gradient - multiplier[:, None] * normal
    free = ~((at_low & (pull <= 0)) | (at_high & (pull >= 0)))
    step, shortfall = _newton(gradient, at.information, damping, free, normal)
    done = np.zeros(u.shape)
    # The step ends where an unknown meets an end of its range. The others then go on without it.
    for _ in range(u.shape[1]):
        room = np.where(step > 0, space.high, space.low) - (u + done)
        if not (is_cut := free & (np.abs(step) > np.abs(room))).any():
            break
        shares = np.where(is_cut, room / np.where(is_cut, step, 1), 1.0)
        share = shares.min(axis=1, keepdims=True)
        stopped = is_cut & (shares == share)
        done += np.where(stopped, step, share * step)
        gradient = gradient - (at.information @ (share * step)[:, :, None])[:, :, 0]
        free = free & ~stopped
        step = _newton(gradient, at.information, damping, free, normal)[0] * (share < 1)
    return (u + done + step).clip(space.low, space.high) - u, shortfall


def _promised(at: Derivatives, step: Array) -> Array:
    return ((at.gradient - (at.information @ step[:, :, None])[:, :, 0] / 2) * step).sum(axis=1)


def _some(at: Derivatives, some: Array) -> Derivatives:
    return Derivatives(at.value[some], at.gradient[some], at.information[some])


class _Climbs:
    """Each stands at its best point so far, `u`, and has a `trial` point to evaluate next."""

    def __init__(self, problem: Problem, u: Array, constraints: LevelSets | None, enough: float) -> None:
        self.problem, self.constraints, self.enough = problem, constraints, enough
        self.u = self._allowed(np.arange(len(u)), u)
        self.at, self.trial = objective(problem, self.u), self.u.copy()
        self.shortfall, self.damping = np.full(len(u), np.inf), np.full(len(u), 1e-3)
        # Of the last step from u: the gain that it promised, and the damped curvature along it.
        self.promised, self.curvature = np.zeros((2, len(u)))
        self.corrections = np.zeros(len(u), int)

    def _allowed(self, some: Array, u: Array) -> Array:
        if self.constraints:
            return self.constraints[some].projected(u)
        # Rounding must not leave a point just short of an end of its range.
        low, high = self.problem.space.low, self.problem.space.high
        return np.where(u < low + 1e-12, low, np.where(u > high - 1e-12, high, u))

    def _step(self, some: Array, u: Array, at: Derivatives, damping: Array) -> tuple[Array, Array]:
        return _step(self.problem.space, u, at, damping, self.constraints[some] if self.constraints else None)

    def propose(self, some: Array) -> Array:
        """Give these climbs new trial points. Returns those for which that is worth while."""
        at, u = _some(self.at, some), self.u[some]
        step, shortfall = self._step(some, u, at, self.damping[some])
        self.trial[some], self.shortfall[some] = self._allowed(some, u + step), shortfall
        self.promised[some], self.corrections[some] = _promised(at, step), 0
        self.curvature[some] = (at.gradient * step).sum(axis=1) / np.maximum((step**2).sum(axis=1), 1e-300)
        return some[(shortfall > self.enough) & (self.promised[some] > 1e-3 * min(self.enough, 1e-6))]

    def _correct(self, some: Array, found: Derivatives) -> Array:
        """Step back onto the ridge from trial points that fell off it. Returns where that promises a gain."""
        step = self._step(some, self.trial[some], found, 10 * self.curvature[some])[0]
        is_worth = found.value + 2 * _promised(found, step) > self.at.value[some]
        chosen = some[is_worth]
        self.trial[chosen] = self._allowed(chosen, self.trial[chosen] + step[is_worth])
        self.corrections[chosen] += 1
        return is_worth

    def advance(self, going: Array) -> Array:
        """Evaluate the trial points. Returns the climbs that go on."""
        found = objective(self.problem, self.trial[going])
        gain = found.value - self.at.value[going]
        is_better, ratio = gain > 0, gain / self.promised[going]
        is_corrected = ~is_better & np.isfinite(gain) & (self.corrections[going] < _MOST_CORRECTIONS)
        if is_corrected.any():
            is_corrected[is_corrected] = self._correct(going[is_corrected], _some(found, is_corrected))
        better = going[is_better]
        self.u[better] = self.trial[better]
        for own, new in zip(self.at, found):
            own[better] = new[is_better]
        damping, along = self.damping[going], self.curvature[going]
        eased = damping * np.where(self.corrections[going] > 0, 0.4, 0.1)
        raised = np.maximum(2 * damping, np.where(is_better, 0.5, 2.0) * along)
        changed = np.where(ratio > 0.6, eased, np.where(ratio > 0.2, damping, raised))
        self.damping[going] = np.where(is_corrected, damping, np.maximum(changed, 1e-12))
        return np.sort(np.append(self.propose(going[~is_corrected]), going[is_corrected]))


def fisher_scoring(
    problem: Problem,
    u: Array,
    cancel: Array,
    constraints: LevelSets | None = None,
    enough: float = 1e-9,
    goal: float | None = None,
) -> LocalMaxima:
    """Climb until a step promises less than `enough`.

    A climb is given up early if it is too slow to reach the height `goal`. Without one, free climbs are given
    up if they stay far below the highest of them.
    """
    enough = max(enough, resolution(problem) - 1e-5)
    climbs = _Climbs(problem, u, constraints, enough)
    height = climbs.at.value
    going, earlier = climbs.propose(np.flatnonzero(np.isfinite(height))), height.copy()
    for step in range(1, MOST_STEPS + 1):
        if cancel[0]:
            raise CancelledError
        if not len(going):
            break
        going = climbs.advance(going)
        if step % _SPAN == 0:
            gain, earlier = height[going] - earlier[going], height.copy()
            least = -np.inf if constraints else height.max() - FAR_BELOW
            matters = height[going] + _SPANS_TO_MATTER * gain > (least if goal is None else goal)
            is_still = (gain < max(enough, 1e-6)) & (climbs.shortfall[going] < _CONVERGED / 10)
            going = going[matters & ~is_still]
    return LocalMaxima(climbs.u, height, climbs.at.information, climbs.shortfall)
