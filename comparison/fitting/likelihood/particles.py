"""The bootstrap particle filter: an unbiased estimate of the likelihood of the stochastic process.

Several independent filters run in the same arrays, so that they share the cost of each step in Python.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ode.common import Array, sizes

from .populations import Plan, Populations
from .priors import Space
from .problem import Problem

# The particles are resampled when their effective number falls below this share.
_RESAMPLE_BELOW = 0.6
TAU_TOLERANCE = 0.03


class Filtered(NamedTuple):
    """Each has a first axis for the filters. Rows are those of the data.

    `lost_at` is the first row that no particle could give, or -1. `effective` is the effective number of
    particles at each row's time. If rows are recorded, `by_row` is the log likelihood of each, and `m` and
    `drawn` are (filter, draw, row): the model's value and an observation. All three are given the earlier
    data.
    """

    log_likelihood: Array
    lost_at: Array
    effective: Array
    by_row: Array
    m: Array
    drawn: Array


class Swarm(Protocol):
    """Values that differ among the particles and move during a pass, as those of iterated filtering do."""

    @property
    def x(self) -> Array:
        """The values, as (particle, unknown)."""

    def begin(self, condition: int) -> Array:
        """Move them before a condition's populations start. Returns log weights, as (filter, particle)."""

    def keep(self, kept: Array, done: float) -> None:
        """Follow the resampling, once this share of the condition's observation times has passed."""


def systematic(weights: Array, rng: np.random.Generator) -> Array:
    """Resample each row of (filter, particle). Returns the places of those kept, in order, among all."""
    edges = np.cumsum(weights, axis=1)
    edges /= edges[:, -1:]
    ends = (edges * weights.shape[1] + rng.random((len(weights), 1)) * (1 - 1e-7)).astype(np.int64)
    ends += weights.shape[1] * np.arange(len(weights))[:, None]
    return np.bincount(ends.ravel(), minlength=weights.size + 1)[:-1].cumsum()


class _Pass:
    """One pass of some filters through all the conditions. `log_weights` have a mean weight of 1."""

    def __init__(self, shape: tuple[int, int], rows: int, recorded: int, rng: np.random.Generator) -> None:
        count, self.shape, self.recorded, self.rng = shape[0], shape, recorded, rng
        self.log_weights, self.weights = np.zeros(shape), np.ones(shape)
        by_row, (m, drawn) = np.full((count, rows), -np.inf), np.full((2, count, recorded, rows), np.nan)
        self.found = Filtered(np.zeros(count), np.full(count, -1), np.zeros((count, rows)), by_row, m, drawn)

    def _row_by_row(self, parts: list[Array]) -> Array:
        """From each series' log chances as (particle, row), the log likelihood up to each row, as (filter,
        row).
        """
        running, found = self.log_weights, []
        for column in (column for part in parts for column in part.T):
            running = running + column.reshape(self.shape)
            tops = np.maximum(running.max(axis=1), -1e300)
            found.append(tops + np.log(np.exp(running - tops[:, None]).mean(axis=1)))
        return np.column_stack(found)

    def _record(self, populations: Populations, series: int, columns: Array, m: Array, s: Array) -> None:
        """The weights are even here, since a pass that records resamples at every observation."""
        count, size = self.shape
        some = (
            self.rng.integers(size, size=(count, self.recorded)) + size * np.arange(count)[:, None]
        ).ravel()
        draw = populations.plan.condition.series[series].noise.draw
        drawn = draw(self.rng, np.nan_to_num(m[some]), np.nan_to_num(s[some], nan=1.0) if s.ndim > 1 else s)
        self.found.m[:, :, columns] = m[some].reshape(count, self.recorded, -1)
        self.found.drawn[:, :, columns] = np.where(np.isnan(m[some]), np.nan, drawn).reshape(
            count, self.recorded, -1
        )

    def observe(self, populations: Populations, first: int) -> float:
        """Weigh the particles by the rows that are due; `first` is the place of the condition's first row.

        Returns the mean share of them that is effective. A filter that loses all its particles keeps the
        weights that it had.
        """
        condition, found = populations.plan.condition, self.found
        parts, places = [], []
        for k, rows in populations.plan.due[populations.row]:
            m, s = populations.expected(k, rows)
            parts.append(np.fmax(condition.series[k].log_chance(rows, m, s), -np.inf))
            places.append(first + condition.spans[k].start + rows)
            if self.recorded:
                self._record(populations, k, places[-1], m, s)
        columns = np.concatenate(places)
        if self.recorded:
            found.by_row[:, columns] = np.fmax(np.diff(self._row_by_row(parts), prepend=0), -np.inf)
        logs = self.log_weights
        for part in parts:
            logs = logs + (part if part.shape[1] == 1 else part.sum(axis=1)).reshape(self.shape)
        tops = logs.max(axis=1)
        is_lost = tops == -np.inf
        if is_lost.any():
            is_new = is_lost & (found.lost_at < 0)
            found.lost_at[is_new] = columns[(self._row_by_row(parts) == -np.inf).argmax(axis=1)][is_new]
            found.log_likelihood[is_lost] = -np.inf
            logs[is_lost], tops[is_lost] = self.log_weights[is_lost], self.log_weights[is_lost].max(axis=1)
        effective = self.weigh(logs, tops)
        found.effective[:, columns] = np.where(is_lost, 0, effective)[:, None]
        return float(effective.sum()) / logs.size

    def weigh(self, logs: Array, tops: Array) -> Array:
        """Take these as the log weights. Returns each filter's effective number of particles."""
        logs -= tops[:, None]
        self.weights = np.exp(logs)
        sums = self.weights.sum(axis=1)
        means = np.log(sums / self.shape[1])
        self.found.log_likelihood[:] += tops + means
        self.log_weights = logs - means[:, None]
        return sums**2 / np.einsum("fp,fp->f", self.weights, self.weights)

    def resample(self) -> Array:
        self.log_weights = np.zeros(self.shape)
        return systematic(self.weights, self.rng)


