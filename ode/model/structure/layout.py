"""The single compartments and parameters that a file's strata and waits make, and selections of them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ...common import Array, InputError, clip, limits, unknown
from ..expressions import Qualified, qualified
from ..schema import Transition
from .cells import Cell, Kind, Slot, among, combinations, refuse_too_many
from .levels import Axis, Choice, Levels, fits, label, read_selection
from .routes import Route, find_routes
from .years import Selection, read_with_years


def _narrowed(chosen: Choice, fixed: Choice) -> dict[str, tuple[str, ...]]:
    """The levels that both choices allow."""
    return {
        axis: tuple(level for level in levels if level in fixed.get(axis, levels))
        for axis, levels in {**fixed, **chosen}.items()
    }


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
        levels = {axis: among(some, choice.get(axis)) for axis, some in self.kinds[name].levels.items()}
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

    def routes(self, transition: Transition) -> list[Route]:
        """A transition exists where both its ends do."""
        t = transition
        tables = tuple(t.targets), tuple(t.only.items()), tuple(t.into.items())
        key = "routes", t.sources, t.target, t.infection, t.read_for, *tables
        if key not in self.memo:
            self.memo[key] = find_routes(self, transition)
        return list(self.memo[key])

    def stratum_of(self, levels: Levels) -> tuple[str, ...]:
        return tuple(levels[axis] for axis in self.personal)
