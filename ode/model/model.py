"""The model as its file states it. It is frozen; the `with_` methods return copies."""

from __future__ import annotations

import html
import math
from collections import deque
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..common import Array, EquationList, InputError, Plottable, at, clip, listed, unknown
from .algebra import divide, substitute, substituting
from .calls import Expr
from .expressions import names_in, qualified, render
from .features import dependants, every_formula, has_time, later_keys, needs_format_3, uses_time, words_in
from .formulas import equations
from .schema import Item, Numbered, Scenario
from .selecting import (
    Structured,
    entries_of,
    levels_of,
    read_at,
    shares_of,
)
from .series import series_of
from .staging import staged
from .starting_values import in_order, value_of, with_equal_copies, with_the_same_people
from .structure import (
    Counts,
    Extras,
    Layout,
    layout_of,
    place_of,
    pools_of,
    scope_of,
    written_compartments,
    written_parameters,
)

if TYPE_CHECKING:
    import pandas as pd


class Model(Structured, Plottable):
    """A compartmental model, with its parameter values, initial state and schedule.

    Make one with `load_model` or `from_equations`. A model is never changed in place: methods such as
    `with_parameters` return a copy.

    It has an attribute for each key of the model file, such as `compartments`, `parameters`, `transitions`
    and `scenarios`. With strata or waits, `compartments` and `parameters` hold the single entries, such as
    `I[f,high]`. Everything else stays as the file writes it.
    """

    def replace(self, **fields: Any) -> Model:
        """Make a copy with other values for some top-level keys.

        Parameters
        ----------
        **fields
            The new values, as in `duration=100`. They are not checked as a file's values are.

        Returns
        -------
        Model
            The copy.
        """
        model = self.model_copy(update=fields)
        return worked_out(model) if "start_time" in fields and series_of(model) else model

    def with_parameters(self, values: Mapping[str, float], source: str = "set by the user") -> Model:
        """Make a copy with other parameter values. A new value replaces any formula or series.

        Parameters
        ----------
        values : mapping of str to float
            The new values, by the name of a parameter or by a selection such as "c[high]".
        source : str, default "set by the user"
            Where the new values come from. It replaces the `source` of each parameter that changes.

        Returns
        -------
        Model
            The copy.
        """
        parameters = dict(self.parameters)
        for text, value in values.items():
            for name in entries_of(self, text):
                old = parameters[name]
                parameters[name] = old.with_number(_finite(text, value))
                if old.source and (old.series or old.value != value):
                    parameters[name] = parameters[name].model_copy(update={"source": source})
        return worked_out(self.replace(parameters=parameters))

    def with_initial(self, counts: Mapping[str, float] | Array) -> Model:
        """Make a copy with another initial state.

        Parameters
        ----------
        counts : mapping of str to float or ndarray
            New counts by name, or a whole state in the order of `names`. Formulas follow counts that you set
            by name. A whole state changes no parameter. A count for several compartments, such as "I[f]", is
            divided in their present proportions. If they are empty, it is divided by the sizes of their
            strata. With independent types, a count in `of` takes from or gives to the uninfected.

        Returns
        -------
        Model
            The copy.
        """
        compartments = dict(self.compartments)
        if (
            isinstance(counts, Counts)
            and counts.layout == self._layout
            and counts == Counts(counts.exact, counts.layout)
        ):
            counts = counts.exact
        for text, count in counts.items() if isinstance(counts, Mapping) else zip(self.names, counts):
            shares = {text: 1.0} if text in compartments else shares_of(self, text)
            if _finite(text, count) < 0:
                raise InputError(f"{text} cannot start at {count:g}. Give a count of 0 or more.")
            for name, share in shares.items():
                compartments[name] = compartments[name].with_number(float(count) * share)
        if pools := pools_of(self._layout):
            compartments |= with_the_same_people(self.compartments, compartments, pools)
        model = self if isinstance(counts, Mapping) else _apart_from_counts(self)
        return worked_out(model.replace(compartments=compartments))

    def with_scenario(self, name: str) -> Model:
        """Make a copy with one of the model's scenarios applied.

        Parameters
        ----------
        name : str
            The name of the scenario.

        Returns
        -------
        Model
            The copy, with the scenario's values, initial counts, changes and campaigns.
        """
        if name not in self.scenarios:
            raise unknown("scenario", name, self.scenarios)
        scenario = self.scenarios[name]
        model = self.with_parameters(scenario.set, f"scenario {name}").with_initial(scenario.initial)
        changes, campaigns = model.changes + scenario.changes, model.campaigns + scenario.campaigns
        return worked_out(model.replace(changes=changes, campaigns=campaigns))

    def to_document(self) -> dict[str, Any]:
        """The model as a dict with the same contents as its file."""
        document: dict[str, Any] = self.model_dump(mode="json", by_alias=True, exclude_defaults=True)
        document["name"] = self.name
        if self._layout:
            document["compartments"] = written_compartments(self, self._layout)
        if self.parameters and (self._layout or series_of(self)):
            document["parameters"] = written_parameters(self, self._layout)
            for name, source in sources_of(self).items():
                document["parameters"][name] |= {"source": source}
        if needs_format_3(self):
            return document | {"format": 3}
        for table in document.get("parameters", {}).values():
            # Nothing that its formula uses ever changes, so the key says nothing.
            table.pop("fixed", None)
        return document

    def to_frame(self) -> pd.DataFrame:
        """The parameters as a table, with the columns parameter, value, label and source."""
        import pandas as pd

        rows = [(name, p.value, p.label, p.source) for name, p in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "label", "source"])

    def __repr__(self) -> str:
        return f"<Model {self.name}: {' '.join(self.sums('total').names)}; {len(self.parameters)} parameters>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        # Jupyter's MathJax sets the equations. These classes keep it from dollar signs in the user's labels.
        as_text = '<div class="tex2jax_ignore mathjax_ignore">{}</div>'.format
        heading = as_text(f"<b>{html.escape(self.title or self.name)}</b>")
        mathematics = html.escape(EquationList(equations(self))._repr_latex_(), quote=False)
        return f"{heading}<p>{mathematics}</p>{as_text(self.to_frame().to_html(index=False))}"


