"""A series' observations as rows of numbers. A row that is impossible is named."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ode.common import Array, InputError

from .file import Data
from .noise import NOISES
from .reading import Reading
from .strata import Shares


@dataclass(frozen=True)
class Rows:
    """`times` are nan at the endemic state. `shares` say how much of each level of a stratum a row covers.
    `lines` are the rows' numbers in their table, and rows with the same number in `groups` have the same
    strata.

    If some values are censored, `low` and `high` hold their bounds, and nan for the others. `values` then has
    a bound as a stand-in.

    If the table held running totals, the values are their increments. `subtracted` is then 1 where the
    quantity at the period's beginning must be subtracted, and 0 for a total since the start. In a cohort,
    `out_of` counts the people who had not been counted before.
    """

    places: tuple[str, ...]
    lines: tuple[int, ...]
    values: Array
    times: Array
    periods: Array
    out_of: Array | None
    spreads: Array | None
    labels: tuple[dict[str, str], ...]
    shares: tuple[Shares, ...]
    groups: Array
    low: Array | None = None
    high: Array | None = None
    subtracted: Array | None = None
    is_cohort: bool = False
    reading: Reading = field(default_factory=Reading)

    @property
    def are_increments(self) -> bool:
        return self.subtracted is not None

    @property
    def is_censored(self) -> Array:
        return np.zeros(len(self.values), bool) if self.low is None else ~np.isnan(self.low)

    @property
    def observed(self) -> Array:
        """The values, with nan for those that are censored."""
        return np.where(self.is_censored, np.nan, self.values)

    @property
    def bounds(self) -> Array:
        """The least and the greatest value that each row allows, as (2, row)."""
        if self.low is None:
            return np.array([self.values, self.values])
        return np.where(self.is_censored, np.array([self.low, self.high]), self.values)

    def refuse(self, wrong: Array, problem: str) -> None:
        """`problem` has {} for the row's value."""
        for k in np.flatnonzero(wrong):
            raise InputError(f"{self.places[k]}: {problem.replace('{}', f'{self.values[k]:.10g}')}")

    def keeping(self, kept: Sequence[int]) -> Rows:
        parts: dict[str, Any] = {}
        for name, part in vars(self).items():
            if isinstance(part, np.ndarray):
                parts[name] = part[np.array(kept, int)]
            elif type(part) is tuple:
                parts[name] = tuple(part[k] for k in kept)
        rows = replace(self, **parts)
        return rows if rows.is_censored.any() else replace(rows, low=None, high=None)

    def in_time(self) -> list[list[int]]:
        """For each group, its rows in the order of their times."""
        found, groups = defaultdict(list), self.groups.tolist()
        for k in np.argsort(self.times, kind="stable").tolist():
            found[groups[k]].append(k)
        return list(found.values())


def check_times(rows: Rows, start: float, has_periods: bool, knows_beginnings: bool) -> None:
    """The table `knows_beginnings` if it names its periods, or gives the time at which each begins."""
    rows.refuse(
        rows.times < start,
        f"its time is before the model's start, {start:g}. Set start_time or start_date in the fit file.",
    )
    if has_periods:
        rows.refuse(rows.periods <= 0, "its period must be above 0.")
        cure = (
            "Start the model earlier, or, if a row's time is when its period begins, add period_begins = "
            "true."
        )
        if knows_beginnings:
            cure = "Set an earlier start_date or start_time in the fit file, or leave the row out."
        rows.refuse(
            rows.times - rows.periods < start - 1e-9 * rows.periods,
            f"its period begins before the model's start, {start:g}. {cure}",
        )


def check_values(rows: Rows, data: Data) -> None:
    y = rows.values
    if rows.out_of is not None:
        rows.refuse(rows.out_of < 0, f"{data.out_of} cannot be negative.")
    if rows.spreads is not None:
        rows.refuse(rows.spreads <= 0, f"its {NOISES[data.noise].spread} must be above 0.")
    if NOISES[data.noise].counts:
        rows.refuse(
            y < 0,
            "a count cannot be negative, and this is {}. If it is a correction or a code, leave it out with "
            'marks = { "{}" = "missing" }.',
        )
        rows.refuse(
            y % 1 != 0,
            f"{{}} is not a whole number, as {data.noise} noise needs. Give counts, or use normal noise.",
        )
    if data.noise == "lognormal":
        rows.refuse(
            rows.bounds[1] <= 0, "lognormal noise cannot give {}. Use another noise for data with zeros."
        )
    if data.noise == "binomial" and rows.out_of is not None:
        rows.refuse(rows.out_of % 1 != 0, f"{data.out_of} must be a whole number.")
        rows.refuse(y > rows.out_of, f"{{}} is more than the number tested ({data.out_of}).")
    elif rows.out_of is not None:
        rows.refuse((rows.out_of == 0) & (y != 0), f"{{}} cannot be out of 0 ({data.out_of}).")
