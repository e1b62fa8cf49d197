"""Iterated filtering beside pypomp's on one core, and against exact likelihoods.

`speed` times searches for the maximum likelihood of measles in Consett. `steps` shows how much of the gap to
the published maximum comes from its steps of one day. Both need PYPOMP_PYTHON, the Python of an environment
with pypomp, and outbreaks/ in the folder that HPVLAB_TEST_DATA names. `accuracy` compares adjusted profiles
with those of the master equation.
"""

import json
import os
import subprocess
import sys
import time
import tomllib
import warnings
from functools import cache
from pathlib import Path

import numpy as np
from common import ROOT, describe, one_core
from scipy.special import logsumexp

import abm
import comparison
import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.by_individuals import starts_from
from comparison.fitting.by_ode import fit_ode, proposals_at
from comparison.fitting.likelihood.particles import Filter
from comparison.fitting.stochastic import maximum
from comparison.fitting.stochastic.progress import Step

sys.path.insert(0, str(ROOT / "tests" / "support"))
from fits import exact_profile, series, sis_likelihood
from models import sis

warnings.simplefilter("ignore", ode.Note)
CASE = ROOT / "tests" / "cases" / "fitting" / "measles"
DATA = Path(os.environ.get("HPVLAB_TEST_DATA", "."), "outbreaks", "consett1948.csv").resolve()
GO_ON, SEEDS, CLOSE = np.zeros(1, bool), (1, 2, 3), 0.5
# The best fit that the course publishes, with steps of a day, and a point at the top in continuous time.
PUBLISHED, CONTINUOUS = [3.79, 0.588, 0.0579], [2.91, 0.85, 0.0455]
# pypomp is tried with these steps for the rates and for the initial value, and stopped after each of these
# shares of its passes. It is credited with whichever turns out best.
STEPS, SHARES, COOLING = ((0.02, 0.1), (0.04, 0.25), (0.08, 0.5)), (0.125, 0.25, 0.5, 1), 0.3


