"""The equations as formulas, in text and LaTeX."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .algebra import multiply, subtract
from .channels import channels_of, written_out
from .expressions import Call, Expr, parse, render
from .schema import Schema


@dataclass(frozen=True)
class Formula:
    text: str
    latex: str

    def __str__(self) -> str:
        return self.text

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"


class Term(NamedTuple):
    adds: bool
    flow: Expr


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


def terms_of(model: Schema) -> dict[str, list[Term]]:
    """The flows of each compartment's equation as the file writes them; those that add come first."""
    rates = {transition.name: parse(transition.rate) for transition in model.transitions}
    terms: dict[str, list[Term]] = {name: [] for name in model.names}
    for channel in channels_of(model, written_out(model)):
        flow = multiply(rates[channel.group], 1.0 if channel.source is None else model.names[channel.source])
        for index, step in channel.change.items():
            terms[model.names[index]].append(Term(step > 0, multiply(abs(step), flow)))
    return {name: sorted(found, key=lambda term: not term.adds) for name, found in terms.items()}


def equations(model: Schema) -> list[Formula]:
    """The differential equations as the file's transitions imply them, and then its definitions."""
    lines = []
    for name, terms in terms_of(model).items():
        text = latex = ""
        for adds, term in terms:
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
