"""The yearly move of the cohorts. Partnerships go on.

Counts and sums move a whole cohort at a time. One pass over the people, in their order in memory, then fills
the compartments' lists afresh.
"""

from ..jobs import DONE
from ..kernels import helper, inlined, int64
from .events import log_event
from .lists import append, clear
from .people import join_stratum, leave_stratum, watch
from .state import (
    AT,
    CHANGES_RATES,
    COUNTED_IN,
    ID,
    NEXT_PERSON,
    NONE,
    OLDER,
    RESIZES,
    STATE_OF,
    PartnershipState,
    Rules,
    compartment_of,
    type_count,
)
from .varying import shift_sums

WRAPAROUND = False


@inlined
def _move_counts(state: PartnershipState, rules: Rules) -> bool:
    """It also empties the lists. Returns whether a history or a stopping condition follows each move."""
    is_followed = len(state.log) > 0
    for source in range(rules.size):
        count, column = state.lists.sizes[source], rules.older[source, COUNTED_IN]
        if count and column != NONE:
            state.events[column] += count
            shift_sums(state, rules, source, int64(rules.older[source, OLDER]), count)
        is_followed |= state.weights[source] != 0
        clear(state.lists, source)
    return is_followed


@helper
def grow_older(state: PartnershipState, rules: Rules, now: float) -> int:
    """The caller must then renew the tree, and the bins of those who are marked in `has_new_rates`."""
    people, older, is_followed = state.people, rules.older, _move_counts(state, rules)
    for person in range(state.counters[NEXT_PERSON]):
        source = compartment_of(state, person, 0)
        if source == NONE:
            continue
        is_resized, has_new_rates = older[source, RESIZES] != 0, False
        if is_resized:
            leave_stratum(state, rules, person, int64(older[source, OLDER]))
        for type_ in range(type_count(rules)):
            source = compartment_of(state, person, type_)
            target, column = int64(older[source, OLDER]), int64(older[source, COUNTED_IN])
            has_new_rates |= older[source, CHANGES_RATES] != 0
            people[person, STATE_OF + 2 * type_] = target
            people[person, AT + 2 * type_] = append(state.lists, target, person)
            if is_followed and column != NONE:
                watch(state, source, int64(-1))
                watch(state, target, int64(1))
                status = log_event(state, now, column, int64(people[person, ID]), int64(NONE))
                if status != DONE:
                    return status
        state.has_new_rates[person] = has_new_rates
        if is_resized:
            join_stratum(state, rules, person)
    return DONE
