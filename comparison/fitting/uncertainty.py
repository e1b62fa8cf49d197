"""Runs over a posterior's draws, with the spread from parameters kept apart from that from chance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from ode.common import Array, InputError, Result, frame
from ode.dynamics import time_grid, times_from
from ode.model import Sums

from ..sampling import derived_seed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Uncertainty(Result):
    """The spread of a forecast, split into the part from the parameters and the part from chance.

    The variance over all runs is `sd_parameters` squared plus `sd_chance` squared. The arrays have the axes
    (time, compartment). A band has a further first axis for its lower and upper limits.

    Attributes
    ----------
    model : Model
        The first of the models.
    draws : int
        The number of draws of the parameters.
    runs : int
        The number of runs for each draw.
    times : ndarray
        The output times.
    sums : Sums
        The compartments, or sums of them, along the last axis. `sums.names` gives their names.
    mean : ndarray
        The mean over all draws and runs.
    sd_parameters : ndarray
        The standard deviation of the mean from one draw to another.
    sd_chance : ndarray
        The standard deviation of the runs within a draw.
    band : ndarray
        The limits that hold 95% of all runs.
    ode_band : ndarray or None
        The limits that hold 95% of the draws' ODE solutions. It is None on a network.
    """

    model: ode.Model
    draws: int
    runs: int
    times: Array
    sums: Sums
    mean: Array
    sd_parameters: Array
    sd_chance: Array
    band: Array
    ode_band: Array | None

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each time and compartment."""
        columns = {"mean": self.mean, "sd_parameters": self.sd_parameters, "sd_chance": self.sd_chance}
        columns |= dict(zip(("q025", "q975"), self.band))
        columns |= {} if self.ode_band is None else dict(zip(("ode_q025", "ode_q975"), self.ode_band))
        labels = {"time": np.repeat(self.times, len(self.sums.names))} | self.sums.columns(
            "compartment", len(self.times)
        )
        return frame(labels | {name: values.ravel() for name, values in columns.items()})

    def __str__(self) -> str:
        return f"Over {self.draws} draws of the parameters" + f", with {self.runs} runs each" * (
            self.runs > 1
        )


def uncertainty(
    models: Sequence[ode.Model],
    *,
    runs: int = 10,
    seed: int = 1,
    by: str | Sequence[str] | None = None,
    **options: Any,
) -> Uncertainty:
    """Split the spread of a forecast into the part from the parameters and the part from chance.

    Parameters
    ----------
    models : sequence of Model
        The model at two or more draws of its parameters, as `Fit.models` gives them. If they start at
        different times, each is in its initial state until it starts.
    runs : int, default 10
        The number of runs for each draw.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    by : str or sequence of str, optional
        The strata to keep apart, such as "sex". The other strata are added up. By default all strata are kept
        apart, and "total" adds up all of them.
    **options
        Further arguments of `simulate`, such as `until`.

    Returns
    -------
    Uncertainty
        The mean, the two standard deviations, and 95% bands.
    """
    if len(models) < 2 or len({model.names for model in models}) > 1:
        raise InputError("give two or more draws of one model.")
    sums, is_ode, paths, exact = models[0].sums(by), options.get("engine") == "ode", [], []
    grid = None
    if len({model.start_time for model in models}) > 1:
        earliest = min(models, key=lambda model: model.start_time)
        grid = time_grid(earliest, *(options.pop(key, None) for key in ("until", "every", "times")))
    for k, model in enumerate(models):
        rows: Array | slice = slice(None)
        if grid is not None:
            options["times"], rows = times_from(model.start_time, grid)
        found = abm.simulate(model, runs=runs, seed=derived_seed(seed, k), keep_runs=True, **options)
        paths.append(sums.of(found.states[:, rows]))
        if not (is_ode or found.network):
            exact.append(sums.of(ode.solve(found.model, times=found.times, rtol=1e-7).states[rows]))
    every, runs = np.array(paths), len(paths[0])
    within = every.var(axis=1, ddof=int(runs > 1)).mean(axis=0)
    between = np.maximum(every.mean(axis=1).var(axis=0, ddof=1) - within / runs, 0)
    band = np.quantile(every, [0.025, 0.975], axis=(0, 1))
    by_ode = np.quantile(exact, [0.025, 0.975], axis=0) if exact else None
    return Uncertainty(
        models[0],
        len(models),
        runs,
        found.times if grid is None else grid,
        sums,
        every.mean(axis=(0, 1)),
        np.sqrt(between),
        np.sqrt(within),
        band,
        band if is_ode else by_ode,
    )
