"""With independent types, every analysis counts each person once, or says that it was not computed."""

import numpy as np
import pandas as pd
import pytest
from independent_types import AGED, LIFE, SIS, typed

import comparison
import ode
from comparison.programmes.ages import bands_of
from ode.analysis.quantities import Quantity
from ode.common import sizes
from ode.formats import load_model

pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")
PROGRAMME = """
[scenarios.vaccine]
campaigns = [{ name = "round", at = 0, into = { vaccinated = "yes" }, share = 0.5 }]
placebo = { set = { efficacy = 0 }, unchanged = ["cancers"] }
[economics]
event_costs = { round = 10 }
time_costs = { S = 1 }
time_health = { C = -0.3 }
"""
HARMLESS = ("alpha = 0.3", "alpha = 0")


def test_r0_and_the_endemic_state_are_those_of_each_type_alone():
    model = typed(LIFE, *HARMLESS, "v = 0.03", "v = 0")
    assert [one.r0 for one in ode.infection_types(model)] == pytest.approx([2.5 / 1.09, 1.8 / 0.87])
    state = ode.endemic_state(model).state
    susceptible = [1200 * 1.09 / 2.5, 1200 * 0.87 / 1.8]
    assert [state["S[a]"], state["S[b]"], state["S"]] == pytest.approx([*susceptible, np.mean(susceptible)])
    assert Quantity("endemic", ("S",))(model) == pytest.approx(np.mean(susceptible))
    assert Quantity("share", ("I[a]",), 60)(typed(SIS)) == pytest.approx(0.6)


def test_with_cohorts_too_r0_is_that_of_each_type_alone():
    model = typed(LIFE, *AGED, "v = 0.03", "v = 0")
    assert ode.r0(model) == pytest.approx(2.5 / 1.09, rel=1e-5)
    assert ode.disease_free(model)["S"] == pytest.approx(1200, rel=1e-5)


def test_doses_and_years_lived_are_those_of_people():
    """Nobody is infected, and births balance deaths."""
    model = typed(LIFE, "[200, 100]", "[0, 0]", "700", "1200", "v = 0.03", "v = 0", more=PROGRAMME)
    result = comparison.programmes(model, engine="ode").cost_effectiveness.to_frame().set_index("programme")
    assert result["cost"].to_dict() == pytest.approx({"baseline": 24_000, "vaccine": 30_000})


@pytest.mark.parametrize(
    ("weights", "health", "cost"),
    [
        ("S = 1, I = 1", 1000, 1000),
        ("S = 1, I = 0.9", 1000 - 0.1 * 900, None),
        ("S = 2, I = 5", 2000 + 3 * 900, 2000 + 3 * 900),
        ("I = 3", 2700, 2700),
        ("S = 1", 1000 - 900, (400 + 700) / 2),
        ('"S[a]" = 1, "I[a]" = 0.5', 400 + 300, 400 + 300),
    ],
)
def test_a_person_with_two_types_lives_one_life(weights, health, cost):
    """Of 1,000 people, 600 have type a and 300 have type b, and that is their equilibrium."""
    more = f"[scenarios.same]\n[economics]\ntime_health = {{ {weights} }}\ntime_costs = {{ {weights} }}"
    model = typed(SIS, "850", "100", "[100, 50]", "[600, 300]", "[1, 0.8]", "[1, 0.84]", more=more)
    result = comparison.programmes(model, engine="ode", until=1, discount=0).cost_effectiveness.to_frame()
    assert result["health"][0] == pytest.approx(health)
    assert cost is None or result["cost"][0] == pytest.approx(cost)


def test_the_default_engine_runs_programmes_and_variants():
    model = typed(LIFE, more=PROGRAMME + "[scenarios.none]")
    result = comparison.programmes(model, ["none"], until=0.2, runs=2)
    assert result.engine == "gillespie" and all(one.averted.value == 0 for one in result.effects)
    varied = comparison.vary(model, {"alpha": [0.3, 0.4]}, until=0.2, runs=2)
    assert [varied[k]["I[a]"][0] for k in range(2)] == [200, 200]


def test_a_campaign_from_several_compartments_is_shown_by_its_name():
    over = {"scenario": ["none", "vaccine"]}
    model = typed(LIFE, more=PROGRAMME + "[scenarios.none]")
    varied = comparison.vary(model, over, show=["round"], engine="ode", until=1)
    assert varied.curves("round")[:, -1] == pytest.approx([0, 500])


