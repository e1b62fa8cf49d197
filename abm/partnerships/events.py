"""What an event does to a person, and how it is counted. `ode/dynamics/companions.py` has the rules for
types.
"""

from ode.dynamics import PARTIAL, TYPED, Companions

from ..jobs import DONE, LOG_FULL, NO_PLACE
from ..kernels import inlined, int64
from .people import move
from .state import ID, LOGGED, NONE, PartnershipState, Rules, Several, compartment_of

WRAPAROUND = False


@inlined
def log_event(state: PartnershipState, now: float, column: int, number: int, infector: int) -> int:
    """`number` and `infector` are those that people have in a history."""
    log, row = state.log, state.counters[LOGGED]
    if len(log):
        if row == len(log):
            return LOG_FULL
        log[row, 0], log[row, 1], log[row, 2], log[row, 3] = now, number, column, infector
        state.counters[LOGGED] += 1
    return DONE


@inlined
def _choose_companions(types: Companions, state: PartnershipState, column: int, person: int) -> bool:
    """Fill `state.targets` for an event that concerns all her types. False if the event is dropped."""
    own = 0 if person == NONE else types.types[types.sources[column]]
    for type_ in range(types.count):
        source = NONE if person == NONE else compartment_of(state, person, type_)
        rank = type_ if person == NONE else types.ranks[source]
        event = column if type_ == own else types.table[types.offsets[column] + rank]
        if type_ < own and event != NONE and types.roles[column] == PARTIAL:
            return False
        state.targets[type_, 0], state.targets[type_, 1] = (
            source if event == NONE else types.targets[event],
            event,
        )
    return True


@inlined
def _types_that_move(
    several: Several | None, state: PartnershipState, column: int, person: int, target: int
) -> tuple[int, int]:
    """Fill `state.targets`, and return the range of the types for which it holds."""
    own = int64(0)
    if several is not None:
        types = several.companions
        if types.count > 1 and types.roles[column] != TYPED:
            return own, types.count if _choose_companions(types, state, column, person) else own
        if types.count > 1:
            own = types.types[target]
    state.targets[own, 0], state.targets[own, 1] = target, column
    return own, own + 1


@inlined
def apply_event(
    state: PartnershipState, rules: Rules, now: float, column: int, person: int, target: int, infector: int
) -> int:
    first, end = _types_that_move(rules.several, state, column, person, target)
    if first == end:
        return DONE
    number = move(state, rules, person, first, end)
    if number == NONE:
        return NO_PLACE
    by = NONE if infector == NONE else state.people[infector, ID]
    for type_ in range(first, end):
        if state.targets[type_, 1] != NONE:
            state.events[state.targets[type_, 1]] += 1
            if log_event(state, now, state.targets[type_, 1], number, by) != DONE:
                return LOG_FULL
    return DONE
