"""One country's rows of a table that has every country. The UN's own tables take up to a gigabyte each."""

from __future__ import annotations

import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from ode.common import InputError, sizes
from ode.formats import Table, read_table, table_of

COUNTRY_HEADINGS = ("name", "country", "location")
_HEADING = re.compile(rf'(?:^|(?<=[,;\t]))"?(?:{"|".join(COUNTRY_HEADINGS)})"?([,;\t])', re.IGNORECASE)
# Titles take a few lines at most.
_MOST_TITLES = 50


def _lines(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) if path.suffix.lower() == ".gz" else open(path, "rb") as file:
            yield from file
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read ({error}). Download it again.") from None


def _decoded(line: bytes) -> str:
    try:
        return line.decode("utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace").rstrip("\r\n")


def _up_to_the_country(header: str) -> re.Pattern[bytes] | None:
    """What matches a row as far as the end of its country, which is its group 1."""
    heading = _HEADING.search(header)
    if heading is None:
        return None
    separator = heading[1]
    cell = f'"[^"]*"|[^{separator}]*'
    before = header[: heading.start()].count(separator)
    return re.compile(f"(?:(?:{cell}){separator}){{{before}}}({cell}){separator}".encode())


def _streamed(path: Path, is_wanted: Callable[[str], bool]) -> tuple[Table, list[str]] | None:
    """None if it has no plain header, or if its rows begin with a number that the header lacks."""
    lines, kept, pattern = enumerate(_lines(path), 1), [], None
    for number, line in lines:
        kept.append((number, _decoded(line)))
        if (pattern := _up_to_the_country(kept[-1][1])) or number == _MOST_TITLES:
            break
    if pattern is None:
        return None
    wanted: dict[bytes, bool] = {}
    start, is_kept = b"\n", True
    for number, line in lines:
        # A country's rows stand together and begin alike, so most rows need not be split.
        if not line.startswith(start):
            found = pattern.match(line)
            if found and found[1] not in wanted:
                if not wanted and found[1].strip(b'"').isdigit():
                    return None
                wanted[found[1]] = is_wanted(_decoded(found[1]))
            start, is_kept = (found[0], wanted[found[1]]) if found else (b"\n", True)
        if is_kept:
            kept.append((number, _decoded(line)))
    return table_of(path, kept), [_decoded(name).strip('" ') for name in wanted]


def extract(path: Path, is_wanted: Callable[[str], bool]) -> tuple[Table, list[str]]:
    """A table with at least the rows of the wanted countries, and the names of any that it leaves out."""
    is_packed = path.suffix.lower() == ".gz"
    is_large = path.suffix.lower() != ".xlsx" and path.stat().st_size > sizes.WHOLE_TABLE_BYTES
    if (is_packed or is_large) and (found := _streamed(path, is_wanted)):
        return found
    if is_packed:
        raise InputError(f"{path}: no column of countries was found in it. Unpack it, and try again.")
    return read_table(path), []
