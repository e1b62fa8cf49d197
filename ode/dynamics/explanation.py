"""The flows into and out of a compartment as the engines see them, in a form that a person can read."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import (
    SCALE,
    TIME,
    TOTAL,
    Call,
    Expr,
    Model,
    copies_of,
    evaluate,
    folding,
    label,
    multiply,
    names_in,
    render,
    scaled_flows,
    scope_of,
    simplified,
    structure_of,
    sum_of,
    weights_of,
)
from .naming import briefly
from .schedule import time_grid, timeline
from .system import system_of

# A part of a formula that holds no count, and has more operations than this, is shown by its value.
_LONGEST_CONSTANT = 12


@dataclass(frozen=True)
class Flow:
    """`direction` is "in" or "out". `value` is the people in a time unit at the start, and `formula` gives
    it.

    `written` is the rate as the file writes it. An entry has no `source`, and an exit has no `target`.
    """

    transition: str
    direction: str
    source: str | None
    target: str | None
    written: str
    formula: str
    value: float


class Explanation(NamedTuple):
    """`values` holds each name of the formulas at the start, and `parts` the formulas of the named parts."""

    flows: list[Flow]
    values: dict[str, float]
    parts: dict[str, str]


# With independent types, the name of the flow by which one type loses those whom the others kill.
OTHER_TYPES = "death from another type"


class _Shortener:
    """Rewrites an expanded formula with a selection, such as `N[f,20-24]`, in place of each sum of counts."""

    def __init__(self, model: Model, values: dict[str, float]) -> None:
        self.model, self.values, self.layout = model, values, structure_of(model)
        self.places = {name: k for k, name in enumerate(model.names)}
        self.parts: dict[str, str] = {}
        self._done: dict[Expr, Expr] = {TOTAL: model.total, TIME: "t", SCALE: model.scale}
        self.values |= {model.total: values[TOTAL] / copies_of(model), "t": values.get("t", model.start_time)}
        self._size = folding(lambda _: 0, lambda _, parts: 1 + sum(parts))
        self._varies = folding(lambda leaf: leaf in self.places or leaf in (TOTAL, TIME), lambda _, p: any(p))
        self._added = folding(self._count, self._joined)
        self._offers: dict[Expr, str] = {}
        if self.layout and model.mixing:
            scope = scope_of(model, self.layout)
            axes = [*scope.contacts.sex, *scope.contacts.chosen]
            for levels in scope.strata:
                for depth in range(len(scope.contacts.chosen) + 1):
                    kept = {axis: levels[axis] for axis in axes[: len(scope.contacts.sex) + depth]}
                    self._offers.setdefault(scope.contacts.offered(levels, depth), label("offered", kept))

    def _count(self, leaf: Expr) -> list[Expr] | None:
        return [leaf] if leaf in self.places else None

    @staticmethod
    def _joined(call: Call, parts: list[list[Expr] | None]) -> list[Expr] | None:
        """The counts that a plain sum of counts adds up."""
        if call.op != "+" or parts[0] is None or parts[1] is None:
            return None
        return parts[0] + parts[1]

    def _selections(self, counts: list[Expr]) -> Expr | None:
        mask = np.isin(np.arange(len(self.places)), [self.places[str(name)] for name in counts])
        if self.layout is None or mask.sum() < len(counts):
            return None
        names: tuple[str, ...] = briefly(self.model, mask)
        if (self.model.select(*names) != mask).any():
            return None
        slots, initial = list(self.layout.slots.values()), np.array([self.values[n] for n in self.places])
        seen = {
            axis: {slots[k].cell.levels[axis] for k in np.flatnonzero(mask)} for axis in self.layout.personal
        }
        everybody = [all(slot.cell.levels[axis] in some for axis, some in seen.items()) for slot in slots]
        if len(names) > 1 and (mask == everybody).all():
            axes = [
                self.layout.axes[axis]
                for axis, some in seen.items()
                if len(some) < len(self.layout.axes[axis].levels)
            ]
            words = ",".join(level for axis in axes for level in axis.levels if level in seen[axis.name])
            name = f"{self.model.total}[{words}]" if words else self.model.total
            self.values[name] = float(initial @ mask)
            return name
        self.values |= {name: float(initial @ weights_of(self.model, name)) for name in names}
        return sum_of([*names])

    def _inside(self, call: Call) -> Expr:
        return simplified(call.op, list(map(self, call.args)))

    def _shortened(self, call: Call) -> Expr:
        if call in self._offers:
            name = self._offers[call]
            # Without the guard that keeps an empty stratum from dividing by zero.
            guard = call.args[0]
            is_guarded = isinstance(guard, Call) and guard.op == "abs"
            self.parts[name] = render(self(guard.args[0]) if is_guarded else self._inside(call))  # type: ignore[union-attr]
            self.values[name] = float(evaluate(call, self.values))
            return name
        if not self._varies(call) and self._size(call) > _LONGEST_CONSTANT:
            return float(f"{evaluate(call, self.values):.12g}")
        if (counts := self._added(call)) and (named := self._selections(counts)):
            return named
        return self._inside(call)

    def __call__(self, expr: Expr) -> Expr:
        if expr not in self._done:
            self._done[expr] = self._shortened(expr) if isinstance(expr, Call) else expr
        return self._done[expr]


def explained(model: Model, selection: str) -> Explanation:
    """The flows that change the count of a compartment or a sum of them. The stages of a wait are
    added up.
    """
    system, inside = system_of(model), weights_of(model, selection)
    p = timeline(model, time_grid(model)[:2])[0].p
    values = dict(zip(system.arguments, system.pack(model.initial, p)))
    flows, short = system.flows(model.initial, p), _Shortener(model, values)
    written = {transition.name: transition.pace for transition in model.transitions}
    written[OTHER_TYPES] = "the other types' own deaths for each person of the stratum"

    def cell(index: int | None) -> str | None:
        return None if index is None else model.names[index].partition("#")[0]

    alike: dict[tuple[str, str, str | None, str | None], list[tuple[int, float]]] = defaultdict(list)
    for k, channel in enumerate(system.channels):
        if step := sum(step * float(inside[index]) for index, step in channel.change.items()):
            direction = "in" if step > 0 else "out"
            name = OTHER_TYPES if channel.follows and channel.occasion < 0 else channel.group
            alike[direction, name, cell(channel.source), cell(channel.target)].append((k, abs(step)))
    found, names = [], set[str]()
    for (direction, name, source, target), members in sorted(alike.items(), key=lambda item: item[0][0]):
        by_rate: dict[Expr, list[Expr]] = defaultdict(list)
        for (k, step), flow in zip(members, scaled_flows(model, [system.channels[k] for k, _ in members])):
            index = system.channels[k].source
            is_product = index is not None and isinstance(flow, Call) and flow.args[-1] == model.names[index]
            rate, count = flow.args if is_product else (1.0, flow)  # type: ignore[union-attr]
            by_rate[multiply(step, rate)].append(count)
        formula = short(sum_of([multiply(rate, sum_of(counts)) for rate, counts in by_rate.items()]))
        names |= names_in(formula)
        value = sum(step * flows[k] for k, step in members)
        pace = written.get(name, "the rate of moving up a band")
        found.append(Flow(name, direction, source, target, pace, render(formula), float(value)))
    return Explanation(found, {name: float(values[name]) for name in sorted(names)}, short.parts)
