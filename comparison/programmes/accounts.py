"""Add up outcomes, costs and health along runs, with discounting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

import ode
from ode.common import Array
from ode.dynamics import (
    Weights,
    events_of,
    parameters_by_row,
    system_of,
    tally_weights,
    timeline,
    times_formula,
    values_at,
)
from ode.model import types_of, weights_of

from .incidence import year_length


@dataclass(frozen=True)
class Ledger:
    """A run's totals as linear functions of its recorded states and its events in each interval."""

    on_states: Array  # (time, compartment, total)
    on_events: Array  # (time, event, total)

    def __call__(self, states: Array, events: Array) -> Array:
        return np.einsum("rtc,tck->rk", states, self.on_states) + np.einsum(
            "rte,tek->rk", np.diff(events, axis=1, prepend=0), self.on_events
        )


def _interval_weights(times: Array, rate: float) -> tuple[Array, Array]:
    """The integral of exp(-rate t) times a straight line, as weights on each interval's two ends."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    along, widths = (nodes + 1) / 2, np.diff(times)[:, None]
    discounted = np.exp(-rate * (times[:-1, None] - times[0] + widths * along)) * widths * weights / 2
    return discounted @ (1 - along), discounted @ along


def _once_a_person(model: ode.Model, by_time: Array, is_cost: bool) -> Array:
    """With independent types, she has the weight of the uninfected once, and each type adds its difference.

    A shared slot's weight is already divided among the types. Each other slot keeps that part of the weight
    of the uninfected, and gives up the other types' parts. It cannot give up a cost that it does not have.
    """
    if (pools := types_of(model)) is None:
        return by_time
    uninfected = by_time[..., pools.uninfected]
    weighed = np.maximum(np.count_nonzero(uninfected, axis=-1), 1)[..., pools.pool]
    whole = weighed * uninfected[..., pools.pool, pools.type]
    if is_cost:
        whole = np.clip(by_time, np.minimum(whole, 0), np.maximum(whole, 0))
    return by_time - ~pools.is_shared * whole * (1 - 1 / weighed)


class Accounts:
    """Builds the columns of a ledger. `times` must include every scheduled time."""

    def __init__(self, model: ode.Model, times: Array) -> None:
        self.model, self.times = model, times
        self.values = values_at(model, times, parameters_by_row(timeline(model, times)))
        events, self.channels = events_of(model), len(system_of(model).channels)
        ends = [
            (k, *step) for k, event in enumerate(events[self.channels :]) for step in event.change.items()
        ]
        rows, columns, steps = np.array(ends, dtype=int).reshape(-1, 3).T
        self.events, shape = len(events), (len(events) - self.channels, len(model.names))
        self.moves = system_of(model).matrix(1.0 * steps, (rows, columns), shape)

    def column(self, by_event: Array, by_time: Array, rate: float = 0.0) -> tuple[Array, Array]:
        """Counts are taken as straight between rows, and events as even within an interval.

        A campaign's events fall exactly on their row, and the state just before it is worked back from them.
        """
        rows, first = len(self.times), self.channels
        by_event = np.broadcast_to(by_event, (rows, self.events))
        by_time = np.broadcast_to(by_time, (rows, len(self.model.names)))
        left, right = (weights[:, None] for weights in _interval_weights(self.times, rate))
        on_states, on_events = np.zeros(by_time.shape), np.zeros(by_event.shape)
        on_states[:-1] += left * by_time[:-1]
        on_states[1:] += right * by_time[:-1]
        on_events[1:, :first] = by_event[:-1, :first] * (left + right) / np.diff(self.times)[:, None]
        on_events[:, first:] = by_event[:, first:] * np.exp(-rate * (self.times - self.times[0]))[:, None]
        on_events[1:, first:] -= right * by_time[:-1] @ self.moves.T
        return on_states, on_events

    def outcome(self, name: str) -> tuple[Array, Array]:
        return self.column(*tally_weights(self.model, name, self.values))

    def priced(
        self, events: Mapping[str, str | float], stays: Mapping[str, str | float], rate: float, is_cost: bool
    ) -> tuple[Array, Array]:
        """Weights on events or outcomes and on time in compartments, discounted at a continuous rate."""
        by_event, by_time = np.zeros(self.events), np.zeros(len(self.model.names))
        what = "the cost or health weight"
        for name, price in stays.items():
            weights = Weights(by_event, weights_of(self.model, name))
            by_time = by_time + times_formula(self.model, weights, price, self.values, what).by_time
        by_time = _once_a_person(self.model, by_time, is_cost)
        for name, price in events.items():
            weights = tally_weights(self.model, name, self.values)
            more = times_formula(self.model, weights, price, self.values, what)
            by_event, by_time = by_event + more.by_event, by_time + more.by_time
        return self.column(by_event, by_time, rate)

    def economics(self, discount: float) -> dict[str, tuple[Array, Array]]:
        """Cost and health, where the model prices them. `discount` is a yearly rate: weights go as (1 +
        d)^-t.
        """
        prices, rate = self.model.economics, float(np.log1p(discount)) / year_length(self.model)
        if prices is None:
            return {}
        parts = {
            "cost": (prices.event_costs, prices.time_costs),
            "health": (prices.event_health, prices.time_health),
        }
        return {
            name: self.priced(*weights, rate, name == "cost")
            for name, weights in parts.items()
            if any(weights)
        }


def ledger(columns: list[tuple[Array, Array]]) -> Ledger:
    return Ledger(*(np.stack(parts, axis=-1) for parts in zip(*columns)))
