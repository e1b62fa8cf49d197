"""Fit files and their tables, as people save them and with the faults that they make."""

import datetime
from pathlib import Path

import numpy as np
import pytest
from fits import outbreak
from hypothesis import given
from hypothesis import strategies as st

import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.data.dates import clock_of, moments_of
from ode.formats import Row, Table
from ode.formats.tables.times import read_times

FILE = """format = 1
start_date = 2024-02-26
[estimate]
beta = { range = [0.1, 10] }
[[data]]
file = "cases.csv"
time = "day"
value = "count"
quantity = "I"
noise = "poisson"
"""
CLEAN = "day,count\n1,3\n2,8\n4,26\n"


def rows(folder, table=CLEAN, *changes, encoding="utf-8"):
    text = FILE
    for old, new in changes:
        text = text.replace(old, new)
    Path(folder, "fit.toml").write_text(text)
    Path(folder, "cases.csv").write_text(table, encoding=encoding)
    return build_problem(read_fit_file(Path(folder, "fit.toml")), outbreak()).series[0].rows


@pytest.mark.parametrize(
    "table",
    [
        "Cases by day\n\nCOUNT;note;Day\n3;;1,0\n8;fine;2\n26;;4\n",
        "day\tcount\n1\t3\n2\t8\n3\tNA\n4\t26\nTotal\t37\n",
        '"day" "count"\n"1" 1 3\n"2" 2 8\n"3" 4 26\n',
        "# day,count\n1,3\n2,8\n4,26\n",
        "day,count\n2024-02-27,3\n2024-02-28,8\n2024-02-29,\n2024-03-01,26\n",
        "day,count\n02/27/2024 12:00:00 AM,3\n02/28/2024 12:00:00 AM,8\n03/01/2024 12:00:00 AM,26\n",
        "day,count\n27/02/24,3\n28/02/24,8\n01/03/24,26\n",
        'day,count\n"Feb 27, 2024",3\n"Feb 28, 2024",8\n"Mar 1, 2024",26\n',
    ],
)
def test_a_table_as_people_save_it(tmp_path, table):
    found = rows(tmp_path, table, encoding="utf-16")
    assert found.times.tolist() == [1, 2, 4] and found.values.tolist() == [3, 8, 26]


def test_dates_in_a_workbook(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["day", "count"], [datetime.date(2024, 2, 27), 3], [datetime.datetime(2024, 3, 1, 12), 8]):
        book.active.append(row)
    book.save(tmp_path / "cases.xlsx")
    assert rows(tmp_path, CLEAN, ("cases.csv", "cases.xlsx")).times.tolist() == [1, 4.5]


def times_of(cells, model, start):
    found = read_times(Table("t.csv", [], [], ","), dict.fromkeys(cells, Row(1, [])), None, are_observed=True)
    moments = moments_of(found, start)
    clock = clock_of(model, start, min(moments.values()), by_days=True)
    return [clock(moments[cell]) for cell in cells]


@given(
    st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2030, 1, 1)), min_size=1),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%d.%m.%y"]),
)
def test_dates_are_read_rightly_or_refused(dates, form):
    start = datetime.date(1990, 1, 1)
    try:
        times = times_of([f"{date:{form}}" for date in dates], outbreak(), start)
    except ode.InputError as error:
        assert "day or the month first" in str(error) and all(date.day <= 12 for date in dates)
    else:
        assert times == [(date - start).days for date in dates]


def test_calendar_years_need_no_start_date():
    model = outbreak().replace(time_unit="year", start_time=2000)
    assert times_of(["2020-07-02"], model, None) == [2020.5]


NEW = ('"I"', '"new(infection)"')


