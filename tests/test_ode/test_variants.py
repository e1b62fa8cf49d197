"""The transformations that relax an assumption: closed forms, equations written by hand, and what
they keep.
"""

import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import random_models
import random_strata
from hypothesis import given, settings
from hypothesis import strategies as st
from independent_types import LIFE, typed
from models import build, case, mixed_sis, open_sis, sis
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import hpvlab as lab
from ode.dynamics import system_of, vector
from ode.variants import DoesNotApply, with_activity, with_cohorts, with_sexes, with_waits

TEMPLATES = Path(lab.__file__).parent / "templates"
pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")
RELAXED = {
    "activity": lambda model: with_activity(model, 1.3),
    "sexes": with_sexes,
    "short waits": lambda model: with_waits(model, 0.55),
    "long waits": lambda model: with_waits(model, 2),
    "imports": lambda model: lab.with_imports(model, 1),
}


def solved(field, start, until):
    return solve_ivp(field, (0, until), start, rtol=1e-11, atol=1e-10).y[:, -1]


def mass_action():
    reaction = {"reactants": {"S": 1, "I": 1}, "products": {"I": 2}, "rate": "0.002 * S * I"}
    recovery = {"from": "I", "to": "S", "rate": 1}
    compartments = {"S": 900, "I": {"initial": 100, "infected": True}}
    transitions = [reaction | {"infection": True}, recovery]
    return lab.load_model({"format": 1, "compartments": compartments, "transitions": transitions})


@pytest.mark.parametrize("cv", [0.4, 1, 3])
def test_activity_multiplies_r0_by_one_plus_cv_squared(cv):
    for model in (sis(1000, 100, 2), mass_action(), mixed_sis([800, 200], [1, 4], [8, 2]), typed(LIFE)):
        assert lab.r0(with_activity(model, cv)) == pytest.approx((1 + cv**2) * lab.r0(model))


def test_activity_against_equations_written_by_hand():
    share, contacts = np.array([0.8, 0.2]), np.array([0.5, 3])

    def field(_, x):
        s, i = x.reshape(2, 2)
        cases = 1.5 * contacts * (contacts @ i) / (contacts @ (s + i)) * s
        return np.append(100 * share - cases + i - 0.1 * s, cases - 1.4 * i)

    model = build(
        {"S": 700, "I": 100},
        {},
        ("birth", None, "S", 100),
        ("infection", "S", "I", "1.5 * I / (S + I)"),
        ("recovery", "I", "S", 1),
        ("death", ["S", "I"], None, 0.1),
        ("disease", "I", None, 0.3),
        infected=["I"],
    )
    path = lab.solve(with_activity(model, 1), until=8)
    assert path.states[-1] == pytest.approx(solved(field, np.append(700 * share, 100 * share), 8), rel=1e-6)


@pytest.mark.parametrize("cv", [0.1, 0.3, 0.5, 0.6, 0.8, 0.99, 1.5, 4])
def test_the_law_of_a_wait_changes_neither_prevalence_nor_r0(cv):
    model = with_waits(open_sis(1000, 100, 3, 0.4), cv)
    assert len(model.names) > 2 and lab.r0(model) == pytest.approx(3 / 1.4, rel=1e-6)
    assert lab.endemic_state(model).state["I"] == pytest.approx(1000 * (1 - 1.4 / 3), rel=1e-6)


def test_waits_against_stages_written_by_hand():
    """Four stages, whose rate makes the wait end before death with the chance 0.5 / 0.7, as before."""
    rate = brentq(lambda r: (r / (r + 0.2)) ** 4 - 0.5 / 0.7, 0.1, 100)

    def field(_, x):
        s, stages = x[0], x[1:5]
        arriving = np.append(2 * s * stages.sum() / 1000, rate * stages[:-1])
        ended = rate * stages[-1]
        return [
            -arriving[0] + 0.8 * ended - 0.2 * s,
            *(arriving - (rate + 0.2) * stages),
            0.2 * ended,
        ]

    model = build(
        {"S": 900, "I": 100, "C": 0},
        {},
        ("infection", "S", "I", "2 * I / 1000"),
        ("recovery", "I", "S", 0.4),
        ("progression", "I", "C", 0.1),
        ("death", ["S", "I", "C"], None, 0.2),
        infected=["I"],
        outcomes={"cancers": {"progression": 2}},
    )
    expected = solved(field, [900, 100, 0, 0, 0, 0], 5)
    waiting = with_waits(model, 0.5)
    for text, value in (("final(I, 5)", expected[1:5].sum()), ("total(progression, 5)", expected[5])):
        assert lab.robustness(waiting, text, relax="mixed").baseline == pytest.approx(value, rel=1e-6)
    assert lab.robustness(waiting, "total(cancers, 5)", relax="mixed").baseline == pytest.approx(
        2 * expected[5]
    )


