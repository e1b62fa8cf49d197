"""Sums of a model's single compartments: what results show in place of strata and hidden stages."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from ...common import Array, InputError, unknown
from .layout import Layout
from .levels import BORN, Levels, label
from .pools import pools_of

# Sums gather about this many values at a time, which fit in the processor's cache.
_GATHERED = 100_000


def divisors(members: Sequence[int], shared: Mapping[int, int]) -> list[int]:
    """What each member of a sum is divided by. See `Sums`."""
    copies = len({shared[k] for k in members if k in shared}) if shared else 1
    return [copies if k in shared else 1 for k in members]


def shared_slots(layout: Layout | None) -> Mapping[int, int]:
    """`Sums.shared` for a state."""
    pools = pools_of(layout)
    return pools.shared if pools else {}


@dataclass(frozen=True, eq=False)
class Sums:
    """Sum k is called `names[k]`, adds up the entries `members[k]` of a vector, and has `levels[k]`.

    With independent types, the entries in `shared` count the same people or events once for each type, and
    it gives that type. A sum takes their mean over the types.
    """

    names: tuple[str, ...]
    members: tuple[Sequence[int], ...]
    levels: tuple[Levels, ...]
    strata: tuple[str, ...] = ()
    shared: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def _divisors(self) -> Array:
        """As `divisors`, for the members of all the sums."""
        entries, starts = self._order
        if not (self.shared and len(entries)):
            return np.ones(len(entries), int)
        types = np.full(max(entries.max(), max(self.shared)) + 1, -1)
        types[list(self.shared)] = list(self.shared.values())
        types, sums = types[entries], np.repeat(np.arange(len(starts)), np.diff(starts, append=len(entries)))
        has_type = np.zeros((len(starts), types.max() + 2), bool)
        has_type[sums, types + 1] = True
        return np.where(types < 0, 1, has_type[:, 1:].sum(axis=1)[sums])

    @cached_property
    def _scaling(self) -> tuple[Array, Array]:
        """A factor for each member, and a divisor for each sum. Dividing last keeps whole people whole."""
        entries, starts = self._order
        most = np.maximum.reduceat(self._divisors, starts)
        return np.repeat(most, np.diff(starts, append=len(entries))) / self._divisors, most

    def weights(self, size: int) -> Array:
        """The matrix that gives the sums of a vector of this size."""
        entries, matrix = self._order[0], np.zeros((len(self.members), size))
        rows = np.repeat(np.arange(len(self.members)), [len(some) for some in self.members])
        matrix[rows, entries] = 1 / self._divisors
        return matrix

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        sizes = [len(some) for some in self.members]
        return np.fromiter(chain.from_iterable(self.members), int), np.cumsum([0, *sizes])[:-1]

    def of(self, values: Array) -> Array:
        """The sums, along the last axis."""
        entries, starts = self._order
        if len(entries) == len(starts):
            return np.take(values, entries, axis=-1)
        shape = np.shape(values)
        if len(shape) > 1 and math.prod(shape[:-1]) * len(entries) > _GATHERED:
            rows = max(_GATHERED // (math.prod(shape[1:-1]) * len(entries)), 1)
            if rows == 1:
                return np.stack([self.of(part) for part in values])
            return np.concatenate([self.of(values[k : k + rows]) for k in range(0, shape[0], rows)])
        chosen = np.take(values, entries, axis=-1)
        if not self.shared:
            return np.add.reduceat(chosen, starts, axis=-1)
        factors, most = self._scaling
        return np.add.reduceat(chosen * factors, starts, axis=-1) / most

    def by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self.names, self.of(values).tolist()))

    def columns(self, heading: str, repeats: int = 1, more: Sequence[str] = ()) -> dict[str, Any]:
        """The labels of a long table: the names, and a column for each stratum. `more` have no strata."""
        labels = {heading: [*self.names, *more]}
        labels |= {
            axis: [one.get(axis, "") for one in self.levels] + [""] * len(more) for axis in self.strata
        }
        return {name: np.tile(column, repeats) for name, column in labels.items()}

    def __add__(self, other: Sums) -> Sums:
        known = set(map(tuple, self.members))
        new = [k for k, members in enumerate(other.members) if tuple(members) not in known]
        return Sums(
            (*self.names, *(other.names[k] for k in new)),
            (*self.members, *(other.members[k] for k in new)),
            (*self.levels, *(other.levels[k] for k in new)),
            tuple(dict.fromkeys((*self.strata, *other.strata))),
            self.shared or other.shared,
        )


def read_by(by: str | Iterable[str] | None, layout: Layout | None) -> tuple[str, ...]:
    """The strata to keep apart, in the model's order: all for None, and none for "total"."""
    axes = layout.axes if layout else {}
    if by is None:
        return tuple(axes)
    words = [word.strip() for word in (by.split(",") if isinstance(by, str) else by)]
    for word in words:
        if word == BORN and word not in axes:
            if not (layout and layout.cohort_axis):
                raise InputError(f'{BORN} needs birth cohorts. Give the ages ageing = "cohorts".')
            raise InputError(f"only `simulate` gives results by {BORN}. Here, choose among the strata.")
        if word not in (*axes, "total"):
            raise unknown("stratum", word, [*axes, "total"])
    return tuple(axis for axis in axes if axis in words)


def grouped(items: Iterable[tuple[int, str, Levels]], by: Sequence[str], layout: Layout | None) -> Sums:
    """Entries, each with its index, name and levels, added up over all strata but these."""
    every = [level for axis in (layout.axes.values() if layout else ()) for level in axis.levels]
    is_clear = len(set(every)) == len(every)
    members: dict[str, list[int]] = {}
    kept = {}
    # Thousands of entries may share one sum, whose label is written once.
    sums: dict[tuple[Any, ...], list[int]] = {}
    for index, name, levels in items:
        key = (name, len(levels), *map(levels.get, by))
        if key not in sums:
            some = {axis: levels[axis] for axis in by if axis in levels}
            spelt = some if is_clear or len(some) == len(levels) else {a: f"{a}={v}" for a, v in some.items()}
            sums[key] = members.setdefault(text := label(name, spelt), [])
            kept[text] = some
        sums[key].append(index)
    return Sums(tuple(members), tuple(members.values()), tuple(kept.values()), tuple(by))


class Counts(dict[str, float]):
    """A state by name, without stages or cohorts. A selection such as `I[f]` gives a sum.

    `exact` has every entry of the state vector.
    """

    def __init__(self, exact: Mapping[str, float], layout: Layout) -> None:
        self.exact, self.layout = dict(exact), layout
        for name, slots in layout.slots_of.items():
            if all(slot.name in exact for slot in slots):
                self[name] = sum(exact[slot.name] for slot in slots)

    def __missing__(self, selection: str) -> float:
        slots = self.layout.slots_in(selection)
        if not all(slot.cell.name in self for slot in slots):
            raise KeyError(selection)
        shares = divisors([self.layout.places[slot.name] for slot in slots], shared_slots(self.layout))
        return sum(self.exact[slot.name] for slot in slots) / max(shares)

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, (self.exact, self.layout)
