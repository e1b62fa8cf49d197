"""The times at which an engine stops: to record a row, or to apply a change or a campaign."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..common import Array, InputError, between, clip, limits, note
from ..model import (
    YEARS_PASSED,
    Campaign,
    Change,
    Expr,
    Model,
    Scheduled,
    beginnings,
    entries_of,
    followers,
    has_cohorts,
    levels_of,
    places_of,
    series_of,
    value_of,
    words_in,
    years_passed,
)
from .ageing import YearlyMove, ageing_times, yearly_move
from .campaigns import Move, moves_of
from .events import events_of
from .rate_checks import check_rates
from .system import system_of, vector
from .tallies import tally_weights
from .written import scheduled_number


@dataclass(frozen=True)
class Stop:
    """`p` holds from this time on. `ageing` comes first, then resets, moves, and the recording of `row`."""

    time: float
    row: int | None
    p: Array
    scheduled: bool = False
    resets: tuple[tuple[int, float], ...] = ()
    moves: tuple[Move, ...] = ()
    ageing: YearlyMove | None = None


def values_at(model: Model, times: Array | float, p: Array) -> dict[str, Array]:
    """What the weights of an outcome can depend on, from the parameters at these times."""
    return dict(zip(model.parameters, p.T)) | {YEARS_PASSED: years_passed(model, np.asarray(times))}


def running_total(model: Model, name: str, times: Array, events: Array, parts: Array | None = None) -> Array:
    """Cumulative `events` (..., time, event) added up as a transition, a campaign or an outcome.

    With the weights `parts` (event, part), there is a total for each part, on a last axis.
    """
    stops = timeline(model, times)
    p, recorded = np.array([stop.p for stop in stops]), np.array([stop.row is not None for stop in stops])
    by_event, by_time = tally_weights(model, name, values_at(model, np.array([s.time for s in stops]), p))
    if by_time.any():
        raise InputError(f"{clip(name)} counts time in compartments too. comparison.programmes adds that up.")
    if by_event.ndim == 1:
        return events @ (by_event if parts is None else by_event[:, None] * parts)
    for k in np.flatnonzero(np.diff(by_event, axis=0).any(axis=1) & ~recorded[1:]):
        raise InputError(
            f"the weights of {clip(name)} change at time {stops[k + 1].time:g}, between two rows. "
            "Record that time too."
        )
    by_event, channels, every = by_event[recorded], len(system_of(model).channels), by_event
    for stop, weights in zip(stops, every):
        columns, row = [move.column for move in stop.moves], np.searchsorted(times, stop.time)
        if stop.row is None and (weights[columns] != by_event[row, columns]).any():
            raise InputError(
                f"{clip(name)} counts a campaign at time {stop.time:g}, and its weights change by the next "
                "row. Record that time too."
            )
    # Transitions fall in the interval before a row, and campaigns at the row itself, after its changes.
    during = np.hstack([np.vstack([by_event[:1], by_event[:-1]])[:, :channels], by_event[:, channels:]])
    added = np.diff(events, axis=-2, prepend=0) * during
    return added.sum(axis=-1).cumsum(axis=-1) if parts is None else (added @ parts).cumsum(axis=-2)


def time_grid(
    model: Model,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
) -> Array:
    """The output times. The first is always the model's start time."""
    start = model.start_time
    if times is not None:
        grid = np.asarray(times, dtype=float)
        if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
            raise InputError("the output times must be finite and increasing.")
        if grid[0] < start or grid[-1] <= start:
            raise InputError(f"the output times must run onward from the start time, {start:g}.")
        _check_rows(len(grid))
        return grid if grid[0] == start else np.concatenate([[start], grid])
    end = start + model.duration if until is None else until
    if not start < end < math.inf:
        raise InputError(f"until must be a finite time after the start, {start:g}; it is {end:g}.")
    return _even_grid(start, end, every).copy()


@lru_cache(maxsize=16)
def _even_grid(start: float, end: float, every: float | None) -> Array:
    span = end - start
    step = _round_step(span) if every is None else between("every", every, 0)
    _check_rows(span / step)
    inner = start + step * np.arange(max(1, math.ceil(span / step - 1e-9)))
    # Far from zero, neighbouring times may be one floating-point number.
    return np.unique([start, *(_tidy(time, start) for time in inner[1:]), end])


