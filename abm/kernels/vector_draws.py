"""Normal and Poisson numbers in all the lanes of a block at once, traced as `simd.py` traces a step."""

import math
from collections.abc import Callable, Sequence

from llvmlite import ir
from numba.core import cgutils

from .lane import RNG
from .simd import REAL, WORD, Block, Lanes, exponential, spread, uniform, where, xoshiro

# From this mean on, the expansion gives the Poisson distribution function to within 1e-4.
EXPANDED_MEAN = 8.0
# A smaller mean gives a larger count with a chance below 1e-16.
_MOST_SUMMED = 42


def constant(like: Lanes, value: float) -> Lanes:
    return Lanes(like.builder, like.like(value, REAL))


def in_any_lane(mask: Lanes) -> ir.Value:
    return mask.builder.icmp_unsigned("!=", mask.bits(), WORD(0))


def _instruction(name: str, x: Lanes) -> Lanes:
    kind = x.value.type
    function = cgutils.get_or_insert_function(
        x.builder.module, ir.FunctionType(kind, [kind]), f"llvm.{name}.v{kind.count}f64"
    )
    return Lanes(x.builder, x.builder.call(function, [x.value]))


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """By Horner's rule. The constant term comes first."""
    value = constant(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _if_any(mask: Lanes, compute: Callable[[], Lanes], otherwise: Lanes) -> Lanes:
    """As `where`, but nothing is computed if no lane needs it."""
    builder = mask.builder
    result = cgutils.alloca_once_value(builder, otherwise.value)
    with builder.if_then(in_any_lane(mask)):
        builder.store(where(mask, compute(), otherwise).value, result)
    return Lanes(builder, builder.load(result))


def next_words(block: Block) -> Lanes:
    word, *state = xoshiro(*(block.words[RNG + k] for k in range(4)))
    for k, part in enumerate(state):
        block.words[RNG + k] = part
    return word


def normal_pair(block: Block) -> tuple[Lanes, Lanes]:
    """Box and Muller's method. The sine and cosine of half the angle come from their series."""
    radius = _instruction("sqrt", 2.0 * exponential(next_words(block)))
    half = (uniform(next_words(block)) - 0.5) * math.pi
    square = half * half
    sine = half * _polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(7)])
    cosine = _polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(7)])
    return radius * (2.0 * sine * cosine), radius * (1.0 - 2.0 * sine * sine)


def _by_summing(mean: Lanes, chance: Lanes) -> Lanes:
    """The Poisson quantile of a small mean, by adding up the terms until every lane has passed its chance."""
    builder = mean.builder
    first = _polynomial(mean, [(-1 / 32) ** k / math.factorial(k) for k in range(9)])
    for _ in range(5):
        first = first * first
    places = [cgutils.alloca_once_value(builder, part.value) for part in (first, chance, constant(mean, 0))]
    with cgutils.for_range(builder, WORD(_MOST_SUMMED)) as loop:
        term, left, count = (Lanes(builder, builder.load(place)) for place in places)
        goes_on = left >= term
        with builder.if_then(builder.not_(in_any_lane(goes_on))):
            loop.do_break()
        # The loop's own index gives the divisor, so that the division does not wait for the last term.
        index = builder.sitofp(builder.add(loop.index, WORD(1)), REAL)
        share = mean * spread(builder, builder.fdiv(REAL(1.0), index), mean.value.type.count)
        for place, part in zip(places, (term * share, left - term, where(goes_on, count + 1.0, count))):
            builder.store(part.value, place)
    return Lanes(builder, builder.load(places[2]))


def poisson(block: Block, mean: Lanes, normal: Lanes) -> Lanes:
    """A large mean turns the `normal` number into a count, by the Cornish-Fisher expansion of the quantile
    (Giles 2016). A small one draws a uniform number of its own. A mean that is not above 0 gives 0.
    """
    root, square = _instruction("sqrt", mean), normal * normal
    inverse = constant(mean, 1.0) / root
    second = normal * _polynomial(square, [-1 / 36, -1 / 72])
    third = _polynomial(square, [-8 / 405, 7 / 810, 1 / 270])
    quantile = (
        mean + root * normal + _polynomial(square, [1 / 3, 1 / 6]) + inverse * (second + inverse * third)
    )
    count = where((mean >= EXPANDED_MEAN) & (quantile > 0.0), _instruction("floor", quantile), 0.0)
    is_small = (mean > 0.0) & (mean < EXPANDED_MEAN)
    return _if_any(
        is_small, lambda: _by_summing(where(is_small, mean, 0.0), uniform(next_words(block))), count
    )
