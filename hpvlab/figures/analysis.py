"""Figures of the ODE's own analysis."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure

import ode
from ode.analysis import ParameterAxis, invasion
from ode.common import Array, unknown
from ode.dynamics import system_of
from ode.model import copies_of, has_cohorts

from . import style
from .style import BLUE, GREY, ORANGE, R0, legend, panels
from .varied import parameter_label, parameter_symbol

_MOST_TYPES, _MOST_BARS = 6, 30
# Contours have uneven steps if the largest R0 is more than this many times the median.
_SKEWED = 6
_INDICES = {
    "prcc": "Partial rank correlation",
    "first_order": "First-order Sobol index",
    "total": "Total Sobol index",
}


def _draw_branch(
    axes: Axes, branch: ode.Branch, values: Array, end: float, looks: list[dict[str, Any]]
) -> float:
    """`values` along a branch, solid where it is stable. Returns the highest value shown."""
    inside = branch.r0 <= end
    shown = inside | np.append(inside[1:], False) | np.append(False, inside[:-1])
    for stable, look, dash in zip((True, False), looks, ("-", "--")):
        # A stretch begins at the point before it, so that the curve has no break.
        part = branch.stable == stable
        part = (part | np.append(part[1:], False)) & shown
        if part.any():
            axes.plot(np.where(part, branch.r0, np.nan), values, ls=dash, lw=1.5, **look)
    return float(values[shown].max(initial=0))


def _name_the_dashes(axes: Axes, shades: tuple[str, str] = (BLUE, ORANGE)) -> None:
    for shade, dash, text in zip(shades, ("-", "--"), ("Stable", "Unstable")):
        axes.plot([], [], color=shade, ls=dash, lw=1.5, label=text)


def draw_branch(axes: Axes, branch: ode.Branch) -> None:
    """A branch does not know which compartments are infected, so it is drawn by its change of state."""
    shares = branch.states / branch.states.sum(axis=1, keepdims=True)
    moved = np.abs(shares - shares[0]).sum(axis=1) / 2
    _draw_branch(axes, branch, moved, np.inf, [{"color": BLUE}, {"color": ORANGE}])
    _name_the_dashes(axes)
    style.label(axes, R0, "Share who have changed compartment along the branch")


def _types_of(model: ode.Model) -> dict[str, Array]:
    """For each type of infection, the compartments that carry it. A model with one type has no entry."""
    strains = invasion(model).strains
    return {strain.name: strain.holders for strain in strains} if len(strains) > 1 else {}


def draw_bifurcation(axes: Axes, result: ode.Bifurcation, type: str | None = None) -> None:
    model, threshold, branches = result.model, result.threshold_r0 or 1.0, result.branches
    types, own_r0 = _types_of(model), invasion(model).r0
    if type is not None and type not in types:
        raise unknown("type of infection", type, types)
    mask = system_of(model).infected if type is None else types[type]
    # One independent type is a share of its own copy of the population. All of them give their mean.
    copies = 1 if type is None else copies_of(model)
    left = min([threshold, *(one.r0.min() for one in branches)])
    reach = 2 * (threshold - left) or threshold
    start, end = max(0.0, left - reach / 2), threshold + reach
    if len(branches) > 1:
        end = max(end, 1.15 * own_r0, *(1.4 * one.r0.min() for one in branches))
    shades = (GREY, GREY) if types else (BLUE, ORANGE)
    axes.plot([start, threshold], [0, 0], color=shades[0], lw=1.5)
    axes.plot([threshold, end], [0, 0], color=shades[1], ls="--", lw=1.5)
    _name_the_dashes(axes, shades)
    top = 0.0
    for index, one in enumerate(branches):
        looks: list[dict[str, Any]] = [{"color": shade} for shade in shades]
        if types:
            # Dashes mean "unstable" here, so the branches differ by their markers.
            looks = [style.marker(index) | {"markevery": (0.05 + 0.03 * index, 0.2)}] * 2
            names = [style.symbol(model, name) for name in one.types]
            axes.plot(
                [],
                [],
                lw=1.5,
                label=" with ".join(names) if len(names) > 1 else f"{''.join(names)} alone",
                **style.marker(index),
            )
        share = copies * one.states[:, mask].sum(axis=1) / one.states.sum(axis=1)
        top = max(top, _draw_branch(axes, one, share, end, looks))
    if result.fold_r0:
        axes.axvline(result.fold_r0, color=GREY, lw=0.8, ls=":", label=f"Fold at {R0} = {result.fold_r0:.4f}")
    if len(branches) > 1:
        axes.axvline(own_r0, color="black", lw=0.8, ls="-.", label="The model's values")
    axes.set(xlim=(start, end), ylim=np.array([-0.03, 1.05]) * (top or 1.0))
    heading = "" if type is None else f"The type of {style.symbol(model, type)}"
    style.label(axes, R0, "Share infected at equilibrium", heading)


def bifurcation_diagram(branch: ode.Bifurcation, title: str | None = None) -> Figure:
    """Draw every branch of equilibria against R0. With several types of infection, each has a panel.

    Parameters
    ----------
    branch : Bifurcation
        What `bifurcation` returned.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    types, cut = list(_types_of(branch.model)), ""
    if types and branch.branches and has_cohorts(branch.model):
        # An empty panel would say that the other types never persist.
        types = list(branch.branches[0].types)
        cut = f"With cohorts, only the type that sets {R0} is followed."
    shown: list[str | None] = [*types[:_MOST_TYPES]] or [None]
    what = f"{branch.direction} bifurcation" if len(branch.branches) < 2 else "branches of equilibria"
    figure, axes = panels(len(shown), title, caption=f"{branch.model.name}: {what} as transmission varies.")
    for one, name in zip(axes, shown):
        draw_bifurcation(one, branch, name)
    if len(types) > _MOST_TYPES:
        cut = f"Only the first {_MOST_TYPES} of {len(types)} types have a panel."
    legend(figure, remark=cut)
    return figure


