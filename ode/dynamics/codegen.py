"""Turn expressions into straight-line Python that holds indices and never the user's text."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from ..common import Array
from ..model import COMPARISONS, FUNCTIONS, Call, Expr, using


class Emitter:
    """Writes one line for each distinct sub-expression.

    `variables` maps the user's names to generated ones. A sub-expression that holds none of them is
    not written out but listed in `constants`, and called c0, c1, ... if `hoist` is set.
    """

    def __init__(self, variables: Mapping[str, str], *, hoist: bool = False) -> None:
        self.variables = variables
        self.hoist = hoist
        self.constants: dict[Expr, str] = {}
        self._assigned: dict[str, str] = {}
        self._emitted: dict[Expr, str] = {}
        self._varies = using(variables)

    @property
    def lines(self) -> list[str]:
        return [f"{name} = {code}" for code, name in self._assigned.items()]

    def emit(self, expr: Expr) -> str:
        if expr in self._emitted:
            return self._emitted[expr]
        if self.hoist and not self._varies(expr):
            return self.constants.setdefault(expr, f"c{len(self.constants)}")
        if isinstance(expr, str):
            return self.variables[expr]
        if not isinstance(expr, Call):
            return f"({float(expr)!r})"
        if expr.op == "^" and expr.args[1] in (2.0, 3.0):
            code = " * ".join([self.emit(expr.args[0])] * (2 if expr.args[1] == 2 else 3))
        else:
            code = _spell(expr.op, [self.emit(arg) for arg in expr.args])
        self._emitted[expr] = self._assigned.setdefault(code, f"v{len(self._assigned)}")
        return self._emitted[expr]


def _spell(op: str, args: list[str]) -> str:
    if op in ("+", "-", "*"):
        return f" {op} ".join(args)
    if op in COMPARISONS:
        return f"where({args[0]} {op} {args[1]}, 1.0, 0.0)"
    if op == "neg":
        return f"-{args[0]}"
    if op == "ifelse":
        return f"where({args[0]} != 0.0, {args[1]}, {args[2]})"
    return f"{ {'/': 'ratio', '^': 'pow'}.get(op, op) }({', '.join(args)})"


def define(source: str, name: str, namespace: Mapping[str, Any]) -> Callable[..., Any]:
    """Run generated source and return the function that it defines."""
    scope = {"__builtins__": {}, "inf": math.inf, "nan": math.nan, **namespace}
    exec(compile(source, "<generated>", "exec"), scope)
    return scope[name]


# 0/0 is 0, so that a share of an empty population is 0.
_ON_ARRAYS = FUNCTIONS | {"where": np.where, "pow": np.power}
_ON_ARRAYS["ratio"] = lambda a, b: np.where(a == 0, 0.0, np.divide(a, b))
_ON_FLOATS = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "pow")}
_ON_FLOATS |= {"floor": math.floor, "ceil": math.ceil, "abs": abs, "min": min, "max": max}
_ON_FLOATS |= {"ratio": operator.truediv, "where": lambda condition, a, b: a if condition else b}


class Function:
    """Several expressions as one function of the values of `names`."""

    def __init__(self, exprs: Sequence[Expr], names: Sequence[str]) -> None:
        emitter = Emitter({name: f"z[{index}]" for index, name in enumerate(names)})
        results = [emitter.emit(expr) for expr in exprs]
        source = "\n    ".join(["def f(z):", *emitter.lines, f"return [{', '.join(results)}]"])
        self._on_floats = define(source, "f", _ON_FLOATS)
        # The same code with other globals, which saves compiling it again.
        self._on_arrays = FunctionType(self._on_floats.__code__, self._on_floats.__globals__ | _ON_ARRAYS)

    def __call__(self, values: list[float] | Array) -> list[float]:
        try:
            return self._on_floats(values if isinstance(values, list) else values.tolist())
        except (ArithmeticError, ValueError):
            return self.over(list(np.array(values, dtype=float))).tolist()

    def over(self, values: Sequence[Any]) -> Array:
        """The same for arrays that broadcast; the last axis runs over the expressions."""
        shape = np.broadcast_shapes(*map(np.shape, values))
        with np.errstate(all="ignore"):
            results = self._on_arrays(values)
        out = np.empty((*shape, len(results)))
        for index, result in enumerate(results):
            out[..., index] = result
        return out
