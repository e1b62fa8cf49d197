"""The model as its file states it. It is frozen; the `with_` methods return copies."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import PrivateAttr

from ..common import Array, InputError, Place, at, clip, unknown
from .algebra import substitute
from .expressions import Expr, names_in, parse, qualified, render
from .formulas import equations
from .schema import Change, Item, Numbered, Scenario, Scheduled, Schema
from .series import series_of
from .staging import staged
from .starting_values import in_order, value_of
from .structure import (
    Axis,
    Counts,
    Extras,
    Layout,
    Levels,
    Sums,
    grouped,
    layout_of,
    place_of,
    read_by,
    scope_of,
    written_compartments,
    written_parameters,
)

if TYPE_CHECKING:
    import pandas as pd


class Model(Schema):
    """A compartmental model with its parameter values, starting state and schedule.

    With strata or waits, `compartments` and `parameters` hold the single entries, such as `I[f,high]`, and
    all else stays as the file writes it.
    """

    _layout: Layout | None = PrivateAttr(None)

    def index(self, compartment: str) -> int:
        """The place of a single compartment in a state vector."""
        first, *others = places_of(self, compartment)
        if others:
            raise InputError(
                f"{clip(compartment)} is a sum of {len(others) + 1} strata or stages, where one is needed. "
                f"Name one, such as {self.names[first].partition('#')[0]}; `select` gives them all."
            )
        return first

    def select(self, *selections: str) -> Array:
        """The mask over a state vector of these compartments, or of sums such as `I[f]` and `I[15-24]`."""
        mask = np.zeros(len(self.compartments), bool)
        mask[[index for text in selections for index in places_of(self, text)]] = True
        return mask

    def sums(self, by: str | Iterable[str] | None = None) -> Sums:
        """The compartments by these strata, summed over the others: by all for None, by none for "total"."""
        layout = self._layout
        cells = (
            [(s.cell.kind, s.cell.levels) for s in layout.slots.values()]
            if layout
            else [(n, {}) for n in self.names]
        )
        return grouped(((k, *cell) for k, cell in enumerate(cells)), read_by(by, layout), layout)

    def value(self, parameter: str) -> float:
        """A selection, such as `c` for `c[low]` and `c[high]`, has a value if its entries agree."""
        first, *others = entries_of(self, parameter)
        value = self.parameters[first].value
        if any(self.parameters[other].value != value for other in others):
            raise InputError(f"{parameter} has several values. Name one, such as {first}.")
        return value

    def replace(self, **fields: Any) -> Model:
        model = self.model_copy(update=fields)
        return worked_out(model) if "start_time" in fields and series_of(model) else model

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        """A value that is set takes the place of a formula or a series."""
        parameters = dict(self.parameters)
        for text, value in values.items():
            for name in entries_of(self, text):
                parameters[name] = parameters[name].with_number(_finite(text, value))
        return worked_out(self.replace(parameters=parameters))

    def with_initial(self, counts: Mapping[str, float] | Array) -> Model:
        """Formulas follow counts that are set by name. A whole new state, as an array, moves no parameter.

        A count for a sum is shared in the proportions that it has, or else in those of its strata's sizes.
        """
        compartments = dict(self.compartments)
        if (
            isinstance(counts, Counts)
            and counts.layout == self._layout
            and counts == Counts(counts.exact, counts.layout)
        ):
            counts = counts.exact
        for text, count in counts.items() if isinstance(counts, Mapping) else zip(self.names, counts):
            shares = {text: 1.0} if text in compartments else _shares(self, text)
            if _finite(text, count) < 0:
                raise InputError(f"{text} cannot start at {count:g}. Give a count of 0 or more.")
            for name, share in shares.items():
                compartments[name] = compartments[name].with_number(float(count) * share)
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
        document = self.model_dump(mode="json", by_alias=True, exclude_defaults=True) | {"name": self.name}
        if self._layout:
            document["compartments"] = written_compartments(self, self._layout)
        if self.parameters and (self._layout or series_of(self)):
            document["parameters"] = written_parameters(self, self._layout)
        return document

    def to_frame(self) -> pd.DataFrame:
        """The parameters, one a row."""
        import pandas as pd

        rows = [(name, p.value, p.label, p.source) for name, p in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "label", "source"])

    def __repr__(self) -> str:
        return f"<Model {self.name}: {' '.join(self.sums('total').names)}; {len(self.parameters)} parameters>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        lines = "\n".join(equation.text for equation in equations(self))
        heading = html.escape(self.title or self.name)
        return f"<b>{heading}</b><pre>{html.escape(lines)}</pre>{self.to_frame().to_html(index=False)}"


def structure_of(model: Model) -> Layout | None:
    """The model's strata and stages; None if it has neither, nor anything else to expand."""
    return model._layout


