"""Running totals are fitted by their increments, or asked about."""

import numpy as np
import pytest
from fit_tables import column, left_out, people, periods, problem_of, rows_of, said
from fits import DAYS, by_scipy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import comparison
import ode

TOTAL = "total(infection)"
WEEKLY = [3, 8, 38, 100, 157, 170, 113, 70, 29, 21, 5, 4, 2, 2, 1, 0]
DAILY = [3, 9, 30, 80, 160, 180, 130, 70, 35, 20, 9, 5, 2, 3]


@pytest.mark.parametrize(
    ("quantity", "keys", "total"),
    [
        (TOTAL, {}, lambda s, i: 762 - s),
        ("new(infection)", {"cumulative": True}, lambda s, i: 762 - s),
        ("R", {}, lambda s, i: 763 - s - i),
        ("0.5 * (I + R)", {}, lambda s, i: (763 - s) / 2),
        ("(N - S) / N", {"out_of": 100}, lambda s, i: 100 * (1 - s / 763)),
    ],
)
def test_the_likelihood_and_its_gradient_are_those_of_the_increments(quantity, keys, total):
    def exact(beta):
        return stats.poisson.logpmf(DAILY, np.diff(total(*by_scipy(beta, 0.3)), prepend=0)).sum()

    problem, x = problem_of(column(np.cumsum(DAILY)), quantity, **keys), np.array([[1.4]])
    assert problem.log_likelihood(x)[0] == pytest.approx(exact(1.4), rel=1e-6)
    gradient = problem.derivatives(problem.space.transform(x)).gradient / problem.space.jacobian(x)
    assert gradient.item() == pytest.approx((exact(1.4001) - exact(1.3999)) / 2e-4, rel=1e-4)


def test_a_cohort_has_the_multinomial_likelihood():
    shares = -np.expm1(-0.2 * np.array([0, 1, 2, 4]))
    exact = stats.multinomial.logpmf([15, 16, 20, 49], 100, [*np.diff(shares), 1 - shares[-1]])
    table, keys = column([15, 31, 51], [1, 2, 4]), {"noise": "binomial", "out_of": 100, "model": people()}
    problem = problem_of(table, "1 - S / N", cumulative=True, **keys)
    assert problem.log_likelihood(np.array([[0.2]]))[0] == pytest.approx(exact, rel=1e-7)
    assert "as if one cohort were followed" in rows_of(table + "|5,60", "1 - S / N", **keys).reading.doubts[0]


def test_running_totals_of_tests_and_of_positives():
    table = "day,n,tests|1,2,50|2,7,120|3,20,200"
    problem = problem_of(table, "I / N", noise="binomial", out_of="tests", cumulative=True)
    exact = stats.binom.logpmf([2, 5, 13], [50, 70, 80], by_scipy(1.7, 0.3, DAYS[:3])[1] / 763).sum()
    assert problem.log_likelihood(np.array([[1.7]]))[0] == pytest.approx(exact, rel=1e-6)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(st.integers(0, 30), st.booleans(), st.integers(0, 30)), min_size=1, max_size=8),
    st.randoms(),
)
def test_totals_by_stratum_with_gaps_and_subtotals_in_any_order(days, random):
    """The women's total is missing on some days."""
    days[-1] = (days[-1][0], True, days[-1][2])
    lines, women, men, exact, last = [], 0, 0, [], (0, 0)
    for day, (f, is_given, m) in enumerate(days, 1):
        women, men = women + f, men + m
        lines += [f"{day},F,{women if is_given else 'NA'}", f"{day},male,{men}"]
        exact.append(["male", day - 1, day, m])
        if is_given:
            lines.append(f"{day},Total,{women + men}")
            exact.append(["F", last[0], day, women - last[1]])
            last = day, women
    random.shuffle(lines)
    rows = rows_of("|".join(["t,sex,n", *lines]), TOTAL, people(), cumulative=True, first_total="since start")
    assert sorted([label["sex"], *row] for label, row in zip(rows.labels, periods(rows))) == sorted(exact)


