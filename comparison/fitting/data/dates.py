"""Moments of the calendar, as times of a model."""

import datetime
from collections.abc import Callable

import ode
from ode.common import InputError, clip, note
from ode.formats import Times, in_years
from ode.model import units_a_year

Clock = Callable[[datetime.datetime], float]


def clock_of(model: ode.Model, start: datetime.date | None, first: datetime.datetime, by_days: bool) -> Clock:
    """`start` is the date at the model's start time, and `first` the earliest moment in the data.

    If the model counts calendar years, a month is a twelfth of one unless they go `by_days`.
    """
    units = units_a_year(model)
    if units is None:
        raise InputError(
            f"it has dates, and the time unit of {model.name} is {clip(model.time_unit)}. "
            "Make that day, week, month, quarter or year."
        )
    if start is None:
        if units == 1 and model.start_time > 1000:
            return lambda moment: in_years(moment, by_days or moment.day > 1)
        raise InputError(
            "it has dates, so the fit file must say when the model starts. At its top, put a line "
            f"such as start_date = {first:%Y-%m-%d}."
        )
    if units == 1:
        note(
            f"dates are read in years, the time_unit of {model.name}. If its rates are by the day, say so "
            "there."
        )
    origin, day = datetime.datetime.combine(start, datetime.time()), datetime.timedelta(days=1)
    return lambda moment: model.start_time + (moment - origin) / day * (units / 365.25)


def moments_of(dates: Times, start: datetime.date | None) -> dict[str, datetime.datetime]:
    """The moment of each label. A two-digit year is the one nearest to the start."""
    if start is None or all(str(moment.year) in label for label, moment in dates.starts.items()):
        return dict(dates.starts)
    return {
        label: moment.replace(year=moment.year - 100 * round((moment.year - start.year) / 100))
        for label, moment in dates.starts.items()
    }
