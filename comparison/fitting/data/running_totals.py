"""From running totals to the increments between them, which are independent observations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from ode.common import InputError

from .censoring import stand_ins
from .file import Data
from .quantities import has_totals
from .reading import Log
from .rows import Rows

_EARLY = "the total includes time before the model's start, so it serves only as a baseline for later rows."
_BASELINE = "the time since which it counts is unknown, so this total serves only as a baseline."
_LARGE = (
    "this first total is far larger than the increases that follow, as if it included time before the "
    "model's "
    'start. It serves only as a baseline. If it counts from the start, add first_total = "since start".'
)
_HIDDEN = "the total is suppressed, so its events count toward the next total that is given."
_FALL = "the total falls here, as after a correction, so the count of this period is unknown."
_BESIDE_FALL = (
    "the total falls just before or after, so the increase here may be the error that was corrected."
)
_RESTART = ' If it begins again each year, add resets = "yearly", or name the column that says when it does.'


class Reset(NamedTuple):
    """Rows with the same `key` share a running total. It began at `time`, which is nan if that is unknown."""

    key: Hashable
    time: float


class _Step(NamedTuple):
    """From the row `before`, or with None from a total of 0 at `begins`, to `row`."""

    row: int
    before: int | None
    begins: float


@dataclass
class _Differencer:
    """`start` is the earliest time allowed, and `origin` the model's start time. `resets` are by line."""

    rows: Rows
    data: Data
    start: float
    origin: float
    resets: Mapping[int, Reset]
    log: Log
    left_out: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def rise(self, step: _Step) -> float:
        return float(
            self.rows.values[step.row] - (0 if step.before is None else self.rows.values[step.before])
        )

    def rate(self, step: _Step, extra: float = 0.0) -> float:
        return (self.rise(step) + extra) / float(self.rows.times[step.row] - step.begins)

    def _beginning(self, first: int, previous: int | None) -> float:
        """When the total began whose first row this is. `previous` is the last row of the total before."""
        rows, reset = self.rows, self.resets.get(self.rows.lines[first])
        if reset and not np.isnan(reset.time):
            return reset.time
        if previous is not None:
            follows = rows.times[first] - rows.times[previous] <= 1.2 * rows.periods[first]
            return float(rows.times[previous]) if follows else np.nan
        if self.data.first_total == "since start" or not (reset or self.data.first_total):
            return self.origin
        return np.nan

    def _chain(self, own: list[int], begins: float) -> list[_Step]:
        """The steps between exact totals. A censored total is of use only if no exact one follows."""
        low, times = self.rows.low, self.rows.times
        known = [k for k in own if low is None or np.isnan(low[k]) or k == own[-1]]
        self.left_out[_HIDDEN] += set(own) - set(known)
        return [_Step(known[0], None, begins), *(_Step(b, a, float(times[a])) for a, b in pairwise(known))]

    def _after_corrections(self, steps: list[_Step]) -> list[_Step]:
        """A fall shows that one of two totals is wrong, or that the level has shifted. In each case the
        periods that are kept have their true counts.
        """
        high = self.rows.high
        rises = [self.rise(step) for step in steps]
        if high is not None and not np.isnan(high[last := steps[-1].row]):
            rises[-1] = min(rises[-1] + high[last] - self.rows.values[last], max(rises[-1], 0))
        kept = []
        for k, (step, rise) in enumerate(zip(steps, rises)):
            beside = rises[max(k - 1, 0) : k + 2]
            if rise < 0:
                has_halved = -rise > self.rows.values[step.row]
                self.left_out[_FALL + (_RESTART if has_halved and not self.resets else "")].append(step.row)
            elif any(other < 0 and -other <= rise for other in beside):
                self.left_out[_BESIDE_FALL].append(step.row)
            else:
                kept.append(step)
        return kept

    def _is_too_large(self, steps: list[_Step]) -> bool:
        """Whether the first total is out of all proportion to a course that is not falling."""
        if len(steps) < 3 or self.data.first_total or self.resets or self.start == -np.inf:
            return False
        first, second, third = steps[:3]
        length = self.rows.times[first.row] - first.begins
        if length <= 0 or min(self.rise(second), self.rise(third)) < 0:
            return False
        likely = self.rate(second, 1 + 2 * np.sqrt(self.rise(second))) * length
        if self.rise(first) <= 2 * likely + 10:
            return False
        if self.rate(third, 1) < 0.7 * self.rate(second, 1):
            if not any("first total" in remark for remark in self.log.remarks):
                self.log.remark(
                    f"The first total, in row {self.rows.lines[first.row]}, is large and is counted from the "
                    'model\'s start. If it includes earlier time, add first_total = "baseline".'
                )
            return False
        return True

    def _of_one_total(self, own: list[int], previous: int | None) -> Iterator[_Step]:
        steps = self._chain(own, self._beginning(own[0], previous))
        is_large, times = self._is_too_large(steps), self.rows.times
        for step in self._after_corrections(steps):
            is_from_nothing = step.before is not None and self.rows.values[step.before] == 0
            if is_from_nothing and not self.resets and step.begins < self.start < times[step.row]:
                yield _Step(step.row, None, self.origin)
            elif np.isnan(step.begins):
                self.left_out[_BASELINE].append(step.row)
            elif (
                step.begins < self.start - 1e-9 * (times[step.row] - step.begins)
                or times[step.row] <= self.start
            ):
                self.left_out[_EARLY].append(step.row)
            elif times[step.row] <= step.begins and (self.resets or self.start > -np.inf):
                self.left_out[_BASELINE].append(step.row)
            elif is_large and step.before is None:
                self.left_out[_LARGE].append(step.row)
            else:
                yield step

    def steps(self) -> list[_Step]:
        rows, found = self.rows, list[_Step]()
        for group in rows.in_time():
            for earlier, later in pairwise(group):
                if rows.times[earlier] == rows.times[later]:
                    raise InputError(
                        f"{rows.places[later]}: it has the time and strata of row {rows.lines[earlier]}, so "
                        "the running total has two values. If the table holds several series, choose one "
                        "with `where`."
                    )
            previous = None
            for _, same in groupby(group, lambda k: self.resets.get(rows.lines[k], (None,))[0]):
                own = list(same)
                found += self._of_one_total(own, previous)
                previous = own[-1]
        return sorted(found, key=lambda step: step.row)


