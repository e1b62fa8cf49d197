"""`robustness` against closed forms, and its command."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from models import build, couples, open_sis, sir, sis
from oracles import sis_generator, z_limit
from scipy.linalg import eig, expm
from scipy.optimize import brentq

import hpvlab as lab

TEMPLATES = Path(lab.__file__).parent / "templates"
pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")
SHARES, CONTACTS = np.array([0.8, 0.2]), np.array([0.5, 3])


def vaccinated_at_birth(**rest):
    """R0 is 2.5 (1 - cover)."""
    return build(
        {"S": 900, "I": 100, "V": 0},
        {"beta": 3, "cover": 0},
        ("birth", None, "S", "200 * (1 - cover)"),
        ("vaccination", None, "V", "200 * cover"),
        ("infection", "S", "I", "beta * I / N"),
        ("recovery", "I", "S", 1),
        ("death", ["S", "I", "V"], None, 0.2),
        infected=["I"],
        scenarios={"half": {"set": {"cover": 0.5}}},
        **rest,
    )


def prevalence_in_classes(ratio):
    """Of an SIS model whose transmission is `ratio` times its recovery."""

    def by_class(met):
        return ratio * CONTACTS * met / (1 + ratio * CONTACTS * met)

    return SHARES @ by_class(brentq(lambda met: (SHARES * CONTACTS) @ by_class(met) - met, 1e-9, 1))


def is_near(found, truth):
    return abs(found.value - truth) <= z_limit(2) * (found.high - found.low) / 2 / 1.96


def quasi_stationary_mean(size, beta):
    values, vectors = eig(sis_generator(size, beta)[1:, 1:].T)
    law = np.abs(vectors[:, values.real.argmax()].real)
    return law @ np.arange(1, size + 1) / law.sum()


def test_the_coverage_needed():
    found = lab.robustness(
        vaccinated_at_birth(), "critical(cover)", relax=["activity:cv=1", "sexes", "waits"]
    )
    classes, sexes, waits = found.assumptions
    factor = brentq(lambda factor: prevalence_in_classes(2.5 * factor) - 0.6, 0.5, 5)
    assert (found.baseline, found.prevalence) == pytest.approx((0.6, 0.6))
    assert (classes.value, classes.factor) == pytest.approx((1 - 1 / 5, factor))
    assert classes.recalibrated == pytest.approx(1 - 1 / (5 * factor))
    # Among women alone, the coverage must bring the square of R0 to 1.
    assert (sexes.value, sexes.recalibrated, waits.value) == pytest.approx((0.84, 0.84, 0.6), rel=1e-6)
    assert found.answer == (
        "The critical value of cover is 0.6 in the ODE. Once transmission is recalibrated, it rises to 0.84 "
        f"with two sexes, and rises to {1 - 1 / (5 * factor):.3g} with activity classes of cv 1. No other "
        "assumption that was tried moves it."
    )


def test_the_effect_of_a_scenario():
    found = lab.robustness(
        vaccinated_at_birth(), "endemic(I)", scenario="half", relax=["imports:rate=30", "sexes"]
    )
    assert (found.without_scenario, found.baseline) == pytest.approx((600, -500))

    def with_imports(beta, cover):
        return 1000 * brentq(lambda i: (beta * i + 0.03) * (1 - cover - i) - 1.2 * i, 0, 1)

    beta = brentq(lambda beta: with_imports(beta, 0) - 600, 1, 3)
    imports, sexes = found.assumptions
    assert imports.value == pytest.approx(with_imports(3, 0.5) - with_imports(3, 0))
    assert imports.recalibrated == pytest.approx(with_imports(beta, 0.5) - 600)
    # Women's prevalence is (R^2 (1 - cover) - 1) / (R (R + 1)).
    assert sexes.value == pytest.approx(1000 * (2.5**2 / 2 - 1) / (2.5 * 3.5) - 600)


def test_a_critical_value_that_is_lost_is_an_answer():
    model = lab.load_model("opoku", scenario="endemic")
    found = lab.robustness(model, "critical", relax="activity:cv=1")
    # With everybody vaccinated, R0 is still above 1 / 2 of the classes' R0.
    assert lab.r0(model.with_parameters({"theta": 1e6})) > 0.5
    assert found.assumptions[0].status == "no critical value" and "no value brings R0 to 1" in found.answer


def test_strength_zero_changes_nothing():
    specs = ["activity:cv=0", "waits:cv=1", "imports:rate=0", "mixed"]
    found = lab.robustness(lab.load_model("gurmu", scenario="endemic"), "peak(Iu, 5)", relax=specs)
    assert [one.relaxed for one in found.assumptions] == specs
    assert {(one.value, one.recalibrated, one.factor) for one in found.assumptions} == {
        (found.baseline,) * 2 + (1,)
    }


def test_a_finite_population_against_the_master_equation():
    (one,) = lab.robustness(sis(1000, 250, 1.5), "final(I, 6)", relax="size:N=40").assumptions

    def final(beta):
        return 25 * expm(6 * sis_generator(40, beta))[10] @ np.arange(41)

    beta = brentq(lambda beta: quasi_stationary_mean(40, beta) - 40 / 3, 1, 3)
    assert is_near(one.estimate(), final(1.5)) and is_near(one.estimate(True), final(beta))
    assert not is_near(one.estimate(), final(beta))


def test_the_endemic_level_of_a_small_population_is_quasi_stationary():
    (one,) = lab.robustness(sis(1000, 250, 1.5), "endemic(I)", relax="size:N=60").assumptions
    assert is_near(one.estimate(), 1000 / 60 * quasi_stationary_mean(60, 1.5))
    assert is_near(one.estimate(True), 1000 / 3) and not is_near(one.estimate(), 1000 / 3)


def test_r0_on_a_network_is_that_of_percolation():
    found = lab.robustness(sir(1000, 1, 2), "r0", relax="regular:k=4")
    assert found.assumptions[0].value == pytest.approx(3 * 0.5 / 1.5) and found.prevalence is None
    assert "no endemic state" in found.assumptions[0].recalibrated_reason


@pytest.mark.parametrize(
    ("model", "network"),
    [(sis(1000, 300, 2), "regular:k=4"), (couples(500, 100, 4, 0.4), "partnerships:duration=0.2")],
)
def test_the_recalibrated_model_has_the_prevalence_on_its_network(model, network):
    found = lab.robustness(model, "share(I, 5)", relax=network, runs=10)
    (one,) = found.assumptions
    runs = lab.simulate(one.recalibrated_model, network=network, until=40, every=1, runs=4, seed=99)
    assert abs(one.factor - 1) > 0.05
    assert runs["I"][20:].mean() / 5000 == pytest.approx(found.prevalence, abs=0.015)


def test_each_model_starts_at_its_own_endemic_state():
    (one,) = lab.robustness(sis(1000, 1, 2), "mean(I, 3)", relax="activity", start="endemic").assumptions
    assert (one.value, one.recalibrated) == pytest.approx((1000 * prevalence_in_classes(2), 500), rel=1e-6)


def test_cohorts():
    """Those under 2 have no partners, and nobody dies before 2. So R0 shows how many are adults."""
    model = lab.load_model(
        {
            "format": 3,
            "strata": {"age": {"breaks": [0, 2]}},
            "compartments": {"S": [200, 300], "I": {"initial": [0, 100], "infected": True}},
            "transitions": [
                {"to": "S", "rate": 100},
                {"from": "S[2+]", "to": "I", "rate": "3 * I / N[2+]", "infection": True},
                {"from": "I", "to": "S", "rate": 1},
                {"from": ["S[2+]", "I[2+]"], "rate": 0.25},
            ],
        }
    )
    found = lab.robustness(model, "r0", relax="cohorts")
    (one,) = found.assumptions
    assert (found.baseline, one.value) == pytest.approx((2.4, 2.4), rel=1e-4)
    assert one.recalibrated == pytest.approx(2.4 * one.factor, rel=1e-4)
    path = lab.solve(one.recalibrated_model, times=80 + (np.arange(50) + 0.5) / 50)
    assert path["I"][1:].sum() / path.states[1:].sum() == pytest.approx(found.prevalence, rel=1e-3)


def test_what_costs_too_much_is_named_and_can_be_asked_for():
    with lab.raised_limits(1e-6):
        found = lab.robustness(sis(1000, 100, 2), "final(I, 3)")
        (asked,) = lab.robustness(sis(1000, 100, 2), "r0", relax="activity").assumptions
    statuses = {one.relaxed.partition(":")[0]: one.status for one in found.assumptions}
    assert (
        statuses["activity"] == statuses["regular"] == "not computed" and "not computed with" in found.answer
    )
    assert asked.value == pytest.approx(4) and "--raise-limits" in asked.recalibrated_reason


def test_an_interrupted_study_resumes(tmp_path, monkeypatch):
    with lab.execution(checkpoint=tmp_path):
        first = lab.robustness(sis(1000, 100, 2), "r0", relax="activity")
        monkeypatch.setattr("comparison.assumptions.by_ode.Work.answer", None)
        again = lab.robustness(sis(1000, 100, 2), "r0", relax="activity")
    assert again.to_frame().equals(first.to_frame())
    assert pickle.loads(pickle.dumps(first)).answer == first.answer


def test_the_command(hpvlab, tmp_path):
    lab.save_model(vaccinated_at_birth(duration=10), "model.toml")
    line = "robustness model.toml --quantity total(infection) --scenario half --runs 10 --json --out found"
    data = hpvlab(line).data
    rows = {one["relaxed"].partition(":")[0]: one for one in data["assumptions"]}
    assert [name for name, one in rows.items() if one["value"] is None] == ["cohorts", "partnerships"]
    assert all(one["reason"] for one in rows.values() if one["value"] is None)
    assert rows["size"]["low"] < rows["size"]["value"] < rows["size"]["high"] < 0
    for key, file in (("value", "model"), ("recalibrated", "recalibrated_model")):
        saved = f"found/{rows['activity'][file]}"
        hpvlab(f"check {saved}")
        again = hpvlab(f"robustness {saved} --quantity total(infection) --scenario half --relax mixed --json")
        assert again.data["baseline"] == pytest.approx(rows["activity"][key])
    assert data["answer"] in (tmp_path / "found" / "report.html").read_text(encoding="utf-8")
    assert hpvlab("rerun found --json").data["reproduced"]


def test_the_baseline_can_be_a_scenario(hpvlab):
    for options, r0 in (
        ("--scenario endemic", 2.0059),
        ("--baseline endemic --scenario no_screening", -0.7588),
    ):
        found = hpvlab(f"robustness gurmu {options} --relax sexes --json").data
        assert found["baseline"] == pytest.approx(r0, abs=1e-3)


def test_a_model_that_was_just_read_from_equations():
    text = """
        dS/dt = Lambda - beta*S*I - mu*S
        dI/dt = beta*S*I - (gamma + mu)*I
        dR/dt = gamma*I - mu*R
        Lambda = 50, beta = 0.003, mu = 0.05, gamma = 0.95
        S(0) = 990, I(0) = 10, R(0) = 0
    """
    found = lab.robustness(lab.from_equations(text), "r0", relax=["activity:cv=0.5", "waits:cv=2", "sexes"])
    assert [one.value for one in found.assumptions] == pytest.approx([3.75, 3, 3], rel=1e-6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--relax wait:cv=2", "Did you mean 'waits'"),
        ("--relax waits:cv=0", "0.1 or more"),
        ("--relax waits:sd=2", "the one setting cv"),
        ("--relax activity:cv=-1", "0 or more"),
        ("--relax activity:cv=abc", "abc"),
        ("--relax imports:rate=-2", "0 or more"),
        ("--relax size:N=2.5", "whole number"),
        ("--relax sexes:n=2", "no settings"),
        ("--relax poisson:q=3", "setting of a poisson network"),
        ("--quantity endemic(X)", "unknown compartment"),
        ("--quantity critical(betta)", "Did you mean 'beta'"),
        ("--quantity prevalence", "critical(PARAMETER)"),
        ("--scenario nothing", "unknown scenario"),
        ("--engine ode", "stochastic engine"),
    ],
)
def test_bad_input_is_refused_before_any_work(hpvlab, monkeypatch, options, words):
    monkeypatch.setattr("comparison.assumptions.study._endemic", None)
    lab.save_model(open_sis(100, 10, 2, 0.1), "model.toml")
    assert words in " ".join(hpvlab(f"robustness model.toml --relax sexes {options}", code=2).stderr.split())


def test_a_count_that_recalibration_fixes_is_not_called_robust():
    found = lab.robustness(sis(1000, 10, 2), "endemic(I)", relax="activity:cv=1")
    assert found.answer.endswith(
        "But recalibration itself holds the endemic prevalence fixed. With the parameters unchanged, it "
        f"falls to {1000 * prevalence_in_classes(2):.0f} with activity classes of cv 1."
    )
