"""The log likelihood at stated values, observation by observation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ode.common import unknown

from . import style
from .ensembles import grid, left_out
from .style import BLUE, ORANGE, legend

if TYPE_CHECKING:
    from comparison import Likelihood


def draw_likelihood(axes: Axes, found: Likelihood, series: str | None = None) -> None:
    """The terms of one series, by default the first."""
    every = {one.name: (one, span) for one, span in zip(found.problem.series, found.problem.spans)}
    if series is not None and series not in every:
        raise unknown("series", series, every)
    one, span = every[series or next(iter(every))]
    terms, x, across = found.by_row[span], one.rows.times, style.time_label(found.model)
    if np.isnan(x).any() or len(set(x)) == 1:
        x, across = np.arange(1, len(terms) + 1), "Observation"
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    is_possible = np.isfinite(terms)
    axes.plot(x[is_possible], terms[is_possible], "o", color=BLUE, ms=3, label="Term of one observation")
    if not is_possible.all():
        foot = np.full((~is_possible).sum(), 0.03)
        axes.plot(
            x[~is_possible], foot, "v", color=ORANGE, transform=axes.get_xaxis_transform(), label="Impossible"
        )
    style.label(axes, across, "Log likelihood", one.name if len(every) > 1 else "")


def likelihood_terms(found: Likelihood) -> Figure:
    """Draw each observation's term of the ODE's log likelihood, with a panel for each series.

    Parameters
    ----------
    found : Likelihood
        What `likelihood_at` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = [one.name for one in found.problem.series]
    figure, axes = grid(len(names), None, "The log likelihood of each observation, at the stated values.")
    for one, name in zip(axes, names):
        draw_likelihood(one, found, name)
    legend(figure, remark=left_out(len(names)))
    return figure
