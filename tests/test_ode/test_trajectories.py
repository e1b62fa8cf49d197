"""The ODE where counts become tiny or zero, far from time 0, and between the rows of a grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, case, sis
from oracles import FALSE_ALARM
from scipy import integrate, stats

import abm
import comparison
import ode
from ode.analysis.quantities import quantity


def in_logarithms(beta, gamma, mu, until):
    """The SIR with births as (S, log I), in which no trough is hard."""

    def field(_, y):
        return [mu * (1e5 - y[0]) - beta * y[0] * np.exp(min(y[1], 20)) / 1e5, beta * y[0] / 1e5 - gamma - mu]

    return integrate.solve_ivp(
        field, (0, until), [99_999, 0], "DOP853", rtol=1e-12, atol=1e-12, dense_output=True
    ).sol


def test_a_deep_trough(hpvlab):
    result = hpvlab(["simulate", case("deep-trough"), "--engine", "ode", "--json"])
    lowest = in_logarithms(30, 12, 0.02, 100)(np.linspace(0, 100, 100_001))[1].min()
    assert result.data["final"]["S"]["mean"] == pytest.approx(45_625.46, abs=0.005)
    assert np.log(result.data["lowest_infected"]["value"]) == pytest.approx(lowest, abs=1e-5)
    assert "below one person" in hpvlab(["simulate", case("deep-trough"), "--engine", "ode"]).stdout


@pytest.mark.parametrize("marked", [True, False])
def test_relative_accuracy_through_1e_minus_130(marked):
    document = ode.load_model(case("deep-trough"), set={"beta": 120, "gamma": 48}).to_document()
    document["compartments"]["I"]["infected"] = document["transitions"][0]["infection"] = marked
    path = ode.solve(ode.load_model(document), until=60)
    assert path["I"].min() < 1e-130
    assert np.log(path["I"]) == pytest.approx(in_logarithms(120, 48, 0.02, 60)(path.times)[1], abs=1e-4)


def test_a_return_from_beyond_floating_point_is_refused():
    with pytest.raises(ode.InputError, match="and then returns"):
        ode.solve(ode.load_model(case("deep-trough"), set={"beta": 500, "gamma": 200}))
    assert ode.solve(sis(1000, 10, 0.2), until=2000)["I"][-1] < 1e-280


def test_a_long_pause():
    assert ode.solve(ode.load_model(case("long-pause")), until=108)["I"][-1] == pytest.approx(
        235.29, abs=0.005
    )


def test_fixed_doses_stop_when_nobody_is_left(hpvlab):
    for engine in ("ode", "gillespie"):
        result = hpvlab(["simulate", case("fixed-doses"), "--engine", engine, "--until", "20", "--json"])
        assert [result.data["final"][name]["mean"] for name in "SV"] == pytest.approx([0, 1000])
        assert ("S runs empty" in result.stderr) == (engine == "ode")


def test_an_empty_compartment_passes_on_what_arrives_and_refills():
    """S falls by 30 a year and is empty from 10. Then the 10 arriving are shared 3 to 1, until 50 do."""
    steps = (
        ("in", None, "S", "a"),
        ("one", "S", "V", "30 / S"),
        ("two", "S", "W", "10 / S"),
        ("on", "W", "X", "20 / W"),
    )
    model = build(
        {"S": 300, "V": 0, "W": 0, "X": 0}, {"a": 10}, *steps, changes=[{"at": 20, "set": {"a": 50}}]
    )
    path = ode.solve(model, times=[10, 20, 30])
    expected = [[0, 300, 0, 100], [0, 375, 0, 125], [100, 675, 0, 225]]
    assert path.states[1:] == pytest.approx(np.array(expected), abs=1e-6)
    assert path.emptied == pytest.approx({"S": 10, "W": 0})


@settings(max_examples=25)
@given(st.lists(st.floats(0, 50), min_size=6, max_size=6))
def test_no_state_goes_negative_and_nobody_is_made_up(numbers):
    a, b, c, *start = (round(number, 1) for number in numbers)
    steps = ("one", "A", "B", f"{a} / A"), ("two", "B", "C", f"{b} / B"), ("back", "C", "A", f"{c / 10}")
    states = ode.solve(build(dict(zip("ABC", start)), {}, *steps), until=5).states
    assert states.min() >= 0 and states.sum(axis=1) == pytest.approx(
        np.full(len(states), sum(start)), abs=1e-6
    )


def test_a_switch_that_chatters_is_refused():
    steps = (
        ("entry", None, "S", "1000 * (N < 225)"),
        ("infection", "S", "I", "I / N"),
        ("end", ["S", "I"], None, "1"),
    )
    with pytest.raises(ode.InputError, match="keeps switching"):
        ode.solve(build({"S": 0, "I": 5}, {}, *steps, infected=["I"]))


def test_sbml_keeps_its_negative_solution(tmp_path):
    ode.save_model(ode.load_model(case("fixed-doses")), path := tmp_path / "m.xml")
    assert ode.solve(ode.load_model(path), until=20)["S"][-1] == 0
    reaction = {"reactants": {"S": 1}, "products": {"V": 1}, "rate": 100}
    general = ode.load_model({"format": 1, "compartments": {"S": 1000, "V": 0}, "transitions": [reaction]})
    assert ode.solve(general, until=20)["S"][-1] == 0
    ode.save_model(general, path)
    path.write_text(path.read_text().replace("hpvlab", "other"))
    with pytest.warns(ode.Note, match="S goes negative"):
        assert ode.solve(ode.load_model(path), until=20)["S"][-1] == pytest.approx(-1000)


@pytest.mark.parametrize("engine", ["ode", "gillespie", "tau", "agents", "mesa"])
def test_a_far_start_time(engine):
    model = ode.load_model(case("decay")).replace(start_time=1e14)
    ensemble = abm.simulate(model, engine=engine, until=1e14 + 1, runs=10)
    if engine == "ode":
        assert ensemble["X"] == pytest.approx(1000 * np.exp(1e14 - ensemble.times))
    else:
        assert stats.binomtest(round(ensemble["X"][-1] * 10), 10_000, np.exp(-1)).pvalue > FALSE_ALARM


def test_a_schedule_far_from_zero():
    def model(start):
        campaign = {"at": start + 0.75, "from": "I", "to": "S", "share": 0.5}
        return sis(
            1000,
            100,
            2,
            start_time=start,
            campaigns=[campaign],
            changes=[{"at": start + 1.25, "set": {"beta": 3}}],
        )

    near, far = (
        abm.simulate(model(start), until=start + 2, every=0.5, runs=5, engine="agents", histories=True)
        for start in (0.0, 1e14)
    )
    assert (near.mean == far.mean).all()
    assert far.histories.time_to("recovery")["delay"].equals(near.histories.time_to("recovery")["delay"])
    assert comparison.compare(far).gap == pytest.approx(comparison.compare(near).gap)


def test_a_sharp_peak():
    model = ode.load_model(case("sharp-peak"))
    assert quantity("peak(I)")(model) == pytest.approx(10_000 - 2500 * (1 + np.log(9990 / 2500)), rel=1e-7)
    assert quantity("peak_time(I, 5000)")(model) == pytest.approx(1.3578, abs=5e-5)
    # Everybody infected stays 1 / gamma on average.
    assert quantity("mean(I)")(model) == pytest.approx(ode.solve(model)["R"][-1] / 2 / 50, rel=1e-7)


def test_peaks_at_jumps_and_ends():
    cut = sis(1000, 100, 2, campaigns=[{"at": 1.234, "from": "I", "to": "S", "share": 0.9}])
    assert quantity("peak(I, 2)")(cut) == pytest.approx(500 / (1 + 4 * np.exp(-1.234)))
    assert quantity("peak_time(I, 2)")(cut) == 1.234
    assert quantity("peak_time(I, 90)")(sis(1000, 100, 2)) == 90
    assert quantity("peak_time(I)")(sis(1000, 500, 2)) == 0


def test_totals_take_each_weight_when_it_holds():
    outcomes = {"paid": {"death": "price"}, "years": {"X": "price"}}
    changes = [{"at": 1, "set": {"price": 5}}]
    model = build({"X": 100}, {"price": 1}, ("death", "X", None, "1"), outcomes=outcomes, changes=changes)
    expected = 100 * (1 - np.exp(-1)) + 500 * (np.exp(-1) - np.exp(-3))
    assert [quantity(f"total({name}, 3)")(model) for name in outcomes] == pytest.approx([expected] * 2)
    assert ode.solve(model, times=[3]).cumulative("paid")[-1] == pytest.approx(expected)
    with pytest.raises(ode.InputError, match="change at time 1, between two rows"):
        abm.simulate(model, times=[3], runs=2).cumulative("paid")
