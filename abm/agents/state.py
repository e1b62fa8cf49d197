"""The compiled agents' memory: women in places, and places in lists from which one is drawn in O(1).

A place has a fixed number of stubs, each of which can hold a partnership. Places are listed by
compartment and by class of degree, so that a stub is drawn in proportion to degree with few
rejections however uneven the degrees are. Children live in places of their own, without stubs.

With independent types, `state` and `places` have a row for each type of each place, and the lists hold those
rows. Those of the first type come first, so they are the places themselves, which is all that wiring needs.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ode.common import Array

from ..jobs import InitialPlacement
from ..kernels import GOLDEN, helper, inlined, int64, random_index, splitmix, word_to_uniform
from ..networks import Partitions
from .members import ROOM, START, Members, make_room, new_members

WRAPAROUND = False

# Columns of `places`, and of `stubs`. The PARTNER of an unmatched stub is a negative code for its position in
# `unmatched`.
POSITION, CLASS, FIRST_STUB, DEGREE = range(4)
MATE, PARTNER = range(2)
# Entries of `counters`. ADULTS are those who can have partners.
EDGES, LINKED, BORN, LOGGED, LAST_PLACE, ADULTS, COUNTERS = range(7)
# Columns of `kinds`, `arenas` and `pools`.
ARENA, GROUP, FIRST_ROW = range(3)
NEXT, END, FREE_FROM, FREE = range(4)
UNMATCHED_FROM, UNMATCHED, MATED = range(3)
NONE = -1


class AgentState(NamedTuple):
    """An arena holds the places of one side of the network, or those of the children. A pool holds the stubs
    of side a that are for side b, and has the number a * sides + b.
    """

    state: Array  # a place's compartment; `held` plus its side if it is vacant and keeps its edges; else NONE
    places: Array
    ids: Array
    members: Members
    counts: Array
    weights: Array  # for each compartment, the sum over its places of their class's bound
    classes: Array  # the bound on the degree of each
    stubs: Array  # with a spare one at the end, so that there is always one to read
    owner: Array
    pool: Array  # each stub's
    unmatched: Array  # stubs that have no partner, pool by pool
    free: Array  # places that were vacated and gave up their partnerships, arena by arena
    kinds: Array  # for each compartment, and each side's held places
    arenas: Array
    pools: Array
    ends: Array  # the partners that the people of each group have in each, if there are several
    counters: Array
    held: int
    sides: int
    keeps_places: bool


def _arenas(placement: InitialPlacement, sides: int, children: int) -> Array:
    rooms, spare = (
        np.append(np.bincount(some, minlength=sides) if sides > 1 else len(some), children)
        for some in (placement.sides, placement.sides[placement.adults :])
    )
    ends = placement.adults + np.cumsum(spare)
    return np.column_stack([ends - spare, ends, np.cumsum(rooms) - rooms, 0 * rooms])


def _places(degrees: Array, largest: int) -> tuple[Array, list[int], Array]:
    """The table of places, and the bound and the size of each class of degree."""
    # Classes start at the largest degree and narrow by a third each, so a regular network has no rejections.
    bounds = [largest]
    while bounds[-1]:
        bounds.append(2 * bounds[-1] // 3)
    places = np.zeros((len(degrees), 4), np.int32)
    if not largest:
        return places, bounds, np.array([len(degrees)])
    present = np.flatnonzero(np.bincount(degrees))
    by_degree = len(bounds) - 1 - np.searchsorted(bounds[::-1], np.arange(present[-1] + 1))
    used = np.unique(by_degree[present])
    bounds = [bounds[k] for k in used]
    # Classes that nobody is in are left out.
    places[:, CLASS] = np.searchsorted(used, by_degree)[degrees]
    places[:, FIRST_STUB], places[:, DEGREE] = np.cumsum(degrees) - degrees, degrees
    return places, bounds, np.bincount(places[:, CLASS], minlength=len(bounds))


def new_agent_state(
    placement: InitialPlacement,
    children: int,
    largest: int,
    partitions: Partitions,
    keeps_places: bool,
    types: Array,
) -> AgentState:
    """`types` gives the number of each compartment's independent type, or else zeros."""
    held, count = len(partitions.partnered), partitions.count
    degrees = np.append(placement.degrees, np.zeros(children, np.int64))
    places, bounds, sizes = _places(degrees, largest)
    stubs = int(degrees.sum())
    owner = np.repeat(np.arange(len(degrees), dtype=np.int32), degrees) if stubs else np.empty(0, np.int32)
    pool = (
        (placement.sides[owner] * count).astype(np.int16) + placement.wants if count > 1 else placement.wants
    )
    in_pools = np.bincount(pool, minlength=count**2) if count > 1 else np.array([stubs])
    arenas = np.append(np.where(partitions.partnered, partitions.side, count), np.arange(count))
    copies, first_rows = int(types.max()) + 1, np.append(types * len(degrees), [0] * count)
    return AgentState(
        state=np.full(copies * len(degrees), NONE, np.int16 if held + count < 2**15 else np.int32),
        places=np.tile(places, (copies, 1)) if copies > 1 else places,
        ids=np.empty(len(degrees), np.int64),
        members=new_members(held + count, sizes, copies),
        counts=np.zeros(held + count, np.int64),
        weights=np.zeros(held + count, np.int64),
        classes=np.array(bounds),
        stubs=np.full((stubs + 1, 2), NONE, np.int32),
        owner=owner,
        pool=pool,
        unmatched=np.empty(stubs, np.int32),
        free=np.empty(len(degrees), np.int32),
        kinds=np.column_stack([arenas, np.append(partitions.group, np.zeros(count, int)), first_rows]),
        arenas=_arenas(placement, count, children),
        pools=np.column_stack([np.cumsum(in_pools) - in_pools, 0 * in_pools, 0 * in_pools]),
        ends=np.zeros((partitions.groups, partitions.groups), np.int64),
        counters=np.zeros(COUNTERS, np.int64),
        held=held,
        sides=count,
        keeps_places=keeps_places,
    )


