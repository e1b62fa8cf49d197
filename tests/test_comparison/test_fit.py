"""The ODE's fit, against SciPy, closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from fits import DAYS, RANGES, by_scipy, counts, outbreak, series
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, outside_data, sis, with_inert_stratum
from oracles import FALSE_ALARM, z_limit
from scipy import optimize, stats

import abm
import comparison
import ode
from comparison.fitting import resampled
from comparison.fitting.data.noise import NOISES
from comparison.fitting.likelihood.priors import Space, read_prior


def fit(model, estimate, *data, samples=0, top=(), **options):
    return comparison.fit(
        {"estimate": estimate, "data": list(data), **dict(top)}, model=model, samples=samples, **options
    )


def values(found):
    return [one.value for one in found.estimates.values()]


def influenza(noise, estimate, **options):
    data = {
        "file": outside_data("outbreaks", "flu1978.csv"),
        "time": "date",
        "value": "in_bed",
        "quantity": "I",
        "noise": noise,
    }
    return fit(outbreak(), estimate, data, top={"start_date": "1978-01-21"}, **options)


def test_influenzas_least_squares():
    found = influenza("normal", RANGES)
    assert values(found) == pytest.approx([1.66923, 0.44345, np.sqrt(4121.94 / 14)], abs=6e-5)
    assert found.log_likelihood == pytest.approx(-7 * (np.log(2 * np.pi * 4121.94 / 14) + 1), abs=1e-4)


def test_influenzas_posterior():
    priors = {"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)", "dispersion": "exponential(5)"}
    sample = influenza("negative_binomial", priors, samples=2000).posterior
    ratio, error = sample["beta"] / sample["gamma"], z_limit(3) * np.sqrt(1 / 2000 + 1 / len(sample.draws))
    assert sample.converged
    for draws, mean, digit in (
        (sample["beta"], 1.735, 1e-3),
        (sample["gamma"], 0.542, 1e-3),
        (ratio, 3.22, 1e-2),
    ):
        assert abs(draws.mean() - mean) < error * draws.std() + digit / 2


def test_the_maximum_and_the_profile_are_scipys():
    y = counts()
    found = fit(outbreak(), RANGES, series(y))

    def depth(beta, gamma):
        return -stats.poisson.logpmf(y, by_scipy(beta, gamma, rtol=1e-9)[1]).sum()

    best = optimize.minimize(lambda x: depth(*x), [1.7, 0.45], method="Nelder-Mead", options={"xatol": 1e-6})
    assert values(found) == pytest.approx(best.x, rel=1e-4) and found.log_likelihood == pytest.approx(
        -best.fun, abs=1e-4
    )
    for beta in (found.estimates["beta"].low, found.estimates["beta"].high):
        lowest = optimize.minimize_scalar(lambda gamma, beta=beta: depth(beta, gamma), bounds=(0.3, 0.6)).fun
        assert lowest - best.fun == pytest.approx(1.9207, abs=0.025)
    assert found.checked and not (found.unidentified or found.at_bound or found.doubts or found.findings)


def test_the_curvature_gives_nearly_the_same_intervals():
    exact, rough = (
        fit(outbreak(), RANGES, series(counts()), profiles=how).estimates["gamma"] for how in (True, False)
    )
    assert [rough.low, rough.high] == pytest.approx(
        [exact.low, exact.high], abs=0.02 * (exact.high - exact.low)
    )


def inflow():
    """X = X(0) + rate t, a straight line."""
    return build({"X": 10}, {"rate": 1}, ("entry", None, "X", "rate"))


def test_a_straight_line_has_students_intervals():
    y = 20 + 3 * DAYS + np.random.default_rng(2).normal(0, 2, 14)
    found, line = (
        fit(inflow(), {"rate": [0, 50], "X": [0, 200]}, series(y, quantity="X", noise="normal")),
        stats.linregress(DAYS, y),
    )
    for name, value, error in (
        ("rate", line.slope, line.stderr),
        ("X", line.intercept, line.intercept_stderr),
    ):
        assert [*vars(found.estimates[name]).values()] == pytest.approx(
            value + stats.t.ppf(0.975, 12) * error * np.array([0, -1, 1]), abs=0.02 * error
        )


def test_a_conjugate_posterior():
    y = [3, 0, 5, 2]
    sample = fit(inflow(), {"rate": "gamma(2, 3)"}, series(y, DAYS[:4], "new(entry)"), samples=2000).posterior
    law = stats.gamma(2 + 10, scale=1 / (3 + 4))
    assert sample.converged and stats.kstest(sample["rate"][:1000], law.cdf).pvalue > FALSE_ALARM
    assert stats.kstest(sample["rate"][:1000], stats.gamma(2 + 11, scale=1 / 7).cdf).pvalue < FALSE_ALARM


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        ("poisson", lambda m, s: stats.poisson(m)),
        ("normal", stats.norm),
        ("lognormal", lambda m, s: stats.lognorm(s, scale=m)),
        ("negative_binomial", lambda m, s: stats.nbinom(1 / s, 1 / (1 + s * m))),
        ("binomial", lambda m, s: stats.binom(s, m)),
    ],
)
@settings(max_examples=15)
@given(y=st.integers(1, 30), m=st.floats(0.05, 0.95), s=st.floats(0.01, 3))
def test_each_noise_is_scipys(noise, law, y, m, s):
    m, s = (m, 30.0) if noise == "binomial" else (30 * m, s)
    known, (log_chance, score) = law(m, s), NOISES[noise][2:4]
    assert log_chance(y, m, s) == pytest.approx(
        (known.logpmf if NOISES[noise].counts else known.logpdf)(y), rel=1e-8
    )
    assert score(y, m, s) == pytest.approx(
        (log_chance(y, m + 1e-6, s) - log_chance(y, m - 1e-6, s)) / 2e-6, rel=1e-4, abs=1e-4
    )
    drawn = NOISES[noise].draw(np.random.default_rng(1), np.full(4000, m), np.full(4000, s))
    chance = known.cdf(known.median())
    assert abs((drawn <= known.median()).mean() - chance) <= z_limit(75) * np.sqrt(
        chance * (1 - chance) / 4000
    )


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal(-1, 2)", stats.norm(-1, 2)),
        ("LogNormal(0, 1/2)", stats.lognorm(0.5)),
        ("exponential(rate=5)", stats.expon(scale=0.2)),
        ("beta(2, 5)", stats.beta(2, 5)),
        ("uniform(0, 3)", stats.uniform(0, 3)),
        ("log-uniform(0.1, 30)", stats.loguniform(0.1, 30)),
    ],
)
def test_each_prior_is_scipys(text, law):
    space, x = Space(["a"], [read_prior(text, None)]), law.ppf([[0.1], [0.4], [0.95]])
    u = space.transform(x)
    by_u = law.logpdf(x) + np.log((space.untransform(u + 1e-6) - space.untransform(u - 1e-6)) / 2e-6)
    assert np.ptp(space.log_density(x) - by_u[:, 0]) < 1e-6 and space.untransform(u) == pytest.approx(x)


def test_a_product_is_estimated_and_its_factors_are_not():
    model, whole = outbreak("a * b * I / N", a=1, b=1, gamma=0.3), fit(outbreak(), RANGES, series(counts()))
    found = fit(model, {"a": [0.1, 10], "b": [0.5, 2], "gamma": [0.05, 5]}, series(counts()), samples=400)
    assert found.unidentified == ("a", "b") and found.posterior.converged
    assert [*vars(found.combinations["a * b"]).values()] == pytest.approx(
        [*vars(whole.estimates["beta"]).values()], rel=1e-3
    )
    assert found.structurally_unidentified == ("a", "b")
    assert found.findings[0].startswith("No data of this kind could determine a and b separately")
    assert "The data do determine a * b = 1.7" in found.findings[0]
    fixed = fit(model, {"a": [0.1, 10], "gamma": [0.05, 5]}, series(counts()))
    assert not (fixed.unidentified or fixed.findings)


@pytest.mark.parametrize(
    ("force", "estimate", "text"),
    [
        ("(a + b)", {"a": [0, 5], "b": [0, 5]}, "a + b"),
        ("a / b^2", {"a": [0.1, 10], "b": [0.1, 10]}, "a / b^2"),
        ("a * b", {"a": "lognormal(0, 0.2)", "b": "lognormal(0, 0.2)"}, "a * b"),
    ],
)
def test_other_combinations(force, estimate, text):
    found = fit(outbreak(f"{force} * I / N", a=1, b=1, gamma=0.45), estimate, series(counts()))
    assert found.unidentified == ("a", "b") and found.combinations[text].value == pytest.approx(1.7, rel=0.02)


def test_an_idle_parameter_a_bound_and_a_prior_are_named():
    model = outbreak(beta=1, gamma=0.3, idle=1, spare=1)
    estimate = {"beta": [0.1, 1.6], "gamma": [0.05, 5], "idle": [0, 2], "spare": "normal(1, 0.1)"}
    found = fit(model, estimate, series(counts()), samples=400)
    assert (found.at_bound, found.unidentified, found.repeat_prior) == (
        ("beta",),
        ("idle", "spare"),
        ("idle", "spare"),
    )
    assert "beta lies at the upper end of its range, 1.6" in str(found)


def test_a_second_peak_is_spanned():
    model = build({"X": 10}, {"a": 1}, ("entry", None, "X", "a^2"))
    found = fit(model, {"a": [-5, 5]}, series([9] * 14, quantity="new(entry)"), samples=400)
    assert (
        found.estimates["a"].low < -3 and found.estimates["a"].high > 3 and "Quite other values" in str(found)
    )
    assert abs((found.posterior["a"] > 0).mean() - 0.5) < z_limit() * 0.5 / np.sqrt(400)


def test_a_short_sample_says_so_first():
    found = fit(outbreak(), RANGES, series(counts()), samples=50_000, budget=1000)
    assert not found.posterior.converged and str(found).startswith("THE POSTERIOR SAMPLE HAS NOT CONVERGED")


def test_the_wrong_noise_is_noticed():
    y = np.random.default_rng(1).negative_binomial(3, 3 / (3 + by_scipy(1.7, 0.45)[1]))
    assert "lie outside their 95% predictive bands" in str(fit(outbreak(), RANGES, series(y)))


def test_reporting_a_starting_count_and_new_events():
    s, i = by_scipy(1.7, 0.45, np.arange(15.0), infected=4)
    document = outbreak().to_document() | {"format": 2}
    document["compartments"]["S"] = {"initial": "763 - I"}
    found = fit(
        ode.load_model(document),
        RANGES | {"I": [1, 50], "report": [0, 1]},
        series(-0.3 * np.diff(s), quantity="report * new(infection)", noise="normal", sd=0.5),
        series(i[1:] / 763, quantity="I / N", noise="lognormal", sd=0.1),
        series(
            759 - s[1:], quantity="total(infection)", noise="normal", sd="spread", columns={"spread": DAYS}
        ),
    )
    assert values(found) == pytest.approx(
        [1.7, 0.45, 4, 0.3], rel=1e-5
    ) and found.model.initial.sum() == pytest.approx(763)


@pytest.mark.parametrize("estimated", ["rate", "later"])
def test_a_schedule(estimated):
    """X gains 2 a day, and 5 from day 4; half of it leaves on day 8."""
    model = build(
        {"X": 10, "Y": 0},
        {"rate": 2 if estimated == "later" else 1, "now": 0, "later": 3 if estimated == "rate" else 1},
        ("entry", None, "X", "rate + now"),
        changes=[{"at": 4, "set": {"now": "later"}}],
        campaigns=[{"name": "move", "at": 8, "from": "X", "to": "Y", "share": 0.5}],
    )
    y = 10 + 2 * DAYS + 3 * np.maximum(DAYS - 4, 0) - 19 * (DAYS >= 8)
    found = fit(model, {estimated: [0, 9]}, series(y, quantity="X", noise="normal", sd=1), starts=2)
    assert values(found) == pytest.approx([{"rate": 2, "later": 3}[estimated]], rel=1e-5)


def test_the_endemic_state():
    """SIS has a prevalence of 1 - gamma / beta, and gamma times that in new cases a person."""
    survey = {
        "file": pd.DataFrame({"positive": [300], "tested": [1000]}),
        "value": "positive",
        "out_of": "tested",
        "quantity": "I / N",
        "noise": "binomial",
    }
    alone = fit(sis(1000, 0, 2), {"beta": [0.1, 10], "gamma": [0.1, 5]}, survey)
    assert alone.unidentified == ("beta", "gamma") and alone.combinations[
        "beta / gamma"
    ].value == pytest.approx(1 / 0.7, rel=1e-4)
    cases = {
        "file": pd.DataFrame({"cases": [300]}),
        "value": "cases",
        "period": 2,
        "quantity": "new(infection)",
        "noise": "poisson",
    }
    both = fit(sis(1000, 10, 2), {"beta": [0.1, 10], "gamma": [0.1, 5]}, survey, cases)
    assert (
        values(both) == pytest.approx([0.5 / 0.7, 0.5], rel=1e-4) and both.checked and not both.unidentified
    )


def test_the_endemic_state_is_the_one_that_endemic_names_where_a_start_loses_infection():
    """With R0 below 1 and a backward bifurcation, a few cases die out although an endemic state is stable."""
    model = with_inert_stratum(1, "none").with_initial({"S": 150_000, "V": 2_249_990, "I": 10})
    # The larger root of Kribs-Zaleta and Velasco-Hernandez's quadratic, at beta = 4.
    share = max(np.roots([0.4, -0.25, 0.03]))
    survey = {
        "file": pd.DataFrame({"positive": [round(1e6 * share)], "tested": [10**6]}),
        "value": "positive",
        "out_of": "tested",
        "quantity": "I / N",
        "noise": "binomial",
    }
    found = fit(model.replace(duration=100), {"beta": [3.8, 5]}, survey)
    assert values(found) == pytest.approx([4], rel=1e-4) and found.checked


def by_age():
    """Nobody ages, and S falls at its stratum's own rate."""
    return ode.load_model(
        {
            "format": 2,
            "strata": {"sex": ["f", "m"], "age": {"breaks": [10, 20, 40], "ageing": 0}},
            "compartments": {"S": {"initial": [[100, 400, 300], [100, 100, 100]]}, "I": {"infected": True}},
            "parameters": {"h": {"by": ["sex", "age"], "value": [[0.1, 0.1, 0.1], [0.3, 0.3, 0.3]]}},
            "transitions": [{"name": "onset", "from": "S", "to": "I", "rate": "h"}],
        }
    )


