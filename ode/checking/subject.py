"""The model under test, with what several tests need of it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..common import Array, InputError, Place
from ..dynamics import Trajectory, groups_of, occupied, solve, system_of, time_grid, timeline, vector
from ..model import (
    PARTNERED,
    TIME,
    TOTAL,
    Axis,
    Call,
    Expr,
    Extras,
    Levels,
    Model,
    Placebo,
    Transition,
    evaluate,
    factors_of,
    layout_of,
    names_in,
    qualified,
    render,
    scope_of,
    structure_of,
)
from .vocabulary import DEAD, DEATH, as_words


class Written(NamedTuple):
    """A transition with its place in the file and its channels.

    `rate` has the definitions written out, and is 1 for a wait.
    """

    transition: Transition
    place: Place
    rate: Expr
    channels: list[int]

    @property
    def name(self) -> str:
        return self.transition.name

    @property
    def words(self) -> str:
        return as_words(self.name, self.transition.label)

    @property
    def at_rate(self) -> Place:
        return *self.place, "wait" if self.transition.wait else "rate"

    @property
    def sources(self) -> list[str]:
        return [qualified(text.strip()).name for text in self.transition.sources]

    @property
    def targets(self) -> list[str]:
        return [
            qualified(text.strip()).name
            for text in (
                self.transition.sources if self.transition.changes_level_only else self.transition.targets
            )
        ]

    @property
    def is_entry(self) -> bool:
        return bool(self.targets) and not self.sources


def terms_in(expr: Expr) -> list[Expr]:
    """The terms that a sum adds up."""
    if isinstance(expr, Call) and expr.op == "+":
        return [term for arg in expr.args for term in terms_in(arg)]
    return [expr]


def shown(expr: Expr) -> str:
    """A lowered expression as text for a message."""
    return render(expr).replace(TIME, "t")


def is_complement(expr: Expr) -> bool:
    """Whether it is 1 - x, or 1 - x - y."""
    return isinstance(expr, Call) and expr.op == "-" and (expr.args[0] == 1 or is_complement(expr.args[0]))


class Subject:
    """`scenarios` are the names of those that are tested beside the model itself."""

    def __init__(self, model: Model, until: float | None, scenarios: Sequence[str]) -> None:
        self.scenarios = {name: model.scenarios[name] for name in scenarios}
        self.model, self.system = model, system_of(model)
        self.layout = structure_of(model) or layout_of(model, Extras(format=model.format))
        self.scope = scope_of(model, self.layout)
        self.times = time_grid(model, until)
        self.cells = [slot.cell for slot in self.layout.slots.values()]
        kinds = np.array([cell.kind for cell in self.cells])
        self.masks: dict[str, Array] = {kind: kinds == kind for kind in self.layout.kinds}
        self.infected = [kind for kind, mask in self.masks.items() if self.system.infected[mask].any()]
        self.p = vector(model)
        self._paths: dict[str | None, Trajectory | InputError] = {}

    @cached_property
    def transitions(self) -> list[Written]:
        channels = defaultdict(list)
        for k, channel in enumerate(self.system.channels):
            channels[channel.group].append(k)
        return [
            Written(t, ("transitions", k), 1.0 if t.wait else self.scope.lowered(t.rate), channels[t.name])
            for k, t in enumerate(self.model.transitions)
        ]

    @property
    def infections(self) -> list[Written]:
        return [one for one in self.transitions if one.transition.infection]

    @cached_property
    def sex(self) -> Axis | None:
        return next((axis for axis in self.layout.axes.values() if axis.women), None)

    @cached_property
    def men(self) -> Array:
        """The compartments that hold men, in a model with a stratum for sex."""
        sex = self.sex
        assert sex
        return np.array([cell.levels.get(sex.name, sex.women) != sex.women for cell in self.cells])

    @cached_property
    def entries(self) -> dict[str, list[str]]:
        """The single parameters of each parameter as the file writes it."""
        found = defaultdict(list)
        for name in self.model.parameters:
            found[qualified(name).name].append(name)
        return dict(found)

    def table(self, name: str) -> Array:
        """The values of a parameter, with an axis for each stratum in its `by`."""
        sizes = [len(axis.levels) for axis in self.layout.table_axes(name).values()]
        return np.reshape([self.model.value(entry) for entry in self.entries[name]], sizes)

    def groups_with(self, some: Array) -> Array:
        """The compartments that share a group with any of these."""
        members = groups_of(self.model).members
        return np.asarray(members[(members & some).any(axis=1)].any(axis=0))

    def words(self, expr: Expr) -> str:
        """The name and the label of a compartment or a parameter; nothing for any other expression."""
        name = qualified(expr).name if isinstance(expr, str) else ""
        if name in self.masks:
            return as_words(name, self.model.compartments[self.model.names[self.masks[name].argmax()]].label)
        if name in self.entries:
            return as_words(name, self.model.parameters[self.entries[name][0]].label)
        return ""

    def is_parameter(self, expr: Expr) -> bool:
        return isinstance(expr, str) and qualified(expr).name in self.entries

    def is_count(self, expr: Expr) -> bool:
        return isinstance(expr, str) and qualified(expr).name in (*self.masks, self.model.total, PARTNERED)

    def reads_counts(self, expr: Expr) -> bool:
        return any(map(self.is_count, names_in(expr)))

    def multiplying(self, expr: Expr) -> set[str]:
        """The counts that stand in an expression, apart from those that it divides by."""
        if not isinstance(expr, Call):
            return {str(expr)} if self.is_count(expr) else set()
        return set().union(*map(self.multiplying, expr.args[:1] if expr.op == "/" else expr.args))

    def factors(self, expr: Expr) -> Iterator[tuple[Expr, bool]]:
        """Each factor of each term, and whether it multiplies (true) or divides."""
        for term in terms_in(expr):
            above, below = factors_of(term)
            yield from ((factor, True) for factor in above)
            yield from ((factor, False) for factor in below)

    def value(self, expr: Expr, levels: Levels, x: Array, p: Array) -> float:
        """The value of a lowered expression in one stratum, as the file writes it, before any scaling."""
        x, expr = x / self.model.scale, self.scope.read(expr, levels)
        packed = self.system.pack(x, p)
        values = {name: packed[self._places[name]] for name in names_in(expr) if name in self._places}
        return float(evaluate(expr, values | {TOTAL: x.sum(), TIME: self.model.start_time}))

    @cached_property
    def _places(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.system.arguments)}

    @cached_property
    def variants(self) -> dict[str | None, Model]:
        """The model itself, under None, and each of its scenarios that can be applied."""
        found: dict[str | None, Model] = {None: self.model}
        for name in self.scenarios:
            try:
                found[name] = self.model.with_scenario(name)
            except InputError as error:
                self._paths[name] = error
        return found

    def is_applied(self, name: str) -> bool:
        """Whether the model holds all that a scenario would do to it."""
        model, scenario = self.model, self.scenarios[name]
        has_schedule = all(
            item in (*model.changes, *model.campaigns) for item in (*scenario.changes, *scenario.campaigns)
        )
        variant = self.variants.get(name)
        return (
            has_schedule and variant is not None and variant.values == model.values and not scenario.initial
        )

    @property
    def placebos(self) -> dict[str, Placebo]:
        """Those that can be run. A scenario that is applied already has no model without it to
        compare with.
        """
        return {
            name: scenario.placebo
            for name, scenario in self.scenarios.items()
            if scenario.placebo and name in self.variants and not self.is_applied(name)
        }

    def solved(self, model: Model) -> Trajectory:
        """Campaigns that trace contacts have no ODE, so they pick people at random here."""
        campaigns = tuple(c.model_copy(update={"pick": "random", "contacts_of": ()}) for c in model.campaigns)
        return solve(model.replace(campaigns=campaigns), times=self.times)

    def path(self, scenario: str | None = None) -> Trajectory | InputError:
        """The solution of the ODE, or the reason why there is none."""
        if scenario in self.variants and scenario not in self._paths:
            try:
                self._paths[scenario] = self.solved(self.variants[scenario])
            except InputError as error:
                self._paths[scenario] = error
        return self._paths[scenario]

    @cached_property
    def settings(self) -> list[tuple[str | None, Array]]:
        """The distinct parameter vectors at the start and the end of a run, each with its scenario."""
        found: dict[bytes, tuple[str | None, Array]] = {self.p.tobytes(): (None, self.p)}
        for name, model in self.variants.items():
            if not isinstance(self.path(name), InputError) and system_of(model) is self.system:
                stops = timeline(model, self.times[[0, -1]])
                for stop in (stops[0], stops[len(stops) // 2], stops[-1]):
                    found.setdefault(stop.p.tobytes(), (name, stop.p))
        return list(found.values())

    @cached_property
    def dead(self) -> Array:
        """The compartments that only collect, and are called the dead or a counter, or are filled by
        deaths.
        """
        dead, collects = np.zeros(self.system.size, bool), groups_of(self.model).collects
        for kind, mask in self.masks.items():
            arriving = [one for one in self.transitions if kind in one.targets]
            by_death = all(DEATH.search(one.words) or one.is_entry for one in arriving)
            is_born = any(one.is_entry and not self.multiplying(one.rate) & {*self.masks} for one in arriving)
            if collects[mask].all() and (DEAD.search(self.words(kind)) or (by_death and not is_born)):
                dead |= mask
        return dead

    @cached_property
    def living(self) -> list[str]:
        return [kind for kind, mask in self.masks.items() if not self.dead[mask].any()]

    @cached_property
    def probe(self) -> Array:
        """A state like the starting one, with somebody in every living compartment that can be reached."""
        x = self.model.initial
        return (x + 0.05 * (x.sum() or 1.0) / len(x) * occupied(self.model)) * ~self.dead

    @cached_property
    def leaves(self) -> Array:
        """The channels by which a living person dies or leaves."""
        return np.array(
            [
                c.source is not None and not self.dead[c.source] and (c.target is None or self.dead[c.target])
                for c in self.system.channels
            ]
        )

    def out_of(self, rates: Array, channels: Array) -> Array:
        """For each compartment, the sum of the rates per person of those of these channels that start
        there.
        """
        chosen = channels & (self.system.sources >= 0)
        return np.bincount(self.system.sources[chosen], rates[chosen], self.system.size)
