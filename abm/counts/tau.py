"""Adaptive tau-leaping. Choose it for hundreds of thousands of women and more.

The step is chosen as by Cao, Gillespie and Petzold (2006) and taken by the weak trapezoidal method of
Anderson and Koyama (2012), which is of second order. A transition that changes a critical (nearly empty)
compartment is never leapt over: it fires singly at its own exponential time, which keeps extinction right.
Where a leap would gain little, the steps are Gillespie's. Rates that change in time are held at the middle of
each of many short windows.
"""

import numpy as np

from ode.common import Array

from ..kernels import (
    AT_STOP,
    FLAG,
    NOW,
    RNG,
    RUNNING,
    STATE,
    STOP,
    choose,
    exponential,
    helper,
    next_word,
    poisson,
    uniform,
)
from .gillespie import exact_steps, fire_for_people, update_rates
from .lanes import Process, check_stopping

WRAPAROUND = False


@helper
def is_noncritical(process: Process, lane: Array, channel: int, critical: float) -> bool:
    noncritical = True
    for k in range(process.spans[channel], process.spans[channel + 1]):
        noncritical &= lane[STATE + process.changed[k]] >= critical * abs(process.steps[k])
    return noncritical


@helper
def _sort_channels(process: Process, lane: Array, leapt: Array, single: Array) -> tuple[float, float]:
    """Put each rate into `leapt` or `single`, and return the two sums."""
    critical = max(10.0, 1.5 / process.tolerance)
    leapt_total = single_total = 0.0
    for j in range(process.layout.channels):
        rate, noncritical = lane[process.layout.rates + j], is_noncritical(process, lane, j, critical)
        leapt[j], single[j] = (rate, 0.0) if noncritical else (0.0, rate)
        leapt_total += leapt[j]
        single_total += single[j]
    return leapt_total, single_total


@helper
def sum_changes(process: Process, rates: Array, sums: Array) -> None:
    """Each count's drift, then its variance, and then its outflow, in a time unit."""
    n = process.layout.compartments
    for k in range(3 * n):
        sums[k] = 0.0
    for j in range(process.layout.channels):
        for k in range(process.spans[j], process.spans[j + 1]):
            i, step = process.changed[k], process.steps[k]
            sums[i] += step * rates[j]
            sums[n + i] += step * step * rates[j]
            sums[2 * n + i] += max(-step, 0.0) * rates[j]


@helper
def _longest_leap(process: Process, lane: Array, leapt: Array, sums: Array) -> float:
    """No count's drift or noise may pass the tolerance, nor its turnover four times that."""
    n, leap = process.layout.compartments, np.inf
    sum_changes(process, leapt, sums)
    for i in range(n):
        if sums[n + i] > 0:
            room = process.tolerance * lane[STATE + i]
            leap = min(leap, room / max(abs(sums[i]), sums[2 * n + i] / 4), room * room / sums[n + i])
    return leap


@helper
def _non_negative(process: Process, lane: Array) -> bool:
    least = 0.0
    for i in range(process.layout.compartments):
        least = min(least, lane[STATE + i])
    return least >= 0


@helper
def leap_once(process: Process, lane: Array, rng: Array, leapt: Array, length: float) -> bool:
    """Two half steps, the second at the rates extrapolated from the middle. False if a count goes
    negative.
    """
    # With independent types, the counts that correspond to each half's rates. Otherwise there is no room.
    weights = lane[process.layout.end + 3 * process.layout.channels + 4 * process.layout.compartments :]
    for i in range(len(weights)):
        weights[i] = lane[STATE + i]
    for j in range(process.layout.channels):
        if leapt[j] > 0:
            fire_for_people(process, lane, rng, j, poisson(rng, leapt[j] * length / 2), weights)
    if not _non_negative(process, lane):
        return False
    if update_rates(process, lane) < 0:
        return True
    for i in range(len(weights)):
        weights[i] = 2 * lane[STATE + i] - weights[i]
    for j in range(process.layout.channels):
        rate = 2 * lane[process.layout.rates + j] - leapt[j]
        if leapt[j] > 0 and rate > 0:
            fire_for_people(process, lane, rng, j, poisson(rng, rate * length / 2), weights)
    return _non_negative(process, lane)


@helper
def take_leaps(process: Process, lanes: Array, words: Array, worth: int) -> bool:
    """True once a leap would hold fewer events than it is worth."""
    lane, rng, layout = lanes[0], words[0][RNG : RNG + 4], process.layout
    count, kept = layout.channels, layout.compartments + layout.channels
    leapt, single = lane[layout.end :], lane[layout.end + count :]
    before, sums = lane[layout.end + 2 * count :], lane[layout.end + 2 * count + kept :]
    shrink = 1.0
    for _ in range(1000):
        if lane[FLAG] != RUNNING or update_rates(process, lane) < 0:
            return False
        leapt_total, single_total = _sort_channels(process, lane, leapt, single)
        length = shrink * _longest_leap(process, lane, leapt, sums)
        if leapt_total == 0 or leapt_total * min(length, 1 / single_total) < worth:
            return True
        remaining, wait = lane[STOP] - lane[NOW], exponential(rng) / single_total
        length = min(length, remaining)
        fires_singly = wait < length
        for k in range(kept):
            before[k] = lane[STATE + k]
        valid = leap_once(process, lane, rng, leapt, wait if fires_singly else length)
        if lane[FLAG] != RUNNING:
            return False
        if valid and fires_singly:
            channel = choose(single, count, uniform(rng) * single_total)
            fire_for_people(process, lane, rng, channel, 1.0, lane[:0])
            valid, length = _non_negative(process, lane), wait
        if not valid:
            for k in range(kept):
                lane[STATE + k] = before[k]
            shrink /= 2
            continue
        shrink = 1.0
        if length == remaining:
            lane[NOW], lane[FLAG] = lane[STOP], AT_STOP
        else:
            lane[NOW] += length
            check_stopping(process, lane)
    return False


@helper
def resume_at_stop(lane: Array, rng: Array) -> None:
    """After exact steps that ran into a stop, the next leap begins there."""
    if lane[FLAG] == AT_STOP:
        next_word(rng)
        lane[NOW] = lane[STOP]


@helper
def leap_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> None:
    if take_leaps(process, lanes, words, process.layout.channels):
        exact_steps(process, lanes[0], words[0][RNG : RNG + 4], 30)
        resume_at_stop(lanes[0], words[0][RNG : RNG + 4])
