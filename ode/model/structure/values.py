"""Values by strata and in time: from nested lists to single compartments and parameters, and back."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, StrictBool, StrictStr

from ...common import InputError, Place, at, clip, limits, note, unknown
from ..calls import Expr
from ..expressions import names_in, qualified
from ..schema import Compartment, Count, Levels, Names, Number, Parameter, Part, Schema, Series
from .cells import Kind, refuse_too_many
from .layout import Layout
from .levels import Choice, axes_of, read_choice
from .pools import add_those_of_other_types, check_compartments, life_stages
from .scope import scope_of

# The keys that say how to read a table, and that came with format 3.
_TABLE_KEYS = ("sheet", "where", "rows", "breaks", "holds", "population")
Holds = Literal["contacts", "preference", "per_contact", "per_pair", "counts"]


class Source(Part):
    """A table, and the part of it to read: a `column`, a workbook's `sheet`, and the rows `where` chooses."""

    file: StrictStr | None = None
    column: StrictStr | None = None
    sheet: StrictStr | None = None
    where: dict[str, StrictStr | Number] = {}


def _file_alone(value: Any) -> Any:
    return {"file": value} if isinstance(value, str) else value


class Spread(Source):
    """The keys of a compartment that go beyond one number."""

    initial: Any = None
    by: Names | None = None
    only: dict[str, Levels] = {}
    ages: StrictBool = True
    in_stages: tuple[Count, ...] = ()


class Varied(Source):
    """The keys of a parameter that go beyond one number.

    For a table, `rows` says whose level the rows of a matrix give, and `breaks` gives the age bands that it
    does not name. `holds` and `population` say how to convert its bands to the model's.
    """

    value: Any = None
    by: Names = ()
    rows: Literal["own", "partner"] | None = None
    breaks: tuple[Count, ...] = ()
    holds: Holds | None = None
    population: Annotated[Source | None, BeforeValidator(_file_alone)] = None
    at: tuple[Number, ...] = ()
    between: Literal["linear", "steps"] | None = None


class Extras(Part):
    format: int
    compartments: dict[str, Spread] = {}
    parameters: dict[str, Varied] = {}


def _check_table_keys(keys: Mapping[str, Any], version: object) -> None:
    for key in _TABLE_KEYS:
        if key in keys and version in (1, 2):
            raise InputError(f"`{key}` belongs to format 3. Write format = 3 on the first line.", (key,))
        if key in keys and "file" not in keys:
            raise InputError(f"`{key}` says how to read a table. Name one with `file`, or remove it.", (key,))


def set_apart(document: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A file's contents with one number for each compartment and parameter, and what was taken out."""
    plain, extras = dict(document), {"format": document.get("format", 1)}
    for table, kind, number in (("compartments", Spread, "initial"), ("parameters", Varied, "value")):
        if not isinstance(document.get(table), dict):
            continue
        plain[table], extras[table] = dict(document[table]), {}
        for name, given in document[table].items():
            entry = dict(given) if isinstance(given, dict) else {number: given}
            if isinstance(entry.get(number), dict):
                entry |= entry.pop(number)
            taken = {
                k: entry.pop(k)
                for k in kind.model_fields
                if k in entry and (k != number or isinstance(entry[k], list))
            }
            with at(table, name):
                _check_table_keys(taken, extras["format"])
            if "column" in taken and "file" not in taken:
                note(f"`column` has no effect on {name}, which names no `file`.")
            if taken:
                stand_in = {number: 0.0} if number in taken or "file" in taken else {}
                if "file" in taken and number in (*entry, *taken):
                    raise InputError(f"give `{number}` or `file`, not both.", (table, name))
                plain[table][name], extras[table][name] = entry | stand_in, taken
    return plain, extras


def _check_by(by: Sequence[str], among: Sequence[str]) -> None:
    for name in by:
        if name not in among:
            raise unknown("stratum", name, among, ("by",))
    if len(set(by)) < len(by):
        raise InputError("a stratum is listed twice in `by`. For the partner's, write partner.NAME.", ("by",))


def layout_of(model: Schema, extras: Extras) -> Layout:
    """Sizes are judged here by multiplying, before anything is expanded."""
    axes, kinds, tables = axes_of(model), {}, dict[str, tuple[str, ...]]()
    types = next((axis for axis in axes.values() if axis.independent), None)
    stages = life_stages(model, types) if types else {}
    for name in model.compartments:
        spread = extras.compartments.get(name, Spread())
        own = {key: axis for key, axis in axes.items() if not axis.of or name in axis.of or axis.independent}
        with at("compartments", name):
            _check_by(spread.by or (), list(own))
            with at("only"):
                only = read_choice(own, spread.only)
                if not all(only.values()):
                    raise InputError("`only` needs at least one level of each stratum that it names.")
        levels = {key: tuple(v for v in axis.levels if v in only.get(key, [v])) for key, axis in own.items()}
        kinds[name] = Kind(levels, spread.ages, stages.get(name, 0))
    sizes = {name: math.prod(map(len, kind.levels.values())) for name, kind in kinds.items()}
    with at("strata"):
        refuse_too_many(
            sum(sizes.values()), limits.COMPARTMENTS, "compartments", len(types.levels) if types else 1
        )
    for name, varied in extras.parameters.items():
        with at("parameters", name):
            _check_by(varied.by, [*axes, *(f"partner.{key}" for key in axes if not axes[key].of)])
            size = math.prod(len(axes[by.removeprefix("partner.")].levels) for by in varied.by)
            refuse_too_many(size, limits.PARAMETERS, "values")
        tables |= {name: varied.by} if varied.by else {}
    for name, text in model.aliases.items():
        with at("aliases", name):
            Layout(axes, kinds, tables).selected(text)
    layout = Layout(axes, kinds, tables, aliases=dict(model.aliases))
    if types:
        check_compartments(model, layout)
    return layout


def _flattened(nested: Any, levels: Choice, low: float = -math.inf) -> list[float | str]:
    if not levels:
        if isinstance(nested, str) or (
            type(nested) in (int, float) and low <= nested and abs(nested) < 1e308
        ):
            return [nested if isinstance(nested, str) else float(nested)]
        if isinstance(nested, list):
            raise InputError("the lists are nested more deeply than there are strata. Check `by`.")
        raise InputError(f"{clip(nested)} is not a finite number{', 0 or more' * (low == 0)}.")
    (name, some), *rest = levels.items()
    if not isinstance(nested, list) or len(nested) != len(some):
        found = f"a list of {len(nested)}" if isinstance(nested, list) else clip(nested)
        raise InputError(
            f"{found} stands where {len(some)} values are needed, one for each of {name}: "
            f"{', '.join(some[:20])}. "
            "Lists nest in the order of `by`, or else of [strata]."
        )
    return [value for part in nested for value in _flattened(part, dict(rest), low)]


def nested(values: Sequence[Any], sizes: Sequence[int]) -> Any:
    if not sizes:
        return values[0]
    step = len(values) // sizes[0]
    return [nested(values[k : k + step], sizes[1:]) for k in range(0, len(values), step)]


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list) and value else 0


