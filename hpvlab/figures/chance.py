"""Extinction, thresholds and switching."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

import comparison
from comparison.extinction import watched_compartments
from ode.analysis import invasion
from ode.dynamics import people

from .style import (
    BLUE,
    DASHES,
    GREY,
    MARKERS,
    ORANGE,
    colour,
    compartment_title,
    label,
    legend,
    panels,
    time_label,
)


def survival(
    curves: Mapping[str, comparison.Survival],
    exact: comparison.ExactExtinction | None = None,
    title: str | None = None,
) -> Figure:
    """Survival curves with 95% intervals and, if given, the exact quasi-stationary distribution."""
    model = next(iter(curves.values())).model
    figure, axes = panels(
        2 if exact else 1,
        title or f"{model.name}: how long infection lasts among {model.initial.sum():,.0f} {people(model)}",
        width=4.2,
        height=3.1,
    )
    for index, (text, curve) in enumerate(curves.items()):
        table = curve.to_frame()
        axes[0].fill_between(table["time"], table["low"], table["high"], color=colour(index), alpha=0.2, lw=0)
        axes[0].plot(table["time"], table["surviving"], color=colour(index), ls=DASHES[index % 4], label=text)
    axes[0].set_ylim(0, 1.02)
    label(axes[0], f"Time from the start ({model.time_unit}s)", "Share of runs not yet extinct")
    if exact:
        law = np.bincount(
            exact.states[:, watched_compartments(invasion(model))].sum(axis=1), exact.quasi_stationary
        )
        axes[1].bar(np.arange(len(law)), law, 1, color=GREY, label="Quasi-stationary distribution (exact)")
        label(axes[1], f"{people(model).capitalize()} who can transmit", "Probability, given survival")
    legend(figure)
    return figure


def thresholds(results: Sequence[comparison.Threshold], title: str | None = None) -> Figure:
    first = results[0]
    figure, (rates, grew) = panels(
        2,
        title or f"{first.model.name}: the threshold in {first.parameter}, measured from ensembles",
        width=4.4,
        height=3.2,
    )
    for index, result in enumerate(results):
        table, shade = result.to_frame(), colour(index)
        text = f"{result.population:,} {people(result.model)}" + (
            f" on {result.network}" if result.network else ""
        )
        errors = np.maximum([table["growth_rate"] - table["low"], table["high"] - table["growth_rate"]], 0)
        rates.errorbar(
            table["value"],
            table["growth_rate"],
            errors,
            fmt=MARKERS[index % 8] + "-",
            ms=4,
            lw=1,
            color=shade,
            label=text,
        )
        grew.plot(table["value"], table["share_grew"], MARKERS[index % 8] + "-", ms=4, lw=1, color=shade)
        for axes in (rates, grew):
            for value, dash, name in (
                (result.predicted, "--", "ODE: R0 = 1"),
                (result.predicted_on_network, ":", "Network theory"),
            ):
                if value is not None:
                    axes.axvline(value, color="black", ls=dash, lw=1, label=name)
    rates.axhline(0, color=GREY, lw=0.6)
    name = compartment_title(first.model, first.parameter)
    label(rates, name, f"Growth of the mean (per {first.model.time_unit})")
    label(grew, name, "Share of runs that grew")
    legend(figure, 3)
    return figure


def switching(result: comparison.Bistability) -> Figure:
    size, model = min(result.fades), result.model
    figure, axes = panels(
        2,
        f"{model.name} with two stable states: 20 runs from each start, among {size:,} {people(model)}",
        width=4.4,
        height=3,
    )
    top = 1.05 * max(max(paths.max() for paths in result.paths.values()), result.levels["stable"])
    for one, (start, paths) in zip(axes, result.paths.items()):
        one.plot(result.times, paths.T, color=BLUE, lw=0.6, alpha=0.45)
        one.plot([], [], color=BLUE, lw=0.8, label="Single runs")
        one.axhline(result.levels["stable"], color="black", lw=1.2, label="Stable endemic state")
        one.axhline(result.levels["unstable"], color=ORANGE, ls="--", lw=1.2, label="Unstable state")
        one.set_ylim(-0.02 * top, top)
        label(one, time_label(model), "Share who can transmit", f"Start: {start}")
    legend(figure)
    return figure
