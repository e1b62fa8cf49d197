"""How the compiled agents gain and lose partners. docs/networks.md gives the rules."""

from ode.common import Array

from ..jobs import TRIES, most_held
from ..kernels import fetch_row, helper, inlined, int64, next_word, random_index
from .state import (
    ARENA,
    DEGREE,
    EDGES,
    FIRST_ROW,
    FIRST_STUB,
    GROUP,
    LINKED,
    MATE,
    MATED,
    NONE,
    PARTNER,
    UNMATCHED,
    UNMATCHED_FROM,
    AgentState,
    add_member,
    free_place,
    random_member,
    random_stub,
    remove_member,
    take_place,
)

WRAPAROUND = False

# The stubs of so many partners take two cache lines.
_FEW_PARTNERS = 16

_most_held = inlined(most_held)


@inlined
def stubs_of(agents: AgentState, place: int) -> range:
    first = agents.places[place, FIRST_STUB]
    return range(first, first + agents.places[place, DEGREE])


@inlined
def is_occupied(agents: AgentState, place: int) -> bool:
    return (agents.state[place] > NONE) & (agents.state[place] < agents.held)


@inlined
def _pool(agents: AgentState, stub: int) -> int:
    return int64(agents.pool[stub]) if agents.sides > 1 else 0


@inlined
def opposite(agents: AgentState, pool: int) -> int:
    return pool % agents.sides * agents.sides + pool // agents.sides if agents.sides > 1 else pool


@inlined
def _count_edge(agents: AgentState, one: int, other: int, step: int) -> None:
    if is_occupied(agents, one) and is_occupied(agents, other):
        agents.counters[EDGES] += step
        if len(agents.ends) > 1:
            g, h = agents.kinds[agents.state[one], GROUP], agents.kinds[agents.state[other], GROUP]
            agents.ends[g, h] += step
            agents.ends[h, g] += step


@inlined
def _count_link(agents: AgentState, a: int, b: int, step: int) -> None:
    agents.counters[LINKED] += step
    agents.pools[_pool(agents, a), MATED] += step
    agents.pools[_pool(agents, b), MATED] += step
    _count_edge(agents, int64(agents.owner[a]), int64(agents.owner[b]), step)


@helper
def link(agents: AgentState, a: int, b: int) -> None:
    agents.stubs[a, MATE], agents.stubs[a, PARTNER] = b, agents.owner[b]
    agents.stubs[b, MATE], agents.stubs[b, PARTNER] = a, agents.owner[a]
    _count_link(agents, a, b, int64(1))


@helper
def _unlink(agents: AgentState, a: int) -> int:
    b = int64(agents.stubs[a, MATE])
    agents.stubs[a, MATE] = agents.stubs[a, PARTNER] = agents.stubs[b, MATE] = agents.stubs[b, PARTNER] = NONE
    _count_link(agents, a, b, int64(-1))
    return b


@helper
def _can_link(agents: AgentState, stub: int, other: int) -> bool:
    """Whether a stub may be joined to a place. Its owner's partners are usually in the cache, so the other's
    are read only if that saves many.
    """
    one = int64(agents.owner[stub])
    degree = agents.places[one, DEGREE]
    if degree > _FEW_PARTNERS and degree > agents.places[other, DEGREE]:
        one, other = other, one
    allowed = one != other
    for own in stubs_of(agents, one):
        allowed &= agents.stubs[own, PARTNER] != other
    return allowed


@inlined
def _weight(agents: AgentState, compartment: int, side: int) -> int:
    is_wanted = (side == NONE) | (agents.kinds[compartment, ARENA] == side)
    return agents.weights[compartment] * (is_wanted & (agents.kinds[compartment, FIRST_ROW] == 0))


@helper
def _random_end(agents: AgentState, rng: Array, pool: int) -> tuple[int, int]:
    """The place and the stub at a random end of a partnership in this pool, or in any for NONE. There must be
    one.
    """
    total, side = int64(0), pool // agents.sides
    for compartment in range(len(agents.weights)):
        total += _weight(agents, compartment, side)
    while True:
        rank, compartment = random_index(rng, total), int64(0)
        # Going on to the end is quicker than a branch that is mispredicted.
        for earlier in range(len(agents.weights) - 1):
            rank -= _weight(agents, earlier, side)
            compartment += rank >= 0
        place, stub = random_stub(agents, next_word(rng), compartment)
        if (
            stub != NONE
            and agents.stubs[stub, MATE] != NONE
            and (pool == NONE or _pool(agents, stub) == pool)
        ):
            return place, stub


