from pathlib import Path

import numpy as np
import pytest
import strategies
from hypothesis import given
from hypothesis import strategies as st
from models import BUILT_IN, build, sir, sis

import abm
import ode

STARTER = (Path(__file__).parents[1] / "stored" / "model-1.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rate = "gamma"', 'rate = "gama"', ["line 55", "transitions[4].rate", "Did you mean 'gamma'"]),
        ('to = "C"', 'to = "Cancer"', ["unknown compartment 'Cancer'"]),
        ('rate = "gamma"', 'rate = "-gamma"', ["'clearance'", "-0.5", "not negative"]),
        ('rate = "gamma"', 'rate = "gamma / theta"', ["inf", "theta = 0"]),
        (
            'value = 0.9, label = "Effective',
            'value = -0.9, label = "Effective',
            ["'infection'", "beta = -0.9"],
        ),
        ("value = 0.5,", "value = nan,", ["parameters.gamma", "finite"]),
        ("value = 0.5,", "value = true,", ["parameters.gamma", "number"]),
        ("initial = 950", "initial = -1", ["compartments.I"]),
        ("initial = 950", "intial = 950", ["unknown key 'intial'", "'initial'"]),
        ('from = "C"', 'form = "C"', ["unknown key 'form'", "'from'"]),
        ("[parameters]", "[parameter]", ["'parameters'"]),
        ("[parameters]", "[parameters", ["not valid TOML", "line 16"]),
        ('rate = "gamma"', "rate = \"__import__('os').system('id')\"", ["is not allowed"]),
        ("format = 1", "", ["format = 1"]),
        ("format = 1", "format = 99", ["upgrade"]),
        ('lambda = "beta * I / N"', 'lambda = "a"\na = "lambda"', ["circle"]),
        ("Pi = {", "N = 5\nPi = {", ["'N' already names"]),
        ('name = "vaccination"', 'name = "entry"', ["'entry' is taken"]),
        ("share = 0.4", "share = 40", ["from 0 to 1"]),
        ("set = { theta = 0.05 }", "set = { teta = 0.05 }", ["scenarios.routine", "'theta'"]),
        ('cancers = ["progression"]', 'cancers = ["progresion"]', ["'progression'"]),
        ("mu = {", "μ = 1\nmu = {", ["in quotes"]),
    ],
)
def test_a_fault_gets_one_message_that_names_it(hpvlab, old, new, words):
    assert old in STARTER
    Path("m.toml").write_text(STARTER.replace(old, new), encoding="utf-8")
    result = hpvlab("simulate m.toml --json --out o", code=2)
    assert result.stdout == "" and result.stderr.count("error:") == 1 and not Path("o").exists()
    for word in ["m.toml", *words]:
        assert word in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_file_saved_by_notepad_loads(tmp_path, encoding):
    text = STARTER.replace("Susceptible", "Réceptives")
    (tmp_path / "m.toml").write_text(text, encoding="utf-8")
    clean = ode.load_model(tmp_path / "m.toml")
    (tmp_path / "m.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert ode.load_model(tmp_path / "m.toml") == clean


def test_definitions_that_double_and_double_are_refused():
    definitions = {"d0": "X"} | {f"d{k}": f"d{k - 1} + d{k - 1}" for k in range(1, 50)}
    with pytest.raises(ode.InputError, match="20,000 terms"):
        build({"X": 1}, {}, ("t", "X", None, "d49"), definitions=definitions)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: build({f"X{k}": 1 for k in range(10_001)}, {}, ("t", "X0", None, "1")), "limit is 10,000"),
        (lambda: ode.solve(sis(10, 1, 2), every=1e-9), "output rows"),
        (lambda: ode.solve(sis(10, 1, 2, changes=[{"at": 0, "every": 1e-9, "set": {"beta": 1}}])), "repeats"),
        (lambda: abm.simulate(sis(10**7, 1, 2), engine="mesa"), "takes up to 1,000,000"),
        (lambda: abm.simulate(sis(10**11, 1, 2)), "--engine tau"),
        (lambda: abm.simulate(sis(10, 1, 2), runs=10**8, keep_runs=True), "GB"),
        (lambda: ode.load_model("opoku", population=0), "population"),
        (lambda: ode.load_model("opoko"), "Did you mean 'opoku'"),
    ],
)
def test_limits(action, words):
    with pytest.raises(ode.InputError, match=words):
        action()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_copy_of_a_built_in_file_is_the_same_model(tmp_path, name):
    model = ode.load_model(name)
    ode.save_model(model, tmp_path / "mine.toml")
    assert ode.load_model(tmp_path / "mine.toml") == model
    assert 1.5 < ode.r0(model.with_scenario("endemic")) < 3
    assert all(p.label and p.source for p in model.parameters.values())


