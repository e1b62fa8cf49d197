"""The figure that hpvlab draws on, and how it is written to a file."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

from matplotlib import rc_context
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from ode.common import FilePath, unknown, write_atomically

from .typesetting import (
    FONT_SIZE,
    POINTS_PER_INCH,
    in_words,
    missing_letters_allowed,
    power_of_ten,
    typeset,
    wrapped,
)

DPI = 300
SCREEN_DPI = 150
# The height of a line of text, in inches.
LINE_HEIGHT = 1.25 * FONT_SIZE / POINTS_PER_INCH
# Journals ask for embedded TrueType fonts. In SVG the text stays text, and the ids are the same each time.
_FILE_SETTINGS: Any = {"pdf.fonttype": 42, "ps.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "0"}
# No date and no version, so that the same figure always gives the same bytes.
_UNDATED = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None, "Creator": None},
    "svg": {"Date": None, "Creator": None},
}
# Bold letters are this much wider.
_BOLD = 1.15


def _decimals(value: float) -> int:
    return len(f"{value:.9f}".rstrip("0").partition(".")[2])


def _tick(value: float, ticks: Iterable[float], axis: Any) -> str:
    """A plain number, or a power of ten for all the ticks of an axis whose numbers would be long."""
    is_log = axis.get_scale() == "log"
    least, most = sorted(map(abs, axis.get_view_interval()))
    if most >= 1e7 or most < 1e-3 or (is_log and least < 1e-4):
        return typeset(power_of_ten(value, 7)) if value else "0"
    # Four digits may be a year, except on a log axis.
    grouping = "," if is_log or most >= 1e4 else ""
    # On a linear axis all the ticks have as many decimals as the longest needs.
    decimals = max(map(_decimals, [value] if is_log else [value, *ticks]))
    return f"{round(value, decimals) + 0.0:{grouping}.{decimals}f}".replace("-", "−")


class _PlainTicks(Formatter):
    def __call__(self, value: float, pos: int | None = None) -> str:
        return _tick(value, cast(Axis, self.axis).get_majorticklocs(), self.axis)

    def format_ticks(self, values: list[float]) -> list[str]:
        """Without placing all the ticks again for each one."""
        return [_tick(value, values, self.axis) for value in values]


class JournalFigure(Figure):
    """A figure that is drawn at its printed size. Its `caption` says in a sentence what it shows."""

    caption = ""
    # The room that a title has been given, in inches.
    _title_height = 0.0
    _added_height = 0.0

    @property
    def panel_height(self) -> float:
        """The inches that the panels have, with their labels."""
        return self.get_figheight() - self._added_height

    def set_panel_height(self, inches: float) -> None:
        self.set_figheight(inches + self._added_height)

    def grow(self, inches: float) -> None:
        """Add height, so that a legend or a title takes none from the panels."""
        self._added_height += inches
        self.set_figheight(self.get_figheight() + inches)

    def show_title(self, shown: bool = True) -> None:
        """Print the caption above the panels, or take it away."""
        text = wrapped(self.caption, (self.get_figwidth() - 0.1) / _BOLD, 6) if shown else ""
        if not text and not self.get_suptitle():
            return
        self.suptitle(typeset(text), fontsize=FONT_SIZE, fontweight="bold").set_in_layout(bool(text))
        height = LINE_HEIGHT * (text.count("\n") + 1.5) if text else 0.0
        self.grow(height - self._title_height)
        self._title_height = height

    def draw(self, renderer: Any) -> None:
        """Ticks are written as plain numbers, unless their format was chosen."""
        for axes in self.axes:
            for axis in (axes.xaxis, axes.yaxis):
                is_log = axis.get_scale() == "log"
                formatter = type(axis.get_major_formatter()).__name__
                if formatter in ("ScalarFormatter", "LogFormatterSciNotation"):
                    axis.set_major_formatter(_PlainTicks())
                    axis.set_minor_formatter(NullFormatter())
                low, high = axis.get_view_interval()
                if is_log and high < 40 * low and axis.isDefault_majloc:
                    # Within a factor of five, 1, 2 and 5 might give a single tick.
                    axis.set_major_locator(
                        LogLocator(subs=(1, 2, 5)) if high > 5 * low else MaxNLocator(4, steps=[1, 2, 5, 10])
                    )
        with missing_letters_allowed():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """As matplotlib's, with a journal's resolution and fonts."""
        with rc_context(_FILE_SETTINGS), missing_letters_allowed():
            super().savefig(*arguments, **{"dpi": DPI, **options})

    def _repr_png_(self) -> bytes:
        return for_a_journal(self, "png", SCREEN_DPI)


def caption_of(figure: Figure) -> str:
    """What a figure shows, as plain text."""
    return in_words(getattr(figure, "caption", "") or figure.get_suptitle().replace("\n", " "))


def show_title(figure: Figure, title: str | bool) -> None:
    """Give a figure this title, or with True its own caption, or with False no title."""
    if isinstance(figure, JournalFigure):
        if isinstance(title, str) and title:
            figure.caption = title
        figure.show_title(bool(title))
    elif title is not True:
        figure.suptitle(typeset(title or ""))


def for_a_journal(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    """The bytes of a figure's file, for a `kind` such as png, pdf or svg."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {"metadata": _UNDATED[kind]} if kind in _UNDATED else {}
    if kind in ("tif", "tiff"):
        options = {"pil_kwargs": {"compression": "tiff_lzw"}}
    with rc_context(_FILE_SETTINGS), missing_letters_allowed():
        figure.savefig(buffer, format=kind, dpi=dpi, **options)
    return buffer.getvalue()


def png(figure: Figure) -> bytes:
    """The bytes of a PNG file at 300 dots per inch."""
    return for_a_journal(figure, "png")


def save(figure: Any, path: FilePath, *, title: str | bool | None = None, dpi: int = DPI) -> None:
    """Write a figure to a file, at the size at which it is to be printed.

    Parameters
    ----------
    figure : matplotlib.figure.Figure or matplotlib.axes.Axes
        The figure, or the axes that a result's ``plot`` returned.
    path : str or path
        The file. Its ending chooses the format: ``.pdf``, ``.svg`` and ``.eps`` are vector formats, and
        ``.png`` and ``.tiff`` are images. A name without an ending gets ``.png``.
    title : str or bool, optional
        A title to print above the figure. True prints the figure's own caption, and False removes a title.
    dpi : int, default 300
        The resolution of an image, in dots per inch.
    """
    figure = figure.figure
    if title is not None:
        show_title(figure, title)
    if hasattr(path, "write"):
        figure.savefig(path, dpi=dpi)
        return
    file = Path(path) if Path(path).suffix else Path(path).with_suffix(".png")
    kind, kinds = file.suffix[1:].lower(), figure.canvas.get_supported_filetypes()
    if kind not in kinds:
        raise unknown("kind of figure,", kind, list(kinds))
    write_atomically(file, for_a_journal(figure, kind, dpi))
