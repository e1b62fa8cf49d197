"""Tell whether a kinetic law is the difference of two real flows, one each way.

`reversible` cannot tell: it is the default in level 2. A minus cannot either, since `(1 - efficacy)` and
`(N - I)` have one. The answer depends on the law's form alone, so no new value of a parameter changes it.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ...model import Call, Expr, divide, evaluate, multiply, names_in, total_of


class Sides(NamedTuple):
    """The species that a reaction changes, and those of them that it lists on each side."""

    changed: Collection[str]
    reactants: Collection[str]
    products: Collection[str]


class Ways(NamedTuple):
    forward: Expr
    backward: Expr


class _Law:
    def __init__(
        self, law: Expr, state: Collection[str], sides: Sides, written_out: Callable[[Expr], Expr]
    ) -> None:
        self.state, self.sides, self.written_out = set(state), sides, written_out
        names = sorted(names_in(written_out(law)))
        # Values with no relation to one another, and small enough that 1 - x is positive.
        self.point = dict(zip(names, np.random.default_rng(0).uniform(0.1, 0.3, len(names)).tolist()))

    def value(self, expr: Expr, **others: float) -> float:
        return float(evaluate(self.written_out(expr), self.point | others))

    def varies(self, expr: Expr) -> bool:
        return not self.state.isdisjoint(names_in(self.written_out(expr)))

    def needs(self, expr: Expr) -> set[str]:
        """The changed species without which the expression is 0."""
        return {name for name in self.sides.changed if self.value(expr, **{name: 0.0}) == 0}

    def terms(self, expr: Expr) -> tuple[list[Expr], list[Expr]]:
        """What is added and what is taken away."""
        if isinstance(expr, float) and expr < 0:
            return [], [-expr]
        if not isinstance(expr, Call):
            return [expr], []
        if expr.op == "neg":
            return self.terms(expr.args[0])[::-1]
        if expr.op in ("+", "-") and self.varies(expr):
            (plus, minus), right = map(self.terms, expr.args)
            more, less = right if expr.op == "+" else right[::-1]
            return plus + more, minus + less
        if expr.op == "/":
            plus, minus = ([divide(t, expr.args[1]) for t in side] for side in self.terms(expr.args[0]))
            return plus, minus
        if expr.op == "*":
            for factor, other in (expr.args, expr.args[::-1]):
                outside, inside = self.terms(factor), self.terms(other)
                # In I * (N - I), the bracket counts who is left; nothing flows back.
                if not all(outside) and not (all(inside) and self.needs(factor)):
                    size = total_of(outside[0] + outside[1])
                    plus, minus = ([multiply(size, t) for t in side] for side in inside)
                    return (plus, minus) if outside[0] else (minus, plus)
        return [expr], []

    def real(self, ways: Ways) -> bool:
        """Each way stops just when its own side runs out, and the state decides which is the faster."""
        forward, backward = map(self.value, ways)
        moved = {name: 1.1 * value for name, value in self.point.items() if name in self.state}
        with np.errstate(all="ignore"):
            shifts = [
                np.float64(self.value(ways.forward, **{name: value})) * backward
                / (self.value(ways.backward, **{name: value}) * forward)
                for name, value in moved.items()
            ]  # fmt: skip
        return (
            min(forward, backward) > 0
            and self.needs(ways.forward) == set(self.sides.reactants)
            and self.needs(ways.backward) == set(self.sides.products)
            and not np.allclose(shifts, 1, rtol=1e-9)
        )


def both_ways(
    law: Expr, state: Collection[str], sides: Sides, written_out: Callable[[Expr], Expr]
) -> Ways | None:
    """A law such as k (A - B) as its two flows, or None. `written_out` replaces rules by their formulas."""
    reading = _Law(law, state, sides, written_out)
    ways = Ways(*map(total_of, reading.terms(law)))
    return ways if reading.real(ways) else None
