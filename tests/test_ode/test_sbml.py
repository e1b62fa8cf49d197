import itertools
import operator
import warnings

import numpy as np
import pytest
import strategies
from dsmts import scores
from hypothesis import given, settings
from hypothesis import strategies as st
from models import BUILT_IN, FILES, outside_data
from oracles import z_limit
from semantic import judge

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
        name = "e" * (model.getNumEvents() + 1)
        made = add(model.createEvent(), Id=name, UseValuesFromTriggerTime=True)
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
    ("name", "values", "compartment", "expected"),
    [
        ("event_time_parameter", {"T": 40}, "R", 861.205),
        ("simultaneous", {}, "S", 107.654),
        ("xor3", {}, "S", 68.3138),
        ("or0", {}, "S", 68.3138),
        ("xor1", {}, "S", 68.3138),
    ],
)
def test_files_that_were_misread(name, values, compartment, expected):
    path = ode.solve(ode.load_model(FILES / f"{name}.xml", set=values), until=60)
    assert path[compartment][-1] == pytest.approx(expected, rel=5e-6)


def test_reversible_by_default_says_nothing_of_the_law():
    assert ode.r0(ode.load_model(FILES / "reversible_default.xml", infected=["I"])) == pytest.approx(2)


@pytest.mark.parametrize(
    ("law", "reactants", "products", "flows"),
    [
        ("k * A - 3 * B", "A", "B", 2),
        ("cell * (-3 * B + k * (1 - k) * A)", "A", "B", 2),
        ("(k * A - B) / (1 + A + B)", "A", "B", 2),
        ("k * A * B - B^2", "AB", "BB", 2),
        ("5 - k * B", "", "B", 2),
        ("(1 - k) * A * B", "A", "B", 1),
        ("A * B - k * A * B", "AB", "BB", 1),
        ("k * A * (1 - B / 200)", "A", "B", 1),
        ("k * (A - 5)", "A", "B", 1),
        ("k * B * (200 - B)", "B", "BB", 1),
        ("B - k * B", "B", "BB", 1),
    ],
)
def test_a_law_is_split_only_into_real_flows(load, law, reactants, products, flows):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        model = load(document(2, law=law, reactants=reactants, products=products, reversible=True)[0])
    assert len(model.transitions) == flows == 1 + sum("two flows" in str(n.message) for n in notes)


@pytest.mark.parametrize(
    ("name", "truth"), [("and", all), ("or", any), ("xor", lambda x: sum(map(bool, x)) % 2)]
)
def test_logic_takes_any_number_of_arguments(load, name, truth):
    for values in (v for count in range(4) for v in itertools.product((0, 3), repeat=count)):
        whole, _ = document(law=f"A * {name}({', '.join(map(str, values))})")
        assert ode.solve(load(whole), until=1)["A"][-1] == pytest.approx(100 * np.exp(-float(truth(values))))


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("sinh(k)", np.sinh(0.5)),
        ("sec(k)", 1 / np.cos(0.5)),
        ("coth(k)", 1 / np.tanh(0.5)),
        ("delay(k, 0)", 0.5),
    ],
)
def test_functions_that_are_rewritten(load, formula, value):
    assert ode.solve(load(document(law=f"A * {formula}")[0]), until=1)["A"][-1] == pytest.approx(
        100 / np.exp(value)
    )


def test_starting_values_follow_what_is_set(load, hpvlab):
    whole, model = document(size=2, concentrations=True, law="cell * k * A / total")
    for name in ("n", "total"):
        whole.add(model.createParameter(), Id=name, Value=40, Constant=True)
    whole.add(model.createInitialAssignment(), Symbol="A", Math="n - B")
    whole.add(model.createInitialAssignment(), Symbol="total", Math="A + B")
    changed = load(whole, set={"n": 70, "cell": 3}, initial={"B": 30})
    assert changed.initial.tolist() == [180, 30] and changed.value("total") == 70
    assert load(whole, initial={"A": 10}).value("total") == 5
    large = load(whole, population=8000)
    assert large.with_parameters({"k": 1}).value("total") == 40 and large.initial.tolist() == [8000, 0]
    with pytest.raises(ode.InputError, match=r"starting count of A.*n = -1"):
        load(whole, set={"n": -1})
    hpvlab("simulate m.xml --engine ode --set n=70 --out first")
    assert hpvlab("rerun first --json").data["reproduced"]


