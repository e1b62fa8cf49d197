"""The times at which a trigger turns true, as formulas in the constants that it uses."""

from collections.abc import Iterator
from typing import NamedTuple

from ...common import InputError
from ...model import (
    COMPARISONS,
    Call,
    Expr,
    derivative,
    divide,
    evaluate,
    has_switch,
    names_in,
    substitute,
    subtract,
)
from .mathml import TIME, truth

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
# What `time op c` comes to just before a time, at it, and just after it.
_BEFORE: dict[str, str | float] = {"<": "<=", "<=": "<=", ">": ">", ">=": ">", "==": 0.0, "!=": 1.0}
_AT: dict[str, str | float] = {op: op for op in COMPARISONS}
_AFTER: dict[str, str | float] = {"<": "<", "<=": "<", ">": ">=", ">=": ">=", "==": 0.0, "!=": 1.0}


class Firing(NamedTuple):
    at: Expr
    just_after: bool
    when: Expr


def _against_time(expr: Expr) -> Expr:
    """The condition with time alone on the left of each comparison that it is in."""
    if TIME not in names_in(expr):
        return expr
    if not isinstance(expr, Call):
        raise InputError("its trigger does not compare time with a constant, as time >= T does.")
    if expr.op in COMPARISONS:
        left, right = expr.args
        gap = subtract(left, right)
        slope = derivative(gap, TIME)
        rate = 0.0 if names_in(slope) else float(evaluate(slope, {}))
        if rate and not any(has_switch(part) for part in _parts_with_time(gap)):
            sides = {left: right, right: left}
            time = sides.get(TIME, divide(substitute(gap, {TIME: 0.0}), -rate))
            if TIME not in names_in(time):
                return Call(expr.op if rate > 0 else _MIRRORED[expr.op], (TIME, time))
    return Call(expr.op, tuple(map(_against_time, expr.args)))


def _parts_with_time(expr: Expr) -> Iterator[Expr]:
    """Each operation that time passes through, without its arguments."""
    if isinstance(expr, Call) and TIME in names_in(expr):
        yield Call(expr.op, ())
        for arg in expr.args:
            yield from _parts_with_time(arg)


def _times(expr: Expr) -> list[Expr]:
    if not isinstance(expr, Call):
        return []
    return [expr.args[1]] if expr.args[0] == TIME else [t for arg in expr.args for t in _times(arg)]


def _folded(op: str, *args: Expr) -> Expr:
    if op in COMPARISONS and args[0] == args[1]:
        return float(COMPARISONS[op](0, 0))
    call = Call(op, args)
    if not names_in(call):
        return float(evaluate(call, {}))
    if op in ("min", "max") and truth(call) == call:
        decisive = float(op == "max")
        rest = [arg for arg in args if arg != 1 - decisive]
        if decisive in args or len(rest) == 1:
            return decisive if decisive in args else rest[0]
    return call


def _truth_near(expr: Expr, time: Expr, side: dict[str, str | float]) -> Expr:
    if not isinstance(expr, Call):
        return expr
    if expr.args[0] != TIME:
        return _folded(expr.op, *(_truth_near(arg, time, side) for arg in expr.args))
    op = side[expr.op]
    return op if isinstance(op, float) else _folded(op, time, expr.args[1])


def _rises(earlier: Expr, later: Expr) -> Expr:
    return 0.0 if earlier == later else _folded("min", _folded("==", earlier, 0.0), later)


def firings(trigger: Expr, true_before_start: bool) -> list[Firing]:
    """Every time that might fire the trigger, with the condition under which it does.

    Apart from time, the trigger uses constants alone. So it changes only where a comparison with time does.
    """
    condition = _against_time(truth(trigger))
    found = [Firing(0.0, False, _rises(float(true_before_start), _truth_near(condition, 0.0, _AT)))]
    times = list(dict.fromkeys(_times(condition)))
    for index, time in enumerate(times):
        before, at, after = (_truth_near(condition, time, side) for side in (_BEFORE, _AT, _AFTER))
        for late, when in ((False, _rises(before, at)), (True, _rises(at, after))):
            when = _folded("min", when, _folded(">=" if late else ">", time, 0.0))
            for other in times[:index]:
                when = _folded("min", when, _folded("!=", time, other))
            found.append(Firing(time, late, when))
    return [firing for firing in found if firing.when != 0]
