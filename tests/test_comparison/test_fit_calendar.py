"""Weeks, months, quarters and school years in a fit's data, against Python's own calendar."""

import datetime

import pytest
from fit_tables import left_out, people, periods, rows_of, said
from hypothesis import given
from hypothesis import strategies as st

import ode
from ode.formats.tables.weeks import ISO_WEEKS, MMWR_WEEKS, week_start

START = datetime.date(2009, 1, 1)
ISO, MMWR = {"calendar": "ISO weeks"}, {"calendar": "MMWR weeks"}


def days(table, **keys):
    """The first and the last day of each row's period."""
    rows = rows_of(table, top={"start_date": START}, **keys)
    return " ".join(
        f"{START + datetime.timedelta(first)}/{START + datetime.timedelta(end - 1)}"
        for first, end, _ in periods(rows)
    )


@given(st.dates(datetime.date(1900, 1, 1), datetime.date(2100, 1, 1)))
def test_weeks(day):
    """An MMWR week belongs to the year of its Wednesday."""
    year, week, weekday = day.isocalendar()
    assert week_start(year, week, ISO_WEEKS).date() == day - datetime.timedelta(weekday - 1)
    wednesday = day + datetime.timedelta(3 - weekday % 7)
    number = (wednesday.timetuple().tm_yday + 6) // 7
    assert week_start(wednesday.year, number, MMWR_WEEKS).date() == wednesday - datetime.timedelta(3)


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("when,n|2020-W53,5|2021-W02,3", {}),
        ("when,n|2020W53,5|2021w2,3", {"period_begins": True}),
        ("when,n|Week 53 2020,5|Week 2 2021,3", ISO),
        ("year_week,n|2020-53,5|2021-02,3", ISO),
        ("ISO_YEARWEEK,n|202053,5|202102,3", {}),
        ("ISO_YEAR,ISO_WEEK,n|2020,53,5|2021,2,3", {"time": ["ISO_YEAR", "ISO_WEEK"]}),
        ("w,y,n|53.0,2020.0,5|2.0,2021.0,3|Total,2021,8", {"time": ["w", "y"], **ISO}),
        (
            "season,week,n|2020/21,53,5|2020/21,2,3",
            {"time": ["season", "week"], "year_begins": "week 40", **ISO},
        ),
        ("date,n|2021-01-03,5|2021-01-17,3", {"calendar": "weeks ending"}),
        ("date,n|28/12/2020,5|11/01/2021,3", {"calendar": "weeks beginning"}),
        ("date,n|20201230,5|20210113,3", ISO),
        ("date,n|2020-12-28/2021-01-03,5|2021-01-11/2021-01-17,3", {}),
        (
            "from,to,n|12/28/2020,1/13/2021,NA|12/28/2020,1/3/2021,5|1/11/2021,1/17/2021,3",
            {"time": ["from", "to"]},
        ),
    ],
)
def test_two_iso_weeks_with_a_gap(table, keys):
    assert days(table, **keys) == "2020-12-28/2021-01-03 2021-01-11/2021-01-17"


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        ("MMWR Year,MMWR WEEK,n|2014,53,5|2015,1,3", {"time": ["MMWR Year", "MMWR WEEK"]}),
        ("epiweek,n|201453,5|201501,3", {}),
        ("when,n|2014-W53,5|2015-W01,3", MMWR),
        ("when,n|EW53 2014,5|EW01 2015,3", {}),
    ],
)
def test_mmwr_weeks(table, keys):
    assert days(table, **keys) == "2014-12-28/2015-01-03 2015-01-04/2015-01-10"


FEBRUARY_AND_APRIL = "2020-02-01/2020-02-29 2020-04-01/2020-04-30"
SCHOOL = {"year_begins": "September"}


@pytest.mark.parametrize(
    ("table", "keys", "exact"),
    [
        ("t,n|2020-02,5|2020-04,3", {}, FEBRUARY_AND_APRIL),
        ("t,n|Feb 2020,5|April 2020,3", {}, FEBRUARY_AND_APRIL),
        ("t,n|Feb-20,5|Apr-20,3", {"calendar": "months"}, FEBRUARY_AND_APRIL),
        ("t,n|2020-02-01,5|2020-04-01,3", {"calendar": "months"}, FEBRUARY_AND_APRIL),
        ("month,n|202002,5|202004,3", {}, FEBRUARY_AND_APRIL),
        ("year,month,n|2020,2,5|2020,Apr,3", {"time": ["year", "month"]}, FEBRUARY_AND_APRIL),
        ("y,m,n|2019/20,Feb,5|2020/21,Apr,3", {"time": ["y", "m"], "year_begins": 4}, FEBRUARY_AND_APRIL),
        (
            "y,month,day,n|2020,2,29,5",
            {"time": ["y", "month", "day"], "calendar": "days"},
            "2020-02-29/2020-02-29",
        ),
        ("y,quarter,n|2020,4,5", {"time": ["y", "quarter"]}, "2020-10-01/2020-12-31"),
        (
            "t,n|Q4 2019/20,5|2020/21 Q1,3",
            {"year_begins": "April"},
            "2020-01-01/2020-03-31 2020-04-01/2020-06-30",
        ),
        ("t,n|2010/11,5|2011/12,3", SCHOOL, "2010-09-01/2011-08-31 2011-09-01/2012-08-31"),
        ("t,n|2010-11,5", {"calendar": "school years", **SCHOOL}, "2010-09-01/2011-08-31"),
        ("t,n|FY2015/16,5", {"year_begins": "6 April"}, "2015-04-06/2016-04-05"),
        ("t,n|2010-14,5|2015-19,3", {}, "2010-01-01/2014-12-31 2015-01-01/2019-12-31"),
        ("t,n|2010-2015,5|2015-2020,3", {}, "2010-01-01/2014-12-31 2015-01-01/2019-12-31"),
        ("t,n|2012,5", {"calendar": "years"}, "2012-01-01/2012-12-31"),
    ],
)
def test_other_periods(table, keys, exact):
    assert days(table, **keys) == exact