@dataclass(frozen=True, eq=False)
class Filter:
    """`tolerance` is that of the leaps, if the engine is `tau`."""

    problem: Problem
    engine: str
    particles: int
    tolerance: float = TAU_TOLERANCE

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def identity(self) -> str:
        return f"{self.problem.identity} {self.engine} {self.particles} {self.tolerance}"

    @cached_property
    def plans(self) -> list[Plan]:
        return [Plan(condition, self.engine, self.tolerance) for condition in self.problem.conditions]

    @cached_property
    def order(self) -> Array:
        """The rows of the data, in the order in which the filter meets them."""
        return np.concatenate(
            [
                span.start + plan.condition.spans[k].start + rows
                for plan, span in zip(self.plans, self.problem.condition_spans)
                for due in plan.due.values()
                for k, rows in due
            ]
        )

    @cached_property
    def shares_of_times(self) -> Array:
        """For each row of the data, one over the number of rows that are seen with it."""
        counts = [sum(len(rows) for _, rows in due) for plan in self.plans for due in plan.due.values()]
        return 1 / np.repeat(counts, counts)[self.order.argsort()]

    @property
    def most_particles(self) -> int:
        """As many as memory allows in one pass."""
        numbers = max(plan.system.size + len(plan.system.channels) for plan in self.plans)
        return int(sizes.PARTICLE_NUMBERS / numbers)

    @np.errstate(all="ignore")
    def run(self, x: Array, rng: np.random.Generator, cancel: Array, recorded: int = 0) -> Filtered:
        """One filter for each row of x. If the rows are all the same, values that the model cannot take raise
        `InputError`. Otherwise such a row has no likelihood.
        """
        return self._fixed(x, bool((x == x[0]).all()), rng, cancel, recorded)

    def _fixed(
        self, x: Array, strict: bool, rng: np.random.Generator, cancel: Array, recorded: int
    ) -> Filtered:
        state = _Pass((len(x), self.particles), len(self.problem.observed), recorded, rng)
        values, totals = np.repeat(x.T, self.particles, axis=1).T, state.found.log_likelihood
        for plan, span in zip(self.plans, self.problem.condition_spans):
            shares_model = plan.is_direct and not (strict or plan.system.timed)
            populations = Populations(plan, values, shares_model, strict, rng)
            state.log_weights = np.zeros(state.shape)
            for row in plan.due:
                while populations.row < row:
                    populations.advance(cancel)
                totals[np.isnan(populations.states[0]).reshape(state.shape).any(axis=1)] = -np.inf
                share = state.observe(populations, span.start)
                if (is_lost := totals == -np.inf).all():
                    return state.found
                populations.forget_periods()
                if share < _RESAMPLE_BELOW or recorded:
                    populations.keep(state.resample())
                if shares_model and is_lost.any():
                    # Nothing more is simulated for them.
                    populations.states[:, np.repeat(is_lost, self.particles)] = np.nan
        return state.found

    @np.errstate(all="ignore")
    def carry(self, swarm: Swarm, rng: np.random.Generator, cancel: Array) -> Filtered:
        """A pass with the swarm's values. A filter that loses all its particles leaves that time's
        rows out.
        """
        state = _Pass((len(swarm.x) // self.particles, self.particles), len(self.problem.observed), 0, rng)
        for k, (plan, span) in enumerate(zip(self.plans, self.problem.condition_spans)):
            logs = swarm.begin(k)
            state.weigh(logs, logs.max(axis=1))
            populations = Populations(plan, swarm.x, plan.is_direct, False, rng)
            for seen, row in enumerate(plan.due, 1):
                while populations.row < row:
                    populations.advance(cancel)
                share = state.observe(populations, span.start)
                populations.forget_periods()
                if seen == len(plan.due):
                    swarm.keep(state.resample(), 1.0)
                elif share < _RESAMPLE_BELOW:
                    kept = state.resample()
                    populations.keep(kept)
                    swarm.keep(kept, seen / len(plan.due))
                    populations.set_values(swarm.x)
        return state.found

    @np.errstate(all="ignore")
    def log_likelihoods(self, x: Array, rng: np.random.Generator, cancel: Array) -> Array:
        parts = np.array_split(x, -(-len(x) // self.at_once))
        return np.concatenate([self._fixed(part, False, rng, cancel, 0).log_likelihood for part in parts])

    @property
    def at_once(self) -> int:
        """How many filters to run in the same arrays."""
        return max(1, min(sizes.PARTICLES_AT_ONCE, self.most_particles) // self.particles)
