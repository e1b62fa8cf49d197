"""The ends of profile intervals in random fits, against brute-force profiles that share no code with hpvlab.

The fits have ridges, bounds and second peaks. The brute force solves each ODE by the classical Runge-Kutta
method with short steps, and maximises with SciPy's `least_squares` from many starts.

    python benchmarks/profiles.py [FITS [FIRST]]
"""

import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numba
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import comparison
import ode

AGREES = 0.05
SEIR, CANCER, ARRIVALS = range(3)


@numba.njit
def field(kind, y, p, change):
    """The last place of y counts the events that are observed."""
    if kind == SEIR:
        infections, onsets = p[0] * p[3] * y[0] * y[2] / (y[0] + y[1] + y[2] + y[3]), p[1] * y[1]
        change[:] = -infections, infections - onsets, onsets - p[2] * y[2], p[2] * y[2], onsets
    elif kind == CANCER:
        infections, cancers = p[0] * y[0] * (y[1] + y[2]) / (y[0] + y[1] + y[2] + y[3]), p[3] * y[2]
        change[0] = 2000 - 0.02 * y[0] - infections + p[1] * y[1]
        change[1] = infections - (0.02 + p[1] + p[2]) * y[1]
        change[2], change[3], change[4] = p[2] * y[1] - 0.02 * y[2] - cancers, cancers - 0.22 * y[3], cancers
    else:
        change[:] = p[0] - (p[1] + p[2]) * y[0], p[1] * y[0] - p[3] * y[1], 0.0, 0.0, p[3] * y[1]


@numba.njit
def new_events(kind, y, p, rows, period):
    steps = int(
        period * max(4.0, 6 * max(p[0] * p[3] if kind == SEIR else p[0] * (kind == CANCER), p[1], p[2]))
    )
    h, k, trial, found = period / steps, np.zeros((4, 5)), np.zeros(5), np.zeros(rows)
    for row in range(rows):
        y[4] = 0.0
        for _ in range(steps):
            for stage, share in enumerate((0.0, 0.5, 0.5, 1.0)):
                for i in range(5):
                    trial[i] = y[i] + share * h * k[stage - 1, i]
                field(kind, trial, p, k[stage])
            for i in range(5):
                y[i] += h * (k[0, i] + 2 * k[1, i] + 2 * k[2, i] + k[3, i]) / 6
        found[row] = y[4]
    return found


class Family(NamedTuple):
    """`values` are the four rates, the seeded compartment and the share reported, each with its range."""

    kind: int
    compartments: dict
    transitions: list
    values: dict
    period: float


FAMILIES = [
    Family(
        SEIR,
        {"S": 100_000, "E": 0, "I": 10, "R": 0},
        [("S", "E", "beta * c * I / N"), ("I", "R", "gamma"), ("E", "I", "sigma")],
        {
            "beta": (0.8, 0.05, 5),
            "sigma": (0.3, 0.02, 2),
            "gamma": (0.25, 0.02, 2),
            "c": (1, 0.5, 2),
            "I": (10, 0.1, 1000),
            "rho": (0.2, 0.001, 1),
        },
        2,
    ),
    Family(
        CANCER,
        {"S": 100_000, "I": 500, "P": 50, "C": 10},
        [
            (None, "S", "2000"),
            (["S", "I", "P"], None, "0.02"),
            ("S", "I", "beta * (I + P) / N"),
            ("I", "S", "gamma"),
            ("I", "P", "sigma"),
            ("C", None, "0.22"),
            ("P", "C", "phi"),
        ],
        {
            "beta": (0.9, 0.05, 3),
            "gamma": (0.6, 0.05, 3),
            "sigma": (0.05, 0.001, 1),
            "phi": (0.1, 0.001, 1),
            "I": (2000, 100, 50_000),
            "rho": (0.7, 0.3, 1),
        },
        1,
    ),
    Family(
        ARRIVALS,
        {"X": 1000, "Y": 0, "A": 0, "B": 0},
        [(None, "X", "inflow"), ("X", "Y", "onset"), ("X", None, "loss"), ("Y", None, "removal")],
        {
            "inflow": (5, 0, 500),
            "onset": (0.2, 0.01, 2),
            "loss": (0.03, 0, 1),
            "removal": (0.5, 0.01, 2),
            "X": (1000, 10, 10_000),
            "rho": (0.5, 0, 1),
        },
        1,
    ),
]