def draw_sensitivity(axes: Axes, result: ode.Sensitivity, model: ode.Model | None = None) -> None:
    model = model or result.model
    last = list(result.indices.values())[-1]
    names = sorted(last, key=lambda name: -abs(last[name][0]))[:_MOST_BARS]
    height = 0.8 / len(result.indices)
    for index, (kind, table) in enumerate(result.indices.items()):
        value, low, high = np.array([table[name] for name in names]).T
        axes.barh(
            np.arange(len(names)) - 0.4 + height * (index + 0.5),
            value,
            height,
            xerr=np.maximum([value - low, high - value], 0),
            error_kw={"lw": 0.7},
            label=f"{_INDICES[kind]}, with its 95% interval",
            **style.bar(index),
        )
    axes.axvline(0, color="black", lw=0.6)
    style.name_rows(axes, [parameter_symbol(model, name) for name in names], 0.6 + 0.8 * len(result.indices))
    outcome = R0 if result.outcome == "r0" else result.outcome
    heading = f"The {len(names)} largest of {len(last)}" if len(last) > len(names) else ""
    style.label(axes, f"Sensitivity index of {outcome}", "Parameter", heading)


def tornado(result: ode.Sensitivity, title: str | None = None, *, model: ode.Model | None = None) -> Figure:
    """Draw sensitivity indices as bars, the largest at the top.

    Parameters
    ----------
    result : Sensitivity
        What `prcc` or `sobol` returned.
    title : str, optional
        A title to print above the figure. By default there is none.
    model : Model, optional
        The model whose symbols to use. By default it is the model that was analysed.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, (axes,) = panels(1, title, caption=str(result))
    draw_sensitivity(axes, result, model)
    legend(figure)
    return figure


def _contour_levels(r0: Array) -> list[float] | None:
    """Levels such as 1, 2, 5 and 10, if even steps would give most of the figure one or two colours.

    That happens whenever a rate by which R0 is divided comes near 0.
    """
    known = r0[np.isfinite(r0)]
    if not known.size or not 0 < _SKEWED * np.median(known) < known.max():
        return None
    low, high = max(known.min(), np.median(known) / 10), known.max()
    powers = range(int(np.floor(np.log10(low))), int(np.ceil(np.log10(high))) + 1)
    steps = (1, 2, 5) if high < 1e4 * low else (1,)
    levels = [step * 10.0**power for power in powers for step in steps]
    return [0.0, *(one for one in levels if low < one < high), min(one for one in levels if one >= high)]


def draw_surface(axes: Axes, surface: ode.R0Surface, model: ode.Model | None = None) -> None:
    model, names = model or surface.model, (surface.x_name, surface.y_name)
    levels = _contour_levels(surface.r0)
    if levels is None:
        style.colour_bar(axes, axes.contourf(surface.x, surface.y, surface.r0, 12, cmap="cividis"), R0)
    else:
        norm = BoundaryNorm(levels, colormaps["cividis"].N)
        filled = axes.contourf(surface.x, surface.y, surface.r0, levels, cmap="cividis", norm=norm)
        style.colour_bar(axes, filled, R0).set_ticks(levels, labels=[f"{level:g}" for level in levels])
    if np.nanmin(surface.r0) < 1 < np.nanmax(surface.r0):
        axes.contour(surface.x, surface.y, surface.r0, levels=[1], colors=ORANGE, linewidths=1.8)
        axes.plot([], [], color=ORANGE, lw=1.8, label=f"{R0} = 1")
    x, y = (ParameterAxis(model, name).own if model else None for name in names)
    if x is not None and y is not None:
        # A control is often 0, which is on the frame.
        axes.plot(x, y, "o", color="white", mec="black", clip_on=False, zorder=3, label="The model's values")
    style.label(axes, parameter_label(model, names[0]), parameter_label(model, names[1]))


def contours(surface: ode.R0Surface, model: ode.Model, title: str | None = None) -> Figure:
    """Draw R0 over two parameters, with the curve on which it is 1.

    Parameters
    ----------
    surface : R0Surface
        What `r0_surface` returned.
    model : Model
        The model, whose own values are marked.
    title : str, optional
        A title to print above the figure. By default there is none.

    Returns
    -------
    matplotlib.figure.Figure
    """
    names = " and ".join(parameter_symbol(model, name) for name in (surface.x_name, surface.y_name))
    figure, (axes,) = panels(1, title, caption=f"{model.name}: {R0} over {names}.")
    draw_surface(axes, surface, model)
    legend(figure)
    return figure
