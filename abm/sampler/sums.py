"""Find the sums of counts that a model's rates are made of, so that a run can keep them up by steps."""

from collections.abc import Sequence

from ode.model import TOTAL, Call, Expr, add, divide, folding, multiply, using

from ..kernels import ELAPSED

# A weight for each compartment. It may depend on the parameters.
Weights = dict[int, Expr]


class KeptSums:
    """`rates` are as given, with a name from `names` for each of the `sums`.

    A weighted sum is kept only where its exact value is needed, as in a denominator. A force of infection is
    not: every case would change it for every stratum. `dividing` are the names of those that may not be
    taken for nearly zero.
    """

    def __init__(self, rates: Sequence[Expr], compartments: Sequence[str]) -> None:
        self._places = {name: k for k, name in enumerate(compartments)}
        self._counts, self._varies = using([*compartments, TOTAL]), using([*compartments, TOTAL, ELAPSED])
        self._shape = folding(lambda leaf: "plain" if self._counts(leaf) else None, self._shape_of)
        self._done: dict[tuple[Expr, bool], Expr] = {}
        self.names: dict[Expr, str] = {}
        self.dividing: set[str] = set()
        self.rates = [self._shortened(rate, False) for rate in rates]
        self.sums = [self._weights(expr) for expr in self.names]

    def _shape_of(self, call: Call, parts: list[str | None]) -> str | None:
        if call.op == "+" and all(parts):
            return "plain" if parts == ["plain", "plain"] else "weighted"
        scaled = call.op in ("*", "/") and parts[0] and not self._varies(call.args[1])
        return (
            "weighted" if scaled or (call.op == "*" and parts[1] and not self._varies(call.args[0])) else None
        )

    def _kept(self, expr: Expr, is_dividing: bool) -> str:
        name = self.names.setdefault(expr, f"#sum{len(self.names)}")
        if is_dividing:
            self.dividing.add(name)
        return name

    def _sides_of_difference(self, expr: Expr) -> tuple[Expr, ...]:
        """The two sums in a count of the others, abs(I - own.I), which has good bounds even near zero."""
        inner = expr.args[0] if isinstance(expr, Call) and expr.op == "abs" else None
        if isinstance(inner, Call) and inner.op == "-" and all(map(self._shape, inner.args)):
            return inner.args
        return ()

    def _shortened(self, expr: Expr, is_inside: bool) -> Expr:
        if not self._counts(expr):
            return expr
        if (expr, is_inside) not in self._done:
            shape = self._shape(expr)
            if shape == "plain" or (shape and is_inside):
                found: Expr = self._kept(expr, is_inside)
            elif sides := self._sides_of_difference(expr):
                found = Call("abs", (Call("-", tuple(self._kept(side, is_inside) for side in sides)),))
            else:
                assert isinstance(expr, Call)
                passing = {"+": (0, 1), "-": (0, 1), "*": (0, 1), "/": (0,), "ifelse": (1, 2)}.get(
                    expr.op, ()
                )
                args = (
                    self._shortened(arg, is_inside or k not in passing) for k, arg in enumerate(expr.args)
                )
                found = Call(expr.op, tuple(args))
            self._done[expr, is_inside] = found
        return self._done[expr, is_inside]

    def _weights(self, whole: Expr) -> Weights:
        found: Weights = {}
        waiting: list[tuple[Expr, Expr]] = [(whole, 1.0)]
        while waiting:
            expr, weight = waiting.pop()
            if not isinstance(expr, Call):
                for place in self._places.values() if expr == TOTAL else [self._places[str(expr)]]:
                    found[place] = add(found[place], weight) if place in found else weight
            elif expr.op == "+":
                waiting += [(arg, weight) for arg in expr.args]
            elif expr.op == "/":
                waiting.append((expr.args[0], divide(weight, expr.args[1])))
            else:
                counted, factor = expr.args if self._counts(expr.args[0]) else expr.args[::-1]
                waiting.append((counted, multiply(weight, factor)))
        return found
