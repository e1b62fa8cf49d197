"""Starting counts, parameter values and scheduled times that are given by formulas of one another."""

import math
from collections.abc import Mapping
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ..common import InputError, clip, note
from .calls import Expr
from .expressions import evaluate, names_in
from .schema import Compartment
from .structure import Pools

# Totals that differ by a smaller share differ by rounding or by a solver's error, which needs no note.
_SAME_TOTAL = 1e-6
# A new value of one parameter leaves most formulas as they were, so this many results are kept.
_REMEMBERED = 32_768


@lru_cache(maxsize=_REMEMBERED)
def _inputs(expr: Expr) -> tuple[str, ...]:
    return tuple(sorted(names_in(expr)))


@lru_cache(maxsize=_REMEMBERED)
def _evaluated(expr: Expr, *inputs: float) -> float:
    return float(evaluate(expr, dict(zip(_inputs(expr), inputs))))


def number_of(expr: Expr, values: Mapping[str, float]) -> float:
    """As `evaluate`, for a formula that is worked out again whenever any parameter is set."""
    return _evaluated(expr, *map(values.__getitem__, _inputs(expr)))


def value_of(
    formula: str, expr: Expr, values: Mapping[str, float], what: str, low: float = -math.inf
) -> float:
    value = number_of(expr, values)
    if not (math.isfinite(value) and value >= low):
        used = ", ".join(f"{name} = {values[name]:g}" for name in sorted(names_in(expr))[:12])
        raise InputError(
            f"{what}, {clip(formula)}, is {value:g} ({used}). "
            f"It must be finite{' and not negative' * (low == 0)}: change these values."
        )
    return value


def in_order(formulas: Mapping[str, Expr]) -> list[str]:
    """The names, each after those that its formula uses."""
    uses = {name: names_in(formula) & formulas.keys() for name, formula in formulas.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        loop = " -> ".join(error.args[1])
        raise InputError(f"starting values refer to one another in a circle ({loop}). Break it.") from None


def with_equal_copies(compartments: Mapping[str, Compartment], pools: Pools) -> dict[str, Compartment]:
    """The counts that must change for every independent type's copy to hold the same people.

    Those whom a copy lacks are uninfected for its type.
    """
    names, totals = list(compartments), pools.totals(np.array([c.initial for c in compartments.values()]))
    lacking = totals.max(axis=1, keepdims=True) - totals
    if lacking.sum() > _SAME_TOTAL * totals.sum():
        note(
            "the starting counts hold more people for one type than for another. The population is the "
            "larger number, and those left over are uninfected for the other type."
        )
    short, changed = lacking > 1e-14 * totals, {}
    for place, count in zip(pools.uninfected[short].tolist(), lacking[short].tolist()):
        old = compartments[names[place]]
        changed[names[place]] = old.with_number(old.initial + count, old.formula)
    return changed


def with_the_same_people(
    before: Mapping[str, Compartment], after: Mapping[str, Compartment], pools: Pools
) -> dict[str, Compartment]:
    """The uninfected counts that must change, after some counts of independent types have been set.

    A new count in `of` leaves the population as it is. One outside `of` changes it, for every type.
    """
    names, is_set = list(after), np.array([part is not before[name] for name, part in after.items()])
    old, new = (pools.totals(np.array([c.initial for c in parts.values()])) for parts in (before, after))
    says = pools.totals(1.0 * (is_set & pools.is_shared)) > 0
    people = np.where(says.any(axis=1), (new * says).sum(axis=1) / np.maximum(says.sum(axis=1), 1), old[:, 0])
    gaps, changed = people[:, None] - new, {}
    differs = np.abs(gaps) > 1e-14 * new
    for place, gap in zip(pools.uninfected[differs].tolist(), gaps[differs].tolist()):
        # A formula follows the counts that it names.
        if (part := after[names[place]]).formula is None:
            changed[names[place]] = part.with_number(max(part.initial + gap, 0.0))
    return changed
