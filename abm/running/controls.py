"""Control variates: take out of each run the noise that the ODE's linearisation accounts for.

A transition's count less its integrated rate is a martingale. Carried forward by any matrices that are fixed
in advance it has mean zero, so what is left of a run has the run's own mean. The ODE's propagator is the
choice that leaves least.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, Note, Result, frame, sizes
from ode.dynamics import Jacobian, Move, Stop, System, dense, finite, solve, with_scheduled_times

from ..jobs import Control, Job

if TYPE_CHECKING:
    import pandas as pd

_STEPS = 200
# Where rates are integrated by the trapezoidal rule, a step is at most this share of the shortest stay.
_SHORT_STEP = 0.4
# There, this many Jacobians serve all the steps, and a test adds this many events to both of its sides.
_JACOBIANS, _UNSEEN = 25, 2
_FALSE_ALARM = 1e-5


@dataclass(frozen=True, eq=False)
class Martingale(Result):
    """A test that each transition happened as often as its rate says it should.

    Control variates would hide an engine that fires events at the wrong rate. This test does not.

    Attributes
    ----------
    names : tuple of str
        The transitions.
    fired : ndarray
        How often each transition happened, over all runs.
    expected : ndarray
        The integral of each transition's rate, over all runs.
    exact : bool
        If it is false, the integrals come from the rates at short steps, and can miss somebody who came and
        went within one step.
    """

    names: tuple[str, ...]
    fired: Array
    expected: Array
    exact: bool = True

    @property
    def z(self) -> Array:
        """The differences in standard errors, by the signed root of Poisson's deviance."""
        from scipy.special import kl_div

        fired, expected = (
            np.maximum(part, 0) + (0 if self.exact else _UNSEEN) for part in (self.fired, self.expected)
        )
        return np.sign(fired - expected) * np.sqrt(2 * np.abs(kl_div(fired, expected)))

    @property
    def limit(self) -> float:
        """The largest size of `z` that chance can explain, allowing for the number of transitions."""
        from scipy.special import ndtri

        return float(-ndtri(_FALSE_ALARM / 2 / len(self.names)))

    @property
    def consistent(self) -> bool:
        """Whether every `z` is within the `limit`."""
        return bool(np.abs(self.z).max() <= self.limit)

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns transition, fired, expected and z."""
        return frame({"transition": self.names, "fired": self.fired, "expected": self.expected, "z": self.z})

    def __str__(self) -> str:
        worst = int(np.abs(self.z).argmax())
        return (
            f"Each transition's events are within {abs(self.z[worst]):.2f} standard errors of its "
            "integrated rate "
            f"(limit {self.limit:.2f}); the furthest is {self.names[worst]}."
        )


def _steps(job: Job, count: float) -> Array:
    """About this many, with one more that ends just before each campaign or change."""
    marks = with_scheduled_times(job.model, job.times)
    parts = np.ceil(np.diff(marks) / np.ptp(marks) * count - 1e-6).astype(int).clip(1)
    inner = [np.linspace(a, b, number, endpoint=False) for a, b, number in zip(marks, marks[1:], parts)]
    times = np.unique(np.concatenate([*inner, marks]))
    due = np.flatnonzero(np.isin(times[1:], [stop.time for stop in job.stops if stop.scheduled]))
    return np.union1d(times, times[due + 1] - 1e-6 * np.diff(times)[due])


def _jump(deviations: Array, stop: Stop, x: Array) -> None:
    """Carry deviations through a stop, which the ODE reaches at x. Rows are compartments, then any events."""
    x = x.copy()
    if stop.ageing:
        stop.ageing.make(deviations, counts_events=len(deviations) > len(x))
        stop.ageing.make(x)
    deviations[[compartment for compartment, _ in stop.resets]] = 0
    for compartment, count in stop.resets:
        x[compartment] = count
    for draw in Move.draws(stop.moves):
        draw.shift(deviations, moved := draw.jacobian(x) @ deviations[draw.sources])
        if len(deviations) > len(x):
            np.add.at(deviations, [len(x) + move.column for move in draw.moves], moved)
        draw.shift(x, draw.moved(x))


@dataclass(frozen=True, eq=False)
class _ByPropagators:
    """For an engine that integrates the rates exactly.

    The `rows` are the steps at which the runs are wanted. From row j to the next, a deviation of the state is
    multiplied by `carry[j]`. Each channel's events less its integrated rate in step k reach that next row
    multiplied by `kick[k]`. Both give the state's new deviation, and then any gain in that of the events.
    """

    times: Array
    rows: Array
    carry: Array
    kick: Array
    integrals = True

    @classmethod
    def of_steps(cls, times: Array, rows: Array, carry: Array, kick: Array) -> _ByPropagators:
        """From matrices that reach only to the end of their own step."""
        n, size = carry.shape[1:]
        across, onward = np.empty((len(rows) - 1, n, size)), np.empty(kick.shape)
        for j, (first, last) in enumerate(pairwise(rows.tolist())):
            rest = np.eye(size)
            for k in reversed(range(first, last)):
                onward[k], rest[:n] = kick[k] @ rest, carry[k] @ rest
            across[j] = rest[:n]
        return cls(times, rows, across, onward)

    def noise(self, system: System, records: Array) -> tuple[Array, Array]:
        n, m, runs, size = system.size, len(system.channels), len(records), self.kick.shape[2]
        surprises = np.diff(records[:, :, n : n + m] - records[:, :, -m:], axis=1)
        noise = np.zeros((len(self.rows), runs, size))
        for j, (first, last) in enumerate(pairwise(self.rows.tolist())):
            noise[j + 1] = surprises[:, first:last].reshape(runs, -1) @ self.kick[first:last].reshape(
                -1, size
            )
            noise[j + 1] += noise[j, :, :n] @ self.carry[j]
        noise[:, :, n:] = noise[:, :, n:].cumsum(axis=0)
        return noise, records[:, -1, -m:].sum(axis=0)


@dataclass(frozen=True, eq=False)
class _ByQuadrature:
    """For the sampler, which does not work out the rates, and for models too large for dense propagators.

    The rates are integrated by the trapezoidal rule, and `offsets` take off the error that this rule makes on
    the ODE's own `states`. What error remains is a small share of the gap between the mean and the ODE.
    """

    times: Array
    rows: Array
    stops: list[Stop]
    states: Array
    offsets: Array
    jacobians: list[Jacobian]
    size: int
    integrals = False

    def noise(self, system: System, records: Array) -> tuple[Array, Array]:
        n, m, effect = system.size, len(system.channels), system.stoichiometry
        integrals = _trapezoids(system, self.stops, records[:, :, :n]) + self.offsets
        surprises = np.diff(records[:, :, n : n + m], axis=1) - integrals
        noise = np.zeros((len(self.times), self.size, len(records)))
        for k, (step, stop) in enumerate(zip(np.diff(self.times), self.stops[1:])):
            slopes, now = self.jacobians[k * len(self.jacobians) // len(self.offsets)], noise[k + 1]
            # Heun's method, on the deviation of each channel's events.
            events = surprises[:, k].T + step * (slopes @ noise[k, :n])
            events += step / 2 * (slopes @ (effect @ events))
            now[:] = noise[k]
            now[:n] += effect @ events
            now[n : n + m] += events[: self.size - n]
            _jump(now, stop, self.states[k])
        return noise[self.rows].swapaxes(1, 2), integrals.sum(axis=(0, 1))


def _trapezoids(system: System, stops: list[Stop], states: Array) -> Array:
    """The integral of each flow over each step, from states as (run, step, compartment)."""
    flows = finite(system.flows(states, np.array([stop.p for stop in stops])))
    return (flows[:, 1:] + flows[:, :-1]) * np.diff([stop.time for stop in stops])[:, None] / 2


def _by_propagators(job: Job, times: Array, size: int) -> _ByPropagators | None:
    from scipy.linalg import expm

    system, n, m = job.system, job.system.size, len(job.system.channels)
    stops, states = replace(job, times=times).stops, solve(job.model, times=times, rtol=1e-4).states.clip(0)
    middles = (states[1:] + states[:-1]) / 2
    jacobian = np.array(
        [dense(finite(system.derivatives("x", x, stop.p))) for x, stop in zip(middles, stops)]
    )
    effect = np.vstack([dense(system.stoichiometry), np.eye(size - n, m)])
    # One exponential gives the propagator over a step, and its mean over the moments at which an event falls.
    blocks = np.zeros((len(middles), size + m, size + m))
    blocks[:, :size, :n], blocks[:, :size, size:] = effect @ jacobian * np.diff(times)[:, None, None], effect
    with np.errstate(all="ignore"):
        onward = expm(blocks)[:, :size]
    for step, stop, x in zip(onward, stops[1:], states):
        _jump(step, stop, x)
    if len(stops) != len(times) or not np.isfinite(onward).all():
        return None
    carry, kick = onward[..., :n].swapaxes(1, 2), onward[..., size:].swapaxes(1, 2)
    with np.errstate(all="ignore"):
        return _ByPropagators.of_steps(times, np.searchsorted(times, job.times), carry, kick)


def quadrature_steps(job: Job, fastest: float) -> float:
    """How many steps the trapezoidal rule needs, if people leave no compartment at a higher rate than
    this.
    """
    return float(max(_STEPS / 2, np.ptp(job.times) * fastest / _SHORT_STEP))


def _by_quadrature(job: Job, coarse: Array, size: int) -> _ByQuadrature | None:
    system, m = job.system, len(job.system.channels)
    path, fastest = solve(job.model, times=coarse, rtol=1e-4), 0.0
    for x, stop in zip(path.states.clip(0), replace(job, times=coarse).stops):
        fastest = max(fastest, system.fastest_exit(x, stop.p))
    count = quadrature_steps(job, fastest)
    sizes.check_cost(
        "The control variate",
        max(count, len(job.times)) * job.columns,
        "numbers a run",
        sizes.CONTROL_NUMBERS,
    )
    times = _steps(job, count)
    stops, path = replace(job, times=times).stops, solve(job.model, times=times)
    if len(stops) != len(times) or path.emptied:
        return None
    states = path.states.clip(0)
    offsets = np.diff(path.events[:, :m], axis=0) - _trapezoids(system, stops, states[None])[0]
    chosen = ((np.arange(_JACOBIANS) + 0.5) * len(offsets) / _JACOBIANS).astype(int)
    jacobians = [finite(system.derivatives("x", states[k], stops[k].p)) for k in chosen]
    return _ByQuadrature(times, np.searchsorted(times, job.times), stops, states, offsets, jacobians, size)


def control_for(job: Job) -> Control | None:
    """None where the engine is not exact, the rates move with time, or the ODE cannot be followed."""
    if job.engine != "gillespie" or job.method == "scalar" or job.system.timed:
        return None
    # The events are followed only for a measure.
    size, times = job.columns - 1 if job.measure else job.system.size, _steps(job, _STEPS)
    is_small = not job.is_large and sizes.has_dense_propagators(
        len(job.system.channels), job.system.operations, len(times), size
    )
    with sizes.noting_cost_limits(), warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)
        try:
            return (_by_propagators if is_small else _by_quadrature)(job, times, size)
        except InputError as error:
            if isinstance(error, sizes.TooLarge):
                raise
    return None
