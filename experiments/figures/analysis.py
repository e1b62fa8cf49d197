"""Figures of the ODE's own analysis."""

import numpy as np
from matplotlib.figure import Figure

import ode
from ode.system import system_of

from .style import BLUE, GREY, ORANGE, colour, label, legend, panels


def bifurcation_diagram(branch: ode.Bifurcation, title: str | None = None) -> Figure:
    threshold = branch.threshold_r0 or 1.0
    figure, (axes,) = panels(
        1, title or f"{branch.model.name}: {branch.direction} bifurcation as transmission varies", height=3.3
    )
    share = branch.states[:, system_of(branch.model).infected].sum(axis=1) / branch.states.sum(axis=1)
    left = min(branch.fold_r0 or threshold, threshold)
    reach = 2 * (threshold - left) or threshold
    start, end = max(0.0, left - reach / 2), threshold + reach
    shown = np.cumsum(branch.r0 > end) <= 1
    for stable, shade, dash, text in ((True, BLUE, "-", "Stable"), (False, ORANGE, "--", "Unstable")):
        # A stretch begins at the point before it, so that the curve has no break.
        part = branch.stable == stable
        part = (part | np.append(part[1:], False)) & shown
        axes.plot(np.where(part, branch.r0, np.nan), share, color=shade, ls=dash, lw=2, label=text)
        axes.plot([start, threshold] if stable else [threshold, end], [0, 0], color=shade, ls=dash, lw=2)
    if branch.fold_r0:
        axes.axvline(branch.fold_r0, color=GREY, lw=0.8, ls=":", label=f"Fold at R0 = {branch.fold_r0:.4f}")
    axes.set(xlim=(start, end), ylim=np.array([-0.03, 1.05]) * share[shown].max())
    label(axes, "R0", "Share infected at equilibrium")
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
    names = [
        f"{name}: {model.parameters[name].label}".rstrip(": ") for name in (surface.x_name, surface.y_name)
    ]
    label(axes, names[0], names[1])
    legend(figure)
    return figure
