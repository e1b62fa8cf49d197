"""With cohorts everybody becomes a year older at each whole year, and single years can be selected."""

import numpy as np
import plain_cohorts as plain
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import structured
from scipy import stats

import ode
from ode.common import limits
from ode.dynamics import events_of, system_of


def cohorts(compartments, transitions=(("nothing", None, "X", "0"),), breaks=(10, 15, 20), **rest):
    strata = rest.pop("strata", {}) | {"age": {"breaks": list(breaks), "ageing": "cohorts"}}
    return structured(compartments, list(transitions), **({"format": 3, "strata": strata} | rest))


def by_age(path, name):
    return np.array([path[f"{name}[{age}]"] for age in [*plain.AGES[:-1], "20+"]]).T


def test_the_ode_is_that_of_a_plain_cohort_model():
    path, wanted = ode.solve(plain.model(campaigns=[plain.GIRLS]), every=1), plain.years(12, 0.9)
    for row, name in enumerate("SIV"):
        assert by_age(path, name) == pytest.approx(wanted[:, row], rel=1e-8, abs=1e-9)
    assert path.cumulative("infection[14-16]") == pytest.approx(wanted[:, 3, 4:7].sum(axis=1), rel=1e-8)
    between = ode.solve(path.model, times=[2003.25])
    assert by_age(between, "I")[1] == pytest.approx(plain.within_a_year(wanted[3], 0.25)[1], rel=1e-8)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 30), min_size=2, max_size=5, unique=True).map(sorted), st.integers(1, 12))
def test_everybody_is_at_the_right_age(breaks, years):
    model = cohorts({"X": 0}, breaks=breaks).with_initial({f"X[age={breaks[0]}]": 7})
    path, age = ode.solve(model, times=[years - 1e-6, years]), breaks[0] + years
    for row, now in ((1, age - 1), (2, age)):
        assert path[f"X[{now}]" if now < breaks[-1] else f"X[{breaks[-1]}+]"][row] == 7
    assert path.cumulative("ageing")[-1] == 7 * sum(breaks[0] < low <= age for low in breaks)


def test_results_hide_the_cohorts_and_balance():
    path = ode.solve(plain.model(campaigns=[plain.GIRLS]), every=0.5)
    assert set(path.to_frame()["age"]) == {"10-12", "13-14", "15-19", "20+"}
    assert len(path.to_frame()) == 25 * 12
    changes = np.array([[e.change.get(k, 0) for k in range(33)] for e in events_of(path.model)])
    assert path.states == pytest.approx(path.model.initial + path.events @ changes, abs=1e-7)


def test_a_yearly_campaign_reaches_exactly_its_share_of_each_cohort():
    model = cohorts(
        {"X": {"by": ["age"], "initial": [1000, 0, 0]}, "V": 0},
        strata={"sex": ["f", "m"]},
        campaigns=[{"at": 0, "every": 1, "from": "X[f,12]", "to": "V", "share": 0.9}],
    )
    path = ode.solve(model, until=4, every=1)
    assert [path[f"V[{age}]"][-1] for age in range(13, 19)] == pytest.approx([0, 90, 90, 90, 0, 0])
    assert path.cumulative("campaign") == pytest.approx([90, 180, 270, 270, 270])
    assert not path["V[m]"].any()


def test_a_number_is_divided_among_the_years_that_a_campaign_names():
    campaign = {"at": 0, "from": ["X[11]", "X[14-15]"], "to": "V", "number": 10}
    path = ode.solve(cohorts({"X": [50, 100, 0], "V": 0}, campaigns=[campaign]), until=0.5)
    assert [path[f"V[{age}]"][0] for age in (10, 11, 14, 15, 16)] == pytest.approx([0, 2.5, 2.5, 5, 0])


def test_a_year_is_twelve_months():
    path = ode.solve(cohorts({"X": [5, 0, 0]}, time_unit="month", start_time=5), times=[16.9, 17, 65])
    assert path["X[15-19]"].tolist() == [0, 0, 1, 5]


def test_entrants_join_the_youngest_unless_they_arrive_in_each_band():
    entries = [
        ("birth", None, "X", "3"),
        {"name": "arrival", "to": "Y", "rate": "30", "into": {"age": "each"}},
        {"name": "late", "to": "Z", "rate": "2", "into": {"age": "15-19"}},
    ]
    path = ode.solve(cohorts({"X": 0, "Y": 0, "Z": 0}, entries), times=[0.5])
    found = [path[text][1] for text in ("X[10]", "X", "Y[13]", "Y[20+]", "Z[15]", "Z")]
    assert found == pytest.approx([1.5, 1.5, 1, 5, 1, 1])


def test_a_wait_keeps_its_stage_on_ageing():
    model = cohorts({"X": [1, 0, 0], "Y": 0}, [("end", "X", "Y", {"mean": 4, "sd": 2})], breaks=(0, 2, 3))
    path = ode.solve(model, until=9)
    assert path["Y"] == pytest.approx(stats.gamma(4).cdf(path.times), abs=1e-8)


