"""The stochastic fit and its profiles, against the master equation and closed forms."""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
from fits import exact_profile, outbreak, series, sis_likelihood
from models import build, outside_data, sis
from oracles import FALSE_ALARM, z_limit
from scipy import stats

import abm
import comparison
import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.likelihood.particles import Filter
from comparison.fitting.stochastic import maximum, profiles
from comparison.fitting.stochastic.smoothing import smoothed
from comparison.fitting.stochastic.strays import stray_rows
from hpvlab.terminal.console import time_left

MEASLES = Path(__file__).parents[1] / "cases" / "fitting" / "measles"
LIMIT = stats.chi2.ppf(0.95, 1) / 2
# A curve through a few points, each with a standard error of 0.12, has at most this error at an end or its
# top.
END_ERROR = 0.1
LEFT = [45, 31, 25, 17]


def fit(model, estimate, *data, top=(), **options):
    file = {"estimate": estimate, "data": list(data), **dict(top)}
    return comparison.fit(file, model=model, **{"engine": "gillespie", "samples": 0} | options)


def deaths(**options):
    """Of 60, each leaves at the rate mu, so the counts are binomial."""
    model = build({"A": 60, "B": 0}, {"mu": 1}, ("exit", "A", "B", "mu"))
    return fit(model, {"mu": [0.01, 3]}, series(LEFT, [1, 2, 3, 4], "A", "exact"), **options)


def check_ends(found, name, profile, top):
    """At each end the exact profile has fallen by the cut-off, which is adjusted only a little."""
    limit, estimate = found.profiles[name].limit, found.estimates[name]
    assert LIMIT < limit < LIMIT + 0.3
    for end in (estimate.low, estimate.high):
        assert top - profile(end) == pytest.approx(limit, abs=z_limit(4) * END_ERROR)


def check_maximum(found, likelihood, top):
    """The search may fall short by a fifth of what the test of convergence allows."""
    assert found.converged and likelihood(*found.best) > top - 0.1
    assert abs(found.log_likelihood - likelihood(*found.best)) < z_limit() * found.log_likelihood_error


def test_the_maximum_the_profile_and_the_posterior_of_binomial_counts():
    def likelihood(mu):
        return stats.binom.logpmf(LEFT, [60, *LEFT[:-1]], np.exp(-mu)).sum()

    found, stayed = deaths(samples=400), sum(LEFT)
    chance, sample = stayed / (43 + stayed), found.posterior
    check_maximum(found, likelihood, top := likelihood(-np.log(chance)))
    check_ends(found, "mu", likelihood, top)
    assert sample.converged and found.variance < 2.5 and not found.doubts
    assert stats.kstest(np.exp(-sample["mu"][:300]), stats.beta(stayed, 44).cdf).pvalue > FALSE_ALARM
    assert abs(found.estimates["mu"].value + np.log(chance)) < 0.2 * sample["mu"].std()
    assert found.predictions[0].fitted == pytest.approx(chance * np.array([60, *LEFT[:-1]]), rel=0.02)


def epidemic(most_gamma=10, **options):
    times, seen, ranges = (
        np.arange(1, 13) / 2,
        [5, 9, 21, 19, 33, 24, 31, 38, 27, 30, 22, 35],
        [(0.3, 20), (0.1, most_gamma)],
    )
    found = fit(sis(50, 3, 2), dict(zip(("beta", "gamma"), ranges)), series(seen, times), **options)
    return found, lambda beta, gamma: sis_likelihood(beta, gamma, 50, 3, times, seen), ranges


def test_the_adjusted_profiles_are_those_of_the_master_equation():
    found, likelihood, ranges = epidemic()
    top, profile = exact_profile(likelihood, ranges)
    check_maximum(found, likelihood, top)
    for k, name in enumerate(found.estimates):
        check_ends(found, name, lambda value, k=k: profile(k, value), top)
    assert found.posterior is None and "searches by iterated filtering ended within" in found.convergence


def test_a_maximum_on_a_bound_and_a_profile_along_it():
    """The range of gamma stops well short of its best value, so each search must end on that bound."""
    found, likelihood, _ = epidemic(most_gamma=0.3)
    top, profile = exact_profile(likelihood, [(0.3, 20), (0.1, 0.3)])
    check_maximum(found, likelihood, top)
    check_ends(found, "beta", lambda value: profile(0, value), top)
    assert found.at_bound == ("gamma",) and found.profiles["gamma"].open[1]


def test_an_end_is_not_believed_if_the_searches_before_it_fell_short(monkeypatch):
    """Here the ordinary searches leave the other unknown at its best fit, which makes a profile far too
    narrow.
    """
    real = profiles.iterated

    def idle(target, searches, passes, *rest):
        if passes == profiles._LONGER:
            return real(target, searches, passes, *rest)
        return {"u": np.where(searches.fixed, searches.u, target.space.transform(np.array([2.3, 0.9])))}

    monkeypatch.setattr(profiles, "iterated", idle)
    monkeypatch.setattr(profiles, "_MOST_ROUNDS", 5)
    found = epidemic()[0]
    assert np.isnan(found.estimates["beta"].high) and "to unknown" in str(found)
    assert any("upper end of the interval of beta could not be confirmed" in doubt for doubt in found.doubts)