@helper
def _splice(agents: AgentState, rng: Array, a: int, b: int) -> bool:
    """End a random partnership of their kind, and give its two people to the stubs a and b."""
    pool = _pool(agents, b)
    for _ in range(TRIES if agents.pools[pool, MATED] else 0):
        place, c = _random_end(agents, rng, pool)
        if _can_link(agents, a, place) and _can_link(agents, b, int64(agents.stubs[c, PARTNER])):
            d = _unlink(agents, c)
            link(agents, a, c)
            link(agents, b, d)
            return True
    return False


@inlined
def _wait_at(agents: AgentState, stub: int, pool: int, index: int, is_new: int) -> None:
    agents.unmatched[agents.pools[pool, UNMATCHED_FROM] + index] = stub
    agents.stubs[stub, PARTNER] = -2 - 2 * index - is_new


@inlined
def _is_new(agents: AgentState, stub: int) -> int:
    """Whether an unmatched stub belongs to somebody who has just arrived."""
    return (-agents.stubs[stub, PARTNER]) & 1


@helper
def mark_unmatched(agents: AgentState, stub: int, is_new: int) -> None:
    pool = _pool(agents, stub)
    _wait_at(agents, stub, pool, agents.pools[pool, UNMATCHED], is_new)
    agents.pools[pool, UNMATCHED] += 1


@inlined
def _take_unmatched(agents: AgentState, pool: int, index: int) -> int:
    first = agents.pools[pool, UNMATCHED_FROM]
    agents.pools[pool, UNMATCHED] -= 1
    stub, last = (
        int64(agents.unmatched[first + index]),
        int64(agents.unmatched[first + agents.pools[pool, UNMATCHED]]),
    )
    _wait_at(agents, last, pool, index, _is_new(agents, last))
    return stub


@helper
def pair_up(agents: AgentState, rng: Array, pool: int) -> None:
    """Match a pool's unmatched stubs at random, without self-loops or double partnerships.

    Newcomers of two sides are spliced into the network, or they would know only one another.
    """
    other, failures = opposite(agents, pool), 0
    while (
        min(agents.pools[pool, UNMATCHED], agents.pools[other, UNMATCHED]) > (pool == other) and failures < 8
    ):
        a = _take_unmatched(agents, pool, random_index(rng, agents.pools[pool, UNMATCHED]))
        b = _take_unmatched(agents, other, random_index(rng, agents.pools[other, UNMATCHED]))
        are_new = (
            pool != other and _is_new(agents, a) and _is_new(agents, b) and agents.pools[pool, MATED] > 0
        )
        if not are_new and _can_link(agents, a, int64(agents.owner[b])):
            link(agents, a, b)
        elif not _splice(agents, rng, a, b):
            mark_unmatched(agents, a, int64(0))
            mark_unmatched(agents, b, int64(0))
            failures += 1
            continue
        failures = 0


@inlined
def _pair_up_side(agents: AgentState, rng: Array, side: int) -> None:
    for pool in range(side * agents.sides, (side + 1) * agents.sides):
        if agents.pools[pool, UNMATCHED] > (pool == opposite(agents, pool)) or agents.sides > 1:
            pair_up(agents, rng, pool)


@helper
def _shuffle(rng: Array, unmatched: Array) -> None:
    for k in range(len(unmatched) - 1, 0, -1):
        other = random_index(rng, k + 1)
        unmatched[k], unmatched[other] = unmatched[other], unmatched[k]


@inlined
def _prefetch_stubs(agents: AgentState, unmatched: Array, k: int) -> None:
    if k + 32 < len(unmatched):
        fetch_row(agents.owner, unmatched[k + 32])
        fetch_row(agents.stubs, unmatched[k + 32])
        fetch_row(agents.places, agents.owner[unmatched[k + 16]])
        fetch_row(agents.state, agents.owner[unmatched[k + 16]])