@pytest.mark.parametrize(
    ("totals", "kept"),
    [
        pytest.param([10, 20, 30, 400, 50, 60, 70], [1, 2, 3, 6, 7], id="a spike"),
        pytest.param([10, 20, 30, 0, 50, 60, 70], [1, 2, 3, 6, 7], id="a dip"),
        pytest.param([10, 20, 30, 40, 15, 25, 35], [1, 2, 3, 4, 6, 7], id="duplicates removed"),
        pytest.param([10, 20, 30, 40, 50, 60, 45], [1, 2, 3, 4, 5, 6], id="a last revision"),
    ],
)
def test_a_correction_leaves_only_true_counts(totals, kept):
    rows = rows_of(column(totals), TOTAL)
    assert periods(rows) == [[day - 1, day, 10] for day in kept] and "the total falls" in said(rows)


@pytest.mark.parametrize(
    ("times", "totals", "keys", "exact"),
    [
        ([-2, 0, 1, 2], [40, 50, 53, 60], {}, [[0, 1, 3], [1, 2, 7]]),
        ([-2, 1, 2], [40, 53, 60], {}, [[1, 2, 7]]),
        ([-2, 1, 2], [0, 3, 10], {}, [[0, 1, 3], [1, 2, 7]]),
        ([1, 2, 3], [503, 511, 549], {}, [[1, 2, 8], [2, 3, 38]]),
        ([1, 2, 3], [503, 511, 549], {"first_total": "since start"}, [[0, 1, 503], [1, 2, 8], [2, 3, 38]]),
        ([1, 2], [3, 11], {"first_total": "baseline"}, [[1, 2, 8]]),
        ([9, 10, 11], [700, 720, 725], {}, [[0, 9, 700], [9, 10, 20], [10, 11, 5]]),
        (
            [0, 7, 14, 28],
            [3, 11, 20, 50],
            {"period_begins": True},
            [[0, 7, 3], [7, 14, 8], [14, 21, 9], [21, 35, 30]],
        ),
    ],
)
def test_the_first_total(times, totals, keys, exact):
    assert periods(rows_of(column(totals, times), TOTAL, cumulative=True, **keys)) == exact


@pytest.mark.parametrize("quantity", [TOTAL, "new(infection)"])
@pytest.mark.parametrize("resets", ["yearly", "year"])
def test_totals_that_begin_again_each_year(quantity, resets):
    """The new year's first total need not be lower. MMWR week 51 of 2020 began on 13 December."""
    table = "year,MMWR week,n|2020,51,2|2020,52,3|2020,53,5|2021,1,6|2021,2,10"
    keys = {"time": ["year", "MMWR week"], "cumulative": True, "resets": resets}
    problem = problem_of(table, quantity, people("day"), {"start_date": "2020-12-13"}, **keys)
    assert periods(problem.series[0].rows) == [[7, 14, 1], [14, 21, 2], [21, 28, 6], [28, 35, 4]]
    exact = -np.diff(12_000 * np.exp(-0.1 * np.array([7, 14, 21, 28, 35])))
    assert problem.predict(np.array([[0.1]])).m[0] == pytest.approx(exact, rel=1e-6)


def test_a_financial_year_to_date():
    table, model = "month,n|Feb 2021,50|Mar 2021,60|May 2021,70", people("day")
    rows = rows_of(
        table,
        TOTAL,
        model,
        {"start_date": "2021-02-01"},
        cumulative=True,
        resets="yearly",
        year_begins="April",
    )
    assert periods(rows) == [[28, 59, 10], [59, 120, 70]]


def test_a_reset_that_is_not_declared_loses_only_its_own_period():
    rows = rows_of(column([10, 20, 30, 40, 10, 20, 30]), TOTAL)
    assert rows.values.tolist() == [10] * 6 and 'add resets = "yearly"' in said(rows)


