"""The signs of a polynomial at sample points. Floating point finds most of them, and the rest are exact."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from flint import fmpq

from ode.common import Array, sizes

from ..checker.rational import Keyed, Polynomial, keyed, variables_in

Point = list[fmpq]
# A sum that is below this share of its terms' sizes may owe its sign to rounding, which is under 1e-11.
_CANCELLED = 1e-9


class _Numbers(NamedTuple):
    """Fractions of any size. The logarithm of 0 is taken as 0."""

    signs: Array
    logs: Array

    @classmethod
    def of(cls, values: Sequence[fmpq]) -> _Numbers:
        parts = [(int(value.p), int(value.q)) for value in values]
        signs = [(top > 0) - (top < 0) for top, _ in parts]
        logs = [math.log(abs(top) or 1) - math.log(bottom) for top, bottom in parts]
        return cls(np.array(signs, float), np.array(logs))


@lru_cache(maxsize=256)
def _terms(key: Keyed) -> tuple[_Numbers, list[int], Array]:
    """The coefficients, the variables that occur, and their powers as (term, variable)."""
    used, context = variables_in(key.polynomial), key.polynomial.context()
    # Reading out the powers is slow, and most variables have none.
    narrow = key.polynomial.project_to_context(context.drop_gens(key.polynomial.unused_gens()))
    powers = np.fromiter(chain.from_iterable(narrow.monoms()), np.int32)
    return _Numbers.of(narrow.coeffs()), used, powers.reshape(-1, len(used))


def _exact_sign(polynomial: Polynomial, point: Point) -> int:
    value = polynomial(*point)
    return int(value > 0) - int(value < 0)


class Points:
    def __init__(self, points: Sequence[Point]) -> None:
        self.exact = points

    @cached_property
    def _numbers(self) -> _Numbers:
        """As (variable, point)."""
        flat = _Numbers.of([value for point in self.exact for value in point])
        return _Numbers(*(part.reshape(len(self.exact), -1).T for part in flat))

    def _rounded_signs(self, polynomial: Polynomial) -> Array:
        """1 or -1 at each point, or 0 where rounding leaves a doubt."""
        coefficients, used, whole_powers = _terms(keyed(polynomial))
        powers, signs, logs = whole_powers.astype(float), self._numbers.signs[used], self._numbers.logs[used]
        exponents = coefficients.logs[:, None] + powers @ logs
        terms = coefficients.signs[:, None] * np.exp(exponents - exponents.max(axis=0))
        if (signs <= 0).any():
            terms *= (powers @ (signs == 0) == 0) * (1 - 2 * (powers @ (signs < 0) % 2))
        total = terms.sum(axis=0)
        # The smallest terms underflow, so a tiny sum is in doubt too.
        return np.where(np.abs(total) > _CANCELLED * np.abs(terms).sum(axis=0) + 1e-200, np.sign(total), 0)

    def signs(self, polynomial: Polynomial) -> Iterator[int]:
        """1, 0 or -1 at each point in turn. The first is exact, since a search often needs no other."""
        yield from (_exact_sign(polynomial, point) for point in self.exact[:1])
        is_long = len(polynomial) > sizes.EXACT_TERMS and len(self.exact) > 1
        rounded = self._rounded_signs(polynomial).tolist() if is_long else [0] * len(self.exact)
        for sign, point in zip(rounded[1:], self.exact[1:]):
            yield int(sign) or _exact_sign(polynomial, point)
