"""Who is who, read off the transitions: the groups of a model, and the compartments that only collect.

A group is a set of compartments that nobody moves into from another group, or out of: a sex, an
activity class, a host species.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ..common import Array
from ..model import Call, Expr, Model, names_in
from .system import System, system_of

_DEAD = re.compile(r"^D[a-z]?\d* |\b(?i:dead|deaths?|died|deceased|cum|cumulative)")


def reachable(edges: Array) -> Array:
    """`result[i, j]` says that i is j, or can be reached from it along `edges[to, from]`."""
    reach = edges | np.eye(len(edges), dtype=bool)
    while ((wider := reach.astype(np.float32) @ reach.astype(np.float32) > 0) != reach).any():
        reach = wider
    return reach


def _terms(expr: Expr) -> list[Expr]:
    if isinstance(expr, Call) and expr.op == "+":
        return [term for arg in expr.args for term in _terms(arg)]
    return [expr]


def _sums(expr: Expr) -> Iterator[list[Expr]]:
    """Every sum in an expression, as its terms."""
    if isinstance(expr, Call):
        terms = _terms(expr) if expr.op == "+" else list(expr.args)
        if expr.op == "+":
            yield terms
        for term in terms:
            yield from _sums(term)


class Groups:
    """`members[g]` masks the compartments of group g. One that only collects from several is in none."""

    def __init__(self, system: System, campaigns: tuple[tuple[int, int], ...]) -> None:
        self.system = system
        self.takes, self.gives = system.stoichiometry < 0, system.stoichiometry > 0
        # moves[to, from]
        self.moves = self.gives.astype(float) @ self.takes.T > 0
        leaves = np.array(self.takes.any(axis=1))
        for source, target in campaigns:
            self.moves[target, source] = leaves[source] = True
        self.collects: Array = ~leaves & ~system.named_by_rates.any(axis=0) & self.gives.any(axis=1)
        self._known_origins: dict[bytes, Array] = {}

    def _connected(self) -> list[Array]:
        joins = self.moves & ~self.collects[:, None]
        together = reachable(joins | joins.T)
        firsts = sorted({int(row.argmax()) for row in together[~self.collects]})
        return [together[first].copy() for first in firsts]

    def _added_up_with(self, part: Array, hosts: list[Array]) -> int | None:
        """The group with which a rate or definition adds these compartments up, as in Nf = Sf + If + Vf."""
        system = self.system
        best: list[int] = list(range(len(hosts)))
        for expr in {*system.definitions.values(), *(channel.written for channel in system.channels)}:
            for terms in _sums(expr):
                added = np.array([name in terms for name in system.names])
                others = [k for k, host in enumerate(hosts) if (added & host).any()]
                if (added & part).any() and 0 < len(others) < len(best):
                    best = others
        return best[0] if len(best) < len(hosts) else None

    def _born_with(self, part: Array, hosts: list[Array]) -> int | None:
        """The group whose entries are written most like these, as `B * (1 - cover)` is like `B * cover`."""

        def words(mask: Array) -> set[str]:
            entries = self.gives[mask].any(axis=0) & ~self.takes.any(axis=0)
            return set().union(*(names_in(self.system.channels[k].written) for k in np.flatnonzero(entries)))

        shared = [len(words(part) & words(host)) for host in hosts]
        return int(np.argmax(shared)) if shared.count(max(shared)) == 1 else None

    @cached_property
    def members(self) -> Array:
        """Compartments that infection never reaches, such as those vaccinated at birth for life, are no
        group of their own where the file shows whose they are.
        """
        parts = self._connected()
        hosts = [part for part in parts if (part & self.system.infected).any()]
        apart = [part for part in parts if not (part & self.system.infected).any()]
        groups = [host.copy() for host in hosts]
        for part in apart:
            home = 0 if len(hosts) == 1 else None
            if len(hosts) > 1:
                home = self._added_up_with(part, hosts)
                home = self._born_with(part, hosts) if home is None else home
            if home is None:
                groups.append(part)
            else:
                groups[home] |= part
        groups.sort(key=lambda group: int(group.argmax()))
        for sink in np.flatnonzero(self.collects):
            feeders = [group for group in groups if (self.moves[sink] & group).any()] or groups
            if len(feeders) == 1:
                feeders[0][sink] = True
        return np.array(groups or [self.collects])

    @cached_property
    def buckets(self) -> Array:
        """The groups, and what is in none: together, each compartment once."""
        rest = ~self.members.any(axis=0)
        return np.vstack([self.members, rest]) if rest.any() else self.members

    def sizes(self, x: Array) -> Array:
        """For each compartment, the size of its group at this state; for an empty group, that of all."""
        totals = self.buckets @ x
        return np.where(totals > 1e-12 * x.sum(), totals, x.sum()) @ self.buckets

    def around(self, compartment: int) -> Array:
        """The compartment's group; for one that is in none, the groups that feed it."""
        own = self.members[:, compartment]
        if not own.any():
            own = (self.members & self.moves[compartment]).any(axis=1)
        return np.asarray(self.members[own].any(axis=0))

    def _origins(self, compartment: int, infections: Array) -> Array:
        infected = self.system.infected
        seen = np.arange(self.system.size) == compartment
        while True:
            arriving = infections & self.gives[seen].any(axis=0)
            sources = self.takes[:, arriving].any(axis=1) & ~infected
            wider = seen | (self.moves[seen].any(axis=0) & infected)
            if sources.any():
                return sources
            if (wider == seen).all():
                return self.around(compartment) & ~infected & ~self.collects
            seen = wider

    def origins(self, infections: Array) -> Array:
        """For each infected compartment, a row that masks the uninfected ones from which these channels most
        directly lead to it; failing that, the uninfected of its group.
        """
        key = infections.tobytes()
        if key not in self._known_origins:
            table = np.zeros(self.moves.shape, bool)
            for index in np.flatnonzero(self.system.infected):
                table[index] = self._origins(int(index), infections)
            self._known_origins[key] = table
        return self._known_origins[key]