def age_axis(model: Model) -> Axis | None:
    axes = model._layout.axes.values() if model._layout else ()
    return next((axis for axis in axes if axis.bands and not axis.of), None)


def with_structure(model: Model, layout: Layout, **fields: Any) -> Model:
    changed = model.model_copy(update=fields)
    changed._layout = layout
    return changed


def places_of(model: Model, text: str) -> list[int]:
    """The entries of a state vector that a compartment or a selection stands for."""
    layout = model._layout
    if layout is None:
        if text not in model.compartments:
            raise unknown("compartment", text, model.compartments)
        return [model.names.index(text)]
    if text in layout.slots:
        return [layout.places[text]]
    return [layout.places[slot.name] for cell in layout.selected(text) for slot in layout.slots_of[cell.name]]


def selections(model: Model, texts: Iterable[str]) -> Sums:
    """A sum for each of these compartments or selections."""
    layout, names = model._layout, tuple(texts)
    chosen = [layout.choice(text.partition("#")[0])[1] if layout else {} for text in names]
    levels = tuple({axis: some[0] for axis, some in one.items() if len(some) == 1} for one in chosen)
    return Sums(names, tuple(places_of(model, text) for text in names), levels, tuple(model.strata))


def margins(model: Model) -> Sums:
    """Each compartment's total, and its sums by each stratum."""
    return sum((model.sums([axis]) for axis in model.strata), model.sums("total"))


def beginnings(model: Model, text: str) -> list[int]:
    """As `places_of`, but only the first stage of each wait."""
    names, places = model.names, places_of(model, text)
    return [k for k in places if set(names[k].split("#")[1:]) <= {"1"}] or places


def entries_of(model: Model, text: str) -> list[str]:
    """The single parameters that a name or a selection stands for."""
    if text in model.parameters:
        return [text]
    if model._layout and (found := model._layout.entries_in(text)):
        return found
    if text in model.definitions:
        formula = model.definitions[text]
        cure = "Set what that uses." if names_in(parse(formula)) else "Change it in the model's file."
        raise InputError(f"{text} is not a parameter: it is defined as {clip(formula)}. {cure}")
    if (name := qualified(text).name) in model.parameters:
        raise InputError(
            f"{name} has no strata, so {clip(text)} names nothing. Give it `by` in the model's file."
        )
    raise unknown("parameter", text, dict.fromkeys(qualified(name).name for name in model.parameters))


def levels_of(model: Model, name: str) -> Levels:
    """Those of a single compartment or parameter."""
    layout = model._layout
    if layout is None:
        return {}
    return layout.slots[name].cell.levels if name in layout.slots else layout.entry_levels.get(name, {})


def read_at(model: Model, formula: str | float, levels: Levels) -> Expr:
    """A formula in terms of single entries, for somebody with these levels."""
    if model._layout is None:
        for name in names_in(parse(formula)) if isinstance(formula, str) else ():
            if qualified(name).name != name:
                raise InputError(f"{name} speaks of strata, and this model has none.")
        return parse(formula)
    scope = scope_of(model, model._layout)
    partner = {
        by.removeprefix("partner."): level for by, level in levels.items() if by.startswith("partner.")
    }
    return scope.read(scope.lowered(formula), levels, partner or None)


def by_name(model: Model, state: Mapping[str, float]) -> dict[str, float]:
    """Entries of a state vector as results give them."""
    return dict(state) if model._layout is None else Counts(state, model._layout)


def stratum_sizes(model: Model, state: Array) -> Array:
    """For each entry of a state vector, the size of its stratum of people."""
    layout = model._layout
    if layout is None:
        return np.full(len(state), state.sum())
    return np.bincount(layout.stratum_numbers, state)[layout.stratum_numbers]


def _shares(model: Model, text: str) -> dict[str, float]:
    places, names, x = places_of(model, text), model.names, model.initial
    waiting = np.isin(places, beginnings(model, text))
    weights = next(
        w for w in (x[places], stratum_sizes(model, x)[places] * waiting, 1.0 * waiting) if w.any()
    )
    return {names[k]: weight for k, weight in zip(places, (weights / weights.sum()).tolist())}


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