def test_columns_select_strata_with_bands_of_their_own():
    young, middle, old = 1 - np.exp(-2 * np.array([0.2, 0.05, 0.4]))
    labels = {"Sex": ["female", "F", "f", "all"], "ages": ["10-14", "15 – 24", "25+", "all"]}
    y = [50 * young, 50 * young + 100 * middle, 300 * middle + 300 * old]
    y.append(sum(y) + 300 * (1 - np.exp(-0.6)))
    data = series(
        y,
        [2] * 4,
        "new(onset)",
        "normal",
        sd=1,
        period=2,
        strata={"sex": "sex", "age": "ages"},
        columns=labels,
    )
    found = fit(by_age(), {f"h[f,{band}]": [0.01, 2] for band in ("10-19", "20-39", "40+")}, data)
    assert values(found) == pytest.approx([0.2, 0.05, 0.4], rel=1e-5)


def test_a_part_of_the_open_band_has_a_share_and_no_count():
    share = series([0.5], [1], "I[f] / N[f]", "normal", sd=0.01, columns={"age": ["50-59"]})
    assert values(fit(by_age(), {"h[f,40+]": [0.01, 2]}, share)) == pytest.approx([np.log(2)], rel=1e-5)
    with pytest.raises(ode.InputError, match="row 1: its ages take in a part of the model's last band"):
        fit(by_age(), {"h[f,40+]": [0.01, 2]}, share | {"quantity": "I[f]"})


