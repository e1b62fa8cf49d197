import numpy as np
import pytest
from models import BUILT_IN, immigration_death, open_sis, sir, sis
from oracles import FALSE_ALARM, sis_generator, z_limit
from scipy import linalg, stats

import comparison
import ode
from comparison.extinction import elimination
from comparison.sampling import engine_at_rest


def near(estimate, value):
    """Within the sampling error that the estimate's own 95% interval implies."""
    return abs(estimate.value - value) < z_limit() * (estimate.high - estimate.low) / 2 / 1.96


@pytest.mark.parametrize(("compartment", "known"), [("I", 0.496868), ("C", 0.693709)])
def test_opoku(hpvlab, compartment, known):
    found = hpvlab(
        f"extinction opoku --scenario endemic --start disease-free --introduce {compartment}=1 --json"
    ).data["probability"]
    assert found["branching"] == pytest.approx(known, abs=5e-7) and found["low"] <= known <= found["high"]


@pytest.mark.sampled("gurmu", "malia")
@pytest.mark.parametrize("name", BUILT_IN)
def test_simulation_agrees_with_the_branching_process(name):
    model = ode.load_model(name, scenario="endemic", start="disease-free", population=20_000)
    for compartment, chance in comparison.branching_extinction(model).items():
        result = comparison.extinction_probability(model, introduce={compartment: 1})
        assert (
            not result.undecided
            and stats.binomtest(result.died_out, result.runs, chance).pvalue > FALSE_ALARM
        )
    assert set(comparison.branching_extinction(ode.with_r0(model, 1)).values()) == {1}
    below = comparison.extinction_probability(ode.with_r0(model, 0.7), introduce={compartment: 1}, runs=500)
    assert below.branching == below.simulated == 1


def test_cancer_outlasts_transmission():
    model = ode.load_model("shaban", start="disease-free")
    result = comparison.extinction_probability(model, introduce={"C": 1})
    assert result.time_to_no_transmission == 0
    assert abs(result.time_to_no_infected - 1 / 0.13) < z_limit() / 0.13 / np.sqrt(result.runs)


def test_on_a_network():
    """SIR on a 3-regular tree: an edge transmits with chance 1 - exp(-t rate) within an exponential stay
    t.
    """
    rate = 2

    def escapes(u, edges):
        return stats.expon.expect(lambda t: (u + (1 - u) * np.exp(-rate * t)) ** edges)

    # For two onward edges the fixed point is a quadratic's smaller root.
    both, none = 1 - 2 / (1 + rate) + 1 / (1 + 2 * rate), 1 / (1 + 2 * rate)
    result = comparison.extinction_probability(sir(3000, 1, 3 * rate), network="regular:k=3", runs=2000)
    assert stats.binomtest(result.died_out, result.runs, escapes(none / both, 3)).pvalue > FALSE_ALARM


@pytest.mark.parametrize(
    ("size", "infected", "beta", "known"),
    [(50, 1, 1.5, 31.74404), (50, 17, 1.5, 103.56182), (200, 100, 2, 2.164453e16)],
)
def test_mean_time_of_sis(hpvlab, size, infected, beta, known):
    ode.save_model(sis(size, infected, beta), "sis.toml")
    found = hpvlab("extinction sis.toml --json --runs 300").data["mean_time"]
    assert found["exact"] == pytest.approx(known, rel=3e-7)
    if known > 1e9:
        assert found["simulated"] is None and found["censored"] == 300
    else:
        assert near(comparison.Estimate(found["simulated"], found["low"], found["high"]), known)


def test_quasi_stationary_distribution_and_survival_curve():
    exact = comparison.exact_extinction(sis(50, 17, 1.5))
    values, vectors = linalg.eig(sis_generator(50, 1.5)[1:, 1:].T)
    law = np.abs(vectors[:, values.real.argmax()])
    assert exact.quasi_stationary[exact.states[:, 1].argsort()] == pytest.approx(law / law.sum(), abs=1e-10)
    assert exact.mean_time_from_quasi_stationary == pytest.approx(-1 / values.real.max())
    cut = comparison.survival(sis(50, 17, 1.5), until=60, runs=5000)
    assert near(cut.lasting(40), 1 - linalg.expm(40 * sis_generator(50, 1.5))[17, 0])
    assert (
        cut.censored.mean() > 0.5
        and cut.median is None
        and cut.restricted_mean.high < 60
        and near(cut.mean, 103.56182)
    )