def test_what_shapes_the_model_cannot_be_set(load):
    whole, model = document(2)
    for name, value in (("n", 2), ("wait", 0)):
        whole.add(model.createParameter(), Id=name, Value=value, Constant=True)
    model.getReaction(0).getProduct(0).unsetStoichiometry()
    whole.add(model.getReaction(0).getProduct(0).createStoichiometryMath(), Math="n")
    whole.add(whole.event("time >= 1", "k", "0").createDelay(), Math="wait")
    with pytest.warns(ode.Note, match="cannot be set"):
        assert ode.solve(load(whole), until=3)["B"][-1] == pytest.approx(200 * (1 - np.exp(-0.5)))
    for name in ("n", "wait"):
        with pytest.raises(ode.InputError, match=f"{name} is not a parameter"):
            load(whole, set={name: 3})


@pytest.mark.parametrize(("from_trigger", "rate"), [(True, 0.5), (False, 2)])
def test_simultaneous_events(load, from_trigger, rate):
    whole, model = document()
    whole.add(model.createParameter(), Id="saved", Value=0, Constant=False)
    whole.event("time >= 0", "k", "2")
    whole.event("time >= 0", "saved", "k").setUseValuesFromTriggerTime(from_trigger)
    whole.event("time >= 1", "k", "saved")
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        assert ode.solve(load(whole), until=2)["A"][-1] == pytest.approx(100 * np.exp(-2 - rate))
    assert any("order matters" in str(n.message) for n in notes) != from_trigger


def test_a_strict_trigger_is_simultaneous_with_a_loose_one(load):
    whole, _ = document()
    whole.event("time >= 1", "k", "2")
    whole.event("time > 1", "A", "10 * k").setUseValuesFromTriggerTime(True)
    model = load(whole)
    assert ode.solve(model, until=2)["A"][-1] == pytest.approx(10 * model.value("k") * np.exp(-2))


@pytest.mark.parametrize("engine", ["ode", "gillespie", "tau"])
def test_a_strict_trigger_fires_after_the_row_at_its_time(load, engine):
    for sign, row in ((">", 100), (">=", 7)):
        whole, _ = document(law="0 * A")
        whole.event(f"time {sign} 2", "A", "7")
        assert abm.simulate(load(whole), engine=engine, times=[2, 3], runs=2)["A"].tolist() == [100, row, 7]


SIGNS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
JOINS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}


@given(
    st.tuples(*[st.sampled_from(list(SIGNS))] * 2),
    st.sampled_from(list(JOINS)),
    st.tuples(*[st.integers(-1, 3)] * 2),
    st.booleans(),
)
def test_a_trigger_fires_each_time_it_turns_true(tmp_path_factory, signs, join, limits, at_first):
    whole, model = document(law="0 * A")
    for name in "ab":
        whole.add(model.createParameter(), Id=name, Value=1.5, Constant=True)
    trigger = f"{join}(time {signs[0]} a, 2 * b {signs[1]} 2 * time)"
    whole.event(trigger, "k", "k + 1").getTrigger().setInitialValue(at_first)
    whole.event("time >= 5", "B", "k")
    libsbml.writeSBMLToFile(whole, str(path := tmp_path_factory.mktemp("sbml") / "m.xml"))
    truths = [at_first] + [
        JOINS[join](SIGNS[signs[0]](t, limits[0]), SIGNS[signs[1]](limits[1], t))
        for t in np.arange(0, 5, 0.5)
    ]
    fired = sum(now and not before for before, now in itertools.pairwise(truths))
    assert ode.solve(ode.load_model(path, set=dict(zip("ab", limits))), until=6)["B"][-1] == 0.5 + fired


