"""Is the ODE's fit too sure? Fit it to data that individuals gave, at the same values and design."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none
from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, InputError, Result, frame, listed, whole_number
from ode.dynamics import people, system_of, times_from, vector
from ode.model import copies_of, has_cohorts, year_of

from ..sampling import Estimate, average, derived_seed, engine_for, proportion
from .likelihood.condition import Condition, Predicted
from .likelihood.populations import whole
from .likelihood.problem import Problem
from .result import Fit
from .search.measures import of_unknowns
from .search.optimum import profiled
from .search.scoring import fisher_scoring
from .stochastic.measuring import check_individuals

if TYPE_CHECKING:
    import pandas as pd

# An outbreak with less than this share of the ODE's infections did not take off, and nobody would fit it.
_MINOR = 0.1


@dataclass(frozen=True, eq=False)
class CrossCheck(Result):
    """How well an ODE fit recovers known values from data that individuals generated.

    Attributes
    ----------
    model : Model
        The model that generated the data.
    engine : str
        The engine that generated the data.
    truth : dict of str to float
        The true value of each unknown.
    fits : ndarray
        The fit to each data set, with the axes (data set, unknown, 3). The last axis holds the estimate and
        the two limits of its interval.
    coverage : dict of str to Estimate
        How often the ODE's 95% interval contains the true value.
    bias : dict of str to Estimate
        The mean error of the estimate.
    widening : dict of str to float
        The factor by which the intervals would have to grow to contain the true value 95% of the time.
    minor : float
        The share of runs that were left out because infection did not take off. With conditions, it is the
        largest share in any of them.
    conditions : tuple of str
        The conditions of the fit, each of which is simulated. `model` is that of the first.
    """

    model: ode.Model
    engine: str
    truth: dict[str, float]
    fits: Array
    coverage: dict[str, Estimate]
    bias: dict[str, Estimate]
    widening: dict[str, float]
    minor: float
    conditions: tuple[str, ...] = ()

    @property
    def too_sure(self) -> tuple[str, ...]:
        """The unknowns whose coverage is clearly below 95%, allowing for how many were tested."""
        count, level = len(self.fits), 1 - 0.02 / len(self.truth)
        return tuple(
            n
            for n, one in self.coverage.items()
            if proportion(round(one.value * count), count, level).high < 0.95
        )

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each unknown: its true value, bias, coverage and widening."""
        rows = [
            (n, x, *vars(self.bias[n]).values(), *vars(self.coverage[n]).values(), self.widening[n])
            for n, x in self.truth.items()
        ]
        return frame(
            rows,
            [
                "name",
                "truth",
                "bias",
                "bias_low",
                "bias_high",
                "coverage",
                "coverage_low",
                "coverage_high",
                "widening",
            ],
        )

    def __str__(self) -> str:
        population = f"{self.model.headcount:,.0f} {people(self.model)} ({self.engine})"
        if len(self.conditions) > 1:
            population = f"the {people(self.model)} of {len(self.conditions)} conditions ({self.engine})"
        source = "the ODE itself" if self.engine == "ode" else population
        covers = ", ".join(f"{one.value:.0%} for {name}" for name, one in self.coverage.items())
        text = f"In {len(self.fits):,} data sets from {source}, "
        text += f"the ODE's 95% intervals held the truth in {covers}."
        if self.too_sure:
            most = max(self.widening[name] for name in self.too_sure)
            text += f" They are too sure of {listed(self.too_sure)}, "
            text += f"and would have to be up to {most:.1f} times as wide."
        if self.minor >= 0.005:
            text += f" {self.minor:.0%} of runs did not take off, and were left out."
        return text


def _runs(
    model: ode.Model, times: Array, count: int, seed: int, engine: str, network: NetworkSource
) -> tuple[Array, float]:
    """Counts and events of that many runs in which infection took off, and the share in which it did not."""
    model = model.with_initial(whole(model.initial, np.array([0.5]))[0])
    infection = np.flatnonzero(system_of(model).infection)
    expected, kept, tried = ode.solve(model, times=times).events[-1, infection].sum(), list[Array](), 0
    while sum(map(len, kept)) < count:
        if tried > 50 * count:
            raise InputError(
                f"infection takes off in under 2% of runs of {model.name}, too few for a cross-check."
            )
        runs = abm.simulate(
            model,
            engine=engine,
            network=network,
            times=times,
            runs=count,
            first_run=tried,
            seed=seed,
            keep_runs=True,
        )
        took_off = runs.events[:, -1, infection].sum(axis=1) >= _MINOR * expected * (expected > 30)
        kept.append(np.concatenate([runs.states, runs.events], axis=2)[took_off])
        tried += count
    return np.concatenate(kept)[:count], 1 - sum(map(len, kept)) / tried


