"""Whom a campaign reaches among people whose partnerships form and end."""

from ..jobs import CONTACTS, DONE, PARTNERS, Schedule
from ..kernels import binomial, helper, hypergeometric, inlined, int64, uniform
from .couples import end_of, next_pair
from .events import apply_event
from .lists import item_at
from .state import FIRST, NONE, PartnershipState, Rules, compartment_of, degree_of, type_count

WRAPAROUND = False


@inlined
def _is_eligible(state: PartnershipState, rules: Rules, schedule: Schedule, action: int, person: int) -> bool:
    if schedule.actions[action, 0] != CONTACTS:
        return True
    pair = int64(state.people[person, FIRST])
    while pair != NONE:
        partner = state.pairs[pair, 1 - end_of(state, pair, person)]
        for type_ in range(type_count(rules)):
            if schedule.contacts[action, compartment_of(state, int64(partner), type_)]:
                return True
        pair = next_pair(state, pair, person)
    return False


@helper
def _count_eligible(
    state: PartnershipState, rules: Rules, schedule: Schedule, action: int, degree: int
) -> int:
    """Those who have at least `degree` partners."""
    source, count = schedule.actions[action, 1], 0
    for rank in range(state.lists.sizes[source]):
        person = item_at(state.lists, source, rank)
        count += degree_of(state, rules, person) >= degree and _is_eligible(
            state, rules, schedule, action, person
        )
    return count


@helper
def _cut_off(
    state: PartnershipState, rules: Rules, schedule: Schedule, action: int, wanted: int
) -> tuple[int, int, int]:
    """A number of partners above which all are taken, how many have just that many, and how many of those
    are wanted.
    """
    cut = int64(0)
    while _count_eligible(state, rules, schedule, action, cut + 1) > wanted:
        cut += 1
    more = _count_eligible(state, rules, schedule, action, cut + 1)
    return cut, _count_eligible(state, rules, schedule, action, cut) - more, wanted - more


@helper
def _reach(
    state: PartnershipState, rules: Rules, schedule: Schedule, action: int, person: int, now: float
) -> int:
    column, target = schedule.actions[action, 3], schedule.actions[action, 2]
    return apply_event(state, rules, now, column, person, target, int64(NONE))


@helper
def _move_chosen(state: PartnershipState, rules: Rules, schedule: Schedule, count: int, now: float) -> int:
    """Move the first `count` people of `state.chosen`, each by her own action."""
    for k in range(count):
        person, action = int64(state.chosen[k, 0]), int64(state.chosen[k, 1])
        status = _reach(state, rules, schedule, action, person, now)
        if status != DONE:
            return status
    return DONE


@helper
def _move_share(state: PartnershipState, rules: Rules, schedule: Schedule, action: int, now: float) -> int:
    kind, source, share = schedule.actions[action, 0], schedule.actions[action, 1], schedule.amounts[action]
    size, cut, tied, wanted = state.lists.sizes[source], 0, 0, 0
    if kind == PARTNERS:
        wanted = int(binomial(state.rng, float(size), share))
        cut, tied, wanted = _cut_off(state, rules, schedule, action, wanted)
    # From the last, since one who goes is replaced by the last.
    for rank in range(size - 1, -1, -1):
        person = item_at(state.lists, source, rank)
        if kind != PARTNERS:
            take = uniform(state.rng) < share
        elif degree_of(state, rules, person) == cut:
            take = uniform(state.rng) * tied < wanted
            wanted, tied = wanted - take, tied - 1
        else:
            take = degree_of(state, rules, person) > cut
        if take:
            status = _reach(state, rules, schedule, action, person, now)
            if status != DONE:
                return status
    return DONE


@helper
def _choose_contacts(state: PartnershipState, rules: Rules, schedule: Schedule, first: int) -> int:
    """Put a share of the contacts into `state.chosen`, and return how many they are."""
    count = 0
    for action in range(first, schedule.ends[first]):
        source, share = schedule.actions[action, 1], schedule.amounts[action]
        for rank in range(state.lists.sizes[source] - 1, -1, -1):
            person = item_at(state.lists, source, rank)
            state.chosen[count, 0], state.chosen[count, 1] = person, action
            count += _is_eligible(state, rules, schedule, action, person) and uniform(state.rng) < share
    return count


@helper
def _choose_number(state: PartnershipState, rules: Rules, schedule: Schedule, first: int) -> int:
    """Divide the number among the compartments, and take each one's part by selection sampling.

    The people go into `state.chosen`. Returns how many they are.
    """
    eligible, count, by_partners = 0, 0, schedule.actions[first, 0] == PARTNERS
    for action in range(first, schedule.ends[first]):
        eligible += _count_eligible(state, rules, schedule, action, int64(0))
    for action in range(first, schedule.ends[first]):
        source, size = schedule.actions[action, 1], _count_eligible(state, rules, schedule, action, int64(0))
        left = schedule.amounts[first] - count
        cut, tied, wanted = 0, size, int(hypergeometric(state.rng, float(size), float(eligible), left))
        eligible -= size
        if by_partners:
            cut, tied, wanted = _cut_off(state, rules, schedule, action, wanted)
        for rank in range(state.lists.sizes[source]):
            person = item_at(state.lists, source, rank)
            degree = degree_of(state, rules, person) if by_partners else 0
            take = degree > cut
            if degree == cut and _is_eligible(state, rules, schedule, action, person):
                take = uniform(state.rng) * tied < wanted
                wanted, tied = wanted - take, tied - 1
            state.chosen[count, 0], state.chosen[count, 1] = person, action
            count += take
    return count


@helper
def run_campaigns(state: PartnershipState, rules: Rules, schedule: Schedule, stop: int) -> int:
    action, status = schedule.first_action[stop], DONE
    while action < schedule.first_action[stop + 1] and status == DONE:
        if schedule.by_number[action]:
            count = _choose_number(state, rules, schedule, action)
            status = _move_chosen(state, rules, schedule, count, schedule.times[stop])
        elif schedule.actions[action, 0] == CONTACTS:
            count = _choose_contacts(state, rules, schedule, action)
            status = _move_chosen(state, rules, schedule, count, schedule.times[stop])
        else:
            # With independent types, one draw has an action for each state that a person can be in.
            for part in range(action, schedule.ends[action]):
                if status == DONE:
                    status = _move_share(state, rules, schedule, part, schedule.times[stop])
        action = schedule.ends[action]
    return status