def _given_by(name: str, spread: Spread, layout: Layout) -> dict[str, Sequence[str]]:
    """The strata of a nested list. One that `only` leaves a single level of may be left out."""
    has = layout.kinds[name].levels
    if spread.by is not None:
        return {axis: has[axis] for axis in spread.by}
    if layout.types and layout.is_shared(name) and _depth(spread.initial) < len(has):
        has = {axis: levels for axis, levels in has.items() if axis != layout.types.name}
    if _depth(spread.initial) == len(has):
        return dict(has)
    return {axis: levels for axis, levels in has.items() if len(levels) > 1}


def _bare_compartments(expr: Expr, layout: Layout) -> list[str]:
    return [
        leaf for leaf in sorted(names_in(expr)) if leaf in layout.kinds and len(layout.cells_of[leaf]) > 1
    ]


def _counts(model: Schema, layout: Layout, name: str, spread: Spread) -> tuple[list[float | str], bool]:
    """For each cell, and whether they are given for each independent type.

    A count is shared equally among the strata that it does not tell apart.
    """
    whole, has, scope = model.compartments[name], layout.kinds[name].levels, scope_of(model, layout)
    given: dict[tuple[str, ...], float | str]
    if spread.initial is None:
        by, given = {}, {(): whole.formula or whole.initial}
    else:
        by = _given_by(name, spread, layout)
        given = dict(zip(product(*by.values()), _flattened(spread.initial, by, 0)))
    counts: list[float | str] = []
    shared: dict[str, None] = {}
    types, is_by_type = layout.types.name if layout.types else "", False
    for cell in layout.cells_of[name]:
        count, told_apart = given[tuple(cell.levels[axis] for axis in by)], set(by)
        if isinstance(count, str):
            told_apart |= scope.needs(expr := scope.lowered(count)).own
            if not by and told_apart & set(layout.personal) and (bare := _bare_compartments(expr, layout)):
                raise InputError(
                    f"{bare[0]} alone is the total of all strata. For this stratum's, write own.{bare[0]}."
                )
        is_by_type |= types in told_apart
        told_apart |= {types} if layout.is_shared(name) else set()
        rest = [axis for axis in has if axis not in told_apart and len(has[axis]) > 1]
        parts = math.prod(len(has[axis]) for axis in rest)
        shared |= dict.fromkeys(rest if count else ())
        if isinstance(count, str):
            counts.append(f"({count}) / {parts}" if rest else count)
        else:
            counts.append(count / parts)
    if shared:
        note(f"the starting count of {name} is shared equally among the levels of {' and '.join(shared)}.")
    return counts, is_by_type


def _numbered(part: Any, value: float | str) -> Any:
    return part.with_number(0.0, value) if isinstance(value, str) else part.with_number(value)


