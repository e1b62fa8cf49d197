"""The posterior's diagnosis on made-up chains, and the sampler on posteriors that trap walkers."""

from dataclasses import dataclass

import numpy as np
import pytest
from oracles import z_limit
from scipy import signal, stats

from comparison.fitting.likelihood.priors import Prior, Space
from comparison.fitting.posterior.chains import Chains
from comparison.fitting.posterior.stuck import stuck_walkers

SPACE = Space(["a", "b"], [Prior("uniform", -20, 20, -20, 20)] * 2)


def sound(seed=1, steps=200, memory=0.5, moving=1.0):
    """Stationary AR(1) walkers, each of which moves at a step with the chance `moving`."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((4, steps, 32, 2)) * np.sqrt(1 - memory**2)
    noise[:, 0] = rng.standard_normal((4, 32, 2))
    moves = np.cumsum(rng.random((4, steps, 32, 1)) < moving, axis=1).clip(max=steps - 1)
    return np.take_along_axis(signal.lfilter([1], [1, -memory], noise, axis=1), moves, axis=1)


TRAPS = {
    "frozen": lambda own: own[:, :1],
    "frozen at the centre": lambda own: 0 * own,
    "frozen in one unknown": lambda own: own[:, :1] * [1, 0] + own * [0, 1],
    "tiny steps": lambda own: own[:, :1] + 0.05 * own,
    "rare jumps": lambda own: np.repeat(own[:, ::67], 67, axis=1)[:, :200],
    "a distant mode": lambda own: own + [12, 0],
    "a near mode": lambda own: own + [2.5, 0],
    "a narrow mode within the bulk": lambda own: 0.5 + 0.1 * own,
}


@dataclass(frozen=True)
class TwoPeaks:
    """A standard normal law, and a narrow one at (6, 6) that holds `share` of the whole."""

    share: float = 0.3
    space = SPACE
    identity = "two peaks"

    def log_likelihoods(self, x, rng, cancel):
        wide, narrow = stats.norm.logpdf(x).sum(axis=1), stats.norm.logpdf(x, 6, 0.003).sum(axis=1)
        return np.logaddexp(np.log1p(-self.share) + wide, np.log(self.share) + narrow)


def judged(chain):
    chains = Chains(TwoPeaks(), chain[:, 0] / SPACE.unit, 50, 1, "made up")
    chains.kept = [chain / SPACE.unit]
    return chains._judged(100)


@pytest.mark.parametrize("count", [1, 4, 12])
@pytest.mark.parametrize("trap", TRAPS)
def test_stuck_walkers_are_found(trap, count):
    chain = sound()
    chain[:, :, :count] = TRAPS[trap](chain[:, :, :count])
    found = stuck_walkers(chain)
    assert found[:, :count].mean() > 0.9 and not found[:, count:].any()


def test_half_of_the_walkers_in_each_of_two_modes():
    chain = sound()
    chain[:, :, :16, 0] += 12
    assert stuck_walkers(chain).sum() == 64


def test_a_mode_that_no_single_unknown_shows():
    chain = sound() @ np.array([[1, 1], [0.02, -0.02]])
    chain[:, :, :4] += [0.2, -0.2]
    assert stuck_walkers(chain)[:, :4].all()


def test_the_verdict_names_them():
    chain = sound()
    assert judged(chain).converged
    chain[:, :, :4] = chain[:, :1, :4]
    found = judged(chain)
    assert not found.converged and found.stuck == 16 and found.r_hat.max() > 1.01
    assert "16 of its walkers hardly moved" in str(found)


@pytest.mark.parametrize(
    ("steps", "memory", "moving"), [(50, 0, 1), (50, 0.5, 0.4), (200, 0.95, 1), (300, 0, 0.1)]
)
def test_sound_chains_raise_no_alarm(steps, memory, moving):
    assert not any(stuck_walkers(np.exp(sound(seed, steps, memory, moving))).any() for seed in range(8))


def test_a_trap_ends_up_with_its_true_share():
    """An eighth of the walkers begin in the narrow peak, which holds 30%."""
    x = sound()[:, 0]
    x[:, :4] = 6 + 0.003 * x[:, :4]
    chains = Chains(TwoPeaks(), SPACE.transform(x), 50, 1, "two peaks")
    chains.warm_up(1, 8)
    found = chains.sample(1000, 300_000)
    assert found.converged
    assert abs((found["a"] > 5.5).mean() - 0.3) < z_limit() * np.sqrt(
        0.21 * (1 / 1000 + 1 / len(found.draws))
    )


@dataclass(frozen=True)
class Noisy:
    """An unbiased estimate of a standard normal density."""

    space = SPACE
    identity = "noisy"

    def log_likelihoods(self, x, rng, cancel):
        return stats.norm.logpdf(x).sum(axis=1) + rng.normal(-0.125, 0.5, len(x))


@pytest.mark.parametrize("warm_up", [True, False])
def test_a_lucky_estimate_does_not_hold_a_walker(warm_up):
    chains = Chains(Noisy(), SPACE.transform(sound()[:, 0, :8]), 50, 1, "noisy")
    chains.warm_up(1, 1)
    chains.log_posterior[:, 0] += 9
    if warm_up:
        chains.warm_up(1, 4)
    found = chains.sample(400, 100_000)
    assert found.converged and abs(found["a"].std() - 1) < z_limit() / np.sqrt(2 * 400)
