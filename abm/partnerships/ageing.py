"""The yearly move of the cohorts, in one pass over the people. Partnerships go on."""

from ..jobs import DONE
from ..kernels import helper, int64
from .events import count_event
from .lists import append, clear
from .people import changes_stratum, join_stratum, leave_stratum, watch
from .state import AT, ID, NEXT_PERSON, NONE, STATE_OF, PartnershipState, Rules, compartment_of, type_count
from .varying import shift_sums

WRAPAROUND = False


@helper
def grow_older(state: PartnershipState, rules: Rules, now: float) -> int:
    """The compartments' lists are filled afresh. The caller must then renew the tree and the bins."""
    people = state.people
    for compartment in range(rules.size):
        clear(state.lists, compartment)
    for person in range(state.counters[NEXT_PERSON]):
        source = compartment_of(state, person, 0)
        if source == NONE:
            continue
        is_resized = changes_stratum(rules, source, int64(rules.older[source, 0]))
        if is_resized:
            leave_stratum(state, rules, person, int64(rules.older[source, 0]))
        for type_ in range(type_count(rules)):
            source = compartment_of(state, person, type_)
            target, column = int64(rules.older[source, 0]), int64(rules.older[source, 1])
            people[person, STATE_OF + 2 * type_] = target
            people[person, AT + 2 * type_] = append(state.lists, target, person)
            if column != NONE:
                shift_sums(state, rules, source, target)
                watch(state, source, int64(-1))
                watch(state, target, int64(1))
                status = count_event(state, now, column, int64(people[person, ID]), int64(NONE))
                if status != DONE:
                    return status
        if is_resized:
            join_stratum(state, rules, person)
    return DONE
