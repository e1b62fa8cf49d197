"""A country's demography from the UN's figures, whatever their ages and years.

Every table is first put on single ages, and on years that run from 1 July. Bands and periods are sums of
those, so no age and no year is left out.
"""

from __future__ import annotations

import math
import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError, note

from . import sources
from .sheets import plain_stem
from .sources import Ages, Cells, Prospects, Years

# Every fifth of the UN's years, and the first ages of the model's bands.
YEARS, AGES = np.arange(1950, 2101, 5), np.arange(0, 90, 5)
# The UN's last age stands for all from there on.
OLDEST = 100
_EVERY_YEAR = np.arange(YEARS[0], YEARS[-1] + 1)
# The ages that a table must cover.
_EVERYBODY, _MOTHERS = range(OLDEST + 1), range(15, 50)


class Demography(NamedTuple):
    """`people` is (sex, age, year), on 1 July of each of the `years`. The rates hold from one of those days
    to the next: `mortality` is (sex, age, period), and `fertility` is (age, period). The last age is open.
    """

    years: Array
    people: Array
    mortality: Array
    fertility: Array
    boys_for_a_girl: Array


class _Grid(NamedTuple):
    """`values` is (band, time)."""

    bands: list[range]
    times: list[Years]
    values: Array

    def by_single_age(self, divided: bool) -> Array:
        """A count or a share is `divided` among the ages of its band, and a rate holds for each."""
        found = np.zeros((OLDEST + 1, len(self.times)))
        for band, values in zip(self.bands, self.values):
            if divided:
                np.add.at(found, np.minimum(band, OLDEST), values / len(band))
            elif band.start <= OLDEST:
                found[band.start : band.stop] = values
        return found


def _bands(cells: Cells, name: str, needed: range) -> dict[Ages, range]:
    """Bare ages are single ones if most are a year apart. Otherwise they begin the UN's bands."""
    labels = {ages for ages, _ in cells.values}
    lows = sorted({low for low, _ in labels})
    is_single = len(lows) > 1 and np.median(np.diff(lows)) == 1
    found = {}
    for low, high in sorted(labels, key=lambda ages: ages[0]):
        end = high
        if high == math.inf or (high is None and low == lows[-1] >= OLDEST):
            end = low + 1
        if end is None:
            end = low + 1 if is_single or (low == 0 and 1 in lows) else low + 5 - low % 5
        if low % 1 or end % 1 or low // 5 != (end - 1) // 5 or (high == math.inf and low < OLDEST):
            raise InputError(
                f"{cells.files}: the band from age {low:g} does not fit. It needs single ages, or bands of "
                f"five years, up to age {needed[-1]}."
            )
        found[low, high] = range(int(low), int(end))
    covered = np.bincount([age for band in found.values() for age in band], minlength=needed.stop)
    for age in range(min(needed.start, int(lows[0])), len(covered)):
        if not covered[age]:
            raise InputError(f"{cells.files} has no row for {name} at age {age}.")
    # Estimates and projections may write one band in two ways, as 100 and 100+.
    for one, other in pairwise(found.values()):
        if one != other and one.stop > other.start:
            raise InputError(f"{cells.files}: two bands hold age {other.start} for {name}. Keep one of them.")
    return found


def _time_text(years: Years) -> str:
    return "-".join(map(str, dict.fromkeys(years)))


def _grid(cells: Cells, name: str, needed: range | None) -> _Grid:
    band_of = _bands(cells, name, needed) if needed else {ages: range(1) for ages, _ in cells.values}
    bands, times = list(dict.fromkeys(band_of.values())), sorted({years for _, years in cells.values})
    rows, columns = ({key: k for k, key in enumerate(keys)} for keys in (bands, times))
    values = np.full((len(bands), len(times)), np.nan)
    for (ages, years), value in cells.values.items():
        place = rows[band_of[ages]], columns[years]
        if values[place] != value and not np.isnan(values[place]):
            raise InputError(f"{cells.files}: two bands hold age {ages[0]:g} for {name}. Keep one of them.")
        values[place] = value
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise InputError(
            f"{cells.files} has no row for {name} at age {bands[row].start} in {_time_text(times[column])}."
        )
    return _Grid(bands, times, values)


def _lacking(cells: Cells, name: str, time: str) -> InputError:
    return InputError(
        f"{cells.files} needs a column {time}, or rows for it. The figures of {name} must run from "
        f"{YEARS[0]} to {YEARS[-1]}, so the UN's projection is needed beside its estimates."
    )


def _day_of_count(cells: Cells, years: list[int]) -> tuple[float, str]:
    """The share of its year that has passed when the people of an annual table are counted, and that day."""
    stem = plain_stem(cells.paths[0])
    if "1january" in stem:
        return 0.0, "1 January"
    if not stem.startswith("wpp") and (years[0] == YEARS[0] - 1 or re.search("1(dt)?$", stem)):
        return 1.0, "31 December"
    return 0.5, "1 July"


