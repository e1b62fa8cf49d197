"""Which of a model's values act on anything, and which of its compartments can ever hold anybody."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from functools import lru_cache
from itertools import compress

import numpy as np

from ..common import Array
from ..model import (
    Campaign,
    Change,
    Levels,
    Model,
    ageing_of,
    entries_of,
    every_formula,
    formulas_in_order,
    levels_of,
    names_in,
    places_of,
    qualified,
    read_at,
    scheduled_items,
    words_in,
)
from .events import campaign_routes
from .system import System, system_of


@lru_cache(maxsize=16)
def _read_by_rates(system: System) -> frozenset[str]:
    return frozenset(compress(system.arguments, system.arguments_of(np.ones(len(system.channels), bool))))


def _with_definitions(model: Model, words: set[str]) -> set[str]:
    defined = {name: model.definitions[name] for name in words & model.definitions.keys()}
    return words | _with_definitions(model, words_in(defined.values())) if defined else words


def _read_by_schedule(model: Model) -> set[str]:
    used: set[str] = set()
    for _, item in scheduled_items(model):
        read: list[tuple[str | float | None, Levels]] = [(item.when, {}), (item.formula, {})]
        if isinstance(item, Campaign):
            read += [(item.share, route.levels) for route in campaign_routes(model, item)]
        elif isinstance(item, Change):
            for text, formula in item.set.items():
                if isinstance(formula, str):
                    read += [(formula, levels_of(model, name)) for name in entries_of(model, text)]
        for written, levels in read:
            if isinstance(written, str):
                used |= names_in(read_at(model, written, levels))
    return used


def used_values(model: Model, during_a_run: bool = False, replaced: Collection[str] = ()) -> set[str]:
    """The single parameters that a rate, the schedule, a result or a starting count reads.

    With `during_a_run`, only those through which a scheduled change could act, once other changes have
    `replaced` the formulas of these parameters.
    """
    words = set()
    for place, texts in every_formula(model).items():
        if place[0] in ("outcomes", "economics", "outputs", "partnerships"):
            words |= _with_definitions(model, words_in(texts))
    for _, item in scheduled_items(model):
        words |= words_in(
            [item.number] if isinstance(item, Campaign) else getattr(item, "reset", {}).values()
        )
    used = {name for name in model.parameters if qualified(name).name in words}
    used |= _read_by_rates(system_of(model)) | _read_by_schedule(model)
    for name, expr in reversed(formulas_in_order(model).items()):
        if name in model.compartments:
            is_read = not during_a_run
        else:
            is_read = name in used and not (
                during_a_run and (model.parameters[name].fixed or name in replaced)
            )
        if is_read:
            used |= names_in(expr)
    return used & model.parameters.keys()


def occupied(model: Model, channels: Iterable[int] | None = None) -> Array:
    """The mask of the compartments that hold somebody at the start, or that somebody can reach.

    People move along these `channels` (all by default) and by the campaigns of every scenario.
    """
    system = system_of(model)
    onward: dict[int | None, list[int]] = defaultdict(list)
    for k in range(len(system.channels)) if channels is None else channels:
        channel = system.channels[k]
        onward[channel.source] += [index for index, step in channel.change.items() if step > 0]
    if ageing := ageing_of(system.layout):
        for source, target in zip(ageing.sources.tolist(), ageing.targets.tolist()):
            onward[source].append(target)
    waiting = [*onward[None], *np.flatnonzero(model.initial).tolist()]
    for scenario in model.scenarios.values():
        waiting += [k for text, count in scenario.initial.items() if count for k in places_of(model, text)]
    for _, item in scheduled_items(model):
        if isinstance(item, Campaign):
            for route in campaign_routes(model, item):
                onward[route.source].append(route.target)
        elif isinstance(item, Change):
            waiting += [k for text in item.reset for k in places_of(model, text)]
    reached = np.zeros(system.size, bool)
    while waiting:
        if not reached[index := waiting.pop()]:
            reached[index] = True
            waiting += onward[index]
    return reached
