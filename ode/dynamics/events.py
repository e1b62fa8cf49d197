"""What results count: the events of transitions, of ageing and of campaigns."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..common import InputError, at, clip, unknown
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
    fits,
    grouped,
    label,
    moves_the_uninfected,
    pools_of,
    read_by,
    read_with_years,
    refuse_change_of_type,
    refuse_part_of_a_pool,
    shared_slots,
    structure_of,
    types_of,
)
from .system import System, system_of


class Event(NamedTuple):
    """A column of a result's cumulative counts: a channel, or a move of ageing or of a campaign.

    See `Channel`. With independent types, a `personal` one is counted in every type's copy.
    """

    name: str
    group: str
    change: dict[int, float]
    labels: tuple[str, ...]
    levels: Levels
    age: int | None = None
    personal: bool = False


class CampaignRoute(NamedTuple):
    source: int
    target: int
    ends: str
    levels: Levels
    stage: str = ""
    age: int | None = None
    personal: bool = False


def within(levels: Levels, age: int | None, chosen: Selection) -> bool:
    return chosen.choice.keys() <= levels.keys() and fits(levels, chosen.choice) and chosen.has_age(age)


def _sources(layout: Layout, campaign: Campaign) -> tuple[list[str], set[str]]:
    """The cells from which a campaign takes, and their slots. With cohorts, those may be some years only."""
    with at("from"):
        slots = [slot for text in campaign.sources for slot in layout.slots_in(text)]
        if len(names := {slot.name for slot in slots}) < len(slots):
            raise InputError("a compartment is listed twice in `from`. Remove one.")
    if campaign.only:
        with at("only"):
            for axis in campaign.only.keys() - layout.axes.keys():
                raise unknown("stratum", axis, layout.axes)
            words = [f"{axis}={level}" for axis, levels in campaign.only.items() for level in levels]
            only = read_with_years(layout.axes, ",".join(words), campaign.name)
            slots = [slot for slot in slots if within(slot.cell.levels, slot.age, only)]
            if not (names := {slot.name for slot in slots}):
                raise InputError("nobody in `from` has these levels. Check `only`.")
    return list(dict.fromkeys(slot.cell.name for slot in slots)), names


def _as_transition(campaign: Campaign, sources: Sequence[str]) -> Transition:
    return Transition.model_validate({"from": sources, "to": campaign.target or None, "into": campaign.into})


def _with_personal_routes(
    layout: Layout, campaign: Campaign, routes: list[CampaignRoute]
) -> list[CampaignRoute]:
    """With independent types, a campaign that happens to the person goes through one pool at a time."""
    if (pools := pools_of(layout)) is None:
        return routes
    sources, targets = np.array([route[:2] for route in routes]).T
    onward = pools.pool.copy()
    onward[sources] = pools.pool[targets]
    for slot in np.flatnonzero(onward != onward[pools.uninfected[pools.pool, 0]]):
        stays = slot if onward[slot] == pools.pool[slot] else pools.uninfected[pools.pool[slot], 0]
        raise refuse_part_of_a_pool(campaign.name, layout, int(stays), ("from",))
    if (onward == pools.pool).all() and not moves_the_uninfected(campaign, layout):
        return routes
    if len(set(np.bincount(pools.type[sources[pools.is_shared[sources]]], minlength=pools.count))) > 1:
        raise InputError(
            f"{clip(campaign.name)} happens to the person, so it cannot name a type. For a move that each "
            "type makes on its own, add its `to` to `of`.",
            ("from",),
        )
    order = np.lexsort((pools.type[sources], pools.pool[sources]))
    return [routes[k]._replace(personal=True) for k in order]


def campaign_routes(model: Model, campaign: Campaign) -> list[CampaignRoute]:
    layout = structure_of(model)
    if layout is None:
        for word in (word for word in ("only", "into") if getattr(campaign, word)):
            raise InputError(f"`{word}` refers to strata, and this model has none. Remove it.", (word,))
        return [
            CampaignRoute(model.index(s), model.index(campaign.target), f"{s}>{campaign.target}", {})
            for s in campaign.sources
        ]
    key = ("campaign", campaign.sources, campaign.destination, *campaign.only.items())
    if key not in layout.memo:
        found = []
        cells, chosen = _sources(layout, campaign)
        if (types := layout.types) and campaign.target:
            refuse_change_of_type(layout, _as_transition(campaign, campaign.sources), {})
            reached = layout.choice(campaign.target)[1].get(types.name, types.levels)
            cells = [cell for cell in cells if layout.cells[cell].levels[types.name] in reached]
        for route in layout.routes(_as_transition(campaign, cells)):
            assert route.source and route.target
            for slot in (slot for slot in layout.slots_of[route.source.name] if slot.name in chosen):
                target = layout.slot_name(
                    route.target, slot.stages if route.source.kind == route.target.kind else {}, slot.age
                )
                ends, stage = (
                    f"{route.source.kind}>{campaign.destination}",
                    slot.name.removeprefix(slot.cell.name),
                )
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
        layout.memo[key] = _with_personal_routes(layout, campaign, found)
    return layout.memo[key]


def _without_type(layout: Layout | None, levels: Levels) -> Levels:
    if layout is None or layout.types is None:
        return levels
    return {axis: level for axis, level in levels.items() if axis != layout.types.name}


def campaign_events(model: Model, campaign: Campaign) -> list[Event]:
    """One for each of its routes. A share and a number of one name are counted apart."""
    namesakes = [other for other in model.campaigns if other.name == campaign.name]
    layout, key = structure_of(model), ("events", repr(campaign), repr(namesakes))
    memo = layout.memo if layout else {}
    if key not in memo:
        memo[key] = _campaign_events(model, campaign, namesakes)
    return memo[key]


def _campaign_events(model: Model, campaign: Campaign, namesakes: list[Campaign]) -> list[Event]:
    every = {route.ends for other in namesakes for route in campaign_routes(model, other)}
    is_mixed = len({other.number is None for other in namesakes}) > 1
    events = []
    for source, target, ends, levels, stage, age, personal in campaign_routes(model, campaign):
        name = campaign.name if len(every) == 1 else f"{campaign.name}:{ends}"
        if is_mixed:
            name += ":share" if campaign.number is None else ":number"
        events.append(
            Event(
                label(name, levels) + stage,
                campaign.name,
                {source: -1.0, target: 1.0},
                (campaign.name, name),
                _without_type(structure_of(model), levels) if personal else levels,
                age,
                personal,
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
        yield Event(
            shown,
            group,
            {source: -1.0, target: 1.0},
            labels,
            _without_type(layout, cell.levels),
            age,
            bool(layout.types),
        )


@lru_cache(maxsize=8)
def _own_events(system: System, ageing: str) -> list[Event]:
    channels = (
        Event(c.name, c.group, c.change, c.labels, c.levels, c.age, c.occasion >= 0) for c in system.channels
    )
    return [*channels, *_ageing_events(system.layout, ageing)]


def _ageing_name(model: Model) -> str:
    layout = structure_of(model)
    return ageing_names(model, layout)[layout.cohort_axis.name] if layout and layout.cohort_axis else ""


@lru_cache(maxsize=16)
def _memo(system: System, ageing: str, campaigns: tuple[object, ...]) -> dict[Any, Any]:
    return {}


def memo_of_events(model: Model) -> dict[Any, Any]:
    """A store for what follows from the events alone. Models that differ only in their numbers share one."""
    campaigns = (
        (c.name, c.sources, c.destination, *c.only.items(), c.number is None) for c in model.campaigns
    )
    return _memo(system_of(model), _ageing_name(model), tuple(campaigns)) if structure_of(model) else {}


def events_of(model: Model) -> list[Event]:
    """Those of the channels, then those of the cohorts' ageing, and then those of the campaigns."""
    # A large model's campaigns have thousands of events, and every tally asks for them.
    if "campaigns" not in (memo := memo_of_events(model)):
        memo["campaigns"] = {e.name: e for one in model.campaigns for e in campaign_events(model, one)}
    return [*_own_events(system_of(model), _ageing_name(model)), *memo["campaigns"].values()]


