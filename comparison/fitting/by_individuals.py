"""The fit of the stochastic process, beside that of its ODE."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ode.common import Array

from ..sampling import Estimate, derived_seed
from .by_ode import fit_ode, proposals_at
from .diagnostics.findings import Findings, is_determined
from .diagnostics.identifiability import Ridge, ridges
from .likelihood.particles import Filter
from .likelihood.priors import Space
from .likelihood.problem import Problem
from .posterior.chains import Posterior, StudentProposal, scattered_walkers
from .posterior.particle_mcmc import sampled
from .predictions import misfits, predictions
from .result import Fit, Prediction
from .search.profiles import Profile
from .stochastic.iterated_filtering import Searches
from .stochastic.maximum import (
    AGREEING,
    CLOSE,
    SEARCH_PARTICLES,
    SEARCHES,
    Maximum,
    first_unless_beaten,
    maximum,
    scattered,
)
from .stochastic.measuring import Measured, check_individuals, collapse_error, filtered, refuse_endemic_rows
from .stochastic.profiles import Trace, traced
from .stochastic.progress import Step

# The ODE's fit is often too sure, so the searches start this many times as widely.
_OVERDISPERSION = 2.0
# The standard error with which the peaks of the profiles are compared with the best fit.
_PEAK_ERROR = 0.06


def starts_from(space: Space, peaks: list[StudentProposal], seed: int) -> Searches:
    """At the ODE's peaks, then at random about the highest, and two from anywhere in the ranges."""
    rng = np.random.default_rng(seed)
    searches = scattered(space, SEARCHES, rng)
    about = scattered_walkers(space, peaks[:1], SEARCHES, derived_seed(seed, 0))[0]
    for k in range(SEARCHES - 2):
        peak = peaks[k] if k < len(peaks) else peaks[0]
        searches.u[k] = peak.centre if k < len(peaks) else about[k]
        searches.covariance[k] = peak.root @ peak.root.T
    return searches


def _with_peaks(best: Maximum, traces: list[Trace], seed: int) -> Maximum:
    """The best fit, or else the peak of a profile that is clearly higher."""
    u = np.array([best.u, *(peak for trace in traces if (peak := trace.peak()) is not None)])
    step = Step(f"{best.searcher.problem.base.name}, peaks of the profiles", len(u))
    heights, errors = best.meter.heights(u, _PEAK_ERROR, seed, step, len(u))
    chosen = first_unless_beaten(heights, errors)
    return replace(best, u=u[chosen], height=float(heights[chosen]))


def _profiled(target: Filter, best: Maximum, seed: int) -> tuple[Maximum, list[Trace]]:
    """If a profile finds a clearly better fit, the searches and the profiles start again from there, once."""
    for turn in range(2):
        traces = traced(best, derived_seed(seed, turn, 0))
        higher = _with_peaks(best, traces, derived_seed(seed, turn, 1))
        if turn or higher.height < best.height + CLOSE:
            break
        count = len(best.ends)
        u, covariance = np.tile(higher.u, (count, 1)), np.tile(best.covariance, (count, 1, 1))
        starts = Searches(u, _OVERDISPERSION**2 * covariance, np.zeros(u.shape, bool))
        best = maximum(target, starts, best.meter.is_fixed, derived_seed(seed, turn, 2))
    return higher, traces


def _convergence(best: Maximum, top: Measured) -> tuple[bool, str]:
    test = (
        f"{best.agreeing} of {len(best.ends)} searches by iterated filtering ended within {CLOSE} of the "
        f"highest log likelihood found, where {AGREEING} are needed."
    )
    if top.is_stuck:
        return False, (
            "THE SEARCH HAS NOT CONVERGED: a row of the data makes the filter too rough to compare the "
            "searches' ends, or to give intervals."
        )
    if top.doubts:
        return False, "THE SEARCH HAS NOT CONVERGED: the filter is too rough to compare the searches' ends."
    if best.agreeing < AGREEING:
        return False, f"THE SEARCH HAS NOT CONVERGED: {test} A better fit may exist. Raise --particles."
    return True, f"The search has converged: {test}"


def _interval(values: Array, best: float) -> Estimate:
    low, high = np.quantile(values, [0.025, 0.975])
    return Estimate(float(best), float(min(low, best)), float(max(high, best)))


def _open_ends(problem: Problem, draws: Array) -> dict[str, tuple[bool, bool]]:
    """Whether the draws reach each end of each range."""
    space, edges = problem.space, np.quantile(draws, [0.002, 0.025, 0.975, 0.998], axis=0)
    room = 0.02 * (edges[2] - edges[1])
    return dict(zip(problem.names, zip(edges[0] - space.lowest < room, space.highest - edges[3] < room)))


def _ridge_persists(problem: Problem, ridge: Ridge, ends: dict[str, tuple[bool, bool]]) -> bool:
    """Chance can tell apart what the ODE cannot, as it does births and deaths from their difference.

    A ridge of the ODE remains if the stochastic fit follows it to the end of some range, in both directions.
    """
    return sum(sum(ends[problem.names[k]]) for k in ridge.members) >= 2


