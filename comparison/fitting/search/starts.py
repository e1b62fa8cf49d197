"""The search for the best fit, from many starting points."""

from __future__ import annotations

import numpy as np

from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, InputError

from ..likelihood.problem import Problem
from .scoring import LocalMaxima, fisher_scoring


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

    group, screened = (16, 8) if problem.is_quick else (1, 4)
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
