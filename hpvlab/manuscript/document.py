"""The parts of a document. A string in it is always text, and no writer reads it as markup."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from ode.model import Letters, Scripted

from ..notation.equations import Equation
from ..notation.layout import Math, Sign, run, width
from ..notation.typesetting import number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TIME = Letters("t")
R0 = Scripted(Letters("R"), Letters("0"))
# The width of the text on an A4 page, in centimetres, and in letters of a table's type.
TEXT_WIDTH, _LETTERS_A_LINE = 16.0, 88
_LETTERS_AN_EM, _COLUMN_GAP = 1.9, 2.5
# A column is at least as wide as its longest word, up to this many letters.
_LONG_WORD = 16
# One word may have wider letters than the average, and a text as short as "per year" is not wrapped.
_WIDE_LETTERS, _SHORT_TEXT = 1.2, 10
# A longer table may go on over a page break.
LONGEST_UNBROKEN_TABLE = 24
# A number with four digits may be a year, so it has no comma.
_GROUPED_FROM = 10_000


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Reference:
    """Stands for "Table 2" or "Figure 1". `name` is that of the table or the picture."""

    kind: str
    name: str


Inline = str | Math | Code | Reference
Text = list[Inline]


def text(template: str, *values: Inline | Text) -> Text:
    """A sentence of ours with a value for each {}. A user's words must come as a value."""
    first, *rest = template.split("{}")
    found: Text = [first]
    for value, after in zip(values, rest, strict=True):
        found += [*(value if isinstance(value, list) else [value]), after]
    return [part for part in found if part != ""]


def enumerated(items: Iterable[Inline | Text], last: str = " and ") -> Text:
    """As in "a, b and c"."""
    found: Text = []
    every = list(items)
    for k, item in enumerate(every):
        if k:
            found.append(last if k == len(every) - 1 else ", ")
        found += item if isinstance(item, list) else [item]
    return found


def sentences(*parts: Text | str) -> Text:
    """Those that are not empty, with a space between them."""
    found: Text = []
    for part in filter(None, parts):
        found += [" ", *([part] if isinstance(part, str) else part)]
    return found[1:]


def figure_of(value: float, digits: int | None = 4) -> Inline:
    """A number. With `digits` it is rounded, though never to fewer digits than a whole number has."""
    if not math.isfinite(value):
        return "not defined"
    if digits and 10**digits <= abs(value) < 1e12:
        return f"{value:,.0f}".replace("-", "−")
    if digits and _GROUPED_FROM <= abs(value) < 1e12:
        return f"{value:,.{digits}g}".replace("-", "−")
    magnitude = number(abs(value), digits)
    if isinstance(magnitude, Letters):
        return ("−" if value < 0 else "") + magnitude.text
    return number(value, digits)


def equal(symbol: Math, value: float, digits: int = 4) -> Math:
    """As in t = 5."""
    return run(symbol, Sign("="), number(value, digits))


def printable(words: str) -> str:
    """Line breaks become spaces. Other control characters, which XML and TeX both refuse, are left out."""
    kept = []
    for character in unicodedata.normalize("NFC", words):
        kind = unicodedata.category(character)
        if kind in ("Zl", "Zp") or character in "\n\r\t":
            kept.append(" ")
        elif kind not in ("Cc", "Cs") and character not in "\ufffe\uffff":
            kept.append(character)
    return "".join(kept)


def _length(cell: Text) -> float:
    letters = 0.0
    for part in cell:
        if isinstance(part, Reference):
            letters += len(part.kind) + 2
        elif isinstance(part, str | Code):
            words = part if isinstance(part, str) else part.text
            letters += sum(2 if unicodedata.east_asian_width(one) == "W" else 1 for one in words)
        else:
            letters += _LETTERS_AN_EM * width(part)
    return letters


