"""Particle MCMC: the posterior of the stochastic model, sampled from about its maximum likelihood."""

from __future__ import annotations

from abm.running import progress_as
from ode.common import Array

from ...sampling import derived_seed
from ..stochastic.maximum import Maximum
from ..stochastic.measuring import Measured, tuned
from .chains import Chains, Posterior, StudentProposal, scattered_walkers

USUAL_BUDGET = 40_000
# The walkers start this many times as widely as the swarms, so that R-hat can see a slow chain.
_OVERDISPERSION = 1.5


def sampled(
    best: Maximum, u: Array, samples: int, budget: int | None, seed: int
) -> tuple[Posterior, Measured]:
    """From about u. With the trial of the filter that served it."""
    trial, budget = best.meter.trial, budget or USUAL_BUDGET
    space, name = trial.target.space, trial.target.problem.base.name
    proposal = StudentProposal.around(u, _OVERDISPERSION**2 * best.covariance)
    walkers = scattered_walkers(space, [proposal], max(8, 2 * len(u) + 2), derived_seed(seed, 0))
    chains = Chains(trial.target, walkers, 20, derived_seed(seed, 1), name)
    label = f"{name}, posterior (it ends sooner if it converges)"
    with progress_as(label, lambda share: min(chains.evaluations, budget), budget):
        chains.warm_up(2, 2 if budget < 200 * walkers[..., 0].size else 8)
        if not best.meter.is_fixed:
            # The posterior may lie well away from the maximum, where the filter needs more particles.
            there = tuned(trial.target, space.untransform(chains.proposal.centre), derived_seed(seed, 2))
            if there.particles > trial.particles:
                trial = there
                chains.retarget(trial.target)
                chains.warm_up(1, 1)
        chains.steps = 50
        return chains.sample(samples, budget), trial
