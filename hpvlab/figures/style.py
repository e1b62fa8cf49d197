"""What all figures share: Okabe and Ito's colours, plain numbers, and labels that are never read as math."""

import io
import textwrap
import warnings
from functools import partial
from typing import Any

from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

import ode
from ode.common import FilePath
from ode.model import entries_of, places_of

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#B8A600"]
DASHES = ["-", "--", "-.", ":"]
MARKERS = "os^Dv<>P"
BLUE, ORANGE, GREEN, GREY = *COLOURS[:3], "#777777"
# 180 mm, in inches.
JOURNAL_WIDTH = 180 / 25.4


def shades(count: int) -> list[Any]:
    """Colours for levels: distinct ones for a few, and a scale for many, such as ages."""
    return (
        COLOURS[:count] if count <= 4 else [colormaps["viridis"](0.9 * k / (count - 1)) for k in range(count)]
    )


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def _tick(value: float, _: Any, grouped_from: float) -> str:
    size = abs(value)
    if size >= 1e12 or 0 < size < 1e-4:
        text = f"{value:.3g}"
    elif size >= 1e6:
        text = f"{value / 1e6:,.6g}M"
    elif size >= grouped_from:
        text = f"{value:,.0f}"
    else:
        text = f"{value:.6g}"
    return text.replace("-", "−")


class _PlainFigure(Figure):
    def draw(self, renderer: Any) -> None:
        for axes in self.axes:
            for axis in (axes.xaxis, axes.yaxis):
                formatter = type(axis.get_major_formatter()).__name__
                if formatter in ("ScalarFormatter", "LogFormatterSciNotation"):
                    # Four digits may be a year, except on a log axis.
                    grouped_from = 1e3 if axis.get_scale() == "log" else 1e4
                    axis.set_major_formatter(FuncFormatter(partial(_tick, grouped_from=grouped_from)))
                    axis.set_minor_formatter(NullFormatter())
                low, high = axis.get_view_interval()
                if axis.get_scale() == "log" and high < 40 * low:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        for text in self.findobj(Text):
            text.set_parse_math(False)
        super().draw(renderer)

    def _repr_png_(self) -> bytes:
        return png(self)


def panels(
    count: int, title: str, *, columns: int = 3, width: float = 3.3, height: float = 2.6
) -> tuple[Figure, list[Axes]]:
    """A figure with a title and `count` sets of axes."""
    columns = min(columns, count)
    rows = -(-count // columns)
    size = max(width * columns, 6.0)
    figure = _PlainFigure(figsize=(size, height * rows + 0.9), layout="constrained")
    figure.suptitle(textwrap.fill(title, int(size * 10), max_lines=3), fontsize=11, fontweight="bold")
    axes = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
        one.tick_params(labelsize=8.5)
        one.title.set_fontsize(10)
    return figure, axes


def label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set_xlabel(x, fontsize=9.5)
    axes.set_ylabel(y, fontsize=9.5)
    axes.set_title(textwrap.shorten(title, 44, placeholder="…") if " " in title else title[:44], fontsize=10)


def legend(figure: Figure, columns: int = 5) -> None:
    """One legend under the figure, for the labels of all its axes."""
    entries = {
        text[:60]: handle for axes in figure.axes for handle, text in zip(*axes.get_legend_handles_labels())
    }
    columns = min(
        columns, len(entries), max(1, int(figure.get_figwidth() / (0.6 + 0.07 * max(map(len, entries)))))
    )
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )


def time_label(model: ode.Model) -> str:
    return "Year" if model.time_unit == "year" and model.start_time > 1000 else f"Time ({model.time_unit}s)"


def compartment_title(model: ode.Model, name: str) -> str:
    entry = model.compartments.get(name) or model.parameters.get(name)
    if entry is None and name not in model.definitions:
        is_parameter = any(known.startswith(f"{name.partition('[')[0]}[") for known in model.parameters)
        entry = (
            model.parameters[entries_of(model, name)[0]]
            if is_parameter
            else model.compartments[model.names[places_of(model, name)[0]]]
        )
    return f"{name}: {entry.label}" if entry and entry.label else name


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=140, metadata={"Software": None})
    return buffer.getvalue()


def for_a_journal(figure: Figure, kind: str) -> bytes:
    """As PDF or SVG, two columns wide, with text that stays text. The figure is changed to fit."""
    factor = JOURNAL_WIDTH / figure.get_figwidth()
    figure.set_size_inches(figure.get_size_inches() * factor)
    if factor < 1:
        sizes = {text: max(5.0, float(text.get_fontsize()) * factor) for text in figure.findobj(Text)}
        for text, size in sizes.items():
            text.set_fontsize(size)
        for axes in figure.axes:
            axes.tick_params(labelsize=max(5.0, 8.5 * factor))
    buffer, dated = io.BytesIO(), "CreationDate" if kind == "pdf" else "Date"
    with (
        warnings.catch_warnings(),
        rc_context({"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "0"}),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, metadata={dated: None, "Creator": None})
    return buffer.getvalue()


def save(figure: Figure, path: FilePath) -> None:
    """In any format that matplotlib knows, by the file's ending."""
    figure.savefig(path, dpi=200)
