import dataclasses
import os
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from models import immigration_death, sis
from typer.testing import CliRunner

import abm
import comparison
import ode
from hpvlab.cli import app

HOSTILE = "<script>document.title='run'</script><img src=x>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("validate")
    document = sis(1000, 100, 2, title=HOSTILE, readings=[HOSTILE], duration=8).to_document()
    document["parameters"]["beta"]["label"] = HOSTILE
    ode.save_model(ode.load_model(document), folder / "mine.toml")
    words = ["validate", str(folder / "mine.toml"), "--out", str(folder)]
    result = CliRunner().invoke(app, words, catch_exceptions=False)
    assert result.exit_code == 0
    (folder / "terminal.txt").write_text(result.stdout, encoding="utf-8")
    return folder


def test_a_users_model_passes_every_check(folder):
    checks = pd.read_csv(folder / "checks.csv")
    assert checks["status"].value_counts().to_dict() == {"pass": 15, "finding": 3}
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.index("converge to the ODE for model") < page.index("<img") and HOSTILE not in page
    assert all(link.startswith(("#", "data:")) for link in re.findall(r'(?:src|href)="([^"]*)', page))


def test_the_page_in_a_browser(folder):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not on PATH")
    # The page itself allows no script, so the probe goes into a copy without that policy.
    probe = """<script>onload = () => { document.title = 'probe ' + [
        [...document.images].filter(i => i.naturalWidth > 500).length, document.images.length,
        document.querySelector('mfrac').getBoundingClientRect().height > 25,
        document.documentElement.scrollWidth <= innerWidth, document.scripts.length].join(' ') }</script>"""
    page = re.sub("<meta http-equiv[^>]*>", probe, (folder / "report.html").read_text(encoding="utf-8"))
    (folder / "probe.html").write_text(page, encoding="utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --window-size=600,900 --dump-dom"
    )
    root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        *root,
        f"--user-data-dir={folder / 'profile'}",
        (folder / "probe.html").as_uri(),
    ]
    assert (
        "<title>probe 4 4 true true 1</title>"
        in subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    )


def test_a_planted_fault_fails_the_validation(hpvlab, monkeypatch):
    honest = abm.simulate

    def faulty(model, **options):
        wrong = model.with_parameters({"mu": 1.1}) if options.get("engine") == "agents" else model
        return dataclasses.replace(honest(wrong, **options), model=model)

    monkeypatch.setattr(abm, "simulate", faulty)
    ode.save_model(immigration_death(100, 100, 1, duration=3), "m.toml")
    data = hpvlab("validate m.toml --json", code=1).data
    status = {check["check"]: check["status"] for check in data["checks"]}
    assert [
        status[name] for name in ("gillespie mean", "agents mean", "mesa against agents", "threshold")
    ] == ["pass", "fail", "fail", "skipped"]
    assert "do not match" in data["findings"][0] and Path("results/validate/report.html").exists()


def test_results_display_in_a_notebook():
    model = sis(100, 10, 2, title=HOSTILE)
    ensemble = abm.simulate(model, runs=40, until=3)
    for shown in (
        model,
        ensemble,
        ode.solve(model),
        ode.bifurcation(model),
        comparison.compare(ensemble),
        abm.load_network("poisson"),
    ):
        assert "<table" in shown._repr_html_() and HOSTILE not in shown._repr_html_()
    with pytest.raises(ValueError, match="read-only"):
        ensemble.mean[0, 0] = 0


def test_the_terminal_gets_a_short_summary_with_units(folder):
    """SIS at R0 = 2, in which one case dies out half the time."""
    lines = (folder / "terminal.txt").read_text(encoding="utf-8").splitlines()
    assert len(lines) < 16 and lines[0] == "model, R0 = 2: 15 of 15 checks passed"
    assert any(
        re.search(r"one case in I +dies out in \d\d% of runs; theory says 50%", line) for line in lines
    )
