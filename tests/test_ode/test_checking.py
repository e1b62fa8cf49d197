"""`check` finds modelling mistakes, and leaves sound models alone."""

import json
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import BUILT_IN, structured

import hpvlab as package
import ode

CASES = Path(__file__).parents[1] / "cases"
TEMPLATES = sorted((Path(package.__file__).parent / "templates").glob("*.toml"))
# Each file has one mistake, and its twin has none. key.json says what each mistake is.
MISTAKES = json.loads((CASES / "mistakes" / "key.json").read_text())
PROBLEMS = {
    "strata": [2, 5, 14, 23],
    "births": [4, 9, 24],
    "conservation": [6, 19, 25, 36],
    "contacts": [7, 35],
    "vaccine": [8],
    "rate": [11, 12, 27],
    "infection": [15, 22, 26],
    "units": [16],
    "shares": [18],
    "placebo": [32, 33],
}
NOTES = {
    "strata": [1],
    "unused": [3, 28],
    "units": [10],
    "infection": [17],
    "vaccine": [20],
    "population": [21],
    "schedule": [30],
    "outcomes": [31, 34],
}


def mistake(number):
    (stem,) = [stem for stem in MISTAKES if int(stem[:2]) == number]
    return CASES / "mistakes" / f"{stem}.toml"


@pytest.mark.parametrize(("kind", "number"), [(kind, n) for kind in PROBLEMS for n in PROBLEMS[kind]])
def test_a_mistake_that_is_a_problem(kind, number):
    found = ode.check(mistake(number))
    assert kind in [one.kind for one in found.problems] and not found.passed
    assert all(one.message.startswith(f"{mistake(number).name}, line {one.line}, ") for one in found.problems)


@pytest.mark.parametrize(("kind", "number"), [(kind, n) for kind in NOTES for n in NOTES[kind]])
def test_a_mistake_that_may_be_meant(kind, number):
    found = ode.check(mistake(number))
    assert [one.kind for one in found.notes] == [kind] and found.passed


@pytest.mark.parametrize("stem", MISTAKES)
def test_nothing_is_found_in_the_corrected_twin(stem):
    found = ode.check(CASES / "mistakes" / f"{stem}.right.toml")
    assert found.problems == found.notes == ()


@pytest.mark.parametrize("source", [*BUILT_IN, *TEMPLATES], ids=lambda source: Path(source).stem)
def test_the_papers_and_the_templates_have_no_problem(source):
    model, found = ode.load_model(source), ode.check(source)
    assert found.problems == () and {one.kind for one in found.notes} <= {"population"}
    has_efficacy = any("efficacy" in parameter.label for parameter in model.parameters.values())
    assert bool(found.placebos) == has_efficacy


@pytest.mark.slow
def test_a_model_in_which_only_the_unvaccinated_are_co_infected_fails_its_placebo():
    found = ode.check(CASES / "hpv-fails-placebo.toml", scenarios=["girls"], until=2125)
    (problem,) = found.problems
    assert problem.kind == "placebo" and "from 943" in problem.message and "to 733" in problem.message


def test_a_sum_that_also_runs_over_sex():
    (problem,) = ode.check(CASES / "strata" / "matrix-and-sex.toml").problems
    assert problem.line == 6 and "by 2," in problem.message and "sum(..., age)" in problem.message


