"""From a fit file and a model to a `Problem`, with every name, prior and row checked."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

import ode
from ode.common import Array, InputError, limits, note, unknown
from ode.dynamics import check_rates, is_count, refuse_contact_tracing, rounding
from ode.model import NAME, entries_of, places_of, qualified, series_of

from ..data.file import Data, FitFile, Unknown
from ..data.noise import NOISES
from ..data.quantities import Quantity, has_periods
from ..data.rows import Rows, read_rows
from ..data.series import Series
from .condition import Condition
from .priors import Prior, Space, read_prior
from .problem import Problem
from .sizing import Sizer


def _is_own(model: ode.Model, name: str) -> bool:
    tables = {qualified(known).name for known in model.parameters}
    return is_count(model, name) or qualified(name).name in tables or name in model.definitions


def _singles(model: ode.Model, name: str) -> list[str]:
    return (
        [model.names[k] for k in places_of(model, name)] if is_count(model, name) else entries_of(model, name)
    )


def _may_be_negative(model: ode.Model, name: str) -> bool:
    if not _is_own(model, name) or is_count(model, name):
        return False
    size = max(abs(model.parameters[entry].value) for entry in entries_of(model, name))
    try:
        check_rates(model.with_parameters({name: -(size or 1e-3)}))
    except InputError:
        return False
    return True


def _prior(model: ode.Model, name: str, stated: Unknown) -> Prior:
    ends = stated.range
    if _is_own(model, name):
        singles = _singles(model, name)
        for entry in set(singles) & series_of(model).keys():
            raise InputError(
                f"{entry} is a series. Multiply it by a new parameter in the model, and estimate that."
            )
        if not is_count(model, name) and len({model.parameters[entry].value for entry in singles}) > 1:
            note(
                f"the entries of {name} differ, and are estimated as one value. `{singles[0]}` would name "
                "one."
            )
        if ends is None and stated.prior is None and singles[0] in model.parameters:
            ends = model.parameters[singles[0]].range
    if ends is None and stated.prior is None:
        raise InputError(f'{name} needs a range = [low, high], or a prior = "normal(2, 1)".')
    if ends and ends[0] < 0 and is_count(model, name):
        raise InputError("a count cannot be negative. Begin its range at 0.")
    is_signed = (not _is_own(model, name) and stated.prior is not None) or _may_be_negative(model, name)
    return read_prior(stated.prior, ends, -math.inf if is_signed else 0.0)


def _usual_spread(kind: str, rows: Rows) -> Prior:
    size = float(np.abs(rows.values).max() or 1.0)
    low, high = {"normal": (1e-6 * size, 10 * size), "lognormal": (1e-6, 20.0)}.get(kind, (1e-4, 100.0))
    return Prior("loguniform", low, high, low, high)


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


def _with_enough_stages(model: ode.Model, space: Space, own: int) -> ode.Model:
    """A wait keeps the stages that it once needed, so the model is taken to the corners of the priors."""
    if not any(transition.wait for transition in model.transitions):
        return model
    names = [name for name in space.names[:own] if not is_count(model, name)]
    corners = np.random.default_rng(0).integers(2, size=(30, len(space.names)))
    longest = model
    for x in space.untransform(np.where(corners, space.likely[0], space.likely[1])):
        with suppress(InputError):
            longest = longest.with_parameters({name: x[space.names.index(name)] for name in names})
    if longest.names == model.names:
        return model
    stages = [transition.model_dump(by_alias=True).get("wait") for transition in longest.transitions]
    document = model.to_document()
    for transition, wait in zip(document["transitions"], stages):
        if wait:
            transition["wait"]["stages"] = wait["stages"]
    return ode.load_model(document)


class _Unknowns:
    """Those of the file, the model's first; then a noise parameter for each series that states none."""

    def __init__(self, file: FitFile, model: ode.Model) -> None:
        stated, seen = file.contents.estimate, dict[str, str]()
        if len(stated) > limits.UNKNOWNS:
            with file.at("estimate"):
                raise InputError(f"up to {limits.UNKNOWNS} values can be estimated. Fix some.")
        self.model, self.priors = model, dict[str, Prior]()
        for name in sorted(stated, key=lambda name: not _is_own(model, name)):
            with file.at("estimate", name):
                for single in _singles(model, name) if _is_own(model, name) else ():
                    if seen.setdefault(single, name) != name:
                        raise InputError(f"{name} and {seen[single]} both set {single}. Keep one.")
                self.priors[name] = _prior(model, name, stated[name])
        self.own = sum(_is_own(model, name) for name in stated)

    @property
    def extras(self) -> list[str]:
        return list(self.priors)[self.own :]

    def spread_of(self, data: Data, rows: Rows, suffix: str) -> str | None:
        key = NOISES[data.noise].spread
        if key is None or rows.spreads is not None:
            return None
        if (text := getattr(data, key)) is None:
            text = key if key in self.extras or not suffix else f"{key}_{suffix}"
            while _is_own(self.model, text):
                text += "_"
            self.priors.setdefault(text, _usual_spread(data.noise, rows))
        if (prior := self.priors.get(text)) and prior.low < 0 and text in self.extras:
            self.priors[text] = Prior(prior.kind, prior.a, prior.b, 0.0, prior.high)
        return str(text)


