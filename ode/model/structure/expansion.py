"""Transitions that are written once, as a channel for each stratum, stage and branch."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from ...common import InputError, Place, at, limits, listed
from ..algebra import divide, multiply, sum_of
from ..calls import Call, Expr, using
from ..channel import Channel, Condition
from ..expressions import TOTAL, names_in, qualified
from ..schema import Schema, Transition
from .branching import divided
from .cells import Cell, Slot, combinations, refuse_too_many
from .cohorts import ageing_of, for_each_cohort
from .independence import Independence, refuse_other_types
from .layout import Layout
from .levels import Choice, Levels, ageing_rates, label, read_choice, units_a_year
from .mixing import PAIR
from .routes import EACH, YOUNGEST, Route, arriving
from .scope import scope_of
from .stage_mapping import next_stages
from .waits import Law, stage_rates, variation_of


def ageing_names(model: Schema, layout: Layout) -> dict[str, str]:
    """The name of the transition through each stratum in which people age."""
    moving = [name for name, axis in layout.axes.items() if axis.ageing]
    taken = {transition.name for transition in model.transitions}
    return {name: f"ageing_{name}" if k or "ageing" in taken else "ageing" for k, name in enumerate(moving)}


class RouteShare(NamedTuple):
    """A route takes `weight` times the transition's rate, as that is read in `levels`."""

    route: Route
    levels: Levels
    weight: Expr


