"""What the compiled agents know of the model, and how one event happens to one woman."""

from typing import NamedTuple

import numpy as np

from ode.common import Array
from ode.dynamics import PARTIAL, TYPED, Companions

from ..jobs import DONE, LOG_FULL, NO_PLACE
from ..kernels import Layout, helper, inlined, int64, rank_among, word_to_uniform
from .state import ADULTS, ARENA, BORN, LAST_PLACE, LOGGED, NONE, AgentState, add_member, remove_member
from .wiring import occupy, partnered_people, vacate

WRAPAROUND = False

# So many running sums are compared with a random number at once.
_ROW = 8


class Rules(NamedTuple):
    address: int
    layout: Layout
    moves: Array  # each channel's source and target, or NONE
    routes: Array  # channel, source, infectious compartment
    on_network: bool
    turnover: float
    has_stopping: bool


class Types(NamedTuple):
    """For independent types. `events` are those of the last shared event, for each type, or NONE."""

    companions: Companions
    infected: Array
    events: Array
    coinfection: Array  # a row for each output time


class Scratch(NamedTuple):
    rng: Array
    lane: Array
    rates: Array  # running sums over the channels, then the routes, then partner change; from `new_rates`
    events: Array
    people: Array  # in each group
    chosen: Array
    histogram: Array
    words: Array  # for each of the next AHEAD events: the words that pick its channel and its woman
    log: Array  # time, woman, column of the event, infector; it has no rows unless histories are kept
    types: Types | None


@helper
def _relocate(agents: AgentState, rng: Array, place: int, target: int) -> int:
    """An entry, an exit, or a move between childhood and adulthood. Returns the woman, or NONE."""
    if place == NONE:
        woman = agents.counters[BORN]
        agents.counters[BORN] += 1
    else:
        woman = agents.ids[place]
        vacate(agents, rng, place)
    if target != NONE:
        place = occupy(agents, rng, target)
        if place == NONE:
            return NONE
        agents.ids[place], agents.counters[LAST_PLACE] = woman, place
    agents.counters[ADULTS] = partnered_people(agents)
    return woman


@inlined
def _apply_to_row(
    agents: AgentState, scratch: Scratch, now: float, column: int, place: int, target: int, infector: int
) -> int:
    logging, row = len(scratch.log) > 0, agents.counters[LOGGED]
    if logging:
        if row == len(scratch.log):
            return LOG_FULL
        scratch.log[row, 3] = NONE if infector == NONE else agents.ids[infector % len(agents.ids)]
    if (
        place != NONE
        and target != NONE
        and agents.kinds[agents.state[place], ARENA] == agents.kinds[target, ARENA]
    ):
        woman = agents.ids[place % len(agents.ids)] if logging else 0
        remove_member(agents, place)
        add_member(agents, place, target)
    else:
        woman = _relocate(agents, scratch.rng, place, target)
    scratch.events[column] += 1
    if logging:
        scratch.log[row, 0], scratch.log[row, 1], scratch.log[row, 2] = now, woman, column
        agents.counters[LOGGED] += 1
    return NO_PLACE if woman == NONE else DONE


@helper
def _apply_to_person(
    types: Types, agents: AgentState, scratch: Scratch, now: float, column: int, row: int
) -> int:
    """An event that concerns her other types too. Her first type's event moves her to any new place."""
    tables, events, stride = types.companions, types.events, len(agents.ids)
    own, place = (0, NONE) if row == NONE else divmod(row, stride)
    for k in range(tables.count):
        rank = k if row == NONE else tables.ranks[agents.state[place + k * stride]]
        events[k] = column if k == own else tables.table[tables.offsets[column] + rank]
        if k < own and events[k] != NONE and tables.roles[column] == PARTIAL:
            for other in range(tables.count):
                events[other] = NONE
            return DONE
    agents.counters[LAST_PLACE] = place
    for k in range(tables.count):
        if events[k] == NONE:
            continue
        target = tables.targets[events[k]]
        if k == 0 or tables.roles[column] == PARTIAL:
            status = _apply_to_row(agents, scratch, now, events[k], place + k * stride, target, int64(NONE))
            if status != DONE:
                return status
            continue
        if place != NONE:
            remove_member(agents, place + k * stride)
        if target != NONE:
            add_member(agents, agents.counters[LAST_PLACE] + k * stride, target)
        scratch.events[events[k]] += 1
        if len(scratch.log):
            line = agents.counters[LOGGED]
            if line == len(scratch.log):
                return LOG_FULL
            scratch.log[line, 0], scratch.log[line, 1] = now, scratch.log[line - 1, 1]
            scratch.log[line, 2], scratch.log[line, 3] = events[k], NONE
            agents.counters[LOGGED] += 1
    return DONE


@inlined
def _apply_by_role(
    types: Types | None,
    agents: AgentState,
    scratch: Scratch,
    now: float,
    column: int,
    row: int,
    target: int,
    infector: int,
) -> int:
    # numba drops a branch only on a test of this plain form.
    if types is not None:  # noqa: SIM102
        if types.companions.roles[column] != TYPED:
            return _apply_to_person(types, agents, scratch, now, int64(column), int64(row))
    return _apply_to_row(agents, scratch, now, column, row, target, infector)


@inlined
def apply_event(
    agents: AgentState, scratch: Scratch, now: float, column: int, row: int, target: int, infector: int
) -> int:
    return _apply_by_role(scratch.types, agents, scratch, now, column, row, target, infector)


@helper
def record_coinfection(types: Types | None, agents: AgentState, row: int) -> None:
    """As `count_coinfection`."""
    if types is not None:
        count, stride, carried, counts = (
            types.companions.count,
            len(agents.ids),
            types.events,
            types.coinfection[row],
        )
        for place in range(stride):
            if not NONE < agents.state[place] < agents.held:
                continue
            number = 0
            for k in range(count):
                carried[number] = k
                number += types.infected[agents.state[place + k * stride]]
            counts[number] += 1
            for one in range(number):
                for other in range(number):
                    counts[count + 1 + carried[one] * count + carried[other]] += 1


def new_rates(count: int) -> Array:
    """Zeros. In memory, infinities follow them to the end of a row, which `channel_at` reads whole."""
    return np.append(np.zeros(count), np.full(_ROW, np.inf))[:count]


@inlined
def channel_at(scratch: Scratch, word: np.uint64) -> int:
    """The entry of `rates` that a random word picks. A branch here would often be mispredicted."""
    sums, last = scratch.rates, len(scratch.rates) - 1
    target, channel = word_to_uniform(word) * sums[last], int64(0)
    for row in range((last + _ROW - 1) // _ROW):
        channel += rank_among(sums, row * _ROW, 1.0, target, _ROW)
    return min(channel, last)


@inlined
def smaller_side(agents: AgentState, rules: Rules, route: int) -> tuple[int, int]:
    source, infectious = rules.routes[route, 1], rules.routes[route, 2]
    step = (source - infectious) * (agents.weights[source] < agents.weights[infectious])
    return infectious + step, source - step
