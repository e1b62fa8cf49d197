"""The files in which the UN's World Population Prospects give each quantity, and a country's cells in them.

A wide table has a column for each year or period. A long one has a row for each, and a column of values.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ode.common import InputError, clip, listed, note
from ode.formats import Row, Sheet, read_age

from .extracts import COUNTRY_HEADINGS, extract
from .sheets import country_among, heading_of, numbers, only, plain_stem, sheet_in, tables_in, texts, words

# Ages from the first up to the second. The second is None for a bare age, whose band its table decides.
Ages = tuple[float, float | None]
# The two years of a period, or one year twice.
Years = tuple[int, int]


class Source(NamedTuple):
    """The files with these names, estimates first. A long table has its values under `column`."""

    names: tuple[str, ...]
    column: str = ""
    factor: float = 1.0


class Quantity(NamedTuple):
    """`sources` are in order of preference. No value is above `most`."""

    sources: list[Source]
    by_age: bool = True
    most: float = math.inf
    sex: str = ""


class Cells(NamedTuple):
    """A country's values of one quantity, and the files that they came from."""

    values: dict[tuple[Ages, Years], float]
    paths: list[Path]

    @property
    def files(self) -> str:
        """For a message."""
        return " or ".join([str(self.paths[0]), *(path.name for path in self.paths[1:])])


def _of_the_package(wide: list[str], long: list[str], column: str) -> tuple[list[Source], list[Source]]:
    """The annual tables of the R packages, and then those by five years. A bare name can be either."""

    def source(stems: list[str], ending: str, column: str = "") -> Source:
        return Source(tuple(f"{stem}{ending}" for stem in stems), column)

    annual = [source(wide, "1"), source(long, "1dt", column), source(wide, "")]
    return annual, [source(wide, "5"), source(long, "5dt", column)]


def _download(name: str, column: str, factor: float = 1.0) -> Source:
    return Source(
        (rf"wpp\d\d\d\d{name}(medium)?(19\d+)?", rf"wpp\d\d\d\d{name}(medium)?20\d+"), column, factor
    )


def people(letter: str, sex: str) -> Quantity:
    wide = [f"pop{letter}", f"pop{letter}projMed"]
    annual, others = _of_the_package(wide, ["popAge", "popprojAge"], f"pop{letter}")
    downloads = [
        _download(f"population{day}by{ages}sex", f"pop{sex}")
        for ages in ("singleage", "age5group")
        for day in ("", "1january")
    ]
    return Quantity([*annual, *downloads, *others])


def mortality(letter: str, sex: str) -> Quantity:
    annual, others = _of_the_package([f"mx{letter}"], ["mx"], f"mx{letter}")
    downloads = [_download(f"lifetable{kind}", "mx") for kind in (f"completemedium{sex}", "abridged")]
    return Quantity([*annual, *downloads, *others], sex=sex)


def _of_births(wide: list[str], long: list[str], column: str, downloads: list[Source]) -> list[Source]:
    annual, others = _of_the_package(wide, long, column)
    return [*annual, *downloads, *others]


_INDICATORS = "demographicindicators"
# The bounds are far above any real figure, and catch a table in other units.
CHILDREN = Quantity(
    _of_births(["tfr", "tfrprojMed"], ["tfr", "tfrproj"], "tfr", [_download(_INDICATORS, "tfr")]), False, 20
)
BOYS = Quantity(
    _of_births(["sexRatio"], ["sexRatio"], "srb", [_download(_INDICATORS, "srb", 0.01)]), False, 2
)
MOTHERS = Quantity(
    _of_births(
        ["percentASFR"], ["percentASFR"], "pasfr", [_download(f"fertilitybyage{n}", "pasfr") for n in (1, 5)]
    ),
    most=100,
)


def _years(text: str) -> Years | None:
    found = re.fullmatch(r"(\d{4})(?:-(\d{4})|[.,]0+)?", heading_of(text))
    return (int(found[1]), int(found[2] or found[1])) if found else None


def _read_years(cell: str) -> Years:
    if (years := _years(cell)) is None:
        raise InputError(f"{clip(cell)} is not a year or a period. Write it like 2020 or 2020-2025.")
    return years


def _read_ages(cell: str) -> Ages:
    low, high = read_age(cell)
    return low, None if re.fullmatch(r"[\d.,]+", cell) else high


def _first_of(sheet: Sheet, *headings: str) -> str:
    """The first that it has. If it has none, then the first, for the error to name."""
    return next(filter(sheet.has, headings), headings[0])


