"""Numbered weeks. ISO weeks begin on Monday, and the MMWR's epidemiological weeks on Sunday.

In both calendars, week 1 is the first with at least four days in the new year.
"""

import re
from datetime import datetime, timedelta

from ...common import InputError

ISO_WEEKS = "ISO weeks"
MMWR_WEEKS = "MMWR weeks"
WEEK = timedelta(days=7)
_FIRST_WEEKDAY = {ISO_WEEKS: 0, MMWR_WEEKS: 6}
_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d(?:[-/](?:\d\d|\d{4}))?)"
_WEEK = r"(?P<word>(?:iso|mmwr|epi)?[-_ ]?(?:week|wk|w)|ew|cw|kw)[-_. ]*(?P<week>\d\d?)"
_LABELS = re.compile(rf"{_YEAR}[-/_,. ]*{_WEEK}"), re.compile(rf"{_WEEK}(?:[-/_,. ]+| of ){_YEAR}")


def week_containing(day: datetime, calendar: str) -> datetime:
    """The first day of that week."""
    midnight = datetime(day.year, day.month, day.day)
    return midnight - timedelta(days=(day.weekday() - _FIRST_WEEKDAY[calendar]) % 7)


def week_start(year: int, week: int, calendar: str) -> datetime:
    first, following = (week_containing(datetime(year + k, 1, 4), calendar) for k in (0, 1))
    if not 1 <= week <= (count := (following - first) // WEEK):
        raise InputError(
            f"{year} has {count} {calendar}, and no week {week}. Check the calendar, and that the year is "
            "that of the week: the first days of January can belong to the year before."
        )
    return first + (week - 1) * WEEK


def week_parts(text: str) -> tuple[str, int, str] | None:
    """The year or season, the week and the word for it, in a label in lower case such as 2020-w45."""
    match = _LABELS[0].fullmatch(text) or _LABELS[1].fullmatch(text)
    return (match["year"], int(match["week"]), match["word"]) if match else None


def calendar_named_in(text: str) -> str | None:
    """The calendar that a heading or a label names, as `MMWR week` and `ISO_WEEK` do."""
    if re.search(r"(?i)(?<![a-z])iso(?![a-z])|iso_?(week|year)|^[ck]w$", text):
        return ISO_WEEKS
    return MMWR_WEEKS if re.search(r"(?i)mmwr|cdc|epi(demiologic(al)?)?[-_. ]?w|^ew$", text) else None


def iso_week(text: str) -> datetime | None:
    """The first day of a week that is written as ISO 8601 does, like 2020-w45."""
    parts = week_parts(text)
    if parts is None or not parts[0].isdigit() or parts[2].strip("-_ ") != "w":
        return None
    return week_start(int(parts[0]), parts[1], ISO_WEEKS)
