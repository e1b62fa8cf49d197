"""Labels of observations that name a period of the calendar, each with its beginning and its end.

One column may mix them, as a table of months does that also has a row for each quarter and year.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from ...common import InputError, clip
from .times import MONTH_NAMES, month_of, plain_label, quarter_of, span_of
from .weeks import ISO_WEEKS, MMWR_WEEKS, WEEK, calendar_named_in, week_containing, week_parts, week_start

DAYS, MONTHS, QUARTERS, YEARS = "days", "months", "quarters", "years"
SCHOOL_YEARS, SPANS, DATE_RANGES = "school or financial years", "periods of years", "ranges of dates"
WEEKS_BEGINNING, WEEKS_ENDING = "weeks beginning", "weeks ending"
# What a user may say that the times are, in lower case.
CALENDARS = {
    name.lower(): name
    for name in (DAYS, ISO_WEEKS, MMWR_WEEKS, WEEKS_BEGINNING, WEEKS_ENDING, MONTHS, QUARTERS, YEARS)
} | {"epidemiological weeks": MMWR_WEEKS, "school years": SCHOOL_YEARS, "financial years": SCHOOL_YEARS}
DAY = timedelta(days=1)
_NUMBERED_WEEKS = "weeks"
_YEAR = r"(?:1[89]|2[01])\d\d"
# A year and a number, which could be a week, a month, a quarter or a later year: 2020-11 or 202011.
_NUMBERED = re.compile(rf"({_YEAR})(?:[-/_ ]|(?=\d\d$))(\d\d?)")
_PART_OF_SEASON = re.compile(r"(?P<season>.*\d{4}[-/]\d+)[-/_, ]+(?P<part>q[1-4]|[a-z]{3,9})")
_QUARTER_FIRST = re.compile(r"(?P<part>q[1-4])[-/_, ]+(?P<season>.*\d{4}[-/]\d+)")
_DATE_RANGE = re.compile(r"(\d{4}-\d\d-\d\d)\s*(?:/|-|to)\s*(\d{4}-\d\d-\d\d)")


class Period(NamedTuple):
    """`end` is the first moment after it."""

    start: datetime
    end: datetime
    form: str


def month_number(text: str) -> int | None:
    """Of a month's name in lower case, which may be cut short."""
    found = (k for k, name in enumerate(MONTH_NAMES, 1) if len(text) > 2 and name.startswith(text))
    return next(found, None)


def read_year_begins(stated: str | int) -> tuple[int, int]:
    """The month and the day, from 9, September, 6 April, 04-06 or week 40."""
    text = str(stated).strip().lower()
    if match := re.fullmatch(r"w(?:eek)? ?([1-9]|[1-4]\d|5[0-2])", text):
        day = datetime(2001, 1, 4) + (int(match[1]) - 1) * WEEK
        return day.month, day.day
    for way in ("%m", "%m-%d", "%B", "%b", "%d %B", "%d %b", "%B %d", "%b %d"):
        with suppress(ValueError):
            day = datetime.strptime(f"2001 {text}", f"%Y {way}")
            return day.month, day.day
    raise InputError(
        f'{clip(stated)} is not a day of the year. Write it like "September", "6 April" or "week 40".'
    )


def _months_on(moment: datetime, count: int) -> datetime:
    year, month = divmod(12 * moment.year + moment.month - 1 + count, 12)
    return datetime(year, month + 1, 1) + (moment.day - 1) * DAY


def _months(start: datetime, count: int, form: str) -> Period:
    return Period(start, _months_on(start, count), form)


