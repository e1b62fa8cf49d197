"""Exact manipulation of parsed expressions: substitution, derivatives, homogeneity, linear parts."""

from collections.abc import Callable, Collection, Mapping
from functools import reduce

from .calls import Call, Expr, folding
from .expressions import COMPARISONS, evaluate, names_in, total_of

_STEPWISE = frozenset([*COMPARISONS, "floor", "ceil"])


def add(a: Expr, b: Expr) -> Expr:
    if a == 0:
        return b
    return a if b == 0 else Call("+", (a, b))


def subtract(a: Expr, b: Expr) -> Expr:
    if b == 0:
        return a
    return Call("neg", (b,)) if a == 0 else Call("-", (a, b))


def multiply(a: Expr, b: Expr) -> Expr:
    if a == 0 or b == 0:
        return 0.0
    if a == 1:
        return b
    return a if b == 1 else Call("*", (a, b))


def divide(a: Expr, b: Expr) -> Expr:
    return a if a == 0 or b == 1 else Call("/", (a, b))


def power(a: Expr, b: Expr) -> Expr:
    if b == 0:
        return 1.0
    return a if b == 1 else Call("^", (a, b))


def choose(condition: Expr, a: Expr, b: Expr) -> Expr:
    return a if a == b else Call("ifelse", (condition, a, b))


def sum_of(terms: list[Expr]) -> Expr:
    return total_of([term for term in terms if term != 0])


_ARITHMETIC = {"+": add, "-": subtract, "*": multiply, "/": divide}


def simplified(op: str, args: list[Expr]) -> Expr:
    """The operation, without its zeros and ones."""
    return _ARITHMETIC[op](*args) if op in _ARITHMETIC else Call(op, tuple(args))


def substituting(values: Mapping[str, Expr]) -> Callable[[Expr], Expr]:
    """`values` may still gain names after this call."""
    return folding(
        lambda leaf: values.get(leaf, leaf) if isinstance(leaf, str) else leaf,
        lambda call, args: Call(call.op, tuple(args)),
    )


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    return substituting(values)(expr) if values else expr


def derivative(expr: Expr, name: str) -> Expr:
    return folding(lambda leaf: float(leaf == name), chain_rule)(expr)


def chain_rule(expr: Call, derivatives: list[Expr]) -> Expr:
    """The derivative of an operation, given those of its arguments."""
    if expr.op in _STEPWISE or not any(derivatives):
        return 0.0
    a, b, da, db = expr.args[0], expr.args[-1], derivatives[0], derivatives[-1]
    match expr.op:
        case "+":
            return add(da, db)
        case "-":
            return subtract(da, db)
        case "*":
            return add(multiply(da, b), multiply(a, db))
        case "/":
            return divide(subtract(da, multiply(expr, db)), b)
        case "^":
            lowered = b - 1 if isinstance(b, float) else subtract(b, 1.0)
            by_base = multiply(multiply(b, power(a, lowered)), da)
            logarithm = Call("log", (choose(Call("==", (a, 0.0)), 1.0, a),))
            return add(by_base, multiply(multiply(expr, logarithm), db))
        case "min":
            return choose(Call("<=", (a, b)), da, db)
        case "max":
            return choose(Call(">=", (a, b)), da, db)
        case "ifelse":
            return choose(a, derivatives[1], db)
        case "sqrt":
            return divide(da, multiply(2.0, expr))
    outer: dict[str, Expr] = {
        "neg": -1.0,
        "exp": expr,
        "log": divide(1.0, a),
        "abs": choose(Call("<", (a, 0.0)), -1.0, 1.0),
        "sin": Call("cos", (a,)),
        "cos": Call("neg", (Call("sin", (a,)),)),
        "tanh": subtract(1.0, multiply(expr, expr)),
    }
    return multiply(outer[expr.op], da)


def finding_switches() -> Callable[[Expr], bool]:
    switching = (*COMPARISONS, "ifelse", "min", "max", "floor", "ceil")
    return folding(lambda _: False, lambda call, parts: call.op in switching or any(parts))


def has_switch(expr: Expr) -> bool:
    return finding_switches()(expr)


def degrees_in(variables: Collection[str]) -> Callable[[Expr], float | None]:
    """The d for which f(s x) = s^d f(x) can be read off the form of f, or None."""
    among = set(variables)
    return folding(lambda leaf: float(leaf in among), _degree)


def degree(expr: Expr, variables: Collection[str]) -> float | None:
    return degrees_in(variables)(expr)


def _degree(expr: Call, parts: list[float | None]) -> float | None:
    a, b = parts[0], parts[-1]
    if a is None or b is None:
        return None
    if a == 0 and parts.count(0) == len(parts):
        return 0.0
    if expr.op in ("*", "/"):
        return a + b if expr.op == "*" else a - b
    if expr.op == "sqrt":
        return a / 2
    if expr.op == "^" and not names_in(expr.args[1]):
        return a * float(evaluate(expr.args[1], {}))
    return a if expr.op in ("+", "-", "neg", "min", "max", "abs") and a == b else None


Linear = tuple[dict[str, Expr], Expr]


def linear_in(variables: Collection[str]) -> Callable[[Expr], Linear]:
    """Writes an expression as sum(weight[v] * v) + rest.

    A weight may still hold the variables where they divide or damp the rate, as in
    `beta * I / (S + I)` or `beta * exp(-m * I) * I`.
    """
    among, done = set(variables), dict[Expr, Linear]()

    def split(expr: Expr) -> Linear:
        if isinstance(expr, str) and expr in among:
            return {expr: 1.0}, 0.0
        if not isinstance(expr, Call) or expr.op not in ("+", "*", "/"):
            return {}, expr
        if expr not in done:
            done[expr] = joined(expr.op, *expr.args)
        return done[expr]

    def joined(op: str, a: Expr, b: Expr) -> Linear:
        left, left_rest = split(a)
        if op == "/":
            return {v: divide(w, b) for v, w in left.items()}, divide(left_rest, b)
        right, right_rest = split(b)
        if op == "+":
            weights = {v: add(left.get(v, 0.0), right.get(v, 0.0)) for v in left | right}
            return weights, add(left_rest, right_rest)
        if left and (left_rest == 0 or not right):
            return {v: multiply(w, b) for v, w in left.items()}, multiply(left_rest, b)
        return {v: multiply(a, w) for v, w in right.items()}, multiply(a, right_rest)

    return split


def linear_parts(expr: Expr, variables: Collection[str]) -> Linear:
    return linear_in(variables)(expr)


def factors_of(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """What a product multiplies by, and what it divides by."""
    if not isinstance(expr, Call) or expr.op not in ("*", "/"):
        return [expr], []
    (above, below), (up, down) = map(factors_of, expr.args)
    return (above + up, below + down) if expr.op == "*" else (above + down, below + up)


def quotient(above: list[Expr], below: list[Expr]) -> Expr:
    """The division comes last, so that 0/0 is met as such."""
    return divide(reduce(multiply, [1.0, *above]), reduce(multiply, [1.0, *below]))
