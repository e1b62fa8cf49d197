"""R0 as a formula: a sum over compartments, a square root for two sexes, a maximum over types."""

from __future__ import annotations

import importlib
import operator
import random
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, FormulaDict, InputError, TooLarge, note, sizes
from ..dynamics import check_rates, dense
from ..model import (
    TIME,
    TOTAL,
    Call,
    Expr,
    Formula,
    Model,
    Symbols,
    add,
    derivative,
    evaluate,
    multiply,
    parse,
    refuse_cohorts,
    sympy_latex,
    to_sympy,
)
from .reproduction import Invasion
from .reproduction_numbers import invasion

_ANSWER = "a formula for R0"


class _NoFormula(BaseException):
    """Not an Exception, so that no handler inside sympy swallows it."""


@dataclass
class _Effort:
    """What is left to spend. Work is counted in calls, so that a slow machine finds the same formulas."""

    calls: int
    deadline: float


def _full_effort() -> _Effort:
    return _Effort(
        sizes.allowed(sizes.FORMULA_CALLS), time.monotonic() + sizes.allowed(sizes.FORMULA_SECONDS)
    )


@contextmanager
def _within(effort: _Effort) -> Iterator[None]:
    """Break off even inside one long step of sympy, which offers no way to interrupt it."""

    def check(*_: Any) -> None:
        effort.calls -= 1
        if effort.calls < 0 or (effort.calls % 64 == 0 and time.monotonic() > effort.deadline):
            raise _NoFormula

    before = sys.getprofile()
    if before is None:
        sys.setprofile(check)
    try:
        yield
    except _NoFormula:
        if effort.calls < 0:
            raise sizes.too_large(_ANSWER, None, "steps of algebra", sizes.FORMULA_CALLS) from None
        if time.monotonic() > effort.deadline:
            raise sizes.too_large(_ANSWER, None, "seconds", sizes.FORMULA_SECONDS) from None
        raise
    finally:
        if before is None:
            sys.setprofile(None)


class _Derived(NamedTuple):
    """One strain's R0 as a sympy expression, and its parts by compartment where it is their sum."""

    total: Any
    parts: dict[str, Any]


def _pivots(matrix: Array) -> list[tuple[int, int]]:
    """The places at which elimination takes a matrix apart into terms of rank one."""
    rest, pivots = matrix, []
    while (left := np.abs(rest) > 1e-10 * np.abs(matrix).max(axis=1, keepdims=True)).any():
        i, j = np.argwhere(left)[0].tolist()
        rest = rest - np.outer(rest[:, j], rest[i]) / rest[i, j]
        pivots.append((i, j))
    return pivots


def _check_size(rare: Invasion) -> None:
    if rare.steady.system.layout:
        sizes.check_cost(_ANSWER, rare.steady.system.size, "compartments", sizes.FORMULA_COMPARTMENTS)


