"""The best fit of the ODE, with a profile interval for each unknown."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from abm.running import run_tasks
from ode.common import Array

from ...sampling import derived_seed
from ..likelihood.problem import Problem
from .measures import Measure, of_unknowns
from .profiles import Profile, Profiler, Runner, by_curvature, limit_for
from .scoring import LocalMaxima, allowed_shortfall, fisher_scoring

# Two climbs have reached the same fit if their heights are this close.
_SAME = 0.05
_MOST_RESTARTS, _MOST_RIVALS = 8, 3


class Optimum(NamedTuple):
    """`peaks` are the distinct ends of the climbs, the highest first; `agreeing` starts reached its height.

    `rivals` are those of them that fit about as well, with a valley between them and the best. `known` are
    all the points that the profiles found, as rows of the height and u. The best fit `is_highest` if none of
    them is higher.
    """

    peaks: LocalMaxima
    agreeing: int
    profiles: dict[str, Profile]
    rivals: list[int]
    known: Array
    is_profiled: bool = True
    is_highest: bool = True

    @property
    def u(self) -> Array:
        return self.peaks.u[0]


def distinct(found: LocalMaxima) -> LocalMaxima:
    """Without those that lie within a standard error of a higher one."""
    kept = [0]
    for k in np.flatnonzero(np.isfinite(found.height))[1:]:
        gaps = found.u[kept] - found.u[k]
        if (np.einsum("ki,kij,kj->k", gaps, found.information[kept], gaps) > 1).all():
            kept.append(int(k))
    return found.only(kept)


def with_higher(problem: Problem, found: LocalMaxima, u: Array) -> LocalMaxima:
    """With one more climb, from a point that is above them all."""
    return fisher_scoring(problem, u[None], np.zeros(1, bool)).ranked(found)


def _rivals(problem: Problem, peaks: LocalMaxima, profiles: Mapping[str, Profile]) -> list[int]:
    """The other peaks inside the intervals, where some profile passes the limit on the way to them."""

    def is_apart(x: Array, other: Array) -> bool:
        for one, ends in zip(profiles.values(), np.sort([x, other], axis=0).T):
            if (one.drops[(ends[0] < one.values) & (one.values < ends[1])] > one.limit - _SAME).any():
                return True
        return False

    x, kept = problem.space.untransform(peaks.u), [0]
    for k in np.flatnonzero(peaks.height > peaks.height[0] - limit_for(problem))[1:].tolist():
        if all(is_apart(x[k], x[other]) for other in kept):
            kept.append(k)
    return kept[1 : 1 + _MOST_RIVALS]


def agreeing(starts: LocalMaxima, best: LocalMaxima) -> int:
    return int((starts.height > best.height[0] - _SAME).sum())


def profiled(
    problem: Problem,
    found: LocalMaxima,
    measures: Mapping[str, Measure],
    seed: int,
    runner: Runner = run_tasks,
    stride: float | None = None,
    known: Array | None = None,
) -> Optimum:
    """If a profile finds a better fit, everything starts again from there."""
    starts, stride = found, stride or (0.5 if problem.is_quick else 0.8)
    known = np.empty((0, 1 + len(problem.names))) if known is None else known
    for restart in range(_MOST_RESTARTS + 1):
        peaks = distinct(found)
        profiler = Profiler(problem, peaks, list(measures.values()), known)
        profiler.run(runner, stride, derived_seed(seed, restart))
        known, higher = profiler.known, profiler.higher
        if higher is None or restart == _MOST_RESTARTS:
            break
        found = with_higher(problem, found, higher)
    profiles = {name: profiler.profile(k, name) for k, name in enumerate(measures)}
    return Optimum(peaks, agreeing(starts, peaks), profiles, [], known, is_highest=higher is None)


def optimum_of(
    problem: Problem,
    found: LocalMaxima,
    profiles: bool,
    seed: int,
    combinations: Mapping[str, Measure] | None = None,
    known: Array | None = None,
) -> Optimum:
    """With the intervals of the unknowns, and then those of any `combinations`."""
    measures = dict(zip(problem.names, of_unknowns(problem.space))) | dict(combinations or {})
    if profiles:
        optimum = profiled(problem, found, measures, seed, known=known)
        return optimum._replace(rivals=_rivals(problem, optimum.peaks, optimum.profiles))
    rough = {name: by_curvature(problem, name, one, found) for name, one in measures.items()}
    nothing = np.empty((0, 1 + len(problem.names)))
    return Optimum(distinct(found), agreeing(found, found), rough, [], nothing, is_profiled=False)


def convergence(problem: Problem, optimum: Optimum) -> tuple[bool, str]:
    """Whether the search converged, and a sentence on the test."""
    shortfall, allowed = float(optimum.peaks.shortfall[0]), allowed_shortfall(problem)
    if not optimum.is_highest:
        return False, (
            f"THE SEARCH HAS NOT CONVERGED: the profiles found a better fit {_MOST_RESTARTS + 1} times in a "
            "row, and a still better one may exist. Raise --starts."
        )
    if not shortfall < allowed:
        return False, (
            "THE SEARCH HAS NOT CONVERGED: where it stopped, the gradient shows that one more step should "
            f"raise the log likelihood by {shortfall:.2g}, and the limit is {allowed:g}. The likelihood may "
            "have a corner or an edge there. Raise --starts, or narrow the ranges to values that the model "
            "allows."
        )
    also = ", and no profile found a better fit" if optimum.is_profiled else ""
    return True, (
        "The search converged: by the gradient, one more step would raise the log likelihood by less than "
        f"{allowed:g}{also}."
    )
