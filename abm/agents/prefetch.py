"""Prefetching for the compiled agents. Each event's random words are drawn `AHEAD` events early."""

from ..kernels import choose, fetch_row, inlined, word_to_uniform
from .events import Rules, Scratch, smaller_side
from .state import DEGREE, FIRST_STUB, NONE, PARTNER, AgentState, locate

AHEAD = 16


@inlined
def prefetch_events(agents: AgentState, rules: Rules, scratch: Scratch, turn: int, total: float) -> None:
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
            smaller_side(agents, rules, channel - channels)[0]
            if by_stubs
            else rules.routes[channel - channels, 1]
        )
    guesses[k, 0] = compartment
    if compartment != NONE:
        index, slot = locate(agents, compartment, scratch.words[k, 1], by_stubs)
        guesses[k, 1], guesses[k, 2] = index, slot if by_stubs else NONE
        fetch_row(agents.members.entries, index)
    k = (turn + 3 * AHEAD // 4) % AHEAD
    if guesses[k, 0] != NONE:
        place = guesses[k, 1] = agents.members.entries[guesses[k, 1]]
        fetch_row(agents.places, place)
        fetch_row(agents.state, place)
    k = (turn + AHEAD // 2) % AHEAD
    if guesses[k, 0] != NONE and 0 <= guesses[k, 2] < agents.places[guesses[k, 1], DEGREE]:
        guesses[k, 1] = agents.places[guesses[k, 1], FIRST_STUB] + guesses[k, 2]
        fetch_row(agents.stubs, guesses[k, 1])
    else:
        guesses[k, 0] = NONE
    k = (turn + AHEAD // 4) % AHEAD
    if guesses[k, 0] != NONE:
        fetch_row(agents.state, agents.stubs[guesses[k, 1], PARTNER])
        fetch_row(agents.places, agents.stubs[guesses[k, 1], PARTNER])
