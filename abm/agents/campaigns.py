"""Whom a campaign reaches among the compiled agents.

The functions that choose women add their places to `scratch.chosen`, and return how many that now holds.
"""

from ode.dynamics import TYPED

from ..jobs import CONTACTS, DONE, PARTNERS, RANDOM, Schedule
from ..kernels import binomial, helper, hypergeometric, inlined, int64, random_index, uniform
from .events import Scratch, Types, apply_event
from .state import ARENA, MATE, NONE, PARTNER, AgentState, member, move_everybody
from .wiring import is_occupied, partner_count, stubs_of

WRAPAROUND = False


@helper
def _best_connected(agents: AgentState, scratch: Scratch, source: int, wanted: int, count: int) -> int:
    """Choose the women with most partners, breaking the tie at the cut-off at random."""
    histogram = scratch.histogram
    for degree in range(len(histogram)):
        histogram[degree] = 0
    for rank in range(agents.counts[source]):
        histogram[partner_count(agents, member(agents, source, rank))] += 1
    cut = len(histogram) - 1
    while wanted > histogram[cut]:
        wanted -= histogram[cut]
        cut -= 1
    for rank in range(agents.counts[source]):
        place = member(agents, source, rank)
        degree = partner_count(agents, place)
        take = degree > cut
        if degree == cut:
            take = random_index(scratch.rng, histogram[cut]) < wanted
            histogram[cut] -= 1
            wanted -= take
        scratch.chosen[count] = place
        count += take
    return count


@inlined
def _is_eligible(agents: AgentState, schedule: Schedule, action: int, place: int) -> bool:
    if schedule.actions[action, 0] != CONTACTS:
        return True
    traced = False
    for stub in stubs_of(agents, place):
        if agents.stubs[stub, MATE] != NONE and is_occupied(agents, int64(agents.stubs[stub, PARTNER])):
            for row in range(agents.stubs[stub, PARTNER], len(agents.state), len(agents.ids)):
                traced |= schedule.contacts[action, agents.state[row]]
    return traced


@helper
def _count_eligible(agents: AgentState, schedule: Schedule, action: int) -> int:
    source, count = schedule.actions[action, 1], 0
    for rank in range(agents.counts[source]):
        count += _is_eligible(agents, schedule, action, member(agents, source, rank))
    return count


@helper
def _choose_share(agents: AgentState, scratch: Scratch, schedule: Schedule, action: int, count: int) -> int:
    source, share = schedule.actions[action, 1], schedule.amounts[action]
    if schedule.actions[action, 0] == PARTNERS:
        wanted = int(binomial(scratch.rng, float(agents.counts[source]), share))
        return _best_connected(agents, scratch, source, wanted, count)
    for rank in range(agents.counts[source]):
        place = scratch.chosen[count] = member(agents, source, rank)
        count += _is_eligible(agents, schedule, action, place) and uniform(scratch.rng) < share
    return count


@helper
def _choose_number(agents: AgentState, scratch: Scratch, schedule: Schedule, first: int) -> int:
    """Divide the number among the compartments, and take each one's part by selection sampling."""
    eligible, count = 0, int64(0)
    for action in range(first, schedule.ends[first]):
        eligible += _count_eligible(agents, schedule, action)
    for action in range(first, schedule.ends[first]):
        source, size = schedule.actions[action, 1], _count_eligible(agents, schedule, action)
        left = schedule.amounts[first] - count
        wanted = int(hypergeometric(scratch.rng, float(size), float(eligible), left))
        eligible -= size
        if schedule.actions[action, 0] == PARTNERS:
            count = _best_connected(agents, scratch, source, wanted, count)
            continue
        for rank in range(agents.counts[source]):
            place = scratch.chosen[count] = member(agents, source, rank)
            if wanted and _is_eligible(agents, schedule, action, place):
                take = random_index(scratch.rng, size) < wanted
                count, wanted, size = count + take, wanted - take, size - 1
    return count


@inlined
def _concerns_one_type(types: Types | None, column: int) -> bool:
    if types is None:
        return True
    return types.companions.roles[column] == TYPED


@inlined
def _takes_a_whole_list(agents: AgentState, scratch: Scratch, schedule: Schedule, action: int) -> bool:
    """Nearly every move of the cohorts' ageing does."""
    kind, source, target, column = (
        schedule.actions[action, 0],
        schedule.actions[action, 1],
        schedule.actions[action, 2],
        schedule.actions[action, 3],
    )
    takes_all = kind == RANDOM and schedule.amounts[action] == 1 and not schedule.by_number[action]
    fits = agents.counts[target] == 0 and agents.kinds[source, ARENA] == agents.kinds[target, ARENA]
    return takes_all and fits and _concerns_one_type(scratch.types, column)


@helper
def run_campaigns(agents: AgentState, scratch: Scratch, schedule: Schedule, stop: int, in_bulk: bool) -> int:
    """Everybody in a draw is chosen before anybody moves, since a move can change who is eligible.

    `in_bulk` allows whole lists to move at once, which leaves nothing in the log.
    """
    action, now = schedule.first_action[stop], schedule.times[stop]
    while action < schedule.first_action[stop + 1]:
        if in_bulk and _takes_a_whole_list(agents, scratch, schedule, action):
            scratch.events[schedule.actions[action, 3]] += agents.counts[schedule.actions[action, 1]]
            move_everybody(agents, schedule.actions[action, 1], schedule.actions[action, 2])
            count = int64(0)
        elif schedule.by_number[action]:
            count = _choose_number(agents, scratch, schedule, action)
        else:
            count = int64(0)
            for part in range(action, schedule.ends[action]):
                count = _choose_share(agents, scratch, schedule, part, count)
        for k in range(count):
            place = int64(scratch.chosen[k])
            while schedule.actions[action, 1] != agents.state[place]:
                action += 1
            column, target = schedule.actions[action, 3], schedule.actions[action, 2]
            status = apply_event(agents, scratch, now, column, place, target, int64(NONE))
            if status != DONE:
                return status
        action = schedule.ends[action]
    return DONE
