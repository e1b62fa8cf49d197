"""One run of the compiled agents.

Events are drawn as in Gillespie's method, and then a woman to whom the event happens. Transmission
along partnerships is thinned (Cota and Ferreira 2017): an attempt picks a stub from the smaller of the
two compartments, and succeeds if the partner is in the other. No event looks at more than one woman's
partners, so its cost does not grow with the population.
"""

from typing import NamedTuple

import numpy as np

from ode.codegen import Array

from .compiling import helper, inlined
from .draws import below, binomial, choose, exponential, next_word, start_stream, uniform, word_to_uniform
from .generate import STATE, Layout
from .job import (
    CANCELLED,
    CONTACTS,
    DONE,
    FAILED,
    FELL,
    LOG_FULL,
    NO_PLACE,
    PARTNERS,
    ROSE,
    Batch,
    Schedule,
    Watch,
)
from .simd import call
from .wiring import (
    change_partners,
    link,
    loosen,
    occupy,
    pair_all,
    partner_count,
    partnered_women,
    stubs_of,
    vacate,
)
from .world import (
    BORN,
    DEGREE,
    EDGES,
    FIRST_STUB,
    LINKED,
    LOGGED,
    MATE,
    NEXT,
    NONE,
    PARTNER,
    World,
    delist,
    enlist,
    fetch_row,
    locate,
    member,
    random_member,
    random_stub,
)

AHEAD = 16
# With fewer places than this, they are all in the processor's cache anyway.
_LOOK_AHEAD_FROM = 50_000


class Rules(NamedTuple):
    address: int
    layout: Layout
    moves: Array  # each channel's source and target, or NONE
    routes: Array  # channel, source, infectious compartment
    on_network: bool
    turnover: float


class Scratch(NamedTuple):
    rng: Array
    lane: Array
    rates: Array  # the channels, then the routes, then partner change
    events: Array
    chosen: Array
    histogram: Array
    words: Array  # for each of the next AHEAD events: the words that pick its channel and its woman
    guesses: Array  # and, as far as foreseen: her compartment, her index or place or stub, and her slot
    log: Array  # time, woman, column of the event, infector; it has no rows unless histories are kept


@helper
def _populate(world: World, rng: Array, compartments: Array, edges: Array, nodes: int) -> None:
    """Seat the women in order, adults first, and lay the fixed edges before matching the other stubs."""
    for woman, compartment in enumerate(compartments):
        children = int(compartment < world.held and not world.partnered[compartment])
        place = world.tally[NEXT + children]
        world.tally[NEXT + children] += 1
        enlist(world, place, compartment)
        world.who[place] = woman
    world.tally[BORN] = len(compartments)
    for edge in range(len(edges)):
        link(world, edges[edge, 0], edges[edge, 1])
    for place in range(nodes, world.tally[NEXT]):
        for stub in stubs_of(world, place):
            loosen(world, stub)
    pair_all(world, rng)


@helper
def _relocate(world: World, rng: Array, place: int, target: int) -> int:
    """An entry, an exit, or a move between childhood and adulthood. Returns the woman, or NONE."""
    if place == NONE:
        woman = world.tally[BORN]
        world.tally[BORN] += 1
    else:
        woman = world.who[place]
        vacate(world, rng, place)
    if target != NONE:
        place = occupy(world, rng, target)
        if place == NONE:
            return NONE
        world.who[place] = woman
    return woman


@inlined
def _happen(
    world: World, scratch: Scratch, now: float, column: int, place: int, target: int, infector: int
) -> int:
    logging, row = len(scratch.log) > 0, world.tally[LOGGED]
    if logging:
        if row == len(scratch.log):
            return LOG_FULL
        scratch.log[row, 3] = NONE if infector == NONE else world.who[infector]
    if place != NONE and target != NONE and world.partnered[world.state[place]] == world.partnered[target]:
        woman = world.who[place] if logging else 0
        delist(world, place)
        enlist(world, place, target)
    else:
        woman = _relocate(world, scratch.rng, place, target)
    scratch.events[column] += 1
    if logging:
        scratch.log[row, 0], scratch.log[row, 1], scratch.log[row, 2] = now, woman, column
        world.tally[LOGGED] += 1
    return NO_PLACE if woman == NONE else DONE


