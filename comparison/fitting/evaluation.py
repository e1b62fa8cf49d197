"""The log likelihood at stated values, with no search, so that a published fit can be checked."""

from __future__ import annotations

import datetime
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

import ode
from ode.common import Array, FilePath, InputError, Result, clip, frame, listed, note, unknown, whole_number
from ode.dynamics import is_count

from .data.file import FitFile, read_fit_file
from .diagnostics.second_route import disagreement
from .fitting import check_engine
from .likelihood.condition import Predicted
from .likelihood.problem import Problem
from .likelihood.problem_setup import build_problem
from .likelihood.settings import is_own, singles
from .likelihood.start_time import START_TIME
from .likelihood.unknowns import in_condition
from .stochastic.measuring import measured_at

if TYPE_CHECKING:
    import pandas as pd

Values = Mapping[str, float | datetime.date]


@dataclass(frozen=True, eq=False)
class Likelihood(Result):
    """The result of `likelihood_at`. Priors play no part in it.

    Attributes
    ----------
    model : Model
        The model at these values. With conditions, it is that of the first.
    engine : str
        The engine whose likelihood this is.
    values : dict of str to float
        The value of every unknown, including those that were not stated.
    log_likelihood : float
        The log likelihood of all the data. It is -inf if these values make an observation impossible.
    by_row : ndarray
        The term of each observation, in the order of `to_frame`. In a stochastic model the observations
        depend on one another, so each term is given the earlier ones.
    expected : ndarray
        The model's value for each observation. For a stochastic model it is the mean, given the earlier data.
    doubts : tuple of str
        Sentences on why the number may not be reliable, or why it is -inf.
    checked : bool
        For the ODE, whether a second solver gave the same values.
    problem : Problem
        The model and the data as they were set up.
    log_likelihood_error : float
        For a stochastic model, the standard error of `log_likelihood`.
    particles : int or None
        For a stochastic model, the number of particles.
    variance : float or None
        For a stochastic model, the variance of the log likelihood from one run of the filter.
    """

    model: ode.Model
    engine: str
    values: dict[str, float]
    log_likelihood: float
    by_row: Array
    expected: Array
    doubts: tuple[str, ...]
    checked: bool
    problem: Problem = field(repr=False)
    log_likelihood_error: float = 0.0
    particles: int | None = None
    variance: float | None = None

    @property
    def by_series(self) -> dict[str, float]:
        """The ODE's log likelihood of each series. It is empty for a stochastic model."""
        if self.engine != "ode":
            return {}
        parts = zip(self.problem.series, self.problem.spans)
        return {one.name: float(self.by_row[span].sum()) for one, span in parts}

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each observation. For the ODE, it has the model's value and the
        row's term.
        """
        rows = [
            (condition.name, one.name, place, time, value)
            for condition in self.problem.conditions
            for one in condition.series
            for place, time, value in zip(one.rows.places, one.rows.times, one.rows.observed)
        ]
        table = frame(rows, ["condition", "series", "row", "time", "observed"])
        table["expected"], table["log_likelihood"] = self.expected, self.by_row
        return table if self.problem.conditions[0].name else table.drop(columns="condition")

    def __str__(self) -> str:
        values = ", ".join(f"{name} = {value:.10g}" for name, value in self.values.items())
        if self.engine == "ode":
            found = f"as an ODE is {self.log_likelihood:.10g}."
        else:
            found = (
                f"as individuals ({self.engine}) is {self.log_likelihood:.2f}, with a standard error of "
                f"{self.log_likelihood_error:.2g}, from repeated runs of {self.particles:,} particles."
            )
        return "\n".join([*self.doubts, f"At {values}, the log likelihood of {self.model.name} {found}"])


def _copies(problem: Problem, name: str) -> list[str]:
    """The unknowns that a name stands for: itself, or its copy in each condition."""
    if name in problem.names:
        return [name]
    copies = (in_condition(name, condition.name) for condition in problem.conditions)
    return [copy for copy in copies if copy in problem.names]


def _stated(problem: Problem, at: Values) -> dict[str, float]:
    """A value for one condition goes before a value for all, in whichever order they are given."""
    spelt = {"".join(name.split()): name for name in problem.names}
    given, found = (
        {spelt.get("".join(name.split()), name): value for name, value in at.items()},
        dict[str, float](),
    )
    for name in sorted(given, key=lambda name: name in problem.names):
        value, copies = given[name], _copies(problem, name)
        if not copies:
            error = unknown("unknown of this fit,", name, problem.names)
            cure = " To change a value that is not estimated, use `set` or `initial`."
            raise InputError(f"{error}{cure}") if is_own(problem.base, name) else error
        if isinstance(value, datetime.date) and copies[0] in problem.start_times:
            value = problem.calendar.time_of(value)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{name} needs a finite number, not {clip(value)}.")
        found |= dict.fromkeys(copies, float(value))
    return found


def _of_the_model(problem: Problem) -> dict[str, float]:
    """The values that the model and the fit file give to unknowns under their own names."""
    found = dict.fromkeys(problem.start_times, problem.calendar.origin)
    for condition in problem.conditions:
        model, values = condition.base, condition.stated_values()
        for name, formula in zip(condition.names[: condition.own], condition.formulas):
            if formula not in (name, in_condition(name, condition.name)):
                continue
            if is_count(model, name) or len({model.value(entry) for entry in singles(model, name)}) == 1:
                found.setdefault(str(formula), values[problem.names.index(str(formula))])
    return found


def _completed(problem: Problem, stated: dict[str, float]) -> Array:
    missing, own = [name for name in problem.names if name not in stated], _of_the_model(problem)
    if lacking := [name for name in missing if name not in own]:
        raise InputError(
            f"the model has no value for {listed(lacking, 20)}. State each, as in --at {lacking[0]}=VALUE."
        )
    if missing:
        taken = listed([f"{name} = {own[name]:.10g}" for name in missing], 20)
        note(f"the unknowns that are not stated keep their values in the model and the fit file: {taken}.")
    values = own | stated
    for name, prior in zip(problem.names, problem.space.priors):
        if not prior.low <= values[name] <= prior.high:
            note(
                f"{name} = {values[name]:.10g} lies outside its range, {prior.low:.4g} to {prior.high:.4g}. "
                "The likelihood is computed there, but a fit could not reach it."
            )
    return np.array([values[name] for name in problem.names])


def _by_ode(problem: Problem, x: Array) -> Likelihood:
    """The search gives every observation a tiny chance, to keep a slope. This does not."""
    parts, model = [], problem.model_at(x)
    for condition in problem.conditions:
        paths, p, errors = condition.paths(x[None])
        where = f" in {condition.name}" if condition.name else ""
        if errors:
            raise InputError(f"the ODE cannot be solved at these values{where}: {errors[0]}")
        if np.isnan(paths).any():
            raise InputError(
                f"at these values the ODE does not come to rest{where}, so it has no endemic state."
            )
        parts.append(condition.from_paths(x[None], paths, p, floored=False))
    found, places = Predicted.joined(parts), [place for one in problem.series for place in one.rows.places]
    for row in np.flatnonzero(np.isnan(found.m[0])):
        raise InputError(
            f"{places[row]}: at these values the noise cannot have this quantity or this parameter. "
            "Is one of them negative, or a share above 1?"
        )
    terms = problem.log_chances(found)[0]
    terms[np.isnan(terms)] = -np.inf
    expected = found.m[0].copy()
    for one, span in zip(problem.series, problem.spans):
        if one.kind == "binomial":
            expected[span] *= found.s[0, span]
    doubts = [
        f"{places[row]}: these values give {problem.observed[row]:g} no chance, because the model's value is "
        f"{expected[row]:g}."
        for row in np.flatnonzero(np.isinf(terms))[:1]
    ]
    if failure := disagreement(problem, x):
        doubts.insert(0, failure)
    values = dict(zip(problem.names, x.tolist()))
    return Likelihood(
        model, "ode", values, float(terms.sum()), terms, expected, tuple(doubts), not failure, problem
    )


def _by_individuals(problem: Problem, x: Array, engine: str, particles: int | None, seed: int) -> Likelihood:
    found = measured_at(problem, x, engine, particles, seed)
    expected = found.fitted
    for one, span in zip(problem.series, problem.spans):
        if one.kind == "binomial":
            expected[span] *= one.rows.out_of
    return Likelihood(
        model=problem.model_at(x),
        engine=engine,
        values=dict(zip(problem.names, x.tolist())),
        log_likelihood=found.mean,
        by_row=found.by_row,
        expected=expected,
        doubts=tuple(found.doubts),
        checked=True,
        problem=problem,
        log_likelihood_error=found.error,
        particles=found.particles,
        variance=found.variance,
    )


def evaluate_file(
    file: FitFile,
    model: ode.Model,
    at: Values,
    tables: Sequence[Any] | None = None,
    *,
    engine: str = "ode",
    particles: int | None = None,
    seed: int = 1,
) -> Likelihood:
    """`model` and `tables` are as `build_problem` takes them."""
    problem, seed = build_problem(file, model, tables), whole_number("seed", seed, 0)
    check_engine(problem, engine, particles)
    x = _completed(problem, _stated(problem, at))
    if problem.start_times:
        # The grid of times begins with the range, so the range must hold these starts.
        starts = x[[problem.names.index(name) for name in problem.start_times]]
        prior = problem.space.priors[problem.names.index(problem.start_times[0])]
        if starts.min() < prior.low or starts.max() > prior.high:
            ends = float(starts.min()), float(starts.max() + 1e-6 * (prior.high - prior.low))
            moved = file.contents.estimate[START_TIME].model_copy(update={"range": ends, "prior": None})
            file = file.changed(estimate=file.contents.estimate | {START_TIME: moved})
            problem = build_problem(file, model, tables)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        if engine == "ode":
            return _by_ode(problem, x)
        particles = particles if particles is None else whole_number("particles", particles, 2, 10**7)
        return _by_individuals(problem, x, engine, particles, seed)


def likelihood_at(
    source: FilePath | Mapping[str, Any],
    at: Values,
    *,
    model: ode.Model | None = None,
    engine: str = "ode",
    particles: int | None = None,
    seed: int = 1,
) -> Likelihood:
    """Compute the log likelihood of a fit file's data at stated values, with no search.

    Parameters
    ----------
    source : str, path or mapping
        A fit file, or a dict with the same contents, as for `fit`.
    at : mapping of str to float
        Values of the unknowns. For one with `by = "condition"`, "beta" sets it in every condition and
        "beta[north]" in one. `start_time` can be a date. An unknown that is left out keeps its value in the
        model, and is an error if it has none. A value outside its range is used. Both give a note.
    model : Model, optional
        A model to use in place of the one that the fit file names.
    engine : str, default "ode"
        "ode" gives the ODE's likelihood. "gillespie" or "tau" estimates that of the stochastic model with a
        particle filter.
    particles : int, optional
        The number of particles. By default there are as many as bring the variance of one run to 1.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Likelihood
        The log likelihood, with its terms for the ODE and its standard error for a stochastic model.
    """
    file = read_fit_file(source)
    adjusted = file.adjusted(model or file.source())
    return evaluate_file(file, adjusted, at, engine=engine, particles=particles, seed=seed)
