"""The single ways that a transition goes between the cells of a layout."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from ...common import InputError, at, limits
from ..schema import Transition
from .cells import Cell, Kind, among, combinations, refuse_too_many
from .levels import Axis, Choice, fits, label, read_choice
from .years import Selection

# What `into` may say of an age, in place of one band.
EACH, YOUNGEST = "each", "youngest"


class Cells(Protocol):
    """The part of `Layout` that is needed here."""

    @property
    def axes(self) -> dict[str, Axis]: ...
    @property
    def kinds(self) -> dict[str, Kind]: ...
    @property
    def cells(self) -> dict[str, Cell]: ...
    @property
    def types(self) -> Axis | None: ...
    @property
    def copies(self) -> int: ...
    def choice(self, text: str) -> tuple[str, dict[str, tuple[str, ...]]]: ...
    def selection(self, text: str) -> tuple[str, Selection]: ...
    def selected(self, text: str) -> list[Cell]: ...
    def is_age(self, axis: str) -> bool: ...


class Route(NamedTuple):
    """One way that a transition goes.

    `levels` are those in which its rate is read and its events are counted. `gained` lists the strata whose
    level is not settled by the source, and `branch` is the key of `to`.
    """

    source: Cell | None
    target: Cell | None
    levels: dict[str, str]
    gained: tuple[str, ...]
    branch: str


def _with_levels_of_other_branches(routes: list[Route], axes: Sequence[str]) -> list[Route]:
    """A branch whose target has no type, such as an exposure that is fought off, is read for the type that
    the other branches catch. If they catch several, its level is left open.
    """
    for axis in axes:
        caught = {route.levels[axis] for route in routes if route.target and axis in route.target.levels}
        for k, route in enumerate(routes):
            if caught and route.target and axis not in route.target.levels:
                levels = {name: level for name, level in route.levels.items() if name != axis}
                routes[k] = route._replace(levels=levels | ({axis: min(caught)} if len(caught) == 1 else {}))
    return routes


def arriving(layout: Cells, transition: Transition, word: str) -> list[str]:
    """The ages for which `into` says this word, EACH or YOUNGEST."""
    return [
        axis
        for axis, level in transition.into.items()
        if level == word and axis in layout.axes and layout.is_age(axis) and not layout.axes[axis].meant(word)
    ]


def _read_at_target(layout: Cells, transition: Transition) -> list[str]:
    """The strata whose new level holds in the rate. An infection belongs to the type that is caught."""
    if transition.read_for is not None:
        return list(layout.axes) if transition.read_for == "to" else []
    return [name for name, axis in layout.axes.items() if axis.of and transition.infection]


def _arrivals(
    layout: Cells, source: Cell | None, branch: str, only: Choice, into: Choice, at_target: Sequence[str]
) -> Iterator[Route]:
    own = source.levels if source else {}
    name, chosen = layout.choice(branch) if branch or not source else (source.kind, {})
    stated, has = {**into, **chosen}, layout.kinds[name].levels
    options: dict[str, Sequence[str]] = {}
    for axis, levels in has.items():
        if axis in own and not stated.get(axis):
            options[axis] = (own[axis],) if own[axis] in levels else ()
            continue
        wanted = stated.get(axis) or only.get(axis)
        if wanted is None:
            wanted = levels[:1] if layout.is_age(axis) else levels
        options[axis] = among(levels, wanted)
    types = layout.types.name if layout.types else ""
    if types in own:
        # Each type has its own copy of the population, which nobody leaves for another.
        options[types] = [level for level in options[types] if level == own[types]]
    gained = tuple(axis for axis in has if axis != types and (axis not in own or len(options[axis]) > 1))
    for there in combinations(options):
        target = layout.cells[label(name, there)]
        new = {axis: there[axis] for axis in at_target if axis in there}
        yield Route(source, target, there | own | new, gained, branch)


def _first_bands(
    layout: Cells, transition: Transition, source: Cell | None, only: Choice
) -> dict[str, Sequence[str]]:
    """Where one branch has every age that any has, all branches begin at its youngest band."""
    found: dict[str, Sequence[str]] = {}
    for axis in filter(layout.is_age, layout.axes):
        kinds = [layout.kinds[layout.choice(text)[0]].levels for text in transition.targets]
        bands = [levels[axis] for levels in kinds if axis in levels]
        widest = max(bands, key=len, default=())
        is_open = axis not in only and not (source and axis in source.levels)
        if is_open and widest and all(set(some) <= set(widest) for some in bands):
            found[axis] = widest[:1]
    return found


def refuse_change_of_type(layout: Cells, transition: Transition, only: Choice) -> None:
    if layout.types is None:
        return
    name, every = layout.types.name, layout.types.levels
    sources = {
        level for text in transition.sources for level in layout.selection(text)[1].choice.get(name, ())
    }
    targets = {layout.choice(text)[1].get(name, every) for text in transition.targets}
    reached = {level for levels in targets or [every] for level in levels}
    if name in transition.into or len(targets) > 1 or not reached >= sources | set(only.get(name, ())):
        raise InputError(
            f"it leads from one level of {name} to another, or chooses among them, and independent types "
            "have no effect on one another. Write it for one type, or for all without naming any."
        )


def find_routes(layout: Cells, transition: Transition) -> list[Route]:
    with at("only"):
        only = read_choice(layout.axes, transition.only)
    with at("into"):
        each, youngest = arriving(layout, transition, EACH), arriving(layout, transition, YOUNGEST)
        if (each or youngest) and transition.sources:
            raise InputError(f'"{EACH}" and "{YOUNGEST}" are for an entry, which has no `from`. Name a band.')
        named = {axis: [level] for axis, level in transition.into.items() if axis not in each + youngest}
        into = read_choice(layout.axes, named) | {
            axis: only.get(axis, layout.axes[axis].levels) for axis in each
        }
        # For births into the youngest band, `only` chooses the bands of the parents.
        only = {axis: levels for axis, levels in only.items() if axis not in youngest}
    with at("from"):
        sources = [cell for text in transition.sources for cell in layout.selected(text)]
        if len({cell.name for cell in sources}) < len(sources):
            raise InputError("a compartment is listed twice in `from`. Remove one.")
    with at("to"):
        ends = [layout.choice(text)[0] for text in transition.targets]
        refuse_change_of_type(layout, transition, only)
    if transition.changes_level_only:
        ends = [cell.kind for cell in sources]
    for key, choice, kinds in (("only", only, [c.kind for c in sources] + ends), ("into", into, ends)):
        for axis in choice.keys() - {axis for kind in kinds for axis in layout.kinds[kind].levels}:
            raise InputError(f"`{key}` names {axis}, which its compartments do not have. Remove it.", (key,))
    found: list[Route] = []
    at_target = _read_at_target(layout, transition)
    for source in sources or [None]:  # type: ignore[list-item]
        if source and not fits(source.levels, only):
            continue
        found += [Route(source, None, source.levels, (), "")] if source and not ends else []
        start = _first_bands(layout, transition, source, only) if transition.branches else {}
        out = [
            route
            for branch in ([""] if transition.changes_level_only else transition.targets)
            for route in _arrivals(layout, source, branch, only, start | into, at_target)
        ]
        moving = [route for route in out if route.target is not source]
        # A branch that leaves her where she is still takes its share.
        found += _with_levels_of_other_branches(out, at_target) if transition.branches and moving else moving
        refuse_too_many(len(found), limits.TRANSITIONS, "transitions or more", layout.copies)
    if not found:
        raise InputError(
            "it moves nobody: there is no stratum in which both its ends exist and differ. "
            "Check `from`, `to`, `only` and `into`."
        )
    return found
