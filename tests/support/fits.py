"""Fits with known answers, worked out without the code under test."""

import numpy as np
import pandas as pd
from models import build
from scipy import linalg, optimize, sparse, stats
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

DAYS = np.arange(1.0, 15)
RANGES = {"beta": [0.1, 10], "gamma": [0.05, 5]}


def outbreak(force="beta * I / N", size=763, infected=1, **parameters):
    steps = ("infection", "S", "I", force), ("recovery", "I", "R", "gamma")
    counts = {"S": size - infected, "I": infected, "R": 0}
    return build(
        counts, parameters or {"beta": 1, "gamma": 0.3}, *steps, infected=["I"], time_unit="day", name="sir"
    )


def by_scipy(beta, gamma, times=DAYS, size=763, infected=1, rtol=1e-11):
    """S and I."""

    def field(_, y):
        return -beta * y[0] * y[1] / size, beta * y[0] * y[1] / size - gamma * y[1]

    return solve_ivp(field, (0, times[-1]), [size - infected, infected], t_eval=times, rtol=rtol, atol=rtol).y


def series(values, times=DAYS, quantity="I", noise="poisson", **more):
    table = pd.DataFrame({"day": times, "count": values} | more.pop("columns", {}))
    return {"file": table, "time": "day", "value": "count", "quantity": quantity, "noise": noise} | more


def counts(seed=1):
    return np.random.default_rng(seed).poisson(by_scipy(1.7, 0.45)[1])


def sir_likelihood(b, removal, start, times, chance):
    """By the master equation, with infection at b S I. `chance(k, S, I)` is that of observation k."""
    size = sum(start)
    s, i = (part.ravel() for part in np.mgrid[: start[0] + 1, : size + 1])
    places, width = np.arange(len(s)), size + 1
    infection, ending = b * s * i * (s + i <= size), removal * i
    moves = [(infection, places - width + 1), (ending, places - 1), (-infection - ending, places)]
    generator = sum(
        sparse.csr_array((rates[rates != 0], (to[rates != 0], places[rates != 0])), (len(s), len(s)))
        for rates, to in moves
    )
    law, total = 1.0 * ((s == start[0]) & (i == start[1])), 0.0
    for k, span in enumerate(np.diff([0, *times])):
        law = expm_multiply(generator * span, law) * chance(k, s, i)
        total, law = total + np.log(law.sum()), law / law.sum()
    return total


def sis_likelihood(beta, gamma, size, infected, times, seen, imports=0.0):
    """By the master equation, for Poisson counts of the number infected."""
    i = np.arange(size + 1)
    up, down = (beta * i + imports) * (size - i) / size, gamma * i
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    spans = np.diff([0, *times]).tolist()
    steps, law, total = (
        {span: linalg.expm(generator * span) for span in set(spans)},
        1.0 * (i == infected),
        0.0,
    )
    for span, chances in zip(spans, stats.poisson.pmf(np.array(seen)[:, None], i)):
        law = np.maximum(law @ steps[span], 0) * chances + 1e-300
        total, law = total + np.log(law.sum()), law / law.sum()
    return total


def exact_profile(likelihood, ranges):
    """Of two unknowns: the highest log likelihood, and a function of an unknown's place and value that gives
    its profile there.
    """

    def highest(function, ends):
        found = optimize.minimize_scalar(
            lambda z: -function(np.exp(z)), bounds=np.log(ends), options={"xatol": 0.01}
        )
        return max(-found.fun, *map(function, ends))

    def profile(k, value):
        return highest(lambda other: likelihood(*np.roll([value, other], k)), ranges[1 - k])

    return highest(lambda value: profile(0, value), ranges[0]), profile
