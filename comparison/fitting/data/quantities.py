"""A series' quantity as a function of the counts and events at each row's time."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import ode
from ode.common import Array, InputError, clip, unknown
from ode.dynamics import events_of, tally_weights
from ode.model import (
    Expr,
    Qualified,
    calls_in,
    degree,
    entries_of,
    evaluate,
    is_sum,
    levels_of,
    names_in,
    parse,
    qualified,
    read_with_years,
    structure_of,
    substitute,
    types_of,
)

from .rows import Rows
from .strata import Shares, share_of

_EVENTS = re.compile(r"\b(new|total)\s*\(\s*([\"']?)((?:[^()\[\]]|\[[^\[\]]*\])+?)\2\s*\)")
# A total that falls by less than this share of itself does so by the solver's error.
_ROUNDING = 1e-4


class Tally(NamedTuple):
    """`weights` is (row, counts and then events). If it `is_new`, only a row's period counts."""

    weights: Array
    is_new: bool


def has_periods(text: str) -> bool:
    return any(match[1] == "new" for match in _EVENTS.finditer(text))


def has_totals(text: str) -> bool:
    return any(match[1] == "total" for match in _EVENTS.finditer(text))


def _written_out(model: ode.Model, expr: Expr) -> Expr:
    defined = {
        n: parse(model.definitions[qualified(n).name])
        for n in names_in(expr)
        if qualified(n).name in model.definitions and not qualified(n).selection
    }
    return substitute(expr, {name: _written_out(model, inner) for name, inner in defined.items()})


def _stated(model: ode.Model, text: str) -> set[str]:
    """The strata that a selection settles itself."""
    layout = structure_of(model)
    if layout is None or not text.endswith("]"):
        return set()
    name, _, selection = text[:-1].rpartition("[")
    if name in layout.kinds:
        return set(layout.selection(text)[1].choice)
    return set(read_with_years(layout.table_axes(name) or layout.axes, selection, name).choice)


