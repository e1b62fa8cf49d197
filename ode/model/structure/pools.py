"""Independent types: the copies of the population, and the pools of slots that hold the same people.

The state has one copy of the population for each type. A *pool* is a set of people whom the model tells
apart only by their states for the types: one stratum, one cohort and one stage of life. Each type's copy
of a pool holds all of its people. A *shared* compartment is one outside `of`, such as S.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...common import Array, InputError, at
from ..expressions import qualified
from ..schema import Campaign, Schema, Transition
from .layout import Layout
from .levels import Axis


def _kind(text: str) -> str:
    return qualified(text.strip()).name


def ends_of(item: Transition | Campaign) -> tuple[set[str], set[str]]:
    """The compartments that it takes from and gives to, as the file names them."""
    return set(map(_kind, item.sources)), set(map(_kind, item.targets))


def _every_move(model: Schema) -> Iterator[tuple[set[str], set[str]]]:
    planned = (campaign for scenario in model.scenarios.values() for campaign in scenario.campaigns)
    items: list[Transition | Campaign] = [*model.transitions, *model.campaigns, *planned]
    known = model.compartments.keys()
    for sources, targets in map(ends_of, items):
        if sources and targets and sources | targets <= known:
            yield sources, targets


def life_stages(model: Schema, types: Axis) -> dict[str, int]:
    """A number for each compartment, the same for those in which one person can be at once.

    A woman can be in S for one type and in I for another. But a compartment of children, which she leaves
    for all types at once, is a stage of life of its own.
    """
    stages = {name: k for k, name in enumerate(model.compartments)}
    moves, is_settled = list(_every_move(model)), False
    while not is_settled:
        is_settled = True
        for sources, targets in moves:
            for source, target in ((s, t) for s in sorted(sources) for t in sorted(targets)):
                peers = {name for name, stage in stages.items() if stage == stages[source]}
                is_whole = peers <= sources and {*peers, *targets}.isdisjoint(types.of)
                if stages[source] != stages[target] and not is_whole:
                    stages |= dict.fromkeys(peers, stages[target])
                    is_settled = False
    return stages


def check_compartments(model: Schema, layout: Layout) -> None:
    """Refuse compartments through which one type would act on the others."""
    types, kinds = layout.types, layout.kinds
    assert types
    left = {name for sources, _ in _every_move(model) for name in sources}
    left |= {_kind(text) for t in model.transitions if not t.changes_level_only for text in t.sources}
    for name, kind in kinds.items():
        peers = [other for other in kinds if kinds[other].life_stage == kind.life_stage]
        is_shared = name not in types.of
        with at("compartments", name):
            if is_shared and kind.levels[types.name] != types.levels:
                raise InputError(f"`only` names {types.name}, which {name} does not have. Add it to `of`.")
            if is_shared and model.compartments[name].infected:
                raise InputError(
                    f"{name} is infected, so with independent types it must say with which. "
                    f"Add {name} to `of` in {types.name}."
                )
            if set(peers) <= set(types.of):
                raise InputError(
                    f"{name} is in `of`, and no move joins it to a compartment outside `of`. Leave the "
                    f"susceptible out of `of` in {types.name}: they are those who do not have a type."
                )
            others = [other for other in peers if model.compartments[other].partnered]
            if others and not model.compartments[name].partnered:
                raise InputError(
                    f"{name} has partnered = false, but with independent types a person can be in {name} for "
                    f"one type and in {others[0]} for another. If {name} holds the dead, remove it, and let "
                    "death be a transition without `to`. Otherwise remove `partnered`."
                )
            feeding = [s for s, targets in _every_move(model) if name in targets and s <= set(types.of)]
            if is_shared and feeding and name not in left:
                raise InputError(
                    f"nobody leaves {name}, and it is not clear whether a person who goes there from "
                    f"{min(feeding[0])} goes on with her other types. If she does, add {name} to `of` in "
                    f"{types.name}. If she is dead, remove {name}, and let that transition have no `to`."
                )


@dataclass(frozen=True, eq=False)
class Pools:
    """For each slot: the number of its `type`, that of its `pool`, and whether it `is_shared`.

    `members[pool][type]` lists the slots of one copy of a pool, from the first that is shared.
    """

    count: int
    type: Array
    pool: Array
    is_shared: Array
    members: list[list[list[int]]]

    @cached_property
    def uninfected(self) -> Array:
        """For each pool and type, the first shared slot. It takes the people of whom nothing else is said."""
        return np.array([[slots[0] for slots in copies] for copies in self.members])

    @cached_property
    def shared(self) -> Mapping[int, int]:
        """The type of each shared slot."""
        places = np.flatnonzero(self.is_shared)
        return dict(zip(places.tolist(), self.type[places].tolist()))

    def totals(self, state: Array) -> Array:
        """The people of each pool, as each type's copy counts them."""
        size = len(self.members) * self.count
        return np.bincount(self.pool * self.count + self.type, state, size).reshape(-1, self.count)


