"""The particle filter, against the master equation and closed forms."""

import numpy as np
import pytest
from fits import outbreak, series, sir_likelihood, sis_likelihood
from hypothesis import given
from hypothesis import strategies as st
from models import build, outside_data, sis
from oracles import FALSE_ALARM, z_limit
from scipy import stats

import comparison
import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.likelihood.particles import Filter, systematic
from comparison.fitting.likelihood.populations import whole
from comparison.fitting.stochastic.measuring import tuned

TIMES = [0.5, 1, 2, 3]


def ratios(model, data, exact, engine="gillespie", particles=64, count=400):
    """Estimates of the likelihood over its true value, at the model's first parameter."""
    name, value = next(iter(model.values.items()))
    problem = build_problem(read_fit_file({"estimate": {name: [0, 100]}, "data": data}), model)
    x, rng = np.full((count, 1), value), np.random.default_rng(1)
    return np.exp(Filter(problem, engine, particles).log_likelihoods(x, rng, np.zeros(1, bool)) - exact)


def is_one(found):
    return abs(found.mean() - 1) < z_limit() * found.std() / np.sqrt(len(found))


def village():
    return outbreak("b * I", 20, 2, b=0.1, gamma=0.8)


def test_unbiased_with_noise():
    y = [4, 5, 6, 2]
    exact = sir_likelihood(0.1, 0.8, (18, 2), TIMES, lambda k, s, i: stats.poisson.pmf(y[k], i))
    found = ratios(village(), [series(y, TIMES)], exact, particles=16, count=1000)
    assert is_one(found) and not is_one(found * 1.15) and np.log(found[found > 0]).mean() < -0.03


def test_unbiased_with_exact_counts_of_new_cases():
    new = np.array([2, 3, 5, 2])
    exact = sir_likelihood(0.1, 0.8, (18, 2), TIMES, lambda k, s, i: s == 18 - new[: k + 1].sum())
    assert is_one(ratios(village(), [series(new, TIMES, "new(infection)", "exact")], exact))


@pytest.mark.parametrize("engine", ["gillespie", "tau"])
def test_a_campaign_at_an_observation_and_a_rate_in_time(engine):
    """Entries at the rate t are Poisson, and each campaign takes a binomial share."""
    campaign = {"name": "move", "at": 0, "every": 1, "from": "A", "to": "B", "share": 0.25}
    model = build(
        {"X": 0, "A": 12, "B": 0}, {"k": 1}, ("entry", None, "X", "k * t"), campaigns=[campaign], format=2
    )
    data = [series([1, 3], [1, 3], "new(entry)", "exact"), series([3, 5, 7], [0, 1, 2], "B", "exact")]
    exact = (
        stats.poisson.logpmf([1, 3], [0.5, 4]).sum() + stats.binom.logpmf([3, 2, 2], [12, 9, 7], 0.25).sum()
    )
    assert is_one(ratios(model, data, exact, engine, 200, 100))


@given(st.lists(st.floats(0, 50), min_size=1, max_size=5))
def test_fractions_of_people_are_rounded_fairly(counts):
    counts = np.array([*counts, 300 - sum(counts)])
    found = whole(counts, (np.arange(1000) + 0.5) / 1000)
    assert (found.sum(axis=1) == 300).all() and found.mean(axis=0) == pytest.approx(counts, abs=2e-3)


@given(st.lists(st.lists(st.floats(0, 9), min_size=6, max_size=6).filter(any), min_size=1, max_size=3))
def test_resampling_keeps_each_particle_as_often_as_its_weight_says(weights):
    weights = np.array(weights)
    kept = systematic(weights, np.random.default_rng(1))
    copies = np.bincount(kept, minlength=weights.size).reshape(weights.shape)
    assert (np.diff(kept) >= 0).all() and (copies.sum(axis=1) == 6).all() and not copies[weights == 0].any()
    assert (np.abs(copies - 6 * (weights / weights.sum(axis=1, keepdims=True))) < 1 + 1e-9).all()


@pytest.mark.parametrize("engine", ["gillespie", "tau"])
def test_birth_cohorts(engine):
    """Girls of 10 leave at the rate mu for two years, and at 3 mu once they are 12."""
    document = {
        "format": 3,
        "time_unit": "year",
        "strata": {"age": {"breaks": [10, 12, 14], "ageing": "cohorts"}},
        "compartments": {"S": 0, "D": 0},
        "parameters": {"mu": 0.2, "factor": {"by": ["age"], "value": [1, 3, 3]}},
        "transitions": [{"name": "exit", "from": "S", "to": "D", "rate": "mu * factor"}],
    }
    model, left = ode.load_model(document).with_initial({"S[10]": 30}), [24, 16, 9]
    exact = stats.binom.logpmf(left, [30, 24, 16], np.exp(-0.2 * np.array([1.5, 2, 3]))).sum()
    assert is_one(ratios(model, [series(left, [1.5, 2.5, 3.5], "S", "exact")], exact, engine, 200, 100))


