"""One [[data]] of a fit: its rows, the model's value for each, and their chance."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ode.common import Array
from ode.model import names_in

from .censoring import censored, stand_ins, suppressed_like
from .noise import NOISES, Noise
from .quantities import Quantity
from .rows import Rows


class ObservedState(NamedTuple):
    """What the rows of a series can see, for several sets or particles; as `Quantity` takes it."""

    now: Array
    before: Array
    p: Array
    extras: Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Series:
    """`spread` is the noise's parameter, unless the rows have their own. `ends` and `opens` are the rows of
    the time grid at which each row's period does so; past the grid come the endemic state, and nothing.
    """

    name: str
    kind: str
    rows: Rows
    quantity: Quantity
    spread: Quantity | None
    ends: Array
    opens: Array

    @property
    def noise(self) -> Noise:
        """For all the rows at once, since it knows which of them are censored."""
        return censored(NOISES[self.kind], self.rows.low, self.rows.high)

    @property
    def ode_noise(self) -> Noise:
        """The ODE cannot be exact, so it takes such data as Poisson."""
        return censored(
            NOISES["poisson" if self.kind == "exact" else self.kind], self.rows.low, self.rows.high
        )

    def noise_of(self, rows: Array) -> Noise:
        low, high = self.rows.low, self.rows.high
        if low is None or high is None:
            return NOISES[self.kind]
        return censored(NOISES[self.kind], low[rows], high[rows])

    def log_chance(self, rows: Array, m: Array, s: Array) -> Array:
        """Of the observations in these rows, as (set, row)."""
        return self.noise_of(rows).log_chance(self.rows.values[rows], m, s)

    def with_values(self, values: Array) -> Series:
        """The same design with other observations, which are suppressed as the table's were."""
        rows = self.rows
        if rows.low is None or rows.high is None:
            return replace(self, rows=replace(rows, values=values))
        low, high = suppressed_like(values, rows.values, rows.low, rows.high)
        return replace(self, rows=replace(rows, values=stand_ins(values, low, high), low=low, high=high))

    @property
    def everything(self) -> Array:
        return np.arange(len(self.ends))

    def seen_in(self, paths: Array, p: Array, extras: Mapping[str, Array]) -> ObservedState:
        now = paths[:, self.ends]
        before = paths[:, self.opens] if self.quantity.has_periods else now
        return ObservedState(now, before, p[:, self.ends], extras)

    def expected(self, rows: Array, seen: ObservedState) -> tuple[Array, Array]:
        """The noise's m as (set, row), and its s likewise or for each row. Where either is impossible, m is
        nan.
        """
        m, out_of = self.quantity(rows, *seen), self.rows.out_of
        if self.kind == "binomial" and out_of is not None:
            return np.where(m <= 1 + 1e-9, m, np.nan), out_of[rows]
        m = m if out_of is None else m * out_of[rows]
        if self.spread:
            s = self.spread(rows, *seen)
            return np.where(s > 0, m, np.nan), s
        return m, np.ones(len(rows)) if self.rows.spreads is None else self.rows.spreads[rows]

    def within(self, m: Array, floored: bool) -> Array:
        """m where the noise can have it, and else nan. If `floored`, no observation is quite impossible."""
        noise = NOISES[self.kind]
        if noise.least == -np.inf:
            return m
        ends = (noise.least, noise.most) if floored else (0, np.ceil(noise.most))
        return np.where(m >= -1e-9, np.minimum(np.maximum(m, ends[0]), ends[1]), np.nan)

    def uses(self, names: Sequence[str]) -> bool:
        """Whether its noise's parameter does."""
        return self.spread is not None and not names_in(self.spread.expr).isdisjoint(names)
