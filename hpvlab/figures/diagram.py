"""A model's flow diagram, laid out from its transitions alone."""

import textwrap
from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, Rectangle

import ode
from ode.common import Array
from ode.dynamics import people, person, system_of
from ode.model import Transition, names_in, parse, qualified

from ..notation import as_text, structure_in_words
from .style import BLUE, GREY, ORANGE, legend, panels

_STEP = np.array([2.55, 1.6])
# More than these would hide each other.
_MOST_LABELS, _MOST_ROUTES = 40, 6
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


def _rate_text(transition: Transition, share: str | float) -> str:
    wait = transition.wait
    text = (
        f"wait {as_text(wait.mean)} ± {as_text(wait.sd or wait.mean)}" if wait else as_text(transition.rate)
    )
    if len(text) > 24:
        text = transition.name[:24]
    return f"{text}\nshare {as_text(share)[:16]}" if transition.branches else text


def _limits(transition: Transition, source: str) -> str:
    words = [qualified(source).selection, *(",".join(levels) for levels in transition.only.values())]
    return f" [{','.join(filter(None, words))}]" if any(words) else ""


def _arrows(model: ode.Model, names: tuple[str, ...]) -> tuple[Arrows, list[str]]:
    """The arrows by their ends, and the rates at which women leave every compartment."""
    arrows: Arrows = defaultdict(list)
    everywhere = {}
    for t in model.transitions:
        if not t.targets and set(t.sources) == set(names) and len(names) > 2 and not t.only:
            everywhere[t.name] = _rate_text(t, 1.0)
            continue
        steps = {
            name: t.products.get(name, 0) - t.reactants.get(name, 0) for name in t.reactants | t.products
        }
        taken = t.sources or [name for name, step in steps.items() if step < 0]
        given = t.targets or {name: 1.0 for name, step in steps.items() if step > 0}
        for source, target in product(taken or [""], given or [""]):
            ends = tuple(names.index(qualified(end).name) if end else None for end in (source, target))
            # A change of level alone has no arrow.
            if ends[0] != ends[1]:
                arrows[ends].append((_rate_text(t, given.get(target, 1.0)) + _limits(t, source), t.infection))
    return arrows, [everywhere[name] for name in sorted(everywhere)]


def _used_by(model: ode.Model, formula: str | float) -> set[str]:
    names = {qualified(name).name for name in names_in(parse(formula))}
    return names.union(
        *(_used_by(model, model.definitions[name]) for name in names & model.definitions.keys())
    )


def _who_infects(model: ode.Model, names: tuple[str, ...], infected: list[bool]) -> set[tuple[int, int, int]]:
    """Each infectious compartment, with the ends of the infection that it drives."""
    return {
        (names.index(name), names.index(qualified(source).name), names.index(qualified(target).name))
        for t in model.transitions
        if t.infection
        for name in _used_by(model, t.rate)
        if name in names and infected[names.index(name)]
        for source, target in product(t.sources, t.targets)
        if qualified(source).name != qualified(target).name
    }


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
    """With strata, each compartment stands once. Dashed lines then say who infects whom."""
    totals, beside = model.sums("total"), structure_in_words(model)
    infected = [bool(count) for count in totals.of(system_of(model).infected * 1)]
    beside = [
        textwrap.fill(line, 34, subsequent_indent="   ", max_lines=4)
        for line in beside
        if not line.startswith("h_")
    ]
    beside += [f"{t.name} leads to {', '.join(t.into.values())}" for t in model.transitions if t.into]
    arrows, everywhere = _arrows(model, totals.names)
    is_labelled = sum(map(len, arrows.values())) <= _MOST_LABELS
    routes = sorted(_who_infects(model, totals.names, infected)) if model.strata else []
    if routes and (len(routes) > _MOST_ROUTES or not is_labelled):
        givers = ", ".join(dict.fromkeys(totals.names[giver] for giver, _, _ in routes))
        beside, routes = [textwrap.fill(f"Infectious: {givers}", 34), *beside], []
    inner = [(a, b) for a, b in arrows if a is not None and b is not None]
    pairs = [(a, b) for a, b in inner if a < b or (b, a) not in inner]
    points = _layout(len(totals.names), pairs) * _STEP
    span = np.ptp(points, axis=0) + np.array([3.4, 2.3])
    leaving = (
        f" {people(model).capitalize()} leave every compartment at {' + '.join(everywhere)}."
        if everywhere
        else ""
    )
    # Room for long labels of entries, and for the strata.
    span[0] += 1.2 * bool(beside)
    aside = 3.0 * bool(beside)
    span[1] = max(span[1], 0.2 * sum(line.count("\n") + 1 for line in beside[:16]) + 0.8)
    size = span * min(1.0, 14 / span.max())
    rates = f", with rates per {person(model)} (entries: in total)" * is_labelled
    figure, (axes,) = panels(
        1,
        f"{model.name}: flows{rates}.{leaving}",
        width=size[0] + aside,
        height=size[1] - 0.3,
    )
    boxes = []
    for point, name, is_infected in zip(points, totals.names, infected):
        fill, edge = ("#FBE3D4", ORANGE) if is_infected else ("#DCECF7", BLUE)
        box = Rectangle(
            point - [0.42, 0.27],
            0.84,
            0.54,
            fc=fill,
            ec=edge,
            lw=1.2,
            label="Infected" if is_infected else "Not infected",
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
    for (a, b), labels in arrows.items():
        if a is None or b is None:
            used.append(_outside(points, (b if a is None else a) or 0, used))
        ends = [used[-1] if end is None else points[end] for end in (a, b)]
        apart = 0.2 if is_labelled else 0.2 / np.hypot(*(ends[1] - ends[0]))
        bend = apart * ((b, a) in inner)
        _draw(
            axes,
            ends[0],
            ends[1],
            [None if end is None else boxes[end] for end in (a, b)],
            bend,
            labels,
            is_labelled,
        )
    if any(transition.infection for transition in model.transitions):
        axes.plot([], [], color=ORANGE, label="New infection")
    for giver, a, b in routes:
        # It ends on the arrow, clear of the label in its middle.
        along, bend = points[b] - points[a], 0.2 * ((b, a) in inner)
        spot = points[a] + 0.7 * along + 0.42 * bend * np.array([along[1], -along[0]])
        style = {"arrowstyle": "-|>", "mutation_scale": 9, "ls": "--", "lw": 1, "color": GREY}
        curve = f"arc3,rad={-1.3 if giver == b else 0.25}"
        start = points[giver] + (
            0.2 * np.array([along[1], -along[0]]) / np.hypot(*along) if giver == b else 0
        )
        axes.add_patch(FancyArrowPatch(start, spot, patchA=boxes[giver], connectionstyle=curve, **style))
        axes.plot(
            [],
            [],
            "--",
            color=GREY,
            lw=1,
            label=f"Infects the other {model.mixing.between}"
            if model.mixing and model.mixing.between
            else "Infects",
        )
    if beside:
        frame = {"fc": "#F4F4F4", "ec": "#BBBBBB", "boxstyle": "round,pad=0.6"}
        axes.text(
            span[0] / (span[0] + aside) + 0.01,
            0.5,
            "\n".join(["In each stratum", *beside[:16]]),
            transform=axes.transAxes,
            va="center",
            fontsize=9,
            linespacing=1.5,
            bbox=frame,
        )
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    axes.set(
        xlim=middle[0] + span[0] * np.array([-0.5, 0.5]) + [0, aside],
        ylim=middle[1] + span[1] * np.array([-0.5, 0.5]),
        aspect="equal",
    )
    axes.set_axis_off()
    legend(figure)
    return figure