def _series_names(every: Sequence[Data]) -> list[str]:
    names = [data.name or data.value for data in every]
    return [f"{name} {k + 1}" if names.count(name) > 1 else name for k, name in enumerate(names)]


def build_problem(file: FitFile, model: ode.Model, tables: Sequence[Any] | None = None) -> Problem:
    """`model` has the file's values already. `tables` stand in for the files that it names."""
    refuse_contact_tracing(model)
    every, unknowns = file.contents.data, _Unknowns(file, model)
    periodic = [has_periods(data.quantity) for data in every]
    rows, names, spreads = [], _series_names(every), []
    for k, (data, table) in enumerate(zip(every, tables or file.tables)):
        with file.at("data", k):
            rows.append(read_rows(table, data, model, file.contents.start_date, periodic[k]))
            alike = sum(NOISES[other.noise].spread == NOISES[data.noise].spread for other in every)
            suffix = "_".join(NAME.findall(f"_{names[k]}".replace(" ", "_")))[1:] * (alike > 1)
            spreads.append(unknowns.spread_of(data, rows[k], suffix))
    space = Space(list(unknowns.priors), list(unknowns.priors.values()))
    model = _with_enough_stages(model, space, unknowns.own)
    grid, series = _grid(model, rows, periodic), []
    for k, (data, own, spread) in enumerate(zip(every, rows, spreads)):
        with file.at("data", k, "quantity"):
            quantity = Quantity(data.quantity, model, own, unknowns.extras)
        with file.at("data", k, NOISES[data.noise].spread or "noise"):
            scatter = Quantity(spread, model, own, unknowns.extras) if spread else None
        ends, opens = _rows_on(grid, own.times, 0), _rows_on(grid, own.times - own.periods * periodic[k], 1)
        series.append(Series(names[k], data.noise, own, quantity, scatter, ends, opens))
    used = {name for one in series for part in (one.quantity, one.spread) if part for name in part.extras}
    for name in (name for name in unknowns.extras if name not in used):
        with file.at("estimate", name):
            known = [*dict.fromkeys(qualified(n).name for n in model.parameters), *model.sums("total").names]
            raise InputError(
                f"{unknown('parameter or compartment', name, known)} No quantity or noise uses it either."
            )
    with file.at():
        Sizer(file.sizing)(model)
    only = Condition(
        name="",
        base=model,
        sizing=file.sizing,
        unknowns=space.names,
        names=space.names,
        formulas=space.names,
        own=unknowns.own,
        moves_start=False,
        series=tuple(series),
        times=grid,
        tolerance=file.contents.tolerance,
    )
    return Problem(space, (only,))
