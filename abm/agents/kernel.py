"""One run of the compiled agents.

Events are drawn as in Gillespie's method, and then a woman to whom the event happens. Transmission
along partnerships is thinned (Cota and Ferreira 2017): an attempt picks a stub from the smaller of the
two compartments, and succeeds if the partner is in the other. No event looks at more than one woman's
partners, so its cost does not grow with the population.
"""

import numpy as np

from ode.common import Array

from ..jobs import CANCELLED, DONE, FAILED, FELL, ROSE, Batch, Schedule, StoppingCondition
from ..kernels import (
    BAD_RATE,
    FLAG,
    NOW,
    STATE,
    call,
    exponential,
    helper,
    inlined,
    int64,
    next_word,
    start_stream,
    survives_thinning,
    uniform,
)
from .campaigns import run_campaigns
from .events import Rules, Scratch, apply_event, channel_at, record_coinfection, smaller_side
from .prefetch import AHEAD, Lookahead, prefetch_events
from .state import (
    ADULTS,
    ARENA,
    BORN,
    EDGES,
    FIRST_ROW,
    GROUP,
    LINKED,
    NEXT,
    NONE,
    PARTNER,
    AgentState,
    add_member,
    random_member,
    random_stub,
)
from .wiring import (
    change_partners,
    link,
    mark_unmatched,
    opposite,
    pair_all,
    partnered_in,
    partnered_people,
    stubs_of,
)

WRAPAROUND = False


@helper
def place_everybody(agents: AgentState, compartments: Array) -> int:
    """In order, adults first. Returns the number of adults.

    `compartments` has a row for each person, and a column for each independent type.
    """
    adults = 0
    for woman in range(len(compartments)):
        place, compartment = woman, compartments[woman, 0]
        if agents.kinds[compartment, ARENA] == agents.sides:
            place = agents.arenas[agents.sides, NEXT]
            agents.arenas[agents.sides, NEXT] += 1
        else:
            adults += 1
        for k in range(compartments.shape[1] if compartment < agents.held else 1):
            add_member(agents, place + k * len(agents.ids), compartments[woman, k])
        agents.ids[place] = woman
    agents.counters[BORN], agents.counters[ADULTS] = len(compartments), partnered_people(agents)
    return adults


@helper
def _populate(agents: AgentState, rng: Array, compartments: Array, edges: Array, nodes: int) -> None:
    """Place the people. Then add the fixed edges, and match the other stubs."""
    adults = place_everybody(agents, compartments)
    for edge in range(len(edges)):
        link(agents, edges[edge, 0], edges[edge, 1])
    for place in range(nodes, adults):
        for stub in stubs_of(agents, place):
            mark_unmatched(agents, stub, int64(0))
    for pool in range(len(agents.pools)):
        if pool <= opposite(agents, pool):
            pair_all(agents, rng, pool)


@helper
def _count_groups(agents: AgentState, people: Array) -> None:
    for group in range(len(people)):
        people[group] = 0
    for i in range(agents.held):
        people[agents.kinds[i, GROUP]] += partnered_in(agents, i)


@inlined
def set_counts(agents: AgentState, lane: Array) -> None:
    for i in range(agents.held):
        lane[STATE + i] = agents.counts[i]


@inlined
def sum_flows(rules: Rules, scratch: Scratch) -> tuple[float, float]:
    """Work out the rates, and keep the running sums of the channels'. Returns their total and the least."""
    call(rules.address, scratch.lane.ctypes.data, rules.layout.constants)
    total = least = 0.0
    for j in range(rules.layout.channels):
        rate = scratch.lane[rules.layout.rates + j]
        total, least = total + rate, min(least, rate)
        scratch.rates[j] = total
    return total, least


@inlined
def _update_rates(agents: AgentState, rules: Rules, scratch: Scratch) -> float:
    """The total rate of events and attempts; nan if a rate is negative or not finite."""
    lane, sums, channels = scratch.lane, scratch.rates, rules.layout.channels
    set_counts(agents, lane)
    total, least = sum_flows(rules, scratch)
    per_partner = 0.0
    if agents.counters[EDGES]:
        women = agents.counters[ADULTS]
        per_partner = women * (women / (2.0 * agents.counters[EDGES]))
    if len(agents.ends) > 1:
        _count_groups(agents, scratch.people)
    for k in range(len(rules.routes)):
        source, infectious = rules.routes[k, 1], rules.routes[k, 2]
        if len(agents.ends) > 1:
            g, h = agents.kinds[source, GROUP], agents.kinds[infectious, GROUP]
            per_partner = (
                scratch.people[g] * (scratch.people[h] / agents.ends[g, h]) if agents.ends[g, h] else 0.0
            )
        if rules.on_network:
            size = per_partner * min(agents.weights[source], agents.weights[infectious])
        else:
            size = float(agents.counts[source]) * agents.counts[infectious]
        rate = size * lane[rules.layout.rates + channels + k] if size else 0.0
        total, least = total + rate, min(least, rate)
        sums[channels + k] = total
    # A change of partners ends two partnerships.
    sums[len(sums) - 1] = with_changes = total + rules.turnover * agents.counters[LINKED] / 2
    return with_changes if least >= 0 and total < np.inf else np.nan


