"""How partnerships are made, kept and ended.

Each is filed in a bin by its total rate, of ending and of infection either way. Events are proposed at the
bin's bound and thinned (Slepoy, Thompson and Plimpton 2008), so their cost does not grow with the population.
"""

import numpy as np

from ode.common import Array

from ..jobs import DONE, NO_PLACE, SWEEPS
from ..kernels import helper, inlined, int64, next_word, poisson, position_for, random_index, rank_among
from .lists import append, item_at, remove
from .state import (
    AS_PARTNER,
    AT_RISK,
    BIN,
    BIN_AT,
    BINS_AT_ONCE,
    DEGREE,
    FIRST,
    FREE_AT,
    KIND,
    LINK,
    NEXT_PAIR,
    NONE,
    PAIRS,
    PARTNERED,
    REGIME,
    SPARE_PAIR,
    STRATUM,
    PartnershipState,
    Rules,
    compartment_of,
    degree_of,
    kind_column,
    kind_count,
    stratum_of,
    type_count,
)

WRAPAROUND = False

# What `form_pair` returns in place of a partnership.
NOBODY, FULL = -1, -2
UNLIMITED = 2**30


@inlined
def free_list(rules: Rules, kind: int, stratum: int) -> int:
    return rules.size + kind * len(rules.nodes) + stratum


@inlined
def bin_list(rules: Rules, number: int) -> int:
    return free_list(rules, kind_count(rules), number)


@inlined
def odds_of(rules: Rules, regime: int, at_risk: int, partner: int) -> float:
    return rules.total_odds[regime, rules.traits[at_risk, AT_RISK], rules.traits[partner, AS_PARTNER]]


@inlined
def rates_of(state: PartnershipState, rules: Rules, pair: int) -> tuple[float, float, float]:
    """Of its end, and of an infection of the first and of the second with any type."""
    regime, one, other = state.counters[REGIME], int64(state.pairs[pair, 0]), int64(state.pairs[pair, 1])
    first = second = 0.0
    for type_ in range(type_count(rules)):
        a, b = compartment_of(state, one, type_), compartment_of(state, other, type_)
        first, second = first + odds_of(rules, regime, a, b), second + odds_of(rules, regime, b, a)
    ending = rules.ending[
        regime, state.pairs[pair, KIND], stratum_of(state, rules, one), stratum_of(state, rules, other)
    ]
    return ending, ending * first, ending * second


@inlined
def _remove_from_bin(state: PartnershipState, rules: Rules, pair: int) -> None:
    position = int64(state.pairs[pair, BIN_AT])
    state.pairs[remove(state.lists, bin_list(rules, int64(state.pairs[pair, BIN])), position), BIN_AT] = (
        position
    )


@helper
def update_bin(state: PartnershipState, rules: Rules, pair: int) -> None:
    ending, first, second = rates_of(state, rules, pair)
    # Count down past the bounds that are at least its rate.
    number, row = rules.bins.shape[1], state.counters[REGIME] * rules.bins.shape[1]
    for part in range(0, rules.bins.shape[1], BINS_AT_ONCE):
        number -= rank_among(rules.bins, row + part, -1.0, -(ending + first + second), BINS_AT_ONCE)
    if number != state.pairs[pair, BIN]:
        if state.pairs[pair, BIN] != NONE:
            _remove_from_bin(state, rules, pair)
        state.pairs[pair, BIN], state.pairs[pair, BIN_AT] = (
            number,
            append(state.lists, bin_list(rules, number), pair),
        )


@inlined
def end_of(state: PartnershipState, pair: int, person: int) -> int:
    return int64(state.pairs[pair, 0] != person)


@inlined
def next_pair(state: PartnershipState, pair: int, person: int) -> int:
    return int64(state.pairs[pair, LINK + end_of(state, pair, person)])


@inlined
def set_free(state: PartnershipState, rules: Rules, person: int, kind: int, may: bool) -> None:
    """Put her on her stratum's list if she `may` and can take another such partner, and else take her off."""
    people, compartment, column = state.people, compartment_of(state, person, 0), kind_column(rules, kind)
    position = int64(people[person, column + FREE_AT])
    is_free = (
        may
        and rules.traits[compartment, PARTNERED] != 0
        and people[person, column + DEGREE] < rules.most[kind]
    )
    if is_free != (position != NONE):
        which = free_list(rules, kind, int64(rules.traits[compartment, STRATUM]))
        if is_free:
            people[person, column + FREE_AT] = append(state.lists, which, person)
        else:
            people[remove(state.lists, which, position), column + FREE_AT] = position
            people[person, column + FREE_AT] = NONE