@inlined
def add_to_class(agents: AgentState, place: int, compartment: int, group: int) -> None:
    members = agents.members
    position = members.sizes[compartment, group]
    if position == members.lists[compartment, group, ROOM]:
        make_room(members, int64(compartment), group)
    members.entries[members.lists[compartment, group, START] + position] = place
    agents.places[place, POSITION] = position
    agents.state[place] = compartment
    agents.members.sizes[compartment, group] += 1
    agents.counts[compartment] += 1
    agents.weights[compartment] += agents.classes[group]


@inlined
def add_member(agents: AgentState, place: int, compartment: int) -> None:
    add_to_class(agents, int64(place), int64(compartment), int64(agents.places[place, CLASS]))


@inlined
def remove_at(agents: AgentState, place: int, compartment: int, group: int, position: int) -> None:
    agents.members.sizes[compartment, group] -= 1
    agents.counts[compartment] -= 1
    agents.weights[compartment] -= agents.classes[group]
    start = agents.members.lists[compartment, group, START]
    last = agents.members.entries[start + agents.members.sizes[compartment, group]]
    agents.members.entries[start + position] = last
    agents.places[last, POSITION] = position
    agents.state[place] = NONE


@inlined
def remove_member(agents: AgentState, place: int) -> None:
    group, position = int64(agents.places[place, CLASS]), int64(agents.places[place, POSITION])
    remove_at(agents, int64(place), int64(agents.state[place]), group, position)


@inlined
def free_place(agents: AgentState, place: int, arena: int) -> None:
    agents.free[agents.arenas[arena, FREE_FROM] + agents.arenas[arena, FREE]] = place
    agents.arenas[arena, FREE] += 1


