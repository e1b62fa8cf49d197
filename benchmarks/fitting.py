"""Fits beside their peers on one core; the published outbreaks; coverage and ranks over simulated data."""

import itertools
import os
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import rebop
import roadrunner
from common import ROOT, best_of, describe, in_a_new_process, one_core, released
from scipy import optimize, special, stats

import abm
import comparison
import ode
from comparison.fitting import build_problem, read_fit_file
from comparison.fitting.likelihood.particles import Filter
from comparison.fitting.search.scoring import fisher_scoring

sys.path.insert(0, str(ROOT / "tests" / "support"))
from fits import RANGES, by_scipy, outbreak, series

warnings.simplefilter("ignore", ode.Note)
DATA = Path(os.environ.get("HPVLAB_TEST_DATA", "."), "outbreaks")
GO_ON = np.zeros(1, bool)


def least_squares(y):
    """From the same starts, to the same sum of squares. SciPy's solver runs at the loosest tolerance that
    gets there.
    """
    problem = build_problem(
        read_fit_file({"estimate": RANGES, "data": [series(y, noise="normal", sd=1)]}), outbreak()
    )
    points = np.vstack(
        [[1, 0.3], np.exp(np.random.default_rng(1).uniform(*np.log([*RANGES.values()]).T, (15, 2)))]
    )

    def theirs(starts, rtol):
        found = [
            optimize.least_squares(
                lambda x: by_scipy(*x, rtol=rtol)[1] - y, start, bounds=np.array([*RANGES.values()]).T
            )
            for start in starts
        ]
        return 2 * min(one.cost for one in found)

    def ours(starts):
        return -2 * fisher_scoring(
            problem, problem.space.transform(starts), GO_ON
        ).height.max() - 14 * np.log(2 * np.pi)

    rtol = next(10.0**-k for k in range(3, 12) if abs(theirs(points[:1], 10.0**-k) - 4121.94) < 0.01)
    for starts in (points[:1], points):
        assert abs(ours(starts) - 4121.94) < 0.01
        seconds = best_of(
            {"ours": lambda s=starts: bool(ours(s)), "scipy": lambda s=starts: bool(theirs(s, rtol))}, 7
        )
        print(
            f"influenza from {len(starts)} starts: {1e3 * seconds['ours']:.1f} ms, "
            f"{seconds['scipy'] / seconds['ours']:.1f} times SciPy at a tolerance of {rtol:g}"
        )


INFLUENZA = """
import time, abm, comparison
from fits import RANGES, outbreak, series
for samples in (0, 0, 0, 0, 1000, 1000):
    began = time.process_time()
    with abm.execution(workers=1):
        file = dict(estimate=RANGES, data=[series({}, noise="normal")])
        comparison.fit(file, model=outbreak(), samples=samples)
    print(time.process_time() - began)
"""


def beside_the_release(y):
    trees, best = {"3255ea9": released("3255ea9"), "this code": None}, {}
    for _, (name, tree) in itertools.product(range(3), trees.items()):
        seconds = np.array(in_a_new_process(INFLUENZA.format(y.tolist()), tree)[1].split(), float)
        best[name] = np.minimum(best.get(name, np.inf), [seconds[:4].min(), seconds[4:].min()])
    for name, (profiles, posterior) in best.items():
        print(
            f"{name}: influenza takes {profiles:.3f} s with its profiles, and {posterior:.2f} s with its "
            "posterior"
        )


def more_rows():
    """The same outbreak, counted more and more often."""
    costs = []
    for rows in (20, 200, 2000):
        times = np.linspace(0, 14, rows + 1)[1:]
        y = np.random.default_rng(1).poisson(by_scipy(1.7, 0.45, times)[1])
        file = {"estimate": RANGES, "data": [series(y, times)]}
        seconds = best_of({0: lambda file=file: bool(comparison.fit(file, model=outbreak(), samples=0))})[0]
        tracemalloc.start()
        comparison.fit(file, model=outbreak(), samples=0)
        costs.append((seconds, tracemalloc.get_traced_memory()[1] / 1e6))
        tracemalloc.stop()
        print(f"{rows:,} rows: {seconds:.2f} s and {costs[-1][1]:.1f} MB")
    print(
        "ten times the rows multiply the time and the memory by",
        (np.array(costs[1:]) / costs[:-1]).round(1).tolist(),
    )


