"""A start time that is estimated, against SciPy."""

import datetime
from itertools import pairwise

import numpy as np
import pytest
from fits import DAYS, RANGES, outbreak, series
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.integrate import solve_ivp

import comparison
import ode
from comparison.fitting import StoredFit, build_problem, read_fit_file

ESTIMATE = RANGES | {"start_time": [-5, 8]}
MARCH = datetime.date(2020, 3, 1)


def by_scipy(start, beta=1.7, gamma=0.45, factor=lambda t: 1.0):
    """I on each day, and the infections of each day. The rates may jump at 4.5."""

    def field(t, y):
        infections = beta * factor(t) * y[0] * y[1] / 763
        return -infections, infections - gamma * y[1]

    states = {start: [762.0, 1.0]}
    for a, b in pairwise(sorted({start, *(t for t in (0, 4.5, *DAYS) if t > start)})):
        states[b] = solve_ivp(field, (a + 1e-12, b - 1e-12), states[a], "DOP853", rtol=1e-11, atol=1e-11).y[
            :, -1
        ]
    s, i = np.array([states[max(t, start)] for t in (0, *DAYS)]).T
    return i[1:], -np.diff(s)


def changed(force="beta * I / N", **more):
    document = outbreak().to_document() | {"format": 3}
    document["transitions"][0]["rate"] = force
    document["parameters"] |= more.pop("parameters", {})
    return ode.load_model(document | more)


def halved(t):
    return 0.5 if t > 4.5 else 1.0


MODELS = {
    "constant": (outbreak, lambda t: 1.0),
    "a change": (
        lambda: changed("k * beta * I / N", parameters={"k": 1}, changes=[{"at": 4.5, "set": {"k": 0.5}}]),
        halved,
    ),
    "a change of an unknown": (lambda: changed(changes=[{"at": 4.5, "set": {"beta": "beta / 2"}}]), halved),
    "a series": (
        lambda: changed(
            "k * beta * I / N", parameters={"k": {"at": [-4, 4.5], "value": [1, 2], "between": "linear"}}
        ),
        lambda t: np.interp(t, [-4, 4.5], [1, 2]),
    ),
    "seasons": (lambda: changed("beta * (1 + sin(t) / 2) * I / N"), lambda t: 1 + np.sin(t) / 2),
}


@pytest.fixture(scope="module", params=MODELS)
def design(request):
    model, factor = MODELS[request.param]
    data = [series(0 * DAYS), series(0 * DAYS, quantity="new(infection)")]
    return build_problem(read_fit_file({"estimate": ESTIMATE, "data": data}), model()), factor


@settings(max_examples=4)
@given(st.floats(-5, 8))
def test_the_model_waits_for_its_start_and_its_schedule_does_not(design, start):
    problem, factor = design
    starts = [round(start, 6), 3.0, 4.5]
    found = problem.predict(np.array([[1.7, 0.45, one] for one in starts])).m
    exact = [np.concatenate(by_scipy(one, factor=factor)) for one in starts]
    assert found == pytest.approx(np.array(exact), rel=1e-5, abs=1e-7)


def test_nothing_jumps_as_the_start_passes_an_observation_or_a_change(design):
    for time in -5 + 2e-7, 0, 3, 4.5:
        found = design[0].predict(np.array([[1.7, 0.45, time + step] for step in (-1e-7, 0, 1e-7)])).m
        assert np.ptp(found, axis=0).max() < 1e-3


def dated(values, **more):
    return series(values, [str(MARCH + datetime.timedelta(day)) for day in DAYS], **more)


def test_a_start_for_each_condition_with_dates(tmp_path):
    seen = np.random.default_rng(2).poisson([by_scipy(start)[0] for start in (-2.3, 3.4)])
    file = {
        "start_date": MARCH,
        "conditions": [{"name": "early"}, {"name": "late"}],
        "estimate": {
            "beta": [0.1, 10],
            "start_time": {"range": [datetime.date(2020, 2, 20), "2020-03-10"], "by": "condition"},
        },
        "set": {"gamma": 0.45},
        "data": [dated(seen[0], condition="early"), dated(seen[1], condition="late")],
    }
    fit = comparison.fit(file, model=outbreak(), starts=4, samples=0)

    def misfit(x):
        return -stats.poisson.logpmf(seen, [by_scipy(start, x[0])[0] for start in x[1:]]).sum()

    best = optimize.minimize(misfit, [1.7, -2.3, 3.4], method="BFGS", options={"eps": 1e-6, "gtol": 0.01})
    assert fit.best == pytest.approx(best.x, abs=2e-3) and fit.checked
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert (fit.problem.space.lowest[1], fit.problem.space.highest[1]) == (-10, 9)
    assert fit.dates["start_time[late]"][0] == MARCH + datetime.timedelta(round(best.x[2]))
    (tmp_path / "fit.json").write_text(StoredFit.of(fit, outbreak()).to_json())
    assert comparison.load_fit(tmp_path, "late").model == fit.conditions["late"]
    assert fit.conditions["late"].start_time == fit.best[2]
    at = {"beta": 1.7, "start_time[early]": datetime.date(2020, 2, 18), "start_time[late]": 3.4}
    found = comparison.likelihood_at(file, at, model=outbreak())
    assert found.log_likelihood == pytest.approx(-misfit([1.7, -12, 3.4]), rel=1e-6)