SOUND = """
format = 3
strata = { sex = ["f", "m"], age = { breaks = [10, 20, 40] } }
mixing = { between = "sex", partners = "c" }
outcomes = { infections = ["infection", "breakthrough"] }

[compartments]
S = { initial = [[900, 1500, 2400], [900, 1500, 2400]] }
I = { initial = 400, infected = true }
R = { label = "Immune" }
V = { label = "Vaccinated" }

[parameters]
c = { by = ["age"], value = [1, 3, 1] }
beta = 0.6
gamma = { value = 0.5, label = "Clearance rate" }
p = 0.4
mu = 0.02
nu = 0.1
efficacy = 0.9

[definitions]
force = "beta * sum(contacts * partner.I / partner.N)"

[[transitions]]
name = "birth"
to = "S"
rate = "mu * N"

[[transitions]]
name = "infection"
from = "S"
to = "I"
rate = "force"
infection = true

[[transitions]]
name = "breakthrough"
from = "V"
to = "I"
rate = "(1 - efficacy) * force"
infection = true

[[transitions]]
name = "clearance"
from = "I"
to = "S"
rate = "(1 - p) * gamma"

[[transitions]]
name = "seroconversion"
from = "I"
to = "R"
rate = "p * gamma"

[[transitions]]
name = "vaccination"
from = "S"
to = "V"
rate = "nu"

[[transitions]]
name = "death"
from = ["S", "I", "R", "V"]
rate = "mu"

[scenarios.more]
changes = [{ at = 5, set = { nu = 0.3, efficacy = 0.95 } }]
placebo = { set = { efficacy = 0 }, unchanged = ["infections", "I"] }
"""


def edited(old="", new=""):
    assert old in SOUND
    return ode.check(tomllib.loads(SOUND.replace(old, new, 1)))


def test_the_model_that_is_edited_below_is_sound():
    found = edited()
    assert found.problems == found.notes == () and found.placebos == ("more",)


@pytest.mark.parametrize(
    ("old", "new", "kind", "words"),
    [
        ('"p * gamma"', '"0.5 * gamma"', "shares", "add up to 1.1"),
        ('"mu * N"', '"mu * N * (1 - p)"', "births", "0.6 times"),
        (
            'name = "clearance"\nfrom = "I"\nto = "S"',
            'name = "clearance"\nfrom = "I"\nto = "S[m]"',
            "strata",
            "from the sex f to m",
        ),
        ('from = "I"\nto = "R"', 'from = "I"\nto = "R[10-19]"', "strata", "from the age 20-39"),
        ('name = "vaccination"\nfrom = "S"\n', 'name = "vaccination"\n', "conservation", "has no `from`"),
        ('rate = "force"', 'rate = "beta"', "infection", "can never die out"),
        ('rate = "force"', 'rate = "force * S"', "rate", "holds S twice"),
        ('rate = "force"', 'rate = "force / N"', "rate", "once too often"),
        ('rate = "force"', 'rate = "c * force"', "contacts", "multiplies by c again"),
        ("partner.I / partner.N", "partner.I", "rate", "grows with the number of people"),
        ("partner.I / partner.N", "partner.I / own.N", "rate", "count different strata"),
        ("partner.I / partner.N", "partner.I / partner.S", "rate", "does not include them"),
        ("beta = 0.6", "beta = 1.6", "shares", "passes on the infection is 1.6"),
        ('from = "I"\nto = "R"', 'from = "R"\nto = "I"', "infection", "when nobody is infected"),
        ('rate = "nu"', 'rate = "nu - 0.2 * (t > 3)"', "run", "cannot be run"),
        ('from = ["S", "I", "R", "V"]', 'from = ["S", "I", "V"]', "conservation", "nobody in R ever dies"),
        ('"(1 - efficacy) * force"', '"0.9 * (1 - efficacy) * force"', "placebo", "should leave I unchanged"),
    ],
)
def test_other_problems(old, new, kind, words):
    assert any(one.kind == kind and words in one.message for one in edited(old, new).problems)


