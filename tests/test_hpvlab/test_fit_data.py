"""`hpvlab fit` on tables as agencies publish them, beside the same data in a plain form."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fit_tables import CASES

import hpvlab as package


def estimates(path):
    with warnings.catch_warnings(action="ignore", category=package.Note):
        found = package.fit(path, samples=0, starts=3)
    return {name: [one.value, one.low, one.high] for name, one in found.estimates.items()}


@pytest.mark.parametrize(
    ("case", "plain", "name", "right"),
    [
        ("cumulative", "cumulative", "rho", {1: 0.0918, 2: 0.1065}),
        ("iso-weeks", "cumulative", "rho", {1: 0.0918, 2: 0.1065}),
        ("touching-bands", "touching-bands", "beta", {0: 3.535}),
        ("overlap", "overlap", "beta", {1: 2.83, 2: 4.84}),
    ],
)
def test_the_fit_is_that_of_the_plain_table(case, plain, name, right):
    found = estimates(CASES / case / "fit.toml")[name]
    assert [found[k] for k in right] == pytest.approx(list(right.values()), rel=2e-3)
    assert found == pytest.approx(estimates(CASES / plain / "right.toml")[name], rel=1e-4)


def test_the_reading_is_shown_and_stored(hpvlab):
    lines = (CASES / "iso-weeks" / "data.csv").read_text().split()[1:]
    table = [f"{week},{'*' if int(n) < 5 else n},<i>" for week, n in (line.split(",") for line in lines)]
    Path("data.csv").write_text("\n".join(["day,cases,<b>note", *table, "Total,723,"]))
    Path("model.toml").write_text((CASES / "iso-weeks" / "model.toml").read_text())
    text = (CASES / "iso-weeks" / "fit.toml").read_text() + 'marks = { "*" = "<5" }\n'
    Path("fit.toml").write_text(text)
    assert "`marks` needs format 2" in hpvlab("fit fit.toml", code=2).stderr
    Path("fit.toml").write_text(text.replace("format = 1", "format = 2"))
    shown = hpvlab("fit fit.toml --samples 0 --starts 2 --no-profiles --out out").stdout
    assert "'2020-W45' is 2020-11-02 to 2020-11-08" in shown and "Row 18 is left out" in shown
    (reading,) = package.load_result("out").data["readings"]
    assert [column["role"] for column in reading["columns"]] == ["time", "value", ""]
    assert "'*' is censored, 0 to 4 (6 of the rows)" in reading["columns"][1]["read_as"]
    assert reading["observations"] == 16 and reading["left_out"][0]["rows"] == [18]
    first = pd.read_csv("out/predictions.csv").iloc[0]
    assert np.isnan(first["observed"]) and [first["censored_low"], first["censored_high"]] == [0, 4]
    page = Path("out/report.html").read_text()
    assert "How the data were read" in page and "<b>note" not in page
    assert package.load_fit("out").names == ("beta",)
