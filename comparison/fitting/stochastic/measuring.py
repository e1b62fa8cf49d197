"""The log likelihood of the stochastic model at given values, from repeated runs of the particle filter."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

import abm
from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, InputError
from ode.dynamics import times_from

from ...sampling import derived_seed
from ..likelihood.condition import Condition
from ..likelihood.particles import Filter
from ..likelihood.populations import whole
from ..likelihood.problem import Problem
from .progress import Step
from .strays import stray_rows

FEWEST_PARTICLES, _MOST_PARTICLES = 128, 100_000
_TRIALS, _FEWEST_RUNS, _MOST_RUNS = 24, 8, 400
# The standard error of a log likelihood that is reported.
REPORTED_ERROR = 0.04
# Above this variance, the mean of a few runs is usually too low, and so is its standard error.
NOISY = 3.0
_DRAWS = 4000
# Before the particles grow beyond the first number, a row that is the cause is named. If the filter is still
# too rough with the second, then more would take hours and seldom help.
_MANY_PARTICLES, _PARTICLES_FOR_A_STRAY = 1000, 5000


def check_individuals(condition: Condition, x: Array, engine: str) -> None:
    """Refuse a model that the engine cannot run at these values."""
    model = condition.model_at(x)
    if model.headcount < 10 and (model.initial % 1).any():
        raise InputError(
            f"{model.name} starts with a total of {model.headcount:.4g}, so it seems to be in fractions "
            "of a population. Give `population` in the fit file, or --population."
        )
    start = model.with_initial(whole(model.initial, np.array([0.5]))[0])
    abm.simulate(start, engine=engine, times=times_from(model.start_time, condition.times)[0][:2], runs=1)


def refuse_endemic_rows(problem: Problem) -> None:
    for one, rows in problem.at_equilibrium:
        raise InputError(
            f"{one.rows.places[rows[0]]} is at the endemic state, which only the ODE has. Give it a time, "
            'with start = "endemic" in the fit file.'
        )


def observation(problem: Problem, row: int) -> str:
    """A row of the data as a user can find it, such as "cases.csv, row 4 (cases = 12 at time 3)"."""
    one, k = next(
        (one, row - span.start) for one, span in zip(problem.series, problem.spans) if row < span.stop
    )
    value = "censored" if np.isnan(one.rows.observed[k]) else f"{one.rows.observed[k]:.10g}"
    return f"{one.rows.places[k]} ({one.name} = {value} at time {one.rows.times[k]:.10g})"


def collapse_error(target: Filter, lost_at: Array, tried: str) -> InputError:
    """It names the furthest row that a filter reached, since every earlier row was given by some particle."""
    lost = target.order[np.isin(target.order, lost_at)]
    if not len(lost):
        return InputError(f"the model cannot be run as individuals {tried}, since a rate is impossible.")
    return InputError(
        f"{observation(target.problem, lost[-1])}: none of {target.particles:,} simulated populations could "
        f"give this after the rows before it, {tried}. Check the row and the model's start, or use a noise "
        "with more spread."
    )


@dataclass(frozen=True, eq=False)
class Measured:
    """Independent runs of one filter at the same values. `runs` has the fields of `Filtered`.

    It `is_stuck` if it is too rough because of a stray row, and more particles were tried in vain.
    """

    target: Filter
    runs: Arrays
    is_stuck: bool = False

    @property
    def values(self) -> Array:
        return self.runs["log_likelihood"]

    @property
    def particles(self) -> int:
        return self.target.particles

    @property
    def variance(self) -> float:
        """That of one run's log likelihood."""
        return float(self.values.var(ddof=1)) if np.isfinite(self.values).all() else math.inf

    @property
    def mean(self) -> float:
        """The logarithm of the mean likelihood."""
        return float(logsumexp(self.values) - np.log(len(self.values)))

    @property
    def error(self) -> float:
        if self.mean == -math.inf:
            return math.inf
        return float(np.exp(self.values - self.mean).std(ddof=1) / np.sqrt(len(self.values)))

    @property
    def by_row(self) -> Array:
        """If rows were recorded: the log likelihood of each, given those before it. They add up to `mean`."""
        order, found = self.target.order, np.empty(len(self.target.order))
        running = logsumexp(self.runs["by_row"][:, order].cumsum(axis=1), axis=0) - np.log(len(self.values))
        found[order] = np.diff(running, prepend=0)
        return found

    @property
    def fitted(self) -> Array:
        """If rows were recorded: the mean of the model's value for each, given the data before its time."""
        return np.nanmean(self.runs["m"], axis=(0, 1))

    @property
    def strays(self) -> list[int]:
        """If rows were recorded: those far from their predictions, the furthest first."""
        low, high = np.hstack([one.rows.bounds for one in self.target.problem.series])
        return stray_rows(np.concatenate(self.runs["drawn"]), low, high)

    @property
    def findings(self) -> list[str]:
        """If rows were recorded. Only the furthest stray is named, as it may have caused the rest."""
        if not (strays := self.strays):
            return []
        low, high = np.nanquantile(self.runs["drawn"][:, :, strays[0]], [0.025, 0.975])
        others = f" It is the furthest of {len(strays)} such rows." * (len(strays) > 1)
        return [
            f"{observation(self.target.problem, strays[0])} lies far outside the {low:.4g} to {high:.4g} "
            f"that the fit predicts from the rows before it.{others} Check it and the row before for a "
            "typing error, or use a noise with more spread."
        ]

    @property
    def doubts(self) -> list[str]:
        problem, lost = self.target.problem, self.runs["lost_at"][self.runs["lost_at"] >= 0]
        cure = "So the log likelihood is rough, and likely too low. Check that row, or raise --particles."
        if len(lost) > len(self.values) / 10:
            return [
                f"The filter lost all its {self.particles:,} particles in {len(lost)} of {len(self.values)} "
                f"runs, most often at {observation(problem, int(np.bincount(lost).argmax()))}. {cure}"
            ]
        is_whole = np.isfinite(self.values)
        variance = self.values[is_whole].var(ddof=1) if is_whole.sum() > 1 else 0
        if variance <= NOISY and not self.is_stuck:
            return []
        effective = self.runs["effective"][is_whole].mean(axis=0)
        # After a stray row, a single particle may survive each of several rows.
        row = (self.strays or [int(effective.argmin())])[0]
        return [
            f"With {self.particles:,} particles the log likelihood has a variance of {variance:.3g}, where 1 "
            f"is wanted. Few particles, about {effective[row]:.2g}, survive "
            f"{observation(problem, row)}. {cure}"
        ]


