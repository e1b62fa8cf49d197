"""Models of several groups, with births that balance and with sinks. Expected values are closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, case, outside_data, sir
from oracles import FALSE_ALARM
from random_models import faults, random_model
from scipy import integrate, optimize, stats

import comparison
import ode
from hpvlab import run
from ode.analysis.quantities import quantity


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_random_models_with_a_known_answer(seed):
    assert faults(random_model(seed)) == []


def test_the_random_models_can_fail():
    known = random_model(0)
    document = known.document()
    document["parameters"]["clear0"] *= 1.01
    known.document = lambda start=None: document
    assert "R0" in faults(known)


@given(st.integers(0, 2**32), st.integers(200, 10**6))
def test_scaling_and_introducing_keep_each_group(seed, population):
    model = ode.load_model(random_model(seed).document())
    groups = np.array([[name in group for name in model.names] for group in ode.groups(model)])
    sized = ode.prepare(model, population=population)
    assert np.abs(groups @ sized.initial - groups @ model.initial * sized.scale).max() < 1
    at_risk = int(sized.initial[:2].sum())
    seeded = ode.prepare(sized, introduce={"I0": at_risk})
    assert (groups @ seeded.initial == groups @ sized.initial).all() and seeded.initial.min() >= 0


def test_hosts_and_vectors(hpvlab):
    data = hpvlab(["analyse", case("host-vector"), "--json"]).data
    assert data["r0"] == pytest.approx(1.897367) and data["groups"] == [["Sh", "Ih"], ["Sv", "Iv"]]
    assert data["disease_free"] == pytest.approx({"Sh": 1000, "Ih": 0, "Sv": 5000, "Iv": 0})
    assert data["endemic"][0]["state"]["Ih"] == pytest.approx(619.05, abs=0.005)
    assert {check["status"] for check in data["checks"]} == {"pass"}


def test_two_closed_sexes(hpvlab):
    data = hpvlab(["analyse", case("two-sexes-closed"), "--json"]).data
    assert data["disease_free"]["Sf"] == pytest.approx(1000)
    assert data["endemic"][0]["state"]["If"] == pytest.approx(583.33, abs=0.005)
    assert data["r0_formula"]["text"] == "sqrt(bf*bm)/g"
    branch = ode.bifurcation(ode.load_model(case("two-sexes-closed")))
    assert branch.states.reshape(-1, 2, 2).sum(axis=2) == pytest.approx(np.full((len(branch.r0), 2), 1000))


def test_infected_men_are_taken_from_the_men():
    model = ode.load_model(case("two-sexes"), start="disease-free", introduce={"Im": 500})
    assert (model.initial[:4].sum(), model.initial[4:].sum()) == (5000, 5000)
    with pytest.raises(ode.InputError, match="only 5,000 are uninfected in the group of Im"):
        ode.load_model(case("two-sexes"), start="disease-free", introduce={"Im": 5001})


def test_two_sexes_are_called_people():
    model = ode.load_model(case("two-sexes"))
    assert ode.r0(model) == pytest.approx(2.013481)
    assert comparison.branching_extinction(model) == pytest.approx(
        {"Uf": 0.3532, "If": 0.5145, "Im": 0.6135}, abs=5e-5
    )
    figure = run("simulate", model, runs=5, until=2)["trajectories.png"]
    assert {axes.get_ylabel() for axes in figure.axes} == {"People"} and "women" not in figure.caption


@pytest.mark.slow
def test_validate_on_two_sexes(hpvlab):
    data = hpvlab(["validate", case("two-sexes"), "--until", "1", "--json"]).data
    status = {check["check"]: check["status"] for check in data["checks"]}
    assert data["passed"] and status["R0 against growth"] == status["equilibria balance"] == "pass"
    assert status["threshold"] == status["extinction"] == "pass" and status["sparse network"] == "finding"
    assert any(line.startswith("One infected person, in Im,") for line in data["findings"])
    assert not any("wom" in line for line in data["findings"])


def test_a_small_group_is_not_swamped_by_the_seed():
    model = ode.load_model(case("host-vector"), initial={"Sh": 100, "Ih": 0, "Sv": 100_000})
    assert comparison.growth_rate(ode.with_r0(model, 1.25), runs=2000).rate.low > 0


def test_incidence_counts_women_only(hpvlab):
    line = ["programmes", case("incidence-with-men"), "--engine", "ode", "--json"]
    data = hpvlab(line).data
    assert data["incidence"]["programmes"]["baseline"]["ode"] == pytest.approx([6] * 10, rel=2e-3)
    assert data["programmes"][0]["year_ode"] is None
    everybody = hpvlab([*line, "--among", "Sf,If,Sm,Im"]).data
    assert everybody["incidence"]["programmes"]["baseline"]["ode"][0] == pytest.approx(3, rel=2e-3)


def test_incidence_counts_the_vaccinated_and_not_the_dead():
    """Women vaccinated at birth never meet the other compartments, and are women all the same."""
    model = build(
        {"Sf": 500, "If": 500, "Vf": 3000, "Sm": 500, "Im": 500, "X": 9000},
        {"B": 40, "cover": 0.75},
        ("girls", None, "Sf", "B * (1 - cover)"),
        ("vaccinated", None, "Vf", "B * cover"),
        ("boys", None, "Sm", "10"),
        ("infection_f", "Sf", "If", "2 * Im / (Sm + Im)"),
        ("infection_m", "Sm", "Im", "2 * If / (Sf + If)"),
        ("cancer", "If", "Sf", "0.99"),
        ("clear", "Im", "Sm", "0.99"),
        ("end", ["Sf", "If", "Vf", "Sm", "Im"], "X", "0.01"),
        infected=["If", "Im"],
        outcomes={"cancers": ["cancer"]},
        time_unit="day",
        scenarios={"same": {}},
    )
    result = comparison.programmes(model, engine="ode", until=730.5)
    assert result.among == ("Sf", "If", "Vf")
    assert result.incidence["baseline"][0] == pytest.approx([1e5 * 365.25 * 0.99 * 500 / 4000] * 2)


def test_balanced_births(hpvlab):
    data = hpvlab(["analyse", case("balanced-births"), "--json"]).data
    expected = {"S": 340, "I": 0.02 * 660 / 1.02, "R": 660 / 1.02}
    assert data["endemic"][0]["state"] == pytest.approx(expected)
    assert data["bifurcation"]["direction"] == "forward"
    assert ode.load_model(case("balanced-births"), start="endemic").initial == pytest.approx(
        [*expected.values()]
    )


def test_births_that_balance_only_at_these_values():
    steps = ("infection", "S", "I", "beta * I"), ("r", "I", "S", "1"), ("d", ["S", "I"], None, "mu")
    values = {"beta": 0.003, "b": 0.5, "mu": 0.5}
    model = build({"S": 990, "I": 10}, values, *steps, ("birth", None, "S", "b * N"), infected=["I"])
    found = ode.elasticities(model)
    assert (
        ode.r0(model) == pytest.approx(2) and found["beta"] == 1 and np.isnan([found["b"], found["mu"]]).all()
    )
    assert ode.critical_crossing(model, "mu").status == "not found"
    with pytest.raises(comparison.TooLarge, match="no bound"):
        comparison.exact_extinction(ode.prepare(model, population=100))


def test_sexes_that_grow_at_their_own_rates():
    """Each sex's prevalence is diluted by its own births."""
    steps = [
        step
        for own, other, births in (("f", "m", 0.3), ("m", "f", 0.1))
        for step in (
            (f"infection_{own}", f"S{own}", f"I{own}", f"2 * I{other} / (S{other} + I{other})"),
            (f"clear_{own}", f"I{own}", f"S{own}", "1"),
            (f"birth_{own}", None, f"S{own}", f"{births} * (S{own} + I{own})"),
        )
    ]
    model = build({"Sf": 90, "If": 10, "Sm": 400, "Im": 0}, {}, *steps, infected=["If", "Im"])
    assert ode.r0_prevalence(model) == pytest.approx(2 / np.sqrt(1.3 * 1.1))
    end = ode.solve(model, until=60).states[-1]
    state = ode.endemic_state(model).state
    assert (state["If"] / 100, state["Im"] / 400) == pytest.approx(
        (end[1] / end[:2].sum(), end[3] / end[2:].sum())
    )


