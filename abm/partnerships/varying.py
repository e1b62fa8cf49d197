"""The rates that depend on counts or on the time, and do not pass between partners.

Channels with the same rate for each person form a group. The sums that those rates read, and the people in
each group, are kept up as people move. So an event's cost does not grow with the number of compartments.
"""

import numpy as np

from ode.common import Array

from ..kernels import NOW, call, choose, helper, inlined, int64, random_index, survives_thinning, uniform
from .state import EXPOSURES, NONE, REREAD, RESUM, SUMS, VARYING, PartnershipState, Rules

WRAPAROUND = False


@inlined
def _add(values: Array, rules: Rules, start: int, step: int) -> None:
    while rules.rows[start] != NONE:
        values[rules.rows[start]] += step
        start += 1


@inlined
def _shift(values: Array, rules: Rules, column: int, source: int, target: int, count: int) -> bool:
    """Compartments that are in the same sums share one list. The outside is in none."""
    old, new = int64(rules.traits[source, column]), int64(rules.traits[target, column])
    if old != new:
        _add(values, rules, old, -count)
        _add(values, rules, new, count)
    return old != new


@inlined
def shift_sums(state: PartnershipState, rules: Rules, source: int, target: int, count: int) -> None:
    """For the move of `count` people. Either end can be NONE."""
    source, target = rules.size if source == NONE else source, rules.size if target == NONE else target
    state.counters[REREAD] |= _shift(state.lane, rules, SUMS, source, target, count)
    state.counters[RESUM] |= _shift(state.exposed, rules, EXPOSURES, source, target, count)


@inlined
def read_varying(state: PartnershipState, rules: Rules) -> None:
    """Their total is nan if one is negative or not finite."""
    if state.counters[REREAD]:
        call(rules.address, state.lane.ctypes.data, rules.layout.constants)
    total = least = 0.0
    for group in range(len(state.flows)):
        exposed = state.exposed[group]
        flow = state.flows[group] = exposed * state.lane[rules.layout.rates + group] if exposed else 0.0
        total, least = total + flow, min(least, flow)
    state.totals[VARYING] = total if least >= 0 and total < np.inf else np.nan
    state.counters[REREAD] = state.counters[RESUM] = 0


@helper
def varying_channel(state: PartnershipState, rules: Rules, now: float) -> int:
    """NONE if the event is thinned away."""
    layout, lane = rules.layout, state.lane
    group = choose(state.flows, len(state.flows), uniform(state.rng) * state.totals[VARYING])
    lane[NOW] = now
    if not state.flows[group] or (
        layout.actual != layout.rates
        and not survives_thinning(rules.address, layout, lane, group, uniform(state.rng))
    ):
        return NONE
    k = rules.varying_from[group]
    if rules.varying_from[group + 1] > k + 1:
        left = random_index(state.rng, int64(state.exposed[group]))
        while left >= state.lists.sizes[rules.moves[rules.varying[k], 0]]:
            left -= state.lists.sizes[rules.moves[rules.varying[k], 0]]
            k += 1
    return rules.varying[k]