@inlined
def _attempt(
    agents: AgentState, rules: Rules, scratch: Scratch, word: np.uint64, route: int
) -> tuple[int, int]:
    """The places of the woman infected and of her infector; NONE if the attempt fails."""
    if not rules.on_network:
        # Only a history names the infector. Her word is drawn in any case, so that it changes no run.
        place, other = random_member(agents, word, rules.routes[route, 1]), next_word(scratch.rng)
        return place, random_member(agents, other, rules.routes[route, 2]) if len(scratch.log) else NONE
    near, far = smaller_side(agents, rules, route)
    place, stub = random_stub(agents, word, near)
    # All the ways to fail share one branch, which is then easy to predict. NONE becomes the spare stub.
    partner = int64(agents.stubs[stub + len(agents.stubs) * (stub == NONE), PARTNER])
    is_matched = partner >= 0
    if (agents.state[partner * is_matched + agents.kinds[far, FIRST_ROW]] + 1) * is_matched != far + 1:
        return NONE, NONE
    partner += agents.kinds[far, FIRST_ROW]
    return (place, partner) if near == rules.routes[route, 1] else (partner, place)


@inlined
def draw_words(scratch: Scratch, turn: int) -> None:
    scratch.words[turn, 0], scratch.words[turn, 1] = next_word(scratch.rng), next_word(scratch.rng)


@helper
def record(agents: AgentState, scratch: Scratch, records: Array, number: int) -> None:
    row = records[number]
    record_coinfection(scratch.types, agents, number)
    for i in range(agents.held):
        row[i] = agents.counts[i]
    for k in range(len(scratch.events)):
        row[agents.held + k] = scratch.events[k]
    row[len(row) - 1] = 2 * agents.counters[EDGES] / max(agents.counters[ADULTS], 1)


@helper
def accepts(rules: Rules, scratch: Scratch, rate: int, now: float) -> bool:
    scratch.lane[NOW] = now
    return survives_thinning(rules.address, rules.layout, scratch.lane, rate, uniform(scratch.rng))


@helper
def failed(agents: AgentState, batch: Batch, now: float) -> int:
    batch.failure[0] = now
    for i in range(agents.held):
        batch.failure[1 + i] = agents.counts[i]
    return FAILED


@inlined
def has_ended(agents: AgentState, stopping: StoppingCondition, batch: Batch, run: int, now: float) -> bool:
    level = 0.0
    for i in range(agents.held):
        level += stopping.weights[i] * agents.counts[i]
    if stopping.low < level < stopping.high:
        return False
    batch.fates[run], batch.end_times[run] = FELL if level <= stopping.low else ROSE, now
    return True


def one_run(
    agents: AgentState,
    rules: Rules,
    scratch: Scratch,
    schedule: Schedule,
    campaigns: Schedule | None,
    stopping: StoppingCondition,
    batch: Batch,
    key: Array,
    run: int,
    compartments: Array,
    edges: Array,
    nodes: int,
    lookahead: Lookahead | None,
) -> int:
    """`campaigns` is the schedule if it has any. A `lookahead` asks for memory early."""
    channels, thins = rules.layout.channels, rules.layout.actual != rules.layout.rates
    start_stream(scratch.rng, key, batch.first + run)
    _populate(agents, scratch.rng, compartments, edges, nodes)
    for turn in range(AHEAD):
        draw_words(scratch, turn)
    turn = stop = int64(0)
    now, later, total, changed = schedule.times[0], schedule.times[0], 0.0, False
    while stop < len(schedule.times):
        if batch.cancel[0]:
            return CANCELLED
        if not later < schedule.times[stop]:
            changed = schedule.scheduled[stop] or stop == 0
            if changed:
                now = schedule.times[stop]
                for k in range(schedule.constants.shape[1]):
                    scratch.lane[rules.layout.constants + k] = schedule.constants[stop, k]
                if campaigns is not None:
                    status = run_campaigns(agents, scratch, campaigns, stop, False)
                    if status != DONE:
                        return status
            if schedule.rows[stop] >= 0:
                record(agents, scratch, batch.records[run], schedule.rows[stop])
            stop += 1
            if not changed:
                continue
        else:
            now, channel, word = later, channel_at(scratch, scratch.words[turn, 0]), scratch.words[turn, 1]
            draw_words(scratch, turn)
            if lookahead is not None:
                prefetch_events(agents, scratch, lookahead, turn)
            turn = (turn + 1) & (AHEAD - 1)
            place = infector = int64(NONE)
            if thins and channel < channels + len(rules.routes) and not accepts(rules, scratch, channel, now):
                changed = False
                if scratch.lane[FLAG] == BAD_RATE:
                    return failed(agents, batch, now)
            elif channel < channels:
                changed = True
                if rules.moves[channel, 0] != NONE:
                    place = random_member(agents, word, rules.moves[channel, 0])
            elif channel < channels + len(rules.routes):
                place, infector = _attempt(agents, rules, scratch, word, channel - channels)
                channel, changed = rules.routes[channel - channels, 0], place != NONE
            else:
                change_partners(agents, scratch.rng)
                changed = False
            if changed:
                status = apply_event(agents, scratch, now, channel, place, rules.moves[channel, 1], infector)
                if status != DONE:
                    return status
        if changed:
            if rules.has_stopping and has_ended(agents, stopping, batch, run, now):
                break
            total = _update_rates(agents, rules, scratch)
            if np.isnan(total):
                return failed(agents, batch, now)
        later = now + exponential(scratch.rng) / total
    for rest in range(stop, len(schedule.times)):
        if schedule.rows[rest] >= 0:
            record(agents, scratch, batch.records[run], schedule.rows[rest])
    return DONE
