"""Independent types: which channels happen to the whole person, and what one type's deaths do to the others.

Each type's copy of the population first gets the channels of the model as it is written. Channels that are
one event in a person's life then get one `occasion`. An exit is split into that of the uninfected, which is
such an event, and the type's excess, which is `fatal`. The other copies lose those people in proportion.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from ...common import InputError, Place, clip, listed
from ..algebra import add, divide, multiply, subtract, sum_of
from ..calls import Call, Expr, using
from ..channel import Channel, Condition
from ..expressions import TOTAL, names_in, parse, qualified
from ..schema import Campaign, Schema, Transition
from .cohorts import ageing_of
from .layout import Layout
from .pools import Pools, ends_of, pools_of
from .routes import Route
from .scope import Scope


def moves_the_uninfected(item: Transition | Campaign, layout: Layout) -> bool:
    """Whether it leads from a shared compartment to shared ones only, as a vaccination from S to V does."""
    assert layout.types
    sources, targets = ends_of(item)
    return bool(targets) and targets.isdisjoint(layout.types.of) and not sources <= set(layout.types.of)


def refuse_other_types(scope: Scope, transition: Transition, routes: Sequence[Route]) -> None:
    """A rate or a share that is read for one type may not count those who have another."""
    layout, types = scope.layout, scope.layout.types
    if types is None or not transition.sources:
        return
    formulas = [text for text in (transition.rate, *transition.branches.values()) if parse(text or 0.0)]
    concerned = {route.levels[types.name] for route in routes}
    for leaf in sorted({leaf for text in formulas for leaf in names_in(scope.lowered(text))}):
        _, name, selection = qualified(leaf)
        if name not in layout.kinds or not selection:
            continue
        read = layout.selection(f"{name}[{selection}]")[1].choice.get(types.name, ())
        for own, other in ((own, other) for own in sorted(concerned) for other in read if other != own):
            raise InputError(
                f"its rate for the type {own} counts {name}[{other}], and independent types have no effect "
                f"on one another. Write {name} without a type, which means the type at hand, or remove "
                "`independent`.",
                ("rate",),
            )


def refuse_part_of_a_pool(what: str, layout: Layout, missing: int, place: Place = ()) -> InputError:
    cell = list(layout.slots.values())[missing].cell
    return InputError(
        f"{clip(what)} happens to the whole person, so with independent types it must happen alike whatever "
        f"her state for each type. It does not in {cell.name}. Let it take people from every compartment, "
        "at a rate or a share that does not differ by type or by compartment.",
        place,
    )


class Independence:
    """`channels` are the model's, and `conditions` say that no type lowers the rate of exit."""

    def __init__(self, model: Schema, layout: Layout, channels: Sequence[Channel]) -> None:
        pools = pools_of(layout)
        assert pools and layout.types
        self.layout, self.types, self.pools, self.names = layout, layout.types, pools, list(layout.slots)
        self.pool, self.type = pools.pool.tolist(), pools.type.tolist()
        self.places: dict[str, Place] = {t.name: ("transitions", k) for k, t in enumerate(model.transitions)}
        self.uninfected_moves = {t.name for t in model.transitions if moves_the_uninfected(t, layout)}
        self.conditions: dict[Expr, Condition] = {}
        self._reads_state = using([*self.names, TOTAL])
        self._check_ageing()
        exits: dict[int | None, list[Channel]] = defaultdict(list)
        for channel in channels:
            if channel.general:
                raise InputError(
                    "a general reaction does not say what happens to a person's other types. Write it with "
                    "`from` and `to`.",
                    self.places[channel.group],
                )
            if channel.target is None:
                exits[channel.source].append(channel)
        parts = self._split_exits(exits)
        split = [part for channel in channels for part in parts.get(id(channel), (channel,))]
        self.channels = self._with_occasions(split)
        self.channels += self._deaths_of_other_types() if layout.shares_deaths else ()

    @property
    def remark(self) -> str:
        once = dict.fromkeys(c.group for c in self.channels if c.occasion >= 0 and c.labels)
        each = dict.fromkeys(c.group for c in self.channels if c.occasion < 0 and c.labels)
        said = f"the levels of {self.types.name} are independent types."
        if once:
            said += f" These happen to the person, and are counted once: {listed(once, 12)}."
        return said + f" These happen to one type, and add up over the types: {listed(each, 12)}."

    def _check_ageing(self) -> None:
        if ageing := ageing_of(self.layout):
            onward = self.pools.pool[ageing.onward]
            for slot in (onward != onward[self.pools.uninfected[self.pools.pool, 0]]).nonzero()[0]:
                raise refuse_part_of_a_pool("ageing", self.layout, int(slot), ("strata",))

    def _with_background(
        self, slot: int, own: list[Channel], background: list[Channel]
    ) -> list[list[Channel]]:
        """The parts of each of a slot's `own` exits. The `background` is that of the uninfected."""
        parts = [[replace(channel, fatal=True)] for channel in own]
        wanting = []
        for usual in background:
            same = [k for k, c in enumerate(own) if c.written == usual.written and parts[k][0].fatal]
            if same:
                k = min(same, key=lambda k: own[k].group != usual.group)
                parts[k] = [own[k]]
            else:
                wanting.append(usual)
        left = [k for k, some in enumerate(parts) if some[0].fatal]
        is_shared = self.pools.is_shared[slot]
        if (wanting and (is_shared or not left)) or (left and is_shared):
            odd = wanting[0] if wanting else own[left[0]]
            first = self.names[self.pools.uninfected[self.pool[slot], self.type[slot]]].partition("#")[0]
            raise InputError(
                f"with independent types, a person can be in {first} for one type and in "
                f"{self.names[slot].partition('#')[0]} for another, and {clip(odd.group)} takes her from "
                "only one of them. Write it as one transition from all compartments, and give any further "
                "exit that a type causes a transition of its own, from a compartment in `of`.",
                self.places[odd.group],
            )
        for count, usual in enumerate(wanting, 1):
            words = names_in(usual.written)
            k = min(left, key=lambda k: not words <= names_in(own[k].written))
            excess = parts[k][0]
            parts[k][0] = replace(excess, written=subtract(excess.written, usual.written))
            parts[k].append(replace(own[k], name=f"{own[k].name}#background{count}", written=usual.written))
        for k in left if wanting else ():
            if not self._reads_state(excess_rate := parts[k][0].written):
                problem = (
                    f"the rate of {own[k].group} less that of {wanting[0].group} is {{}}. With independent "
                    "types, a type cannot lower a person's rate of exit below that of the uninfected."
                )
                condition = Condition(excess_rate, 0, math.inf, problem, self.places[own[k].group])
                self.conditions.setdefault(excess_rate, condition)
        return parts

    def _split_exits(self, exits: dict[int | None, list[Channel]]) -> dict[int, list[Channel]]:
        found: dict[int, list[Channel]] = {}
        for first, *others in (slots for copies in self.pools.members for slots in copies):
            for slot in others:
                own = exits[slot]
                if [c.written for c in own] != [c.written for c in exits[first]]:
                    found.update(zip(map(id, own), self._with_background(slot, own, exits[first])))
        return found

    def _event(self, channel: Channel) -> tuple[Hashable, ...] | None:
        """What is the same for the channels of one event in a person's life; None for that of one type."""
        source, target = channel.source, channel.target
        if source is None:
            assert target is not None
            if not self.pools.is_shared[target]:
                raise InputError(
                    f"it brings people into {self.names[target].partition('[')[0]}, and does not say which "
                    "other types they have. With independent types, let them enter outside `of`. For "
                    "infection from outside, add a constant to the rate of infection.",
                    self.places[channel.group],
                )
            rank = self.pools.members[self.pool[target]][self.type[target]].index(target)
            return channel.group, self.pool[target], rank, channel.written
        if target is None:
            return None if channel.fatal else (self.pool[source], None, channel.written)
        if self.pool[source] != self.pool[target]:
            return self.pool[source], self.pool[target], channel.written
        if channel.group in self.uninfected_moves:
            return self.pool[source], channel.group, channel.written
        return None

    def _with_occasions(self, channels: list[Channel]) -> list[Channel]:
        """A slot with two channels of one kind and rate takes part in two occasions."""
        seen: Counter[Hashable] = Counter()
        occasions: dict[Hashable, list[int]] = defaultdict(list)
        for k, channel in enumerate(channels):
            if (event := self._event(channel)) is not None:
                own = event, channel.target if channel.source is None else channel.source
                occasions[event, seen[own]].append(k)
                seen[own] += 1
        found = list(channels)
        without_type: dict[int, dict[str, str]] = {}
        for number, members in enumerate(occasions.values()):
            is_whole = self._is_whole([channels[k] for k in members])
            for k in members:
                channel = channels[k]
                if id(channel.levels) not in without_type:
                    without_type[id(channel.levels)] = {
                        axis: level for axis, level in channel.levels.items() if axis != self.types.name
                    }
                follows = is_whole and self.type[min(channel.change)] > 0
                levels = without_type[id(channel.levels)]
                found[k] = replace(channel, occasion=number, follows=follows, levels=levels)
        return found

    def _is_whole(self, members: list[Channel]) -> bool:
        """Whether an occasion happens whatever her state. If it does not, it must keep her in her pool."""
        first = members[0]
        copies = self.pools.members[self.pool[min(first.change) if first.source is None else first.source]]
        place = self.places.get(first.group, ("strata",))
        sources = {channel.source for channel in members}
        if first.source is not None and len(sources) == sum(map(len, copies)):
            return True
        if first.source is None:
            is_alike = len(members) == self.pools.count
        elif first.target is None or self.pool[first.source] != self.pool[first.target]:
            missing = next(slot for slots in copies for slot in slots if slot not in sources)
            raise refuse_part_of_a_pool(first.group, self.layout, missing, place)
        else:
            shared = [[k in sources for k in slots if self.pools.is_shared[k]] for slots in copies]
            is_alike = all(some == shared[0] for some in shared)
        if not is_alike:
            raise InputError(
                f"{clip(first.group)} happens to the person, but its rate differs by {self.types.name}. "
                "A compartment's name in a rate means the count for one type, so count people with N or "
                "own.N, or name the type. For a move that each type makes on its own, add its `to` to `of`.",
                place,
            )
        return first.source is None

    def _deaths_of_other_types(self) -> Iterator[Channel]:
        """For each slot, the rate at which the other types end lives in its pool."""
        fatal: dict[int, list[Channel]] = defaultdict(list)
        for channel in self.channels:
            if channel.fatal and channel.source is not None:
                fatal[self.pool[channel.source]].append(channel)
        for pool, channels in fatal.items():
            copies = self.pools.members[pool]
            for slots, rate in zip(copies, _sums_of_the_others(self._hazards(self.pools, pool, channels))):
                for slot in slots if rate != 0 else ():
                    yield Channel(
                        name=f"{channels[0].group}#other_types#{self.names[slot]}",
                        group=channels[0].group,
                        source=slot,
                        target=None,
                        change={slot: -1.0},
                        written=rate,
                        levels=self.layout.slots[self.names[slot]].cell.levels,
                        age=channels[0].age,
                        follows=True,
                    )

    def _hazards(self, pools: Pools, pool: int, fatal: list[Channel]) -> list[Expr]:
        """The rate at which each type ends the life of a person of this pool, on average."""
        deaths: list[list[Expr]] = [[] for _ in range(pools.count)]
        for channel in fatal:
            assert channel.source is not None
            deaths[self.type[channel.source]].append(multiply(channel.written, self.names[channel.source]))
        # An empty pool must divide nothing by zero.
        sizes = (
            add(Call("abs", (sum_of([self.names[k] for k in slots]),)), multiply(1e-30, TOTAL))
            for slots in pools.members[pool]
        )
        return [divide(sum_of(some), size) for some, size in zip(deaths, sizes)]


def _sums_of_the_others(terms: list[Expr]) -> list[Expr]:
    """From running sums in both directions, so that the work grows only linearly and nothing cancels."""
    zero: list[Expr] = [0.0]
    before, after = (list(accumulate(zero + some, add))[:-1] for some in (terms, terms[::-1]))
    return list(map(add, before, after[::-1]))
