"""How much each event, and each unit of time in a compartment, counts toward a name or an outcome."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, InputError, clip, note, unknown
from ..model import (
    YEARS_PASSED,
    Born,
    Levels,
    Model,
    Selection,
    ageing_of,
    birth_years,
    copies_of,
    evaluate,
    read_at,
    read_born,
    read_with_years,
    structure_of,
    tells_birth,
    types_of,
    weights_of,
)
from .events import events_of, within
from .system import system_of


class Weights(NamedTuple):
    by_event: Array
    by_time: Array


def event_labels(model: Model) -> list[str]:
    planned = [c.name for scenario in model.scenarios.values() for c in scenario.campaigns]
    kinds = dict.fromkeys(event.labels for event in events_of(model))
    return list(dict.fromkeys([*(name for labels in kinds for name in labels), *planned]))


def _split(model: Model, text: str, among: Iterable[str]) -> tuple[str, Selection]:
    """`infection[f]` as the name and the levels that it chooses."""
    layout = structure_of(model)
    if layout is None or text in among or not text.endswith("]"):
        return text, Selection({})
    name, _, selection = text[:-1].rpartition("[")
    return name, read_with_years(layout.axes, selection, name) if name in among else Selection({})


def _ages(model: Model) -> tuple[list[int | None], list[int | None]]:
    layout = structure_of(model)
    slots = [layout.slots[name].age if layout else None for name in model.names]
    return [event.age for event in events_of(model)], slots


def _levels(model: Model) -> tuple[list[Levels], list[Levels]]:
    layout = structure_of(model)
    slots: list[Levels] = (
        [slot.cell.levels for slot in layout.slots.values()] if layout else [{}] * len(model.names)
    )
    return [event.levels for event in events_of(model)], slots


def event_ages(model: Model) -> tuple[Array, Array]:
    """For each event: the age of those to whom it happens, and whether that tells when they were born."""
    events, known = events_of(model), tells_birth(model)
    ages = np.array([-1 if event.age is None else event.age for event in events])
    # An event belongs to the compartment that it takes from, or else to the one that it fills.
    places = [min(event.change, key=event.change.__getitem__, default=0) for event in events]
    return ages, known[places] & (ages >= 0)


def _of_birth_cohorts(model: Model, weights: Weights, born: Born, passed: Array | None, text: str) -> Weights:
    """The part that falls to these cohorts, once people have aged so often. The axes of `passed` come
    first.
    """
    layout, ageing = structure_of(model), ageing_of(structure_of(model))
    if not born.spans:
        return weights
    if passed is None:
        raise InputError(
            f"{clip(text)} follows a birth cohort, which only a run's totals can do. Select ages."
        )
    assert layout and ageing
    ages, known = event_ages(model)
    # Ageing is counted at the time when people have aged, but under the age that they had before.
    ages[len(system_of(model).channels) :][: len(ageing.sources)] += 1
    found = []
    for part, own, tells in zip(weights, (ages, layout.ages), (known, tells_birth(model))):
        years = birth_years(model, own, passed)
        if ((part != 0) & ~tells & (years >= born.earliest)).any():
            note(f"{text} counts those people only until they reach the last band, which mixes the cohorts.")
        found.append(part * tells * born.has(years))
    return Weights(*found)


def counted(model: Model, text: str, passed: Array | None = None) -> Weights:
    """The weights of the events, or else the compartments, that a name or a selection stands for.

    They are 1, except where several independent types count the same thing. A birth cohort needs to know
    how many years have `passed`.
    """
    if (born := read_born(model, text)).spans:
        return _of_birth_cohorts(model, counted(model, born.rest), born, passed, text)
    labels, events = event_labels(model), events_of(model)
    name, choice = _split(model, text, labels)
    if name in labels:
        chosen = np.array(
            [name in event.labels and within(event.levels, event.age, choice) for event in events]
        )
        if choice.choice and not chosen.any() and any(name in event.labels for event in events):
            raise InputError(f"{clip(text)} counts nothing: {name} does not happen there.")
        copies = np.where([event.personal for event in events], copies_of(model), 1)
        return Weights(chosen / copies, np.zeros(len(model.names)))
    kinds = model.sums("total").names
    if text.partition("[")[0] not in kinds:
        raise unknown("transition or compartment", text, [*labels, *kinds])
    return Weights(np.zeros(len(events)), weights_of(model, text))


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
        # The stages and cohorts of one cell have one object for their levels.
        read = {
            key: read_at(model, formula, one) for key, one in {id(every[k]): every[k] for k in used}.items()
        }
        exprs = [read[id(every[k])] for k in used]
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
    their axes come first. For a birth cohort it must hold YEARS_PASSED too.
    """
    passed = values.get(YEARS_PASSED)
    if (born := read_born(model, name)).spans:
        return _of_birth_cohorts(model, tally_weights(model, born.rest, values), born, passed, name)
    among = [*model.outcomes, *event_labels(model)]
    whole, choice = _split(model, name, among)
    if whole not in among:
        raise unknown("transition or outcome", name, dict.fromkeys(among))
    if whole not in model.outcomes:
        return counted(model, name)
    by_event, by_time = np.zeros(len(events_of(model))), np.zeros(len(model.names))
    for text, formula in model.outcomes[whole].items():
        more = times_formula(
            model,
            counted(model, text, passed),
            formula,
            values,
            f"the weight of {clip(text)} in {clip(whole)}",
        )
        by_event, by_time = by_event + more.by_event, by_time + more.by_time
    if not choice.choice:
        return Weights(by_event, by_time)
    if (pools := types_of(model)) and (types := structure_of(model).types.name) in choice.choice:  # type: ignore[union-attr]
        # Time in a shared compartment is now a mean over the chosen types alone.
        by_time = by_time * np.where(pools.is_shared, pools.count / len(choice.choice[types]), 1)
    masks = ([within(*one, choice) for one in zip(*every)] for every in zip(_levels(model), _ages(model)))
    return Weights(*(part * mask for part, mask in zip((by_event, by_time), masks)))
