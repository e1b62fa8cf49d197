"""Where no equilibrium holds the ODE: the cycle that it settles into."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, frame
from ..dynamics import Leg, OdeProblem, Step, dense, finite, high_points, named, steps, turning_point
from ..model import Model, has_cohorts, refuse_cohorts
from .equilibria import Search
from .steady import Steady

if TYPE_CHECKING:
    import pandas as pd

_MOST_STEPS = 150_000
_MOST_PEAKS_A_PERIOD = 8


@dataclass(frozen=True)
class Cycle(Result):
    """A lasting oscillation of the ODE.

    Attributes
    ----------
    period : float
        The period. If the cycle is not `settled`, this is the mean time between its last peaks.
    settled : bool
        Whether the oscillation was seen to repeat itself. If not, it may be irregular.
    infected : (float, float)
        The lowest and the highest total number infected.
    ranges : dict of str to (float, float)
        The lowest and the highest count of each compartment.
    """

    period: float
    settled: bool
    infected: tuple[float, float]
    ranges: dict[str, tuple[float, float]]

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns compartment, low and high."""
        return frame([(name, *ends) for name, ends in self.ranges.items()], ["compartment", "low", "high"])

    def __str__(self) -> str:
        span = f"The number infected goes from {self.infected[0]:.6g} to {self.infected[1]:.6g}."
        if self.settled:
            return f"The ODE cycles, with a period of {self.period:.6g}. {span}"
        return (
            f"The ODE oscillates, peaking about every {self.period:.3g}, and was not seen to repeat. {span}"
        )


def _period(peaks: list[tuple[float, Array]], centre: Array) -> float | None:
    """The time after which the state at a peak recurs, once what change is left to come is negligible."""
    size = np.abs(peaks[-1][1] - centre).max()
    for lag in range(1, min(_MOST_PEAKS_A_PERIOD, (len(peaks) - 1) // 2) + 1):
        earlier, middle, last = (peaks[-1 - k * lag][1] for k in (2, 1, 0))
        change, before = np.abs(last - middle).max(), np.abs(middle - earlier).max()
        if change < 1e-7 * size or (change < before and change / (1 - change / before) < 1e-5 * size):
            return peaks[-1][0] - peaks[-1 - lag][0]
    return None


def _measured(
    steady: Steady, problem: OdeProblem, x: Array, span: float
) -> tuple[tuple[float, float], dict[str, tuple[float, float]]]:
    taken = list(steps(problem, x, span, rtol=1e-9, atol=1e-12 * steady.size))
    leg = Leg(0.0, steady.p, x, taken, problem.field)

    def ends(weights: Array) -> tuple[float, float]:
        low, high = (max(point.value for point in high_points(leg, side * weights)) for side in (-1.0, 1.0))
        return max(0.0, -low), high

    ranges = {name: ends(steady.model.select(name)) for name in named(steady.model, ~steady.sinks)}
    return ends(steady.system.infected & ~steady.sinks), ranges


def _cycle_around(search: Search, centre: Array) -> Cycle | None:
    steady = search.steady
    infected, nothing = steady.system.infected & ~steady.sinks, np.zeros(len(centre), bool)
    problem = OdeProblem(
        lambda y, _: steady.field(y), lambda y: dense(finite(steady.jacobian(y))), infected, nothing
    )
    start = 0.8 * centre + 0.2 * steady.disease_free_guess
    peaks: list[tuple[float, Array]] = []
    recent: deque[Step] = deque(maxlen=3)
    levels: deque[float] = deque(maxlen=3)
    period, size = None, centre.sum()
    for step in islice(
        steps(problem, start, 1e9 / steady.pace, rtol=1e-9, atol=1e-12 * steady.size), _MOST_STEPS
    ):
        recent.append(step)
        levels.append(step.y @ infected)
        if len(levels) < 3 or not levels[0] < levels[1] >= levels[2]:
            continue
        if steady.residual(step.y) < 1e-7:
            return None
        if peak := turning_point(list(recent), problem.field, infected * 1.0):
            peaks.append(peak)
            if period := _period(peaks, centre):
                break
    else:
        if len(peaks) < 10 or steady.residual(step.y) < 1e-7:
            return None
    span = period or peaks[-1][0] - peaks[-10][0]
    overall, ranges = _measured(steady, problem, peaks[-1 if period else -10][1], span)
    if overall[1] - overall[0] < 1e-7 * size:
        return None
    return Cycle(float(period or span / 9), period is not None, overall, ranges)


def cycle_of(search: Search) -> Cycle | None:
    if has_cohorts(search.model):
        return None
    for x, equilibrium in zip(search.states, search.equilibria):
        growing = equilibrium.eigenvalues[equilibrium.eigenvalues.real > 0]
        if growing.imag.any():
            try:
                found = _cycle_around(search, x)
            except InputError:
                continue
            if found:
                return found
    return None


def limit_cycle(model: Model) -> Cycle | None:
    """Find the oscillation in which the ODE ends when it starts near an unstable endemic state.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    Cycle or None
        The oscillation, or None if none is found.
    """
    refuse_cohorts(model, "A limit cycle")
    return cycle_of(Search(model, starts=8))