class _Derivation:
    """R0 in a field of rational functions, where every step is exact and its size can be watched.

    `rare` is the model at values in general position, which show what is zero whatever the values are.
    """

    def __init__(self, rare: Invasion) -> None:
        self.rare, self.system, self.model = rare, rare.steady.system, rare.steady.model
        _check_size(rare)
        import sympy

        symbols = [sympy.Symbol(name) for name in self.model.parameters]
        spare = [sympy.Dummy() for _ in range(min(self.system.size, sizes.allowed(sizes.FORMULA_CARRIERS)))]
        self.field, *generators = sympy.field(symbols + spare, sympy.QQ)
        self.values = dict(zip(self.model.parameters, generators))
        # A compartment's total exit rate stays in one bracket, as papers write it.
        self.spare = generators[len(symbols) :]
        self.brackets: dict[Any, Any] = {}

    def watched(self, value: Any) -> Any:
        if len(value.numer) + len(value.denom) > sizes.allowed(sizes.FORMULA_TERMS):
            raise sizes.too_large(_ANSWER, None, "terms", sizes.FORMULA_TERMS)
        return value

    def rational(self, expr: Expr, state: Mapping[str, Any]) -> Any:
        if isinstance(expr, str):
            if expr == TIME:
                raise _NoFormula
            return state[expr] if expr in state else self.values[expr]
        if not isinstance(expr, Call):
            top, bottom = Fraction(repr(expr)).as_integer_ratio()
            return self.field(top) / bottom
        if expr.op == "^" and expr.args[1] in (0.0, 1.0, 2.0, 3.0):
            factors = [self.rational(expr.args[0], state)] * int(evaluate(expr.args[1], {}))
            return reduce(lambda a, b: self.watched(a * b), factors, self.field.one)
        a, b = self.rational(expr.args[0], state), None
        if len(expr.args) > 1:
            b = self.rational(expr.args[1], state)
        if expr.op == "exp" and not a:
            return self.field.one
        steps = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
        if expr.op == "neg":
            return -a
        if expr.op not in steps:
            raise _NoFormula
        return self.watched(steps[expr.op](a, b))

    def solve(self, matrix: list[list[Any]], right: list[Any]) -> list[Any]:
        rows = [[*row, value] for row, value in zip(matrix, right)]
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

    @cached_property
    def effect(self) -> Array:
        return dense(self.rare.steady.effect)

    def disease_free(self) -> list[Any]:
        """Where the uninfected dynamics are linear, one Newton step from anywhere lands on it."""
        steady = self.rare.steady
        x = steady.disease_free * ~steady.sinks
        occupied = np.flatnonzero(x).tolist()
        sizes.check_cost(_ANSWER, len(occupied), "uninfected compartments", sizes.FORMULA_COMPARTMENTS)
        effect = self.effect
        point = [self.field(int(i in occupied)) for i in range(self.system.size)]
        flows, derivatives = self.flows(point), [self.flows(point, j) for j in occupied]
        growths = dict.fromkeys(occupied, self.field.zero)
        for block in steady.blocks:
            inside = [i for i in occupied if block[i]]
            growths |= dict.fromkeys(inside, self.combine(block @ effect, flows) / len(inside))
        matrix = [
            [self.combine(effect[i], s) - growths[i] * int(i == j) for j, s in zip(occupied, derivatives)]
            for i in occupied
        ]
        right = [growths[i] - self.combine(effect[i], flows) for i in occupied]
        for weights in steady.healthy_space.totals(~steady.sinks)[:, occupied]:
            if weights.any():
                size = float(f"{weights @ x[occupied] / self.model.scale:.12g}")
                row = int(np.flatnonzero(weights)[0])
                matrix[row] = [self.rational(float(weight), {}) for weight in weights]
                right[row] = self.rational(size, {}) - sum(matrix[row], self.field.zero)
        for i, step in zip(occupied, self.solve(matrix, right)):
            point[i] += step
        return point

    def is_at_rest(self, state: list[Any]) -> bool:
        steady, flows = self.rare.steady, self.flows(state)
        changes = [self.combine(row, flows) for row in self.effect]
        for inside in map(np.flatnonzero, steady.blocks):
            growth = sum(changes[i] for i in inside) / sum(state[i] for i in inside)
            for i in inside:
                changes[i] -= growth * state[i]
        return not any(changes)

    def of_strain(self, one: Invasion, state: list[Any]) -> _Derived:
        carriers = np.flatnonzero(one.carriers).tolist()
        sizes.check_cost(_ANSWER, len(carriers), "infected compartments of one type", sizes.FORMULA_CARRIERS)
        derivatives = [self.flows(state, j) for j in carriers]
        births, changes = dense(one.births[carriers]), dense(self.system.stoichiometry[carriers])
        new = [[self.combine(row, s) for s in derivatives] for row in births]
        moves = [[self.combine(row, s) for s in derivatives] for row in births - changes]
        for k, symbol in enumerate(self.spare[: len(carriers)]):
            self.brackets[symbol.as_expr()], moves[k][k] = moves[k][k].as_expr(), symbol
        pivots = _pivots(dense(one.matrices[0]))
        if len(pivots) == 1:
            return self.plain_sum(new, moves, carriers)
        # Each term of F is a size, times how it shares out new cases, times who causes them.
        terms: list[tuple[Any, list[Any], list[Any]]] = []
        for i, j in pivots:
            row, column = new[i], [line[j] for line in new]
            for size, shares, causes in terms:
                row = [a - size * shares[i] * b if shares[i] else a for a, b in zip(row, causes)]
                column = [a - size * causes[j] * b if causes[j] else a for a, b in zip(column, shares)]
            terms.append((row[j], [a / row[j] for a in column], [a / row[j] for a in row]))
        stays = [self.solve(moves, shares) for _, shares, _ in terms]
        small = []
        for size, _, causes in terms:
            caused = [self.watched(sum(map(operator.mul, causes, stay), self.field.zero)) for stay in stays]
            small.append([self.factored(size) * self.factored(cases) if cases else 0 for cases in caused])
        return _Derived(_largest_root(small), {})

    def plain_sum(self, new: list[list[Any]], moves: list[list[Any]], carriers: list[int]) -> _Derived:
        """With F of rank one, all columns share out new cases alike."""
        import sympy

        totals = [sum(column, self.field.zero) for column in zip(*new)]
        first = next(k for k, total in enumerate(totals) if total)
        stays = self.solve(moves, [row[first] / totals[first] for row in new])
        parts = {
            self.system.names[j]: self.factored(total) * self.factored(stay)
            for j, total, stay in zip(carriers, totals, stays)
            if total and stay
        }
        return _Derived(sympy.factor_terms(sympy.Add(*parts.values())), parts)

    def factored(self, value: Any) -> Any:
        """As a product of factors, each turned so that it is positive."""
        result, number = 1, 1
        for polynomial, side in ((value.numer, 1), (value.denom, -1)):
            constant, factors = polynomial.factor_list()
            number *= polynomial.ring.domain.to_sympy(constant) ** side
            for factor, times in factors:
                factor = factor.as_expr().xreplace(self.brackets)
                sign = -1 if _value(factor, self.model) < 0 else 1
                result, number = result * (sign * factor) ** (side * times), number * sign**times
        return number * result


