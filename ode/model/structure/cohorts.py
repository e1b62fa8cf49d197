"""One-year cohorts: a band's channels copied for each of its years, and the move that makes people older."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common import Array, limits
from ..algebra import divide
from ..channel import Channel
from .cells import Slot, refuse_too_many
from .layout import Layout
from .levels import label


def _copies(channel: Channel, slots: Sequence[Slot], layout: Layout, is_spread: bool) -> Iterator[Channel]:
    """The channel is that of the band's youngest cohort. The later years follow it in the state vector."""
    source, target = channel.source, channel.target
    ends = [slots[k] for k in (source, target) if k is not None]
    if not ends:
        # A general reaction has compartments of one year, so there is nothing to copy.
        yield channel
        return
    cell, youngest = ends[0].cell, ends[0].age
    ages = layout.ages_of(cell) if source is not None or is_spread else [youngest]
    # Somebody who moves to another band joins its youngest cohort.
    keeps_age = ends[-1].age == youngest
    written = channel.written if source is not None else divide(channel.written, float(len(ages)))
    for k, age in enumerate(ages):
        here = None if source is None else source + k
        there = None if target is None else target + k * keeps_age
        yield Channel(
            name=channel.name + layout.age_suffix(cell, age),
            group=channel.group,
            source=here,
            target=there,
            change={index: step for index, step in ((here, -1.0), (there, 1.0)) if index is not None},
            written=written,
            infection=channel.infection,
            labels=channel.labels,
            levels=channel.levels,
            internal=channel.internal,
            age=age if age is not None else ends[-1].age,
        )


def for_each_cohort(channels: Sequence[Channel], layout: Layout, spread: Collection[str]) -> list[Channel]:
    """The cohorts of a band share its rates. The entries that are `spread` arrive in all its years alike."""
    slots, found = list(layout.slots.values()), list[Channel]()
    for channel in channels:
        found += _copies(channel, slots, layout, channel.group in spread)
    refuse_too_many(len(found), limits.COHORT_TRANSITIONS, "transitions of single years")
    return found


@dataclass(frozen=True, eq=False)
class Ageing:
    """The yearly move: everybody in `sources[k]` goes to `targets[k]`.

    The oldest come first, so that the moves can also be made one at a time. `onward` gives the place of each
    compartment's people afterward, and `stranded` names the bands from which there is no next one.
    """

    sources: Array
    targets: Array
    size: int
    stranded: tuple[tuple[str, str], ...]

    @cached_property
    def onward(self) -> Array:
        places = np.arange(self.size)
        places[self.sources] = self.targets
        return places

    def shift(self, values: Array) -> Array:
        """Make the move in `values`, whose first axis begins with the compartments. Returns what moved."""
        moved = values[self.sources]
        values[self.sources] = 0
        np.add.at(values, self.targets, moved)
        return moved


def ageing_of(layout: Layout | None) -> Ageing | None:
    """None without cohorts. A person keeps her stage of each wait that goes on in her next band."""
    if layout is None or (axis := layout.cohort_axis) is None:
        return None
    if "ageing" not in layout.memo:
        following = dict(zip(axis.levels, axis.levels[1:]))
        moves, stranded = [], dict[tuple[str, str], None]()
        for place, (_, cell, stages, age) in enumerate(layout.slots.values()):
            if age is None or not layout.kinds[cell.kind].ages or cell.levels[axis.name] not in following:
                continue
            band = cell.levels[axis.name]
            if age + 1 in axis.years[band]:
                moves.append((-age, place, place + 1))
            elif older := layout.cells.get(label(cell.kind, cell.levels | {axis.name: following[band]})):
                moves.append((-age, place, layout.places[layout.slot_name(older, stages)]))
            else:
                stranded[cell.kind, band] = None
        _, sources, targets = np.array(sorted(moves), dtype=int).reshape(-1, 3).T.copy()
        layout.memo["ageing"] = Ageing(sources, targets, len(layout.slots), tuple(stranded))
    return layout.memo["ageing"]
