"""The ODE where compartments run out together, and where infection is absent or decays to nothing."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from models import build, case, structured
from scipy import integrate, stats

import ode
from ode.common import sizes
from ode.dynamics import flows


@pytest.mark.parametrize("more", ["", ", I = { infected = true }"])
def test_strata_that_share_fixed_doses_empty_together(hpvlab, tmp_path, more):
    (tmp_path / "m.toml").write_text(case("doses-run-out").read_text().replace("V = 0", f"V = 0{more}"))
    result = hpvlab("simulate m.toml --engine ode --until 1 --json")
    final = {name: entry["mean"] for name, entry in result.data["final"].items()}
    assert [final[name] for name in ("S", "V", "V[a]", "V[c]")] == pytest.approx([0, 900, 10, 600], rel=1e-9)
    assert result.stderr.count("runs empty") == result.stderr.count("S runs empty") == 1


def with_doses(sizes, arrivals, doses, more=None):
    levels = list("abcd"[: len(sizes)])
    steps = [(f"entry_{level}", None, f"S[{level}]", rate) for level, rate in zip(levels, arrivals)]
    compartments = {"S": list(sizes), "V": 0} | (more or {})
    return structured(compartments, [*steps, ("doses", "S", "V", f"{doses} / S")], strata={"g": levels})


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 600), st.integers(0, 90)), min_size=2, max_size=4),
    st.sampled_from([50.5, 200.5, 2000, 1e6]),
    st.sampled_from([1e-3, 1, 1e5]),
    st.sampled_from([{}, {"I": 0}]),
)
@example([(0, 80), (0, 0), (0, 5)], 50.5, 1, {})
@example([(300, 90), (20, 0), (0, 5)], 200.5, 1, {"I": 0})
def test_shared_doses_follow_their_closed_form(strata, doses, unit, more):
    """The total is a straight line, held at 0. A stratum's excess over its share of the arrivals is a power
    of the total.
    """
    (sizes, arrivals), doses = unit * np.array(strata, float).T, unit * doses
    path = ode.solve(with_doses(sizes.tolist(), arrivals.tolist(), doses, more), until=6, every=0.75)
    start, times = sizes.sum(), path.times[:, None]
    total = np.maximum(start + (arrivals.sum() - doses) * times, 0)
    shares = arrivals / (arrivals.sum() or 1)
    expected = shares * total
    if start:
        expected += (sizes - shares * start) * (total / start) ** (doses / (doses - arrivals.sum()))
    both = np.hstack([expected, sizes + arrivals * times - expected])
    assert path.states[:, : both.shape[1]] == pytest.approx(both, rel=1e-7, abs=1e-6 * unit)


@pytest.mark.parametrize("is_large", [False, True])
def test_they_refill_when_the_arrivals_together_exceed_the_doses(monkeypatch, is_large):
    """Arrivals of 100 t pass the 500 doses at time 5, and S is 50 (t - 5)² from then on."""
    if is_large:
        monkeypatch.setattr("ode.common.sizes.LSODA_UNKNOWNS", 0)
        monkeypatch.setattr(sizes, "DIFFERENCE_JACOBIAN_COMPARTMENTS", 0)
    path = ode.solve(with_doses([10, 200, 40], ["90 * t", 0, "10 * t"], 500), times=[4.9, 8])
    assert path.states[1:, :3] == pytest.approx(np.array([[0, 0, 0], [405, 0, 45]]), abs=1e-6)
    assert path["V[b]"][-1] == pytest.approx(200) and path["V[a]"][-1] == pytest.approx(10 + 45 * 64 - 405)


def test_doses_that_favour_some_strata():
    """S[b] falls as the cube of S[a], whatever the clock."""
    model = structured(
        {"S": [100, 100], "V": 0},
        [("doses", "S", "V", "100 * k / S")],
        strata={"g": ["a", "b"]},
        parameters={"k": {"by": ["g"], "value": [1, 3]}},
    )
    path = ode.solve(model, times=[0.5, 1, 1.3, 2])
    a, b = path.states[:, :2].T / 100
    assert b == pytest.approx(a**3, abs=1e-9) and path["V"][-1] == pytest.approx(200)
    assert (1 - a + (1 - b) / 3)[:-1] == pytest.approx(path.times[:-1])
    assert path.emptied == pytest.approx({"S[a]": 4 / 3, "S[b]": 4 / 3})


def test_compartments_without_strata_can_share_doses_too():
    steps = ("entry", None, "R", "30"), ("doses", ["S", "R"], "V", "500 / (S + R)")
    path = ode.solve(build({"S": 700, "R": 240, "V": 0}, {}, *steps), times=[5])
    assert path.states[-1] == pytest.approx([0, 0, 1090]) and path.emptied == pytest.approx({"S": 2, "R": 2})


def test_and_so_can_the_stages_of_a_wait():
    """Treatment takes from all stages alike, so I is its survival function times a falling factor."""
    steps = [("recovery", "I", "R", {"mean": 3, "sd": 1.5}), ("treatment", "I", "T", "40 / I")]
    path = ode.solve(structured({"I": 100, "R": 0, "T": 0}, steps), times=[1, 10])
    waiting, end = stats.gamma(4, scale=0.75).sf, path.emptied["I"]
    used = [40 * integrate.quad(lambda t: 1 / waiting(t), 0, time)[0] for time in (1, end)]
    assert path["I"][1:] == pytest.approx([waiting(1) * (100 - used[0]), 0]) and used[1] == pytest.approx(100)
    assert path["T"][-1] == pytest.approx(40 * end)


def test_a_last_stage_decays_smoothly_and_seeds_no_infection(hpvlab):
    """R0 is 1.77, but only C has anybody, and C does not transmit."""
    path = ode.solve(ode.load_model(case("cancer-stage")), until=2000)
    assert not path["E"].any() and not path["I"].any() and path["C"][-1] < 1e-290
    assert np.log(path["C"][:30]) == pytest.approx(-1.02 * path.times[:30], abs=1e-5)
    data = hpvlab(["simulate", case("cancer-stage"), "--engine", "ode", "--until", 2000, "--json"]).data
    assert data["final"]["S"]["mean"] == pytest.approx(1000 * 0.32 / 1.42)
    assert data["lowest_infected"]["time"] == 2000 and data["lowest_infected"]["value"] < 1e-290


def test_extinction_from_a_stage_that_does_not_transmit(hpvlab):
    result = hpvlab(["extinction", case("cancer-stage"), "--runs", 20])
    assert "dies out in 1.0000 of runs" in result.stdout


def with_a_last_stage(rates, **rest):
    """The shape of cancer-stage, with a compartment at risk that stays empty."""
    force = f"{rates[0]} * (E + I) / N"
    return build(
        {"S": 999, "E": 0, "I": 0, "C": 1, "R": 0, "Z": 0},
        {"imports": 0},
        ("entry", None, "S", "20"),
        ("infection", ["S", "R", "Z"], "E", f"{force} + imports"),
        ("onset", "E", "I", rates[1]),
        ("progression", "I", "C", "0.3"),
        ("recovery", "C", "R", rates[2]),
        ("death", list("SEICRZ"), None, "0.02"),
        infected="EIC",
        **rest,
    )


@settings(max_examples=3)
@given(st.tuples(st.floats(0.5, 20), st.floats(0.1, 50), st.floats(0.5, 50)))
def test_absent_infection_stays_absent(rates):
    path = ode.solve(with_a_last_stage(rates), until=5000)
    assert not path["E"].any() and not path["I"].any()
    assert path["C"] == pytest.approx(np.exp(-(rates[2] + 0.02) * path.times), rel=1e-5, abs=1e-290)
    assert path["S"][-1] == pytest.approx(1000)


@pytest.mark.parametrize("time", [250, 400])
def test_infection_can_arrive_after_the_last_stage_has_all_but_vanished(time):
    """C is 1e-219 at the first of these times, and beyond floating point at the second."""

    def field(_, y):
        s, e, i, c, r = y
        force = 2 * (e + i) / y.sum() + 0.001
        return (
            np.array([20 - force * s, force * (s + r) - e, e - 0.3 * i, 0.3 * i - 2 * c, 2 * c - force * r])
            - 0.02 * y
        )

    model = with_a_last_stage([2, 1, 2], changes=[{"at": time, "set": {"imports": 0.001}}])
    recovered = np.exp(-0.02 * time)
    start = [1000 - recovered, 0, 0, 0, recovered]
    expected = integrate.solve_ivp(field, (0, 6), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    # The compiled solver goes first, so LSODA is tried by itself too.
    solver = flows.Flows(model, 1e-10)
    path = ode.solve(model, times=[time, time + 6])
    p = ode.dynamics.timeline(model, path.times)[-1].p
    y = np.concatenate([path.states[1], path.events[1]])
    lsoda_solve = solver.lsoda_solve(y, p, path.times[1:])[-1]
    assert path.states[-1, :5] == pytest.approx(expected) and lsoda_solve[:5] == pytest.approx(expected)


def test_the_compiled_solver_goes_on_after_an_underflow(monkeypatch):
    """I falls as exp(-900 t), while R, which receives all of it, goes on waning."""
    monkeypatch.setattr(flows.Flows, "lsoda_solve", None)
    steps = ("infection", "S", "I", "0 * I / N"), ("recovery", "I", "R", "900"), ("waning", "R", "S", "0.1")
    path = ode.solve(build({"S": 90, "I": 10, "R": 0}, {}, *steps, infected=["I"]), times=[0.5, 1, 20])
    t = path.times[1:]
    assert (
        path["I"][1] == pytest.approx(10 * np.exp(-450), rel=1e-5, abs=0) and (path["I"][2:] < 1e-290).all()
    )
    assert path["R"][1:] == pytest.approx(10 * 900 / 899.9 * np.exp(-0.1 * t), rel=1e-8)
    assert path.cumulative("waning")[1:] == pytest.approx(10 - path["R"][1:], rel=1e-8)


def test_an_underflow_is_remembered_when_a_change_brings_infection_back():
    steps = ("infection", "S", "I", "beta * I / N"), ("recovery", "I", "S", "10")
    changes = [{"at": 100, "set": {"beta": 30}}]
    model = build({"S": 90, "I": 10}, {"beta": 0}, *steps, infected=["I"], changes=changes)
    with pytest.raises(ode.InputError, match="and then returns"):
        ode.solve(model, until=200)
