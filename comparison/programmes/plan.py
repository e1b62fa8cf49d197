"""The time grid and the measurements that the programmes of one comparison share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import ode
from ode.analysis import invasion, latin_hypercube
from ode.common import Array, InputError, Result, between, note, sizes
from ode.dynamics import events_of, rounding, system_of, time_grid, timeline, times_from, traces_contacts
from ode.variants import without_imports

from ..sampling import Estimate, proportion
from .accounts import Accounts, Ledger, ledger
from .ages import Bands, Standard, bands_of
from .economics import Acceptability, acceptability
from .incidence import year_length


@dataclass(frozen=True)
class Milestones(Result):
    """`eliminated` is the chance that nobody can transmit by the given year. The years are those from which
    cancer incidence stays below the target: by the ODE, by the ensemble's mean, and in the median population.
    """

    eliminated: Estimate | None
    year_ode: float | None
    year_mean: float | None
    year_median: float | None
    reaches_target: Estimate | None


@dataclass(frozen=True)
class _Measure:
    """A run's totals, whether it is free of carriers at a row, and its cancers and woman-years by year and
    age.
    """

    totals: Ledger
    carriers: Array
    row: int
    cancers: Array
    widths: Array
    year_rows: Array
    bands: Bands

    def __call__(self, states: Array, events: Array) -> Array:
        cancers = ((np.diff(events, axis=1, prepend=0) * self.cancers) @ self.bands.events)[:, 1:]
        alive = states @ self.bands.at_risk
        lived = (alive[:, 1:] + alive[:, :-1]) / 2 * self.widths[:, None]
        yearly = [
            np.add.reduceat(series, self.year_rows[:-1], axis=1).reshape(len(states), -1)
            for series in (cancers, lived)
        ]
        return np.column_stack(
            [self.totals(states, events), ~states[:, self.row, self.carriers].any(axis=1), *yearly]
        )


class Plan:
    """What the programmes of one comparison share."""

    def __init__(
        self,
        models: dict[str, ode.Model],
        until: float | None,
        by: float | None,
        discount: float | None,
        among: Sequence[str] | None = None,
        standard: Standard | None = None,
    ) -> None:
        self.models, base = models, next(iter(models.values()))
        self.start, self.end = time_grid(base, until)[[0, -1]]
        self.by = self.end if by is None else by
        if not self.start <= self.by <= self.end:
            raise InputError(f"the year of elimination must lie from {self.start:g} to {self.end:g}.")
        if discount is None:
            discount = base.economics.discount if base.economics else 0.0
        self.discount = discount
        between("one plus the discount rate", 1 + self.discount, 0)
        self.year = year_length(base)
        yearly = self.end - self.start <= 1000 * self.year
        self.years = time_grid(base, self.end, self.year if yearly else None)
        self.among, self.standard = among, standard
        self.bands = self._bands(base)
        self.most_steps = max(
            1, sizes.PROGRAMME_NUMBERS // (len(self.years) * (len(base.names) + len(events_of(base))))
        )
        ends = np.array([self.start, self.end])
        self.marks = [self.by, *(stop.time for model in models.values() for stop in timeline(model, ends))]
        self.outcomes = (*base.outcomes, *Accounts(base, ends).economics(self.discount))
        try:
            self.carriers = np.any(
                [invasion(without_imports(model)).carriers for model in models.values()], axis=0
            )
        except InputError:
            self.carriers = system_of(base).infected

    def _bands(self, model: ode.Model) -> Bands:
        if "cancers" in model.outcomes:
            return bands_of(model, self.among, self.standard)
        return Bands(
            ("all",), np.ones((len(model.names), 1)), np.ones((len(events_of(model)), 1)), None, None
        )

    def grid(self, steps: int) -> Array:
        """With this many steps in a time unit, and fewer beyond 100 units or for a large model."""
        steps = max(1, min(int(steps * self.year), 100 * steps // len(self.years), self.most_steps))
        fine = np.interp(
            np.arange((len(self.years) - 1) * steps + 1) / steps, np.arange(len(self.years)), self.years
        )
        times = np.unique([*fine, *self.marks])
        return times[np.diff(times, prepend=-np.inf) > rounding(times)]

    def measure(self, model: ode.Model, times: Array) -> _Measure:
        accounts = Accounts(model, times)
        columns = {name: accounts.outcome(name) for name in model.outcomes} | accounts.economics(
            self.discount
        )
        cancers = columns["cancers"][1] if "cancers" in columns else np.zeros(1)
        row, *year_rows = (int(np.abs(times - time).argmin()) for time in (self.by, *self.years))
        return _Measure(
            ledger([columns[name] for name in self.outcomes]),
            self.carriers,
            row,
            cancers,
            np.diff(times) / self.year,
            np.array(year_rows),
            self._bands(model)._replace(at_risk=self.bands.at_risk),
        )

    def by_ode(self, model: ode.Model, steps: int = 120) -> Array | None:
        if traces_contacts(model):
            return None
        grid = self.grid(steps)
        if model.start_time != self.start:
            # A draw of a fit that estimated the start. It is measured over the same years as the rest.
            times, rows = times_from(model.start_time, grid)
            path = ode.solve(model, times=times)
            events = path.events[rows] - (path.events[rows[0]] if rows[0] else 0)
            return self.measure(model.replace(start_time=self.start), grid)(
                path.states[None, rows], events[None]
            )[0]
        path = ode.solve(model, times=grid)
        return self.measure(model, path.times)(path.states[None], path.events[None])[0]

    def of_the_solution(self, model: ode.Model) -> Array | None:
        """As `by_ode`, on a grid refined until the totals no longer depend on it."""
        if self.most_steps < 60 * min(self.year, 100 / len(self.years)):
            note(
                f"in so large a model, time in compartments and discounting are summed in {self.most_steps} "
                "steps a year. Counts of events do not depend on that."
            )
            return self.by_ode(model)
        coarse, found = self.by_ode(model, 60), self.by_ode(model)
        for steps in (240, 480, 960):
            if coarse is None or found is None or np.allclose(coarse, found, rtol=3e-6, atol=1e-9):
                break
            coarse, found = found, self.by_ode(model, steps)
        return found

    def _yearly(self, measured: Array) -> list[Array]:
        parts = np.split(measured[..., len(self.outcomes) + 1 :], 2, axis=-1)
        return [part.reshape(*part.shape[:-1], -1, len(self.bands.labels)) for part in parts]

    def incidence(self, measured: Array) -> Array:
        return self.bands.overall(*self._yearly(measured))

    def by_age(self, measured: Array) -> Array:
        cancers, lived = self._yearly(measured)
        return 1e5 * cancers / np.where(lived > 0, lived, np.nan)

    def year_below(self, measured: Array, target: float) -> Array:
        """The start of the first year from which incidence stays below the target; inf if there is none."""
        staying = np.logical_and.accumulate(self.incidence(measured)[..., ::-1] < target, axis=-1).sum(
            axis=-1
        )
        return np.where(staying > 0, self.years[-1 - staying], np.inf)

    def milestones(self, runs: Array, exact: Array | None, target: float, stochastic: bool) -> Milestones:
        eliminated = (
            proportion(int(runs[:, len(self.outcomes)].sum()), len(runs))
            if stochastic and self.carriers.any()
            else None
        )
        if "cancers" not in self.outcomes:
            return Milestones(eliminated, None, None, None, None)
        single = self.year_below(runs, target)
        years = [
            np.inf if exact is None else self.year_below(exact, target),
            self.year_below(runs.mean(axis=0), target),
            np.quantile(single, 0.5, method="lower"),
        ]
        reaches = proportion(int(np.isfinite(single).sum()), len(runs)) if stochastic else None
        by_ode, in_mean, median = (float(year) if np.isfinite(year) else None for year in years)
        return Milestones(eliminated, by_ode, in_mean, median, reaches)

    def uncertain(
        self, samples: int, seed: int, willingness: Array, draws: Sequence[dict[str, ode.Model]] = ()
    ) -> Acceptability | None:
        """By the ODE, over any draws, and over the other parameters that have a `range`.

        A programme keeps the values that it sets.
        """
        first, base = next(iter(self.models.items()))
        ranges = {
            name: parameter.range
            for name, parameter in base.parameters.items()
            if parameter.range
            and all(draw[first].parameters[name].value == parameter.value for draw in draws)
        }
        samples = len(draws) or samples
        if not (ranges or draws) or not samples or any(map(traces_contacts, self.models.values())):
            return None
        values = np.zeros((samples, len(self.models), 2))
        columns = [self.outcomes.index("cost"), self.outcomes.index("health")]
        points = latin_hypercube(ranges, samples, seed) if ranges else np.empty((samples, 0))
        for row, point, models in zip(values, points, draws or [self.models] * samples):
            for k, model in enumerate(models.values()):
                drawn = {
                    name: value for name, value in zip(ranges, point) if model.value(name) == base.value(name)
                }
                row[k] = self.by_ode(model.with_parameters(drawn), 12)[columns]  # type: ignore[index]
        return acceptability(tuple(self.models), values[:, :, 0], values[:, :, 1], willingness)