def test_suppressed_totals():
    assert periods(rows_of(column(["<5", "<5", 7, 12]), TOTAL)) == [[0, 3, 7], [3, 4, 5]]
    rows = rows_of(column([0, "<5", "<5"]), TOTAL, cumulative=True)
    assert (
        rows.bounds.T.tolist() == [[0, 0], [1, 4]]
        and rows.periods.tolist() == [1, 2]
        and left_out(rows) == [3]
    )


@pytest.mark.parametrize(
    ("table", "quantity", "keys", "words"),
    [
        (column(np.cumsum(WEEKLY)), "new(infection)", {}, "n never falls.*Add cumulative = true"),
        ("day,cumCases|1,3|2,9", "new(infection)", {"value": "cumCases"}, "speaks of running totals"),
        (column([9, 3, 8, 2, 7, 1, 5, 4]), TOTAL, {"cumulative": True}, "falls in 4 of its 8 rows"),
        ("day,n|1,3|1,4|2,9", TOTAL, {"cumulative": True}, "row 3: it has the time and strata of row 2"),
        ("day,n|1,3|2,9", TOTAL, {"cumulative": True, "resets": "yearly"}, "name a column"),
        ("day,n|1,3|2,9", TOTAL, {"resets": "yearly"}, "Add cumulative = true"),
        ("day,n|0,3", TOTAL, {"cumulative": True}, "no increase of n lies after"),
    ],
)
def test_what_is_refused(table, quantity, keys, words):
    with pytest.raises(ode.InputError, match=words):
        rows_of(table, quantity, **keys)


@pytest.mark.parametrize(
    ("values", "quantity", "keys"),
    [
        (np.cumsum(DAILY), TOTAL, {"noise": "normal", "sd": 5}),
        (np.cumsum(DAILY), "R", {"noise": "lognormal", "sd": 0.1}),
        (1000 * np.cumsum(DAILY), "new(infection)", {}),
        ([10, 100, 300, 500, 480, 700, 900], "R", {}),
        (DAILY, TOTAL, {}),
    ],
)
def test_what_is_in_doubt_until_it_is_answered(values, quantity, keys):
    rows = rows_of(column(values), quantity, **keys)
    assert not rows.are_increments and "cumulative = true" in rows.reading.doubts[0]
    assert not said(rows_of(column(values), quantity, cumulative=False, **keys))


@pytest.mark.parametrize(
    ("values", "quantity"), [(DAILY, "new(infection)"), (DAILY[:6], "I"), ([9] * 9, "new(infection)")]
)
def test_what_is_no_running_total(values, quantity):
    rows = rows_of(column(values), quantity)
    assert not (rows.are_increments or said(rows))


def test_a_doubt_comes_first_in_the_result():
    problem = problem_of(column(np.cumsum(DAILY)), TOTAL, noise="normal", sd=20)
    found = comparison.fitting.fit_problem(problem, samples=0, starts=2, profiles=False)
    assert str(found).startswith("The rows of n are fitted as independent")


@pytest.mark.parametrize("quantity", [TOTAL, "new(infection)"])
def test_totals_of_two_districts_since_an_unknown_start(quantity):
    table = "day,district,n|0,a,4|2,a,30|3,a,70|1,b,9|3,b,60"
    estimate = {"estimate": {"beta": [0.1, 5], "start_time": [-5, -0.5]}}
    problem = problem_of(table, quantity, top=estimate, cumulative=True, condition={"column": "district"})
    infected = 762 - by_scipy(1.2, 0.3, 2 + np.arange(4.0))[0]
    means = np.concatenate([np.diff(infected[days], prepend=0) for days in ([0, 2, 3], [1, 3])])
    x = np.array([[{"beta": 1.2, "start_time": -2}[name] for name in problem.names]])
    exact = stats.poisson.logpmf([4, 26, 40, 9, 51], means).sum()
    assert problem.log_likelihood(x)[0] == pytest.approx(exact, rel=1e-6)