def test_imports():
    """Half a case comes in a time unit while all 20 are susceptible, and starts an outbreak from nobody."""
    y, model = [0, 1, 3, 6], sis(20, 0, 2)
    exact = sis_likelihood(2, 1, 20, 0, TIMES, y, imports=0.5)
    assert is_one(ratios(ode.with_imports(model, 0.5), [series(y, TIMES)], exact))
    assert not ratios(model, [series(y, TIMES)], exact, count=2).any()


def test_conditions_a_start_time_and_each_rows_term():
    """Entries at the rate k since the start are Poisson. Before the start there are none."""
    model = build({"X": 0}, {"k": 1}, ("entry", None, "X", "k"))
    seen = {"north": [0, 2, 5], "south": [0, 4, 9]}
    file = {
        "format": 2,
        "estimate": {"k": {"range": [0.1, 20], "by": "condition"}, "start_time": [-1, 2]},
        "conditions": [{"name": name} for name in seen],
        "data": [series(y, [1, 2, 3], "X", "exact", condition=name) for name, y in seen.items()],
    }
    at = {"k[north]": 3, "k[south]": 6, "start_time": 1.5}
    found = comparison.likelihood_at(file, at, model=model, engine="gillespie")
    terms = stats.poisson.logpmf([0, 2, 3, 0, 4, 5], [0, 1.5, 3, 0, 3, 6])
    assert found.by_row == pytest.approx(terms, abs=z_limit(6) * found.log_likelihood_error)
    assert found.by_row.sum() == pytest.approx(found.log_likelihood) and found.log_likelihood_error < 0.06
    assert found.expected == pytest.approx([0, 1.5, 5, 0, 3, 10], abs=z_limit(6) * np.sqrt(6 / 4000))


def test_filters_in_the_same_arrays_keep_their_own_values():
    """The observation uses a parameter too, and the last set would make a rate negative."""
    model = build({"A": 20, "B": 0}, {"mu": 1}, ("exit", "A", "B", "mu"))
    file = {"estimate": {"mu": [-1, 3]}, "data": [series([7], [1], "mu * A")]}
    target = Filter(build_problem(read_fit_file(file), model), "gillespie", 20)
    x = np.tile([[0.3], [1.0], [-0.5]], (200, 1))
    found = target.log_likelihoods(x, np.random.default_rng(1), np.zeros(1, bool)).reshape(-1, 3)
    left = np.arange(21)
    for k, mu in enumerate((0.3, 1.0)):
        assert is_one(
            np.exp(found[:, k]) / (stats.binom.pmf(left, 20, np.exp(-mu)) @ stats.poisson.pmf(7, mu * left))
        )
    assert (found[:, 2] == -np.inf).all()


def test_the_particles_bring_the_variance_to_about_one():
    """With exact counts each step keeps a binomial number of particles, which gives the variance."""
    counts, chance = np.round(6000 * 0.95 ** np.arange(1, 31)), 0.95
    model = build({"A": 6000, "B": 0}, {"mu": 1}, ("exit", "A", "B", "mu"))
    file = {"estimate": {"mu": [0.01, 3]}, "data": [series(counts, np.arange(1, 31), "A", "exact")]}
    target = Filter(build_problem(read_fit_file(file), model), "gillespie", 256)
    chosen = tuned(target, -np.log([chance]), 1).particles
    kept = stats.binom.pmf(counts, [6000, *counts[:-1]], chance)
    # A measured variance from 0.6 to 1.3 is accepted, and it has 23 degrees of freedom.
    low, high = stats.chi2.ppf([FALSE_ALARM, 1 - FALSE_ALARM], 23) / 23
    assert 0.6 / high < ((1 - kept) / kept).sum() / chosen < 1.3 / low and chosen > 256


def test_data_that_nobody_can_give_are_named():
    file = {"estimate": {"b": [0.01, 1]}, "data": [series([17, 12, 14], [1, 2, 3], "S", "exact")]}
    with pytest.raises(ode.InputError, match=r"row 3 \(count = 14 at time 3\): none of 300 simulated"):
        comparison.fit(file, model=village(), engine="gillespie", particles=300)
    with pytest.raises(ode.InputError, match=r"row 3 \(count = 14 at time 3\).* at these values"):
        comparison.likelihood_at(file, {"b": 0.1}, model=village(), engine="tau", particles=300)
    with pytest.raises(ode.InputError, match="Use --engine gillespie"):
        comparison.fit(file, model=village())


def test_eyams_likelihood():
    table = outside_data("outbreaks", "eyam1666.csv")
    data = [
        {"file": table, "time": "time", "value": name, "quantity": name, "noise": "exact"} for name in "SI"
    ]
    model = outbreak("b * I", 261, 7, b=0.019602, gamma=3.2038)
    assert is_one(ratios(model, data, -40.518, particles=10_000, count=40))
