"""Several kinds of partnership at once, against equations written out by hand and against one kind."""

import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import FORCE, couples, growing_with_ages, structured
from oracles import FALSE_ALARM, same_means, z_limit
from scipy import integrate, stats

import abm
import comparison
import ode

both_engines = pytest.mark.parametrize("engine", ["agents", "mesa"])
MAIN, CASUAL = {"share": 0.2, "duration": 1.5, "most": 1}, {"share": 0.8, "duration": 0.25}


def with_kinds(model, parameters=(), **kinds):
    document = model.to_document()
    document["parameters"] |= parameters
    return ode.load_model(document | {"format": 3, "partnerships": kinds})


def main_and_brief(times, share, c=1.5, duration=0.5, chance=0.6, gamma=0.5):
    """The share infected, with one main partner and brief casual ones.

    Both sexes are alike. The state is the infected singles, and the couples in which one or both are
    infected.
    """
    paired, within = c * share * duration, chance / (1 - chance) / duration

    def field(y, _):
        single, one, both = y
        force, among_singles = chance * c * (1 - share) * (single + one / 2 + both), single / (1 - paired)
        return [
            force * (1 - paired - single)
            - gamma * single
            - c * share * among_singles
            + (one / 2 + both) / duration,
            2 * c * share * among_singles * (1 - among_singles)
            + 2 * force * (paired - one - both)
            - (force + within + gamma + 1 / duration) * one
            + 2 * gamma * both,
            c * share * among_singles**2 + (force + within) * one - (2 * gamma + 1 / duration) * both,
        ]

    start = [0.1 * (1 - paired), 0.18 * paired, 0.01 * paired]
    return integrate.odeint(field, start, times, rtol=1e-9) @ [1, 0.5, 1]


@pytest.mark.parametrize("share", [1, 0.6])
def test_a_main_partner_follows_the_pair_equations_with_and_without_casual_ones(share):
    kinds = {
        "main": {"share": share, "duration": 0.5, "most": 1},
        "casual": {"share": 1 - share, "duration": 1e-4},
    }
    model = with_kinds(couples(10_000, 1000, 1.5, 0.6, gamma=0.5), **kinds)
    runs = abm.simulate(model, network="partnerships", until=8, every=2, runs=24)
    found, limit = runs.sample_of(["I"])[:, 1:, 0] / 20_000, z_limit(4) / np.sqrt(24)
    for other, is_right in ((share, True), (share - 0.15, False)):
        gaps = np.abs(found.mean(axis=0) - main_and_brief(runs.times, other)[1:])
        assert (gaps < limit * found.std(axis=0, ddof=1)).all() == is_right
    if share == 1:
        theory = comparison.pair_approximation(model, "partnerships", times=runs.times)["I"] / 20_000
        assert theory == pytest.approx(main_and_brief(runs.times, 1), rel=1e-5)
        one_kind = comparison.network_r0(model, "partnerships:duration=0.5,most=1")
        assert comparison.network_r0(model, "partnerships") == pytest.approx(one_kind)
    for theory in (comparison.pair_approximation, comparison.network_r0) if share < 1 else ():
        with pytest.raises(ode.InputError, match=r"one kind of partnership only, .* has main and casual"):
            theory(model, "partnerships")


def test_two_kinds_with_equal_settings_are_one_kind():
    model = growing_with_ages(400)
    first = {"first": {"by": ["risk"], "value": [0.2, 0.7]}}

    def sample(model, network, seed):
        runs = abm.simulate(model, network=network, times=[1, 3], runs=400, seed=seed)
        return runs.sample_of(["I", "I[f]", "I[high]", "S"])

    one = sample(model, "partnerships:duration=lasts", 1)
    for duration, is_same in (("lasts", True), ("10 * lasts", False)):
        kinds = {
            "a": {"share": "first", "duration": "lasts"},
            "b": {"share": "1 - first", "duration": duration},
        }
        assert same_means(one, sample(with_kinds(model, first, **kinds), "partnerships", 2)) == is_same