def _entries(sheet: Sheet, quantity: Quantity, source: Source) -> Iterator[tuple[Row, Ages, Years, float]]:
    ages: list[Ages] = [(0.0, math.inf)] * len(sheet.body)
    if quantity.by_age:
        column = sheet.column(_first_of(sheet, "age", "agegrpstart", "agegrp"))
        sheet = sheet.without_totals(column)
        ages = sheet.read(column, _read_ages)
    if source.column:
        years = sheet.read(sheet.column(_first_of(sheet, "period", "year", "time")), _read_years)
        values = source.factor * numbers(sheet, source.column.lower(), quantity.most / source.factor)
        yield from zip(sheet.body, ages, years, values)
        return
    for heading in sheet.header.cells:
        if span := _years(heading):
            yield from zip(sheet.body, ages, [span] * len(ages), numbers(sheet, heading, quantity.most))


class Prospects:
    """The UN's tables in a folder, as far as they concern one country. `name` is the UN's name for it."""

    def __init__(self, folder: Path, asked: str) -> None:
        self.folder, self._asked, self._tables = folder, words(asked), tables_in(folder)
        self._opened: dict[Path, tuple[Sheet, list[str]]] = {}
        self._chosen: set[Path] = set()
        self._passed_over: set[Path] = set()
        sheet, others = self._open(self._files(people("F", "female"))[1][0])
        self.name = country_among(asked, [*texts(sheet, _first_of(sheet, *COUNTRY_HEADINGS)), *others])

    def _open(self, path: Path) -> tuple[Sheet, list[str]]:
        if path not in self._opened:
            table, others = extract(path, lambda name: self._asked <= words(name))
            self._opened[path] = sheet_in(table, *COUNTRY_HEADINGS), others
        return self._opened[path]

    def _named(self, source: Source) -> list[Path]:
        paths = []
        for name in source.names:
            found = [path for path in self._tables if re.fullmatch(name.lower(), plain_stem(path))]
            # A download that was unpacked often still stands beside its archive.
            found = [path for path in found if path.with_suffix("") not in found]
            if len(found) > 1:
                raise InputError(
                    f"{self.folder} has both {found[0].name} and {found[1].name}. Keep one of them."
                )
            paths += found
        return paths

    def _files(self, quantity: Quantity) -> tuple[Source, list[Path]]:
        found = [(source, paths) for source in quantity.sources if (paths := self._named(source))]
        if not found:
            plainest = min((source.names[0] for source in quantity.sources), key=len)
            raise InputError(
                f"{self.folder} has no table {plainest}, nor one that can take its place. "
                "docs/country.md lists the tables that it needs."
            )
        self._chosen.update(found[0][1])
        self._passed_over.update(path for _, paths in found[1:] for path in paths)
        return found[0]

    def note_unread(self) -> None:
        if unread := sorted(path.name for path in self._passed_over - self._chosen):
            note(
                f"other tables in {self.folder} give the same quantities, so these are not read: "
                f"{listed(unread)}."
            )

    def _own_rows(self, path: Path, quantity: Quantity) -> Sheet:
        sheet = self._open(path)[0]
        heading = _first_of(sheet, *COUNTRY_HEADINGS)
        sheet = only(sheet, heading, self.name, quietly=True)
        if quantity.sex:
            sheet = only(sheet, "sex", quantity.sex, quietly=True)
        sheet = only(sheet, "variant", "medium", "estimates")
        if not sheet.body:
            raise InputError(f"{path} has no row for {self.name}.")
        return sheet

    def cells(self, quantity: Quantity) -> Cells:
        source, paths = self._files(quantity)
        values: dict[tuple[Ages, Years], float] = {}
        for path in paths:
            sheet = self._own_rows(path, quantity)
            own: dict[tuple[Ages, Years], float] = {}
            for row, ages, years, value in _entries(sheet, quantity, source):
                if own.setdefault((ages, years), value) != value:
                    with sheet.table.at(row):
                        raise InputError(
                            f"an earlier row has other figures for {self.name}. Keep one of them."
                        )
            if both := sorted(key[1][0] for key in own.keys() & values.keys() if own[key] != values[key]):
                note(f"{paths[0].name} and {path.name} differ for {listed(both)}. The first is used.")
            values = own | values
        if not values:
            raise InputError(f"{paths[0]} needs a column for each year or period, such as 2020 or 2020-2025.")
        return Cells(values, paths)