@given(strategies.models())
def test_toml_round_trip(tmp_path_factory, model):
    path = tmp_path_factory.mktemp("toml") / "m.toml"
    ode.save_model(model, path)
    assert ode.load_model(path) == model


@given(st.sampled_from(BUILT_IN), st.integers(1, 10**9))
def test_counts_are_whole_and_sum_to_the_population(name, population):
    model = ode.load_model(name)
    counts = ode.prepare(model, population=population).initial
    assert counts.sum() == population and not (counts % 1).any()
    assert np.abs(counts - population * model.initial / model.initial.sum()).max() < 1


@pytest.mark.parametrize(
    "rate", ["b * I", "b * I / N", "b * I / (30 + I)", "b * I^2", "b * exp(-I / 50) * I"]
)
def test_scaling_leaves_the_ode_in_shares_unchanged(rate):
    steps = (
        ("infection", "S", "I", rate),
        ("entry", None, "S", "5 + sqrt(S)"),
        ("death", ["S", "I"], None, "0.2"),
    )
    model = build({"S": 90, "I": 10}, {"b": 0.01}, *steps, infected=["I"])
    assert ode.solve(ode.prepare(model, population=7000)).states == pytest.approx(
        70 * ode.solve(model).states, rel=1e-6, abs=1e-7
    )


def test_starts_and_introductions():
    assert list(ode.prepare(sis(1000, 1, 2), start="endemic", population=100).initial) == [50, 50]
    assert list(ode.prepare(sir(1000, 10, 2), start="disease-free", introduce={"I": 3}).initial) == [
        997,
        3,
        0,
    ]
    with pytest.raises(ode.InputError, match="only 9 are uninfected"):
        ode.prepare(sis(10, 1, 2), introduce={"I": 10})
    with pytest.raises(ode.InputError, match=r"no stable endemic state.*--scenario endemic"):
        ode.load_model("opoku", start="endemic")
    with pytest.raises(ode.InputError, match="--population"):
        abm.simulate(sis(1, 0.01, 2))


def test_formulas_of_format_2(tmp_path):
    stored = Path(__file__).parents[1] / "stored" / "model-2.toml"
    model = ode.load_model(stored, set={"size": 2000, "r0": 3, "closure": 1})

    def logistic(start, time):
        return 4000 / 3 / (1 + (4000 / 3 / start - 1) * np.exp(-time))

    assert model.initial.tolist() == [1980, 20] and ode.r0(model) == pytest.approx(3)
    assert ode.solve(model, until=5)["I"][-1] == pytest.approx(logistic(logistic(20, 1) / np.e, 2))
    for name in ("copy.toml", "copy.xml"):
        ode.save_model(model, tmp_path / name)
        assert ode.load_model(tmp_path / name) == model
    plain = model.replace(changes=()).with_initial(model.initial).with_parameters({"beta": 1})
    assert plain.to_document()["format"] == 1
    for old, new, words in (
        ("format = 2", "format = 1", "line 4.*format = 2"),
        ("size = 1000", 'size = "S + I"', "circle"),
        ('"size - I"', '"sise - I"', "line 4.*Did you mean 'size'"),
        ('"r0 > 1"', '"I > 1"', "unknown parameter 'I'"),
    ):
        (tmp_path / "m.toml").write_text(stored.read_text().replace(old, new))
        with pytest.raises(ode.InputError, match=words):
            ode.load_model(tmp_path / "m.toml")


def test_analysis_follows_a_parameter_into_the_starting_counts():
    """R0 = beta * (size - 1 + 1) / (size * gamma), whatever the size."""
    model = ode.load_model(
        {
            "format": 2,
            "compartments": {"S": {"initial": "size - I"}, "I": {"initial": 1, "infected": True}},
            "parameters": {"beta": 2, "gamma": {"value": "1 / stay"}, "stay": 3, "size": 1e10},
            "transitions": [
                {"from": "S", "to": "I", "rate": "beta * I / size", "infection": True},
                {"from": "I", "to": "S", "rate": "gamma"},
            ],
        }
    )
    assert ode.r0(model) == pytest.approx(6)
    assert ode.elasticities(model) == pytest.approx({"beta": 1, "gamma": -1, "stay": 1, "size": 0}, abs=1e-6)
