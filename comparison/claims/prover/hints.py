"""Where a sign could not be shown, look for values at which it is wrong. They may refute the claim.

A polynomial is far quicker to evaluate than a model, so this finds regions that are too small for the search.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ode.common import Array

from ..checker.conditions import Has
from ..checker.rational import Polynomial
from ..checker.signs import ZERO, Case
from ..space import Axis

# Counts and forces of infection have no range of their own.
_UNKNOWN = Axis(1e-5, 1e7)
_MEMBERS, _GENERATIONS, _MOST_TERMS = 120, 60, 3000


def _balance(polynomial: Polynomial, values: Array) -> Array:
    """The sum of the terms over the sum of their sizes, for each column of positive values."""
    powers = np.array(polynomial.monoms(), float)[:, : len(values)]
    numbers = np.array([int(number.p) / int(number.q) for number in polynomial.coeffs()])
    logs = powers @ np.log(values) + np.log(np.abs(numbers))[:, None]
    sizes = np.exp(logs - logs.max(axis=0))
    return np.sign(numbers) @ sizes / sizes.sum(axis=0)


def doubtful_values(goal: Has, case: Case, axes: Mapping[str, Axis], seed: int) -> dict[str, float] | None:
    """Values of the parameters at which the goal fails and the case's assumptions hold, if any are found."""
    from scipy.optimize import differential_evolution

    ring, value = case.ring, goal.value
    used = value.variables.union(*(ring.of(p).variables for p, _ in case.assumptions))
    if (
        not value
        or not used
        or len(value) + sum(len(p) for p, _ in case.assumptions) > _MOST_TERMS
        or not used.isdisjoint(ring.atoms)
        or any(sign == ZERO for _, sign in case.assumptions)
    ):
        return None
    spans = {}
    for k in sorted(used | case.narrowed.keys()):
        (low, high, _), own = case.interval(k), axes.get(ring.names[k], _UNKNOWN)
        spans[k] = Axis(max(own.low, float(low)), own.high if high is None else min(own.high, float(high)))
    if any(not 0 <= axis.low < axis.high for axis in spans.values()):
        return None

    def values_at(points: Array) -> Array:
        values = np.ones((len(ring.names), points.shape[1]))
        for row, (k, axis) in zip(points, spans.items()):
            values[k] = list(map(axis.at, row.tolist()))
        return values

    def margin(points: Array) -> Array:
        values = values_at(points)
        found = _balance(value.top, values) * np.sign(_balance(value.bottom, values))
        slack = np.min([np.ones(len(found)), *(_balance(p, values) for p, _ in case.assumptions)], axis=0)
        # The best example is well inside the assumptions, and fails clearly.
        return np.where(
            slack > 0, np.maximum(-np.abs(found) if goal.sign == ZERO else found, -slack), 2 - slack
        )

    best = differential_evolution(
        margin,
        [(-0.05, 1.05)] * len(spans),
        strategy="randtobest1bin",
        tol=0,
        init=np.random.default_rng(seed).random((_MEMBERS, len(spans))),
        maxiter=_GENERATIONS,
        recombination=0.9,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    if best.fun > -1e-9:
        return None
    values = values_at(best.x[:, None])[:, 0]
    return {ring.names[k]: float(values[k]) for k in spans if ring.names[k] in axes}
