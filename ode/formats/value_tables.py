"""Values by strata, or in time, from a table that a model file names.

A long table has a column for each stratum and one of values. In a wide one, the levels of one stratum head
the columns. Every value must stand exactly once.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from itertools import pairwise, product
from pathlib import Path
from typing import NamedTuple

from ..common import FilePath, InputError, at, clip, note
from ..model import Axis, Band, Extras, Layout, Spread, Varied, nested, read_band
from .cells import decimal_mark, looks_numeric, matching_names, read_number, refuse_faulty, spoilt
from .tables import Row, Table, read_table

_TIME = "time"
_TIME_HEADINGS = re.compile(r"(times?|t|years?|days?|period)(\s*[(\[].*)?", re.IGNORECASE)
_VALUE = re.compile(r"(values?|counts?|initial|estimate|number|n)\b.*", re.IGNORECASE)
Key = tuple[str, ...]


class Wanted(NamedTuple):
    """What to read. `levels` need a value each. `counts` add up over age bands, and rates do not."""

    name: str
    column: str | None
    axes: dict[str, Axis]
    levels: dict[str, tuple[str, ...]]
    counts: bool
    in_time: bool = False


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _bare(text: str) -> str:
    return re.sub(r"[\W_]+|(?<=age)[\W_]*(group|band|class)$", "", text.casefold())


def _from_r(text: str) -> str:
    """R makes the heading 15-19 into X15.19, and 85+ into X85."""
    return re.sub(r"^X(\d+)\.(\d+)$", r"\1-\2", re.sub(r"^X(\d+)\.$", r"\1+", text))


def _is_level(text: str, axis: Axis | None) -> bool:
    """Without an axis, whether it is a time."""
    if axis is None:
        return looks_numeric(text.removeprefix("X"))
    return bool(text and (axis.meant(text) or (axis.bands and read_band(_from_r(text)))))


class _Reader:
    def __init__(self, table: Table, wanted: Wanted) -> None:
        self.table, self.wanted = table, wanted
        self.axes: dict[str, Axis | None] = dict(wanted.axes) | ({_TIME: None} if wanted.in_time else {})
        self.header, self.body = self._parts()
        self.outside: dict[str, None] = {}
        self.mark = decimal_mark((cell for row in self.body for cell in row.cells), table.separator)

    def _headed(self, row: Row) -> dict[str, int]:
        """The columns that are headed by a stratum."""
        found: dict[str, int] = {}
        for k, cell in enumerate(row.cells):
            for name, axis in self.axes.items():
                fitting = _TIME_HEADINGS.fullmatch(cell) if axis is None else _bare(cell) == _bare(name)
                if fitting and found.setdefault(name, k) != k:
                    raise InputError(
                        f"{self.table.path}, row {row.number}: {name} heads two columns. Remove one."
                    )
        return found

    def _is_header(self, row: Row) -> bool:
        if len(row.cells) < 2:
            return False
        if self._headed(row):
            return True
        if not any(looks_numeric(cell) or spoilt(cell) for cell in row.cells):
            # A row that begins with a level is data whose number is missing, unless it is all levels.
            own = [axis for axis in self.axes.values() if _is_level(row.cells[0], axis)]
            return not own or all(_is_level(cell, own[0]) for cell in row.cells)
        # Levels or times may be numbers, as in a header of years.
        above = (other for other in self.table.rows if other.number < row.number)
        is_labelled = spoilt(row.cells[0]) or any(
            _is_level(row.cells[0], axis) for axis in self.axes.values()
        )
        is_labelled |= any(len(other.cells) > 1 and self._headed(other) for other in above)
        return not is_labelled and any(
            all(_is_level(c, axis) for c in row.cells[1:]) for axis in self.axes.values()
        )

    def _parts(self) -> tuple[Row, list[Row]]:
        rows = self.table.rows
        first = next(
            (k for k, row in enumerate(rows) if len(row.cells) > 1 and not self._is_header(row)), None
        )
        if first is None:
            raise InputError(f"{self.table.path}: holds no row with a level and a number.")
        above = rows[:first] + [
            row for row in self.table.comments if row.number < rows[first].number and self._headed(row)
        ]
        header = max(
            (row for row in above if self._is_header(row)),
            key=lambda row: (len(self._headed(row)), row.number),
            default=Row(rows[first].number, []),
        )
        self.table.skip_title([row for row in rows[:first] if row is not header])
        body, cells = (
            [row for row in rows[first:] if row.cells != header.cells],
            [cell.strip() for cell in header.cells],
        )
        if cells and all(len(row.cells) == len(cells) + 1 for row in body):
            cells = ["", *cells]  # R leaves the row names without a heading
        return Row(header.number, cells), body

    def _label_columns(self) -> dict[str, int]:
        """By their headings, or else by what they hold. In a matrix, the rows are her own level."""
        found = self._headed(self.header)
        for name, axis in self.axes.items():
            for k in range(len(self.axes) + 1) if name not in found else ():
                cells = [_cell(row, k) for row in self.body if _cell(row, k)]
                is_clear = axis is not None and not all(map(looks_numeric, cells))
                is_first = k == 0 and len(self.axes) == 1 and not self.header.cells
                if (
                    k not in found.values()
                    and cells
                    and (is_clear or is_first)
                    and all(_is_level(c, axis) for c in cells)
                ):
                    found[name] = k
                    break
        return found

    def _value_column(self, others: list[int]) -> int:
        name, headings = self.wanted.column or self.wanted.name, {k: _cell(self.header, k) for k in others}
        numeric = [
            k for k in others if any(looks_numeric(_cell(r, k)) or spoilt(_cell(r, k)) for r in self.body)
        ]
        numeric = [k for k in numeric if k or not self.header.cells or headings[k] not in ("", "X", "...1")]
        named = matching_names(name, list(headings.values()))
        choices = [[k for k in others if headings[k] in named]]
        if self.wanted.column is None:
            choices += [[k for k in numeric if _VALUE.fullmatch(headings[k])], numeric]
        found = next((some for some in choices if some), [])
        if len(found) != 1:
            seen = ", ".join(filter(None, headings.values())) or "no headings"
            raise InputError(
                f"cannot tell which column holds {name} (there are: {seen}). Head one {clip(name)}, "
                "or name one with `column`."
            )
        return found[0]

    def _value_columns(self, labels: dict[str, int]) -> dict[int, dict[str, str]]:
        """Each column of values, with the level that its heading gives."""
        width = max(len(row.cells) for row in (self.header, *self.body))
        others = [k for k in range(width) if k not in labels.values()]
        missing = [name for name in self.axes if name not in labels]
        if not missing:
            return {self._value_column(others): {}}
        columns = {
            k: {missing[0]: _cell(self.header, k)}
            for k in others
            if _is_level(_cell(self.header, k), self.axes[missing[0]])
        }
        if len(missing) > 1 or not columns:
            raise InputError(
                f"no column is headed {' or '.join(missing)}. "
                f"Give a column for each of {', '.join(self.axes)} and one "
                "of values, or head the columns with the levels of one of them."
            )
        for k in (k for k in others if k not in columns and _cell(self.header, k)):
            note(
                f"{self.table.path}: the column {clip(self.header.cells[k])} is no level of "
                f"{missing[0]}, and is not read."
            )
        return columns

    def _levels(self, name: str, text: str) -> tuple[tuple[str, ...], Band | None]:
        """The levels that a label stands for, and its ages if it is only a part of one band."""
        axis = self.axes[name]
        refuse_faulty(text)
        if axis is None:
            return (repr(read_number(text.removeprefix("X"), self.mark)),), None
        if spoilt(text) and not axis.meant(text):
            raise InputError(
                f"{clip(text)} is no level of {name}: a spreadsheet may have made a date of it. "
                "Format the column as text."
            )
        text = _from_r(text) if axis.bands else text
        span, found = read_band(text) if axis.bands else None, axis.meant(text)
        if span and (span[1] <= axis.bands[0][0] or span[0] >= axis.bands[-1][1]):
            self.outside[text] = None
            return (), None
        if span and self.wanted.counts:
            around = [
                v for v, band in zip(axis.levels, axis.bands) if band[0] <= span[0] and span[1] <= band[1]
            ]
            if not around:
                raise InputError(f"the count for {text} spans several bands of {name}. Give one for each.")
            return (around[0],), None if found else span
        return found or axis.read(text), None

    def read(self) -> dict[Key, float]:
        with self.table.at(self.header):
            labels = self._label_columns()
            columns = self._value_columns(labels)
        pieces: dict[Key, dict[tuple[Band | None, ...], float]] = defaultdict(dict)
        words: dict[str, str] = {}
        for row in self.body:
            with self.table.at(row):
                if len(row.cells) > max(len(self.header.cells), max(columns) + 1) and looks_numeric(
                    row.cells[-1]
                ):
                    raise InputError(
                        "it has more numbers than the header has columns. Write numbers without commas."
                    )
                # A label that is left empty, as under a merged cell, is the one above.
                words |= {
                    name: _cell(row, k) for name, k in labels.items() if _cell(row, k) or name not in words
                }
                for k, more in columns.items():
                    levels, parts = zip(*(self._levels(name, (words | more)[name]) for name in self.axes))
                    for key in product(*levels):
                        if not _cell(row, k) and not self._needed(key):
                            continue
                        value = read_number(_cell(row, k), self.mark)
                        if parts in pieces[key]:
                            raise InputError(
                                f"the value for {', '.join(key)} is given twice. Remove one, "
                                "or add its stratum to `by`."
                            )
                        pieces[key][parts] = value
        if self.outside:
            note(
                f"{self.table.path}: the model has no ages {', '.join(self.outside)}, so those are not read."
            )
        return {key: self._added_up(key, parts) for key, parts in pieces.items()}

    def _needed(self, key: Key) -> bool:
        return all(level in levels for level, levels in zip(key, self.wanted.levels.values()))

    def _added_up(self, key: Key, parts: dict[tuple[Band | None, ...], float]) -> float:
        for k, axis in enumerate(self.axes.values()):
            if axis and any(part[k] for part in parts):
                whole = axis.bands[axis.levels.index(key[k])]
                spans = sorted({part[k] or whole for part in parts})
                to_the_end = spans[-1][1] == whole[1] or (math.isinf(whole[1]) and spans[-1][1] >= 100)
                if spans[0][0] != whole[0] or not to_the_end or any(a[1] != b[0] for a, b in pairwise(spans)):
                    raise InputError(
                        f"{self.table.path}: its ages do not make up the band {key[k]} exactly once."
                    )
        return math.fsum(parts.values())


def _read(file: str, folder: Path | None, wanted: Wanted) -> tuple[list[float], list[float]]:
    """The values in the order of the levels and then the times, and those times."""
    if folder is None:
        raise InputError("a model that is stored in another file cannot name a table. Write the values out.")
    if not wanted.axes and not wanted.in_time:
        raise InputError("a table needs `by`, to say its strata, or `between`, for a series in time.")
    table = read_table(folder / file)
    values = _Reader(table, wanted).read()
    times = sorted({float(key[-1]) for key in values}) if wanted.in_time else []
    keys = list(product(*wanted.levels.values(), *[list(map(repr, times))] * wanted.in_time))
    if missing := [key for key in keys if key not in values]:
        more = f" and {len(missing) - 1:,} more" * (len(missing) > 1)
        raise InputError(f"{table.path}: has no value for {', '.join(missing[0])}{more}. Give one for each.")
    if wanted.counts and any(values[key] for key in values.keys() - set(keys)):
        where = min(key for key in values.keys() - set(keys) if values[key])
        raise InputError(
            f"{table.path}: has a count for {', '.join(where)}, where {wanted.name} does not exist."
        )
    return [values[key] for key in keys], times


def _counts(name: str, spread: Spread, layout: Layout, folder: Path | None) -> Spread:
    has = layout.kinds[name].levels
    lone = {axis for axis, levels in has.items() if len(levels) == 1}
    choices = [spread.by] if spread.by is not None else [tuple(has), tuple(a for a in has if a not in lone)]
    errors = []
    for by in dict.fromkeys(choices):
        wanted = Wanted(name, spread.column, {a: layout.axes[a] for a in by}, {a: has[a] for a in by}, True)
        try:
            values, _ = _read(str(spread.file), folder, wanted)
        except InputError as error:
            errors.append(error)
            continue
        return spread.model_copy(
            update={"by": by, "initial": nested(values, [len(has[axis]) for axis in by])}
        )
    raise errors[0]


def _values(name: str, varied: Varied, layout: Layout, folder: Path | None) -> Varied:
    if varied.at:
        raise InputError("a series from a table takes its times from there. Remove `at`.")
    axes = layout.table_axes(name)
    levels = {by: axis.levels for by, axis in axes.items()}
    values, times = _read(
        str(varied.file), folder, Wanted(name, varied.column, axes, levels, False, bool(varied.between))
    )
    sizes = [*map(len, levels.values()), *[len(times)] * bool(times)]
    return varied.model_copy(update={"value": nested(values, sizes), "at": tuple(times)})


def with_tables_read(extras: Extras, layout: Layout, folder: Path | None) -> Extras:
    compartments, parameters = dict(extras.compartments), dict(extras.parameters)
    for name, spread in compartments.items():
        if spread.file is not None:
            with at("compartments", name):
                compartments[name] = _counts(name, spread, layout, folder)
    for name, varied in parameters.items():
        if varied.file is not None:
            with at("parameters", name):
                parameters[name] = _values(name, varied, layout, folder)
    return extras.model_copy(update={"compartments": compartments, "parameters": parameters})


def read_age_weights(path: FilePath) -> dict[str, float]:
    """A standard population: a column of age bands, and one of weights."""
    rows = read_table(path).rows
    columns = [[_cell(row, k) for row in rows if len(row.cells) > 1] for k in (0, 1)]
    labels = max(([c for c in cells if read_band(c) and not c.isdigit()] for cells in columns), key=len)
    if not labels:
        raise InputError(f"{path}: no column holds age bands such as 15-19. Give one, and one of weights.")
    labels = next([cell for cell in cells if read_band(cell)] for cells in columns if labels[0] in cells)
    bands = dict(sorted((band, text) for text in labels if (band := read_band(text))))
    axis = Axis("age", tuple(bands.values()), bands=tuple(bands))
    wanted = Wanted("weight", None, {"age": axis}, {"age": axis.levels}, True)
    return dict(zip(axis.levels, _read(str(path), Path(), wanted)[0]))
