"""From a series' table to its `Rows`, with a record of how each column was read."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import ode
from ode.common import Array, InputError, clip
from ode.formats import Sheet, is_missing
from ode.model import Axis, units_a_year

from .accumulation import are_running_totals
from .censoring import stand_ins
from .file import YEARLY, Data
from .labels import meanings, strata_columns, without_unlabelled
from .noise import NOISES
from .overlaps import Cell, cells_of, repeated_rows, without_overlaps
from .quantities import accumulates, has_totals
from .reading import Log
from .rows import Rows, check_times, check_values
from .running_totals import Reset, increments
from .sheets import chosen_sheet, without_totals_in_time, without_totals_of_repeats
from .strata import Shares, shares_in
from .timing import Timing, periods_between, read_timing, time_columns
from .values import read_denominators, read_values


def _heading(sheet: Sheet, name: str) -> str:
    return sheet.header.cells[sheet.column(name)]


def _numbers(sheet: Sheet, stated: str | float, role: str, log: Log) -> Array:
    """Those of a column, or the one that is stated."""
    if not isinstance(stated, str):
        return np.full(len(sheet.body), stated, float)
    found = np.array(sheet.numbers(sheet.column(stated)))
    log.column(_heading(sheet, stated), role, f"numbers from {found.min():.7g} to {found.max():.7g}")
    return found


def _out_of(sheet: Sheet, data: Data, log: Log) -> Array | None:
    if not isinstance(data.out_of, str):
        return None if data.out_of is None else _numbers(sheet, data.out_of, "out_of", log)
    meaning = "the number tested" if data.noise == "binomial" else "what multiplies the quantity"
    log.column(_heading(sheet, data.out_of), "out_of", meaning)
    return np.array(read_denominators(sheet, data.out_of, data))


def _spreads(sheet: Sheet, data: Data, model: ode.Model, log: Log) -> Array | None:
    """The noise's parameter, unless it is an expression."""
    stated = data.sd if data.sd is not None else data.dispersion
    if stated is None or (isinstance(stated, str) and (stated in model.parameters or not sheet.has(stated))):
        return None
    return _numbers(sheet, stated, str(NOISES[data.noise].spread), log)


def _strata(
    sheet: Sheet, columns: dict[Axis, int], model: ode.Model, log: Log
) -> tuple[Array, list[Shares], list[tuple[Cell, ...]]]:
    """The group of each row, and the shares and cells of each group."""
    meant = [
        meanings(dict.fromkeys(row.cell(k) for row in sheet.body), axis, sheet.header.cells[k], log)
        for axis, k in columns.items()
    ]
    keys = [tuple(own[row.cell(k)] for own, k in zip(meant, columns.values())) for row in sheet.body]
    shares: dict[tuple[str, ...], Shares] = {}
    for key, row in zip(keys, sheet.body):
        if key not in shares:
            with sheet.table.at(row):
                shares[key] = shares_in(model, {axis.name: label for axis, label in zip(columns, key)})
    # Labels that are spelt differently, such as F and female, have the same cells.
    cells = dict(zip(shares, cells_of(list(columns), list(shares))))
    firsts = {own: key for key, own in reversed(cells.items())}
    numbers = {own: k for k, own in enumerate(firsts)}
    group_of = {key: numbers[own] for key, own in cells.items()}
    return np.array([group_of[key] for key in keys]), [shares[key] for key in firsts.values()], list(firsts)


def _resets(sheet: Sheet, data: Data, model: ode.Model, timing: Timing, log: Log) -> dict[int, Reset]:
    """By the number of each row."""
    if data.resets is None:
        if not timing.are_to_date or data.first_total:
            return {}
        return {row.number: Reset(time, time) for row, time in zip(sheet.body, timing.times.tolist())}
    if data.resets != YEARLY:
        column = sheet.column(data.resets)
        log.column(sheet.header.cells[column], "resets", "the running total begins again when it changes")
        return {row.number: Reset(row.cell(column), np.nan) for row in sheet.body}
    years = timing.new_years
    if years is None:
        if units_a_year(model) != 1 or data.year_begins is not None:
            raise InputError(
                f"{log.path}: its times are plain numbers, which do not say when a year begins. Let `resets` "
                "name a column that holds the year."
            )
        years = np.floor(timing.times) if data.period_begins else np.ceil(timing.times) - 1
    return {row.number: Reset(year, year) for row, year in zip(sheet.body, years.tolist())}


