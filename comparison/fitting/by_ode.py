"""The fit of the ODE."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ode.common import Array

from ..sampling import Estimate, derived_seed
from .diagnostics.findings import Findings, is_determined
from .diagnostics.identifiability import Ridge, ridges
from .diagnostics.interpolation import refuse_interpolation
from .diagnostics.second_route import disagreement
from .likelihood.priors import Space
from .likelihood.problem import Problem
from .posterior.chains import Chains, Posterior, StudentProposal, scattered_walkers
from .predictions import misfits, predictions
from .result import Fit, Prediction
from .search.optimum import Optimum, agreeing, convergence, optimum_of, with_higher
from .search.profiles import Profile, covariance_of
from .search.scoring import LocalMaxima
from .search.starts import from_many_starts

# New observations are drawn this often for the predictive bands and the residuals.
_PREDICTIVE_DRAWS = 4000


@dataclass(frozen=True)
class _Exact:
    problem: Problem

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def identity(self) -> str:
        return self.problem.identity

    def log_likelihoods(self, x: Array, rng: np.random.Generator, cancel: Array) -> Array:
        return self.problem.log_likelihood(x)


def proposals_at(problem: Problem, optimum: Optimum, width: float) -> list[StudentProposal]:
    """At the best fit, and at the peaks that could hold some of the posterior."""
    u, height, information, _ = optimum.peaks
    near = np.flatnonzero(height > height[0] - 8)[:6]
    return [StudentProposal.around(u[k], width**2 * covariance_of(problem, information[k])) for k in near]


def _sampled(
    problem: Problem, optimum: Optimum, samples: int, budget: int | None, seed: int
) -> tuple[Posterior, Array]:
    """With the highest point that was tried: its u, and then its height."""
    d = len(problem.names)
    walkers, steps, usual = (
        (max(32, 4 * d), 50, 600_000) if problem.is_quick else (max(8, 2 * d + 2), 40, 100_000)
    )
    u = scattered_walkers(problem.space, proposals_at(problem, optimum, 1.2), walkers, seed)
    chains = Chains(_Exact(problem), u, steps, seed, problem.base.name)
    chains.warm_up(1, 2 if budget and budget < 10 * u[..., 0].size * steps else 8)
    found = chains.sample(samples, budget or usual)
    tried = np.vstack(chains.tried)
    tried[:, -1] += problem.space.derivatives(problem.space.untransform(tried[:, :-1]))[0]
    return found, tried[tried[:, -1].argmax()]


def _doubts(problem: Problem, optimum: Optimum, starts: int, m: Array) -> list[str]:
    doubts = []
    if starts > 2 and optimum.agreeing < 2:
        doubts.append(
            f"Only one of {starts} starts reached the best fit, so a better one may exist. Raise --starts."
        )
    for one, span in zip(problem.series, problem.spans):
        y, tested = one.rows.values, one.rows.out_of
        wrong = (m[span] <= one.noise.least) & (y > 0)
        wrong |= (m[span] >= one.noise.most) & (y < (0 if tested is None else tested))
        doubts += [
            f"{one.rows.places[k]}: even the best fit gives {y[k]:g} no chance, so the log likelihood "
            "means nothing. Check the row and the start."
            for k in np.flatnonzero(wrong)[:1]
        ]
    return doubts


def _unconfirmed(profiles: Mapping[str, Profile]) -> list[str]:
    doubts = []
    for name, one in profiles.items():
        for side, end, reach in zip(("lower", "upper"), (one.estimate.low, one.estimate.high), one.reach):
            if np.isnan(end):
                doubts.append(
                    f"The {side} end of the interval of {name} is unknown, because searches from other "
                    f"starting points did not confirm it. The interval reaches {reach:.4g} at least."
                )
    return doubts


def _optimum_and_ridges(
    problem: Problem, maxima: LocalMaxima, profiles: bool, seed: int
) -> tuple[Optimum, list[Ridge]]:
    """The ridges suggest combinations to profile. If the profiles move the best fit, both are found again."""
    refuse_interpolation(problem, maxima.u[0])
    loose, known, best = ridges(problem, maxima.u[0]), None, maxima
    for turn in range(2):
        # Only a profile can show that a combination is determined which holds just near the best fit.
        combinations = {
            one.text: one.measure for ridge in loose for one in ridge.combinations if profiles or one.is_exact
        }
        optimum = optimum_of(problem, best, profiles, seed, combinations, known)
        refuse_interpolation(problem, optimum.u)
        if turn or (optimum.u == best.u[0]).all():
            break
        loose, known = ridges(problem, optimum.u), optimum.known
        if combinations.keys() == {one.text for ridge in loose for one in ridge.combinations}:
            break
        best = optimum.peaks.only([0]).ranked(maxima)
    return optimum._replace(agreeing=agreeing(maxima, optimum.peaks)), loose


def _predicted(problem: Problem, x: Array, posterior: Posterior | None, seed: int) -> tuple[Prediction, ...]:
    best, rng = problem.predict(x[None]), np.random.default_rng(seed)
    found = problem.predict(posterior.draws[: 1000 if problem.is_quick else 100]) if posterior else best
    repeats, drawn = -(-_PREDICTIVE_DRAWS // len(found.m)), []
    for noise, span, _ in problem.noises:
        m, s = (np.broadcast_to(part[:, span], (repeats, *part[:, span].shape)) for part in found)
        drawn.append(noise.draw(rng, m, s).reshape(-1, m.shape[2]))
    return predictions(problem, best.m[0], found.m, np.hstack(drawn), seed)


def _findings(
    problem: Problem,
    optimum: Optimum,
    posterior: Posterior | None,
    every: dict[str, Profile],
    loose: list[Ridge],
) -> Findings:
    findings = Findings(
        problem, {name: Estimate(one.estimate.value, *one.reach) for name, one in every.items()}
    )
    ends = {name: one.open for name, one in every.items()}
    # A ridge is only a guess from the curvature at the best fit, and the profiles can refute it.
    real = [ridge for ridge in loose if ridge.confounded or not findings.are_narrow(ridge.members, ends)]
    findings.of_ridges(real, {name: one.estimate for name, one in every.items()})
    if not optimum.is_profiled and any(len(ridge.members) > 1 for ridge in real):
        findings.sentences.append(
            "Where unknowns make up for one another, intervals from the curvature can be far too narrow. "
            "Fit again without --no-profiles before you use them."
        )
    findings.of_ends(ends)
    findings.of_priors(posterior.draws if posterior and posterior.converged else None)
    for k in optimum.rivals:
        values = zip(problem.names, problem.space.untransform(optimum.peaks.u[k]), problem.of_noise)
        other = ", ".join(f"{name} = {value:.4g}" for name, value, is_noise in values if not is_noise)
        findings.sentences.append(
            f"Quite other values fit about as well ({other}), and the intervals span both."
        )
    return findings


def fit_ode(
    problem: Problem, starts: int, samples: int, budget: int | None, seed: int, profiles: bool = True
) -> tuple[Fit, Optimum]:
    maxima = from_many_starts(problem, starts, derived_seed(seed, 0))
    optimum, loose = _optimum_and_ridges(problem, maxima, profiles, derived_seed(seed, 9))
    posterior = None
    if samples:
        posterior, highest = _sampled(problem, optimum, samples, budget, derived_seed(seed, 1))
        if highest[-1] > optimum.peaks.height[0] + 0.05:
            higher = with_higher(problem, maxima, highest[:-1])
            optimum, loose = _optimum_and_ridges(problem, higher, profiles, derived_seed(seed, 9))
            optimum = optimum._replace(agreeing=agreeing(maxima, optimum.peaks))
    x, singles = (
        problem.space.untransform(optimum.u),
        {name: optimum.profiles[name] for name in problem.names},
    )
    joint = {
        name: one
        for name, one in optimum.profiles.items()
        if name not in singles and is_determined(one.estimate) and not any(one.open)
    }
    findings = _findings(problem, optimum, posterior, singles | joint, loose)
    best, shown = problem.predict(x[None]), _predicted(problem, x, posterior, derived_seed(seed, 2))
    failure = disagreement(problem, x)
    converged, test = convergence(problem, optimum)
    doubts = [] if converged else [test]
    if posterior and not posterior.converged:
        doubts.append(str(posterior))
    if failure:
        doubts.append(failure)
    result = Fit(
        model=problem.model_at(x),
        engine="ode",
        estimates={name: one.estimate for name, one in singles.items()},
        log_likelihood=float(problem.log_chances(best).sum()),
        combinations={name: one.estimate for name, one in joint.items()},
        findings=(*findings.sentences, *misfits(shown, "ode")),
        doubts=(*doubts, *_doubts(problem, optimum, starts, best.m[0]), *_unconfirmed(singles)),
        posterior=posterior,
        profiles=singles | joint if profiles else {},
        predictions=shown,
        checked=not failure,
        problem=problem,
        starts=starts,
        agreeing_starts=min(optimum.agreeing, starts),
        converged=converged,
        convergence=test,
        **findings.summary(),
    )
    return result, optimum