def _narrowest(cells: list[Text]) -> float:
    """The length of the longest piece that cannot be wrapped."""
    lengths = [0.0]
    for part in (part for cell in cells for part in cell):
        if isinstance(part, str | Code):
            whole = part if isinstance(part, str) else part.text
            words = [whole] if len(whole) <= _SHORT_TEXT else whole.split()
            lengths += [min(_WIDE_LETTERS * _length([word]), _LONG_WORD) for word in words]
        else:
            lengths.append(_length([part]))
    return max(lengths)


@dataclass(frozen=True)
class Heading:
    title: Text


@dataclass(frozen=True)
class Paragraph:
    text: Text


@dataclass(frozen=True)
class Items:
    items: list[Text]


@dataclass(frozen=True)
class Equations:
    equations: list[Equation]


@dataclass(frozen=True)
class Commands:
    lines: list[str]


@dataclass(frozen=True)
class Column:
    """Numbers are set flush right."""

    heading: Text
    cells: list[Text]
    has_numbers: bool = False


@dataclass(frozen=True, eq=False)
class Table:
    """`frame` is what the table's own file holds: plain names, every row, and every digit."""

    name: str
    caption: Text
    all_columns: Sequence[Column]
    frame: pd.DataFrame

    @cached_property
    def columns(self) -> list[Column]:
        """A column with nothing in it is left out."""
        return [column for column in self.all_columns if any(any(cell) for cell in column.cells)]

    @property
    def rows(self) -> list[tuple[Text, ...]]:
        return list(zip(*(column.cells for column in self.columns)))

    @cached_property
    def _least(self) -> list[float]:
        """The narrowest that each column can be, in letters. A long number cannot be broken."""
        found = []
        for one in self.columns:
            numbers = [
                _WIDE_LETTERS * _length(cell) for cell in one.cells if one.has_numbers and len(cell) == 1
            ]
            found.append(max([_narrowest([one.heading, *one.cells]), *numbers]) + _COLUMN_GAP)
        return found

    @property
    def is_crowded(self) -> bool:
        """Whether the columns do not fit even at their narrowest."""
        return sum(self._least) >= _LETTERS_A_LINE

    @cached_property
    def shares(self) -> list[float]:
        """Each column's share of the width of the text. Where they do not all fit, the wordy ones shrink."""
        wanted = [max(map(_length, [one.heading, *one.cells])) + _COLUMN_GAP for one in self.columns]
        least = self._least
        wanted = list(map(max, wanted, least))
        if sum(wanted) <= _LETTERS_A_LINE:
            return [one / _LETTERS_A_LINE for one in wanted]
        if self.is_crowded:
            return [one / sum(least) for one in least]
        spare = (_LETTERS_A_LINE - sum(least)) / (sum(wanted) - sum(least))
        return [(low + spare * (high - low)) / _LETTERS_A_LINE for low, high in zip(least, wanted)]


@dataclass(frozen=True, eq=False)
class Picture:
    name: str
    caption: Text
    figure: Figure

    @cached_property
    def png(self) -> bytes:
        from ..figures.style import png

        return png(self.figure)

    @property
    def centimetres(self) -> float:
        """Its width on the page: the size at which it was drawn, unless the page is too small for that."""
        # The tallest figure that leaves room for its caption.
        tallest = 20.0
        wide, high = 2.54 * self.figure.get_size_inches()
        return float(wide * min(1.0, TEXT_WIDTH / wide, tallest / high))


Block = Heading | Paragraph | Items | Equations | Commands | Table | Picture


@dataclass
class Document:
    title: str
    subtitle: str = ""
    blocks: list[Block] = field(default_factory=list)

    def label(self, kind: str, name: str) -> str:
        """Such as "Table 2". Tables and figures are each numbered in the order in which they stand."""
        wanted = Table if kind == "Table" else Picture
        names = [
            block.name
            for block in self.blocks
            if isinstance(block, Table | Picture) and type(block) is wanted
        ]
        return f"{kind} {names.index(name) + 1}"


def table(name: str) -> Reference:
    return Reference("Table", name)


def picture(name: str) -> Reference:
    return Reference("Figure", name)


def not_computed(what: Text | str, reason: str) -> Paragraph:
    return Paragraph(text("{} not computed. The reason is: {}", what, reason))