def _at_their_ends(rows: Rows, data: Data, are_named: bool) -> Rows:
    """Running totals, each at the end of its row's period. A gap in the table does not lengthen that."""
    periods = rows.periods.copy()
    for own in rows.in_time() if data.period is None and not are_named else ():
        usual = np.quantile(periods[own], 0.25, method="lower")
        periods[own] = np.where(periods[own] > 1.5 * usual, usual, periods[own])
    return replace(rows, times=rows.times + periods * (are_named or data.period_begins), periods=periods)


def _describe_values(rows: Rows, data: Data, counts_events: bool, special: str) -> str:
    kind = "counts" if NOISES[data.noise].counts else "measurements"
    if rows.are_increments:
        kind = "running totals of a cohort" if rows.is_cohort else "running totals"
        kind += f", fitted as {len(rows.values):,} increases"
    elif np.isnan(rows.times).all():
        kind += " at the endemic state"
    else:
        kind += " for each row's period" if counts_events else " at each row's time"
    if (counts_events or rows.are_increments) and np.isfinite(rows.times).all():
        k = int(rows.times.argmin())
        kind += f"; the first period is time {rows.times[k] - rows.periods[k]:.7g} to {rows.times[k]:.7g}"
    return f"{kind}; {special}" if special else kind


def _remark_on_oddities(rows: Rows, data: Data, has_gaps_as_periods: bool, log: Log) -> None:
    for same in repeated_rows(rows)[:1]:
        log.remark(
            f"Row {rows.lines[same[1]]} has the time and strata of an earlier row, and counts as a separate "
            "observation. If the table holds several series, choose one with `where`."
        )
    if has_gaps_as_periods and np.ptp(rows.periods) > 0.12 * rows.periods.min():
        side = "up to the next row" if data.period_begins else "since the row before"
        log.remark(f"The times are uneven, and each row counts the events {side}. If not, state `period`.")


class _TableReader:
    """Reads the cells. `rows` are then as the table gives them, each at the time of its label."""

    def __init__(
        self,
        source: Any,
        data: Data,
        model: ode.Model,
        start_date: datetime.date | None,
        counts_events: bool,
        start: float,
    ) -> None:
        sheet = chosen_sheet(source, data, model)
        self.log = log = Log(sheet.table.path)
        for name, wanted in data.where.items():
            log.column(_heading(sheet, name), "where", f"only the rows with {clip(wanted)} are read")
        when, columns = time_columns(sheet, data), strata_columns(sheet, data, model)
        sheet = without_totals_in_time(sheet, when, log) if when else sheet
        sheet = without_unlabelled(sheet, columns, sheet.column(data.value), log)
        values, self.special = read_values(sheet, data, log)
        # A row without a value still ends a period, if it has a time.
        timed = [
            k
            for k, row in enumerate(sheet.body)
            if not values[k].is_missing or (when and not any(is_missing(row.cell(j)) for j in when))
        ]
        sheet, values = sheet.keeping(sheet.body[k] for k in timed), [values[k] for k in timed]
        has_events = counts_events or bool(data.cumulative) or has_totals(data.quantity)
        timing = read_timing(sheet, data, model, start_date, has_events, log)
        self.are_named, self.resets = timing.lengths is not None, _resets(sheet, data, model, timing, log)
        self.are_to_date = timing.are_to_date and has_events
        kept = [k for k, cell in enumerate(values) if not cell.is_missing]
        self.sheet = sheet.keeping(sheet.body[k] for k in kept)
        groups, shares, self.cells = _strata(self.sheet, columns, model, log)
        labels = [{axis.name: row.cell(k) for axis, k in columns.items()} for row in sheet.body]
        if data.period is not None:
            periods = _numbers(self.sheet, data.period, "period", log)
        elif timing.lengths is not None:
            periods = timing.lengths[kept]
        else:
            known = {tuple(labels[k].values()): group for k, group in zip(kept, groups.tolist())}
            keys = [known.get(tuple(own.values())) for own in labels]
            periods = periods_between(timing.times, keys, data.period_begins, start)[kept]
        least, most = np.array([values[k][:2] for k in kept], float).T
        low, high = np.where(least < most, [least, most], np.nan)
        name = Path(sheet.table.path).name
        rows = Rows(
            places=tuple(f"{name}, row {row.number}" for row in self.sheet.body),
            lines=tuple(row.number for row in self.sheet.body),
            values=stand_ins(least, low, high),
            times=timing.times[kept],
            periods=periods,
            out_of=_out_of(self.sheet, data, log),
            spreads=_spreads(self.sheet, data, model, log),
            labels=tuple(labels[k] for k in kept),
            shares=tuple(shares[group] for group in groups),
            groups=groups,
            low=low,
            high=high,
        )
        is_hidden = np.zeros(len(kept), bool) if rows.out_of is None else np.isnan(rows.out_of)
        if is_hidden.all():
            raise InputError(f"{log.path}: the column {data.out_of} holds no values.")
        log.leave_out(np.array(rows.lines)[is_hidden].tolist(), f"{data.out_of} is missing or suppressed.")
        self.rows = rows.keeping(np.flatnonzero(~is_hidden).tolist())


