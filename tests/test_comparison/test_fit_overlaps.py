"""Bands that touch, subtotals, and other rows that would count people twice."""

from itertools import combinations

import numpy as np
import pytest
from fit_tables import column, left_out, people, periods, problem_of, rows_of, said
from hypothesis import given, settings
from hypothesis import strategies as st

import ode


def by_age(table, **keys):
    return rows_of(table, "S", people(), time=0, **keys)


@pytest.mark.parametrize(
    ("labels", "sizes"),
    [
        ("15-20;20-25;25-30;30-40", [2000, 2000, 2000, 2000]),
        ("40 to 50;50+;15 to 20;20 to 30;15 to 30", [2000, 2000, 2000, 4000]),
        ("15-20;20-25;30-35", [2000, 2000, 1000]),
        ("15-19;20-24;25-30;30-40", [2000, 2000, 2000, 2000]),
        ("15-20;20-24", [2000, 2000]),
        ("15-17;18-20;21-24", [1200, 1200, 1600]),
        ("Y15-19;Y_GE50;YEARS20-24", [2000, 2000, 2000]),
    ],
)
def test_each_band_has_its_own_people(labels, sizes):
    """The model has 2,000 people in each of its bands."""
    labels = labels.split(";")
    problem = problem_of(column([1] * len(labels), labels, "age,n"), "S", people(), time=0)
    assert problem.predict(np.array([[0.1]])).m[0] == pytest.approx(sizes)


def test_a_band_that_may_touch_is_remarked_on():
    assert "If it ends before age 20, as a band of the model does, write it as 15-19" in said(
        by_age("age,n|15-20,5")
    )


@pytest.mark.parametrize(
    ("table", "lost"),
    [
        ("age,n|15-19,5|20-24,7|Total,12", [4]),
        ("age,n|All ages,15|15-19,5|20-24,7|Unknown,3", [2, 5]),
        ("age,n|15-19,5|20-24,7|Subtotal,12|25-29,1|Total 15-29,13", [4, 6]),
        ("age,n|15-19,<5|20-24,7|15-24,9", [4]),
        ("age,n|15-19,NA|20-24,7|25-29,2|15-29,12", [2, 5]),
        ("sex,age,n|f,15-19,5|m,15-19,7|Persons,15-19,12|Total,,12", [4, 5]),
        ("sex,age,n|all,15-29,5|all,30+,7|f,all,6|m,all,6", [4, 5]),
        ("sex,n|Both sexes,12", []),
        ("age,n|15-19,5|15-19,7", []),
    ],
)
def test_subtotals_are_left_out(table, lost):
    assert left_out(by_age(table)) == lost


def test_a_total_in_a_column_that_is_not_read():
    table = "site,n,tested|A,5,50|B,7,60|All,12,110"
    assert left_out(rows_of(table, "I / N", time=1, noise="binomial", out_of="tested")) == [4]
    with pytest.raises(ode.InputError, match=r'row 4: its site is .All.*where = { "site" = "All" }'):
        rows_of(table, "I", time=1)
    assert rows_of(table, "I", time=1, where={"site": "all"}).values.tolist() == [12]


@pytest.mark.parametrize("table", ["age,n|15-24,5|20-39,7", "sex,n|f,5|all,7"])
def test_a_partial_overlap_is_asked_about(table):
    with pytest.raises(ode.InputError, match=r"row 3: it overlaps row 2.*finest.*independent"):
        by_age(table)
    assert by_age(table, overlap="finest").values.tolist() == [5]
    assert by_age(table, overlap="independent").values.tolist() == [5, 7]
    assert "overlaps row 2" in by_age(table, noise="normal", sd=1).reading.doubts[0]


def test_rolling_sums():
    table = column([5, 9, 4, 8, 3, 7, 2], range(3, 10))
    with pytest.raises(ode.InputError, match="row 3: it overlaps row 2"):
        rows_of(table, period=3)
    assert periods(rows_of(table, period=3, overlap="finest")) == [[0, 3, 5], [3, 6, 8], [6, 9, 2]]


def test_months_of_a_rounded_length_do_not_overlap():
    assert not left_out(rows_of(column([5, 9, 4], [31, 59, 90]), period=30.4))


def test_a_registrys_years_and_their_period():
    table = "year,age,n|2010,15-19,5|2011,15-19,3|2012,15-19,4|2010-2012,15-19,12|2010-2012,20-24,9"
    rows = rows_of(table, model=people("year", 2010))
    assert periods(rows) == [[2010, 2011, 5], [2011, 2012, 3], [2012, 2013, 4], [2010, 2013, 9]]


BOXES = st.tuples(
    st.integers(3, 9),
    st.integers(1, 3),
    st.sampled_from(["f", "m", "all"]),
    st.integers(15, 20),
    st.integers(1, 4),
)


@settings(max_examples=40)
@given(st.lists(BOXES, min_size=1, max_size=9, unique=True))
def test_the_rows_that_are_kept_share_nobody_and_leave_no_room(boxes):
    def covers(end, length, sex, age, width):
        sexes = "fm" if sex == "all" else sex
        return {(t, s, a) for t in range(end - length, end) for s in sexes for a in range(age, age + width)}

    lines = [f'{end},{length},{sex},"[{age},{age + width})",1' for end, length, sex, age, width in boxes]
    rows = rows_of(
        "|".join(["t,p,sex,age,n", *lines]), model=people(), period="p", overlap="finest", cumulative=False
    )
    kept = [covers(*boxes[line - 2]) for line in rows.lines]
    assert not any(a & b for a, b in combinations(kept, 2))
    assert all(covers(*box) & set().union(*kept) for box in boxes)


def test_a_query_of_a_registry_with_its_notes():
    lines = [
        ["Notes", "Year", "Age Group", "Sex", "n", "Population"],
        ["", "2015", "15-19 years", "Female", "Suppressed", "1,200"],
        ["", "2015", "20-24 years", "Female", "25", "1,100,000"],
        ["", "2015", "Not Stated", "Female", "Suppressed", "Not Applicable"],
        ["Total", "2015", "", "Female", "31", "1,101,200"],
        ["Total", "", "", "", "31", "1,101,200"],
        ["---"],
        ["Dataset: Cancers, 1999-2020"],
        ["---"],
        ["1. Counts below 16 are suppressed."],
    ]
    table = "|".join("\t".join(f'"{cell}"' if cell else "" for cell in line) for line in lines)
    keys = {"time": "Year", "calendar": "years", "out_of": "Population", "marks": {"Suppressed": "<16"}}
    strata = {"age": "Age Group", "sex": "Sex"}
    rows = rows_of(table, "new(infection) / N", people("year", 2010), strata=strata, **keys)
    assert rows.bounds.T.tolist() == [[0, 15], [25, 25]] and rows.out_of.tolist() == [1200, 1_100_000]
    assert rows.times.tolist() == [2016, 2016] and rows.periods.tolist() == [1, 1]
