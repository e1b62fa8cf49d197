"""When each row of a table was observed: its time, from one column or several, and its period."""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

import ode
from ode.common import Array, InputError, clip, listed, located
from ode.formats import DATES, MONTH_NAMES, Calendar, Period, Row, Sheet, periods, read_times, refuse_faulty

from .dates import clock_of, moments_of
from .file import YEARLY, Data
from .reading import Log

_PARTS = {"week": "week|wk|^[eck]w$", "quarter": "quarter|qtr", "month": "month|^mon$", "day": "day"}
_STATED_PARTS = {
    periods.ISO_WEEKS: "week",
    periods.MMWR_WEEKS: "week",
    periods.MONTHS: "month",
    periods.QUARTERS: "quarter",
}
_YEAR_OR_SEASON = re.compile(r"\D*(1[89]|2[01])\d\d([-/–]\d+)?")
_DECIMAL = re.compile(r"\d+\.\d*([eE][-+]?\d+)?|\d+[eE][-+]?\d+")
_MONTH_RANGE = re.compile(
    r"(?P<first>[a-z]{3,9})(?: (?P<first_year>[12]\d{3}))?(?: to | ?[-–] ?)"
    r"(?P<last>[a-z]{3,9}),? (?P<year>[12]\d{3})"
)
# A spreadsheet numbers the days from 1900, so these are about the years 1955 to 2064.
_SERIAL_DAYS = 20_000, 60_000
_IN_TWELFTHS = {periods.QUARTERS, periods.YEARS, periods.SCHOOL_YEARS, periods.SPANS}


class Timing(NamedTuple):
    """If the labels name periods, `times` are their beginnings and `lengths` their lengths.

    `new_years` are the times at which each row's year began, if a running total needs them. The periods
    `are_to_date` if they grow from a common first date, as those of a running total do.
    """

    times: Array
    lengths: Array | None = None
    new_years: Array | None = None
    are_to_date: bool = False


def time_columns(sheet: Sheet, data: Data) -> list[int]:
    if isinstance(data.time, tuple):
        return list(map(sheet.column, data.time))
    if not isinstance(data.time, str) or (data.time == "endemic" and not sheet.has(data.time)):
        return []
    return [sheet.column(data.time)]


def _cells(sheet: Sheet, column: int) -> list[str]:
    """With plain whole numbers, where pandas writes 45.0 in a column that has gaps."""
    cells = [row.cell(column) for row in sheet.body]
    return [f"{float(cell):.15g}" if _DECIMAL.fullmatch(cell) else cell for cell in cells]


def _first_rows(sheet: Sheet, labels: Sequence[str]) -> dict[str, Row]:
    rows: dict[str, Row] = {}
    for label, row in zip(labels, sheet.body):
        rows.setdefault(label, row)
    return rows


def _part_named_in(heading: str) -> str | None:
    return next((part for part, words in _PARTS.items() if re.search(words, heading, re.IGNORECASE)), None)


def _joined(sheet: Sheet, columns: list[int], calendar: Calendar, start: datetime.date | None) -> list[str]:
    """One label from a year and its week, month or quarter; a year, month and day; or two dates."""
    headings, cells = [sheet.header.cells[k] for k in columns], [_cells(sheet, k) for k in columns]
    years = next((own for own in cells if _YEAR_OR_SEASON.fullmatch(own[0])), None)
    if years is None and len(columns) == 2:
        dates = [sheet.times(k) for k in columns]
        if all(one.form == DATES for one in dates):
            first, last = (moments_of(one, start) for one in dates)
            return [f"{first[a]:%Y-%m-%d} to {last[b]:%Y-%m-%d}" for a, b in zip(*cells)]
    parts = {_part_named_in(name): own for name, own in zip(headings, cells) if own is not years}
    if years and len(columns) == 3 and parts.keys() == {"month", "day"}:
        months = [str(periods.month_number(cell.lower()) or cell) for cell in parts["month"]]
        return [f"{y}-{m:0>2}-{d:0>2}" for y, m, d in zip(years, months, parts["day"])]
    if years and len(columns) == 2:
        ((part, within),) = parts.items()
        part = _STATED_PARTS.get(str(calendar.stated), part)
        names = {str(k): name for k, name in enumerate(MONTH_NAMES, 1)}
        if not any(cell.isdigit() for cell in within):
            return [f"{year} {cell}" for year, cell in zip(years, within)]
        if part == "month":
            return [f"{year} {names.get(cell.lstrip('0'), cell)}" for year, cell in zip(years, within)]
        if part in ("week", "quarter"):
            return [f"{year} {part} {cell}" for year, cell in zip(years, within)]
    raise InputError(
        f"{sheet.table.path}: the columns {listed(headings)} do not make a time. Give a year with its week, "
        "month or quarter; a year, month and day; or a first and a last date. `calendar` can say what a "
        "column counts."
    )