class RandomFit:
    def __init__(self, seed):
        rng, self.family = np.random.default_rng(seed), FAMILIES[seed % 3]
        self.rng, self.every = rng, list(self.family.values)
        usual, low, high = np.array(list(self.family.values.values()), float).T
        self.truth = (usual * np.exp(rng.normal(0, 0.25, 6))).clip(low, high)
        self.free = np.sort(rng.choice(6, rng.integers(2, 6), replace=False))
        # In a third of the fits, a range stops short of the true value.
        if rng.random() < 1 / 3:
            high[self.free[0]] = max(0.95 * self.truth[self.free[0]], 1.5 * low[self.free[0]])
        self.low, self.high, self.rows = low[self.free], high[self.free], int(rng.integers(8, 36))
        self.noise, means = rng.choice(["poisson", "normal", "unknown sd"]), self.means(self.truth[self.free])
        self.sd = float(means.max() * rng.uniform(0.02, 0.15))
        self.y = rng.poisson(means) * 1.0 if self.noise == "poisson" else rng.normal(means, self.sd)
        self.shift = np.where(self.low == 0, 1e-3 * self.high, 0)
        self.box = np.log([self.low + self.shift, self.high + self.shift])

    def means(self, x):
        values, family = self.truth.copy(), self.family
        values[self.free] = x
        start = np.array([*(family.compartments | {self.every[4]: values[4]}).values(), 0.0], float)
        return values[5] * new_events(family.kind, start, values[:4], self.rows, float(family.period))

    def by_hpvlab(self):
        family, values = self.family, dict(zip(self.every, self.truth.tolist()))
        seeded = {self.every[4]: values.pop(self.every[4])}
        transitions = [
            {key: value for key, value in zip(("from", "to", "rate"), one) if value}
            for one in family.transitions
        ]
        transitions[-1]["name"] = "event"
        document = {"format": 1, "compartments": family.compartments | seeded, "parameters": values}
        table = pd.DataFrame({"t": family.period * np.arange(1, self.rows + 1), "y": self.y})
        data = {"file": table, "time": "t", "value": "y", "quantity": "rho * new(event)"}
        data |= {"noise": "poisson"} if self.noise == "poisson" else {"noise": "normal"}
        data |= {"sd": self.sd} if self.noise == "normal" else {}
        estimate = {self.every[k]: [low, high] for k, low, high in zip(self.free, self.low, self.high)}
        model = ode.load_model(document | {"transitions": transitions})
        return comparison.fit({"estimate": estimate, "data": [data]}, model=model, samples=0)

    def residuals(self, v):
        m = self.means(np.exp(v) - self.shift)
        if self.noise != "poisson":
            return (m - self.y) / self.sd
        m = np.maximum(m, 1e-12)
        return np.sign(m - self.y) * np.sqrt(
            2 * np.maximum(m - self.y + special.xlogy(self.y, self.y / m), 0)
        )

    def log_likelihood(self, v):
        m = self.means(np.exp(v) - self.shift)
        if self.noise == "poisson":
            return stats.poisson.logpmf(self.y, np.maximum(m, 1e-12)).sum()
        sd = self.sd if self.noise == "normal" else np.sqrt(np.mean((m - self.y) ** 2))
        return stats.norm.logpdf(self.y, m, sd).sum()

    @property
    def limit(self):
        if self.noise != "unknown sd":
            return stats.chi2.ppf(0.95, 1) / 2
        freedom = self.rows - len(self.free)
        return self.rows * np.log1p(stats.f.ppf(0.95, 1, freedom) / freedom) / 2

    def highest(self, starts, held=None, value=None):
        """The log likelihood at the best of many starts, each the best of ten random points."""
        moves, v = np.arange(len(self.free)) != held, np.zeros(len(self.free))
        if held is not None:
            v[held] = np.log(value + self.shift[held])

        def residuals(moved):
            v[moves] = moved
            return self.residuals(v)

        box, best = self.box[:, moves], None
        for _ in range(starts):
            start = min(
                self.rng.uniform(*box, (10, moves.sum())), key=lambda point: (residuals(point) ** 2).sum()
            )
            found = optimize.least_squares(residuals, start, bounds=box, ftol=1e-6, max_nfev=300)
            best = found if best is None or found.cost < best.cost else best
        v[moves] = best.x
        return self.log_likelihood(v)


def judge(case, fit, top, k, side):
    """A word for one end of an interval, and its error in log likelihood."""
    profile = fit.profiles[case.every[case.free[k]]]
    end, bound = (profile.estimate.low, profile.estimate.high)[side], (case.low, case.high)[side][k]
    if np.isnan(end):
        return "unknown", 0.0
    excess = top - case.highest(6, k, end) - case.limit
    if excess > AGREES / 2:
        # The brute force may itself have missed the best point.
        excess = min(excess, top - case.highest(60, k, end) - case.limit)
    if np.isclose(end, bound, rtol=1e-9):
        return "at a bound" if excess < AGREES else "WRONG", max(excess, 0)
    # Nothing further out may fit well enough either.
    further = np.geomspace(end + case.shift[k], bound + case.shift[k], 5)[[1, 2, 4]] - case.shift[k]
    beyond = min(top - case.highest(2, k, max(value, 0)) - case.limit for value in further)
    error = max(abs(excess), -beyond)
    return "agrees" if error < AGREES else "WRONG", error


def main(fits=60, first=0):
    warnings.simplefilter("ignore")
    tally, worst, seconds = Counter(), 0.0, []
    for seed in range(first, first + fits):
        case, began = RandomFit(seed), time.process_time()
        fit = case.by_hpvlab()
        seconds.append(time.process_time() - began)
        ours = case.log_likelihood(np.log(fit.best[: len(case.free)] + case.shift))
        top = max(case.highest(12), ours)
        assert abs(ours - fit.log_likelihood) < 0.01, (seed, ours, fit.log_likelihood)
        tally.update(
            fits=1, converged=fit.converged, ridges=bool(fit.unidentified), bounds=bool(fit.at_bound)
        )
        if top > ours + AGREES:
            tally["MISSED THE BEST FIT"] += 1
            print(f"fit {seed}: the best fit is {top - ours:.3f} too low")
        for k, side in np.ndindex(len(case.free), 2):
            word, error = judge(case, fit, top, k, side)
            tally.update({word: 1, "ends": 1})
            worst = max(worst, error)
            if word in ("WRONG", "unknown"):
                print(f"fit {seed}, {case.every[case.free[k]]}, end {side}: {word} ({error:.3f})", flush=True)
    print(", ".join(f"{word}: {count}" for word, count in tally.items()))
    print(
        f"The largest error is {worst:.3f} in log likelihood. A fit takes {np.median(seconds):.2f} s at the "
        f"median, and {max(seconds):.1f} s at most."
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
