"""Where a model uses what format 1 does not have."""

from __future__ import annotations

import re

from ..common import Place, at
from .expressions import names_in, parse
from .schema import Change, Scenario, Scheduled, Schema


def written_formulas(model: Schema) -> dict[Place, str | float]:
    """The definitions and the rates, with their places in the file."""
    formulas: dict[Place, str | float] = {
        ("definitions", name): text for name, text in model.definitions.items()
    }
    return formulas | {
        ("transitions", k, "rate"): t.rate for k, t in enumerate(model.transitions) if t.rate != ""
    }


def needs_structure(model: Schema) -> list[Place]:
    """The places that use strata, mixing, waits or branches."""
    places: list[Place] = [(key,) for key in ("strata", "mixing") if getattr(model, key)]
    for k, transition in enumerate(model.transitions):
        used = {
            "wait": transition.wait,
            "only": transition.only,
            "into": transition.into,
            "to": transition.branches,
        }
        places += [("transitions", k, key) for key in used if used[key]]
    words = re.compile(r"\b(own|partner)\.[^\W\d]|\bsum\s*\(|\w\[")
    return places + [place for place, text in written_formulas(model).items() if words.search(str(text))]


def has_time(model: Schema) -> bool:
    """Whether `t` stands for the time."""
    own = (model.compartments, model.parameters, model.definitions, [model.total])
    return model.format > 1 and not any("t" in names for names in own)


def uses_time(model: Schema) -> list[Place]:
    if not has_time(model):
        return []
    places = []
    for place, text in written_formulas(model).items():
        with at(*place):
            places += [place] * ("t" in names_in(parse(text)))
    return places


def later_keys(model: Schema) -> list[Place]:
    """The places that use formulas or the keys of a schedule that format 1 does not have."""
    places: list[Place] = [
        (table, name, part.NUMBER)
        for table in ("compartments", "parameters")
        for name, part in getattr(model, table).items()
        if part.formula is not None
    ]
    for place, item in scheduled_items(model):
        used = {
            "at": item.formula is not None,
            "just_after": item.just_after,
            "when": item.when is not None,
            "values_from": isinstance(item, Change) and item.values_from != "now",
        }
        places += [(*place, key) for key in used if used[key]]
    return places


def scheduled_items(model: Schema) -> list[tuple[Place, Scheduled]]:
    """Every change and campaign, those of the scenarios too, with its place in the file."""
    owners: dict[Place, Schema | Scenario] = {(): model}
    owners |= {("scenarios", name): scenario for name, scenario in model.scenarios.items()}
    return [
        ((*place, table, index), item)
        for place, owner in owners.items()
        for table in ("changes", "campaigns")
        for index, item in enumerate(getattr(owner, table))
    ]
