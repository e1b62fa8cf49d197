"""Ensembles over time, and their distance from the ODE."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import abm
import comparison
import ode
from ode.common import Array
from ode.dynamics import people, system_of
from ode.model import Sums

from .style import (
    BLUE,
    DASHES,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    colour,
    compartment_title,
    label,
    legend,
    panels,
    shades,
    time_label,
)

MOST_PANELS = 12


def _grid(names: Sequence[str], title: str, which: str = "first") -> tuple[Figure, list[Any]]:
    shown = min(len(names), MOST_PANELS)
    cut = f" (the {which} {shown} of {len(names)})" if shown < len(names) else ""
    return panels(
        shown,
        title + cut,
        columns={4: 2, 7: 4, 8: 4}.get(shown, 3),
        width=2.7 if shown in (7, 8) else 3.3,
        height=2.3,
    )


def _setting(ensemble: abm.Ensemble) -> str:
    where = f" on {ensemble.network}" if ensemble.network else ""
    return (
        f"{ensemble.runs:,} {ensemble.engine} run{'s' * (ensemble.runs > 1)} from "
        f"{ensemble.model.initial.sum():,.0f} {people(ensemble.model)}{where}"
    )


def _by_level(ensemble: abm.Ensemble, sums: Sums, axes: Mapping[str, Any], curves: Mapping[str, Any]) -> None:
    model, times, exact = ensemble.model, ensemble.times, ensemble.engine == "ode"
    words = [", ".join(levels.values()) or "all" for levels in sums.levels]
    colours = dict(zip(dict.fromkeys(w for w in words if w != "all"), shades(len(set(words) - {"all"})))) | {
        "all": GREY
    }
    path = None if exact else curves.get("ODE")
    lines = [*zip(sums.names, words), *((name, "all") for name in model.outputs)]
    for name, word in lines:
        if (one := axes.get(name.partition("[")[0])) is None:
            continue
        if ensemble.runs > 1:
            low, high = np.quantile(ensemble.sample_of([name])[:, :, 0], [0.025, 0.975], axis=0)
            one.fill_between(times, low, high, color=colours[word], alpha=0.18, lw=0)
        one.plot(times, ensemble[name], color=colours[word], lw=1.8, label=word)
        if path is not None:
            one.plot(path.times, path[name], "k--", lw=0.8)
    for name, panel in axes.items():
        panel.set_ylim(0, None if panel.dataLim.y1 > 1e-9 else 1)
        label(
            panel,
            time_label(model),
            "Output" if name in model.outputs else people(model).capitalize(),
            compartment_title(model, name),
        )
    if path is not None:
        panel.plot([], [], "k--", lw=0.8, label="ODE")
    if ensemble.runs > 1:
        panel.fill_between([], [], [], color=GREY, alpha=0.3, lw=0, label="95% of runs")


def bands(
    ensemble: abm.Ensemble,
    curves: Mapping[str, Any] | None = None,
    *,
    title: str | None = None,
    by: str | Sequence[str] | None = None,
) -> Figure:
    """The mean and the spread of runs, under `curves`: trajectories by name (by default the ODE).

    With strata a panel shows a compartment's total, or its sums `by` some of them.
    """
    model, exact = ensemble.model, ensemble.engine == "ode"
    curves = {"ODE": ode.solve(model, times=ensemble.times)} if curves is None else curves
    # The declared outputs come first where there is no room for everything.
    totals = model.sums("total").names
    names = [*totals, *model.outputs]
    names = names if len(names) <= MOST_PANELS else [*model.outputs, *totals]
    setting = "the ODE" if exact else _setting(ensemble)
    figure, axes = _grid(names, title or f"{model.name}: {setting}")
    if model.sums(by or "total").strata:
        _by_level(ensemble, model.sums(by), dict(zip(names, axes)), curves)
        legend(figure, 8)
        return figure
    low, high = np.quantile(ensemble.sample_of(names[:MOST_PANELS]), [0.025, 0.975], axis=0)
    for k, (name, one) in enumerate(zip(names, axes)):
        if ensemble.runs > 1:
            one.fill_between(
                ensemble.times, low[:, k], high[:, k], color=BLUE, alpha=0.25, lw=0, label="95% of runs"
            )
        if not exact:
            one.plot(
                ensemble.times,
                ensemble[name],
                color=BLUE,
                lw=2,
                label="Ensemble mean" if ensemble.runs > 1 else "The run",
            )
        for (text, curve), shade, dash in zip(
            curves.items(), ("black", ORANGE, GREEN), ("-" if exact else "--", "-.", ":")
        ):
            if isinstance(curve, ode.Trajectory):
                one.plot(curve.times, curve[name], color=shade, ls=dash, lw=1.3, label=text)
            elif name in curve.names:
                one.plot(
                    curve.times,
                    curve.reference[:, curve.names.index(name)],
                    color=shade,
                    ls=dash,
                    lw=1.3,
                    label=text,
                )
        empty = one.get_ylim()[1] < 1e-12 * high.max()
        one.set_ylim(min(0, low[:, k].min()), 1 if empty else None)
        unit = people(model).capitalize() if name in totals else "Output"
        label(one, time_label(model), unit, compartment_title(model, name))
    legend(figure)
    return figure


def variants(ensembles: Mapping[str, abm.Ensemble], compartments: Sequence[str], title: str) -> Figure:
    """Several variants of one model: each one's ODE as a line, over the band that holds 95% of its runs."""
    figure, axes = _grid(compartments, title)
    for index, (text, ensemble) in enumerate(ensembles.items()):
        model, (low, high) = (
            ensemble.model,
            np.quantile(ensemble.sample_of(compartments), [0.025, 0.975], axis=0),
        )
        path = ode.solve(model, times=ensemble.times)
        for k, (name, one) in enumerate(zip(compartments, axes)):
            one.fill_between(ensemble.times, low[:, k], high[:, k], color=colour(index), alpha=0.2, lw=0)
            one.plot(path.times, path[name], color=colour(index), ls=DASHES[index % 4], label=text)
            label(one, time_label(model), people(model).capitalize(), compartment_title(model, name))
    for one in axes:
        one.set_ylim(bottom=0)
    axes[-1].fill_between([], [], [], color=GREY, alpha=0.3, lw=0, label="95% of runs (lines: ODE)")
    legend(figure)
    return figure


