"""Solve the ODE, restarting at every scheduled time."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, Result, frame, note
from ..model import Model, selections, without_born
from .births import ByBirth, is_by_birth, of_birth_cohort
from .campaigns import Move
from .events import events_of
from .flows import Flows
from .integration import integrate
from .naming import briefly
from .rate_checks import bad_rate, check_rates
from .schedule import (
    Stop,
    is_constant,
    parameters_by_row,
    refuse_contact_tracing,
    running_total,
    time_grid,
    timeline,
    with_scheduled_times,
)
from .system import at_time, vector
from .windows import windowed

if TYPE_CHECKING:
    import pandas as pd

# From a state, the parameters and some times, the state at each time.
Advance = Callable[[Array, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Trajectory(Result):
    """A solution of the ODE, as `solve` returns it.

    `result["I"]` gives a compartment, a selection such as "I[f]", or an output, over time.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    times : ndarray
        The output times.
    states : ndarray
        The counts, with the axes (time, compartment).
    events : ndarray
        The cumulative flow of each of `event_names`, with the axes (time, event).
    outputs : ndarray
        The values of the model's `outputs`, with the axes (time, output).
    emptied : dict of str to float
        For each compartment that became too empty to supply the flows out of it, the time at which that
        happened.
    """

    model: Model
    times: Array
    states: Array
    events: Array
    outputs: Array
    emptied: dict[str, float] = field(default_factory=dict)

    @property
    def event_names(self) -> tuple[str, ...]:
        """The kinds of event, in the order of the last axis of `events`."""
        return tuple(event.name for event in events_of(self.model))

    @property
    def offered(self) -> dict[str, Array]:
        """For each campaign with a `number`, the running total of that number."""
        return Move.offered(moves_due(self.model, self.times), self.times)

    @property
    def left_over(self) -> dict[str, Array]:
        """For each campaign with a `number`, the running total of the part for which nobody was eligible."""
        return Move.left_over(moves_due(self.model, self.times), self.times, self.events)

    def __getitem__(self, name: str) -> Array:
        """A compartment, a selection such as `I[f]`, or an output, over time."""
        if name in self.model.outputs:
            return self.outputs[:, self.model.outputs.index(name)]
        if is_by_birth(self.model, name):
            return of_birth_cohort(self.model, name, self.times, self.states)
        return selections(self.model, [name]).of(self.states)[:, 0]

    def cumulative(self, name: str) -> Array:
        """Give the running total of a transition, a campaign or an outcome.

        Parameters
        ----------
        name : str
            Its name. You can select strata, as in "infection[f]".

        Returns
        -------
        ndarray
            The total from the start up to each output time.
        """
        is_outcome = not self.model.outcomes.keys().isdisjoint({name, name.partition("[")[0]})
        is_outcome |= is_by_birth(self.model, name)
        times = with_scheduled_times(self.model, self.times) if is_outcome else self.times
        if len(times) == len(self.times) or np.isnan(self.events).any():
            return running_total(self.model, name, self.times, self.events)
        # An outcome's weights may change between two rows.
        return solve(self.model, times=times).cumulative(name)[np.isin(times, self.times)]

    def to_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Give the solution as a table.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them. With cohorts, "born" keeps the years of birth apart.

        Returns
        -------
        pandas.DataFrame
            The columns are time and one for each compartment. With strata the table is long, with the columns
            time, compartment, one for each stratum, and count.
        """
        if without_born(self.model, by)[0]:
            table = ByBirth(self.model, self.times, by)
            return frame(table.columns("compartment") | {"count": table.of(self.states)})
        sums, outputs = self.model.sums(by), self.model.outputs
        values = np.column_stack([sums.of(self.states), self.outputs])
        if not sums.strata:
            return frame(np.column_stack([self.times, values]), ["time", *sums.names, *outputs])
        labels = sums.columns("compartment", len(self.times), outputs)
        return frame({"time": np.repeat(self.times, values.shape[1])} | labels | {"count": values.ravel()})

    def __str__(self) -> str:
        return f"ODE of {self.model.name}, time {self.times[0]:g} to {self.times[-1]:g}"


def moves_due(model: Model, times: Array) -> list[tuple[float, tuple[Move, ...]]]:
    """The time and the moves of each stop, if any campaign has a `number`."""
    if all(campaign.number is None for campaign in model.campaigns):
        return []
    return [(stop.time, stop.moves) for stop in timeline(model, times)]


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


def lsoda_stepper(
    field: Callable[[Array, Array], Array], timed: bool, *, rtol: float, atol: float
) -> Advance:
    """The `Advance` for a field of the state and the parameters."""

    def advance(y: Array, p: Array, times: Array) -> Array:
        def moving(state: Array, elapsed: float) -> Array:
            return field(state, at_time(p, times[0] + elapsed) if timed else p)

        return integrate(moving, y, times, rtol=rtol, atol=atol)

    return advance


def note_emptied(flows: Flows) -> None:
    if not flows.emptied:
        return
    model = flows.model
    emptied = np.array([name.partition("#")[0] in flows.emptied for name in model.names])
    for name in briefly(model, emptied):
        note(
            f"{name} runs empty in {model.name}, and a flow out of it would take more than is there. "
            "That flow is held to what arrives, as in the stochastic engines."
        )


def _checked(flows: Flows, grid: Array, states: Array, p: Array) -> Array:
    """Without the noise that takes a count just below zero. A negative rate is refused."""
    model, system = flows.model, flows.system
    noise = 1e3 * flows.rtol * np.abs(states).max() + flows.atol
    states, p = (
        np.where((states < 0) & (states > -noise), 0.0, states),
        np.broadcast_to(p, (len(grid), p.shape[-1])),
    )
    rates = np.nan_to_num(system.flows(states, p), posinf=0)
    negative = (rates < -1e-6 * np.abs(rates).max()) & ~system.general
    for row, channel in np.argwhere(negative & (states >= 0).all(axis=1, keepdims=True)):
        raise bad_rate(model, channel, states[row], p[row], f"at time {grid[row]:g}")
    for index in np.flatnonzero(states.min(axis=0) < 0):
        note(
            f"{model.names[index]} goes negative in {model.name}. "
            "That is the solution that the SBML standard "
            "gives; the stochastic engines stop at zero."
        )
    return states


def solve(
    model: Model,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
    rtol: float = 1e-10,
) -> Trajectory:
    """Solve the ODE from the model's initial state.

    Parameters
    ----------
    model : Model
        The model.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two output rows. By default a round step is chosen.
    times : sequence of float or ndarray, optional
        The output times, in place of `until` and `every`. The start time is added if it is missing.
    rtol : float, default 1e-10
        The solver's relative tolerance.

    Returns
    -------
    Trajectory
        The counts and the cumulative flows at each output time.

    Examples
    --------
    >>> solve(load_model("gurmu"), until=10, every=5).times.tolist()
    [0.0, 5.0, 10.0]
    """
    refuse_contact_tracing(model)
    grid = time_grid(model, until, every, times)
    flows = Flows(model, rtol)
    if is_constant(model):
        check_rates(model, p := vector(model), f"at time {grid[0]:g}")
        path = flows.advance(flows.start, p, grid)
    else:
        stops = windowed(model, grid)
        path, p = follow(stops, flows.start, flows.advance, flows.jump), parameters_by_row(stops)
    states = path[:, : flows.system.size]
    if flows.suspect or states.min() < 0:
        states = _checked(flows, grid, states, p)
    note_emptied(flows)
    outputs = flows.system.outputs(states, p)
    return Trajectory(model, grid.copy(), states, path[:, flows.events], outputs, flows.emptied)