def single_compartments(model: Schema, layout: Layout, extras: Extras) -> dict[str, Compartment]:
    """Before any wait has stages. Each cohort has an equal part of its band's count, and its band's
    formula.
    """
    found: dict[str, Compartment] = {}
    counts, by_type = dict[str, float | str](), set()
    for name in model.compartments:
        with at("compartments", name):
            own, is_by_type = _counts(model, layout, name, extras.compartments.get(name, Spread()))
        counts |= zip((cell.name for cell in layout.cells_of[name]), own)
        by_type |= {name} if is_by_type else set()
    if layout.types:
        add_those_of_other_types(layout, counts, by_type)
    for name, whole in model.compartments.items():
        for cell in layout.cells_of[name]:
            slots, count = layout.slots_of[cell.name], counts[cell.name]
            part = _numbered(whole, count if isinstance(count, str) else count / len(slots))
            found |= {slot.name: part for slot in slots}
    return found


def _series(varied: Varied, values: Sequence[float | str]) -> Series:
    if any(isinstance(value, str) for value in values):
        raise InputError("the values of a series are numbers, not formulas.")
    if any(a >= b for a, b in zip(varied.at, varied.at[1:])):
        raise InputError("the times of a series must rise.", ("at",))
    if varied.between is None:
        raise InputError('say how it goes from one time to the next: between = "linear" or "steps".')
    return Series(varied.at, tuple(map(float, values)), varied.between)


def _entries(whole: Parameter, varied: Varied, levels: Choice, count: int) -> list[Parameter]:
    if varied.between and not varied.at:
        raise InputError("`between` is for a series. Give its times in `at`.")
    if len(varied.at) > limits.SCHEDULED_TIMES:
        raise InputError(f"a series may have up to {limits.SCHEDULED_TIMES:,} times.")
    if not varied.at:
        if varied.value is not None and not levels:
            raise InputError('a list of values needs its strata, as in by = ["sex"], or its times in `at`.')
        return (
            [whole] * count
            if varied.value is None
            else [_numbered(whole, v) for v in _flattened(varied.value, levels)]
        )
    values = _flattened(varied.value, {**levels, "the times": [f"{time:g}" for time in varied.at]})
    rows = nested(values, [count, len(varied.at)])
    paths = [_series(varied, row) for row in rows]
    return [
        whole.model_copy(
            update={"series": path if len(set(path.values)) > 1 else None, "value": path.values[0]}
        )
        for path in paths
    ]


def single_parameters(model: Schema, layout: Layout, extras: Extras) -> dict[str, Parameter]:
    found: dict[str, Parameter] = {}
    for name, whole in model.parameters.items():
        names = list(layout.entries.get(name, [name]))
        levels = {by: axis.levels for by, axis in layout.table_axes(name).items()}
        with at("parameters", name):
            found |= dict(
                zip(names, _entries(whole, extras.parameters.get(name, Varied()), levels, len(names)))
            )
    return found


def _dump(part: Part) -> dict[str, Any]:
    return part.model_dump(mode="json", by_alias=True, exclude_defaults=True)


def written_compartments(model: Schema, layout: Layout) -> dict[str, Any]:
    tables = {}
    for name, kind in layout.kinds.items():
        slots = [
            [model.compartments[slot.name] for slot in layout.slots_of[c.name]] for c in layout.cells_of[name]
        ]
        widths = [len(layout.ages_of(cell)) for cell in layout.cells_of[name]]
        is_uneven = any(part != parts[0] for parts, width in zip(slots, widths) for part in parts[1:width])
        counts = [
            (None if is_uneven else parts[0].formula) or math.fsum(part.initial for part in parts)
            for parts in slots
        ]
        table = _dump(slots[0][0].with_number(0.0))
        if any(counts):
            table["initial"] = nested(counts, [len(levels) for levels in kind.levels.values()])
        if only := {a: list(some) for a, some in kind.levels.items() if some != layout.axes[a].levels}:
            table["only"] = only
        if is_uneven or any(part.initial for parts, width in zip(slots, widths) for part in parts[width:]):
            table["in_stages"] = [part.initial for parts in slots for part in parts]
        tables[name] = table | ({} if kind.ages else {"ages": False})
    return tables


def _written_values(entries: list[Parameter]) -> tuple[list[Any], dict[str, Any]]:
    """An entry that was set, among others that are series, is written as a level series."""
    series = next((entry.series for entry in entries if entry.series), None)
    if series is None:
        return [entry.formula or entry.value for entry in entries], {}
    rows = [
        list(entry.series.values) if entry.series else [entry.value] * len(series.at) for entry in entries
    ]
    return rows, {"at": list(series.at), "between": series.between}


def written_parameters(model: Schema, layout: Layout | None) -> dict[str, Any]:
    tables = {}
    for name in dict.fromkeys(qualified(entry).name for entry in model.parameters):
        axes = layout.table_axes(name) if layout else {}
        entries = [model.parameters[entry] for entry in (layout.entries[name] if layout and axes else [name])]
        values, timing = _written_values(entries)
        by = {"by": list(axes)} if axes else {}
        tables[name] = (
            by
            | _dump(entries[0])
            | {"value": nested(values, [len(a.levels) for a in axes.values()])}
            | timing
        )
    return tables


def place_of(table: str, name: str) -> Place:
    """Where the file writes a single compartment or parameter."""
    return table, qualified(name.partition("#")[0]).name
