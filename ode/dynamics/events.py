"""What results count: the events of transitions and campaigns, and their weights in an outcome."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, InputError, at, clip, unknown
from ..model import (
    Campaign,
    Layout,
    Levels,
    Model,
    Selection,
    Sums,
    Transition,
    ageing_names,
    ageing_of,
    evaluate,
    fits,
    grouped,
    label,
    levels_of,
    read_at,
    read_by,
    read_with_years,
    structure_of,
)
from .system import System, system_of


class Event(NamedTuple):
    """A column of a result's cumulative counts: a channel, or a move of ageing or of a campaign.

    See `Channel`.
    """

    name: str
    group: str
    change: dict[int, float]
    labels: tuple[str, ...]
    levels: Levels
    age: int | None = None


class CampaignRoute(NamedTuple):
    source: int
    target: int
    ends: str
    levels: Levels
    stage: str = ""
    age: int | None = None


def _sources(layout: Layout, campaign: Campaign) -> tuple[list[str], set[str]]:
    """The cells from which a campaign takes, and their slots. With cohorts, those may be some years only."""
    with at("from"):
        slots = [slot for text in campaign.sources for slot in layout.slots_in(text)]
        if len(names := {slot.name for slot in slots}) < len(slots):
            raise InputError("a compartment is listed twice in `from`. Remove one.")
    return list(dict.fromkeys(slot.cell.name for slot in slots)), names


def campaign_routes(model: Model, campaign: Campaign) -> list[CampaignRoute]:
    layout = structure_of(model)
    if layout is None:
        return [
            CampaignRoute(model.index(s), model.index(campaign.target), f"{s}>{campaign.target}", {})
            for s in campaign.sources
        ]
    key = ("campaign", campaign.sources, campaign.target)
    if key not in layout.memo:
        found = []
        cells, chosen = _sources(layout, campaign)
        for route in layout.routes(Transition.model_validate({"from": cells, "to": campaign.target})):
            assert route.source and route.target
            for slot in (slot for slot in layout.slots_of[route.source.name] if slot.name in chosen):
                target = layout.slot_name(
                    route.target, slot.stages if route.source.kind == route.target.kind else {}, slot.age
                )
                ends, stage = f"{route.source.kind}>{campaign.target}", slot.name.removeprefix(slot.cell.name)
                found.append(
                    CampaignRoute(
                        layout.places[slot.name],
                        layout.places[target],
                        ends,
                        route.source.levels,
                        stage,
                        slot.age,
                    )
                )
        if len({route.source for route in found}) < len(found):
            raise InputError(
                f"{clip(campaign.target)} leaves a level open. Name it, in square brackets.", ("to",)
            )
        layout.memo[key] = found
    return layout.memo[key]


def campaign_events(model: Model, campaign: Campaign) -> list[Event]:
    """One for each of its routes. A share and a number of one name are counted apart."""
    namesakes = [other for other in model.campaigns if other.name == campaign.name]
    every = {route.ends for other in namesakes for route in campaign_routes(model, other)}
    is_mixed = len({other.number is None for other in namesakes}) > 1
    events = []
    for source, target, ends, levels, stage, age in campaign_routes(model, campaign):
        name = campaign.name if len(every) == 1 else f"{campaign.name}:{ends}"
        if is_mixed:
            name += ":share" if campaign.number is None else ":number"
        events.append(
            Event(
                label(name, levels) + stage,
                campaign.name,
                {source: -1.0, target: 1.0},
                (campaign.name, name),
                levels,
                age,
            )
        )
    return events


def _ageing_events(layout: Layout | None, group: str) -> Iterator[Event]:
    """A move within a band has no labels, like a step within a wait, so results do not show it."""
    if layout is None or (ageing := ageing_of(layout)) is None:
        return
    slots = list(layout.slots.values())
    for source, target in zip(ageing.sources.tolist(), ageing.targets.tolist()):
        name, cell, _, age = slots[source]
        labels = () if slots[target].cell is cell else (group, f"{group}:{cell.kind}")
        shown = f"{group}:{name}" if labels else f"{group}#{name}"
        yield Event(shown, group, {source: -1.0, target: 1.0}, labels, cell.levels, age)


@lru_cache(maxsize=8)
def _own_events(system: System, ageing: str) -> list[Event]:
    channels = (Event(c.name, c.group, c.change, c.labels, c.levels, c.age) for c in system.channels)
    return [*channels, *_ageing_events(system.layout, ageing)]


def events_of(model: Model) -> list[Event]:
    """Those of the channels, then those of the cohorts' ageing, and then those of the campaigns."""
    layout = structure_of(model)
    ageing = ageing_names(model, layout)[layout.cohort_axis.name] if layout and layout.cohort_axis else ""
    moves = {event.name: event for campaign in model.campaigns for event in campaign_events(model, campaign)}
    return [*_own_events(system_of(model), ageing), *moves.values()]


