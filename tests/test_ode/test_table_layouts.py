"""The same awkward tables, given to every caller of the one reader."""

import datetime
import re

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from models import structured
from table_readers import CALLERS

import ode


def row_names(rows):
    return [rows[0], *([str(k), *row] for k, row in enumerate(rows[1:], 1))]


def commented(rows):
    return [[f"# {rows[0][0]}", *rows[0][1:]], *rows[1:]]


def units(rows):
    return [rows[0], ["", *["(reported)"] * (len(rows[0]) - 1)], *rows[1:]]


# Each changes the rows of a table. They are in an order in which they can be combined.
HABITS = {
    "row names from R": row_names,
    "repeated header": lambda rows: [*rows[:2], rows[0], *rows[2:]],
    "units": units,
    "subtitle": lambda rows: [rows[0], ["All districts"], *rows[1:]],
    "header in a comment": commented,
    "title": lambda rows: [["Table 2. What we found"], [], *rows],
    "title with a year": lambda rows: [["Western Kenya", "2020"], *rows],
    "comment": lambda rows: [["# Checked by us", " and again"], *rows],
    "footnote": lambda rows: [*rows, [], ["All figures are provisional."]],
    "source": lambda rows: [*rows, ["Source: our survey", "2019"]],
    "margin": lambda rows: [["", *row] if row and row[0][:1] != "#" else row for row in rows],
}


def save(path, rows, separator=","):
    if path.suffix == ".xlsx":
        book = pytest.importorskip("openpyxl").Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    text = "\n".join(separator.join(row) for row in rows)
    path.write_text(re.sub(r"(?<=\d)\.(?=\d)", ",", text) if separator == ";" else text, encoding="utf-8")
    return path


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("name", CALLERS)
def test_every_caller_reads_every_layout(tmp_path, name, habit):
    caller = CALLERS[name]
    assert caller.read(save(tmp_path / "t.csv", HABITS[habit](caller.rows))) == caller.expected


@pytest.mark.parametrize("name", CALLERS)
@settings(max_examples=25)
@given(st.sets(st.sampled_from(list(HABITS)), max_size=5), st.sampled_from(",;\t"))
def test_layouts_combine(tmp_path_factory, name, habits, separator):
    # R does not put its header in a comment, and a header in a comment is not printed again.
    assume("header in a comment" not in habits or not habits & {"row names from R", "repeated header"})
    caller = CALLERS[name]
    rows = caller.rows
    for habit in (habit for habit in HABITS if habit in habits):
        rows = HABITS[habit](rows)
    # The separator is the one that most lines have.
    lines = [row for row in rows if row and not row[0].startswith("#")]
    assume(sum(sum(map(bool, row)) > 1 for row in lines) > len(lines) / 2)
    assert caller.read(save(tmp_path_factory.mktemp("t") / "t.csv", rows, separator)) == caller.expected


@pytest.mark.parametrize("name", [name for name in CALLERS if name != "printed parameters"])
def test_what_is_passed_over_is_named(tmp_path, name):
    caller = CALLERS[name]
    with pytest.warns(ode.Note) as notes:
        caller.read(save(tmp_path / "t.csv", [["Our table"], *caller.rows, ["Note: provisional"]]))
    said = [str(one.message).partition("t.csv, ")[2] for one in notes]
    assert said.count("row 1 was taken as a title: Our table") == 1
    assert said.count(f"row {len(caller.rows) + 2} was taken as a footnote: Note: provisional") == 1


NUMERIC = [name for name, caller in CALLERS.items() if "0.75" in caller.text and name != "printed parameters"]


@pytest.mark.parametrize("bad", ["<5", "#REF!", "high"])
@pytest.mark.parametrize("name", NUMERIC)
def test_a_faulty_first_row_is_never_taken_for_units(tmp_path, name, bad):
    rows = [[bad if cell == "0.75" else cell for cell in row] for row in CALLERS[name].rows]
    path = save(tmp_path / "t.csv", rows)
    if bad == "<5" and name.startswith("observations"):  # A fit reads it as a censored value.
        assert CALLERS[name].read(path)[0] == (CALLERS[name].expected[0][0], 5)
    else:
        with pytest.raises(ode.InputError, match=r"(row|line) [23]"):
            CALLERS[name].read(path)


def test_a_comment_that_names_a_parameter_is_no_header_for_one_of_its_entries(tmp_path):
    values = {"c": {"by": ["sex"], "value": [1, 2]}}
    model = structured({"S": 8}, [("death", "S", None, "c")], strata={"sex": ["f", "m"]}, parameters=values)
    path = save(tmp_path / "t.csv", [["# c"], ["c[f]", "3"]])
    assert list(ode.load_model(model, parameters=path).values.values()) == [3, 2]


