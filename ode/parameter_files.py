"""Parameter values from CSV, TSV, xlsx, JSON or TOML."""

import json
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from . import limits
from .cells import decimal_mark, looks_numeric, matching_names, read_name, read_number
from .documents import located, read_toml
from .errors import InputError, clip
from .model import Model
from .tables import Row, Table, read_table
from .text import FilePath, read_text

_VALUE = re.compile(r"(parameter |baseline |base )?(values?|estimate|baseline)\b.*", re.IGNORECASE)
_NAME = re.compile(r"(param(eter)?s?|names?|symbols?|variables?|keys?|ids?)\b.*", re.IGNORECASE)
Entry = tuple[str, str, str]


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _across(table: Table, model: Model) -> list[Entry] | None:
    """The layout with the names in one row and the values in the next."""
    if len(table.rows) < 2:
        return None
    *title, names, values = table.rows
    known = [cell for cell in names.cells if matching_names(cell, model.parameters)]
    if not known or any(map(looks_numeric, names.cells)) or any(len(row.cells) > 1 for row in title):
        return None
    table.skip_title(title)
    cells = values.cells[1:] if len(values.cells) == len(names.cells) + 1 else values.cells
    if len(cells) != len(names.cells):
        raise InputError(f"{table.path}, row {values.number}: needs one value under each name.")
    pairs = list(zip(names.cells, cells))
    if not pairs[0][0] or (pairs[0][0] not in known and _NAME.fullmatch(pairs[0][0])):
        pairs = pairs[1:]
    return [(f"row {values.number}", name, value) for name, value in pairs]


def _down(table: Table, model: Model) -> list[Entry]:
    """The layout with one parameter a row."""
    rows = table.rows
    first = next((k for k, row in enumerate(rows) if _is_entry(row, model)), None)
    if first is None:
        raise InputError(f"{table.path}: no row holds a parameter's name and its value.")
    above, rows = rows[:first], rows[first:]
    width = max(len(row.cells) for row in rows)
    header = above.pop().cells if above and len(above[-1].cells) > 1 else []
    table.skip_title(above)
    if header and len(header) < width and all(len(row.cells) == len(header) + 1 for row in rows):
        header = ["", *header]  # R leaves the row names without a heading
    named = [sum(bool(matching_names(_cell(row, k), model.parameters)) for row in rows) for k in range(width)]
    name = named.index(max(named))
    if not max(named):
        name = next(k for k, cell in enumerate(rows[0].cells) if not looks_numeric(cell))
    headed = [k for k, cell in enumerate(header) if _VALUE.fullmatch(cell)]
    filled = [k for k in range(name + 1, width) if any(looks_numeric(_cell(row, k)) for row in rows)]
    columns = headed or filled or [name + 1]
    for row in rows:
        spilt = len(row.cells) > len(header) > 1 and looks_numeric(_cell(row, columns[0] + 1))
        if spilt or (len(columns) > 1 and looks_numeric(_cell(row, columns[1]))):
            raise InputError(
                f"{table.path}, row {row.number}: more than one number could be the value "
                f"({clip(', '.join(row.cells))}). Head one column 'value', and write numbers without commas."
            )
    return [
        (f"row {row.number}", _cell(row, name), _cell(row, columns[0])) for row in rows if row.cells != header
    ]


def _is_entry(row: Row, model: Model) -> bool:
    named = any(matching_names(cell, model.parameters) for cell in row.cells[:3])
    numeric = any(map(looks_numeric, row.cells[1:]))
    sentence = " " in row.cells[0] or any(_VALUE.fullmatch(cell) for cell in row.cells)
    misspelt = get_close_matches(row.cells[0], model.parameters, cutoff=0.8)
    return named or bool(misspelt) or (numeric and not sentence and len(row.cells) <= 4)


def _from_mapping(data: Any) -> list[Entry]:
    """JSON objects arrive as tuples of pairs, so that a name given twice is seen."""
    if isinstance(data, list) and all(isinstance(item, tuple) for item in data):
        records = [{key.casefold(): value for key, value in item} for item in data]
        data = tuple((r.get("name", r.get("parameter", "")), r.get("value", "")) for r in records)
    if not isinstance(data, tuple | dict):
        raise InputError('expected names with values, such as {"beta": 0.8}.')
    inner = dict(data).get("parameters")
    if isinstance(inner, tuple | dict | list):
        return _from_mapping(inner)
    entries = []
    for name, value in data.items() if isinstance(data, dict) else data:
        if isinstance(value, tuple | dict):
            value = dict(value).get("value", "")
        elif isinstance(value, list) and len(value) == 1:
            value = value[0]
        entries.append(
            (f"key {clip(name)}", str(name), f"{value:.17e}" if isinstance(value, float) else str(value))
        )
    return entries


def _entries(path: FilePath, model: Model) -> tuple[list[Entry], str | None]:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".toml"):
        table = read_table(path)
        entries = _across(table, model) or _down(table, model)
        return entries, decimal_mark((value for _, _, value in entries), table.separator)
    if suffix == ".toml":
        data = read_toml(path)[0]
    else:
        text = read_text(path, limits.MODEL_FILE_BYTES)
        try:
            data = json.loads(text, object_pairs_hook=tuple)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON: {error}.") from None
    with located(path):
        return _from_mapping(data), None


def read_parameters(path: FilePath, model: Model) -> dict[str, float]:
    """The values in a file, under the model's own names. No row is guessed at or skipped."""
    entries, mark = _entries(path, model)
    values: dict[str, float] = {}
    for place, cell, text in entries:
        with located(f"{path}, {place}"):
            name, value = read_name("parameter", cell, model.parameters), read_number(text, mark)
            if values.setdefault(name, value) != value:
                raise InputError(f"{name} is given twice, as {values[name]:g} and {value:g}. Remove one.")
    if not values:
        raise InputError(f"{path}: holds no parameter values.")
    return values