def _by_individuals(
    condition: Condition, x: Array, count: int, seed: int, engine: str, network: NetworkSource
) -> tuple[Predicted, float]:
    check_individuals(condition, x, "gillespie" if network else engine)
    (paths, p, _), model, minor = condition.paths(x[None]), condition.model_at(x), 0.0
    paths, rows = np.repeat(paths, count, axis=0), len(condition.times)
    if condition.has_times:
        times, places = times_from(model.start_time, condition.times)
        found, minor = _runs(model, times, count, seed, engine, network)
        paths[:, :rows] = found[:, places, : paths.shape[2]]
    if condition.at_equilibrium:
        solver, n = condition.steady_state_solver, len(model.names)
        rest, state = solver.sweep.model_at(condition.own_values(x)), paths[0, rows, :n] * solver.living
        # A population that grows has no size at rest, and keeps the one that it starts with.
        total = state.sum() / copies_of(model)
        grows = total > 100 * model.headcount
        rest = rest.with_initial(state * (model.headcount / total if grows else 1.0))
        span = year_of(rest) * np.ceil(rest.duration / year_of(rest)) if has_cohorts(rest) else rest.duration
        found, lost = _runs(
            rest,
            rest.start_time + np.array([0, span]),
            count,
            derived_seed(seed, 1),
            engine,
            network,
        )
        paths[:, rows], minor = solver.with_flows(found[:, -1, :n], vector(rest)), max(minor, lost)
    return condition.from_paths(np.tile(x, (count, 1)), paths, np.repeat(p, count, axis=0)), minor


def _refit(problem: Problem, given: tuple[Array, Array], cancel: Array) -> Arrays:
    """Each data set from the truth and from two other points."""

    def in_turn(tasks: Tasks) -> list[Arrays]:
        return [tasks.function(tasks.shared, one, cancel) for one in tasks.inputs]

    found = []
    for values in given[0]:
        own = problem.with_values(values)
        maxima = fisher_scoring(own, given[1], cancel, enough=1e-6)
        if not np.isfinite(maxima.height).any():
            found.append(np.full((int((~own.of_noise).sum()), 3), np.nan))
            continue
        measures = dict(compress(zip(own.names, of_unknowns(own.space)), ~own.of_noise))
        optimum = profiled(own, maxima.ranked(), measures, 0, runner=in_turn, stride=1.2)
        found.append(np.array([[one.estimate.value, *one.reach] for one in optimum.profiles.values()]))
    return {"fits": np.array(found)}


def cross_check_at(
    problem: Problem, x: Array, sets: int, engine: str | None, network: NetworkSource, seed: int
) -> CrossCheck:
    space, model, rng = problem.space, problem.model_at(x), np.random.default_rng(derived_seed(seed, 0))
    engine, sets = (
        engine or engine_for(max(one.model_at(x).headcount for one in problem.conditions), network),
        whole_number("the number of data sets", sets, 2, 10**6),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ode.Note)
        warnings.simplefilter("ignore", RuntimeWarning)
        if engine == "ode":
            found, minor = (
                Predicted(*(np.repeat(part, sets, axis=0) for part in problem.predict(x[None]))),
                0.0,
            )
        else:
            # The conditions are independent, so each has random numbers of its own.
            seeds = [seed, *(derived_seed(seed, 2, k) for k in range(1, len(problem.conditions)))]
            each = [
                _by_individuals(condition, x, sets, own, engine, network)
                for condition, own in zip(problem.conditions, seeds)
            ]
            found, minor = Predicted.joined([one for one, _ in each]), max(lost for _, lost in each)
        data = problem.drawn(Predicted(np.nan_to_num(found.m), found.s), rng)
        starts = np.vstack(
            [
                space.transform(x),
                space.scattered(np.where(problem.of_noise, 0.8, rng.uniform(0.2, 0.8, (2, len(x))))),
            ]
        )
        inputs = tuple((data[k : k + 5], starts) for k in range(0, sets, 5))
        parts = run_tasks(Tasks(f"{model.name}, cross-check", _refit, problem, inputs))
    fits = np.concatenate([part["fits"] for part in parts])
    fits = fits[np.isfinite(fits).all(axis=(1, 2))]
    if len(fits) < 0.9 * sets:
        raise InputError(
            f"the ODE could be fitted to only {len(fits)} of {sets} simulated data sets. Check the "
            "quantities."
        )
    truth = {
        name: float(value)
        for name, value, is_noise in zip(problem.names, x, problem.of_noise)
        if not is_noise
    }
    errors = np.array([*truth.values()]) - fits[:, :, 0]
    reach = np.abs(np.where(errors > 0, fits[:, :, 2], fits[:, :, 1]) - fits[:, :, 0])
    needed = np.abs(errors) / np.maximum(reach, 1e-300)
    return CrossCheck(
        model=model,
        engine=engine,
        truth=truth,
        fits=fits,
        coverage={
            name: proportion(int((one <= 1 + 1e-9).sum()), len(fits)) for name, one in zip(truth, needed.T)
        },
        bias={name: average(-one) for name, one in zip(truth, errors.T)},
        widening=dict(zip(truth, np.quantile(needed, 0.95, axis=0).tolist())),
        minor=minor,
        conditions=tuple(one.name for one in problem.conditions if one.name),
    )


def cross_check(
    fit: Fit, *, sets: int = 200, engine: str | None = None, network: NetworkSource = None, seed: int = 1
) -> CrossCheck:
    """Test whether the intervals of an ODE fit are too narrow for data that come from individuals.

    Data sets are simulated at the best-fit values, with the fit's population, times and noise. The ODE is
    then fitted to each of them.

    Parameters
    ----------
    fit : Fit
        The fit to test.
    sets : int, default 200
        The number of data sets.
    engine : str, optional
        The engine that generates the data. With "ode" they come from the ODE itself, which tests the
        intervals in the case where the model is right.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    CrossCheck
        The bias of the estimates, and the coverage of their intervals.
    """
    return cross_check_at(fit.problem, fit.best, sets, engine, network_or_none(network), seed)
