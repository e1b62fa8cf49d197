"""Age profiles, incidence by age, and who has partners with whom."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

import comparison
import ode
from ode.common import Array, unknown
from ode.dynamics import living_of
from ode.model import Axis, age_axis, copies_of, levels_of, structure_of, weights_of

from . import style
from .courses import occupied
from .ensembles import MOST_PANELS, grid, left_out
from .style import legend, panels

# A matrix with more levels than this has no room for its numbers.
_MOST_NUMBERED = 5


def _ages_of(model: ode.Model) -> Axis:
    if (ages := age_axis(model)) is None:
        raise ode.InputError(f"{model.name} has no age bands.")
    return ages


def age_profile(model: ode.Model, state: Array | None = None, when: float | str | None = None) -> Figure:
    """Draw each compartment's share of each age band, by sex if the model has sexes.

    Parameters
    ----------
    model : Model
        A model with age bands.
    state : array, optional
        The count in each of `model.names`. By default it is the starting state.
    when : float or str, optional
        The time of that state, or words for it, for the caption.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ages, layout = _ages_of(model), structure_of(model)
    x = model.initial if state is None else state
    when = when if isinstance(when, str) else f"time {model.start_time if when is None else when:g}"
    sex = next((axis for axis in layout.axes.values() if axis.women), None) if layout else None
    every = [levels_of(model, name) for name in model.names]
    bands = np.array([[levels[ages.name] == band for levels in every] for band in ages.levels])
    held = occupied(model.sums("total").names, lambda name: x * model.select(name), model)
    names = held[: MOST_PANELS - 1]
    figure, axes = grid(len(names) + 1, None, f"{model.name}: age profiles at {when}.")
    for k, level in enumerate(sex.levels if sex else ["Everybody"]):
        chosen = np.array([not sex or levels.get(sex.name) == level for levels in every])
        sizes = bands @ (x * chosen * living_of(model)) / copies_of(model)
        look = style.line(k) | style.marker(k) | {"ms": 3, "label": f"{sex.name} = {level}" if sex else level}
        axes[0].plot(sizes, **look)
        for name, one in zip(names, axes[1:]):
            if (counted := chosen * weights_of(model, name)).any():
                one.plot(bands @ (x * counted) / np.where(sizes > 0, sizes, np.nan), **look)
    style.label(axes[0], "Age (years)", "People in the band", "All the living")
    for name, one in zip(names, axes[1:]):
        one.yaxis.set_major_formatter(PercentFormatter(1))
        style.label(one, "Age (years)", "Share of the band", style.described(model, name))
    for one in axes:
        one.set_ylim(0, 1.08 * one.dataLim.y1 if one.dataLim.y1 > 0 else 1)
        style.name_levels(one, "x", ages.levels)
    legend(figure, remark=left_out(len(held) + 1))
    return figure


def draw_incidence(axes: Axes, result: comparison.Incidence) -> None:
    """By age, in a few of the intervals of time."""
    rows = np.unique(np.linspace(0, len(result.crude) - 1, 5).astype(int))
    for k, (row, shade) in enumerate(zip(rows, style.shades(5))):
        span = f"{result.times[row]:g} to {result.times[row + 1]:g}"
        axes.plot(result.by_age[row], lw=1.1, label=span, **style.marker(k) | {"color": shade})
    axes.set_ylim(bottom=0)
    style.name_levels(axes, "x", result.bands)
    style.label(axes, "Age (years)", _per_100_000(result))


def _per_100_000(result: comparison.Incidence) -> str:
    return f"{result.outcome.replace('_', ' ').capitalize()} per 100,000 {result.counted_in}"


def age_incidence(result: comparison.Incidence, model: ode.Model) -> Figure:
    """Draw incidence by age at a few times, and over time for all ages.

    Parameters
    ----------
    result : Incidence
        What `incidence_by_age` returned.
    model : Model
        The model, for its unit of time.

    Returns
    -------
    matplotlib.figure.Figure
    """
    caption = f"{model.name}: {result.outcome} per 100,000 {result.counted_in}, by age and for all ages."
    figure, (by_age, overall) = panels(2, caption=caption)
    draw_incidence(by_age, result)
    middles = (result.times[1:] + result.times[:-1]) / 2
    # A single interval of time would be a line of no length.
    point = "o" if len(middles) == 1 else ""
    overall.plot(middles, result.crude, "k--", marker=point, lw=1.2, label="All ages, crude")
    if result.standardised is not None:
        text = f"All ages, standardised ({result.standard})"
        overall.plot(middles, result.standardised, color=style.ORANGE, marker=point, lw=1.2, label=text)
    overall.set_ylim(bottom=0)
    style.label(overall, style.time_label(model), _per_100_000(result))
    legend(figure, 4)
    return figure


def _draw_contacts(axes: Axes, found: ode.MixingMatrix, name: str, own: Array, unit: str) -> None:
    """The new partners by the levels of the stratum `name`, of the people in the strata that `own` marks."""
    levels = list(dict.fromkeys(stratum[name] for stratum in found.strata))
    theirs = np.array([[stratum[name] == level for stratum in found.strata] for level in levels])
    weights = theirs * found.sizes * own
    table = weights @ found.contacts @ theirs.T / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    image = axes.imshow(table, origin="lower", cmap="Blues", vmin=0, aspect="auto")
    style.colour_bar(axes, image, f"New partners per {unit}")
    for (i, j), value in np.ndenumerate(table) if len(levels) <= _MOST_NUMBERED else ():
        shade = "white" if value > 0.6 * table.max() else "black"
        style.write(axes, j, i, f"{value:.2f}", ha="center", va="center", color=shade)
    style.name_levels(axes, "x", levels)
    style.name_levels(axes, "y", levels)
    style.label(axes, f"Partner's {name}", f"Own {name}")


def draw_mixing_matrix(axes: Axes, found: ode.MixingMatrix, by: str | None = None) -> None:
    """By one stratum, which is by default the one with the most levels."""
    counts = {name: len({stratum[name] for stratum in found.strata}) for name in found.strata[0]}
    if not counts:
        raise ode.InputError("the model has no strata of people, so its mixing has no matrix to draw.")
    if by is not None and by not in counts:
        raise unknown("stratum", by, counts)
    name = by or max(reversed(counts), key=counts.__getitem__)
    _draw_contacts(axes, found, name, np.ones(len(found.strata)), "time unit")


def mixing(model: ode.Model, state: Array | None = None) -> Figure:
    """Draw the new partners that a person of each level has in each level.

    Parameters
    ----------
    model : Model
        A model with strata and `[mixing]`.
    state : array, optional
        The count in each of `model.names`. By default it is the starting state.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found, layout = ode.mixing_matrix(model, state), structure_of(model)
    assert layout and model.mixing
    if not layout.personal:
        raise ode.InputError(f"{model.name} has no strata of people, so its mixing has no matrix.")
    sex = model.mixing.between
    sides = layout.axes[sex].levels if sex else ("",)
    shown = [(name, side) for name in layout.personal if name != sex for side in sides] or [(str(sex), "")]
    caption = f"{model.name}: new partners per {model.time_unit}, for a person of each level."
    figure, axes = panels(len(shown), columns=2, height=2.8, caption=caption)
    for (name, side), one in zip(shown, axes):
        own = np.array([not side or stratum[str(sex)] == side for stratum in found.strata])
        _draw_contacts(one, found, name, own, model.time_unit)
        style.label(one, f"Partner's {name}", f"Own {name}", f"{sex} = {side}" if side else "")
    return figure