def pools_of(layout: Layout | None) -> Pools | None:
    """None unless the types are independent."""
    if layout is None or (types := layout.types) is None:
        return None
    if "pools" not in layout.memo:
        slots, numbers = list(layout.slots.values()), dict[tuple[object, ...], int]()
        keys = (
            (stratum, slot.age, layout.kinds[slot.cell.kind].life_stage)
            for slot, stratum in zip(slots, layout.stratum_numbers.tolist())
        )
        pool = [numbers.setdefault(key, len(numbers)) for key in keys]
        order = {level: k for k, level in enumerate(types.levels)}
        type_ = [order[slot.cell.levels[types.name]] for slot in slots]
        is_shared = np.array([slot.cell.kind not in types.of for slot in slots])
        members: list[list[list[int]]] = [[[] for _ in order] for _ in numbers]
        for place in np.argsort(~is_shared, kind="stable").tolist():
            members[pool[place]][type_[place]].append(place)
        for copies in members:
            if not is_shared[first := next(some for some in copies if some)[0]]:
                cell = slots[first].cell
                raise InputError(
                    f"somebody in {cell.name} needs a state for the other types too, and no compartment "
                    "outside `of` exists in her stratum. Check `only`.",
                    ("compartments", cell.kind),
                )
        layout.memo["pools"] = Pools(len(order), np.array(type_), np.array(pool), is_shared, members)
    return layout.memo["pools"]


def add_those_of_other_types(layout: Layout, counts: dict[str, float | str], by_type: set[str]) -> None:
    """Somebody who starts with one independent type is uninfected for the others.

    That is unless the file has said for each type how many are uninfected, in a compartment of `by_type`.
    """
    pools, slots = pools_of(layout), list(layout.slots.values())
    assert pools and layout.types
    axis, given = layout.types.name, dict(counts)
    for copies in pools.members:
        first = slots[copies[0][0]]
        if first.cell.kind in by_type or first.age != layout.ages_of(first.cell)[0]:
            continue
        typed = [[slots[k].cell for k in places if not pools.is_shared[k]] for places in copies]
        for own, places in enumerate(copies):
            others = [cell for k, cells in enumerate(typed) if k != own for cell in cells if given[cell.name]]
            name = slots[places[0]].cell.name
            parts = [given[name], *(given[cell.name] for cell in others)]
            if all(isinstance(part, float) for part in parts):
                counts[name] = math.fsum(map(float, parts))
            elif others:
                # As a formula, it follows their counts when a parameter is set.
                chosen = ",".join(
                    f"{axis}={level}" for k, level in enumerate(layout.types.levels) if k != own
                )
                kinds = dict.fromkeys(cell.kind for cell in others)
                counts[name] = " + ".join([f"({given[name]})", *(f"own.{kind}[{chosen}]" for kind in kinds)])