@helper
def _best_connected(world: World, scratch: Scratch, source: int, wanted: int) -> int:
    """Choose the women with most partners, breaking the tie at the cut-off at random."""
    histogram = scratch.histogram
    for degree in range(len(histogram)):
        histogram[degree] = 0
    for rank in range(world.counts[source]):
        histogram[partner_count(world, member(world, source, rank))] += 1
    cut = len(histogram) - 1
    while wanted > histogram[cut]:
        wanted -= histogram[cut]
        cut -= 1
    count = 0
    for rank in range(world.counts[source]):
        place = member(world, source, rank)
        degree = partner_count(world, place)
        take = degree > cut
        if degree == cut:
            take = below(scratch.rng, histogram[cut]) < wanted
            histogram[cut] -= 1
            wanted -= take
        scratch.chosen[count] = place
        count += take
    return count


@helper
def _campaign(world: World, scratch: Scratch, schedule: Schedule, action: int, now: float) -> int:
    kind, source, share = schedule.actions[action, 0], schedule.actions[action, 1], schedule.amounts[action]
    count = 0
    if kind == PARTNERS:
        count = _best_connected(
            world, scratch, source, int(binomial(scratch.rng, float(world.counts[source]), share))
        )
    else:
        for rank in range(world.counts[source]):
            place, eligible = member(world, source, rank), kind != CONTACTS
            for stub in stubs_of(world, place):
                if world.stubs[stub, MATE] != NONE:
                    eligible |= schedule.contacts[action, world.state[world.stubs[stub, PARTNER]]]
            scratch.chosen[count] = place
            count += eligible and uniform(scratch.rng) < share
    column, target = schedule.actions[action, 3], schedule.actions[action, 2]
    for k in range(count):
        status = _happen(world, scratch, now, column, np.int64(scratch.chosen[k]), target, np.int64(NONE))
        if status != DONE:
            return status
    return DONE


@inlined
def _update_rates(world: World, rules: Rules, scratch: Scratch) -> float:
    """The total rate of events and attempts; nan if a rate is negative or not finite."""
    lane, rates, channels = scratch.lane, scratch.rates, rules.layout.channels
    for i in range(world.held):
        lane[STATE + i] = world.counts[i]
    call(rules.address, lane.ctypes.data, 0)
    total = least = per_partner = 0.0
    for j in range(channels):
        rates[j] = lane[rules.layout.rates + j]
        total, least = total + rates[j], min(least, rates[j])
    if world.tally[EDGES]:
        women = partnered_women(world)
        per_partner = women * (women / (2.0 * world.tally[EDGES]))
    for k in range(len(rules.routes)):
        source, infectious = rules.routes[k, 1], rules.routes[k, 2]
        if rules.on_network:
            size = per_partner * min(world.weights[source], world.weights[infectious])
        else:
            size = float(world.counts[source]) * world.counts[infectious]
        rate = rates[channels + k] = size * lane[rules.layout.rates + channels + k] if size else 0.0
        total, least = total + rate, min(least, rate)
    # A change of partners ends two partnerships.
    rates[len(rates) - 1] = rules.turnover * world.tally[LINKED] / 2
    return total + rates[len(rates) - 1] if least >= 0 and total < np.inf else np.nan


@inlined
def _smaller_side(world: World, rules: Rules, route: int) -> tuple[int, int]:
    source, infectious = rules.routes[route, 1], rules.routes[route, 2]
    return (source, infectious) if world.weights[source] < world.weights[infectious] else (infectious, source)


@inlined
def _attempt(world: World, rules: Rules, rng: Array, word: np.uint64, route: int) -> tuple[int, int]:
    """The places of the woman infected and of her infector; NONE if the attempt fails."""
    source, infectious = rules.routes[route, 1], rules.routes[route, 2]
    if not rules.on_network:
        return random_member(world, word, source), random_member(world, next_word(rng), infectious)
    near, far = _smaller_side(world, rules, route)
    place, stub = random_stub(world, word, near)
    partner = NONE if stub == NONE else world.stubs[stub, PARTNER]
    if partner == NONE or world.state[partner] != far:
        return NONE, NONE
    return (place, partner) if near == source else (partner, place)


