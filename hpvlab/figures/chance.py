"""Extinction, thresholds and switching."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abm
import comparison
from comparison.extinction import watched_compartments
from ode.analysis import invasion

from ..notation import counted_in
from . import style
from .courses import name_the_band
from .estimates import draw_estimates, errors_of
from .naming import scenario_labels
from .style import BLUE, GREY, ORANGE, R0, legend, panels


def _draw_survivals(axes: Axes, curves: Mapping[str, comparison.Survival]) -> None:
    texts = scenario_labels({name: curve.model for name, curve in curves.items()})
    for index, (name, curve) in enumerate(curves.items()):
        table, look = curve.to_frame(), style.line(index)
        axes.fill_between(table["time"], table["low"], table["high"], color=look["color"], alpha=0.2, lw=0)
        axes.plot(table["time"], table["surviving"], label=texts[name], **look)
    name_the_band(axes, "95% interval")
    axes.set_ylim(0, 1.02)
    axes.margins(x=0)
    style.label(axes, f"Time from the start ({curve.model.time_unit}s)", "Share of runs not yet extinct")


def draw_survival(axes: Axes, curve: comparison.Survival) -> None:
    _draw_survivals(axes, {f"{len(curve.times):,} runs": curve})


def draw_quasi_stationary(axes: Axes, exact: comparison.ExactExtinction) -> None:
    carriers = exact.states[:, watched_compartments(invasion(exact.model))].sum(axis=1)
    law = np.bincount(carriers, exact.quasi_stationary)
    axes.bar(np.arange(len(law)), law, 1, color=GREY, label="Quasi-stationary distribution (exact)")
    style.label(
        axes, f"{counted_in(exact.model).capitalize()} who can transmit", "Probability, given survival"
    )


def survival(
    curves: Mapping[str, comparison.Survival],
    exact: comparison.ExactExtinction | None = None,
    title: str | None = None,
) -> Figure:
    """Draw the share of runs in which infection still lasts, with 95% intervals.

    Parameters
    ----------
    curves : mapping of str to Survival
        What `survival` returned, by the names for the legend.
    exact : ExactExtinction, optional
        If it is given, a second panel shows its quasi-stationary distribution.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = next(iter(curves.values())).model
    caption = f"{model.name}: how long infection lasts among {model.headcount:,.0f} {counted_in(model)}."
    figure, axes = panels(2 if exact else 1, title, caption=caption)
    _draw_survivals(axes[0], curves)
    if exact:
        draw_quasi_stationary(axes[1], exact)
    legend(figure)
    return figure


def _draw_predictions(axes: Axes, result: comparison.Threshold) -> None:
    if result.predicted is not None:
        axes.axvline(result.predicted, color="black", ls="--", lw=1, label=f"ODE: {R0} = 1")
    if result.predicted_on_network is not None:
        axes.axvline(result.predicted_on_network, color="black", ls=":", lw=1, label="Network theory")


def _draw_growth(axes: Axes, result: comparison.Threshold, index: int) -> None:
    model, values = result.model, sorted(result.sweep)
    rates = [result.sweep[value].rate for value in values]
    text = f"{result.population:,} {counted_in(model)}" + (f" on {result.network}" if result.network else "")
    axes.errorbar(
        values, [rate.value for rate in rates], errors_of(rates), lw=1, label=text, **style.marker(index)
    )
    _draw_predictions(axes, result)
    axes.axhline(0, color=GREY, lw=0.6)
    style.label(
        axes, style.axis_label(model, result.parameter), f"Growth rate of the mean (per {model.time_unit})"
    )


def draw_threshold(axes: Axes, result: comparison.Threshold) -> None:
    _draw_growth(axes, result, 0)


