"""Prefetching. In a large population, waiting for memory is most of an event's cost.

Each event's random words are drawn `AHEAD` events early. Whom it will touch is guessed from them, and that
memory is asked for one link of the chain at a time. A wrong guess changes nothing.
"""

import numpy as np

from ode.common import Array

from ..kernels import fetch_row, inlined, position_for, word_to_uniform
from .couples import bin_at, bin_list, free_list
from .lists import find_leaf, slot
from .mixing import kind_at, proposed
from .state import FIRST, FORMING, LINK, NONE, PartnershipState, Rules

WRAPAROUND = False

AHEAD = 16


@inlined
def _slot_for(state: PartnershipState, which: int, word: np.uint64) -> int:
    size = state.lists.sizes[which]
    if size == 0:
        return NONE
    place = slot(state.lists, which, position_for(word, size))
    fetch_row(state.lists.items, place)
    return place


@inlined
def _guess(
    state: PartnershipState, rules: Rules, guesses: Array, k: int, coupled: float, total: float
) -> None:
    words, guess = state.words[k], guesses[k]
    target = word_to_uniform(words[0]) * total
    guess[0], guess[1], guess[2] = target < coupled, NONE, NONE
    if target < coupled:
        guess[1] = _slot_for(state, bin_list(rules, bin_at(state, target)), words[1])
    elif target < coupled + state.totals[FORMING]:
        couple = proposed(state, target - coupled)
        kind = kind_at(state, rules, couple, target - coupled)
        for end in range(2):
            guess[1 + end] = _slot_for(
                state, free_list(rules, kind, rules.couples[couple, end]), words[1 + end]
            )
    elif target < coupled + state.totals[FORMING] + state.tree[1]:
        guess[1] = _slot_for(state, find_leaf(state.tree, target - coupled - state.totals[FORMING]), words[1])


@inlined
def prefetch_events(
    state: PartnershipState, rules: Rules, guesses: Array, turn: int, coupled: float, total: float
) -> None:
    """`guesses` has, as far as foreseen: whether an event is of a partnership, and its two items."""
    people, pairs = state.people, state.pairs
    _guess(state, rules, guesses, turn, coupled, total)
    # From the places in the lists to the partnership or the people.
    guess = guesses[(turn + 12) & (AHEAD - 1)]
    for end in (1, 2):
        if guess[end] != NONE:
            guess[end] = state.lists.items[guess[end]]
            fetch_row(pairs if guess[0] else people, guess[end])
    # From a partnership to its people. An item that has changed lists since is caught by its number.
    guess = guesses[(turn + 9) & (AHEAD - 1)]
    if guess[0] and 0 <= guess[1] < len(pairs):
        guess[1], guess[2] = pairs[guess[1], 0], pairs[guess[1], 1]
        fetch_row(people, guess[1])
        fetch_row(people, guess[2])
    # From people to their first partnerships, and on to those partners and the next partnerships.
    guess = guesses[(turn + 6) & (AHEAD - 1)]
    for end in (1, 2):
        guess[end] = people[guess[end], FIRST] if 0 <= guess[end] < len(people) else NONE
        fetch_row(pairs, guess[end])
    guess = guesses[(turn + 3) & (AHEAD - 1)]
    for end in (1, 2):
        if 0 <= guess[end] < len(pairs):
            for side in range(2):
                fetch_row(people, pairs[guess[end], side])
                fetch_row(pairs, pairs[guess[end], LINK + side])