def _people(cells: Cells, name: str) -> tuple[Array, bool]:
    """As (age, year) on 1 July of every year, and whether the table has single ages."""
    grid = _grid(cells, name, _EVERYBODY)
    years = [first for first, last in grid.times if first == last]
    if len(years) < len(grid.times):
        raise InputError(f"{cells.files} has periods, but people are counted in years, such as 2020.")
    is_annual = len(years) > 1 and np.median(np.diff(years)) == 1
    if missing := sorted(set(_EVERY_YEAR if is_annual else YEARS) - set(years)):
        raise _lacking(cells, name, str(missing[0]))
    passed, day = _day_of_count(cells, years) if is_annual else (0.5, "1 July")
    if is_annual:
        moved = "" if passed == 0.5 else ", and are interpolated to 1 July"
        note(f"the people in {cells.paths[0].name} are taken to be counted on {day}{moved}.")
    # The first or the last 1 July can lie half a year outside the table.
    counted, counts = np.array(years) + passed - 0.5, 1000 * grid.by_single_age(divided=True)
    before = (np.searchsorted(counted, _EVERY_YEAR) - 1).clip(0, len(years) - 2)
    share = (_EVERY_YEAR - counted[before]) / np.diff(counted)[before]
    found = (1 - share) * counts[:, before] + share * counts[:, before + 1]
    return found.clip(0), all(len(band) == 1 for band in grid.bands)


def _by_half_years(cells: Cells, name: str, grid: _Grid, values: Array) -> Array:
    """Rates as (age, half year) from 1 July 1950. A year is a calendar year, and a period runs from 1
    July.
    """
    middles = YEARS[0] + 0.75 + np.arange(2 * (YEARS[-1] - YEARS[0])) / 2
    spans = np.array([(a, a + 1) if a == b else (a + 0.5, b + 0.5) for a, b in grid.times])
    within = (spans[:, :1] < middles) & (middles < spans[:, 1:])
    counts = within.sum(axis=0)
    if counts.max() > 1:
        both = " and ".join(_time_text(grid.times[k]) for k in np.flatnonzero(within[:, counts.argmax()]))
        raise InputError(f"{cells.files} has figures for both {both}, which overlap. Keep one of them.")
    if not counts.all():
        year = int(middles[counts.argmin()])
        is_annual = grid.times[0][0] == grid.times[0][1]
        raise _lacking(cells, name, _time_text((year, year if is_annual else year + 5)))
    return values[:, within.argmax(axis=0)]


def _rates(cells: Cells, name: str, needed: range | None, divided: bool = False) -> Array:
    grid = _grid(cells, name, needed)
    if needed and not divided and grid.bands[-1].start > OLDEST:
        note(f"{cells.paths[0].name}: the rate at age {OLDEST} is used for all older ages too.")
    return _by_half_years(cells, name, grid, grid.by_single_age(divided) if needed else grid.values)


def _fertility(prospects: Prospects) -> Array:
    name, cells = prospects.name, prospects.cells(sources.MOTHERS)
    shares = _rates(cells, name, _MOTHERS, divided=True)
    if not shares.any(axis=0).all():
        raise InputError(f"{cells.files}: the shares of births are all 0 for {name} in some year.")
    return _rates(prospects.cells(sources.CHILDREN), name, None) * shares / shares.sum(axis=0)


def _summed(fine: Demography, ages: Array, step: int) -> Demography:
    """From rates by half years, for bands that begin at `ages` and periods of `step` years.

    A rate is the mean over the time that people live in the band and the period.
    """
    start, end = fine.people[..., :-1], fine.people[..., 1:]
    # An age that nobody has still gets its rate.
    lived = np.stack([3 * start + end, start + 3 * end], axis=-1).reshape(*start.shape[:-1], -1) + 1e-9

    def total(values: Array) -> Array:
        banded = np.add.reduceat(values, ages, axis=-2)
        return banded.reshape(*banded.shape[:-1], -1, 2 * step).sum(axis=-1)

    return Demography(
        fine.years[::step],
        np.add.reduceat(fine.people, ages, axis=1)[..., ::step],
        total(fine.mortality * lived) / total(lived),
        total(fine.fertility * lived[0]) / total(lived[0]),
        fine.boys_for_a_girl.reshape(-1, 2 * step).mean(axis=1),
    )


def read_demography(prospects: Prospects) -> tuple[Demography, Demography | None]:
    """By the model's bands and five-year periods, and by single ages and years if the tables have
    those ages.
    """
    name, sexes = prospects.name, (("F", "female"), ("M", "male"))
    people, is_single = zip(*(_people(prospects.cells(sources.people(*sex)), name) for sex in sexes))
    fine = Demography(
        _EVERY_YEAR,
        np.array(people),
        np.array([_rates(prospects.cells(sources.mortality(*sex)), name, _EVERYBODY) for sex in sexes]),
        _fertility(prospects),
        _rates(prospects.cells(sources.BOYS), name, None)[0],
    )
    prospects.note_unread()
    return _summed(fine, AGES, 5), _summed(fine, np.array(_EVERYBODY), 1) if all(is_single) else None