@cache
def peer():
    command = [os.environ["PYPOMP_PYTHON"], str(ROOT / "benchmarks" / "pypomp_peer.py"), str(DATA)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def ask(do, **request):
    print(json.dumps({"do": do} | request), file=peer().stdin, flush=True)
    return json.loads(peer().stdout.readline())


@cache
def problem():
    contents = tomllib.loads((CASE / "fit.toml").read_text())
    contents["data"][0]["file"] = str(DATA)
    return build_problem(read_fit_file(contents), ode.load_model(CASE / contents["model"]))


def our_filter(points, runs, engine="tau"):
    x = np.repeat(points, runs, axis=0)
    values = Filter(problem(), engine, 1000).log_likelihoods(x, np.random.default_rng(0), GO_ON)
    return logsumexp(values.reshape(-1, runs), axis=1) - np.log(runs)


def their_filter(points, runs, steps=7):
    """A point at a time, so that one compilation serves."""
    return np.array(
        [ask("judge", points=[list(x)], particles=1000, runs=runs, steps=steps)[0] for x in points]
    )


def judged(by, points, top):
    """With 10,000 particles, unless 1,000 show that a point is far below the top."""
    points = np.array(points, float)
    heights = by(points, 1)
    if (is_near := heights > top - 2).any():
        heights[is_near] = by(points[is_near], 10)
    return heights


def our_searches(starts, seed):
    searcher = Filter(problem(), "tau", maximum.SEARCH_PARTICLES, maximum.ROUGH_TOLERANCE)
    began = time.process_time()
    ends = maximum.search(searcher, starts, False, seed, Step("", 1))
    return time.process_time() - began, problem().space.untransform(ends.u)


def race(title, starts_for, particles, passes, tops):
    """Both start from the same points. The cost is all the time spent, over the searches that arrive."""
    ours, theirs, space = [0.0, []], {}, problem().space
    for seed in (0, *SEEDS):
        starts = starts_for(seed)
        seconds, ends = our_searches(starts, seed)
        inside = space.untransform(starts.u).clip([1.02, 0.01, 1e-4], [78, 0.97, 0.97]).tolist()
        # The first turn is for compilation, and is not counted.
        for sd, initial_sd in STEPS if seed else STEPS[:1]:
            options = {"particles": particles, "passes": passes, "cooling": COOLING, "seed": seed}
            found = ask("search", starts=inside, sd=sd, initial_sd=initial_sd, **options)
            for share in SHARES if seed else ():
                tally = theirs.setdefault((sd, round(share * passes)), [0.0, []])
                tally[0] += share * found["seconds"]
                tally[1] += [
                    *judged(their_filter, np.array(found["traces"])[:, round(share * passes)], tops[1])
                ]
        if seed:
            ours[0] += seconds
            ours[1] += [*judged(our_filter, ends, tops[0])]

    def cost(tally, level):
        arrived = int((np.array(tally[1]) > level).sum())
        return tally[0] / arrived if arrived else np.inf, f"{arrived} of {len(tally[1])} in {tally[0]:.1f} s"

    own, told = cost(ours, tops[0] - CLOSE)
    print(f"{title}\n  hpvlab, to {tops[0] - CLOSE:.2f}: {told}, so {own:.2f} s for each that arrives")
    for level in (tops[1] - CLOSE, tops[0] - CLOSE):
        (sd, count), best = min(theirs.items(), key=lambda item: cost(item[1], level)[0])
        seconds, told = cost(best, level)
        print(
            f"  pypomp, to {level:.2f}: {told}, so {seconds:.2f} s, or {seconds / own:.1f} times ours "
            f"({particles} particles, {count} passes, steps of {sd})"
        )


def speed():
    """Ours is the first stage of a fit, with no tuning. A fit goes on to polish the ends and measure them.

    A search arrives if it ends within 0.5 of its own model's top. pypomp is also timed to hpvlab's
    level.
    """
    tops, space = (our_filter([CONTINUOUS], 60)[0], their_filter([PUBLISHED], 60)[0]), problem().space
    print(f"The top is {tops[0]:.2f} in continuous time, and {tops[1]:.2f} with steps of a day.")
    peaks = proposals_at(problem(), fit_ode(problem(), 16, 0, None, 1, False)[1], 2.0)

    def anywhere(seed):
        return maximum.scattered(space, maximum.SEARCHES, np.random.default_rng(seed))

    race("From anywhere in the ranges:", anywhere, 400, 64, tops)
    race(
        "From the starts of a fit, most near the ODE's:",
        lambda s: starts_from(space, peaks, s),
        250,
        40,
        tops,
    )


def steps():
    """pypomp's own model, with ever shorter steps. Beta is moved so that the epidemic grows as fast."""
    print("The highest log likelihood of five points along the ridge, by pypomp's filter:")
    for count in (7, 28, 168):
        share = 7 / count
        ridge = [
            [(2.472 - 0.243 * share) / eta, eta, (0.0388 - 0.0048 * share) / eta]
            for eta in (0.5, 0.6, 0.7, 0.85, 1)
        ]
        best = ridge[their_filter(ridge, 5, count).argmax()]
        print(f"  {count} steps a week: {their_filter([best] * 1, 25, count)[0]:.2f} at {np.round(best, 3)}")
    print(f"  exact, by hpvlab's filter: {our_filter([CONTINUOUS], 40, 'gillespie')[0]:.2f} at {CONTINUOUS}")


def accuracy(sets=12):
    """SIS epidemics among 50 people. The ridge of beta / gamma is long, and often reaches a bound."""
    times, ranges, rng = (
        np.arange(1, 13) / 2,
        {"beta": (0.3, 20), "gamma": (0.1, 10)},
        np.random.default_rng(1),
    )
    runs = abm.simulate(sis(50, 3, 2), times=times, runs=4 * sets, seed=1, keep_runs=True)
    paths = [path for path in runs.states[:, 1:, 1] if path[-1] > 0][:sets]
    gaps, short, unknown, converged = [], [], 0, 0
    for seed, seen in enumerate(rng.poisson(paths)):
        file = {"estimate": ranges, "data": [series(seen, times)]}
        found = comparison.fit(file, model=sis(50, 3, 2), engine="gillespie", samples=0, seed=seed)

        def likelihood(beta, gamma, seen=seen):
            return sis_likelihood(beta, gamma, 50, 3, times, seen)

        top, profile = exact_profile(likelihood, list(ranges.values()))
        short.append(top - likelihood(*found.best))
        converged += found.converged
        for k, one in enumerate(found.profiles.values()):
            for end, is_open in zip((one.estimate.low, one.estimate.high), one.open):
                unknown += np.isnan(end)
                if not np.isnan(end):
                    gap = top - profile(k, end) - 1.9207
                    gaps += [] if is_open and gap < 0 else [gap]
    print(
        f"{converged} of {len(paths)} fits converged, and fell short of the exact maximum by "
        f"{np.mean(short):.3f} on average and {max(short):.3f} at most. {unknown} of {4 * len(paths)} ends "
        f"are unknown. At the {len(gaps)} that are not at a bound, the exact profile has fallen by 1.92 and "
        f"{np.mean(gaps):.2f} more on average (from {min(gaps):.2f} to {max(gaps):.2f})."
    )


if __name__ == "__main__":
    describe()
    one_core()
    parts = sys.argv[1:] or ["accuracy", "steps", "speed"]
    with abm.execution(workers=1):
        for part in parts:
            if part != "accuracy" and not (DATA.exists() and "PYPOMP_PYTHON" in os.environ):
                sys.exit(
                    "The rest needs PYPOMP_PYTHON, and outbreaks/ in the folder that HPVLAB_TEST_DATA names."
                )
            {"accuracy": accuracy, "steps": steps, "speed": speed}[part]()
