"""The commands, on networks between groups and on partnerships."""

from pathlib import Path

import pandas as pd
import pytest
from models import case


@pytest.fixture
def two_sided(hpvlab):
    """300 women and 200 men, in the two ways that say who is who."""
    edges = [(k, 300 + (7 * k + 31 * turn) % 200) for k in range(300) for turn in range(4)]
    Path("pairs.csv").write_text("female,male\n" + "".join(f"{a},{b - 300}\n" for a, b in edges))
    Path("edges.csv").write_text("".join(f"p{a},p{b}\n" for a, b in edges))
    Path("nodes.csv").write_text("id,code\n" + "".join(f"p{k},{1 + (k >= 300)}\n" for k in range(500)))


@pytest.mark.parametrize("graph", ["pairs.csv", "edges.csv --nodes nodes.csv --seat 1=Sf,2=Sm"])
def test_a_two_sided_graph_is_seated_and_can_be_rerun(hpvlab, two_sided, graph):
    hpvlab(["simulate", case("two-sexes-sis"), *f"--network {graph} --until 1 --runs 3 --out o".split()])
    start = pd.read_csv("o/summary.csv").query("time == 0").set_index("compartment")["mean"]
    assert (start["Sf"] + start["If"], start["Sm"] + start["Im"]) == (300, 200)
    for name in ("pairs.csv", "edges.csv", "nodes.csv"):
        Path(name).unlink()
    assert hpvlab("rerun o --json").data["sameness"] == "identical"


def test_the_survey_and_who_infected_whom(hpvlab):
    hpvlab("new m.toml --template two-sex")
    hpvlab("simulate m.toml --network partnerships:duration=0.1,most=1 --until 2 --histories --out o")
    survey = pd.read_csv("o/survey.csv").set_index(["sex", "risk"])
    assert (survey["concurrent"] == 0).all()
    # 1,000 very active women have 6 partners a year for 0.1 years each. The limit is four standard errors.
    assert survey.loc[("f", "high"), "single"] == pytest.approx(0.4, abs=0.065)
    passed = pd.read_csv("o/who_infected_whom.csv")
    sexes = passed.filter(like="sex")
    assert sexes.shape[1] == 2 and (sexes.iloc[:, 0] != sexes.iloc[:, 1]).all()
    assert passed["infections"].sum() == len(pd.read_csv("o/infections.csv"))


def test_the_analyses_take_partnerships(hpvlab):
    hpvlab("new m.toml --template two-sex")
    common = "m.toml --network partnerships:duration=0.3 --population 2000 --json"
    assert hpvlab(f"compare {common} --until 3 --runs 20").data["verdict"] == "differs"
    averted = hpvlab(f"programmes {common} --until 20 --runs 10").data["programmes"]
    assert len(averted) == 3
    line = f"extinction {common} --until 5 --start disease-free --introduce C[f,low]=1 --runs 20"
    assert hpvlab(line).data["probability"]["simulated"] == 1


def test_the_commands_take_a_models_own_kinds_of_partnership(hpvlab):
    hpvlab("new m.toml --template two-sex")
    with open("m.toml", "a") as file:
        file.write("\n[partnerships.main]\nshare = 0.1\nduration = 1\nmost = 1\n")
        file.write("\n[partnerships.casual]\nshare = 0.9\nduration = 0.25\n")
    hpvlab("simulate m.toml --network partnerships --until 1 --runs 2 --by sex --out o")
    survey = pd.read_csv("o/survey.csv").set_index(["partnership", "sex"])
    assert survey.loc["main", "intended"].tolist() == pytest.approx(0.1 * survey.loc["all", "intended"])
    assert (survey.loc["main", "concurrent"] == 0).all() and (survey.loc["casual", "concurrent"] > 0).all()
    assert set(pd.read_csv("o/mixing.csv")["partnership"]) == {"all", "main", "casual"}
    assert hpvlab("rerun o --json").data["sameness"] == "identical"
    assert hpvlab("check m.toml --json").data["problems"] == []
