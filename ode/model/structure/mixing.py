"""Who has partners with whom. docs/strata.md derives the form that is used here.

With A the partnerships that a set of people offer, the sum of c N over them,

    contacts(i, j) = c_i c_j N_j / sqrt(A_one_sex A_other_sex) * product over strata of sqrt(f(i, j) f(j, i)),

where f(i, j) is how much likelier i is to choose j's level of a stratum than she would be at random.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

from ...common import InputError, at, clip, unknown
from ..algebra import add, divide, multiply, subtract, sum_of
from ..calls import Call, Expr
from ..expressions import TOTAL, parse
from ..schema import Mixing
from .layout import Layout
from .levels import Levels, label

# The two parts of `contacts` that are not products of the partners' own numbers.
PAIR, POOL = "#pair", "#pool"
# The total of those compartments whose people can have partners.
PARTNERED = "#partnered"
Reader = Callable[[Expr, Levels, Levels], Expr]


def check_mixing(mixing: Mixing, layout: Layout) -> None:
    if mixing.between is not None:
        if mixing.between not in layout.personal:
            raise unknown("stratum of people", mixing.between, layout.personal, ("between",))
        if len(layout.axes[mixing.between].levels) != 2:
            raise InputError("`between` needs a stratum with two levels, such as the sex.", ("between",))
    others = [name for name in layout.personal if name != mixing.between]
    for key in ("own_level", "prefer"):
        for name in getattr(mixing, key):
            if name not in others:
                raise unknown("stratum of partners", name, others, (key,))
    for name, matrix in mixing.prefer.items():
        if name in mixing.own_level:
            raise InputError(f"{name} has both `own_level` and `prefer`. Keep one.", ("prefer",))
        by = layout.tables.get(matrix, ())
        if [axis for axis in by if axis.startswith("partner.")] != [f"partner.{name}"]:
            raise InputError(
                f'{clip(matrix)} must be a parameter with by = ["{name}", "partner.{name}"].', ("prefer",)
            )


def _root(a: Expr, b: Expr) -> Expr:
    return a if a == b else Call("sqrt", (multiply(a, b),))


class Contacts:
    """`read` gives an expression's value for a person and a partner. `offer` is c N.

    `differs_by` gives the strata of a person that a formula reads.
    """

    def __init__(
        self,
        mixing: Mixing,
        layout: Layout,
        read: Reader,
        differs_by: Callable[[str | float], frozenset[str]],
        offer: Expr,
        strata: list[Levels],
    ) -> None:
        self.differs_by = differs_by
        self.mixing, self.layout, self.read, self.offer, self.strata = mixing, layout, read, offer, strata
        self.sex = [mixing.between] if mixing.between else []
        self.chosen = [name for name in layout.personal if name in (*mixing.own_level, *mixing.prefer)]
        self._offers: dict[tuple[str, ...], Expr] = {}
        self._rows: dict[Expr, Expr] = {}
        self._factors: dict[tuple[object, ...], Expr] = {}

    def offered(self, levels: Levels, depth: int) -> Expr:
        """A, for those of this sex who share these levels of the first `depth` chosen strata."""
        axes = [*self.sex, *self.chosen[:depth]]
        key = tuple(levels[axis] for axis in axes)
        if key not in self._offers:
            alike = [one for one in self.strata if all(one[axis] == levels[axis] for axis in axes)]
            total = sum_of([self.read(self.offer, one, {}) for one in alike])
            # An empty stratum must divide nothing by zero, nor a solver's rounding make a root negative.
            guarded = add(Call("abs", (total,)), multiply(1e-30, TOTAL))
            self._offers[key] = guarded if self.sex or self.chosen else total
        return self._offers[key]

    def pool(self) -> Expr:
        sides = [{name: level} for name in self.sex for level in self.layout.axes[name].levels] or [{}]
        return _root(self.offered(sides[0], 0), self.offered(sides[-1], 0))

    def share(self, name: str, own: Levels) -> Expr:
        with at("mixing", "own_level"):
            return self.read(parse(self.mixing.own_level[name]), own, {})

    def _preference(self, name: str, own: Levels, partner: Levels) -> Expr:
        matrix = self.mixing.prefer[name]
        levels = self.layout.axes[name].levels
        # The first entry of a row tells it from the others.
        first = self.read(matrix, own, {name: levels[0]})
        if first not in self._rows:
            self._rows[first] = sum_of([self.read(matrix, own, {name: level}) for level in levels])
        return divide(self.read(matrix, own, partner), self._rows[first])

    def preference(self, name: str, own: Levels, level: str) -> tuple[Expr, Expr]:
        """u and v, such that f = u * (the offers of all levels / those of this level) + v."""
        if name in self.mixing.prefer:
            return self._preference(name, own, {name: level}), 0.0
        share = self.share(name, own)
        return share if own[name] == level else 0.0, subtract(1.0, share)

    def _factor(self, depth: int, own: Levels, partner: Levels) -> Expr:
        name, ways = self.chosen[depth], ((own, partner), (partner, own))
        if name in self.mixing.prefer:
            rarity = [self._rarity(depth, j) for _, j in ways]
            return multiply(_root(*(self._preference(name, i, j) for i, j in ways)), _root(*rarity))
        shares = [self.share(name, own), self.share(name, partner)]
        at_random = [subtract(1.0, share) for share in shares]
        if own[name] != partner[name]:
            return _root(*at_random)
        rarity = [self._rarity(depth, j) for _, j in ways]
        return _root(*(add(multiply(e, r), rest) for e, r, rest in zip(shares, rarity, at_random)))

    def _rarity(self, depth: int, levels: Levels) -> Expr:
        return divide(self.offered(levels, depth), self.offered(levels, depth + 1))

    @cached_property
    def _telling(self) -> list[tuple[str, ...]]:
        """For each chosen stratum, the strata by which its factor can differ."""
        found = []
        for depth, name in enumerate(self.chosen):
            formula = self.mixing.prefer[name] if name in self.mixing.prefer else self.mixing.own_level[name]
            found.append(tuple({*self.sex, *self.chosen[: depth + 1], *self.differs_by(formula)}))
        return found

    def pair(self, own: Levels, partner: Levels) -> Expr:
        if any(own[name] == partner[name] for name in self.sex):
            return 0.0
        result: Expr = 1.0
        for depth in range(len(self.chosen)):
            axes = self._telling[depth]
            key = (depth, *map(own.get, axes), *map(partner.get, axes))
            if key not in self._factors:
                self._factors[key] = self._factor(depth, own, partner)
            result = multiply(result, self._factors[key])
        return result

    def bounded(self) -> dict[Expr, tuple[str, float, str]]:
        """What must not be negative: what to call it, its upper bound, and its key."""
        found: dict[Expr, tuple[str, float, str]] = {}
        for levels in self.strata:
            partners = self.read(parse(self.mixing.partners), levels, {})
            found.setdefault(
                partners, (f"the number of {label('partners', levels)}", float("inf"), "partners")
            )
            for name in self.mixing.own_level:
                found[self.share(name, levels)] = f"the share sought in one's own {name}", 1.0, "own_level"
        for matrix in self.mixing.prefer.values():
            found |= {entry: (entry, float("inf"), "prefer") for entry in self.layout.entries[matrix]}
        return found
