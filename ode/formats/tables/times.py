"""The times in a table: numbers, school years, periods, quarters, months, ISO weeks and dates.

To read a new form, write a function that gives the moment at which each label begins, and put it in `_FORMS`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import pairwise, takewhile
from typing import NamedTuple

from ...common import InputError, clip, note
from ...model import Model, units_a_year
from .cells import looks_numeric, read_number, refuse_faulty, words_of
from .files import Row, Table
from .weeks import ISO_WEEKS, iso_week, week_parts

PERIODS = "periods"
DATES = "dates"
CALENDAR_UNITS = {"year", "quarter", "month", "week", "day"}
_HEADING = re.compile(r"(times?|t|tspan|years?|days?|period)(\s*[(\[].*)?", re.IGNORECASE)
_HEADING_WORDS = {*CALENDAR_UNITS, "time", "date", "period", "season", "fy"}
MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = "|".join([*MONTH_NAMES, *(name[:3] for name in MONTH_NAMES), "sept"])
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_PREFIX = r"(?:fy|sy|ay|(?:school|academic|financial|fiscal) year)"
_GAP = r"[-/. _]*"
# What begins like a time is never passed over as some other heading: it is read or refused.
_LIKE_A_TIME = re.compile(
    rf"(?:(?:{_PREFIX}|{_MONTH}|[qhw]\d\d?|\d\d?[-/. ]){_GAP})*{_YEAR}(?!\d).*"
    rf"|(?:{_PREFIX}|{_MONTH}|q\d){_GAP}\d\d([-/]\d\d)?|q[1-4]|{_MONTH}"
)
# These are the ways to write a day, for strptime, once its parts have spaces between them.
_DAYS = (
    *("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%Y %m"),
    *("%d %b %Y", "%d %b %y", "%b %d %Y", "%b %Y", "%d %B %Y", "%d %B %y", "%B %d %Y", "%B %Y"),
)
Starts = list[datetime] | None


class Times(NamedTuple):
    """The time of each label. For plain numbers, `form` and `starts` are empty.

    Otherwise `form` says what the labels are, each begins at its moment in `starts`, and times are in years.
    """

    of: dict[str, float]
    form: str = ""
    starts: Mapping[str, datetime] = {}

    def check_clock(self, model: Model) -> None:
        """Calendar times need a model whose time is the year."""
        if self.form and units_a_year(model) != 1:
            raise InputError(
                f"its times are {self.form}, such as {clip(self.first)}, and the model's time_unit is "
                f"{clip(model.time_unit)}. Give them as numbers in that unit."
            )

    @property
    def first(self) -> str:
        return min(self.of, key=self.of.__getitem__)

    def __str__(self) -> str:
        return f"{self.form}, each at its beginning: {self.first} is time {self.of[self.first]:.7g}"


def is_time_heading(heading: str) -> bool:
    """Whether it names the time and says no more, as `t` and `Time (years)` do."""
    return bool(_HEADING.fullmatch(heading))


def mentions_time(heading: str) -> bool:
    """Whether it speaks of time, as `school year` and `Date of report` do."""
    return bool(words_of(heading) & _HEADING_WORDS)


def plain_label(label: str) -> str:
    """Without the X that R puts before a heading, and the code that the World Bank puts after a year."""
    text = re.sub("[−–—‐‑]", "-", label.casefold())
    return re.sub(r"^x(?=\d)|\s*\[yr\d{4}\]$", "", text)


def has_year(label: str) -> bool:
    return _LIKE_A_TIME.fullmatch(plain_label(label)) is not None


def is_time(label: str) -> bool:
    return looks_numeric(plain_label(label)) or has_year(label) or bool(_as_days(plain_label(label)))


def is_calendar(label: str) -> bool:
    """Whether the label, taken alone, is a date or a period of the calendar."""
    if label.replace(".", "", 1).isdigit():
        return False
    if week_parts(plain_label(label)):
        return True
    try:
        return _as_calendar([label], list(_FORMS)) is not None
    except InputError:  # It could be either of two dates.
        return True


def span_of(text: str) -> tuple[int, int] | None:
    """The first and the last year of 2010/11 or 2010-2014."""
    match = re.fullmatch(rf"(?:{_PREFIX}\s*)?{_YEAR}\s*(?:[-/_]|to)\s*(?P<last>\d\d|\d{{4}})", text)
    if not match:
        return None
    first, last = int(match["year"]), int(match["last"])
    if len(match["last"]) == 2:
        last = first + (last - first) % 100
    # Beyond half a century, two digits are more likely a month: 2010-03 does not end in 2103.
    return (first, last) if 0 < last - first <= 50 else None


def _spans(texts: Sequence[str]) -> list[tuple[int, int]]:
    """The span of each text. It is empty unless all are spans and none overlap."""
    spans = [span for text in texts if (span := span_of(text))]
    is_valid = len(spans) == len(texts) and all(a[1] <= b[0] for a, b in pairwise(sorted(set(spans))))
    return spans if is_valid else []


def _school_years(texts: Sequence[str]) -> Starts:
    spans = _spans(texts)
    return _periods(texts) if all(last == first + 1 for first, last in spans) else None


def _periods(texts: Sequence[str]) -> Starts:
    spans = _spans(texts)
    has_gaps = any(b[0] - a[1] > 1 for a, b in pairwise(sorted(spans)))
    if has_gaps and any(last > first + 1 for first, last in spans) and all(map(month_of, texts)):
        raise InputError(
            f"{clip(texts[0])} could be a month or a period of years. "
            "Write a month like Jan 2010, and a period like 2010-2014."
        )
    return [datetime(first, 1, 1) for first, _ in spans] or None


def quarter_of(text: str) -> datetime | None:
    for form in (rf"{_YEAR}{_GAP}q(?P<part>[1-4])", rf"q(?P<part>[1-4]){_GAP}{_YEAR}"):
        if match := re.fullmatch(form, text):
            return datetime(int(match["year"]), 3 * int(match["part"]) - 2, 1)
    return None


def month_of(text: str) -> datetime | None:
    for form in (rf"{_YEAR}{_GAP}(?P<part>{_MONTH})", rf"(?P<part>{_MONTH}){_GAP}{_YEAR}"):
        if match := re.fullmatch(form, text):
            return datetime(
                int(match["year"]), [name[:3] for name in MONTH_NAMES].index(match["part"][:3]) + 1, 1
            )
    number = r"(?P<part>0?[1-9]|1[0-2])"
    for form in (rf"{_YEAR}(?:[-/_]|{_GAP}m){number}", rf"{number}[-/]{_YEAR}"):
        if match := re.fullmatch(form, text):
            return datetime(int(match["year"]), int(match["part"]), 1)
    return None


@lru_cache(maxsize=4096)
def _as_days(text: str) -> dict[str, datetime]:
    """The moment by each way of writing a day that fits. A plain number is never a date."""
    day, *clock = re.split(r"[ t](?=\d\d?:\d\d)", text.strip(), maxsplit=1)
    if re.fullmatch(r"[\d\s]*[.,]?\d*(e[-+]?\d+)?|\D*", day):
        return {}
    parts = [float(part) for part in re.findall(r"\d+", "".join(clock))[:3]]
    if parts and text.endswith(("am", "pm")):
        parts[0] = parts[0] % 12 + (12 if text.endswith("pm") else 0)
    seconds = sum(part * 60 ** (2 - k) for k, part in enumerate(parts))
    if re.fullmatch(r"\d{4}-\d\d-\d\d", day):  # This is the usual way, and strptime is slow.
        with suppress(ValueError):
            return {_DAYS[0]: datetime.fromisoformat(day) + timedelta(seconds=seconds)}
    found = {}
    for way in _DAYS:
        with suppress(ValueError, OverflowError):
            found[way] = datetime.strptime(re.sub(r"[-/.,\s]+", " ", day), way) + timedelta(seconds=seconds)
    return found


def _dates(texts: Sequence[str]) -> Starts:
    readings = list(takewhile(bool, map(_as_days, texts)))
    if len(readings) < len(texts):
        return None
    columns = {tuple(one[way] for one in readings) for way in _DAYS if all(way in one for one in readings)}
    if not columns:
        raise InputError("its dates are written in more than one way. Write them all like 2020-03-31.")
    if len(columns) > 1:
        doubtful = next(text for text, *ways in zip(texts, *columns) if len(set(ways)) > 1)
        raise InputError(
            f"{clip(doubtful)} could have the day or the month first. Write dates like 2020-03-31."
        )
    return list(columns.pop())


def _each(read: Callable[[str], datetime | None]) -> Callable[[Sequence[str]], Starts]:
    """A form whose labels can be read one by one."""
    return lambda texts: list(filter(None, map(read, texts))) if all(map(read, texts)) else None


# The first form that fits all labels is taken, which is how 2010-11 is told from November 2010.
_FORMS: dict[str, Callable[[Sequence[str]], Starts]] = {
    "school or financial years": _school_years,
    PERIODS: _periods,
    "quarters": _each(quarter_of),
    "months": _each(month_of),
    ISO_WEEKS: _each(iso_week),
    DATES: _dates,
}


def in_years(moment: datetime, by_days: bool) -> float:
    """Unless it goes `by_days`, a month is a twelfth of a year."""
    if not by_days:
        return moment.year + (moment.month - 1) / 12
    first, following = (datetime(moment.year + k, 1, 1) for k in (0, 1))
    return moment.year + (moment - first) / (following - first)


def _as_calendar(labels: Sequence[str], forms: Sequence[str]) -> Times | None:
    texts = list(map(plain_label, labels))
    # R makes the heading 2010/11 into X2010.11.
    if len(labels) > 1 and all(re.fullmatch(r"X\d{4}(\.(\d\d|\d{4}))+", label) for label in labels):
        texts = [text.replace(".", "-") for text in texts]
    for form in forms:
        if moments := _FORMS[form](texts):
            starts = dict(zip(labels, moments))
            by_days = form in (DATES, ISO_WEEKS)
            return Times({label: in_years(start, by_days) for label, start in starts.items()}, form, starts)
    return None


def _may_be_school_years(times: Times) -> bool:
    """Whether dates such as November 2010 and December 2011 may have been typed as 2010-11 and 2011-12."""
    starts = times.starts.values()
    return times.form == DATES and all((one.month, one.day) == ((one.year + 1) % 100, 1) for one in starts)


def _refuse_codes(texts: Sequence[str]) -> None:
    """Numbers that stand for calendar periods, and would be misread as numbers."""
    pairs = [re.fullmatch(r"(\d\d)/(\d\d)", text) for text in texts]
    if all(pair and (int(pair[1]) + 1) % 100 == int(pair[2]) for pair in pairs):
        raise InputError(f"{clip(texts[0])} could be a school year or a fraction. Write it like 2010/11.")
    if all(re.fullmatch(rf"{_YEAR}(\d\d){{1,2}}", text) for text in texts):
        raise InputError(
            f"{clip(texts[0])} looks like a year joined to a month, a day or another year. "
            "Write it like 2010/11, Jan 2010 or 2010-01-31."
        )


def _read_number(label: str, mark: str | None, are_observed: bool) -> float:
    refuse_faulty(label)
    text = plain_label(label)
    is_fraction = "/" in text and not are_observed
    if has_year(label) and (is_fraction or not looks_numeric(text)):
        problem = "does not fit the other times" if is_calendar(label) else "cannot be read as a time"
        raise InputError(
            f"{clip(label)} {problem}. Write all times in one way: as numbers, "
            "or like 2010/11, 2010-2014, 2010 Q1, Jan 2010, 2010-W05 or 2010-01-31."
        )
    return read_number(text if looks_numeric(text) else label, mark)


def read_times(table: Table, rows: Mapping[str, Row], mark: str | None, are_observed: bool = False) -> Times:
    """The times of the labels in `rows`, which gives a row for each so that an error can name it.

    Times that `are_observed`, as in data, are dates wherever they can be: 2010-11 is 1 November 2010. Those
    of a parameter's series are more often periods.
    """
    labels = list(rows)
    with table.at(rows[labels[0]]):
        if found := _as_calendar(labels, [DATES, *_FORMS] if are_observed else list(_FORMS)):
            if _may_be_school_years(found) and not are_observed:
                refuse_faulty(labels[0])
            elif _may_be_school_years(found) and len(labels) > 1:
                note(
                    f"{table.path}: {found.first} is read as a month. If it is a school or financial year, "
                    "write both years in full, like 2010/2011."
                )
            return found
        if not are_observed:
            _refuse_codes(list(map(plain_label, labels)))
    # The label at fault is one that is unlike most of the others.
    are_calendar = list(map(is_calendar, labels))
    if sum(are_calendar) > len(labels) / 2 and not all(are_calendar):
        odd = labels[are_calendar.index(False)]
        with table.at(rows[odd]):
            refuse_faulty(odd)
            raise InputError(
                f"{clip(odd)} is not a date or a period, as the other times are. Write it as they are."
            )
    numbers = {}
    for label, row in rows.items():
        with table.at(row):
            numbers[label] = _read_number(label, mark, are_observed)
    return Times(numbers)
