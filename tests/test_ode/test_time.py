"""Rates that change in time, by `t` and by series."""

import numpy as np
import pytest
import strategies
from hypothesis import given
from hypothesis import strategies as st
from models import structured

import ode
from ode.analysis import quantity
from ode.model import CLOSE, OPEN, TIME, bounding, evaluate, parse, substitute


def arrivals(rate, **rest):
    return structured({"X": 0}, [("entry", None, "X", rate)], **rest)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("1 + sin(40 * t)", 50 + (1 - np.cos(2000)) / 40),
        ("1000 * (t > 31.4) * (t < 31.401)", 1),
        ("exp(-((t - 17.3) / 0.001)^2)", 0.001 * np.sqrt(np.pi)),
        ("1 + 0.1 * max(0, 1 - abs(t - 41.7) / 0.01)", 50.001),
        ("t - floor(t)", 25),
        ("ifelse(t < 7, 2, sqrt(t - 7))", 14 + 2 / 3 * 43**1.5),
    ],
)
def test_no_pulse_is_stepped_over(rate, total):
    assert ode.solve(arrivals(rate), times=[50])["X"][-1] == pytest.approx(total, rel=1e-7)


@pytest.mark.parametrize(("between", "totals"), [("linear", [10, 30, 55, 75]), ("steps", [10, 20, 50, 70])])
def test_a_series(between, totals):
    series = {"at": [2010, 2020, 2030], "value": [1, 3, 2], "between": between}
    model = arrivals("k", parameters={"k": series}, start_time=2000, outputs=["k"])
    assert ode.solve(model, until=2040, every=10)["X"][1:] == pytest.approx(totals)
    assert ode.solve(model, times=[2015, 2020])["k"] == pytest.approx([1, 2 if between == "linear" else 1, 3])
    assert model.replace(start_time=2025).value("k") == (2.5 if between == "linear" else 3)
    assert ode.solve(model.replace(start_time=2015), times=[2020])["X"][-1] == pytest.approx(
        12.5 if between == "linear" else 5
    )
    assert ode.solve(model.with_parameters({"k": 4}), times=[2040])["X"][-1] == pytest.approx(160)


def test_a_share_that_rises_to_one_leaves_no_negative_rate():
    series = {"at": [0.1, 0.7, 3], "value": [0.3, 1, 1], "between": "linear"}
    assert ode.solve(arrivals("1 - k", parameters={"k": series}))["X"][-1] == pytest.approx(0.07 + 0.21)


def test_a_files_own_t_is_not_the_time():
    assert ode.solve(arrivals("t", parameters={"t": 3}))["X"][-1] == pytest.approx(150)
    with pytest.raises(ode.InputError, match="format = 2"):
        arrivals("t", format=1)


def test_a_rate_that_turns_negative_between_rows_is_refused():
    with pytest.raises(ode.InputError, match=r"'entry'.* is -.* at time"):
        ode.solve(arrivals("0.9 + sin(6.283185307 * t)"), every=1)


def test_peaks_totals_and_noise_follow_the_time():
    model = structured(
        {"X": 0}, [("entry", None, "X", "2 * exp(-t)"), ("exit", "X", None, "2")], outcomes={"stay": "X"}
    )
    assert [quantity(f"{kind}(X)")(model) for kind in ("peak", "peak_time")] == pytest.approx(
        [0.5, np.log(2)]
    )
    assert quantity("total(stay)")(model) == pytest.approx(1)
    noise = ode.linear_noise(model, until=3)
    assert noise.sd[:, 0] ** 2 == pytest.approx(
        2 * (np.exp(-noise.times) - np.exp(-2 * noise.times)), abs=1e-6
    )


def test_analyses_say_which_time_they_use():
    steps = [("infection", "S", "I", "beta * (1 + t / 10) * I / N"), ("recovery", "I", "S", "1")]
    model = structured(
        {"S": 99, "I": 1},
        steps,
        parameters={"beta": {"at": [0, 20], "value": [2, 4], "between": "linear"}},
        start_time=10,
    )
    with pytest.warns(ode.Note, match="rates at time 10"):
        assert ode.r0(model) == pytest.approx(6)
    assert ode.elasticities(model) == pytest.approx({"beta": 1}) and ode.endemic_state(model).state[
        "S"
    ] == pytest.approx(100 / 6)
    assert all(check.status == "pass" for check in ode.verify(model))


@given(
    strategies.expressions(
        ["t", "t", "a", "(t > a)", "min(t, a)", "ifelse(t < 1, a, t)", "a^t"],
        ("exp", "sqrt", "log", "tanh", "sin", "cos", "abs", "floor"),
    ),
    st.floats(-4, 8),
    st.floats(0, 5),
)
def test_bounds_are_true(text, start, width):
    expr = substitute(parse(text), {"t": TIME})
    low, high = (evaluate(end, {"a": 1.7, OPEN: start, CLOSE: start + width}) for end in bounding()(expr))
    values = np.atleast_1d(evaluate(expr, {"a": 1.7, TIME: np.linspace(start, start + width, 200)}))
    values = values[np.isfinite(values)]
    slack = 1e-12 * (1 + np.abs(values))
    assert not ((values < low - slack) | (values > high + slack)).any()
