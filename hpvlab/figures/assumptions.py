"""The tornado plot of a result under each relaxed assumption."""

import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import comparison

from . import style
from .estimates import draw_estimates
from .style import R0, legend, panels

_BARS = {False: ("Parameters unchanged", -0.19), True: ("Transmission recalibrated", 0.19)}
_THICKNESS = 0.36


def _subject(result: comparison.Robustness) -> str:
    words = result.subject.removeprefix("the ").replace("R0", R0)
    if result.quantity.startswith("critical("):
        name = result.quantity.removeprefix("critical(")[:-1]
        words = words.removesuffix(name) + style.quantity_label(result.model, name)
    return words[0].upper() + words[1:] if result.subject.startswith("the ") else words


def _width(one: comparison.Assumption, middle: float) -> float:
    """How far it moves the result, by the recalibrated value if it has one."""
    if "no critical value" in (one.status, one.recalibrated_status):
        return math.inf
    return abs(next((x for x in (one.recalibrated, one.value) if x is not None), middle) - middle)


def draw_robustness(axes: Axes, result: comparison.Robustness) -> None:
    middle = result.baseline or 0.0
    shown = sorted((one for one in result.assumptions if one.method), key=lambda one: -_width(one, middle))
    values = [x for one in shown for x in (one.value, one.recalibrated) if x is not None]
    is_left = bool(values) and max(values) - middle < middle - min(values)
    for index, (recalibrated, (text, offset)) in enumerate(_BARS.items()):
        offset *= bool(result.prevalence)
        found = {k + offset: x for k, one in enumerate(shown) if (x := one.estimate(recalibrated))}
        if found:
            widths = [x.value - middle for x in found.values()]
            axes.barh(list(found), widths, _THICKNESS, left=middle, label=text, **style.bar(index))
        for place, x in found.items():
            # A bar of no length would not show that there is a value.
            ends = [place - _THICKNESS / 2, place + _THICKNESS / 2]
            axes.plot([x.value] * 2, ends, color=style.colour(index), lw=1.5, solid_capstyle="butt", zorder=3)
            if x.low < x.high:
                ends = [end if math.isfinite(end) else x.value for end in (x.low, x.high)]
                axes.plot(ends, [place] * 2, color="black", lw=0.8, marker="|", ms=3)
        for k, one in enumerate(shown):
            status = one.recalibrated_status if recalibrated else one.status
            if status != "computed" and (result.prevalence or not recalibrated):
                side = "right" if is_left else "left"
                style.write(axes, middle, k + offset, f"  {status}  ", ha=side, va="center")
    if any(x and x.low < x.high for one in shown for x in map(one.estimate, _BARS)):
        axes.plot([], [], color="black", lw=0.8, marker="|", ms=3, label="95% interval")
    axes.axvline(middle, **style.REFERENCE, label="ODE as it is" if result.baseline is not None else None)
    axes.use_sticky_edges = False
    axes.margins(x=0.06)
    low, high = axes.get_xlim()
    if high - low < 0.1 * abs(middle):
        axes.set_xlim(middle - 0.06 * abs(middle), middle + 0.06 * abs(middle))
    names = [one.description[0].upper() + one.description[1:] for one in shown]
    # A line must not break between cv and its value.
    names = [name.replace(" of cv ", ", cv=") for name in names]
    style.name_rows(axes, names or ["Nothing was relaxed"], 2.6)
    style.label(axes, _subject(result), "")


def draw_assumption(axes: Axes, result: comparison.Assumption) -> None:
    found = {text: x for recalibrated, (text, _) in _BARS.items() if (x := result.estimate(recalibrated))}
    if found:
        draw_estimates(axes, found, f"Value with {result.description}")
    else:
        style.write(axes, 0.5, 0.5, result.status.capitalize(), ha="center")
        axes.set_axis_off()


def relaxations(result: comparison.Robustness, title: str | None = None) -> Figure:
    """Draw a tornado plot: how far each relaxed assumption moves a result, with the largest at the top.

    Parameters
    ----------
    result : Robustness
        What `robustness` returned.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    caption = f"{result.model.name}: {result.subject}, with one assumption relaxed at a time."
    figure, (axes,) = panels(1, title, width=6.5, caption=caption)
    draw_robustness(axes, result)
    legend(figure)
    return figure