def thresholds(results: Sequence[comparison.Threshold], title: str | None = None) -> Figure:
    """Draw the growth of ensembles against a parameter, beside the thresholds that theory predicts.

    Parameters
    ----------
    results : sequence of Threshold
        What `threshold` returned, for one or more sizes or networks.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, parameter = results[0].model, results[0].parameter
    caption = f"{model.name}: the threshold in {style.symbol(model, parameter)}, measured from ensembles."
    figure, (rates, grew) = panels(2, title, caption=caption)
    for index, result in enumerate(results):
        _draw_growth(rates, result, index)
        values = sorted(result.sweep)
        grew.plot(values, [result.sweep[value].grew for value in values], lw=1, **style.marker(index))
        _draw_predictions(grew, result)
    style.label(grew, style.axis_label(model, parameter), "Share of runs that grew")
    legend(figure, 3)
    return figure


def _draw_starts(axes: Axes, result: comparison.Bistability, starts: Sequence[str]) -> None:
    top = 1.05 * max(max(paths.max() for paths in result.paths.values()), result.levels["stable"])
    for start, (shade, dash) in zip(starts, ((BLUE, "-"), (style.GREEN, ":"))):
        axes.plot(result.times, result.paths[start].T, color=shade, ls=dash, lw=0.6, alpha=0.5)
        text = f"Runs from the start: {start}" if len(starts) > 1 else "Single runs"
        axes.plot([], [], color=shade, ls=dash, lw=0.6, label=text)
    axes.axhline(result.levels["stable"], color="black", ls="-.", lw=1.2, label="Stable endemic state")
    axes.axhline(result.levels["unstable"], color=ORANGE, ls="--", lw=1.2, label="Unstable state")
    axes.set_ylim(-0.02 * top, top)
    heading = "" if len(starts) > 1 else f"Start: {starts[0]}"
    style.label(axes, style.time_label(result.model), "Share who can transmit", heading)


def draw_bistability(axes: Axes, result: comparison.Bistability) -> None:
    _draw_starts(axes, result, list(result.paths))


def switching(result: comparison.Bistability) -> Figure:
    """Draw runs of a model with two stable states, with a panel for each start.

    Parameters
    ----------
    result : Bistability
        What `bistability` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    size, model = min(result.fades), result.model
    caption = (
        f"{model.name} with two stable states: runs from each start, among {size:,} {counted_in(model)}."
    )
    figure, axes = panels(len(result.paths), caption=caption)
    for one, start in zip(axes, result.paths):
        _draw_starts(one, result, [start])
    legend(figure)
    return figure


def draw_extinction_probability(axes: Axes, result: comparison.ExtinctionProbability) -> None:
    rows = {}
    if result.by_horizon:
        rows[f"By time {result.horizon:g}"] = result.by_horizon, result.branching_by_horizon
    if result.in_the_end or not rows:
        simulated = comparison.Estimate(result.simulated, result.low, result.high)
        rows["In the end"] = result.in_the_end or simulated, result.branching
    draw_estimates(
        axes, {text: found for text, (found, _) in rows.items()}, "Chance that infection dies out", "Runs"
    )
    theory = [value for _, value in rows.values()]
    axes.plot(theory, range(len(rows)), "|", color=ORANGE, ms=12, mew=1.8, label="Branching process")


def draw_community_size(axes: Axes, result: comparison.CommunitySize) -> None:
    sizes = sorted(result.tried)
    chances = [result.tried[size] for size in sizes]
    text = "Runs, with 95% intervals"
    axes.errorbar(
        sizes, [one.value for one in chances], errors_of(chances), ls="", lw=1, label=text, **style.marker(0)
    )
    axes.axhline(result.probability, color=GREY, ls=":", lw=1, label="The chance asked for")
    axes.axvline(result.size.value, color="black", ls="--", lw=1, label="Critical community size")
    axes.set(xscale="log", ylim=(-0.02, 1.02))
    style.label(
        axes, f"Population ({result.people})", f"Chance that infection lasts for a time of {result.years:g}"
    )


def draw_passage(axes: Axes, result: abm.Passage) -> None:
    """The share of runs that have reached each bound, over time."""
    model = result.model
    for index, (text, reached) in enumerate(
        [("Fell to the lower bound", result.fell), ("Rose to the upper bound", result.rose)]
    ):
        times = np.concatenate([[model.start_time], np.sort(result.times[reached]), [result.times.max()]])
        counts = np.minimum(np.arange(len(times)), reached.sum())
        axes.step(times, counts / len(reached), where="post", label=text, **style.line(index))
    axes.set_ylim(-0.02, 1.02)
    style.label(axes, style.time_label(model), "Share of runs")
