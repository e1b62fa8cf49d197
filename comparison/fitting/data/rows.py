"""A series' table as rows of numbers. A row that is impossible is named."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

import ode
from ode.common import Array, InputError, listed, located, note, unknown
from ode.formats import (
    DATES,
    Row,
    Sheet,
    Table,
    holds_figure,
    is_calendar,
    is_level,
    is_missing,
    is_plain,
    looks_numeric,
    read_number,
    read_table,
    sheet_with,
)
from ode.model import structure_of

from .dates import on_model_clock
from .file import Data
from .noise import NOISES
from .strata import Shares, shares_in


@dataclass(frozen=True)
class Rows:
    """`times` are nan at the endemic state. `shares` say how much of each level of a stratum a row covers.

    If some values are censored, `low` and `high` hold their bounds, and nan for the others. `values` then has
    a bound as a stand-in. If the rows `are_increments`, the table held running totals.
    """

    places: tuple[str, ...]
    values: Array
    times: Array
    periods: Array
    out_of: Array | None
    spreads: Array | None
    labels: tuple[dict[str, str], ...]
    shares: tuple[Shares, ...]
    low: Array | None = None
    high: Array | None = None
    are_increments: bool = False

    def refuse(self, wrong: Array, problem: str) -> None:
        """`problem` has {} for the row's value."""
        for k in np.flatnonzero(wrong):
            raise InputError(f"{self.places[k]}: {problem.replace('{}', f'{self.values[k]:.10g}')}")


def _table(source: Any) -> Table:
    if isinstance(source, Path):
        return read_table(source)
    cells = source.astype(object).where(source.notna(), "").to_numpy().tolist()
    rows = [Row(k, [str(cell).strip() for cell in row]) for k, row in enumerate([source.columns, *cells])]
    return Table("the table", rows, [], "")


def _sheet(table: Table, data: Data, model: ode.Model) -> Sheet:
    axes = layout.axes.values() if (layout := structure_of(model)) else ()

    def may_be_data(row: Row) -> bool:
        """An observation such as <5 must be refused, and not taken for a unit."""
        return holds_figure(row) or any(
            re.match(r"[<>~≤≥]?\s*\d", cell)
            or is_calendar(cell)
            or any(is_level(cell, axis) for axis in axes)
            for cell in row.cells
        )

    names = [data.value, *([data.time] if isinstance(data.time, str) else [])]
    sheet = sheet_with(table, names, may_be_data).noted()
    sheet.refuse_long_rows()
    return sheet


def _numbers(sheet: Sheet, stated: str | float) -> Array:
    """Those of a column, or the one that is stated."""
    if isinstance(stated, str):
        return np.array(sheet.numbers(sheet.column(stated)))
    return np.full(len(sheet.body), stated)


def _where(sheet: Sheet, name: str, wanted: str) -> Sheet:
    def same(cell: str) -> bool:
        if looks_numeric(cell) and looks_numeric(wanted):
            return read_number(cell, sheet.mark) == read_number(wanted, ".")
        return cell.casefold() == wanted.strip().casefold()

    column = sheet.column(name)
    if kept := [row for row in sheet.body if same(row.cell(column))]:
        return sheet.keeping(kept)
    cells = dict.fromkeys(row.cell(column) for row in sheet.body)
    raise InputError(f"{sheet.table.path}: {unknown(f'{name},', wanted, cells)}")


