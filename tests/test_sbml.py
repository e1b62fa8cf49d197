import numpy as np
import pytest
import strategies
from dsmts import scores
from hypothesis import given, settings
from models import BUILT_IN, outside_data
from oracles import z_limit

import abm
import ode

libsbml = pytest.importorskip("libsbml")
CASES = [1, 2, 3, 5, 6, 8, 9, 10, 12, 13, 15, 17, 19, 20, 21, 23, 24, 26, 27, 28, 30, 32, 34, 36, 37, 39]


def document(
    level=3,
    *,
    size=1.0,
    concentrations=False,
    law="k * A",
    reactants=("A",),
    products=("B",),
    reversible=False,
):
    whole = libsbml.SBMLDocument(level, 1 if level == 3 else 4)
    model = whole.createModel()

    def add(element, **values):
        for key, value in values.items():
            getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
        return element

    add(model.createCompartment(), Id="cell", Size=size, Constant=True)
    for name, amount in (("A", 100), ("B", 0)):
        add(
            model.createSpecies(),
            Id=name,
            Compartment="cell",
            InitialAmount=amount,
            HasOnlySubstanceUnits=not concentrations,
            BoundaryCondition=False,
            Constant=False,
        )
    add(model.createParameter(), Id="k", Value=0.5, Constant=False)
    reaction = add(model.createReaction(), Id="r", Reversible=reversible, Fast=False)
    for create, names in ((reaction.createReactant, reactants), (reaction.createProduct, products)):
        for name in names:
            add(create(), Species=name, Stoichiometry=1, Constant=True)
    add(reaction.createKineticLaw(), Math=law)

    def event(trigger, variable, formula):
        made = add(model.createEvent(), Id="e", UseValuesFromTriggerTime=True)
        add(made.createTrigger(), Math=trigger, InitialValue=False, Persistent=True)
        add(made.createEventAssignment(), Variable=variable, Math=formula)
        return made

    whole.add, whole.event = add, event
    return whole, model


@pytest.fixture
def load(tmp_path):
    def read(whole, **options):
        libsbml.writeSBMLToFile(whole, str(tmp_path / "m.xml"))
        return ode.load_model(tmp_path / "m.xml", **options)

    return read


@pytest.mark.parametrize("level", [2, 3])
def test_sizes_functions_rules_and_events(load, level):
    whole, model = document(level, size=2, concentrations=True, law="f(k, A)")
    whole.add(model.createFunctionDefinition(), Id="f", Math="lambda(A, k, A * k)")
    whole.add(model.createInitialAssignment(), Symbol="A", Math="200 * k")
    whole.add(
        model.createSpecies(),
        Id="both",
        Compartment="cell",
        HasOnlySubstanceUnits=True,
        BoundaryCondition=False,
        Constant=False,
    )
    whole.add(model.createAssignmentRule(), Variable="both", Math="(A + B) * cell")
    whole.event("2 < time", "k", "2 * k")
    path = ode.solve(load(whole), until=4)
    assert path["A"][-1] == pytest.approx(200 * np.exp(-0.25 * 2 - 0.5 * 2)) and path[
        "both"
    ] == pytest.approx(200)


def test_a_reversible_reaction_runs_both_ways(load):
    ensemble = abm.simulate(
        load(document(law="k * (A - 3 * B)", reversible=True)[0]), engine="agents", times=[9], runs=2000
    )
    assert abs(ensemble["B"][-1] - 25) < z_limit() * np.sqrt(18.75 / 2000) and ensemble.sd[-1, 1] > 4


def test_general_reactions_and_the_agent_engines(load):
    model = load(document(law="k * A * (A - 1) / 2", reactants=("A", "A"))[0])
    assert abm.simulate(model, until=500).mean[-1].tolist() == [0, 50]
    with pytest.raises(ode.InputError, match="'r' is a general reaction"):
        abm.simulate(model, engine="agents")


