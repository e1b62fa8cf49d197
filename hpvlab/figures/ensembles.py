"""Ensembles over time, with a panel for each compartment."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import abm
import comparison
import ode
from ode.common import Array
from ode.dynamics import system_of
from ode.model import Sums

from ..notation import counted_in
from . import style
from .courses import band_of, name_the_band, occupied, solution_of, values_of
from .naming import scenario_labels
from .style import BLUE, GREEN, GREY, ORANGE, legend, panels

MOST_PANELS = 12
# How the curves that are laid over an ensemble look, in order.
_OVERLAYS = (("black", "--"), (ORANGE, "-."), (GREEN, ":"))


def grid(count: int, title: str | None, caption: str) -> tuple[Figure, list[Axes]]:
    """A panel for each of `count` compartments, or for as many as fit on a page."""
    shown = min(count, MOST_PANELS)
    figure, axes = panels(
        shown, title, columns=2 if shown == 4 else 3, height=2.4 if shown < 10 else 2.3, caption=caption
    )
    for one in axes:
        # Nothing stands above these panels, and matplotlib's search for a title's height is slow.
        one.set_title("", y=1, fontsize=style.FONT_SIZE)
    return figure, axes


def left_out(count: int) -> str:
    """The remark for a figure that has no room for all its panels."""
    return f"Only the first {MOST_PANELS} of {count} panels are shown." if count > MOST_PANELS else ""


def setting(ensemble: abm.Ensemble) -> str:
    """The runs and the population, in words."""
    size = f"{ensemble.model.headcount:,.0f} {counted_in(ensemble.model)}"
    if ensemble.engine == "ode":
        return f"the solution of the ODE, from {size}"
    runs = "one run" if ensemble.runs == 1 else f"{ensemble.runs:,} runs"
    where = f" on {ensemble.network}" if ensemble.network else ""
    return f"{runs} of the {ensemble.engine} engine, from {size}{where}"


def _label_panel(axes: Axes, model: ode.Model, name: str) -> None:
    axes.set_ylim(min(0.0, 1.05 * axes.dataLim.y0), 1.05 * axes.dataLim.y1 if axes.dataLim.y1 > 0 else 1)
    axes.margins(x=0)
    style.label(axes, style.time_label(model), style.count_label(model, name), style.described(model, name))


def _smoothed(curve: Any, ensemble: abm.Ensemble) -> Any:
    """A trajectory beside runs on a network may be the pair approximation's."""
    if not isinstance(curve, ode.Trajectory):
        return curve
    fine = style.smooth(curve)
    if fine is curve and ensemble.network:
        return style.smooth(curve, partial(comparison.pair_approximation, network=ensemble.network))
    return fine


def _values(curve: Any, name: str) -> Array | None:
    """Of a trajectory, or of the reference that a comparison judged, which may lack the compartment."""
    if isinstance(curve, ode.Trajectory):
        return curve[name]
    return curve.reference[:, curve.names.index(name)] if name in curve.names else None


def _by_level(
    ensemble: abm.Ensemble, sums: Sums, axes: Mapping[str, Axes], path: ode.Trajectory | None
) -> None:
    """A curve for each level in each panel. A compartment that lacks the strata has one, for "All"."""
    words = [", ".join(map(" = ".join, levels.items())) or "All" for levels in sums.levels]
    levels = [word for word in dict.fromkeys(words) if word != "All"]
    looks = {
        word: style.line(k) | {"color": shade}
        for k, (word, shade) in enumerate(zip(levels, style.shades(len(levels))))
    }
    looks["All"] = style.line(len(levels)) | {"color": GREY}
    drawn = path if path and ensemble.engine == "ode" else ensemble
    for name, word in [*zip(sums.names, words), *((name, "All") for name in ensemble.model.outputs)]:
        if (one := axes.get(name.partition("[")[0])) is None:
            continue
        if ensemble.runs > 1 and drawn is ensemble:
            one.fill_between(
                ensemble.times, *band_of(ensemble, name), color=looks[word]["color"], alpha=0.18, lw=0
            )
        one.plot(drawn.times, drawn[name], label=word, **looks[word])
        if path and drawn is ensemble:
            one.plot(path.times, path[name], **style.REFERENCE)
    last = list(axes.values())[-1]
    if path and drawn is ensemble:
        last.plot([], [], label="ODE", **style.REFERENCE)
    if ensemble.runs > 1 and drawn is ensemble:
        name_the_band(last, "95% of runs")


def _in_total(axes: Axes, ensemble: abm.Ensemble, name: str, curves: Mapping[str, Any]) -> None:
    is_ode = ensemble.engine == "ode"
    if not is_ode:
        if ensemble.runs > 1:
            axes.fill_between(
                ensemble.times, *band_of(ensemble, name), color=BLUE, alpha=0.25, lw=0, label="95% of runs"
            )
        text = "Ensemble mean" if ensemble.runs > 1 else "The run"
        axes.plot(ensemble.times, ensemble[name], color=BLUE, lw=1.6, label=text)
    for index, ((text, curve), (shade, dash)) in enumerate(zip(curves.items(), _OVERLAYS)):
        if (values := _values(curve, name)) is not None:
            axes.plot(
                curve.times, values, color=shade, ls="-" if is_ode and not index else dash, lw=1.1, label=text
            )


