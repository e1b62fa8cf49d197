"""Profile intervals on ridges, edges and second peaks; the test of convergence; and what the data
determine.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fits import DAYS, RANGES, by_scipy, counts, outbreak, series
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build
from scipy import integrate, optimize, stats

import comparison
import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.diagnostics.identifiability import _straight_steps, ridges
from comparison.fitting.search import scoring, tracing
from comparison.fitting.search.measures import PRODUCT, SUM, LevelSets, Measure
from comparison.fitting.search.optimum import optimum_of, profiled
from comparison.fitting.search.scoring import fisher_scoring
from comparison.fitting.search.starts import from_many_starts

CASES = Path(__file__).parents[1] / "cases" / "fitting"
LIMIT, GO_ON = stats.chi2.ppf(0.95, 1) / 2, np.zeros(1, bool)


def case(name, **options):
    return comparison.fit(CASES / name / "fit.toml", samples=0, **options)


def fit(model, estimate, *data, **options):
    return comparison.fit({"estimate": estimate, "data": list(data)}, model=model, samples=0, **options)


def problem_of(model, estimate, *data):
    return build_problem(read_fit_file({"estimate": estimate, "data": list(data)}), model)


def seir_by_scipy(name, sd):
    """The log likelihood of one of the SEIR cases."""
    table = pd.read_csv(CASES / name / "data.csv")

    def log_likelihood(beta, sigma, gamma, rho, first):
        def field(y, _):
            infections = beta * y[0] * y[2] / (100_000 + first)
            return -infections, infections - sigma * y[1], sigma * y[1] - gamma * y[2], sigma * y[1]

        onsets = integrate.odeint(field, [100_000, 0, first, 0], [0, *table["t"]], rtol=1e-10)[:, 3]
        return stats.norm.logpdf(table["y"], rho * np.diff(onsets), sd).sum()

    return log_likelihood


def test_a_profile_follows_a_long_curved_ridge():
    """With I = 0.45 the log likelihood is only 0.14 below its maximum."""
    found = case("profile-too-narrow")
    profile = found.profiles["I"]
    assert profile.estimate.covers(0.45) and found.converged and not found.doubts
    assert np.interp(np.log(0.45), np.log(profile.values), profile.drops) == pytest.approx(0.14, abs=0.1)
    assert found.log_likelihood == pytest.approx(
        seir_by_scipy("profile-too-narrow", 15)(*found.best), abs=1e-4
    )


def test_so_does_that_of_a_combination():
    """At 0.5, beta / gamma^0.283 / I^1.44 has a drop of 1.29."""
    file = read_fit_file(CASES / "combination-too-narrow" / "fit.toml")
    problem = build_problem(file, file.source())
    measure = Measure(PRODUCT, np.array([1, 0, -0.283, 0, -1.44]))
    profile = profiled(problem, from_many_starts(problem, 4, 1), {"it": measure}, 1).profiles["it"]
    assert profile.estimate.covers(0.5)
    assert np.interp(np.log(0.5), np.log(profile.values), profile.drops) == pytest.approx(1.29, abs=0.1)


def test_one_start_climbs_a_curved_ridge_to_its_top():
    found = case("combination-too-narrow", starts=1, profiles=False)
    log_likelihood, ranges = seir_by_scipy("combination-too-narrow", 20), found.problem.space
    polished = optimize.minimize(
        lambda x: -log_likelihood(*x),
        found.best,
        method="Nelder-Mead",
        bounds=list(zip(ranges.lowest, ranges.highest)),
        options={"maxfev": 100},
    )
    assert found.converged and -polished.fun < found.log_likelihood + 1e-3
    assert found.log_likelihood == pytest.approx(
        log_likelihood(0.2752, 0.5777, 0.02, 0.1649, 18.96), abs=0.01
    )


def test_a_search_that_runs_out_of_steps_says_so_first(monkeypatch):
    monkeypatch.setattr(scoring, "MOST_STEPS", 3)
    found = case("combination-too-narrow", starts=1, profiles=False)
    assert not found.converged and str(found).startswith("THE SEARCH HAS NOT CONVERGED")


def test_a_wide_combination_is_not_called_determined():
    found = case("they-do-fix")
    assert not found.combinations and "do determine" not in str(found) and "inf" not in str(found)
    assert found.unidentified == tuple(found.estimates) and not found.structurally_unidentified
    assert "poorly" in found.findings[0]


def test_a_value_of_zero_is_well_determined_at_its_bound():
    found, table = case("zero-called-unfixed"), pd.read_csv(CASES / "zero-called-unfixed" / "data.csv")

    def least(inflow):
        def cost(loss):
            x = inflow / loss + (1000 - inflow / loss) * np.exp(-loss * table["year"])
            return (((x - table["n"]) / 5) ** 2).sum() / 2

        return optimize.minimize_scalar(cost, bounds=(0.01, 1)).fun

    assert found.at_bound == ("inflow",) and not found.unidentified and "well determined" in found.findings[0]
    assert least(found.estimates["inflow"].high) - least(0) == pytest.approx(LIMIT, abs=0.01)


def test_too_few_rows_are_not_a_fault_of_the_model():
    """One count cannot determine two rates, but more counts could."""
    found = fit(outbreak(), RANGES, series([20], [3.0]))
    assert found.unidentified == ("beta", "gamma") and not found.structurally_unidentified


@pytest.mark.parametrize(
    "changes", [[], [{"at": 20, "set": {"gamma": "2 * gamma"}}]], ids=["exact", "differences"]
)
def test_the_share_reported_and_the_scale_cannot_be_told_apart(changes):
    """Cases are rho I, and I is in proportion to its start. `spare` does nothing."""
    steps = ("spread", None, "I", "beta * I"), ("recovery", "I", None, "gamma")
    model = build({"I": 10}, {"beta": 0.5, "gamma": 0.3, "spare": 1}, *steps, changes=changes)
    estimate = {"gamma": [0.05, 1], "I": [1, 100], "spare": [0, 2], "rho": [0.01, 1]}
    found = fit(
        model,
        estimate,
        series(np.round(5 * np.exp(0.2 * DAYS)), quantity="rho * I"),
        starts=2,
        profiles=False,
    )
    assert found.problem.has_exact_sensitivities == (not changes)
    assert found.structurally_unidentified == found.unidentified == ("I", "spare", "rho")
    assert found.combinations["I * rho"].covers(5) and "spare, since it has no effect" in str(found)


def two_valleys():
    """The mean is 10 + (a^2 - 1)^2 + a / 2 + b, and b is near 0: a = 1 is a worse peak than a = -1."""
    model = build({"X": 0}, {"a": 1, "b": 0}, ("entry", None, "X", "10 + (a^2 - 1)^2 + a / 2 + b"))
    data = series([9.0], [1.0], "X", "normal", sd=0.2), series([0.0], [1.0], "b", "normal", sd=0.2)
    return model, {"a": [-2, 2], "b": [-3, 3]}, *data


def test_a_profile_that_finds_a_better_fit_starts_again_from_it():
    problem = problem_of(*two_valleys())
    worse = optimize.minimize_scalar(
        lambda a: (a**2 - 1) ** 2 + a / 2, bounds=(0.5, 2), options={"xatol": 1e-9}
    )
    stuck = fisher_scoring(
        problem, problem.space.transform(np.array([[worse.x, -(1 + worse.fun) / 2]])), GO_ON, enough=1e-6
    )
    optimum = optimum_of(problem, stuck, True, 1)
    a = np.linspace(-2, 2, 400_001)
    drops = (1 + (a**2 - 1) ** 2 + a / 2) ** 2 / (4 * 0.2**2)
    inside, estimate = a[drops < drops.min() + LIMIT], optimum.profiles["a"].estimate
    assert problem.space.untransform(stuck.u)[0, 0] > 0 and optimum.agreeing == 0
    assert [*vars(estimate).values()] == pytest.approx([a[drops.argmin()], inside[0], inside[-1]], abs=2e-3)


def test_an_end_that_is_not_confirmed_is_unknown(monkeypatch, hpvlab):
    monkeypatch.setattr(tracing._Tracer, "confirm", lambda self, wanted: None)
    file = str(CASES / "zero-called-unfixed" / "fit.toml")
    found = comparison.fit(file, samples=0)
    assert np.isnan(found.estimates["inflow"].high) and found.estimates["inflow"].low == 0
    assert "inflow = 0 (0 to unknown)" in str(found) and "did not confirm it" in found.doubts[0]
    printed = hpvlab(["fit", file, "--samples", "0", "--json", "--out", "fit"]).data
    assert printed["estimates"]["loss"]["low"] is None and printed["converged"] is True
    assert comparison.load_fit("fit").doubts == found.doubts


def test_an_interval_ends_where_the_model_stops_being_possible():
    """The rate 3 - a cannot be negative, and no arrivals are seen: the drop is 2 (3 - a)."""
    model = build({"X": 0}, {"a": 1}, ("entry", None, "X", "3 - a"))
    found = fit(model, {"a": [0, 5]}, series([0, 0], DAYS[:2], "new(entry)"))
    assert [found.estimates["a"].low, found.estimates["a"].high] == pytest.approx(
        [3 - LIMIT / 2, 3], abs=0.01
    )


def test_a_sum_is_profiled_as_the_rate_that_it_is():
    y = counts()
    found = fit(outbreak("(a + b) * I / N", a=1, b=1, gamma=0.45), {"a": [0, 5], "b": [0, 5]}, series(y))
    drops = [
        found.log_likelihood - stats.poisson.logpmf(y, by_scipy(beta, 0.45)[1]).sum()
        for beta in vars(found.combinations["a + b"]).values()
    ]
    assert drops == pytest.approx([0, LIMIT, LIMIT], abs=0.01)


SPACE = problem_of(
    outbreak("a * b * I / N", a=1, b=1, gamma=1),
    {"a": [0, 5], "b": [0.1, 9], "gamma": [0.1, 2]},
    series(counts()),
).space


@settings(max_examples=40)
@given(
    kind=st.sampled_from([PRODUCT, SUM]),
    weights=st.tuples(st.just(1.0), st.floats(-2, 2), st.sampled_from([0.0, -0.5, 1.0])),
    shares=st.lists(st.floats(0.1, 1), min_size=6, max_size=6),
)
def test_a_point_is_moved_onto_any_level_that_the_ranges_allow(kind, weights, shares):
    start, other = SPACE.scattered(np.reshape(shares, (2, 3)))
    sets = LevelSets.of(SPACE, [Measure(kind, np.array(weights))])
    moved = sets.held_at(sets.at(other[None])[0]).projected(start[None])[0]
    wanted, found = (np.log(x) if kind == PRODUCT else x for x in SPACE.untransform(np.array([other, moved])))
    assert found @ weights == pytest.approx(wanted @ weights, abs=1e-7)
    assert ((SPACE.low <= moved) & (moved <= SPACE.high)).all()


@pytest.mark.parametrize("noise", ["normal", "lognormal"])
def test_an_sd_is_not_estimated_from_rows_that_the_model_passes_through(noise):
    few = series([40.0, 240.0], [3.0, 5.0], noise=noise, name="few")
    with pytest.raises(ode.InputError, match=r"the sd of few cannot be estimated from so few rows \(2\)"):
        fit(outbreak(), RANGES, few)
    assert fit(outbreak(), RANGES, few | {"sd": 0.5}, profiles=False).converged


def test_nor_from_a_short_series_beside_a_long_one():
    short = series([by_scipy(1.7, 0.45)[0, 4]], [5.0], "S", "normal", name="short")
    with pytest.raises(ode.InputError, match="the sd of short cannot"):
        fit(outbreak(), RANGES, series(counts()), short)


def test_data_without_noise_are_fitted_if_there_are_enough():
    found = fit(outbreak(), RANGES, series(by_scipy(1.7, 0.45)[1], noise="normal"), profiles=False)
    assert found.best[:2] == pytest.approx([1.7, 0.45], rel=1e-5)


def test_a_sum_is_found_in_ranges_of_many_powers_of_ten():
    model = build({"I": 500, "R": 0}, {"a": 0.1, "b": 0.2}, ("leaving", "I", "R", "a + b"), time_unit="day")
    wide = {"range": [1e-5, 1000], "prior": "loguniform"}
    data = series(np.round(500 * np.exp(-0.3 * DAYS)))
    found = fit(model, {"a": wide, "b": wide}, data, profiles=False, starts=1)
    assert list(found.combinations) == ["a + b"] and found.combinations["a + b"].covers(0.3)
    assert "curvature can be far too narrow" in str(found)


def test_a_corner_of_the_ranges_does_not_make_a_product_look_like_a_sum():
    """The data want a * b = 0.3, which the ranges allow only at a = 1 and b = 0.3 and next to there."""
    model = build({"I": 500, "R": 0}, {"a": 1, "b": 0.3}, ("leaving", "I", "R", "a * b"), time_unit="day")
    problem = problem_of(model, {"a": [0.01, 1], "b": [0.01, 0.301]}, series(np.round(500 * 0.74**DAYS)))
    (ridge,) = ridges(problem, problem.space.transform(np.array([0.999, 0.3003])))
    assert [one.text for one in ridge.combinations] == ["a * b"]
    sums = np.array([[0.3, 1.0]])
    assert not len(_straight_steps(problem.space, np.array([0.999, 0.3003]), np.array([1, -0.3]), sums))


def test_without_profiles_no_local_combination_is_called_determined():
    assert not case("they-do-fix", profiles=False).combinations


def test_a_value_next_to_zero_is_said_to_lie_at_zero():
    data = series(np.zeros(14), quantity="share * new(infection)")
    said = " ".join(fit(outbreak(), {"share": [0, 1]}, data).findings)
    assert "lower end of its range, 0." in said and "Widen" not in said