def test_infections_are_inferred(load):
    whole, model = document(law="k * A * B / 25", reactants=("A", "B"), products=("B", "B"))
    recovery = whole.add(model.createReaction(), Id="back", Reversible=False, Fast=False)
    for create, name in ((recovery.createReactant, "B"), (recovery.createProduct, "A")):
        whole.add(create(), Species=name, Stoichiometry=1, Constant=True)
    whole.add(recovery.createKineticLaw(), Math="B")
    with pytest.warns(ode.Note, match="new infections: r\\."):
        imported = load(whole, infected=["B"], introduce={"B": 10})
    assert (
        ode.r0(imported) == pytest.approx(2)
        and abm.simulate(imported, network="regular:k=8", until=5)["B"][-1] > 20
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda w, m: w.add(m.createRateRule(), Variable="k", Math="1"), r"rate rules \(k\)"),
        (lambda w, m: w.add(m.createAlgebraicRule(), Math="k - 1"), "algebraic"),
        (lambda w, m: w.event("B > 30", "k", "0"), "event 'e'.*triggered by state"),
        (lambda w, m: w.add(w.event("time > 1", "k", "0").createDelay(), Math="1"), "delays"),
        (lambda w, m: w.event("time > 1", "A", "A / 2"), "depends on the state"),
        (lambda w, m: w.add(m.getReaction(0).getKineticLaw(), Math="delay(A, 1)"), "reaction 'r'.*delay"),
        (lambda w, m: w.add(m.getReaction(0).getKineticLaw(), Math="time * A"), "depends on time"),
        (lambda w, m: m.getReaction(0).setFast(True), "fast"),
    ],
)
def test_what_cannot_be_represented_is_refused_by_name(load, change, words):
    whole, model = document()
    change(whole, model)
    with pytest.raises(ode.InputError, match=words):
        load(whole)


@pytest.mark.parametrize(
    "text",
    [
        '<!DOCTYPE s [<!ENTITY e "e">]><sbml>&e;</sbml>',
        "<sbml><model>",
        "<html/>",
        "<sbml>" + "<a>" * 5000 + "</a>" * 5000 + "</sbml>",
    ],
)
def test_bad_xml_gets_a_message(tmp_path, text):
    (tmp_path / "m.xml").write_text(text)
    with pytest.raises(ode.InputError, match=r"m\.xml"):
        ode.load_model(tmp_path / "m.xml")


def check_export(model, path):
    ode.save_model(model, path)
    assert ode.load_model(path) == model
    whole = libsbml.readSBMLFromFile(str(path))
    whole.checkConsistency()
    assert not whole.getNumErrors(libsbml.LIBSBML_SEV_ERROR) + whole.getNumErrors(libsbml.LIBSBML_SEV_FATAL)
    whole.getModel().unsetAnnotation()
    return whole


@pytest.mark.parametrize("name", BUILT_IN)
@pytest.mark.parametrize("population", [None, 1000])
def test_exports_validate_and_say_the_same_without_the_annotation(tmp_path, load, name, population):
    model = ode.load_model(name, scenario="endemic", population=population)
    plain = load(check_export(model, tmp_path / "out.xml"))
    assert ode.solve(plain).states == pytest.approx(ode.solve(model).states, rel=1e-6)


@settings(max_examples=30)
@given(strategies.models())
def test_round_trip(tmp_path_factory, model):
    check_export(model, tmp_path_factory.mktemp("sbml") / "m.xml")


def test_an_edit_by_another_tool_wins_over_the_annotation(tmp_path, load):
    ode.save_model(ode.load_model("opoku"), tmp_path / "out.xml")
    whole = libsbml.readSBMLFromFile(str(tmp_path / "out.xml"))
    whole.getModel().getParameter("beta").setValue(3)
    with pytest.warns(ode.Note, match="was changed"):
        assert load(whole).value("beta") == 3


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_stochastic_test_suite(case):
    z, y, studentised = scores(outside_data("dsmts", f"{case:05}"), "gillespie")
    assert np.abs(z).max() < z_limit(len(z))
    # The suite's authors note that case 3's counts are too skewed for its variance criterion.
    assert np.abs(studentised if case == 3 else y).max() < 5


def test_published_models(hpvlab):
    def path(number):
        return outside_data("biomodels", f"BIOMD{number:010}.xml")

    assert "rate rules (S_h" in hpvlab(["simulate", path(950)], code=2).stderr
    assert (
        "triggered by state"
        in hpvlab(["simulate", outside_data("dsmts", "00033", "00033-sbml-l3v1.xml")], code=2).stderr
    )
    assert "--population" in hpvlab(["simulate", path(1045)], code=2).stderr
    line = [
        "compare",
        path(1045),
        "--population",
        "1e5",
        "--infected",
        "Infected",
        "--introduce",
        "Infected=1000",
        "--json",
    ]
    assert hpvlab(line).data["verdict"] == "agrees"
