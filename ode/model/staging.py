"""Give each wait the hidden stages that its mean and sd need."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..common import at, listed
from .calls import Expr
from .expressions import evaluate, names_in, qualified
from .features import changed_names, dependants, scheduled_items
from .schema import Campaign, Compartment, Schema, Transition
from .starting_values import number_of
from .structure import Law, Layout, ageing_of, scope_of, stages_for, variation_of


class Staged(NamedTuple):
    layout: Layout
    transitions: tuple[Transition, ...]
    compartments: dict[str, Compartment]


def _spreads(model: Schema, layout: Layout, transition: Transition) -> set[tuple[Expr, Expr]]:
    """The distinct means and sds of a wait among the strata."""
    scope, wait = scope_of(model, layout), transition.wait
    key = ("spreads", scope, transition.name, wait)
    if key not in layout.memo and wait:
        cells = [route.source for route in layout.routes(transition) if route.source]
        with at("wait"):
            mean, sd = scope.lowered(wait.mean), scope.lowered(wait.mean if wait.sd is None else wait.sd)
            layout.memo[key] = {
                (scope.read(mean, cell.levels), scope.read(sd, cell.levels)) for cell in cells
            }
    return layout.memo[key]


def _with_stages(
    model: Schema, layout: Layout, transition: Transition, settings: Sequence[Mapping[str, float]]
) -> Transition:
    if transition.wait is None:
        return transition
    stages = transition.wait.stages
    for mean, sd in _spreads(model, layout, transition):
        for values in settings if mean != sd else ():
            with at("wait"):
                stages = max(stages, stages_for(number_of(mean, values), number_of(sd, values)))
    if stages == transition.wait.stages:
        return transition
    return transition.model_copy(update={"wait": transition.wait.model_copy(update={"stages": stages})})


def staged(model: Schema, layout: Layout, settings: Sequence[Mapping[str, float]]) -> Staged | None:
    """With enough stages for each of these sets of values; None if it has them. Spare stages stay empty."""
    transitions = []
    for k, transition in enumerate(model.transitions):
        with at("transitions", k):
            transitions.append(_with_stages(model, layout, transition, settings))
    waits = tuple(t for t in transitions if t.wait and t.wait.stages > 1)
    if [(t.name, t.wait) for t in waits] == [(t.name, t.wait) for t in layout.waits]:
        return None
    longer = replace(layout, waits=waits, memo={})
    kept = {
        longer.slot_name(slot.cell, slot.stages, slot.age): model.compartments[name]
        for name, slot in layout.slots.items()
    }
    compartments = {
        name: kept.get(name) or kept[longer.slot_name(slot.cell, {})].with_number(0.0)
        for name, slot in longer.slots.items()
    }
    return Staged(longer, tuple(transitions), compartments)


def _changes_with_age(
    model: Schema, layout: Layout, transition: Transition, settings: Sequence[Mapping[str, float]]
) -> bool:
    """Whether cohorts that age take a wait into a band where it has another sd / mean."""
    scope, wait, ageing = scope_of(model, layout), transition.wait, ageing_of(layout)
    if wait is None or ageing is None:
        return False
    law, slots = (
        [scope.lowered(text) for text in (wait.mean, wait.sd or wait.mean)],
        list(layout.slots.values()),
    )
    moves = ((slots[source], slots[target]) for source, target in zip(ageing.sources, ageing.targets))
    shapes = {
        tuple(variation_of(Law(*(scope.read(part, slot.cell.levels) for part in law))) for slot in (old, new))
        for old, new in moves
        if old.cell is not new.cell and transition.name in old.stages and transition.name in new.stages
    }
    return any(
        not math.isclose(evaluate(old, values), evaluate(new, values))
        for old, new in shapes
        for values in settings
    )


def stage_remarks(
    model: Schema,
    layout: Layout,
    reshaped: Sequence[tuple[str, Law, Law]],
    settings: Sequence[Mapping[str, float]],
) -> Iterator[str]:
    """Where a wait changes its shape while people are waiting, at one of these sets of values."""
    for name, old, new in reshaped:
        ratios = ([evaluate(variation_of(law), values) for law in (old, new)] for values in settings)
        if not all(math.isclose(*pair) for pair in ratios):
            yield (
                f"the wait of {name} has another sd / mean in another level. A person who moves there keeps "
                "the time that she has waited, but the hidden stages hold it only approximately, and the "
                "count can be off by a few percent of those who began. The same sd / mean in every level "
                "is exact."
            )
    changed = changed_names(model)
    changed |= dependants(model, changed).keys()
    campaigns = [item for _, item in scheduled_items(model) if isinstance(item, Campaign)]
    kept = "People who are waiting then keep their hidden stage, and not the time that they have waited."
    for transition in layout.waits:
        shapes = [variation_of(Law(*spread)) for spread in _spreads(model, layout, transition)]
        names = {name for shape in shapes for name in names_in(shape)}
        if causes := sorted({qualified(name).name for name in names} & changed):
            yield f"a change to {listed(causes)} changes sd / mean in the wait of {transition.name}. {kept}"
        if _changes_with_age(model, layout, transition, settings):
            yield f"ageing changes sd / mean in the wait of {transition.name}. {kept}"
        waiting = {qualified(text).name for text in transition.sources}
        for campaign in campaigns if any(shape != shapes[0] for shape in shapes) else ():
            sources = {qualified(text).name for text in campaign.sources}
            if waiting & sources & ({qualified(text).name for text in campaign.targets} or sources):
                yield (
                    f"the campaign {campaign.name} may change sd / mean in the wait of {transition.name}. "
                    f"{kept}"
                )
