"""How often a fit's 95% profile intervals hold the truth, on tables as agencies publish them.

SciPy and NumPy simulate each data set, and write it as a CSV file that hpvlab then reads. To add a design,
write a function that returns a `Design`, and name it in `DESIGNS`. The exit code is 1 if a coverage lies
outside 91% to 99%. An end that is unknown counts as a miss. `--growth` measures the cost of ten times the
rows instead.
"""

import argparse
import datetime
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import describe, one_core
from scipy.integrate import solve_ivp

import abm
import comparison
import ode
from comparison.fitting import build_problem, read_fit_file

LEAST, MOST = 0.91, 0.99
SIZE, INFECTED, GAMMA = 10_000, 10, 0.2
START = datetime.date(2020, 11, 2)
WEEKS = [f"{START + datetime.timedelta(weeks=k):%G-W%V}" for k in range(16)]


class Design(NamedTuple):
    """`file` is a fit file as a dict, whose series lack their `file`. `table` simulates what they all read.

    A design that is a `control` is known to be wrong, and shows that the benchmark can fail.
    """

    model: ode.Model
    file: dict[str, Any]
    truth: dict[str, float]
    table: Callable[[np.random.Generator], pd.DataFrame]
    control: bool = False


def sir(size=SIZE):
    return ode.load_model(
        {
            "format": 1,
            "time_unit": "day",
            "compartments": {"S": size - INFECTED, "I": {"initial": INFECTED, "infected": True}, "R": 0},
            "parameters": {"beta": 0.5, "gamma": GAMMA},
            "transitions": [
                {"name": "infection", "from": "S", "to": "I", "rate": "beta * I / N", "infection": True},
                {"name": "recovery", "from": "I", "to": "R", "rate": "gamma"},
            ],
        }
    )


def weekly_infections(beta, size=SIZE):
    """In each of `WEEKS`, by SciPy."""

    def field(_, y):
        return -beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - GAMMA * y[1]

    days = 7.0 * np.arange(len(WEEKS) + 1)
    path = solve_ivp(field, days[[0, -1]], [size - INFECTED, INFECTED], t_eval=days, rtol=1e-10, atol=1e-10)
    return -np.diff(path.y[0])


def weekly_file(quantity, **keys):
    data = {"time": "week", "value": "cases", "quantity": quantity, "noise": "poisson", **keys}
    return {"start_date": START, "estimate": {"beta": [0.05, 2], "rho": [0, 1]}, "data": [data]}


def running_totals(**keys):
    """A tenth of the infections are reported, as a total to date. One week in ten has no report."""
    mean = 0.1 * weekly_infections(0.4)

    def table(rng):
        found = pd.DataFrame({"week": WEEKS, "cases": rng.poisson(mean).cumsum()})
        return found[rng.random(len(WEEKS)) > 0.1]

    file = weekly_file("rho * total(infection)", **keys)
    return Design(sir(), file, {"beta": 0.4, "rho": 0.1}, table, control=bool(keys))


def censored_counts(**keys):
    """One infection in a hundred is reported, and counts below 5 are hidden: about two thirds of the rows."""
    mean = 0.01 * weekly_infections(0.4)

    def table(rng):
        return pd.DataFrame({"week": WEEKS, "cases": ["<5" if n < 5 else n for n in rng.poisson(mean)]})

    file = weekly_file("rho * new(infection)", **keys)
    return Design(sir(), file, {"beta": 0.4, "rho": 0.01}, table, control=bool(keys))


def two_conditions():
    """Two towns in one table. They differ in size and transmission, and report the same share of
    infections.
    """
    towns = {"north": (0.4, SIZE), "south": (0.55, 4000)}
    mean = np.concatenate([0.1 * weekly_infections(*town) for town in towns.values()])

    def table(rng):
        return pd.DataFrame(
            {"town": np.repeat(list(towns), len(WEEKS)), "week": WEEKS * 2, "cases": rng.poisson(mean)}
        )

    file = weekly_file("rho * new(infection)", condition={"column": "town"})
    file["conditions"] = [
        {"name": name, "initial": {"S": size - INFECTED}} for name, (_, size) in towns.items()
    ]
    file["estimate"]["beta"] = {"range": [0.05, 2], "by": "condition"}
    truth = {f"beta[{name}]": beta for name, (beta, _) in towns.items()}
    return Design(sir(), file, truth | {"rho": 0.1}, table)