@pytest.mark.parametrize(
    ("old", "new", "kind", "words"),
    [
        ('between = "sex", ', "", "contacts", "by their own sex"),
        ("[900, 1500, 2400]]", "[1800, 3000, 4800]]", "contacts", "neither gets its stated number"),
        ("breaks = [10, 20, 40]", "breaks = [0, 10, 40]", "contacts", "children aged 0-9"),
        ("breaks = [10, 20, 40]", "breaks = [10, 20, 40], ageing = 1", "strata", "which is 10 years wide"),
        ('{ label = "Immune" }', '{ label = "Immune", ages = false }', "strata", "never grow older"),
        (
            '{ label = "Immune" }',
            '{ label = "Immune", infected = true }',
            "infection",
            "suggests no infection",
        ),
        ("initial = 400", "initial = 0", "infection", "nobody is infected at the start"),
        ('to = "S"\nrate = "mu * N"', 'to = "S[f]"\nrate = "mu * N"', "population", "level m of sex"),
        ('"Clearance rate"', '"Clearance per month"', "units", "described in months"),
        ("value = 0.5,", "value = 0.5, range = [1, 2],", "units", "outside its own range"),
        ("value = 0.5,", "value = 100,", "units", "for only"),
        ('["infection", "breakthrough"]', '["infection"]', "outcomes", "but not breakthrough"),
        ("at = 5", "at = 2030", "schedule", "the run goes from time 0 to 50"),
        ('rate = "force"', 'rate = "(1 - efficacy) * force"', "vaccine", "although they are not vaccinated"),
    ],
)
def test_other_notes(old, new, kind, words):
    assert any(one.kind == kind and words in one.message for one in edited(old, new).notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("set = { efficacy = 0 }", "set = { eficacy = 0 }", "placebo.set.*Did you mean 'efficacy'"),
        ('["infections", "I"]', '["cancers"]', "placebo.unchanged.*cancers"),
    ],
)
def test_a_bad_placebo_is_refused(old, new, message):
    with pytest.raises(ode.InputError, match=message):
        edited(old, new)


def test_a_placebo_needs_format_3_in_a_file_but_not_in_an_edited_document(tmp_path):
    (tmp_path / "m.toml").write_text(SOUND.replace("format = 3", "format = 2"))
    with pytest.raises(ode.InputError, match="`placebo` needs format = 3"):
        ode.load_model(tmp_path / "m.toml")
    document = ode.load_model("opoku").to_document()
    assert ode.load_model(document | {"format": 2}).to_document() == document


def test_a_placebo_is_inferred_for_a_scenario_that_only_vaccinates():
    for path, kinds in ((mistake(33), ["placebo"]), (mistake(33).with_suffix(".right.toml"), [])):
        document = tomllib.loads(path.read_text())
        del document["scenarios"]["girls"]["placebo"]
        found = ode.check(document)
        assert found.passed and [one.kind for one in found.notes] == kinds


def test_a_move_between_sexes_that_are_written_out():
    document = tomllib.loads(mistake(35).with_suffix(".right.toml").read_text())
    next(t for t in document["transitions"] if t.get("from") == "Im" and t.get("to") == "Sm")["to"] = "Sw"
    assert "from Im to Sw, which is of the other sex" in ode.check(document).problems[0].message


def test_a_problem_that_the_file_accepts_is_a_note():
    document = tomllib.loads(
        SOUND.replace('rate = "force"', 'rate = "force + 0.001"').partition("[scenarios")[0]
    )
    assert not ode.check(document).passed
    found = ode.check(document | {"accepted": {"infection": "Cases come from abroad."}})
    assert found.passed and found.notes[0].message.endswith("The file accepts this: Cases come from abroad.")
    with pytest.raises(ode.InputError, match="Did you mean 'infection'"):
        ode.check(document | {"accepted": {"infecton": "A slip."}})


def sir(*more, **values):
    steps = [("infection", "S", "I", "3 * I / N"), ("death", ["S", "I", "R"], None, "mu"), *more]
    return ode.check(structured({"S": 990, "I": 10, "R": 0}, steps, parameters={"mu": 0.02} | values))


def test_shares_that_nothing_calls_shares():
    birth, end = ("birth", None, "S", "mu * N"), ("end", "I", "R", "1")
    assert "1.5 times" in sir(birth, end, ("immune", None, "R", "p * mu * N"), p=0.5).problems[0].message
    found = sir(birth, ("a", "I", "R", "p * g"), ("b", "I", "S", "q * g"), p=0.6, q=0.3, g=1)
    assert found.passed and "add up to 0.9" in found.notes[0].message
    found = sir(birth, end, ("infection_at_birth", None, "I", "q * mu * I"), q=0.3)
    assert "adds infected births" in found.notes[0].message


