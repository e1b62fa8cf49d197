"""Censored observations under each noise, against SciPy's distributions."""

import numpy as np
import pytest
from fit_tables import column, left_out, problem_of, rows_of, said
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build
from oracles import z_limit
from scipy import optimize, special, stats

import ode
from comparison.fitting import fit_problem
from comparison.fitting.data.censoring import censored, suppressed_like
from comparison.fitting.data.noise import NOISES
from comparison.fitting.likelihood.particles import Filter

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


@pytest.mark.parametrize(
    ("cell", "keys", "bounds"),
    [
        *((cell, {}, [0, 4]) for cell in ("<5", "< 5", "≤4", "<=4", "fewer than 5", "4 or less", "[<5]")),
        *((cell, {}, [1, 4]) for cell in ("1-4", "1 – 4", "1 to 4")),
        *((cell, {}, [101, np.inf]) for cell in (">100", "≥101", "101+")),
        ('">1,000"', {}, [1001, np.inf]),
        ('"1,234"', {}, [1234, 1234]),
        ("Suppressed", {"marks": {"suppressed": "1-9"}}, [1, 9]),
        ("", {"marks": {"": "<10"}}, [0, 9]),
        ("-", {"marks": {"-": 0}}, [0, 0]),
        ("<0.5", {"noise": "normal", "sd": 1}, [-np.inf, 0.5]),
        ("<0.5%", {"noise": "lognormal", "sd": 1}, [0, 0.005]),
    ],
)
def test_how_a_cell_is_read(cell, keys, bounds):
    assert rows_of(column([cell, 20]), "I", **keys).bounds[:, 0].tolist() == bounds


def test_a_table_that_shows_its_zeros_does_not_hide_them():
    assert rows_of(column(["<5", 0, 7]), "I").bounds[:, 0].tolist() == [1, 4]
    assert rows_of(column(["<5", 0, 3]), "I").bounds[:, 0].tolist() == [0, 4]
    assert rows_of(column(["<5", 0, 7]), "I", marks={"<5": "0-4"}).bounds[:, 0].tolist() == [0, 4]


def test_rows_that_say_nothing_are_left_out():
    table = "day,n,tested|1,U,9|2,<5,<5|3,-,9|4,<5,20"
    rows = rows_of(table, "I / N", noise="binomial", out_of="tested", marks={"U": "missing"})
    assert left_out(rows) == [2, 3, 4] and "If '-' stands for zero or for a suppressed count" in said(rows)


@pytest.mark.parametrize(
    ("cell", "keys", "words"),
    [
        ("*", {}, r"row 2: '\*' is not a number.*marks = "),
        ("*", {"marks": {"*": "few"}}, "`marks` says that .* means 'few'"),
        ("<0", {}, "allows no value"),
        ("9-5", {}, "allows no value"),
        ("04-Jan", {}, "is a date or a time"),
        (">30", {"noise": "binomial", "out_of": 30}, "more than the number tested"),
    ],
)
def test_what_is_refused(cell, keys, words):
    with pytest.raises(ode.InputError, match=words):
        rows_of(column([cell, 20]), "I", **keys)


def arrivals():
    return build({"X": 0}, {"beta": 1}, ("entry", None, "X", "beta"))


ARRIVALS = ["<5", 6, "<5", "<5", 7, "<5", ">8", 5]


def of_arrivals(rate):
    law = stats.poisson(rate)
    return 4 * law.logcdf(4) + law.logsf(8) + law.logpmf([5, 6, 7]).sum()


def test_the_fit_its_interval_and_its_residuals():
    found = fit_problem(problem_of(column(ARRIVALS), "new(entry)", arrivals()), samples=0, starts=2)
    best = optimize.minimize_scalar(lambda rate: -of_arrivals(rate), bounds=(1, 9))
    rate, (shown,) = found.estimates["beta"], found.predictions
    assert [rate.value, found.log_likelihood] == pytest.approx([best.x, -best.fun], rel=1e-4)
    assert [of_arrivals(rate.low), of_arrivals(rate.high)] == pytest.approx(
        [-best.fun - 1.9207] * 2, abs=0.05
    )
    ranks, error = stats.norm.cdf(shown.residuals), z_limit(5) * 0.5 / np.sqrt(4000)
    assert (ranks[[0, 2, 3, 5]] < stats.poisson.cdf(4, best.x) + error).all() and np.ptp(
        ranks[[0, 2, 3, 5]]
    ) > 0
    assert ranks[6] > stats.poisson.cdf(8, best.x) - error and not found.findings


def test_simulated_data_are_suppressed_as_the_table_was():
    problem = problem_of(column(ARRIVALS), "new(entry)", arrivals()).with_values(
        np.array([5.0, 0, 9, 6, 12, 7, 3, 4])
    )
    law = stats.poisson(4)
    exact = 3 * law.logcdf(4) + 2 * law.logsf(8) + law.logpmf([5, 6, 7]).sum()
    assert problem.log_likelihood(np.array([[4.0]]))[0] == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("values", "keys", "chances"),
    [
        (
            ARRIVALS,
            {"quantity": "new(entry)"},
            [stats.poisson.cdf(4, 5)] * 4 + [stats.poisson.sf(8, 5), *stats.poisson.pmf([5, 6, 7], 5)],
        ),
        ([4, 10, 13], {"quantity": "X", "cumulative": True}, stats.poisson.pmf([4, 6, 3], 5)),
    ],
)
def test_the_particle_filter(values, keys, chances):
    """Each day's arrivals are independent, so the share of particles that match is binomial."""
    problem, size, chances = (
        problem_of(column(values), model=arrivals(), noise="exact", **keys),
        20_000,
        np.array(chances),
    )
    found = Filter(problem, "gillespie", size).run(
        np.array([[5.0]]), np.random.default_rng(1), np.zeros(1, bool)
    )
    assert abs(found.log_likelihood - np.log(chances).sum()) < z_limit(2) * np.sqrt(
        (1 / chances - 1).sum() / size
    )