def filters(y, particles=1000):
    model, rng = outbreak(beta=1.8, gamma=0.48), np.random.default_rng(1)
    data = series(y, noise="negative_binomial", dispersion=0.05)
    ours = Filter(
        build_problem(read_fit_file({"estimate": RANGES, "data": [data]}), model), "gillespie", particles
    )
    with tempfile.TemporaryDirectory() as folder:
        ode.save_model(model, Path(folder, "model.xml"))
        runner = roadrunner.RoadRunner(str(Path(folder, "model.xml")))
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.simulate(0, 1, 2)  # oneStep is refused until this has set the integrator up
    simulator, seeds = rebop.Gillespie(), itertools.count()
    simulator.add_reaction(1.8 / 763, ["S", "I"], ["I", "I"])
    simulator.add_reaction(0.48, ["I"], ["R"])

    def by_roadrunner(state):
        runner.model.setFloatingSpeciesAmounts(state)
        runner.oneStep(0.0, 1.0)
        return runner.model.getFloatingSpeciesAmounts()

    def by_rebop(state):
        # Its own Python layer, which builds a data set for each run, would take most of the time.
        simulator.gillespie.set_init(dict(zip("SIR", map(int, state))))
        found = simulator.gillespie.run(1.0, 1, params={}, seed=next(seeds), sparse=None, var_names=None)[1]
        return [found[name][-1] for name in "SIR"]

    def theirs(step):
        states, total = np.tile(model.initial, (particles, 1)), 0.0
        for count in y:
            states = np.array([step(state) for state in states], float)
            weights = stats.nbinom.pmf(count, 20, 20 / (20 + states[:, 1]))
            total += np.log(weights.mean())
            states = states[rng.choice(particles, particles, p=weights / weights.sum())]
        return total

    found = {"hpvlab": [], "libroadrunner": [], "rebop": []}
    runs = {
        "hpvlab": lambda: ours.run(np.array([[1.8, 0.48]]), rng, GO_ON).log_likelihood[0],
        "libroadrunner": lambda: theirs(by_roadrunner),
        "rebop": lambda: theirs(by_rebop),
    }
    seconds = best_of({name: lambda name=name: found[name].append(runs[name]()) or 1 for name in runs}, 12)
    for name, values in found.items():
        print(
            f"{name:14} {1e3 * seconds[name]:.1f} ms a filter, {seconds[name] / seconds['hpvlab']:.1f} "
            "times ours; "
            f"log likelihood {np.mean(values):.2f} ± {stats.sem(values):.2f}"
        )


def published(y):
    priors = {"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)", "dispersion": "exponential(5)"}
    file = {"estimate": priors, "data": [series(y, noise="negative_binomial")]}
    sample = comparison.fit(file, model=outbreak(), samples=10_000).posterior
    r0 = sample["beta"] / sample["gamma"]
    print(
        f"influenza: beta {sample.estimate('beta')}, gamma {sample.estimate('gamma')}, R0 {r0.mean():.3f}",
        np.quantile(r0, [0.025, 0.975]),
    )
    data = [
        {"file": DATA / "eyam1666.csv", "time": "time", "value": name, "quantity": name, "noise": "exact"}
        for name in "SI"
    ]
    file = {"estimate": {"gamma": "loguniform(0.1, 30)", "b": "loguniform(0.001, 1)"}, "data": data}
    model = outbreak("b * I", 261, 7, b=0.02, gamma=3)
    began = time.perf_counter()
    found = comparison.fit(file, model=model, engine="gillespie")
    print(
        f"Eyam in {time.perf_counter() - began:.0f} s, {found.particles:,} particles. "
        f"{found}\n{found.posterior}"
    )
    print(
        f"log likelihood {found.log_likelihood:.3f} ± {found.log_likelihood_error:.3f}; means",
        found.posterior.draws.mean(axis=0),
    )


