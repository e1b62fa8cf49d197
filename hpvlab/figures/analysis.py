"""Figures of the ODE's own analysis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

import ode
from ode.analysis import invasion
from ode.common import Array
from ode.dynamics import system_of

from .style import BLUE, GREY, ORANGE, colour, compartment_title, label, legend, panels


def _draw_branch(axes: Any, branch: ode.Branch, mask: Array, end: float, shades: tuple[str, str]) -> float:
    """The share in `mask` along a branch: solid where it is stable. Returns the highest share shown."""
    share = branch.states[:, mask].sum(axis=1) / branch.states.sum(axis=1)
    inside = branch.r0 <= end
    shown = inside | np.append(inside[1:], False) | np.append(False, inside[:-1])
    for stable, shade, dash in zip((True, False), shades, ("-", "--")):
        # A stretch begins at the point before it, so that the curve has no break.
        part = branch.stable == stable
        part = (part | np.append(part[1:], False)) & shown
        axes.plot(np.where(part, branch.r0, np.nan), share, color=shade, ls=dash, lw=2)
    return float(share[shown].max(initial=0))


def bifurcation_diagram(branch: ode.Bifurcation, title: str | None = None) -> Figure:
    """Every branch of equilibria. With several types, each has a panel and each branch a colour."""
    model, threshold, branches = branch.model, branch.threshold_r0 or 1.0, branch.branches
    rare = invasion(model)
    masks = {"": system_of(model).infected}
    if len(rare.strains) > 1:
        masks = {f"The type of {strain.name}": strain.holders for strain in rare.strains[:6]}
    what = f"{branch.direction} bifurcation" if len(branches) < 2 else "branches of equilibria"
    figure, panes = panels(
        len(masks), title or f"{model.name}: {what} as transmission varies", width=4, height=3.3
    )
    left = min(threshold, *(one.r0.min() for one in branches))
    reach = 2 * (threshold - left) or threshold
    start, end = max(0.0, left - reach / 2), threshold + reach
    if len(branches) > 1:
        end = max(end, 1.15 * rare.r0, *(1.4 * one.r0.min() for one in branches))
    for axes, (name, mask) in zip(panes, masks.items()):
        plain = (BLUE, ORANGE) if len(masks) == 1 else (GREY, GREY)
        for stable, shade, dash in zip((True, False), plain, ("-", "--")):
            span = [start, threshold] if stable else [threshold, end]
            axes.plot(span, [0, 0], color=shade, ls=dash, lw=2, label="Stable" if stable else "Unstable")
        top = 0.0
        for index, one in enumerate(branches):
            shades = plain if len(masks) == 1 else (colour(index), colour(index))
            top = max(top, _draw_branch(axes, one, mask, end, shades))
            if len(masks) > 1:
                together = " with ".join(one.types) if len(one.types) > 1 else f"{''.join(one.types)} alone"
                axes.plot([], [], color=colour(index), lw=2, label=together)
        if branch.fold_r0:
            axes.axvline(
                branch.fold_r0, color=GREY, lw=0.8, ls=":", label=f"Fold at R0 = {branch.fold_r0:.4f}"
            )
        if len(branches) > 1:
            axes.axvline(rare.r0, color="black", lw=0.8, ls="-.", label="The model's values")
        axes.set(xlim=(start, end), ylim=np.array([-0.03, 1.05]) * (top or 1.0))
        label(axes, "R0", "Share infected at equilibrium", name)
    legend(figure)
    return figure


def tornado(result: ode.Sensitivity, title: str | None = None) -> Figure:
    kinds = {
        "prcc": "Partial rank correlation",
        "first_order": "First-order Sobol index",
        "total": "Total Sobol index",
    }
    last = list(result.indices.values())[-1]
    names = sorted(last, key=lambda name: abs(last[name][0]))[-30:]
    figure, (axes,) = panels(1, title or str(result), height=0.24 * len(names) + 1)
    height = 0.8 / len(result.indices)
    for index, (kind, table) in enumerate(result.indices.items()):
        value, low, high = np.array([table[name] for name in names]).T
        rows = np.arange(len(names)) - 0.4 + height * (index + 0.5)
        errors = np.maximum([value - low, high - value], 0)
        axes.barh(
            rows,
            value,
            height,
            xerr=errors,
            color=colour(index),
            error_kw={"lw": 0.8},
            label=f"{kinds[kind]}, 95% interval",
        )
    axes.axvline(0, color="black", lw=0.6)
    axes.set_yticks(range(len(names)), names)
    label(axes, "Index (no unit)", "Parameter")
    legend(figure)
    return figure


def contours(surface: ode.R0Surface, model: ode.Model, title: str | None = None) -> Figure:
    figure, (axes,) = panels(
        1, title or f"{model.name}: R0 over {surface.x_name} and {surface.y_name}", height=3.8
    )
    filled = axes.contourf(surface.x, surface.y, surface.r0, levels=12, cmap="cividis")
    figure.colorbar(filled, label="R0")
    if np.nanmin(surface.r0) < 1 < np.nanmax(surface.r0):
        axes.contour(surface.x, surface.y, surface.r0, levels=[1], colors=ORANGE, linewidths=2)
        axes.plot([], [], color=ORANGE, lw=2, label="R0 = 1")
    axes.plot(
        model.value(surface.x_name),
        model.value(surface.y_name),
        "o",
        color="white",
        mec="black",
        label="The model's values",
    )
    names = [compartment_title(model, name) for name in (surface.x_name, surface.y_name)]
    label(axes, names[0], names[1])
    legend(figure)
    return figure
