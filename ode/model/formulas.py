"""The equations as formulas, in text and LaTeX."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..common import EquationList
from .algebra import multiply, subtract
from .calls import Call, Expr, calls_in
from .expressions import Qualified, as_function, is_sum, names_in, parse, qualified, render, summed_strata
from .schema import Schema, Transition
from .symbol_defaults import Symbols, upright, with_superscript
from .symbol_writing import symbol_latex


@dataclass(frozen=True)
class Formula:
    """A formula in two forms. It prints as text, and Jupyter shows it as mathematics.

    Attributes
    ----------
    text : str
        The formula as it would stand in a model file.
    latex : str
        The formula in LaTeX.
    """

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
    name, written = as_function(expr)
    args = [to_sympy(arg, symbols) for arg in written]
    if expr.op == "^" and not args[0].is_Number and args[1].is_Number and abs(args[1]) < 10:
        return args[0] ** args[1]
    arithmetic = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
    if expr.op in arithmetic:
        return arithmetic[expr.op](*args)
    if expr.op == "^":
        return sympy.Pow(*args, evaluate=False)
    return -args[0] if expr.op == "neg" else sympy.Function(name)(*args)


def sympy_latex(formula: Any, symbols: Symbols, **settings: Any) -> str:
    """The LaTeX of a sympy expression, in a model's symbols."""
    import sympy

    names = {}
    for name in formula.free_symbols:
        whose, *rest = qualified(name.name)
        symbol = symbols[str(Qualified("", *rest))]
        names[name] = symbol_latex(with_superscript(symbol, upright(whose)) if whose else symbol)
    return sympy.latex(formula, symbol_names=names, **settings)


def _latex(expr: Expr, symbols: Symbols) -> str:
    import sympy

    formula = to_sympy(expr, {name: sympy.Symbol(name) for name in _leaves(expr)})
    return sympy_latex(formula, symbols, order="none")


def _leaves(expr: Expr) -> set[str]:
    """The names, with those of the strata that a sum names."""
    return names_in(expr).union(*(summed_strata(call) for call in calls_in([expr]) if is_sum(call)))


def _flow(transition: Transition, source: str, stratified: bool) -> Expr:
    """With strata, the last factor is the stratum's own count, limited as the transition is."""
    rate = f"h_{transition.name}" if transition.wait else parse(transition.rate)
    if not source:
        return rate
    _, name, selection = qualified(source)
    limits = [*filter(None, [selection]), *(level for levels in transition.only.values() for level in levels)]
    return multiply(rate, str(Qualified("own" * stratified, name, ",".join(limits))))


def terms_of(model: Schema) -> dict[str, list[Term]]:
    """The flows of each compartment's equation as the file writes them; those that add come first."""
    terms: dict[str, list[Term]] = {qualified(name.partition("#")[0]).name: [] for name in model.names}
    for transition in model.transitions:
        for source in transition.sources or ("",):
            flow = _flow(transition, source, bool(model.strata))
            steps: list[tuple[str, bool, Expr]] = [(source, False, 1.0)] if source else []
            steps += [(target, True, parse(share)) for target, share in transition.targets.items()]
            steps += [(source, True, 1.0)] if transition.changes_level_only else []
            for name in transition.reactants | transition.products:
                step = transition.products.get(name, 0.0) - transition.reactants.get(name, 0.0)
                steps += [(name, step > 0, abs(step))] * (step != 0)
            for name, adds, share in steps:
                terms[qualified(name).name].append(Term(adds, multiply(share, flow)))
    return {name: sorted(found, key=lambda term: not term.adds) for name, found in terms.items()}


def equations(model: Schema) -> list[Formula]:
    """Write out the differential equations that the model's transitions imply.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    list of Formula
        The equations, followed by the model's definitions. With strata, each equation holds within a stratum,
        and ageing is left out. `h_name` stands for the hazard of the wait with that name.
    """
    lines, symbols = [], Symbols(model)
    for name, terms in terms_of(model).items():
        text = latex = ""
        for adds, term in terms:
            text += (" + " if adds else " - ") + render(term, 2)
            piece = _latex(term if adds else subtract(0.0, term), symbols)
            latex += " " + piece if piece.startswith("-") else " + " + piece
        text, latex = (part.strip().removeprefix("+ ") or "0" for part in (text, latex))
        lines.append(Formula(f"d{name}/dt = {text}", rf"\frac{{d {_latex(name, symbols)}}}{{dt}} = {latex}"))
    for name, formula in model.definitions.items():
        lines.append(
            Formula(
                f"{name} = {render(parse(formula))}",
                f"{_latex(name, symbols)} = {_latex(parse(formula), symbols)}",
            )
        )
    return EquationList(lines)