def test_a_model_in_calendar_years_needs_no_start_date():
    model = people("year", 2010)
    assert periods(rows_of("t,n|2010/2011,5", model=model, year_begins="July")) == [[2010.5, 2011.5, 5]]
    rows = rows_of("t,n|2010/2011,5", model=model)
    assert periods(rows) == [[2010, 2011, 5]] and "add a line such as year_begins" in said(rows)
    assert rows_of("t,n|2010-W01,5", model=model).times == pytest.approx(2010 + 10 / 365, abs=1e-9)


def test_a_year_alone_is_a_time_of_the_model():
    rows = rows_of("year,n|2012,5", model=people("year", 2010))
    assert periods(rows) == [[2011, 2012, 5]] and 'For those in it, add calendar = "years"' in said(rows)
    assert "a model that starts at 0" in rows_of("year,n|2012,5").reading.doubts[0]


def test_totals_in_time_are_left_out():
    table = "t,n|Jan 2020,5|Feb 2020,3|Mar 2020,4|2020 Q1,12|2020 Q2,7|2020,19|2020 total,19"
    rows = rows_of(table, top={"start_date": "2020-01-01"})
    assert periods(rows) == [[0, 31, 5], [31, 60, 3], [60, 91, 4], [91, 182, 7]] and left_out(rows) == [
        5,
        7,
        8,
    ]


def test_a_state_is_that_at_the_beginning_of_its_week():
    assert rows_of("t,n|2020-W45,5|2020-W46,3", "I", top={"start_date": "2020-11-02"}).times.tolist() == [
        0,
        7,
    ]


@pytest.mark.parametrize(
    ("table", "calendar"),
    [
        ("Week ending,n|2020-03-07,5|2020-03-14,3", "weeks ending"),
        ("week_start,n|2020-03-02,5|2020-03-09,3", "weeks beginning"),
        ("t,n|2020-02-01,5|2020-03-01,3|2020-04-01,4", "months"),
    ],
)
def test_dates_that_seem_to_stand_for_periods_are_asked_about(table, calendar):
    assert f'add calendar = "{calendar}"' in rows_of(table, top={"start_date": START}).reading.doubts[0]


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("t,n|2021-W52,5|2021-W53,3", {}, "row 3: 2021 has 52 ISO weeks, and no week 53"),
        ("t,n|2015-W53,5", MMWR, "2015 has 52 MMWR weeks"),
        ("year_week,n|2020-01,5|2020-02,3", {}, "week 1 of 2020 depends on the calendar"),
        ("t,n|2020-45,5|2020-46,3", {}, "week 45 of 2020 depends on the calendar"),
        ("t,n|202011,5|202012,3", {}, "looks like a year joined"),
        ("week,year,n|52,2020,5|1,2021,3", {}, r'Write time = \["year", "week"\]'),
        ("date,n|44210,5", {}, "a spreadsheet's number for a date"),
        ("week,n|45,5", ISO, "names no period of the calendar"),
        ("t,n|2019/20 Q1,5", {}, "say when the year 2019/20 begins"),
        ("t,n|2020-W45,5|soon,3", {}, "row 3: 'soon' is not a date or a period"),
        ("a,b,n|2020,4,5", {"time": ["a", "b"]}, "do not make a time"),
        ("t,n|2020-W45,5", {"calendar": "weeks"}, "unknown calendar"),
        ("t,n|2010/11,5", {"year_begins": "autumn"}, "not a day of the year"),
    ],
)
def test_what_is_refused(table, keys, words):
    with pytest.raises(ode.InputError, match=words):
        days(table, **keys)


def test_ranges_of_dates_that_touch_end_before_their_second_date():
    table = "from,to,n|2020-05-01,2020-05-08,5|2020-05-08,2020-05-15,3|2020-05-22,2020-05-29,4"
    assert days(table, time=["from", "to"]) == (
        "2020-05-01/2020-05-07 2020-05-08/2020-05-14 2020-05-22/2020-05-28"
    )


def test_ranges_of_months():
    assert days("t,n|Jan to Mar 2012,5|April-June 2012,3|Oct to Dec 2012,1|Nov – Feb 2014,2") == (
        "2012-01-01/2012-03-31 2012-04-01/2012-06-30 2012-10-01/2012-12-31 2013-11-01/2014-02-28"
    )
    assert days("t,n|Apr 2010 to Mar 2011,5") == "2010-04-01/2011-03-31"


@pytest.mark.parametrize("keys", [{}, {"cumulative": True}])
def test_ranges_from_one_first_date_are_running_totals_since_then(keys):
    """The model starts a month earlier, and the second season begins again."""
    table = (
        "from,to,n|2009-02-01,2009-02-07,4|2009-02-01,2009-02-14,9|2009-03-01,2009-03-07,2|"
        "2009-03-01,2009-03-14,8"
    )
    rows = rows_of(table, top={"start_date": START}, time=["from", "to"], **keys)
    assert periods(rows) == [[31, 38, 4], [38, 45, 5], [59, 66, 2], [66, 73, 6]]


def test_a_named_week_before_the_start_gets_advice_that_helps():
    with pytest.raises(ode.InputError, match="Set an earlier start_date"):
        days("t,n|2009-W01,5|2009-W02,3")


def test_a_spreadsheets_numbers_for_dates_are_named_under_any_calendar():
    with pytest.raises(ode.InputError, match="spreadsheet's number for a date"):
        days("t,n|43897,5|43904,3", calendar="weeks ending")
