"""The model as its file states it. It is frozen; the `with_` methods return copies."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..common import Array, InputError, Place, clip, unknown
from .algebra import substitute
from .expressions import names_in, parse, render
from .formulas import equations
from .schema import Change, Item, Numbered, Scenario, Scheduled, Schema
from .starting_values import in_order, value_of

if TYPE_CHECKING:
    import pandas as pd


class Model(Schema):
    """A compartmental model with its parameter values, starting state and schedule."""

    def value(self, parameter: str) -> float:
        if parameter in self.definitions:
            formula = self.definitions[parameter]
            cure = "Set what that uses." if names_in(parse(formula)) else "Change it in the model's file."
            raise InputError(f"{parameter} is not a parameter: it is defined as {clip(formula)}. {cure}")
        if parameter not in self.parameters:
            raise unknown("parameter", parameter, self.parameters)
        return self.parameters[parameter].value

    def replace(self, **fields: Any) -> Model:
        return self.model_copy(update=fields)

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        parameters = dict(self.parameters)
        for name, value in values.items():
            self.value(name)
            parameters[name] = parameters[name].with_number(_finite(name, value))
        return worked_out(self.replace(parameters=parameters))

    def with_initial(self, counts: Mapping[str, float] | Array) -> Model:
        """Formulas follow counts that are set by name. A whole new state, as an array, moves no parameter."""
        compartments = dict(self.compartments)
        for name, count in counts.items() if isinstance(counts, Mapping) else zip(self.names, counts):
            self.index(name)
            if _finite(name, count) < 0:
                raise InputError(f"{name} cannot start at {count:g}. Give a count of 0 or more.")
            compartments[name] = compartments[name].with_number(float(count))
        model = self if isinstance(counts, Mapping) else _apart_from_counts(self)
        return worked_out(model.replace(compartments=compartments))

    def with_scenario(self, name: str) -> Model:
        if name not in self.scenarios:
            raise unknown("scenario", name, self.scenarios)
        scenario = self.scenarios[name]
        model = self.with_parameters(scenario.set).with_initial(scenario.initial)
        changes, campaigns = model.changes + scenario.changes, model.campaigns + scenario.campaigns
        return worked_out(model.replace(changes=changes, campaigns=campaigns))

    def to_document(self) -> dict[str, Any]:
        """The model as the plain data of its file."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True) | {"name": self.name}

    def to_frame(self) -> pd.DataFrame:
        """The parameters, one a row."""
        import pandas as pd

        rows = [(name, p.value, p.label, p.source) for name, p in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "label", "source"])

    def __repr__(self) -> str:
        return f"<Model {self.name}: {' '.join(self.names)}; {len(self.parameters)} parameters>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        lines = "\n".join(equation.text for equation in equations(self))
        heading = html.escape(self.title or self.name)
        return f"<b>{heading}</b><pre>{html.escape(lines)}</pre>{self.to_frame().to_html(index=False)}"


def later_keys(model: Model) -> list[Place]:
    """The places that use what format 1 does not have."""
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


def used_at_start(model: Model) -> set[str]:
    """The names in formulas for starting counts and values. The rates do not show all that these do."""
    parts: list[Numbered] = [*model.compartments.values(), *model.parameters.values()]
    return {name for part in parts if part.formula for name in names_in(parse(part.formula))}


def scheduled_items(model: Model) -> list[tuple[Place, Scheduled]]:
    """Every change and campaign, those of the scenarios too, with its place in the file."""
    owners: dict[Place, Model | Scenario] = {(): model}
    owners |= {("scenarios", name): scenario for name, scenario in model.scenarios.items()}
    return [
        ((*place, table, index), item)
        for place, owner in owners.items()
        for table in ("changes", "campaigns")
        for index, item in enumerate(getattr(owner, table))
    ]


def _unscaled_counts(model: Model) -> dict[str, float]:
    return dict(zip(model.names, (model.initial / model.scale).tolist()))


def _apart_from_counts(model: Model) -> Model:
    """The parameters' formulas with today's starting counts written into them."""
    if model.format == 1:
        return model
    counts = _unscaled_counts(model)
    parameters = {
        name: p.with_number(p.value, p.formula and render(substitute(parse(p.formula), counts)))
        for name, p in model.parameters.items()
    }
    return model.replace(parameters=parameters)


def worked_out(model: Model) -> Model:
    """Every formula's number brought up to date, and the lowest format that holds the model."""
    if model.format == 1:
        return model
    compartments, parameters = dict(model.compartments), dict(model.parameters)
    parts: dict[str, Numbered] = {**compartments, **parameters}
    formulas = {name: part.formula for name, part in parts.items() if part.formula is not None}
    values = model.values | _unscaled_counts(model)
    for name in in_order(formulas):
        formula = formulas[name]
        if name in parameters:
            values[name] = value_of(formula, values, f"the value of {name}")
            parameters[name] = parameters[name].with_number(values[name], formula)
        else:
            values[name] = value_of(formula, values, f"the starting count of {name}", low=0)
            compartments[name] = compartments[name].with_number(values[name] * model.scale, formula)

    def timed(items: tuple[Item, ...]) -> tuple[Item, ...]:
        return tuple(
            item.with_number(value_of(item.formula, values, "a scheduled time"), item.formula)
            if item.formula
            else item
            for item in items
        )

    model = model.replace(
        compartments=compartments,
        parameters=parameters,
        changes=timed(model.changes),
        campaigns=timed(model.campaigns),
    )
    return model if later_keys(model) else model.replace(format=1)


def _finite(name: str, value: float) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a finite number, not {clip(value)}.")