def test_an_open_population(monkeypatch):
    model = open_sis(30, 12, 2, 0.2)
    exact = comparison.exact_extinction(model)
    assert 0 < exact.truncation_error < 1e-3 and near(
        comparison.survival(model, until=2000, runs=10_000).mean, exact.mean_time
    )
    monkeypatch.setattr(elimination, "banded_solver", lambda *_: None)
    assert comparison.exact_extinction(model).mean_time == pytest.approx(exact.mean_time, rel=1e-6)
    with pytest.raises(comparison.TooLarge, match="trusted"):
        comparison.exact_extinction(sis(200, 100, 2))


def test_too_many_states_are_refused():
    with pytest.raises(comparison.TooLarge, match="states"):
        comparison.exact_extinction(
            ode.load_model("opoku", scenario="endemic", start="endemic", population=500)
        )


@pytest.mark.study
def test_splitting_covers_the_exact_time():
    found = comparison.splitting(sis(200, 100, 2)).mean_time
    assert found.covers(2.164453e16) and found.high < 1.5 * found.low


def test_splitting_in_five_dimensions_matches_direct_simulation():
    model = ode.load_model("opoku", scenario="endemic", start="endemic", population=90)
    split, direct = (
        comparison.splitting(model, effort=400).mean_time,
        comparison.survival(model, until=20_000, runs=3000).mean,
    )
    assert (
        abs(split.value - direct.value)
        < z_limit() * np.hypot(split.high - split.value, direct.high - direct.value) / 1.96
    )


def test_critical_community_size():
    def lasts(size):
        return 1 - linalg.expm(50 * sis_generator(size, 1.5))[round(size / 3), 0]

    known = next(size for size in range(10, 100) if lasts(size) >= 0.5)
    result = comparison.critical_community_size(sis(100, 10, 1.5), years=50, runs=4000)
    assert (
        abs(result.size.value - known) <= 2
        and abs(result.predicted - known) <= 1
        and result.theory == "master equation"
    )


@pytest.mark.parametrize("command", ["extinction", "threshold", "analyse"])
def test_a_model_without_infection_gets_a_message(hpvlab, command):
    ode.save_model(immigration_death(1, 1, 1), "m.toml")
    assert "no infected compartment" in hpvlab([command, "m.toml"], code=2).stderr


def test_a_model_without_an_endemic_state_gets_a_message(hpvlab):
    assert "no stable endemic state" in hpvlab("extinction gurmu --start endemic", code=2).stderr
    assert (
        "no stable endemic state" in hpvlab("extinction gurmu --population 100 --lasting 50", code=2).stderr
    )


def test_without_transmission_the_time_is_that_of_the_last_recovery(hpvlab):
    ode.save_model(sis(100, 3, 0), "m.toml")
    data = hpvlab("extinction m.toml --json --out o").data
    assert data["probability"]["branching"] == data["probability"]["simulated"] == 1
    assert data["mean_time"]["exact"] == pytest.approx(1 + 1 / 2 + 1 / 3)


def test_branching_among_hundreds_of_strata():
    """Strata that differ in nothing leave 1 / R0."""
    strata = {"age": {"breaks": list(range(20))}, "place": [f"p{k}" for k in range(15)]}
    model = ode.load_model(sis(30_000, 0, 2.5).to_document() | {"format": 2, "strata": strata})
    assert list(comparison.branching_extinction(model).values()) == pytest.approx([0.4] * 300)


def test_a_closed_outbreak_too_wide_for_elimination():
    size, times = 400, {}
    for s in range(size):
        times[s, 0] = 0.0
        for i in range(1, size - s + 1):
            infection = 2 * s * i / size
            times[s, i] = (1 + infection * times.get((s - 1, i + 1), 0) + i * times[s, i - 1]) / (
                infection + i
            )
    found = comparison.exact_extinction(sir(size, 1, 2))
    assert found.mean_time == pytest.approx(times[size - 1, 1], rel=1e-9)
    # What lasts longest is one case with nobody left to infect.
    assert found.mean_time_from_quasi_stationary == pytest.approx(1)


def test_exact_runs_are_chosen_where_leaps_would_be_short():
    def cycle(exit_rate):
        """At rest, with a million people in A."""
        transitions = [{"from": "A", "to": "B", "rate": 1}, {"from": "B", "to": "A", "rate": exit_rate}]
        compartments = {"A": 10**6, "B": round(10**6 / exit_rate)}
        return ode.load_model({"format": 1, "compartments": compartments, "transitions": transitions})

    # A leap may move 12% of B out, and as many in: 240,000 events with a million in B, and a few with 50.
    assert engine_at_rest(cycle(1)) == "tau" and engine_at_rest(cycle(20_000)) == "gillespie"
