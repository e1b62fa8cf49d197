"""Solve the ODE: LSODA with the exact Jacobian, restarted at every scheduled time."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .checks import bad_rate
from .codegen import Array
from .errors import InputError
from .model import Model
from .results import Result, frame
from .system import system_of
from .timeline import (
    Stop,
    events_of,
    parameters_by_row,
    refuse_contact_tracing,
    running_total,
    time_grid,
    timeline,
)

if TYPE_CHECKING:
    import pandas as pd

Field = Callable[[Array, Array], Array]


class Unbounded(InputError):
    """The solution grows past any number."""


@dataclass(frozen=True, eq=False)
class Trajectory(Result):
    """`states` is (time, compartment); `events` holds the cumulative flow of each of `event_names`."""

    model: Model
    times: Array
    states: Array
    events: Array
    outputs: Array

    @property
    def event_names(self) -> tuple[str, ...]:
        return tuple(event.name for event in events_of(self.model))

    def __getitem__(self, name: str) -> Array:
        """A compartment or an output over time."""
        if name in self.model.outputs:
            return self.outputs[:, self.model.outputs.index(name)]
        return self.states[:, self.model.index(name)]

    def cumulative(self, name: str) -> Array:
        """The running total of a transition, a campaign or an outcome."""
        return running_total(self.model, name, self.times, self.events)

    def to_frame(self) -> pd.DataFrame:
        columns = ["time", *self.model.names, *self.model.outputs]
        return frame(np.column_stack([self.times, self.states, self.outputs]), columns)

    def __str__(self) -> str:
        return f"ODE of {self.model.name}, time {self.times[0]:g} to {self.times[-1]:g}"


def integrate(
    field: Field, y: Array, p: Array, times: Array, *, jacobian: Field | None = None, rtol: float, atol: float
) -> Array:
    from scipy.integrate import ODEintWarning, odeint

    latest = [y]

    def remembering(state: Array, _: float) -> Array:
        if np.isfinite(state[0]):
            latest[0] = state.copy()
        return field(state, p)

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ODEintWarning)
        path, report = odeint(
            remembering,
            y,
            times - times[0],
            Dfun=(lambda y, _: jacobian(y, p)) if jacobian else None,
            tcrit=[times[-1] - times[0]],
            rtol=rtol,
            atol=atol,
            mxstep=100_000,
            full_output=True,
        )
    if "successful" in report["message"] and np.isfinite(path).all():
        return path
    failure = f"the ODE cannot be followed from time {times[0]:g} to {times[-1]:g}"
    if np.abs(latest[0]).max() > 1e9 * (1 + np.abs(y).max()):
        raise Unbounded(f"{failure}: it grows without bound. Shorten --until, or check the rates.")
    raise InputError(f"{failure}: a rate stops being finite, or keeps switching on and off. Check the rates.")


def follow(
    stops: list[Stop],
    y: Array,
    field: Field,
    jump: Callable[[Array, Stop], Array],
    *,
    jacobian: Field | None = None,
    rtol: float,
    atol: float,
) -> Array:
    """Integrate through a timeline, applying `jump` at its scheduled stops; one row an output time."""
    rows = [y := jump(y.copy(), stops[0])]
    first = 0
    for last, stop in enumerate(stops):
        if last > first and (stop.scheduled or last == len(stops) - 1):
            leg = stops[first : last + 1]
            times = np.array([s.time for s in leg])
            path = integrate(field, y, leg[0].p, times, jacobian=jacobian, rtol=rtol, atol=atol)
            y = path[-1] = jump(path[-1].copy(), stop)
            rows += [row for row, s in zip(path[1:], leg[1:]) if s.row is not None]
            first = last
    return np.array(rows)


def solve(
    model: Model,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
    rtol: float = 1e-10,
) -> Trajectory:
    """The ODE's trajectory from the model's starting state."""
    refuse_contact_tracing(model)
    system = system_of(model)
    grid = time_grid(model, until, every, times)
    stops = timeline(model, grid)
    n, width = system.size, len(events_of(model))
    effect = np.vstack([system.stoichiometry, np.eye(width, len(system.channels))])

    def jacobian(y: Array, p: Array) -> Array:
        matrix = np.zeros((n + width, n + width))
        matrix[:, :n] = effect @ np.nan_to_num(system.derivatives("x", y[:n], p), posinf=0, neginf=0)
        return matrix

    def jump(y: Array, stop: Stop) -> Array:
        for compartment, count in stop.resets:
            y[compartment] = count
        for move in stop.moves:
            y[[move.source, move.target, n + move.column]] += (
                move.share * y[move.source] * np.array([-1, 1, 1])
            )
        return y

    start = np.concatenate([model.initial, np.zeros(width)])
    smallest = min(start[start > 0], default=model.scale)
    atol = rtol * 1e-3 * max(min(smallest, model.scale), 1e-30)
    path = follow(
        stops,
        start,
        lambda y, p: effect @ system.flows(y[:n], p),
        jump,
        jacobian=jacobian,
        rtol=rtol,
        atol=atol,
    )
    states, p = path[:, :n], parameters_by_row(stops)
    noise = 1e3 * rtol * np.abs(states).max() + atol
    states = np.where((states < 0) & (states > -noise), 0.0, states)
    flows = system.flows(states, p)
    negative = (flows < -1e-6 * np.abs(flows).max()) & ~np.array([c.general for c in system.channels])
    for row, channel in np.argwhere(negative):
        raise bad_rate(model, channel, states[row], p[row], f"at time {grid[row]:g}")
    return Trajectory(model, grid.copy(), states, path[:, n:], system.outputs(states, p))
