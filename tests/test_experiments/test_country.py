"""The model `hpv`, a country's tables, and the study that fits the one to the other."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from made_up_country import CANCER_AGES, RATES, cases, mortality, people, write_folder
from oracles import z_limit

import experiments
import hpvlab
from comparison.countries import calibration, model_of, read_country
from comparison.countries.projection import Projection
from experiments.countries import individuals, pictures, policies, tally

SEGI = np.array([31, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]) / 100


@pytest.fixture
def folder(tmp_path):
    return write_folder(tmp_path / "tables")


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new), encoding="utf-8")


def test_the_tables_are_read(folder):
    with pytest.warns(hpvlab.Note) as notes:
        found = read_country(folder, "cote zero")
    said = " ".join(str(one.message) for one in notes)
    assert "taken as the UN's United Republic" in said and "of men in" in said and "15-24, 25-34" in said
    assert found.people[0, :17] == pytest.approx(1000 * people()[:17], rel=1e-5)
    assert found.mortality[1, :17, 3] == pytest.approx(mortality(range(0, 85, 5)), abs=1e-6)
    assert 5 * found.fertility.sum(axis=0) == pytest.approx(3) and found.types == pytest.approx(
        [0.7, 0.22, 0.08]
    )
    assert found.begun[0, 3] == pytest.approx(0.45) and np.isnan(found.begun[1]).all()
    assert found.cancers.labels[:2] == ["0-14", "15-19"] and found.cancers.labels[-1] == "85+"


def test_tables_as_a_spreadsheet_saves_them(folder):
    clean = read_country(folder, "Côte Zéro")
    for path in list(folder.iterdir()):
        table = pd.read_csv(path, sep="\t" if path.suffix == ".txt" else ",", dtype={"genotype": str})
        path.unlink()
        text = table.rename(columns=str.upper).iloc[::-1, ::-1].to_csv(sep=";", decimal=",", index=False)
        path.with_name(f"{path.stem.upper()}.csv").write_text(f"Our tables\n{text}", encoding="utf-16")
    found = read_country(folder, "Côte Zéro")
    for name in ("people", "mortality", "fertility", "types"):
        assert getattr(found, name) == pytest.approx(getattr(clean, name))
    assert (found.cancers.values == cases()).all() and found.prevalence.labels == clean.prevalence.labels


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("cote_zero_cancer_cases.csv", "2020,20,", "2020,15,", "one row for each"),
        ("cote_zero_cancer_cases.csv", "0,female,total,0.0", "0,female,total,-1", "row 2: its value is -1"),
        ("cote_zero_cancer_types.csv", "hi5", "31", "row 4: '31' is not one of"),
        ("cote_zero_cancer_types.csv", "2015,18,0.15\n", "", "needs the shares of"),
        ("cote_zero_hpv_prevalence.csv", "0.27", "27", "row 3: its value is 27, and cannot be above 1"),
        ("mxM.txt", "Zéro\t50\t", "Zéro\t51\t", "no row for .* at age 50"),
        ("popFprojMed.txt", "2050", "2051", "needs a column 2050"),
    ],
)
def test_a_bad_table_is_named(folder, file, old, new, message):
    edit(folder / file, old, new)
    with pytest.raises(hpvlab.InputError, match=message):
        read_country(folder, "Cote Zero")


def test_a_copy_of_an_earlier_script_finds_what_has_moved():
    from experiments.countries.tables import read_country as earlier

    from experiments.variants import VARIANTS

    assert earlier is read_country and "men" in VARIANTS


def test_what_is_missing_is_named(folder):
    with pytest.raises(hpvlab.InputError, match="unknown country 'Cote'"):
        read_country(folder, "Cote")
    with pytest.raises(hpvlab.InputError, match="no table cote_un_cancer_cases"):
        read_country(folder, "Cote Un")
    (folder / "cote_zero_hpv_prevalence.csv").unlink()
    assert read_country(folder, "Cote Zero").prevalence is None


@pytest.mark.parametrize("cohorts", [True, False])
def test_migration_is_what_the_cohorts_leave_unexplained(folder, cohorts):
    country = read_country(folder, "Cote Zero")
    arriving, leaving = Projection(country, cohorts).migration()
    moving = (arriving / country.people[..., :-1] + leaving)[:, 1:14]
    # The first year's births join those aged 0, which makes a cohort of double size. Migration is small once
    # that cohort's children have been born.
    assert moving[..., 9 if cohorts else 2 :].max() < 0.005
    country.people[1, 5:, 10] *= 1.5
    arriving, leaving = Projection(country, cohorts).migration()
    gained = 5 * (arriving[1, :, 9] - leaving[1, :, 9] * country.people[1, :, 9]).sum()
    assert gained == pytest.approx(country.people[1, 5:, 10].sum() / 3, rel=0.1)


def test_with_ageing_at_a_rate_cover_is_the_share_vaccinated_by_the_end_of_the_band(folder):
    country = read_country(folder, "Cote Zero")
    path = hpvlab.solve(model_of(country, cohorts=False).with_scenario("girls"), times=[2060], rtol=1e-6)
    assert path["V[f,10-14]"][-1] / path["S[f,10-14]"][-1] == pytest.approx(0.9, abs=0.02)
    assert path["S[f,10-14]"][-1] == pytest.approx(country.people[0, 2, 22], rel=0.01)


@given(st.lists(st.floats(0, 8), min_size=100, max_size=100))
def test_the_year_is_that_after_the_last_above_the_target(rates):
    last = max((k for k, rate in enumerate(rates) if rate >= 4), default=-1)
    assert tally.year_below(np.array(rates)) == (np.inf if last == 99 else 2026 + last)
    first = min((2025 + k for k, rate in enumerate(rates) if rate < 4), default=np.inf)
    assert tally.first_below(np.array(rates)) == first


@pytest.fixture
def study(folder, tmp_path, monkeypatch):
    def run(*words):
        path = Path(experiments.__file__).with_name("country.py")
        words = [str(folder), "--country", "Cote Zero", "--out", str(tmp_path / "o"), *words]
        monkeypatch.setattr(sys, "argv", [str(path), *words])
        runpy.run_path(str(path), run_name="__main__")
        return experiments.load_result(tmp_path / "o")

    return run


@pytest.mark.slow
def test_the_quick_study(study, monkeypatch):
    monkeypatch.setattr(
        calibration, "UNKNOWNS", {n: calibration.UNKNOWNS[n] for n in ("slowing", "invasion", "rise")}
    )
    result = study("--quick")
    table = result.to_frame("cancers_by_age")
    assert list(table) == ["age", "observed", "fitted"] and list(table["age"]) == CANCER_AGES
    assert (table["observed"] - table["fitted"]).abs().sum() < 0.15 * cases().sum()
    rates, population = result.to_frame("standardised").iloc[0], result.to_frame("population")
    assert rates["observed"] == pytest.approx(1e5 * RATES @ SEGI, rel=0.01)
    assert rates["fitted"] == pytest.approx(rates["observed"], rel=0.1)
    assert population["model"].tolist() == pytest.approx(population["un"].tolist(), rel=0.05)
    path = hpvlab.solve(hpvlab.load_model(result.folder / "model.toml"), times=[2019.5, 2020.5])
    assert np.diff(path.cumulative("cancers"))[-1] == pytest.approx(table["fitted"].sum(), rel=1e-5)


@pytest.mark.study
@pytest.mark.lengthy
def test_the_whole_study(study, monkeypatch):
    sizes = {"DISTRICT": (10_000, 2), "VILLAGE": (1000, 4), "REGION": (200_000, 2), "WELL_MIXED_RUNS": 10}
    for name, value in sizes.items():
        monkeypatch.setattr(individuals, name, value)
    monkeypatch.setattr(policies, "DRAWS", 4)
    monkeypatch.setattr(
        calibration, "UNKNOWNS", {n: calibration.UNKNOWNS[n] for n in ("slowing", "invasion", "rise")}
    )
    result = study()
    effects = result.to_frame("programmes").set_index(["programme", "what"])["best_fit"]
    stored = hpvlab.load_fit(result.folder)
    totals = [
        hpvlab.solve(m).cumulative("cancers")[-1] for m in (stored.model, stored.model.with_scenario("boys"))
    ]
    assert effects["boys", "cancers_averted"] == pytest.approx(totals[0] - totals[1], rel=1e-4)
    averted = result.to_frame("cross_check").query("programme == 'girls'")["averted"].tolist()
    in_the_region = totals[1] * 200_000 / tally.started(stored.model, 2025).headcount
    assert abs(averted[1] - averted[0]) < z_limit() / np.sqrt(in_the_region) + 0.002
    assert len(stored.draws) == 300


def test_the_lines_of_programmes_differ_in_more_than_colour():
    rates = np.ones((3, 1)) * np.linspace(20, 2, len(tally.YEARS) - 1)
    found = {name: tally.Tallied(*[rates / (k + 1)] * 4) for k, name in enumerate(tally.PROGRAMMES)}
    among = pictures.individuals("X", {"ODE": found, "Mixed": found})
    for figure, count in ((pictures.programmes("X", found), 6), (among, 3)):
        lines = [one for one in figure.axes[0].lines if one.get_label() in tally.PROGRAMMES.values()]
        assert len({(one.get_linestyle(), one.get_marker()) for one in lines}) == count
