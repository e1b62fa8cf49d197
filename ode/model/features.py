"""Where a model uses what an earlier format does not have."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import product

from ..common import Place, at
from .calls import calls_in
from .expressions import is_sum, names_in, parse, qualified, summed_strata, whole_name
from .schema import ACCOUNTS, Campaign, Change, Scenario, Scheduled, Schema
from .structure import EACH, YOUNGEST, ageing_rates, says_cohorts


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
    places: list[Place] = [(key,) for key in ("strata", "aliases", "mixing") if getattr(model, key)]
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


def words_in(formulas: Iterable[str | float | None]) -> set[str]:
    """The names that these formulas use, without `own.`, `partner.` and selections."""
    return {qualified(name).name for text in set(formulas) if text for name in names_in(parse(text))}


def every_formula(model: Schema) -> dict[Place, list[str | float | None]]:
    """The formulas that are read during a run or for its results: all but those of starting values."""
    found: dict[Place, list[str | float | None]] = {
        place: [text] for place, text in written_formulas(model).items()
    }
    for k, transition in enumerate(model.transitions):
        found["transitions", k, "to"] = [*transition.branches.values()]
        found["transitions", k, "wait"] = (
            [transition.wait.mean, transition.wait.sd] if transition.wait else []
        )
    found |= {("strata", name, "ageing"): [rate] for name, rate in ageing_rates(model).items()}
    if mixing := model.mixing:
        found["mixing",] = [mixing.partners, *mixing.own_level.values(), *mixing.prefer.values()]
    found |= {
        ("partnerships", name): [kind.share, kind.duration] for name, kind in model.partnerships.items()
    }
    for place, item in scheduled_items(model):
        if isinstance(item, Change):
            found[place] = [item.when, *item.set.values(), *item.reset.values()]
        elif isinstance(item, Campaign):
            found[place] = [item.when, item.share, item.number]
    found |= {("outcomes", name): [*weights.values()] for name, weights in model.outcomes.items()}
    for key in ACCOUNTS if model.economics else ():
        found["economics", key] = [*getattr(model.economics, key).values()]
    return found | {("outputs",): [*model.outputs]}


def changed_names(model: Schema) -> set[str]:
    """The parameters that are series, or that a change sets, in any scenario. They have no selections
    here.
    """
    changes = [item for _, item in scheduled_items(model) if isinstance(item, Change)]
    series = [name for name, parameter in model.parameters.items() if parameter.series]
    return {qualified(text.strip()).name for text in (*series, *(t for c in changes for t in c.set))}


def dependants(model: Schema, names: Iterable[str]) -> dict[str, set[str]]:
    """The parameters whose formulas use these, directly or through others, each with those that it uses.

    A `fixed` one is listed, but nothing depends on these names through it.
    """
    reached: dict[str, set[str]] = {name: {name} for name in names}
    found: dict[str, set[str]] = {}
    if not reached:
        return found
    formulas = {(qualified(n).name, p.formula, p.fixed) for n, p in model.parameters.items() if p.formula}
    uses = [(name, words_in([formula]), fixed) for name, formula, fixed in sorted(formulas)]
    is_growing = True
    while is_growing:
        is_growing = False
        for name, words, fixed in uses:
            causes = set().union(*(reached[word] for word in words & reached.keys()))
            if causes - found.get(name, set()):
                found[name], is_growing = found.get(name, set()) | causes, True
                if not fixed:
                    reached[name] = reached.get(name, set()) | causes
    return found


def format_3_keys(model: Schema) -> dict[Place, str]:
    """The places whose text an earlier format does not allow, each with what to call it."""
    found: dict[Place, str] = {(key,): f"[{key}]" for key in ("accepted", "aliases") if getattr(model, key)}
    found |= {("partnerships", name): f"[partnerships.{name}]" for name in model.partnerships}
    for table, key in product(("compartments", "parameters"), ("symbol", "unit")):
        for name, part in getattr(model, table).items():
            if getattr(part, key):
                found[table, whole_name(name), key] = f"`{key}`"
    for place, item in scheduled_items(model):
        if isinstance(item, Campaign) and item.number is not None:
            found[*place, "number"] = "a campaign's `number`"
        for key in ("only", "into") if isinstance(item, Campaign) else ():
            if getattr(item, key):
                found[*place, key] = f"a campaign's `{key}`"
    for name, stratum in model.strata.items():
        if stratum.independent:
            found["strata", name, "independent"] = "`independent`"
    for name, scenario in model.scenarios.items():
        if scenario.placebo:
            found["scenarios", name, "placebo"] = "`placebo`"
    for name, stratum in model.strata.items():
        if says_cohorts(model, stratum):
            found["strata", name, "ageing"] = "ageing by cohorts"
    for k, transition in enumerate(model.transitions):
        if transition.changes_level_only:
            found["transitions", k, "into"] = "`into` without `to`"
        if transition.read_for:
            found["transitions", k, "read_for"] = "`read_for`"
        for axis, word in transition.into.items():
            if word in (EACH, YOUNGEST) and axis in model.strata and word not in model.strata[axis].levels:
                found["transitions", k, "into"] = f'`into` with "{word}"'
    for place, texts in every_formula(model).items() if model.strata else ():
        with at(*place):
            if any(map(_names_strata, texts)):
                found[place] = "a sum over named strata"
    for table in ("compartments", "parameters") if model.strata else ():
        for name, part in getattr(model, table).items():
            if _names_strata(part.formula):
                found[table, whole_name(name)] = "a sum over named strata"
    return found


@lru_cache(maxsize=4096)
def _names_strata(formula: str | float | None) -> bool:
    if not isinstance(formula, str) or "sum" not in formula:
        return False
    return any(is_sum(call) and summed_strata(call) for call in calls_in([parse(formula)]))


def needs_format_3(model: Schema) -> bool:
    return bool(format_3_keys(model) or dependants(model, changed_names(model)))