def test_the_labels_of_nodes_as_r_writes_them(tmp_path):
    read = CALLERS["numbered edges"].read
    assert read(save(tmp_path / "t.csv", [["1e+05", "2"], ["3", "100000"]])) == ["100000-2", "100000-3"]
    with pytest.raises(ode.InputError, match="row 2: a partner is missing"):
        read(save(tmp_path / "t.csv", [["from", "to"], ["1"], ["2"]]))


def test_a_fit_names_a_column_that_may_be_a_stratum(tmp_path):
    with pytest.warns(ode.Note, match='add strata = { age = "Age group" }'):
        CALLERS["observations by age"].read(save(tmp_path / "t.csv", [["Age group", "c"], ["5-9", "3"]]))


def test_a_header_is_preferred_to_a_comment_with_the_same_heading(tmp_path):
    caller = CALLERS["cancers"]
    rows = [["# name", "value"], ["date", "2024-01-04"], *caller.rows]
    assert caller.read(save(tmp_path / "t.csv", rows)) == caller.expected


def relabelled(name, labels):
    header, *body = CALLERS[name].rows
    return [header, *([label, *row[1:]] for label, row in zip(labels, body))]


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["2012/13", "2013/14", "2014/15"], [2012, 2013, 2014]),
        (["2010 Q1", "2010 Q2", "Q4 2010"], [2010, 2010.25, 2010.75]),
        (["2010-01-01", "2010-02-01", "2012-07-02"], [2010, 2010 + 31 / 365, 2012.5]),
        (["01/01/2010", "31/01/2010", "02/07/2012"], [2010, 2010 + 30 / 365, 2012.5]),
        (["1 Jan 10", "1 Feb 10", "2 Jul 12"], [2010, 2010 + 31 / 365, 2012.5]),
        ([datetime.date(2010, 1, 1), datetime.date(2010, 2, 1)], [2010, 2010 + 31 / 365]),
    ],
)
@pytest.mark.parametrize("name", ["series", "trajectory", "long trajectory", "observations"])
def test_every_caller_reads_every_form_of_time(tmp_path, name, labels, times):
    path = tmp_path / ("t.csv" if isinstance(labels[0], str) else "t.xlsx")
    found = CALLERS[name].read(save(path, relabelled(name, labels)))
    assert [time for time, _ in found] == pytest.approx(times, abs=1e-9)


def test_school_years_that_could_be_months_are_not_read_in_silence(tmp_path):
    labels = ["2010/11", "2011/12"]
    with pytest.warns(ode.Note, match="2010/11 is read as a month"):
        CALLERS["trajectory"].read(save(tmp_path / "t.csv", relabelled("trajectory", labels)))
    with pytest.warns(ode.Note, match="A school or financial year is taken to begin on 1 January"):
        found = CALLERS["observations"].read(save(tmp_path / "t.csv", relabelled("series", labels)))
    assert [time for time, _ in found] == [2010, 2011]
    dates = [datetime.date(2010, 11, 1), datetime.date(2011, 12, 1)]
    with pytest.raises(ode.InputError, match="cell A2 holds a date"):
        CALLERS["series"].read(save(tmp_path / "t.xlsx", relabelled("series", dates)))


@pytest.mark.parametrize("name", ["series", "trajectory", "long trajectory", "observations", "cancers"])
def test_a_row_of_totals_is_left_out(tmp_path, name):
    caller = CALLERS[name]
    with pytest.warns(ode.Note, match="(?i)total"):
        rows = [*caller.rows, ["Total", *caller.rows[-1][1:]]]
        assert caller.read(save(tmp_path / "t.csv", rows)) == caller.expected


BY_AGE = ["values by age", "standard population", "observations by age", "cancers"]


@pytest.mark.parametrize(
    "labels", [["X0.4", "X5.9", "X10.14", "X15."], ["0 to 4", "5 – 9", "10-14 years", "15 and over"]]
)
@pytest.mark.parametrize("name", BY_AGE)
def test_every_caller_reads_every_form_of_band(tmp_path, name, labels):
    found = CALLERS[name].read(save(tmp_path / "t.csv", relabelled(name, labels)))
    if name == "standard population":
        assert list(found.values()) == list(CALLERS[name].expected.values())
    else:
        assert found == CALLERS[name].expected


@pytest.mark.parametrize(
    "dates",
    [
        ("05-Sep", "Oct-14"),
        ("09/05/2024", "01/10/2014"),
        (datetime.date(2024, 5, 9), datetime.date(2014, 10, 1)),
    ],
)
@pytest.mark.parametrize("name", [*BY_AGE, "wide values"])
def test_bands_that_became_dates_are_explained(tmp_path, name, dates):
    changed = dict(zip(("5-9", "10-14"), dates))
    rows = [[changed.get(cell, cell) for cell in row] for row in CALLERS[name].rows]
    path = tmp_path / ("t.csv" if isinstance(dates[0], str) else "t.xlsx")
    with pytest.raises(ode.InputError, match=r"row \d: .* is a date, and not an age band.*5-9.*as text"):
        CALLERS[name].read(save(path, rows))