@both_engines
def test_the_survey_reports_each_kind(engine):
    """A person has a main partner with the chance c s D. Apart from that, her casual ones are Poisson."""
    size, runs = (3000, 8) if engine == "agents" else (600, 3)
    model, limit = (
        with_kinds(couples(size, 0, 2, 0.5), main=MAIN, casual=CASUAL),
        z_limit(24) / np.sqrt(size * runs),
    )
    none, one = stats.poisson(0.4).pmf([0, 1])
    wanted = [[0.4 * none, 1 - none - 0.4 * one, 1], [0.4, 0, 0.6], [none, 1 - none - one, 0.4]]
    for until in (1e-6, 1.5):
        survey = abm.simulate(model, engine=engine, network="partnerships", until=until, runs=runs).survey
        rows = [
            one.to_frame("total").iloc[0] for one in (survey, survey.kinds["main"], survey.kinds["casual"])
        ]
        for row, values in zip(rows, wanted):
            assert row[["single", "concurrent", "partners_now"]].tolist() == pytest.approx(values, abs=limit)
    for row, new, now in zip(rows, (2, 0.4, 1.6), (1, 0.6, 0.4)):
        assert row["intended"] == pytest.approx(new, rel=1e-9)
        assert [row["new_partners"], row["partners_last_year"]] == pytest.approx(
            [new, new + now], abs=2 * limit
        )
    assert rows[1]["concurrent"] == 0 and "\nmain: " in str(survey)


def test_a_couple_has_the_geometric_mean_of_its_shares_and_follows_a_change():
    """Women's 0.1 and men's 0.4 give 0.2 against √0.54. After half the time, both have 0.1."""
    shares = {"s": {"by": ["sex"], "value": [0.1, 0.4]}}
    kinds = {"main": MAIN | {"share": "s"}, "casual": CASUAL | {"share": "1 - s"}}
    document = with_kinds(couples(5000, 0, 2, 0.5), shares, **kinds).to_document()
    model = ode.load_model(document | {"changes": [{"at": 1, "set": {"s": 0.1}}]})
    survey = abm.simulate(model, network="partnerships", until=2, runs=1).survey
    share = (0.2 / (0.2 + 0.54**0.5) + 0.1) / 2
    assert survey.kinds["main"].intended[0, 1] == pytest.approx(20_000 * share)
    count, total = (int(one.formed[0, 1]) for one in (survey.kinds["main"], survey))
    assert stats.binomtest(count, total, share).pvalue > FALSE_ALARM


def cohorts(size):
    """Children begin to have partners at 2. Infection also comes from outside, more readily to men."""
    steps = [
        ("birth", None, "S", "0.1 * sum(partner.N[f])"),
        ("infection", "S", "I", FORCE),
        ("infection_outside", "S", "I", "outside * 10 / N"),
        ("recovery", "I", "S", "0.7"),
        ("death", ["S", "I"], None, "0.05"),
    ]
    model = structured(
        {"S": [[20, 30, 30]] * 2, "I": [[0, 10, 10]] * 2},
        steps,
        format=3,
        strata={"sex": ["f", "m"], "age": {"breaks": [0, 2, 4], "ageing": "cohorts"}},
        parameters={
            "beta": 0.6,
            "c": {"by": ["age"], "value": [0, 2, 1.2]},
            "outside": {"by": ["sex"], "value": [1, 3]},
        },
        mixing={"between": "sex", "partners": "c", "own_level": {"age": 0.5}},
    )
    return ode.prepare(model, population=size)


def test_mesa_and_agents_are_one_process_with_kinds_and_cohorts():
    model = with_kinds(cohorts(100), main=MAIN, casual=CASUAL)
    found = [
        abm.simulate(model, engine=engine, network="partnerships", times=[0.9, 2.2], runs=runs, seed=runs)
        for engine, runs in (("agents", 1000), ("mesa", 60))
    ]
    assert same_means(*(runs.sample_of(["S", "I", "I[f]", "I[2-3]", "S[4+]"]) for runs in found))
    assert comparison.compare_engines(*found, false_alarm=FALSE_ALARM).consistent


def test_cohorts_with_brief_partnerships_follow_the_ode():
    model = cohorts(20_000)
    runs = abm.simulate(model, network="partnerships:duration=1e-4", times=[0.5, 1, 2.5, 4], runs=30)
    names, path = (
        [f"{kind}[{band}]" for kind in "SI" for band in ("0-1", "2-3", "4+")],
        ode.solve(model, times=runs.times),
    )
    found = runs.sample_of(names)[:, 1:]
    gaps = np.abs(found.mean(axis=0) - np.column_stack([path[name] for name in names])[1:])
    # The error of a rare count is at least that of a Poisson one.
    errors = np.sqrt(np.maximum(found.var(axis=0, ddof=1), 1) / 30)
    assert (gaps < stats.t(29).isf(FALSE_ALARM / 2 / gaps.size) * errors).all()


def test_the_survey_counts_the_years_that_cohorts_live():
    """A row at a whole year shows the oldest band at its fullest. Fine rows hardly depend on that."""
    coarse, fine = (
        abm.simulate(
            cohorts(20_000), network="partnerships:duration=0.5", until=3, every=every, runs=1
        ).survey
        for every in (1, 0.02)
    )
    assert coarse.lived == pytest.approx(fine.lived, rel=0.01)
    assert coarse.intended == pytest.approx(fine.intended, rel=0.01)


