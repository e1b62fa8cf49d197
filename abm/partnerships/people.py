"""How one person enters, moves or leaves."""

from ..kernels import helper, inlined, int64
from .couples import dissolve, next_pair, set_free, update_bin
from .lists import append, remove, set_leaf
from .mixing import resize
from .state import (
    AT,
    BORN,
    FIRST,
    FREE_AT,
    ID,
    IN_MIXING,
    KIND_COLUMNS,
    LEVEL,
    NEXT_PERSON,
    NONE,
    OWN_FROM,
    PARTNERED,
    REGIME,
    SPARE_PERSON,
    STATE_OF,
    STRATUM,
    WATCHED,
    PartnershipState,
    Rules,
    compartment_of,
    kind_column,
    kind_count,
    type_count,
)
from .varying import shift_sums

WRAPAROUND = False


@inlined
def own_rate(state: PartnershipState, rules: Rules, compartment: int) -> float:
    end = rules.traits[compartment + 1, OWN_FROM]
    return (
        rules.own_rates[state.counters[REGIME], end - 1] if end > rules.traits[compartment, OWN_FROM] else 0.0
    )


@inlined
def watch(state: PartnershipState, compartment: int, step: int) -> None:
    """Keep up the sum that the stopping condition looks at."""
    state.totals[LEVEL] += step * state.weights[compartment]
    state.counters[WATCHED] += step * (state.weights[compartment] != 0)


@inlined
def _count(state: PartnershipState, rules: Rules, compartment: int, step: int) -> None:
    set_leaf(state.tree, compartment, state.lists.sizes[compartment] * own_rate(state, rules, compartment))
    watch(state, compartment, step)


@inlined
def _allocate_person(state: PartnershipState, rules: Rules) -> int:
    person = state.counters[SPARE_PERSON]
    if person != NONE:
        state.counters[SPARE_PERSON] = state.people[person, AT]
    elif state.counters[NEXT_PERSON] < len(state.people):
        person = state.counters[NEXT_PERSON]
        state.counters[NEXT_PERSON] += 1
    else:
        return NONE
    for type_ in range(type_count(rules)):
        state.people[person, STATE_OF + 2 * type_] = NONE
    for kind in range(kind_count(rules)):
        for column in range(KIND_COLUMNS):
            state.people[person, kind_column(rules, kind) + column] = NONE if column == FREE_AT else 0
    state.people[person, FIRST], state.people[person, ID] = NONE, state.counters[BORN]
    state.counters[BORN] += 1
    return person


@inlined
def changes_stratum(rules: Rules, source: int, target: int) -> bool:
    """Whether a move changes her stratum, or her part in the mixing."""
    traits = rules.traits
    return (
        source == NONE
        or target == NONE
        or traits[source, STRATUM] != traits[target, STRATUM]
        or traits[source, PARTNERED] != traits[target, PARTNERED]
        or traits[source, IN_MIXING] != traits[target, IN_MIXING]
    )


@inlined
def _resize(state: PartnershipState, rules: Rules, compartment: int, step: int) -> None:
    change, is_adult = step * rules.traits[compartment, IN_MIXING], rules.traits[compartment, PARTNERED]
    resize(state, rules, int64(rules.traits[compartment, STRATUM]), change, is_adult)


@inlined
def leave_stratum(state: PartnershipState, rules: Rules, person: int, target: int) -> None:
    """Her partnerships go on, unless she can have none in the `target`."""
    while state.people[person, FIRST] != NONE and (target == NONE or not rules.traits[target, PARTNERED]):
        dissolve(state, rules, int64(state.people[person, FIRST]))
    for kind in range(kind_count(rules)):
        set_free(state, rules, person, kind, False)
    _resize(state, rules, compartment_of(state, person, 0), int64(-1))


@inlined
def join_stratum(state: PartnershipState, rules: Rules, person: int) -> None:
    _resize(state, rules, compartment_of(state, person, 0), int64(1))
    for kind in range(kind_count(rules)):
        set_free(state, rules, person, kind, True)


@inlined
def _move_type(state: PartnershipState, rules: Rules, person: int, type_: int, target: int) -> None:
    people, source, at = state.people, compartment_of(state, person, type_), AT + 2 * type_
    if source != NONE:
        position = int64(people[person, at])
        people[remove(state.lists, source, position), at] = position
        _count(state, rules, source, int64(-1))
    people[person, STATE_OF + 2 * type_] = target
    if target != NONE:
        people[person, at] = append(state.lists, target, person)
        _count(state, rules, target, int64(1))
    shift_sums(state, rules, source, target, int64(1))


@helper
def move(state: PartnershipState, rules: Rules, person: int, first: int, end: int) -> int:
    """Her types from `first` up to `end` go to their `state.targets`. Returns her number, or NONE.

    It is an entry if there is no person, and an exit if there are no targets. Her first type's compartment
    says which stratum she is in.
    """
    people = state.people
    if type_count(rules) == 1:
        # The compiler then sees that there is no loop.
        first, end = 0, 1
    if person == NONE:
        person = _allocate_person(state, rules)
        if person == NONE:
            return NONE
    source, target = compartment_of(state, person, 0), state.targets[0, 0]
    is_resized = first == 0 and changes_stratum(rules, source, target)
    if is_resized and source != NONE:
        leave_stratum(state, rules, person, target)
    for type_ in range(first, end):
        if state.targets[type_, 0] != compartment_of(state, person, type_):
            _move_type(state, rules, person, type_, state.targets[type_, 0])
    if is_resized and target == NONE:
        people[person, AT], state.counters[SPARE_PERSON] = state.counters[SPARE_PERSON], person
    elif is_resized:
        join_stratum(state, rules, person)
    pair = int64(people[person, FIRST])
    while pair != NONE:
        update_bin(state, rules, pair)
        pair = next_pair(state, pair, person)
    return people[person, ID]
