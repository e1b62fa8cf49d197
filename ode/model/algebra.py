"""Exact manipulation of parsed expressions: substitution, derivatives, homogeneity, linear parts."""

from collections.abc import Collection, Mapping

from .expressions import COMPARISONS, Call, Expr, evaluate, names_in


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


def substitute(expr: Expr, values: Mapping[str, Expr]) -> Expr:
    if isinstance(expr, Call):
        return Call(expr.op, tuple(substitute(arg, values) for arg in expr.args))
    return values.get(expr, expr) if isinstance(expr, str) else expr


def derivative(expr: Expr, name: str) -> Expr:
    if not isinstance(expr, Call):
        return float(expr == name)
    slopes = [derivative(arg, name) for arg in expr.args]
    if expr.op in (*COMPARISONS, "floor", "ceil") or all(slope == 0 for slope in slopes):
        return 0.0
    a, b, da, db = expr.args[0], expr.args[-1], slopes[0], slopes[-1]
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
            return choose(a, slopes[1], db)
    outer: dict[str, Expr] = {
        "neg": -1.0,
        "exp": expr,
        "log": divide(1.0, a),
        "sqrt": divide(0.5, expr),
        "abs": choose(Call("<", (a, 0.0)), -1.0, 1.0),
        "sin": Call("cos", (a,)),
        "cos": Call("neg", (Call("sin", (a,)),)),
        "tanh": subtract(1.0, multiply(expr, expr)),
    }
    return multiply(outer[expr.op], da)


def has_switch(expr: Expr) -> bool:
    switching = (*COMPARISONS, "ifelse", "min", "max", "floor", "ceil")
    return isinstance(expr, Call) and (expr.op in switching or any(map(has_switch, expr.args)))


def degree(expr: Expr, variables: Collection[str]) -> float | None:
    """The d for which f(s x) = s^d f(x) can be read off the form of f, or None."""
    if not isinstance(expr, Call):
        return float(expr in variables)
    parts = [degree(arg, variables) for arg in expr.args]
    a, b = parts[0], parts[-1]
    if a is None or b is None:
        return None
    if all(part == 0 for part in parts):
        return 0.0
    if expr.op in ("*", "/"):
        return a + b if expr.op == "*" else a - b
    if expr.op == "^" and not names_in(expr.args[1]):
        return a * float(evaluate(expr.args[1], {}))
    return a if expr.op in ("+", "-", "neg", "min", "max", "abs") and a == b else None


def linear_parts(expr: Expr, variables: Collection[str]) -> tuple[dict[str, Expr], Expr]:
    """Write expr as sum(weight[v] * v) + rest.

    A weight may still hold the variables where they divide or damp the rate, as in
    `beta * I / (S + I)` or `beta * exp(-m * I) * I`.
    """
    if isinstance(expr, str) and expr in variables:
        return {expr: 1.0}, 0.0
    if not isinstance(expr, Call) or expr.op not in ("+", "*", "/"):
        return {}, expr
    a, b = expr.args
    left, left_rest = linear_parts(a, variables)
    if expr.op == "/":
        return {v: divide(w, b) for v, w in left.items()}, divide(left_rest, b)
    right, right_rest = linear_parts(b, variables)
    if expr.op == "+":
        weights = {v: add(left.get(v, 0.0), right.get(v, 0.0)) for v in left | right}
        return weights, add(left_rest, right_rest)
    if left and (left_rest == 0 or not right):
        return {v: multiply(w, b) for v, w in left.items()}, multiply(left_rest, b)
    return {v: multiply(a, w) for v, w in right.items()}, multiply(a, right_rest)
