"""The stage of a wait at which a person goes on, when she moves to a level where the wait has another shape.

Measure time in means. Each law then counts the ticks of a Poisson clock: Erlang stages at the rate k - skip,
and the two Cox stages at the rate 2, with a chance p = 1 / (2 v) that a tick in the second stage ends the
wait. Her stage says how many ticks of the old clock have passed. The ticks of a slower clock in the same time
are a binomial thinning of those, and a faster clock adds a negative binomial number. Weighting each count by
the chance of still waiting under the new law gives her new stage. Equal shapes keep the stage.

A stage tells the time waited only roughly, so the result approximates that of keeping the exact time.
"""

import math
from functools import lru_cache

from ..algebra import choose, divide, substitute, sum_of
from ..calls import Call, Expr
from ..expressions import parse
from .waits import Law, law_formulas, variation_of


def _clocks(old: Law, new: Law) -> dict[str, Expr]:
    """q is the chance that an old tick is a new one too, and s the chance that a new tick is an old one."""
    names: dict[str, Expr] = {}
    for suffix, law in (("0", old), ("1", new)):
        names |= {
            key + suffix: substitute(law_formulas()[key], {"cv": variation_of(law)})
            for key in ("v", "k", "skip")
        }
        names[f"p{suffix}"] = substitute(parse(f"min(0.5, 0.5 / v{suffix})"), names)
        names[f"u{suffix}"] = substitute(parse(f"ifelse(v{suffix} >= 1, 2, k{suffix} - skip{suffix})"), names)
    steps = {
        "q": "min(1, u1 / u0)",
        "s": "min(1, u0 / u1)",
        "d": "1 - (1 - p0) * (1 - q)",
        "ratio": "(1 - p0) * q / d",
        # The generating functions of the added ticks and of the thinning, at 1 - p1.
        "g": "s / (1 - (1 - s) * (1 - p1))",
        "y": "g * (1 - q * p1)",
    }
    for name, text in steps.items():
        names[name] = substitute(parse(text), names)
    return names


def _ticks(n: int, m: int) -> str:
    """The chance of m new ticks, given n old ones."""
    if m < n:
        known = f"{math.comb(n, m)} * q^{m} * (1 - q)^{n - m}"
    elif m == n:
        known = f"q^{n} * s^{n + 1}"
    else:
        known = f"{math.comb(m, n)} * (1 - s)^{m - n} * s^{n + 1}"
    if n != 1:
        return known
    # The second Cox stage stands for a geometric number of ticks, from 1 upward.
    slower = f"p0 / d * ((1 - q) * ratio + q) * ratio^{m - 1}" if m else "p0 * (1 - q) / d"
    faster = f"p0 * s * ((1 - p0 * s)^{m} - (1 - s)^{m}) / (1 - p0)"
    return f"ifelse(v0 < 1, {known}, ifelse(u1 <= u0, {slower}, {faster}))"


def _weight(n: int, m: int) -> str:
    """In proportion to the chance that she is in stage m + 1 of the new law, and still waiting."""
    erlang = f"ifelse({m} < k1 - 1, 1, ifelse({m} == k1 - 1, 1 - skip1, 0)) * {_ticks(n, m)}"
    if m == 0:
        return _ticks(n, m)
    if m > 1:
        return f"ifelse(v1 < 1, {erlang}, 0)"
    generating = f"g * y^{n}" if n != 1 else "ifelse(v0 < 1, g * y, g * p0 * y / (1 - (1 - p0) * y))"
    return f"ifelse(v1 < 1, {erlang}, p1 * max(0, {generating} - {_ticks(n, 0)}) / (1 - p1))"


@lru_cache(maxsize=4096)
def next_stages(old: Law, new: Law, stage: int, stages: int) -> dict[int, Expr]:
    """The chance of each of the `stages` of the new law, for somebody at this `stage` of the old one."""
    names = _clocks(old, new)
    weights = [substitute(parse(_weight(stage - 1, m)), names) for m in range(stages)]
    total = sum_of(weights)
    # Somebody who has waited longer than the new law allows goes to its last stage.
    last = substitute(parse("ifelse(v1 >= 1, 2, k1)"), names)
    return {
        k: choose(Call(">", (total, 0.0)), divide(weight, total), Call("==", (last, float(k))))
        for k, weight in enumerate(weights, 1)
    }