@lru_cache(maxsize=256)
def _groups(system: System, campaigns: tuple[tuple[int, int], ...]) -> Groups:
    return Groups(system, campaigns)


def groups_of(model: Model) -> Groups:
    planned = [*model.campaigns, *(c for scenario in model.scenarios.values() for c in scenario.campaigns)]
    routes = {(model.index(source), model.index(c.target)) for c in planned for source in c.sources}
    return _groups(system_of(model), tuple(sorted(routes)))


def living_of(model: Model) -> Array:
    """All but the dead and the counters.

    A compartment that only collects is taken for one of those if it is called so, if the outcome `deaths`
    leads to it, if it counts events without taking anybody, or if everybody else of its kind can die.
    """
    system, groups = system_of(model), groups_of(model)
    deaths = [channel.group in model.outcomes.get("deaths", ()) for channel in system.channels]
    rates = [channel.written for channel in system.channels]
    living = np.ones(system.size, bool)
    for index in np.flatnonzero(groups.collects).tolist():
        name, arriving, peers = (
            system.names[index],
            groups.gives[index],
            groups.around(index) & ~groups.collects,
        )
        counter = (system.stoichiometry[:, arriving].sum(axis=0) > 0).all() and system.reads_state[
            arriving
        ].all()
        called_so = _DEAD.search(f"{name} {model.compartments[name].label}".replace("_", " "))
        # Deaths leave the model, or take everybody to one collector at one rate.
        ways: list[Any] = [~groups.gives.any(axis=0)]
        into_collectors = np.array(groups.gives[groups.collects].any(axis=0))
        ways += [
            into_collectors & [rate == rates[k] for rate in rates] for k in np.flatnonzero(into_collectors)
        ]
        outlives = peers.any() and any(groups.takes[np.ix_(peers, way)].any(axis=1).all() for way in ways)
        living[index] = not (counter or called_so or outlives or arriving[deaths].any())
    return living


def named(model: Model, mask: Array) -> tuple[str, ...]:
    return tuple(name for name, chosen in zip(model.names, mask) if chosen)


def listed(names: tuple[str, ...], most: int = 6) -> str:
    """For a sentence: the names, or the first few and how many more."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def groups(model: Model) -> list[tuple[str, ...]]:
    """The compartments of each group: a set that nobody moves into from another group, or out of."""
    return [named(model, mask) for mask in groups_of(model).members]


def people(*models: Model) -> str:
    """The word for those whom the models count."""
    return "women" if all(len(groups_of(model).members) == 1 for model in models) else "people"


def person(*models: Model) -> str:
    return "woman" if people(*models) == "women" else "person"
