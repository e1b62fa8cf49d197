"""Comparisons, incidence, programmes, claims and extinction, for models with strata and waits."""

import numpy as np
import pandas as pd
import pytest
from models import mixed_sis, structured
from oracles import z_limit
from scipy import optimize

import abm
import comparison
import ode

SEGI = [12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]


def two_sexes(size=1):
    return mixed_sis((size * np.array([[350, 50]] * 2)).tolist(), [[1, 6]] * 2, [[50 * size] * 2] * 2, "sex")


def test_the_sd_of_a_sum_covers_all_runs_and_not_only_those_kept():
    model = two_sexes()
    kept, lean = (
        abm.simulate(model, runs=1500, until=1, keep_runs=keep, sums=["I[f,m,low]"]) for keep in (True, False)
    )
    for name in ("I", "I[f]", "I[f,m,low]", "I[f,high]"):
        assert lean.sd_of([name])[:, 0] == pytest.approx(
            (kept.states @ model.select(name)).std(axis=0, ddof=1)
        )
    table = lean.to_frame("sex")
    assert list(table)[:3] == ["time", "compartment", "sex"] and set(table["compartment"]) == {
        "S[f]",
        "S[m]",
        "I[f]",
        "I[m]",
    }
    assert lean.events_frame("total").query("transition == 'recovery'")["sd"].iloc[-1] == pytest.approx(
        kept.events[:, -1, 4:].sum(axis=1).std(ddof=1)
    )


