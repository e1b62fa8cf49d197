"""Starting counts, parameter values and scheduled times that are given by formulas of one another."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from ..common import InputError, clip
from .expressions import Expr, evaluate, names_in


def value_of(
    formula: str, expr: Expr, values: Mapping[str, float], what: str, low: float = -math.inf
) -> float:
    value = float(evaluate(expr, values))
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
