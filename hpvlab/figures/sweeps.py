"""A curve for each variant of a model: for several values of a parameter, or for several scenarios."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

import abm
import ode
from comparison.sweeps import Variant, Variants, curve_of, is_tally
from ode.common import note
from ode.diagrams import INFECTED, sums_asked, terms_in
from ode.dynamics import traces_contacts, with_scheduled_times

from ..notation import counted_in
from . import style
from .courses import BAND, name_the_band
from .varied import parameter_label, setting, sum_heading, sum_unit

# Beyond this many values of one parameter, a colour bar takes the place of the legend.
_MOST_IN_A_LEGEND = 12
_MOST_PANELS = 12
# The ODE is marked at this many times on each curve of an ensemble.
_MARKS = 8


class _Runs(NamedTuple):
    """What is drawn of one variant. `solution` is the ODE at a few times, to set beside a mean."""

    ensemble: abm.Ensemble
    solution: abm.Ensemble | None
    text: str


def _legend_entries(result: Variants) -> list[str]:
    """Scenarios go by their labels, with their names too where labels are the same."""
    model = result.model
    used = {name for variant in result.variants for name in variant.scenarios or ()}
    counts = Counter(style.scenario_label(model, name) for name in used)

    def scenario(name: str) -> str:
        words = style.scenario_label(model, name)
        return f"{words} ({name})" if counts[words] > 1 else words

    def entry(variant: Variant) -> str:
        if variant.is_labelled:
            return variant.name
        parts = [setting(model, name, value) for name, value in variant.values.items()]
        if variant.scenarios is not None:
            parts.insert(0, " + ".join(map(scenario, variant.scenarios)) or "Baseline")
        return ", ".join(parts)

    return [entry(variant) for variant in result.variants]


def _runs(result: Variants, with_ode: bool) -> list[_Runs]:
    found = []
    for index, (ensemble, text) in enumerate(zip(result.ensembles.values(), _legend_entries(result))):
        model, times, solution = ensemble.model, ensemble.times, None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ode.Note)
            if ensemble.engine == "ode":
                fine = style.smooth(ode.solve(model, times=times)).times
                ensemble = abm.simulate(model, engine="ode", times=fine)
            elif with_ode and not traces_contacts(model):
                # The marks of different variants are staggered, so that they do not hide one another.
                places = (np.arange(_MARKS) + (index + 1) / (len(result.variants) + 1)) / _MARKS
                marked = with_scheduled_times(model, np.append(times[0], times[0] + np.ptp(times) * places))
                solution = abm.simulate(model, engine="ode", times=marked)
        found.append(_Runs(ensemble, solution, text))
    return found


def _colour_scale(result: Variants) -> tuple[str, ScalarMappable] | None:
    """For many values of a single parameter."""
    first = result.variants[0]
    if len(result.variants) <= _MOST_IN_A_LEGEND or len(first.values) != 1 or first.scenarios is not None:
        return None
    (name,) = first.values
    values = [variant.values[name] for variant in result.variants]
    # The palest tenth of the scale is hard to see on white.
    shades = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
    return name, ScalarMappable(Normalize(min(values), max(values)), shades)


def _draw_curve(axes: Axes, runs: _Runs, name: str, look: dict[str, Any]) -> None:
    times, (mean, sample) = runs.ensemble.times, curve_of(runs.ensemble, name)
    if len(sample) > 1:
        axes.fill_between(times, *np.quantile(sample, BAND, axis=0), color=look["color"], alpha=0.17, lw=0)
    axes.plot(times, mean, **look)
    if runs.solution is not None:
        values = curve_of(runs.solution, name).mean
        axes.plot(runs.solution.times[1:], values[1:], "o", color=look["color"], mfc="white", ms=3, mew=0.7)


def _draw(axes: Axes, result: Variants, variants: list[_Runs], names: Sequence[str]) -> None:
    """With several names, each curve's entry in the legend says which it is."""
    scale = _colour_scale(result) if len(names) == 1 else None
    index = sum(not line.get_label().startswith("_") for line in axes.lines)
    for name in names:
        for variant, runs in zip(result.variants, variants):
            parts = [_heading(result.model, name)] if len(names) > 1 else []
            if len(variants) > 1 or not parts:
                parts.append(runs.text)
            look = style.line(index) | {"label": ", ".join(parts)}
            if scale:
                look = {"color": scale[1].to_rgba(np.array(variant.values[scale[0]])), "lw": 0.9}
            _draw_curve(axes, runs, name, look)
            index += 1
    # The axis starts at zero, and still follows whatever is drawn on it later.
    axes.update_datalim([(axes.dataLim.x0, 0.0)])
    axes.lines[-1].sticky_edges.y.append(0.0)
    axes.margins(x=0)