def _times(
    sheet: Sheet, data: Data, model: ode.Model, start: datetime.date | None, counts_events: bool
) -> Array:
    path = sheet.table.path
    if data.time is None:
        for name in filter(
            re.compile(r"(?i)(time|day|date|week|month|year)s?").fullmatch, sheet.header.cells
        ):
            raise InputError(
                f'{path} has a column {name}. Add time = "{name}" to its [[data]], or '
                'time = "endemic" for the endemic state.'
            )
    if data.time is None or (data.time == "endemic" and not sheet.has(data.time)):
        return np.full(len(sheet.body), np.nan)
    if not isinstance(data.time, str):
        return _numbers(sheet, data.time)
    column = sheet.column(data.time)
    labels = sheet.times(column)
    with located(path):
        times = on_model_clock(labels, model, start)
        if labels.form not in ("", DATES):
            if counts_events and not data.period_begins:
                raise InputError(
                    f"its times are {labels.form}, and each stands for its beginning. To count the events "
                    "in each, add period_begins = true to its [[data]]."
                )
            note(f"{path}: its times are read as {labels._replace(of=times)}.")
    return np.array([times[row.cell(column)] for row in sheet.body])


def _periods(sheet: Sheet, data: Data, times: Array, groups: list[str], start: float) -> Array:
    """Each runs from the row before in its stratum, or up to the next. The outermost is as its neighbour."""
    if data.period is not None:
        return _numbers(sheet, data.period)
    periods, sign = np.ones(len(times)), -1 if data.period_begins else 1
    for group in dict.fromkeys(groups):
        own = np.flatnonzero((np.array(groups) == group) & np.isfinite(times))
        marks, which = np.unique(sign * times[own], return_inverse=True)
        gaps = np.diff(marks) if len(marks) > 1 else np.ones(1)
        lengths = np.append(gaps[0], gaps)[: len(marks)]
        if len(own) and sign > 0 and marks[0] > start:
            lengths[0] = min(lengths[0], marks[0] - start)
        periods[own] = lengths[which]
    return periods


def _strata(sheet: Sheet, data: Data, model: ode.Model) -> list[dict[str, str]]:
    named = {axis: axis for axis in model.strata if sheet.has(axis)} if data.strata is None else data.strata
    for axis in named.keys() - model.strata.keys():
        raise unknown("stratum", axis, model.strata)
    if data.strata is None and (layout := structure_of(model)):
        for stratum, heading in product(layout.axes.values(), sheet.header.cells):
            if stratum.name not in named and heading not in data.where and is_plain(heading, stratum):
                note(
                    f"{sheet.table.path}: the column {heading} is not read. If it gives the {stratum.name} "
                    "of "
                    f'each row, add strata = {{ {stratum.name} = "{heading}" }} to its [[data]].'
                )
    columns = {axis: sheet.column(name) for axis, name in named.items()}
    labels = [{axis: row.cell(k) for axis, k in columns.items()} for row in sheet.body]
    for row, own in zip(sheet.body, labels):
        with sheet.table.at(row):
            for axis, cell in own.items():
                if not cell:
                    raise InputError(f"its {axis} is missing. Give it, or write `all`.")
    return labels


def _check(rows: Rows, data: Data, start: float, counts_events: bool) -> None:
    y = rows.values
    rows.refuse(
        rows.times < start,
        f"its time is before the model's start, {start:g}. Set start_time or start_date in the fit file.",
    )
    if counts_events:
        rows.refuse(rows.periods <= 0, "its period must be above 0.")
        rows.refuse(
            rows.times - rows.periods < start - 1e-9 * rows.periods,
            f"its period begins before the model's start, {start:g}. Start the model earlier, or, if a "
            "row's time is when its period begins, add period_begins = true.",
        )
    if rows.out_of is not None:
        rows.refuse(rows.out_of < 0, f"{data.out_of} cannot be negative.")
    if rows.spreads is not None:
        rows.refuse(rows.spreads <= 0, f"its {NOISES[data.noise].spread} must be above 0.")
    if NOISES[data.noise].counts:
        rows.refuse(y < 0, "a count cannot be negative, and this is {}.")
        rows.refuse(
            y % 1 != 0,
            f"{{}} is not a whole number, as {data.noise} noise needs. Give counts, or use normal noise.",
        )
    if data.noise == "lognormal":
        rows.refuse(y <= 0, "lognormal noise cannot give {}. Use another noise for data with zeros.")
    if data.noise == "binomial" and rows.out_of is not None:
        rows.refuse(rows.out_of % 1 != 0, f"{data.out_of} must be a whole number.")
        rows.refuse(y > rows.out_of, f"{{}} is more than the number tested ({data.out_of}).")
    elif rows.out_of is not None:
        rows.refuse((rows.out_of == 0) & (y != 0), f"{{}} cannot be out of 0 ({data.out_of}).")


