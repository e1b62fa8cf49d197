"""Prefetching for the compiled agents. Each event's random words are drawn `AHEAD` events early."""

from typing import NamedTuple

import numpy as np

from ode.common import Array

from ..kernels import GOLDEN, fetch_row, inlined, int64, splitmix
from .events import Rules, Scratch, channel_at
from .members import START
from .state import FIRST_STUB, PARTNER, AgentState, class_at, position_at, slot_at

WRAPAROUND = False

AHEAD = 16
# Columns of `Lookahead.sources` and of `Lookahead.guesses`.
ONE, OTHER, BY_STUBS = range(3)
ITEM, SLOT, HAS_STUB = range(3)


class Lookahead(NamedTuple):
    sources: Array  # for each entry of `rates`: two compartments, from the smaller of which it draws somebody
    guesses: (
        Array  # for each coming event. Its ITEM is first an index in the lists, then a place, then a stub
    )


def new_lookahead(rules: Rules) -> Lookahead:
    """An event that draws nobody is given the first compartment, since a wrong guess does no harm."""
    own, routes = np.maximum(rules.moves[:, 0], 0), rules.routes
    sources = np.zeros((len(own) + len(routes) + 1, 3), np.int64)
    sources[:-1, ONE] = np.append(own, routes[:, 1])
    sources[:-1, OTHER] = np.append(own, routes[:, 2 if rules.on_network else 1])
    sources[len(own) : -1, BY_STUBS] = rules.on_network
    return Lookahead(sources, np.zeros((AHEAD, 3), np.int64))


@inlined
def prefetch_events(agents: AgentState, scratch: Scratch, lookahead: Lookahead, turn: int) -> None:
    """Guess whom the coming events will touch, and ask for that memory one link of the chain at a time.

    In a large population, waiting for memory is most of an event's cost. A wrong guess changes nothing.
    Every event takes the same steps, because a branch on its sort would often be mispredicted.
    """
    sources, guesses = lookahead
    channel, word = channel_at(scratch, scratch.words[turn, 0]), scratch.words[turn, 1]
    one, other, by_stubs = sources[channel, ONE], sources[channel, OTHER], sources[channel, BY_STUBS]
    compartment = other + (one - other) * (agents.weights[one] < agents.weights[other])
    group, word = class_at(agents, compartment, word, by_stubs != 0), splitmix(word + GOLDEN)
    index = agents.members.lists[compartment, group, START]
    index += position_at(word, agents.members.sizes[compartment, group])
    guesses[turn, ITEM] = min(index, len(agents.members.entries) - 1)
    guesses[turn, SLOT], guesses[turn, HAS_STUB] = slot_at(agents, group, word), by_stubs
    fetch_row(agents.members.entries, index)
    k = (turn + 3 * AHEAD // 4) & (AHEAD - 1)
    place = guesses[k, ITEM] = int64(agents.members.entries[guesses[k, ITEM]])
    fetch_row(agents.places, place)
    fetch_row(agents.state, place)
    k = (turn + AHEAD // 2) & (AHEAD - 1)
    stub = (agents.places[guesses[k, ITEM], FIRST_STUB] + guesses[k, SLOT]) * guesses[k, HAS_STUB]
    guesses[k, ITEM] = min(stub, len(agents.stubs) - 1)
    fetch_row(agents.stubs, stub)
    partner = int64(agents.stubs[guesses[(turn + AHEAD // 4) & (AHEAD - 1), ITEM], PARTNER])
    fetch_row(agents.state, partner)
    fetch_row(agents.places, partner)
