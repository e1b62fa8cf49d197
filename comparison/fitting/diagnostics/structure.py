"""Structural identifiability: which unknowns no data of the observed kind could determine.

An unknown is locally identifiable if its sensitivities are independent of the others'. The rank of the
sensitivities is the same almost everywhere, so it is measured at random points.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ode.common import Array

from ..likelihood.problem import Problem

# An eigenvalue of the scaled information counts as zero below this. For finite differences the limit is the
# solver's tolerance, and 1e-9 at least.
_ZERO = 1e-12
# An unknown takes part in a direction that changes nothing if its squared share of it is above this.
_TAKES_PART = 1e-6
# The number of random points, for a quick and for a slow fit.
_POINTS = {True: 12, False: 2}


def _null_projector(information: Array, zero: float) -> Array:
    """Onto the directions that change nothing, with each unknown scaled by its own effect."""
    effects = np.diag(information)
    has_effect = effects > zero**2 * effects.max()
    scale = has_effect / np.sqrt(np.where(has_effect, effects, 1))
    strengths, axes = np.linalg.eigh(information * scale * scale[:, None])
    null = axes[:, strengths < zero]
    return null @ null.T


def _at_other_times(problem: Problem) -> list[Problem]:
    """The same observations made earlier and later, so that a short series is not taken for a fault of the
    model.
    """
    timed = min((len(one.observed) for one in problem.conditions if one.has_times), default=0)
    if not timed:
        return []
    found = []
    for factor in np.geomspace(0.3, 3, max(4, 2 * len(problem.names) // timed)):
        conditions = [
            replace(one, times=one.times[0] + factor * (one.times - one.times[0]))
            for one in problem.conditions
        ]
        found.append(replace(problem, conditions=tuple(conditions)))
    return found


def linked(projector: Array, least: float) -> list[list[int]]:
    """The groups of rows that entries above `least` join."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(np.abs(projector) > least) if len(projector) else (0, np.empty(0))
    return [np.flatnonzero(labels == label).tolist() for label in range(count)]


def confounded(problem: Problem, u: Array, information: Array) -> list[list[int]]:
    """The groups of unknowns that can make up for one another exactly. A group of one has no effect at all.

    `information` is that of the data at the best fit u. If it has full rank, nothing more is computed.
    """
    space, count = problem.space, _POINTS[problem.is_quick]
    zero = _ZERO if problem.has_exact_sensitivities else max(problem.tolerance, 1e-9)
    if not _null_projector(information, zero).any():
        return []
    rng, margin = np.random.default_rng(0), 0.02 * np.diff(space.likely, axis=0)[0]
    near = (u + rng.normal(0, 0.3, (count // 2, len(u)))).clip(space.low + margin, space.high - margin)
    points = np.vstack([near, space.scattered(rng.uniform(0.1, 0.9, near.shape))])
    total = np.zeros((len(points), *information.shape))
    for design in (problem, *_at_other_times(problem)):
        more = design.derivatives(points, central=True).information
        # Each design counts alike, however large its numbers are.
        total += more / np.maximum(np.trace(more, axis1=1, axis2=2), 1e-300)[:, None, None]
        projectors = [_null_projector(one, zero) for one in (*total, information)]
        nullities = np.array([round(np.trace(one)) for one in projectors])
        if not nullities.min():
            return []
    generic = [one for one, nullity in zip(projectors, nullities) if nullity == nullities.min()]
    members = np.flatnonzero(np.min([np.diag(one) for one in generic], axis=0) > _TAKES_PART)
    return [members[group].tolist() for group in linked(generic[0][np.ix_(members, members)], _TAKES_PART)]