def test_a_death_counter(hpvlab):
    result = hpvlab(["analyse", case("death-counter"), "--json"])
    assert result.data["endemic"][0]["state"] == pytest.approx({"S": 414.487, "I": 390.342}, abs=5e-4)
    assert result.data["left_out"] == ["D"] and "D: nobody leaves" in result.stderr
    model = ode.load_model(case("death-counter"))
    assert quantity("endemic(I)")(model) == pytest.approx(390.342, abs=5e-4)
    with pytest.raises(ode.InputError, match="never stops filling"):
        quantity("endemic(D)")(model)


def test_the_dead_do_not_use_up_the_master_equations_cap():
    document = ode.load_model(
        case("death-counter"), set={"alpha": 0.5}, population=12, introduce={"I": 2}
    ).to_document()
    counted = comparison.exact_extinction(ode.load_model(document)).mean_time
    del document["compartments"]["D"], document["transitions"][-1]["to"]
    assert counted == pytest.approx(comparison.exact_extinction(ode.load_model(document)).mean_time)


def test_the_dead_inside_the_total_are_pointed_out(hpvlab):
    document = ode.load_model(case("death-counter")).to_document()
    document["transitions"][0]["rate"] = "beta * I / N"
    output = run("analyse", ode.load_model(document))
    assert output.data["endemic_status"] == "never" and "Nobody leaves D, which N counts" in output.text


