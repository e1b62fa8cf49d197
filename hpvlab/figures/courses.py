"""Compartments over time on one set of axes: solutions of the ODE, and ensembles with their bands."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

import ode
from ode.common import Array, note
from ode.model import Sums, places_of, shared_slots, split_outside_brackets, structure_of

from . import style
from .curves import fine_times, is_empty, smooth
from .typesetting import in_legend

if TYPE_CHECKING:
    import abm

Names = str | Sequence[str] | None
MOST_CURVES = 12
# A band holds the central 95%.
BAND = (0.025, 0.975)
# For a normal distribution, that is this many standard deviations on each side.
BAND_IN_SD = 1.959964


def values_of(result: Any, name: str) -> Array:
    """A result's values of a compartment, a selection, an output, or a sum of them such as `I+C`."""
    return np.sum([result[term.strip()] for term in split_outside_brackets(name, "+")], axis=0)


def occupied(names: Sequence[str], values: Callable[[str], Array], model: ode.Model) -> list[str]:
    """The names that are not zero throughout. If all are, the first stands for them."""
    found = {name: values(name) for name in names}
    largest = max((np.abs(found[name]).max() for name in names if name not in model.outputs), default=0.0)
    kept = [name for name in names if not is_empty(found[name], 0.0 if name in model.outputs else largest)]
    return kept or list(names[:1])


def chosen(model: ode.Model, values: Callable[[str], Array], names: Names, by: Names) -> list[str]:
    """The curves to draw: those that were named, or else each compartment that ever holds anybody."""
    every = model.sums(by or "total").names
    if names is not None:
        asked = [names] if isinstance(names, str) else list(names)
        if not asked:
            raise ode.InputError("names is empty. Name a compartment, or leave names out to draw them all.")
        return [
            part
            for name in asked
            for part in [one for one in every if one.partition("[")[0] == name] or [name]
        ]
    found = occupied(every, values, model)
    if len(found) > MOST_CURVES:
        note(f"only the largest {MOST_CURVES} of {len(found)} curves are drawn. Choose others with `names`.")
        largest = sorted(found, key=lambda name: -values(name).max())[:MOST_CURVES]
        found = [name for name in found if name in largest]
    return found


def _curve(axes: Axes, times: Array, values: Array, text: str) -> dict[str, Any]:
    """Draw a curve in the next style that these axes have not used, and return that style."""
    taken = [line.get_label() for line in axes.lines if not line.get_label().startswith("_")]
    repeats = sum(
        other == style.typeset(text) or other.startswith(style.typeset(f"{text} (")) for other in taken
    )
    look = style.line(len(taken))
    axes.plot(times, values, label=f"{text} ({repeats + 1})" if repeats else text, **look)
    return look


def _entry(model: ode.Model, name: str, names: Sequence[str], label: str | None) -> str:
    if label is not None:
        return in_legend(label) if len(names) == 1 else f"{style.symbol(model, name)}, {label}"
    # With strata, each level would repeat the compartment's label.
    return style.symbol(model, name) if "[" in name else style.described(model, name)


def _finish(axes: Axes, model: ode.Model, names: Sequence[str], is_named: bool = True) -> None:
    """Label the axes. Unless the legend says which compartment `is_named`, the axis says it."""
    units = {style.count_label(model, name) for name in names}
    upward = units.pop() if len(units) == 1 else "Value"
    if len(names) == 1 and not is_named:
        upward += f" in {style.symbol(model, names[0])}"
    style.label(axes, style.time_label(model), upward)
    # The axis starts at zero, and still follows whatever is drawn on it later.
    axes.update_datalim([(axes.dataLim.x0, 0.0)])
    axes.lines[-1].sticky_edges.y.append(0.0)
    axes.margins(x=0)
    axes.autoscale_view()


def name_the_band(axes: Axes, text: str) -> None:
    """One grey entry in the legend stands for the bands of all the curves."""
    axes.fill_between([], [], [], color=style.GREY, alpha=0.3, lw=0, label=text)


def draw_trajectory(
    axes: Axes, path: ode.Trajectory, names: Names = None, by: Names = None, label: str | None = None
) -> None:
    model, path = path.model, smooth(path)
    shown = chosen(model, path.__getitem__, names, by)
    for name in shown:
        _curve(axes, path.times, values_of(path, name), _entry(model, name, shown, label))
    _finish(axes, model, shown, label is None)