def _named_periods(sheet: Sheet, rows: dict[str, Row], calendar: Calendar) -> dict[str, Period] | None:
    """None unless the labels name periods. Years alone do so only beside other periods, or if that is
    stated.
    """
    found: dict[str, Period | None] = {}
    for label, row in rows.items():
        with sheet.table.at(row):
            found[label] = calendar.period(label)
    if any(found.values()) or calendar.stated in (periods.YEARS, periods.SCHOOL_YEARS):
        found = {label: period or calendar.year(label) for label, period in found.items()}
    named = {label: period for label, period in found.items() if period}
    for label in (label for label in rows if named and label not in named):
        with sheet.table.at(rows[label]):
            refuse_faulty(label)
            raise InputError(
                f"{clip(label)} is not a date or a period, as the other times are. Write it as they are."
            )
    return named or None


def _as_date(label: str) -> str:
    """A date such as 20200331 or 2020-W14-2 as 2020-03-31."""
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", label):
        return f"{label[:4]}-{label[4:6]}-{label[6:]}"
    if re.fullmatch(r"(?i)\d{4}-?w\d\d-?[1-7]", label):
        with suppress(ValueError):
            return datetime.date.fromisoformat(label.upper()).isoformat()
    return label


def _as_date_range(label: str) -> str:
    """Months such as Jan to Mar 2010, or Oct 2010 - Mar 2011, as their first and last dates."""
    if not (match := _MONTH_RANGE.fullmatch(label.lower())):
        return label
    first, last = periods.month_number(match["first"]), periods.month_number(match["last"])
    if first is None or last is None:
        return label
    year = int(match["year"])
    begins = datetime.date(int(match["first_year"] or year - (first > last)), first, 1)
    return f"{begins} to {datetime.date(year + last // 12, last % 12 + 1, 1) - periods.DAY}"


def _without_shared_days(named: dict[str, Period], log: Log) -> dict[str, Period]:
    """Ranges of dates that touch, as 1 to 8 May and 8 to 15 May do, end before their second date."""
    ranges = {
        label: one
        for label, one in named.items()
        if one.form == periods.DATE_RANGES and one.end - one.start > periods.DAY
    }
    starts = {one.start for one in ranges.values()}
    ends = {one.end for one in ranges.values()}
    if starts & ends or not starts & {end - periods.DAY for end in ends}:
        return named
    log.remark("The ranges of dates share their ends, so each is read as ending before its second date.")
    return named | {label: one._replace(end=one.end - periods.DAY) for label, one in ranges.items()}


def _are_to_date(named: Collection[Period]) -> bool:
    starts, ends = {one.start for one in named}, {one.end for one in named}
    return all(one.form == periods.DATE_RANGES for one in named) and 2 * len(starts) <= len(ends)


