"""Solve the ODE: LSODA with the exact Jacobian, restarted at every scheduled time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, Result, frame, note
from ..model import Model
from .checks import bad_rate
from .flows import Flows
from .integration import integrate
from .schedule import (
    Stop,
    events_of,
    parameters_by_row,
    refuse_contact_tracing,
    running_total,
    time_grid,
    timeline,
    with_scheduled_times,
)

if TYPE_CHECKING:
    import pandas as pd

# From a state, the parameters and some times, the state at each time.
Advance = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Trajectory(Result):
    """`states` is (time, compartment); `events` holds the cumulative flow of each of `event_names`.

    `emptied` gives the time from which a compartment was too empty to supply the flows out of it.
    """

    model: Model
    times: Array
    states: Array
    events: Array
    outputs: Array
    emptied: dict[str, float] = field(default_factory=dict)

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
        times = with_scheduled_times(self.model, self.times) if name in self.model.outcomes else self.times
        if len(times) == len(self.times) or np.isnan(self.events).any():
            return running_total(self.model, name, self.times, self.events)
        # An outcome's weights may change between two rows.
        return solve(self.model, times=times).cumulative(name)[np.isin(times, self.times)]

    def to_frame(self) -> pd.DataFrame:
        columns = ["time", *self.model.names, *self.model.outputs]
        return frame(np.column_stack([self.times, self.states, self.outputs]), columns)

    def __str__(self) -> str:
        return f"ODE of {self.model.name}, time {self.times[0]:g} to {self.times[-1]:g}"


def legs(stops: list[Stop]) -> Iterator[list[Stop]]:
    """The stretches of a timeline within which nothing is scheduled. Each ends where the next begins."""
    first = 0
    for last, stop in enumerate(stops):
        if last > first and (stop.scheduled or last == len(stops) - 1):
            yield stops[first : last + 1]
            first = last


def follow(stops: list[Stop], y: Array, advance: Advance, jump: Callable[[Array, Stop], Array]) -> Array:
    """Integrate through a timeline, applying `jump` at its scheduled stops; one row an output time."""
    rows = [y := jump(y.copy(), stops[0])]
    for leg in legs(stops):
        path = advance(y, leg[0].p, np.array([stop.time for stop in leg]))
        y = path[-1] = jump(path[-1].copy(), leg[-1])
        rows += [row for row, stop in zip(path[1:], leg[1:]) if stop.row is not None]
    return np.array(rows)


def plainly(field: Callable[[Array, Array], Array], *, rtol: float, atol: float) -> Advance:
    """The `Advance` for a field of the state and the parameters."""
    return lambda y, p, times: integrate(lambda state, _: field(state, p), y, times, rtol=rtol, atol=atol)


def apply_stop(y: Array, stop: Stop, compartments: int) -> Array:
    """Make a stop's resets and campaigns in a state of counts and cumulative events."""
    for compartment, count in stop.resets:
        y[compartment] = count
    for move in stop.moves:
        changed = [move.source, move.target, compartments + move.column]
        y[changed] += move.share * y[move.source] * np.array([-1, 1, 1])
    return y


def note_emptied(flows: Flows) -> None:
    for name in flows.emptied:
        note(
            f"{name} runs empty in {flows.model.name}, and a flow out of it would take more than is there. "
            "That flow is held to what arrives, as in the stochastic engines."
        )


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
    grid = time_grid(model, until, every, times)
    stops, flows = timeline(model, grid), Flows(model, rtol)
    system, n = flows.system, flows.system.size
    path = follow(stops, flows.start, flows.advance, lambda y, stop: apply_stop(y, stop, n))
    states, p = path[:, :n], parameters_by_row(stops)
    noise = 1e3 * rtol * np.abs(states).max() + flows.atol
    states = np.where((states < 0) & (states > -noise), 0.0, states)
    rates = np.nan_to_num(system.flows(states, p), posinf=0)
    negative = (rates < -1e-6 * np.abs(rates).max()) & ~np.array([c.general for c in system.channels])
    for row, channel in np.argwhere(negative & (states >= 0).all(axis=1, keepdims=True)):
        raise bad_rate(model, channel, states[row], p[row], f"at time {grid[row]:g}")
    for index in np.flatnonzero(states.min(axis=0) < 0):
        note(
            f"{model.names[index]} goes negative in {model.name}. That is "
            "the solution that the SBML standard "
            "gives; the stochastic engines stop at zero."
        )
    note_emptied(flows)
    return Trajectory(model, grid.copy(), states, path[:, n:], system.outputs(states, p), flows.emptied)