class Quantity:
    """`extras` are the estimated names that are not the model's. A row's strata apply to every count, event
    and parameter that has them, unless it selects its own.
    """

    def __init__(self, text: str, model: ode.Model, rows: Rows, extras: Sequence[str]) -> None:
        events: dict[str, tuple[str, str]] = {}

        def named(match: re.Match[str]) -> str:
            events[name := f"{match[1]}_ǂ{len(events)}"] = match[1], match[3]
            return name

        self.text, self.times = text, np.where(np.isnan(rows.times), model.start_time, rows.times)
        self.expr = _written_out(model, parse(_EVENTS.sub(named, text)))
        self.tallies: dict[str, Tally] = {}
        self.parameters: dict[str, Array] = {}
        self.extras = [name for name in extras if name in names_in(self.expr)]
        kinds = model.sums("total").names
        tables = dict.fromkeys(qualified(name).name for name in model.parameters)
        if any(map(is_sum, calls_in([self.expr]))):
            raise InputError(f"{clip(text)} uses sum(...), which is for rates. Use selections, such as I[f].")
        for leaf in sorted(names_in(self.expr) - set(extras)):
            _, name, selection = qualified(leaf)
            own = str(Qualified("", name, selection))
            if leaf in events:
                self.tallies[leaf] = self._events(model, rows, *events[leaf])
            elif name in (*kinds, model.total):
                self.tallies[leaf] = self._counts(model, rows, own)
            elif name in tables:
                self.parameters[leaf] = self._entries(model, rows, own)
            elif leaf != "t":
                error = unknown("name", leaf, [*kinds, model.total, *tables, *model.definitions, *extras])
                is_event = leaf in model.outcomes or any(leaf in event.labels for event in events_of(model))
                raise (
                    InputError(
                        f"{leaf} is a kind of event, and not a number of people. To count the events, write "
                        f"new({leaf})."
                    )
                    if is_event
                    else error
                )
        self.has_periods = any(tally.is_new for tally in self.tallies.values())
        self.has_events = bool(events)
        self._check_open_bands(rows)

    @staticmethod
    def _by_row(
        model: ode.Model,
        rows: Rows,
        text: str,
        weights: Array,
        levels: list[Mapping[str, str]],
        ages: Sequence[int | None],
    ) -> Array:
        apart, found = _stated(model, text), np.zeros((len(rows.values), len(weights)))
        used = np.flatnonzero(weights).tolist()
        known: dict[str, list[float]] = {}
        for row, shares in zip(found, rows.shares):
            if repr(shares) not in known:
                known[repr(shares)] = [share_of(levels[k], shares, apart, ages[k]) for k in used]
            row[used] = weights[used] * known[repr(shares)]
        return found

    def _counts(self, model: ode.Model, rows: Rows, text: str) -> Tally:
        levels = [levels_of(model, name) for name in model.names]
        layout = structure_of(model)
        ages = [layout.slots[name].age if layout else None for name in model.names]
        _, name, selection = qualified(text)
        if name != model.total:
            chosen = model.select(text)
        elif selection and layout:
            stated = read_with_years(layout.axes, selection, name)
            chosen = np.array(
                [all(own.get(a) in some for a, some in stated.choice.items()) for own in levels]
            )
            chosen &= list(map(stated.has_age, ages))
        else:
            chosen = model.select(text) if selection else np.ones(len(levels))
        weights = self._by_row(model, rows, text, 1.0 * chosen, levels, ages)
        if (pools := types_of(model)) and (weights[:, pools.is_shared]).any():
            # Every independent type that a row takes in counts the same people.
            weights /= np.array([[max(len(np.unique(pools.type[row != 0])), 1)] for row in weights])
        return Tally(np.pad(weights, ((0, 0), (0, len(events_of(model))))), False)

    def _events(self, model: ode.Model, rows: Rows, kind: str, text: str) -> Tally:
        by_event, by_time = tally_weights(model, text, model.values)
        formulas = model.outcomes.get(text.partition("[")[0], {}).values()
        if by_time.any() or any(names_in(parse(formula)) for formula in formulas):
            raise InputError(
                f"{clip(text)} counts time, or has weights with parameters. Write it out with transitions, "
                "as in k * new(first) + new(second)."
            )
        at_equilibrium = np.isnan(rows.times)
        rows.refuse(
            at_equilibrium & (kind == "total"), "total(...) has no value at the endemic state. Use new(...)."
        )
        events = events_of(model)
        weights = self._by_row(
            model, rows, text, by_event, [e.levels for e in events], [e.age for e in events]
        )
        weights *= np.where(at_equilibrium, rows.periods, 1.0)[:, None]
        return Tally(np.pad(weights, ((0, 0), (len(model.names), 0))), kind == "new")

    @staticmethod
    def _entries(model: ode.Model, rows: Rows, text: str) -> Array:
        places, apart = {name: k for k, name in enumerate(model.parameters)}, _stated(model, text)

        def entry(place: str, shares: Shares) -> int:
            found = [n for n in entries_of(model, text) if share_of(levels_of(model, n), shares, apart)]
            if len(found) != 1:
                raise InputError(
                    f"{text} has {len(found)} values for {place}, where one is needed. Select one."
                )
            return places[found[0]]

        return np.array(list(map(entry, rows.places, rows.shares)))

    def _check_open_bands(self, rows: Rows) -> None:
        """A share within the last band is that band's. How many of its people have some age is unknown."""
        is_share = degree(self.expr, self.tallies) == 0
        wrong = [
            any(len(shares.levels[axis]) > 1 or not is_share for axis in shares.open)
            for shares in rows.shares
        ]
        rows.refuse(
            np.array(wrong) & bool(self.tallies),
            "its ages take in a part of the model's last band, which has no end. Merge the rows from that "
            "band's first age on, or give the model more bands.",
        )

    def __call__(
        self, rows: Array, now: Array, before: Array, p: Array, extras: Mapping[str, Array]
    ) -> Array:
        """For these rows, as (set, row). `now` and `before` are (set, row, column), or have one row for all;
        p is (set, row, parameter).
        """
        return self._at(self.times, rows, now, before, p, extras)

    def _at(
        self, times: Array, rows: Array, now: Array, before: Array, p: Array, extras: Mapping[str, Array]
    ) -> Array:
        values: dict[str, Array] = {"t": times[rows]}
        for name in self.extras:
            values[name] = extras[name][:, None]
        for name, (weights, is_new) in self.tallies.items():
            counted, own = now - before if is_new else now, weights[rows, : now.shape[2]]
            values[name] = (
                counted[:, 0] @ own.T if counted.shape[1] == 1 else np.einsum("krw,rw->kr", counted, own)
            )
        for name, places in self.parameters.items():
            values[name] = p[:, np.arange(len(rows)) % p.shape[1], places[rows]]
        found = values[self.expr] if isinstance(self.expr, str) else evaluate(self.expr, values)
        return found if np.shape(found) == (len(now), len(rows)) else found + np.zeros((len(now), len(rows)))