@inlined
def take_place(agents: AgentState, rng: Array, arena: int) -> int:
    """A vacated place at random, else a new one. NONE if memory has run out."""
    if agents.arenas[arena, FREE]:
        first = agents.arenas[arena, FREE_FROM]
        index = first + random_index(rng, agents.arenas[arena, FREE])
        place = int64(agents.free[index])
        agents.arenas[arena, FREE] -= 1
        agents.free[index] = agents.free[first + agents.arenas[arena, FREE]]
        return place
    if agents.arenas[arena, NEXT] == agents.arenas[arena, END]:
        return NONE
    agents.arenas[arena, NEXT] += 1
    return agents.arenas[arena, NEXT] - 1


@helper
def move_everybody(agents: AgentState, source: int, target: int) -> None:
    """Into an empty compartment of the same arena, by exchanging their lists."""
    lists, sizes = agents.members.lists, agents.members.sizes
    for group in range(len(agents.classes)):
        for k in range(lists[source, group, START], lists[source, group, START] + sizes[source, group]):
            agents.state[agents.members.entries[k]] = target
        for end in (START, ROOM):
            lists[source, group, end], lists[target, group, end] = (
                lists[target, group, end],
                lists[source, group, end],
            )
        sizes[source, group], sizes[target, group] = 0, sizes[source, group]
    agents.counts[source], agents.counts[target] = 0, agents.counts[source]
    agents.weights[source], agents.weights[target] = 0, agents.weights[source]


@inlined
def member(agents: AgentState, compartment: int, rank: int) -> int:
    group = 0
    while rank >= agents.members.sizes[compartment, group]:
        rank -= agents.members.sizes[compartment, group]
        group += 1
    return agents.members.entries[agents.members.lists[compartment, group, START] + rank]


@inlined
def class_at(agents: AgentState, compartment: int, word: np.uint64, by_stubs: bool) -> int:
    """A class of the compartment, in proportion to its members, or with `by_stubs` to its slots."""
    group = int64(0)
    if len(agents.classes) > 1:
        rank = int(word_to_uniform(word) * (agents.weights if by_stubs else agents.counts)[compartment])
        # Going on to the end is quicker than a branch that is mispredicted.
        for earlier in range(len(agents.classes) - 1):
            rank -= agents.members.sizes[compartment, earlier] * (agents.classes[earlier] if by_stubs else 1)
            group += rank >= 0
    return group


@inlined
def position_at(word: np.uint64, size: int) -> int:
    """Below a size that is rounded up, so that a word nearly always gives the same a few events later."""
    return int(word_to_uniform(word) * (size | ((1 << (64 - leading_zeros(size)) >> 6) - (size >= 32))))


@inlined
def slot_at(agents: AgentState, group: int, word: np.uint64) -> int:
    return int(word_to_uniform(splitmix(word)) * agents.classes[group])


@inlined
def locate(agents: AgentState, compartment: int, word: np.uint64, by_stubs: bool) -> tuple[int, int]:
    """A random index into the compartment's part of `members`, and a slot below that member's class's bound.

    All members are equally likely, or with `by_stubs` all slots. A draw beyond a list's end is repeated.
    """
    group = class_at(agents, compartment, word, by_stubs)
    size = agents.members.sizes[compartment, group]
    while True:
        word = splitmix(word + GOLDEN)
        position = position_at(word, size)
        if position < size:
            slot = slot_at(agents, group, word) if by_stubs else 0
            return agents.members.lists[compartment, group, START] + position, slot


@inlined
def random_member(agents: AgentState, word: np.uint64, compartment: int) -> int:
    return int64(agents.members.entries[locate(agents, compartment, word, False)[0]])


@inlined
def random_stub(agents: AgentState, word: np.uint64, compartment: int) -> tuple[int, int]:
    """A place and one of its stubs; NONE for the stub if the slot drawn is beyond her degree."""
    index, slot = locate(agents, compartment, word, True)
    place = int64(agents.members.entries[index])
    # NONE has every bit set. A branch here would often be mispredicted.
    return place, (agents.places[place, FIRST_STUB] + slot) | -int64(slot >= agents.places[place, DEGREE])
