"""One run with partnerships, in exact continuous time.

An event is one of four sorts: something happens in a partnership, a new one forms, a person moves at a
constant rate of her own, or a transition whose rate varies takes place. The first two are proposed under
bounds and thinned.
"""

import numpy as np

from ode.common import Array

from ..jobs import (
    CANCELLED,
    DONE,
    FAILED,
    FELL,
    NO_PLACE,
    ROSE,
    Batch,
    Schedule,
    StoppingCondition,
)
from ..kernels import (
    BAD_RATE,
    FLAG,
    exponential,
    fetch_row,
    helper,
    inlined,
    int64,
    next_word,
    position_for,
    start_stream,
    uniform,
    word_to_uniform,
)
from .ageing import grow_older
from .campaigns import run_campaigns
from .couples import (
    FULL,
    NOBODY,
    bin_at,
    bin_list,
    dissolve,
    form_pair,
    in_partnerships,
    odds_of,
    rates_of,
    start_couples,
    update_bin,
)
from .events import apply_event
from .lists import add_up, find_leaf, item_at
from .mixing import draw_bounds, is_kept, kind_at, proposed
from .people import move, own_rate
from .prefetch import AHEAD, prefetch_events
from .state import (
    ADULTS,
    AS_PARTNER,
    BIN,
    FORMING,
    LEVEL,
    NEXT_PAIR,
    NONE,
    OWN_FROM,
    PAIRS,
    REBOUND,
    REGIME,
    REREAD,
    RESUM,
    VARYING,
    WATCHED,
    PartnershipState,
    Rules,
    compartment_of,
    kind_count,
    type_count,
)
from .survey import begin_the_last_year, count_new_pair, record_coinfection, take_survey
from .varying import read_varying, varying_channel

WRAPAROUND = False


@helper
def _enter_regime(state: PartnershipState, rules: Rules, regime: int) -> None:
    """Work out every rate afresh. After a birthday within a regime, most partnerships keep theirs."""
    is_new, pairs, has_new_rates = regime != state.counters[REGIME], state.pairs, state.has_new_rates
    state.counters[REGIME], state.counters[REBOUND] = regime, 1
    for compartment in range(rules.size + 1):
        size = state.lists.sizes[compartment] if compartment < rules.size else 1
        state.tree[(len(state.tree) >> 1) + compartment] = size * own_rate(state, rules, compartment)
    add_up(state.tree)
    for pair in range(state.counters[NEXT_PAIR]):
        coming = min(pair + AHEAD, state.counters[NEXT_PAIR] - 1)
        for end in range(2):
            fetch_row(state.people, int64(pairs[coming, end]))
        if (is_new | has_new_rates[pairs[pair, 0]] | has_new_rates[pairs[pair, 1]]) & (
            pairs[pair, BIN] != NONE
        ):
            update_bin(state, rules, pair)


@inlined
def _member(state: PartnershipState, which: int, word: np.uint64) -> int:
    return item_at(state.lists, which, position_for(word, state.lists.sizes[which]))


@inlined
def _between_partners(
    state: PartnershipState, rules: Rules, target: float, word: np.uint64
) -> tuple[int, int, int]:
    """A partnership ends, or nothing happens; or else the channel, who is infected, and by whom."""
    number = bin_at(state, target)
    regime, pair = state.counters[REGIME], _member(state, bin_list(rules, number), word)
    ending, first, second = rates_of(state, rules, pair)
    left = uniform(state.rng) * rules.bins[regime, number] - ending
    if left < 0:
        dissolve(state, rules, pair)
    if left < 0 or left >= first + second:
        return NONE, NONE, NONE
    end = int64(left >= first)
    person, infector = int64(state.pairs[pair, end]), int64(state.pairs[pair, 1 - end])
    return _infection(state, rules, person, infector), person, infector


@inlined
def _infection(state: PartnershipState, rules: Rules, person: int, infector: int) -> int:
    """One of the channels by which a partner can infect her, of any type, in proportion to its odds."""
    regime, total = state.counters[REGIME], 0.0
    for type_ in range(type_count(rules)):
        total += odds_of(
            rules, regime, compartment_of(state, person, type_), compartment_of(state, infector, type_)
        )
    left, found = uniform(state.rng) * total, int64(NONE)
    for type_ in range(type_count(rules)):
        own, other = compartment_of(state, person, type_), compartment_of(state, infector, type_)
        for k in range(rules.infections_from[own], rules.infections_from[own + 1]):
            odds = rules.odds[regime, rules.odds_ids[k, rules.traits[other, AS_PARTNER]]]
            if odds > 0 and left >= 0:
                left, found = left - odds, rules.infections[k]
    return found


@inlined
def _form(state: PartnershipState, rules: Rules, target: float, one: np.uint64, other: np.uint64) -> int:
    k = proposed(state, target)
    if not is_kept(state, rules, k):
        return NOBODY
    kind = kind_at(state, rules, k, target)
    pair = form_pair(state, rules, kind, rules.couples[k, 0], rules.couples[k, 1], one, other)
    if pair >= 0:
        count_new_pair(state, rules, pair, k)
    return pair


@inlined
def _own_channel(state: PartnershipState, rules: Rules, compartment: int) -> int:
    k, target = (
        rules.traits[compartment, OWN_FROM],
        uniform(state.rng) * own_rate(state, rules, compartment),
    )
    while rules.own_rates[state.counters[REGIME], k] <= target:
        k += 1
    return rules.own[k]


