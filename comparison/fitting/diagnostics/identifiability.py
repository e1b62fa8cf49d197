"""Ridges of the likelihood: which unknowns the data leave open, and which combinations they determine."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ode.common import Array
from ode.dynamics import echelon

from ..likelihood.priors import Space
from ..likelihood.problem import Problem
from ..search.measures import PRODUCT, SUM, Measure
from .structure import confounded, linked

# A standard error of this many times a value's own size, or its range, determines nothing.
_UNIDENTIFIED_ERROR = 3.0


class Combination(NamedTuple):
    """It `is_exact` if the fit stays as good over a long way, as long as it keeps its value."""

    text: str
    measure: Measure
    is_exact: bool


class Ridge(NamedTuple):
    """Unknowns that can make up for one another. `directions` are rows of changes in x that keep the fit.

    `confounded` are the groups among them that do so exactly, whatever the data.
    """

    members: list[int]
    directions: Array
    combinations: list[Combination]
    confounded: list[list[int]]


def _text(names: tuple[str, ...], kind: int, weights: Array) -> str:
    text = ""
    for name, weight in sorted(zip(names, weights.tolist()), key=lambda part: part[1] < 0):
        if weight and kind == SUM:
            text += (" + " if weight > 0 else " - ") + f"{abs(weight):.3g} * " * (abs(weight) != 1) + name
        elif weight:
            text += (" * " if weight > 0 else " / ") + name + f"^{abs(weight):.3g}" * (abs(weight) != 1)
    return text[3:]


def _rounded_weights(weights: Array) -> Array:
    """With the first that is not small as 1, and those near a half or a whole number as that."""
    weights = weights / weights[np.argmax(np.abs(weights) > np.abs(weights).max() / 4.5)]
    halves = np.round(2 * weights) / 2
    rounded = np.array([float(f"{weight:.3g}") for weight in weights])
    return np.where((np.abs(weights - halves) < 0.01) & (halves != 0), halves, rounded)


def _straight_steps(space: Space, x: Array, direction: Array, sums: Array) -> Array:
    """The ends of a long step each way that stays in the ranges. A short one would prove nothing.

    A step that a range cuts is still long if it changes a term by a tenth of its sum. `sums` has the weights.
    """
    sizes = np.maximum(np.abs(x), 0.1 * space.widths)
    steps = np.outer([-0.4, 0.4], direction / np.abs(direction / sizes).max())
    room = np.where(steps > 0, space.highest, space.lowest) - x
    shares = np.divide(0.8 * room, steps, out=np.ones(steps.shape), where=steps != 0).min(axis=1).clip(0, 1)
    steps *= shares[:, None]
    changes_a_term = np.abs(sums * steps[:, None]).max(axis=2) > 0.1 * np.abs(sums * x).sum(axis=1)
    return (x + steps)[(shares == 1) | changes_a_term.any(axis=1)]


def _likelihood_drop(problem: Problem, x: Array, kind: int, rows: Array, members: list[int]) -> float:
    """How much worse the fit gets over a long step that keeps these combinations."""
    from scipy.linalg import null_space

    falls, top = [], problem.log_likelihood(x[None])[0]
    for inner in null_space(rows[:, members]).T:
        direction = np.zeros(len(x))
        direction[members] = inner
        if kind == PRODUCT:
            ends = x * np.exp(np.outer([-0.4, 0.4], direction / np.abs(direction).max()))
        else:
            ends = _straight_steps(problem.space, x, direction, rows)
        falls.append(np.abs(top - problem.log_likelihood(ends)).min() if len(ends) else np.inf)
    return float(max(falls, default=np.inf))


def _combinations(
    problem: Problem, x: Array, members: list[int], fixed: Array, sizes: Array
) -> list[Combination]:
    """`fixed` has rows of weights on x / sizes. They are read as products or as sums, whichever holds
    further.
    """
    rows = np.zeros((len(fixed), len(x)))
    rows[:, members] = echelon(fixed) if len(fixed) else fixed
    rows[np.abs(rows) < 0.01 * np.abs(rows).max(axis=1, keepdims=True, initial=0)] = 0
    forms = {SUM: rows / sizes}
    if (x[members] > 0).all():
        forms = {PRODUCT: rows * x / sizes} | forms
    forms = {
        kind: np.array(list(map(_rounded_weights, weights))) for kind, weights in forms.items() if len(rows)
    }
    falls = {kind: _likelihood_drop(problem, x, kind, weights, members) for kind, weights in forms.items()}
    if not falls:
        return []
    kind = min(falls, key=lambda kind: falls[kind] if min(falls.values()) < 0.02 else 0.0)
    return [
        Combination(_text(problem.names, kind, row), Measure(kind, row), falls[kind] < 0.02)
        for row in forms[kind]
    ]


def ridges(problem: Problem, u: Array) -> list[Ridge]:
    """From the information of the data alone, so that neither a prior nor a range can hide one."""
    space = problem.space
    x = space.untransform(u)
    # A central difference needs room on both sides.
    inner = u if problem.has_exact_sensitivities else u.clip(space.low + 2e-3, space.high - 2e-3)
    by_u, stretch = (
        problem.derivatives(inner[None], central=True).information[0],
        space.jacobian(space.untransform(inner)),
    )
    information, exact = by_u / stretch / stretch[:, None], confounded(problem, u, by_u)
    alone = np.maximum(np.diag(information), 1e-300) ** -0.5
    sizes = np.minimum(space.widths, np.maximum(np.abs(x), alone))
    information = information * sizes * sizes[:, None]
    # Each noise has a value at which it hardly matters, and that is no ridge.
    strengths, axes = np.linalg.eigh(
        np.where(problem.of_noise | problem.of_noise[:, None], np.eye(len(x)), information)
    )
    strengths = np.where(strengths < 1e-11 * strengths.max(), 0, strengths)
    weak = axes[:, strengths < _UNIDENTIFIED_ERROR**-2]
    variances = weak**2 @ (1 / np.maximum(strengths[: weak.shape[1]], 1e-4))
    loose = np.flatnonzero(variances > _UNIDENTIFIED_ERROR**2 / 2 * (weak**2).sum(axis=1).clip(0.5))
    loose = loose if len(loose) else np.flatnonzero((weak**2).sum(axis=1) > 0.1)
    projection = weak[loose] @ weak[loose].T
    found = []
    for inside in linked(projection, 0.01):
        members = loose[inside].tolist()
        shares, directions = np.linalg.eigh(projection[np.ix_(inside, inside)])
        is_weak = (shares > 0.5) | (shares == shares.max())
        along = np.zeros((is_weak.sum(), len(x)))
        along[:, members] = directions[:, is_weak].T * sizes[members]
        combinations = _combinations(problem, x, members, directions[:, ~is_weak].T, sizes)
        groups = [group for group in exact if not set(group).isdisjoint(members)]
        exact = [group for group in exact if group not in groups]
        found.append(Ridge(members, along, combinations, groups))
    return found + [Ridge(group, np.zeros((0, len(x))), [], [group]) for group in exact]
