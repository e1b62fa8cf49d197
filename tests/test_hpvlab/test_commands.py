import csv
import errno
import importlib
import json
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from models import sis

import ode
from hpvlab import load_result, run
from hpvlab.results import folders

SMALL = "simulate opoku --population 300 --runs 20 --until 5"


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_simulate_writes_its_tables(hpvlab):
    data = hpvlab(f"{SMALL} --keep-runs --out o --json").data
    summary, runs = pd.read_csv("o/summary.csv"), pd.read_csv("o/runs.csv")
    assert list(summary)[:4] == ["time", "compartment", "mean", "sd"] and list(runs) == [
        "run",
        "time",
        *"SVICR",
    ]
    assert summary.query("time == 5 and compartment == 'I'")["mean"].item() == pytest.approx(
        runs.query("time == 5")["I"].mean()
    )
    stored = load_result("o")
    assert (
        stored.data == data and stored.model.initial.sum() == 300 and len(stored.to_frame()) == len(summary)
    )
    assert Path("o/trajectories.png").read_bytes().startswith(b"\x89PNG") and not Path("o/.hpvlab").exists()
    assert run("simulate", "opoku", population=300, runs=20, until=5).data == data


@pytest.mark.parametrize(
    ("line", "keys"),
    [
        ("models", "models"),
        ("models m.toml", "equations parameters"),
        ("simulate m.toml --engine ode", "final"),
        (
            "simulate m.toml --population 600 --network smallworld:k=4 --histories --until 2035",
            "reproduction_number",
        ),
        (
            "analyse m.toml --prcc --sobol --samples 32 --contour beta,theta --network poisson:k=3",
            "r0 disease_free endemic elasticities bifurcation prcc sobol",
        ),
        (
            (
                "compare m.toml --scenario catch_up --population 500 --until 2030 --sizes "
                "500,2000 --runs 40 --trust-size --tolerance 0.1"
            ),
            "verdict largest_gap slope trust_size",
        ),
        ("network powerlaw:k=4 --population 500", "nodes edges mean_degree"),
        (
            "extinction m.toml --start endemic --population 12 --runs 200 --lasting 20 --until 2100",
            "probability mean_time critical_community_size",
        ),
        ("threshold m.toml --population 2000 --runs 32", "measured predicted"),
        (
            "programmes m.toml --population 500 --runs 20 --samples 10 --until 2040",
            "programmes cost_effectiveness",
        ),
        ("audit m.toml --claims c.toml --sizes 200,400 --runs 20", "claims"),
    ],
)
def test_every_command_can_be_repeated_from_its_folder_alone(hpvlab, line, keys):
    hpvlab("new m.toml")
    shutil.copy(Path(__file__).parents[1] / "stored" / "claims-1.toml", "c.toml")
    assert set(keys.split()) <= hpvlab(f"{line} --out o --json").data.keys()
    for name in ("m.toml", "c.toml"):
        os.remove(name)
    assert hpvlab("rerun o --json --workers 1").data["reproduced"]


def test_rerun_notices_a_changed_result(hpvlab):
    Path("p.csv").write_text("beta,2")
    hpvlab(f"{SMALL} --parameters p.csv --out o")
    os.remove("p.csv")
    hpvlab("rerun o --out again")
    assert contents("again") == contents("o")
    Path("o/summary.csv").write_text("edited")
    assert "differs from o in: summary.csv" in hpvlab("rerun o").stdout


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--set bta=1", "Did you mean 'beta'"),
        ("--set beta", "NAME=VALUE"),
        ("--set beta=-1", "beta = -1"),
        ("--set beta=nan", "not a number"),
        ("--set beta=inf", "not a number"),
        ("--set lambda=1", "is defined as"),
        ("--scenario endemc", "'endemic'"),
        ("--engine gilespie", "'gillespie'"),
        ("--start healthy", "disease-free"),
        ("--initial I=-5", "0 or more"),
        ("--introduce X=1", "compartment"),
        ("--population 2.5", "whole number"),
        ("--runs 0", "runs"),
        ("--until -1", "until"),
        ("--until nan", "until"),
        ("--every 0", "every"),
        ("--seed -1", "seed"),
        ("--workers 0", "workers"),
        ("--parameters none.csv", "none.csv"),
    ],
)
def test_bad_options_leave_earlier_results_alone(hpvlab, options, words):
    hpvlab("simulate opoku --engine ode --until 1 --out o")
    before = contents("o")
    result = hpvlab(f"{SMALL} --out o --json {options}", code=2)
    assert words in result.stderr and not result.stdout and contents("o") == before


def test_a_command_that_fails_late_does_not_block_its_correction(hpvlab, monkeypatch):
    monkeypatch.setattr(importlib.import_module("abm.running.execution"), "_SAVE_AFTER_SECONDS", -1)
    line = "threshold gurmu --population 2000 --runs 32 --out o"
    hpvlab(f"{line} --values 0.1,0.15,0.2,0.25", code=2)
    assert hpvlab(f"{line} --json").data["measured"]["value"] > 0.25


def test_a_full_disk_leaves_earlier_results_alone(hpvlab, monkeypatch):
    hpvlab(f"{SMALL} --out o")
    before, write = contents("o"), folders.write_atomically

    def filling(path, data):
        if path.suffix == ".png":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, data)

    monkeypatch.setattr(folders, "write_atomically", filling)
    assert "No space left" in hpvlab(f"{SMALL} --seed 2 --out o", code=2).stderr and contents("o") == before


