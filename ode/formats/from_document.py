"""From the plain data of a model file to a checked model."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..common import InputError, at, listed, note, validated
from ..dynamics import (
    check_accounts_written,
    check_formulas,
    check_model,
    check_schedules,
    check_written,
    empty_levels,
    system_of,
    unused_values,
)
from ..model import (
    FORMAT,
    Campaign,
    Extras,
    Model,
    Transition,
    check_symbols,
    needs_structure,
    parse,
    places_of,
    set_apart,
    settings_of,
    stage_remarks,
    structure_of,
    worked_out,
    written_formulas,
)
from .expanding import expanded
from .migration import migrated, refuse_later_keys


def _filled_in(model: Model, item: Transition | Campaign, name: str) -> dict[str, Any]:
    """A change of level that names no compartment is open to everybody."""
    is_open = bool(item.into) and not (item.sources or item.targets)
    return {"name": item.name or name, "sources": model.names if is_open else item.sources}


def _named(model: Model) -> tuple[Transition, ...]:
    return tuple(
        t.model_copy(update=_filled_in(model, t, f"transition{k}"))
        for k, t in enumerate(model.transitions, 1)
    )


def _named_campaigns(model: Model, campaigns: tuple[Campaign, ...]) -> tuple[Campaign, ...]:
    return tuple(
        campaign.model_copy(update=_filled_in(model, campaign, "campaign")) for campaign in campaigns
    )


def _refuse_missing_values(document: Mapping[str, Any]) -> None:
    """`hpvlab new` writes "?" for a value that the equations did not come with."""
    places = [
        (table, name)
        for table, key in (("compartments", "initial"), ("parameters", "value"))
        if isinstance(document.get(table), dict)
        for name, given in document[table].items()
        if (given.get(key) if isinstance(given, dict) else given) == "?"
    ]
    if places:
        names = listed((name if table == "parameters" else f"{name}(0)" for table, name in places), 100)
        raise InputError(f'there is no value yet for {names}. Replace each "?" by a number.', places[0])


def _refuse_in_format_1(model: Model, extras: Extras) -> None:
    places = [(table, name) for table in ("compartments", "parameters") for name in getattr(extras, table)]
    for place in [*needs_structure(model), *places]:
        if place[0] == "definitions" or place[-1] == "rate":
            with at(*place):
                parse(written_formulas(model)[place])
        raise InputError("strata, waits, branches and series need format = 2 on the first line.", place)


def _in_their_stages(model: Model, extras: Extras) -> Model:
    counts: dict[str, float] = {}
    for name, spread in extras.compartments.items():
        if not spread.in_stages:
            continue
        names = [model.names[k] for k in places_of(model, name)]
        total = sum(model.compartments[one].initial for one in names)
        if len(names) != len(spread.in_stages) or not math.isclose(total, sum(spread.in_stages)):
            raise InputError(
                "`in_stages` no longer fits `initial` and the waits. Remove it.", ("compartments", name)
            )
        counts |= zip(names, spread.in_stages)
    return model.with_initial(counts) if counts else model


def from_document(
    document: Mapping[str, Any], folder: Path | None = None, any_annotation: bool = False
) -> Model:
    """Tables that it names are looked for in `folder`. Without one, it must hold all its values.

    With `any_annotation`, an earlier format may have placebos, symbols and units. A program that edits the
    document of a built-in model may set its format to 2, and these change nothing in the model.
    """
    _refuse_missing_values(document)
    plain, apart = set_apart(document)
    model, extras = validated(Model, plain, FORMAT, usual=1), validated(Extras, apart, FORMAT, usual=1)
    scenarios = {
        name: scenario.model_copy(update={"campaigns": _named_campaigns(model, scenario.campaigns)})
        for name, scenario in model.scenarios.items()
    }
    model = model.replace(
        transitions=_named(model),
        campaigns=_named_campaigns(model, model.campaigns),
        scenarios=scenarios,
    )
    if model.format == 1:
        _refuse_in_format_1(model, extras)
    check_written(model)
    check_symbols(model)
    check_formulas(model)
    if model.format < 3:
        refuse_later_keys(model, any_annotation)
    if needs_structure(model) or extras.compartments or extras.parameters:
        model = expanded(model, extras, folder)
        check_formulas(model)
    check_schedules(model)
    check_accounts_written(model)
    model = _in_their_stages(worked_out(migrated(model)), extras)
    check_model(model)
    system, layout = system_of(model), structure_of(model)
    remarks = [*system.remarks, *(idle.message for idle in (*unused_values(model), *empty_levels(model)))]
    if layout and layout.waits:
        remarks += stage_remarks(model, layout, system.reshaped, settings_of(model))
    for remark in dict.fromkeys(remarks):
        note(remark)
    return model
