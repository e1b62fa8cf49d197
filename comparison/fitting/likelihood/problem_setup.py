"""From a fit file and a model to a `Problem`, with every name, prior and row checked."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import ode
from ode.common import Array, InputError, unknown
from ode.dynamics import is_count, refuse_contact_tracing, rounding
from ode.model import NAME, Expr, qualified

from ..data.file import FitFile
from ..data.noise import NOISES
from ..data.quantities import Quantity, has_periods, observed_quantity
from ..data.reader import read_rows
from ..data.rows import Rows
from ..data.series import Series
from .calendar import Calendar
from .condition import Condition
from .priors import Space
from .problem import Problem
from .settings import Block, Setting, is_own, settings_of
from .sizing import Sizer
from .start_time import START_TIME, check_range, starting_at
from .unknowns import Unknowns


class _Label(NamedTuple):
    """What a series is called, and the end of the name of its noise's parameter if it states none."""

    name: str
    suffix: str


@dataclass(frozen=True)
class _Read:
    """A series whose table has been read. `spread` is the formula of its noise's parameter."""

    block: Block
    name: str
    rows: Rows
    is_periodic: bool
    spread: str | None


def _grid(model: ode.Model, every: Sequence[Rows], periodic: Sequence[bool]) -> Array:
    marks = np.concatenate(
        [one.times - one.periods * k for one, has in zip(every, periodic) for k in range(1 + has)]
    )
    marks = np.unique([model.start_time, *marks[marks > model.start_time]])
    marks = marks[np.diff(marks, prepend=-np.inf) > rounding(marks)]
    return marks if len(marks) > 1 else np.append(marks, marks[0] + 1e-3 * model.duration)


def _rows_on(grid: Array, times: Array, at_equilibrium: int) -> Array:
    nearest = np.searchsorted((grid[1:] + grid[:-1]) / 2, np.nan_to_num(times))
    return np.where(np.isnan(times), len(grid) + at_equilibrium, nearest)


def _with_enough_stages(condition: Condition, space: Space) -> ode.Model:
    """A wait keeps the stages that it once needed, so the model is taken to the corners of the priors."""
    model = condition.base
    if not any(transition.wait for transition in model.transitions):
        return model
    corners = np.random.default_rng(0).integers(2, size=(30, len(space.names)))
    longest = model
    for values in condition.own_values(
        space.untransform(np.where(corners, space.likely[0], space.likely[1]))
    ):
        given = {name: value for name, value in zip(condition.names, values) if not is_count(model, name)}
        with suppress(InputError):
            longest = longest.with_parameters(given)
    if longest.names == model.names:
        return model
    stages = [transition.model_dump(by_alias=True).get("wait") for transition in longest.transitions]
    document = model.to_document()
    for transition, wait in zip(document["transitions"], stages):
        if wait:
            transition["wait"]["stages"] = wait["stages"]
    return ode.load_model(document)


def _kinds(setting: Setting) -> list[tuple[str, str, int]]:
    """Series of different conditions are of one kind if they have the same quantity and the same noise."""
    keys = [("".join(block.data.quantity.split()), block.data.noise) for block in setting.blocks]
    return [(*key, keys[:k].count(key)) for k, key in enumerate(keys)]


