"""States at rest, and the disease-free one among them."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import (
    Jacobian,
    Matrix,
    System,
    demanded,
    dense,
    finite,
    generic,
    groups_of,
    named,
    people,
    system_of,
)
from ..model import Model
from .steady_field import SteadyField

_Equilibrium = tuple[Array | None, float]
# For each system, the latest equilibrium without infection, and all that it depends on.
_latest: WeakKeyDictionary[System, tuple[list[bytes], _Equilibrium]] = WeakKeyDictionary()


class Steady(SteadyField):
    """With the disease-free state that belongs to the model's starting counts."""

    @cached_property
    def origins(self) -> Matrix:
        """A row for each infected compartment, with a 1 for the uninfected ones that its cases come from.

        Cases that are born infected come from those with whom they make up a conserved total, if any.
        """
        system = self.system
        rows, columns = self.groups.origins(system.infection & self.active)
        if self.groups.produced.any():
            laws = self.space.laws
            counts, entered = laws[np.isin(laws, (0, 1)).all(axis=1)] > 0, system.changed_by(self.entries, 1)
            for row in np.flatnonzero(self.groups.produced):
                partners = counts[counts[:, row]].any(axis=0) & ~system.infected
                found = np.flatnonzero(partners & entered if (partners & entered).any() else partners)
                rows, columns = np.append(rows, np.full(len(found), row)), np.append(columns, found)
        kept = ~self.sinks[columns]
        return system.matrix(np.ones(kept.sum()), (rows[kept], columns[kept]), (system.size, system.size))

    @cached_property
    def produced(self) -> Array:
        """The infected compartments whose members take the place of nobody, such as virions."""
        return self.groups.produced & (self.origins.sum(axis=1) == 0)

    @cached_property
    def disease_free_guess(self) -> Array:
        """The starting state, with each infected compartment handed back to where its cases came from.

        What infection has `produced` is just removed.
        """
        system, x, origins = self.system, self.start, self.origins
        pools = origins @ x
        state = x * ~system.infected + x * (
            np.divide(x, pools, out=np.zeros(len(x)), where=pools > 0) @ origins
        )
        orphans = np.flatnonzero((pools == 0) & (x > 0) & (origins.sum(axis=1) > 0))
        if len(orphans):
            np.add.at(state, origins[orphans].argmax(axis=1), x[orphans])
        for group in self.groups.members[self.groups.members @ x == 0]:
            first = group @ origins > 0
            if first.any() and (
                not x.any() or group @ self.effect @ np.nan_to_num(system.flows(x, self.p)) > 0
            ):
                state[first.argmax()] = self.model.scale
        gap = (x - state) * ~self.sinks
        if x.any() and np.abs(gap - self.space.project(gap)).max() > 1e-12 * self.size:
            # Not every conserved total is a head count.
            laws, living = self.space.totals(~self.sinks), state * ~self.sinks
            state = np.maximum(state + living * np.linalg.lstsq(laws * living, laws @ gap)[0], 0)
        return state

    def _healthy_equilibrium(self) -> _Equilibrium:
        """The state that Newton's method finds without infection, and how fast a deviation from it grows.

        Most parameters act on the infected alone, so a search over one of them needs this only once.
        """
        system, start = self.system, self.disease_free_guess
        channels = self._healthy_channels | system.switches
        parts = start, channels, self.sinks, self.blocks, self.p[system.parameters_of(channels)]
        key = [part.tobytes() for part in parts]
        known, found = _latest.get(system, (None, None))
        if found is None or known != key:
            state = self.newton(start, self.healthy_space)
            found = state, np.nan if state is None else self.growth_within(state, self.healthy_space)
            _latest[system] = key, found
        return found

    @cached_property
    def disease_free(self) -> Array:
        require_infection(self.model)
        system, name, start = self.system, self.model.name, self.disease_free_guess
        if np.abs(system.drift(start, self.p)[system.infected]).max() > 1e-12 * self.pace * self.size:
            self.refuse_unmarked(system.derivatives("x", start, self.p))
            raise InputError(
                f"{name} has no disease-free state: {people(self.model)} become infected even when nobody "
                "is. Set that outside source of infection to 0."
            )
        state, growth = self._healthy_equilibrium()
        # A sink that fills only for a while ends up with what the path brings it.
        if (
            state is None
            or growth >= -1e-11 * self.pace
            or (self.filling(start) & ~self.filling(state)).any()
        ):
            try:
                state = self.settle(start, ~system.infected, most_steps=3000)
            except InputError:
                state = np.full(system.size, np.inf)
        # Cells that multiply by division need nobody else, so all others may be absent without them.
        needs_hosts = (system.infected & ~self.produced & ~self.sinks).any()
        if not needs_hosts and state[~self.sinks].sum() <= 1e-9 * self.size:
            state = state * self.sinks
        has_hosts = state.sum() > 1e-9 * self.size or not needs_hosts
        if not (has_hosts and state.sum() < 1e15 * self.size and self.residual(state) < 1e-9):
            if drawn := self._overdrawn():
                raise InputError(
                    f"the disease-free state of {name} was not found: a flow out of {listed(drawn)} goes on "
                    "when it is empty, and states in which that flow is held back are not computed."
                )
            raise InputError(
                f"{name} has no disease-free state: without infection its population dies out or never "
                f"settles. {self.why_unsettled() or 'Check that entries and exits can balance.'}"
            )
        return np.where(state > 1e-13 * state.sum(), state, 0.0)

    def _overdrawn(self) -> tuple[str, ...]:
        system, drawn = self.system, []
        for k in np.flatnonzero(system.overdrawable):
            flows = demanded(system, self.disease_free_guess * (np.arange(system.size) != k), self.p)
            if (dense(self.effect[[k]]) * flows < 0).any():
                drawn.append(system.names[k])
        return tuple(drawn)

    def refuse_unmarked(self, flow_jacobian: Jacobian) -> None:
        """A compartment that only infection fills, and from which infection comes, is part of it."""
        system = self.system
        effects = (system.infected * generic(system.size)) @ system.stoichiometry @ finite(flow_jacobian)
        unmarked = (effects > 1e-12 * self.pace) & ~system.infected & ~self.sinks
        if unmarked.any():
            unmarked &= ~system.changed_by(system.infection, -1) & ~system.changed_by(
                self._healthy_channels, 1
            )
            unmarked &= system.changed_by(self.groups.every, 1)
        if unmarked.any():
            raise InputError(
                f"in {self.model.name} infection passes through {listed(named(self.model, unmarked))}, so R0 "
                "needs that marked as infected too."
            )

    def why_unsettled(self) -> str:
        """A likely slip, if the model has it: the dead or a counter among those whom the rates count."""
        counted = self.groups.collects & ~self.sinks
        if not counted.any() or not self.entries.any():
            return ""
        return (
            f"Nobody leaves {listed(named(self.model, counted))}, which {self.model.total} counts. "
            f"For the dead or a counter, write out the living in place of {self.model.total}."
        )


def require_infection(model: Model) -> None:
    system = system_of(model)
    if not system.infected.any() or (system.infected.all() and not groups_of(model).produced.all()):
        problem = "only infected compartments" if system.infected.any() else "no infected compartment"
        raise InputError(
            f"{model.name} has {problem}. Mark those that carry infection with infected = true, "
            "or with --infected A,B."
        )
    if not system.infection.any():
        raise InputError(f"{model.name} has no infection. Mark the transitions with infection = true.")
