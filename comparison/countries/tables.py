"""What a folder says about one country."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError, clip, note
from ode.formats import Sheet, is_missing, looks_numeric, read_age

from .prospects import AGES, YEARS, Demography, read_demography
from .sheets import find_file, need_file, numbers, only, open_sheet, texts, words
from .sources import Prospects

__all__ = ["AGES", "PERIODS", "YEARS", "ByAge", "Country", "read_country"]

PERIODS = [f"{year}-{year + 5}" for year in YEARS[:-1]]
_GROUPS = {"16": 0, "18": 0, "1618": 0, "hi5": 1, "ohr": 2}
_DEBUT = (15, 18, 20, 22, 25)


class ByAge(NamedTuple):
    """One year's figures, each for the ages from `low` up to `high`."""

    year: float
    low: Array
    high: Array
    values: Array

    @property
    def labels(self) -> list[str]:
        return [f"{a:g}+" if math.isinf(b) else f"{a:g}-{b - 1:g}" for a, b in zip(self.low, self.high)]


@dataclass(frozen=True, eq=False)
class Country:
    """`people` is (sex, band, year), `mortality` (sex, band, period) and `fertility` (band, period). `begun`
    is the share who have had sex, as (sex, band), and nan where it is not known. `single` has the
    demography by single ages and years, if the tables give the population by single ages.
    """

    name: str
    people: Array
    mortality: Array
    fertility: Array
    boys_for_a_girl: Array
    begun: Array
    cancers: ByAge
    types: Array
    types_year: float
    prevalence: ByAge | None
    counts_lesions: bool
    single: Demography | None = None


def _bands(sheet: Sheet) -> Array:
    """The ages from which and up to which each row runs, as (row, end)."""
    return np.reshape(sheet.read(sheet.column("age"), read_age), (-1, 2))


def _begun(folder: Path, names: tuple[str, ...]) -> Array:
    """The mean over each band of a line through the survey's shares, from none at 12."""
    found, path = np.full((2, len(AGES)), np.nan), find_file(folder, "afs_dist")
    if path:
        sheet = only(open_sheet(path, "country"), "country", *names, quietly=True)
        if len(sheet.body) > 1:
            note(f"{path.name} has {len(sheet.body)} rows for {names[0]}, and only the last is used.")
        sheet = sheet.keeping(sheet.body[-1:])
        for row, sex in zip(found, ("women", "men") * len(sheet.body)):
            if not any(is_missing(texts(sheet, f"{sex}{age}")[0]) for age in _DEBUT):
                shares = [numbers(sheet, f"{sex}{age}", 100)[0] / 100 for age in _DEBUT]
                ages = AGES[:, None] + np.arange(0.25, 5, 0.5)
                row[:] = np.interp(ages, [12, *_DEBUT, 30], [0, *shares, 1]).mean(axis=1) * (AGES >= 15)
    for sex in np.array(["women", "men"])[np.isnan(found[:, 0])]:
        note(
            f"afs_dist does not give the ages at first sex of {sex} in {names[0]}, so the model's own stand."
        )
    return found


def _observations(path: Path) -> tuple[Sheet, float]:
    """Women's figures of the latest year, and that year."""
    sheet = only(open_sheet(path, "value"), "sex", "female", "f", "women")
    sheet = sheet.without_totals(sheet.column("year"))
    years = numbers(sheet, "year", YEARS[-1])
    if not len(years) or years.max() < 1990:
        raise InputError(f"{path} has no figures for women from 1990 on.")
    if np.ptp(years):
        note(f"{path.name} has several years, and only {years.max():g} is used.")
    return sheet.keeping(row for row, year in zip(sheet.body, years) if year == years.max()), float(
        years.max()
    )


def _by_age(sheet: Sheet, year: float, most: float) -> ByAge:
    """A bare age begins a band that runs to the next. If all end in 4 or 9, each ends a band instead."""
    sheet = only(sheet, "genotype", "total", "all").without_totals(sheet.column("age"))
    ages, ends = _bands(sheet).T
    if len(ages) < 2 or len(set(ages)) < len(ages):
        raise InputError(
            f"{sheet.table.path} needs one row for each of two or more ages, with the genotype `total`."
        )
    order = np.argsort(ages)
    low, high, values = ages[order], ends[order], numbers(sheet, "value", most)[order]
    if not all(map(looks_numeric, texts(sheet, "age"))):
        if (high[:-1] > low[1:]).any() or (high - low < 2).any():
            raise InputError(f"{sheet.table.path}: its bands overlap, or stand among single ages.")
        return ByAge(year, low, high, values)
    if (low % 5 == 4).all() and low[0] > 15:
        found = ByAge(year, np.append(15, low[:-1] + 1), low + 1, values)
        note(
            f"the ages in {Path(sheet.table.path).name} were read as the ends of bands: "
            f"{', '.join(found.labels)}."
        )
        return found
    return ByAge(year, low, np.append(low[1:], math.inf), values)


def _types(sheet: Sheet) -> Array:
    found, seen = np.zeros(3), set()
    for row, genotype, value in zip(sheet.body, texts(sheet, "genotype"), numbers(sheet, "value")):
        name = re.sub(r"hpv|\.0$|[^a-z0-9]", "", genotype.casefold())
        with sheet.table.at(row):
            if name not in _GROUPS or name in seen:
                raise InputError(f"{clip(name)} is not one of 16, 18, hi5 and ohr, or stands twice.")
        found[_GROUPS[name]] += value
        seen.add(name)
    if not found.all() or ("1618" in seen) == bool(seen & {"16", "18"}) or len(seen & {"16", "18"}) == 1:
        raise InputError(f"{sheet.table.path} needs the shares of 16, 18, hi5 and ohr.")
    if abs(found.sum() - 1) > 0.01:
        note(
            f"the shares in {Path(sheet.table.path).name} sum to {found.sum():.3g}, and are scaled to sum "
            "to 1."
        )
    return found / found.sum()


def read_country(folder: str | Path, asked: str) -> Country:
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. docs/country.md says what it must hold.")
    prospects = Prospects(folder, asked)
    name = prospects.name
    if words(name) != words(asked):
        note(f"{asked} was taken as the UN's {name}.")
    short = " ".join(word for word in name.split() if words(word) & words(asked))

    def stems(what: str) -> list[str]:
        return [f"{one.casefold().replace(' ', '_')}_{what}" for one in (asked, name, short)]

    banded, single = read_demography(prospects)
    cancers = _by_age(*_observations(need_file(folder, *stems("cancer_cases"))), math.inf)
    types, types_year = _observations(need_file(folder, *stems("cancer_types")))
    prevalence, counts_lesions = None, True
    if path := find_file(folder, *stems("hpv_prevalence")):
        sheet, year = _observations(path)
        prevalence = _by_age(sheet, year, 1)
        counts_lesions = (
            not sheet.has("name")
            or "precin" not in texts(only(sheet, "genotype", "total", "all", quietly=True), "name")[0].lower()
        )
    else:
        note(f"{folder} has no table {stems('hpv_prevalence')[0]}, so transmission rests on its prior.")
    return Country(
        name=name,
        people=banded.people,
        mortality=banded.mortality,
        fertility=banded.fertility,
        boys_for_a_girl=banded.boys_for_a_girl,
        begun=_begun(folder, (name, asked)),
        cancers=cancers,
        types=_types(types),
        types_year=types_year,
        prevalence=prevalence,
        counts_lesions=counts_lesions,
        single=single,
    )
