"""Independent types, as tables for an engine: what an event does to a person's other types.

An engine draws only events that do not follow another (see `Channel` and `Move`), each for somebody in its
source. What happens next depends on the event's role:

- TYPED: her state for that type changes, and nothing else.
- WHOLE: each of her other types has an event too. It is an entry, an exit, or a move to another pool.
- PARTIAL: those of her other types that have a companion move too, as from S to V. Every type's copy draws
  this event, so it is dropped if an earlier type of hers has a companion.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..model import Model, Pools, types_of
from .campaigns import whole_pools
from .events import campaign_events, campaign_routes, events_of, memo_of_events
from .system import system_of

TYPED, WHOLE, PARTIAL, FOLLOWS = range(4)
NONE = -1


class Companions(NamedTuple):
    """Events are numbered as `events_of` lists them, and have `roles`, `sources` and `targets`.

    If event e happens to somebody whose other type is in slot s, the event for that type is
    `table[offsets[e] + ranks[s]]`, or NONE. For an entry, that for type k is `table[offsets[e] + k]`.
    The slots of type k in pool g are `slots[starts[g * count + k] : starts[g * count + k + 1]]`.
    """

    count: int  # type: ignore[assignment]
    types: Array
    pools: Array
    ranks: Array
    starts: Array
    slots: Array
    roles: Array
    sources: Array
    targets: Array
    offsets: Array
    table: Array


class _Occasion(NamedTuple):
    """The `drawn` events have these `members` as companions."""

    role: int
    drawn: list[int]
    members: list[int]


def _of_transitions(model: Model, pools: Pools) -> Iterator[_Occasion]:
    channels = system_of(model).channels
    occasions, fatal, caused = (defaultdict[int, list[int]](list) for _ in range(3))
    for k, channel in enumerate(channels):
        if channel.occasion >= 0:
            occasions[channel.occasion].append(k)
        elif channel.fatal or channel.follows:
            (fatal if channel.fatal else caused)[int(pools.pool[min(channel.change)])].append(k)
    for members in occasions.values():
        drawn = [k for k in members if not channels[k].follows]
        yield _Occasion(WHOLE if len(drawn) < len(members) else PARTIAL, drawn, members)
    for pool, drawn in fatal.items():
        yield _Occasion(WHOLE, drawn, caused[pool])


def _of_campaigns(model: Model, pools: Pools) -> Iterator[_Occasion]:
    columns = {event.name: k for k, event in enumerate(events_of(model))} if model.campaigns else {}
    for campaign in model.campaigns:
        routes, by_pool = campaign_routes(model, campaign), defaultdict(list)
        is_whole = whole_pools(model, routes) is not None
        for route, event in zip(routes, campaign_events(model, campaign)):
            if route.personal:
                by_pool[pools.pool[route.source]].append((columns[event.name], pools.type[route.source]))
        for members in by_pool.values():
            drawn = [column for column, type_ in members if not (is_whole and type_)]
            yield _Occasion(WHOLE if is_whole else PARTIAL, drawn, [column for column, _ in members])


def companions_of(model: Model) -> Companions | None:
    """None unless the model has several independent types. Cohorts age in each copy by TYPED events."""
    pools = types_of(model)
    if pools is None or pools.count == 1:
        return None
    if "companions" not in (memo := memo_of_events(model)):
        memo["companions"] = _companions(model, pools)
    return memo["companions"]


def _companions(model: Model, pools: Pools) -> Companions:
    copies = [slots for pool in pools.members for slots in pool]
    starts, slots = np.cumsum([0, *map(len, copies)]), np.concatenate(copies)
    ranks = np.argsort(slots) - starts[pools.pool * pools.count]
    ends = [{step: slot for slot, step in event.change.items()} for event in events_of(model)]
    sources, targets = (np.array([one.get(step, NONE) for one in ends]) for step in (-1, 1))
    roles, offsets, parts, size = np.full(len(ends), TYPED), np.zeros(len(ends), int), [], 0
    for role, drawn, members in (*_of_transitions(model, pools), *_of_campaigns(model, pools)):
        if sources[drawn[0]] == NONE:
            part = np.array(members)[np.argsort(pools.type[targets[members]])]
        else:
            part = np.full(sum(map(len, pools.members[pools.pool[sources[drawn[0]]]])), NONE)
            part[ranks[sources[members]]] = members
        roles[members] = FOLLOWS
        roles[drawn], offsets[drawn] = role, size
        parts.append(part)
        size += len(part)
    table = np.concatenate([np.empty(0, int), *parts])
    arrays = pools.type, pools.pool, ranks, starts, slots, roles, sources, targets, offsets, table
    return Companions(pools.count, *(np.ascontiguousarray(array, np.int64) for array in arrays))
