"""How the compiled agents gain and lose partners. docs/networks.md gives the rules."""

from ode.common import Array

from ..jobs import TRIES, most_held
from ..kernels import below, helper, inlined, next_word, wide
from .world import (
    DEGREE,
    EDGES,
    FIRST_STUB,
    FREE,
    LINKED,
    LOOSE,
    MATE,
    NEXT,
    NONE,
    PARTNER,
    World,
    delist,
    enlist,
    fetch_row,
    random_member,
    random_stub,
)

_most_held = inlined(most_held)


@inlined
def stubs_of(world: World, place: int) -> range:
    first = world.places[place, FIRST_STUB]
    return range(first, first + world.places[place, DEGREE])


@inlined
def _occupied(world: World, place: int) -> bool:
    return NONE < world.state[place] < world.held


@inlined
def link(world: World, a: int, b: int) -> None:
    world.stubs[a, MATE], world.stubs[a, PARTNER] = b, world.owner[b]
    world.stubs[b, MATE], world.stubs[b, PARTNER] = a, world.owner[a]
    world.tally[LINKED] += 1
    world.tally[EDGES] += _occupied(world, world.owner[a]) and _occupied(world, world.owner[b])


@inlined
def _unlink(world: World, a: int) -> int:
    b = world.stubs[a, MATE]
    world.stubs[a, MATE] = world.stubs[a, PARTNER] = world.stubs[b, MATE] = world.stubs[b, PARTNER] = NONE
    world.tally[LINKED] -= 1
    world.tally[EDGES] -= _occupied(world, world.owner[a]) and _occupied(world, world.owner[b])
    return b


@inlined
def _can_link(world: World, a: int, b: int) -> bool:
    one, other = world.owner[a], world.owner[b]
    if world.places[one, DEGREE] > world.places[other, DEGREE]:
        one, other = other, one
    strangers = one != other
    for stub in stubs_of(world, one):
        strangers &= world.stubs[stub, PARTNER] != other
    return strangers


@inlined
def _random_end(world: World, rng: Array) -> int:
    """One end of a partnership, all being equally likely. There must be one."""
    total = 0
    for weight in world.weights:
        total += weight
    while True:
        rank, compartment = below(rng, total), 0
        while rank >= world.weights[compartment]:
            rank -= world.weights[compartment]
            compartment += 1
        stub = random_stub(world, next_word(rng), compartment)[1]
        if stub != NONE and world.stubs[stub, MATE] != NONE:
            return stub


@helper
def _splice(world: World, rng: Array, a: int, b: int) -> bool:
    """End a random partnership, and give its two women to the stubs a and b."""
    for _ in range(TRIES if world.tally[LINKED] else 0):
        c = _random_end(world, rng)
        if _can_link(world, a, c) and _can_link(world, b, world.stubs[c, MATE]):
            d = _unlink(world, c)
            link(world, a, c)
            link(world, b, d)
            return True
    return False


@inlined
def loosen(world: World, stub: int) -> None:
    world.loose[world.tally[LOOSE]] = stub
    world.tally[LOOSE] += 1


@inlined
def _take_loose(world: World, index: int) -> int:
    stub = world.loose[index]
    world.tally[LOOSE] -= 1
    world.loose[index] = world.loose[world.tally[LOOSE]]
    return stub


@helper
def pair_up(world: World, rng: Array) -> None:
    """Match the loose stubs at random, without self-loops or double partnerships."""
    failures = 0
    while world.tally[LOOSE] >= 2 and failures < 8:
        a = _take_loose(world, below(rng, world.tally[LOOSE]))
        b = _take_loose(world, below(rng, world.tally[LOOSE]))
        if _can_link(world, a, b):
            link(world, a, b)
        elif not _splice(world, rng, a, b):
            loosen(world, a)
            loosen(world, b)
            failures += 1
            continue
        failures = 0


@helper
def pair_all(world: World, rng: Array) -> None:
    """`pair_up` for the start. Shuffling first lets memory be asked for ahead, which pays in a large
    population.
    """
    loose, count = world.loose, world.tally[LOOSE]
    for k in range(count - 1, 0, -1):
        other = below(rng, k + 1)
        loose[k], loose[other] = loose[other], loose[k]
    world.tally[LOOSE] = 0
    for k in range(0, count - 1, 2):
        for ahead in range(k + 32, min(k + 34, count)):
            fetch_row(world.owner, loose[ahead])
            fetch_row(world.stubs, loose[ahead])
            fetch_row(world.places, world.owner[loose[ahead - 16]])
            fetch_row(world.state, world.owner[loose[ahead - 16]])
        a, b = wide(loose[k]), wide(loose[k + 1])
        if _can_link(world, a, b):
            link(world, a, b)
        else:
            loosen(world, a)
            loosen(world, b)
    if count % 2:
        loosen(world, loose[count - 1])
    pair_up(world, rng)


@helper
def change_partners(world: World, rng: Array) -> None:
    a = _random_end(world, rng)
    b = _unlink(world, a)
    if not _splice(world, rng, a, b):
        link(world, a, b)


@helper
def partner_count(world: World, place: int) -> int:
    count = 0
    for stub in stubs_of(world, place):
        count += world.stubs[stub, MATE] != NONE and _occupied(world, world.stubs[stub, PARTNER])
    return count


@helper
def _dissolve(world: World, rng: Array, place: int) -> None:
    """Give up a vacant place. Its partners are matched with one another."""
    for index in range(world.tally[LOOSE] - 1, -1, -1):
        if world.owner[world.loose[index]] == place:
            _take_loose(world, index)
    for stub in stubs_of(world, place):
        if world.stubs[stub, MATE] != NONE:
            loosen(world, _unlink(world, stub))
    if world.tally[LOOSE] >= 2:
        pair_up(world, rng)
    children = int(place >= world.ends[0])
    world.free[children, world.tally[FREE + children]] = place
    world.tally[FREE + children] += 1


@inlined
def partnered_women(world: World) -> int:
    women = 0
    for compartment in range(world.held):
        women += world.counts[compartment] * world.partnered[compartment]
    return women


@helper
def vacate(world: World, rng: Array, place: int) -> None:
    world.tally[EDGES] -= partner_count(world, place)
    delist(world, place)
    if not world.keeps_places or place >= world.ends[0]:
        _dissolve(world, rng, place)
        return
    enlist(world, place, world.held)
    while world.counts[world.held] > _most_held(partnered_women(world)):
        place = random_member(world, next_word(rng), world.held)
        delist(world, place)
        _dissolve(world, rng, place)


@helper
def occupy(world: World, rng: Array, compartment: int) -> int:
    """A place for a newcomer: a held one, else a vacated one, else a new one. NONE if memory has run out."""
    children = int(not world.partnered[compartment])
    if not children and world.counts[world.held]:
        place = random_member(world, next_word(rng), world.held)
        delist(world, place)
        enlist(world, place, compartment)
        world.tally[EDGES] += partner_count(world, place)
        return place
    if world.tally[FREE + children]:
        index = below(rng, world.tally[FREE + children])
        place = world.free[children, index]
        world.tally[FREE + children] -= 1
        world.free[children, index] = world.free[children, world.tally[FREE + children]]
    elif world.tally[NEXT + children] < world.ends[children]:
        place = world.tally[NEXT + children]
        world.tally[NEXT + children] += 1
    else:
        return NONE
    enlist(world, place, compartment)
    for stub in stubs_of(world, place):
        loosen(world, stub)
    if world.tally[LOOSE] >= 2:
        pair_up(world, rng)
    return place
