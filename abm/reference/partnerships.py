"""Partnerships for the Mesa model: the rules of docs/networks.md in plain Python."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from random import Random
from typing import Generic, Protocol, TypeVar

from ..jobs import TRIES, most_held
from ..networks import Partitions

Item = TypeVar("Item", bound=Hashable)


class IndexedSet(Generic[Item]):
    """A set from which a random item is drawn in constant time."""

    def __init__(self) -> None:
        self._items: list[Item] = []
        self._positions: dict[Item, int] = {}

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

    def __contains__(self, item: Item) -> bool:
        return item in self._positions

    def add(self, item: Item) -> None:
        self._positions[item] = len(self._items)
        self._items.append(item)

    def remove(self, item: Item) -> None:
        position, last = self._positions.pop(item), self._items.pop()
        if position < len(self._items):
            self._items[position], self._positions[last] = last, position

    def draw(self, random: Random) -> Item:
        return self._items[int(random.random() * len(self._items))]

    def take(self, random: Random) -> Item:
        self.remove(item := self.draw(random))
        return item


class Partner(Protocol):
    """What partnerships know of a woman."""

    compartment: str
    other_compartments: list[str]
    place: Place | None

    def __hash__(self) -> int: ...


Couple = tuple[Partner, Partner]


Pool = tuple[int, int]


class Place:
    """A position in the network, which outlasts those who hold it. Each of its stubs `wants` a side."""

    def __init__(self, side: int = 0, wants: Sequence[int] = ()) -> None:
        self.side, self.wants = side, wants
        self.woman: Partner | None = None
        self.neighbours: list[Place] = []
        # How many of her unmatched stubs have not been linked since she arrived.
        self.new = 0


class Couples:
    """Who is with whom. `group_of` gives a compartment's group.

    Couples are also filed by their two compartments, if those are among the `transmitting` pairs.
    """

    def __init__(self, group_of: Mapping[str, int], transmitting: Iterable[tuple[str, str]] = ()) -> None:
        self.group_of = group_of
        self.links = defaultdict[Pool, IndexedSet[tuple[Place, Place]]](
            IndexedSet
        )  # by sides; each in both directions
        self.couples = {ends: IndexedSet[Couple]() for ends in transmitting}
        self.people: Counter[int] = Counter()  # by group
        self.ends: Counter[tuple[int, int]] = Counter()  # by groups

    def _file(self, a: Place, b: Place, add: bool) -> None:
        if a.woman and b.woman:
            for one, other in ((a.woman, b.woman), (b.woman, a.woman)):
                others = zip(one.other_compartments, other.other_compartments)
                for ends in ((one.compartment, other.compartment), *others):
                    if (bag := self.couples.get(ends)) is not None:
                        (bag.add if add else bag.remove)((one, other))
                self.ends[self.group_of[one.compartment], self.group_of[other.compartment]] += (
                    1 if add else -1
                )

    def file_couples(self, place: Place, add: bool) -> None:
        """Take a woman's couples out of the index before she changes, and put them back after."""
        for neighbour in place.neighbours:
            self._file(place, neighbour, add)

    def link(self, a: Place, b: Place) -> None:
        for one, other in ((a, b), (b, a)):
            one.neighbours.append(other)
            self.links[one.side, other.side].add((one, other))
        self._file(a, b, add=True)

    def unlink(self, a: Place, b: Place) -> None:
        for one, other in ((a, b), (b, a)):
            one.neighbours.remove(other)
            self.links[one.side, other.side].remove((one, other))
        self._file(a, b, add=False)

    def occupy(self, woman: Partner, place: Place) -> None:
        place.woman, woman.place = woman, place
        self.people[self.group_of[woman.compartment]] += 1
        self.file_couples(place, add=True)

    def join(self, woman: Partner) -> None:
        self.occupy(woman, Place())

    def _vacate(self, woman: Partner, place: Place) -> None:
        self.file_couples(place, add=False)
        place.woman = woman.place = None
        self.people[self.group_of[woman.compartment]] -= 1

    def leave(self, woman: Partner, place: Place) -> None:
        self._vacate(woman, place)
        for neighbour in list(place.neighbours):
            self.unlink(place, neighbour)


