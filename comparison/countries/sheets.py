"""A headed table of a country's folder, and the rows of one country in it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ode.common import Array, InputError, listed, note, unknown
from ode.formats import (
    Sheet,
    Table,
    band_of,
    holds_figure,
    read_number,
    read_table,
    refuse_faulty,
    sheet_with,
)

# Words by which a country's formal name differs from its everyday one.
_FORMAL = {"united", "republic", "state", "plurinational", "islamic", "bolivarian", "arab", "federation"}
_ENDING = re.compile(r"\.((txt|csv|tsv)(\.gz)?|xlsx)$", re.IGNORECASE)


@lru_cache(maxsize=1024)
def words(text: str) -> frozenset[str]:
    """Without case, accents and order."""
    plain = (
        unicodedata.normalize("NFKD", text.casefold().replace("’", "'")).encode("ascii", "ignore").decode()
    )
    return frozenset(re.findall("[a-z0-9]+", plain.replace("'", ""))) - {"of", "the"}


def heading_of(text: str) -> str:
    """In lower case, and without what R or a spreadsheet makes of 1950-1955."""
    return re.sub(r"^x(?=\d)|[\s_]", "", re.sub("(?<=\\d)[–—.](?=\\d{4})", "-", text.casefold()))


def country_among(name: str, known: Iterable[str]) -> str:
    names = list(dict.fromkeys(known))
    found = [one for one in names if words(one) == words(name)]
    found = found or [one for one in names if words(one) - _FORMAL == words(name)]
    if len(found) > 1:
        raise InputError(f"{name} could be {' or '.join(found)}. Give its whole name.")
    if not found:
        raise unknown("country", name, names)
    return found[0]


def tables_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if _ENDING.search(path.name))


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.casefold())


def plain_stem(path: Path) -> str:
    """The letters and digits of a table's name, in lower case."""
    return _plain(_ENDING.sub("", path.name))


def find_file(folder: Path, *stems: str) -> Path | None:
    """With one of these names, in any letter case and with any ending of a table."""
    found = [
        path
        for path in tables_in(folder)
        if plain_stem(path) in map(_plain, stems) or words(path.stem) in map(words, stems)
    ]
    if len(found) > 1:
        raise InputError(f"{folder} has both {found[0].name} and {found[1].name}. Keep one of them.")
    return found[0] if found else None


def need_file(folder: Path, *stems: str) -> Path:
    if (path := find_file(folder, *stems)) is None:
        raise InputError(f"{folder} has no table {stems[0]}. docs/country.md lists the tables that it needs.")
    return path


def open_sheet(path: Path, *keys: str) -> Sheet:
    return sheet_in(read_table(path), *keys)


def sheet_in(table: Table, *keys: str) -> Sheet:
    """The sheet whose header has one of the `keys`, with its headings in lower case."""
    sheet = sheet_with(table, keys, lambda row: holds_figure(row) or any(map(band_of, row.cells))).noted()
    sheet.refuse_long_rows()
    return replace(sheet, header=sheet.header._replace(cells=list(map(heading_of, sheet.header.cells))))


def texts(sheet: Sheet, heading: str) -> list[str]:
    column = sheet.column(heading)
    sheet.read(column, refuse_faulty)
    return [row.cell(column) for row in sheet.body]


def only(sheet: Sheet, heading: str, *values: str, quietly: bool = False) -> Sheet:
    """With only the rows that have one of these values, if there is such a column.

    A note names the others, unless they go `quietly`, as those of other countries do.
    """
    if not sheet.has(heading):
        return sheet
    wanted, found = set(map(words, values)), texts(sheet, heading)
    if not quietly and (others := [text or "empty" for text in found if words(text) not in wanted]):
        name = Path(sheet.table.path).name
        note(f"{name}: the rows whose {heading} is {listed(others, last=' or ')} are left out.")
    return sheet.keeping(row for row, text in zip(sheet.body, found) if words(text) in wanted)


def numbers(sheet: Sheet, heading: str, most: float = np.inf) -> Array:
    """None of these tables has a negative number."""

    def read(cell: str) -> float:
        value = read_number(cell, sheet.mark)
        if not 0 <= value <= most:
            limit = "cannot be negative" if value < 0 else f"cannot be above {most:g}"
            raise InputError(f"its {heading} is {value:g}, and {limit}.")
        return value

    return np.array(sheet.read(sheet.column(heading), read))