def _run(target: Filter, given: tuple[Array, int, int, bool], cancel: Array) -> Arrays:
    x, seed, recorded, is_lenient = given
    rng, parts = np.random.default_rng(seed), []
    if is_lenient:
        return {"log_likelihood": target.log_likelihoods(x, rng, cancel)}
    for some in np.array_split(x, -(-len(x) // target.at_once)):
        parts.append(target.run(some, rng, cancel, recorded)._asdict())
    return joined(parts)


def joined(parts: list[Arrays]) -> Arrays:
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def filtered(target: Filter, x: Array, seed: int, recorded: int = 0, step: Step | None = None) -> Arrays:
    """One run of the filter for each row of x."""
    pieces = np.array_split(x, min(8, -(-len(x) // target.at_once)))
    inputs = tuple((piece, derived_seed(seed, k), recorded, False) for k, piece in enumerate(pieces))
    tasks = Tasks(f"{target.problem.base.name}, {target.particles:,} particles", _run, target, inputs)
    return joined(step.run(tasks, 0) if step else run_tasks(tasks))


def measured(target: Filter, x: Array, seed: int, runs: int = _TRIALS, step: Step | None = None) -> Measured:
    return Measured(
        target, filtered(target, np.tile(x, (runs, 1)), derived_seed(seed, target.particles), 0, step)
    )


def recorded(target: Filter, x: Array, seed: int, runs: int, step: Step | None = None) -> Measured:
    return Measured(target, filtered(target, np.tile(x, (runs, 1)), seed, -(-_DRAWS // runs), step))


def warns_of_stray(target: Filter, x: Array, seed: int, step: Step | None) -> bool:
    """Before the particles grow: whether a row strays at x. It is named at once, while the user can still
    save the time. The warning is no `Note`, because a fit hides those.
    """
    try:
        strays = recorded(target, x, seed, 4, step).strays
    except InputError:
        return False
    if strays:
        warnings.warn(
            f"{observation(target.problem, strays[0])} is far from what the model predicts from the rows "
            "before it. The filter needs many particles for it, and will be slow. If it is a typing error, "
            "stop and correct it.",
            stacklevel=2,
        )
    return bool(strays)


def most_particles(target: Filter) -> int:
    return max(FEWEST_PARTICLES, min(_MOST_PARTICLES, target.most_particles))


def tuned(target: Filter, x: Array, seed: int, step: Step | None = None) -> Measured:
    """With particles that bring the log likelihood's variance at x to about 1 (Doucet et al. 2015)."""
    for turn in range(8):
        found = measured(target, x, derived_seed(seed, turn), step=step)
        wanted = 32 * math.ceil(target.particles * np.clip(found.variance, 0.25, 5) / 32)
        wanted = int(np.clip(wanted, FEWEST_PARTICLES, most_particles(target)))
        if 0.6 <= found.variance <= 1.3 or wanted == target.particles:
            break
        is_growing = wanted > max(target.particles, _MANY_PARTICLES)
        has_stray = is_growing and warns_of_stray(target, x, derived_seed(seed, turn, 1), step)
        if has_stray and found.particles >= _PARTICLES_FOR_A_STRAY and found.doubts:
            return replace(found, is_stuck=True)
        target = replace(target, particles=wanted)
    return found


@dataclass(frozen=True)
class Meter:
    """Measures log likelihoods to a stated standard error. `trial` has shown how much the filter varies.

    If the user has not fixed the number of particles, the runs have more, since the mean of a few precise
    runs is better than that of many rough ones.
    """

    trial: Measured
    is_fixed: bool

    @classmethod
    def at(cls, target: Filter, x: Array, is_fixed: bool, seed: int, step: Step | None = None) -> Meter:
        return cls(
            measured(target, x, seed, step=step) if is_fixed else tuned(target, x, seed, step), is_fixed
        )

    def _design(self, error: float, factor: int = 4) -> tuple[Filter, int]:
        """The filter, and how many runs of it."""
        target = self.trial.target
        if self.trial.is_stuck:
            return target, _FEWEST_RUNS
        if not self.is_fixed:
            target = replace(target, particles=min(factor * target.particles, most_particles(target)))
        variance = min(self.trial.variance, NOISY) * self.trial.particles / target.particles
        return target, int(np.clip(math.ceil(math.expm1(variance) / error**2), _FEWEST_RUNS, _MOST_RUNS))

    def in_detail(self, x: Array, seed: int) -> Measured:
        """With the rows recorded, and the error of a reported value."""
        target, runs = self._design(REPORTED_ERROR, 8)
        return replace(recorded(target, x, seed, runs), is_stuck=self.trial.is_stuck)

    def heights(
        self, u: Array, error: float, seed: int, step: Step, units: int, floor: float | None = None
    ) -> tuple[Array, Array]:
        """At each u, the log likelihood with any prior's pull, and its standard error.

        The filter may vary more than in the trial. Such a point is measured again with four times the work,
        unless it is clearly below the `floor`, which by default is a little below the highest.
        """
        space, (target, runs) = self.trial.target.space, self._design(error)
        x = space.untransform(u)
        pulls, (heights, errors), todo = space.derivatives(x)[0], np.zeros((2, len(u))), np.arange(len(u))
        for turn in range(2):
            inputs = tuple(
                (np.tile(x[k], (runs, 1)), derived_seed(seed, turn, k), 0, True) for k in todo.tolist()
            )
            for k, part in zip(todo, step.run(Tasks(step.label, _run, target, inputs), 0 if turn else units)):
                found = Measured(target, part)
                heights[k], errors[k] = found.mean + pulls[k], found.error
            lowest = heights.max() - 1 if floor is None else floor
            todo = np.flatnonzero((errors > 1.6 * error) & (heights + 2 * np.minimum(errors, 1) > lowest))
            if not len(todo) or self.trial.is_stuck:
                break
            larger = self._design(error, 16)[0]
            target, runs = larger, 4 * runs * target.particles // larger.particles
        return heights, errors


def measured_at(problem: Problem, x: Array, engine: str, particles: int | None, seed: int) -> Measured:
    """The log likelihood at x, with its rows recorded."""
    refuse_endemic_rows(problem)
    for condition in problem.conditions:
        check_individuals(condition, x, engine)
    target = Filter(problem, engine, particles or 2 * FEWEST_PARTICLES)
    found = (meter := Meter.at(target, x, particles is not None, derived_seed(seed, 0))).trial
    if found.mean > -math.inf:
        found = meter.in_detail(x, derived_seed(seed, 1))
    if found.mean == -math.inf:
        raise collapse_error(found.target, found.runs["lost_at"], "at these values")
    return found
