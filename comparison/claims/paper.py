"""A paper's own expressions, and how nearly its conditions hold."""

from __future__ import annotations

from typing import Any

import numpy as np

import ode
from ode.analysis import quantity
from ode.model import Call, Expr, evaluate, names_in, parse

from .file import Claim, Claims
from .state_expressions import is_condition


class Paper(dict[str, Any]):
    """What the names in a paper's expressions stand for at one model, worked out when first asked for.

    They are the parameters, the starting total, `r0`, and the claims file's quantities and formulas.
    `update` may put arrays in place of some.
    """

    def __init__(self, claims: Claims, model: ode.Model) -> None:
        super().__init__(model.values | {model.total: model.initial.sum()})
        self.claims, self.model = claims, model

    def __missing__(self, name: str) -> Any:
        if name in self.claims.formulas:
            self[name] = evaluate(parse(self.claims.formulas[name]), self)
        else:
            self[name] = quantity(self.claims.quantities.get(name, name))(self.model)
        return self[name]

    def value(self, formula: str | float) -> float:
        return float(evaluate(parse(formula), self))

    def _slack(self, condition: Expr) -> Any:
        if isinstance(condition, Call) and condition.op in ("<", "<=", ">", ">="):
            left, right = (evaluate(side, self) for side in condition.args)
            with np.errstate(all="ignore"):
                gap = np.nan_to_num((right - left) / (np.abs(left) + np.abs(right) + 1e-300), nan=-1.0)
            return (gap if "<" in condition.op else -gap) + 1e-300 * ("=" in condition.op)
        if isinstance(condition, Call) and condition.op in ("*", "min", "max") and is_condition(condition):
            return (np.maximum if condition.op == "max" else np.minimum)(*map(self._slack, condition.args))
        return np.where(np.nan_to_num(evaluate(condition, self)) != 0, 1.0, -1.0)

    def slack(self, claim: Claim) -> Any:
        """From -1 to 1, and above 0 where the claim's condition holds."""
        return 1.0 if claim.when is None else self._slack(parse(claim.when))


def names_used(formula: str | float | None, claims: Claims) -> set[str]:
    """Directly, or through the claims file's formulas."""
    direct = set() if formula is None else names_in(parse(formula))
    return direct.union(
        *(names_used(claims.formulas[name], claims) for name in direct & claims.formulas.keys())
    )


def own_numbers(claim: Claim, claims: Claims, model: ode.Model) -> str:
    """The paper's formulas that a claim's condition names, with their values."""
    names = sorted(names_in(parse(claim.when)) & claims.formulas.keys()) if claim.when else []
    paper = Paper(claims, model)
    return " ".join(f"The paper's own {name} is {paper[name]:.6g}." for name in names)