def _series_names(setting: Setting) -> list[str]:
    names = [block.data.name or block.data.value for block in setting.blocks]
    return [f"{name} {k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]


def _labels(settings: Sequence[Setting]) -> list[list[_Label]]:
    """Series of one kind share their noise's parameter. It is named after them if there are several kinds."""
    by_kind: dict[tuple[str, str, int], set[str]] = {}
    for setting in settings:
        for kind, name in zip(_kinds(setting), _series_names(setting)):
            by_kind.setdefault(kind, set()).add(name)
    alike, suffixes = Counter(NOISES[noise].spread for _, noise, _ in by_kind), {}
    for k, (kind, names) in enumerate(by_kind.items()):
        is_its_own = len(names) == 1 and list(by_kind.values()).count(names) == 1
        text = next(iter(names)) if is_its_own else f"{kind[0]} {k + 1}"
        is_needed = alike[NOISES[kind[1]].spread] > 1
        suffixes[kind] = "_".join(NAME.findall(f"_{text}".replace(" ", "_")))[1:] if is_needed else ""
    uses = Counter(name for setting in settings for name in _series_names(setting))

    def shown(name: str, condition: str) -> str:
        is_clear = not condition or (name == condition and uses[name] == 1)
        return name if is_clear else f"{name} ({condition})"

    return [
        [_Label(shown(name, one.name), suffixes[kind]) for kind, name in zip(_kinds(one), _series_names(one))]
        for one in settings
    ]


def _read(file: FitFile, setting: Setting, labels: Sequence[_Label], unknowns: Unknowns) -> list[_Read]:
    """Dates are on the clock that the top of the file sets, whenever this condition starts."""
    model, found = setting.model, []
    start = -math.inf if unknowns.moves_start(setting) else model.start_time
    if model.start_time != unknowns.calendar.origin:
        model = model.replace(start_time=unknowns.calendar.origin)
    for block, label in zip(setting.blocks, labels):
        with file.at("data", block.index_in_file):
            is_periodic = has_periods(block.data.quantity)
            rows = read_rows(
                block.table, block.data, model, file.contents.start_date, is_periodic, start=start
            )
            spread = unknowns.spread_of(setting, block.data, rows, label.suffix)
        found.append(_Read(block, label.name, rows, is_periodic or rows.are_increments, spread))
    return found


def _from_the_earliest_start(file: FitFile, setting: Setting, unknowns: Unknowns) -> ode.Model:
    if not unknowns.moves_start(setting):
        return setting.model
    prior = unknowns.prior_of(START_TIME)
    with file.at("estimate", START_TIME):
        check_range(setting.model, prior.low, prior.high)
    model = setting.model
    is_over = model.start_time + model.duration <= prior.high
    return starting_at(model.replace(start_time=prior.high) if is_over else model, prior.low)


class _Design(NamedTuple):
    """A condition's model, its series on their grid, and the formula of each name that the unknowns set."""

    model: ode.Model
    series: tuple[Series, ...]
    grid: Array
    formulas: dict[str, Expr]


def _design(
    file: FitFile, setting: Setting, model: ode.Model, every: list[_Read], unknowns: Unknowns
) -> _Design:
    grid = _grid(model, [one.rows for one in every], [one.is_periodic for one in every])
    extras, series = unknowns.extras(setting), []
    for one in every:
        (k, data, _), rows = one.block, one.rows
        with file.at("data", k, "quantity"):
            quantity = observed_quantity(data.quantity, model, rows, list(extras))
        with file.at("data", k, NOISES[data.noise].spread or "noise"):
            scatter = Quantity(one.spread, model, rows, list(extras)) if one.spread else None
        ends, opens = (
            _rows_on(grid, rows.times, 0),
            _rows_on(grid, rows.times - rows.periods * one.is_periodic, 1),
        )
        series.append(Series(one.name, data.noise, rows, quantity, scatter, ends, opens))
    used = {name for one in series for part in (one.quantity, one.spread) if part for name in part.extras}
    for name in (name for name in setting.formulas if name not in used and not is_own(model, name)):
        with file.at(*setting.place, "set"):
            error = unknown("parameter", name, dict.fromkeys(qualified(n).name for n in model.parameters))
            raise InputError(f"{error} No quantity or noise of {setting.name} uses it either.")
    formulas = unknowns.of_model(setting) | {name: expr for name, expr in extras.items() if name in used}
    if unknowns.moves_start(setting):
        formulas[START_TIME] = START_TIME
    with file.at(*setting.place):
        Sizer(setting.sizing)(model)
    return _Design(model, tuple(series), grid, formulas)


def _condition(setting: Setting, design: _Design, unknowns: Unknowns, space: Space) -> Condition:
    return Condition(
        name=setting.name,
        base=design.model,
        sizing=setting.sizing,
        unknowns=space.names,
        names=tuple(design.formulas),
        formulas=tuple(unknowns.renamed(setting, expr) for expr in design.formulas.values()),
        own=len(unknowns.of_model(setting)),
        moves_start=unknowns.moves_start(setting),
        series=design.series,
        times=design.grid,
        tolerance=unknowns.file.contents.tolerance,
    )


def build_problem(file: FitFile, model: ode.Model, tables: Sequence[Any] | None = None) -> Problem:
    """`model` has the values at the top of the file already. `tables` stand in for the files that it
    names.
    """
    calendar = Calendar.of(model, file.contents.start_date)
    settings = settings_of(file, model, tables or file.tables, calendar)
    for setting in settings:
        refuse_contact_tracing(setting.model)
    unknowns = Unknowns(file, model, settings, calendar)
    every = [_read(file, one, labels, unknowns) for one, labels in zip(settings, _labels(settings))]
    designs = [
        _design(file, one, _from_the_earliest_start(file, one, unknowns), read, unknowns)
        for one, read in zip(settings, every)
    ]
    space, conditions = unknowns.space([design.formulas.values() for design in designs]), []
    for setting, read, design in zip(settings, every, designs):
        condition = _condition(setting, design, unknowns, space)
        if (longer := _with_enough_stages(condition, space)) is not design.model:
            condition = _condition(setting, _design(file, setting, longer, read, unknowns), unknowns, space)
        conditions.append(condition)
    return Problem(space, tuple(conditions), calendar)