class Increase(Quantity):
    """What a quantity gains in each row's period, for a table of running totals.

    Parameters keep their values at the period's end, so a change in reporting does not revise the past.
    """

    def __init__(self, text: str, model: ode.Model, rows: Rows, extras: Sequence[str]) -> None:
        super().__init__(text, model, rows, extras)
        assert rows.subtracted is not None
        self.is_subtracted, self.begins = rows.subtracted > 0, rows.times - rows.periods
        self.counts_periods, self.has_periods, self.is_cohort = self.has_periods, True, rows.is_cohort

    def __call__(
        self, rows: Array, now: Array, before: Array, p: Array, extras: Mapping[str, Array]
    ) -> Array:
        is_subtracted = self.is_subtracted[rows]
        if self.counts_periods:
            return self._at(self.times, rows, now, before * is_subtracted[:, None], p, extras)
        total = self._at(self.times, rows, now, now, p, extras)
        earlier = np.where(is_subtracted, self._at(self.begins, rows, before, before, p, extras), 0.0)
        gain = total - earlier
        is_rounding = (gain.real < 0) & (gain.real > -_ROUNDING * total.real)
        gain = np.where(is_rounding, 0.0, gain)
        # Only those who were not counted before can be counted now.
        return gain / np.where(earlier.real < 1, 1 - earlier, 1.0) if self.is_cohort else gain


def observed_quantity(text: str, model: ode.Model, rows: Rows, extras: Sequence[str]) -> Quantity:
    """The model's value of what the rows hold."""
    return (Increase if rows.are_increments else Quantity)(text, model, rows, extras)


def accumulates(text: str, model: ode.Model, rows: Rows) -> bool:
    """Whether some event of the model raises the quantity of the first row, and none lowers it.

    That holds for total(...), for a compartment that nobody leaves, and for sums such as I + R or N - S.
    """
    known = {*model.sums("total").names, model.total, *model.definitions, "t"}
    known.update(qualified(name).name for name in model.parameters)
    try:
        names = names_in(parse(_EVENTS.sub("t", text)))
        extras = [name for name in names if qualified(name).name not in known]
        quantity = Quantity(text, model, rows.keeping([0]), extras)
    except InputError:  # The fault is named when the series is built.
        return False
    events, size = events_of(model), len(model.names)
    # Any ordinary state will do. Its first entry is that state, and each other follows one event.
    values: dict[str, Array | float] = dict.fromkeys([*extras, *quantity.parameters], 0.5)
    values["t"] = quantity.times[0]
    for name, tally in quantity.tallies.items():
        own = tally.weights[0].tolist()
        moves = [sum(own[k] * by for k, by in event.change.items()) for event in events]
        values[name] = 1000 * sum(own) + np.append(0, np.add(moves, own[size:]))
    with np.errstate(all="ignore"):
        after = evaluate(quantity.expr, values) + np.zeros(1 + len(events))
        gains = (after[1:] - after[0]) / np.abs(after).max()
    return bool((gains > -1e-12).all() and (gains > 1e-12).any())
