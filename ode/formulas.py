"""The equations and R0 as formulas, in text and LaTeX."""

from __future__ import annotations

import operator
import random
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .algebra import add, derivative, multiply, subtract
from .errors import InputError
from .expressions import Call, Expr, evaluate, parse, render
from .model import Model
from .reproduction import Invasion, invasion
from .system import TOTAL, system_of

# Beyond these sizes a formula would be unreadable, and working it out could take very long.
_LARGEST_BLOCK = 8
_MOST_TERMS = 600
_SECONDS = 5.0


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class _NoFormula(BaseException):
    """Not an Exception, so that no handler inside sympy swallows it."""


@contextmanager
def _until(deadline: float) -> Iterator[None]:
    """Break off even inside one long step of sympy, which offers no way to interrupt it."""

    def check(*_: Any) -> None:
        if time.monotonic() > deadline:
            raise _NoFormula

    before = sys.getprofile()
    if before is None:
        sys.setprofile(check)
    try:
        yield
    finally:
        if before is None:
            sys.setprofile(None)


def to_sympy(expr: Expr, symbols: Mapping[str, Any]) -> Any:
    """Built node by node; sympy never sees the user's text as an expression."""
    import sympy

    if isinstance(expr, str):
        return symbols[expr]
    if not isinstance(expr, Call):
        return sympy.Integer(int(expr)) if expr == int(expr) and abs(expr) < 1e6 else sympy.Float(expr)
    args = [to_sympy(arg, symbols) for arg in expr.args]
    if expr.op == "^" and not args[0].is_Number and args[1].is_Number and abs(args[1]) < 10:
        return args[0] ** args[1]
    arithmetic = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
    if expr.op in arithmetic:
        return arithmetic[expr.op](*args)
    if expr.op == "^":
        return sympy.Pow(*args, evaluate=False)
    return -args[0] if expr.op == "neg" else sympy.Function(expr.op)(*args)


def _latex(expr: Expr) -> str:
    import sympy

    class Symbols(dict[str, Any]):
        def __missing__(self, name: str) -> Any:
            return sympy.Symbol(name)

    return sympy.latex(to_sympy(expr, Symbols()), order="none")


def terms_of(model: Model, compartment: str) -> list[tuple[bool, Expr]]:
    """The flows of one equation as the file writes them, each with whether it adds; those that add first."""
    rates = {transition.name: parse(transition.rate) for transition in model.transitions}
    index, terms = model.index(compartment), []
    for channel in system_of(model).channels:
        if step := channel.change.get(index):
            flow = multiply(
                rates[channel.group], 1.0 if channel.source is None else model.names[channel.source]
            )
            terms.append((step > 0, multiply(abs(step), flow)))
    return sorted(terms, key=lambda term: not term[0])


def equations(model: Model) -> list[Formula]:
    """The differential equations as the file's transitions imply them, and then its definitions."""
    lines = []
    for name in model.names:
        text = latex = ""
        for adds, term in terms_of(model, name):
            text += (" + " if adds else " - ") + render(term, 2)
            piece = _latex(term if adds else subtract(0.0, term))
            latex += " " + piece if piece.startswith("-") else " + " + piece
        text, latex = (part.strip().removeprefix("+ ") or "0" for part in (text, latex))
        lines.append(Formula(f"d{name}/dt = {text}", rf"\frac{{d{_latex(name)}}}{{dt}} = {latex}"))
    for name, formula in model.definitions.items():
        lines.append(
            Formula(f"{name} = {render(parse(formula))}", f"{_latex(name)} = {_latex(parse(formula))}")
        )
    return lines