def test_endemic_never_falls_back_to_zero_above_the_threshold():
    with pytest.raises(ode.InputError, match="There is no endemic state"):
        quantity("endemic(I)")(sir(1000, 1, 2))
    assert quantity("endemic(I)")(sir(1000, 1, 0.5)) == 0


def test_without_a_disease_free_state():
    steps = ("infection", "S", "I", "0.1 + I / N"), ("r", "I", "S", "1")
    data = run("analyse", build({"S": 9, "I": 1}, {}, *steps, infected=["I"])).data
    share = optimize.brentq(lambda i: (0.1 + i) * (1 - i) - i, 0, 1)
    assert data["r0"] is None and "outside source" in data["why_no_r0"]
    assert data["endemic"][0]["state"]["I"] == pytest.approx(10 * share) and data["endemic"][0]["stable"]


def test_never_is_not_the_same_as_not_computed():
    model = ode.load_model("opoku", scenario="endemic")
    assert ode.critical_crossing(model, "Pi").status == ode.critical_crossing(model, "eta").status == "never"
    data = run("analyse", model, critical="beta").data
    assert (data["critical_status"]["beta"], data["critical_status"]["eta"]) == ("found", "not computed")


@pytest.mark.slow
def test_critical_values_of_a_large_model(hpvlab):
    result = hpvlab(["analyse", case("age-and-sex"), "--json"])
    assert result.data["r0"] == pytest.approx(1.054996)
    assert result.data["critical_values"]["ef"] == pytest.approx(0.7601, abs=5e-5)
    assert {check["status"] for check in result.data["checks"]} == {"pass"}


def test_the_checks_catch_a_state_with_other_totals(monkeypatch):
    """Hand all the infected back to one group, as if there were only one."""
    monkeypatch.setattr(ode.analysis.Steady, "disease_free_guess", np.array([823.5, 0, 1176.5, 0]))
    status = {check.check: check.status for check in ode.verify(ode.load_model(case("two-sexes-closed")))}
    assert status["equilibria keep the totals"] == "fail"


def test_the_checks_catch_a_state_that_does_not_balance_or_attract(monkeypatch):
    wrong = np.array([400.0, 600, 533, 467])
    monkeypatch.setattr(ode.analysis.Search, "states", [wrong])
    status = {check.check: check.status for check in ode.verify(ode.load_model(case("two-sexes-closed")))}
    assert status["equilibria balance"] == status["stable states attract"] == "fail"


def test_a_wrong_r0_fails_the_check(hpvlab, monkeypatch):
    monkeypatch.setattr(ode.analysis.Invasion, "r0", 0.9)
    result = hpvlab(["analyse", case("balanced-births"), "--critical", "beta"], code=1)
    assert result.stdout.startswith("DO NOT RELY ON THIS: the check 'R0 against growth'")