def runs_by_size(ensembles: Sequence[abm.Ensemble]) -> Figure:
    """One panel an ensemble: the share infected in 20 runs, in their mean over all runs, and by the ODE."""
    model = ensembles[0].model
    infected = system_of(model).infected
    title = f"{model.name}: the smaller the population, the less the ODE says about it"
    figure, axes = panels(len(ensembles), title, height=2.4)

    def percent(states: Array) -> Array:
        return 100 * states[..., infected].sum(axis=-1) / np.maximum(states.sum(axis=-1), 1)

    for one, ensemble in zip(axes, ensembles):
        times = ensemble.times
        one.plot(times, percent(ensemble.sample[:20]).T, color=BLUE, lw=0.6, alpha=0.4)
        one.plot([], [], color=BLUE, lw=0.8, label="Single populations")
        one.plot(times, percent(ensemble.mean), color=ORANGE, lw=2, label=f"Mean of {ensemble.runs:,}")
        one.plot(times, percent(ode.solve(ensemble.model, times=times).states), "k--", lw=1.3, label="ODE")
        label(
            one,
            time_label(model),
            "Infected (%)",
            f"{ensemble.model.initial.sum():,.0f} {people(model)} at the start",
        )
        one.set_ylim(axes[0].get_ylim())
    legend(figure)
    return figure


def gap(result: comparison.Comparison) -> Figure:
    """A comparison's gap with its band, against the tolerance."""
    model = result.ensemble.model
    # Where there is no room for all, those that come nearest to deciding it.
    order = list(range(len(result.names)))
    if len(order) > MOST_PANELS:
        order = np.argsort(-(np.abs(result.gap) + result.half_width).max(axis=0)).tolist()
    figure, axes = _grid(
        result.names,
        f"{model.name}: mean less reference, {_setting(result.ensemble)}. Verdict: {result.verdict}",
        "widest",
    )
    for k, one in zip(order, axes):
        name = result.names[k]
        middle, half = result.gap[:, k], result.half_width[:, k]
        one.axhspan(-result.tolerance, result.tolerance, color=GREY, alpha=0.15, lw=0, label="Tolerance")
        one.axhline(0, color="black", lw=0.6)
        one.fill_between(
            result.times,
            middle - half,
            middle + half,
            color=BLUE,
            alpha=0.3,
            lw=0,
            label="95% band, all at once",
        )
        one.plot(result.times, middle, color=BLUE, label="Gap")
        one.yaxis.set_major_formatter(PercentFormatter(1))
        unit = "floor" if name in result.below_floor else "peak"
        label(one, time_label(model), f"Gap (share of {unit})", compartment_title(model, name))
    legend(figure)
    return figure


def convergence(results: Sequence[comparison.Convergence]) -> Figure:
    """Each study's deviations against N, beside the slope that theory gives."""
    figure, (axes,) = panels(
        1, "Single runs close in on the ODE as the population grows", width=7.5, height=4
    )
    for index, result in enumerate(results):
        text = f"{result.model.name}, {result.engine}: slope {result.slope:.3f}".replace("-0.", "−0.")
        axes.plot(result.sizes, result.typical, MARKERS[index % 8], color=colour(index), label=text)
        axes.plot(
            result.sizes,
            np.exp(result.intercept) * result.sizes**result.slope.value,
            color=colour(index),
            lw=1,
        )
    ends = np.array([min(r.sizes.min() for r in results), max(r.sizes.max() for r in results)])
    lowest = min((r.typical * np.sqrt(r.sizes)).min() for r in results)
    axes.plot(ends, 0.7 * lowest / np.sqrt(ends), "k--", lw=1, label="Slope −1/2 (theory)")
    axes.set(xscale="log", yscale="log")
    label(
        axes,
        f"Population ({people(*(r.model for r in results))})",
        "Root-mean-square deviation (share of peak)",
    )
    legend(figure, 2)
    return figure
