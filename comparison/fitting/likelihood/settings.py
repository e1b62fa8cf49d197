"""What each of a fit file's [[conditions]] states: its model, its formulas, and which data are its own."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ode
from ode.common import InputError, listed, note, unknown
from ode.dynamics import is_count
from ode.formats import is_everyone
from ode.model import Expr, entries_of, evaluate, names_in, parse, places_of, qualified, substitute

from ..data.file import ConditionColumn, ConditionTable, Data, FitFile, Sizing, check_condition_name
from ..data.sheets import distinct_cells
from .calendar import Calendar

_NUMBER = r"\d+(\.\d*)?"


def is_own(model: ode.Model, name: str) -> bool:
    """Whether the name is the model's, and not one that only a fit uses."""
    tables = {qualified(known).name for known in model.parameters}
    return is_count(model, name) or qualified(name).name in tables or name in model.definitions


def singles(model: ode.Model, name: str) -> list[str]:
    """The single counts or parameters that a name stands for. Any other name stands for itself."""
    if not is_own(model, name):
        return [name]
    if is_count(model, name):
        return [model.names[k] for k in places_of(model, name)]
    return entries_of(model, name)


class Block(NamedTuple):
    """The part of the [[data]] table at this `index` that belongs to one condition."""

    index_in_file: int
    data: Data
    table: Any


@dataclass
class Setting:
    """One condition before its data are read. `model` has its scenario and its numbers, and is not yet sized.

    `formulas` hold the rest of its `set` and `initial`, in terms of the names in [estimate]. `place` is that
    of its table in the file, and is empty if it has none.
    """

    name: str
    place: tuple[str | int, ...]
    stated: ConditionTable
    blocks: list[Block]
    model: ode.Model
    sizing: Sizing
    formulas: dict[str, Expr] = field(default_factory=dict)

    @property
    def keys(self) -> list[str]:
        """The names that it sets, whether to a number or to a formula."""
        return [*self.stated.set, *self.stated.initial]


def _plain(cell: str) -> str:
    """Names that differ only in capitals, leading zeros, spaces, Unicode or a footnote's mark are one."""
    if re.fullmatch(_NUMBER, cell):
        return repr(float(cell))
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().rstrip(".*†").split())


def _by_column(block: Block, column: str, model: ode.Model, names: Sequence[str]) -> dict[str, Block]:
    """A block for each cell of the column. Without `names`, each cell will name a condition."""
    found, named, cells = {}, set(map(_plain, names)), dict[str, str]()
    for cell in distinct_cells(block.table, block.data, model, column):
        first = cells.setdefault(_plain(cell), cell)
        # `where` will choose the rows, and it overlooks only capitals and the way a number is written.
        if first.casefold() != cell.casefold() and not all(
            re.fullmatch(_NUMBER, one) for one in (first, cell)
        ):
            raise InputError(f"the column {column} has both {first!r} and {cell!r}. Spell them alike.")
    for cell in cells.values():
        if not cell:
            raise InputError(f"some rows have nothing in the column {column}. Give each row its condition.")
        if is_everyone(cell) and _plain(cell) not in named:
            note(f"the rows whose {column} is {cell} add up the other rows, and are left out.")
            continue
        if not names:
            check_condition_name(cell)
        data = block.data.model_copy(update={"where": block.data.where | {column: cell}})
        found[cell] = block._replace(data=data)
    if not found:
        raise InputError(f"the column {column} names no condition.")
    return found


def _spelt_as(blocks: dict[str, Block], names: Sequence[str]) -> dict[str, Block]:
    known = {_plain(name): name for name in names}
    return {known.get(_plain(cell), cell): block for cell, block in blocks.items()}


def _blocks(file: FitFile, model: ode.Model, tables: Sequence[Any]) -> dict[str, list[Block]]:
    """By condition. Without [[conditions]], they are those that a column names, or else one with no name."""
    every, stated = file.contents.data, [one.name for one in file.contents.conditions]
    blocks = [Block(k, data, table) for k, (data, table) in enumerate(zip(every, tables))]
    found, split = {name: list[Block]() for name in stated}, dict[int, dict[str, Block]]()
    for k, data in enumerate(every):
        if isinstance(data.condition, ConditionColumn):
            with file.at("data", k, "condition"):
                split[k] = _by_column(blocks[k], data.condition.column, model, stated)
            split[k] = _spelt_as(split[k], list(found))
            found |= {} if stated else {name: [] for name in split[k]}
    found, strays = found or {"": []}, dict[str, int]()
    for k, data in enumerate(every):
        if k in split:
            for name, block in split[k].items():
                if name in found:
                    found[name].append(block)
                else:
                    strays.setdefault(name, k)
            continue
        with file.at("data", k, "condition"):
            found[_named(data, list(found))].append(blocks[k])
    idle = [name for name, own in found.items() if not own]
    if strays and idle:
        with file.at("data", next(iter(strays.values())), "condition"):
            raise InputError(
                f"the table has rows for {listed(list(strays))}, which [[conditions]] does not name, and "
                f"none for {listed(idle)}. Spell the names alike."
            )
    if strays:
        note(f"the rows for {listed(list(strays))} belong to none of the [[conditions]], and are left out.")
    if idle:
        note(f"no [[data]] belong to the condition {listed(idle)}, so the fit leaves that out.")
    return {name: own for name, own in found.items() if own}


