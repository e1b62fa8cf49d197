"""`fit`: from a fit file to its result."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import ode
from ode.common import FilePath, InputError, unknown, whole_number

from .by_individuals import fit_individuals
from .by_ode import fit_ode
from .data.file import read_fit_file
from .likelihood.problem import Problem
from .likelihood.problem_setup import build_problem
from .result import Fit

ENGINES = ("ode", "gillespie", "tau")


def check_engine(problem: Problem, engine: str, particles: int | None) -> None:
    if engine not in ENGINES:
        raise unknown("engine for a fit,", engine, ENGINES)
    if engine == "ode":
        if particles is not None:
            raise InputError("only a stochastic fit has particles. Add --engine gillespie.")
        for one in problem.series:
            if one.kind == "exact":
                raise InputError(
                    f"the noise of {one.name} is exact, and an ODE matches no count exactly. Use --engine "
                    "gillespie, or another noise."
                )


def _with_doubts_on_data(fit: Fit) -> Fit:
    doubts = (doubt for one in fit.problem.series for doubt in one.rows.reading.doubts)
    return replace(fit, doubts=(*fit.doubts, *dict.fromkeys(doubts)))


def fit_problem(
    problem: Problem,
    *,
    engine: str = "ode",
    starts: int | None = None,
    samples: int | None = None,
    budget: int | None = None,
    particles: int | None = None,
    profiles: bool = True,
    seed: int = 1,
) -> Fit:
    check_engine(problem, engine, particles)
    usual = min(8 * (1 + len(problem.names) // 2), 48) if problem.is_quick else 12
    starts, seed = (
        whole_number("starts", usual if starts is None else starts, 1, 100_000),
        whole_number("seed", seed, 0),
    )
    budget = budget if budget is None else whole_number("budget", budget, 1)
    wanted = 1000 if engine == "ode" and problem.is_quick else 400
    samples = whole_number("samples", wanted if samples is None else samples, 0, 10**6)
    # The search tries values that nobody asked for, and their notes would mislead.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ode.Note)
        warnings.simplefilter("ignore", RuntimeWarning)
        if engine == "ode":
            return _with_doubts_on_data(fit_ode(problem, starts, samples, budget, seed, profiles)[0])
        particles = particles if particles is None else whole_number("particles", particles, 2, 10**7)
        return _with_doubts_on_data(
            fit_individuals(problem, engine, starts, samples, budget, particles, seed, profiles)
        )


def fit(
    source: FilePath | Mapping[str, Any],
    *,
    model: ode.Model | None = None,
    engine: str = "ode",
    starts: int | None = None,
    samples: int | None = None,
    budget: int | None = None,
    particles: int | None = None,
    profiles: bool = True,
    seed: int = 1,
) -> Fit:
    """Estimate a model's parameters from data.

    Parameters
    ----------
    source : str, path or mapping
        A fit file, or a dict with the same contents. In a dict, a `file` can be a DataFrame.
    model : Model, optional
        A model to use in place of the one that the fit file names.
    engine : str, default "ode"
        "ode" fits the ODE. "gillespie" or "tau" fits the stochastic model with a particle filter, and gives
        the ODE's fit too.
    starts : int, optional
        The number of starting points in the search for the ODE's best fit.
    samples : int, optional
        The effective size of the posterior sample to reach. By default it is 1,000, or 400 for a slow model.
        With 0, the fit has no posterior.
    budget : int, optional
        Roughly the largest number of likelihoods to compute for that sample.
    particles : int, optional
        The number of particles. By default there are as many as bring the variance of the log likelihood to
        1.
    profiles : bool, default True
        If false, the ODE's intervals come from the curvature at the best fit, which is quick but rough.
        Those of a stochastic fit then come from the posterior, and are unknown without one.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Fit
        The estimates, their intervals, and what the data could not determine.
    """
    file = read_fit_file(source)
    problem = build_problem(file, file.adjusted(model or file.source()))
    return fit_problem(
        problem,
        engine=engine,
        starts=starts,
        samples=samples,
        budget=budget,
        particles=particles,
        profiles=profiles,
        seed=seed,
    )