def test_compare_judges_totals_and_strata_and_says_where_the_gap_is(tmp_path):
    model = two_sexes(20)
    result = comparison.compare(model, until=3, runs=400)
    assert result.verdict == "agrees" and result.variance.consistent and len(result.names) == 10
    path = ode.solve(model, until=3, every=0.5)
    # The totals are right, and the sexes are not.
    moved = 0.1 * path["I[f]"] * (path.times > 0)
    table = pd.DataFrame(
        {"time": path.times, "I": path["I"], "I[f,high]": path["I[f,high]"], "i[Men]": path["I[m]"] + moved}
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    result = comparison.compare(model, against=tmp_path / "a.csv", runs=400)
    assert (result.verdict, result.compartment, result.cause) == ("differs", "I[Men]", "reference")
    path.to_frame("risk").to_csv(tmp_path / "long.csv", index=False)
    for against in (tmp_path / "long.csv", path.to_frame("risk")):
        assert comparison.compare(model, against=against, runs=400).verdict == "agrees"


def with_cancers(**rest):
    """Cancers at a known rate in each band, which nobody leaves. Men's do not count."""
    return structured(
        {"S": [[1000, 500, 100], [70, 80, 90]], "C": 0},
        [("cancer", "S", "C", "risk * k")],
        strata={"sex": ["female", "male"], "age": {"breaks": [15, 32, 70], "ageing": 0}},
        parameters={"risk": {"by": ["age"], "value": [1e-5, 2e-4, 5e-4]}, "k": 1},
        outcomes={"cancers": "cancer"},
        **rest,
    )


def test_incidence_by_age_and_standardised(tmp_path):
    path, rates = ode.solve(with_cancers(), until=0.01, every=0.01), np.array([1, 20, 50])
    found = comparison.incidence_by_age(path)
    by_year = np.repeat(SEGI, 5) / 500
    segi = rates @ [by_year[15:32].sum(), by_year[32:70].sum(), by_year[70:].sum()]
    assert found.by_age[0] == pytest.approx(rates, rel=1e-5) and found.crude == pytest.approx([10], rel=1e-5)
    assert (
        found.standardised == pytest.approx([segi], rel=1e-5)
        and "woman-years" in str(found)
        and "Segi" in str(found)
    )
    who = (
        rates
        @ [
            8.47 + 8.22 + 7.93 + 0.4 * 7.61,
            0.6 * 7.61 + 7.15 + 6.59 + 6.04 + 5.37 + 4.55 + 3.72 + 2.96,
            5.275,
        ]
        / 100.035
    )
    assert comparison.incidence_by_age(path, standard="WHO 2000").standardised == pytest.approx(
        [who], rel=1e-5
    )
    (tmp_path / "w.csv").write_text("Our standard\nage;people\n0 – 14;20\n15-31;30\n32-69;40\n70+;10")
    for own in (tmp_path / "w.csv", {"0-14": 2, "15-31": 3, "32-69": 4, "70+": 1}):
        assert comparison.incidence_by_age(path, standard=own).standardised == pytest.approx([13.3], rel=1e-5)
    assert comparison.incidence_by_age(path, among=["S[male]"]).crude == pytest.approx([6170 / 240], rel=1e-5)


def test_the_year_of_elimination_is_by_the_standard_named():
    """Risk falls by a tenth a year, from 10.2 by Segi's standard and from 50 among the old alone."""
    model = with_cancers(scenarios={"fall": {"changes": [{"at": 1, "every": 1, "set": {"k": "0.9 * k"}}]}})
    for standard, start in ((None, 9.994), ({"70+": 1}, 50)):
        result = comparison.programmes(model, engine="ode", until=30, standard=standard)
        assert result.milestones["fall"].year_ode == np.ceil(np.log(4 / start) / np.log(0.9))
    assert result.standard == "your weights" and result.incidence_by_age["fall"][0] == pytest.approx(
        [1, 20, 50], rel=1e-3
    )


def test_costs_and_outcomes_by_stratum():
    model = structured(
        {"S": [100, 300], "V": 0},
        [("dose", "S", "V", "k")],
        strata={"sex": ["f", "m"]},
        parameters={"k": 0, "price": {"by": ["sex"], "value": [5, 7]}},
        outcomes={"doses": "dose", "girls": "dose[f]", "protected": {"V[m]": 1}},
        economics={"event_costs": {"doses": "price"}},
        scenarios={"all": {"set": {"k": 1}}},
    )
    result = comparison.programmes(model, engine="ode", until=30)
    assert [result.effect("all", name).ode for name in ("girls", "protected", "cost")] == pytest.approx(
        [100, 8700, 2600], rel=1e-4
    )


def test_a_long_tailed_wait_makes_extinction_likelier():
    steps = [("infection", "S", "I", "3 * I / N"), ("end", "I", "S", {"mean": 1, "sd": 3})]
    model = structured({"S": 20_000, "I": 0}, steps)
    # The offspring are Poisson, given the wait: a mixture of two geometric laws.
    wanted = optimize.brentq(
        lambda q: 16 / 17 / (1 + 1.5 * (1 - q)) + 1 / 17 / (1 + 27 * (1 - q)) - q, 0, 0.99
    )
    result = comparison.extinction_probability(model, introduce={"I": 1})
    assert comparison.branching_extinction(model) == pytest.approx({"I": wanted}) and result.introduced == {
        "I": 1
    }
    assert abs(result.simulated - wanted) < z_limit() * np.sqrt(wanted * (1 - wanted) / result.runs)


def test_histories_hide_the_stages():
    steps = [("infection", "S", "I", "2 * I / N"), ("end", "I", "R", {"mean": 1, "sd": 0.5})]
    histories = abm.simulate(
        structured({"S": 50, "I": 4, "R": 0}, steps, strata={"sex": ["f", "m"]}), runs=30, histories=True
    ).histories
    table, cases = histories.to_frame(), histories.cases()
    assert (
        "#" not in table.to_csv() and (table["from"] != table["to"]).all() and table["infector"].notna().any()
    )
    spells = cases["end"] - cases["start"]
    assert (spells.mean(), spells.std()) == pytest.approx((1, 0.5), abs=z_limit() * 0.6 / np.sqrt(len(cases)))
    assert len(histories.time_to("R[f]").query("fate == 'reached'")) == len(table.query("to == 'I[f]'"))


def test_claims_take_selections(tmp_path):
    (tmp_path / "c.toml").write_text("""
format = 2
claims = [
    { id = "a", kind = "value", statement = "R0", set = { c = 4 }, printed = "2.000" },
    { id = "b", kind = "value", statement = "", set.c = 4, quantity = "endemic(I[f])", printed = "250" },
    { id = "c", kind = "value", statement = "Index", quantity = "elasticity(c[f])", printed = "0.50" },
    { id = "d", kind = "value", statement = "", quantity = "final(I[m,low] + I[m,high], 5)", printed = "1" },
]
""")
    found = comparison.audit(two_sexes(), tmp_path / "c.toml", sizes=())
    assert [finding.verdict for finding in found.findings] == ["reproduced"] * 3 + ["differs"]
