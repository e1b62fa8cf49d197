"""The part of a table that one series uses."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import ode
from ode.common import InputError, clip, unknown
from ode.formats import (
    Row,
    Sheet,
    Table,
    holds_figure,
    is_calendar,
    is_everyone,
    is_level,
    is_sum,
    looks_numeric,
    read_number,
    read_table,
    sheet_with,
)
from ode.model import structure_of

from .file import Data
from .labels import means_everyone
from .reading import Log
from .rows import Rows

_WHOLE_PERIOD = re.compile(
    r"(.+ )?(sub-?)?totals?( .+)?|annual|(whole|full) year|all (year|month|week|quarter)s?", re.IGNORECASE
)


def _table(source: Any) -> Table:
    if isinstance(source, Path):
        return read_table(source)
    cells = source.astype(object).where(source.notna(), "").to_numpy().tolist()
    rows = [Row(k, [str(cell).strip() for cell in row]) for k, row in enumerate([source.columns, *cells])]
    return Table("the table", rows, [], "")


def _where(sheet: Sheet, name: str, wanted: str) -> Sheet:
    def same(cell: str) -> bool:
        if looks_numeric(cell) and looks_numeric(wanted) and "/" not in cell + wanted:
            return read_number(cell, sheet.mark) == read_number(wanted, ".")
        return cell.casefold() == wanted.strip().casefold()

    column = sheet.column(name)
    cells = {cell: same(cell) for cell in dict.fromkeys(row.cell(column) for row in sheet.body)}
    if kept := [row for row in sheet.body if cells[row.cell(column)]]:
        return sheet.keeping(kept)
    raise InputError(f"{sheet.table.path}: {unknown(f'{name},', wanted, cells)}")


def chosen_sheet(source: Any, data: Data, model: ode.Model) -> Sheet:
    """The rows that `where` chooses, from a file or a DataFrame."""
    axes = layout.axes.values() if (layout := structure_of(model)) else ()

    def may_be_data(row: Row) -> bool:
        """An observation such as <5 must not be taken for a unit."""
        return holds_figure(row) or any(
            re.match(r"[<>~≤≥]?=?\s*\d", cell)
            or is_calendar(cell)
            or any(is_level(cell, axis) for axis in axes)
            for cell in row.cells
        )

    times = data.time if isinstance(data.time, tuple) else [data.time]
    names = [data.value, *(name for name in times if isinstance(name, str))]
    sheet = sheet_with(_table(source), names, may_be_data).noted()
    sheet.refuse_long_rows()
    for name, wanted in data.where.items():
        sheet = _where(sheet, name, wanted)
    return sheet


def distinct_cells(source: Any, data: Data, model: ode.Model, name: str) -> list[str]:
    """What a column holds in the rows that `where` chooses, in the table's order."""
    sheet = chosen_sheet(source, data, model)
    column = sheet.column(name)
    return list(dict.fromkeys(row.cell(column) for row in sheet.body))


def without_totals_in_time(sheet: Sheet, columns: list[int], log: Log) -> Sheet:
    """Without the rows that have a word such as Total in place of their time, or beside an empty one."""

    def is_total(row: Row) -> bool:
        cells = [row.cell(k) for k in columns]
        if any(is_sum(cell) or is_everyone(cell) or _WHOLE_PERIOD.fullmatch(cell) for cell in cells):
            return True
        return is_sum(row.cells[0]) and not all(
            looks_numeric(cell) or re.search(r"\d", cell) for cell in cells
        )

    totals = {row.number for row in sheet.body if is_total(row)}
    log.leave_out(totals, "a total of other rows would count them twice.")
    return sheet.keeping(row for row in sheet.body if row.number not in totals)


def without_totals_of_repeats(
    rows: Rows, repeats: list[list[int]], sheet: Sheet, data: Data, log: Log
) -> Rows:
    """Among rows of one time and strata, a column that is not read may mark one as the total of the others.

    With `out_of`, the others are samples of their own. Without it, it is unclear which the model describes.
    """
    read, by_line = {one.heading for one in log.columns}, {row.number: row for row in sheet.body}
    totals: set[int] = set()
    for column, heading in enumerate(sheet.header.cells):
        for same in repeats if heading not in read and data.overlap != "independent" else ():
            marked = {k: cell for k in same if means_everyone(cell := by_line[rows.lines[k]].cell(column))}
            if not 0 < len(marked) < len(same):
                continue
            if not isinstance(data.out_of, str):
                k, cell = next(iter(marked.items()))
                raise InputError(
                    f"{rows.places[k]}: its {heading} is {clip(cell)}, so it adds up other rows of the same "
                    "time "
                    "and strata. Choose the rows that the model describes, as in where = "
                    f'{{ "{heading}" = "{cell}" }}.'
                )
            totals.update(marked)
    log.leave_out((rows.lines[k] for k in totals), "a total of other rows would count them twice.")
    return rows.keeping([k for k in range(len(rows.lines)) if k not in totals]) if totals else rows
