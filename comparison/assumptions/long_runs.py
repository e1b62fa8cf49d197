"""The level at which stochastic runs come to rest, and how long they need for that."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import ode
from ode.analysis import steady_of
from ode.common import Array
from ode.model import has_cohorts, year_of

from ..sampling import average

# A run is looked at this many times in each half of its second half.
_LOOKS = 25
# An endemic level is that of the runs that still have infection, if they are at least this share of all.
FEWEST_SURVIVING = 0.2
# The ODE has settled once it has made all but this share of its way to a new level.
_SETTLED = 0.03
# A drift of less than this share of the level is not waited for.
_NEGLIGIBLE = 2e-3


@dataclass(frozen=True, eq=False)
class AtRest:
    """For each run and each half of its looks: a count and its denominator, summed over the looks that have
    infection, the same over all the looks, and the share of looks that have infection.
    """

    counted: Array
    among: Array | None
    infected: Array

    def __call__(self, states: Array, events: Array) -> Array:
        looks = states[:, 1:].reshape(len(states), 2, _LOOKS, -1)
        lasting, top = looks[..., self.infected].any(axis=-1) * 1.0, looks @ self.counted
        bottom = np.ones(top.shape) if self.among is None else looks @ self.among
        parts = [top * lasting, bottom * lasting, top, bottom, lasting]
        return np.stack([part.mean(axis=2) for part in parts], axis=-1).reshape(len(states), -1)


class LongRun(NamedTuple):
    """`values` are the runs' `_influences`, and `lasting` is the share of their looks that had infection."""

    values: Array
    lasting: float
    span: float
    drifts: bool


def _influences(top: Array, bottom: Array) -> Array:
    """One number for each run, whose mean is the ratio of the means and whose spread gives its error."""
    size = bottom.mean() or 1.0
    return top.mean() / size + (top - top.mean() / size * bottom) / size


def settling_time(model: ode.Model, factor: str, series: Array, among: Array) -> float:
    """How long the ODE takes to come near its new level after transmission has fallen by a tenth."""
    lowered = model.with_parameters({factor: 0.9 * model.value(factor)})
    span = 20 / steady_of(model).pace
    for _ in range(12):
        if has_cohorts(model):
            span = 100 * year_of(model) * math.ceil(span / year_of(model) / 100)
        path = ode.solve(lowered, times=model.start_time + np.linspace(0, span, 101), rtol=1e-7)
        shares = path.states @ series / np.maximum(path.states @ among, 1e-300)
        gaps = np.abs(shares - shares[-1])
        last = int(np.flatnonzero(gaps >= _SETTLED * gaps.max()).max())
        if last < 60 or gaps.max() < 1e-9 * shares.max():
            break
        span *= 2
    return span * min(last + 1, 60) / 100


def looks_at(model: ode.Model, span: float, on_whole_years: bool) -> Array:
    """The start, and then the times from `span` after it to twice that.

    With cohorts, the ODE's endemic state is that at a whole year, so a count is looked at then.
    """
    if on_whole_years and has_cohorts(model):
        years = year_of(model) * (2 * _LOOKS - 1)
        span = years * math.ceil(span / years)
    return model.start_time + np.append(0, np.linspace(span, 2 * span, 2 * _LOOKS))


def long_run(measures: Array, span: float) -> LongRun:
    """From the rows of `AtRest`."""
    sums = measures.reshape(len(measures), 2, -1)
    lasting = float(sums[..., 4].mean())
    top, bottom = np.moveaxis(sums[..., :2] if lasting >= FEWEST_SURVIVING else sums[..., 2:4], -1, 0)
    values = _influences(top.sum(axis=1), bottom.sum(axis=1))
    drift = average(_influences(top[:, 1], bottom[:, 1]) - _influences(top[:, 0], bottom[:, 0]))
    allowed = max(1.5 * (drift.high - drift.value), _NEGLIGIBLE * abs(values.mean()))
    return LongRun(values, lasting, float(span), bool(abs(drift.value) > allowed))
