"""`hpvlab fit`, and `--fit` in the other commands."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import z_limit
from processes import start, wait_for
from scipy import stats

import hpvlab as package
from hpvlab.results import Sameness

MODEL = """format = 1
control = "gamma"
duration = 10
compartments = { S = 700, I = { initial = 300, infected = true } }
parameters = { beta = 2, gamma = 1 }
transitions = [
    { name = "infection", from = "S", to = "I", rate = "beta * I / N", infection = true },
    { name = "recovery", from = "I", to = "S", rate = "gamma" },
]
"""
FIT = """format = 1
model = "sis.toml"
set = { gamma = 0.5 }
[estimate]
beta = { range = [0.1, 10] }
[[data]]
file = "survey.csv"
name = "<b>survey</b>"
value = "positive"
out_of = "tested"
quantity = "I / N"
noise = "binomial"
"""
PROGRAMME = """[economics]
time_costs = { S = "gamma * beta", I = "gamma * beta" }
time_health = { S = 1 }
[scenarios.treat]
changes = [{ at = 0, set = { gamma = 0.6 } }]
"""
# R0 is 1 / (1 - prevalence). With a flat prior on it, 1 - prevalence has this law.
HEALTHY = stats.beta(120 - 1, 80 + 1)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fit")
    for name, text in (("sis.toml", MODEL), ("fit.toml", FIT), ("survey.csv", "positive,tested\n80,200\n")):
        (folder / name).write_text(text)
    package.run("fit", folder / "fit.toml", out=folder / "out", cross_check=True, runs=10)
    return folder / "out"


def near_quantiles(found, law, draws, change=lambda x: x):
    chances = sorted(law.cdf(change(found[end])) for end in ("low", "high"))
    return chances == pytest.approx([0.025, 0.975], abs=z_limit(2) * np.sqrt(0.025 / draws))


def test_the_folder_and_its_repetition(fitted, hpvlab):
    result = package.load_result(fitted)
    assert (
        result.data["estimates"]["beta"]["value"] == pytest.approx(0.5 / 0.6, rel=1e-4)
        and result.data["unidentified"] == []
    )
    assert result.data["log_likelihood"] == pytest.approx(stats.binom.logpmf(80, 200, 0.4), abs=1e-6)
    assert package.r0(package.load_model(fitted / "model.toml")) == pytest.approx(1 / 0.6, rel=1e-4)
    page = (fitted / "report.html").read_text()
    assert page.count("<img") == 5 and "<b>" not in page
    shutil.copytree(fitted, "moved")
    assert hpvlab("rerun moved --json").data["sameness"] == "identical"


@pytest.mark.parametrize(
    ("moved", "verdict"),
    [
        ({"r_hat": 1e-6, "ess_bulk": 1e-5, "ess_tail": 1e-4}, "equal"),
        ({"r_hat": 1e-2}, "different"),
        ({"ess_tail": 1e-4, "mean": 1e-6}, "different"),
    ],
)
def test_a_statistic_of_ranks_may_move_further_than_an_estimate(fitted, moved, verdict):
    stored, table = package.load_result(fitted).data, pd.read_csv(fitted / "estimates.csv")
    fresh, other, in_data, in_table = json.loads(json.dumps(stored)), table.copy(), Sameness(), Sameness()
    for key, share in moved.items():
        fresh["posterior"]["parameters"]["beta"][key] *= 1 + share
        other[key] *= 1 + share
    in_data.compare_data("the summary", stored, fresh)
    in_table.compare_tables("estimates.csv", table.to_csv().encode(), other.to_csv().encode())
    assert in_data.verdict == in_table.verdict == verdict


def test_analyse(fitted, hpvlab):
    found = hpvlab(f"analyse --fit {fitted} --json --out a").data
    assert found["r0"] == pytest.approx(1 / 0.6, rel=1e-4) and near_quantiles(
        found["fit"]["r0"], HEALTHY, 500, lambda r0: 1 / r0
    )
    assert near_quantiles(found["fit"]["critical_values"]["gamma"], HEALTHY, 100, lambda gamma: 0.5 / gamma)
    assert hpvlab("rerun a --json").data["reproduced"]


def test_simulate_keeps_parameters_and_chance_apart(fitted, hpvlab):
    """At rest, the variance of SIS from chance is the number of healthy people."""
    found = hpvlab(f"simulate --fit {fitted} --until 40 --every 10 --json --out s").data["fit"]["final"]["I"]
    assert found["sd_parameters"] == pytest.approx(1000 * HEALTHY.std(), rel=z_limit() / np.sqrt(300))
    assert found["sd_chance"] == pytest.approx(np.sqrt(600), rel=z_limit() / np.sqrt(2800))
    assert list(pd.read_csv("s/uncertainty.csv"))[:5] == [
        "time",
        "compartment",
        "mean",
        "sd_parameters",
        "sd_chance",
    ]


def test_extinction(fitted, hpvlab):
    found = hpvlab(f"extinction --fit {fitted} --start disease-free --runs 50 --until 60 --json").data["fit"]
    assert near_quantiles(found["branching"], HEALTHY, 100)
    assert abs(found["simulated"]["value"] - HEALTHY.mean()) < z_limit() * 0.006


def test_programmes_added_after_the_fit(fitted, hpvlab):
    Path("later.toml").write_text(MODEL + PROGRAMME)
    found = hpvlab(f"programmes later.toml --fit {fitted} --engine ode --samples 20 --json --out p").data

    def infected_years(beta, gamma):
        """The logistic curve's integral."""
        growth = beta - gamma
        return 1000 / beta * np.log1p(0.3 * beta / growth * np.expm1(10 * growth))

    betas = np.array(json.loads((fitted / "fit.json").read_text())["draws"])[:20, 0]
    health = infected_years(betas, 0.6) - infected_years(betas, 0.5)
    ends = found["fit"]["averted"]["treat"]["health"]
    assert [ends["low"], ends["high"]] == pytest.approx([health.min(), health.max()], rel=1e-3)
    curve = pd.read_csv("p/acceptability.csv").query("programme == 'treat'")
    exact = [np.mean(-worth * health > 0.1 * betas * 1000 * 10) for worth in curve["willingness_to_pay"]]
    assert curve["chance_best"].tolist() == pytest.approx(exact, abs=0.051) and len(set(exact)) > 2


