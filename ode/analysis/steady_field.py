"""The field whose zeros are a model's states at rest.

Where a population's flows are all proportional to its size (births `b * N`), counts have no equilibrium
but shares do. The field is then taken with that growth removed, so that one set of methods serves open,
closed and growing populations. Compartments that only collect are held at their starting counts.
"""

from functools import cached_property

import numpy as np

from ..common import Array, InputError, clip, sizes
from ..dynamics import (
    Jacobian,
    Subspace,
    conserved,
    conserved_by_moves,
    finite,
    groups_of,
    is_finite,
    note_time_used,
    plus_diagonal,
    plus_product,
    scalable_parts,
    scattered,
    system_of,
    times,
    vector,
)
from ..model import Model, by_name, refuse_cohorts
from .settling import settled

# A rate with a switch in it is taken never to flow if it flows in none of this many scattered states.
_TRIAL_STATES = 200


class SteadyField:
    """The field whose zeros are the model's equilibria. `force` multiplies every infection's rate.

    `sinks` masks the compartments that no rate reads and nobody leaves.
    """

    def __init__(self, model: Model) -> None:
        refuse_cohorts(model, "This analysis")
        self.model, self.groups = model, groups_of(model)
        self.system = system = system_of(model)
        note_time_used(model)
        self.p, self.start = vector(model), model.initial
        spread = (1 + np.sqrt(np.arange(2, system.size + 2)) % 1) / (1.5 * system.size)
        self._scales = self._ordinary_sizes()
        self._probe = self._scales * spread
        flows = system.flows(self._probe, self.p)
        if np.isinf(flows).any():
            name = system.channels[int(np.isinf(flows).argmax())].name
            raise InputError(
                f"the rate of {clip(name)} is infinite in ordinary states, so {model.name} has no "
                "equilibria. Check that it does not divide by a parameter that is 0."
            )
        self.active = self._flowing(flows, np.ones(system.size))
        counted = self.active | system.infection
        read = self.groups.read_by(counted, self.p, self._probe.sum())
        self.sinks: Array = ~read & ~system.changed_by(counted, -1) & system.changed_by(counted, 1)
        self.effect = (
            times(system.stoichiometry, ~self.sinks[:, None]) if self.sinks.any() else system.stoichiometry
        )
        self.size = float(self.start[~self.sinks & ~self.groups.produced].sum()) or model.scale
        self.pace = float(np.abs(finite(flows)).sum() / self._probe.sum()) or 1.0

    def _ordinary_sizes(self) -> Array:
        """For each compartment, the size of population at which its rates are tried out.

        Virions can outnumber the cells by a factor of billions, and immune cells can be as much fewer. So the
        size is that of the hosts, except in a group that has no infected compartment.
        """
        members = self.groups.members
        apart = members[~(members & self.system.infected).any(axis=1)]
        hosts = float(self.start[~self.groups.produced & ~apart.any(axis=0)].sum())
        totals = np.where(apart.any(axis=0), (apart @ self.start) @ apart, hosts)
        return np.where(totals > 0, totals, self.model.scale)

    def _scattered(self, present: Array, count: int) -> Array:
        return (
            scattered(self.system.size, count) * present * self._scales * (self._probe / self._scales).sum()
        )

    def _flowing(self, flows: Array, present: Array) -> Array:
        """The channels that flow in some state, given the flows in one. A rate may have a switch in it."""
        if ((flows == 0) & self.system.switches).any():
            return (self.system.flows(self._scattered(present, _TRIAL_STATES), self.p) != 0).any(axis=0)
        return flows != 0

    @cached_property
    def _entries_vary(self) -> bool:
        """Only then can a total be constant because rates balance."""
        return bool((self.entries & self.system.reads_state).any())

    @cached_property
    def entries(self) -> Array:
        """The channels that add to the population."""
        return self.active & (self.effect.sum(axis=0) > 0)

    @cached_property
    def _healthy_channels(self) -> Array:
        """The channels that flow while nobody is infected."""
        healthy = ~self.system.infected
        return self._flowing(self.system.flows(self._probe * healthy, self.p), healthy)

    @cached_property
    def uninfected_groups(self) -> Array:
        """Masks of the groups that have no infected compartment, such as immune cells."""
        members = self.groups.members & ~self.sinks
        return members[members.any(axis=1) & ~(members & self.system.infected).any(axis=1)]

    @cached_property
    def infection_adds(self) -> bool:
        """Whether infection brings entries of its own: virions, dividing cells or an immune response."""
        system = self.system
        responding = self.entries & system.changing(self.uninfected_groups.sum(axis=0) > 0, 1)
        return bool(
            (self.entries & ~self._healthy_channels).any()
            or (system.named_by(responding) & system.infected).any()
        )

    def _stays_empty(self, mask: Array) -> bool:
        flowing = self._flowing(self.system.flows(self._probe * ~mask, self.p), ~mask)
        return not (self.system.changed_by(flowing, 1) & mask & ~self.sinks).any()

    @cached_property
    def losable(self) -> list[Array]:
        """The sets of `uninfected_groups` that stay empty once they are, as immune cells do that only divide.

        They are none of those groups, each one alone, and all of them.
        """
        groups = [group for group in self.uninfected_groups if self._stays_empty(group)]
        together = [np.any(groups, axis=0)] if len(groups) > 1 else []
        alone = sizes.searched(groups, "the rest of the states that lack just one uninfected group")
        return [np.zeros(self.system.size, bool), *alone, *together]

    def _directions(self, present: Array, flowing: Array, blocks: Array) -> Subspace:
        """The directions in which the `flowing` channels can move a state of the `present` compartments."""
        system, free = self.system, present & ~self.sinks
        if not (self._entries_vary or len(blocks)):
            return conserved_by_moves(system, free.tobytes(), flowing.tobytes())

        def sample(count: int) -> tuple[Array, Array]:
            states = self._scattered(present, count)
            flows = finite(system.flows(states, self.p))
            changes, traffic = flows @ self.effect.T, np.abs(flows) @ abs(self.effect).T
            if not len(blocks):
                return changes, traffic
            shares = states * ((1 / np.maximum(states @ blocks.T, 1e-300)) @ blocks)
            return changes - shares * (changes @ blocks.T @ blocks), traffic + shares * (
                traffic @ blocks.T @ blocks
            )

        effect = times(self.effect, flowing)
        return conserved(free, effect, sample, lambda: self._jacobian(self._probe * present, 1.0, blocks))

    @cached_property
    def _space_of_counts(self) -> Subspace:
        return self._directions(np.ones(self.system.size, bool), self.active, self.groups.buckets[:0])

    @cached_property
    def blocks(self) -> Array:
        """Masks of the populations that grow or shrink without a limit, and so are taken in shares."""
        system, parts = self.system, self.groups.buckets & ~self.sinks
        # Entries at a constant rate pin the size of a population.
        parts = parts[
            parts.any(axis=1) & ~(parts & system.changed_by(self.entries & ~self._follows, 1)).any(axis=1)
        ]
        if not len(parts):
            return parts
        # So does a total that stays as it is, or else its own share goes to zero.
        laws = self._space_of_counts.totals(~self.sinks)
        pinning = laws[:, system.infected].any(axis=1) | (laws >= 0).all(axis=1) & (laws @ self.start > 0)
        parts = parts[~(parts & laws[pinning].any(axis=0)).any(axis=1)]
        blocks = scalable_parts(system, self.effect, self._probe, self.p, parts) if len(parts) else parts
        # What only infection produces has no shares without it.
        lasting = system.infected & ~self.groups.produced
        lasting |= system.changed_by(self.entries & self._healthy_channels, 1)
        return blocks[(blocks & system.infected).any(axis=1) & (blocks & lasting).any(axis=1)]

    @cached_property
    def _follows(self) -> Array:
        """The channels whose flows depend on the state."""
        return self.system.reads_state | (self.system.sources >= 0) | self.system.general

    @cached_property
    def space(self) -> Subspace:
        """The directions in which the state can move: all but the conserved totals."""
        every = np.ones(self.system.size, bool)
        return (
            self._directions(every, self.active, self.blocks) if len(self.blocks) else self._space_of_counts
        )

    @cached_property
    def healthy_space(self) -> Subspace:
        """The same where nobody is infected, and more may be conserved."""
        return self._directions(~self.system.infected, self._healthy_channels, self.blocks)

    @cached_property
    def drifts(self) -> bool:
        """Whether births follow the population's size, so that nothing pulls a random one back to a level."""
        return any(
            (np.abs((space.totals(~self.sinks) * ~self.system.infected) @ self.effect) * entries > 1e-9).any()
            for space, entries in (
                (self.healthy_space, self.entries & self._healthy_channels),
                (self.space, self.entries),
            )
        )

    def forced(self, flows: Array, force: float) -> Array:
        return flows if force == 1 else flows * np.where(self.system.infection, force, 1.0)

    def without_growth(self, x: Array, change: Array) -> Array:
        """The change of a state, or of each row of an array of them, less that which growth accounts for."""
        if not len(self.blocks):
            return change
        return change - x * ((change @ self.blocks.T) / (x @ self.blocks.T) @ self.blocks)

    def on_channels(self, x: Array, weights: Array) -> Array:
        """What a unit of flow in each channel adds to `weights @ field`."""
        if len(self.blocks):
            weights = weights - (self.blocks @ (weights * x)) / (self.blocks @ x) @ self.blocks
        return np.asarray(weights @ self.effect)

    def growths(self, x: Array) -> Array:
        """The exponential growth rate of each compartment's population, at a steady state."""
        if not len(self.blocks):
            return np.zeros(len(x))
        rates = self.blocks @ (self.effect @ self.system.flows(x, self.p)) / (self.blocks @ x)
        return np.where(np.abs(rates) > 1e-13 * self.pace, rates, 0.0) @ self.blocks

    def growth(self, x: Array) -> float:
        """The rate of the population that grows or shrinks fastest."""
        return float(max(self.growths(x), key=abs))

    @cached_property
    def fed(self) -> Array:
        """Whether anybody enters each of the `blocks`."""
        return np.asarray(((self.blocks @ self.effect > 0) & self.active).any(axis=1))

    def drains(self, x: Array) -> bool:
        """Whether a population that nobody enters is shrinking here."""
        return bool((self.growths(x)[self.blocks[~self.fed].any(axis=0)] < 0).any())

    def filling(self, x: Array) -> Array:
        """The sinks that go on filling at this state."""
        if not self.sinks.any():
            return self.sinks
        return self.sinks & (self.system.drift(x, self.p) > 1e-13 * self.pace * self.size)

    def as_named(self, x: Array) -> dict[str, float]:
        """An equilibrium by name, without the sinks that never stop filling."""
        filling = self.filling(x)
        return by_name(
            self.model, {n: float(count) for n, count, out in zip(self.model.names, x, filling) if not out}
        )

    def field(self, x: Array, force: float = 1.0) -> Array:
        """The rate of change of a state, or of each row of an array of them."""
        return self.without_growth(x, (self.effect @ self.forced(self.system.flows(x, self.p), force).T).T)

    @np.errstate(invalid="ignore")
    def _jacobian(self, x: Array, force: float, blocks: Array) -> Jacobian:
        effect = (
            self.effect if force == 1 else times(self.effect, self.forced(np.ones(len(self.active)), force))
        )
        plain = effect @ self.system.derivatives("x", x, self.p)
        if not len(blocks):
            return plain
        totals = np.maximum(blocks @ x, 1e-300)
        rates = blocks @ (effect @ self.system.flows(x, self.p)) / totals
        responses = (blocks * 1.0) @ plain - rates[:, None] * blocks
        return plus_product(plus_diagonal(plain, -rates @ blocks), -(blocks * x).T / totals, responses)

    def jacobian(self, x: Array, force: float = 1.0) -> Jacobian:
        return self._jacobian(x, force, self.blocks)

    def curvature(self, x: Array, w: Array, force: float) -> Array:
        """The field's second derivative along a direction w that keeps the totals."""
        system = self.system
        result = self.without_growth(
            x, self.effect @ self.forced(system.second_along(x, self.p, w).times(w), force)
        )
        if len(self.blocks):
            slope = self.effect @ self.forced(system.derivatives("x", x, self.p) @ w, force)
            result -= 2 * w * ((self.blocks @ slope) / (self.blocks @ x) @ self.blocks)
        return result

    def eigenvalues(
        self, x: Array, force: float = 1.0, space: Subspace | None = None, quickly: bool = False
    ) -> Array:
        """Those of the Jacobian along `space`, by default all directions. See `Subspace.eigenvalues`."""
        jacobian = self.jacobian(x, force)
        if space is None and not is_finite(jacobian):
            raise InputError("a rate has no finite slope at an equilibrium, so it has no eigenvalues.")
        return (space or self.space).eigenvalues(finite(jacobian), self.pace, quickly)

    def growth_within(self, x: Array, space: Subspace, force: float = 1.0) -> float:
        """The rate at which the fastest small deviation from x along `space` grows."""
        return float(self.eigenvalues(x, force, space, quickly=True).real.max(initial=-np.inf))

    def newton(self, x: Array, space: Subspace, force: float = 1.0) -> Array | None:
        """The isolated equilibrium that Newton's method reaches by moving along `space`, if any."""
        with np.errstate(all="ignore"):
            for _ in range(40):
                try:
                    step = space.solver(self.jacobian(x, force))(self.field(x, force))
                except np.linalg.LinAlgError:
                    return None
                x = x - step
                if not np.isfinite(x).all():
                    return None
                living = np.abs(x[~self.sinks]).sum()
                if np.abs(step).max(initial=0) <= 1e-11 * living:
                    return np.maximum(x, 0) if x.min() >= -1e-10 * living and living > 0 else None
        return None

    def residual(self, x: Array) -> float:
        """The largest imbalance of a compartment, as a share of all the flows."""
        with np.errstate(all="ignore"):
            scale = np.abs(self.system.flows(x, self.p)).sum() + 1e-3 * self.pace * x.sum()
            return float(np.abs(self.field(x)).max() / (scale or 1.0))

    def settle(self, x: Array, mask: Array, horizon: float = 1e8, most_steps: int = 100_000) -> Array:
        """Where the ODE is after a very long time, `horizon / pace`, if only those in `mask` move."""
        end = settled(self, x * mask, mask, horizon / self.pace, most_steps)
        return np.where(self.filling(end), x, end)
