"""Between dates and a model's time, for a start time that is given or reported as a date."""

from __future__ import annotations

import datetime
import math
from typing import NamedTuple

import ode
from ode.common import InputError
from ode.model import units_a_year

_DAYS_A_YEAR = 365.25
# A model in years whose time is above this counts calendar years.
_CALENDAR_YEARS_FROM = 1000


class Calendar(NamedTuple):
    """The model's time is `origin` on the day `date`, and it has this many `units` in a year.

    They stay as the file states them when the start is estimated, so the data keep their times.
    """

    date: datetime.date | None
    origin: float
    units: float | None

    @classmethod
    def of(cls, model: ode.Model, start_date: datetime.date | None) -> Calendar:
        return cls(start_date, model.start_time, units_a_year(model))

    @property
    def _counts_years(self) -> bool:
        return self.date is None and self.units == 1 and self.origin > _CALENDAR_YEARS_FROM

    def time_of(self, moment: datetime.date | float) -> float:
        if not isinstance(moment, datetime.date):
            return moment
        if self._counts_years:
            first, following = (datetime.date(moment.year + k, 1, 1) for k in (0, 1))
            return moment.year + (moment - first) / (following - first)
        if self.units is None:
            raise InputError("a date needs a model whose time_unit is day, week, month, quarter or year.")
        if self.date is None:
            raise InputError(
                f"a date needs the date at the model's time {self.origin:g}. At the top of the fit file, put "
                f"a line such as start_date = {moment:%Y-%m-%d}."
            )
        return self.origin + (moment - self.date).days * self.units / _DAYS_A_YEAR

    def date_of(self, time: float) -> datetime.date | None:
        """The nearest date, if the fit file has a `start_date` and the calendar reaches that far."""
        if self.date is None or self.units is None or not math.isfinite(time):
            return None
        try:
            return self.date + datetime.timedelta(round((time - self.origin) * _DAYS_A_YEAR / self.units))
        except OverflowError:
            return None
