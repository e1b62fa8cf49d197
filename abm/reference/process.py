"""The agent process in plain Python: slow, and meant to be read.

Time is continuous. The process lists everything that can happen with its rate, waits an exponential
time, picks one in proportion to its rate, and picks the woman to whom it happens. She may decline,
which is how a subclass gives women rates of their own and stays exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from ode.common import Array, InputError
from ode.dynamics import PARTIAL, TYPED, Move, Stop, at_time, events_of
from ode.model import copies_of

from ..jobs import InitialPlacement, Job, count_coinfection
from ..networks import flows_and_weights, routes_of
from .partnerships import Couples, IndexedSet, Partnerships, Place
from .women import Community, Woman


def _compartments(woman: Woman) -> list[str]:
    """One for each independent type, or else her only one."""
    return [woman.compartment, *woman.other_compartments]


class Process:
    """One run, among the agents of a `community`. Each `step` is one event, or one that a woman declined."""

    def __init__(self, community: Community, job: Job, placement: InitialPlacement) -> None:
        self.community, self.random, self.rng = community, community.random, community.rng
        self.job, self.system, self.names = job, job.system, job.model.names
        self.kind: type[Woman] = job.woman or Woman
        self.elapsed, self.p = 0.0, job.stops[0].p
        self.women: dict[str, IndexedSet[Woman]] = {name: IndexedSet() for name in self.names}
        self.slots = {name: k for k, name in enumerate(self.names)}
        self.type_at_hand: int | None = None
        self.events = events_of(job.model)
        self.counts = [0] * len(self.events)
        self.log: list[tuple[float, int, int, int]] = []
        self.numbers: dict[Woman, int] = {}
        self.born = len(placement.compartments)
        self.network: Couples | None = None
        self.next_time = math.inf
        # A woman may look at her model as soon as she is made.
        community.process = self
        self._connect(placement)

    def _connect(self, placement: InitialPlacement) -> None:
        """Set up the rates, the women and their partnerships."""
        job = self.job
        setting = job.system, job.network is not None, job.names_infectors
        _, self.routes = routes_of(*setting)
        self.formulas = flows_and_weights(*setting)
        self.bounds = flows_and_weights(*setting, True) if job.system.timed else self.formulas
        if job.degree_specification is None:
            self._populate(placement, [])
            return
        spec, made = (
            job.degree_specification,
            np.bincount(placement.sides[: placement.adults], minlength=job.partitions.count),
        )

        def new_place(side: int) -> Place:
            made[side] += 1
            return Place(side, spec.stubs(side, placement.offset, made[side : side + 1] - 1).wants.tolist())

        transmitting = [(self.names[route.source], self.names[route.infectious]) for route in self.routes]
        network = self.network = Partnerships(
            self.random, job.partitions, self.names, new_place, spec.network.keeps_places, transmitting
        )
        wants = np.split(placement.wants, np.cumsum(placement.degrees))
        places = [
            Place(side, some.tolist())
            for side, some in zip(placement.sides[: placement.adults].tolist(), wants)
        ]
        self._populate(placement, places)
        for place in (place for place in places if place.woman is None):
            network.held[place.side].add(place)
        for a, b in placement.edges.tolist():
            network.link(places[a], places[b])
        for place in places[placement.nodes :]:
            network.mark_unmatched(place)
        for side in range(job.partitions.count):
            network.pair_up(side)

    def _populate(self, placement: InitialPlacement, places: list[Place]) -> None:
        states = placement.compartments[:, None] if placement.states is None else placement.states
        for number, slots in enumerate(states.tolist()):
            if slots[0] < len(self.names):
                woman = self._new_woman([self.names[slot] for slot in slots])
                for name in _compartments(woman):
                    self.women[name].add(woman)
                self.numbers[woman] = number
                if self.network and number < placement.adults:
                    self.network.occupy(woman, places[number])

    @property
    def now(self) -> float:
        return self.job.model.start_time + self.elapsed

    @property
    def state(self) -> list[int]:
        return list(map(len, self.women.values()))

    def rates(self) -> list[float]:
        """The total rate of each transition, of each route of infection, and of partner change.

        Where rates change in time these are upper bounds, and `step` lets the excess go.
        """
        state, boost, network = self.state, self.kind.max_relative_rate, self.network
        values = self.bounded = self.bounds([*state, sum(state), *self.p.tolist()])
        rates = []
        for channel, flow in zip(self.system.channels, values):
            if channel.source is None:
                rates.append(flow)
            else:
                rates.append(boost * flow if state[channel.source] else 0.0)
        for route, weight in zip(self.routes, values[len(rates) :]):
            if network:
                couples = len(network.couples[self.names[route.source], self.names[route.infectious]])
                # Each partner transmits at weight × the size of her group / the mean number of such partners.
                g, h = (network.group_of[self.names[end]] for end in (route.source, route.infectious))
                exposure = couples and couples * network.people[g] * network.people[h] / network.ends[g, h]
            else:
                exposure = state[route.source] * state[route.infectious]
            rates.append(exposure and boost * weight * exposure)
        if min(rates) < 0 or not math.isfinite(sum(rates)):
            raise self.job.rate_error(self.elapsed, np.array(state, dtype=float))
        # A change of partners ends two partnerships, and `links` lists each twice.
        return [
            *rates,
            self.job.network.turnover * sum(map(len, network.links.values())) / 4
            if network and self.job.network
            else 0.0,
        ]

    def plan(self) -> None:
        """Draw the time of the next event."""
        self.planned = self.rates()
        total = sum(self.planned)
        self.next_time = self.elapsed + self.random.expovariate(total) if total else math.inf

    def step(self) -> None:
        self.elapsed = self.next_time
        (index,) = self.random.choices(range(len(self.planned)), self.planned)
        channels, woman, partner = self.system.channels, None, None
        if index >= len(channels) + len(self.routes):
            self._between_partners(index - len(channels) - len(self.routes))
            return
        if self.system.timed and self.random.random() * self.bounded[index] >= self._rate_now(index):
            return
        if index >= len(channels):
            route = self.routes[index - len(channels)]
            index, ends = route.channel, (self.names[route.source], self.names[route.infectious])
            if self.network:
                woman, partner = cast(tuple[Woman, Woman], self.network.couples[ends].draw(self.random))
            else:
                woman, partner = (self.women[name].draw(self.random) for name in ends)
        elif (source := channels[index].source) is not None:
            woman = self.women[self.names[source]].draw(self.random)
        self._turn_to(index)
        if woman is None or self._accepts(woman, channels[index].group, partner):
            self.move(woman, channels[index].target, index, partner)

    def _between_partners(self, index: int) -> None:
        """One of the events that `rates` lists after the transitions and routes."""
        cast(Partnerships, self.network).change_partners()

    def _rate_now(self, index: int) -> float:
        state = self.state
        rate = self.formulas([*state, sum(state), *at_time(self.p, self.now).tolist()])[index]
        if not 0 <= rate <= self.bounded[index] * (1 + 1e-9):
            raise self.job.rate_error(self.elapsed, np.array(state, dtype=float))
        return rate

    def _accepts(self, woman: Woman, transition: str, partner: Woman | None) -> bool:
        chance = woman.relative_rate(transition, partner) / self.kind.max_relative_rate
        if not 0 <= chance <= 1:
            raise InputError(
                f"{self.kind.__name__}.relative_rate gave {chance * self.kind.max_relative_rate:g} for "
                f"{transition!r}. It must lie from 0 to max_relative_rate; raise that if need be."
            )
        return chance == 1 or self.random.random() < chance

    def _with_companions(self, woman: Woman | None, event: int) -> dict[int, int]:
        """The event for each of her types that this one concerns; none if it is dropped. See `Companions`."""
        types = self.job.companions
        if types is None:
            return {0: event}
        own = int(types.types[types.sources[event]]) if woman else 0
        if types.roles[event] == TYPED:
            return {own: event}
        ranks = (
            types.ranks[[self.slots[name] for name in _compartments(woman)]] if woman else range(types.count)
        )
        events = {k: int(types.table[types.offsets[event] + rank]) for k, rank in enumerate(ranks)} | {
            own: event
        }
        events = {k: other for k, other in events.items() if other >= 0}
        return {} if types.roles[event] == PARTIAL and min(events) < own else events

    def _new_woman(self, compartments: list[str]) -> Woman:
        woman = self.kind(self.community, compartments[0])
        woman.other_compartments = compartments[1:]
        return woman

    def move(
        self, woman: Woman | None, target: int | None, event: int, partner: Woman | None = None
    ) -> Woman:
        """Move a woman to `target`. Without a woman it is an entry, and without a target an exit."""
        network, infector, types = self.network, self.numbers[partner] if partner else -1, self.job.companions
        if not (events := self._with_companions(woman, event)):
            return cast(Woman, woman)
        targets = {k: self.names[types.targets[one] if types else target or 0] for k, one in events.items()}
        if woman is None:
            woman = self._new_woman(list(targets.values()))
            self.numbers[woman], self.born = self.born, self.born + 1
        else:
            for k in events:
                self.women[_compartments(woman)[k]].remove(woman)
        can_have_partners = target is not None and self.job.partitions.partnered[target]
        if network and woman.place and can_have_partners:
            network.file_couples(woman.place, add=False)
        elif network and woman.place:
            network.leave(woman, woman.place)
        for one in events.values():
            self.counts[one] += 1
            if self.job.histories:
                self.log.append((self.elapsed, self.numbers[woman], one, infector))
        if target is None:
            del self.numbers[woman]
            woman.remove()
        else:
            after = [targets.get(k, name) for k, name in enumerate(_compartments(woman))]
            woman.compartment, *woman.other_compartments = after
            for name in targets.values():
                self.women[name].add(woman)
        if network and woman.place:
            network.file_couples(woman.place, add=True)
        elif network and can_have_partners:
            network.join(woman)
        # Cohorts age in each type's copy in turn, and she hears of it once, after the last.
        is_unfinished = (
            types
            and self.events[event].personal
            and types.roles[event] == TYPED
            and max(events) < types.count - 1
        )
        if self.events[event].labels and not is_unfinished:
            self._turn_to(event)
            woman.after(self.events[event].group)
        return woman

    def _turn_to(self, event: int) -> None:
        types = self.job.companions
        if types:
            self.type_at_hand = (
                None if self.events[event].personal else int(types.types[types.sources[event]])
            )

    def coinfection(self) -> Array:
        infected = self.system.infected
        carries = [[infected[self.slots[name]] for name in _compartments(woman)] for woman in self.numbers]
        return count_coinfection(np.array(carries, bool).reshape(-1, copies_of(self.job.model)))

    def _eligible(self, move: Move) -> list[Woman]:
        """Those whom a move can reach, in the order in which it takes them."""
        women = list(self.women[self.names[move.source]])
        if move.pick == "contacts":
            traced = {self.names[compartment] for compartment in move.contacts_of}
            women = [
                woman for woman in women if any(traced.intersection(_compartments(p)) for p in woman.partners)
            ]
        self.random.shuffle(women)
        if move.pick == "partners":
            women.sort(key=lambda woman: -len(woman.partners))
        return women

    def campaign(self, *moves: Move) -> None:
        """Make the moves of one draw. Everybody is chosen before anybody moves."""
        queues = [self._eligible(move) for move in moves]
        sizes, number = [len(queue) for queue in queues], moves[0].number
        if number is None:
            counts = [self.rng.binomial(size, move.share) for size, move in zip(sizes, moves)]
        else:
            counts = self.rng.multivariate_hypergeometric(sizes, int(min(number, sum(sizes))))
        for move, queue, count in zip(moves, queues, counts):
            for woman in queue[:count]:
                self.move(woman, move.target, move.column)

    def run_to(self, stop: Stop, is_over: Callable[[], bool]) -> bool:
        """Every event before a stop, and then what is scheduled at it. False if the run `is_over` first."""
        due = stop.time - self.job.stops[0].time
        while self.next_time < due:
            self.step()
            if is_over():
                return False
            self.plan()
        self.elapsed = due
        if stop.scheduled or stop is self.job.stops[0]:
            self.p = stop.p
            for move in stop.ageing.moves if stop.ageing else ():
                for woman in list(self.women[self.names[move.source]]):
                    self.move(woman, move.target, move.column)
            for draw in Move.draws(move for move in stop.moves if not move.follows):
                self.campaign(*draw.moves)
            if is_over():
                return False
            self.plan()
        return True

    def snapshot(self) -> Array | list[Any]:
        degree = self.network.ends.total() / max(self.network.people.total(), 1) if self.network else 0
        return [*self.state, *self.counts, degree]