def test_a_wait_whose_shape_changes_with_age_gets_a_note():
    wait, spread = {"mean": 4, "sd": "s"}, {"s": {"by": ["age"], "value": [2, 3, 3]}}
    with pytest.warns(ode.Note, match="ageing changes sd / mean in the wait of end"):
        cohorts({"X": [1, 0, 0], "Y": 0}, [("end", "X", "Y", wait)], parameters=spread)


def test_those_who_do_not_age_or_have_no_next_band_stay():
    kinds = {"X": [5, 0, 0], "D": {"ages": False}, "Y": {"initial": [5], "only": {"age": "10-14"}}}
    with pytest.warns(ode.Note, match=r"nobody ages out of Y\[10-14\]"):
        model = cohorts(kinds, [("death", "X", "D", "0.1")])
    path = ode.solve(model, until=8, every=1)
    assert path["Y[14]"][-1] == 5 and path["D[10]"][-1] == pytest.approx(1 - np.exp(-0.1))


def test_rates_and_outputs_can_read_single_years():
    model = plain.model(definitions={"share": "I[14-16] / N[14-16]"}, outputs=["share"])
    wanted = plain.years(12)[:, :3, 4:7].sum(axis=2)
    assert ode.solve(model, every=1)["share"] == pytest.approx(wanted[:, 1] / wanted.sum(axis=1))


def test_a_level_of_another_stratum_comes_before_an_age():
    model = cohorts({"X": 60}, strata={"type": ["16", "18"]})
    assert model.select("X[16]").sum() == 11 and model.select("X[age=16]").sum() == 2
    assert model.select("X[18,16]").sum() == 1


def test_starting_counts_follow_formulas_and_survive_a_file(tmp_path):
    model = cohorts({"X": ["5 * n", 10, 1], "Y": 0}, parameters={"n": 2}).with_parameters({"n": 3})
    assert model.initial[:11].tolist() == [3] * 5 + [2] * 5 + [1]
    for one in (model, model.with_initial({"X[12]": 0, "Y[14-15]": 8})):
        ode.save_model(one, tmp_path / "saved.toml")
        assert ode.load_model(tmp_path / "saved.toml").initial.tolist() == one.initial.tolist()
    ode.save_model(model, tmp_path / "saved.toml")
    assert ode.load_model(tmp_path / "saved.toml", set={"n": 1}).initial[0] == 1


def test_somebody_introduced_at_an_age_comes_from_that_age():
    before = plain.model()
    change = ode.prepare(before, introduce={"I[11]": 3}).initial - before.initial
    assert change @ before.select("I[11]") == 3 == -change @ before.select("S[11]")
    assert np.abs(change).sum() == 6


def test_a_sweep_ages_too():
    many = ode.solve_many(plain.model(), {"beta": [0.6, 1.2]}, every=1)
    for found, beta in zip(many["I[16]"], (0.6, 1.2)):
        assert found == pytest.approx(plain.years(12, beta=beta)[:, 1, 6], rel=1e-8)


def test_the_cohorts_of_a_band_share_its_rates_and_its_limit(monkeypatch):
    monkeypatch.setattr(limits, "COMPARTMENTS", 12)
    channels = system_of(plain.model()).channels
    assert len({c.rate for c in channels if c.infection}) == 4
    monkeypatch.setattr(limits, "COHORT_COMPARTMENTS", 32)
    with pytest.raises(ode.InputError, match="33 compartments of single years"):
        plain.model()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 2}, "format = 3"),
        ({"strata": {"age": {"breaks": [10, 12.5, 15, 20], "ageing": "cohorts"}}}, "whole year"),
        ({"strata": {"age": {"levels": list("abcd"), "ageing": "cohorts"}}}, "need age bands"),
        ({"campaigns": [plain.GIRLS | {"from": "S[25]"}]}, "cuts the last band"),
        ({"campaigns": [plain.GIRLS | {"from": "S[18-22]"}]}, "cuts the last band"),
        ({"campaigns": [plain.GIRLS | {"from": "S[9]"}]}, "begins at 10"),
        ({"campaigns": [plain.GIRLS | {"from": ["S[12]", "S[11-12]"]}]}, "twice"),
        ({"campaigns": [plain.GIRLS | {"from": "S[born=1990]"}]}, "select its age"),
        ({"transitions": [{"reactants": {"S": 1}, "rate": "1"}]}, "general reaction"),
    ],
)
def test_what_cohorts_cannot_mean_is_refused(changes, message):
    with pytest.raises(ode.InputError, match=message):
        plain.model(**changes)


def test_a_parameter_called_cohorts_is_still_a_rate():
    with pytest.warns(ode.Note, match="ages at the rate cohorts"):
        model = cohorts({"X": [1, 0, 0]}, parameters={"cohorts": 0.5}, format=2)
    assert ode.solve(model, times=[2])["X[10-14]"][1] == pytest.approx(np.exp(-1))
