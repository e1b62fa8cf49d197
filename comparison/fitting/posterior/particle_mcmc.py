"""The fit of the stochastic process: how many particles, particle MCMC, and the likelihood's maximum."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, InputError, sizes

from ...sampling import derived_seed
from ..likelihood.particles import Filter
from .chains import Chains, StudentProposal

_TRIALS, _FEWEST, _MOST = 24, 256, 100_000


class Measured(NamedTuple):
    """Independent estimates of one log likelihood, and where those that are -inf lost their last particle."""

    values: Array
    lost_at: Array

    @property
    def variance(self) -> float:
        return float(self.values.var(ddof=1)) if np.isfinite(self.values).all() else math.inf

    @property
    def mean(self) -> float:
        """The logarithm of the mean likelihood."""
        return float(logsumexp(self.values) - np.log(len(self.values)))

    @property
    def error(self) -> float:
        return float(np.exp(self.values - self.mean).std(ddof=1) / np.sqrt(len(self.values)))


def _filters(target: Filter, given: tuple[Array, int, int], cancel: Array) -> Arrays:
    x, seed, recorded = given
    rng = np.random.default_rng(seed)
    found = [target.run(values, rng, cancel, recorded) for values in x]
    return {
        "values": np.array([one.log_likelihood for one in found]),
        "lost_at": np.array([-1 if one.lost_at is None else one.lost_at for one in found]),
        "m": np.vstack([one.m for one in found]),
        "drawn": np.vstack([one.drawn for one in found]),
    }


def filtered(target: Filter, x: Array, seed: int, recorded: int = 0) -> Arrays:
    """One run of the filter for each row of x."""
    inputs = tuple(
        (part, derived_seed(seed, k), recorded) for k, part in enumerate(np.array_split(x, min(8, len(x))))
    )
    parts = run_tasks(
        Tasks(f"{target.problem.base.name}, {target.particles:,} particles", _filters, target, inputs)
    )
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def measured(target: Filter, x: Array, seed: int, trials: int = _TRIALS) -> Measured:
    found = filtered(target, np.tile(x, (trials, 1)), derived_seed(seed, target.particles))
    return Measured(found["values"], found["lost_at"])


def most_particles(target: Filter) -> int:
    flows = target.problem.conditions[0].sweep.flows
    return int(
        max(_FEWEST, min(_MOST, sizes.PARTICLE_NUMBERS / (flows.system.size + len(flows.system.channels))))
    )


def tuned(target: Filter, x: Array, seed: int, most: int) -> tuple[Filter, Measured]:
    """With particles that bring the log likelihood's variance at x to about 1 (Doucet et al. 2015)."""
    for step in range(8):
        found = measured(target, x, derived_seed(seed, step))
        wanted = int(
            np.clip(32 * math.ceil(target.particles * np.clip(found.variance, 0.25, 5) / 32), _FEWEST, most)
        )
        if 0.6 <= found.variance <= 1.3 or wanted == target.particles or step == 7:
            break
        target = replace(target, particles=wanted)
    return target, found


def no_particle_left(target: Filter, found: Measured) -> InputError:
    places = [place for one in target.problem.series for place in one.rows.places]
    return InputError(
        f"{places[np.bincount(found.lost_at[found.lost_at >= 0]).argmax()]}: none of {target.particles:,} "
        "simulated populations could give this after the rows before it, at any of the values tried. Check "
        "the row and the model's start, or use a noise with more spread."
    )


def _terms(z: Array, degree: int) -> Array:
    powers = (combinations_with_replacement(range(z.shape[1]), k) for k in range(degree + 1))
    return np.column_stack([z[:, list(some)].prod(axis=1) for every in powers for some in every])


def maximum(chains: Chains, since: int) -> Array:
    """The u at the top of a smooth surface through all that the chains tried near the posterior.

    The filter is unbiased for the likelihood and not for its logarithm, so the surface is a polynomial for
    the logarithm of the mean, fitted by the gamma family's quasi-likelihood.
    """
    from scipy.optimize import minimize

    space, proposal, tried = chains.target.space, chains.proposal, np.vstack(chains.tried[since:])
    z, d = proposal.scores(tried[:, :-1]), tried.shape[1] - 1
    radius = math.sqrt(d) + 1
    near = (z**2).sum(axis=1) < radius**2
    degree = 3 if near.sum() > 40 * math.comb(d + 3, 3) else 2
    terms, logs = _terms(z[near], degree), tried[near, -1]
    if np.isfinite(logs).sum() < 2 * terms.shape[1]:
        return proposal.centre
    logs = logs - logs.max()
    weights = np.linalg.lstsq(terms[np.isfinite(logs)], logs[np.isfinite(logs)])[0]

    def misfit(weights: Array) -> tuple[float, Array]:
        surface = terms @ weights
        ratios = np.exp(np.minimum(logs - surface, 30))
        return float((ratios + surface).mean()), (1 - ratios) @ terms / len(terms)

    weights = minimize(misfit, weights, jac=True, method="L-BFGS-B").x

    def depth(u: Array) -> float:
        scores = proposal.scores(u[None])
        beyond = max(float(np.linalg.norm(scores)) - 0.9 * radius, 0.0)
        height = (_terms(scores, degree) @ weights)[0] + space.derivatives(space.untransform(u))[0]
        return float(100 * beyond**2 - height)

    return minimize(depth, proposal.centre, method="SLSQP", bounds=list(zip(space.low, space.high))).x.clip(
        space.low, space.high
    )


def best_point(target: Filter, proposal: StudentProposal, seed: int) -> Array:
    """The x at which the filter does best, of the proposal's centre and some points about it."""
    space = target.space
    u = np.vstack([proposal.centre, proposal.draw(np.random.default_rng(seed), 31)]).clip(
        space.low, space.high
    )
    x = space.untransform(u)
    x = x[np.isfinite(target.problem.log_likelihood(x))]
    return x[filtered(target, x, seed)["values"].argmax()]
