"""Partnerships that form and end by [mixing]: the rules of docs/partnerships.md in plain Python."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from ode.common import Array

from ..jobs import FORMED, SWEEPS, InitialPlacement, starting_draws, starting_pairs
from ..networks import Formation
from .partnerships import Couple, Couples, IndexedSet, Place, can_link
from .process import Process
from .women import Woman


class Category(NamedTuple):
    """Couples of one kind, by the compartment of one person and that of her partner for one type."""

    kind: int
    type: int
    own: str
    partner: str


class CouplesByKind(Couples):
    """`kinds` has the kind of each partnership, and `filed` has each couple from both sides, for each
    type.
    """

    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(dict.fromkeys(names, 0))
        self.kinds: dict[frozenset[Place], int] = {}
        self.filed = defaultdict[Category, IndexedSet[Couple]](IndexedSet)

    def _file(self, a: Place, b: Place, add: bool) -> None:
        super()._file(a, b, add)
        if a.woman and b.woman:
            for one, other in ((a.woman, b.woman), (b.woman, a.woman)):
                ends = zip(
                    (one.compartment, *one.other_compartments), (other.compartment, *other.other_compartments)
                )
                for type_, (own, partner) in enumerate(ends):
                    bag = self.filed[Category(self.kinds[frozenset((a, b))], type_, own, partner)]
                    (bag.add if add else bag.remove)((one, other))

    def unlink(self, a: Place, b: Place) -> None:
        super().unlink(a, b)
        del self.kinds[frozenset((a, b))]

    def degree(self, woman: Woman, kind: int) -> int:
        place = cast(Place, woman.place)
        return sum(self.kinds[frozenset((place, other))] == kind for other in place.neighbours)


class FormingProcess(Process):
    """`free[kind][i]` holds those of stratum i who can take another partner of that kind."""

    network: CouplesByKind

    def _connect(self, placement: InitialPlacement) -> None:
        self.formation = formation = cast(Formation, self.job.formation)
        self.routes, self.formulas, self.bounds = [], formation.flow_function, formation.flow_bounds
        self.stratum = dict(zip(self.names, formation.stratum.tolist()))
        self.as_partner = dict(zip(self.names, formation.chances.classes.tolist()))
        self.infections_from = defaultdict[str, list[int]](list)
        for k, index in enumerate(formation.infections):
            self.infections_from[self.names[self.system.sources[index]]].append(k)
        self.network = CouplesByKind(self.names)
        self.free = [[IndexedSet[Woman]() for _ in formation.strata] for _ in formation.kinds]
        self._populate(placement, [Place() for _ in range(placement.adults)])
        for woman in self.numbers:
            self._file(woman, add=True)
        self._known_for: tuple[object, ...] = ()
        self.starters = self.born
        means = starting_pairs(self.job, np.array(self.state, float))
        for kind, some in enumerate(means):
            self._start(kind, some)
        self.formed = np.zeros(means.shape)
        self.lifetime = self._partners_now()
        self.recent: Counter[tuple[Woman, int]] | None = None

    def _partners_now(self) -> Counter[tuple[Woman, int]]:
        """By person and kind."""
        return Counter(
            (cast(Woman, place.woman), kind) for pair, kind in self.network.kinds.items() for place in pair
        )

    def _file(self, woman: Woman, add: bool) -> None:
        for kind, by_stratum in enumerate(self.free):
            free = by_stratum[self.stratum[woman.compartment]]
            if woman in free:
                free.remove(woman)
            if add and woman.place and self.network.degree(woman, kind) < self.formation.kinds[kind].most:
                free.add(woman)

    def _set_partners(self, a: Woman, b: Woman, kind: int | None) -> None:
        """Without a kind, they part."""
        places = cast(Place, a.place), cast(Place, b.place)
        if kind is None:
            self.network.unlink(*places)
        else:
            self.network.kinds[frozenset(places)] = kind
            self.network.link(*places)
        self._file(a, add=True)
        self._file(b, add=True)

    def _form_pair(self, kind: int, i: int, j: int) -> tuple[Woman, Woman] | None:
        """Two who are free become partners, unless there are none or they are partners already."""
        free = self.free[kind]
        if min(len(free[i]), len(free[j])) <= (i == j):
            return None
        a = b = free[i].draw(self.random)
        while b is a:
            b = free[j].draw(self.random)
        if not can_link(cast(Place, a.place), cast(Place, b.place)):
            return None
        self._set_partners(a, b, kind)
        return a, b

    def _start(self, kind: int, means: Array) -> None:
        for left in reversed(range(starting_draws(len(self.numbers)))):
            wanted = [
                (i, j) for (i, j), count in np.ndenumerate(self.rng.poisson(means)) for _ in range(count)
            ]
            self.random.shuffle(wanted)
            pairs = [pair for i, j in wanted if (pair := self._form_pair(kind, i, j))]
            if len(pairs) == len(wanted) or not left:
                break
            for pair in pairs:
                self._set_partners(*pair, None)
        for _ in range(SWEEPS * len(pairs) if 1 < self.formation.kinds[kind].most < np.inf else 0):
            a, b = pairs[k := self.random.randrange(len(pairs))]
            self._set_partners(a, b, None)
            if other := self._form_pair(kind, self.stratum[a.compartment], self.stratum[b.compartment]):
                pairs[k] = other
            else:
                self._set_partners(a, b, kind)

    def _begin_the_last_year(self) -> None:
        if self.recent is None and self.elapsed >= self.job.survey_from:
            self.recent = self._partners_now()

    def _form(self) -> None:
        (choice,) = self.random.choices(range(self.formed.size), cum_weights=self.cumulative)
        kind, i, j = map(int, np.unravel_index(choice, self.formed.shape))
        if couple := self._form_pair(kind, i, j):
            self.formed[kind, i, j] += 1
            self.formed[kind, j, i] += 1
            for counts in (self.lifetime, Counter() if self.recent is None else self.recent):
                counts.update((woman, kind) for woman in couple)

    def _draw(self, category: Category) -> tuple[Woman, Woman]:
        return cast(tuple[Woman, Woman], self.network.filed[category].draw(self.random))

    def _end(self, category: Category) -> None:
        self._set_partners(*self._draw(category), None)

    def _infect(self, category: Category, index: int) -> None:
        (woman, partner), channel = self._draw(category), self.system.channels[index]
        self._turn_to(index)
        if self._accepts(woman, channel.group, partner):
            self.move(woman, channel.target, index, partner)

    def _events_of(self, category: Category) -> Iterator[tuple[float, Callable[[], None]]]:
        """What can happen to one such couple, with its rate. An end is listed from both sides, under one
        type.
        """
        kind, type_, own, partner = category
        ending = self.terms.ending[kind, self.stratum[own], self.stratum[partner]]
        if type_ == 0:
            yield ending / 2, partial(self._end, category)
        for k in self.infections_from[own]:
            if odds := self.terms.odds[self.formation.odds.ids[k, self.as_partner[partner]]]:
                infect = partial(self._infect, category, self.formation.infections[k])
                yield odds * ending * self.kind.max_relative_rate, infect

    def rates(self) -> list[float]:
        """After the transitions: a new partnership, and the end and the infections of each category."""
        formation, x = self.formation, np.array(self.state, float)
        in_mixing = np.bincount(formation.stratum, x * self.system.partnered)
        known_for = (self.p.tobytes(), formation.sizes(x).tobytes(), in_mixing.tobytes())
        if known_for != self._known_for:
            self._known_for, self.terms = known_for, formation.terms(self.p)
            self.cumulative = np.cumsum(formation.forming(x, self.p) * self.terms.shares).tolist()
        # Each partnership stands in `forming` once from each side.
        self.options: list[tuple[float, Callable[[], None]]] = [(self.cumulative[-1] / 2, self._form)]
        for category, couples in self.network.filed.items():
            if couples:
                self.options += [(len(couples) * rate, event) for rate, event in self._events_of(category)]
        return [*super().rates()[:-1], *(rate for rate, _ in self.options)]

    def _between_partners(self, index: int) -> None:
        self._begin_the_last_year()
        self.options[index][1]()

    def move(
        self, woman: Woman | None, target: int | None, event: int, partner: Woman | None = None
    ) -> Woman:
        self._begin_the_last_year()
        partners = woman.partners if woman else []
        if woman:
            self._file(woman, add=False)
        woman = super().move(woman, target, event, partner)
        for one in (woman, *partners):
            self._file(one, add=True)
        return woman

    def survey(self) -> Array:
        """A table for each kind, and a last one for all kinds together."""
        self.elapsed = max(self.elapsed, self.job.survey_from)
        self._begin_the_last_year()
        assert self.recent is not None
        tallies, kinds = (self._partners_now(), self.recent, self.lifetime), range(len(self.free))
        tables = np.zeros((len(kinds) + 1, len(self.formation.strata), FORMED))
        for table, some in zip(tables, [*([kind] for kind in kinds), kinds]):
            for woman, number in self.numbers.items():
                if woman.place:
                    now, recent, lifetime = (sum(tally[woman, kind] for kind in some) for tally in tallies)
                    entered = number >= self.starters
                    answers = 1, now == 0, now > 1, now, recent, entered, entered * lifetime
                    table[self.stratum[woman.compartment]] += answers
        return np.concatenate([tables, np.pad(self.formed, ((0, 1), (0, 0), (0, 0)))], axis=2)
