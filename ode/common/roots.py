"""A zero of a function of one variable, by Brent's method (1973).

SciPy has the same method, but importing `scipy.optimize` takes longer than most of the analyses that need it.
"""

import math
import sys
from collections.abc import Callable

_MOST_STEPS = 100


def root_between(
    function: Callable[[float], float],
    low: float,
    high: float,
    *,
    xtol: float = 2e-12,
    rtol: float = 4 * sys.float_info.epsilon,
) -> float:
    """Where the function changes sign, to within `xtol + rtol * abs(root)`, or as near as 100 steps get.

    It raises `ValueError` if the ends have the same sign, or if a value is nan.
    """

    def value_at(x: float) -> float:
        if math.isnan(value := float(function(x))):
            raise ValueError(f"the function is nan at {x}")
        return value

    # The root lies between `best` and `other`. `last` is the best point before the latest step.
    last, best = float(low), float(high)
    at_last, at_best = value_at(last), value_at(best)
    if at_last == 0:
        return last
    if at_best != 0 and (at_last > 0) == (at_best > 0):
        raise ValueError("the function has the same sign at both ends")
    other, at_other = last, at_last
    step = step_before = best - last
    for _ in range(_MOST_STEPS):
        if abs(at_other) < abs(at_best):
            last, best, other = best, other, best
            at_last, at_best, at_other = at_best, at_other, at_best
        tolerance, half = (xtol + rtol * abs(best)) / 2, (other - best) / 2
        if at_best == 0 or abs(half) < tolerance:
            break
        trial = math.inf
        if abs(step_before) > tolerance and abs(at_best) < abs(at_last):
            trial = _interpolated((best, at_best), (last, at_last), (other, at_other))
        if 2 * abs(trial) < min(abs(step_before), 3 * abs(half) - tolerance):
            step_before, step = step, trial
        else:
            step_before = step = half
        last, at_last = best, at_best
        best += step if abs(step) > tolerance else math.copysign(tolerance, half)
        at_best = value_at(best)
        if (at_best > 0) == (at_other > 0):
            other, at_other = last, at_last
            step = step_before = best - last
    return best


def _interpolated(best: tuple[float, float], last: tuple[float, float], other: tuple[float, float]) -> float:
    """The step from the best point to the zero of a secant, or of an inverse parabola through three
    points.
    """
    (x, y), (x1, y1), (x2, y2) = best, last, other
    try:
        if x1 == x2:
            return -y * (x - x1) / (y - y1)
        slope1, slope2 = (y1 - y) / (x1 - x), (y2 - y) / (x2 - x)
        return -y * (y2 * slope2 - y1 * slope1) / (slope1 * slope2 * (y2 - y1))
    except ZeroDivisionError:
        return math.inf
