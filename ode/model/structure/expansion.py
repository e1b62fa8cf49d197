"""Transitions that are written once, as a channel for each stratum, stage and branch."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from ...common import InputError, Place, at, limits
from ..algebra import divide, multiply, sum_of, using
from ..channel import Channel, Condition
from ..expressions import TOTAL, Call, Expr, qualified
from ..schema import Schema, Transition
from .layout import Layout, Route, Slot, combinations, refuse_too_many
from .levels import label, read_choice, units_a_year
from .scope import scope_of
from .waits import stage_rates


def ageing_names(model: Schema, layout: Layout) -> dict[str, str]:
    """The name of the transition through each stratum in which people age."""
    moving = [name for name, axis in layout.axes.items() if axis.ageing]
    taken = {transition.name for transition in model.transitions}
    return {name: f"ageing_{name}" if k or "ageing" in taken else "ageing" for k, name in enumerate(moving)}


class Expansion:
    """`remarks` gathers what was assumed."""

    def __init__(self, model: Schema, layout: Layout) -> None:
        self.model, self.layout, self.scope = model, layout, scope_of(model, layout)
        self.index = layout.places
        self.reads_state = using([*self.index, TOTAL])
        self.remarks: dict[str, None] = {}
        self._conditions: dict[tuple[Expr, Place], Condition] = {}
        self.channels: list[Channel] = []
        if model.mixing:
            with at("mixing"):
                for expr, (what, high, key) in self.scope.contacts.bounded().items():
                    span = "from 0 to 1" if high == 1 else "finite and not negative"
                    self._require(expr, 0, high, f"{what} is {{}}. It must be {span}.", ("mixing", key))
        for k, transition in enumerate(model.transitions):
            with at("transitions", k):
                general = transition.reactants or transition.products
                self.channels += self._reactions(transition) if general else self._moves(transition, k)
            refuse_too_many(len(self.channels), limits.TRANSITIONS, "transitions or more")
        for axis, name in ageing_names(model, layout).items():
            with at("strata", axis, "ageing"):
                self.channels += self._ageing(axis, name)
        refuse_too_many(len(self.channels), limits.TRANSITIONS, "transitions")

    @property
    def conditions(self) -> list[Condition]:
        return list(self._conditions.values())

    def _require(self, expr: Expr, low: float, high: float, problem: str, place: Place) -> None:
        if not self.reads_state(expr):
            self._conditions.setdefault((expr, place), Condition(expr, low, high, problem, place))

    def _channel(
        self,
        group: str,
        labels: tuple[str, ...],
        route: Route,
        slot: Slot | None,
        rate: Expr,
        stages: dict[str, int],
        infection: bool = False,
    ) -> Channel:
        """She keeps the `stages` only while she stays in her compartment."""
        internal = bool(route.source and route.target and route.source.kind == route.target.kind)
        source = None if slot is None else self.index[slot.name]
        target = route.target and self.layout.slot_name(route.target, stages if internal else {})
        levels = {axis: route.levels[axis] for axis in self.layout.axes if axis in route.levels}
        name = label(labels[-1], levels) if labels else f"{group}#{route.source and route.source.name}"
        ends = {source: -1.0, self.index.get(target or ""): 1.0}
        return Channel(
            name=name + (slot.name.removeprefix(slot.cell.name) if slot else ""),
            group=group,
            source=source,
            target=self.index.get(target or ""),
            change={index: step for index, step in ends.items() if index is not None},
            written=rate,
            infection=infection and bool(target and self.model.compartments[target].infected),
            labels=labels,
            levels=levels,
            internal=internal,
        )

    def _shares(
        self, transition: Transition, routes: list[Route], told_apart: frozenset[str], place: Place
    ) -> list[Expr]:
        """The share of each route out of one source."""
        scope, name = self.scope, transition.name
        with at("to"):
            parts = {branch: scope.lowered(share) for branch, share in transition.targets.items()} or {
                "": 1.0
            }
            told_apart = told_apart.union(*(scope.needs(part).own for part in parts.values()))

            def alike(route: Route) -> tuple[str, ...]:
                return route.branch, *(route.levels[axis] for axis in route.gained if axis in told_apart)

            counts, present, shares = Counter(map(alike, routes)), {route.branch for route in routes}, []
            for route in routes:
                share = scope.read(parts[route.branch], route.levels)
                if transition.branches:
                    every = {branch: scope.read(part, route.levels) for branch, part in parts.items()}
                    self._require(
                        sum_of([*every.values()]),
                        1 - 1e-9,
                        1 + 1e-9,
                        "the shares of `to` add up to {}, not to 1.",
                        (*place, "to"),
                    )
                    self._require(
                        share,
                        0,
                        1,
                        f"the share of {route.branch} is {{}}. It must be from 0 to 1.",
                        (*place, "to"),
                    )
                    if missing := [branch for branch in parts if branch not in present]:
                        share = divide(
                            share, sum_of([every[branch] for branch in parts if branch in present])
                        )
                        self.remarks[
                            f"where {' and '.join(missing)} does not exist, "
                            f"all of {name} takes the other branches."
                        ] = None
                if counts[alike(route)] > 1:
                    axes = [
                        a
                        for a in route.gained
                        if a not in told_apart
                        and len({r.target.levels.get(a) for r in routes if r.target}) > 1
                    ]
                    self.remarks[f"{name} is shared equally among the levels of {' and '.join(axes)}."] = None
                shares.append(divide(share, float(counts[alike(route)])))
        return shares

    def _wait(self, transition: Transition, route: Route, place: Place) -> tuple[Expr, Expr]:
        wait = transition.wait
        assert wait and route.source
        with at("wait"):
            written = (wait.mean, wait.mean if wait.sd is None else wait.sd)
            mean, sd = (self.scope.read(self.scope.lowered(text), route.source.levels) for text in written)
            if self.reads_state(mean) or self.reads_state(sd):
                raise InputError("a wait's mean and sd may use parameters, but no compartment.")
        self._require(mean, 1e-300, math.inf, "the wait's mean is {}. It must be above 0.", (*place, "wait"))
        if mean != sd:
            problem = "the wait's (mean / sd)^2 is {}. Give `wait` at least that many `stages`."
            self._require(
                Call("^", (divide(mean, sd), 2.0)), 0, wait.stages + 1e-9, problem, (*place, "wait")
            )
        return mean, sd

    def _moves(self, transition: Transition, k: int) -> Iterator[Channel]:
        name, wait, place = transition.name, transition.wait, ("transitions", k)
        with at("rate"):
            written = 1.0 if wait else self.scope.lowered(transition.rate)
            told_apart = self.scope.needs(written).own
        by_source: dict[str, list[Route]] = defaultdict(list)
        for route in self.layout.routes(transition):
            by_source[route.source.name if route.source else ""].append(route)
        several = len({qualified(text).name for text in transition.sources}) > 1
        for source, routes in by_source.items():
            shares, cell = self._shares(transition, routes, told_apart, place), routes[0].source
            with at("rate"):
                rates = [
                    multiply(self.scope.read(written, r.levels), share) for r, share in zip(routes, shares)
                ]
            spread = self._wait(transition, routes[0], place) if wait else (1.0, 1.0)
            labels = (name, f"{name}:{cell.kind}") if several and cell else (name,)
            for slot in self.layout.slots_of.get(source) or [None]:  # type: ignore[list-item]
                stages = dict(slot.stages) if slot else {}
                stage = stages.pop(name, 1)
                leave, advance = stage_rates(*spread, stage, wait.stages if wait else 1)
                if advance != 0:
                    yield self._channel(
                        name, (), routes[0]._replace(target=cell), slot, advance, stages | {name: stage + 1}
                    )
                for route, rate in zip(routes, rates) if leave != 0 else ():
                    yield self._channel(
                        name,
                        labels + self._branch_labels(transition, labels, route),
                        route,
                        slot,
                        multiply(leave, rate),
                        stages,
                        transition.infection,
                    )

    @staticmethod
    def _branch_labels(transition: Transition, labels: tuple[str, ...], route: Route) -> tuple[str, ...]:
        if route.target is None:
            return ()
        changed = [level for axis, level in route.target.levels.items() if level != route.levels[axis]]
        if not (transition.branches or set(route.gained) & set(route.source.levels if route.source else ())):
            return ()
        return tuple(f"{name}>{'/'.join([route.target.kind, *changed])}" for name in labels)

    def _reactions(self, transition: Transition) -> Iterator[Channel]:
        """One in each stratum that holds all its compartments. Its rate is shared like an entry's."""
        layout, ends = self.layout, transition.reactants | transition.products
        kinds = {text: layout.choice(text) for text in ends}
        only = read_choice(layout.axes, transition.only)
        free = {
            name: only.get(name, axis.levels)
            for name, axis in layout.axes.items()
            if any(
                name in layout.kinds[kind].levels and name not in stated for kind, stated in kinds.values()
            )
        }
        found = []
        for levels in combinations(free):
            here = {axis: [level] for axis, level in levels.items()}
            cells = {
                text: layout.cells_in(kind, {**here, **stated}) for text, (kind, stated) in kinds.items()
            }
            if any(len(some) > 1 or layout.stages[cell.name] for some in cells.values() for cell in some):
                raise InputError(
                    "a general reaction needs single compartments, without a wait. Use `from` and `to`."
                )
            if all(cells.values()):
                found.append((levels, {text: self.index[cell.name] for text, (cell,) in cells.items()}))
        if not found:
            raise InputError("there is no stratum in which all its compartments exist.")
        with at("rate"):
            written = self.scope.lowered(transition.rate)
            told_apart = self.scope.needs(written).own
            counts = Counter(tuple(map(levels.get, told_apart)) for levels, _ in found)
            for levels, places in found:
                change: Counter[int] = Counter()
                for text, index in places.items():
                    change[index] += transition.products.get(text, 0.0) - transition.reactants.get(text, 0.0)  # type: ignore[assignment]
                name, count = transition.name, counts[tuple(map(levels.get, told_apart))]
                if count > 1:
                    self.remarks[
                        f"{name} is shared equally among the strata that its rate does not tell apart."
                    ] = None
                rate = divide(self.scope.read(written, levels), float(count))
                steps = {index: float(step) for index, step in change.items() if step}
                yield Channel(
                    label(name, levels),
                    name,
                    None,
                    None,
                    steps,
                    rate,
                    transition.infection,
                    True,
                    labels=(name,),
                    levels=levels,
                )

    def _ageing(self, name: str, group: str) -> Iterator[Channel]:
        layout, axis, given = self.layout, self.layout.axes[name], self.model.strata[name].ageing
        written, year = None if given is None else self.scope.lowered(given), units_a_year(self.model)
        if written is None and year != 1:
            unit = self.model.time_unit
            self.remarks[
                f"the bands of {name} are taken to be in {'years' if year else 'the time unit'}, "
                f"and rates are per {unit}."
            ] = None
        for cell in layout.cells.values():
            if cell.levels.get(name, axis.levels[-1]) == axis.levels[-1] or not layout.kinds[cell.kind].ages:
                continue
            k = axis.levels.index(cell.levels[name])
            target = layout.cells.get(label(cell.kind, cell.levels | {name: axis.levels[k + 1]}))
            if target is None:
                self.remarks[
                    f"nobody ages out of {cell.kind}[{axis.levels[k]}], since {cell.kind} has no next band."
                ] = None
                continue
            if written is None:
                rate: Expr = 1 / (axis.bands[k][1] - axis.bands[k][0]) / (year or 1.0)
            else:
                rate = self.scope.read(written, cell.levels)
            for slot in layout.slots_of[cell.name]:
                route = Route(cell, target, cell.levels, (), "")
                yield self._channel(group, (group, f"{group}:{cell.kind}"), route, slot, rate, slot.stages)
