"""The sign of a rational function over a box of values, under assumptions.

A sign is 2 for positive, 1 for not negative, 0 for identically zero, -1 and -2 likewise, and None if it is
not shown. It is *evident* if every factor has coefficients of one sign, in the Bernstein basis of the box,
or is an assumption, or is a square. For any other factor a certificate gives a step, which `sign` checks.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

from flint import fmpq, fmpq_poly

from .rational import Interval, NotShown, Polynomial, Rational, Ring, keyed, variables_in

Sign = int | None
Step = Mapping[str, Any]
STRICT, WEAK, ZERO = 2, 1, 0


class Assumption(NamedTuple):
    polynomial: Polynomial
    sign: int


def product_sign(signs: Sequence[Sign]) -> Sign:
    if ZERO in signs:
        return ZERO
    known = [sign for sign in signs if sign is not None]
    if len(known) < len(signs):
        return None
    return min(map(abs, known), default=STRICT) * prod(1 if sign > 0 else -1 for sign in known)


def sum_sign(signs: Sequence[Sign]) -> Sign:
    """Of a sum, if no term can be negative."""
    known = [sign for sign in signs if sign is not None and sign >= 0]
    return max(known) if len(known) == len(signs) else None


@dataclass(frozen=True)
class Case:
    """A box, and assumptions on polynomials. `narrowed` has the intervals that are not the ring's own."""

    ring: Ring
    narrowed: Mapping[int, Interval] = field(default_factory=dict)
    assumptions: tuple[Assumption, ...] = ()
    _memo: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False, compare=False)

    def interval(self, variable: int) -> Interval:
        return self.narrowed.get(variable) or self.ring.intervals[variable]

    def within(self, variable: int, interval: Interval) -> Case:
        return replace(self, narrowed={**self.narrowed, variable: interval})

    def bernstein(self, polynomial: Polynomial, variable: int) -> list[Polynomial]:
        """The coefficients in t, after x = (low + high t)/(1 + t) or x = low + t. Then t runs over t > 0."""
        low, high, _ = self.interval(variable)
        if low == high:
            return [polynomial.subs({variable: low})]
        parts = self.ring.coefficients(polynomial, variable)
        above, below = fmpq_poly([low, 1 if high is None else high]), fmpq_poly([1, int(high is not None)])
        basis = [above**k * below ** (len(parts) - 1 - k) for k in range(len(parts))]
        self.ring.spend(len(polynomial) * len(parts))
        return [sum(part * row[j] for part, row in zip(parts, basis)) for j in range(len(parts))]

    def expanded_sign(self, signs: Sequence[Sign], variable: int) -> Sign:
        """From the signs of the Bernstein coefficients. At a closed end only the first one counts."""
        total = sum_sign(signs)
        return WEAK if total == STRICT != signs[0] and self.interval(variable).closed else total

    def _not_negative(self, polynomial: Polynomial) -> Sign:
        if polynomial.is_zero():
            return ZERO
        self.ring.spend(40 + len(polynomial))
        box = {k: self.interval(k) for k in variables_in(polynomial)}
        if min(polynomial.coeffs()) > 0 and all(low >= 0 and high != 0 for low, high, _ in box.values()):
            at_ends = polynomial.subs({k: 0 for k, ends in box.items() if ends.closed and ends.low == 0})
            return WEAK if at_ends.is_zero() else STRICT
        bounded = [k for k, (low, high, _) in box.items() if low != 0 or high is not None]
        if not bounded:
            return None
        # Shares and efficacies come first, since they are the usual cause of a minus sign.
        variable = min(bounded, key=lambda k: (box[k].low != 0, box[k].high != 1))
        signs = []
        for part in self.bernstein(polynomial, variable):
            signs.append(self._not_negative(part))
            if signs[-1] is None:
                return None
        return self.expanded_sign(signs, variable)

    def by_coefficients(self, polynomial: Polynomial) -> Sign:
        def find() -> Sign:
            if (found := self._not_negative(polynomial)) is not None:
                return found
            return product_sign([-STRICT, self._not_negative(-polynomial)])

        return self.ring.remembered(self._memo, keyed(polynomial), find)

    def evident(self, polynomial: Polynomial) -> Sign:
        signs = [self.by_coefficients(polynomial)]
        for other, sign in self.assumptions if polynomial else ():
            ratio = polynomial.leading_coefficient() / other.leading_coefficient()
            if len(other) == len(polynomial) and polynomial == other * ratio:
                signs.append(sign if ratio > 0 else -sign)
        known = [sign for sign in signs if sign is not None]
        if ZERO in known or {WEAK, -WEAK} <= set(known):
            return ZERO
        return max(known, key=abs, default=None)

    def is_empty(self) -> bool:
        """Whether the box evidently breaks an assumption."""
        return any(
            breaks(self.by_coefficients(polynomial), wanted) for polynomial, wanted in self.assumptions
        )

    def undecided(self, value: Rational) -> list[Polynomial]:
        """The factors that need a step: those whose sign is not strict on the evidence alone."""
        return [
            factor
            for side in (value.top, value.bottom)
            if self.evident(side) not in (STRICT, -STRICT, ZERO)
            for factor, _ in self.ring.factors(side)[1]
            if self.evident(factor) not in (STRICT, -STRICT, ZERO)
        ]

    def sign(self, value: Rational, steps: Sequence[Step | None] = ()) -> Sign:
        """Wherever the value is defined. `steps` has an entry for each of its `undecided` factors."""
        waiting = iter(steps)
        top, bottom = self._side(value.top, waiting), self._side(value.bottom, waiting)
        if bottom == ZERO:
            return None
        return product_sign([top, bottom if bottom is None else STRICT * (1 if bottom > 0 else -1)])

    def _side(self, polynomial: Polynomial, steps: Iterator[Step | None]) -> Sign:
        if (whole := self.evident(polynomial)) in (STRICT, -STRICT, ZERO):
            return whole
        number, factors = self.ring.factors(polynomial)
        signs: list[Sign] = [STRICT if number > 0 else -STRICT]
        for factor, power in factors:
            sign = self.evident(factor)
            if sign not in (STRICT, -STRICT, ZERO) and (step := next(steps, None)):
                side = {"+": 1, "-": -1}[step["sign"]]
                sign = product_sign([STRICT * side, self.after(factor * side, step)])
            if power % 2 == 0:
                sign = WEAK if sign is None else abs(sign)
            signs.append(sign)
        found = product_sign(signs)
        return whole if found is None else found

    def parts(self, polynomial: Polynomial, step: Step) -> list[tuple[Case, Rational]]:
        """What a step leaves to be shown not negative."""
        ring, variable = self.ring, self.ring.names.index(step["variable"])
        if step["rule"] == "expand":
            return [(self, ring.of(part)) for part in self.bernstein(polynomial, variable)]
        if step["rule"] == "cut":
            (low, high, closed), middle = self.interval(variable), fmpq(step["at"])
            if middle <= low or (high is not None and middle >= high):
                raise NotShown("a cut lies outside its interval")
            pieces = Interval(low, middle, closed), Interval(middle, middle), Interval(middle, high)
            return [(self.within(variable, piece), ring.of(polynomial)) for piece in pieces]
        if step["rule"] == "square":
            c, b, a = map(ring.of, ring.coefficients(polynomial, variable))
            return [(self, a), (self, a * c * 4 - b * b)]
        divisor, sign = self.assumptions[step["assumption"]]
        end = {"divide": -1, "divide up": 0}[step["rule"]]
        quotient, rest = ring.remembered(
            self._memo,
            (keyed(polynomial), keyed(divisor), variable, end),
            lambda: self._divided(polynomial, divisor, variable, end),
        )
        return [(self, rest)] if sign == ZERO else [(self, rest), (self, quotient)]

    def _divided(
        self, polynomial: Polynomial, divisor: Polynomial, variable: int, end: int
    ) -> list[Rational]:
        """Long division from the highest power (`end` is -1) or the lowest (0): the quotient, and the
        rest.
        """
        ring = self.ring
        below, x = ring.coefficients(divisor, variable), ring.of(ring.generators[variable])
        if self.sign(ring.of(below[end])) not in (STRICT, -STRICT):
            raise NotShown("a step divides by something that may be 0")
        quotient, rest = ring.zero, ring.of(polynomial)
        powers = range(polynomial.degrees()[variable] - len(below) + 2)
        for power in reversed(powers) if end else powers:
            place = power + (len(below) - 1 if end else 0)
            for part in ring.coefficients(rest.top, variable)[place : place + 1]:
                term = ring.quotient(part, rest.bottom * below[end]) * x**power
                quotient, rest = quotient + term, rest - term * ring.of(divisor)
        return [quotient, rest]

    def after(self, polynomial: Polynomial, step: Step) -> Sign:
        """The sign that one step shows, with the steps for its parts."""
        signs = [
            STRICT if case is not self and case.is_empty() else case.sign(value, steps)
            for (case, value), steps in zip(self.parts(polynomial, step), step["parts"], strict=True)
        ]
        return self.combined(step, signs)

    def combined(self, step: Step, signs: Sequence[Sign]) -> Sign:
        if sum_sign(signs) is None:
            return None
        if step["rule"] == "expand":
            return self.expanded_sign(signs, self.ring.names.index(step["variable"]))
        if step["rule"] == "cut":
            return STRICT if set(signs) == {STRICT} else WEAK
        if step["rule"] == "square":
            # 4a(ax² + bx + c) = (2ax + b)² + 4ac - b².
            return (signs[1] or WEAK) if signs[0] == STRICT else None
        return sum_sign([signs[0], product_sign([*signs[1:], self.assumptions[step["assumption"]].sign])])


def meets(sign: Sign, wanted: int) -> bool:
    """Whether a sign that was shown gives one that is wanted: `STRICT`, `WEAK` or `ZERO`."""
    return sign in {STRICT: (STRICT,), WEAK: (STRICT, WEAK, ZERO), ZERO: (ZERO,)}[wanted]


def breaks(sign: Sign, wanted: int) -> bool:
    return sign in {STRICT: (ZERO, -WEAK, -STRICT), WEAK: (-STRICT,), ZERO: (STRICT, -STRICT)}[wanted]