def test_a_waits_mean_and_spread():
    """An Erlang law of three stages, from a model that begins with one."""
    wait = {"from": "A", "to": "B", "wait": {"mean": "m", "sd": "s"}}
    model = ode.load_model(
        {
            "format": 2,
            "compartments": {"A": 1000, "B": 0},
            "parameters": {"m": 4, "s": 4},
            "transitions": [wait],
        }
    )
    data = series(1000 * stats.gamma(3, scale=2).cdf(DAYS), quantity="B", noise="normal", sd=5)
    found = fit(model, {"m": [3, 8], "s": [2.5, 6]}, data, starts=2)
    assert values(found) == pytest.approx([6, 2 * np.sqrt(3)], rel=5e-3)


def test_workers_and_checkpoints_change_nothing(tmp_path):
    found = []
    for settings_ in (
        {"workers": 1},
        {"workers": 3, "checkpoint": tmp_path},
        {"workers": 2, "checkpoint": tmp_path},
    ):
        with abm.execution(**settings_):
            found.append(fit(outbreak(), RANGES, series(counts()), samples=100))
    assert all(
        one.estimates == found[0].estimates and (one.posterior.draws == found[0].posterior.draws).all()
        for one in found
    )
    with abm.execution(checkpoint=tmp_path):
        assert fit(outbreak(), RANGES, series(counts(2)), samples=100).estimates != found[0].estimates