DESIGNS = {
    "running-totals": running_totals,
    "censored-counts": censored_counts,
    "two-conditions": two_conditions,
    "totals-as-independent": lambda: running_totals(cumulative=False),
    "censored-as-zero": lambda: censored_counts(marks={"<5": 0}),
}


def with_table(file, table, path):
    table.to_csv(path, index=False)
    return file | {"data": [data | {"file": path} for data in file["data"]]}


def coverage(design, sets, path):
    """For each unknown, the share of intervals that hold its true value."""
    rng, held = np.random.default_rng(1), dict.fromkeys(design.truth, 0)
    for _ in range(sets):
        file = with_table(design.file, design.table(rng), path)
        estimates = comparison.fit(file, model=design.model, samples=0, starts=3).estimates
        for name, value in design.truth.items():
            held[name] += estimates[name].low <= value <= estimates[name].high
    return {name: count / sets for name, count in held.items()}


def long_table(days):
    """Running totals by date and sex, with a row for both, some corrections and some suppressed cells."""
    rng = np.random.default_rng(1)
    totals = rng.poisson(3, (days, 2)).cumsum(axis=0) - 20 * (rng.random((days, 2)) < 0.01) + 20
    cells = np.column_stack([totals, totals.sum(axis=1)]).astype(object)
    cells[rng.random(cells.shape) < 0.02] = "*"
    dates = [START + datetime.timedelta(k + 1) for k in range(days)]
    return pd.DataFrame(
        {"date": np.repeat(dates, 3), "sex": ["f", "m", "all"] * days, "cases": cells.ravel()}
    )


def growth(path):
    """Processor time and peak memory of reading a table and computing one likelihood with its gradient."""
    arrivals = {"name": "onset", "to": "X", "rate": "rate"}
    document = {"format": 2, "time_unit": "day", "strata": {"sex": ["f", "m"]}, "compartments": {"X": 0}}
    model = ode.load_model(document | {"parameters": {"rate": 3}, "transitions": [arrivals]})
    data = {"time": "date", "value": "cases", "quantity": "total(onset)", "noise": "poisson"}
    data |= {"marks": {"*": ">=0"}, "overlap": "finest"}
    file = {"start_date": START, "estimate": {"rate": [0.1, 10]}, "data": [data]}

    def work(stated):
        problem = build_problem(read_fit_file(stated), model)
        problem.derivatives(problem.space.transform(np.array([[3.0]])))

    work(with_table(file, long_table(30), path))
    costs = []
    for days in (1000, 10_000):
        stated, seconds = with_table(file, long_table(days), path), []
        for _ in range(2):
            began = time.process_time()
            work(stated)
            seconds.append(time.process_time() - began)
        # Python reserves the largest size allowed before it reads a file, which would hide the rest.
        stated["data"][0]["file"] = long_table(days)
        tracemalloc.start()
        work(stated)
        costs.append((min(seconds), tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"{3 * days:,} rows: {costs[-1][0]:.2f} s, {costs[-1][1]:.1f} MB")
    slower, larger = np.divide(costs[1], costs[0])
    print(f"Ten times the rows take {slower:.1f} times the time and {larger:.1f} times the memory.")


def main(path):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", help=f"any of {', '.join(DESIGNS)}; by default all")
    parser.add_argument("--sets", type=int, default=200, help="the number of data sets for each design")
    parser.add_argument("--growth", action="store_true")
    options = parser.parse_args()
    if options.growth:
        growth(path)
        return 0
    is_sound = True
    for name in options.designs or DESIGNS:
        design, began = DESIGNS[name](), time.process_time()
        shares = coverage(design, options.sets, path)
        is_inside = all(LEAST <= share <= MOST for share in shares.values())
        is_sound &= is_inside or design.control
        verdict = ("inside" if is_inside else "OUTSIDE") + (
            ", a control that should be outside" if design.control else ""
        )
        shown = ", ".join(f"{unknown} {share:.1%}" for unknown, share in shares.items())
        print(f"{name}, {options.sets} data sets: {shown} ({verdict}; {time.process_time() - began:.0f} s)")
    return int(not is_sound)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    one_core()
    describe("scipy")
    with tempfile.TemporaryDirectory() as folder, abm.execution(workers=1):
        sys.exit(main(Path(folder, "table.csv")))