def _refuse_parts_of_years(sheet: Sheet, column: int, times: Array, log: Log) -> None:
    """Weeks or months that are numbered within their years are not times of the model."""
    heading = sheet.header.cells[column]
    most = {"week": 53, "month": 12, "quarter": 4}.get(str(_part_named_in(heading)), 0)
    if not (times.min() >= 1 and times.max() <= most):
        return
    for k, other in enumerate(sheet.header.cells):
        years = _cells(sheet, k) if re.search("(?i)year|season", other) else [""]
        if all(map(_YEAR_OR_SEASON.fullmatch, years)):
            cure = f'time = ["{other}", "{heading}"]'
            in_order = times[np.lexsort((times, np.array(years)))]
            if (np.diff(in_order) < 0).any():
                raise InputError(f"{sheet.table.path}: {heading} begins again in each {other}. Write {cure}.")
            log.remark(
                f"{heading} is read as the model's time. If it is counted within the {other}, write {cure}."
            )


def _hint_at_periods(heading: str, moments: Sequence[datetime.datetime], data: Data, log: Log) -> None:
    """A date is a moment, so events are counted up to the midnight at which it begins."""
    if re.search(r"(?i)week.?end|end.*week|^w/e$", heading):
        kind = periods.WEEKS_ENDING
    elif data.period_begins:
        return
    elif re.search(r"(?i)week.?(start|begin|commenc|of)|start.*week|^w/[bc]$", heading):
        kind = periods.WEEKS_BEGINNING
    elif len(moments) > 2 and all(moment.day == 1 for moment in moments):
        kind = periods.MONTHS if any(moment.month % 3 != 1 for moment in moments) else periods.QUARTERS
        kind = periods.YEARS if all(moment.month == 1 for moment in moments) else kind
    else:
        return
    side = "from" if data.period_begins else "up to"
    log.doubt(
        f"Each row of {data.value} counts the events {side} the start of its date in {heading}. If the dates "
        f'stand for {kind.replace("ing", "ing on them")}, add calendar = "{kind}".'
    )


def _hint_at_years(year: float, model: ode.Model, ends_periods: bool, log: Log) -> None:
    """A year alone is a time of the model, unless `calendar` says otherwise."""
    cure = 'add calendar = "years"'
    if model.start_time < 1000:
        log.doubt(
            f"{year:g} is read as time {year:g} of a model that starts at {model.start_time:g}. If it is a "
            f"year of the calendar, set start_time, or set start_date and {cure}."
        )
    elif ends_periods:
        log.remark(
            f"The row for {year:g} counts the events up to the start of that year. For those in it, {cure}."
        )


def _described(label: str, period: Period, begins: float, ends: float) -> str:
    if period.form == DATES:
        return f"{clip(label)} is {period.start:%Y-%m-%d}, time {begins:.7g}"
    days = f"{period.start:%Y-%m-%d} to {period.end - periods.DAY:%Y-%m-%d}"
    return f"{clip(label)} is {days}, time {begins:.7g} to {ends:.7g}"


def _without_a_column(sheet: Sheet, data: Data) -> Timing:
    if data.time is None:
        is_time = re.compile(r"(?i)(time|day|date|week|month|year)s?").fullmatch
        for name in filter(is_time, sheet.header.cells):
            raise InputError(
                f'{sheet.table.path} has a column {name}. Add time = "{name}" to its [[data]], or '
                'time = "endemic" for the endemic state.'
            )
    return Timing(
        np.full(len(sheet.body), data.time if isinstance(data.time, float | int) else np.nan, float)
    )


def _check_numbers(
    sheet: Sheet,
    column: int,
    times: Array,
    data: Data,
    model: ode.Model,
    start: datetime.date | None,
    log: Log,
) -> None:
    """Plain numbers are times of the model, unless there is a sign that they mean something else."""
    path, heading, first = sheet.table.path, sheet.header.cells[column], clip(sheet.body[0].cell(column))
    are_serial = model.start_time < _SERIAL_DAYS[0] < times.min() and times.max() < _SERIAL_DAYS[1]
    if are_serial and (start or data.calendar or "date" in heading.lower()):
        raise InputError(
            f"{path}: {first} looks like a spreadsheet's number for a date. Format the column {heading} as "
            "dates, like 2020-03-31."
        )
    if data.calendar:
        raise InputError(
            f"{path}: {first} names no period of the calendar. If the year has a column of its own, give "
            "both, "
            f'as in time = ["year", "{heading}"].'
        )
    _refuse_parts_of_years(sheet, column, times, log)
    log.column(heading, "time", f"times of the model, from {times.min():.7g} to {times.max():.7g}")