def test_a_record_that_nothing_reads_does_not_refuse_the_model(load):
    whole, model = document()
    whole.add(model.createParameter(), Id="half_time", Value=0, Constant=False)
    whole.event("B > 50", "half_time", "time")
    with pytest.warns(ode.Note, match="left out: half_time"):
        assert "half_time" not in load(whole).parameters
    whole.event("time > 9", "k", "half_time")
    with pytest.raises(ode.InputError, match="triggered by state"):
        load(whole)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<listOfC", "<notes>\n<b>Kumasi é</b></notes><annotation/><annotation><a/></annotation><listOfC"),
        ("<listOfC", '<layout:listOfLayouts xmlns:layout="{0}"><layout:x/></layout:listOfLayouts><listOfC'),
        ("<sbml ", '<sbml xmlns:layout="{0}" layout:required="false" '),
        ("<reaction ", '<reaction sboTerm="infection" metaid="1 2" '),
    ],
)  # fmt: skip
@pytest.mark.parametrize("level", [2, 3])
def test_faults_in_diagrams_and_annotations_do_not_matter(tmp_path, load, old, new, level):
    whole, _ = document(level)
    clean = load(whole)
    text = libsbml.writeSBMLToString(whole).replace(
        old, new.format("http://www.sbml.org/sbml/level3/version1/layout/version1")
    )
    (tmp_path / "m.xml").write_text(text, encoding="utf-8")
    assert ode.load_model(tmp_path / "m.xml") == clean


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('initialAmount="100"', 'initialAmount="many"', r"line 8: .*validation rule"),
        ('initialAmount="100"', 'initialAmount="-1"', "'A' starts at -1"),
        ('value="0.5"', 'value="INF"', "'k' starts at inf"),
        ('<parameter id="k"', '<parameter id="A"', "identifier 'A'"),
        ("<ci> k </ci>", "<ci> q </ci>", "'q', which the file does not declare"),
        ("<ci> k </ci>", "<apply><exp/></apply>", "line|0 arguments"),
        ("<times/>", "<int/>", "MathML"),
        ("</listOfSpecies>", "</listOf>", "not well-formed XML at line 10"),
    ],
)
def test_faults_are_told_in_our_own_words(tmp_path, old, new, words):
    (tmp_path / "m.xml").write_text(libsbml.writeSBMLToString(document()[0]).replace(old, new))
    with pytest.raises(ode.InputError, match=words) as refusal:
        ode.load_model(tmp_path / "m.xml")
    assert not any(
        raw in str(refusal.value) for raw in ("Reference:", "mismatched tag", "it should", "#time")
    )


def test_the_semantic_suite_has_no_wrong_case():
    verdicts = {case.name: judge(case) for case in outside_data("sbml-semantic").glob("0*")}
    assert not {name: verdict for name, verdict in verdicts.items() if verdict.startswith("wrong")}
    assert list(verdicts.values()).count("matches") >= 70


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda w, m: w.add(m.createRateRule(), Variable="k", Math="1"), r"not a species \(k\)"),
        (lambda w, m: w.add(m.createAlgebraicRule(), Math="k - 1"), "algebraic"),
        (lambda w, m: w.event("B > 30", "k", "0"), "event 'e'.*triggered by state"),
        (lambda w, m: w.add(w.event("time > 1", "k", "0").createDelay(), Math="1"), "event 'e'.*delay of 1"),
        (lambda w, m: w.event("time > 1", "A", "A / 2"), "depends on the state"),
        (lambda w, m: w.add(m.getReaction(0).getKineticLaw(), Math="delay(A, 1)"), "reaction 'r'.*delay"),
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


@pytest.mark.parametrize(
    ("number", "values", "recovered"),
    [(956, {}, 0.88807617), (956, {"Trigger_Lockdown": 1}, 0.3626382), (963, {}, 0.87479914)],
)
def test_published_models_with_a_delay_of_0(number, values, recovered):
    """The expected values are libroadrunner's, at time 100."""
    model = ode.load_model(outside_data("biomodels", f"BIOMD{number:010}.xml"), set=values)
    assert ode.solve(model, until=100)["Recovered"][-1] == pytest.approx(recovered, rel=1e-6)


@pytest.mark.parametrize(
    ("number", "name", "count"),
    [(950, "I_v", 787.346854), (971, "Hospitalised", 692.192975), (979, "Infected", 58442101.74)],
)
def test_published_models_with_time_or_rate_rules(number, name, count):
    """The expected values are libroadrunner's, at time 100."""
    model = ode.load_model(outside_data("biomodels", f"BIOMD{number:010}.xml"))
    assert ode.solve(model, until=100)[name][-1] == pytest.approx(count, rel=1e-7)


def test_time_is_read_even_beside_a_parameter_called_t(load):
    whole, model = document(law="t * time * A")
    whole.add(model.createParameter(), Id="t", Value=0.2, Constant=True)
    path = ode.solve(load(whole), until=4)
    assert path["A"] == pytest.approx(100 * np.exp(-0.1 * path.times**2)) and path.model.value("t_") == 0.2


def test_rate_rules_on_concentrations_become_moves(load):
    whole, model = document(size=4, concentrations=True)
    model.removeReaction(0)
    whole.add(model.createRateRule(), Variable="A", Math="-k * A - 0.1 * A")
    whole.add(model.createRateRule(), Variable="B", Math="k * A")
    path = ode.solve(load(whole), until=4)
    assert [(t.sources, t.target) for t in path.model.transitions] == [(("A",), "B"), (("A",), None)]
    assert path["B"] == pytest.approx(100 * 5 / 6 * (1 - np.exp(-0.6 * path.times)))
