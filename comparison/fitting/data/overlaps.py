"""Rows that cover the same people at the same time, as a subtotal and its parts do.

The likelihood takes rows as independent, so such rows would count their people twice. The strata are cut into
cells that no row divides. Each cell keeps its rows in the order of time, so that a row is compared only with
those that it meets.
"""

from __future__ import annotations

import math
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError
from ode.formats import band_of
from ode.model import Axis

from .file import Data
from .noise import NOISES
from .reading import Log
from .rows import Rows

Cell = tuple[int, ...]
# Periods may overlap by this share at each end, as months do that are all given a length of 30.4 days.
_SLACK = 0.05
# Weeks do not fill a year exactly.
_NEARLY_ALL = 0.98


class _Box(NamedTuple):
    """A period, less its slack, and some strata."""

    begins: float
    ends: float
    cells: tuple[Cell, ...]

    @property
    def length(self) -> float:
        """That of the whole period."""
        return (self.ends - self.begins) / (1 - 2 * _SLACK)

    def time_shared_with(self, other: _Box) -> float:
        ends = min(box.ends + _SLACK * box.length for box in (self, other))
        return ends - max(box.begins - _SLACK * box.length for box in (self, other))

    @property
    def size(self) -> float:
        """Rounded, so that periods of one length are taken in the order of time."""
        return float(f"{self.length * len(self.cells):.6g}")


def _pieces(axis: Axis, labels: Iterable[str]) -> dict[str, Sequence[int]]:
    """For each label, the levels that it covers, or the pieces into which all the labels cut the ages."""
    if not axis.bands:
        return {
            label: [axis.levels.index(one) for one in axis.meant(label) or axis.levels] for label in labels
        }
    youngest, oldest = axis.bands[0][0], axis.bands[-1][1]
    bands = {label: band_of(label) or (youngest, oldest) for label in labels}
    bands = {label: (max(low, youngest), min(high, oldest)) for label, (low, high) in bands.items()}
    cuts = sorted({age for band in bands.values() for age in band})
    return {
        label: range(bisect_left(cuts, low), bisect_left(cuts, high)) for label, (low, high) in bands.items()
    }


def cells_of(axes: Sequence[Axis], groups: Sequence[Sequence[str]]) -> list[tuple[Cell, ...]]:
    """The cells of each group of rows, which has a label for each axis."""
    pieces = [_pieces(axis, {labels[k] for labels in groups}) for k, axis in enumerate(axes)]
    return [tuple(product(*(own[label] for own, label in zip(pieces, labels)))) for labels in groups]


def _boxes(rows: Rows, cells: Sequence[tuple[Cell, ...]], begins: Array | None) -> dict[_Box, list[int]]:
    """The rows in each box. Rows without a period meet only if they have the same time."""
    ends = rows.times if begins is None else begins + rows.periods
    if begins is None or np.isnan(begins).any():
        begins = np.unique(ends, return_inverse=True)[1] * 1.0
        ends = begins + 1
    slack, found = _SLACK * (ends - begins), defaultdict(list)
    for k, (first, last) in enumerate(zip((begins + slack).tolist(), (ends - slack).tolist())):
        found[_Box(first, last, cells[rows.groups[k]])].append(k)
    return found


def _any_meet(boxes: Iterable[_Box]) -> bool:
    latest: dict[Cell, float] = defaultdict(lambda: -math.inf)
    for box in sorted(boxes):
        for cell in box.cells:
            if box.begins < latest[cell]:
                return True
            latest[cell] = box.ends
    return False


def _met(box: _Box, kept: Mapping[Cell, list[_Box]]) -> tuple[set[_Box], bool]:
    """The kept boxes that it meets, and whether they cover it."""
    met, covered = set(), 0.0
    for cell in box.cells:
        own = kept[cell]
        k = bisect_left(own, (box.ends,)) - 1
        while k >= 0 and own[k].ends > box.begins:
            met.add(own[k])
            covered += box.time_shared_with(own[k])
            k -= 1
    return met, covered >= _NEARLY_ALL * box.length * len(box.cells)


def _is_sum(bounds: Array, k: int, parts: list[int]) -> bool:
    """Whether a row could be the sum of these, some of which may be censored."""
    low, high = bounds[:, parts].sum(axis=1)
    return bool(low <= bounds[1, k] and bounds[0, k] <= high)


def without_overlaps(
    rows: Rows, cells: Sequence[tuple[Cell, ...]], begins: Array | None, data: Data, log: Log
) -> Rows:
    """The finest rows that do not overlap. `cells` are those of each group, and `begins` those of the
    periods.

    Rows with the very same time and strata are repeated observations, and are all kept.
    """
    if data.overlap == "independent" or not _any_meet(boxes := _boxes(rows, cells, begins)):
        return rows
    bounds = rows.bounds
    are_counts, kept = NOISES[data.noise].counts, defaultdict[Cell, list[_Box]](list)
    sums, wider, crossing = list[int](), list[int](), list[tuple[int, int]]()
    for box in sorted(boxes, key=lambda box: (box.size, box.begins)):
        met, is_covered = _met(box, kept)
        if not met:
            for cell in box.cells:
                insort(kept[cell], box)
            continue
        parts = sorted(k for one in met for k in boxes[one])
        is_wider = is_covered or (len(met) > 1 and all(one.size < box.size for one in met))
        for k in boxes[box]:
            if is_wider and (_is_sum(bounds, k, parts) if are_counts else is_covered):
                sums.append(k)
            elif is_wider or data.overlap == "finest" or rows.are_increments:
                wider.append(k)
            else:
                crossing.append((k, parts[0]))
    for k, other in crossing[:1]:
        cure = (
            'Add overlap = "finest" to fit only the narrowest rows that do not overlap, or overlap = '
            '"independent" if the rows come from separate samples.'
        )
        problem = (
            f"overlaps row {rows.lines[other]} in its strata or its period, so some people may count twice."
        )
        if are_counts:
            raise InputError(f"{rows.places[k]}: it {problem} {cure}")
        log.doubt(f"Row {rows.lines[k]} of {data.value} {problem} {cure}")
    log.leave_out((rows.lines[k] for k in sums), "a total of other rows would count them twice.")
    log.leave_out(
        (rows.lines[k] for k in wider),
        "narrower rows cover some of the same people, who would count twice. If the rows come from separate "
        'samples, add overlap = "independent".',
    )
    left_out = {*sums, *wider}
    return rows.keeping([k for k in range(len(rows.values)) if k not in left_out])


def repeated_rows(rows: Rows) -> list[list[int]]:
    """The sets of rows that have the same time, period and strata."""
    found = defaultdict(list)
    for k, key in enumerate(
        zip(rows.groups.tolist(), np.nan_to_num(rows.times).tolist(), rows.periods.tolist())
    ):
        found[key].append(k)
    return [same for same in found.values() if same[1:]]
