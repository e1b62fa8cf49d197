"""Sums of a model's single compartments: what results show in place of strata and hidden stages."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...common import Array, unknown
from .layout import Layout
from .levels import Levels, label


@dataclass(frozen=True, eq=False)
class Sums:
    """Sum k is called `names[k]`, adds up the entries `members[k]` of a vector, and has `levels[k]`."""

    names: tuple[str, ...]
    members: tuple[Sequence[int], ...]
    levels: tuple[Levels, ...]
    strata: tuple[str, ...] = ()

    @cached_property
    def _order(self) -> tuple[Array, Array]:
        sizes = [len(some) for some in self.members]
        return np.array([k for some in self.members for k in some], dtype=int), np.cumsum([0, *sizes])[:-1]

    def of(self, values: Array) -> Array:
        """The sums, along the last axis."""
        entries, starts = self._order
        chosen = np.take(values, entries, axis=-1)
        return chosen if len(entries) == len(starts) else np.add.reduceat(chosen, starts, axis=-1)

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
        )


def read_by(by: str | Iterable[str] | None, layout: Layout | None) -> tuple[str, ...]:
    """The strata to keep apart, in the model's order: all for None, and none for "total"."""
    axes = layout.axes if layout else {}
    if by is None:
        return tuple(axes)
    words = [word.strip() for word in (by.split(",") if isinstance(by, str) else by)]
    for word in words:
        if word not in (*axes, "total"):
            raise unknown("stratum", word, [*axes, "total"])
    return tuple(axis for axis in axes if axis in words)


def grouped(items: Iterable[tuple[int, str, Levels]], by: Sequence[str], layout: Layout | None) -> Sums:
    """Entries, each with its index, name and levels, added up over all strata but these."""
    every = [level for axis in (layout.axes.values() if layout else ()) for level in axis.levels]
    is_clear = len(set(every)) == len(every)
    members: dict[str, list[int]] = {}
    kept = {}
    for index, name, levels in items:
        some = {axis: levels[axis] for axis in by if axis in levels}
        spelt = some if is_clear or len(some) == len(levels) else {a: f"{a}={v}" for a, v in some.items()}
        members.setdefault(text := label(name, spelt), []).append(index)
        kept[text] = some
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
        return sum(self.exact[slot.name] for slot in slots)

    def __reduce__(self) -> tuple[Any, ...]:
        return Counts, (self.exact, self.layout)
