"""The exact value of a parsed expression, and the condition that a comparison stands for."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from flint import fmpq

from ode.model import COMPARISONS, Call, Expr, calls_in, folding

from ..state_expressions import is_condition
from .conditions import AllOf, AnyOf, Condition, Has, negation, not_zero, simplified
from .rational import NON_NEGATIVE, POSITIVE, Interval, NotShown, Rational, exact
from .signs import STRICT, WEAK, ZERO, Case

Evaluate = Callable[[Expr], Rational]
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
}
# For each comparison: the side that is the greater, and the sign of the difference.
_RELATIONS = {"<": (-1, STRICT), "<=": (-1, WEAK), ">": (1, STRICT), ">=": (1, WEAK), "==": (1, ZERO)}


def replacing(old: Expr, new: Expr) -> Callable[[Expr], Expr]:
    return folding(lambda leaf: leaf, lambda call, args: new if call is old else Call(call.op, tuple(args)))


def compared(op: str, left: Rational, right: Rational) -> Condition:
    if op == "!=":
        return not_zero(left - right)
    side, sign = _RELATIONS[op]
    return Has((left - right) * side, sign)


def square_root(value: Rational, case: Case) -> Rational:
    """Each factor of evident sign gets a root of its own, so that equal roots are written alike."""
    ring = value.ring
    if not value:
        return value
    found, rest = ring.one, ring.one
    for polynomial, side in ((value.top, 1), (value.bottom, -1)):
        number, factors = ring.factors(polynomial)
        rest *= ring.number(number) ** side
        for factor, power in factors:
            sign = case.by_coefficients(factor)
            if not sign:
                rest *= ring.of(factor) ** (power * side)
                continue
            base = ring.of(factor if sign > 0 else -factor)
            rest *= (1 if sign > 0 else -1) ** power
            found *= base ** (power // 2 * side)
            if power % 2:
                found *= ring.atom("sqrt", (base,), POSITIVE if abs(sign) == STRICT else NON_NEGATIVE) ** side
    if not rest.bottom.is_constant():
        raise NotShown("the sign of a divisor under a square root is not evident")
    if not rest.top.is_constant():
        return found * ring.atom("sqrt", (rest,), NON_NEGATIVE)
    number = rest.top.leading_coefficient()
    if number < 0:
        raise NotShown("a square root is taken of something negative")
    whole, remainder = (number.p * number.q).sqrtrem()
    if remainder:
        return found * ring.atom("sqrt", (rest,), POSITIVE)
    return found * ring.number(fmpq(whole, number.q))


def _power(base: Rational, power: Rational, case: Case) -> Rational:
    if not power.variables:
        number = power.top.leading_coefficient() if power else fmpq(0)
        if number.q <= 2:
            return (base if number.q == 1 else square_root(base, case)) ** int(number.p)
    if case.sign(base) != STRICT:
        raise NotShown("the base of a power is not evidently positive")
    return base.ring.atom("power", (base, power), POSITIVE)


def _switch(call: Call) -> tuple[Expr, Expr, Expr] | None:
    """The test of a function that has two branches, and those branches."""
    a, b = call.args[0], call.args[-1]
    if call.op in ("min", "max"):
        return Call("<=" if call.op == "min" else ">=", (a, b)), a, b
    if call.op == "abs":
        return Call(">=", (a, 0.0)), a, Call("neg", (a,))
    return (a, call.args[1], b) if call.op == "ifelse" else None


def evaluator(
    names: Callable[[str], Rational], case: Case, tidy: Callable[[Rational], Rational] = lambda value: value
) -> Evaluate:
    """Of an exponential, a logarithm or a power only the sign is kept. `tidy` is applied to every part."""
    ring, done = case.ring, dict[Expr, Rational]()

    def operation(call: Call) -> Rational:
        if branches := _switch(call):
            return value(branches[1] if value(branches[0]) else branches[2])
        args = list(map(value, call.args))
        if call.op in _ARITHMETIC:
            return _ARITHMETIC[call.op](*args)
        if call.op in COMPARISONS:
            decided = simplified(compared(call.op, *args), case)
            if not isinstance(decided, Has) and not decided.parts:
                return ring.number(int(isinstance(decided, AllOf)))
        elif call.op == "sqrt":
            return square_root(args[0], case)
        elif call.op == "^":
            return _power(args[0], args[1], case)
        elif call.op == "exp":
            high = fmpq(1) if case.sign(args[0]) == -STRICT else None
            return ring.atom("exp", (args[0],), Interval(fmpq(0), high)) if args[0] else ring.one
        elif call.op == "log" and case.sign(args[0]) == STRICT:
            if (sign := case.sign(args[0] - 1)) in (STRICT, -STRICT):
                return ring.atom("log", (args[0] ** (sign // STRICT),), POSITIVE) * (sign // STRICT)
            if sign == ZERO:
                return ring.zero
        raise NotShown("an expression has a switch, or a function that exact algebra does not cover")

    def value(expr: Expr) -> Rational:
        if isinstance(expr, str):
            return tidy(names(expr))
        if not isinstance(expr, Call):
            return ring.number(exact(expr))
        if expr not in done:
            if expr.op == "ifelse" and value(expr.args[0]).variables:
                raise NotShown("the test of an ifelse is not decided")
            done[expr] = tidy(operation(expr))
        return done[expr]

    return value


def condition_of(expr: Expr, compare: Callable[[str, Expr, Expr], Condition]) -> Condition:
    """A product of comparisons is their "and", and a maximum their "or". A switch gives a case a branch."""
    if not isinstance(expr, Call) or not is_condition(expr):
        return condition_of(Call("!=", (expr, 0.0)), compare)
    if expr.op not in COMPARISONS:
        parts = [condition_of(arg, compare) for arg in expr.args]
        return AnyOf(parts) if expr.op == "max" else AllOf(parts)
    for k, side in enumerate(expr.args):
        if isinstance(side, Call) and side.op in ("min", "max") and expr.op not in ("==", "!="):
            # A maximum is below something if both of its arguments are, and above it if either is.
            parts = [
                condition_of(Call(expr.op, (*expr.args[:k], arm, *expr.args[k + 1 :])), compare)
                for arm in side.args
            ]
            is_below = ("<" in expr.op) == (k == 0)
            return AllOf(parts) if is_below == (side.op == "max") else AnyOf(parts)
    for call in calls_in(expr.args):
        if branches := _switch(call):
            test = condition_of(branches[0], compare)
            first, second = (condition_of(replacing(call, arm)(expr), compare) for arm in branches[1:])
            return AllOf([AnyOf([negation(test), first]), AnyOf([test, second])])
    return compare(expr.op, *expr.args)