def test_a_wait_follows_the_parameters_that_it_was_made_from():
    model, values = lab.load_model("shaban", scenario="endemic"), {"screening": 0, "mu": 0.2, "delta": 0.5}
    changed = with_waits(model, 0.6).with_parameters(values)
    assert lab.r0(changed) == pytest.approx(lab.r0(model.with_parameters(values)), rel=1e-6)


def test_strength_zero_changes_nothing():
    model = lab.load_model("opoku")
    assert with_activity(model, 0) is with_waits(model, 1) is lab.with_imports(model, 0) is model


def test_cohorts_age_by_whole_years():
    """Without deaths, those who start at 0 or 1 have all reached 2 after two years."""
    model = lab.load_model(
        {
            "format": 3,
            "strata": {"age": {"breaks": [0, 2]}},
            "compartments": {"S": [100, 0]},
            "transitions": [{"from": "S", "rate": 0}],
        }
    )
    young = [lab.solve(one, times=[1.5, 2.5])["S[0-1]"][1:] for one in (model, with_cohorts(model))]
    assert young[0] == pytest.approx(100 * np.exp([-0.75, -1.25])) and young[1] == pytest.approx([50, 0])


@pytest.mark.parametrize(
    ("relax", "source", "reason"),
    [
        (with_sexes, TEMPLATES / "two-sex.toml", "two sexes already"),
        (with_sexes, case("two-sexes"), "two sexes already"),
        (with_cohorts, "gurmu", "no stratum of age bands"),
        (RELAXED["activity"], case("immune-cells"), "not people"),
        (RELAXED["activity"], case("decay"), "no transition"),
        (RELAXED["long waits"], case("immune-cells"), "depends on the counts"),
    ],
)
def test_what_does_not_apply_says_why(relax, source, reason):
    with pytest.raises(DoesNotApply, match=reason):
        relax(lab.load_model(source))


@pytest.mark.parametrize(
    "source", [*lab.builtin_models(), *sorted(TEMPLATES.iterdir())], ids=lambda s: Path(s).stem
)
def test_each_rewritten_model_is_a_file_that_passes_check(source, tmp_path):
    model, saved = lab.load_model(source), 0
    for name in ("activity", "sexes", "short waits", "imports"):
        with suppress(DoesNotApply):
            lab.save_model(RELAXED[name](model), tmp_path / "relaxed.toml")
            assert lab.check(tmp_path / "relaxed.toml", until=model.start_time + 5).problems == ()
            saved += 1
    assert saved >= 3


def at_rest_in(model, cell):
    """The mean stay of those who enter a compartment's strata in proportion to a start of equal numbers.

    Infection and changes of level are left out. It is found from the matrix of the other rates.
    """
    system, rates = system_of(model), system_of(model).rates(np.ones(len(model.names)), vector(model))
    places = np.flatnonzero(model.select(cell)).tolist()
    matrix = np.zeros((len(places),) * 2)
    for channel, rate, reads in zip(system.channels, rates, system.reads_state):
        is_stage = channel.target in places
        if (
            channel.source in places
            and not (reads or channel.infection)
            and (is_stage or not channel.internal)
        ):
            matrix[places.index(channel.source), places.index(channel.source)] += rate
            if is_stage:
                matrix[places.index(channel.source), places.index(channel.target)] -= rate
    return np.linalg.solve(matrix + 1e-9 * np.eye(len(places)), np.ones(len(places)))[0]


def new_cases(model):
    system = system_of(model)
    local = [c.infection and not c.group.startswith("imported_") for c in system.channels]
    return system.flows(model.initial, vector(model)) @ local


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.booleans())
def test_a_random_model_keeps_its_population_its_stays_and_its_contacts(seed, has_strata):
    document = (
        random_strata.random_model(seed).document
        if has_strata
        else random_models.random_model(seed).document()
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = lab.load_model(document)
    sums = model.sums()
    for name, relax in RELAXED.items():
        try:
            relaxed = relax(model)
        except DoesNotApply as reason:
            assert any(
                words in str(reason) for words in ("already", "no infected compartment can", "no infection")
            )
            continue
        for cell, count in sums.by_name(model.initial).items():
            assert relaxed.initial @ relaxed.select(cell) == pytest.approx(count), name
        for cell in sums.names[:: max(1, len(sums.names) // 8)]:
            assert 1 / at_rest_in(relaxed, cell) == pytest.approx(1 / at_rest_in(model, cell), 1e-5, 1e-8), (
                name
            )
        # While all classes have the same prevalence, the new cases show the mean contact rate.
        assert new_cases(relaxed) == pytest.approx(new_cases(model)), name