def sources_of(model: Model) -> dict[str, str]:
    """The source of each parameter as the file writes it. Entries that were set have their own."""
    entries: dict[str, dict[str, list[str]]] = {}
    for name, parameter in model.parameters.items():
        if parameter.source:
            entries.setdefault(qualified(name).name, {}).setdefault(parameter.source, []).append(name)
    return {
        whole: "; ".join(f"{listed(names)}: {source}" for source, names in by_source.items())
        if len(by_source) > 1
        else next(iter(by_source))
        for whole, by_source in entries.items()
    }


def with_structure(model: Model, layout: Layout, **fields: Any) -> Model:
    changed = model.model_copy(update=fields)
    changed._layout = layout
    return changed


def with_one_stratum(model: Model) -> Model:
    """For a model without strata whose rates speak of them."""
    return with_structure(model, layout_of(model, Extras(format=model.format)))


def constant(model: Model) -> Model:
    """Without its schedule, and with the rates that it has at its start. Cohorts still age."""
    if series := series_of(model):
        model = model.with_parameters({name: model.value(name) for name in series}, "at the start")
    if has_time(model) and "t" in words_in(text for texts in every_formula(model).values() for text in texts):
        model = model.replace(definitions=model.definitions | {"t": model.start_time})
    return model.replace(changes=(), campaigns=())


def _starting_formulas(model: Model) -> dict[str, Expr]:
    formulas, layout, read = {}, model._layout, dict[tuple[str, str], Expr]()
    for table in ("compartments", "parameters"):
        for name, part in getattr(model, table).items():
            if part.formula is None:
                continue
            key = name.partition("#")[0], part.formula
            if key not in read:
                with at(*place_of(table, name)):
                    read[key] = read_at(model, part.formula, levels_of(model, name))
                if layout and name in layout.slots:
                    # The formula gives the count of the whole band.
                    read[key] = divide(read[key], float(len(layout.ages_of(layout.slots[name].cell))))
            formulas[name] = read[key]
    return formulas