@inlined
def _look_ahead(world: World, rules: Rules, scratch: Scratch, turn: int, total: float) -> None:
    """Guess whom the coming events will touch, and ask for that memory one link of the chain at a time.

    In a large population, waiting for memory is most of an event's cost. A wrong guess changes nothing.
    """
    guesses, channels = scratch.guesses, rules.layout.channels
    k = turn % AHEAD
    channel = choose(scratch.rates, len(scratch.rates), word_to_uniform(scratch.words[k, 0]) * total)
    compartment, by_stubs = rules.moves[channel, 0] if channel < channels else NONE, False
    if channels <= channel < channels + len(rules.routes):
        by_stubs = rules.on_network
        compartment = (
            _smaller_side(world, rules, channel - channels)[0]
            if by_stubs
            else rules.routes[channel - channels, 1]
        )
    guesses[k, 0] = compartment
    if compartment != NONE:
        index, slot = locate(world, compartment, scratch.words[k, 1], by_stubs)
        guesses[k, 1], guesses[k, 2] = index, slot if by_stubs else NONE
        fetch_row(world.members[compartment], index)
    k = (turn + 3 * AHEAD // 4) % AHEAD
    if guesses[k, 0] != NONE:
        place = guesses[k, 1] = world.members[guesses[k, 0], guesses[k, 1]]
        fetch_row(world.places, place)
        fetch_row(world.state, place)
    k = (turn + AHEAD // 2) % AHEAD
    if guesses[k, 0] != NONE and 0 <= guesses[k, 2] < world.places[guesses[k, 1], DEGREE]:
        guesses[k, 1] = world.places[guesses[k, 1], FIRST_STUB] + guesses[k, 2]
        fetch_row(world.stubs, guesses[k, 1])
    else:
        guesses[k, 0] = NONE
    k = (turn + AHEAD // 4) % AHEAD
    if guesses[k, 0] != NONE:
        fetch_row(world.state, world.stubs[guesses[k, 1], PARTNER])
        fetch_row(world.places, world.stubs[guesses[k, 1], PARTNER])


@helper
def _record(world: World, scratch: Scratch, row: Array) -> None:
    for i in range(world.held):
        row[i] = world.counts[i]
    for k in range(len(scratch.events)):
        row[world.held + k] = scratch.events[k]
    row[len(row) - 1] = 2 * world.tally[EDGES] / max(partnered_women(world), 1)


def run_agents(
    world: World,
    rules: Rules,
    scratch: Scratch,
    schedule: Schedule,
    watch: Watch,
    batch: Batch,
    key: Array,
    run: int,
    compartments: Array,
    edges: Array,
    nodes: int,
) -> int:
    rng, channels = scratch.rng, rules.layout.channels
    start_stream(rng, key, batch.first + run)
    _populate(world, rng, compartments, edges, nodes)
    for turn in range(AHEAD):
        scratch.words[turn, 0], scratch.words[turn, 1] = next_word(rng), next_word(rng)
    turn = 0
    now, later, stop, total, changed = schedule.times[0], schedule.times[0], 0, 0.0, False
    while stop < len(schedule.times):
        if batch.cancel[0]:
            return CANCELLED
        if not later < schedule.times[stop]:
            changed = schedule.scheduled[stop] or stop == 0
            if changed:
                now = schedule.times[stop]
                for k in range(schedule.constants.shape[1]):
                    scratch.lane[rules.layout.constants + k] = schedule.constants[stop, k]
                for action in range(schedule.first_action[stop], schedule.first_action[stop + 1]):
                    status = _campaign(world, scratch, schedule, action, now)
                    if status != DONE:
                        return status
            if schedule.rows[stop] >= 0:
                _record(world, scratch, batch.records[run, schedule.rows[stop]])
            stop += 1
            if not changed:
                continue
        else:
            now = later
            words = scratch.words[turn % AHEAD]
            channel, word = (
                choose(scratch.rates, len(scratch.rates), word_to_uniform(words[0]) * total),
                words[1],
            )
            words[0], words[1] = next_word(rng), next_word(rng)
            if len(world.state) > _LOOK_AHEAD_FROM:
                _look_ahead(world, rules, scratch, turn, total)
            turn += 1
            place = infector = np.int64(NONE)
            if channel < channels:
                changed = True
                if rules.moves[channel, 0] != NONE:
                    place = random_member(world, word, rules.moves[channel, 0])
            elif channel < channels + len(rules.routes):
                place, infector = _attempt(world, rules, rng, word, channel - channels)
                channel, changed = rules.routes[channel - channels, 0], place != NONE
            else:
                change_partners(world, rng)
                changed = False
            if changed:
                status = _happen(world, scratch, now, channel, place, rules.moves[channel, 1], infector)
                if status != DONE:
                    return status
        if changed:
            level = 0.0
            for i in range(world.held):
                level += watch.weights[i] * world.counts[i]
            if not watch.low < level < watch.high:
                batch.fates[run], batch.end_times[run] = FELL if level <= watch.low else ROSE, now
                break
            total = _update_rates(world, rules, scratch)
            if np.isnan(total):
                batch.failure[0] = now
                for i in range(world.held):
                    batch.failure[1 + i] = world.counts[i]
                return FAILED
        later = now + exponential(rng) / total
    for rest in range(stop, len(schedule.times)):
        if schedule.rows[rest] >= 0:
            _record(world, scratch, batch.records[run, schedule.rows[rest]])
    return DONE
