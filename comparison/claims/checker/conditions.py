"""Inequalities joined by "and" and "or": how one is assumed, and how one is shown."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from .rational import Interval, NotShown, Polynomial, Rational, variables_in
from .signs import STRICT, WEAK, ZERO, Assumption, Case, breaks, meets


class Has(NamedTuple):
    """The value is positive (`STRICT`), not negative (`WEAK`) or zero (`ZERO`)."""

    value: Rational
    sign: int


class AllOf(NamedTuple):
    parts: list[Condition]


class AnyOf(NamedTuple):
    parts: list[Condition]


Condition = Has | AllOf | AnyOf


def positive(*values: Rational) -> Condition:
    return AllOf([Has(value, STRICT) for value in values])


def not_negative(*values: Rational) -> Condition:
    return AllOf([Has(value, WEAK) for value in values])


def zero(*values: Rational) -> Condition:
    return AllOf([Has(value, ZERO) for value in values])


def not_zero(value: Rational) -> Condition:
    return AnyOf([Has(value, STRICT), Has(-value, STRICT)])


def negation(condition: Condition) -> Condition:
    if isinstance(condition, Has):
        value, sign = condition
        return not_zero(value) if sign == ZERO else Has(-value, STRICT + WEAK - sign)
    parts = list(map(negation, condition.parts))
    return AnyOf(parts) if isinstance(condition, AllOf) else AllOf(parts)


def mapped(condition: Condition, change: Callable[[Rational], Rational]) -> Condition:
    if isinstance(condition, Has):
        return Has(change(condition.value), condition.sign)
    return type(condition)([mapped(part, change) for part in condition.parts])


def leaves(condition: Condition) -> list[Has]:
    if isinstance(condition, Has):
        return [condition]
    return [leaf for part in condition.parts for leaf in leaves(part)]


def _without_root(value: Rational, wanted: int, case: Case) -> Condition | None:
    """The same condition without its last square root s, by comparing the squares of a and b s in a + b s."""
    ring = value.ring
    roots = [k for k in value.variables if k in ring.atoms and ring.atoms[k][0] == "sqrt"]
    if not roots:
        return None
    below = case.sign(ring.of(value.bottom))
    top = value.top * (below if below else value.bottom)
    a, b, *_ = *map(ring.of, ring.coefficients(ring.reduced(top), max(roots))), ring.zero
    if not b:
        return Has(a, wanted)
    if wanted == WEAK:
        return negation(_without_root(-value, STRICT, case) or Has(-value, STRICT))
    excess = a * a - b * b * ring.atoms[max(roots)][1][0]
    if wanted == ZERO:
        return AllOf([zero(excess), not_negative(-a * b)])
    return AnyOf([AllOf([positive(a), AnyOf([not_negative(b), positive(excess)])]), positive(b, -excess)])


def simplified(condition: Condition, case: Case) -> Condition:
    """Without square roots, or parts that are evident. An empty `AllOf` is true, and an empty `AnyOf`
    false.
    """
    if isinstance(condition, Has):
        sign = case.sign(condition.value)
        if meets(sign, condition.sign) or breaks(sign, condition.sign):
            return AllOf([]) if meets(sign, condition.sign) else AnyOf([])
        plain = _without_root(*condition, case)
        return condition if plain is None else simplified(plain, case)
    parts: list[Condition] = []
    for part in condition.parts:
        part = simplified(part, case)
        if not isinstance(part, Has) and type(part) is type(condition):
            parts += part.parts
        elif not isinstance(part, Has) and not part.parts:
            return part
        else:
            parts.append(part)
    return parts[0] if len(parts) == 1 else type(condition)(parts)


def essence(polynomial: Polynomial, case: Case) -> Polynomial:
    """A polynomial of the same sign, without the factors that are evidently never 0."""
    if polynomial.is_zero():
        return polynomial
    number, factors = case.ring.factors(polynomial)
    found = case.ring.number(1 if number > 0 else -1).top
    for factor, power in factors:
        sign = case.evident(factor)
        found *= (sign // STRICT if sign in (STRICT, -STRICT) else factor) ** power
    return found


def _with(polynomial: Polynomial, sign: int, case: Case) -> Case:
    """A strict bound on one variable narrows the box."""
    variables = variables_in(polynomial)
    if sign == STRICT and len(variables) == 1 and polynomial.total_degree() == 1:
        low, high, closed = case.interval(variables[0])
        slope = polynomial.leading_coefficient()
        end = -polynomial(*[0] * len(case.ring.generators)) / slope
        if slope > 0 and end >= low and (high is None or end < high):
            return case.within(variables[0], Interval(end, high))
        if slope < 0 and end > low and (high is None or end < high):
            return case.within(variables[0], Interval(low, end, closed))
    return replace(case, assumptions=(*case.assumptions, Assumption(polynomial, sign)))


def assuming(condition: Condition, case: Case) -> list[Case]:
    """Cases that together cover the part of this one in which the condition holds."""
    ring, condition = case.ring, simplified(condition, case)
    if isinstance(condition, AnyOf):
        return [found for part in condition.parts for found in assuming(part, case)]
    if isinstance(condition, AllOf):
        cases = [case]
        for part in condition.parts:
            cases = [found for one in cases for found in assuming(part, one)]
        return cases
    top, bottom = ring.of(condition.value.top), ring.of(condition.value.bottom)
    if below := case.sign(bottom):
        return [_with(essence(top.top * below, case), condition.sign, case)]
    sides: list[Condition] = [AllOf([positive(bottom * k), Has(top * k, condition.sign)]) for k in (1, -1)]
    return assuming(AnyOf(sides), case)


def others_fail(condition: AnyOf, chosen: int, case: Case) -> list[Case]:
    """To show one of several alternatives, it may be assumed that the others do not hold."""
    others = [part for k, part in enumerate(condition.parts) if k != chosen]
    return assuming(negation(AnyOf(others)), case)


def verify(condition: Condition, case: Case, advice: Any) -> None:
    """Raise `NotShown` unless the certificate's advice shows that the condition holds throughout the case."""
    condition = simplified(condition, case)
    if isinstance(condition, AllOf):
        for part, given in zip(condition.parts, advice if condition.parts else (), strict=True):
            verify(part, case, given)
    elif isinstance(condition, AnyOf):
        chosen = range(len(condition.parts))[advice["alternative"]]
        for one, given in zip(others_fail(condition, chosen, case), advice["cases"], strict=True):
            verify(condition.parts[chosen], one, given)
    elif not meets(case.sign(condition.value, advice), condition.sign):
        raise NotShown("a sign is not shown", (condition, case))
