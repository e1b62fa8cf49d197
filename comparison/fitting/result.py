"""What a fit gives."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, Result, frame
from ode.model import Model

from ..sampling import Estimate
from .data.reading import Reading
from .likelihood.problem import Problem
from .posterior.chains import Posterior
from .search.profiles import Profile

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Prediction(Result):
    """One series beside the fit. `fitted` is the best fit's value. `band` holds 95% of the model's values
    over the posterior, and `predictive` 95% of new observations. `residuals` are normal scores of the data
    among those.

    In a stochastic fit each is given all earlier data. `times` are nan at the endemic state.

    A censored value is nan in `observed`, and has its lower and upper bound in the two rows of `censored`. If
    the table held running totals, the values `are_increments`. `reading` says how the table was read.
    """

    name: str
    quantity: str
    noise: str
    times: Array
    strata: tuple[dict[str, str], ...]
    observed: Array
    out_of: Array | None
    fitted: Array
    band: Array
    predictive: Array
    residuals: Array
    condition: str = ""
    censored: Array | None = None
    are_increments: bool = False
    reading: Reading = field(default_factory=Reading)

    def to_frame(self) -> pd.DataFrame:
        strata = {name: [row[name] for row in self.strata] for name in self.strata[0]}
        ends = dict(zip(("low", "high", "predictive_low", "predictive_high"), (*self.band, *self.predictive)))
        values = {"observed": self.observed, "fitted": self.fitted, **ends, "residual": self.residuals}
        if self.censored is not None:
            values |= {"censored_low": self.censored[0], "censored_high": self.censored[1]}
        names = {"series": self.name} | ({"condition": self.condition} if self.condition else {})
        return frame(names | {"time": self.times} | strata | values)


@dataclass(frozen=True, eq=False)
class Fit(Result):
    """The result of `fit`. Read its `doubts` before you use the estimates.

    Attributes
    ----------
    model : Model
        The model with the best-fit values. With conditions, it is that of the first.
    engine : str
        The engine that was fitted.
    estimates : dict of str to Estimate
        The estimate of each unknown. The intervals come from the `profiles`, if there are any.
    log_likelihood : float
        The log likelihood at the best fit.
    unidentified : tuple of str
        The unknowns that the data do not determine.
    combinations : dict of str to Estimate
        Combinations of those unknowns, such as a ratio, that the data do determine.
    findings : tuple of str
        Sentences on what the data cannot tell.
    doubts : tuple of str
        Sentences on why the fit itself may not be reliable.
    posterior : Posterior or None
        The posterior sample, if one was drawn.
    profiles : dict of str to Profile
        The profile likelihood of each unknown.
    predictions : tuple of Prediction
        Each series of data, beside the fitted values and their bands.
    checked : bool
        Whether a second solver gave the same values at the best fit.
    problem : Problem
        The model, data and priors as they were set up for fitting. `cross_check` uses this.
    at_bound : tuple of str
        The unknowns whose best value is at an end of their range.
    repeat_prior : tuple of str
        The unknowns whose posterior is much the same as their prior.
    starts : int
        The number of starting points of the search.
    agreeing_starts : int
        How many of them reached the best fit.
    particles : int or None
        For a stochastic fit, the number of particles.
    variance : float or None
        For a stochastic fit, the variance of the estimated log likelihood.
    log_likelihood_error : float
        For a stochastic fit, the standard error of `log_likelihood`.
    ode : Fit or None
        For a stochastic fit, the ODE's fit to the same data.
    converged : bool
        Whether the search for the best fit passed its test of convergence. The posterior sample has a test of
        its own, `posterior.converged`.
    convergence : str
        A sentence that gives that test and its result.
    structurally_unidentified : tuple of str
        Those of `unidentified` that no data of this kind could determine, however many and however precise.
    """

    model: Model
    engine: str
    estimates: dict[str, Estimate]
    log_likelihood: float
    unidentified: tuple[str, ...]
    combinations: dict[str, Estimate]
    findings: tuple[str, ...]
    doubts: tuple[str, ...]
    posterior: Posterior | None
    profiles: dict[str, Profile]
    predictions: tuple[Prediction, ...]
    checked: bool
    problem: Problem = field(repr=False)
    at_bound: tuple[str, ...] = ()
    repeat_prior: tuple[str, ...] = ()
    starts: int = 0
    agreeing_starts: int = 0
    particles: int | None = None
    variance: float | None = None
    log_likelihood_error: float = 0.0
    ode: Fit | None = None
    converged: bool = False
    convergence: str = ""
    structurally_unidentified: tuple[str, ...] = ()

    @property
    def best(self) -> Array:
        """The best-fit values, in the order of `estimates`."""
        return np.array([estimate.value for estimate in self.estimates.values()])

    @cached_property
    def conditions(self) -> dict[str, Model]:
        """The model of each condition, with the best-fit values. It is empty if the fit has no conditions."""
        return {one.name: one.model_at(self.best) for one in self.problem.conditions if one.name}

    @property
    def dates(self) -> dict[str, tuple[datetime.date | None, ...]]:
        """For a fit file with a `start_date`: each estimated start time and its two limits, as dates."""
        calendar = self.problem.calendar
        return {
            name: tuple(map(calendar.date_of, vars(self.estimates[name]).values()))
            for name in self.problem.start_times
            if calendar.date
        }

    def models(self, count: int = 200, condition: str | None = None) -> list[Model]:
        """Give the model at draws from the posterior, as `uncertainty` and `programmes` take them.

        Parameters
        ----------
        count : int, default 200
            The largest number of draws.
        condition : str, optional
            The condition whose model is wanted. By default it is the first.

        Returns
        -------
        list of Model
            One model for each draw.
        """
        if self.posterior is None:
            raise InputError("this fit has no posterior sample. Fit again with `samples` above 0.")
        return [self.problem.model_at(x, condition) for x in self.posterior.draws[:count]]

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each unknown and combination, with its interval and posterior summary."""
        rows = [(name, *vars(one).values()) for name, one in (self.estimates | self.combinations).items()]
        table = frame(rows, ["name", "value", "low", "high"])
        table["identified"] = [name not in self.unidentified for name in table["name"]]
        return table.merge(self.posterior.to_frame(), "left", "name") if self.posterior else table

    def __str__(self) -> str:
        how = "as an ODE" if self.engine == "ode" else f"as individuals, by {self.engine}"
        values = ", ".join(f"{name} = {one}" for name, one in self.estimates.items())
        return "\n".join([*self.doubts, f"{self.model.name}, fitted {how}: {values}.", *self.findings])
