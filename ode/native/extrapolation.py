"""The explicit method: extrapolation of the midpoint rule (Hairer, Nørsett and Wanner, II.9).

A step is crossed with 2, 4, ..., 16 substeps, and the results are extrapolated to substeps of length 0. The
crossings do not depend on each other, so each has a lane, and all advance together. One more of them ends
after every two substeps, which raises the order by two. The step is over as soon as two orders agree.
"""

import math
from fractions import Fraction

import numpy as np

from .field import allowed_error, evaluate, slope_of
from .lanes import LANES, Lanes, largest, spread, total
from .tables import LEVEL, SPENT, STEP, TIME, Pattern, Program, Task, Work

_SUBSTEPS = 2.0 * np.arange(1, LANES + 1)
# The fewest crossings that are believed, and the mean number at which the length of a step aims.
_FEWEST, _AIM = 3, LANES - 0.5
# One more crossing allows a step about this many times as long, and leaves this share of the error.
_GAIN, _SLACK = 1.3, 0.1
# The estimate of the error is held to this share of the tolerance, since it is too low for a long step.
_MARGIN = 0.1


def _weights(lanes: range) -> list[Fraction]:
    """Those that extrapolate from these lanes, by a polynomial in the square of the substep's length."""
    squares = {lane: (lane + 1) ** 2 for lane in lanes}
    weights = [Fraction(0)] * LANES
    for lane, own in squares.items():
        ratios = [Fraction(own, own - other) for other in squares.values() if other != own]
        weights[lane] = math.prod(ratios, start=Fraction(1))
    return weights


# Row k is for the first k lanes. The error is the difference that the coarsest of them makes.
_RESULT = np.array([_weights(range(k)) for k in range(LANES + 1)], float)
_ERROR = _RESULT - np.array([_weights(range(1, k)) for k in range(LANES + 1)], float)


def _crossings(program: Program, work: Work, i: int) -> Lanes:
    """What each crossing has added to number i of the state.

    A rate in time may rise just as the step ends, so Gragg's smoothing looks at it there too.
    """
    if program.clock >= 0 and i < program.size:
        return (work.moves[i] + work.moves[program.size + i]) / 2
    return work.moves[program.size + i]


def _extrapolate(program: Program, task: Task, work: Work, y: int, level: int) -> float:
    """From so many lanes, into `work.change`. Returns the error over the tolerance."""
    error = 0.0
    for i in range(task.width):
        crossings = _crossings(program, work, i)
        # Working on the differences from one crossing keeps the rounding error low.
        differences = crossings - crossings[2]
        change = work.change[i] = crossings[2] + total(_RESULT[level] * differences)
        estimate, allowed = abs(total(_ERROR[level] * differences)), allowed_error(task, y, i, change)
        if not estimate <= error * allowed:
            if not allowed < math.inf or not estimate < math.inf:
                return math.inf
            error = estimate / allowed
    return error / _MARGIN


def _substep(program: Program, task: Task, work: Work, y: int, now: float, lengths: Lanes, k: int) -> Lanes:
    """From the end of substep k. Returns the lowest guarded count there, in the lanes that are under way.

    The first block of the moves is for the odd substeps, and the second for the even ones.
    """
    n, smoothing = program.size, int(program.clock >= 0)
    into, under_way = n * (k % 2), k < _SUBSTEPS + smoothing
    lowest = evaluate(program, task, work, y, n - into, now + k * lengths, (k - smoothing) // 2)
    weights = np.where(k < _SUBSTEPS, 2 * lengths, lengths)
    for i in range(n):
        work.moves[into + i] += np.where(under_way, weights * slope_of(program, work, i), 0.0)
    if smoothing or k % 2:
        # Nothing depends on an integral, so its sum is simply that of the midpoint or the trapezoidal rule.
        weights = weights / (1 + smoothing)
        for j in range(task.width - n):
            work.moves[2 * n + j] += np.where(under_way, weights * work.cells[program.base_cells[j]], 0.0)
    return np.where(under_way, lowest, math.inf)


def attempt_step(
    program: Program, pattern: Pattern, task: Task, work: Work, y: int, at: int, h: float, is_first: bool
) -> bool:
    """Whether the step succeeded. It leaves the length of the next in the progress."""
    n, smoothing, progress, lengths = program.size, int(program.clock >= 0), task.progress, h / _SUBSTEPS
    for i in range(n):
        work.moves[i], work.moves[n + i] = lengths * work.first[i], spread(0.0)
    for i in range(n, task.width):
        work.moves[n + i] = lengths * (smoothing * work.first[i] / 2)
    lowest, before, factor, taken = spread(math.inf), math.inf, 0.0, False
    for k in range(1, 2 * LANES + smoothing):
        low = _substep(program, task, work, y, progress[at + TIME], lengths, k)
        lowest, level = np.where(low < lowest, low, lowest), (k + 1 - smoothing) // 2
        progress[at + SPENT] += 1
        if (k + smoothing) % 2 == 0 or level < max(progress[at + LEVEL], _FEWEST):
            continue
        error = _extrapolate(program, task, work, y, level)
        taken = error <= 1
        if taken or level == LANES or not error < before:
            factor = 0.9 * math.pow(0.5 / (min(before, error) + 1e-100), 1 / (2 * level - 1))
            break
        before = error
    if taken:
        progress[at + LEVEL] = level - 1 if error < _SLACK else level
        # Each further order costs only two substeps, so a longer step of a higher order is the cheaper.
        factor *= math.pow(_GAIN, min(_AIM - level, 3.0))
    else:
        progress[at + LEVEL] -= 1
    if taken and largest(-lowest) > 0:
        # A count may have touched zero in between.
        taken, factor = False, 0.5
    progress[at + STEP] = h * min(max(factor, 0.05), 10.0 if taken else 0.7)
    return taken
