"""A text file or a workbook as rows of text."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ...common import FilePath, InputError, limits, note, read_text
from .cells import ERROR, Faulty, refuse_faulty, uncomputed
from .workbooks import read_workbook

# A spreadsheet's error value is data gone wrong, and not a comment.
_COMMENT = re.compile(rf"%|(?!{ERROR.pattern})#")
_REMARK = re.compile(rf'\s+((?!{ERROR.pattern})#|%\s*[^\W\d])[^,;\t"]*$')
# A table that was copied from a Markdown page may keep these lines around it.
_CODE_FENCE = re.compile(r"```\w*")
# The comma of an interval such as [0,5) parts no cells, even where R has written it without quotes.
_CELL_COMMA = re.compile(r"(?<!\d),|,(?!\s*(?:[\d.]+|[Ii]nf)[)\]])")


class Row(NamedTuple):
    number: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The text in a column, which is empty beyond the end of the row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Rows of trimmed text, without empty rows, comments and empty outer columns."""

    path: FilePath
    rows: list[Row]
    comments: list[Row]
    separator: str

    @cached_property
    def lines(self) -> list[Row]:
        """The rows and the comments, in the order of the file."""
        return sorted([*self.rows, *self.comments])

    @contextmanager
    def at(self, row: Row) -> Iterator[None]:
        """Put the file and the row into an error raised inside."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path}, row {row.number}: {error}") from None

    def refuse_uncomputed(self, row: Row) -> None:
        """For a row that is to be passed over: with its values, it might have been data."""
        if sum(map(bool, row.cells)) > 1:
            with self.at(row):
                for cell in filter(uncomputed, row.cells):
                    refuse_faulty(cell)

    def pass_over(self, rows: Iterable[Row], kind: str = "a title") -> None:
        for row in rows:
            self.refuse_uncomputed(row)
            note(f"{self.path}, row {row.number} was taken as {kind}: {' '.join(row.cells).strip()[:60]}")


def _split(line: str, separator: str) -> list[str]:
    if separator == "=":
        return re.split("=|<-", re.sub(r";\s*(%.*)?$", "", line))
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    if separator == "," and "[" in line and '"' not in line:
        return _CELL_COMMA.split(line)
    if '"' not in line:
        return line.split(separator)
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _separator(lines: list[str]) -> str:
    """The separator that splits most lines into the same number of cells."""
    sample = lines[:: max(1, len(lines) // 200)]
    # Under a header such as month,cases, the comma of Feb 2020,5 parts two cells.
    has_comma_header = bool(sample and re.search(r"[^\d\s],\S|\S,[^\d\s]", sample[0]))
    decimal_commas = not has_comma_header and all(
        re.fullmatch(r"\S*[^\s,]( +[-+]?\d+(,\d+)?([eE][-+]?\d+)?)+", s.strip()) for s in sample[1:]
    )
    if sum(bool(re.match(r"\s*\w+\s*(=|<-)\s*[-+.\d]", line)) for line in sample) > len(sample) / 2:
        return "="
    scores = {}
    for separator in ("\t", ";", "|", ",", " "):
        widths = Counter(sum(bool(cell.strip()) for cell in _split(line, separator)) for line in sample)
        splits = sum(count for width, count in widths.items() if width > 1)
        if splits > len(sample) / 2 and not (separator == "," and decimal_commas and len(sample) > 1):
            return separator
        scores[separator] = splits
    return max(scores, key=lambda separator: scores[separator])


def _records(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, with a quoted cell that runs over several lines joined up."""
    lines = text.split("\n")
    index = 0
    while index < len(lines):
        first, line = index, lines[index]
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line) and not line.startswith(("#", "%")):
            ahead = range(index + 1, min(index + 20, len(lines)))
            index = next((k for k in ahead if lines[k].count('"') % 2), index)
            line = " ".join(lines[first : index + 1])
        yield first + 1, line
        index += 1


def _text_rows(path: FilePath, records: Iterable[tuple[int, str]]) -> tuple[list[Row], list[Row], str]:
    lines: list[tuple[int, str]] = []
    comments, declared = [], None
    for number, line in records:
        bare = line.strip()
        if _COMMENT.match(bare):
            comments.append((number, bare.lstrip("#% ")))
        elif not lines and (hint := re.fullmatch(r'"?sep=(.)"?', line)):
            declared = hint[1]
        elif bare.strip(',;\t" ') and not _CODE_FENCE.fullmatch(bare):
            lines.append((number, _REMARK.sub("", line) if " " in line else line))
    try:
        separator = declared or _separator([line for _, line in lines])
        rows, remarks = ([Row(n, _split(line, separator)) for n, line in part] for part in (lines, comments))
    except csv.Error:
        raise InputError(f"{path}: a quoted cell does not end. Check its quotation marks.") from None
    return rows, remarks, separator


def _sheet_rows(path: FilePath, sheet: str | None) -> list[Row]:
    rows = (Row(number, cells) for number, cells in read_workbook(path, sheet).items())
    return [row for row in rows if not _COMMENT.match(row.cells[0])]


def _tidy(cell: str) -> str:
    if isinstance(cell, Faulty):
        return cell
    if cell.isascii():
        return cell.strip()
    return " ".join(unicodedata.normalize("NFC", cell).replace("\u200b", "").split())


def read_table(path: FilePath, sheet: str | None = None) -> Table:
    """Read a text file or a workbook as rows of text.

    Parameters
    ----------
    path : path
        The file.
    sheet : str, optional
        The sheet of a workbook. It is needed only where several sheets hold tables.

    Returns
    -------
    Table
    """
    suffix = Path(path).suffix.lower()
    if suffix in (".xls", ".ods", ".mat", ".rds"):
        raise InputError(f"{path}: {suffix} files are not read. Save it as .csv or .xlsx.")
    is_workbook = suffix in (".xlsx", ".xlsm")
    if sheet is not None and not is_workbook:
        raise InputError(f"{path}: is not a workbook, so it has no sheets. Remove `sheet`.")
    if is_workbook:
        return _trimmed(path, _sheet_rows(path, sheet), [], "")
    return table_of(path, _records(read_text(path, limits.TABLE_FILE_BYTES)))


def table_of(path: FilePath, lines: Iterable[tuple[int, str]]) -> Table:
    """The table in some lines of a text file, each with its number."""
    return _trimmed(path, *_text_rows(path, lines))


def _trimmed(path: FilePath, rows: list[Row], comments: list[Row], separator: str) -> Table:
    for row in (*rows, *comments):
        row.cells[:] = list(map(_tidy, row.cells))
        while row.cells and not row.cells[-1]:
            row.cells.pop()
    rows = [row for row in rows if row.cells]
    if not rows:
        raise InputError(f"{path}: holds no table. Is it the right file?")
    while not any(row.cells[0] for row in rows):
        rows = [Row(row.number, row.cells[1:]) for row in rows]
    return Table(path, rows, comments, separator)
