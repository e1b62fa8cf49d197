import numba
import numpy as np
import pytest
from oracles import FALSE_ALARM, fits_law
from scipy import stats

from abm.kernels import draws


@numba.njit
def sample(kind, a, b, key):
    rng, out = np.zeros(4, np.uint64), np.zeros(200_000)
    for k in range(len(out)):
        if k % 4 == 0:
            draws.start_stream(rng, key, k // 4)
        out[k] = (
            draws.poisson(rng, a)
            if kind == 0
            else draws.binomial(rng, a, b)
            if kind == 1
            else draws.exponential(rng)
        )
    return out


@pytest.mark.parametrize("mean", [0.3, 11.9, 12.0, 300.0, 1e9])
def test_poisson(mean):
    assert fits_law(sample(0, mean, 0.0, draws.seed_key(1)), stats.poisson(mean)) > FALSE_ALARM


@pytest.mark.parametrize(("trials", "chance"), [(5.0, 0.5), (17.0, 0.9), (1000.0, 0.002), (2e8, 0.3)])
def test_binomial(trials, chance):
    assert (
        fits_law(sample(1, trials, chance, draws.seed_key(1)), stats.binom(int(trials), chance)) > FALSE_ALARM
    )


def test_exponentials_are_right_and_neighbouring_runs_unrelated():
    values = sample(2, 0.0, 0.0, draws.seed_key(1))
    assert stats.kstest(values, "expon").pvalue > FALSE_ALARM
    assert min(stats.pearsonr(values[:-lag], values[lag:]).pvalue for lag in (1, 4)) > FALSE_ALARM


def test_the_polynomial_logarithm_is_right_to_rounding():
    both = numba.njit(lambda word: (draws.word_to_uniform(word), draws.word_to_exponential(word)))
    words = [
        *np.random.default_rng(1).integers(2**64, size=5000, dtype=np.uint64),
        np.uint64(0),
        np.uint64(2**64 - 1),
    ]
    uniform, exponential = np.array([both(word) for word in words]).T
    assert exponential == pytest.approx(-np.log1p(-uniform), rel=3e-15, abs=0)
