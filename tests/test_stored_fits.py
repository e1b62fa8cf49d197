"""The stored fit files and fits of format 2 keep their meaning."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import z_limit
from scipy import stats
from scipy.integrate import solve_ivp

import comparison

STORED = Path(__file__).parent / "stored"


def weekly(beta, start, size, infected, closure):
    """The infections and the recoveries up to the end of each of nine weeks, by SciPy."""

    def field(_, y, rate):
        return rate * (size - infected - y[0]) * (infected + y[0] - y[1]) / size, 0.2 * (
            infected + y[0] - y[1]
        )

    totals = {start: np.zeros(2)}
    for a, b in pairwise(sorted({start, max(start, 0), *range(7, 64, 7)})):
        rate = beta / 2 if closure and a >= 21 else beta
        totals[b] = solve_ivp(field, (a, b), totals[a], args=[rate], rtol=1e-11, atol=1e-11).y[:, -1]
    return np.array([totals[max(day, start)] for day in range(0, 64, 7)]).T


def log_likelihood(north, south, reported, start):
    table = pd.read_csv(STORED / "fit-2-cases.csv")
    first, second = weekly(north, start, 2000, 5, False), weekly(south, start, 3000, 30, True)
    cases = np.diff(table["cases to date"].to_numpy().reshape(2, 9), prepend=0)
    means = np.diff([reported * first[0, 1:], reported / 2 * second[0, 1:]], prepend=0)
    admitted = [
        stats.poisson.logcdf(4, mean) if cell in ("<5", "*") else stats.poisson.logpmf(int(cell), mean)
        for cell, mean in zip(table["admitted"][:9], 0.02 * np.diff(first[1]))
    ]
    return stats.poisson.logpmf(cases, means).sum() + sum(admitted)


def test_a_fit_file_and_a_fit_of_format_2_open():
    south = comparison.load_fit(STORED / "result-2-fit", "south")
    best = {name: one.value for name, one in south.estimates.items()}
    assert list(best) == ["beta[north]", "beta[south]", "reported", "start_time"]
    assert south.conditions == ("north", "south") and south.converged and len(south.models(3)) == 3
    model = south.model
    assert (model.value("beta"), model.start_time) == (best["beta[south]"], best["start_time"])
    assert model.initial.tolist() == [2970, 30, 0] and model.changes[0].at == 21
    exact = log_likelihood(*best.values())
    assert south.log_likelihood == pytest.approx(exact, abs=1e-4)
    assert comparison.likelihood_at(STORED / "fit-2.toml", best).log_likelihood == pytest.approx(
        exact, abs=1e-4
    )


def test_a_fit_of_individuals_of_format_2_opens():
    """Each day's survivors are binomial, so the maximum is known."""
    before, after = np.array([[60, 48, 41], [60, 40, 25]]), np.array([[48, 41, 32], [40, 25, 18]])
    stays = after.sum(axis=1) / before.sum(axis=1)
    top = stats.binom.logpmf(after, before, stays[:, None]).sum()
    treated = comparison.load_fit(STORED / "result-2-fit-individuals", "treated")
    gamma, ratio = treated.estimates.values()
    assert treated.engine == "gillespie" and treated.model.value("gamma") == gamma.value * ratio.value
    assert (
        gamma.low < -np.log(stays[0]) < gamma.high
        and ratio.low < np.log(stays[1]) / np.log(stays[0]) < ratio.high
    )
    chances = np.exp(-gamma.value * np.array([[1], [ratio.value]]))
    exact = stats.binom.logpmf(after, before, chances).sum()
    assert (
        abs(treated.log_likelihood - exact) < z_limit() * treated.log_likelihood_error and exact > top - 0.5
    )