def ranks_by_quadrature():
    """A function that gives the ranks of beta and gamma in the posterior, summed over a grid."""
    z = np.linspace(-4.5, 4.5, 260), np.linspace(-4.5, 4.5, 160), np.linspace(-4, 4, 21)
    axes = np.exp(0.5 + 0.2 * z[0]), np.exp(-0.8 + 0.2 * z[1])
    grid = dict(zip(("beta", "gamma"), (part.ravel() for part in np.meshgrid(*axes, indexing="ij"))))
    m = ode.solve_many(outbreak(), grid, times=np.arange(15))["I"][:, 1:]
    parts = [(r, np.log(m / (m + r)), r * np.log(r / (m + r)).sum(axis=1)) for r in np.exp(3 - 0.7 * z[2])]
    prior = -(z[2][:, None, None] ** 2 + z[0][:, None] ** 2 + z[1] ** 2) / 2

    def ranks(y, truth):
        logs = [a @ y + b + (special.gammaln(y + r) - special.gammaln(r)).sum() for r, a, b in parts]
        chances = special.softmax(np.reshape(logs, prior.shape) + prior).sum(axis=0)
        margins = chances.sum(axis=1), chances.sum(axis=0)
        return [np.interp(value, x, own.cumsum() - own / 2) for value, x, own in zip(truth, axes, margins)]

    return ranks


def calibration(sets=200):
    """The truth is drawn from the priors, so its rank among the posterior's draws is uniform."""
    rng, ranks, exact, by_grid = np.random.default_rng(1), [], [], ranks_by_quadrature()
    priors = {
        "beta": "lognormal(0.5, 0.2)",
        "gamma": "lognormal(-0.8, 0.2)",
        "dispersion": "lognormal(-3, 0.7)",
    }
    for seed in range(sets):
        truth = rng.lognormal([0.5, -0.8, -3], [0.2, 0.2, 0.7])
        y = rng.negative_binomial(1 / truth[2], 1 / (1 + truth[2] * by_scipy(*truth[:2])[1]))
        file = {"estimate": priors, "data": [series(y, noise="negative_binomial")]}
        exact.append(by_grid(y, truth))
        ranks.append(
            (comparison.fit(file, model=outbreak(), samples=400, seed=seed).posterior.draws < truth).mean(
                axis=0
            )
        )
    for name, own in zip(priors, np.transpose(ranks)):
        print(
            f"{name}: ranks uniform with p = {stats.kstest(own, 'uniform').pvalue:.2f}; the central 95% "
            f"covers {np.mean(abs(own - 0.5) < 0.475):.1%}"
        )
    print(
        f"by quadrature the same sets give {np.mean(abs(np.array(exact) - 0.5) < 0.475, axis=0)}, and ranks "
        f"that differ by {np.std(np.array(ranks)[:, :2] - exact):.3f}"
    )
    mean = by_scipy(1.7, 0.45)[1]
    noises = {
        "poisson": lambda: rng.poisson(mean),
        "normal": lambda: rng.normal(mean, 15),
        "negative_binomial": lambda: rng.negative_binomial(20, 20 / (20 + mean)),
    }
    for noise, draw in noises.items():
        fits = [
            comparison.fit(
                {"estimate": RANGES, "data": [series(draw(), noise=noise)]}, model=outbreak(), samples=0
            )
            for _ in range(sets)
        ]
        covered = [
            np.mean([one.estimates[name].covers(value) for one in fits])
            for name, value in (("beta", 1.7), ("gamma", 0.45))
        ]
        print(f"{noise}: profile intervals cover beta in {covered[0]:.1%} and gamma in {covered[1]:.1%}")


if __name__ == "__main__":
    describe("scipy", "libroadrunner", "rebop", "emcee")
    parts = sys.argv[1:] or ["calibration", "published", "speed"]
    if "calibration" in parts:
        calibration()
    if not DATA.is_dir():
        sys.exit("The rest needs outbreaks/ in the folder that HPVLAB_TEST_DATA names.")
    in_bed = pd.read_csv(DATA / "flu1978.csv")["in_bed"].to_numpy()
    if "published" in parts:
        published(in_bed)
    if "speed" in parts:
        one_core()
        with abm.execution(workers=1):
            least_squares(in_bed)
            beside_the_release(in_bed)
            more_rows()
            filters(in_bed)