def test_what_is_no_fit(hpvlab):
    Path("sis.toml").write_text(MODEL)
    assert "not the folder of a fit" in hpvlab("simulate --fit .", code=2).stderr
    assert "this is a model file" in hpvlab("fit sis.toml", code=2).stderr
    assert re.search("takes: model", hpvlab("simulate", code=2).stderr)


@pytest.mark.slow
def test_a_killed_fit_resumes(fitted, hpvlab):
    line = f"fit {fitted.parent / 'fit.toml'} --samples 2500 --json --out"
    process = start(f"{line} cut")
    wait_for(lambda: len(list(Path("cut").rglob("*.npz"))) > 5)
    process.kill()
    process.wait()
    assert not Path("cut/run.json").exists()
    assert hpvlab(f"{line} cut --workers 1").data == hpvlab(f"{line} whole").data


TOWNS = """format = 2
model = "sis.toml"
set = { gamma = 0.5 }
conditions = [{ name = "north" }, { name = "<b>$south/$", population = 500 }]
[estimate]
beta = { range = [0.1, 10], by = "condition" }
[[data]]
file = "towns.csv"
condition = { column = "town" }
value = "positive"
out_of = "tested"
quantity = "I / N"
noise = "binomial"
"""


def write_towns():
    Path("sis.toml").write_text(MODEL)
    Path("fit.toml").write_text(TOWNS)
    Path("towns.csv").write_text("town,positive,tested\nnorth,80,200\n<b>$south/$,150,200\n")


def test_a_fit_with_conditions_and_its_use(hpvlab):
    write_towns()
    found = hpvlab("fit fit.toml --samples 0 --json --out out").data
    south = found["conditions"][1]
    assert found["estimates"][f"beta[{south}]"]["value"] == pytest.approx(0.5 / 0.25, rel=1e-4)
    assert pd.read_csv("out/predictions.csv")["condition"].tolist() == ["north", south]
    assert package.load_model("out/model-2-_b_south_.toml").initial.sum() == 500
    assert "<b>" not in Path("out/report.html").read_text()
    first = hpvlab("analyse --fit out --json")
    assert first.data["r0"] == pytest.approx(1 / 0.6, rel=1e-4) and "this is north" in first.stderr
    assert hpvlab(f"analyse --fit out --condition {south} --json").data["r0"] == pytest.approx(4, rel=1e-4)
    assert "Did you mean 'north'" in hpvlab("analyse --fit out --condition nort", code=2).stderr
    assert "Add --fit" in hpvlab("analyse sis.toml --condition north", code=2).stderr


def test_the_likelihood_at_stated_values(hpvlab):
    write_towns()
    terms = stats.binom.logpmf([80, 150], 200, [0.5, 0.75])
    found = hpvlab("fit fit.toml --at beta[north]=1 --at beta=2 --json --out at").data
    assert found["log_likelihood"] == pytest.approx(terms.sum(), abs=1e-5) and "estimates" not in found
    assert pd.read_csv("at/likelihood.csv")["log_likelihood"].tolist() == pytest.approx(terms, abs=1e-5)
    assert hpvlab("rerun at --json").data["sameness"] == "identical"
    none = package.run("fit", "fit.toml", at={"beta": 0.2}).data
    assert none["log_likelihood"] is None and "give 80 no chance" in none["doubts"][0]
