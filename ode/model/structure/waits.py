"""A wait of a given mean and spread, as hidden stages with exponential stays.

With sd below the mean it is a mixture of Erlang laws of k - 1 and k stages (Tijms 1994). With sd above, it is
a Coxian law of two stages that each carry half the mean, and everybody begins in the first.
Both have the mean and sd exactly, and pass smoothly into the exponential and into each other.
"""

import math
from collections import Counter
from functools import cache, lru_cache
from typing import NamedTuple

from ...common import InputError, limits
from ..algebra import divide, factors_of, quotient, substitute
from ..calls import Call, Expr
from ..expressions import evaluate, names_in, parse

_STEPS = {
    "v": "cv^2",
    "k": "max(2, ceil(1 / v - 1e-9))",
    "skip": "min(1, max(0, (k * v - sqrt(max(0, k * (1 + v) - k^2 * v))) / (1 + v)))",
    "ends": "ifelse(stage >= k, 1, ifelse(stage == k - 1, skip, 0))",
    "leave": "ifelse(v >= 1, ifelse(stage == 1, 2 - 1 / v, 1 / v), (k - skip) * ends) / mean",
    "advance": "ifelse(v >= 1, (stage == 1) / v, (k - skip) * (1 - ends)) / mean",
}


class Law(NamedTuple):
    mean: Expr
    sd: Expr


def variation_of(law: Law) -> Expr:
    """sd / mean without common factors, so that it is plainly constant where sd is a multiple of the mean."""
    above, below = map(Counter, factors_of(Call("/", (law.sd, law.mean))))
    return quotient(list((above - below).elements()), list((below - above).elements()))


class StageRates(NamedTuple):
    leave: Expr
    advance: Expr


@cache
def law_formulas() -> dict[str, Expr]:
    """In terms of `mean`, `stage` and `cv`, which is sd / mean. v is cv^2, and a share `skip` leaves at stage
    k - 1.
    """
    done: dict[str, Expr] = {}
    for name, text in _STEPS.items():
        done[name] = substitute(parse(text), done)
    return done


@lru_cache(maxsize=4096)
def stage_rates(mean: Expr, sd: Expr, stage: int, stages: int) -> StageRates:
    if stages == 1:
        return StageRates(divide(1.0, mean), 0.0)
    given = {"mean": mean, "cv": variation_of(Law(mean, sd)), "stage": float(stage)}
    rates = [substitute(law_formulas()[name], given) for name in StageRates._fields]
    leave, advance = (rate if names_in(rate) else float(evaluate(rate, {})) for rate in rates)
    return StageRates(leave, advance if stage < stages else 0.0)


def stages_for(mean: float, sd: float) -> int:
    if not (0 < mean < math.inf and 0 <= sd < math.inf):
        raise InputError(f"a wait needs a mean and an sd above 0, not {mean:g} and {sd:g}.")
    if sd * math.sqrt(limits.STAGES) < mean * (1 - 1e-12):
        raise InputError(
            f"a wait of mean {mean:g} and sd {sd:g} needs more than {limits.STAGES} stages. "
            f"Give it an sd of at least {mean / math.sqrt(limits.STAGES):g}."
        )
    return max(2, math.ceil((mean / sd) ** 2 - 1e-9))
