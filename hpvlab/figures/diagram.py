"""A model's flow diagram, laid out from its transitions alone."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

import ode
from ode.common import Array
from ode.dynamics import people, person, system_of

from ..notation import as_text
from .style import BLUE, ORANGE, legend, panels

_STEP = np.array([2.55, 1.6])
Arrows = dict[tuple[Any, ...], list[tuple[str, bool]]]


def _cost(points: Array, edges: Array) -> float:
    """Short arrows that point right, cross no other, and pass through no box."""
    a, b = points[edges[:, 0]], points[edges[:, 1]]
    along = b - a
    squared = (along**2).sum(axis=1)
    offsets = points[:, None, :] - a
    position = (offsets * along).sum(axis=2) / squared
    side = offsets[..., 0] * along[:, 1] - offsets[..., 1] * along[:, 0]
    blocked = (
        (position > 0) & (position < 1) & (side**2 / squared < 0.12) & (offsets != along).any(axis=2)
    ).sum()
    straddles = side[edges[:, 0]] * side[edges[:, 1]] < 0
    crossings = (straddles & straddles.T).sum() / 2
    return float(
        np.sqrt(squared).sum()
        + 20 * blocked
        + 5 * crossings
        + 0.3 * (along[:, 0] < 0).sum()
        + 0.6 * points[0, 0]
        + 0.5 * np.ptp(points[:, 1])
    )


def _layout(count: int, pairs: list[tuple[int, int]]) -> Array:
    """Anneal on a small grid; a large model goes on a circle."""
    if count > 12 or not pairs:
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack([-np.cos(angles), 1.3 * np.sin(angles)]) * max(count / 9, 0.5)
    cells = np.array(
        [(x, y) for x in range(4 if count < 9 else 5) for y in range(3 if count < 9 else 4)], dtype=float
    )
    generator, edges, best = np.random.default_rng(0), np.array(pairs), (np.inf, cells[:count])
    for _ in range(4):
        order, cost = generator.permutation(len(cells)), np.inf
        for heat in np.geomspace(4, 0.05, 1500):
            trial = order.copy()
            swap = [generator.integers(count), generator.integers(len(cells))]
            trial[swap] = trial[swap[::-1]]
            if (new := _cost(cells[trial[:count]], edges)) < cost + heat * generator.exponential():
                order, cost = trial, new
        best = min(best, (cost, cells[order[:count]]), key=lambda item: item[0])
    return best[1]


def _arrows(model: ode.Model) -> tuple[Arrows, list[str]]:
    """The arrows by their ends, and the rates at which women leave every compartment."""
    transitions = {transition.name: transition for transition in model.transitions}
    everywhere = {
        t.name for t in model.transitions if t.target is None and len(t.sources) == len(model.names) > 2
    }
    arrows: Arrows = defaultdict(list)
    for channel in system_of(model).channels:
        if channel.group not in everywhere:
            text = as_text(transitions[channel.group].rate)
            taken: list[int | None] = [i for i, step in channel.change.items() if step < 0]
            given: list[int | None] = [i for i, step in channel.change.items() if step > 0]
            for pair in product(taken or [None], given or [None]):
                arrows[pair].append((text if len(text) <= 24 else channel.group[:24], channel.infection))
    return arrows, [as_text(transitions[name].rate) for name in sorted(everywhere)]


def _outside(points: Array, index: int, used: list[Array]) -> Array:
    """Where an entry or exit arrow ends: in the direction with most room."""
    angles = np.arange(8) * np.pi / 4
    spots = points[index] + np.column_stack([1.15 * np.cos(angles), 0.85 * np.sin(angles)])
    others = np.array([*np.delete(points, index, axis=0), *used, points[index] + 100])
    return spots[np.linalg.norm(spots[:, None] - others, axis=2).min(axis=1).argmax()]


def _draw(
    axes: Any,
    start: Array,
    end: Array,
    boxes: list[Any],
    bend: float,
    rates: list[tuple[str, bool]],
    labelled: bool,
) -> None:
    shade = ORANGE if any(infection for _, infection in rates) else "#333333"
    style = {
        "arrowstyle": "-|>",
        "mutation_scale": 13,
        "lw": 1.3,
        "color": shade,
        "connectionstyle": f"arc3,rad={bend}",
    }
    axes.add_patch(FancyArrowPatch(start, end, patchA=boxes[0], patchB=boxes[1], **style))
    if labelled:
        along = end - start
        spot = (start + end) / 2 + bend / 2 * np.array([along[1], -along[0]])
        if boxes[0] is None or boxes[1] is None:
            spot = start - 0.12 * along if boxes[0] is None else end + 0.12 * along
        text = " + ".join(rate for rate, _ in rates)
        # Beside a steep curved arrow the label goes outward, clear of the arrow that runs back.
        side = "center"
        if bend and abs(along[1]) > abs(along[0]):
            side = "left" if along[1] > 0 else "right"
        spot = spot + np.array([{"left": 0.06, "right": -0.06}.get(side, 0), 0])
        axes.text(
            *spot,
            text,
            ha=side,
            va="center",
            fontsize=9,
            color=shade,
            bbox={"fc": "white", "ec": "none", "pad": 1},
        )


def flow_diagram(model: ode.Model) -> Figure:
    arrows, everywhere = _arrows(model)
    inner = [(a, b) for a, b in arrows if a is not None and b is not None]
    points = _layout(len(model.names), [(a, b) for a, b in inner if a < b or (b, a) not in inner]) * _STEP
    span = np.ptp(points, axis=0) + np.array([3.4, 2.3])
    leaving = (
        f" {people(model).capitalize()} leave every compartment at {' + '.join(everywhere)}."
        if everywhere
        else ""
    )
    size = span * min(1.0, 14 / span.max())
    figure, (axes,) = panels(
        1,
        f"{model.name}: flows, with rates per {person(model)} (entries: in total).{leaving}",
        width=size[0],
        height=size[1] - 0.3,
    )
    boxes = []
    for point, (name, compartment) in zip(points, model.compartments.items()):
        fill, edge = ("#FBE3D4", ORANGE) if compartment.infected else ("#DCECF7", BLUE)
        box = Rectangle(
            point - [0.42, 0.27],
            0.84,
            0.54,
            fc=fill,
            ec=edge,
            lw=1.2,
            label="Infected" if compartment.infected else "Not infected",
        )
        boxes.append(axes.add_patch(box))
        axes.text(
            *point,
            name[:16],
            ha="center",
            va="center",
            fontsize=min(13, 85 / len(name[:16])) * size[0] / span[0],
            fontweight="bold",
        )
    used = [points[a] + (points[b] - points[a]) * part for a, b in inner for part in (0.25, 0.5, 0.75)]
    for (a, b), rates in arrows.items():
        if a is None or b is None:
            used.append(_outside(points, (b if a is None else a) or 0, used))
        ends = [used[-1] if end is None else points[end] for end in (a, b)]
        bend = 0.2 if (b, a) in inner else 0.0
        _draw(
            axes,
            ends[0],
            ends[1],
            [None if end is None else boxes[end] for end in (a, b)],
            bend,
            rates,
            len(arrows) <= 40,
        )
    if any(transition.infection for transition in model.transitions):
        axes.plot([], [], color=ORANGE, label="New infection")
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    axes.set(
        xlim=middle[0] + span[0] * np.array([-0.5, 0.5]),
        ylim=middle[1] + span[1] * np.array([-0.5, 0.5]),
        aspect="equal",
    )
    axes.set_axis_off()
    legend(figure)
    return figure