def read_timing(
    sheet: Sheet, data: Data, model: ode.Model, start: datetime.date | None, counts_events: bool, log: Log
) -> Timing:
    """`start` is the date at the model's start time."""
    if not (columns := time_columns(sheet, data)):
        return _without_a_column(sheet, data)
    headings = [sheet.header.cells[k] for k in columns]
    year_begins = None if data.year_begins is None else periods.read_year_begins(data.year_begins)
    calendar = Calendar(" ".join(headings), periods.CALENDARS.get(data.calendar or ""), year_begins)
    if columns[1:]:
        labels = _joined(sheet, columns, calendar, start)
    else:
        labels = [_as_date_range(_as_date(row.cell(columns[0]))) for row in sheet.body]
    rows = _first_rows(sheet, labels)
    with located(sheet.table.path):
        calendar = calendar.for_labels(rows)
    if not (named := _named_periods(sheet, rows, calendar)):
        found = read_times(sheet.table, rows, sheet.mark, are_observed=True)
        if not found.form:
            times = np.array([found.of[label] for label in labels])
            _check_numbers(sheet, columns[0], times, data, model, start, log)
            if all(map(calendar.year, rows)) and "year" in headings[0].lower():
                _hint_at_years(times.min(), model, counts_events and not data.period_begins, log)
            return Timing(times)
        moments = moments_of(found, start)
        if calendar.stated:
            named = {label: calendar.containing(moment) for label, moment in moments.items()}
        else:
            named = {label: Period(moment, moment, DATES) for label, moment in moments.items()}
            if counts_events:
                _hint_at_periods(headings[0], list(moments.values()), data, log)
    named = _without_shared_days(named, log)
    forms, first = dict.fromkeys(one.form for one in named.values()), min(named, key=named.__getitem__)
    with located(sheet.table.path):
        clock = clock_of(model, start, named[first].start, by_days=not _IN_TWELFTHS.issuperset(forms))
    spans = {label: (clock(one.start), clock(one.end)) for label, one in named.items()}
    for heading in headings:
        log.column(heading, "time", f"{listed(forms)}: {_described(first, named[first], *spans[first])}")
    if periods.SCHOOL_YEARS in forms and year_begins is None:
        log.remark(
            "A school or financial year is taken to begin on 1 January of its first year. To move that, "
            "add a "
            'line such as year_begins = "September".'
        )
    begins, ends = np.array([spans[label] for label in labels]).T
    new_years = None
    if data.resets == YEARLY:
        new_years = np.array([clock(calendar.start_of_year(named[label])) for label in labels])
    return Timing(begins, None if DATES in forms else ends - begins, new_years, _are_to_date(named.values()))


def periods_between(times: Array, groups: Sequence[Hashable], are_beginnings: bool, start: float) -> Array:
    """Each runs from the row before in its group, or up to the next. The outermost is as its neighbour."""
    members = defaultdict(list)
    for k in np.flatnonzero(np.isfinite(times)).tolist():
        members[groups[k]].append(k)
    found, sign = np.ones(len(times)), -1 if are_beginnings else 1
    for own in members.values():
        marks, which = np.unique(sign * times[own], return_inverse=True)
        gaps = np.diff(marks) if len(marks) > 1 else np.ones(1)
        lengths = np.append(gaps[0], gaps)[: len(marks)]
        if sign > 0 and marks[0] > start:
            lengths[0] = min(lengths[0], marks[0] - start)
        found[own] = lengths[which]
    return found
