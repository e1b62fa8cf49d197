"""The rate at which partnerships form between two strata, and a bound on it that seldom needs redrawing.

It is the formula of ode/model/structure/mixing.py, from sums that are kept up to date as people move.
"""

import math

from ..kernels import helper, inlined, int64, uniform
from .state import (
    ADULTS,
    FORMING,
    GUIDE_SCALE,
    LEAST,
    MOST,
    MOST_ADULTS,
    REBOUND,
    REGIME,
    SIZE,
    PartnershipState,
    Rules,
    kind_count,
)

WRAPAROUND = False

# Columns of `offers`.
NOW, LOW, HIGH = range(3)


@inlined
def _rate(state: PartnershipState, rules: Rules, i: int, j: int, bound: bool) -> float:
    regime, offers, adults = state.counters[REGIME], state.offers, MOST_ADULTS if bound else ADULTS
    above, below = (HIGH, LOW) if bound else (NOW, NOW)
    pairs = state.strata[i, adults] * (
        state.strata[j, adults] if i != j else (state.strata[i, adults] - 1) / 2
    )
    pairs *= rules.partners[regime, i] * rules.partners[regime, j]
    if pairs <= 0:
        return 0.0
    square = 1 / (offers[rules.nodes[i, 0], below] * offers[rules.nodes[j, 0], below])
    for step in range(rules.levels.shape[1]):
        for own, other in ((i, j), (j, i)):
            rarity = offers[rules.nodes[other, step], above] / offers[rules.nodes[other, step + 1], below]
            level = rules.levels[other, step]
            square *= (
                rules.preference[regime, step, own, level, 0] * rarity
                + rules.preference[regime, step, own, level, 1]
            )
    return pairs * math.sqrt(square)


@inlined
def _draw_guide(state: PartnershipState) -> None:
    """A guide table, with which the search of `proposed` takes a step or two however many couples
    there are.
    """
    scale = state.totals[GUIDE_SCALE] = len(state.guide) / max(state.totals[FORMING], 1e-200)
    k = 0
    for part in range(len(state.guide)):
        while state.forming[k] * scale < part and k < len(state.forming) - 1:
            k += 1
        state.guide[part] = k


@helper
def draw_bounds(state: PartnershipState, rules: Rules) -> None:
    """They hold until a stratum's size has changed by a fiftieth, or by two."""
    strata, offers = state.strata, state.offers
    for node in range(len(offers)):
        offers[node, NOW] = offers[node, LOW] = offers[node, HIGH] = 0.0
    for i in range(len(strata)):
        size = strata[i, SIZE]
        slack = min(size // 50 + 2, size // 4)
        strata[i, LEAST], strata[i, MOST], strata[i, MOST_ADULTS] = (
            size - slack,
            size + slack,
            strata[i, ADULTS] + slack,
        )
        for step in range(rules.nodes.shape[1]):
            for column, count in enumerate((size, size - slack, size + slack)):
                offers[rules.nodes[i, step], column] += rules.partners[state.counters[REGIME], i] * count
    total = 0.0
    for k in range(rules.forming):
        total += _rate(state, rules, rules.couples[k, 0], rules.couples[k, 1], True)
        state.forming[k] = total
    state.totals[FORMING], state.counters[REBOUND] = total, 0
    _draw_guide(state)


@inlined
def resize(state: PartnershipState, rules: Rules, i: int, step: int, is_adult: int) -> None:
    strata = state.strata
    strata[i, SIZE] += step
    strata[i, ADULTS] += step * is_adult
    for depth in range(rules.nodes.shape[1]):
        state.offers[rules.nodes[i, depth], NOW] += step * rules.partners[state.counters[REGIME], i]
    # Those who seek no partners, such as children, are in no bound.
    if rules.partners[state.counters[REGIME], i] > 0 and (
        not strata[i, LEAST] <= strata[i, SIZE] <= strata[i, MOST]
        or strata[i, ADULTS] > strata[i, MOST_ADULTS]
    ):
        state.counters[REBOUND] = 1


@inlined
def proposed(state: PartnershipState, target: float) -> int:
    """Which of the `couples` a target below the bounds' total falls on."""
    k = int64(state.guide[min(int64(target * state.totals[GUIDE_SCALE]), len(state.guide) - 1)])
    while state.forming[k] <= target and k < len(state.forming) - 1:
        k += 1
    return k


@inlined
def kind_at(state: PartnershipState, rules: Rules, k: int, target: float) -> int:
    """The kind of a proposal for couple k. Where the target falls within that couple's bound is uniform."""
    kind = 0
    if kind_count(rules) > 1:
        low = state.forming[k - 1] if k else 0.0
        for earlier in range(kind_count(rules) - 1):
            kind += target - low >= rules.shares[state.counters[REGIME], k, earlier] * (
                state.forming[k] - low
            )
    return kind


@inlined
def is_kept(state: PartnershipState, rules: Rules, k: int) -> bool:
    """Whether a proposal survives thinning."""
    bound = state.forming[k] - (state.forming[k - 1] if k else 0.0)
    return uniform(state.rng) * bound < _rate(state, rules, rules.couples[k, 0], rules.couples[k, 1], False)