def event_sums(model: Model, by: str | Iterable[str] | None = None) -> Sums:
    """As `Model.sums`, for the events. Steps within a wait are left out."""
    layout, memo = structure_of(model), memo_of_events(model)
    if (key := ("sums", axes := read_by(by, layout))) not in memo:
        shown = ((k, e.labels[-1], e.levels) for k, e in enumerate(events_of(model)) if e.labels)
        memo[key] = replace(grouped(shown, axes, layout), shared=shared_events(model))
    return memo[key]


def shared_columns(model: Model) -> Mapping[int, int]:
    """`Sums.shared` for a state that is followed by the events."""
    if "shared columns" not in (memo := memo_of_events(model)):
        size = len(model.compartments)
        events = {size + k: type_ for k, type_ in shared_events(model).items()}
        memo["shared columns"] = {**shared_slots(structure_of(model)), **events}
    return memo["shared columns"]


def shared_events(model: Model) -> Mapping[int, int]:
    """`Sums.shared` for the events."""
    if (pools := types_of(model)) is None:
        return {}
    if "shared" not in (memo := memo_of_events(model)):
        types = pools.type.tolist()
        memo["shared"] = {k: types[min(e.change)] for k, e in enumerate(events_of(model)) if e.personal}
    return memo["shared"]
