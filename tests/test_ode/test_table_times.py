"""School years, quarters and months as the times of a series."""

from pathlib import Path

import pytest
from models import structured

import ode
from ode.formats import read_number


@pytest.fixture
def series(tmp_path):
    def load(labels, layout="long", between="steps", heading="year", **rest):
        values = [100 * k for k in range(1, len(labels) + 1)]
        rows = {
            "long": [(heading, "doses"), *zip(labels, values)],
            "bare": list(zip(labels, values)),
            "across": [(heading, *labels), ("doses", *values)],
            "wide": [("sex", *labels), ("f", *values), ("m", *values)],
            "by sex": [(heading, "f", "m"), *zip(labels, values, values)],
        }[layout]
        (tmp_path / "t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows), encoding="utf-8")
        table = {"file": str(tmp_path / "t.csv"), "between": between}
        if layout in ("wide", "by sex"):
            table["by"] = ["sex"]
        model = structured(
            {"V": 0},
            [("vaccination", None, "V", "doses")],
            **{"strata": {"sex": ["f", "m"]}, "parameters": {"doses": table}, "start_time": 2010} | rest,
        )
        return next(iter(model.parameters.values())).series

    return load


LAYOUTS = ["long", "bare", "across", "wide", "by sex"]


def test_a_school_year_begins_in_its_first_year():
    with pytest.warns(
        ode.Note, match="school or financial years, each at its beginning: 2010/11 is time 2010"
    ):
        model = ode.load_model(Path(__file__).parents[1] / "cases" / "tables" / "school-years.toml")
    assert ode.solve(model, until=2013).states[-1, 0] == pytest.approx(100 + 200 + 300)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("labels", "times"),
    [
        ("2010/11 2011/12 2012/13", [2010, 2011, 2012]),
        ("2010-11 2011-12", [2010, 2011]),
        ("2010/2011 2011/2012", [2010, 2011]),
        ("2010–11 2011–12 2012–13", [2010, 2011, 2012]),
        ("1998/99 1999/00 2000/01", [1998, 1999, 2000]),
        ("FY2010/11 FY2011/12", [2010, 2011]),
        ("X2010.11 X2011.12", [2010, 2011]),
        ("2000-05 2005-10", [2000, 2005]),
        ("2010-2014 2015-2019", [2010, 2015]),
        ("2010Q1 2010-Q2 Q4/2010", [2010, 2010.25, 2010.75]),
        ("2010-10 2010-11 2011-01", [2010 + 9 / 12, 2010 + 10 / 12, 2011]),
        ("2010/11 2010/12", [2010 + 10 / 12, 2010 + 11 / 12]),
        ("01/2010 2010M04 Jul-2010", [2010, 2010.25, 2010.5]),
        ("2010-01-01 2010-02-01", [2010, 2010 + 31 / 365]),
        ("2010-W01 2010W52", [2010 + 3 / 365, 2010 + 360 / 365]),
        ("2010 2010.5 2011", [2010, 2010.5, 2011]),
    ],
)
def test_calendar_times(series, labels, times, layout):
    found = series(labels.split(), layout)
    assert found.at == pytest.approx(times, abs=1e-9)
    assert found.values == (100, 200, 300)[: len(times)]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    ("labels", "words"),
    [
        ("FY2010 FY2011", "'FY2010' cannot be read as a time"),
        ("2010 2011/12", "'2011/12' does not fit the other times"),
        ("2010 2011 2012*", r"'2012\*' cannot be read"),
        ("2010-W52 2010-W53", "2010 has 52 ISO weeks, and no week 53"),
        ("01/02/2010 01/03/2010", "'01/02/2010' could have the day or the month first"),
        ("Jan-10 Feb-10", "'Jan-10' cannot be read"),
        ("2001-05 2008-12", "could be a month or a period"),
        ("10/11 11/12", "could be a school year or a fraction"),
        ("201011 201112", "looks like a year joined"),
    ],
)
def test_doubtful_times_are_refused_by_name(series, labels, words, layout):
    with pytest.raises(ode.InputError, match=words):
        series(labels.split(), layout)


@pytest.mark.parametrize(
    "text", ["year,c\n2010/11,\n2011/12,2", "year,c\n2010\n2011,2", "place,year,c\nA,2010-11,\nA,2011-12,2"]
)
def test_a_first_time_without_its_value_is_no_title(tmp_path, text):
    (tmp_path / "t.csv").write_text(text)
    table = {"file": str(tmp_path / "t.csv"), "between": "steps"}
    with pytest.raises(ode.InputError, match="row 2: a number is missing"):
        structured({"V": 0}, [("in", None, "V", "c")], parameters={"c": table})


def test_a_title_that_ends_in_a_year_is_no_row_of_times(tmp_path):
    (tmp_path / "t.csv").write_text("Kenya, 2010\nyear,c\n0,1\n5,2")
    table = {"file": str(tmp_path / "t.csv"), "between": "steps"}
    model = structured({"V": 0}, [("in", None, "V", "c")], parameters={"c": table})
    assert model.parameters["c"].series == ((0, 5), (1, 2), "steps")


def test_fractions_are_still_times(series):
    assert series(["0", "1/12", "1/2"], start_time=0).at == (0, 1 / 12, 0.5)


def test_times_must_suit_the_models_clock(series):
    with pytest.raises(ode.InputError, match="are quarters, such as '2010 Q1', and the model's time_unit"):
        series(["2010 Q1", "2010 Q2"], heading="Quarter", time_unit="day")
    with pytest.raises(ode.InputError, match="headed 'month', and the model's time_unit is 'year'"):
        series(["1", "2"], heading="month")
    with pytest.raises(ode.InputError, match="a line needs points in time"):
        series(["2010-2014", "2015-2019"], between="linear")
    assert series(["1", "2"], heading="month", time_unit="months").at == (1, 2)
    with pytest.warns(ode.Note, match="begin at 2010, after the model's run from 0 has ended"):
        series(["2010", "2011"], start_time=0)


@pytest.mark.parametrize("text", ["2010/11", "1999/00", "2010/2011"])
def test_a_school_year_is_never_a_fraction(text):
    with pytest.raises(ode.InputError, match="school or financial year"):
        read_number(text)
