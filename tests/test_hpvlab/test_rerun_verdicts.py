"""What `rerun` calls the same, when a result was found along another path."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest

import hpvlab
from hpvlab.results import Sameness, answer_differences, to_bytes

# The data determine beta * c, and neither factor.
MODEL = """format = 1
compartments = { S = 700, I = { initial = 300, infected = true } }
parameters = { beta = 2, c = 1, gamma = 0.5 }
transitions = [
    { name = "infection", from = "S", to = "I", rate = "c * beta * I / N", infection = true },
    { name = "recovery", from = "I", to = "S", rate = "gamma" },
]
"""
FIT = """format = 1
model = "sis.toml"
estimate = { beta = { range = [0.1, 10] }, c = { range = [0.5, 2] } }
[[data]]
file = "survey.csv"
value = "positive"
out_of = "tested"
quantity = "I / N"
noise = "binomial"
"""
TABLES = ("estimates.csv", "predictions.csv", "draws.csv")


@pytest.fixture(scope="module")
def fits(tmp_path_factory):
    """A stored fit, the folder of its repetition with another seed, and what `rerun` said."""
    folder = tmp_path_factory.mktemp("refits")
    for name, text in (("sis.toml", MODEL), ("fit.toml", FIT), ("survey.csv", "positive,tested\n80,200\n")):
        (folder / name).write_text(text)
    stored, fresh = folder / "stored", folder / "fresh"
    hpvlab.run("fit", folder / "fit.toml", out=stored, samples=400)
    record = json.loads((stored / "run.json").read_text())
    record["options"]["seed"] = 2
    (stored / "run.json").write_text(json.dumps(record))
    return stored, fresh, hpvlab.rerun(stored, out=fresh)


def beyond_limits(fits, change=lambda summary, tables: None):
    stored, fresh = (hpvlab.load_result(folder).data for folder in fits[:2])
    tables = {name: pd.read_csv(fits[0] / name) for name in TABLES}
    change(stored, tables)
    pairs = {
        name: (tables[name].to_csv(index=False).encode(), (fits[1] / name).read_bytes()) for name in TABLES
    }
    found = answer_differences("fit", stored, fresh, pairs)
    return found and [f"{one.part}, {one.place}" for one in found if one.size > 1]


def test_a_fit_by_another_path_is_consistent(fits):
    again = fits[2]
    assert (again.data["sameness"], again.data["reproduced"]) == ("consistent", True)
    assert "numbers have changed in draws.csv" in again.text


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        (("log_likelihood",), 1.05),
        (("combinations", "beta * c", "value"), 1.02),
        (("combinations", "beta * c", "high"), 1.01),
        (("estimates", "beta", "low"), 1.05),
        (("estimates", "beta", "value"), 10),
        (("posterior", "parameters", "beta", "mean"), 1.2),
    ],
)
def test_a_changed_answer_is_found(fits, path, factor):
    def change(summary, tables):
        for key in path[:-1]:
            summary = summary[key]
        summary[path[-1]] *= factor

    assert f"the summary, {'.'.join(path)}" in beyond_limits(fits, change)


@pytest.mark.parametrize(
    ("table", "column", "factor"),
    [("estimates.csv", "high", 1.05), ("predictions.csv", "fitted", 1.05), ("draws.csv", "c", 1.3)],
)
def test_a_changed_table_is_found(fits, table, column, factor):
    def change(summary, tables):
        tables[table][column] *= factor

    assert {place.partition(",")[0] for place in beyond_limits(fits, change)} == {table}


def test_draws_with_the_right_mean_and_the_wrong_spread_are_found(fits):
    def change(summary, tables):
        draws = tables["draws.csv"]
        draws["c"] = np.mean(draws["c"]) + 0.3 * (draws["c"] - np.mean(draws["c"]))

    assert beyond_limits(fits) == [] and len(beyond_limits(fits, change)) == 1


def test_a_damaged_fit_is_not_judged(fits):
    assert beyond_limits(fits, lambda summary, tables: summary.pop("estimates")) is None


@pytest.mark.parametrize(
    ("changed", "verdict"),
    [
        ({"value": 4e-9, "detail": "The largest error, 4e-09, is in I."}, "equal"),
        ({"value": 1e-5}, "different"),
        ({"status": "fail"}, "different"),
    ],
)
def test_the_residual_of_a_check_may_move(changed, verdict):
    check = {
        "check": "totals",
        "status": "pass",
        "value": 2e-9,
        "detail": "The largest error, 2e-09, is in S.",
    }
    found = Sameness()
    found.compare_data("the summary", {"checks": [check]}, {"checks": [check | changed]})
    assert found.verdict == verdict


@pytest.fixture(scope="module")
def compared():
    model = hpvlab.load_model(tomllib.loads(MODEL))
    return hpvlab.run("compare", model, until=4, runs=50)


@pytest.mark.parametrize(
    ("share", "summary", "factor", "is_consistent"),
    [
        (0.01, {}, 1, True),
        (0.1, {}, 1, False),
        (0.01, {"verdict": "differs"}, 1, False),
        (0, {}, 1.0001, False),
    ],
)
def test_only_a_controlled_mean_may_move(compared, share, summary, factor, is_consistent):
    gaps, runs = compared["gap.csv"], compared["summary.csv"]
    moved = gaps.assign(high=gaps["high"] + share * (gaps["high"] - gaps["low"]))
    tables = {
        "gap.csv": (to_bytes(gaps), to_bytes(moved)),
        "summary.csv": (to_bytes(runs), to_bytes(runs.assign(mean=runs["mean"] * factor))),
    }
    found = answer_differences("compare", compared.data, compared.data | summary, tables)
    assert all(one.size <= 1 for one in found) == is_consistent


def beyond(command, stored, fresh, table, rows):
    tables = {table: tuple(to_bytes(pd.DataFrame(one[rows])) for one in (stored, fresh))}
    return {one.place for one in answer_differences(command, stored, fresh, tables) if one.size > 1}


def audited(verdict="reproduced", computed=1.5, share=0.5, mean="holds"):
    single = {"value": share, "low": share - 0.07, "high": share + 0.07}
    populations = [{"population": 500, "network": "mixed", "in_the_mean": mean, "single": single}]
    claim = {"model": "m", "id": "c", "verdict": verdict, "computed": computed, "search": None}
    return {"claims": [claim | {"populations": populations}]}


@pytest.mark.parametrize(
    ("stored", "fresh", "places"),
    [
        ({}, {"computed": 1.500001, "share": 0.6, "mean": "unclear"}, set()),
        ({"verdict": "supported"}, {"verdict": "proved", "computed": 7}, set()),
        ({"verdict": "supported"}, {"verdict": "refuted"}, {"m, c, verdict"}),
        ({}, {"computed": 1.501}, {"m, c, computed"}),
        ({}, {"share": 0.7}, {"m, c, among 500 (mixed), single runs"}),
        ({}, {"mean": "fails"}, {"m, c, among 500 (mixed), in the mean"}),
    ],
)
def test_an_audit_is_judged_by_its_verdicts_and_sampling_error(stored, fresh, places):
    assert beyond("audit", audited(**stored), audited(**fresh), "claims.csv", "claims") == places


@pytest.mark.parametrize(
    ("status", "size", "places"),
    [("pass", 450, set()), ("fail", 410, {"m, threshold, status"}), ("pass", 900, {"m, trust size"})],
)
def test_so_is_a_validation(status, size, places):
    def validated(status, size):
        checks = [{"model": "m", "check": "threshold", "status": status, "value": size / 400}]
        estimate = {"value": size, "low": size - 50, "high": size + 50}
        return {"checks": checks, "trust_sizes": {"m": {"mean_size": estimate}}}

    assert (
        beyond("validate", validated("pass", 410), validated(status, size), "checks.csv", "checks") == places
    )
