"""Age profiles, incidence by age, and who has partners with whom."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import comparison
import ode
from ode.common import Array
from ode.dynamics import living_of
from ode.model import Axis, age_axis, levels_of, structure_of

from .style import DASHES, MARKERS, colour, compartment_title, label, legend, panels, shades, time_label


def _tick_levels(axis: Any, levels: tuple[str, ...], turned: bool = False) -> None:
    step = -(-len(levels) // 10)
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if turned and len(levels) > 4 else {}
    axis.set_ticks(range(0, len(levels), step), levels[::step], **slant)


def _ages_of(model: ode.Model) -> Axis:
    if (ages := age_axis(model)) is None:
        raise ode.InputError(f"{model.name} has no age bands.")
    return ages


def age_profile(model: ode.Model, state: Array | None = None, when: float | str | None = None) -> Figure:
    """Each compartment's share of each age band, by sex if there is one. By default at the start."""
    ages, layout, totals = _ages_of(model), structure_of(model), model.sums("total")
    x = model.initial if state is None else state
    when = when if isinstance(when, str) else f"time {model.start_time if when is None else when:g}"
    sex = next((axis for axis in layout.axes.values() if axis.women), None) if layout else None
    every = [levels_of(model, name) for name in model.names]
    bands = np.array([[levels[ages.name] == band for levels in every] for band in ages.levels])
    names = totals.names[:11]
    figure, axes = panels(
        len(names) + 1,
        f"{model.name}: age profiles at {when}",
        columns=2 if len(names) == 3 else 3,
        height=2.5,
    )
    for k, level in enumerate(sex.levels if sex else ["Everybody"]):
        chosen = np.array([not sex or levels.get(sex.name) == level for levels in every])
        sizes = bands @ (x * chosen * living_of(model))
        style = {"color": colour(k), "ls": DASHES[k], "marker": MARKERS[k], "ms": 3.5, "label": level}
        axes[0].plot(sizes, **style)
        for name, one in zip(names, axes[1:]):
            if (counted := chosen & model.select(name)).any():
                one.plot(bands @ (x * counted) / np.where(sizes > 0, sizes, np.nan), **style)
    label(axes[0], "Age (years)", "People in the band", "All the living")
    for name, one in zip(names, axes[1:]):
        one.yaxis.set_major_formatter(PercentFormatter(1))
        label(one, "Age (years)", "Share of the band", compartment_title(model, name))
    for one in axes:
        one.set_ylim(0, 1.08 * one.dataLim.y1 if one.dataLim.y1 > 1e-12 else 1)
        _tick_levels(one.xaxis, ages.levels, turned=True)
    legend(figure)
    return figure


def age_incidence(result: comparison.Incidence, model: ode.Model) -> Figure:
    """By age at a few times, and over time for all ages."""
    title = f"{model.name}: {result.outcome} per 100,000 {result.counted_in}"
    figure, (by_age, overall) = panels(2, title, width=4.2, height=3.2)
    rows, middles = (
        np.unique(np.linspace(0, len(result.crude) - 1, 5).astype(int)),
        (result.times[1:] + result.times[:-1]) / 2,
    )
    for k, (row, shade) in enumerate(zip(rows, shades(5))):
        span = f"{result.times[row]:g} to {result.times[row + 1]:g}"
        by_age.plot(result.by_age[row], color=shade, marker=MARKERS[k], ms=3.5, label=span)
    _tick_levels(by_age.xaxis, result.bands, turned=True)
    overall.plot(middles, result.crude, "k--", label="Crude")
    if result.standardised is not None:
        overall.plot(
            middles, result.standardised, color=colour(1), label=f"Standardised by {result.standard}"
        )
    label(by_age, "Age (years)", "Incidence per 100,000", "By age")
    label(overall, time_label(model), "Incidence per 100,000", "All ages")
    for one in (by_age, overall):
        one.set_ylim(bottom=0)
    legend(figure, 4)
    return figure


def mixing(model: ode.Model, state: Array | None = None) -> Figure:
    """The new partners that a person of each level has in each level, by default at the start."""
    found, layout = ode.mixing_matrix(model, state), structure_of(model)
    assert layout and model.mixing
    if not layout.personal:
        raise ode.InputError(f"{model.name} has no strata of people, so its mixing has no matrix.")
    sex = model.mixing.between
    sides = layout.axes[sex].levels if sex else ("",)
    shown = [(name, side) for name in layout.personal if name != sex for side in sides] or [(str(sex), "")]
    title = f"{model.name}: new partners a {model.time_unit}, for a person of each level"
    figure, axes = panels(len(shown), title, columns=2, width=4.2, height=3.5)
    for (name, side), one in zip(shown, axes):
        levels = layout.axes[name].levels
        theirs = np.array([[stratum[name] == level for stratum in found.strata] for level in levels])
        own = theirs * found.sizes * [not side or stratum[str(sex)] == side for stratum in found.strata]
        table = own @ found.contacts @ theirs.T / np.maximum(own.sum(axis=1, keepdims=True), 1e-300)
        image = one.imshow(table, origin="lower", cmap="Blues", vmin=0)
        figure.colorbar(image, ax=one, shrink=0.8).set_label(f"Partners a {model.time_unit}", fontsize=9)
        for (i, j), value in np.ndenumerate(table) if len(levels) <= 8 else ():
            shade = "white" if value > 0.6 * table.max() else "black"
            one.text(j, i, f"{value:.2f}", ha="center", va="center", fontsize=8, color=shade)
        _tick_levels(one.xaxis, levels, turned=True)
        _tick_levels(one.yaxis, levels)
        label(one, f"Partner's {name}", f"Own {name}", f"{sex} = {side}" if side else "")
    return figure