@helper
def _add_pair(state: PartnershipState, rules: Rules, kind: int, a: int, b: int) -> int:
    pair = state.counters[SPARE_PAIR]
    if pair != NONE:
        state.counters[SPARE_PAIR] = state.pairs[pair, LINK]
    elif state.counters[NEXT_PAIR] < len(state.pairs):
        pair = state.counters[NEXT_PAIR]
        state.counters[NEXT_PAIR] += 1
    else:
        return FULL
    for end, person in enumerate((a, b)):
        state.pairs[pair, end], state.pairs[pair, LINK + end] = person, state.people[person, FIRST]
        state.people[person, FIRST] = pair
        state.people[person, kind_column(rules, kind) + DEGREE] += 1
        set_free(state, rules, person, kind, True)
    state.pairs[pair, BIN], state.pairs[pair, KIND] = NONE, kind
    update_bin(state, rules, pair)
    state.counters[PAIRS] += 1
    return pair


@helper
def dissolve(state: PartnershipState, rules: Rules, pair: int) -> None:
    kind = int64(state.pairs[pair, KIND])
    for end in range(2):
        person, following = int64(state.pairs[pair, end]), state.pairs[pair, LINK + end]
        before = int64(state.people[person, FIRST])
        if before == pair:
            state.people[person, FIRST] = following
        else:
            while next_pair(state, before, person) != pair:
                before = next_pair(state, before, person)
            state.pairs[before, LINK + end_of(state, before, person)] = following
        state.people[person, kind_column(rules, kind) + DEGREE] -= 1
        set_free(state, rules, person, kind, True)
    _remove_from_bin(state, rules, pair)
    state.pairs[pair, BIN], state.pairs[pair, LINK] = NONE, state.counters[SPARE_PAIR]
    state.counters[SPARE_PAIR] = pair
    state.counters[PAIRS] -= 1


@inlined
def _are_partners(state: PartnershipState, rules: Rules, a: int, b: int) -> bool:
    if degree_of(state, rules, a) > degree_of(state, rules, b):
        a, b = b, a
    pair = int64(state.people[a, FIRST])
    while pair != NONE and state.pairs[pair, 1 - end_of(state, pair, a)] != b:
        pair = next_pair(state, pair, a)
    return pair != NONE


@helper
def form_pair(
    state: PartnershipState, rules: Rules, kind: int, i: int, j: int, one: np.uint64, other: np.uint64
) -> int:
    """Two who are free, picked by these random words, become partners; unless there are none, or they are
    partners already, of any kind.
    """
    lists, ours, theirs = state.lists, free_list(rules, kind, i), free_list(rules, kind, j)
    if min(lists.sizes[ours], lists.sizes[theirs]) <= (i == j):
        return NOBODY
    first, second = position_for(one, lists.sizes[ours]), position_for(other, lists.sizes[theirs] - (i == j))
    a, b = item_at(lists, ours, first), item_at(lists, theirs, second + (i == j and second >= first))
    return NOBODY if _are_partners(state, rules, a, b) else _add_pair(state, rules, kind, a, b)


@helper
def _form_random_pair(state: PartnershipState, rules: Rules, kind: int, i: int, j: int) -> int:
    return form_pair(state, rules, kind, i, j, next_word(state.rng), next_word(state.rng))


@helper
def start_couples(state: PartnershipState, rules: Rules, kind: int, means: Array, draws: int) -> int:
    """The partnerships of one kind. They take the places after those of the earlier kinds."""
    first = state.counters[NEXT_PAIR]
    for left in range(draws, 0, -1):
        all_fit = True
        for k in range(len(rules.couples)):
            i, j = rules.couples[k, 0], rules.couples[k, 1]
            for _ in range(int(poisson(state.rng, means[i, j]))):
                pair = _form_random_pair(state, rules, kind, i, j)
                if pair == FULL:
                    return NO_PLACE
                all_fit &= pair != NOBODY
        if all_fit or left == 1:
            break
        for pair in range(first, state.counters[NEXT_PAIR]):
            dissolve(state, rules, pair)
        state.counters[NEXT_PAIR], state.counters[SPARE_PAIR] = first, NONE
    count = state.counters[NEXT_PAIR] - first
    for _ in range(SWEEPS * count if 1 < rules.most[kind] < UNLIMITED else 0):
        pair = first + random_index(state.rng, count)
        a, b = int64(state.pairs[pair, 0]), int64(state.pairs[pair, 1])
        dissolve(state, rules, pair)
        if (
            _form_random_pair(state, rules, kind, stratum_of(state, rules, a), stratum_of(state, rules, b))
            == NOBODY
        ):
            _add_pair(state, rules, kind, a, b)
    return DONE


@inlined
def in_partnerships(state: PartnershipState, rules: Rules) -> float:
    """The total of the bins' rates. It also renews their running sums."""
    total, regime, first = 0.0, state.counters[REGIME], bin_list(rules, int64(0))
    for number in range(len(state.lists.sizes) - 1 - first):
        total += state.lists.sizes[first + number] * rules.bins[regime, number]
        state.coupled[number] = total
    return total


@inlined
def bin_at(state: PartnershipState, target: float) -> int:
    """The bin that a target below `in_partnerships` falls in."""
    number = int64(0)
    for part in range(0, len(state.coupled), BINS_AT_ONCE):
        number += rank_among(state.coupled, part, 1.0, target, BINS_AT_ONCE)
    return number