def _tidy(time: float, start: float) -> float:
    """Without the rounding noise of its last digits, as long as those do not tell it from the start."""
    short = float(f"{time:.15g}")
    return short if abs(short - time) <= 1e-9 * abs(time - start) else float(time)


def _round_step(span: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that gives at least 50 steps."""
    magnitude = 10.0 ** math.floor(math.log10(span / 50) + 1e-12)
    return max(f * magnitude for f in (1, 2, 5) if f * magnitude <= span / 50 * (1 + 1e-9))


def _check_rows(rows: float) -> None:
    if rows > limits.OUTPUT_ROWS:
        raise InputError(
            f"that makes {rows:,.0f} output rows; the limit is {limits.OUTPUT_ROWS:,}. Raise --every."
        )


def _occurrences(item: Scheduled, end: float) -> list[float]:
    if item.until is not None and item.until < item.at:
        raise InputError(
            f"`at`, {clip(item.formula)}, is {item.at:g}, which is after `until`, {item.until:g}."
        )
    if isinstance(item, Change) and item.steps and item.until is not None:
        return np.linspace(item.at, item.until, item.steps).tolist()
    if item.every is None:
        return [item.at]
    last = end if item.until is None else min(end, item.until)
    repeats = (last - item.at) / item.every + 1e-9
    if repeats > limits.SCHEDULED_TIMES:
        raise InputError(
            f"the schedule repeats {repeats:,.0f} times; the limit is {limits.SCHEDULED_TIMES:,}. "
            "Raise its `every`, or give it an `until`."
        )
    return [item.at + k * item.every for k in range(math.floor(repeats) + 1)]


def _snap(time: float, times: Array) -> float:
    """A time that differs from an output time by rounding alone is that time."""
    nearest = float(times[np.abs(times - time).argmin()])
    return nearest if abs(nearest - time) <= rounding(times) else _tidy(time, float(times[0]))


def rounding(times: Array) -> float:
    """How far apart two times of this grid can be, and still be meant as one."""
    span, far = float(times[-1] - times[0]), float(np.abs(times[[0, -1]]).max())
    return min(1e-12 * max(1.0, far), 1e-9 * span)


def _resets(model: Model, change: Change, values: dict[str, float]) -> list[tuple[int, float]]:
    """The count of a sum is shared equally, and those in a wait begin it afresh."""
    resets = []
    for text, formula in change.reset.items():
        places = places_of(model, text)
        firsts = beginnings(model, text)
        count = scheduled_number(
            model,
            formula,
            levels_of(model, model.names[places[0]]) if len(firsts) == 1 else {},
            values,
            f"the count for {text}",
            0,
        )
        resets += [(k, count * model.scale * (k in firsts) / len(firsts)) for k in places]
    return resets


def _targets(model: Model, change: Change, values: dict[str, float]) -> dict[str, float]:
    targets = {}
    for text, formula in change.set.items():
        for name in entries_of(model, text):
            if model.parameters[name].series:
                raise InputError(
                    f"{name} is a series, so no change can set it. Put the change into the series."
                )
            targets[name] = scheduled_number(
                model, formula, levels_of(model, name), values, f"the new {name}"
            )
    return targets


def _followed(
    model: Model, following: dict[str, Expr], values: dict[str, float], time: float
) -> dict[str, float]:
    """The values, with the formulas that follow the schedule worked out again."""
    values = dict(values) if following else values
    for name, expr in following.items():
        formula = str(model.parameters[name].formula)
        values[name] = value_of(formula, expr, values, f"at time {time:g}, the value of {name}")
    return values


def _parameters_used(model: Model, campaign: Campaign) -> list[str]:
    words = words_in([campaign.share, campaign.number])
    return [entry for word in words for entry in entries_of(model, word)]


def timeline(model: Model, times: Array) -> list[Stop]:
    """Every stop from the first output time to the last, in order."""
    due: dict[float, list[tuple[Change | Campaign, int]]] = defaultdict(list)
    items: list[Change | Campaign] = [*model.changes, *model.campaigns]
    for item in items:
        for step, time in enumerate(_occurrences(item, times[-1])):
            # Far enough from its time not to be taken for it, and too near for anything to happen between.
            due[_snap(time, times) + 2 * rounding(times) * item.just_after].append((item, step))
    series, timed = series_of(model), system_of(model).timed
    every_knot = {knot for knots in {path.at for path in series.values()} for knot in knots}
    knots = {_snap(knot, times) for knot in every_knot if knot > times[0]}
    due |= {time: [] for time in knots - due.keys()}
    has_lines = any(path.between == "linear" for path in series.values())
    birthdays, yearly = {_snap(time, times) for time in ageing_times(model, times[-1])}, yearly_move(model)
    due |= {time: [] for time in birthdays - due.keys()}
    columns = {event.name: k for k, event in enumerate(events_of(model))} if model.campaigns else {}
    rows = {time: row for row, time in enumerate(times.tolist())}
    values, p, following = model.values, vector(model), followers(model)
    stops, before, last, near = [], values, -math.inf, rounding(times)
    before_steps: dict[int, dict[str, float]] = {}
    # A campaign that is repeated is worked out again only when the values that it uses have changed.
    made: dict[int, tuple[list[float], list[Move]]] = {}
    uses = {id(campaign): _parameters_used(model, campaign) for campaign in model.campaigns}
    checked = None
    for time in sorted(t for t in {*rows, *due} if t <= times[-1]):
        resets, moves = [], []
        # What comes just after a time is simultaneous with it, except at the start.
        if last == times[0] or time - last > 3 * near:
            before = values
        last = time
        if series and (time <= times[0] or time in knots or (has_lines and time in due)):
            # A step that rounding puts just after this time belongs to it.
            late = {"linear": 0.0, "steps": near}
            values = values | {
                name: path.value_at(time + late[path.between]) for name, path in series.items()
            }
            values = _followed(model, following, values, time)
        for item, step in due.get(time, ()):
            seen = before if isinstance(item, Change) and item.values_from == "before" else values
            if item.when is not None and not scheduled_number(model, item.when, {}, seen, "`when`"):
                continue
            if isinstance(item, Campaign):
                used = [values[name] for name in uses[id(item)]]
                if id(item) not in made or made[id(item)][0] != used:
                    made[id(item)] = used, moves_of(model, item, values, columns)
                moves += made[id(item)][1]
                continue
            resets += _resets(model, item, seen)
            # One of the remaining equal steps toward the target.
            part = 1 / ((item.steps or step + 1) - step)
            if item.steps:
                # A target such as 4 * p is four times the value that p had before the first step.
                own = [name for text in item.set for name in entries_of(model, text)]
                first = before_steps.setdefault(id(item), {name: seen[name] for name in own})
                seen = _followed(model, following, seen | first, time)
            targets = _targets(model, item, seen)
            values = values | {n: (1 - part) * values[n] + part * target for n, target in targets.items()}
            # A value that a change sets takes the place of its formula from then on.
            following = {name: expr for name, expr in following.items() if name not in targets}
            values = _followed(model, following, values, time)
        if (time in due or time == times[0]) and (timed or values is not checked):
            p, checked = vector(model, values, time), values
            check_rates(model, p, f"at time {time:g}")
        if time >= times[0]:
            p = np.append(p[:-3], [time] * 3) if timed else p
            ageing = yearly if time in birthdays else None
            stops.append(Stop(time, rows.get(time), p, time in due, tuple(resets), tuple(moves), ageing))
    return stops


def with_scheduled_times(model: Model, times: Array) -> Array:
    return np.array([stop.time for stop in timeline(model, times)])


def parameters_by_row(stops: list[Stop]) -> Array:
    return np.array([stop.p for stop in stops if stop.row is not None])


def is_constant(model: Model, ageing_aside: bool = False) -> bool:
    """Whether nothing is scheduled, and no rate changes in time. Cohorts that age count as a schedule."""
    if has_cohorts(model) and not ageing_aside:
        return False
    return not (model.changes or model.campaigns or series_of(model) or system_of(model).timed)


def note_time_used(model: Model) -> None:
    """For an analysis that needs constant rates."""
    if model.format > 1 and (series_of(model) or system_of(model).timed):
        note(
            f"the rates of {model.name} change in time. R0, "
            "equilibria and thresholds are for the rates at time "
            f"{model.start_time:g}; --start-time chooses another."
        )


def traces_contacts(model: Model) -> bool:
    """Such a model needs partnerships, so it has no ODE."""
    return any(campaign.pick == "contacts" for campaign in model.campaigns)


def refuse_contact_tracing(model: Model) -> None:
    if traces_contacts(model):
        raise InputError(
            "a campaign picks women by their partners' state, which needs partnerships. "
            "Give --network, with the agents or mesa engine."
        )
