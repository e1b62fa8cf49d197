"""Linked communities: the prevalence in all of them over time, and each one's result at the end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ode.common import Array, InputError, unknown

from .style import BLUE, GREY, ORANGE, REFERENCE, label, legend, name_levels, panels

if TYPE_CHECKING:
    from comparison import Communities, Estimate

# Up to this many communities are named on an axis. More are placed by a column of their table.
_NAMED = 12
# Beyond this many, the intervals would hide the points.
_WITH_INTERVALS = 100
_POOLED = {"color": GREY, "ls": ":", "lw": 1.3, "label": "pooled ODE"}


def _places(axes: Axes, found: Communities, by: str | None) -> tuple[Array, str]:
    """Where each community stands on the horizontal axis, and the name of that axis."""
    columns = {**found.values, "size": found.sizes}
    if by is not None and by not in (*columns, "name"):
        raise unknown("column", by, ["name", *columns])
    if by is None and len(found.names) > _NAMED:
        by = next((name for name, column in columns.items() if np.ptp(column) > 0), None)
    if by is None or by == "name":
        name_levels(axes, "x", found.names)
        axes.set_xlim(-0.5, len(found.names) - 0.5)
        return np.arange(len(found.names)), "Community"
    if by != "size":
        return columns[by], f"{by} in the community"
    if found.sizes.max() > 20 * found.sizes.min():
        axes.set_xscale("log")
    return found.sizes, "Size of the community"


def _points(axes: Axes, places: Array, estimates: Sequence[Estimate], name: str | None) -> None:
    value, low, high = 100 * np.array([[one.value, one.low, one.high] for one in estimates]).T
    is_few = len(places) <= _WITH_INTERVALS
    if is_few:
        axes.vlines(places, low, high, color=BLUE, lw=0.8)
    axes.plot(places, value, "o", color=BLUE, ms=3.5 if is_few else 1.5, label=name, clip_on=False)


def draw_communities(axes: Axes, found: Communities, by: str | None = None, show: str = "prevalence") -> None:
    """`show` is "prevalence", "chance_free" or "course". `by` is the column on the horizontal axis."""
    if show not in ("prevalence", "chance_free", "course"):
        raise unknown("thing to show,", show, ("prevalence", "chance_free", "course"))
    if show == "course":
        _draw_course(axes, found)
        return
    (places, across), when = _places(axes, found, by), f"at time {found.times[-1]:g}"
    if show == "chance_free":
        if not found.runs:
            raise InputError(
                "the chance of being free needs stochastic runs. Choose another engine than ode."
            )
        _points(axes, places, found.chance_free, None)
        axes.set_ylim(0, 100)
        label(axes, across, f"Chance of being free {when} (%)")
        return
    if found.runs:
        _points(axes, places, found.prevalence, "runs, at the end")
    size = 5 if len(places) <= _WITH_INTERVALS else 2
    axes.plot(
        places, 100 * found.linked_ode, "x", color=ORANGE, ms=size, mew=0.9, label="linked ODE, at the end"
    )
    axes.axhline(100 * found.pooled_course[-1], **_POOLED)
    axes.set_ylim(bottom=0)
    label(axes, across, f"Prevalence {when} (%)")


def _draw_course(axes: Axes, found: Communities) -> None:
    if found.runs:
        value, low, high = 100 * found.course.T
        axes.fill_between(found.times, low, high, color=BLUE, alpha=0.25, lw=0)
        axes.plot(found.times, value, color=BLUE, lw=1.3, label="runs, over time")
    axes.plot(
        found.times,
        100 * found.linked_course,
        **REFERENCE | {"color": ORANGE, "lw": 1.1},
        label="linked ODE, over time",
    )
    axes.plot(found.times, 100 * found.pooled_course, **_POOLED)
    axes.set_ylim(bottom=0)
    label(axes, f"Time ({found.model.time_unit}s)", "Prevalence in all communities (%)")


def communities(found: Communities, by: str | None = None) -> Figure:
    """Draw the overall prevalence in time, and each community's prevalence and chance of being free at the
    end.

    Parameters
    ----------
    found : Communities
        What `hpvlab.communities` returned.
    by : str, optional
        The column of the table that places the communities, such as "size" or "name". By default a few
        communities are named, and many are placed by the first column in which they differ.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.
    """
    shown = ["course", "prevalence", "chance_free"] if found.runs else ["course", "prevalence"]
    caption = f"{found.model.name} in {len(found.names):,} communities, with a coupling of {found.coupling:g}"
    figure, axes = panels(len(shown), caption=caption, height=3.0)
    for one, show in zip(axes, shown):
        draw_communities(one, found, by, show)
    legend(figure)
    return figure
