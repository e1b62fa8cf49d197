"""The result of every engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, Result, frame
from ode.dynamics import events_of, running_total
from ode.model import Model

from ..networks import Network
from .histories import Histories

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Ensemble(Result):
    """Runs on a common time grid. Row 0 is the initial state, and events are cumulative.

    `model` is the model as it was run, in whole women. Means and standard deviations cover all runs and
    have the axes (time, compartment) or (time, event). `infected_runs` counts the runs in which anyone
    is infected, and `surviving_mean` is the mean over those. Quantiles come from the first runs only,
    unless all were kept.
    """

    model: Model
    engine: str
    network: Network | None
    seed: int
    runs: int
    times: Array
    infected_runs: Array
    surviving_mean: Array
    histories: Histories | None
    measures: Array | None
    # Columns: compartments, events, mean degree, outputs.
    _mean: Array = field(repr=False)
    _sd: Array = field(repr=False)
    _kept: Array = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return self.model.names

    @property
    def event_names(self) -> tuple[str, ...]:
        return tuple(event.name for event in events_of(self.model))

    @property
    def _event_columns(self) -> slice:
        return slice(len(self.names), self._mean.shape[1] - len(self.model.outputs) - 1)

    @property
    def _shown(self) -> dict[str, int]:
        outputs = enumerate(self.model.outputs, self._event_columns.stop + 1)
        return {name: column for column, name in (*enumerate(self.names), *outputs)}

    @property
    def mean(self) -> Array:
        return self._mean[:, : len(self.names)]

    @property
    def sd(self) -> Array:
        return self._sd[:, : len(self.names)]

    @property
    def event_mean(self) -> Array:
        return self._mean[:, self._event_columns]

    @property
    def event_sd(self) -> Array:
        return self._sd[:, self._event_columns]

    @property
    def mean_degree(self) -> Array:
        """Partners for each woman who can have them, over time; zeros without a network."""
        return self._mean[:, self._event_columns.stop]

    @property
    def sample(self) -> Array:
        """The states of the first runs, as (run, time, compartment): up to 1,000, or all if they were
        kept.
        """
        return self._kept[:, :, : len(self.names)]

    def sample_of(self, names: Sequence[str]) -> Array:
        """As `sample`, for these compartments and outputs."""
        return self._kept[:, :, [self._column(name) for name in names]]

    def _column(self, name: str) -> int:
        return self._shown[name] if name in self._shown else self.model.index(name)

    def _all_runs(self, columns: slice | list[int]) -> Array:
        if len(self._kept) < self.runs:
            raise InputError("single runs were not kept. Simulate with keep_runs=True (--keep-runs).")
        values = self._kept[:, :, columns]
        return values if self.engine == "ode" or (values % 1).any() else values.astype(np.int64)

    @property
    def states(self) -> Array:
        """Every run, as (run, time, compartment)."""
        return self._all_runs(slice(len(self.names)))

    @property
    def events(self) -> Array:
        """Every run, as (run, time, event)."""
        return self._all_runs(self._event_columns)

    def __getitem__(self, name: str) -> Array:
        """The mean of a compartment or an output over time."""
        return self._mean[:, self._column(name)]

    def quantile(self, q: float | list[float]) -> Array:
        return np.quantile(self.sample, q, axis=0)

    def cumulative(self, name: str) -> Array:
        """The mean running total of a transition, a campaign or an outcome."""
        return running_total(self.model, name, self.times, self.event_mean)

    def incidence(self, name: str) -> Array:
        """Its mean count in each interval (times[k], times[k + 1]]."""
        return np.diff(self.cumulative(name))

    def _long(self, heading: str, columns: dict[str, int]) -> dict[str, Array]:
        index = list(columns.values())
        return {
            "time": np.repeat(self.times, len(index)),
            heading: np.tile(list(columns), len(self.times)),
            "mean": self._mean[:, index].ravel(),
            "sd": self._sd[:, index].ravel(),
        }

    def to_frame(self) -> pd.DataFrame:
        """time, compartment, mean, sd, se, and the quantiles q025, median and q975."""
        table = self._long("compartment", self._shown)
        quantiles = np.quantile(self._kept[:, :, list(self._shown.values())], [0.025, 0.5, 0.975], axis=0)
        table["se"] = table["sd"] / np.sqrt(self.runs)
        return frame(table | {name: q.ravel() for name, q in zip(("q025", "median", "q975"), quantiles)})

    def events_frame(self) -> pd.DataFrame:
        """time, transition, and the mean and sd of its cumulative count."""
        return frame(
            self._long("transition", {n: k for k, n in enumerate(self.event_names, len(self.names))})
        )

    def runs_frame(self) -> pd.DataFrame:
        """run, time, and one column a compartment."""
        values = self._all_runs(list(self._shown.values()))
        labels = {
            "run": np.repeat(np.arange(self.runs), len(self.times)),
            "time": np.tile(self.times, self.runs),
        }
        return frame(labels | {name: values[:, :, k].ravel() for k, name in enumerate(self._shown)})

    def __str__(self) -> str:
        where = f" on {self.network}" if self.network else ""
        return (
            f"{self.model.name}: {self.runs:,} run{'s' * (self.runs > 1)} of "
            f"{self.engine}{where}, seed {self.seed}"
        )
