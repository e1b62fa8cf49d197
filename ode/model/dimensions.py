"""Whether an output is a number of people, which scales with the population, or a ratio, which does not.

This is dimensional analysis with one unit, the person. A count has dimension 1. So has the rate of an entry,
while a rate per person has dimension 0, and the terms of a sum have equal dimensions. These linear equations
give the dimensions of the parameters, and those give the dimension of an output.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from .algebra import multiply, substitute
from .calls import Call, Expr, calls_in, folding
from .expressions import COMPARISONS, SCALE, TIME, evaluate, names_in, qualified

# A dimension is a linear form in the dimensions of the parameters. Its constant is under the key PEOPLE.
Dimension = dict[str, float]
PEOPLE = ""
_RATIO = re.compile("prev|percent|share|fraction|proportion", re.IGNORECASE)


def _plus(a: Dimension, b: Dimension, times: float = 1.0) -> Dimension:
    total = {name: a.get(name, 0.0) + times * b.get(name, 0.0) for name in a | b}
    return {name: weight for name, weight in total.items() if abs(weight) > 1e-9}


class Dimensions:
    """`counts` are the names that stand for numbers of people."""

    def __init__(self, counts: Collection[str]) -> None:
        self.counts = set(counts)
        self._solved: dict[str, Dimension] = {}
        self._sums: dict[frozenset[tuple[str, float]], None] = {}
        self._of = folding(self._leaf, self._joined)

    def _leaf(self, leaf: Expr) -> Dimension:
        if not isinstance(leaf, str) or leaf == TIME:
            return {}
        return {PEOPLE if leaf in self.counts else qualified(leaf).name: 1.0}

    def _joined(self, call: Call, parts: list[Dimension]) -> Dimension:
        if call.op in ("*", "/"):
            return _plus(parts[0], parts[1], 1.0 if call.op == "*" else -1.0)
        if call.op == "sqrt":
            return _plus({}, parts[0], 0.5)
        if call.op == "^" and not names_in(call.args[1]):
            return _plus({}, parts[0], float(evaluate(call.args[1], {})))
        if call.op in ("neg", "abs", "floor", "ceil"):
            return parts[0]
        if call.op not in ("+", "-", "min", "max", "ifelse", *COMPARISONS):
            self._sums[frozenset(parts[0].items())] = None
            return {}
        (a, b), (first, second) = call.args[-2:], parts[-2:]
        # The 1 in 1 - p is a pure number, but any other, as in N + 100, has the dimension of its neighbour.
        if not any(isinstance(term, float) and (term != 1 or call.op != "-") for term in (a, b)):
            self._sums[frozenset(_plus(first, second, -1.0).items())] = None
        if call.op in COMPARISONS:
            return {}
        return second if isinstance(a, float) else first

    def _reduced(self, form: Dimension) -> Dimension:
        for name, value in self._solved.items():
            if name in form:
                form = _plus(_plus(form, {name: form[name]}, -1.0), value, form[name])
        return form

    def _solve(self, zero: Dimension) -> bool:
        """Returns whether the equation was new. One that contradicts the earlier ones is passed over."""
        form = self._reduced(zero)
        name = min(form.keys() - {PEOPLE}, default=None)
        if name is not None:
            self._solved[name] = _plus({name: 1.0}, form, -1 / form[name])
        return name is not None

    def require(self, equations: Iterable[tuple[Expr, Expr | int]]) -> None:
        """Each expression has that dimension, or the dimension of that other expression."""
        forms: dict[frozenset[tuple[str, float]], None] = {}
        for expr, other in equations:
            wanted = {PEOPLE: float(other)} if isinstance(other, int) else self._of(other)
            forms[frozenset(_plus(self._of(expr), wanted, -1.0).items())] = None
        for form in (*self._sums, *forms):
            self._solve(dict(form))
        self._sums.clear()

    def of(self, expr: Expr) -> Dimension:
        form = self._of(expr)
        self.require([])
        return self._reduced(form)

    def assume_sizes(self, expr: Expr) -> list[str]:
        """Take each parameter that divides a count, as in I / N0, for a count unless it is known not
        to be.
        """
        divisions = (call.args for call in calls_in([expr]) if call.op == "/")
        sizes = [b for a, b in divisions if isinstance(b, str) and self.of(a) == {PEOPLE: 1.0}]
        return [name for name in sizes if self._solve(_plus(self._leaf(name), {PEOPLE: 1.0}, -1.0))]


def _with_whole_logarithms(expr: Expr, dimensions: Dimensions) -> Expr:
    """The logarithm of a count is that of the scaled count. Scaling divides each count by the scale, so this
    multiplies it back.
    """

    def join(call: Call, args: list[Expr]) -> Expr:
        if call.op != "log" or dimensions.of(call.args[0]) != {PEOPLE: 1.0}:
            return Call(call.op, tuple(args))
        if (names := names_in(args[0])) <= dimensions.counts:
            return Call("log", (substitute(args[0], {name: multiply(SCALE, name) for name in names}),))
        return Call("log", (multiply(SCALE, args[0]),))

    return folding(lambda leaf: leaf, join)(expr)


def output_orders(
    outputs: Mapping[str, Expr], counts: Collection[str], known: Sequence[Sequence[tuple[Expr, Expr | int]]]
) -> tuple[list[tuple[Expr, int]], list[str]]:
    """Each output to scale, with 0 if it is a ratio and 1 if it scales like a count; and what had to be
    assumed.

    `known` holds groups of equations for `Dimensions.require`, the surest first.
    """
    dimensions, orders, remarks = Dimensions(counts), [], []
    for equations in known:
        dimensions.require(equations)
    for name, expr in outputs.items():
        for size in dimensions.assume_sizes(expr):
            remarks.append(f"in the output {name}, {size} is taken to be a number of people.")
        form, names = dimensions.of(expr), names_in(expr)
        is_open = bool(form.keys() - {PEOPLE}) or not names
        is_ratio = PEOPLE not in form and not (is_open and names.isdisjoint(counts))
        orders.append((_with_whole_logarithms(expr, dimensions), 0 if is_ratio else 1))
        if not is_ratio and _RATIO.search(name):
            remarks.append(
                f"the output {name} is a number of people, so it is scaled with the population. For a "
                "share, divide it by the total."
            )
    return orders, remarks
