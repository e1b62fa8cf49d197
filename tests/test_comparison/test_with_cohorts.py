"""Theory, networks, fits, claims and commands on a model with cohorts."""

import re

import numpy as np
import pandas as pd
import plain_cohorts as plain
import pytest
import tomli_w
from models import structured
from oracles import z_limit

import abm
import comparison
import ode
from comparison.claims.properties import stability
from comparison.extinction.branching_process import branching, branching_within
from ode.analysis import invasion
from ode.analysis.fluctuations import Fluctuations
from ode.formats.sbml.writing import plain_sbml, sbml


def linear():
    """100 children of 10, who die at a rate that rises at 12, and half of whom are vaccinated at 11."""
    return structured(
        {"S": 0, "V": 0},
        [("death", ["S", "V"], None, "mu")],
        format=3,
        strata={"age": {"breaks": [10, 12, 14], "ageing": "cohorts"}},
        parameters={"mu": {"by": ["age"], "value": [0.1, 0.3, 0]}},
        campaigns=[{"at": 0, "every": 1, "from": "S[11]", "to": "V", "share": 0.5}],
    ).with_initial({"S[10]": 100})


def test_each_method_of_the_linear_noise_gives_the_binomial_variance():
    model, chance = linear(), 0.5 * np.exp(-0.5)
    noise, wanted = ode.linear_noise(model, times=[3]), 100 * chance * (1 - chance)
    weights, process = 1.0 * model.select("V[13]"), Fluctuations(model, noise.times, noise.states)
    assert weights @ noise.covariance[1] @ weights == pytest.approx(wanted)
    assert process.variances(weights[None])[1, 0] == pytest.approx(wanted, rel=1e-5)
    sampled = weights @ list(process.paths(4000, 1))[1]
    assert abs(sampled.var() / wanted - 1) < z_limit() * np.sqrt(2 / 4000)


@pytest.mark.parametrize("method", ["auto", "table"])
def test_control_variates_are_carried_through_ageing(method):
    model = linear().replace(campaigns=())
    runs = abm.simulate(model, times=[3], runs=200, controlled=True, method=method)
    plain_sd, quiet = runs.sd_of(["S[13]"])[1, 0], runs.controlled
    assert quiet.sd_of(["S[13]"])[1, 0] < plain_sd / 20 and runs.martingale.consistent
    assert quiet["S[13]"][1] == pytest.approx(
        100 * np.exp(-0.5), abs=z_limit() * plain_sd / 20 / np.sqrt(200)
    )


def test_runs_agree_with_the_ode():
    model = ode.prepare(plain.model(campaigns=[plain.GIRLS]), population=20_000)
    assert comparison.compare(model, runs=200, until=2006, explain=False).verdict == "agrees"


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_people_age_on_a_network(engine):
    document = plain.document(
        transitions=plain.document()["transitions"][1:3], parameters={"beta": 1, "gamma": 1}
    )
    document["transitions"][0]["rate"] = "beta * I / N"
    model = ode.load_model(document).with_initial({"S": 0, "I": 0, "S[10]": 30, "I[14]": 10})
    runs = abm.simulate(model, engine=engine, network="regular:k=3", runs=3, times=[2005.5, 2006])
    for row, ages in ((1, ("15", "19")), (2, ("16", "20+"))):
        assert [runs[f"S[{age}]"][row] + runs[f"I[{age}]"][row] for age in ages] == pytest.approx([30, 10])
    assert runs.cumulative("infection")[-1] > 0 and runs.mean_degree == pytest.approx(3)


def test_the_branching_value_is_that_of_birth_and_death_where_age_changes_nothing():
    rare = invasion(plain.model().with_parameters({"c": 1, "mu": 0.1}))
    assert branching(rare)[rare.carriers] == pytest.approx(0.75)
    decay = np.exp(-0.3 * 2.5)
    wanted = 0.9 * (1 - decay) / (1.2 - 0.9 * decay)
    assert branching_within(rare, 2.5)[rare.carriers] == pytest.approx(wanted, rel=1e-5)


def test_the_branching_value_depends_on_the_year_of_age():
    model = ode.prepare(plain.model(), start="disease-free", population=20_000)
    found = [
        comparison.extinction_probability(model, introduce={f"I[{age}]": 1}, runs=2000) for age in (11, 14)
    ]
    errors = [np.sqrt(one.branching * (1 - one.branching) / one.runs) for one in found]
    assert all(abs(one.simulated - one.branching) < z_limit(2) * error for one, error in zip(found, errors))
    assert found[0].branching - found[1].branching > z_limit(2) * sum(errors)