class _Derivation:
    """R0 in a field of rational functions, where every step is exact and its size can be watched."""

    def __init__(self, rare: Invasion) -> None:
        import sympy

        self.rare, self.system, self.model = rare, rare.steady.system, rare.steady.model
        symbols = [sympy.Symbol(name) for name in self.model.parameters]
        spare = [sympy.Dummy() for _ in range(_LARGEST_BLOCK)]
        self.field, *generators = sympy.field(symbols + spare, sympy.QQ)
        self.values = dict(zip(self.model.parameters, generators))
        # A compartment's total exit rate stays in one bracket, as papers write it.
        self.spare = generators[len(symbols) :]
        self.brackets: dict[Any, Any] = {}

    def watched(self, value: Any) -> Any:
        if len(value.numer) + len(value.denom) > _MOST_TERMS:
            raise _NoFormula
        return value

    def rational(self, expr: Expr, state: Mapping[str, Any]) -> Any:
        from fractions import Fraction

        if isinstance(expr, str):
            return state[expr] if expr in state else self.values[expr]
        if not isinstance(expr, Call):
            top, bottom = Fraction(repr(expr)).as_integer_ratio()
            return self.field(top) / bottom
        if expr.op == "^" and expr.args[1] in (0.0, 1.0, 2.0, 3.0):
            base = self.rational(expr.args[0], state)
            return self.watched(base ** int(evaluate(expr.args[1], {})) if len(base.numer) < 20 else _fail())
        a, b = self.rational(expr.args[0], state), None
        if len(expr.args) > 1:
            b = self.rational(expr.args[1], state)
        if expr.op == "exp" and not a:
            return self.field.one
        steps = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
        return -a if expr.op == "neg" else self.watched(steps[expr.op](a, b) if expr.op in steps else _fail())

    def solve(self, matrix: list[list[Any]], right: list[Any]) -> list[Any]:
        rows = [[*row, value] for row, value in zip(matrix, right)]
        if len(rows) > _LARGEST_BLOCK:
            raise _NoFormula
        for k in range(len(rows)):
            rows[k:] = sorted(rows[k:], key=lambda row: (not row[k], len(row[k].numer)))
            pivot = rows[k] = [self.watched(value / rows[k][k]) for value in rows[k]]
            for i, row in enumerate(rows):
                if i != k and row[k]:
                    rows[i] = [self.watched(a - row[k] * b) for a, b in zip(row, pivot)]
        return [row[-1] for row in rows]

    def flows(self, state: list[Any], by: int | None = None) -> list[Any]:
        """Each channel's flow at a state, or its slope by one compartment."""
        named = dict(zip(self.system.names, state)) | {TOTAL: sum(state, self.field.zero)}
        flows = []
        for channel in self.system.channels:
            flow = channel.written
            flow = flow if channel.source is None else multiply(flow, self.system.names[channel.source])
            if by is not None:
                flow = add(derivative(flow, self.system.names[by]), derivative(flow, TOTAL))
            flows.append(self.rational(flow, named))
        return flows

    def combine(self, weights: Any, flows: list[Any]) -> Any:
        terms = (self.rational(float(w), {}) * flow for w, flow in zip(weights, flows) if w)
        return self.watched(sum(terms, self.field.zero))

    def disease_free(self, occupied: list[int]) -> list[Any]:
        """Where the uninfected dynamics are linear, one Newton step from anywhere lands on it."""
        steady, effect = self.rare.steady, self.system.stoichiometry
        point = [self.field(int(i in occupied)) for i in range(self.system.size)]
        flows, slopes = self.flows(point), [self.flows(point, j) for j in occupied]
        growth = self.combine(effect.sum(axis=0), flows) / len(occupied) if steady.in_shares else 0
        matrix = [
            [self.combine(effect[i], s) - growth * (i == j) for j, s in zip(occupied, slopes)]
            for i in occupied
        ]
        right = [growth - self.combine(effect[i], flows) for i in occupied]
        if steady.in_shares or not effect.sum(axis=0).any():
            size = self.rational(float(f"{steady.size / self.model.scale:.12g}"), {})
            matrix[-1], right[-1] = [self.field.one] * len(occupied), size - len(occupied)
        for i, step in zip(occupied, self.solve(matrix, right)):
            point[i] += step
        return point

    def parts(self, general: Invasion) -> dict[str, Any]:
        carriers = np.flatnonzero(general.carriers).tolist()
        if len(carriers) > _LARGEST_BLOCK:
            raise _NoFormula
        state = self.disease_free(np.flatnonzero(general.steady.disease_free).tolist())
        slopes = [self.flows(state, j) for j in carriers]
        new = [[self.combine(general.births[i], s) for s in slopes] for i in carriers]
        moves = [
            [self.combine((general.births - self.system.stoichiometry)[i], s) for s in slopes]
            for i in carriers
        ]
        for k, symbol in enumerate(self.spare[: len(carriers)]):
            self.brackets[symbol.as_expr()], moves[k][k] = moves[k][k].as_expr(), symbol
        totals = [sum(column, self.field.zero) for column in zip(*new)]
        # With F of rank one, all columns share out new cases alike and R0 is a plain sum.
        first = next(k for k, total in enumerate(totals) if total)
        stays = self.solve(moves, [row[first] / totals[first] for row in new])
        return {
            self.system.names[j]: self.factored(total, general) * self.factored(stay, general)
            for j, total, stay in zip(carriers, totals, stays)
            if total and stay
        }

    def factored(self, value: Any, general: Invasion) -> Any:
        """As a product of factors, each turned so that it is positive."""
        result = 1
        for polynomial, side in ((value.numer, 1), (value.denom, -1)):
            constant, factors = polynomial.factor_list()
            result *= polynomial.ring.domain.to_sympy(constant) ** side
            for factor, times in factors:
                factor = factor.as_expr().xreplace(self.brackets)
                sign = -1 if evaluate(parse(str(factor)), general.steady.model.values) < 0 else 1
                result = result * sign**times * (sign * factor) ** (side * times)
        return result


def _fail() -> Any:
    raise _NoFormula


def r0_formula(model: Model) -> dict[str, Formula] | None:
    """R0 under the key "total", and its part for each infectious compartment under its name.

    None where there is no short closed form. A formula is returned only after it has matched the
    numerical R0 at the model's own values and at perturbed ones.
    """
    import sympy

    generator = random.Random(0)
    nudged = model.with_parameters(
        {n: (v or 0.1) * generator.uniform(0.8, 0.95) for n, v in model.values.items()}
    )
    rare, deadline = invasion(model), time.monotonic() + _SECONDS
    for general in (invasion(nudged), rare):
        try:
            if general.r0 == 0 or not model.parameters:
                continue
            with _until(deadline):
                parts = _Derivation(rare).parts(general)
            total = sympy.factor_terms(sympy.Add(*parts.values()))
            checks = [
                (evaluate(parse(str(total)), case.steady.model.values), case.r0) for case in (rare, general)
            ]
        except (_NoFormula, ZeroDivisionError, InputError):
            continue
        if all(np.isclose(formula, number, rtol=1e-8) for formula, number in checks):
            return {n: Formula(str(e), sympy.latex(e)) for n, e in {**parts, "total": total}.items()}
    return None