def _largest_root(matrix: list[list[Any]]) -> Any:
    """The dominant eigenvalue of a ring of hosts, or of any two kinds of case."""
    import sympy

    root = sympy.Function("sqrt")
    links = [[entry for entry in row if entry != 0] for row in matrix]
    if all(len(row) == 1 for row in links):
        product = sympy.Mul(*(row[0] for row in links))
        if len(links) == 2:
            # Every factor is positive, so squares can come out.
            powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(product)]
            outside = sympy.Mul(*(base ** (power / 2) for base, power in powers if power.is_even))
            return outside if product == outside**2 else outside * root(product / outside**2)
        return sympy.Pow(product, sympy.Rational(1, len(links)), evaluate=False)
    if len(matrix) > 2:
        raise _NoFormula
    (a, b), (c, d) = matrix
    return (a + d + root((a - d) ** 2 + 4 * b * c)) / 2


def _value(formula: Any, model: Model) -> float:
    return float(evaluate(parse(str(formula)), model.values))


def _maximum(formulas: list[Any]) -> Any:
    """With the factors that all share taken outside."""
    import sympy

    distinct = list(dict.fromkeys(formulas))
    if len(distinct) == 1:
        return distinct[0]
    shared = sympy.Mul(*set.intersection(*(set(sympy.Mul.make_args(formula)) for formula in distinct)))
    return shared * sympy.Function("max")(*(formula / shared for formula in distinct))


def _nudged(model: Model, generator: random.Random, low: float, high: float, level: int) -> Model:
    """At level 0 every parameter moves, at 1 zeros stay, and at 2 equal values also stay equal."""
    factors: dict[object, float] = {}
    return model.with_parameters(
        {
            name: (value or 0.1 * (level == 0))
            * factors.setdefault(value if level == 2 else name, generator.uniform(low, high))
            for name, value in model.values.items()
        }
    )


def _trial_values(general: Model, totals: list[Any], level: int) -> Iterator[Model]:
    """Other values, and for each side of a maximum, values at which that side is the greatest."""
    generator, waiting = random.Random(1), set(range(len(totals)))
    for attempt in range(600):
        trial = _nudged(general, generator, 0.7 ** (1 + attempt / 20), 1.0, level)
        greatest = int(np.argmax([_value(total, trial) for total in totals]))
        if greatest in waiting:
            with suppress(InputError):
                check_rates(trial)
                invasion(trial).r0  # noqa: B018
                waiting.remove(greatest)
                yield trial
        if not waiting:
            return


def _derive(general: Invasion, effort: _Effort) -> dict[str, _Derived]:
    _check_size(general)
    # The import is no step of algebra, and would take twice as long if its calls were counted.
    importlib.import_module("sympy")
    with _within(effort):
        derivation = _Derivation(general)
        state = derivation.disease_free()
        if len(general.strains) == 1:
            return {"": derivation.of_strain(general, state)}
        return {strain.name: derivation.of_strain(general.of(strain), state) for strain in general.strains}


def _written(formula: Any, model: Model) -> Formula:
    import sympy

    # A population's size may be any decimal.
    formula = formula.xreplace({n: sympy.Float(n, 12) for n in formula.atoms(sympy.Rational) if n.q > 1000})
    roots = formula.replace(
        sympy.Function("sqrt"), lambda inner: sympy.Pow(inner, sympy.S.Half, evaluate=False)
    )
    return Formula(str(formula), sympy_latex(roots, Symbols(model)))