def bands(
    ensemble: abm.Ensemble,
    curves: Mapping[str, Any] | None = None,
    *,
    title: str | None = None,
    by: str | Sequence[str] | None = None,
) -> Figure:
    """Draw the mean and the spread of runs beside the ODE, with a panel for each compartment and output.

    A compartment that never holds anybody gets no panel.

    Parameters
    ----------
    ensemble : Ensemble
        The runs. If its engine is "ode", only the solution is drawn.
    curves : mapping of str to Trajectory, optional
        Up to three trajectories to lay over the runs, by their names in the legend. The default is the ODE.
    title : str, optional
        A title to print above the figure. By default there is none.
    by : str or sequence of str, optional
        The strata whose levels get a curve each. By default a panel shows the compartment's total.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, is_ode = ensemble.model, ensemble.engine == "ode"
    if curves is None or (is_ode and not curves):
        curves = {"ODE": solution_of(ensemble)}
    else:
        curves = {text: _smoothed(curve, ensemble) for text, curve in curves.items()}

    def every_value(name: str) -> Array:
        found = [ensemble[name], *(_values(curve, name) for curve in curves.values())]
        return np.concatenate([values for values in found if values is not None])

    every = [*model.sums("total").names, *model.outputs]
    names = occupied(every, every_value, model)
    if len(names) > MOST_PANELS:
        # The declared outputs come first where there is no room for everything.
        names.sort(key=lambda name: name not in model.outputs)
    caption = f"{model.name}: {setting(ensemble)}."
    if empty := [name for name in every if name not in names]:
        caption += f" These stay at zero and are not drawn: {', '.join(empty)}."
    figure, axes = grid(len(names), title, caption)
    if model.sums(by or "total").strata:
        _by_level(ensemble, model.sums(by), dict(zip(names, axes)), curves.get("ODE"))
    else:
        for name, one in zip(names, axes):
            _in_total(one, ensemble, name, curves)
    for name, one in zip(names, axes):
        _label_panel(one, model, name)
    legend(figure, 8, left_out(len(names)))
    return figure


def variants(
    ensembles: Mapping[str, abm.Ensemble], compartments: Sequence[str], title: str | None = None
) -> Figure:
    """Draw several variants of one model: each one's ODE as a line, over the band that holds 95% of its runs.

    Parameters
    ----------
    ensembles : mapping of str to Ensemble
        The runs of each variant, by its name in the legend. A scenario's name is replaced by its label.
    compartments : sequence of str
        The compartments that get a panel.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    models = {name: ensemble.model for name, ensemble in ensembles.items()}
    model, texts = next(iter(models.values())), scenario_labels(models)
    figure, axes = grid(len(compartments), title, f"{model.name}: {len(ensembles)} variants of the model.")
    with_band = [
        name for name, ensemble in ensembles.items() if ensemble.engine != "ode" and ensemble.runs > 1
    ]
    for index, (variant, ensemble) in enumerate(ensembles.items()):
        path, look = solution_of(ensemble), style.line(index)
        for name, one in zip(compartments, axes):
            if variant in with_band:
                one.fill_between(
                    ensemble.times, *band_of(ensemble, name), color=look["color"], alpha=0.2, lw=0
                )
            one.plot(path.times, values_of(path, name), label=texts[variant], **look)
    for name, one in zip(compartments, axes):
        _label_panel(one, model, name)
    if with_band:
        name_the_band(axes[-1], "95% of runs (lines: ODE)")
    legend(figure, remark=left_out(len(compartments)))
    return figure


def runs_by_size(ensembles: Sequence[abm.Ensemble]) -> Figure:
    """Draw the share infected in 20 runs, in the mean of all runs, and by the ODE.

    Parameters
    ----------
    ensembles : sequence of Ensemble
        Runs of one model in populations of different starting sizes. Each gets a panel.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model = ensembles[0].model
    infected = system_of(model).infected
    caption = f"{model.name}: single runs, their mean and the ODE, in populations of different sizes."
    figure, axes = panels(len(ensembles), height=2.7, caption=caption)

    def percent(states: Array) -> Array:
        return 100 * states[..., infected].sum(axis=-1) / np.maximum(states.sum(axis=-1), 1)

    for one, ensemble in zip(axes, ensembles):
        times, path = ensemble.times, solution_of(ensemble)
        one.plot(times, percent(ensemble.sample[:20]).T, color=BLUE, lw=0.5, alpha=0.4)
        one.plot([], [], color=BLUE, lw=0.5, label="Single populations")
        one.plot(
            times, percent(ensemble.mean), color=ORANGE, ls="-.", lw=1.8, label=f"Mean of {ensemble.runs:,}"
        )
        one.plot(path.times, percent(path.states), "k--", lw=1.1, label="ODE")
        size = f"{ensemble.model.headcount:,.0f} {counted_in(model)}"
        style.label(one, style.time_label(model), "Infected (%)", size)
    top = max(one.get_ylim()[1] for one in axes)
    for one in axes:
        one.set_ylim(-0.02 * top, top)
    legend(figure)
    return figure
