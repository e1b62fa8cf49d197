"""The bootstrap particle filter: an unbiased estimate of the likelihood of the stochastic process."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.running import ParticleEnsemble
from ode.common import Array, InputError
from ode.dynamics import parameters_by_row

from ..data.series import ObservedState
from .priors import Space
from .problem import Problem


class Filtered(NamedTuple):
    """`lost_at` is the row of the data at which no particle was left. If asked for, `m` and `drawn` are
    (particle, row): the model's value and an observation, given all earlier data.
    """

    log_likelihood: float
    lost_at: int | None
    m: Array
    drawn: Array


def whole(counts: Array, chances: Array) -> Array:
    """A row for each chance, rounded up or down so that the mean is `counts`, and a whole total is kept."""
    counts = np.where(np.abs(counts - np.round(counts)) < 1e-6, np.round(counts), counts)
    if not (counts % 1).any():
        return np.tile(counts, (len(chances), 1))
    return np.floor(counts) + np.diff(np.floor(np.cumsum(counts % 1) + chances[:, None]), axis=1, prepend=0)


def _resampled(weights: Array, chance: float) -> Array:
    """Systematically."""
    edges = np.cumsum(weights)
    return edges.searchsorted(
        (np.arange(len(weights)) + chance) * (edges[-1] / len(weights) * (1 - 1e-15)), "right"
    )


@dataclass(frozen=True, eq=False)
class Filter:
    problem: Problem
    engine: str
    particles: int

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def space(self) -> Space:
        return self.problem.space

    @property
    def identity(self) -> str:
        return f"{self.problem.identity} {self.engine} {self.particles}"

    @cached_property
    def _due(self) -> dict[int, list[tuple[int, Array]]]:
        """At each row of the grid: each series that is seen there, with its rows."""
        due = defaultdict(list)
        for k, one in enumerate(self.problem.series):
            for end in np.unique(one.ends).tolist():
                due[end].append((k, np.flatnonzero(one.ends == end)))
        return dict(due)

    @cached_property
    def _remembered(self) -> dict[int, int]:
        """The rows of the grid at which a period opens, and the last at which one of those ends."""
        periodic = [one for one in self.problem.series if one.quantity.has_periods]
        return dict(sorted(pair for one in periodic for pair in zip(one.opens.tolist(), one.ends.tolist())))

    @np.errstate(all="ignore")
    def run(self, x: Array, rng: np.random.Generator, cancel: Array, recorded: int = 0) -> Filtered:
        (problem,), size, model = self.problem.conditions, self.particles, self.problem.model_at(x)
        if model.names != problem.base.names:
            raise InputError("these values need more stages for a wait than the model has.")
        ensemble = ParticleEnsemble(model, self.engine, problem.times, size, int(rng.integers(2**62)), cancel)
        n, width, p = len(model.names), problem.sweep.flows.events.stop, parameters_by_row(ensemble.job.stops)
        y = np.zeros((size, width))
        y[:, :n], extras = whole(model.initial, rng.random(size)), problem.extras(x[None])
        earlier: dict[int, Array] = {}
        total, (means, drawn) = 0.0, np.full((2, recorded, len(problem.observed)), np.nan)
        for row in range(max(self._due) + 1):
            if row or ensemble.job.stops[0].scheduled:
                found = ensemble.advance(y[:, :n], row)
                y = np.hstack([found[:, :n], y[:, n:] + found[:, n:width]]) if width > n else found[:, :n]
            earlier |= {row: y} if row in self._remembered else {}
            logs = np.zeros(size)
            for k, rows in self._due.get(row, ()):
                one = problem.series[k]
                before = (
                    np.stack([earlier[j] for j in one.opens[rows]], axis=1)
                    if one.quantity.has_periods
                    else y[:, None]
                )
                m, s = one.expected(rows, ObservedState(y[:, None], before, p[None, None, row], extras))
                m = one.within(m, False)
                chances = one.log_chance(rows, m, s).sum(axis=1)
                logs += np.where(np.isnan(chances), -np.inf, chances)
                columns = problem.spans[k].start + rows
                if recorded:
                    some = rng.integers(size, size=recorded)
                    means[:, columns], drawn[:, columns] = (
                        m[some],
                        one.noise.draw(rng, np.nan_to_num(m[some]), s[some] if s.ndim > 1 else s),
                    )
                if logs.max() == -np.inf:
                    return Filtered(-np.inf, int(columns[0]), means, drawn)
            if row in self._due:
                weights = np.exp(logs - logs.max())
                total += logs.max() + np.log(weights.mean())
                kept = _resampled(weights, rng.random())
                y, earlier = (
                    y[kept],
                    {j: part[kept] for j, part in earlier.items() if self._remembered[j] > row},
                )
        return Filtered(float(total), None, means, drawn)

    def log_likelihoods(self, x: Array, rng: np.random.Generator, cancel: Array) -> Array:
        found = np.full(len(x), -np.inf)
        for k, values in enumerate(x):
            try:
                found[k] = self.run(values, rng, cancel).log_likelihood
            except InputError:
                continue
        return found
