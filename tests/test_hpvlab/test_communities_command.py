import sys
from pathlib import Path

import pandas as pd
import pytest

import abm
import ode
from comparison import communities
from hpvlab import rerun

LINE = "communities gurmu --scenario endemic --table towns.csv --coupling 5% --until 5 --runs 40"


@pytest.fixture
def towns(hpvlab):
    Path("towns.csv").write_text("name,size,omega\nHill,40,0.3\n=Lake,60,2\n")


def test_the_folder_holds_the_result_and_repeats_it(hpvlab, towns):
    data = hpvlab(f"{LINE} --imports 2 --out o --json").data
    model = ode.with_imports(ode.load_model("gurmu", scenario="endemic"), 2)
    found = communities(model, "towns.csv", 0.05, until=5, runs=40)
    assert [(one["name"], one["size"]) for one in data["communities"]] == [("Hill", 40), ("=Lake", 60)]
    assert [one["chance_free"] for one in data["communities"]] == [vars(one) for one in found.chance_free]
    assert data["pooled_ode"] == found.pooled_course[-1] > hpvlab(f"{LINE} --json").data["pooled_ode"]
    saved = pd.read_csv("o/communities.csv")
    assert list(saved["name"]) == ["Hill", "'=Lake"] and saved["linked_ode"].tolist() == pytest.approx(
        found.linked_ode
    )
    assert Path("o/communities.png").exists() and len(pd.read_csv("o/prevalence.csv")) == len(found.times)
    Path("towns.csv").unlink()
    assert rerun("o").data["sameness"] == "identical"


def test_the_ode_alone_gives_no_chances(hpvlab, towns):
    data = hpvlab(f"{LINE} --engine ode --json").data
    assert data["communities"][0]["chance_free"] is None and data["communities"][0]["linked_ode"] > 0
    assert "free" not in hpvlab(f"{LINE} --engine ode").stdout


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("communities gurmu --coupling 0.1", "needs --table"),
        ("communities gurmu --table towns.csv", "needs --coupling"),
        ("communities gurmu --table lost.csv --coupling 0.1", "lost.csv"),
        (f"{LINE} --network poisson:k=6", "takes no network"),
    ],
)
def test_bad_options(hpvlab, towns, line, said):
    assert said in " ".join(hpvlab(line, 2).stderr.split())


def test_runs_show_progress_and_resume(towns, monkeypatch):
    def run():
        return communities(ode.load_model("gurmu"), "towns.csv", 0.1, until=5, runs=100).to_frame()

    monkeypatch.setattr(sys.modules["abm.running.execution"], "_SAVE_AFTER_SECONDS", -1)
    seen = []
    with abm.execution(checkpoint="chunks", progress=lambda label, done, total: seen.append((done, total))):
        first = run()
        monkeypatch.setattr("abm.running.tasks.run_chunk", None)
        assert run().equals(first) and seen[-1] == (100, 100)