@helper
def pair_all(agents: AgentState, rng: Array, pool: int) -> None:
    """`pair_up` for the start. Shuffling first lets memory be asked for ahead, which pays in a large
    population.
    """
    other = opposite(agents, pool)
    is_own = int(pool == other)
    ours = agents.unmatched[agents.pools[pool, UNMATCHED_FROM] :][: agents.pools[pool, UNMATCHED]]
    theirs = agents.unmatched[agents.pools[other, UNMATCHED_FROM] :][: agents.pools[other, UNMATCHED]]
    agents.pools[pool, UNMATCHED] = agents.pools[other, UNMATCHED] = 0
    _shuffle(rng, ours)
    if not is_own:
        _shuffle(rng, theirs)
    paired = min(len(ours), len(theirs)) >> is_own << is_own
    for k in range(0, paired, 1 + is_own):
        _prefetch_stubs(agents, ours, k)
        _prefetch_stubs(agents, theirs, k + is_own)
        a, b = int64(ours[k]), int64(theirs[k + is_own])
        if _can_link(agents, a, int64(agents.owner[b])):
            link(agents, a, b)
        else:
            mark_unmatched(agents, a, int64(0))
            mark_unmatched(agents, b, int64(0))
    for stub in (ours if len(ours) >= len(theirs) else theirs)[paired:]:
        mark_unmatched(agents, int64(stub), int64(0))
    pair_up(agents, rng, pool)


@helper
def change_partners(agents: AgentState, rng: Array) -> None:
    a = _random_end(agents, rng, int64(NONE))[1]
    b = _unlink(agents, a)
    if not _splice(agents, rng, a, b):
        link(agents, a, b)


@helper
def partner_count(agents: AgentState, place: int) -> int:
    count = 0
    for stub in stubs_of(agents, place):
        count += agents.stubs[stub, MATE] != NONE and is_occupied(agents, int64(agents.stubs[stub, PARTNER]))
    return count


@helper
def _count_edges(agents: AgentState, place: int, step: int) -> None:
    for stub in stubs_of(agents, place):
        if agents.stubs[stub, MATE] != NONE:
            _count_edge(agents, place, int64(agents.stubs[stub, PARTNER]), step)


@helper
def _dissolve(agents: AgentState, rng: Array, place: int, arena: int) -> None:
    """Give up a vacant place. Its partners are matched anew."""
    while True:
        # Remove her unmatched stubs from the list, starting with the one nearest its end.
        latest, code = int64(NONE), int64(NONE)
        for stub in stubs_of(agents, place):
            if agents.stubs[stub, PARTNER] < code:
                latest, code = stub, agents.stubs[stub, PARTNER]
        if latest == NONE:
            break
        _take_unmatched(agents, _pool(agents, latest), (-2 - code) >> 1)
        agents.stubs[latest, PARTNER] = NONE
    for stub in stubs_of(agents, place):
        if agents.stubs[stub, MATE] != NONE:
            mark_unmatched(agents, _unlink(agents, stub), int64(0))
    if arena < agents.sides:
        _pair_up_side(agents, rng, arena)
    free_place(agents, place, arena)


@inlined
def partnered_in(agents: AgentState, compartment: int) -> int:
    """The people with partners in a compartment. The first independent type counts each of them once."""
    counts = agents.kinds[compartment, ARENA] < agents.sides and agents.kinds[compartment, FIRST_ROW] == 0
    return agents.counts[compartment] * counts


@inlined
def partnered_people(agents: AgentState) -> int:
    women = 0
    for compartment in range(agents.held):
        women += partnered_in(agents, compartment)
    return women


@helper
def vacate(agents: AgentState, rng: Array, place: int) -> None:
    arena = agents.kinds[agents.state[place], ARENA]
    _count_edges(agents, place, int64(-1))
    remove_member(agents, place)
    if not agents.keeps_places or arena == agents.sides:
        _dissolve(agents, rng, place, arena)
        return
    add_member(agents, place, agents.held + arena)
    while agents.counts[agents.held + arena] > _most_held(partnered_people(agents) // agents.sides):
        place = random_member(agents, next_word(rng), agents.held + arena)
        remove_member(agents, place)
        _dissolve(agents, rng, place, arena)


@helper
def occupy(agents: AgentState, rng: Array, compartment: int) -> int:
    """A place for a newcomer: a held one, else a vacated one, else a new one. NONE if memory has run out."""
    arena = agents.kinds[compartment, ARENA]
    if arena < agents.sides and agents.counts[agents.held + arena]:
        place = random_member(agents, next_word(rng), agents.held + arena)
        remove_member(agents, place)
        add_member(agents, place, compartment)
        _count_edges(agents, place, int64(1))
        return place
    place = take_place(agents, rng, arena)
    if place == NONE:
        return NONE
    add_member(agents, place, compartment)
    for stub in stubs_of(agents, place):
        mark_unmatched(agents, stub, int64(1))
    if arena < agents.sides:
        _pair_up_side(agents, rng, arena)
    return place
