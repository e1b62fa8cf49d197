"""Whom a campaign reaches among the compiled agents."""

from ..jobs import CONTACTS, DONE, PARTNERS, Schedule
from ..kernels import below, binomial, helper, uniform, wide
from .events import Scratch, happen
from .wiring import partner_count, stubs_of
from .world import MATE, NONE, PARTNER, World, member


@helper
def _best_connected(world: World, scratch: Scratch, source: int, wanted: int) -> int:
    """Choose the women with most partners, breaking the tie at the cut-off at random."""
    histogram = scratch.histogram
    for degree in range(len(histogram)):
        histogram[degree] = 0
    for rank in range(world.counts[source]):
        histogram[partner_count(world, member(world, source, rank))] += 1
    cut = len(histogram) - 1
    while wanted > histogram[cut]:
        wanted -= histogram[cut]
        cut -= 1
    count = 0
    for rank in range(world.counts[source]):
        place = member(world, source, rank)
        degree = partner_count(world, place)
        take = degree > cut
        if degree == cut:
            take = below(scratch.rng, histogram[cut]) < wanted
            histogram[cut] -= 1
            wanted -= take
        scratch.chosen[count] = place
        count += take
    return count


@helper
def run_campaign(world: World, scratch: Scratch, schedule: Schedule, action: int, now: float) -> int:
    kind, source, share = schedule.actions[action, 0], schedule.actions[action, 1], schedule.amounts[action]
    count = 0
    if kind == PARTNERS:
        count = _best_connected(
            world, scratch, source, int(binomial(scratch.rng, float(world.counts[source]), share))
        )
    else:
        for rank in range(world.counts[source]):
            place, eligible = member(world, source, rank), kind != CONTACTS
            for stub in stubs_of(world, place):
                if world.stubs[stub, MATE] != NONE:
                    eligible |= schedule.contacts[action, world.state[world.stubs[stub, PARTNER]]]
            scratch.chosen[count] = place
            count += eligible and uniform(scratch.rng) < share
    column, target = schedule.actions[action, 3], schedule.actions[action, 2]
    for k in range(count):
        status = happen(world, scratch, now, column, wide(scratch.chosen[k]), target, wide(NONE))
        if status != DONE:
            return status
    return DONE
