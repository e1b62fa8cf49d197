"""A column of observations: numbers, ranges such as <5, and marks whose meaning the user has given."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ode.common import InputError, clip, listed
from ode.formats import MISSING, Sheet, is_corrupted, is_missing, looks_numeric, read_number

from .file import Data
from .noise import NOISES
from .reading import Log

_NUMBER = r"\s*(-?[\d.,][\d.,' ]*(?:e[-+]?\d+)?\s*%?)\s*"
_BELOW = re.compile(rf"(?:<|less than|fewer than|under|below){_NUMBER}")
_ABOVE = re.compile(rf"(?:>|more than|greater than|over|above){_NUMBER}")
_AT_MOST = re.compile(rf"(?:<=|=<|≤|⩽|≦|at most|up to){_NUMBER}|{_NUMBER}or (?:less|fewer|under)")
_AT_LEAST = re.compile(rf"(?:>=|≥|⩾|≧|at least){_NUMBER}|{_NUMBER}(?:\+|or (?:more|over))")
_BETWEEN = re.compile(rf"{_NUMBER}(?:[-–—−]|to){_NUMBER}")
_DIGITS = re.compile("[0-9]{1,15}")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


class Cell(NamedTuple):
    """What a cell allows, with both ends included. They are equal for a number, and nan if it is missing.

    `has_floor` is false if the cell sets no lower end, so that `low` is the least that the noise allows.
    """

    low: float
    high: float
    has_floor: bool = True

    @property
    def is_missing(self) -> bool:
        return math.isnan(self.low)

    @property
    def is_censored(self) -> bool:
        return self.low < self.high

    def __str__(self) -> str:
        if self.is_missing:
            return "missing"
        if not self.is_censored:
            return f"{self.low:g}"
        if math.isinf(self.high):
            return f"{self.low:g} or more"
        return f"{self.high:g} or less" if math.isinf(self.low) else f"{self.low:g} to {self.high:g}"


_ABSENT = Cell(math.nan, math.nan)


@dataclass(frozen=True)
class _CellReader:
    """`least` is the smallest value that there can be. With `thousands`, 1,234 is a whole number."""

    marks: Mapping[str, str | float]
    decimal_mark: str | None
    are_counts: bool
    least: float
    thousands: bool

    def number(self, text: str) -> float:
        if self.thousands and _THOUSANDS.fullmatch(text.strip()):
            return float(text.replace(",", ""))
        return read_number(text, self.decimal_mark)

    def _range(self, text: str) -> Cell | None:
        def bound(match: re.Match[str]) -> float:
            return self.number(next(filter(None, match.groups())))

        text = text.lower().strip("[]() ")
        if match := _AT_MOST.fullmatch(text):
            return Cell(self.least, bound(match), False)
        if match := _AT_LEAST.fullmatch(text):
            return Cell(bound(match), math.inf)
        if match := _BELOW.fullmatch(text):
            return Cell(self.least, math.ceil(bound(match)) - 1 if self.are_counts else bound(match), False)
        if match := _ABOVE.fullmatch(text):
            return Cell(math.floor(bound(match)) + 1 if self.are_counts else bound(match), math.inf)
        if match := _BETWEEN.fullmatch(text):
            return Cell(self.number(match[1]), self.number(match[2]))
        return None

    def _stated(self, text: str) -> Cell:
        if _DIGITS.fullmatch(text):
            return Cell(float(text), float(text))
        if looks_numeric(text) or is_corrupted(text):
            value = self.number(text)
            return Cell(value, value)
        found = self._range(text)
        if found is None:
            raise InputError(
                f"{clip(text)} is not a number, or a range such as <5. If it is a mark, say what it means, "
                "as "
                f'in marks = {{ "{clip(text)[1:-1]}" = "1-4" }}. A mark can also mean a number, or "missing".'
            )
        low, high = max(found.low, self.least), found.high
        if self.are_counts:
            low, high = math.ceil(low), high if math.isinf(high) else math.floor(high)
        if low > high:
            raise InputError(f"{clip(text)} allows no value. Write a range like <5, 1-4 or >100.")
        return Cell(low, high, found.has_floor)

    def __call__(self, text: str) -> Cell:
        meaning = self.marks.get(text.casefold())
        if meaning is None:
            return _ABSENT if is_missing(text) else self._stated(text)
        if not isinstance(meaning, str):
            return Cell(meaning, meaning)
        if meaning.strip().lower() == "missing":
            return _ABSENT
        try:
            return _CellReader({}, ".", self.are_counts, self.least, False)._stated(meaning.strip())
        except InputError:
            raise InputError(
                f'`marks` says that {clip(text)} means {clip(meaning)}. Give a range such as "<5" or "1-4", '
                'a number, or "missing".'
            ) from None


def _read(sheet: Sheet, column: int, reader: _CellReader) -> dict[str, Cell]:
    """Each distinct cell of a column."""
    found: dict[str, Cell] = {}
    for row in sheet.body:
        if (text := row.cell(column)) not in found:
            with sheet.table.at(row):
                found[text] = reader(text)
    return found


def _has_thousands(sheet: Sheet, texts: Collection[str], must_be_whole: bool) -> bool:
    """Whether its commas part thousands, as they must if the numbers are whole."""
    with_commas = [text.lstrip("<>=≤≥ ") for text in texts if "," in text]
    if not with_commas or sheet.mark in (",", "?") or not all(map(_THOUSANDS.fullmatch, with_commas)):
        return False
    return must_be_whole or sheet.mark == "." or any(text.count(",") > 1 for text in with_commas)


def _marks(data: Data) -> dict[str, str | float]:
    return {mark.strip().casefold(): meaning for mark, meaning in data.marks.items()}


def _without_zero(cells: dict[str, Cell], log: Log) -> dict[str, Cell]:
    """A table that shows its zeros, and no other count below 5, means 1 to 4 by <5."""
    shown = {cell.low for cell in cells.values() if cell.low == cell.high}
    least = min(shown - {0}, default=math.inf)
    hiding = [text for text, cell in cells.items() if not cell.has_floor and 1 <= cell.high < least]
    if 0 not in shown or not hiding:
        return cells
    first, high = hiding[0], cells[hiding[0]].high
    log.remark(
        f"The table shows its zeros, so {clip(first)} is read as 1 to {high:g}. If it can also be 0, add "
        f'marks = {{ "{first}" = "0-{high:g}" }}.'
    )
    return cells | {text: Cell(1, cells[text].high) for text in hiding}


def read_values(sheet: Sheet, data: Data, log: Log) -> tuple[list[Cell], str]:
    """The cell of each row, and a phrase on those that are not plain numbers."""
    column, noise, marks = sheet.column(data.value), NOISES[data.noise], _marks(data)
    texts = [row.cell(column) for row in sheet.body]
    tally = Counter(texts)
    thousands = _has_thousands(sheet, tally, noise.counts)
    cells = _read(
        sheet, column, _CellReader(marks, sheet.mark, noise.counts, min(noise.least, 0.0), thousands)
    )
    if noise.counts:
        cells = _without_zero(cells, log)
    if all(cell.is_missing for cell in cells.values()):
        raise InputError(f"{sheet.table.path}: the column {data.value} holds no values.")
    reason = f"{data.value} is missing."
    for text, cell in cells.items():
        if cell.is_missing and text and text.casefold() not in marks and not MISSING.fullmatch(text.upper()):
            reason = (
                f"{data.value} is missing. If {clip(text)} stands for zero or for a suppressed count, say "
                "so, "
                f'as in marks = {{ "{text}" = 0 }}.'
            )
    log.leave_out((row.number for row, text in zip(sheet.body, texts) if cells[text].is_missing), reason)
    special = [
        f"{clip(text)} is {'censored, ' if cell.is_censored else ''}{cell} ({tally[text]:,} of the rows)"
        for text, cell in cells.items()
        if cell.is_censored or text.casefold() in marks
    ]
    if thousands:
        special.append("commas part thousands")
    return [cells[text] for text in texts], listed(special, 5, ", ")


def read_denominators(sheet: Sheet, name: str, data: Data) -> list[float]:
    """The column `out_of`. It is nan where it is suppressed, or has a mark that means that it is missing."""
    column, marks = sheet.column(name), _marks(data)
    texts = {row.cell(column) for row in sheet.body}
    thousands = _has_thousands(sheet, texts, data.noise == "binomial")
    cells = _read(sheet, column, _CellReader(marks, sheet.mark, False, 0.0, thousands))
    found = []
    for row in sheet.body:
        cell = cells[text := row.cell(column)]
        if cell.is_missing and text.casefold() not in marks:
            with sheet.table.at(row):
                raise InputError(
                    f"a number is missing in {name}. To leave such rows out, add marks = "
                    f'{{ "{text}" = "missing" }}.'
                )
        found.append(math.nan if cell.is_censored else cell.low)
    return found
