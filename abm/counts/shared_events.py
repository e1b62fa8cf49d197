"""Independent types on counts: an event in a person's life takes place in every type's copy at once.

Counts do not say who has which other types. So the person's other states are drawn in proportion to the
counts of her pool, as if her types were independent there. The ODE assumes the same.
"""

from ode.common import Array
from ode.dynamics import WHOLE, Companions

from ..kernels import binomial, helper, hypergeometric, inlined, int64, uniform
from ..sampler import OUTCOME, PAUSED, SHARED, Sampled, Sampler, Tables, advance, fire_in

NONE = -1


@inlined
def _move(types: Companions, counts: Array, tally: Array, event: int, people: float) -> None:
    tally[event] += people
    if types.sources[event] != NONE:
        counts[types.sources[event]] -= people
    if types.targets[event] != NONE:
        counts[types.targets[event]] += people


@helper
def _follow_in_copy(
    types: Companions,
    counts: Array,
    weights: Array,
    tally: Array,
    rng: Array,
    event: int,
    copy: int,
    left: float,
) -> None:
    total, fullest = 0.0, types.slots[types.starts[copy]]
    for k in range(types.starts[copy], types.starts[copy + 1]):
        slot = types.slots[k]
        total += max(weights[slot] if len(weights) else counts[slot], 0.0)
        fullest = slot if counts[slot] > counts[fullest] else fullest
    for k in range(types.starts[copy], types.starts[copy + 1]):
        slot = types.slots[k]
        size = max(weights[slot] if len(weights) else counts[slot], 0.0)
        if left > 0 and size > 0:
            if len(weights):
                people = min(binomial(rng, left, size / max(total, size)), max(counts[slot], 0.0))
            else:
                people = hypergeometric(rng, size, total, left)
            _move(types, counts, tally, types.table[types.offsets[event] + types.ranks[slot]], people)
            total, left = total - size, left - people
    # A leap may have drawn more from a slot than it holds.
    _move(types, counts, tally, types.table[types.offsets[event] + types.ranks[fullest]], left)


@helper
def follow(
    types: Companions | None,
    counts: Array,
    weights: Array,
    tally: Array,
    rng: Array,
    event: int,
    people: float,
) -> None:
    """After an event has happened to these people, make its companions in the other types' copies.

    They are drawn from the `counts` without replacement, or for a leap in proportion to `weights`.
    """
    if types is not None:
        if types.roles[event] != WHOLE or people == 0:
            return
        source = types.sources[event]
        for k in range(types.count):
            if source == NONE and k > 0:
                _move(types, counts, tally, types.table[types.offsets[event] + k], people)
            elif source != NONE and k != types.types[source]:
                copy = types.pools[source] * types.count + k
                _follow_in_copy(types, counts, weights, tally, rng, event, copy, people)


@inlined
def _companion(types: Companions, counts: Array, rng: Array, event: int, type_: int) -> int:
    """The event for one type of one person."""
    source = types.sources[event]
    if source == NONE:
        return types.table[types.offsets[event] + type_]
    if type_ == types.types[source]:
        return event
    copy, total = types.pools[source] * types.count + type_, 0.0
    for k in range(types.starts[copy], types.starts[copy + 1]):
        total += counts[types.slots[k]]
    k, rank = types.starts[copy], float(int64(uniform(rng) * total))
    while rank >= counts[types.slots[k]]:
        rank, k = rank - counts[types.slots[k]], k + 1
    return types.table[types.offsets[event] + types.ranks[types.slots[k]]]


@inlined
def fire_shared(types: Companions, tables: Tables, sampler: Sampler, rng: Array, tally: Array) -> None:
    """Make the event at which the sampler has paused, in every type's copy."""
    event = int64(sampler.status[PAUSED])
    for k in range(types.count):
        fire_in(tables, sampler, tally, _companion(types, sampler.counts, rng, event, k))


@helper
def advance_together(
    types: Companions | None, sampled: Sampled, rng: Array, tally: Array, stop: float, low: float, high: float
) -> None:
    """As the sampler's `advance`, with the events at which that pauses."""
    tables, sampler, watched = sampled
    events = advance(tables, sampler, rng, tally, stop, watched, low, high)
    if types is not None:
        while sampler.status[OUTCOME] == SHARED:
            fire_shared(types, tables, sampler, rng, tally)
            # The caller must look at a watched sum, and at whether the job is cancelled.
            if len(watched) or events > len(sampler.fired):
                return
            events += 1 + advance(tables, sampler, rng, tally, stop, watched, low, high)