class Expansion:
    """`remarks` gathers what was assumed, and `reshaped` each wait that people take from one law to
    another.
    """

    def __init__(self, model: Schema, layout: Layout) -> None:
        self.model, self.layout, self.scope = model, layout, scope_of(model, layout)
        self.index = layout.places
        self.reads_state = using([*self.index, TOTAL])
        self.remarks: dict[str, None] = {}
        self.reshaped: dict[tuple[str, Law, Law], None] = {}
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
            refuse_too_many(len(self.channels), limits.TRANSITIONS, "transitions or more", self.layout.copies)
        for axis, name in ageing_names(model, layout).items():
            with at("strata", axis, "ageing"):
                self.channels += self._ageing(axis, name)
        refuse_too_many(len(self.channels), limits.TRANSITIONS, "transitions", layout.copies)
        if cohorts := layout.cohort_axis:
            spread = {t.name for t in model.transitions if cohorts.name in arriving(layout, t, EACH)}
            self.channels = for_each_cohort(self.channels, layout, spread)
        if layout.types:
            independence = Independence(model, layout, self.channels)
            self.channels, self.remarks[independence.remark] = independence.channels, None
            self._conditions |= {(c.expr, c.place): c for c in independence.conditions.values()}
        for leaf in self.scope.excluded:
            self.remarks[
                f"{leaf} is the part of a person's own stratum that the brackets select, so it is 0 for "
                "people of other levels. For another level's count, leave out `own.` or sum over partners."
            ] = None

    @property
    def conditions(self) -> list[Condition]:
        return list(self._conditions.values())

    def _require(self, expr: Expr, low: float, high: float, problem: str, place: Place) -> None:
        if not self.reads_state(expr):
            self._conditions.setdefault((expr, place), Condition(expr, low, high, problem, place))

    def _law(self, transition: Transition, cell: Cell) -> Law:
        wait = transition.wait
        assert wait
        with at("wait"):
            written = (wait.mean, wait.mean if wait.sd is None else wait.sd)
            return Law(*(self.scope.read(self.scope.lowered(text), cell.levels) for text in written))

    def _stages_on_arrival(self, route: Route, stages: dict[str, int]) -> list[tuple[dict[str, int], Expr]]:
        """Her stages in the target, with their chances. A wait goes on while she stays in her compartment."""
        found: list[tuple[dict[str, int], Expr]] = [({}, 1.0)]
        if not (route.source and route.target and route.source.kind == route.target.kind):
            return found
        for transition in self.layout.waits:
            name, count = transition.name, self.layout.stages[route.target.name].get(transition.name)
            if name not in stages or count is None:
                continue
            old, new = self._law(transition, route.source), self._law(transition, route.target)
            chances = (
                {stages[name]: 1.0}
                if variation_of(old) == variation_of(new)
                else next_stages(old, new, stages[name], count)
            )
            if len(chances) > 1:
                self.reshaped[name, old, new] = None
            found = [
                (others | {name: stage}, multiply(so_far, chance))
                for others, so_far in found
                for stage, chance in chances.items()
            ]
        return found

    def _channels(
        self,
        group: str,
        labels: tuple[str, ...],
        route: Route,
        slot: Slot | None,
        rate: Expr,
        stages: dict[str, int],
        infection: bool = False,
    ) -> Iterator[Channel]:
        """One for each stage at which she may arrive, if she is at these `stages` of her waits."""
        source = None if slot is None else self.index[slot.name]
        levels = {axis: route.levels[axis] for axis in self.layout.axes if axis in route.levels}
        if labels:
            name = label(labels[-1], levels | (route.source.levels if route.source else {}))
        else:
            name = f"{group}#{route.source and route.source.name}"
        name += self.layout.stage_suffix(slot.cell, slot.stages) if slot else ""
        arrivals = self._stages_on_arrival(route, stages)
        refuse_too_many(
            len(self.channels) + len(arrivals), limits.TRANSITIONS, "transitions or more", self.layout.copies
        )
        for new_stages, chance in arrivals:
            target = route.target and self.layout.slot_name(route.target, new_stages)
            ends = {source: -1.0, self.index.get(target or ""): 1.0}
            yield Channel(
                name=name if len(arrivals) == 1 else f"{name}>{target}",
                group=group,
                source=source,
                target=self.index.get(target or ""),
                change={index: step for index, step in ends.items() if index is not None},
                written=multiply(rate, chance),
                infection=infection and bool(target and self.model.compartments[target].infected),
                labels=labels,
                levels=levels,
                internal=bool(route.source and route.target and route.source.kind == route.target.kind),
            )

    def _parents(self, transition: Transition, written: Expr, chosen: list[str]) -> Choice:
        """The levels over which an entry's rate is added up, because they are the parents' and not the
        child's.
        """
        if transition.sources:
            return {}
        rate_by = self.scope.needs(written).own
        axes = arriving(self.layout, transition, YOUNGEST)
        chosen = [axis for axis in chosen if axis in rate_by and axis in self.layout.personal]
        if not (axes or chosen):
            return {}
        if axes or self.reads_state(self.scope.read(written, self.layout.routes(transition)[0].levels)):
            axes += chosen
        else:
            self.remarks[
                f"the rate of {transition.name} differs by {listed(chosen)}, and its branches choose that "
                "level. Each branch takes its share of its own level's rate."
            ] = None
        only = read_choice(self.layout.axes, transition.only)
        return {axis: only.get(axis, self.layout.axes[axis].levels) for axis in axes if axis in rate_by}

    def _rates(self, transition: Transition, written: Expr, routes: list[Route], place: Place) -> list[Expr]:
        """The rate of each route out of one source."""
        name, source, place = transition.name, routes[0].source, (*place, "to")
        rate_by = self.scope.needs(written).own
        if source and source.kind in self.scope.unpartnered and PAIR in names_in(written):
            written = self.scope.without_contacts(written)
            self.remarks[f"{source.kind} has partnered = false, so its `contacts` in {name} are 0."] = None
        with at("to"):
            shares = {branch: self.scope.lowered(share) for branch, share in transition.targets.items()}
            division = divided(self.scope, routes, shares or {"": 1.0}, rate_by)
        for total in division.totals if transition.branches else ():
            self._require(total, 1 - 1e-9, 1 + 1e-9, "the shares of `to` add up to {}, not to 1.", place)
        for branch, share in division.shares if transition.branches else ():
            self._require(share, 0, 1, f"the share of {branch} is {{}}. It must be from 0 to 1.", place)
        for missing in division.missing:
            remark = f"where {' and '.join(missing)} does not exist, all of {name} takes the other branches."
            self.remarks[remark] = None
        if division.equal:
            axes = " and ".join(dict.fromkeys(division.equal))
            self.remarks[f"{name} is shared equally among the levels of {axes}."] = None
        terms: list[list[Expr]] = [[] for _ in routes]
        with at("rate"):
            parents = list(combinations(self._parents(transition, written, division.chosen)))
            for k, levels, share in division.portions:
                rate = sum_of([self.scope.read(written, {**levels, **theirs}) for theirs in parents])
                terms[k].append(multiply(rate, share))
        return [sum_of(some) for some in terms]

    def _wait(self, transition: Transition, cell: Cell, place: Place) -> Law:
        assert transition.wait
        mean, sd = law = self._law(transition, cell)
        if self.reads_state(mean) or self.reads_state(sd):
            raise InputError("a wait's mean and sd may use parameters, but no compartment.", ("wait",))
        self._require(mean, 1e-300, math.inf, "the wait's mean is {}. It must be above 0.", (*place, "wait"))
        if mean != sd:
            problem = "the wait's (mean / sd)^2 is {}. Give `wait` at least that many `stages`."
            most = transition.wait.stages + 1e-9
            self._require(Call("^", (divide(mean, sd), 2.0)), 0, most, problem, (*place, "wait"))
        return law

    def _by_source(self, transition: Transition) -> dict[str, list[Route]]:
        by_source: dict[str, list[Route]] = defaultdict(list)
        routes, types = self.layout.routes(transition), self.layout.types
        refuse_other_types(self.scope, transition, routes)
        for route in routes:
            # Those who enter do so in every independent type's copy of the population.
            outside = f"#{route.levels[types.name]}" if types else ""
            by_source[route.source.name if route.source else outside].append(route)
        return by_source

    def portions(self, transition: Transition) -> Iterator[list[RouteShare]]:
        """How the flow out of each source is divided, for writing the transition into equations."""
        written = 1.0 if transition.wait else self.scope.lowered(transition.rate)
        shares = {branch: self.scope.lowered(share) for branch, share in transition.targets.items()}
        for routes in self._by_source(transition).values():
            division = divided(self.scope, routes, shares or {"": 1.0}, self.scope.needs(written).own)
            parents = list(combinations(self._parents(transition, written, division.chosen)))
            yield [
                RouteShare(routes[k], {**levels, **theirs}, share)
                for k, levels, share in division.portions
                for theirs in parents
            ]

    def _moves(self, transition: Transition, k: int) -> Iterator[Channel]:
        name, wait, place = transition.name, transition.wait, ("transitions", k)
        with at("rate"):
            written = 1.0 if wait else self.scope.lowered(transition.rate)
            # This refuses a faulty selection while the error can still name the rate.
            self.scope.needs(written)
        several = len({qualified(text).name for text in transition.sources}) > 1
        for routes in self._by_source(transition).values():
            rates, cell = self._rates(transition, written, routes, place), routes[0].source
            spread = self._wait(transition, cell, place) if wait and cell else Law(1.0, 1.0)
            labels = (name, f"{name}:{cell.kind}") if several and cell else (name,)
            for slot in self.layout.youngest_slots(cell) if cell else [None]:  # type: ignore[list-item]
                stages = dict(slot.stages) if slot else {}
                stage = stages.pop(name, 1)
                leave, advance = stage_rates(*spread, stage, wait.stages if wait else 1)
                if advance != 0:
                    yield from self._channels(
                        name, (), routes[0]._replace(target=cell), slot, advance, stages | {name: stage + 1}
                    )
                for route, rate in zip(routes, rates) if leave != 0 else ():
                    # To stay where she is counts as no event, but it begins a wait afresh.
                    stays = route.target is cell
                    if stays and stage == 1:
                        continue
                    yield from self._channels(
                        name,
                        () if stays else labels + self._branch_labels(transition, labels, route),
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
        before = route.levels | (route.source.levels if route.source else {})
        changed = [level for axis, level in route.target.levels.items() if level != before[axis]]
        if not (transition.branches or set(route.gained) & set(route.source.levels if route.source else ())):
            return ()
        branches = dict.fromkeys([route.target.kind, "/".join([route.target.kind, *changed])])
        return tuple(f"{name}>{branch}" for branch in branches for name in labels)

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
            if any(len(layout.ages_of(cell)) > 1 for some in cells.values() for cell in some):
                raise InputError("a general reaction cannot act on a band of cohorts. Use `from` and `to`.")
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
        layout, axis, given = self.layout, self.layout.axes[name], ageing_rates(self.model)[name]
        written, year = None if given is None else self.scope.lowered(given), units_a_year(self.model)
        if written is None and year != 1:
            unit = self.model.time_unit
            self.remarks[
                f"the bands of {name} are taken to be in {'years' if year else 'the time unit'}, "
                f"and rates are per {unit}."
            ] = None
        if axis.cohorts and (ageing := ageing_of(layout)):
            for kind, band in ageing.stranded:
                self.remarks[f"nobody ages out of {kind}[{band}], since {kind} has no next band."] = None
            return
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
            for slot in layout.youngest_slots(cell):
                route = Route(cell, target, cell.levels, (), "")
                yield from self._channels(
                    group, (group, f"{group}:{cell.kind}"), route, slot, rate, slot.stages
                )