def _as_increments(
    table: _TableReader, rows: Rows, data: Data, model: ode.Model, counts_events: bool, start: float
) -> Rows:
    log = table.log
    rows.refuse(np.isnan(rows.times), "a running total needs a time, and has no value at the endemic state.")
    may_be_stock = not (counts_events or has_totals(data.quantity) or data.noise == "binomial")
    if data.cumulative and may_be_stock and not accumulates(data.quantity, model, rows):
        log.doubt(
            f"{data.value} holds running totals, but {clip(data.quantity)} can also fall in the model. To "
            "count everybody who has entered it, write total(...) of the transition."
        )
    if data.resets is None and re.search(r"(?i)ytd|year.to.date", data.value):
        log.remark(
            f"If {data.value} counts from the start of each year, add cumulative = true and resets = "
            '"yearly".'
        )
    rows = without_overlaps(_at_their_ends(rows, data, table.are_named), table.cells, None, data, log)
    origin = start if np.isfinite(start) else model.start_time
    rows = increments(rows, data, (start, origin), table.resets, counts_events, log)
    check_values(rows, data)
    return without_overlaps(rows, table.cells, rows.times - rows.periods, data, log)


def _as_independent(table: _TableReader, rows: Rows, data: Data, counts_events: bool, start: float) -> Rows:
    """Events are counted up to the end of a named period, and a state is that at its beginning."""
    log, are_named = table.log, table.are_named
    if counts_events:
        rows.refuse(rows.periods <= 0, "its period must be above 0.")
        if are_named or data.period_begins:
            rows = replace(rows, times=rows.times + rows.periods)
        begins = rows.times - rows.periods
    elif are_named and has_totals(data.quantity):
        rows, begins = replace(rows, times=rows.times + rows.periods), None
    elif are_named:
        begins = rows.times
        log.remark("Each row is compared with the model at the beginning of its period.")
    else:
        begins = None
    rows = without_overlaps(rows, table.cells, begins, data, log)
    check_times(rows, start, counts_events, are_named or data.period_begins)
    _remark_on_oddities(rows, data, counts_events and data.period is None and not are_named, log)
    return rows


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
    table = _TableReader(source, data, model, start_date, counts_events, start)
    rows, sheet, log = table.rows, table.sheet, table.log
    check_values(rows, data)
    rows = without_totals_of_repeats(rows, repeated_rows(rows), sheet, data, log)
    is_cumulative = data.cumulative
    if is_cumulative is None and table.are_to_date and data.overlap is None:
        log.remark(f"The periods grow from a common first date, so {data.value} is read as running totals.")
        is_cumulative = True
    elif is_cumulative is None:
        is_cumulative = are_running_totals(rows, data, model, counts_events, log)
    if is_cumulative:
        rows = _as_increments(table, rows, data, model, counts_events, start)
    else:
        rows = _as_independent(table, rows, data, counts_events, start)
    log.column(
        _heading(sheet, data.value), "value", _describe_values(rows, data, counts_events, table.special)
    )
    return replace(rows, reading=log.reading(sheet.header.cells))