@helper
def _record(state: PartnershipState, rules: Rules, records: Array, number: int) -> None:
    record_coinfection(rules.several, state, number)
    row = records[number]
    n, adults = rules.size, 0
    for i in range(n):
        row[i] = state.lists.sizes[i]
    for k in range(len(state.events)):
        row[n + k] = state.events[k]
    for i in range(len(state.strata)):
        adults += state.strata[i, ADULTS]
    row[len(row) - 1] = 2 * state.counters[PAIRS] / max(adults, 1)


@helper
def _apply(
    state: PartnershipState, rules: Rules, schedule: Schedule, campaigns: Schedule | None, stop: int
) -> int:
    for k in range(schedule.constants.shape[1]):
        state.lane[rules.layout.constants + k] = schedule.constants[stop, k]
    state.counters[REREAD] = 1
    if rules.birthdays[stop]:
        status = grow_older(state, rules, schedule.times[stop])
        if status != DONE:
            return status
    if stop == 0 or rules.birthdays[stop] or rules.regimes[stop] != state.counters[REGIME]:
        _enter_regime(state, rules, rules.regimes[stop])
    if campaigns is not None:
        return run_campaigns(state, rules, campaigns, stop)
    return DONE


@helper
def _failed(state: PartnershipState, batch: Batch, now: float) -> int:
    batch.failure[0] = now
    for i in range(len(batch.failure) - 1):
        batch.failure[1 + i] = state.lists.sizes[i]
    return FAILED


def one_run(
    state: PartnershipState,
    rules: Rules,
    schedule: Schedule,
    campaigns: Schedule | None,
    stopping: StoppingCondition,
    batch: Batch,
    key: Array,
    run: int,
    compartments: Array,
    means: Array,
    draws: int,
    last_year: float,
    guesses: Array | None,
) -> int:
    """`campaigns` is the schedule if it has any. There are `guesses` if memory is to be asked for ahead."""
    rng, counters, totals = state.rng, state.counters, state.totals
    start_stream(rng, key, batch.first + run)
    counters[REGIME] = rules.regimes[0]
    for person in range(len(compartments)):
        for type_ in range(type_count(rules)):
            state.targets[type_, 0] = compartments[person, type_]
        move(state, rules, int64(NONE), int64(0), type_count(rules))
    for kind in range(kind_count(rules)):
        if start_couples(state, rules, kind, means[kind], draws) != DONE:
            return NO_PLACE
    now = later = total = coupled = 0.0
    stop = turn = int64(0)
    for words in state.words:
        words[0], words[1], words[2] = next_word(rng), next_word(rng), next_word(rng)
    while stop < len(schedule.times):
        if batch.cancel[0]:
            return CANCELLED
        if min(later, schedule.times[stop]) >= last_year:
            begin_the_last_year(state, rules)
            last_year = np.inf
        status = DONE
        if not later < schedule.times[stop]:
            is_due = schedule.scheduled[stop] or stop == 0
            if is_due:
                now, status = schedule.times[stop], _apply(state, rules, schedule, campaigns, stop)
            if schedule.rows[stop] >= 0:
                _record(state, rules, batch.records[run], schedule.rows[stop])
            stop += 1
            if not is_due:
                continue
        else:
            words = state.words[turn]
            now, target, one, other = later, word_to_uniform(words[0]) * total, words[1], words[2]
            words[0], words[1], words[2] = next_word(rng), next_word(rng), next_word(rng)
            if guesses is not None:
                prefetch_events(state, rules, guesses, turn, coupled, total)
            turn = (turn + 1) & (AHEAD - 1)
            channel = person = infector = int64(NONE)
            if target < coupled:
                channel, person, infector = _between_partners(state, rules, target, one)
            elif target < coupled + totals[FORMING]:
                status = NO_PLACE if _form(state, rules, target - coupled, one, other) == FULL else DONE
            elif target < coupled + totals[FORMING] + state.tree[1]:
                compartment = find_leaf(state.tree, target - coupled - totals[FORMING])
                channel = _own_channel(state, rules, compartment)
            else:
                channel = varying_channel(state, rules, now)
                if state.lane[FLAG] == BAD_RATE:
                    return _failed(state, batch, now)
            if channel != NONE:
                if person == NONE and rules.moves[channel, 0] != NONE:
                    person = _member(state, int64(rules.moves[channel, 0]), one)
                status = apply_event(
                    state, rules, now, channel, person, int64(rules.moves[channel, 1]), infector
                )
        if status != DONE:
            return status
        # A sum that is kept up by steps must still come to nothing when nobody is left.
        level = totals[LEVEL] if counters[WATCHED] else 0.0
        if not stopping.low < level < stopping.high:
            batch.fates[run], batch.end_times[run] = FELL if level <= stopping.low else ROSE, now
            break
        if counters[REBOUND]:
            draw_bounds(state, rules)
        if counters[REREAD] | counters[RESUM]:
            read_varying(state, rules)
        coupled = in_partnerships(state, rules)
        total = coupled + totals[FORMING] + state.tree[1] + totals[VARYING]
        if np.isnan(total):
            return _failed(state, batch, now)
        later = now + exponential(rng) / total
    for rest in range(stop, len(schedule.times)):
        if schedule.rows[rest] >= 0:
            _record(state, rules, batch.records[run], schedule.rows[rest])
    take_survey(state, rules, len(compartments))
    return DONE