@dataclass(frozen=True)
class Calendar:
    """How to read the labels of one column.

    `stated` is what the user says that they are, if anything. `year_begins` is the month and day on which a
    school year, a financial year or a season begins. `numbered` is what a label such as 2020-11 means here,
    and `touching` says that 2010-2015 ends where 2015-2020 begins.
    """

    heading: str
    stated: str | None = None
    year_begins: tuple[int, int] | None = None
    numbered: str = MONTHS
    touching: bool = False

    def for_labels(self, labels: Collection[str]) -> Calendar:
        texts = set(map(plain_label, labels))
        spans = {span for text in texts if (span := span_of(text)) and span[1] > span[0] + 1}
        firsts = {first for first, _ in spans}
        touching = any(last in firsts for _, last in spans) and not any(
            last + 1 in firsts for _, last in spans
        )
        return replace(self, numbered=self._meaning_of_numbers(texts), touching=touching)

    def _meaning_of_numbers(self, texts: set[str]) -> str:
        if self.stated in (ISO_WEEKS, MMWR_WEEKS):
            return _NUMBERED_WEEKS
        if self.stated in (MONTHS, QUARTERS, SCHOOL_YEARS):
            return self.stated
        for word, meaning in (("week|wk", _NUMBERED_WEEKS), ("month", MONTHS), ("quarter", QUARTERS)):
            if re.search(word, self.heading, re.IGNORECASE):
                return meaning
        found = [match for text in texts if (match := _NUMBERED.fullmatch(text))]
        pairs = {(int(match[1]), int(match[2])) for match in found}
        if found and all(match[0].isdigit() for match in found):
            if len(found) == len(texts) and all(1 <= number <= 53 for _, number in pairs):
                raise InputError(
                    f"{clip(min(texts))} looks like a year joined to a week, a month or another year. Say "
                    "which "
                    'with `calendar`: "ISO weeks", "MMWR weeks", "months" or "school years".'
                )
            return ""
        spans = [span for match in found if (span := span_of(match[0]))]
        may_be_months = all(1 <= number <= 12 for _, number in pairs)
        are_alike = len(spans) > 1 and len({last - first for first, last in spans}) == 1
        are_consecutive = any((year, number + 1) in pairs for year, number in pairs)
        if len(spans) == len(found) and not are_consecutive and (are_alike or not may_be_months):
            return SPANS
        return MONTHS if may_be_months else _NUMBERED_WEEKS

    def _first_day(self, year: int) -> datetime:
        return datetime(year, *(self.year_begins or (1, 1)))

    @property
    def _first_week(self) -> int:
        return min((self._first_day(2001).timetuple().tm_yday + 6) // 7, 52)

    def _season(self, text: str) -> int:
        """The first year of a season that has weeks, months or quarters within it."""
        span = span_of(text)
        if span is None or span[1] != span[0] + 1:
            raise InputError(f"{clip(text)} is not a year, or a season such as 2019/20.")
        if self.year_begins is None:
            raise InputError(
                f'say when the year {text} begins, with a line such as year_begins = "April" or "week 40".'
            )
        return span[0]

    def _week(self, year: str, week: int, word: str) -> Period:
        calendar = self.stated or calendar_named_in(word.strip("-_ ")) or calendar_named_in(self.heading)
        if calendar is None and word.strip("-_ ") == "w":
            calendar = ISO_WEEKS
        if calendar not in (ISO_WEEKS, MMWR_WEEKS):
            raise InputError(
                f'week {week} of {year} depends on the calendar. Add calendar = "ISO weeks" (from Monday, as '
                'ECDC, WHO and UKHSA count) or calendar = "MMWR weeks" (from Sunday, as the CDC counts).'
            )
        number = int(year) if year.isdigit() else self._season(year) + (week < self._first_week)
        start = week_start(number, week, calendar)
        return Period(start, start + WEEK, calendar)

    def _part_of_season(self, season: str, part: str) -> Period | None:
        if re.fullmatch("q[1-4]", part):
            return _months(
                _months_on(self._first_day(self._season(season)), 3 * int(part[1]) - 3), 3, QUARTERS
            )
        if month := month_number(part):
            first = self._first_day(self._season(season))
            return _months(datetime(first.year + (month < first.month), month, 1), 1, MONTHS)
        return None

    def _years(self, first: int, last: int) -> Period:
        if last == first + 1 and self.stated != YEARS:
            return _months(self._first_day(first), 12, SCHOOL_YEARS)
        return _months(datetime(first, 1, 1), 12 * (last - first + (not self.touching)), SPANS)

    def _numbered(self, year: str, number: int) -> Period | None:
        if self.numbered == _NUMBERED_WEEKS:
            return self._week(year, number, "")
        if self.numbered == MONTHS and 1 <= number <= 12:
            return _months(datetime(int(year), number, 1), 1, MONTHS)
        if self.numbered == QUARTERS and 1 <= number <= 4:
            return _months(datetime(int(year), 3 * number - 2, 1), 3, QUARTERS)
        span = span_of(f"{year}-{number:02}") if self.numbered in (SPANS, SCHOOL_YEARS) else None
        return self._years(*span) if span else None

    def period(self, label: str) -> Period | None:
        """None for a number, a date, or a year alone."""
        text = re.sub(r"quarter ?|qtr ?", "q", plain_label(label))
        if parts := week_parts(text):
            return self._week(*parts)
        if match := _NUMBERED.fullmatch(text):
            return self._numbered(match[1], int(match[2]))
        if span := span_of(text):
            return self._years(*span)
        if start := quarter_of(text):
            return _months(start, 3, QUARTERS)
        if self.stated == MONTHS and (match := re.fullmatch(r"([a-z]{3,9})[- ](\d\d)", text)):
            text = f"{match[1]} {datetime.strptime(match[2], '%y').year}"
        if start := month_of(text):
            return _months(start, 1, MONTHS)
        if match := _QUARTER_FIRST.fullmatch(text) or _PART_OF_SEASON.fullmatch(text):
            return self._part_of_season(match["season"], match["part"])
        if match := _DATE_RANGE.fullmatch(text):
            with suppress(ValueError):
                return between(*map(datetime.fromisoformat, match.groups()))
        return None

    def year(self, label: str) -> Period | None:
        """The period of a year that stands alone. A school year is named by the year in which it begins."""
        if not (match := re.fullmatch(rf"({_YEAR})(\.0*)?", label)):
            return None
        if self.stated == SCHOOL_YEARS:
            return self._years(int(match[1]), int(match[1]) + 1)
        return _months(datetime(int(match[1]), 1, 1), 12, YEARS)

    def containing(self, moment: datetime) -> Period:
        """The period of the stated kind that a date stands for."""
        day, kind = datetime(moment.year, moment.month, moment.day), str(self.stated)
        if kind in (MONTHS, QUARTERS, YEARS):
            count = {MONTHS: 1, QUARTERS: 3, YEARS: 12}[kind]
            return _months(datetime(day.year, day.month - (day.month - 1) % count, 1), count, kind)
        if kind == SCHOOL_YEARS:
            return _months(self.start_of_year(Period(day, day, DAYS)), 12, kind)
        if kind in (ISO_WEEKS, MMWR_WEEKS):
            day = week_containing(day, kind)
        elif kind == WEEKS_ENDING:
            day += DAY - WEEK
        return Period(day, day + (DAY if kind == DAYS else WEEK), kind)

    def start_of_year(self, period: Period) -> datetime:
        """When the year began to which a period belongs. A week belongs to the year that has most of it."""
        years = range(period.start.year + 1, period.start.year - 2, -1)
        if period.form in (ISO_WEEKS, MMWR_WEEKS):
            starts = [week_start(year, self._first_week, period.form) for year in years]
        elif period.form in (WEEKS_BEGINNING, WEEKS_ENDING):
            earliest = [self._first_day(year) - 3 * DAY for year in years]
            starts = [day + (period.start - day) % WEEK for day in earliest]
        else:
            starts = list(map(self._first_day, years))
        return next(start for start in starts if start <= period.start)


def between(first: datetime, last: datetime) -> Period:
    """From one day to another, with both included."""
    if last < first:
        raise InputError(f"its period ends on {last:%Y-%m-%d}, before it begins.")
    return Period(first, last + DAY, DATE_RANGES)