def event_sums(model: Model, by: str | Iterable[str] | None = None) -> Sums:
    """As `Model.sums`, for the events. Steps within a wait are left out."""
    layout = structure_of(model)
    shown = ((k, event.labels[-1], event.levels) for k, event in enumerate(events_of(model)) if event.labels)
    return grouped(shown, read_by(by, layout), layout)


class Weights(NamedTuple):
    by_event: Array
    by_time: Array


def event_labels(model: Model) -> list[str]:
    planned = [c.name for scenario in model.scenarios.values() for c in scenario.campaigns]
    return list(dict.fromkeys([*(name for event in events_of(model) for name in event.labels), *planned]))


def _split(model: Model, text: str, among: Iterable[str]) -> tuple[str, Selection]:
    """`infection[f]` as the name and the levels that it chooses."""
    layout = structure_of(model)
    if layout is None or text in among or not text.endswith("]"):
        return text, Selection({})
    name, _, selection = text[:-1].rpartition("[")
    return name, read_with_years(layout.axes, selection, name) if name in among else Selection({})


def _within(levels: Levels, age: int | None, chosen: Selection) -> bool:
    return chosen.choice.keys() <= levels.keys() and fits(levels, chosen.choice) and chosen.has_age(age)


def _ages(model: Model) -> tuple[list[int | None], list[int | None]]:
    layout = structure_of(model)
    slots = [layout.slots[name].age if layout else None for name in model.names]
    return [event.age for event in events_of(model)], slots


def _levels(model: Model) -> tuple[list[Levels], list[Levels]]:
    return [event.levels for event in events_of(model)], [levels_of(model, name) for name in model.names]


def counted(model: Model, text: str) -> Weights:
    """Ones for the events, or else the compartments, that a name or a selection stands for."""
    labels, events = event_labels(model), events_of(model)
    name, choice = _split(model, text, labels)
    if name in labels:
        chosen = np.array(
            [name in event.labels and _within(event.levels, event.age, choice) for event in events]
        )
        if choice.choice and not chosen.any() and any(name in event.labels for event in events):
            raise InputError(f"{clip(text)} counts nothing: {name} does not happen there.")
        return Weights(1.0 * chosen, np.zeros(len(model.names)))
    kinds = model.sums("total").names
    if text.partition("[")[0] not in kinds:
        raise unknown("transition or compartment", text, [*labels, *kinds])
    return Weights(np.zeros(len(events)), 1.0 * model.select(text))


def times_formula(
    model: Model, weights: Weights, formula: str | float, values: Mapping[str, Any], what: str | None
) -> Weights:
    """Each weight multiplied by a formula of the parameters, read in its own stratum.

    One that is not finite is refused, if there is a `what` to call it.
    """
    known: dict[Any, Array] = {}
    parts = []
    for part, every in zip(weights, _levels(model)):
        used = np.flatnonzero(part.reshape(-1, part.shape[-1]).any(axis=0)).tolist()
        exprs = [read_at(model, formula, every[k]) for k in used]
        known |= {expr: np.asarray(evaluate(expr, values)) for expr in set(exprs) - known.keys()}
        factors = np.zeros(
            (*np.broadcast_shapes(*(known[expr].shape for expr in set(exprs))), part.shape[-1])
        )
        for k, expr in zip(used, exprs):
            factors[..., k] = known[expr]
        if what and not np.isfinite(factors).all():
            raise InputError(f"{what}, {clip(formula)}, is not finite.")
        parts.append(part * factors)
    return Weights(*parts)


def tally_weights(model: Model, name: str, values: Mapping[str, Any]) -> Weights:
    """How much each event, and each unit of time in a compartment, counts toward `name`.

    `name` is a transition, a campaign or an outcome, or a selection of one. Where `values` holds arrays,
    their axes come first.
    """
    among = [*model.outcomes, *event_labels(model)]
    whole, choice = _split(model, name, among)
    if whole not in among:
        raise unknown("transition or outcome", name, dict.fromkeys(among))
    if whole not in model.outcomes:
        return counted(model, name)
    by_event, by_time = np.zeros(len(events_of(model))), np.zeros(len(model.names))
    for text, formula in model.outcomes[whole].items():
        more = times_formula(
            model, counted(model, text), formula, values, f"the weight of {clip(text)} in {clip(whole)}"
        )
        by_event, by_time = by_event + more.by_event, by_time + more.by_time
    if not choice.choice:
        return Weights(by_event, by_time)
    masks = ([_within(*one, choice) for one in zip(*every)] for every in zip(_levels(model), _ages(model)))
    return Weights(*(part * mask for part, mask in zip((by_event, by_time), masks)))