def with_one_stratum(model: Model) -> Model:
    """For a model without strata whose rates speak of them."""
    return with_structure(model, layout_of(model, Extras(format=model.format)))


def has_time(model: Model) -> bool:
    """Whether `t` stands for the time."""
    own = (model.compartments, model.parameters, model.definitions, [model.total])
    return model.format > 1 and not any("t" in names for names in own)


def _uses_time(model: Model) -> list[Place]:
    if not has_time(model):
        return []
    places = []
    for place, text in written_formulas(model).items():
        with at(*place):
            places += [place] * ("t" in names_in(parse(text)))
    return places


def constant(model: Model) -> Model:
    """Without its schedule, and with the rates that it has at its start."""
    if model.format > 1:
        model = model.with_parameters({name: model.value(name) for name in series_of(model)})
    if has_time(model):
        model = model.replace(definitions=model.definitions | {"t": model.start_time})
    return model.replace(changes=(), campaigns=())


def later_keys(model: Model) -> list[Place]:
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


def _starting_formulas(model: Model) -> dict[str, Expr]:
    formulas = {}
    for table in ("compartments", "parameters"):
        for name, part in getattr(model, table).items():
            if part.formula is not None:
                with at(*place_of(table, name)):
                    formulas[name] = read_at(model, part.formula, levels_of(model, name))
    return formulas


def used_at_start(model: Model) -> set[str]:
    """The names in formulas for starting counts and values. The rates do not show all that these do."""
    return {name for expr in _starting_formulas(model).values() for name in names_in(expr)}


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
    counts, parameters = _unscaled_counts(model), dict(model.parameters)
    for name, expr in _starting_formulas(model).items():
        if name in parameters and not names_in(expr).isdisjoint(counts):
            parameters[name] = parameters[name].with_number(
                parameters[name].value, render(substitute(expr, counts))
            )
    return model.replace(parameters=parameters)


def _settings(model: Model) -> list[dict[str, float]]:
    """The model's values, those of each scenario, and those after each change to a number."""
    found = [model.values]
    owners: list[Model | Scenario] = [model, *model.scenarios.values()]
    for owner in owners:
        values = found[0]
        for step in (getattr(owner, "set", {}), *(change.set for change in owner.changes)):
            values = values | {
                n: v for text, v in step.items() if isinstance(v, float) for n in entries_of(model, text)
            }
            found.append(values)
    return found


def worked_out(model: Model) -> Model:
    """Every formula's number and every wait's stages brought up to date, and the lowest format that holds
    the model.
    """
    if model.format == 1:
        return model
    compartments, parameters, series = dict(model.compartments), dict(model.parameters), series_of(model)
    for name, path in series.items():
        parameters[name] = parameters[name].model_copy(update={"value": path.value_at(model.start_time)})
    parts: dict[str, Numbered] = {**compartments, **parameters}
    formulas = _starting_formulas(model)
    values = {name: parameter.value for name, parameter in parameters.items()} | _unscaled_counts(model)
    for name in in_order(formulas):
        formula = str(parts[name].formula)
        if name in parameters:
            if used := names_in(formulas[name]) & series.keys():
                raise InputError(
                    f"{name} is worked out once, so it would not follow the series {min(used)}. Move it to [definitions].",
                    place_of("parameters", name),
                )
            values[name] = value_of(formula, formulas[name], values, f"the value of {name}")
            parameters[name] = parameters[name].with_number(values[name], formula)
        else:
            values[name] = value_of(formula, formulas[name], values, f"the starting count of {name}", low=0)
            compartments[name] = compartments[name].with_number(values[name] * model.scale, formula)

    def timed(items: tuple[Item, ...]) -> tuple[Item, ...]:
        return tuple(
            item.with_number(
                value_of(item.formula, read_at(model, item.formula, {}), values, "a scheduled time"),
                item.formula,
            )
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
    if model._layout is None:
        return model if series or later_keys(model) or _uses_time(model) else model.replace(format=1)
    if any(t.wait for t in model.transitions) and (longer := staged(model, model._layout, _settings(model))):
        return with_structure(
            model, longer.layout, transitions=longer.transitions, compartments=longer.compartments
        )
    return model


def _finite(name: str, value: float) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a finite number, not {clip(value)}.")