def r0_formula(model: Model) -> dict[str, Formula] | None:
    """Derive a formula for R0 in the model's parameters.

    A formula is returned only if it matches the numerical R0 at the model's own values, at perturbed values,
    and on each side of any maximum.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    dict of str to Formula or None
        R0 is under the key "total". If R0 is a sum, the part of each infectious compartment is under that
        compartment's name. If it is a maximum, the R0 of each type is under "type NAME". The result is None
        if no short formula is found. If a cost limit ended the search, a note says so.
    """
    try:
        return find_r0_formula(model)
    except TooLarge as error:
        note(str(error))
        return None


def find_r0_formula(model: Model) -> dict[str, Formula] | None:
    """As `r0_formula`, but raises `TooLarge` if a cost limit ended the search."""
    refuse_cohorts(model, "a formula for R0")
    rare, effort, refusal = invasion(model), _full_effort(), None
    for level in range(3 if model.parameters else 0):
        try:
            general = invasion(_nudged(model, random.Random(0), 0.8, 0.95, level))
            if general.r0 == 0:
                continue
            derived = _derive(general, effort)
            totals = [found.total for found in derived.values()]
            total = _maximum(totals)
            cases = [
                rare,
                general,
                *map(invasion, _trial_values(general.steady.model, list(dict.fromkeys(totals)), level)),
            ]
            checks = [(_value(total, case.steady.model), case.r0) for case in cases]
            checks += [
                (_value(f, general.steady.model), general.of(s).r0) for f, s in zip(totals, general.strains)
            ]
        except TooLarge as error:
            refusal = error
            continue
        except (_NoFormula, ZeroDivisionError, InputError):
            continue
        if all(np.isclose(formula, number, rtol=1e-8) for formula, number in checks):
            parts = derived[""].parts if "" in derived else {f"type {n}": f.total for n, f in derived.items()}
            return FormulaDict(
                {name: _written(one, model) for name, one in {**parts, "total": total}.items()}
            )
    if refusal:
        raise refusal
    return None


def exactly(expr: Expr, symbols: Mapping[str, Any]) -> Any:
    """As a sympy expression, with its decimals as fractions."""
    import sympy

    if isinstance(expr, str):
        return symbols[expr]
    if not isinstance(expr, Call):
        return sympy.Rational(repr(float(expr)))
    args = {f"#{k}": exactly(arg, symbols) for k, arg in enumerate(expr.args)}
    return to_sympy(Call(expr.op, tuple(args)), args)


class ExactForms:
    """R0, its parts and the disease-free state as sympy expressions that hold for all parameter values.

    They are empty unless that state was shown to solve the equations identically.
    """

    def __init__(self, model: Model) -> None:
        self.r0: Any = None
        self.parts: dict[str, Any] = {}
        self.disease_free: dict[str, Any] = {}
        with suppress(_NoFormula, ZeroDivisionError, InputError), _within(_full_effort()):
            general = invasion(_nudged(model, random.Random(0), 0.8, 0.95, 0))
            derivation, steady = _Derivation(general), general.steady
            state = derivation.disease_free()
            if model.scale != 1 or not derivation.is_at_rest(state):
                return
            self.disease_free = {
                n: x.as_expr() for n, x, out in zip(model.names, state, steady.sinks) if not out
            }
            found = [derivation.of_strain(general.of(strain), state) for strain in general.strains]
            if found and not np.ptp(general.dilutions):
                total = _maximum([one.total for one in found])
                if np.isclose(_value(total, steady.model), general.r0, rtol=1e-8):
                    self.r0, self.parts = total, found[0].parts if len(found) == 1 else {}

    @staticmethod
    def are_equal(one: Any, other: Any) -> bool:
        """False where it could not be shown. Roots are compared by their squares, and so up to sign."""
        import sympy

        root, greatest = sympy.Function("sqrt"), sympy.Function("max")

        def sides(formula: Any) -> list[Any]:
            for maximum in formula.atoms(greatest):
                if not (factor := formula / maximum).has(maximum):
                    return [side for arg in maximum.args for side in sides(factor * arg)]
            return [formula]

        def same(a: Any, b: Any) -> bool:
            if a.has(root) or b.has(root):
                a, b = (side.replace(root, sympy.sqrt) ** 2 for side in (a, b))
            return sympy.expand(sympy.numer(sympy.together(a - b))) == 0

        with suppress(_NoFormula, TooLarge), _within(_full_effort()):
            table = np.array([[same(a, b) for b in sides(other)] for a in sides(one)])
            return bool(table.any(axis=0).all() and table.any(axis=1).all())
        return False
