"""Rational functions with exact coefficients, on FLINT's polynomials, with a count of the work done."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any, NamedTuple, TypeVar

from flint import fmpq, fmpq_mpoly_ctx

from ode.common import sizes

# FLINT's `fmpq_mpoly`.
Polynomial = Any
# Room for the roots and exponentials that a proof meets, each of which becomes a variable.
_SPARE_VARIABLES = 10
# A polynomial with more terms is slow to write out.
_DIGEST_TERMS = 20
# The work of any operation, beside that which grows with its terms.
_CALL_WORK = 10
Found = TypeVar("Found")


class NotShown(Exception):
    """A step of a proof does not hold, or is beyond these rules. `goal` is a condition and its case."""

    def __init__(self, reason: str, goal: Any = None) -> None:
        super().__init__(reason)
        self.goal = goal


class OutOfWork(Exception):
    """The limit on work was reached. It is counted in terms of polynomials, so every machine agrees."""


class Work:
    """What is left to spend, and whether some search has stopped for want of more."""

    def __init__(self) -> None:
        self.left = sizes.allowed(sizes.PROOF_WORK)
        self.ran_short = False


class Interval(NamedTuple):
    """Open, unless its ends are equal or it is `closed` at the low end. A `high` of None is infinity."""

    low: fmpq
    high: fmpq | None = None
    closed: bool = False


POSITIVE, NON_NEGATIVE = Interval(fmpq(0)), Interval(fmpq(0), None, True)


def exact(number: float) -> fmpq:
    """The decimal that was typed, so that 0.1 is one tenth."""
    return fmpq(*Fraction(repr(float(number))).as_integer_ratio())


@dataclass(frozen=True)
class Keyed:
    """A polynomial that can be the key of a cache. Its `digest` tells it from most others."""

    variables: int
    digest: str
    polynomial: Polynomial = field(hash=False)


def keyed(polynomial: Polynomial) -> Keyed:
    shown = polynomial
    if len(polynomial) > _DIGEST_TERMS:
        shown = len(polynomial), polynomial.degrees(), polynomial.coeffs()[:_DIGEST_TERMS]
    return Keyed(polynomial.context().nvars(), str(shown), polynomial)


@lru_cache(maxsize=4096)
def _factorised(key: Keyed) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
    """The attempts at one theorem, and the check of the one that succeeds, meet the same polynomials."""
    number, found = key.polynomial.factor()
    return number, sorted(found, key=lambda pair: (len(pair[0]), str(pair[0])))


class Ring:
    """The variables, each with its interval. `atoms` are those that stand for a function of the others."""

    def __init__(self, intervals: dict[str, Interval], work: Work) -> None:
        self.names, self.intervals = list(intervals), list(intervals.values())
        self.context = fmpq_mpoly_ctx.get(("x", len(intervals) + _SPARE_VARIABLES), "lex")
        self.generators = self.context.gens()
        self.atoms: dict[int, tuple[str, tuple[Rational, ...]]] = {}
        self.work = work
        self._factors: dict[Keyed, tuple[fmpq, list[tuple[Polynomial, int]]]] = {}
        # The work that would not be charged a second time.
        self._spent_once = 0
        self.zero, self.one = self.number(0), self.number(1)

    def spend(self, work: int) -> None:
        self.work.left -= work + _CALL_WORK
        if self.work.left < 0:
            raise OutOfWork

    def remembered(
        self, memo: dict[Hashable, tuple[Found, int]], key: Hashable, find: Callable[[], Found]
    ) -> Found:
        """What `find` gives. A repeat takes no time, but is charged as before, so the limit means the
        same.
        """
        if key in memo:
            self.spend(memo[key][1] - _CALL_WORK)
        else:
            before = self.work.left + self._spent_once
            memo[key] = find(), before - self.work.left - self._spent_once
        return memo[key][0]

    def number(self, value: fmpq | int) -> Rational:
        return self.of(self.context.constant(value))

    def of(self, polynomial: Polynomial) -> Rational:
        return Rational(self, polynomial, self.context.constant(1))

    def __getitem__(self, name: str) -> Rational:
        return self.of(self.generators[self.names.index(name)])

    def atom(self, op: str, args: tuple[Rational, ...], interval: Interval) -> Rational:
        name = f"{op}({', '.join(map(str, args))})"
        if name not in self.names:
            if len(self.names) == len(self.generators):
                raise NotShown("there are too many roots and exponentials")
            self.atoms[len(self.names)] = op, args
            self.names.append(name)
            self.intervals.append(interval)
        return self[name]

    def total(self, terms: Iterable[Rational]) -> Rational:
        return sum(terms, self.zero)

    def dot(self, left: Iterable[Rational], right: Iterable[Rational]) -> Rational:
        return self.total(a * b for a, b in zip(left, right, strict=True) if a and b)

    def factors(self, polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
        """A number, and the irreducible factors with their powers, in a fixed order."""
        self.spend(3 * len(polynomial))
        if (key := keyed(polynomial)) not in self._factors:
            self.spend(100 * len(polynomial))
            self._spent_once += 100 * len(polynomial) + _CALL_WORK
            self._factors[key] = _factorised(key)
        return self._factors[key]

    def coefficients(self, polynomial: Polynomial, variable: int) -> list[Polynomial]:
        """Those of the powers of one variable, the constant first."""
        found = []
        while True:
            self.spend(len(polynomial))
            found.append(polynomial.subs({variable: 0}))
            polynomial = (polynomial - found[-1]) / self.generators[variable]
            if polynomial.is_zero():
                return found

    def reduced(self, polynomial: Polynomial) -> Polynomial:
        """With the square of each square root written out."""
        for index, (op, args) in reversed(self.atoms.items()):
            if op == "sqrt" and polynomial.degrees()[index] > 1:
                root, square = self.generators[index], args[0].top
                parts = enumerate(self.coefficients(polynomial, index))
                polynomial = sum(part * square ** (k // 2) * root ** (k % 2) for k, part in parts)
        return polynomial

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self.spend(len(left) * len(right) // 4)
        return left * right

    def cancelled(
        self, left: Polynomial, right: Polynomial, suspects: Polynomial | None = None
    ) -> tuple[Polynomial, Polynomial]:
        """`suspects` is a divisor of `right` that is known to hold all that they have in common."""
        if right.is_constant():
            return left, right
        self.spend(5 * (len(left) + len(right)))
        common = left.gcd(right if suspects is None else suspects)
        return (left, right) if common.is_one() else (left / common, right / common)

    def quotient(self, top: Polynomial, bottom: Polynomial, suspects: Polynomial | None = None) -> Rational:
        """In its lowest terms. Writing out the square of a root may give common factors beyond `suspects`."""
        top, bottom = self.reduced(top), self.reduced(bottom)
        if bottom.is_zero():
            raise NotShown("an expression divides by 0")
        top, bottom = self.cancelled(top, bottom, None if self.atoms else suspects)
        lead = bottom.leading_coefficient()
        return Rational(self, top / lead, bottom / lead)

    def write(self, polynomial: Polynomial) -> str:
        """With the positive terms first."""
        self.spend(10 * len(polynomial))
        text = ""
        for powers, number in sorted(polynomial.terms(), key=lambda term: term[1] < 0):
            parts = [self.names[k] + (f"^{n}" if n > 1 else "") for k, n in enumerate(powers) if n]
            if abs(number) != 1 or not parts:
                parts.insert(0, str(abs(number)))
            text += (" - " if number < 0 else " + ") + "*".join(parts)
        return re.sub(r"^ - ", "-", text.removeprefix(" + ")) or "0"

    def read(self, text: str) -> Rational:
        """The inverse of `str`. It reads whole numbers, names, brackets and + - * / ^."""
        names = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
        tokens = ["", *reversed(re.findall(rf"{names}|[0-9]+|\S", text))]

        def power() -> Rational:
            token = tokens.pop()
            if token == "-":
                return -power()
            if token == "(":
                value = terms(")")
            elif token in self.names:
                value = self[token]
            else:
                value = self.number(int(token))
            if tokens[-1] == "^":
                tokens.pop()
                return value ** int(tokens.pop())
            return value

        def product() -> Rational:
            value = power()
            while tokens[-1] in ("*", "/"):
                value = value * power() if tokens.pop() == "*" else value / power()
            return value

        def terms(end: str) -> Rational:
            value = product()
            while tokens[-1] in ("+", "-"):
                value = value + product() if tokens.pop() == "+" else value - product()
            if tokens.pop() != end:
                raise NotShown(f"{text!r} cannot be read")
            return value

        return terms("")


def variables_in(polynomial: Polynomial) -> list[int]:
    return [k for k, degree in enumerate(polynomial.degrees()) if degree > 0]


class Rational:
    """A quotient of polynomials in its lowest terms. It is false if it is identically 0."""

    __slots__ = ("bottom", "ring", "top")

    def __init__(self, ring: Ring, top: Polynomial, bottom: Polynomial) -> None:
        self.ring, self.top, self.bottom = ring, top, bottom

    def _other(self, other: Rational | int) -> Rational:
        return other if isinstance(other, Rational) else self.ring.number(other)

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Rational:
        return Rational(self.ring, -self.top, self.bottom)

    def __add__(self, other: Rational | int) -> Rational:
        ring, other = self.ring, self._other(other)
        mine, theirs = ring.cancelled(self.bottom, other.bottom)
        top = ring.product(self.top, theirs) + ring.product(other.top, mine)
        # Only a factor that both denominators have can cancel (Henrici's rule).
        return ring.quotient(top, ring.product(self.bottom, theirs), self.bottom / mine)

    def __sub__(self, other: Rational | int) -> Rational:
        return self + -other

    def __mul__(self, other: Rational | int) -> Rational:
        ring, other = self.ring, self._other(other)
        (a, d), (c, b) = ring.cancelled(self.top, other.bottom), ring.cancelled(other.top, self.bottom)
        return ring.quotient(ring.product(a, c), ring.product(b, d), ring.one.top)

    def __truediv__(self, other: Rational | int) -> Rational:
        other = self._other(other)
        if not other:
            raise NotShown("an expression divides by 0")
        return self * Rational(self.ring, other.bottom, other.top)

    def __pow__(self, power: int) -> Rational:
        self.ring.spend(abs(power) ** 2)
        found = reduce(Rational.__mul__, [self] * abs(power), self.ring.one)
        return found if power >= 0 else self.ring.one / found

    @property
    def variables(self) -> set[int]:
        return {*variables_in(self.top), *variables_in(self.bottom)}

    def hides(self, names: Collection[str]) -> bool:
        """Whether one of these names is inside a root or an exponential."""
        atoms = self.ring.atoms
        return any(arg.uses(names) for k in self.variables & atoms.keys() for arg in atoms[k][1])

    def uses(self, names: Collection[str]) -> bool:
        return any(self.ring.names[k] in names for k in self.variables) or self.hides(names)

    def _index(self, name: str) -> int:
        if self.hides([name]):
            raise NotShown(f"{name} is inside a root or an exponential")
        return self.ring.names.index(name)

    def coefficients(self, name: str) -> list[Rational]:
        """Those of a polynomial in this variable, the constant first."""
        index = self._index(name)
        if index in variables_in(self.bottom):
            raise NotShown(f"an expression is not a polynomial in {name}")
        return [self.ring.quotient(part, self.bottom) for part in self.ring.coefficients(self.top, index)]

    def at(self, name: str, value: Rational) -> Rational:
        """With a value in place of a variable."""
        ring, index = self.ring, self._index(name)
        if index not in self.variables:
            return self
        top, bottom = (
            reduce(lambda found, part: found * value + part, map(ring.of, ring.coefficients(p, index)[::-1]))
            for p in (self.top, self.bottom)
        )
        return top / bottom

    def _partial(self, index: int) -> Rational:
        self.ring.spend(len(self) * len(self.bottom))
        top = self.top.derivative(index) * self.bottom - self.top * self.bottom.derivative(index)
        return self.ring.quotient(top, self.bottom**2)

    def derivative(self, name: str) -> Rational:
        ring = self.ring
        found = self._partial(ring.names.index(name))
        for index in sorted(self.variables & ring.atoms.keys()):
            (op, args), atom = ring.atoms[index], ring.of(ring.generators[index])
            if not atom.uses([name]):
                continue
            if op not in ("sqrt", "exp"):
                raise NotShown(f"{atom} is not differentiated")
            outer = atom if op == "exp" else ring.one / (atom * 2)
            found += self._partial(index) * outer * args[0].derivative(name)
        return found

    def __str__(self) -> str:
        """As a product of factors."""
        if not self:
            return "0"
        (a, above), (b, below) = self.ring.factors(self.top), self.ring.factors(self.bottom)
        number = a / b
        if number < 0 and (odd := [k for k, (p, n) in enumerate(above) if len(p) > 1 and n % 2]):
            k = max(odd, key=lambda k: min(above[k][0].coeffs()) < 0)
            number, above = -number, [*above[:k], (-above[k][0], above[k][1]), *above[k + 1 :]]

        def written(whole: Any, factors: Sequence[tuple[Polynomial, int]]) -> list[str]:
            parts = [str(whole)] if whole != 1 else []
            for factor, power in factors:
                text = self.ring.write(factor)
                parts.append((f"({text})" if len(factor) > 1 else text) + (f"^{power}" if power > 1 else ""))
            return parts

        top, bottom = written(abs(number.p), above), written(number.q, below)
        text = "*".join(top) or "1"
        if number == 1 and not bottom and len(above) == 1 and above[0][1] == 1:
            return self.ring.write(above[0][0])
        if bottom:
            text += f"/{bottom[0]}" if len(bottom) == 1 else f"/({'*'.join(bottom)})"
        return text if number > 0 else f"-{text}"
