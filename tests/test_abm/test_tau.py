import numpy as np
import pytest
from models import build, immigration_death
from oracles import FALSE_ALARM, fits_law, same_means
from scipy import linalg, stats

import abm
import comparison
import ode


def test_leaps_give_the_poisson_law():
    final = abm.simulate(
        immigration_death(0, 1e4, 0.5), engine="tau", times=[6], runs=5000, keep_runs=True
    ).states[:, -1, 0]
    assert fits_law(final, stats.poisson(2e4 * (1 - np.exp(-3)))) > FALSE_ALARM


@pytest.mark.study
def test_mean_and_variance_match_gillespie():
    model = ode.load_model("abdulrahman", population=100_000)
    exact, leapt = (
        abm.simulate(model, engine=engine, runs=1000, every=10).states for engine in ("gillespie", "tau")
    )
    assert same_means(exact, leapt)
    assert same_means(*((states - states.mean(axis=0)) ** 2 for states in (exact, leapt)))


def test_error_falls_with_the_tolerance():
    model = ode.load_model("abdulrahman")
    errors = [
        comparison.compare(model, engine="tau", runs=64, tau_tolerance=t, explain=False).largest_gap
        for t in (0.4, 0.2, 0.1, 0.03)
    ]
    assert errors == sorted(errors, reverse=True) and errors[-1] < errors[0] / 10


def test_extinction_in_a_nation_matches_the_branching_value():
    model = ode.load_model("opoku", scenario="endemic", start="disease-free", population=10**8)
    result = comparison.extinction_probability(model, introduce={"I": 1}, engine="tau", runs=10_000)
    assert stats.binomtest(result.died_out, result.runs, 0.496868).pvalue > FALSE_ALARM


def test_competing_exits_never_take_one_woman_twice():
    steps = (
        ("a", "I", "R", "3000"),
        ("b", "I", None, "1000"),
        ("entry", None, "S", "1e6"),
        ("death", "S", None, "1"),
    )
    ensemble = abm.simulate(
        build({"S": 10**6, "I": 1, "R": 0}, {}, *steps),
        engine="tau",
        times=[1e-4, 0.1],
        runs=100_000,
        keep_runs=True,
    )
    assert ensemble.states.min() == 0 and (ensemble.events[:, -1, :2].sum(axis=1) == 1).all()
    assert stats.binomtest(ensemble.states[:, -1, 2].sum(), 100_000, 0.75).pvalue > FALSE_ALARM
    assert stats.binomtest(ensemble.states[:, 1, 1].sum(), 100_000, np.exp(-0.4)).pvalue > FALSE_ALARM


def test_hours_of_exact_runs_are_announced(hpvlab):
    message = hpvlab("simulate abdulrahman --runs 10000", code=2).stderr
    assert "hours" in message and "--engine tau" in message and "--force" in message


def test_split_steps_among_scarce_and_plentiful_counts(monkeypatch):
    """All that enter move independently, so each count is Poisson about the ODE's. F stays scarce, and it
    feeds the plentiful G.
    """
    monkeypatch.setattr(abm.jobs.Job, "is_large", True)
    steps = [
        ("entry", None, "S", "1e6"),
        ("death", "S", None, "1"),
        ("rare", "S", "F", "4e-4"),
        ("on", "F", "G", "4"),
        ("end", "G", None, "0.3"),
    ]
    model = build({"S": 0, "F": 0, "G": 0}, {}, *steps)
    final = abm.simulate(model, engine="tau", times=[4], runs=4000, keep_runs=True).states[:, -1]
    rates = np.array([[-1.0004, 0, 0, 1e6], [4e-4, -4, 0, 0], [0, 4, -0.3, 0], [0, 0, 0, 0]])
    for counts, mean in list(zip(final.T, linalg.expm(4 * rates)[:3, 3]))[1:]:
        assert fits_law(counts, stats.poisson(mean)) > FALSE_ALARM
    assert final[:, 0].mean() == pytest.approx(linalg.expm(4 * rates)[0, 3], rel=1e-3)