class Partnerships(Couples):
    """A network in which every place keeps its degree. `new_place` makes one for a side."""

    def __init__(
        self,
        random: Random,
        partitions: Partitions,
        names: Sequence[str],
        new_place: Callable[[int], Place],
        keeps_places: bool,
        transmitting: Iterable[tuple[str, str]],
    ) -> None:
        super().__init__(dict(zip(names, partitions.group.tolist())), transmitting)
        self.random, self.new_place, self.keeps_places = random, new_place, keeps_places
        self.side_of, self.sides = dict(zip(names, partitions.side.tolist())), partitions.count
        # By its own side and the side that it wants: a place, once for each partner that it lacks.
        self.unmatched = defaultdict[Pool, list[Place]](list)
        self.held, self.free = (
            defaultdict[int, IndexedSet[Place]](IndexedSet),
            defaultdict[int, IndexedSet[Place]](IndexedSet),
        )

    def _splice(self, a: Place, b: Place) -> bool:
        """End a random partnership of their kind, and give its two people to a and b."""
        links = self.links[b.side, a.side]
        for _ in range(TRIES if links else 0):
            c, d = links.draw(self.random)
            if can_link(a, c) and can_link(b, d):
                self.unlink(c, d)
                self.link(a, c)
                self.link(b, d)
                return True
        return False

    def _shuffle(self, ours: list[Place], theirs: list[Place]) -> None:
        for unmatched in [ours] if ours is theirs else [ours, theirs]:
            self.random.shuffle(unmatched)

    def _pair_up(self, side: int, other: int) -> None:
        """Newcomers of two sides are spliced into the network, or they would know only one another."""
        ours, theirs, failures = self.unmatched[side, other], self.unmatched[other, side], 0
        self._shuffle(ours, theirs)
        while min(len(ours), len(theirs)) > (side == other) and failures < 8:
            a, b = ours.pop(), theirs.pop()
            are_new = side != other and a.new and b.new and self.links[side, other]
            a.new, b.new = max(a.new - 1, 0), max(b.new - 1, 0)
            if not are_new and can_link(a, b):
                self.link(a, b)
            elif not self._splice(a, b):
                ours.append(a)
                theirs.append(b)
                self._shuffle(ours, theirs)
                failures += 1
                continue
            failures = 0

    def pair_up(self, side: int) -> None:
        for other in range(self.sides):
            self._pair_up(side, other)

    def mark_unmatched(self, place: Place) -> None:
        for side in place.wants:
            self.unmatched[place.side, side].append(place)

    def change_partners(self) -> None:
        pools = list(self.links.values())
        (links,) = self.random.choices(pools, list(map(len, pools))) if self.sides > 1 else pools
        a, b = links.draw(self.random)
        self.unlink(a, b)
        if not self._splice(a, b):
            self.link(a, b)

    def join(self, woman: Partner) -> None:
        """She takes a held place with its partners, or else a vacated or a new one, and finds partners."""
        side = self.side_of[woman.compartment]
        if self.held[side]:
            self.occupy(woman, self.held[side].take(self.random))
            return
        place = self.free[side].take(self.random) if self.free[side] else self.new_place(side)
        self.occupy(woman, place)
        place.new = len(place.wants)
        self.mark_unmatched(place)
        self.pair_up(side)

    def leave(self, woman: Partner, place: Place) -> None:
        self._vacate(woman, place)
        side, held = place.side, self.held[place.side]
        held.add(place)
        while len(held) > (most_held(self.people.total() // self.sides) if self.keeps_places else 0):
            place = held.take(self.random)
            for wanted in set(place.wants):
                self.unmatched[side, wanted][:] = [
                    other for other in self.unmatched[side, wanted] if other is not place
                ]
            for neighbour in list(place.neighbours):
                self.unlink(place, neighbour)
                self.unmatched[neighbour.side, side].append(neighbour)
            self.free[side].add(place)
            self.pair_up(side)


def can_link(a: Place, b: Place) -> bool:
    few, many = (a, b) if len(a.neighbours) < len(b.neighbours) else (b, a)
    return a is not b and many not in few.neighbours
