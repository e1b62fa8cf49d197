import io
import re
import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

import abm
import experiments
import ode

pytestmark = pytest.mark.slow


@pytest.fixture
def script(tmp_path, monkeypatch):
    def run(name, *words):
        path = Path(experiments.__file__).with_name(f"{name}.py")
        monkeypatch.setattr(sys, "argv", [str(path), "--quick", "--out", str(tmp_path / "o"), *words])
        runpy.run_path(str(path), run_name="__main__")
        page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
        assert re.search(r"\?</h1>\s*<p><strong>[^<]*\d[^<]*\.</strong>", page) and "not found)" not in page
        return experiments.load_result(tmp_path / "o")

    return run


@pytest.mark.sampled("gurmu")
@pytest.mark.parametrize(
    ("name", "figures"),
    [("shaban", 4), ("opoku", 11), ("gurmu", 4), ("abdulrahman", 6), ("malia", 5), ("programmes", 6)],
)
def test_a_papers_figures_go_into_one_report(script, name, figures):
    result = script(name)
    assert (result.folder / "report.html").read_text(encoding="utf-8").count("<img") == figures


@pytest.mark.sampled("convergence", "extinction", "threshold")
@pytest.mark.parametrize(
    ("name", "table", "column", "low", "high"),
    [
        ("convergence", "slopes", "slope", -0.6, -0.4),
        ("extinction", "extinction", "simulated", 0.45, 0.65),
        ("threshold", "thresholds", "r0_at_measured_threshold", 0.9, 1.2),
        ("small_populations", "sizes", "trust_mean_predicted", 100, 1000),
    ],
)
def test_a_study_gives_its_table(script, name, table, column, low, high):
    assert low < script(name, "--model", "gurmu").to_frame(table)[column][0] < high


@pytest.mark.study
def test_patchy_coverage_keeps_infection_in_large_communities(script):
    late = script("communities").to_frame("late").set_index(["coupling", "spread", "size"])
    even, uneven = late.loc[0.02, 0.0, 5000], late.loc[0.02, 0.4, 5000]
    assert even["linked_ode"] == pytest.approx(even["pooled_ode"], rel=0.1)
    assert uneven["low"] > 2 * even["high"]


@pytest.mark.study
def test_networks_takes_a_graph_file(script, tmp_path):
    pd.DataFrame(abm.draw_network("powerlaw:k=4", nodes=800).edges).to_csv(
        tmp_path / "g.csv", header=False, index=False
    )
    result = script("networks", str(tmp_path / "g.csv"), "--model", "gurmu")
    assert "g.csv" in set(result.to_frame("gaps")["network"])
    control = result.to_frame("control").query("values == 'endemic'")
    assert (control["network_r0"] > control["r0"]).all()


def test_a_script_prints_under_cp1252(script, monkeypatch, tmp_path):
    ode.save_model(ode.load_model("gurmu").replace(name="β-model"), tmp_path / "m.toml")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    script("threshold", "--model", str(tmp_path / "m.toml"))
    assert rb"\u03b2-model" in sys.stdout.buffer.getvalue()


def test_structure(script):
    """Like sexes and a wait of the same mean leave R0 as it is, and classes of cv 1 double it."""
    table = script("structure", "--model", "gurmu").to_frame("structure")
    r0 = table[table["result"] == "R0"].set_index("relaxed")
    ratios = (r0["value"] / r0["baseline"])[["sexes", "waits:cv=0.5", "activity:cv=1"]]
    assert ratios.tolist() == pytest.approx([1, 1, 2], rel=1e-6)


def test_partnerships(script):
    """In the ODE, R0 is beta c / (gamma + mu) each way, and covering girls alone must remove 1 - 1 / R0²."""
    table = script("partnerships").to_frame("partnerships")
    r0 = 0.8 * 1.5 / (0.5 + 1 / 35)
    assert table.loc[0, ["r0", "needed", "needed_of_both"]].tolist() == pytest.approx(
        [r0, 1 - r0**-2, 1 - 1 / r0]
    )
    assert (table["prevalence"][1:] > table["prevalence"][0]).all()


def test_fitting(script):
    table = script("fitting", "--model", "gurmu").to_frame("coverage")
    assert len(table) == 12 and table.query("data_from == 'the ODE'")["coverage"].mean() > 0.85
