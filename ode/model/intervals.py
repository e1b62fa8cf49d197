"""Bounds on an expression over a window of time, by interval arithmetic. They are expressions themselves."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from .algebra import substitute
from .expressions import TIME, Call, Expr, folding, parse
from .series import CLOSE, OPEN


class Bounds(NamedTuple):
    low: Expr
    high: Expr


# The first argument lies from a to A, the second from b to B, and the third from c to C.
_CREST = "floor((A - {0}) / turn) >= ceil((a - {0}) / turn)"
_SURELY, _NEVER = "(a > 0) + (A < 0)", "(a == 0) * (A == 0)"
_RULES = {
    "+": ("a + b", "A + B"),
    "-": ("a - B", "A - b"),
    "neg": ("-A", "-a"),
    "log": ("log(max(a, 0))", "log(A)"),
    "sqrt": ("sqrt(max(a, 0))", "sqrt(A)"),
    "abs": ("max(a, -A, 0)", "max(-a, A)"),
    "min": ("min(a, b)", "min(A, B)"),
    "max": ("max(a, b)", "max(A, B)"),
    "==": ("(a == B) * (A == b)", "(a <= B) * (b <= A)"),
    "!=": ("(a > B) + (b > A)", "1 - (a == B) * (A == b)"),
    "ifelse": (
        f"ifelse({_SURELY}, b, ifelse({_NEVER}, c, min(b, c)))",
        f"ifelse({_SURELY}, B, ifelse({_NEVER}, C, max(B, C)))",
    ),
    **{op: (f"A {op} b", f"a {op} B") for op in ("<", "<=")},
    **{op: (f"a {op} B", f"A {op} b") for op in (">", ">=")},
    **{op: (f"{op}(a)", f"{op}(A)") for op in ("exp", "tanh", "floor", "ceil")},
    **{
        op: (
            f"ifelse({_CREST.format(f'turn * {top + 0.5}')}, -1, min({op}(a), {op}(A)))",
            f"ifelse({_CREST.format(f'turn * {top}')}, 1, max({op}(a), {op}(A)))",
        )
        for op, top in (("sin", 0.25), ("cos", 0.0))
    },
}
_CONSTANTS: dict[str, Expr] = {"turn": math.tau, "inf": math.inf}


def _corners(op: str, firsts: tuple[Expr, ...], seconds: tuple[Expr, ...]) -> Bounds:
    values: list[Expr] = list(dict.fromkeys(Call(op, (a, b)) for a in firsts for b in seconds))
    return Bounds(*(reduce(lambda a, b, pick=pick: Call(pick, (a, b)), values) for pick in ("min", "max")))  # type: ignore[misc]


def _joined(call: Call, parts: list[Bounds]) -> Bounds:
    if all(part.low == part.high for part in parts):
        return Bounds(call, call)
    ends = _CONSTANTS | dict(zip("aAbBcC", (end for part in parts for end in part)))

    def formula(text: str, **more: Expr) -> Expr:
        return substitute(parse(text), ends | more)

    if call.op in _RULES:
        return Bounds(*map(formula, _RULES[call.op]))
    first, second = parts
    if call.op == "^":
        least = formula("ifelse((floor(b) == B), a, max(a, 0))")
        found = _corners("^", (least, first.high, formula("min(max(0, x), A)", x=least)), second)
        return found._replace(low=formula("ifelse((a < 0) * (A >= 0) * (b < 0), -inf, x)", x=found.low))
    found = _corners(call.op, first, second)
    if call.op == "*" or second.low == second.high:
        return found
    pole = f"(b <= 0) * (B >= 0) * (1 - {_NEVER})"
    return Bounds(
        formula(f"ifelse({pole}, -inf, x)", x=found.low), formula(f"ifelse({pole}, inf, x)", x=found.high)
    )


def bounding() -> Callable[[Expr], Bounds]:
    """Bounds while the time goes from `OPEN` to `CLOSE`, and all else stays as it is."""
    return folding(lambda leaf: Bounds(OPEN, CLOSE) if leaf == TIME else Bounds(leaf, leaf), _joined)


def upper_bounds(rates: list[Expr]) -> list[Expr]:
    """A rate that does not change in time is its own."""
    return [high if low == high else Call("max", (high, 0.0)) for low, high in map(bounding(), rates)]