def _explain(axes: Axes, result: Variants, variants: list[_Runs], has_scale: bool) -> None:
    """Say what the bands, the marks and the colours stand for."""
    first = variants[0].ensemble
    if first.runs > 1:
        name_the_band(axes, "95% of runs")
    if any(runs.solution for runs in variants):
        axes.plot([], [], "o", color=style.GREY, mfc="white", ms=3, mew=0.7, label="ODE")
    if has_scale and (scale := _colour_scale(result)):
        style.colour_bar(axes, scale[1], parameter_label(result.model, scale[0]))


def _heading(model: ode.Model, name: str) -> str:
    if is_tally(model, name):
        return "Cumulative " + " + ".join(term.replace("_", " ") for term in terms_in(name))
    return sum_heading(model, name)


def _unit(model: ode.Model, name: str) -> str:
    return "Number" if is_tally(model, name) else sum_unit(model, name)


def _occupied(result: Variants, names: Sequence[str]) -> list[str]:
    """Without the compartments that hold nobody in any variant, unless the user chose them."""
    if result.is_chosen:
        return list(names)
    largest = max(float(ensemble.mean.max()) for ensemble in result.ensembles.values())
    outputs = result.model.outputs
    kept = [n for n in names if not style.is_empty(result.curves(n), 0.0 if n in outputs else largest)]
    return kept or list(names[:1])


def _caption(result: Variants) -> str:
    first = result[0]
    what = [
        *result.variants[0].values,
        *(["the scenario"] if result.variants[0].scenarios is not None else []),
    ]
    varied = f" as {' and '.join(what)} var{'ies' if len(what) == 1 else 'y'}" if what else ""
    if first.engine == "ode":
        return f"The ODE of {result.model.name}{varied}"
    runs = f"the mean of {first.runs:,} runs" if first.runs > 1 else "one run"
    where = f" on {first.network}" if first.network else ""
    return (
        f"{result.model.name}{varied}: {runs} of {first.engine} from "
        f"{first.model.headcount:,.0f} {counted_in(first.model)}{where}"
    )


def draw_variants(
    axes: Axes, result: Variants, names: str | Sequence[str] | None = None, with_ode: bool = True
) -> None:
    """By default what `vary` was told to show. If it was told nothing, several variants show the infected."""
    model = result.model
    if names is not None:
        shown = list(sums_asked(names))
    elif result.is_chosen or len(result.variants) == 1:
        shown = _occupied(result, result.shown)
    else:
        has_infected = any(compartment.infected for compartment in model.compartments.values())
        shown = [INFECTED] if has_infected else _occupied(result, result.shown)[:1]
    variants = _runs(result, with_ode)
    _draw(axes, result, variants, shown)
    _explain(axes, result, variants, len(shown) == 1)
    units = {_unit(model, name) for name in shown}
    unit = units.pop() if len(units) == 1 else "Value"
    upward = f"{_heading(model, shown[0])} ({unit.lower() if unit.istitle() else unit})"
    style.label(axes, style.time_label(model), upward if len(shown) == 1 else unit)


def variant_curves(result: Variants, title: str | None = None, *, with_ode: bool = True) -> Figure:
    """A panel for each compartment or sum that is shown, with a curve for each variant.

    Parameters
    ----------
    result : Variants
        What `vary` returned.
    title : str, optional
        A title to print above the panels. By default there is none.
    with_ode : bool, default True
        For a stochastic engine, mark the solution of the ODE on the mean of each variant.

    Returns
    -------
    matplotlib.figure.Figure
    """
    model, names = result.model, _occupied(result, result.shown)
    if len(names) > _MOST_PANELS and not result.is_chosen:
        note(
            f"only the first {_MOST_PANELS} of {len(names)} compartments are drawn. Choose others with "
            "--show."
        )
        names = names[:_MOST_PANELS]
    columns = 2 if len(names) == 4 else 3
    figure, panes = style.panels(len(names), title, columns=columns, height=2.3, caption=_caption(result))
    variants = _runs(result, with_ode)
    for axes, name in zip(panes, names):
        _draw(axes, result, variants, [name])
        style.label(axes, style.time_label(model), _unit(model, name), _heading(model, name))
    _explain(panes[-1], result, variants, True)
    style.legend(figure)
    return figure