def test_intervals_cover_where_the_ode_is_right_and_not_among_individuals():
    found = fit(outbreak(), RANGES, series(counts()))
    right, few = (
        comparison.cross_check(found, sets=sets, engine=engine) for sets, engine in ((200, "ode"), (60, None))
    )
    assert all(0.91 <= one.value <= 0.98 for one in right.coverage.values()) and not right.too_sure
    assert "beta" in few.too_sure and few.widening["beta"] > 2
    # One case dies out with a chance of gamma / beta.
    assert abs(few.minor - 0.45 / 1.7) < z_limit() * np.sqrt(0.2 / 120)


def test_importance_sampling_gives_a_conjugate_posterior():
    """Arrivals at a constant rate, counted each day: with a gamma prior, the posterior is a gamma too."""
    model, seen = build({"A": 0}, {"rate": 1}, ("arrival", None, "A", "rate")), [0, 2, 1, 0]
    found = fit(model, {"rate": "gamma(2, 1)"}, series(seen, DAYS[:4], "new(arrival)"), profiles=False)
    sample, law = resampled(found, tries=4000), stats.gamma(2 + 3, scale=1 / (1 + 4))
    assert sample.is_sound and "NOT RELIABLE" in str(sample._replace(tail=0.8))
    for share in (0.05, 0.5, 0.95):
        error = np.sqrt(2 * share * (1 - share) / sample.effective)
        assert abs((sample.draws < law.ppf(share)).mean() - share) < z_limit() * error