def _named(data: Data, names: list[str]) -> str:
    """The condition of a [[data]] table that does not take it from a column."""
    if data.condition is None and len(names) == 1:
        return names[0]
    if data.condition is None:
        raise InputError(
            f'say which condition these data are from, as in condition = "{names[0]}". If a column says so, '
            'write condition = { column = "NAME" }.'
        )
    if data.condition not in names:
        error = unknown("condition", str(data.condition), filter(None, names))
        raise InputError(
            f"{error} Each needs a [[conditions]] table. If this is a column that names the conditions, "
            f'write condition = {{ column = "{data.condition}" }}.'
        )
    return str(data.condition)


def _known_value(setting: Setting, name: str, estimated: Sequence[str]) -> Expr:
    """What a name that is not itself in [estimate] stands for in a condition's formula."""
    model = setting.model
    if name in setting.formulas:
        return setting.formulas[name]
    if name not in model.parameters:
        error = unknown("unknown or parameter", name, [*estimated, *model.parameters])
        raise InputError(f"{error} To estimate it, add it to [estimate].")
    moving = {single for text in (*estimated, *setting.formulas) for single in singles(model, text)}
    parameter = model.parameters[name]
    if name in moving or parameter.formula or parameter.series:
        raise InputError(
            f"{name} is neither a fixed number nor a name in [estimate], so this formula cannot follow it. "
            "Write the formula in the model's file."
        )
    return parameter.value


def _assign(setting: Setting, key: str, name: str, value: float | str, estimated: Sequence[str]) -> None:
    """A number goes into the model. A formula with unknowns, or a name that is not the model's, is kept."""
    model, expr = setting.model, parse(value)
    if key == "set" and is_count(model, name):
        raise InputError(f"{name} is a compartment. Give its count under `initial`.")
    if key == "initial":
        places_of(model, name)
    known = {leaf: _known_value(setting, leaf, estimated) for leaf in names_in(expr) if leaf not in estimated}
    expr = substitute(expr, known)
    if names_in(expr):
        singles(model, name)
        setting.formulas[name] = expr
    elif not is_own(model, name):
        setting.formulas[name] = float(evaluate(expr, {}))
    elif key == "set":
        setting.model = model.with_parameters({name: float(evaluate(expr, {}))})
    else:
        setting.model = model.with_initial({name: float(evaluate(expr, {}))})


def _apply(file: FitFile, setting: Setting, calendar: Calendar) -> None:
    """Within `set` and within `initial`, the numbers come first, so that a formula can use them."""
    stated, estimated = setting.stated, list(file.contents.estimate)
    if stated.scenario:
        with file.at(*setting.place, "scenario"):
            setting.model = setting.model.with_scenario(stated.scenario)
    if stated.start_time is not None:
        with file.at(*setting.place, "start_time"):
            setting.model = setting.model.replace(start_time=calendar.time_of(stated.start_time))
    for key, values in ("set", stated.set), ("initial", stated.initial):
        for name in sorted(values, key=lambda name: isinstance(values[name], str)):
            with file.at(*setting.place, key):
                _assign(setting, key, name, values[name], estimated)


def settings_of(file: FitFile, model: ode.Model, tables: Sequence[Any], calendar: Calendar) -> list[Setting]:
    """`model` has what the top of the file states. Each condition changes it further."""
    places = {one.name: k for k, one in enumerate(file.contents.conditions)}
    settings = []
    for name, blocks in _blocks(file, model, tables).items():
        if name in places:
            place, stated = ("conditions", places[name]), file.contents.conditions[places[name]]
            own = {key: getattr(stated, key) for key in stated.model_fields_set & Sizing.model_fields.keys()}
            setting = Setting(name, place, stated, blocks, model, file.sizing.model_copy(update=own))
            _apply(file, setting, calendar)
        else:
            setting = Setting(name, (), ConditionTable(name="-"), blocks, model, file.sizing)
        settings.append(setting)
    return settings
