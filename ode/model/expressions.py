"""Parse arithmetic against a short allow-list. The user's text is never evaluated as code."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..common import InputError, clip, limits, unknown
from .calls import Call, Expr, calls_in, folding

COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tanh": np.tanh,
    "floor": np.floor,
    "ceil": np.ceil,
    "min": np.minimum,
    "max": np.maximum,
    "ifelse": np.where,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "neg": np.negative,
    **FUNCTIONS,
    **COMPARISONS,
}
NAME = re.compile(r"[^\W\d]\w*")
_QUALIFIED = re.compile(rf"(?:(own|partner)\.)?({NAME.pattern})(?:\[([^\[\]]*)\])?")
# The names that expansion makes for itself begin with '#', and can be qualified too.
_ANY_NAME = re.compile(rf"(?:(own|partner)\.)?(#?{NAME.pattern})(?:\[([^\[\]]*)\])?")
_TOKEN = re.compile(
    rf"\s*((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|{_QUALIFIED.pattern}|\*\*|[<>=!]=|[-+*/^(),<>])"
)
# No user's name can hold a '#'.
TOTAL, SCALE, TIME = "#total", "#scale", "#time"
_TYPOGRAPHY = str.maketrans("−–×·", "--**")


class Qualified(NamedTuple):
    """`partner.I[f]` is ("partner", "I", "f"). A part that is left out is empty."""

    whose: str
    name: str
    selection: str

    def __str__(self) -> str:
        return f"{self.whose}." * bool(self.whose) + self.name + f"[{self.selection}]" * bool(self.selection)


@lru_cache(maxsize=65_536)
def qualified(text: str) -> Qualified:
    match = _ANY_NAME.fullmatch(text)
    return Qualified(*match.groups("")) if match else Qualified("", text, "")


def whole_name(entry: str) -> str:
    """The name that the file writes, without strata and stages."""
    return qualified(entry.partition("#")[0]).name


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """A selection such as `I[f,85+]` stays whole."""
    return [part.strip() for part in re.split(rf"{re.escape(separator)}(?![^\[]*\])", text)]


def is_sum(call: Call) -> bool:
    return call.op.partition(" ")[0] == "sum"


def summed_strata(call: Call) -> list[str]:
    """The strata that a sum names. They are part of its `op`, so that they are not taken for variables."""
    return call.op.split()[1:]


def as_function(call: Call) -> tuple[str, list[Expr]]:
    """The name and the arguments of a function, as they are written."""
    name, *strata = call.op.split()
    return name, [*call.args, *strata]


def total_of(terms: list[Expr]) -> Expr:
    """A sum as a balanced tree, so that a long one is not a deep one."""
    if len(terms) <= 1:
        return terms[0] if terms else 0.0
    if len(terms) == 2:
        return Call("+", (terms[0], terms[1]))
    middle = (len(terms) + 1) // 2
    return Call("+", (total_of(terms[:middle]), total_of(terms[middle:])))


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens: list[str] = []
        self.depth = 0
        position, plain = 0, text.translate(_TYPOGRAPHY).rstrip()
        while position < len(plain):
            match = _TOKEN.match(plain, position)
            if match is None:
                raise self.error(f"{plain[position:].lstrip()[0]!r} is not allowed")
            self.tokens.append("^" if match[1] == "**" else match[1])
            position = match.end()
        self.tokens = ["", *reversed(self.tokens)]

    def error(self, problem: str) -> InputError:
        return InputError(
            f"cannot read the expression {clip(self.text)}: {problem}. "
            f"Use numbers, names, + - * / ^, brackets and {', '.join(FUNCTIONS)}."
        )

    def take(self, *options: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in options else None

    def expect(self, token: str) -> None:
        found = self.tokens[-1]
        if found != token:
            raise self.error(f"an operator is missing before {clip(found)}" if found else "a ')' is missing")
        self.tokens.pop()

    def comparison(self) -> Expr:
        left = self.sum()
        op = self.take(*COMPARISONS)
        return Call(op, (left, self.sum())) if op else left

    def sum(self) -> Expr:
        first = self.product()
        rest = []
        while op := self.take("+", "-"):
            rest.append((op, self.product()))
        if len(rest) > 12:
            return total_of([first, *(term if op == "+" else Call("neg", (term,)) for op, term in rest)])
        for op, term in rest:
            first = Call(op, (first, term))
        return first

    def product(self) -> Expr:
        left = self.signed()
        while op := self.take("*", "/"):
            left = Call(op, (left, self.signed()))
        return left

    def signed(self) -> Expr:
        self.depth += 1
        if self.depth > limits.EXPRESSION_DEPTH:
            raise too_deep()
        if sign := self.take("-", "+"):
            inner = self.signed()
            result = Call("neg", (inner,)) if sign == "-" else inner
        else:
            result = self.atom()
            if self.take("^"):
                result = Call("^", (result, self.signed()))
        self.depth -= 1
        return result

    def atom(self) -> Expr:
        if self.take("("):
            inner = self.comparison()
            self.expect(")")
            return inner
        token = self.tokens[-1]
        if _QUALIFIED.fullmatch(token):
            self.tokens.pop()
            return self.call(token) if self.take("(") else token
        if not token or token[0] not in "0123456789.":
            place = f"before {token!r}" if token else "at the end"
            raise self.error(f"a number or name is missing {place}")
        if not math.isfinite(float(token)):
            raise self.error(f"{clip(token)} is not a finite number")
        return float(self.tokens.pop())

    def call(self, name: str) -> Expr:
        if name not in (*FUNCTIONS, "sum"):
            hint = unknown("function", name, FUNCTIONS)
            raise InputError(f"in {clip(self.text)}: {hint} For a product, write a * before the bracket.")
        args = [self.comparison()]
        while self.take(","):
            args.append(self.comparison())
        self.expect(")")
        if name == "sum":
            strata = [arg for arg in args[1:] if isinstance(arg, str) and NAME.fullmatch(arg)]
            if len(set(strata)) < len(args) - 1:
                raise self.error("sum takes a formula, and then the name of each stratum to sum over once")
            return Call(" ".join([name, *strata]), (args[0],))
        wanted = {"min": 2, "max": 2, "ifelse": 3}.get(name, 1)
        while wanted == 2 and len(args) > 2:
            args[:2] = [Call(name, tuple(args[:2]))]
        if len(args) != wanted:
            raise self.error(f"{name} takes {wanted} argument{'s' * (wanted > 1)}")
        return Call(name, tuple(args))


def too_deep() -> InputError:
    return InputError(
        f"the expression is nested more than {limits.EXPRESSION_DEPTH} deep, or has more than "
        f"{limits.EXPRESSION_TERMS:,} terms with its definitions written out. Simplify it."
    )


def check_size(expr: Expr) -> Expr:
    pending, terms = [(expr, 1)], 0
    while pending:
        node, depth = pending.pop()
        terms += 1
        if depth > limits.EXPRESSION_DEPTH or terms > limits.EXPRESSION_TERMS:
            raise too_deep()
        if isinstance(node, Call):
            pending += [(arg, depth + 1) for arg in node.args]
    return expr


@lru_cache(maxsize=4096)
def parse(text: str | float) -> Expr:
    if not isinstance(text, str):
        return float(text)
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {limits.EXPRESSION_CHARACTERS:,}. "
            "Split it with [definitions]."
        )
    parser = _Parser(text)
    expr = parser.comparison()
    parser.expect("")
    return check_size(expr)


@lru_cache(maxsize=16_384)
def _names_in_call(expr: Call) -> frozenset[str]:
    return frozenset(arg for call in calls_in([expr]) for arg in call.args if isinstance(arg, str))


def names_in(expr: Expr) -> set[str]:
    if isinstance(expr, Call):
        return set(_names_in_call(expr))
    return {expr} if isinstance(expr, str) else set()


def evaluate(expr: Expr, values: Mapping[str, Any]) -> Any:
    """The value for numbers or arrays. Impossible arithmetic gives inf or nan, for the caller to judge."""

    visit = folding(
        lambda leaf: values[leaf] * 1.0 if isinstance(leaf, str) else leaf,
        lambda call, args: OPERATIONS[call.op](*args) * 1.0,
    )
    with np.errstate(all="ignore"):
        return visit(expr)


_BINDING = {**dict.fromkeys(COMPARISONS, 0), "+": 1, "-": 1, "*": 2, "/": 2, "neg": 3, "^": 4}


def render(expr: Expr, context: int = 0) -> str:
    """Text that `parse` reads back with the same value."""
    if isinstance(expr, str):
        return expr
    if not isinstance(expr, Call):
        text = repr(float(expr)).removesuffix(".0")
        return f"({text})" if text.startswith("-") else text
    if expr.op not in _BINDING:
        name, args = as_function(expr)
        return f"{name}({', '.join(map(render, args))})"
    binding = _BINDING[expr.op]
    if expr.op == "neg":
        text = "-" + render(expr.args[0], binding)
    else:
        left = render(expr.args[0], binding + (binding in (0, 4)))
        text = f"{left} {expr.op} {render(expr.args[1], binding + 1)}"
    return f"({text})" if binding < context else text
