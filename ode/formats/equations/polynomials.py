"""Expressions multiplied out, so that terms can be matched however they were bracketed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import reduce

from ...common import InputError
from ...model import Call, Expr, add, quotient, render, subtract

# Each factor with its power. What is not a sum or a product, such as a divisor that is a sum, is one factor.
Monomial = frozenset[tuple[Expr, int]]
Polynomial = dict[Monomial, Fraction]
_MOST_TERMS = 5000


def _product(monomials: Iterable[Monomial], sign: int = 1) -> Monomial:
    powers: Counter[Expr] = Counter()
    for k, monomial in enumerate(monomials):
        for factor, power in monomial:
            powers[factor] += power * (sign if k else 1)
    return frozenset(item for item in powers.items() if item[1])


def ratio(a: Monomial, b: Monomial) -> Monomial:
    return _product((a, b), -1)


def divides(a: Monomial, b: Monomial) -> bool:
    return all(power > 0 for _, power in ratio(b, a))


def combined(a: Polynomial, b: Polynomial, sign: int = 1) -> Polynomial:
    sums = {monomial: a.get(monomial, Fraction(0)) + sign * b.get(monomial, 0) for monomial in a | b}
    return {monomial: size for monomial, size in sums.items() if size}


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    if len(a) * len(b) > _MOST_TERMS:
        raise InputError(f"a term has over {_MOST_TERMS:,} parts when it is multiplied out. Simplify it.")
    sums: Polynomial = defaultdict(Fraction)
    for one, size in a.items():
        for other, factor in b.items():
            sums[_product((one, other))] += size * factor
    return {monomial: size for monomial, size in sums.items() if size}


def _single(factor: Expr, power: int = 1) -> Polynomial:
    return {frozenset({(factor, power)}): Fraction(1)}


def expanded(expr: Expr, meaning: Callable[[Expr], Expr]) -> Polynomial:
    """`meaning` replaces a part by what it stands for, or gives it back."""
    expr = meaning(expr)
    if isinstance(expr, str):
        return _single(expr)
    if not isinstance(expr, Call):
        return {frozenset(): Fraction(repr(expr))} if expr else {}
    parts = [expanded(arg, meaning) for arg in expr.args]
    a, b = parts[0], parts[-1]
    if expr.op in ("+", "-", "neg"):
        return combined({} if expr.op == "neg" else a, b, 1 if expr.op == "+" else -1)
    if expr.op == "*":
        return _times(a, b)
    if expr.op == "/" and len(b) == 1:
        ((monomial, size),) = b.items()
        return _times(a, {ratio(frozenset(), monomial): 1 / size})
    if expr.op == "/":
        return _times(a, _single(written(b), -1))
    if expr.op == "^" and expr.args[1] in (2.0, 3.0):
        return reduce(_times, [a] * (2 if expr.args[1] == 2 else 3))
    return _single(Call(expr.op, tuple(map(written, parts))))


def _written_term(monomial: Monomial, size: Fraction) -> Expr:
    ordered = sorted(monomial, key=lambda item: render(item[0]).swapcase())
    above, below = ([f for f, power in ordered for _ in range(sign * power)] for sign in (1, -1))
    return quotient([float(size), *above], below)


def written(polynomial: Polynomial) -> Expr:
    """With the common factors outside a bracket, and in an order that does not depend on how it was typed."""
    if not polynomial:
        return 0.0
    common = frozenset.intersection(*polynomial) if len(polynomial) > 1 else frozenset()
    terms = [
        (size < 0, _written_term(ratio(monomial, common), abs(size))) for monomial, size in polynomial.items()
    ]
    total: Expr = 0.0
    for negative, term in sorted(terms, key=lambda term: (term[0], render(term[1]))):
        total = subtract(total, term) if negative else add(total, term)
    return quotient([total, _written_term(common, Fraction(1))], [])