def solution_at(model: ode.Model, times: Array) -> ode.Trajectory:
    """The smooth solution of the ODE, at these times among others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ode.Note)
        return smooth(ode.solve(model, times=times))


def solution_of(ensemble: abm.Ensemble) -> ode.Trajectory:
    return solution_at(ensemble.model, ensemble.times)


def band_of(ensemble: abm.Ensemble, name: str) -> Array:
    """The two ends of the band that holds 95% of the runs."""
    terms = [term.strip() for term in split_outside_brackets(name, "+")]
    return np.quantile(ensemble.sample_of(terms).sum(axis=2), BAND, axis=0)


def draw_ensemble(
    axes: Axes,
    ensemble: abm.Ensemble,
    names: Names = None,
    by: Names = None,
    label: str | None = None,
    with_ode: bool = False,
) -> None:
    model = ensemble.model
    if ensemble.engine == "ode":
        draw_trajectory(axes, solution_of(ensemble), names, by, label)
        return
    shown = chosen(model, ensemble.__getitem__, names, by)
    for name in shown:
        look = _curve(axes, ensemble.times, values_of(ensemble, name), _entry(model, name, shown, label))
        if ensemble.runs > 1:
            axes.fill_between(ensemble.times, *band_of(ensemble, name), color=look["color"], alpha=0.2, lw=0)
    if with_ode:
        path = solution_of(ensemble)
        lines = axes.plot(
            path.times, np.column_stack([values_of(path, name) for name in shown]), **style.REFERENCE
        )
        lines[0].set_label("ODE")
    if ensemble.runs > 1:
        name_the_band(axes, "95% of runs")
    _finish(axes, model, shown, label is None)


def _smooth_sets(paths: ode.Trajectories) -> ode.Trajectories:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ode.Note)
        try:
            return ode.solve_many(paths.model, paths.values, times=fine_times(paths.model, paths.times))
        except ode.InputError:
            return paths


def draw_trajectories(axes: Axes, paths: ode.Trajectories, names: Names = None, by: Names = None) -> None:
    """A few sets of values get a curve each, of the infected by default. Many get a median and a band."""
    model, sets = paths.model, len(paths.states)
    if sets > MOST_CURVES:
        # Solving thousands of sets again would take longer than a figure may.
        paths = _smooth_sets(paths) if paths.states[:, 0].size <= 20_000 else paths
        shown = chosen(model, paths.__getitem__, names, by)
        for name in shown:
            low, median, high = np.nanquantile(values_of(paths, name), [BAND[0], 0.5, BAND[1]], axis=0)
            look = _curve(axes, paths.times, median, _entry(model, name, shown, None))
            axes.fill_between(paths.times, low, high, color=look["color"], alpha=0.2, lw=0)
        name_the_band(axes, f"95% of {sets:,} sets of values, about their median")
        _finish(axes, model, shown)
        return
    paths, totals = _smooth_sets(paths), model.sums("total").names
    if names is None and by is None:
        infected = [
            name for name in totals if model.compartments[model.names[places_of(model, name)[0]]].infected
        ]
        names = "+".join(infected) or totals[0]
    shown = chosen(model, paths.__getitem__, names, by)
    for name in shown:
        for index in range(sets):
            values = (
                f"{style.symbol(model, key)} = {style.number(column[index], 4)}"
                for key, column in paths.values.items()
            )
            _curve(
                axes,
                paths.times,
                values_of(paths, name)[index],
                _entry(model, name, shown, ", ".join(values)),
            )
    _finish(axes, model, shown, False)


def draw_linear_noise(axes: Axes, noise: ode.LinearNoise, names: Names = None, by: Names = None) -> None:
    model = noise.model
    if len(model.names) <= MOST_CURVES * 2:
        noise = ode.linear_noise(model, times=fine_times(model, noise.times))

    def sum_of(name: str) -> Sums:
        places = [k for term in split_outside_brackets(name, "+") for k in places_of(model, term.strip())]
        return Sums((name,), (places,), ({},), shared=shared_slots(structure_of(model)))

    shown = chosen(model, lambda name: sum_of(name).of(noise.states), names, by)
    for name in shown:
        middle, reach = sum_of(name).of(noise.states)[:, 0], BAND_IN_SD * noise.sd_of(sum_of(name))[:, 0]
        look = _curve(axes, noise.times, middle, _entry(model, name, shown, None))
        axes.fill_between(
            noise.times, np.maximum(middle - reach, 0), middle + reach, color=look["color"], alpha=0.2, lw=0
        )
    name_the_band(axes, "95% by the linear noise approximation")
    _finish(axes, model, shown)