@pytest.mark.parametrize(
    ("table", "more", "ends", "periods"),
    [
        ("day,count\n7,1\n14,NA\n21,2\n", "", [7, 21], [7, 7]),
        ("day,count\n20,1\n22,1\n26,2\n", "", [20, 22, 26], [2, 2, 4]),
        ("day,count\n0,1\n7,2\n", "period_begins = true", [7, 14], [7, 7]),
        ("day,count,days\n5,1,5\n9,2,1\n", 'period = "days"', [5, 9], [5, 1]),
    ],
)
def test_periods(tmp_path, table, more, ends, periods):
    found = rows(tmp_path, table, NEW, ('"poisson"', f'"poisson"\n{more}'))
    assert np.array_equal([found.times, found.periods], [ends, periods])


@pytest.mark.parametrize("more", ["", "period_begins = true"])
def test_events_by_quarter_begin_at_their_times(tmp_path, more):
    table, start = "day,count\n2024 Q2,1\n2024 Q3,2\n", ("2024-02-26", "2024-04-01")
    found = rows(tmp_path, table, NEW, start, ('"poisson"', f'"poisson"\n{more}'))
    assert (found.times - found.periods).tolist() == [0, 91] and found.times.tolist() == [91, 183]


def test_where_chooses_rows(tmp_path):
    found = rows(
        tmp_path, "town,day,count\nA,1,3\nb,1,4\nB,2,5\n", ('"poisson"', '"poisson"\nwhere = { town = "B" }')
    )
    assert found.values.tolist() == [4, 5]


TESTED = ('"poisson"', '"binomial"\nout_of = "tested"')


@pytest.mark.parametrize(
    ("table", "changes", "message"),
    [
        ("day,count\n1,3\n2,-8\n", [], "row 3: a count cannot be negative"),
        ("day,count\n1,0.3\n", [], "row 2: 0.3 is not a whole number"),
        ("day,count\n1,3\n-2,8\n", [], "row 3: its time is before the model's start"),
        ("day,count\n1,3\n,8\n", [], "row 3: a number is missing"),
        ("day,count\n1,3\n2,#DIV/0!\n", [], "row 3: #DIV/0! is a spreadsheet's error"),
        ("day,count,tested\n1,3,5\n2,8,7\n", [TESTED], "row 3: 8 is more than the number tested"),
        ("day,count\n0,3\n1,3\n", [NEW], "row 2: its period begins before the model's start"),
        ("day,count\n1,0\n", [("poisson", "lognormal")], "row 2: lognormal noise cannot give 0"),
        ("day,cuont\n1,3\n", [], "unknown column 'count'. Did you mean 'cuont'"),
        ("day,count,count\n1,3,4\n", [], "count heads two columns"),
        ("day,count\n1,NA\n", [], "holds no values"),
        ("day,count\n01/03/2024,3\n02/03/2024,3\n", [], "could have the day or the month first"),
        ("day,count\n2024-03-01,3\n", [("start_date = 2024-02-26", "")], "such as start_date = 2024-03-01"),
        (CLEAN, [('time = "day"', "")], 'Add time = "day"'),
        (CLEAN, [("beta =", "bta =")], "line 4.*Did you mean 'beta'"),
        (CLEAN, [("[0.1, 10]", "[10, 0.1]")], "line 4.*range must rise"),
        (CLEAN, [("range = [0.1, 10]", "")], "beta needs a range"),
        (CLEAN, [("range = [0.1, 10]", 'prior = "normal(2)"')], "write normal.mean, sd."),
        (CLEAN, [("range = [0.1, 10]", 'prior = "gamma(2, scale=3)"')], "write gamma.shape, rate."),
        (CLEAN, [('"I"', '"infection"')], "line 9.*write new.infection."),
        (CLEAN, [('"I"', '"__import__(1)"')], "unknown function"),
        (CLEAN, [("poisson", "poison")], "line 10.*Did you mean 'poisson'"),
        (CLEAN, [("poisson", "binomial")], "needs `out_of`"),
        (CLEAN, [("format = 1", "format = 3")], "upgrade"),
    ],
)
def test_a_fault_is_named(tmp_path, table, changes, message):
    with pytest.raises(ode.InputError, match=message):
        rows(tmp_path, table, *changes)