def test_a_condition_that_states_its_start_keeps_the_clock_of_the_file():
    y = np.round(by_scipy(-3)[0])
    file = {
        "start_date": MARCH,
        "conditions": [{"name": "early", "start_time": datetime.date(2020, 2, 27)}],
        "estimate": RANGES,
        "data": [dated(y)],
    }
    found = comparison.likelihood_at(file, {"beta": 1.7, "gamma": 0.45}, model=outbreak())
    assert found.log_likelihood == pytest.approx(stats.poisson.logpmf(y, by_scipy(-3)[0]).sum(), abs=1e-5)


@pytest.mark.parametrize(
    ("more", "changes", "message"),
    [
        ({"campaigns": [{"name": "v", "at": 2, "from": "S", "to": "R", "share": 0.5}]}, {}, "one side of 2"),
        (
            {"strata": {"age": {"breaks": [10, 12, 14], "ageing": "cohorts"}}, "time_unit": "year"},
            {},
            "cohorts age",
        ),
        ({}, {"format": 1}, "from format 2 on"),
        ({}, {"estimate": {"start_time": [MARCH, 3]}}, "start_date = 2020-03-01"),
        ({}, {"estimate": {"beta": [MARCH, 3]}}, "only start_time can have dates"),
        ({}, {"estimate": {"start_date": [MARCH, MARCH]}}, "estimate start_time instead"),
        ({}, {"estimate": {"start_time": {}}}, "needs a range"),
    ],
)
def test_a_fault_is_named(more, changes, message):
    with pytest.raises(ode.InputError, match=message):
        build_problem(
            read_fit_file({"estimate": ESTIMATE, "data": [series(DAYS)]} | changes), changed(**more)
        )


@pytest.mark.parametrize("stated", [None, 2.5, -3])
def test_running_totals_count_from_the_start(stated):
    start = 2.5 if stated is None else stated
    mean = by_scipy(start)[1]
    # What happened before day 0 is what happens in the first week to a start that is a week later.
    mean[0] += by_scipy(start + 7)[1][:7].sum()
    new = np.round(mean)
    data = series(new.cumsum()[2:], DAYS[2:], "total(infection)", cumulative=True, first_total="since start")
    if stated is None:
        file, at = {"estimate": ESTIMATE}, {"start_time": start}
    else:
        file, at = {"estimate": RANGES, "conditions": [{"name": "one", "start_time": start}]}, {}
    found = comparison.likelihood_at(
        file | {"data": [data]}, at | {"beta": 1.7, "gamma": 0.45}, model=outbreak()
    )
    assert found.expected == pytest.approx([mean[:3].sum(), *mean[3:]], rel=1e-5)


def test_draws_that_start_at_different_times_are_compared_at_the_same_times():
    model = outbreak(beta=1.7, gamma=0.45)
    draws, exact = [model.replace(start_time=start) for start in (0, 3.4)], [by_scipy(0)[0], by_scipy(3.4)[0]]
    found = comparison.uncertainty(draws, engine="ode", until=14, every=1)
    assert found.mean[1:, 1] == pytest.approx(np.mean(exact, axis=0), rel=1e-5)


def test_programmes_over_draws_that_start_at_different_times():
    """Infections are counted from the best fit's start, which is 0."""
    more = {"outcomes": {"cases": ["infection"]}, "scenarios": {"none": {"set": {"beta": 0}}}}
    model, starts = changed(parameters={"beta": 1.7, "gamma": 0.45}, **more), (-2, 3.4)
    draws = [model.replace(start_time=start) for start in starts]
    found = comparison.programmes(model, engine="ode", until=7, draws=draws).over_draws
    totals = next(iter(found.totals.values()))[:, 0]
    assert totals == pytest.approx([by_scipy(start)[1][:7].sum() for start in starts], rel=1e-5)
