"""The table of communities: a name, a size, and a value for each parameter that differs."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import ode
from ode.common import FilePath, InputError, clip, frame, limits, unknown, whole_number
from ode.formats import (
    ROW_NAMES,
    Row,
    Sheet,
    Table,
    matching_names,
    read_name,
    read_number,
    read_table,
    refuse_faulty,
    sheet_with,
)
from ode.model import entries_of, qualified, whole_name

if TYPE_CHECKING:
    import pandas as pd

TableSource: TypeAlias = "FilePath | pd.DataFrame | Mapping[str, Sequence[Any]]"
_OWN = ("name", "size")


class Community(NamedTuple):
    """`values` are as `Model.with_parameters` takes them. `place` is the file and the row, for messages."""

    name: str
    size: int
    values: dict[str, float]
    place: str


def _table(source: TableSource) -> Table:
    if isinstance(source, str | os.PathLike):
        return read_table(source)
    try:
        given = frame(source)
    except (ValueError, TypeError) as error:
        raise InputError(f"the table must be a file, a DataFrame or a dict of columns ({error}).") from None
    lines = [given.columns, *given.astype(object).where(given.notna(), "").to_numpy()]
    return Table(
        "the table", [Row(k, [str(cell).strip() for cell in line]) for k, line in enumerate(lines)], [], ""
    )


def _parameter(model: ode.Model, heading: str) -> str:
    """The parameter or selection that a heading names, as the model spells it."""
    whose, name, selection = qualified(heading)
    names = list(dict.fromkeys(map(whole_name, model.parameters)))
    if name in model.definitions:
        entries_of(model, name)
    if whose or not matching_names(name, names):
        raise InputError(
            f"{unknown('column', heading, [*_OWN, *names])} Besides name and size, each column must be a "
            f"parameter of {model.name}."
        )
    return read_name("column", name, names) + (f"[{selection}]" if selection else "")


def _parameter_columns(sheet: Sheet, model: ode.Model, own: list[int]) -> dict[str, int]:
    columns, set_by = {}, dict[str, str]()
    for k, heading in enumerate(sheet.header.cells):
        is_empty = not any(row.cell(k) for row in sheet.body)
        is_index = k == 0 and heading in ROW_NAMES and heading not in model.parameters
        if k in own or is_index or (is_empty and not heading):
            continue
        with sheet.table.at(sheet.header):
            if not heading:
                raise InputError(f"column {k + 1} has no heading. Name its parameter, or remove it.")
            text = _parameter(model, heading)
            for entry in entries_of(model, text):
                if entry in set_by:
                    raise InputError(f"the columns {set_by[entry]} and {heading} both set {entry}. Keep one.")
                set_by[entry] = heading
        columns[text] = k
    return columns


def _name(cell: str) -> str:
    refuse_faulty(cell)
    if not cell:
        raise InputError("the community has no name. Give it one.")
    return " ".join(cell.split())


def _size(cell: str, mark: str | None) -> int:
    """A size is whole, so a comma before three digits groups thousands unless the table has decimal
    commas.
    """
    if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", cell):
        raise InputError(
            f"the size {clip(cell)} could be {cell.replace('.', '')} or {float(cell):g}. "
            "Write it without a thousands separator and without decimals."
        )
    is_grouped = mark in (None, ".") and re.fullmatch(r"[1-9]\d{0,2},\d{3}", cell)
    size = _number("size", cell.replace(",", "") if is_grouped else cell, mark)
    return whole_number("the size", int(size) if size.is_integer() else size, 1, limits.POPULATION["tau"])


def _number(heading: str, cell: str, mark: str | None) -> float:
    try:
        return read_number(cell, mark)
    except InputError as error:
        raise InputError(f"under {heading}, {error}") from None


def read_communities(source: TableSource, model: ode.Model) -> list[Community]:
    """In the table's order. A row of totals is left out, with a note."""
    sheet = sheet_with(_table(source), _OWN).noted()
    names, sizes = map(sheet.column, _OWN)
    sheet = sheet.without_totals(names)
    sheet.refuse_long_rows()
    columns = _parameter_columns(sheet, model, [names, sizes])
    found, rows = [], dict[str, int]()
    for row in sheet.body:
        with sheet.table.at(row):
            name = _name(row.cell(names))
            if (earlier := rows.setdefault(name.casefold(), row.number)) != row.number:
                raise InputError(
                    f"{clip(name)} is also the name in row {earlier}. Give each community its own."
                )
            size = _size(row.cell(sizes), sheet.mark)
            values = {text: _number(text, row.cell(k), sheet.mark) for text, k in columns.items()}
        found.append(Community(name, size, values, f"{sheet.table.path}, row {row.number}"))
    if not found:
        raise InputError(f"{sheet.table.path}: has no communities. Add a row for each, below the header.")
    return found
