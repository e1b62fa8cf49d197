"""Trajectories and equilibria in the plane of two compartments or sums."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..analysis import checked_range, disease_free, endemic_states, r0_prevalence
from ..common import Array, InputError, Result, frame, note, unknown
from ..dynamics import solve, system_of, time_grid, vector
from ..model import Model, constant, refuse_cohorts
from .plane_geometry import edge_starts, planar_field
from .sums import counts_in, held_by, sums_asked, weights_of

if TYPE_CHECKING:
    import pandas as pd

# By default a trajectory goes on for this many times the slowest time scale of a stable equilibrium, which
# brings it within about 0.1% of it, but for at most `_LONGEST` times the model's duration.
_SETTLING, _LONGEST = 7, 20
_ROWS = 1000
# An equilibrium whose counts change by less than this share in the model's duration is at rest.
_STILL = 1e-5
# The window reaches this far beyond the model's own trajectory and its equilibria.
_MARGIN = 1.15


@dataclass(frozen=True)
class PlanePoint(Result):
    """An equilibrium in a phase plane.

    Attributes
    ----------
    kind : str
        "disease-free" or "endemic".
    x, y : float
        Its position on the two axes.
    stable : bool
        Whether it is locally stable.
    """

    kind: str
    x: float
    y: float
    stable: bool


@dataclass(frozen=True, eq=False)
class PhasePlane(Result):
    """Trajectories and equilibria in the plane of two compartments or sums.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    x, y : str
        What the axes show.
    limits : ndarray
        The low and high end of each axis, as (axis, end).
    times : ndarray
        The times of the trajectories.
    paths : ndarray
        The trajectories, as (trajectory, time, axis). The first is from the model's own start.
    starts : ndarray
        The whole state from which each trajectory starts.
    equilibria : tuple of PlanePoint
        The equilibria, as points in the plane.
    in_shares : bool
        True where the population grows or shrinks without a limit, so that only its shares settle. The axes
        then show shares of the population.
    grid : (ndarray, ndarray) or None
        The values of x and of y at which `field` is given.
    field : ndarray or None
        The rates of change of x and y, as (axis, y, x). It is None where other compartments affect them, so
        that the plane is only a projection, in which trajectories may cross.
    """

    model: Model
    x: str
    y: str
    limits: Array
    times: Array
    paths: Array
    starts: Array
    equilibria: tuple[PlanePoint, ...]
    in_shares: bool
    grid: tuple[Array, Array] | None
    field: Array | None

    def to_frame(self) -> pd.DataFrame:
        """The columns are trajectory, time, and the two axes."""
        count, rows, _ = self.paths.shape
        table = frame(self.paths.reshape(-1, 2), [self.x, self.y])
        table.insert(0, "time", np.tile(self.times, count), allow_duplicates=True)
        table.insert(0, "trajectory", np.repeat(np.arange(1, count + 1), rows), allow_duplicates=True)
        return table

    def __str__(self) -> str:
        return (
            f"Phase plane of {self.x} and {self.y} in {self.model.name}: {len(self.paths)} trajectories, "
            f"{len(self.equilibria)} equilibri{'um' if len(self.equilibria) == 1 else 'a'}"
        )


class _Rest(NamedTuple):
    """An equilibrium. `pace` is the slowest rate at which it attracts, or 0 if that is not known."""

    kind: str
    state: Mapping[str, float]
    stable: bool
    pace: float


def _equilibria(model: Model) -> list[_Rest]:
    found = []
    try:
        found.append(_Rest("disease-free", disease_free(model), r0_prevalence(model) <= 1, 0.0))
    except InputError as error:
        note(f"the phase plane shows no disease-free state: {error}")
    try:
        for one in endemic_states(model):
            found.append(_Rest("endemic", one.state, one.stable, max(0.0, -one.largest_real_part)))
    except InputError as error:
        note(f"the phase plane shows no endemic state: {error}")
    return found


def _drift(model: Model, states: Array) -> Array:
    """The right sides of the ODE, for states along the last axis."""
    system = system_of(model)
    rows, p = states.reshape(-1, system.size), vector(model)
    with np.errstate(all="ignore"):
        flows = system.flows(rows, np.broadcast_to(p, (len(rows), len(p))))
    return (system.stoichiometry @ flows.T).T.reshape(states.shape)


def _times(model: Model, until: float | None, equilibria: list[_Rest]) -> Array:
    """Evenly spaced, with more rows early on, when trajectories move fastest."""
    if until is None:
        settling = max((_SETTLING / one.pace for one in equilibria if one.pace), default=0.0)
        until = model.start_time + float(np.clip(settling, model.duration, _LONGEST * model.duration))
    span = time_grid(model, until)[-1] - model.start_time
    return np.unique(model.start_time + span * np.linspace(0, 1, _ROWS) ** 2)


def _window(tops: Array, names: Sequence[str], limits: Mapping[str, tuple[float, float]]) -> Array:
    """From 0 to the `tops`, where the `limits` do not say otherwise."""
    window = np.column_stack([np.zeros(2), tops])
    window[window[:, 1] <= 0, 1] = window.max() or 1.0
    for text, ends in limits.items():
        (name,) = sums_asked(text)
        if name not in names:
            raise unknown("axis", name, names)
        window[names.index(name)] = checked_range(name, ends)
    return window


def _typical(path: Array, rests: Array, axes: Array, window: Array) -> Array:
    """The mean of the trajectory and the equilibria, as far as they lie in the window."""

    def seen(states: Array) -> Array:
        places = states @ axes.T
        return states[((window[:, 0] <= places) & (places <= window[:, 1])).all(axis=1)]

    part = seen(path) if len(seen(path)) else path
    return np.mean([part.mean(axis=0), *seen(rests)], axis=0)


def phase_plane(
    model: Model,
    x: str,
    y: str,
    *,
    starts: Sequence[Mapping[str, float]] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    until: float | None = None,
) -> PhasePlane:
    """Trajectories and equilibria in the plane of two compartments or sums, which `.plot()` draws.

    Parameters
    ----------
    model : Model
        Its schedule is left out.
    x, y : str
        Each is a compartment, a selection such as ``"I[f]"``, a sum such as ``"Iu + Is"``, or ``"infected"``.
    starts : sequence of mapping of str to float, optional
        Starting counts for the trajectories besides the model's own. A compartment that is not named starts
        as in the model. By default they start around the edge of the figure, with the model's totals.
    limits : mapping of str to (float, float), optional
        The ends of either axis. By default they hold the model's own trajectory and the equilibria.
    until : float, optional
        The time at which trajectories end. By default they come close to a stable endemic state.

    Returns
    -------
    PhasePlane
    """
    model, names = constant(model), sums_asked([x, y])
    # Setting the whole state stops any parameter from following the counts from one start to the next.
    refuse_cohorts(model, "The phase plane")
    model = model.with_initial(model.initial)
    axes = np.array([weights_of(model, name) for name in names])
    if len(axes) != 2 or (axes[0] == axes[1]).all():
        raise InputError("a phase plane needs two different compartments or sums, such as S and I.")
    equilibria = _equilibria(model)
    rests = np.array([model.with_initial(one.state).initial for one in equilibria]).reshape(-1, axes.shape[1])
    times = _times(model, until, equilibria)
    own = solve(model, times=times).states
    # The counts that settle. One that only collects and goes on filling has no equilibrium.
    settles = np.ones(len(model.names), bool)
    for one in equilibria:
        for members, count in zip(model.sums().members, counts_in(model, one.state)):
            settles[list(members)] &= bool(np.isfinite(count))
    # Such an equilibrium is given as stable shares, at which the counts themselves still change.
    changes = np.abs(_drift(model, rests))[:, settles].sum(axis=1) * model.duration
    in_shares = bool((changes > _STILL * rests[:, settles].sum(axis=1)).any())

    def in_plane(states: Array) -> Array:
        """As the axes count them: in shares of the population, if it has no limit."""
        return states / np.maximum(states @ settles, 1e-300)[..., None] if in_shares else states

    def drift(states: Array) -> Array:
        rates = _drift(model, states)
        return rates - states * (rates @ settles)[..., None] if in_shares else rates

    marked = []
    for one, state in zip(equilibria, in_plane(rests)):
        counts = counts_in(model, one.state)
        if filling := [name for name in names if np.isnan(counts[held_by(model, name)]).any()]:
            note(f"{filling[0]} never stops filling, so the {one.kind} state has no place in this plane.")
        else:
            across, up = (axes @ state).tolist()
            marked.append(PlanePoint(one.kind, across, up, bool(one.stable)))
    seen = np.vstack([in_plane(own) @ axes.T, *([point.x, point.y] for point in marked)])
    window = _window(_MARGIN * seen.max(axis=0), names, limits or {})
    if starts is None:
        typical = _typical(in_plane(own), in_plane(rests), axes, window)
        found = edge_starts(model, axes, window, in_plane(own), typical)
        states = [start * (own[0] @ settles) / (start @ settles) if in_shares else start for start in found]
    else:
        states = [model.with_initial(start).initial for start in starts]
    runs = in_plane(np.array([own, *(solve(model.with_initial(s), times=times).states for s in states)]))
    paths = runs @ axes.T
    # The window widens to hold the trajectories, unless the user chose it.
    reached = paths.max(axis=(0, 1)) * 1.03
    widened = _window(np.maximum(reached, window[:, 1]), names, limits or {})
    planar = planar_field(drift, axes, widened, runs[:, :: _ROWS // 40].reshape(-1, axes.shape[1]))
    grid, field = (planar[:2], planar[2]) if planar else (None, None)
    return PhasePlane(
        model,
        names[0],
        names[1],
        widened,
        times,
        paths,
        np.array([own[0], *states]),
        tuple(marked),
        in_shares,
        grid,
        field,
    )