@pytest.mark.parametrize("start", [0, 5])
def test_an_unmarked_stage_of_infection_is_named(start):
    steps = ("infection", "S", "I", "0.8 * I / N"), ("on", "I", "T", "1"), ("back", "T", "I", "1")
    model = build({"S": 990, "I": 10, "T": start}, {}, *steps, ("off", "T", "S", "1"), infected=["I"])
    with pytest.raises(ode.InputError, match="passes through T"):
        ode.r0(model)


def test_a_reservoir_and_a_logistic_population():
    steps = ("birth", None, "S", "(S + I) / 2"), ("crowding", ["S", "I"], None, "(S + I) / 4000")
    steps += ("infection", "S", "I", "W / 1e4"), ("r", "I", "S", "1"), ("shed", None, "W", "30 * I")
    model = build({"S": 100, "I": 5, "W": 0}, {}, *steps, ("decay", "W", None, "2"), infected=["I", "W"])
    assert ode.r0(model) == pytest.approx(2) and len(ode.bifurcation(model).branches) == 1
    assert ode.endemic_state(model).state == pytest.approx({"S": 1000, "I": 1000, "W": 15_000})
    assert ode.prepare(model, introduce={"W": 7}).initial.tolist() == [100, 5, 7]


def test_doses_that_outrun_births_are_given_as_the_reason():
    steps = ("infection", "S", "I", "3 * I / N"), ("birth", None, "S", "200"), ("dose", "S", "V", "300 / S")
    model = build(
        {"S": 990, "I": 10, "V": 0}, {}, *steps, ("d", ["S", "I", "V"], None, "0.2"), infected=["I"]
    )
    with pytest.raises(ode.InputError, match="out of S goes on when it is empty"):
        ode.r0(model)


def test_a_constant_compartment_pins_the_size():
    steps = ("infection", "S", "I", "3 * I / K"), ("birth", None, "S", "K"), ("death", ["S", "I"], None, "1")
    model = build({"K": 100, "S": 500, "I": 10}, {}, *steps, infected=["I"])
    assert ode.endemic_state(model).state == pytest.approx({"K": 100, "S": 100 / 3, "I": 200 / 3})


BIOMODELS = {
    294: "I1,I2,Iv2,J1,J2",
    964: "Exposed,Infected_Symptomatic,Infected_Asymptomatic,Pathogen_0",
    978: "Exposed,Infected",
    991: "exposed,asymptomatic,symptomatic,detected",
    1045: "Infected",
}


@pytest.mark.slow
@pytest.mark.parametrize("number", BIOMODELS)
def test_published_models_end_where_the_analysis_says(hpvlab, number):
    path = outside_data("biomodels", f"BIOMD{number:010}.xml")
    model = ode.load_model(path, infected=BIOMODELS[number]).replace(changes=())
    line = ["analyse", path, "--infected", BIOMODELS[number], "--critical", next(iter(model.parameters))]
    data = hpvlab([*line, "--json"]).data
    system, p = ode.dynamics.system_of(model), ode.dynamics.vector(model)

    def follow(x, until):
        return integrate.odeint(
            lambda y, _: system.drift(y, p), x, [0, until], rtol=1e-10, atol=1e-20, mxstep=10**6
        )[-1]

    end = follow(model.initial, 3000 if data["endemic"] else 1e6)
    for state in (e["state"] for e in data["endemic"] if e["stable"]):
        assert list(state.values()) == pytest.approx(end, rel=1e-5)
    assert data["endemic"] or end[system.infected].sum() < 1e-9 * end.sum()
    seeded = np.array([*data["disease_free"].values()]) + 1e-12 * system.infected
    span = ode.analysis.invasion(model).generation_time / max(data["r0"], 1)
    early, late = (follow(seeded, k * span)[system.infected].sum() for k in (5, 6))
    assert (late > early) == (data["r0"] > 1)


