"""The rules of interval arithmetic. The bounds that they give are expressions themselves.

They bound the rates over a window of time, and the sampler of large models compiles them.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

from .algebra import substitute
from .calls import Call, Expr, folding
from .expressions import TIME, parse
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
# Where the corners give no bounds: a divisor may be zero, or a negative base may meet a whole exponent.
_UNBOUNDED = {"/": f"(b <= 0) * (B >= 0) * (1 - {_NEVER})", "^": "(a < 0) * (b < B) * (ceil(b) <= B)"}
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
        found = found._replace(low=formula("ifelse((a < 0) * (A >= 0) * (b < 0), -inf, x)", x=found.low))
    else:
        found = _corners(call.op, first, second)
    if call.op == "*" or second.low == second.high:
        return found
    low, high = f"ifelse({_UNBOUNDED[call.op]}, -inf, x)", f"ifelse({_UNBOUNDED[call.op]}, inf, x)"
    return Bounds(formula(low, x=found.low), formula(high, x=found.high))


def interval_rule(op: str) -> Bounds:
    """The bounds of one operation, whose arguments lie from a to A, from b to B and from c to C."""
    parts = [Bounds(name, name.upper()) for name in ("abc" if op in _RULES else "ab")]
    return _joined(Call(op, ()), parts)


def bounding() -> Callable[[Expr], Bounds]:
    """Bounds while the time goes from `OPEN` to `CLOSE`, and all else stays as it is."""
    return folding(lambda leaf: Bounds(OPEN, CLOSE) if leaf == TIME else Bounds(leaf, leaf), _joined)


def upper_bounds(rates: list[Expr]) -> list[Expr]:
    """A rate that does not change in time is its own."""
    return [high if low == high else Call("max", (high, 0.0)) for low, high in map(bounding(), rates)]
