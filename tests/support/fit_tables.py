"""Small tables of observations, read as a fit reads them."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from fits import outbreak

import ode
from comparison.fitting import build_problem, read_fit_file

CASES = Path(__file__).parents[1] / "cases" / "fitting"
town = cache(outbreak)


@cache
def people(time_unit="year", start_time=0):
    """Nobody ages. People fall ill at the rate beta, and then die."""
    return ode.load_model(
        {
            "format": 2,
            "time_unit": time_unit,
            "start_time": start_time,
            "strata": {"sex": ["f", "m"], "age": {"breaks": [15, 20, 25, 30, 40, 50], "ageing": 0}},
            "compartments": {"S": 12_000, "I": 0, "D": 0},
            "parameters": {"beta": 0.1},
            "transitions": [
                {"name": "infection", "from": "S", "to": "I", "rate": "beta"},
                {"name": "death", "from": "I", "to": "D", "rate": 0.5},
            ],
        }
    )


def problem_of(table, quantity="new(infection)", model=None, top=(), **keys):
    """A bar parts the lines of `table`. Its first column is the time, unless `time` is given."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore", category=ode.Note):
        (path := Path(folder, "t.csv")).write_text(table.replace("|", "\n"), encoding="utf-8")
        data = {
            "file": path,
            "time": table.split(",")[0],
            "value": "n",
            "quantity": quantity,
            "noise": "poisson",
        }
        file = {"estimate": {"beta": [0.01, 10]}, "data": [data | keys], **dict(top)}
        return build_problem(read_fit_file(file), model or town())


def rows_of(*arguments, **keys):
    return problem_of(*arguments, **keys).series[0].rows


def column(values, times=None, heading="day,n"):
    times = range(1, len(values) + 1) if times is None else times
    return "|".join([heading, *(f"{time},{value}" for time, value in zip(times, values))])


def periods(rows):
    """For each row: when its period begins, when it ends, and its value."""
    return np.column_stack([rows.times - rows.periods, rows.times, rows.values]).round(9).tolist()


def left_out(rows):
    return sorted(line for omission in rows.reading.left_out for line in omission.rows)


def said(rows):
    reading = rows.reading
    return " ".join([*reading.remarks, *reading.doubts, *map(str, reading.left_out)])
