"""Who is who, read off the transitions: the groups of a model, and the compartments that only collect.

A group is a set of compartments that nobody moves into from another group, or out of: a sex, an
activity class, a host species.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from ..common import Array
from ..model import Call, Expr, Model, ageing_of, names_in, pools_of
from .conservation import proportional_flows
from .events import campaign_routes
from .system import System, system_of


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


def _names_apart(expr: Expr, names: set[str], others: set[str]) -> bool:
    """Whether the expression uses one of `names` other than as a term of a sum with one of `others`."""
    if not isinstance(expr, Call):
        return expr in names
    parts = _terms(expr) if expr.op == "+" else list(expr.args)
    if expr.op == "+" and any(term in others for term in parts):
        parts = [term for term in parts if isinstance(term, Call)]
    return any(_names_apart(part, names, others) for part in parts)


def _moves_in_halves(system: System) -> list[tuple[int, int, int]]:
    """Infections that are written as an entry, beside an exit of the uninfected that is proportional to it.

    Each is the entry's channel, the compartment that it uses up, and the one that it fills.
    """
    gives, takes = (system.changing(np.ones(system.size, bool), sign) for sign in (1, -1))
    entries = np.flatnonzero(system.infection & gives & ~takes)
    exits = np.flatnonzero(system.changing(~system.infected, -1) & ~gives & system.reads_state)
    return [
        (entry, source, target)
        for entry, exit_ in proportional_flows(system, entries, exits)
        for source in system.channels[exit_].needs
        for target in system.channels[entry].change
        if not system.infected[source]
    ]


class Moves:
    """The pairs of compartments between which people move, as (source, target)."""

    def __init__(self, ends: list[tuple[int, int]], size: int) -> None:
        sources, targets = np.array(ends, dtype=int).reshape(-1, 2).T
        self._sources: list[Array] = np.split(
            sources[np.argsort(targets)], np.cumsum(np.bincount(targets, minlength=size))[:-1]
        )

    def into(self, targets: int | Array) -> Array:
        """The mask of those from which people move into one compartment, or into any of a mask."""
        found = np.zeros(len(self._sources), bool)
        for target in np.flatnonzero(targets).tolist() if isinstance(targets, np.ndarray) else [targets]:
            found[self._sources[target]] = True
        return found


class Groups:
    """`members[g]` masks the compartments of group g. One that only collects from several is in none."""

    def __init__(self, system: System, campaigns: tuple[tuple[int, int], ...]) -> None:
        self.system = system
        self.every = np.ones(len(system.channels), bool)
        ends = [(a, b) for c in system.channels for a in c.needs for b, step in c.change.items() if step > 0]
        self._halves = _moves_in_halves(system)
        self._ends = [*ends, *campaigns, *((a, b) for _, a, b in self._halves)]
        if ageing := ageing_of(system.layout):
            self._ends += zip(ageing.sources.tolist(), ageing.targets.tolist())
        self._campaigns = campaigns
        self.moves = Moves(self._ends, system.size)
        if pools := pools_of(system.layout):
            # Every type's copy of a pool holds the same people.
            self._ends += [(first, other) for first, *others in pools.uninfected.tolist() for other in others]
        leaves = system.changed_by(~np.array([c.internal for c in system.channels]), -1)
        leaves[[source for source, _ in campaigns]] = True
        self.collects: Array = ~leaves & ~system.spelt_out & system.changed_by(self.every, 1)
        for slots in self._kinds if system.layout else ():
            self.collects[slots] &= not leaves[slots].any()
        self._known_origins: dict[bytes, Array] = {}
        self._known_infections: dict[bytes, Moves] = {}

    @property
    def _kinds(self) -> list[list[int]]:
        layout = self.system.layout
        assert layout
        return [
            [layout.places[s.name] for c in cells for s in layout.slots_of[c.name]]
            for cells in layout.cells_of.values()
        ]

    def _connected(self) -> list[Array]:
        firsts = list(range(self.system.size))

        def first_of(index: int) -> int:
            while firsts[index] != index:
                firsts[index] = firsts[firsts[index]]
                index = firsts[index]
            return index

        for source, target in self._ends:
            if not self.collects[target]:
                low, high = sorted((first_of(source), first_of(target)))
                firsts[high] = low
        labels = np.array([first_of(index) for index in range(len(firsts))])
        return [labels == first for first in np.unique(labels[~self.collects])]

    def _in_strata_of(self, part: Array, hosts: list[Array]) -> int | None:
        """The group that lives in the same strata."""
        assert self.system.layout
        numbers = self.system.layout.stratum_numbers
        sharing = [k for k, host in enumerate(hosts) if np.isin(numbers[host], numbers[part]).any()]
        return sharing[0] if len(sharing) == 1 else None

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
            entries = self.system.changing(mask, 1) & ~self.system.changing(mask | True, -1)
            return set().union(*(names_in(self.system.channels[k].written) for k in np.flatnonzero(entries)))

        shared = [len(words(part) & words(host)) for host in hosts]
        return int(np.argmax(shared)) if shared.count(max(shared)) == 1 else None

    def _is_another_kind(self, part: Array) -> bool:
        """Whether these compartments act on the infected, as immune cells or a drug do.

        They do if the rate at which the infected move, leave or multiply names them, other than in a sum with
        the infected's own part of the population, as in N = S + I + V.
        """
        system = self.system
        own_course = system.changing(system.infected, -1) | system.changing(system.infected, 1)
        own_course &= ~system.changing(~system.infected, -1)
        if not (system.named_by(own_course) & system.spelt_out & part).any():
            return False
        names, others = set(np.array(system.names)[part]), set(np.array(system.names)[~part])
        return any(
            _names_apart(system.channels[k].written, names, others) for k in np.flatnonzero(own_course)
        )

    def _feeding(self, sink: int) -> Array:
        """With strata, a collector that is filled only by ageing belongs with those of its stratum."""
        assert self.system.layout
        numbers = self.system.layout.stratum_numbers
        return self.moves.into(sink) | (numbers == numbers[sink]) & bool(self.system.layout.personal)

    @cached_property
    def members(self) -> Array:
        """Compartments that infection never reaches, such as those vaccinated at birth for life, are no
        group of their own where the file shows whose they are. Those of another kind, such as immune cells,
        are.
        """
        parts = self._connected()
        hosts = [part for part in parts if (part & self.system.infected).any()]
        apart = [part for part in parts if not (part & self.system.infected).any()]
        groups = [host.copy() for host in hosts]
        for part in apart:
            home = 0 if len(hosts) == 1 else None
            if self._is_another_kind(part):
                home = None
            elif self.system.layout and self.system.layout.personal:
                home = self._in_strata_of(part, hosts)
            elif len(hosts) > 1:
                home = self._added_up_with(part, hosts)
                home = self._born_with(part, hosts) if home is None else home
            if home is None:
                groups.append(part)
            else:
                groups[home] |= part
        groups.sort(key=lambda group: int(group.argmax()))
        for sink in np.flatnonzero(self.collects):
            fed_by = self.moves.into(int(sink)) if self.system.layout is None else self._feeding(int(sink))
            feeders = [group for group in groups if (fed_by & group).any()] or groups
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
        return np.where(totals > 1e-12 * x.sum(), totals, x.sum() or 1.0) @ self.buckets

    def read_by(self, channels: Array, p: Array, size: float) -> Array:
        """The compartments on which the flows of these channels depend, in a population of about this size.

        A rate that uses the total depends on them all. The formula of `contacts` has the total only to keep
        an empty stratum from dividing by zero, so the dead who have no partners are tried out instead.
        """
        system = self.system
        spelt = system.named_by(channels)
        idle = ~spelt & ~system.partnered
        if not system.reads_total[channels].any():
            return spelt
        if system.layout and idle.any():
            x = size * np.linspace(1, 2, system.size) / system.size
            with np.errstate(all="ignore"):
                rates = np.array([system.rates(x * np.where(idle, k, 1.0), p)[channels] for k in (0, 1, 1e9)])
            if np.allclose(rates, rates[0], rtol=1e-14, atol=0):
                return ~idle
        return np.ones(system.size, bool)

    def around(self, compartment: int) -> Array:
        """The compartment's group; for one that is in none, the groups that feed it."""
        own = self.members[:, compartment]
        if not own.any():
            own = np.asarray((self.members & self.moves.into(compartment)).any(axis=1))
        return np.asarray(self.members[own].any(axis=0))

    @cached_property
    def _becomes(self) -> Moves:
        """As `moves`, without the reactions in which one gives many, as a cell that bursts into virions."""
        if not self.system.general.any():
            return self.moves
        ends = [
            (source, target)
            for channel in self.system.channels
            for source, used in channel.needs.items()
            for target, step in channel.change.items()
            if 0 < step <= used
        ]
        return Moves([*ends, *self._campaigns], self.system.size)

    def _upstream(self, compartment: int) -> Iterator[Array]:
        """The compartment, and then with it ever more of the infected ones from which people reach it."""
        seen = np.arange(self.system.size) == compartment
        yield seen
        while ((wider := seen | (self._becomes.into(seen) & self.system.infected)) != seen).any():
            seen = wider
            yield seen

    def _used_up(self, infections: Array, filled: Array) -> Array:
        """The uninfected compartments from which these channels take, as they fill those compartments."""
        key, system = infections.tobytes(), self.system
        if key not in self._known_infections:
            ends = [
                (source, target)
                for channel in (system.channels[k] for k in np.flatnonzero(infections).tolist())
                for source in channel.needs
                for target, step in channel.change.items()
                if step > 0 and not system.infected[source]
            ]
            ends += [(source, target) for channel, source, target in self._halves if infections[channel]]
            self._known_infections[key] = Moves(ends, system.size)
        return self._known_infections[key].into(filled)

    @cached_property
    def produced(self) -> Array:
        """The infected compartments that infection fills without using up anybody who is uninfected: virions,
        a reservoir in the environment, or cells that multiply by division.
        """
        system, result = self.system, np.zeros(self.system.size, bool)
        adds = np.bincount(system.steps.channels, system.steps.steps, len(system.channels)) > 0
        producing = adds & system.reads_state
        if not (producing & system.changing(system.infected, 1)).any():
            return result
        for index in np.flatnonzero(system.infected).tolist():
            *_, upstream = self._upstream(index)
            is_entered = (self._becomes.into(upstream) & ~system.infected).any()
            is_entered |= self._used_up(system.infection, upstream).any()
            result[index] = not is_entered and (producing & system.changing(upstream, 1)).any()
        return result

    def origin(self, compartment: int, infections: Array) -> Array:
        """The uninfected compartments from which these channels most directly lead to an infected one;
        failing that, the uninfected of its group. One that is `produced` has none.
        """
        if self.produced[compartment]:
            return np.zeros(self.system.size, bool)
        for seen in self._upstream(compartment):
            if (sources := self._used_up(infections, seen)).any():
                return sources
        return self.around(compartment) & ~self.system.infected & ~self.collects

    def origins(self, infections: Array) -> Array:
        """Each infected compartment with each `origin` that it has, as two rows of indices."""
        key = infections.tobytes()
        if key not in self._known_origins:
            pairs = [
                (index, source)
                for index in np.flatnonzero(self.system.infected).tolist()
                for source in np.flatnonzero(self.origin(index, infections)).tolist()
            ]
            self._known_origins[key] = np.array(pairs, dtype=int).reshape(-1, 2).T
        return self._known_origins[key]


@lru_cache(maxsize=256)
def _groups(system: System, campaigns: tuple[tuple[int, int], ...]) -> Groups:
    return Groups(system, campaigns)


def groups_of(model: Model) -> Groups:
    planned = [*model.campaigns, *(c for scenario in model.scenarios.values() for c in scenario.campaigns)]
    routes = {
        (route.source, route.target) for campaign in planned for route in campaign_routes(model, campaign)
    }
    return _groups(system_of(model), tuple(sorted(routes)))
