"""The kernel of a particle filter: it takes a block of populations, each with its own rates, to one stop.

A filter stops every population at every observation, and neighbours are alike since they share ancestors. So
the lanes of a block start and end together, and nothing is recorded on the way. The leaps follow the rules of
`counts/tau.py`, with masks in place of its branches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import and_
from typing import Any

from ode.dynamics import define

from .compiling import address_of, compiled
from .generate import Kernel
from .lane import BAD_RATE, FLAG, NOW, STATE, STOP
from .simd import VOCABULARY, Block, Lanes, exponential, on_block, uniform, where
from .vector_draws import constant, in_any_lane, next_words, normal_pair, poisson

PARTICLE_WIDTH = 16
# The rows after the layout's end: the tolerance, the share of the longest leap that is tried, and the time up
# to which a lane takes exact events.
TOLERANCE, SHRINK, EXACT_UNTIL, SPARE_ROWS = range(4)
# A leap costs about as much as this many exact events for each channel.
_WORTH = 2.0
# The exact events between two looks at whether a leap would pay, and the looks before the driver has a turn.
_BURST, _TURNS = 24, 4000
_INFINITY = float("inf")
_smaller, _larger = VOCABULARY["min"], VOCABULARY["max"]

# For each channel, the counts that it changes and their steps.
Changes = tuple[tuple[tuple[int, float], ...], ...]


class _Tracer:
    """Each method writes the instructions of one step for all the lanes of a block."""

    def __init__(self, kernel: Kernel, changes: Changes, block: Block) -> None:
        self.layout, self.changes, self.block = kernel.layout, changes, block
        self.write_rates = define(kernel.source, "step", VOCABULARY)

    def _state(self) -> list[Lanes]:
        """The counts, and then the events of each channel."""
        return [self.block[STATE + k] for k in range(self.layout.compartments + self.layout.channels)]

    def _rates(self) -> tuple[list[Lanes], Lanes]:
        """With the lanes in which they are all possible."""
        self.write_rates(self.block)
        rates = [self.block[self.layout.rates + j] for j in range(self.layout.channels)]
        return rates, reduce(and_, [rate >= 0.0 for rate in rates], sum(rates[1:], rates[0]) < _INFINITY)

    def _fire(self, times: list[Lanes]) -> None:
        state = self._state()
        for j, change in enumerate(self.changes):
            for row, step in (*change, (self.layout.compartments + j, 1.0)):
                state[row] = state[row] + times[j] * step
        for row, value in enumerate(state):
            self.block[STATE + row] = value

    def _one_of(self, rates: list[Lanes], fires: Lanes) -> list[Lanes]:
        """For each channel, 1 in the lanes that choose it and 0 in the others."""
        sums = [rates[0]]
        for rate in rates[1:]:
            sums.append(sums[-1] + rate)
        target = uniform(next_words(self.block)) * sums[-1]
        passed = [fires & (target < total) for total in sums]
        chosen = [passed[0], *(this & ~before for before, this in zip(passed, passed[1:]))]
        return [where(mask, 1.0, 0.0) for mask in chosen]

    def _non_negative(self) -> Lanes:
        return reduce(and_, [count >= 0.0 for count in self._state()[: self.layout.compartments]])

    def event(self) -> Lanes:
        """One of Gillespie's steps. Returns the lanes that had an event."""
        block, (rates, is_valid) = self.block, self._rates()
        now, until, total = block[NOW], block[self.layout.end + EXACT_UNTIL], sum(rates[1:], rates[0])
        wait, is_due = exponential(next_words(block)), now < until
        fires = is_valid & (wait < (until - now) * total)
        self._fire(self._one_of(rates, fires))
        block[NOW] = where(fires, now + wait / total, where(is_due & is_valid, until, now))
        block[FLAG] = where(is_due & ~is_valid, BAD_RATE, block[FLAG])
        return fires

    def _longest_leap(self, leapt: list[Lanes], tolerance: Lanes) -> Lanes:
        """No count's drift or noise may pass the tolerance, nor its turnover four times that."""
        zero = constant(tolerance, 0.0)
        fastest = zero
        for i, count in enumerate(self._state()[: self.layout.compartments]):
            moves = [(rate, step) for rate, own in zip(leapt, self.changes) for k, step in own if k == i]
            if not moves:
                continue
            drift = sum((rate * step for rate, step in moves), zero)
            variance = sum((rate * step**2 for rate, step in moves), zero)
            turnover = sum((rate * (-step / 4) for rate, step in moves if step < 0), zero)
            inverse = constant(count, 1.0) / (tolerance * count)
            speed = _larger(_larger(VOCABULARY["abs"](drift), turnover), variance * inverse) * inverse
            fastest = where(variance > 0.0, _larger(fastest, speed), fastest)
        return constant(tolerance, 1.0) / fastest

    def leap(self) -> Lanes:
        """A leap in the lanes where it pays. The others are left for exact events. Returns those that were
        not yet at their stop.
        """
        block, end, (rates, is_valid) = self.block, self.layout.end, self._rates()
        tolerance, state = block[end + TOLERANCE], self._state()
        critical = _larger(constant(tolerance, 1.5) / tolerance, 10.0)
        leapt = [
            where(reduce(and_, [state[i] >= critical * abs(step) for i, step in change], is_valid), rate, 0.0)
            for rate, change in zip(rates, self.changes)
        ]
        single = [rate - part for rate, part in zip(rates, leapt)]
        leapt_total, single_total = sum(leapt[1:], leapt[0]), sum(single[1:], single[0])
        length = block[end + SHRINK] * self._longest_leap(leapt, tolerance)
        worth = _WORTH * self.layout.channels
        is_due = (block[NOW] < block[STOP]) & (block[FLAG] != BAD_RATE)
        leaps = is_due & (leapt_total * length >= worth) & (leapt_total >= single_total * worth)
        block[end + EXACT_UNTIL] = where(leaps, -_INFINITY, block[STOP])
        block[end + SHRINK] = where(leaps, block[end + SHRINK], 1.0)
        with block.builder.if_then(in_any_lane(leaps)):
            self._take(leaps, leapt, single, length)
        return is_due

    def _take(self, leaps: Lanes, leapt: list[Lanes], single: list[Lanes], longest: Lanes) -> None:
        """The weak trapezoidal step, which ends early at an event of a critical channel."""
        block, before, shrink = self.block, self._state(), self.layout.end + SHRINK
        remaining = block[STOP] - block[NOW]
        wait = exponential(next_words(block)) / VOCABULARY["abs"](sum(single[1:], single[0]))
        fires_singly = leaps & (wait < _smaller(longest, remaining))
        length = where(fires_singly, wait, _smaller(longest, remaining))
        half, normals = where(leaps, length * 0.5, 0.0), [normal_pair(block) for _ in leapt]
        self._fire([poisson(block, rate * half, pair[0]) for rate, pair in zip(leapt, normals)])
        middle, is_valid = self._rates()
        is_valid = is_valid & leaps & self._non_negative()
        means = [where(is_valid & (a > 0.0), (2.0 * b - a) * half, 0.0) for a, b in zip(leapt, middle)]
        self._fire([poisson(block, mean, pair[1]) for mean, pair in zip(means, normals)])
        self._fire(self._one_of(single, fires_singly))
        is_valid = is_valid & self._non_negative()
        for row, (old, new) in enumerate(zip(before, self._state())):
            block[STATE + row] = where(is_valid, new, old)
        block[NOW] = where(is_valid, where(length == remaining, block[STOP], block[NOW] + length), block[NOW])
        block[shrink] = where(leaps & ~is_valid, block[shrink] * 0.5, 1.0)


@dataclass(frozen=True)
class ParticleKernel:
    """`rates` is the kernel that fills the rates of one run, without thinning."""

    rates: Kernel
    changes: Changes

    @cached_property
    def address(self) -> int:
        """Of a function of a block's address and whether to leap, which returns 0 once the block is done."""
        return address_of(compiled(f"particles {self.changes}\n{self.rates.source}", self._loop, 0, 0))

    def _traced(self, step: Callable[[_Tracer], Lanes]) -> Any:
        return on_block(lambda block: step(_Tracer(self.rates, self.changes, block)), PARTICLE_WIDTH)

    def _loop(self) -> Callable[[int, int], int]:
        event, leap = self._traced(_Tracer.event), self._traced(_Tracer.leap)

        def to_the_stop(address: int, is_leaping: int) -> int:
            for _ in range(_TURNS):
                if is_leaping and not leap(address):
                    return 0
                for _ in range(_BURST):
                    if event(address):
                        continue
                    if not is_leaping:
                        return 0
                    break
            return 1

        return to_the_stop
