"""Partnerships for the Mesa model: the rules of docs/networks.md in plain Python."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from random import Random
from typing import Generic, Protocol, TypeVar

from ..jobs import TRIES, most_held

Item = TypeVar("Item", bound=Hashable)


class Bag(Generic[Item]):
    """A set from which a random item is drawn in constant time."""

    def __init__(self) -> None:
        self._items: list[Item] = []
        self._positions: dict[Item, int] = {}

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._items)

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
    place: Place | None

    def __hash__(self) -> int: ...


Couple = tuple[Partner, Partner]


class Place:
    """A position in the network. It outlasts the women who hold it."""

    def __init__(self, degree: int) -> None:
        self.degree = degree
        self.woman: Partner | None = None
        self.neighbours: list[Place] = []


class Partnerships:
    def __init__(self, random: Random, new_degree: Callable[[], int], keeps_places: bool) -> None:
        self.random, self.new_degree, self.keeps_places = random, new_degree, keeps_places
        self.links: Bag[tuple[Place, Place]] = Bag()  # each in both directions
        self.couples = defaultdict[tuple[str, str], Bag[Couple]](Bag)  # by compartments
        self.loose: list[Place] = []  # once for each partner that a place lacks
        self.held: Bag[Place] = Bag()
        self.free: Bag[Place] = Bag()
        self.women = self.ends = 0

    def _file(self, a: Place, b: Place, add: bool) -> None:
        if a.woman and b.woman:
            for one, other in ((a.woman, b.woman), (b.woman, a.woman)):
                bag = self.couples[one.compartment, other.compartment]
                (bag.add if add else bag.remove)((one, other))
            self.ends += 2 if add else -2

    def file_couples(self, place: Place, add: bool) -> None:
        """Take a woman's couples out of the index before she changes, and put them back after."""
        for neighbour in place.neighbours:
            self._file(place, neighbour, add)

    def link(self, a: Place, b: Place) -> None:
        for one, other in ((a, b), (b, a)):
            one.neighbours.append(other)
            self.links.add((one, other))
        self._file(a, b, add=True)

    def _unlink(self, a: Place, b: Place) -> None:
        for one, other in ((a, b), (b, a)):
            one.neighbours.remove(other)
            self.links.remove((one, other))
        self._file(a, b, add=False)

    def _splice(self, a: Place, b: Place) -> bool:
        """End a random partnership, and give its two women to a and b."""
        for _ in range(TRIES if self.links else 0):
            c, d = self.links.draw(self.random)
            if _strangers(a, c) and _strangers(b, d):
                self._unlink(c, d)
                self.link(a, c)
                self.link(b, d)
                return True
        return False

    def pair_up(self) -> None:
        self.random.shuffle(self.loose)
        failures = 0
        while len(self.loose) >= 2 and failures < 8:
            a, b = self.loose.pop(), self.loose.pop()
            if _strangers(a, b):
                self.link(a, b)
            elif not self._splice(a, b):
                self.loose += [a, b]
                self.random.shuffle(self.loose)
                failures += 1
                continue
            failures = 0

    def change_partners(self) -> None:
        a, b = self.links.draw(self.random)
        self._unlink(a, b)
        if not self._splice(a, b):
            self.link(a, b)

    def seat(self, woman: Partner, place: Place) -> None:
        place.woman, woman.place = woman, place
        self.women += 1
        self.file_couples(place, add=True)

    def join(self, woman: Partner) -> None:
        """She takes a held place with its partners, or else a vacated or a new one, and finds partners."""
        if self.held:
            self.seat(woman, self.held.take(self.random))
            return
        place = self.free.take(self.random) if self.free else Place(self.new_degree())
        self.seat(woman, place)
        self.loose += [place] * place.degree
        self.pair_up()

    def leave(self, woman: Partner, place: Place) -> None:
        self.file_couples(place, add=False)
        place.woman = woman.place = None
        self.women -= 1
        self.held.add(place)
        while len(self.held) > (most_held(self.women) if self.keeps_places else 0):
            place = self.held.take(self.random)
            self.loose = [other for other in self.loose if other is not place] + place.neighbours
            for neighbour in list(place.neighbours):
                self._unlink(place, neighbour)
            self.free.add(place)
            self.pair_up()


def _strangers(a: Place, b: Place) -> bool:
    few, many = (a, b) if len(a.neighbours) < len(b.neighbours) else (b, a)
    return a is not b and many not in few.neighbours