def test_searches_that_disagree_have_not_converged(monkeypatch):
    """These searches stay at their starts, which are spread over the whole range."""

    def idle(target, starts, *rest):
        u = target.space.transform(np.geomspace(0.05, 2, len(starts.u))[:, None])
        return maximum.Ends(u, starts.covariance[0], np.ones(len(u), bool), target)

    monkeypatch.setattr(maximum, "search", idle)
    monkeypatch.setattr(maximum, "_polished", lambda ends, *rest: ends)
    found = deaths(profiles=False, particles=500)
    assert not found.converged and found.doubts[0].startswith("THE SEARCH HAS NOT CONVERGED: 1 of 8")
    assert np.isnan(found.estimates["mu"].low)


def test_a_rough_filter_names_the_observation_that_few_particles_survive():
    model = build({"X": 0}, {"k": 1}, ("entry", None, "X", "k"))
    data = series([4, 5, 13, 4, 3], [1, 2, 3, 4, 5], "new(entry)", "exact")
    found = fit(model, {"k": [1, 20]}, data, particles=100, profiles=False)
    assert not found.converged and "row 3 (count = 13 at time 3)" in found.doubts[1]


def arrivals(third, noise="poisson", **options):
    model = build({"X": 0}, {"k": 1}, ("entry", None, "X", "k"))
    data = series([4, 5, third, 4, 3, 6, 2, 5], range(1, 9), "new(entry)", noise)
    return fit(model, {"k": [1, 6]}, data, **options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_mistyped_row_is_named_though_the_filter_survives_it():
    assert not any("typing error" in one for one in arrivals(7, profiles=False).findings)
    found = arrivals(31, profiles=False, particles=200)
    assert any("row 3 (count = 31 at time 3) lies far outside" in one for one in found.findings)


def test_a_hopeless_row_is_named_at_once_and_the_fit_ends_early():
    with pytest.warns(UserWarning, match=r"row 3 \(count = 400 at time 3\) is far from"):
        found = arrivals(400, samples=400)
    assert not found.converged and "row 3 (count = 400 at time 3)" in found.doubts[1]
    assert found.particles < 25_000 and not found.profiles and found.posterior is None
    assert np.isnan(found.estimates["k"].low)


def test_a_row_at_which_the_searches_are_lost_is_named_at_once():
    with warnings.catch_warnings(), pytest.raises(UserWarning, match=r"row 3 \(count = 400 at time 3\)"):
        warnings.filterwarnings("error", ".*typing error")
        arrivals(400, "exact")


@pytest.mark.parametrize("law", [stats.poisson(0.002), stats.poisson(40), stats.norm(), stats.lognorm(0.7)])
def test_correct_tables_seldom_have_a_stray(law):
    rng, tables, rows = np.random.default_rng(1), 100, 30
    alarms = 0
    for _ in range(tables):
        values = law.rvs((4001, rows), random_state=rng).astype(float)
        alarms += bool(stray_rows(values[1:], values[0], values[0]))
    assert stats.binomtest(int(alarms), tables, 0.01, "greater").pvalue > FALSE_ALARM


def test_a_censored_row_strays_only_if_its_whole_range_does_and_the_furthest_is_first():
    drawn = np.random.default_rng(1).poisson(100, (4000, 4)).astype(float)
    low, high = np.array([[0, 0, 20, 900], [4, 99, np.inf, np.inf]])
    assert stray_rows(drawn, low, high) == [3, 0]


def test_an_initial_value_moves_only_at_the_start():
    document = {
        "format": 2,
        "compartments": {"A": {"initial": "100 * share"}, "B": 0},
        "parameters": {"share": 0.5, "mu": 0.3},
        "transitions": [{"from": "A", "to": "B", "rate": "mu"}],
    }
    estimate = {"share": [0, 1], "mu": [0, 1], "B": [0, 9], "seen": [0, 1]}
    file = read_fit_file({"estimate": estimate, "data": [series([5], [1], "seen * B")]})
    (plan,) = Filter(build_problem(file, ode.load_model(document)), "tau", 10).plans
    assert plan.moving_columns(np.full(4, 0.5)).tolist() == [1, 3]


def test_an_initial_count_a_prior_and_two_conditions():
    """X stays as it starts and is counted with Poisson noise, and the entries of Y are Poisson too."""
    model = build({"X": 1, "Y": 0}, {"k": 1}, ("entry", None, "Y", "k"))
    seen, entries, times = {"a": [38, 45, 40], "b": [9, 14, 13]}, {"a": [3, 1, 4], "b": [2, 5, 3]}, [1, 2, 3]
    data = [series(seen[name], times, "X", condition=name) for name in seen]
    data += [series(entries[name], times, "new(entry)", "exact", condition=name) for name in seen]
    estimate = {"k": "gamma(12, 2)", "X": {"range": [1, 200], "by": "condition"}}
    top = {"format": 2, "conditions": [{"name": name} for name in seen]}
    found = fit(model, estimate, *data, top=top, profiles=False).estimates
    best = {"k": (30 / 8, np.sqrt(30) / 8), "X[a]": (41, np.sqrt(41 / 3)), "X[b]": (12, 2)}
    assert sum(((found[name].value - value) / sd) ** 2 / 2 for name, (value, sd) in best.items()) < 0.15


def test_unknowns_that_shape_the_schedule():
    """The start time and a campaign's share each need a model for every set of values."""
    move = {"name": "move", "at": 4, "from": "A", "to": "B", "share": "p"}
    model = build(
        {"X": 0, "A": 40, "B": 0}, {"k": 10, "p": 0.5}, ("entry", None, "X", "k"), campaigns=[move], format=2
    )
    data = series([14], [3], "X", "exact"), series([10], [4], "B", "exact")
    found = fit(model, {"start_time": [0, 2.9], "p": [0.05, 0.95]}, *data, top={"format": 2}, profiles=False)

    def likelihood(p, start):
        return stats.poisson.logpmf(14, 10 * (3 - start)) + stats.binom.logpmf(10, 40, p)

    check_maximum(found, likelihood, likelihood(0.25, 1.6))


def test_workers_and_checkpoints_change_nothing_and_progress_is_counted(tmp_path):
    found, reports = [], []
    for settings in (
        {"workers": 1, "progress": lambda *report: reports.append(report)},
        {"workers": 3, "checkpoint": tmp_path},
        {"workers": 2, "checkpoint": tmp_path},
    ):
        with abm.execution(**settings):
            found.append(epidemic(samples=20, budget=500, particles=48)[0])
    for one in found:
        assert one.estimates == found[0].estimates and one.log_likelihood == found[0].log_likelihood
        assert (one.posterior.draws == found[0].posterior.draws).all()
    for step in ("iterated filtering", "l, profiles", "posterior"):
        done, total = np.array([report[1:] for report in reports if step in report[0]]).T
        assert done.max() > 0 and (done <= total).all()
    assert [time_left(10, done, 400) for done in (0, 100, 10, 400)] == [
        "",
        "about 30 s left",
        "about 6 min left",
        "",
    ]


def test_the_adjustment_keeps_the_coverage_of_a_noisy_profile():
    """The true profile is a parabola about a standard normal estimate of 0, and its points are very noisy."""
    rng, levels, count = np.random.default_rng(1), np.linspace(-4, 4, 15), 300
    limits, covered = [], 0
    for estimate in rng.normal(size=count):
        curve = smoothed(levels + estimate, rng.normal(-(levels**2) / 2, 0.4), np.full(15, 0.4), LIMIT)
        covered += np.interp(0, curve.levels, curve.drops) < curve.limit
        limits.append(curve.limit)
    assert stats.binomtest(int(covered), count, 0.95).pvalue > FALSE_ALARM and min(limits) > LIMIT
    exact = smoothed(levels, -(levels**2) / 2, np.zeros(15), LIMIT)
    assert [exact.crossing(-1), exact.limit, exact.crossing(1)] == pytest.approx(
        [-1.96, LIMIT, 1.96], abs=1e-3
    )


@pytest.mark.study
def test_eyams_maximum():
    table = outside_data("outbreaks", "eyam1666.csv")
    data = [
        {"file": table, "time": "time", "value": name, "quantity": name, "noise": "exact"} for name in "SI"
    ]
    model = outbreak("b * I", 261, 7, b=0.05, gamma=1)
    found = fit(model, {"gamma": [0.1, 30], "b": [0.001, 1]}, *data, profiles=False)
    assert found.converged and found.log_likelihood + 40.518 + z_limit() * found.log_likelihood_error > -0.1
    assert found.log_likelihood + 40.518 < z_limit() * found.log_likelihood_error
    # The standard errors of the two estimates are about 9% of their values.
    assert found.best == pytest.approx([3.2038, 0.019602], rel=0.03)


def test_measles_in_consett(tmp_path, hpvlab):
    """In continuous time the maximum is -104.80. benchmarks/iterated_filtering.py shows that steps of a
    day explain the gap to the published -104.27.
    """
    shutil.copytree(MEASLES, tmp_path, dirs_exist_ok=True)
    shutil.copy(outside_data("outbreaks", "consett1948.csv"), tmp_path)
    found = hpvlab("fit fit.toml --engine tau --samples 0 --no-profiles --json").data
    assert found["converged"] and found["posterior"] is None and found["estimates"]["eta"]["low"] is None
    assert found["ode"]["log_likelihood"] == pytest.approx(-105.075, abs=2e-3)
    assert abs(found["log_likelihood"] + 104.3) < 0.5 + z_limit() * found["log_likelihood_error"]