@pytest.mark.parametrize(
    "steps",
    [
        # Ross and Macdonald's model, in which only the vectors die.
        [
            ("infection", "S", "I", "2 * Iv / (S + I)"),
            ("recovery", "I", "S", "1"),
            ("infection_v", "Sv", "Iv", "I / (S + I)"),
            ("hatching", None, "Sv", "0.3 * (Sv + Iv)"),
            ("death", ["Sv", "Iv"], None, "0.3"),
        ],
        # Target cells, infected cells and free virus.
        [
            ("supply", None, "S", "9"),
            ("infection", "S", "I", "1e-3 * Iv"),
            ("death", ["S", "I"], None, "0.1"),
            ("release", None, "Iv", "2 * I"),
            ("clearance", "Iv", None, "3"),
        ],
    ],
)
def test_sound_models_that_are_not_of_one_population_have_no_problem(steps):
    assert ode.check(structured({"S": 90, "I": 10, "Sv": 100, "Iv": 1}, steps)).problems == ()


def test_births_in_three_parts_and_a_vaccinated_group_that_never_dies():
    births = [("a", None, "S", "A"), ("b", None, "S", "p * (1 - e) * A"), ("c", None, "R", "p * e * A")]
    assert "1.7 times A" in sir(*births, ("end", "I", "R", "1"), A=20, p=0.7, e=0.9).problems[0].message
    steps = [("birth", None, {"S": 0.5, "V": 0.5}, "20"), ("death", ["S", "I", "Iv"], None, "0.02")]
    for well, ill in (("S", "I"), ("V", "Iv")):
        steps += [(f"infection_{well}", well, ill, "2 * (I + Iv) / N"), (f"end_{ill}", ill, well, "1")]
    (problem,) = ode.check(structured({"S": 490, "I": 10, "V": 500, "Iv": 0}, steps)).problems
    assert "nobody in V ever dies" in problem.message


@pytest.mark.parametrize(
    ("steps", "keys"),
    [
        ([("infection", "S", "I", "2 * (I - own.I) / (N - own.N)")], {"strata": {"sex": ["f", "m"]}}),
        ([("incidence", "S", "I", "0.1")], {}),
        (
            [("infection", "S", {"I": "share / 100", "R": "1 - share / 100"}, "2 * I / N")],
            {"parameters": {"share": 70}},
        ),
    ],
    ids=["the other sex", "a cohort", "a percentage"],
)
def test_other_sound_models_have_no_problem(steps, keys):
    assert ode.check(structured({"S": 90, "I": 10, "R": 0}, [*steps, ("end", "I", "R", "1")], **keys)).passed


FORCES = {
    "beta * I / N": True,
    "beta * own.I / own.N": True,
    "beta * sum(partner.I) / sum(partner.N)": True,
    "beta * sum(partner.I / N)": True,
    "beta * sum(partner.I / partner.N)": False,
    "beta * own.I / N": False,
    "beta * I / own.N": False,
}


@settings(max_examples=25)
@given(st.sampled_from(sorted(FORCES)), st.integers(2, 6), st.floats(0.2, 5))
def test_a_stratum_is_a_problem_just_where_it_changes_r0(force, levels, beta):
    model = ode.load_model(
        {
            "format": 3,
            "strata": {"region": [f"r{k}" for k in range(levels)]},
            "compartments": {"S": 990, "I": {"initial": 10, "infected": True}},
            "parameters": {"beta": beta},
            "transitions": [
                {"name": "infection", "from": "S", "to": "I", "rate": force, "infection": True},
                {"name": "clearance", "from": "I", "to": "S", "rate": 1},
            ],
        }
    )
    is_sound = ode.r0(model) == pytest.approx(beta)
    assert is_sound == FORCES[force] == ("strata" not in [one.kind for one in ode.check(model).problems])
