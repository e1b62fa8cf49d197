"""The fit of the stochastic process, beside that of its ODE."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import abm
from ode.common import Array, InputError
from ode.dynamics import times_from

from ..sampling import Estimate, derived_seed
from .by_ode import fit_ode, proposals_at
from .diagnostics.findings import Findings
from .diagnostics.identifiability import Ridge, ridges
from .likelihood.condition import Condition
from .likelihood.particles import Filter, whole
from .likelihood.problem import Problem
from .posterior.chains import Chains, Posterior, scattered_walkers
from .posterior.particle_mcmc import (
    best_point,
    filtered,
    maximum,
    measured,
    most_particles,
    no_particle_left,
    tuned,
)
from .predictions import misfits, predictions
from .result import Fit
from .search.measures import Measure

# The ODE's fit is often too sure, so the walkers start this many times as widely.
_OVERDISPERSION = 2.0
_NOISY = 3.0


def check_individuals(condition: Condition, x: Array, engine: str) -> None:
    model = condition.model_at(x)
    if model.headcount < 10 and (model.initial % 1).any():
        raise InputError(
            f"{model.name} starts with a total of {model.headcount:.4g}, so it seems to be in "
            "fractions of a "
            "population. Give `population` in the fit file, or --population."
        )
    start = model.with_initial(whole(model.initial, np.array([0.5]))[0])
    abm.simulate(start, engine=engine, times=times_from(model.start_time, condition.times)[0][:2], runs=1)


def _interval(values: Array, best: float) -> Estimate:
    low, high = np.quantile(values, [0.025, 0.975])
    return Estimate(float(best), float(min(low, best)), float(max(high, best)))


def _ridge_persists(problem: Problem, ridge: Ridge, posterior: Posterior) -> bool:
    """Chance can tell apart what the ODE cannot, as it does births and deaths from their difference.

    A ridge remains if the draws follow it out into the tail of some prior, at both ends.
    """
    priors, draws = problem.space.priors, posterior.draws
    ranks = np.array([priors[k].cdf(np.quantile(draws[:, k], [0.002, 0.998])) for k in ridge.members])
    return bool((ranks[:, 0] < 0.03).sum() + (ranks[:, 1] > 0.97).sum() >= 2)


def _value(problem: Problem, measure: Measure, u: Array) -> Array:
    return measure.shown(problem.space, measure.at(problem.space, u)[0])


def fit_individuals(
    problem: Problem,
    engine: str,
    starts: int,
    samples: int,
    budget: int | None,
    particles: int | None,
    seed: int,
) -> Fit:
    for one, rows in problem.at_equilibrium:
        raise InputError(
            f"{one.rows.places[rows[0]]} is at the endemic state, which only the ODE has. Give it a time, "
            "with "
            'start = "endemic" in the fit file.'
        )
    beside, optimum = fit_ode(problem, starts, 0, None, seed)
    for condition in problem.conditions:
        check_individuals(condition, beside.best, engine)
    space, d, proposals = problem.space, len(problem.names), proposals_at(problem, optimum, _OVERDISPERSION)
    target = Filter(problem, engine, particles or 256)
    most, centre = most_particles(target), beside.best
    # The ODE's best fit may be a poor one for individuals, and is not worth the most particles.
    for limit in (most // 32, most // 4, most):
        target, noise = (
            tuned(target, centre, derived_seed(seed, 3), max(limit, 256))
            if not particles
            else (target, measured(target, centre, seed))
        )
        if not np.isfinite(noise.variance):
            centre = best_point(target, proposals[0], derived_seed(seed, 4))
            noise = measured(target, centre, seed)
        if np.isfinite(noise.values).mean() > 0.5 or particles:
            break
    if not np.isfinite(noise.values).any():
        raise no_particle_left(target, noise)
    u = scattered_walkers(space, proposals, max(8, 2 * d + 2), seed)
    chains = Chains(target, u, 20, derived_seed(seed, 5), problem.base.name)
    chains.warm_up(2, 8)
    if not particles:
        target = tuned(target, space.untransform(chains.proposal.centre), derived_seed(seed, 6), most)[0]
        chains.retarget(target)
        chains.warm_up(1, 1)
    since, chains.steps = chains.rounds - 1, 50
    posterior = chains.sample(samples, budget or 40_000)
    best = maximum(chains, since)
    x = space.untransform(best)
    noise = measured(target, x, derived_seed(seed, 7))
    top = measured(
        replace(target, particles=min(16 * target.particles, max(most, target.particles))),
        x,
        derived_seed(seed, 8),
        48,
    )
    estimates = {name: _interval(posterior[name], value) for name, value in zip(problem.names, x)}
    loose = [ridge for ridge in ridges(problem, optimum.u) if _ridge_persists(problem, ridge, posterior)]
    combinations = {
        one.text: _interval(
            _value(problem, one.measure, space.transform(posterior.draws)),
            _value(problem, one.measure, best[None])[0],
        )
        for ridge in loose
        for one in ridge.combinations
    }
    findings = Findings(problem, estimates)
    findings.of_ridges(loose, combinations)
    edges = np.quantile(posterior.draws, [0.002, 0.025, 0.975, 0.998], axis=0)
    room = 0.02 * (edges[2] - edges[1])
    findings.of_ends(
        dict(zip(problem.names, zip(edges[0] - space.lowest < room, space.highest - edges[3] < room)))
    )
    findings.of_priors(posterior.draws)
    ahead = filtered(target, posterior.draws[:48], derived_seed(seed, 9), 60)
    fitted = np.nanmean(filtered(target, np.tile(x, (8, 1)), derived_seed(seed, 10), 500)["m"], axis=0)
    shown = predictions(problem, fitted, ahead["m"], ahead["drawn"], seed)
    doubts = [str(posterior)] * (not posterior.converged)
    if noise.variance > _NOISY:
        doubts.append(
            f"With {target.particles:,} particles the log likelihood still has a variance of "
            f"{noise.variance:.3g}, where 1 is "
            "wanted, so the maximum is rough. The model may fit some rows poorly."
        )
    return Fit(
        model=problem.model_at(x),
        engine=engine,
        estimates=estimates,
        log_likelihood=top.mean,
        combinations=combinations,
        findings=(*findings.sentences, *misfits(shown, engine)),
        doubts=tuple(doubts),
        posterior=posterior,
        profiles={},
        predictions=shown,
        checked=beside.checked,
        problem=problem,
        particles=target.particles,
        variance=noise.variance,
        log_likelihood_error=top.error,
        ode=beside,
        **findings.summary(),
    )
