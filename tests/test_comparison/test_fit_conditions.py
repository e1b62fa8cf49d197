"""Fits with several conditions, and the likelihood at stated values, against SciPy."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from fits import DAYS, RANGES, by_scipy, outbreak, series, sir_likelihood
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build
from oracles import z_limit
from scipy import optimize, stats

import comparison
import ode
from comparison.fitting import StoredFit, build_problem, read_fit_file

APART = {"range": [0.1, 10], "by": "condition"}
TOWNS = [{"name": "north"}, {"name": "south", "initial": {"S": 1995, "I": 5}}]


def curves(north, south, gamma):
    return by_scipy(north, gamma)[1], by_scipy(south, gamma, size=2000, infected=5)[1]


SEEN = np.random.default_rng(1).poisson(curves(1.7, 1.1, 0.45))


def by_hand(north, south, gamma):
    return stats.poisson.logpmf(SEEN, curves(north, south, gamma)).sum()


def two_towns(estimate=None, conditions=TOWNS, **more):
    data = [series(values, condition=town["name"], **more) for values, town in zip(SEEN, TOWNS)]
    return {"estimate": estimate or RANGES | {"beta": APART}, "conditions": conditions, "data": data}


def problem_of(file, model=None):
    return build_problem(read_fit_file(file), model or outbreak())


def at(file, model=None, **values):
    return comparison.likelihood_at(file, values, model=model or outbreak())


@pytest.fixture(scope="module")
def fitted():
    return comparison.fit(two_towns(), model=outbreak(), starts=4, samples=0)


def test_shared_and_separate_unknowns_reach_scipys_maximum(fitted):
    best = optimize.minimize(lambda x: -by_hand(*x), [1.7, 1.1, 0.45], method="Nelder-Mead", tol=1e-5)
    assert list(fitted.estimates) == ["beta[north]", "beta[south]", "gamma"]
    assert fitted.best == pytest.approx(best.x, rel=1e-4) and fitted.checked
    assert fitted.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    south = fitted.conditions["south"]
    assert south.value("beta") == fitted.best[1] and south.initial.tolist() == [1995, 5, 0]
    assert [(one.name, one.condition) for one in fitted.predictions] == [
        ("count (north)", "north"),
        ("count (south)", "south"),
    ]


@settings(max_examples=8)
@given(st.floats(0.5, 3), st.floats(0.5, 3), st.floats(0.2, 0.5))
def test_the_likelihood_is_the_sum_over_conditions(north, south, gamma):
    found = at(two_towns(), **{"beta[north]": north, "beta[south]": south, "gamma": gamma})
    terms = stats.poisson.logpmf(SEEN, curves(north, south, gamma))
    assert found.by_row == pytest.approx(terms.ravel(), rel=1e-5, abs=1e-5)
    assert list(found.by_series.values()) == pytest.approx(terms.sum(axis=1), rel=1e-6)


def long_table(north="North", south="south", **more):
    table = pd.DataFrame(
        {"town": np.repeat([north, south], 14), "day": [*DAYS, *DAYS], "count": SEEN.ravel()}
    )
    table = pd.concat([table, *(table[:14].assign(town=name) for name in more.pop("others", ()))])
    data = series(SEEN[0]) | {
        "file": table.sort_values("day", kind="stable"),
        "condition": {"column": "town"},
    }
    return two_towns(**more) | {"data": [data]}


def test_a_column_can_name_the_conditions():
    values = {"beta": 1.7, "beta[south]": 1.1, "gamma": 0.45}
    with pytest.warns(ode.Note, match="Total add up the other rows"):
        found = at(long_table(others=["Total"]), **values)
    assert found.log_likelihood == pytest.approx(by_hand(1.7, 1.1, 0.45), abs=1e-5)
    with pytest.warns(ode.Note, match="rows for east belong to none"):
        assert at(long_table(others=["east"]), **values).log_likelihood == found.log_likelihood
    assert problem_of(long_table(conditions=[])).names == ("beta[North]", "beta[south]", "gamma")
    accented = problem_of(long_table("Bi\u00e9", conditions=[{"name": "Bie\u0301"}, {"name": "south"}]))
    assert accented.observed.tolist() == SEEN.ravel().tolist()
    numbered = problem_of(long_table("01", "2", conditions=[{"name": 1}, {"name": 2}]))
    assert numbered.observed.tolist() == SEEN.ravel().tolist()


def test_a_condition_can_set_a_value_to_a_formula_of_unknowns():
    """The gradient passes through the formulas, also where two of them use one unknown."""
    conditions = [
        {"name": "north", "set": {"gamma": "beta / r0"}},
        {
            "name": "south",
            "set": {"beta": "beta * (1 - efficacy)", "gamma": "beta / r0"},
            "initial": {"S": "2000 - seed", "I": "seed"},
        },
    ]
    estimate = {"beta": [0.1, 10], "r0": [1, 9], "efficacy": [0, 1], "seed": [1, 50]}
    problem = problem_of(two_towns(estimate, conditions))

    def exact(u):
        beta, r0, efficacy, seed = problem.space.untransform(u)
        south = by_scipy(beta * (1 - efficacy), beta / r0, size=2000, infected=seed)[1]
        return stats.poisson.logpmf(SEEN, [by_scipy(beta, beta / r0)[1], south]).sum()

    u = problem.space.transform(np.array([1.6, 3.5, 0.3, 4]))
    found = problem.derivatives(u[None])
    assert found.value[0] == pytest.approx(exact(u), abs=1e-4) and not problem.of_noise.any()
    assert found.gradient[0] == pytest.approx(
        [(exact(u + h) - exact(u - h)) / 2e-5 for h in 1e-5 * np.eye(4)], rel=1e-3
    )


def test_a_model_whose_values_all_come_from_its_conditions():
    """As in a PEtab problem, whose unknowns have names of their own and a logarithmic scale."""
    steps = ("infection", "S", "I", "b * I / size"), ("recovery", "I", "R", "g")
    model = build(
        {"S": "size - I0", "I": "I0", "R": 0},
        {"size": 1, "b": 0, "g": 0, "I0": 0},
        *steps,
        format=2,
        infected=["I"],
    )
    conditions = [
        {"name": name, "set": {"size": size, "I0": first, "b": f"b_{name}", "g": "g_all"}}
        for name, size, first in [("north", 763, 1), ("south", 2000, "first")]
    ]
    estimate = {
        name: {"range": [0.01, 10], "prior": "loguniform"}
        for name in ("b_north", "b_south", "g_all", "first")
    }
    found = at(two_towns(estimate, conditions), model, b_north=1.7, b_south=1.1, g_all=0.45, first=5)
    assert found.log_likelihood == pytest.approx(by_hand(1.7, 1.1, 0.45), abs=1e-5)
    assert str(found.problem.space.priors[0]) == "loguniform(0.01, 10)"


def test_a_scenario_a_population_and_a_value_that_is_fixed_in_one_condition():
    model = outbreak().to_document() | {"scenarios": {"masks": {"set": {"gamma": 0.5}}}}
    conditions = [
        {"name": "north", "set": {"beta": 1.7}},
        {"name": "south", "scenario": "masks", "population": 1526},
    ]
    found = at(two_towns({"beta": APART}, conditions), ode.load_model(model), beta=1.1)
    means = by_scipy(1.7, 0.3)[1], by_scipy(1.1, 0.5, size=1526, infected=2)[1]
    assert found.values == {"beta[south]": 1.1}
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf(SEEN, means).sum(), abs=1e-4)
    with pytest.raises(ode.InputError, match="the scenario masks gives it a value of its own in south"):
        problem_of(two_towns(RANGES, conditions), ode.load_model(model))


def test_noise_parameters_and_reporting_shares():
    assert problem_of(two_towns(RANGES, noise="normal")).names == ("beta", "gamma", "sd")
    estimate = RANGES | {"share": {"range": [0, 1], "by": "condition"}, "sd": {"by": "condition"}}
    conditions = [TOWNS[0] | {"set": {"share": 1}}, TOWNS[1]]
    file = two_towns(estimate, conditions, noise="normal", quantity="share * I")
    found = at(file, beta=1.5, gamma=0.45, share=0.6, **{"sd[north]": 20, "sd[south]": 70})
    means = np.array(curves(1.5, 1.5, 0.45)) * [[1], [0.6]]
    assert list(found.values) == ["beta", "gamma", "share[south]", "sd[north]", "sd[south]"]
    assert found.log_likelihood == pytest.approx(stats.norm.logpdf(SEEN, means, [[20], [70]]).sum(), abs=1e-4)
    assert found.problem.of_noise.tolist() == [False] * 3 + [True] * 2
    assert len(found.problem.with_estimated_noise) == 2


def test_the_cross_check_simulates_each_condition(fitted):
    check = comparison.cross_check(fitted, sets=10, engine="gillespie")
    assert check.conditions == ("north", "south") and "of 2 conditions" in str(check)
    # Data from one condition's model for both would put the two rates together.
    assert check.fits[:, :, 0].mean(axis=0) == pytest.approx(fitted.best, rel=0.2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 1}, "`conditions` needs format 2"),
        ({"format": 1, "conditions": None}, "`by` needs format 2"),
        ({"conditions": None}, "unknown condition 'north'.*column"),
        ({"conditions": [{"name": "north"}, {"name": "sout"}]}, "Did you mean 'sout'"),
        ({"conditions": [*TOWNS, {"name": "North"}]}, "two conditions are called North"),
        ({"conditions": [*TOWNS, {"name": "a[1]"}]}, "cannot name a condition"),
        ({"data": [series(SEEN[0])]}, "say which condition"),
        ({"data": [series(SEEN[0])], "conditions": None}, "needs ..conditions"),
        ({"estimate": {"beta": APART | {"by": "town"}}}, "should be 'condition'"),
        ({"conditions": [TOWNS[0] | {"set": {"gama": 1}}, TOWNS[1]]}, "Did you mean 'gamma'"),
        ({"conditions": [TOWNS[0] | {"set": {"gamma": "g"}}, TOWNS[1]]}, "add it to .estimate"),
        ({"conditions": [TOWNS[0] | {"set": {"I": 3}}, TOWNS[1]]}, "under `initial`"),
        ({"conditions": [town | {"set": {"gamma": 1}} for town in TOWNS]}, "every condition sets gamma"),
        (long_table(south="suoth"), "rows for suoth.*none for south"),
        (long_table(others=["south*"]), "both 'south' and 'south.'"),
        (long_table(south=""), "nothing in the column town"),
    ],
)
def test_a_fault_is_named(changes, message):
    with pytest.raises(ode.InputError, match=message):
        problem_of({key: value for key, value in (two_towns() | changes).items() if value is not None})


def test_unstated_unknowns_and_values_outside_their_range():
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        found = at(two_towns(), **{"beta[south]": 12})
    assert found.log_likelihood == pytest.approx(by_hand(1, 12, 0.3), rel=1e-6)
    assert "beta[north] = 1" in str(notes[0].message) and "gamma = 0.3" in str(notes[0].message)
    assert "beta[south] = 12 lies outside its range" in str(notes[1].message)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({}, "no value for sd"),
        ({"sd": 1, "gama": 1}, "Did you mean 'gamma'"),
        ({"sd": 1, "S": 1}, "use `set` or `initial`"),
        ({"sd": np.nan}, "finite number"),
        ({"sd": -1}, "row 1: at these values the noise"),
        ({"sd": 1, "gamma": -1}, "negative"),
    ],
)
def test_values_without_a_likelihood_are_refused(values, message):
    with pytest.raises(ode.InputError, match=message):
        at(two_towns(noise="normal"), **values)


def test_an_impossible_observation_has_no_chance():
    found = at({"estimate": {"I": [0, 5]}, "data": [series([0, 2], [1, 2])]}, I=0)
    assert found.by_row.tolist() == [0, -np.inf] and "row 2: these values give 2 no chance" in found.doubts[0]


def test_the_stochastic_likelihood_at_stated_values():
    times, y = [0.5, 1, 2, 3], [4, 5, 6, 2]
    exact = sir_likelihood(0.1, 0.8, (18, 2), times, lambda k, s, i: stats.poisson.pmf(y[k], i))
    file, model = (
        {"estimate": {"b": [0, 1]}, "data": [series(y, times)]},
        outbreak("b * I", 20, 2, b=1, gamma=0.8),
    )
    found = comparison.likelihood_at(file, {"b": 0.1}, model=model, engine="gillespie")
    assert abs(found.log_likelihood - exact) < z_limit() * found.log_likelihood_error < 0.1


def test_a_stored_fit_keeps_every_condition_and_an_unknown_limit(fitted, tmp_path):
    unsure = fitted.estimates | {"gamma": replace(fitted.estimates["gamma"], high=np.nan)}
    fit = replace(fitted, estimates=unsure, converged=False, structurally_unidentified=("gamma",))
    text = StoredFit.of(fit, outbreak()).to_json()
    (tmp_path / "fit.json").write_text(text)
    south = comparison.load_fit(tmp_path, "south")
    assert (
        "NaN" not in text and repr(south.estimates) == repr(unsure) and south.model == fit.conditions["south"]
    )
    assert (south.converged, south.convergence) == (False, fit.convergence)
    assert (south.log_likelihood, south.structurally_unidentified) == (fit.log_likelihood, ("gamma",))
    (tmp_path / "fit.json").write_text(south.to_json())
    assert comparison.load_fit(tmp_path, "north").model == fit.conditions["north"]


def test_the_stochastic_likelihood_of_conditions_with_their_own_starts():
    """The first row of the late village is before its start, and sees its two infected people."""
    times, y = np.array([0.5, 1, 2, 3]), [4, 5, 6, 2]
    early = sir_likelihood(0.1, 0.8, (18, 2), times + 0.3, lambda k, s, i: stats.poisson.pmf(y[k], i))
    late = sir_likelihood(0.2, 0.8, (18, 2), times[1:] - 0.7, lambda k, s, i: stats.poisson.pmf(y[k + 1], i))
    file = {
        "conditions": [{"name": "early"}, {"name": "late", "set": {"b": "2 * b"}}],
        "estimate": {"b": [0, 1], "start_time": {"range": [-1, 1], "by": "condition"}},
        "data": [series(y, times, condition=name) for name in ("early", "late")],
    }
    values = {"b": 0.1, "start_time[early]": -0.3, "start_time[late]": 0.7}
    found = comparison.likelihood_at(
        file, values, model=outbreak("b * I", 20, 2, b=1, gamma=0.8), engine="gillespie"
    )
    exact = early + late + stats.poisson.logpmf(4, 2)
    assert abs(found.log_likelihood - exact) < z_limit() * found.log_likelihood_error < 0.25