def _combinations(problem: Problem, loose: list[Ridge], u: Array, draws: Array) -> dict[str, Estimate]:
    space, found = problem.space, {}
    for one in (one for ridge in loose for one in ridge.combinations):
        levels = one.measure.at(space, np.vstack([u, space.transform(draws)]))[0]
        values = one.measure.shown(space, levels)
        found[one.text] = _interval(values[1:], values[0])
    return {text: estimate for text, estimate in found.items() if is_determined(estimate)}


def _summarised(
    problem: Problem, u: Array, at_ode: Array, profiles: dict[str, Profile], posterior: Posterior | None
) -> tuple[dict[str, Estimate], dict[str, Estimate], Findings]:
    """The estimates, their combinations and the findings. Without profiles, intervals are the posterior's."""
    values = dict(zip(problem.names, problem.space.untransform(u).tolist()))
    draws = posterior.draws if posterior and posterior.converged else None
    if profiles:
        estimates, ends = (
            {n: one.estimate for n, one in profiles.items()},
            {n: one.open for n, one in profiles.items()},
        )
        findings = Findings(problem, {n: Estimate(values[n], *one.reach) for n, one in profiles.items()})
    elif draws is not None:
        estimates = {name: _interval(column, values[name]) for name, column in zip(values, draws.T)}
        ends, findings = _open_ends(problem, draws), Findings(problem, estimates)
    else:
        estimates = {name: Estimate(value, math.nan, math.nan) for name, value in values.items()}
        return estimates, {}, Findings(problem, estimates)
    loose = [ridge for ridge in ridges(problem, at_ode) if _ridge_persists(problem, ridge, ends)]
    combinations = {} if draws is None else _combinations(problem, loose, u, draws)
    findings.of_ridges(loose, combinations)
    findings.of_ends(ends)
    findings.of_priors(draws)
    return estimates, combinations, findings


def _predicted(
    top: Measured, trial: Measured, posterior: Posterior | None, seed: int
) -> tuple[Prediction, ...]:
    problem, ahead = top.target.problem, top.runs
    if posterior:
        ahead = filtered(trial.target, posterior.draws[:48], derived_seed(seed, 0), 60)
    m, drawn = (ahead[key].reshape(-1, len(problem.observed)) for key in ("m", "drawn"))
    return predictions(problem, top.fitted, m, drawn, derived_seed(seed, 1))


def _unknown_ends(profiles: dict[str, Profile]) -> list[str]:
    return [
        f"The {side} end of the interval of {name} could not be confirmed, and is unknown. The interval "
        f"reaches at least {reach:.4g}. Raise --particles."
        for name, one in profiles.items()
        for side, end, reach in zip(("lower", "upper"), (one.estimate.low, one.estimate.high), one.reach)
        if math.isnan(end)
    ]


def fit_individuals(
    problem: Problem,
    engine: str,
    starts: int,
    samples: int,
    budget: int | None,
    particles: int | None,
    seed: int,
    with_profiles: bool = True,
) -> Fit:
    refuse_endemic_rows(problem)
    beside, optimum = fit_ode(problem, starts, 0, None, seed, with_profiles)
    for condition in problem.conditions:
        check_individuals(condition, beside.best, engine)
    target = Filter(problem, engine, particles or SEARCH_PARTICLES)
    first = starts_from(problem.space, proposals_at(problem, optimum, _OVERDISPERSION), derived_seed(seed, 3))
    best, traces = maximum(target, first, particles is not None, derived_seed(seed, 4)), list[Trace]()
    if with_profiles and not best.meter.trial.is_stuck:
        best, traces = _profiled(target, best, derived_seed(seed, 5))
    x, profiles = (
        problem.space.untransform(best.u),
        dict(zip(problem.names, (t.profile(best.u) for t in traces))),
    )
    top = best.meter.in_detail(x, derived_seed(seed, 6))
    if top.mean == -math.inf:
        raise collapse_error(top.target, top.runs["lost_at"], "at the best of the values tried")
    posterior, trial = None, best.meter.trial
    if samples and not top.is_stuck:
        posterior, trial = sampled(best, best.u, samples, budget, derived_seed(seed, 7))
    estimates, combinations, findings = _summarised(problem, best.u, optimum.u, profiles, posterior)
    shown, (converged, test) = (
        _predicted(top, trial, posterior, derived_seed(seed, 8)),
        _convergence(best, top),
    )
    doubts = [] if converged else [test]
    if posterior and not posterior.converged:
        doubts.append(str(posterior))
    return Fit(
        model=problem.model_at(x),
        engine=engine,
        estimates=estimates,
        log_likelihood=top.mean,
        combinations=combinations,
        findings=(*findings.sentences, *top.findings, *misfits(shown, engine)),
        doubts=(*doubts, *top.doubts, *_unknown_ends(profiles)),
        posterior=posterior,
        profiles=profiles,
        predictions=shown,
        checked=beside.checked,
        problem=problem,
        starts=len(best.ends),
        agreeing_starts=best.agreeing,
        particles=trial.particles,
        variance=trial.variance,
        log_likelihood_error=top.error,
        ode=beside,
        converged=converged,
        convergence=test,
        **findings.summary(),
    )