@both_engines
def test_partnerships_survive_the_yearly_move(engine):
    """No partnership can begin or end in this instant, but everybody becomes a year older."""
    model = with_kinds(cohorts(200), main=MAIN, casual=CASUAL)
    before, after = (
        abm.simulate(model, engine=engine, network="partnerships", times=[until], runs=1, histories=True)
        for until in (1 - 1e-9, 1)
    )
    edges = [set(map(frozenset, runs.histories.graph().edges)) for runs in (before, after)]
    assert edges[0] == edges[1] and len(edges[0]) > 20
    assert after["S[age=0]"][-1] == 0 and after["S[age=2]"][-1] == before["S[age=1]"][-1] > 0
    assert after["I[4+]"][-1] == before["I[4+]"][-1] + before["I[age=3]"][-1]


@settings(max_examples=10, deadline=None)
@given(st.lists(st.sampled_from([1, 2, 3]), min_size=2, max_size=3), st.integers(2, 12))
def test_no_kind_exceeds_its_limit_and_nobody_is_a_partner_twice(limits, size):
    kinds = {
        f"k{k}": {"share": 1 / len(limits), "duration": 0.9, "most": most} for k, most in enumerate(limits)
    }
    runs = abm.simulate(
        with_kinds(couples(size, 1, 2, 0.5), **kinds), network="partnerships", until=3, runs=1, histories=True
    )
    graph, tables = (
        runs.histories.graph(),
        [one.to_frame("total").iloc[0] for one in runs.survey.kinds.values()],
    )
    assert max(degree for _, degree in graph.degree) <= sum(limits)
    assert graph.number_of_edges() == round(size * sum(table["partners_now"] for table in tables))
    assert all(table["concurrent"] == 0 for table, most in zip(tables, limits) if most == 1)


def test_the_kinds_are_saved_and_their_parameters_count_as_used(tmp_path, recwarn):
    model = with_kinds(
        couples(50, 5, 1.5, 0.5), {"lasts": 1.5}, main=MAIN | {"duration": "lasts"}, casual=CASUAL
    )
    ode.save_model(model, tmp_path / "m.toml")
    assert tomllib.loads((tmp_path / "m.toml").read_text())["format"] == 3
    assert ode.load_model(tmp_path / "m.toml").partnerships == model.partnerships
    assert not [one for one in recwarn if "lasts" in str(one.message)]
    with pytest.raises(ode.InputError, match="duration of main partnerships must be finite and above 0"):
        abm.simulate(model.with_parameters({"lasts": 0}), network="partnerships")


@pytest.mark.parametrize(
    ("main", "change", "words"),
    [
        ({"share": 0.3}, {}, r"add up to 1.1 for people\[f\], not to 1"),
        ({"share": -0.2}, {}, "share of main partnerships is -0.2"),
        ({"duration": "long"}, {}, "unknown parameter 'long'"),
        ({"duration": "I"}, {}, "unknown parameter 'I'"),
        ({"most": 0}, {}, "most"),
        ({"lasts": 1}, {}, "lasts"),
        ({}, {"format": 2}, r"\[partnerships.main\] needs format = 3"),
        ({}, {"partnerships": {"all": {"duration": 1}}}, "cannot name a kind"),
        (
            {},
            {"mixing": None, "transitions": [{"from": "I", "to": "S", "rate": 1}]},
            r"there is no \[mixing\]",
        ),
    ],
)
def test_a_faulty_table_is_refused_on_loading(main, change, words):
    kinds = {"format": 3, "partnerships": {"main": MAIN | main, "casual": CASUAL}}
    with pytest.raises(ode.InputError, match=words):
        ode.load_model(couples(50, 5, 1.5, 0.5).to_document() | kinds | change)


@pytest.mark.parametrize(
    ("kinds", "words"),
    [
        (
            {"main": MAIN | {"duration": 8}, "casual": CASUAL},
            r"need 2.4 main partners.*\[partnerships.main\]",
        ),
        (
            {"a": CASUAL | {"share": "s"}, "b": CASUAL | {"share": "1 - s"}},
            "no kind of partnership in common",
        ),
        ({}, r"how long partnerships last.*\[partnerships.main\]"),
    ],
)
def test_what_cannot_be_run_is_refused(kinds, words):
    model = with_kinds(couples(50, 5, 1.5, 0.5), {"s": {"by": ["sex"], "value": [0, 1]}}, **kinds)
    with pytest.raises(ode.InputError, match=words):
        abm.simulate(model, network="partnerships")
