"""The disease-free state that belongs to a model's starting counts."""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import (
    System,
    demanded,
    dense,
    people,
)

if TYPE_CHECKING:
    from .steady import Steady

_Equilibrium = tuple[Array | None, float]
# For each system, the latest equilibrium without infection, and all that it depends on.
_latest: WeakKeyDictionary[System, tuple[list[bytes], _Equilibrium]] = WeakKeyDictionary()


def disease_free_guess(steady: Steady) -> Array:
    """The starting state, with each infected compartment handed back to where its cases came from.

    What infection has `produced` is just removed.
    """
    system, x, origins = steady.system, steady.start, steady.origins
    pools = origins @ x
    state = x * ~system.infected + x * (np.divide(x, pools, out=np.zeros(len(x)), where=pools > 0) @ origins)
    orphans = np.flatnonzero((pools == 0) & (x > 0) & (origins.sum(axis=1) > 0))
    if len(orphans):
        np.add.at(state, origins[orphans].argmax(axis=1), x[orphans])
    for group in steady.groups.members[steady.groups.members @ x == 0]:
        first = group @ origins > 0
        if first.any() and (
            not x.any() or group @ steady.effect @ np.nan_to_num(system.flows(x, steady.p)) > 0
        ):
            state[first.argmax()] = steady.model.scale
    gap = (x - state) * ~steady.sinks
    if x.any() and np.abs(gap - steady.space.project(gap)).max() > 1e-12 * steady.size:
        # Not every conserved total is a head count.
        laws, living = steady.space.totals(~steady.sinks), state * ~steady.sinks
        state = np.maximum(state + living * np.linalg.lstsq(laws * living, laws @ gap)[0], 0)
    return state


def _healthy_equilibrium(steady: Steady) -> _Equilibrium:
    """The state that Newton's method finds without infection, and how fast a deviation from it grows.

    Most parameters act on the infected alone, so a search over one of them needs this only once.
    """
    system, start = steady.system, steady.disease_free_guess
    channels = steady.healthy_channels | system.switches
    parts = start, channels, steady.sinks, steady.blocks, steady.p[system.parameters_of(channels)]
    key = [part.tobytes() for part in parts]
    known, found = _latest.get(system, (None, None))
    if found is None or known != key:
        state = steady.newton(start, steady.healthy_space)
        found = state, np.nan if state is None else steady.growth_within(state, steady.healthy_space)
        _latest[system] = key, found
    return found


def disease_free_state(steady: Steady) -> Array:
    system, name, start = steady.system, steady.model.name, steady.disease_free_guess
    if np.abs(system.drift(start, steady.p)[system.infected]).max() > 1e-12 * steady.pace * steady.size:
        steady.refuse_unmarked(system.derivatives("x", start, steady.p))
        raise InputError(
            f"{name} has no disease-free state: {people(steady.model)} become infected even when nobody "
            "is. Set that outside source of infection to 0."
        )
    state, growth = _healthy_equilibrium(steady)
    # A sink that fills only for a while ends up with what the path brings it.
    if (
        state is None
        or growth >= -1e-11 * steady.pace
        or (steady.filling(start) & ~steady.filling(state)).any()
    ):
        try:
            state = steady.settle(start, ~system.infected, most_steps=3000)
        except InputError:
            state = np.full(system.size, np.inf)
    # Cells that multiply by division need nobody else, so all others may be absent without them.
    needs_hosts = (system.infected & ~steady.produced & ~steady.sinks).any()
    if not needs_hosts and state[~steady.sinks].sum() <= 1e-9 * steady.size:
        state = state * steady.sinks
    has_hosts = state.sum() > 1e-9 * steady.size or not needs_hosts
    if not (has_hosts and state.sum() < 1e15 * steady.size and steady.residual(state) < 1e-9):
        if drawn := _overdrawn(steady):
            raise InputError(
                f"the disease-free state of {name} was not found: a flow out of {listed(drawn)} goes on "
                "when it is empty, and states in which that flow is held back are not computed."
            )
        raise InputError(
            f"{name} has no disease-free state: without infection its population dies out or never "
            f"settles. {steady.why_unsettled() or 'Check that entries and exits can balance.'}"
        )
    return np.where(state > 1e-13 * state.sum(), state, 0.0)


def _overdrawn(steady: Steady) -> tuple[str, ...]:
    system, drawn = steady.system, []
    for k in np.flatnonzero(system.overdrawable):
        flows = demanded(system, steady.disease_free_guess * (np.arange(system.size) != k), steady.p)
        if (dense(steady.effect[[k]]) * flows < 0).any():
            drawn.append(system.names[k])
    return tuple(drawn)