def test_two_types(hpvlab):
    data = hpvlab(["analyse", case("two-types"), "--json", "--out", "out"]).data
    assert data["r0_formula"]["text"] == "max(b1, b2)/mu"
    assert [t["r0"] for t in data["types"]] == pytest.approx([2, 1.6])
    # Each invades at b (S + k I) / N of the other's SIS state.
    assert [t["invasion_number"] for t in data["types"]] == pytest.approx([2 * (0.625 + 0.1875), 1.6 * 0.75])
    stable = [list(e["state"].values()) for e in data["endemic"] if e["stable"]]
    assert stable == [pytest.approx([4354.14, 3791.71, 1291.71, 562.43], abs=0.005)]
    branches = {tuple(b["types"]): b["from_r0"] for b in data["bifurcation"]["branches"]}
    assert branches == pytest.approx({("I1",): 1, ("I2",): 1.25, ("I1", "I2"): 1.5})


def test_types_that_tie():
    model = ode.load_model(case("two-types"), set={"b2": 2})
    assert ode.bifurcation(model).direction == "forward"
    assert ode.elasticities(model) == pytest.approx({"b1": 1, "b2": 1, "k": 0, "mu": -1})
    state = ode.endemic_state(model).state
    assert list(state.values()) == pytest.approx(ode.solve(model, until=200).states[-1])


def test_a_type_that_cannot_invade_dies_out(hpvlab):
    line = ["extinction", case("two-types"), "--set", "b2=1.2", "--start", "endemic", "--introduce", "I2=1"]
    found = hpvlab([*line, "--runs", "400", "--json"]).data["probability"]
    assert found["invasion_number"] == pytest.approx(0.9) and found["simulated"] == found["branching"] == 1


def test_a_type_that_can_invade():
    """Either kind of case of type 2 infects at 1.2 and clears at 1, so it is a birth and death process."""
    resident = ode.load_model(case("two-types"), initial={"S": 5000, "I1": 5000, "I2": 0})
    found = comparison.extinction_probability(resident, introduce={"I2": 1}, runs=2000)
    assert found.branching == pytest.approx(1 / 1.2) and found.residents == ("I1",)
    assert stats.binomtest(found.died_out, found.runs, 1 / 1.2).pvalue > FALSE_ALARM


def test_the_formula_for_two_activity_classes():
    steps = [("infection_" + a, "S" + a, "I" + a, f"b{a}l * Il / 900 + b{a}h * Ih / 100") for a in "lh"]
    steps += [("r" + a, "I" + a, "S" + a, "g") for a in "lh"]
    values = {"bll": 0.5, "blh": 0.3, "bhl": 2, "bhh": 3, "g": 1.5}
    model = build({"Sl": 900, "Il": 0, "Sh": 90, "Ih": 10}, values, *steps, infected=["Il", "Ih"])
    value = eval(ode.r0_formula(model)["total"].text, {"sqrt": np.sqrt} | values)
    assert value == pytest.approx(np.linalg.eigvals([[0.5, 0.3], [2, 3]]).max() / 1.5)


@pytest.mark.slow
def test_a_cycle_has_the_period_and_range_of_a_long_integration():
    stages = ["I", *(f"R{k}" for k in range(8)), "S"]
    steps = [(f"on{k}", a, b, "0.8" if k else "2") for k, (a, b) in enumerate(zip(stages, stages[1:]))]
    start = dict.fromkeys(stages, 0) | {"I": 10, "S": 990}
    model = build(start, {}, ("infection", "S", "I", "4 * I / N"), *steps, infected=["I"])
    data = run("analyse", model).data
    path = ode.solve(model, times=np.linspace(3000, 3100, 50_001))
    infected, times = path["I"][1:], path.times[1:]
    peaks = times[1:-1][(infected[1:-1] > infected[:-2]) & (infected[1:-1] > infected[2:])]
    assert not data["endemic"][0]["stable"] and data["cycle"]["settled"]
    assert data["cycle"]["period"] == pytest.approx(np.diff(peaks).mean(), rel=2e-4)
    assert data["cycle"]["infected"] == pytest.approx([infected.min(), infected.max()], rel=1e-3)
    assert quantity("endemic(I)")(model) == pytest.approx(500 / 21)