def test_a_move_that_was_cut_short_is_finished(hpvlab, monkeypatch):
    hpvlab(f"{SMALL} --seed 2 --out expected")
    hpvlab(f"{SMALL} --keep-runs --out o")
    Path("o/notes.txt").write_text("mine")
    replace = os.replace

    def cut(source, target):
        if str(target) == str(Path("o", "summary.csv")):
            raise KeyboardInterrupt
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", cut)
        hpvlab(f"{SMALL} --seed 2 --out o", code=130)
    assert load_result("o").options["seed"] == 2
    assert contents("o") == contents("expected") | {"notes.txt": b"mine"}


def test_the_users_own_files_are_never_replaced(hpvlab):
    Path("summary.csv").write_text("mine")
    assert "summary.csv" in hpvlab(f"{SMALL} --out .", code=2).stderr
    hpvlab(f"{SMALL} --out summary.csv", code=2)
    hpvlab("new m.toml")
    assert "File exists" in hpvlab("new m.toml", code=2).stderr and Path("summary.csv").read_text() == "mine"


def test_labels_stay_text_in_csv_and_figures(hpvlab):
    document = sis(100, 10, 2, name="$\\bad{$", time_unit="$^$").to_document()
    document["parameters"]["beta"]["label"] = '=HYPERLINK("x")'
    document["compartments"]["S"]["label"] = "$\\frac{$ costs $5"
    ode.save_model(ode.load_model(document), "m.toml")
    hpvlab("simulate m.toml --out s")
    hpvlab("models m.toml --out o")
    with open("o/parameters.csv") as file:
        assert list(csv.reader(file))[1][2] == '\'=HYPERLINK("x")'


def test_export_applies_the_options(hpvlab):
    hpvlab("export opoku m.toml --scenario endemic --population 500")
    assert ode.load_model("m.toml") == ode.load_model("opoku", scenario="endemic", population=500)
    assert ".toml, .xml" in hpvlab("export opoku m.txt", code=2).stderr


def test_a_record_cannot_reach_outside_its_folder(hpvlab):
    hpvlab(f"{SMALL} --out o")
    Path("precious").write_text("mine")
    record = json.loads(Path("o/run.json").read_text())
    Path("o/run.json").write_text(json.dumps(record | {"files": [*record["files"], "../precious"]}))
    hpvlab(f"{SMALL} --out o", code=2)
    assert Path("precious").exists() and "outside" in hpvlab("rerun o", code=2).stderr


@pytest.mark.parametrize("locked", ["events.csv", "runs.csv", "run.json", "summary.csv", "trajectories.png"])
def test_a_locked_file_leaves_the_old_result_whole(hpvlab, monkeypatch, locked):
    hpvlab(f"{SMALL} --keep-runs --out o")
    before, replace = contents("o"), os.replace

    def as_on_windows(source, target):
        if Path("o", locked) in (Path(source), Path(target)):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    with monkeypatch.context() as patched:
        patched.setattr(os, "replace", as_on_windows)
        told = hpvlab(f"{SMALL} --seed 2 --out o", code=2).stderr
    assert locked in told and "unchanged" in told
    assert load_result("o").options["seed"] == 1 and contents("o") == before
    hpvlab(f"{SMALL} --seed 2 --out o")
    assert load_result("o").options["seed"] == 2 and "runs.csv" not in contents("o")


@pytest.mark.parametrize(
    ("factor", "sameness", "words"),
    [(1, "identical", "identical"), (1 + 3e-13, "equal", "equal within"), (1 + 3e-5, "different", "3e-05")],
)
def test_rerun_says_how_large_a_difference_is(hpvlab, factor, sameness, words):
    hpvlab("simulate opoku --engine ode --until 5 --out o")
    table = pd.read_csv("o/summary.csv", dtype=str)
    table.assign(mean=table["mean"].map(float) * factor).to_csv(
        "o/summary.csv", index=False, lineterminator="\r\n"
    )
    record = json.loads(Path("o/run.json").read_text())
    record["result"]["final"]["I"]["mean"] *= factor
    Path("o/run.json").write_text(json.dumps(record))
    data = hpvlab("rerun o --json").data
    assert (data["sameness"], data["reproduced"]) == (sameness, sameness != "different")
    assert data["largest_difference"] == pytest.approx(factor - 1, rel=0.01, abs=0)
    assert words in hpvlab("rerun o").stdout


@pytest.mark.parametrize(
    ("command", "hidden", "shown"),
    [("models", "--runs", "--kernel"), ("analyse", "--workers", "--seed"), ("network", "--set", "--columns")],
)
def test_help_shows_what_means_something(hpvlab, command, hidden, shown):
    text = hpvlab(f"{command} --help").stdout
    assert shown in text and hidden not in text and hidden in hpvlab("simulate --help").stdout


def test_a_hidden_option_is_accepted_with_a_note(hpvlab):
    assert hpvlab("models opoku").stderr == ""
    told = hpvlab("models opoku --runs 3 --workers 1").stderr
    assert "--runs changes nothing in models" in told and "--workers changes nothing" in told