def test_the_bifurcation_is_in_shares_of_people():
    """In SIS, di/dt = βi(1 - i) - γi. So a = -2γ, and the share infected is 1 - 1 / R0."""
    from hpvlab.figures import bifurcation_diagram

    found = ode.bifurcation(typed(SIS))
    assert found.a == pytest.approx(-2)
    r0, share = np.vstack([line.get_xydata() for line in bifurcation_diagram(found).axes[0].lines[:-1]]).T
    drawn = np.isfinite(r0) & (share > 1e-6)
    assert drawn.any() and share[drawn] == pytest.approx(1 - 1 / r0[drawn], abs=1e-6)


def test_with_cohorts_only_what_was_computed_is_drawn_and_described():
    from hpvlab.figures import bifurcation_diagram
    from hpvlab.manuscript.methods import methods_section
    from hpvlab.manuscript.simulation import Simulation

    model = typed(LIFE, *AGED, "v = 0.03", "v = 0")
    curve = np.array([1.0, 1.5]), np.tile(model.initial, (2, 1)), np.ones(2, bool)
    branch = ode.Branch((ode.infection_types(model)[0].name,), *curve, ())
    found = ode.Bifurcation(model, "forward", None, None, 1.0, None, True, *curve, (branch,))
    assert len(bifurcation_diagram(found).axes) == 1
    data = {"r0": 2, "r0_formula": None, "endemic_status": "found", "bifurcation": None, "checks": []}
    words = str(methods_section(model, data, Simulation()))
    assert "yearly map" in words and "Jacobian" not in words and "Watmough" not in words


def test_incidence_is_cancers_of_all_types_for_each_person():
    model = typed(LIFE, *HARMLESS, *AGED, "700", "900")
    path = ode.solve(model, until=1, every=0.01)
    bands = bands_of(model, None, "crude")
    assert (path.states @ bands.at_risk).sum(axis=1) == pytest.approx(np.full(101, 1200))


def test_a_fit_reads_the_prevalence_of_each_type():
    rows = pd.DataFrame({"time": 60, "type": ["a", "b"], "value": [0.5, 0.2]})
    data = {
        "file": rows,
        "time": "time",
        "value": "value",
        "quantity": "I / N",
        "noise": "normal",
        "sd": 0.01,
    }
    estimate = {"beta[a]": {"range": [1.2, 4]}, "beta[b]": {"range": [0.9, 4]}}
    found = comparison.fit({"estimate": estimate, "data": [data]}, model=typed(SIS), samples=0)
    assert [one.value for one in found.estimates.values()] == pytest.approx([2, 1], rel=1e-3)


def test_check_tells_the_odes_own_error_from_a_faulty_placebo():
    assert ode.check(typed(SIS)).passed
    assert not ode.check(typed(LIFE, *HARMLESS, more=PROGRAMME)).notes
    approximate = ode.check(typed(LIFE, more=PROGRAMME))
    assert approximate.passed and "only approximates" in approximate.notes[0].message
    faulty = ode.check(typed(LIFE, 'rate = "sigma"', 'rate = "sigma * (1 + has)"', more=PROGRAMME))
    assert [one.kind for one in faulty.problems] == ["placebo"]


def test_exports_hold_the_deaths_from_other_types(tmp_path, hpvlab):
    (tmp_path / "life.toml").write_text(LIFE)
    for name in ("life.xml", "life.tex"):
        hpvlab(f"export life.toml {name}")
    assert ode.solve(load_model(tmp_path / "life.xml"), until=20).states == pytest.approx(
        ode.solve(typed(LIFE)).states, abs=1e-5
    )
    assert r"(\mu + \alpha + m_{i,j}) C_{i,j}" in (tmp_path / "life.tex").read_text()


def test_what_needs_one_compartment_for_each_person_is_not_computed():
    with pytest.raises(sizes.TooLarge, match="master equation was not computed"):
        comparison.exact_extinction(ode.prepare(typed(SIS), population=10))
    with pytest.raises(sizes.TooLarge, match="not computed"):
        comparison.pair_approximation(typed(SIS), "regular:k=4")
