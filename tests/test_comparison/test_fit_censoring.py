"""Censored observations under each noise, against SciPy's distributions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from comparison.fitting.data.censoring import censored, suppressed_like
from comparison.fitting.data.noise import NOISES

LAWS = {
    "poisson": lambda m, s: stats.poisson(m),
    "normal": stats.norm,
    "lognormal": lambda m, s: stats.lognorm(s, scale=m),
    "negative_binomial": lambda m, s: stats.nbinom(1 / s, 1 / (1 + s * m)),
    "binomial": lambda m, s: stats.binom(s, m),
}


def hidden(kind, low, high, m, s):
    """The log chance, score and information of one censored row."""
    noise = censored(NOISES[kind], np.array([float(low)]), np.array([float(high)]))
    y, m, s = np.ones(1), np.array([[float(m)]]), np.array([float(s)])
    return noise.log_chance(y, m, s).item(), noise.score(y, m, s).item(), noise.information(m, s)[0].item()


@pytest.mark.parametrize("kind", LAWS)
@settings(max_examples=20)
@given(
    bounds=st.sampled_from([(0, 4), (1, 4), (5, 9), (11, np.inf)]),
    m=st.floats(0.05, 0.6),
    s=st.floats(0.4, 3),
)
def test_the_chance_and_the_score_are_scipys(kind, bounds, m, s):
    (low, high), (m, s) = bounds, (m, 30) if kind == "binomial" else (20 * m, s)

    def exact(m):
        law, under = LAWS[kind](m, s), low - NOISES[kind].counts
        if law.cdf(high) < 0.5:
            return np.log(law.cdf(high) - law.cdf(under))
        return np.log(law.sf(under) - law.sf(high))

    log_chance, score, _ = hidden(kind, low, high, m, s)
    assert log_chance == pytest.approx(exact(m), rel=1e-7, abs=1e-10)
    assert score == pytest.approx((exact(m + 1e-6) - exact(m - 1e-6)) / 2e-6, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "m", "s"), [("poisson", 3, 1), ("negative_binomial", 3, 0.3), ("binomial", 0.1, 30)]
)
def test_the_mean_information_is_the_variance_of_the_score(kind, m, s):
    y = np.array([0, *range(5, 31 if kind == "binomial" else 200)])

    def chances(m):
        law = LAWS[kind](m, s)
        return np.append(law.pmf(y), law.cdf(4) - law.cdf(0))

    fisher = (((chances(m + 1e-6) - chances(m - 1e-6)) / 2e-6) ** 2 / np.maximum(chances(m), 1e-300)).sum()
    share, whole = chances(m)[-1], NOISES[kind].information(m, s)[0]
    assert share * hidden(kind, 1, 4, m, s)[2] + (1 - share) * whole == pytest.approx(fisher, rel=1e-6)
    assert fisher < 0.9 * whole


def test_the_information_of_a_normal_value_below_its_mean():
    """Half a normal law has the variance 1 - 2 / pi."""
    assert hidden("normal", -np.inf, 5, 5, 2)[2] == pytest.approx(2 / np.pi / 4)
    assert hidden("lognormal", 0, 5, 5, 2)[2] == pytest.approx(2 / np.pi / 100)


@pytest.mark.parametrize(
    ("kind", "low", "high", "m", "s"),
    [
        ("poisson", 0, 4, 1e4, 1),
        ("poisson", 101, np.inf, 1e-9, 1),
        ("negative_binomial", 1, 4, 1e5, 1e-3),
        ("binomial", 0, 4, 0.9, 5000),
    ],
)
def test_the_search_has_a_slope_far_from_the_data(kind, low, high, m, s):
    y = np.arange(low, min(high, 200) + 1)
    logs = LAWS[kind](m, s).logpmf(y)
    log_chance, score, information = hidden(kind, low, high, m, s)
    assert log_chance == pytest.approx(special.logsumexp(logs), rel=1e-7)
    assert score == pytest.approx(special.softmax(logs) @ NOISES[kind].score(y, m, s), rel=1e-4)
    assert 0 < information < np.inf


@pytest.mark.parametrize(
    ("kind", "chances"), [("exact", [0, 1, 1, 0]), ("poisson", [0, 0.628461, 0.610521, 0.433755])]
)
def test_particles_may_have_no_cases(kind, chances):
    noise = censored(NOISES[kind], np.array([1.0]), np.array([4.0]))
    found = noise.log_chance(np.ones(1), np.array([[0.0], [1], [4], [5]]), np.ones(1))
    assert np.exp(found[:, 0]) == pytest.approx(chances, abs=1e-6)


def test_new_values_are_suppressed_by_the_tables_rule():
    """No exact value lies from 1 to 4, so that is a rule. One lies from 10 to 19, so that is not."""
    nan = np.nan
    table = np.array([[0, 1, 12, 10, 10], [nan, 1, nan, 10, 10], [nan, 4, nan, 19, 19]])
    low, high = suppressed_like(np.array([3.0, 7, 15, 15, 2]), *table)
    assert np.array_equal([low, high], [[1, nan, nan, 10, 1], [4, nan, nan, 19, 4]], equal_nan=True)