def _is_cohort(rows: Rows, data: Data, counts_events: bool) -> bool:
    """Whether binomial totals follow one set of people. If not, the number tested is a running total too."""
    if data.noise != "binomial" or rows.out_of is None:
        return False
    is_cohort = all(np.ptp(rows.out_of[own]) == 0 for own in rows.in_time())
    if is_cohort and counts_events:
        raise InputError(
            "for a cohort, the quantity is the share counted so far. Write total(...) for new(...)."
        )
    if not is_cohort and has_totals(data.quantity):
        raise InputError(
            f"{data.out_of} changes, so it is a running total too, and the quantity is the share within each "
            "period. Write new(...) for total(...)."
        )
    return is_cohort


def increments(
    rows: Rows,
    data: Data,
    bounds: tuple[float, float],
    resets: Mapping[int, Reset],
    counts_events: bool,
    log: Log,
) -> Rows:
    """`rows` hold totals at their times. `bounds` are the earliest time allowed and the model's start
    time.
    """
    is_cohort, differencer = (
        _is_cohort(rows, data, counts_events),
        _Differencer(rows, data, *bounds, resets, log),
    )
    steps = differencer.steps()
    falls = sum(len(lost) for reason, lost in differencer.left_out.items() if reason.startswith(_FALL))
    if falls > max(2, len(rows.values) / 4):
        raise InputError(
            f"{log.path}: {data.value} falls in {falls:,} of its {len(rows.values):,} rows, so it is no "
            "running total. Remove `cumulative`, or say when it begins again with `resets`."
        )
    for reason, lost in differencer.left_out.items():
        log.leave_out((rows.lines[k] for k in lost), reason)
    if not steps:
        raise InputError(
            f"{log.path}: no increase of {data.value} lies after the model's start, so none can be fitted."
        )
    found = rows.keeping([step.row for step in steps])
    has_before = np.array([step.before is not None for step in steps])
    before = [step.before or 0 for step in steps]
    earlier = rows.values[before] * has_before
    periods = found.times - [step.begins for step in steps]
    found = replace(
        found,
        values=found.values - earlier,
        periods=np.where(periods > 0, periods, found.periods),
        subtracted=1.0 * (has_before | bool(resets)),
        is_cohort=is_cohort,
    )
    if found.low is not None and found.high is not None:
        low, high = np.maximum(found.low - earlier, 0), found.high - earlier
        found = replace(found, values=stand_ins(found.values, low, high), low=low, high=high)
    if data.noise != "binomial" or rows.out_of is None or found.out_of is None:
        return found
    if is_cohort:
        return replace(found, out_of=found.out_of - earlier)
    tested = found.out_of - rows.out_of[before] * has_before
    found.refuse(
        tested < 0, f"{data.out_of} falls. It must be a running total too, or the fixed size of a cohort."
    )
    return replace(found, out_of=tested, subtracted=found.subtracted if counts_events else 0 * tested)
