"""The result of every engine."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, Result, frame
from ode.dynamics import (
    ByBirth,
    Move,
    event_sums,
    events_of,
    is_by_birth,
    of_birth_cohort,
    running_total,
    shared_columns,
    timeline,
)
from ode.model import Model, Sums, places_of, shared_slots, structure_of, without_born

from ..jobs import in_whole_people
from ..networks import Network
from .births import frame_by_birth
from .controls import Martingale
from .histories import Histories
from .survey import Survey

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Ensemble(Result):
    """A set of stochastic runs of one model, as `simulate` returns it.

    `ensemble["I"]` is the mean of a compartment, a selection or an output over time. In every array, row 0 is
    the initial state. Counts of events are cumulative.

    Means and standard deviations cover all the runs. Quantiles come from the first runs only, unless you kept
    all the runs.

    Attributes
    ----------
    model : Model
        The model as it was run, with its counts rounded to whole people.
    engine : str
        The engine that made the runs.
    network : Network or None
        The contact network, or None for a well-mixed population.
    seed : int
        The seed of the random numbers.
    runs : int
        The number of runs.
    times : ndarray
        The output times.
    infected_runs : ndarray
        At each time, the number of runs in which somebody is infected.
    surviving_mean : ndarray
        The mean over just those runs, with the axes (time, compartment).
    histories : Histories or None
        Every event of every person, if you asked for `histories`.
    measures : ndarray or None
        The rows that your `measure` function returned, one for each run.
    survey : Survey or None
        A description of the partnerships, if the network is "partnerships".
    controlled : Ensemble or None
        The same runs with their control variates subtracted, if you asked for `controlled`. Its means
        estimate the same means more precisely. Its spread is not the spread of real populations.
    martingale : Martingale or None
        The test of the assumption on which `controlled` rests.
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
    _tracked: dict[tuple[int, ...], Array] = field(default_factory=dict, repr=False)
    survey: Survey | None = None
    controlled: Ensemble | None = None
    martingale: Martingale | None = None
    _coinfection: Array | None = field(default=None, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments, in the order of the last axis of `mean`, `sd` and `states`."""
        return self.model.names

    @property
    def event_names(self) -> tuple[str, ...]:
        """The kinds of event, in the order of the last axis of `event_mean` and `events`."""
        return tuple(event.name for event in events_of(self.model))

    @property
    def _event_columns(self) -> slice:
        return slice(len(self.model.compartments), self._mean.shape[1] - len(self.model.outputs) - 1)

    def _with_outputs(self, sums: Sums) -> Sums:
        columns = tuple([k] for k in range(self._event_columns.stop + 1, self._mean.shape[1]))
        return sums + Sums(self.model.outputs, columns, ({},) * len(columns))

    def _columns(self, names: Sequence[str]) -> Sums:
        outputs = self._with_outputs(Sums((), (), ()))
        known = dict(zip(outputs.names, outputs.members))
        members = tuple(known.get(name) or places_of(self.model, name) for name in names)
        return Sums(tuple(names), members, (), shared=shared_slots(structure_of(self.model)))

    def _sd_of(self, sums: Sums) -> Array:
        found = []
        for name, members in zip(sums.names, map(tuple, sums.members)):
            if len(members) == 1 or members in self._tracked:
                found.append(self._tracked.get(members, self._sd[:, members[0]]))
            elif len(self._kept) == self.runs:
                runs = replace(sums, members=(members,)).of(self._kept)[:, :, 0]
                found.append(runs.std(axis=0, ddof=self.runs > 1))
            else:
                raise InputError(
                    f"the sd of {name} was not recorded. Simulate with `by`, `sums` or keep_runs=True."
                )
        return np.column_stack(found)

    @property
    def mean(self) -> Array:
        """The mean over the runs, with the axes (time, compartment)."""
        return self._mean[:, : len(self.names)]

    @property
    def sd(self) -> Array:
        """The standard deviation over the runs, with the axes (time, compartment)."""
        return self._sd[:, : len(self.names)]

    @property
    def event_mean(self) -> Array:
        """The mean of the cumulative counts of events, with the axes (time, event)."""
        return self._mean[:, self._event_columns]

    @property
    def event_sd(self) -> Array:
        """The standard deviation of the cumulative counts of events, with the axes (time, event)."""
        return self._sd[:, self._event_columns]

    @property
    def mean_degree(self) -> Array:
        """The mean number of partners of those who can have them, over time. It is 0 without a network."""
        return self._mean[:, self._event_columns.stop]

    @property
    def sample(self) -> Array:
        """The first runs, with the axes (run, time, compartment).

        There are up to 1,000 of them, or all the runs if you gave `keep_runs=True`.
        """
        return self._kept[:, :, : len(self.names)]

    @property
    def event_sample(self) -> Array:
        """As `sample`, for the cumulative events."""
        return self._kept[:, :, self._event_columns]

    def sample_of(self, names: Sequence[str]) -> Array:
        """Give the first runs, as `sample` does, for the quantities that you name.

        Parameters
        ----------
        names : sequence of str
            Compartments, selections such as "I[f]", or outputs.

        Returns
        -------
        ndarray
            The values, with the axes (run, time, name).
        """
        if any(is_by_birth(self.model, name) for name in names):
            return np.stack([self._of(name, self._kept) for name in names], axis=-1)
        return self._columns(names).of(self._kept)

    def _of(self, name: str, records: Array) -> Array:
        if is_by_birth(self.model, name):
            return of_birth_cohort(self.model, name, self.times, records)
        return self._columns([name]).of(records)[..., 0]

    def sd_of(self, names: Sequence[str]) -> Array:
        """Give the standard deviation over the runs, for the quantities that you name.

        Parameters
        ----------
        names : sequence of str
            Compartments, selections or outputs. A sum of compartments needs `keep_runs=True`, unless it is a
            total, a sum by one stratum, or was named in the `by` or `sums` of `simulate`.

        Returns
        -------
        ndarray
            The standard deviations, with the axes (time, name).
        """
        if any(is_by_birth(self.model, name) for name in names):
            return self._all_runs(self.sample_of(names)).std(axis=0, ddof=self.runs > 1)
        return self._sd_of(self._columns(names))

    def _all_runs(self, values: Array) -> Array:
        if len(self._kept) < self.runs:
            raise InputError("single runs were not kept. Simulate with keep_runs=True (--keep-runs).")
        return values if self.engine == "ode" or (values % 1).any() else values.astype(np.int64)

    @property
    def states(self) -> Array:
        """Every run, with the axes (run, time, compartment). Use `keep_runs=True` to keep them all."""
        return self._all_runs(self.sample)

    @property
    def events(self) -> Array:
        """Every run's cumulative counts of events, with the axes (run, time, event)."""
        return self._all_runs(self._kept[:, :, self._event_columns])

    def __getitem__(self, name: str) -> Array:
        """The mean of a compartment, a selection such as `I[f]`, or an output, over time."""
        return self._of(name, self._mean)

    def quantile(self, q: float | list[float]) -> Array:
        """Give quantiles of each compartment over the runs in `sample`.

        Parameters
        ----------
        q : float or list of float
            One or more probabilities, from 0 to 1.

        Returns
        -------
        ndarray
            The quantiles, with the axes (time, compartment). If `q` is a list, it adds a first axis.
        """
        return np.quantile(self.sample, q, axis=0)

    def cumulative(self, name: str) -> Array:
        """Give the mean running total of a transition, a campaign or an outcome.

        Parameters
        ----------
        name : str
            Its name. You can select strata, as in "infection[f]".

        Returns
        -------
        ndarray
            The total from the start up to each output time.
        """
        return running_total(self.model, name, self.times, self.event_mean)

    def incidence(self, name: str) -> Array:
        """Give the mean number of events between each output time and the next.

        Parameters
        ----------
        name : str
            A transition, a campaign or an outcome.

        Returns
        -------
        ndarray
            Item k is the count in the interval (times[k], times[k + 1]].
        """
        return np.diff(self.cumulative(name))

    def _moves_due(self) -> list[tuple[float, tuple[Move, ...]]]:
        if all(campaign.number is None for campaign in self.model.campaigns):
            return []
        stops = timeline(self.model, self.times)
        if self.engine != "ode":
            stops = in_whole_people(stops)
        return [(stop.time, stop.moves) for stop in stops]

    @property
    def offered(self) -> dict[str, Array]:
        """For each campaign with a `number`, the running total of that number, as the engine rounded it."""
        return Move.offered(self._moves_due(), self.times)

    @property
    def left_over(self) -> dict[str, Array]:
        """For each campaign with a `number`, the mean running total for which nobody was eligible."""
        return Move.left_over(self._moves_due(), self.times, self.event_mean)

    def _long(self, heading: str, sums: Sums) -> dict[str, Array]:
        return {
            "time": np.repeat(self.times, len(sums.names)),
            **sums.columns(heading, len(self.times)),
            "mean": sums.of(self._mean).ravel(),
            "sd": self._sd_of(sums).ravel(),
        }

    def to_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Summarise the runs in a table, with a row for each time and compartment.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them. With cohorts, "born" keeps the years of birth apart.

        Returns
        -------
        pandas.DataFrame
            The columns are time, compartment, one for each stratum, mean, sd, se, and the quantiles q025,
            median and q975.
        """
        if without_born(self.model, by)[0]:
            return frame_by_birth(ByBirth(self.model, self.times, by), self.states)
        sums = self._with_outputs(self.model.sums(by))
        table = self._long("compartment", sums)
        quantiles = np.quantile(sums.of(self._kept), [0.025, 0.5, 0.975], axis=0)
        table["se"] = table["sd"] / np.sqrt(self.runs)
        return frame(table | {name: q.ravel() for name, q in zip(("q025", "median", "q975"), quantiles)})

    def events_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Summarise the events in a table, with a row for each time and transition.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them.

        Returns
        -------
        pandas.DataFrame
            The columns are time, transition, one for each stratum, and the mean and sd of the cumulative
            count.
        """
        if without_born(self.model, by)[0]:
            return frame_by_birth(ByBirth(self.model, self.times, by, events=True), self.events)
        sums, n = event_sums(self.model, by), len(self.names)
        members = tuple([n + k for k in some] for some in sums.members)
        return frame(
            self._long("transition", replace(sums, members=members, shared=shared_columns(self.model)))
        )

    def coinfection(self) -> pd.DataFrame:
        """Count the people by the independent types with which they are infected.

        Only "agents" and "mesa" know this. A person has a type if her compartment for it is `infected`.

        Returns
        -------
        pandas.DataFrame
            The means over the runs. After time and "people", the columns are "any type", one such as
            "type a" for each type, one such as "types a and b" for each pair, and one such as "exactly 2" for
            each number of types. Those with a type or a pair may have other types too.
        """
        layout = structure_of(self.model)
        if self._coinfection is None or layout is None or layout.types is None:
            raise InputError(
                "co-infection is counted for a model with several independent types, by the engines that "
                "follow individuals. Use --engine agents or mesa."
            )
        levels = layout.types.levels
        by_number, pairs = np.split(self._coinfection.T, [len(levels) + 1])
        pairs = pairs.reshape(len(levels), len(levels), -1)
        table = {"time": self.times, "people": by_number.sum(axis=0), "any type": by_number[1:].sum(axis=0)}
        table |= {f"type {level}": pairs[k, k] for k, level in enumerate(levels)}
        table |= {f"types {a} and {b}": pairs[j, k] for (j, a), (k, b) in combinations(enumerate(levels), 2)}
        return frame(table | {f"exactly {number}": people for number, people in enumerate(by_number)})

    def runs_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """List every run in a table. The runs must have been kept.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them.

        Returns
        -------
        pandas.DataFrame
            The columns are run, time, and one for each compartment.
        """
        sums = self._with_outputs(self.model.sums(by))
        values = self._all_runs(sums.of(self._kept))
        labels = {
            "run": np.repeat(np.arange(self.runs), len(self.times)),
            "time": np.tile(self.times, self.runs),
        }
        return frame(labels | {name: values[:, :, k].ravel() for k, name in enumerate(sums.names)})

    def __str__(self) -> str:
        if self.engine == "ode":
            return f"{self.model.name}: the solution of the ODE"
        where = f" on {self.network}" if self.network else ""
        return (
            f"{self.model.name}: {self.runs:,} run{'s' * (self.runs > 1)} of "
            f"{self.engine}{where}, seed {self.seed}"
        )