def test_the_share_of_time_free_of_imported_infection():
    """Nobody transmits, so the number infected is nearly Poisson, with the mean 0.9 / (0.8 + 0.1)."""
    model = plain.model(duration=60).with_parameters({"c": 1, "mu": 0.1, "beta": 1e-9, "births": 30})
    model = ode.prepare(model, start="disease-free")
    found = comparison.share_free(ode.with_imports(model, 0.9), runs=40)
    assert abs(found.simulated - np.exp(-1)) < z_limit() * (found.high - found.low) / 3.92 < 0.1
    assert found.exact is None and found.free_spell


def test_a_fit_finds_the_values_of_the_plain_model():
    rest = plain.years(100, beta=1.5)[-2:]
    course = pd.DataFrame({"year": 2000 + np.arange(1, 6), "count": plain.years(5, beta=1.5)[1:, 1, 6]})
    cases = pd.DataFrame({"count": [np.diff(rest[:, 3].sum(axis=1))[0]]})
    survey = pd.DataFrame({"year": 2003, "age": ["14-16", "17"]})
    then = plain.years(3, beta=1.5)[3, 1]
    survey["count"] = then[4:7].sum(), then[7]
    common = {"value": "count", "noise": "normal", "sd": 1}
    for data in (
        {"file": course, "time": "year", "quantity": "I[16]"},
        {"file": survey, "time": "year", "quantity": "I"},
        {"file": cases, "period": 1, "quantity": "new(infection)"},
    ):
        found = comparison.fit(
            {"estimate": {"beta": [1, 2]}, "data": [data | common]}, model=plain.model(), samples=0
        )
        assert found.estimates["beta"].value == pytest.approx(1.5, rel=1e-4) and found.checked


def test_claims_are_judged_by_the_yearly_map_or_not_at_all():
    words = ["persists", "disease-free locally stable", "endemic state stable"]
    assert [stability(word, plain.model()).holds for word in words] == [True, False, True]
    low = ode.with_r0(plain.model(), 0.9)
    assert [stability(word, low).holds for word in words] == [False, True, None]
    with pytest.raises(ode.InputError, match="number of endemic states was not computed"):
        stability("endemic state unique", plain.model())


def test_other_tools_see_ageing_as_events(tmp_path):
    model = plain.model(duration=3, campaigns=[plain.GIRLS])
    document = plain_sbml(model)
    events = document.getModel().getListOfEvents()
    second = {
        one.getVariable(): sbml.formulaToL3String(one.getMath())
        for one in events[1].getListOfEventAssignments()
    }
    assert (
        len(events) == 4 and second["S_10_12__age10"] == "0" and second["I_13_14__age13"] == "I_10_12__age12"
    )
    assert "0.9 * S_10_12__age11" in second["V_10_12__age12"]
    ode.save_model(model, tmp_path / "model.xml")
    assert ode.solve(ode.load_model(tmp_path / "model.xml"))["I"] == pytest.approx(ode.solve(model)["I"])


def test_commands(hpvlab, tmp_path):
    (file := tmp_path / "ages.toml").write_text(tomli_w.dumps(plain.document(campaigns=[plain.GIRLS])))
    found = hpvlab(["simulate", file, "--engine", "ode", "--by", "born", "--until", 2005, "--json"]).data
    assert found["final"]["I[born=1988]"]["mean"] == pytest.approx(plain.years(5, 0.9)[5, 1, 7])
    options = ["--engine", "ode", "--by", "born", "--vary", "beta=1,1.2", "--out", tmp_path / "varied"]
    hpvlab(["simulate", file, "--until", 2005, *options])
    table = pd.read_csv(tmp_path / "varied" / "summary.csv", dtype={"born": str})
    last = table.query("compartment == 'I' and born == '1988'")["mean"].iloc[-1]
    assert last == pytest.approx(found["final"]["I[born=1988]"]["mean"])
    assert hpvlab(["check", file, "--json"]).data["problems"] == []
    assert "only `simulate`" in hpvlab(["analyse", file, "--by", "born"], code=2).stderr
    document = plain.document(definitions={"young": "I[14-16] / N[14-16]"}, outputs=["young"])
    file.write_text(tomli_w.dumps(document))
    hpvlab(["export", file, tmp_path / "ages.tex"])
    assert "becomes one year older" in " ".join((tmp_path / "ages.tex").read_text().split())
    assert re.search(r"14\D{1,12}16", (tmp_path / "ages.tex").read_text())
