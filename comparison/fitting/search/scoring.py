"""Climb the likelihood from many points at once, by Fisher scoring with Levenberg and Marquardt's damping."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import NamedTuple

import numpy as np

from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, InputError

from ..likelihood.problem import Derivatives, Problem

_MOST_STEPS, _LONGEST_STEP = 300, 1.5
# For some of the climbs and their u: how far each is from where it is held, and the slope of that.
Hold = Callable[[Array, Array], tuple[Array, Array]]


class LocalMaxima(NamedTuple):
    """`height` is the log likelihood and the priors' pull."""

    u: Array
    height: Array
    information: Array


def objective(problem: Problem, u: Array) -> Derivatives:
    value, gradient, information = problem.derivatives(u)
    if problem.space.informative:
        pull, slope, firmness = problem.space.derivatives(problem.space.untransform(u))
        return Derivatives(
            value + pull, gradient + slope, information + firmness[:, None] * np.eye(u.shape[1])
        )
    return Derivatives(value, gradient, information)


def _step(problem: Problem, u: Array, gradient: Array, curvature: Array) -> Array:
    """Newton's, among the unknowns that it does not push out of their range."""
    space, identity = problem.space, np.eye(u.shape[1])
    at_low, at_high = u <= space.low, u >= space.high
    held = (at_low & (gradient <= 0)) | (at_high & (gradient >= 0))
    for _ in range(3):
        free = ~held
        matrix = np.where(free[:, None] & free[:, :, None], curvature, identity)
        step = np.linalg.solve(matrix, (gradient * free)[:, :, None])[:, :, 0]
        if not (outward := (at_low & (step < 0)) | (at_high & (step > 0))).any():
            break
        held = held | outward
    # A noise's parameter can be far off, and that must not hold the others back.
    is_noise = problem.of_noise
    step[:, is_noise] = step[:, is_noise].clip(-_LONGEST_STEP, _LONGEST_STEP)
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)


def fisher_scoring(
    problem: Problem, u: Array, cancel: Array, hold: Hold | None = None, enough: float = 1e-9
) -> LocalMaxima:
    """Until a step promises less than `enough`."""
    space, identity = problem.space, np.eye(u.shape[1])

    def cost(some: Array, points: Array) -> tuple[Array, Array, Array]:
        off, slope = hold(some, points) if hold else (np.zeros(len(some)), np.zeros(points.shape))
        return off**2 / 2, off[:, None] * slope, slope[:, None] * slope[:, :, None]

    u, enough = u.clip(space.low, space.high), max(enough, 1e4 * problem.tolerance - 1e-5)
    height, gradient, information = objective(problem, u)
    damping, going = np.full(len(u), 1e-3), np.flatnonzero(np.isfinite(height))
    for _ in range(_MOST_STEPS):
        if cancel[0]:
            raise CancelledError
        penalty, pull, stiffness = cost(going, u[going])
        own, uphill = information[going], gradient[going] - pull
        scale = own * identity + 1e-6 * identity
        step = _step(
            problem,
            u[going],
            uphill,
            own + stiffness * (1 + 1e-12 * identity) + damping[going, None, None] * scale,
        )
        is_worth = ((step * uphill).sum(axis=1) > enough) & (damping[going] < 1e9)
        going, step, penalty = going[is_worth], step[is_worth], penalty[is_worth]
        if not len(going):
            break
        trial = (u[going] + step).clip(space.low, space.high)
        found = objective(problem, trial)
        gain = found.value - cost(going, trial)[0] - (height[going] - penalty)
        promised = (step * uphill[is_worth]).sum(axis=1) / 2
        better = going[gain > 0]
        u[better] = trial[gain > 0]
        height[better], gradient[better], information[better] = (part[gain > 0] for part in found)
        factor = np.where(gain > 0.5 * promised, 0.1, np.where(gain > 0.1 * promised, 1.0, 5.0))
        damping[going] = np.where(
            gain > 0, damping[going] * factor, np.maximum(damping[going] * 10, 1e-3)
        ).clip(1e-10)
    return LocalMaxima(u, height, information)


def own_start(problem: Problem) -> Array:
    """The model's own values, as u. The noise begins wide."""
    space = problem.space
    x = space.untransform(space.scattered(np.where(problem.of_noise, 0.8, 0.5)[None]))[0]
    for condition in reversed(problem.conditions):
        for k, value in condition.stated_values().items():
            x[k] = value
    return space.transform(x.clip(space.lowest, space.highest))


def _from_a_group(problem: Problem, given: tuple[Array, int], cancel: Array) -> Arrays:
    """Half of the climbs begin at the likeliest candidates, and the rest at the first that are possible."""
    candidates, count = given
    if len(candidates) > count:
        x = problem.space.untransform(candidates)
        values = problem.log_likelihood(x) + problem.space.derivatives(x)[0]
        order = dict.fromkeys(
            [*np.argsort(-values)[: count // 2], *np.flatnonzero(np.isfinite(values)), *range(count)]
        )
        candidates = candidates[list(order)[:count]]
    return fisher_scoring(problem, candidates, cancel)._asdict()


def no_likelihood_error(problem: Problem) -> InputError:
    x = problem.space.untransform(own_start(problem))[None]
    row = int(np.argmin(np.isfinite(problem.log_chances(problem.predict(x))[0])))
    condition = next(one for one, span in zip(problem.conditions, problem.condition_spans) if row < span.stop)
    with np.errstate(all="ignore"):
        paths, _, errors = condition.paths(x)
    why = str(errors[0]) if errors else ""
    if not why and np.isnan(paths).any():
        why = "the ODE does not come to rest: it may cycle, or grow while a quantity is a count."
    if not why:
        place = [place for one in problem.series for place in one.rows.places][row]
        why = f"the noise cannot have the quantity of {place}. Is it negative, or a share above 1?"
    return InputError(
        "no values in the ranges give the data a chance: their likelihood is always 0. With the model's own "
        f"values, {why}"
    )


def from_many_starts(problem: Problem, starts: int, seed: int) -> LocalMaxima:
    """The highest first. The first start is the model's own values."""
    from scipy.stats import qmc

    group, screened = (8, 8) if problem.is_quick else (1, 4)
    counts = [min(group, starts - first) for first in range(0, starts, group)]
    chances = (
        qmc.Halton(len(problem.names), rng=seed).random(starts * screened)
        if starts > 1
        else np.zeros((1, len(problem.names)))
    )
    chances[:, problem.of_noise] = 0.8
    points = problem.space.scattered(chances)
    points[0] = own_start(problem)
    inputs = tuple(zip(np.split(points, np.cumsum(counts[:-1], dtype=int) * screened), counts))
    parts = run_tasks(Tasks(f"{problem.base.name}, starts", _from_a_group, problem, inputs))
    found = LocalMaxima(*(np.concatenate([part[key] for part in parts]) for key in LocalMaxima._fields))
    if not np.isfinite(found.height).any():
        raise no_likelihood_error(problem)
    order = np.argsort(-found.height, kind="stable")
    return LocalMaxima(*(part[order] for part in found))
