"""Two ways to drive LSODA: in one quick call, or step by step with care for tiny and empty counts."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, InputError, stop_if_abandoned

# A count below this is at the end of floating point, and has lost its relative accuracy.
SMALLEST = 1e-290
MOST_STEPS = 500_000
_STEPS_BETWEEN_LOOKS = 25


class Unbounded(InputError):
    """The solution grows past any number."""


class NeedsCare(Exception):
    """Raised by a field to end a quick integration that has met what only `steps` can follow."""


def _failure(start: float, end: float, y: Array, latest: Array) -> InputError:
    failure = f"the ODE cannot be followed from time {start:g} to {end:g}"
    if np.abs(latest).max() > 1e9 * (1 + np.abs(y).max()):
        return Unbounded(f"{failure}: it grows without bound. Shorten --until, or check the rates.")
    return InputError(
        f"{failure}: a rate stops being finite, or keeps switching on and off. Check the rates."
    )


def integrate(
    field: Callable[[Array, float], Array],
    y: Array,
    times: Array,
    *,
    jacobian: Callable[[Array], Array] | None = None,
    rtol: float,
    atol: float,
    most_steps: int = 100_000,
    diagonal: bool = False,
) -> Array:
    """One row for each time. `field` gets the state and the time since the first.

    With `diagonal`, `jacobian` gives only that, as one row.
    """
    from scipy.integrate import ODEintWarning, odeint

    latest = [y]

    def remembering(state: Array, elapsed: float) -> Array:
        if np.isfinite(state[0]):
            latest[0] = state.copy()
        return field(state, elapsed)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            remembering,
            y,
            times - times[0],
            Dfun=(lambda y, _: jacobian(y)) if jacobian else None,
            tcrit=[times[-1] - times[0]],
            rtol=rtol,
            atol=atol,
            mxstep=most_steps,
            full_output=True,
            **({"ml": 0, "mu": 0} if diagonal else {}),
        )
    if "successful" in report["message"] and np.isfinite(path).all():
        return path
    raise _failure(times[0], times[-1], y, latest[0])


@dataclass(frozen=True)
class Motion:
    """An ODE for `steps`. The masks run over its variables.

    `delicate` variables keep their relative accuracy however small they get. `floored` ones cannot go below
    zero: `field(y, empty)` must hold back the flows out of those that are `empty`. If there is
    `slopes_among(y, mask)`, to give a block of the Jacobian, then `jacobian` gives only the diagonal.
    """

    field: Callable[[Array, Array], Array]
    jacobian: Callable[[Array], Array]
    delicate: Array
    floored: Array
    slopes_among: Callable[[Array, Array], Array] | None = None


class Step(NamedTuple):
    """One step of the solver, in time since the start. `at` interpolates within it, and `y` is its end."""

    start: float
    end: float
    y: Array
    at: Callable[[Any], Array]
    empty: Array


class _Underflow:
    """Follows how far variables that sank below `SMALLEST` would have climbed back since."""

    def __init__(self, motion: Motion) -> None:
        self.motion, self.sunk, self.climb = motion, np.zeros(len(motion.delicate), bool), 0.0

    def returned(self, y: Array, before: Array, elapsed: float) -> bool:
        size = np.abs(y)
        self.sunk |= self.motion.delicate & (size < SMALLEST) & (before > 0) & (before < 1e-100)
        self.sunk &= size < 1e-50
        if self.sunk.any():
            among = self.motion.slopes_among
            block = among(y, self.sunk) if among else self.motion.jacobian(y)[np.ix_(self.sunk, self.sunk)]
            growth = np.linalg.eigvals(block).real.max()
            self.climb = max(0.0, self.climb + growth * elapsed)
        return self.climb > 450


def _emptying(step: Step, candidates: Array) -> Step:
    """The step, cut short where the first of these variables reaches zero."""
    from scipy.optimize import brentq

    def lowest(time: float) -> float:
        return float(step.at(time)[candidates].min())

    end = brentq(lowest, step.start, step.end, xtol=1e-300) if lowest(step.start) > 0 else step.start
    y = step.at(end)
    y[np.flatnonzero(candidates)[y[candidates].argmin()]] = 0.0
    return step._replace(end=end, y=y)


def steps(
    motion: Motion, y: Array, span: float, *, rtol: float, atol: float, clock: float = 0.0
) -> Iterator[Step]:
    """Every step up to `span`. `clock` is the time at the start, for messages.

    The solver is restarted when a variable empties or refills, and with a lower absolute tolerance when a
    delicate variable nears the present one.
    """
    from scipy.integrate import LSODA

    now, taken, first, underflow = 0.0, 0, y, _Underflow(motion)
    earlier = 0.0
    while now < span:
        y = np.where(motion.floored, np.maximum(y, 0), y)
        empty, origin = motion.floored & (y == 0), now
        fine = np.clip(np.abs(y) * rtol * 1e-15, 1e-300, atol)
        tolerance = np.where(motion.delicate & (y != 0), fine, atol)
        can_tighten = motion.delicate & (tolerance > 1e-300)
        solver = LSODA(
            lambda _, state, empty=empty: motion.field(state, empty),
            0.0,
            y,
            span - origin,
            rtol=rtol,
            atol=tolerance,
            jac=None if empty.any() and not motion.slopes_among else lambda _, state: motion.jacobian(state),
            **({"lband": 0, "uband": 0} if motion.slopes_among else {}),
        )
        for count in range(1, MOST_STEPS - taken + 1):
            stop_if_abandoned()
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                raise _failure(clock, clock + span, first, y)
            inside = solver.dense_output()
            end = span if solver.status == "finished" else origin + solver.t
            step = Step(now, end, solver.y.copy(), lambda t, f=inside, o=origin: f(t - o), empty)  # type: ignore[misc]
            overdrawn = motion.floored & ~empty & (step.y < 0)
            if overdrawn.any():
                step = _emptying(step, overdrawn)
            if underflow.returned(step.y, y, step.end - now):
                raise InputError(
                    f"infection falls below {SMALLEST:g} and then returns, by "
                    f"time {clock + now:.4g}. The ODE "
                    "cannot be followed through that, and any real population has lost it. Shorten --until."
                )
            now, y, taken = step.end, step.y, taken + 1
            yield step
            if taken % 1000 == 0:
                # At this pace it would never arrive: a switch is chattering.
                if now - earlier < 1e-4 * now:
                    raise _failure(clock, clock + span, first, y)
                earlier = now
            if now >= span or overdrawn.any() or (y[empty] > 1e3 * atol).any():
                break
            if (
                count % _STEPS_BETWEEN_LOOKS == 0
                and (can_tighten & (y != 0) & (np.abs(y) * rtol < 1e3 * tolerance)).any()
            ):
                break
        if taken >= MOST_STEPS:
            raise _failure(clock, clock + span, first, y)
