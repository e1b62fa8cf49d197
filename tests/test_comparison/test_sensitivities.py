"""A fit's exact sensitivities, against closed forms and against central differences of the plain solution."""

import numpy as np
import pandas as pd
import pytest
from fits import DAYS, RANGES, counts, outbreak, series
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, sis

import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.likelihood import sensitivities
from ode.common import sizes


def problem_of(model, estimate, *data):
    return build_problem(read_fit_file({"estimate": estimate, "data": list(data)}), model)


def exact(problem, x):
    """The derivatives of m by x, which must not have come from differences."""
    (condition,), space = problem.conditions, problem.space
    u = space.transform(np.array([x], float))
    found, sound = sensitivities._exactly(condition, condition.sensitivities, space, u)
    assert sound.all()
    return found.by_m[0] / space.jacobian(np.array(x, float))[:, None]


def by_differences(problem, x):
    steps = 1e-5 * np.diag(x)
    return (problem.predict(x + steps).m - problem.predict(x - steps).m) / (2e-5 * np.array(x)[:, None])


@settings(max_examples=20)
@given(inflow=st.floats(0, 50), loss=st.floats(0.01, 3), start=st.floats(0, 100))
def test_arrivals_and_losses(inflow, loss, start):
    model = build(
        {"X": 10}, {"inflow": 1, "loss": 1}, ("entry", None, "X", "inflow"), ("exit", "X", None, "loss")
    )
    estimate = {"inflow": [0, 50], "loss": [0.01, 3], "X": [0, 100]}
    problem = problem_of(model, estimate, series(DAYS, quantity="X", noise="normal", sd=1))
    left = np.exp(-loss * DAYS)
    by_loss = -inflow * (1 - left) / loss**2 + (inflow / loss - start) * DAYS * left
    assert exact(problem, [inflow, loss, start]) == pytest.approx(
        np.array([(1 - left) / loss, by_loss, left]), rel=1e-7, abs=1e-7
    )


def test_the_endemic_state_of_sis():
    """I = N (1 - gamma / beta), where N is S(0) + 10, and there are gamma I new cases in a unit of time."""
    rows = {"file": pd.DataFrame({"y": [300]}), "value": "y", "noise": "poisson"}
    estimate = {"beta": [0.1, 10], "gamma": [0.1, 5], "S": [1, 2000]}
    problem = problem_of(
        sis(1000, 10, 2), estimate, rows | {"quantity": "I"}, rows | {"quantity": "new(infection)"}
    )
    of_prevalence = np.array([1000 * 0.5 / 4, -1000 / 2, 0.75])
    expected = np.column_stack([of_prevalence, 0.5 * of_prevalence + [0, 750, 0]])
    assert exact(problem, [2, 0.5, 990]) == pytest.approx(expected, rel=1e-6)


def with_everything():
    """Formulas, a rate in time, a change, a campaign, and strata with cohorts."""
    return ode.load_model(
        {
            "format": 3,
            "strata": {"age": {"breaks": [0, 2, 5], "ageing": "cohorts"}},
            "compartments": {"S": 900, "I": {"initial": 30, "infected": True}, "V": 0},
            "parameters": {"r": 2, "gamma": 0.5, "beta": "r * gamma", "wave": 0.3, "mu": 0.02},
            "transitions": [
                {
                    "name": "infection",
                    "from": "S",
                    "to": "I",
                    "rate": "beta * (1 + wave * sin(t)) * sum(partner.I) / sum(partner.N)",
                },
                {"name": "recovery", "from": "I", "to": "S", "rate": "gamma"},
                {"name": "death", "from": ["S", "I", "V"], "rate": "mu"},
            ],
            "changes": [{"at": 4.5, "set": {"mu": 0.1}}],
            "campaigns": [{"name": "drive", "at": 6.5, "from": "S", "to": "V", "share": 0.4}],
        }
    )


def test_a_model_with_everything():
    problem = problem_of(
        with_everything(),
        {"r": [0.5, 5], "gamma": [0.1, 2], "wave": [0, 1], "I": [1, 100], "report": [0, 1]},
        series(counts(), quantity="report * new(infection)"),
        series(DAYS, quantity="beta * I / N + total(drive)", noise="normal", sd=1),
    )
    x = [2.2, 0.6, 0.2, 25, 0.4]
    assert exact(problem, x) == pytest.approx(by_differences(problem, x), rel=1e-5, abs=1e-5)


def test_a_stiff_model():
    model = build(
        {"A": 100, "B": 0, "C": 0},
        {"slow": 0.3, "fast": 1e5},
        ("one", "A", "B", "slow"),
        ("two", "B", "C", "fast"),
    )
    problem = problem_of(model, {"slow": [0.01, 1]}, series(DAYS, quantity="C", noise="normal", sd=1))
    assert exact(problem, [0.3])[0] == pytest.approx(100 * DAYS * np.exp(-0.3 * DAYS), rel=1e-4)


def test_differences_give_the_same_gradient_and_information(monkeypatch):
    data, u = series(counts(), noise="negative_binomial"), np.array([[0.5, -0.7, -3.0]])
    problem = problem_of(outbreak(), RANGES, data)
    found = problem.derivatives(u)
    monkeypatch.setattr(sizes, "EXACT_SENSITIVITY_OPERATIONS", 0)
    rough = problem_of(outbreak(), RANGES, data)
    assert problem.has_exact_sensitivities and not rough.has_exact_sensitivities
    for one, other in zip(found, rough.derivatives(u, central=True)):
        assert one == pytest.approx(other, rel=1e-5, abs=1e-6)


def test_doses_that_run_out_are_left_to_differences():
    """S falls by 100 a day until it is empty on day 5, so V is the lesser of 100 t and 500."""
    model = build({"S": 500, "V": 0}, {"doses": 100}, ("dose", "S", "V", "doses / S"))
    problem = problem_of(model, {"doses": [10, 200]}, series(DAYS, DAYS + 0.5, "V", "normal", sd=1))
    found = sensitivities.slopes_of(
        problem.conditions[0], problem.space, problem.space.transform(np.array([[100.0]]))
    )
    slopes = found.by_m[0, 0] / problem.space.jacobian(np.array([100.0]))
    assert slopes == pytest.approx(np.where(DAYS < 5, DAYS + 0.5, 0), abs=1e-2)


def test_batches_change_nothing(monkeypatch):
    problem, u = (
        problem_of(outbreak(), RANGES, series(counts())),
        np.random.default_rng(1).normal(0, 0.5, (5, 2)),
    )
    together = *problem.derivatives(u), problem.log_likelihood(np.exp(u))
    monkeypatch.setattr(sizes, "FIT_ROWS_AT_ONCE", 2 * len(DAYS))
    for one, other in zip(together, (*problem.derivatives(u), problem.log_likelihood(np.exp(u)))):
        assert one == pytest.approx(other, rel=1e-12)