def _note_oddities(rows: Rows, data: Data, path: object, counts_events: bool) -> None:
    keys = [(str(time), *labels.values()) for time, labels in zip(rows.times, rows.labels)]
    if len(set(keys)) < len(keys):
        again = next(place for k, place in enumerate(rows.places) if keys[k] in keys[:k])
        note(
            f"{again} has the time and strata of an earlier row, and counts as a separate observation. "
            "If the table holds several series, choose one with `where`."
        )
    if counts_events and data.period is None and np.ptp(rows.periods) > 0.12 * rows.periods.min():
        side = "up to the next row" if data.period_begins else "since the row before"
        note(f"{path}: the times are uneven, and each row counts the events {side}. If not, state `period`.")


def distinct_cells(source: Any, data: Data, model: ode.Model, name: str) -> list[str]:
    """What a column holds in the rows that `where` chooses, in the table's order."""
    sheet = _sheet(_table(source), data, model)
    for heading, wanted in data.where.items():
        sheet = _where(sheet, heading, wanted)
    column = sheet.column(name)
    return list(dict.fromkeys(row.cell(column) for row in sheet.body))


def read_rows(
    source: Any,
    data: Data,
    model: ode.Model,
    start_date: datetime.date | None,
    counts_events: bool,
    start: float | None = None,
) -> Rows:
    """No row or period may begin before `start`, which by default is the model's start time."""
    start = model.start_time if start is None else start
    sheet = _sheet(_table(source), data, model)
    path = sheet.table.path
    for name, wanted in data.where.items():
        sheet = _where(sheet, name, wanted)
    value = sheet.column(data.value)
    when = sheet.column(str(data.time)) if sheet.has(data.time) else value
    if when != value:
        sheet = sheet.without_totals(when)
    # A row without a value still ends a period, if it has a time.
    absent = [row.number for row in sheet.body if is_missing(row.cell(value))]
    if len(absent) == len(sheet.body):
        raise InputError(f"{path}: the column {data.value} holds no values.")
    if absent:
        rows_named = f"row{'s' if absent[1:] else ''} {listed(absent)}"
        note(f"{path}: {data.value} is missing in {rows_named}, so the fit leaves that out.")
    sheet = sheet.keeping(
        row for row in sheet.body if not (row.number in absent and is_missing(row.cell(when)))
    )
    times, labels = _times(sheet, data, model, start_date, counts_events), _strata(sheet, data, model)
    periods = _periods(sheet, data, times, list(map(repr, labels)), start)
    times = times + periods * (data.period_begins and counts_events)
    kept = [k for k, row in enumerate(sheet.body) if row.number not in absent]
    sheet, shares = sheet.keeping(sheet.body[k] for k in kept), []
    for k, row in zip(kept, sheet.body):
        with sheet.table.at(row):
            shares.append(shares_in(model, labels[k]))
    spread = data.sd if data.sd is not None else data.dispersion
    is_column = sheet.has(spread) and spread not in model.parameters
    rows = Rows(
        places=tuple(f"{Path(path).name}, row {row.number}" for row in sheet.body),
        values=_numbers(sheet, data.value),
        times=times[kept],
        periods=periods[kept],
        out_of=None if data.out_of is None else _numbers(sheet, data.out_of),
        spreads=_numbers(sheet, spread)
        if spread is not None and (is_column or not isinstance(spread, str))
        else None,
        labels=tuple(labels[k] for k in kept),
        shares=tuple(shares),
    )
    _check(rows, data, start, counts_events)
    _note_oddities(rows, data, path, counts_events)
    return rows