def formulas_in_order(model: Model) -> dict[str, Expr]:
    """Those for starting counts and values, each after the ones that it uses. Counts are unscaled in them."""
    parts = (*model.compartments.values(), *model.parameters.values())
    layout = model._layout
    key = layout and scope_of(model, layout), list(model.parameters), [part.formula for part in parts]
    # A fit asks again for each set of values, and a large model has thousands. A model takes turns with
    # its resized copies, which have numbers in place of some formulas, so the last few are kept.
    latest = layout.memo.setdefault("starting formulas", deque(maxlen=4)) if layout else []
    known = next((found for last, found in list(latest) if last == key), None)
    if known is None:
        formulas = _starting_formulas(model)
        known = {name: formulas[name] for name in in_order(formulas)}
        latest.append((key, known))
    return dict(known)


def followers(model: Model) -> dict[str, Expr]:
    """The parameters whose formulas follow a scheduled change or a series, each after those that it uses.

    The starting counts that they use are written into them as numbers.
    """
    if model.format == 1 or not (model.changes or series_of(model)):
        return {}
    moving = {name for change in model.changes for text in change.set for name in entries_of(model, text)}
    moving |= series_of(model).keys()
    if not dependants(model, {qualified(name).name for name in moving}):
        return {}
    found, at_start = {}, substituting(_unscaled_counts(model))
    for name, expr in formulas_in_order(model).items():
        if name in model.parameters and not model.parameters[name].fixed and names_in(expr) & moving:
            found[name] = at_start(expr)
            moving.add(name)
    return found


def used_at_start(model: Model) -> set[str]:
    """The names in formulas for starting counts and values. The rates do not show all that these do."""
    return {name for expr in set(formulas_in_order(model).values()) for name in names_in(expr)}


def _unscaled_counts(model: Model) -> dict[str, float]:
    return dict(zip(model.names, (model.initial / model.scale).tolist()))


def _apart_from_counts(model: Model) -> Model:
    """The parameters' formulas with today's starting counts written into them."""
    if model.format == 1:
        return model
    counts, parameters = _unscaled_counts(model), dict(model.parameters)
    for name, expr in formulas_in_order(model).items():
        if name in parameters and not counts.keys().isdisjoint(names_in(expr)):
            parameters[name] = parameters[name].with_number(
                parameters[name].value, render(substitute(expr, counts))
            )
    return model.replace(parameters=parameters)


def settings_of(model: Model) -> list[dict[str, float]]:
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
    """The model with every formula's number and every wait's stages brought up to date.

    Its `format` becomes 1 if it has no formulas, strata or rates in time, and 2 otherwise. Such a model is
    always read as format 3 reads it, and `to_document` writes 3 where an earlier format would not hold it.
    """
    if model.format == 1:
        return model
    compartments, parameters, series = dict(model.compartments), dict(model.parameters), series_of(model)
    for name, path in series.items():
        parameters[name] = parameters[name].model_copy(update={"value": path.value_at(model.start_time)})
    parts: dict[str, Numbered] = {**compartments, **parameters}
    formulas, lines = formulas_in_order(model), series_of(model, "linear").keys()
    values = {name: parameter.value for name, parameter in parameters.items()} | _unscaled_counts(model)
    found: dict[Expr, float] = {}
    for name, expr in formulas.items():
        formula = str(parts[name].formula)
        if name in parameters:
            if lines and not parameters[name].fixed and (used := names_in(formulas[name]) & lines):
                raise InputError(
                    f"{name} is a parameter, so it would not follow the series {min(used)} between its "
                    "times. Move it to [definitions].",
                    place_of("parameters", name),
                )
            values[name] = value_of(formula, formulas[name], values, f"the value of {name}")
            if parameters[name].value != values[name]:
                parameters[name] = parameters[name].with_number(values[name], formula)
        else:
            if expr not in found:
                what = f"the starting count of {name.partition('#')[0]}"
                found[expr] = value_of(formula, expr, values, what, low=0)
            values[name] = found[expr]
            if compartments[name].initial != values[name] * model.scale:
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

    if pools := pools_of(model._layout):
        compartments |= with_equal_copies(compartments, pools)
    model = model.replace(
        compartments=compartments,
        parameters=parameters,
        changes=timed(model.changes),
        campaigns=timed(model.campaigns),
    )
    is_plain = not (model._layout or series or later_keys(model) or uses_time(model))
    if model.format != (1 if is_plain else 2):
        model = model.replace(format=1 if is_plain else 2)
    if model._layout is None:
        return model
    if any(t.wait for t in model.transitions) and (
        longer := staged(model, model._layout, settings_of(model))
    ):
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
