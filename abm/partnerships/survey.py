"""What the people of a run would tell a survey. The last table of `state.survey` is for all kinds
together.
"""

from ode.common import Array

from ..jobs import CONCURRENT, CURRENT, ENTRANTS, FORMED, LIFETIME, PEOPLE, RECENT, SINGLE
from ..kernels import helper, inlined, int64
from .state import (
    DEGREE,
    ID,
    KIND,
    LIFETIME_PARTNERS,
    NEXT_PERSON,
    NONE,
    PARTNERED,
    RECENT_PARTNERS,
    STATE_OF,
    PartnershipState,
    Rules,
    Several,
    compartment_of,
    kind_column,
    kind_count,
    stratum_of,
)

WRAPAROUND = False


@inlined
def count_new_pair(state: PartnershipState, rules: Rules, pair: int, couple: int) -> None:
    kind = int64(state.pairs[pair, KIND])
    for end in range(2):
        state.people[state.pairs[pair, end], kind_column(rules, kind) + RECENT_PARTNERS] += 1
        state.people[state.pairs[pair, end], kind_column(rules, kind) + LIFETIME_PARTNERS] += 1
        state.survey[kind, rules.couples[couple, end], FORMED + rules.couples[couple, 1 - end]] += 1


@helper
def begin_the_last_year(state: PartnershipState, rules: Rules) -> None:
    for person in range(state.counters[NEXT_PERSON]):
        for kind in range(kind_count(rules)):
            column = kind_column(rules, kind)
            state.people[person, column + RECENT_PARTNERS] = state.people[person, column + DEGREE]


@inlined
def _answer(counts: Array, now: int, recent: int, lifetime: int, has_entered: bool) -> None:
    counts[PEOPLE] += 1
    counts[SINGLE] += now == 0
    counts[CONCURRENT] += now > 1
    counts[CURRENT] += now
    counts[RECENT] += recent
    counts[ENTRANTS] += has_entered
    counts[LIFETIME] += lifetime * has_entered


@helper
def take_survey(state: PartnershipState, rules: Rules, starters: int) -> None:
    for person in range(state.counters[NEXT_PERSON]):
        row = state.people[person]
        if row[STATE_OF] == NONE or not rules.traits[row[STATE_OF], PARTNERED]:
            continue
        stratum, has_entered = stratum_of(state, rules, person), row[ID] >= starters
        now = recent = lifetime = int64(0)
        for kind in range(kind_count(rules)):
            own = row[kind_column(rules, kind) :]
            _answer(
                state.survey[kind, stratum],
                int64(own[DEGREE]),
                int64(own[RECENT_PARTNERS]),
                int64(own[LIFETIME_PARTNERS]),
                has_entered,
            )
            now, recent = now + own[DEGREE], recent + own[RECENT_PARTNERS]
            lifetime += own[LIFETIME_PARTNERS]
        _answer(state.survey[kind_count(rules), stratum], now, recent, lifetime, has_entered)


@helper
def record_coinfection(several: Several | None, state: PartnershipState, row: int) -> None:
    """As `count_coinfection` in abm/jobs/type_states.py."""
    if several is not None:
        count, carried = several.companions.count, state.targets[:, 0]
        for person in range(state.counters[NEXT_PERSON] if count > 1 else 0):
            if state.people[person, STATE_OF] == NONE:
                continue
            number = 0
            for type_ in range(count):
                carried[number] = type_
                number += several.infected[compartment_of(state, person, type_)]
            state.coinfection[row, number] += 1
            for one in carried[:number]:
                for other in carried[:number]:
                    state.coinfection[row, count + 1 + one * count + other] += 1
