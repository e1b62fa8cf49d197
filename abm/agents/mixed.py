"""One well-mixed run of a small model, without histories or independent types.

It is the same run as `one_run` makes, with the same people, but it has no partnerships to look after. The
next rates are worked out before the person is moved, so that they do not wait for her memory.
"""

import numpy as np

from ode.common import Array

from ..jobs import CANCELLED, DONE, NO_PLACE, Batch, Schedule, StoppingCondition
from ..kernels import (
    BAD_RATE,
    FLAG,
    GOLDEN,
    STATE,
    exponential,
    fetch_row,
    inlined,
    int64,
    next_word,
    splitmix,
    start_stream,
)
from .campaigns import run_campaigns
from .events import Rules, Scratch, channel_at
from .kernel import accepts, draw_words, failed, has_ended, place_everybody, record, set_counts, sum_flows
from .members import START
from .prefetch import AHEAD
from .state import (
    ARENA,
    BORN,
    NONE,
    AgentState,
    add_to_class,
    free_place,
    locate,
    position_at,
    remove_at,
    take_place,
)

WRAPAROUND = False


# Columns of the table of events.
CHANNEL, SOURCE, TARGET = range(3)


def event_table(rules: Rules) -> Array:
    """A row for each channel, and then for each route."""
    channels = np.append(np.arange(len(rules.moves)), rules.routes[:, 0])
    return np.column_stack([channels, rules.moves[channels]])


@inlined
def _total_rate(rules: Rules, scratch: Scratch) -> float:
    """nan if a rate is negative or not finite."""
    lane, channels = scratch.lane, rules.layout.channels
    total, least = sum_flows(rules, scratch)
    for k in range(len(rules.routes)):
        pairs = lane[STATE + rules.routes[k, 1]] * lane[STATE + rules.routes[k, 2]]
        rate = pairs * lane[rules.layout.rates + channels + k] if pairs else 0.0
        total, least = total + rate, min(least, rate)
        scratch.rates[channels + k] = total
    scratch.rates[len(scratch.rates) - 1] = total
    return total if least >= 0 and total < np.inf else np.nan


@inlined
def _move_somebody(agents: AgentState, rng: Array, word: np.uint64, source: int, target: int) -> bool:
    """False if memory has run out. Without partners, everybody is in the first class of degree."""
    place = first = int64(0)
    if source == NONE:
        woman = agents.counters[BORN]
        agents.counters[BORN] += 1
    else:
        index = locate(agents, source, word, False)[0]
        place, arena = int64(agents.members.entries[index]), agents.kinds[source, ARENA]
        remove_at(agents, place, source, first, index - agents.members.lists[source, first, START])
        if target != NONE and arena == agents.kinds[target, ARENA]:
            add_to_class(agents, place, target, first)
            return True
        free_place(agents, place, arena)
        if target == NONE:
            return True
        woman = agents.ids[place]
    place = take_place(agents, rng, agents.kinds[target, ARENA])
    if place == NONE:
        return False
    add_to_class(agents, place, target, first)
    agents.ids[place] = woman
    return True


@inlined
def _prefetch(agents: AgentState, scratch: Scratch, events: Array, guesses: Array, turn: int) -> None:
    """As `prefetch_events`, for a chain of two links. `guesses` are indices in the lists of members."""
    members, words = agents.members, scratch.words
    source = max(events[channel_at(scratch, words[turn, 0]), SOURCE], 0)
    index = members.lists[source, 0, START]
    index += position_at(splitmix(words[turn, 1] + GOLDEN), members.sizes[source, 0])
    guesses[turn] = min(index, len(members.entries) - 1)
    fetch_row(members.entries, index)
    place = int64(members.entries[guesses[(turn + AHEAD // 2) & (AHEAD - 1)]])
    fetch_row(agents.places, place)
    fetch_row(agents.state, place)


def one_mixed_run(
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
    events: Array,
    guesses: Array,
) -> int:
    """`campaigns` is the schedule if it has any. Memory is asked for early unless `guesses` is empty."""
    lane, thins = scratch.lane, rules.layout.actual != rules.layout.rates
    start_stream(scratch.rng, key, batch.first + run)
    place_everybody(agents, compartments)
    for turn in range(AHEAD):
        draw_words(scratch, turn)
    turn = stop = int64(0)
    now, later, total = schedule.times[0], schedule.times[0], 0.0
    while stop < len(schedule.times):
        if batch.cancel[0]:
            return CANCELLED
        if not later < schedule.times[stop]:
            changed = schedule.scheduled[stop] or stop == 0
            if changed:
                now = schedule.times[stop]
                for k in range(schedule.constants.shape[1]):
                    lane[rules.layout.constants + k] = schedule.constants[stop, k]
                if campaigns is not None:
                    status = run_campaigns(agents, scratch, campaigns, stop, False)
                    if status != DONE:
                        return status
                set_counts(agents, lane)
                total = _total_rate(rules, scratch)
            if schedule.rows[stop] >= 0:
                record(agents, scratch, batch.records[run], schedule.rows[stop])
            stop += 1
            if not changed:
                continue
        else:
            now, event, word = later, channel_at(scratch, scratch.words[turn, 0]), scratch.words[turn, 1]
            draw_words(scratch, turn)
            if len(guesses):
                _prefetch(agents, scratch, events, guesses, turn)
            turn = (turn + 1) & (AHEAD - 1)
            changed = not thins or accepts(rules, scratch, event, now)
            if changed:
                source, target = events[event, SOURCE], events[event, TARGET]
                lane[STATE + max(source, 0)] -= source != NONE
                lane[STATE + max(target, 0)] += target != NONE
                total = _total_rate(rules, scratch)
                scratch.events[events[event, CHANNEL]] += 1
                if event >= rules.layout.channels:
                    # This word would pick the infector, whom only a history names.
                    next_word(scratch.rng)
                if not _move_somebody(agents, scratch.rng, word, source, target):
                    return NO_PLACE
            elif lane[FLAG] == BAD_RATE:
                return failed(agents, batch, now)
        if changed and rules.has_stopping and has_ended(agents, stopping, batch, run, now):
            break
        if np.isnan(total):
            return failed(agents, batch, now)
        later = now + exponential(scratch.rng) / total
    for rest in range(stop, len(schedule.times)):
        if schedule.rows[rest] >= 0:
            record(agents, scratch, batch.records[run], schedule.rows[rest])
    return DONE
