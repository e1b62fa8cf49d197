"""The single compartments and parameters that a file's strata and waits make, and selections of them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...common import Array, InputError, at, clip, limits, unknown
from ..expressions import Qualified, qualified
from ..schema import Transition
from .levels import Axis, Choice, Levels, fits, label, read_choice, read_selection
from .years import Selection, read_with_years

# What `into` may say of an age, in place of one band.
EACH, YOUNGEST = "each", "youngest"


class Kind(NamedTuple):
    """A compartment as the file writes it: the levels that it has of each of its strata.

    Every compartment has the independent types, if there are any. See `life_stages` for the last field.
    """

    levels: dict[str, tuple[str, ...]]
    ages: bool = True
    life_stage: int = 0


class Cell(NamedTuple):
    """A compartment in one stratum. `name` is how results show it."""

    name: str
    kind: str
    levels: dict[str, str]


class Slot(NamedTuple):
    """An entry of the state vector: a cell, at a stage of each wait that runs there.

    With cohorts it is one year of `age`, and the years of a band stand together from the youngest.
    """

    name: str
    cell: Cell
    stages: dict[str, int]
    age: int | None = None


class Route(NamedTuple):
    """One way that a transition goes.

    `levels` are those in which its rate is read and its events are counted. `gained` lists the strata whose
    level is not settled by the source, and `branch` is the key of `to`.
    """

    source: Cell | None
    target: Cell | None
    levels: dict[str, str]
    gained: tuple[str, ...]
    branch: str


def combinations(levels: Choice) -> Iterator[dict[str, str]]:
    return (dict(zip(levels, some)) for some in product(*levels.values()))


def _among(levels: Sequence[str], wanted: Sequence[str] | None) -> Sequence[str]:
    """The wanted levels, in their own order. All of them, or one, are found quickly among a thousand."""
    if wanted is None or wanted is levels:
        return levels
    if len(wanted) == 1:
        return wanted if wanted[0] in levels else ()
    return [level for level in levels if level in wanted]


def _narrowed(chosen: Choice, fixed: Choice) -> dict[str, tuple[str, ...]]:
    """The levels that both choices allow."""
    return {
        axis: tuple(level for level in levels if level in fixed.get(axis, levels))
        for axis, levels in {**fixed, **chosen}.items()
    }


def _with_levels_of_other_branches(routes: list[Route], axes: Sequence[str]) -> list[Route]:
    """A branch whose target has no type, such as an exposure that is fought off, is read for the type that
    the other branches catch. If they catch several, its level is left open.
    """
    for axis in axes:
        caught = {route.levels[axis] for route in routes if route.target and axis in route.target.levels}
        for k, route in enumerate(routes):
            if caught and route.target and axis not in route.target.levels:
                levels = {name: level for name, level in route.levels.items() if name != axis}
                routes[k] = route._replace(levels=levels | ({axis: min(caught)} if len(caught) == 1 else {}))
    return routes


def refuse_too_many(count: int, limit: int, what: str, copies: int = 1) -> None:
    """Independent types have the limit for each of their `copies` of the population, up to a point."""
    limit *= min(copies, limits.TYPES_AT_FULL_SIZE)
    if count > limit:
        raise InputError(
            f"the strata and waits make {count:,} {what}; the limit is {limit:,}. "
            "Merge some levels, or use `only` and `of`."
        )


@dataclass(frozen=True, eq=False)
class Layout:
    """`tables` gives the strata of each parameter that has some, and `waits` the transitions with stages.

    Without `shares_deaths`, an independent type's deaths leave the other types' copies alone. That is no
    model of people, but each copy is then free of the ODE's approximation, which helps `check`.
    """

    axes: dict[str, Axis]
    kinds: dict[str, Kind]
    tables: dict[str, tuple[str, ...]]
    waits: tuple[Transition, ...] = ()
    aliases: dict[str, str] = field(default_factory=dict)
    shares_deaths: bool = True
    memo: dict[Any, Any] = field(default_factory=dict, repr=False)

    @cached_property
    def _key(self) -> str:
        return repr(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Layout) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return Layout, (self.axes, self.kinds, self.tables, self.waits, self.aliases, self.shares_deaths)

    @cached_property
    def personal(self) -> tuple[str, ...]:
        """The strata that everybody has."""
        return tuple(name for name, axis in self.axes.items() if not axis.of)

    @cached_property
    def types(self) -> Axis | None:
        """The stratum of independent types."""
        return next((axis for axis in self.axes.values() if axis.independent), None)

    @cached_property
    def copies(self) -> int:
        """How many times the state holds each person: once for each independent type."""
        return len(self.types.levels) if self.types else 1

    def is_shared(self, kind: str) -> bool:
        """Whether there are independent types, and this compartment is outside their `of`."""
        return self.types is not None and kind not in self.types.of

    @cached_property
    def cells(self) -> dict[str, Cell]:
        return {cell.name: cell for cells in self.cells_of.values() for cell in cells}

    @cached_property
    def cells_of(self) -> dict[str, list[Cell]]:
        return {
            name: [Cell(label(name, levels), name, levels) for levels in combinations(kind.levels)]
            for name, kind in self.kinds.items()
        }

    @cached_property
    def stages(self) -> dict[str, dict[str, int]]:
        """For each cell, the number of stages of each wait that runs there."""
        found: dict[str, dict[str, int]] = {name: {} for name in self.cells}
        for transition in self.waits:
            for route in self.routes(transition):
                if route.source and transition.wait:
                    found[route.source.name][transition.name] = transition.wait.stages
        return found

    @cached_property
    def cohort_axis(self) -> Axis | None:
        return next((axis for axis in self.axes.values() if axis.cohorts), None)

    def ages_of(self, cell: Cell) -> Sequence[int | None]:
        """Those of a cell's cohorts. A cell without cohorts has the one age None."""
        axis = self.cohort_axis
        return axis.years[cell.levels[axis.name]] if axis and axis.name in cell.levels else (None,)

    def age_suffix(self, cell: Cell, age: int | None) -> str:
        """An age that is not in the cell's band stands for its youngest."""
        ages = self.ages_of(cell)
        return f"#age{age if age in ages else ages[0]}" if len(ages) > 1 else ""

    def stage_suffix(self, cell: Cell, stages: Mapping[str, int]) -> str:
        """A wait that `stages` leaves out is at its first stage."""
        waits = self.stages[cell.name]
        return "".join([f"#{stages.get(wait, 1)}" for wait in waits]) if waits else ""

    def slot_name(self, cell: Cell, stages: Mapping[str, int], age: int | None = None) -> str:
        return cell.name + self.stage_suffix(cell, stages) + self.age_suffix(cell, age)

    @cached_property
    def slots_of(self) -> dict[str, list[Slot]]:
        count = sum(math.prod(waits.values()) for waits in self.stages.values())
        refuse_too_many(count, limits.COMPARTMENTS, "compartments", self.copies)
        count = sum(math.prod(self.stages[n].values()) * len(self.ages_of(c)) for n, c in self.cells.items())
        refuse_too_many(count, limits.COHORT_COMPARTMENTS, "compartments of single years")
        found = {}
        for name, cell in self.cells.items():
            waits = self.stages[name]
            every = (dict(zip(waits, some)) for some in product(*(range(1, k + 1) for k in waits.values())))
            found[name] = [
                Slot(self.slot_name(cell, stages, age), cell, stages, age)
                for stages in every
                for age in self.ages_of(cell)
            ]
        return found

    def youngest_slots(self, cell: Cell) -> list[Slot]:
        """One for each stage. They stand for all the cohorts of the band."""
        return self.slots_of[cell.name][:: len(self.ages_of(cell))]

    @cached_property
    def ages(self) -> Array:
        """For each slot, the age of its cohort, or -1."""
        return np.array([-1 if slot.age is None else slot.age for slot in self.slots.values()])

    @cached_property
    def slots(self) -> dict[str, Slot]:
        return {slot.name: slot for slots in self.slots_of.values() for slot in slots}

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.slots)}

    @cached_property
    def stratum_numbers(self) -> Array:
        """For each slot, a number that tells its stratum of people from the others."""
        numbers: dict[tuple[str, ...], int] = {}
        return np.array(
            [numbers.setdefault(self.stratum_of(s.cell.levels), len(numbers)) for s in self.slots.values()]
        )

    def choice(self, text: str) -> tuple[str, dict[str, tuple[str, ...]]]:
        """The compartment that a selection names, and the levels that it chooses."""
        if text not in self._choices:
            self._choices[text] = self._read_choice(text)
        name, levels = self._choices[text]
        return name, dict(levels)

    @cached_property
    def _choices(self) -> dict[str, tuple[str, dict[str, tuple[str, ...]]]]:
        return {}

    def _read_choice(self, text: str) -> tuple[str, dict[str, tuple[str, ...]]]:
        whose, name, selection = qualified(text.strip())
        if name in self.aliases and not whose:
            kind, fixed = self.choice(self.aliases[name])
            return kind, _narrowed(self.choice(str(Qualified("", kind, selection)))[1], fixed)
        if whose or name not in self.kinds:
            raise unknown("compartment", text if whose else name, self.kinds)
        return name, read_selection(
            {axis: self.axes[axis] for axis in self.kinds[name].levels}, selection, name
        )

    def cells_in(self, name: str, choice: Choice) -> list[Cell]:
        levels = {axis: _among(some, choice.get(axis)) for axis, some in self.kinds[name].levels.items()}
        return [self.cells[label(name, one)] for one in combinations(levels)]

    def selected(self, text: str) -> list[Cell]:
        if text in self.cells:
            return [self.cells[text]]
        name, choice = self.choice(text)
        if cells := self.cells_in(name, choice):
            return cells
        raise InputError(f"{clip(text)} is nobody: {name} does not exist there.")

    def selection(self, text: str) -> tuple[str, Selection]:
        """As `choice`, for where single years of age may be chosen."""
        whose, name, selection = qualified(text.strip())
        if name in self.aliases and not whose:
            kind, fixed = self.choice(self.aliases[name])
            chosen = self.selection(str(Qualified("", kind, selection)))[1]
            return kind, chosen._replace(choice=_narrowed(chosen.choice, fixed))
        if whose or name not in self.kinds or not self.cohort_axis:
            name, choice = self.choice(text)
            return name, Selection(choice)
        return name, read_with_years({a: self.axes[a] for a in self.kinds[name].levels}, selection, name)

    def slots_in(self, text: str) -> list[Slot]:
        if text in self.cells:
            return self.slots_of[text]
        name, chosen = self.selection(text)
        if cells := self.cells_in(name, chosen.choice):
            return [slot for cell in cells for slot in self.slots_of[cell.name] if chosen.has_age(slot.age)]
        raise InputError(f"{clip(text)} is nobody: {name} does not exist there.")

    def table_axes(self, name: str) -> dict[str, Axis]:
        return {by: self.axes[by.removeprefix("partner.")] for by in self.tables.get(name, ())}

    @cached_property
    def entries(self) -> dict[str, dict[str, dict[str, str]]]:
        """For each parameter with strata: the name of each entry, and its levels."""
        every = {name: {by: a.levels for by, a in self.table_axes(name).items()} for name in self.tables}
        return {name: {label(name, one): one for one in combinations(every[name])} for name in every}

    @cached_property
    def entry_levels(self) -> dict[str, dict[str, str]]:
        return {entry: levels for entries in self.entries.values() for entry, levels in entries.items()}

    def entries_in(self, text: str) -> list[str]:
        """The entries that a selection of a parameter names; none if it is no such thing."""
        whose, name, selection = qualified(text.strip())
        if whose or name not in self.tables:
            return []
        choice = read_selection(self.table_axes(name), selection, name)
        return [entry for entry, levels in self.entries[name].items() if fits(levels, choice)]

    def is_age(self, axis: str) -> bool:
        """Whether people who arrive start at its first level."""
        return self.axes[axis].ageing or bool(self.axes[axis].bands)

    def arriving(self, transition: Transition, word: str) -> list[str]:
        """The ages for which `into` says this word, EACH or YOUNGEST."""
        return [
            axis
            for axis, level in transition.into.items()
            if level == word and axis in self.axes and self.is_age(axis) and not self.axes[axis].meant(word)
        ]

    def _read_at_target(self, transition: Transition) -> list[str]:
        """The strata whose new level holds in the rate. An infection belongs to the type that is caught."""
        if transition.read_for is not None:
            return list(self.axes) if transition.read_for == "to" else []
        return [name for name, axis in self.axes.items() if axis.of and transition.infection]

    def _arrivals(
        self, source: Cell | None, branch: str, only: Choice, into: Choice, at_target: Sequence[str]
    ) -> Iterator[Route]:
        own = source.levels if source else {}
        name, chosen = self.choice(branch) if branch or not source else (source.kind, {})
        stated, has = {**into, **chosen}, self.kinds[name].levels
        options: dict[str, Sequence[str]] = {}
        for axis, levels in has.items():
            if axis in own and not stated.get(axis):
                options[axis] = (own[axis],) if own[axis] in levels else ()
                continue
            wanted = stated.get(axis) or only.get(axis)
            if wanted is None:
                wanted = levels[:1] if self.is_age(axis) else levels
            options[axis] = _among(levels, wanted)
        types = self.types.name if self.types else ""
        if types in own:
            # Each type has its own copy of the population, which nobody leaves for another.
            options[types] = [level for level in options[types] if level == own[types]]
        gained = tuple(axis for axis in has if axis != types and (axis not in own or len(options[axis]) > 1))
        for there in combinations(options):
            target = self.cells[label(name, there)]
            new = {axis: there[axis] for axis in at_target if axis in there}
            yield Route(source, target, there | own | new, gained, branch)

    def _first_bands(
        self, transition: Transition, source: Cell | None, only: Choice
    ) -> dict[str, Sequence[str]]:
        """Where one branch has every age that any has, all branches begin at its youngest band."""
        found: dict[str, Sequence[str]] = {}
        for axis in filter(self.is_age, self.axes):
            kinds = [self.kinds[self.choice(text)[0]].levels for text in transition.targets]
            bands = [levels[axis] for levels in kinds if axis in levels]
            widest = max(bands, key=len, default=())
            is_open = axis not in only and not (source and axis in source.levels)
            if is_open and widest and all(set(some) <= set(widest) for some in bands):
                found[axis] = widest[:1]
        return found

    def refuse_change_of_type(self, transition: Transition, only: Choice) -> None:
        if self.types is None:
            return
        name, every = self.types.name, self.types.levels
        sources = {
            level for text in transition.sources for level in self.selection(text)[1].choice.get(name, ())
        }
        targets = {self.choice(text)[1].get(name, every) for text in transition.targets}
        reached = {level for levels in targets or [every] for level in levels}
        if name in transition.into or len(targets) > 1 or not reached >= sources | set(only.get(name, ())):
            raise InputError(
                f"it leads from one level of {name} to another, or chooses among them, and independent types "
                "have no effect on one another. Write it for one type, or for all without naming any."
            )

    def routes(self, transition: Transition) -> list[Route]:
        """A transition exists where both its ends do."""
        t = transition
        tables = tuple(t.targets), tuple(t.only.items()), tuple(t.into.items())
        key = "routes", t.sources, t.target, t.infection, t.read_for, *tables
        if key not in self.memo:
            self.memo[key] = self._routes(transition)
        return list(self.memo[key])

    def _routes(self, transition: Transition) -> list[Route]:
        with at("only"):
            only = read_choice(self.axes, transition.only)
        with at("into"):
            each, youngest = self.arriving(transition, EACH), self.arriving(transition, YOUNGEST)
            if (each or youngest) and transition.sources:
                raise InputError(
                    f'"{EACH}" and "{YOUNGEST}" are for an entry, which has no `from`. Name a band.'
                )
            named = {axis: [level] for axis, level in transition.into.items() if axis not in each + youngest}
            into = read_choice(self.axes, named) | {
                axis: only.get(axis, self.axes[axis].levels) for axis in each
            }
            # For births into the youngest band, `only` chooses the bands of the parents.
            only = {axis: levels for axis, levels in only.items() if axis not in youngest}
        with at("from"):
            sources = [cell for text in transition.sources for cell in self.selected(text)]
            if len({cell.name for cell in sources}) < len(sources):
                raise InputError("a compartment is listed twice in `from`. Remove one.")
        with at("to"):
            ends = [self.choice(text)[0] for text in transition.targets]
            self.refuse_change_of_type(transition, only)
        if transition.changes_level_only:
            ends = [cell.kind for cell in sources]
        for key, choice, kinds in (("only", only, [c.kind for c in sources] + ends), ("into", into, ends)):
            for axis in choice.keys() - {axis for kind in kinds for axis in self.kinds[kind].levels}:
                raise InputError(
                    f"`{key}` names {axis}, which its compartments do not have. Remove it.", (key,)
                )
        found: list[Route] = []
        at_target = self._read_at_target(transition)
        for source in sources or [None]:  # type: ignore[list-item]
            if source and not fits(source.levels, only):
                continue
            found += [Route(source, None, source.levels, (), "")] if source and not ends else []
            start = self._first_bands(transition, source, only) if transition.branches else {}
            out = [
                route
                for branch in ([""] if transition.changes_level_only else transition.targets)
                for route in self._arrivals(source, branch, only, start | into, at_target)
            ]
            moving = [route for route in out if route.target is not source]
            # A branch that leaves her where she is still takes its share.
            found += (
                _with_levels_of_other_branches(out, at_target) if transition.branches and moving else moving
            )
            refuse_too_many(len(found), limits.TRANSITIONS, "transitions or more", self.copies)
        if not found:
            raise InputError(
                "it moves nobody: there is no stratum in which both its ends exist and differ. "
                "Check `from`, `to`, `only` and `into`."
            )
        return found

    def stratum_of(self, levels: Levels) -> tuple[str, ...]:
        return tuple(levels[axis] for axis in self.personal)
