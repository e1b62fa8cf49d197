"""Where the ODE of a small model comes to rest. The compiled solver answers wherever it safely can."""

import numpy as np
import pytest
from models import build, open_sis

from ode.analysis import settling
from ode.analysis.steady import Steady
from ode.dynamics import SolverFallback

EVERYBODY = np.ones(2, bool)


@pytest.fixture
def compiled_only(monkeypatch):
    monkeypatch.setattr(settling, "_in_one_call", lambda *_: pytest.fail("the compiled solver gave up"))


@pytest.mark.parametrize("beta", [0.5, 1.0, 1.03, 3, 5000])
@pytest.mark.parametrize("infected", [1e-20, 900])
def test_sis_settles_at_its_closed_form(compiled_only, beta, infected):
    """A trace of infection changes nothing at first, and must not be taken for a state of rest."""
    steady = Steady(open_sis(1000, infected, beta, 0.02))
    level = 1000 * max(0, 1 - 1.02 / beta)
    assert steady.settle(steady.start, EVERYBODY) == pytest.approx([1000 - level, level], rel=1e-8)


def test_a_short_span_ends_on_the_way(compiled_only):
    steady = Steady(open_sis(1000, 10, 1.12, 0.02))
    level = 1000 * (1 - 1.02 / 1.12)
    end = steady.settle(steady.start, EVERYBODY, horizon=50 * steady.pace)
    assert end[1] == pytest.approx(level / (1 + (level / 10 - 1) * np.exp(-0.1 * 50)), rel=1e-9)


def test_a_growing_population_settles_in_shares(compiled_only):
    steps = ("infection", "S", "I", "3 * I / N"), ("recovery", "I", "S", "1"), ("birth", None, "S", "0.5 * N")
    steady = Steady(build({"S": 990, "I": 10}, {}, *steps, infected=["I"]))
    assert steady.settle(steady.start, EVERYBODY) == pytest.approx([500, 500], rel=1e-8)


def test_infection_that_could_return_from_a_trough_is_not_taken_as_lost():
    """The epidemic burns out to far below 1e-30 of the population before births bring R back above 1."""
    steps = ("infection", "S", "I", "3 * I / N"), ("recovery", "I", "R", "1"), ("birth", None, "S", "1")
    model = build(
        {"S": 999, "I": 1, "R": 0}, {}, *steps, ("death", ["S", "I", "R"], None, "0.001"), infected=["I"]
    )
    steady = Steady(model)
    with pytest.raises(SolverFallback):
        settling._if_plain(steady, steady.start, np.ones(3, bool), 1e6, 100_000)


def test_those_outside_the_mask_stay_absent_though_they_are_imported():
    steps = (
        ("infection", "S", "I", "0.1 + I / N"),
        ("birth", None, "S", "10"),
        ("death", ["S", "I"], None, "0.1"),
    )
    steady = Steady(build({"S": 10, "I": 0}, {}, *steps, infected=["I"]))
    assert steady.settle(steady.start, np.array([True, False])) == pytest.approx([10 / 0.2, 0])
