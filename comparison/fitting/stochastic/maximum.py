"""The maximum likelihood of the stochastic model, by several searches, and the test of their convergence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ode.common import Array

from ...sampling import derived_seed
from ..likelihood.particles import Filter
from ..likelihood.priors import Space
from .iterated_filtering import Searches, iterated
from .measuring import Meter, collapse_error, measured, most_particles, warns_of_stray
from .progress import Step

SEARCHES, SEARCH_PARTICLES = 8, 256
# A fit has converged if this many searches end within this much of the highest log likelihood.
AGREEING, CLOSE = 3, 0.5
# The searches first take long leaps, whatever the engine. Their ends are always judged by the engine itself.
ROUGH_TOLERANCE = 0.3
_HOT_PASSES, _MOST_HOT_ROUNDS, _COOLING_PASSES, _MOST_ATTEMPTS = 4, 10, 5, 3
# The searches then take these hot and cooling passes again, with this many times the particles.
_POLISHING_PASSES, _POLISHING_FACTOR = (4, 12), 2
# A search whose passes lie this far below the best one's is on a slope, or at a lesser peak.
_FAR_BELOW = 5.0
# With more `roughness`, so few particles survive each observation that a swarm cannot gather.
_ROUGH = 2.0
_ERROR = 0.1
# The units of progress that the searches usually take: one for each pass, and these for measuring their ends.
_MEASURING = 20
USUAL_WORK = 2 * _HOT_PASSES + _COOLING_PASSES + sum(_POLISHING_PASSES) + _MEASURING


class Ends(NamedTuple):
    """Where searches ended. The covariance is that of the swarms near the top, and `target` carried them."""

    u: Array
    covariance: Array
    is_near: Array
    target: Filter

    @property
    def centre(self) -> Array:
        """The end in the middle of those near the top."""
        near = self.u[self.is_near]
        return near[(((near - np.median(near, axis=0)) ** 2) / np.diag(self.covariance)).sum(axis=1).argmin()]


@dataclass(frozen=True)
class Maximum:
    """The best fit u with its height, which is the log likelihood with any prior's pull. `ends` are the
    heights at which the searches ended. `searcher` is the filter that served them.
    """

    u: Array
    height: float
    covariance: Array
    ends: Array
    searcher: Filter
    meter: Meter

    @property
    def agreeing(self) -> int:
        return int((self.ends > self.height - CLOSE).sum())


def scattered(space: Space, count: int, rng: np.random.Generator) -> Searches:
    """Searches that know nothing but the ranges and priors."""
    covariance = np.diag(np.diff(space.likely, axis=0)[0] ** 2 / 48)
    u = space.scattered(rng.random((count, len(space.names))))
    return Searches(u, np.tile(covariance, (count, 1, 1)), np.zeros(u.shape, bool))


def _heated(target: Filter, starts: Searches, is_fixed: bool, seed: int, step: Step) -> tuple[Searches, Ends]:
    """Hot passes until half the searches have settled near the top, or none climbs any more. If too few
    particles survive, there are more.
    """
    searches, before, most = starts, None, most_particles(target)
    for turn in range(_MOST_HOT_ROUNDS):
        found = iterated(target, searches, (_HOT_PASSES, 0), derived_seed(seed, turn), step, _HOT_PASSES)
        heights = np.median(found["heights"][:, -3:], axis=1)
        is_lost, is_near = heights == -np.inf, heights >= heights.max() - _FAR_BELOW
        # A swarm that was lost has learnt nothing, and has only spread.
        searches = Searches(
            np.where(is_lost[:, None], starts.u, found["u"]),
            np.where(is_lost[:, None, None], starts.covariance, found["covariance"]),
            starts.fixed,
        )
        is_thin = is_lost.mean() > 0.5 or np.median(found["roughness"][is_near]) > _ROUGH
        is_climbing = heights > (found["heights"][:, 0] if before is None else before) + _FAR_BELOW / 2
        before = heights
        is_growing = is_thin and not is_fixed and target.particles < most
        x = target.space.untransform(searches.u[heights.argmax()])
        if is_growing and warns_of_stray(target, x, derived_seed(seed, turn, 1), step):
            # More particles hardly help a swarm past a stray row, unless it cannot get past at all.
            is_growing = target.particles <= SEARCH_PARTICLES or is_lost.mean() > 0.5
        if is_growing:
            target = replace(target, particles=min(4 * target.particles, most))
        elif (found["lost"] >= 0).all():
            raise collapse_error(target, found["lost"], "at any of the values tried")
        elif (turn and not is_climbing.any()) or (is_near & ~is_climbing).mean() >= 0.5:
            break
    # The gaps between the searches are left out, since they may be at different peaks.
    return searches, Ends(searches.u, searches.covariance[is_near].mean(axis=0), is_near, target)


def search(target: Filter, starts: Searches, is_fixed: bool, seed: int, step: Step) -> Ends:
    """Iterated filtering from each start. Those near the top cool with the covariance that they learnt."""
    before = step.done
    searches, ends = _heated(target, starts, is_fixed, derived_seed(seed, 0), step)
    searches.covariance[ends.is_near] = ends.covariance
    # Searches that came from afar have the wider swarms, and take longer to cool.
    passes = _COOLING_PASSES * (2 if step.done - before > _HOT_PASSES else 1)
    cooled = iterated(ends.target, searches, (0, passes), derived_seed(seed, 1), step, passes)
    return ends._replace(u=cooled["u"])


def _polished(ends: Ends, is_fixed: bool, seed: int, step: Step) -> Ends:
    """The ends are near the top by now. More passes and particles take most of their Monte Carlo
    error away.
    """
    target, count = ends.target, len(ends.u)
    if not is_fixed:
        target = replace(target, particles=min(_POLISHING_FACTOR * target.particles, most_particles(target)))
    searches = Searches(ends.u, np.tile(ends.covariance, (count, 1, 1)), np.zeros(ends.u.shape, bool))
    found = iterated(target, searches, _POLISHING_PASSES, seed, step, sum(_POLISHING_PASSES))
    return ends._replace(
        u=found["u"], covariance=np.mean(found["covariance"][ends.is_near], axis=0), target=target
    )


def first_unless_beaten(heights: Array, errors: Array) -> int:
    """The first point is the most precise estimate, so chance alone must not put another in its place."""
    best = int(heights.argmax())
    return best if heights[best] > heights[0] + 2 * np.hypot(errors[best], min(errors[0], CLOSE)) else 0


def _judged(ends: Ends, meter: Meter, seed: int, step: Step) -> Maximum:
    """The mean of the ends that agree has less error than any one, so it is the best fit unless it is
    lower.
    """
    heights, errors = meter.heights(ends.u, _ERROR, derived_seed(seed, 0), step, _MEASURING)
    best = int(heights.argmax())
    finalists = np.array([ends.u[heights >= heights[best] - CLOSE].mean(axis=0), ends.u[best]])
    # The highest of several estimates is too high, so it is measured anew.
    again, errors = meter.heights(finalists, _ERROR / 1.5, derived_seed(seed, 1), step, 0)
    heights[best], chosen = again[1], first_unless_beaten(again, errors)
    return Maximum(finalists[chosen], float(again[chosen]), ends.covariance, heights, ends.target, meter)


def _leaps_mislead(found: Maximum, seed: int, step: Step) -> bool:
    """Whether the long leaps give a clearly different likelihood than the engine at the best fit."""
    x, trial = found.searcher.space.untransform(found.u), found.meter.trial
    rough = measured(replace(found.searcher, particles=4 * trial.particles), x, seed, step=step)
    gap = rough.mean + found.searcher.space.derivatives(x)[0] - found.height
    return not abs(gap) < CLOSE / 2 + 2 * np.hypot(min(rough.error, CLOSE), _ERROR)


def maximum(target: Filter, starts: Searches, is_fixed: bool, seed: int) -> Maximum:
    """`target` is the engine's filter. Its number of particles stays as it is if it `is_fixed`.

    If too few searches agree, they go on with more particles, and with the engine in place of the long leaps.
    """
    step = Step(f"{target.problem.base.name}, iterated filtering", USUAL_WORK)
    searcher = replace(target, engine="tau", tolerance=ROUGH_TOLERANCE)
    for attempt in range(_MOST_ATTEMPTS):
        ends = search(searcher, starts, is_fixed, derived_seed(seed, attempt, 0), step)
        ends = _polished(ends, is_fixed, derived_seed(seed, attempt, 3), step)
        x = target.space.untransform(ends.centre)
        sized = replace(target, particles=ends.target.particles)
        meter = Meter.at(sized, x, is_fixed, derived_seed(seed, attempt, 1), step)
        found = _judged(ends, meter, derived_seed(seed, attempt, 2), step)
        if found.height == -np.inf and attempt:
            raise collapse_error(
                meter.trial.target, meter.trial.runs["lost_at"], "at any of the values tried"
            )
        if meter.trial.is_stuck:
            break
        if found.agreeing >= AGREEING and (attempt or not _leaps_mislead(found, derived_seed(seed, 9), step)):
            break
        searcher, step.total = sized, step.done + USUAL_WORK
        starts = starts._replace(u=ends.u, covariance=np.tile(ends.covariance, (len(ends.u), 1, 1)))
    return found
