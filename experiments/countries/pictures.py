"""The figures of the country's report."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from comparison.countries import OLDEST_FITTED
from hpvlab import figures
from hpvlab.figures import style

from .tally import PROGRAMMES, SIMULATED, TARGET, YEARS, Tallied

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_RATE = "Cancers per 100,000 women (Segi)"
_COLOURS = {name: style.colour(k - 1) if k else style.GREY for k, name in enumerate(PROGRAMMES)}
# A programme has the same line in every figure, and no two lines differ in colour alone.
_LINES = {name: style.line(k) | {"color": _COLOURS[name]} for k, name in enumerate(PROGRAMMES)}


def against_the_tables(name: str, cancers: pd.DataFrame, people: pd.DataFrame) -> Figure:
    figure, (left, right) = figures.panels(2, f"{name}: the model beside the tables", width=4.2, height=3.1)
    places, ages = np.arange(len(cancers)), cancers["age"]
    left.plot(places, cancers["fitted"], color=style.BLUE, label="Model")
    for used, fill, words in ((True, "black", "Table"), (False, "white", "Table, not fitted")):
        own = ((ages >= 15) & (ages < OLDEST_FITTED)) == used
        left.plot(places[own], cancers["observed"][own], "o", color="black", mfc=fill, ms=4.5, label=words)
    left.set_xticks(places[1::2], ages[1::2])
    style.label(left, "First age of the band (years)", "New cancers in the year", "Cervical cancers")
    totals = people.groupby("age", sort=False)[["un", "model"]].sum() / 1e6
    right.plot(5 * np.arange(len(totals)), totals["model"], color=style.BLUE)
    right.plot(5 * np.arange(len(totals)), totals["un"], "o", color="black", ms=4.5)
    style.label(right, "First age of the band (years)", "People (millions)", "Population in 2020")
    style.legend(figure)
    return figure


def programmes(name: str, found: dict[str, Tallied]) -> Figure:
    title = f"{name}: standardised incidence by the ODE, with 95% of the fit's draws"
    figure, (axes,) = figures.panels(1, title, width=7, height=3.8)
    for programme, one in found.items():
        colour = _COLOURS[programme]
        axes.fill_between(
            YEARS[:-1],
            *np.quantile(one.incidence[1:], [0.025, 0.975], axis=0),
            color=colour,
            alpha=0.13,
            lw=0,
        )
        axes.plot(YEARS[:-1], one.incidence[0], label=PROGRAMMES[programme], **_LINES[programme])
    axes.axhline(TARGET, color="black", lw=0.7, label=f"WHO's threshold of {TARGET:g}")
    axes.set_ylim(0)
    style.label(axes, "Year", _RATE)
    style.legend(figure, 4)
    return figure


def individuals(name: str, settings: dict[str, dict[str, Tallied]]) -> Figure:
    """The first setting is the ODE."""
    (_, exact), *others = settings.items()
    title = f"{name}: expected incidence among individuals, with the middle 90% of single populations"
    figure, axes = figures.panels(len(others), title, columns=2)
    for one, (setting, found) in zip(axes, others):
        for programme in SIMULATED:
            rates, colour = found[programme].incidence, _COLOURS[programme]
            one.fill_between(
                YEARS[:-1], *np.quantile(rates, [0.05, 0.95], axis=0), color=colour, alpha=0.16, lw=0
            )
            one.plot(YEARS[:-1], rates.mean(axis=0), label=PROGRAMMES[programme], **_LINES[programme])
            one.plot(YEARS[:-1], exact[programme].incidence[0], color="black", ls=":", lw=1.1, label="ODE")
        one.axhline(TARGET, color="black", lw=0.7, label=f"Threshold of {TARGET:g}")
        style.label(one, "Year", "Cancers per 100,000 (Segi)", setting)
    top = max(one.get_ylim()[1] for one in axes)
    for one in axes:
        one.set_ylim(0, top)
    style.legend(figure, 5)
    return figure
