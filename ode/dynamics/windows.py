"""Cut time into windows within which no rate changes much.

Interval arithmetic finds them, so no pulse or switch can hide between samples. The ODE restarts at each,
the exact engines thin under each one's bounds, and tau-leaping holds the time at its middle.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..common import Array, InputError, limits
from ..model import CLOSE, COMPARISONS, OPEN, TIME, Call, Expr, Model, bounding, calls_in, names_in, using
from .codegen import Function
from .rate_checks import check_rates
from .schedule import Stop, timeline
from .system import System, system_of

COARSE = 0.5


class Signals(NamedTuple):
    """The parts of the rates that change in time. `bounds` gives their lows and then their highs, from the
    values of `names`. Those that are `whole` stand in a rate as they are, and `jumps` are switches.
    """

    bounds: Function
    names: list[str]
    whole: Array
    jumps: Array


@lru_cache(maxsize=32)
def _signals(system: System) -> Signals:
    in_time, of_state = using([TIME]), using(system.state_names)
    calls = [call for call in calls_in(system.flow_formulas) if in_time(call)]
    parts = [*system.flow_formulas, *(arg for call in calls if of_state(call) for arg in call.args)]
    whole = dict.fromkeys(part for part in parts if in_time(part) and not of_state(part))
    bent = [c for c in calls if c.op not in ("+", "-", "*", "neg") and (c.op != "/" or in_time(c.args[1]))]
    signals: list[Expr] = list(dict.fromkeys([*whole, *bent]))
    lows, highs = zip(*map(bounding(), signals)) if signals else ((), ())
    names = sorted(names_in(Call("+", (*lows, *highs, OPEN, CLOSE))))
    jumps = [isinstance(s, Call) and s.op in (*COMPARISONS, "floor", "ceil") for s in signals]
    return Signals(
        Function([*lows, *highs], names),
        names,
        np.array([s in whole for s in signals], bool),
        np.array(jumps, bool),
    )


class _Partition:
    """Window k runs from `edges[k]` to `edges[k + 1]`, within the stretch that begins at `legs[leg[k]]`."""

    def __init__(self, model: Model, legs: list[Stop], end: float, tolerance: float) -> None:
        system = system_of(model)
        self.signals, self.tolerance = _signals(system), tolerance
        table = np.array([system.pack(model.initial, leg.p) for leg in legs])
        self.values = dict(zip(system.arguments, table.T))
        self.edges, self.leg = np.array([*(leg.time for leg in legs), end]), np.arange(len(legs))
        self.span = end - legs[0].time
        self.narrowest = max(1e-13 * self.span, 16 * np.spacing(np.abs(self.edges).max()))
        self.low, self.high = self._bounds(self.edges[:-1], self.edges[1:], self.leg)

    def _bounds(self, opens: Array, closes: Array, leg: Array) -> list[Array]:
        ends = {OPEN: opens, CLOSE: closes}
        values = [ends[name] if name in ends else self.values[name][leg] for name in self.signals.names]
        return np.split(self.signals.bounds.over(values), 2, axis=1)

    def _typical(self) -> Array:
        """A lower bound on each signal's mean size."""
        least = np.nan_to_num(np.maximum(np.maximum(self.low, -self.high), 0), posinf=0)
        return np.diff(self.edges) @ least / self.span

    def _loose(self, low: Array, high: Array, typical: Array) -> Array:
        allowed = self.tolerance * (np.maximum(np.abs(low), np.abs(high)) + typical) * ~self.signals.jumps
        unbounded = (np.isinf(high - low) & (low < high)) | (np.isnan(high - low) & self.signals.whole)
        return ((high - low > allowed) | unbounded).any(axis=-1)

    def refine(self, widest: float) -> None:
        while True:
            widths = np.diff(self.edges)
            loose = self._loose(self.low, self.high, self._typical()) | (widths > widest)
            split = np.flatnonzero(loose & (widths > self.narrowest))
            if not len(split):
                return
            if len(widths) + len(split) > min(limits.WINDOWS, 5e7 / max(self.low.shape[1], 1)):
                raise InputError(
                    f"the rates change too often to be followed up to time {self.edges[-1]:g}. "
                    "Shorten --until, or check how they use t."
                )
            opens, closes = self.edges[split], self.edges[split + 1]
            middles = (opens + closes) / 2
            self.low[split], self.high[split] = self._bounds(opens, middles, self.leg[split])
            low, high = self._bounds(middles, closes, self.leg[split])
            self.low, self.high = (
                np.insert(self.low, split + 1, low, 0),
                np.insert(self.high, split + 1, high, 0),
            )
            self.edges, self.leg = (
                np.insert(self.edges, split + 1, middles),
                np.insert(self.leg, split + 1, self.leg[split]),
            )

    def joined(self, widest: float) -> list[float]:
        """The edges that remain when the ever shorter windows on each side of a switch are joined up."""
        typical, kept, first = self._typical(), [float(self.edges[0])], 0
        while first < len(self.leg):
            ahead = slice(first, first + 100)
            low, high = np.minimum.accumulate(self.low[ahead]), np.maximum.accumulate(self.high[ahead])
            ends = self._loose(low, high, typical) | (self.leg[ahead] != self.leg[first])
            ends |= self.edges[1:][ahead] - kept[-1] > widest
            first += max(1, int(np.append(ends, True).argmax()))
            kept.append(float(self.edges[first]))
        return kept


def windowed(model: Model, times: Array, tolerance: float = COARSE) -> list[Stop]:
    """The timeline, with a scheduled stop at the start of each window. Each p holds its window's ends.

    Within one, no part of a rate changes by more than `tolerance` times its size and its mean size together.
    Around a switch lies one as narrow as rounding allows, in which the time stands still.
    """
    stops = timeline(model, times)
    if not system_of(model).timed:
        return stops
    legs = [stop for stop in stops[:-1] if stop.scheduled or stop is stops[0]]
    starts = [leg.time for leg in legs]

    def p_at(time: float, window: tuple[float, float]) -> Array:
        return np.append(legs[int(np.searchsorted(starts, time, "right")) - 1].p[:-3], [*window, time])

    def check(moments: Array) -> None:
        for time in moments.tolist():
            check_rates(model, p_at(time, (time, time)), f"at time {time:g}")

    check(times[0] + (times[-1] - times[0]) * np.sort(np.arange(1, 21) * 0.618034 % 1))
    with np.errstate(all="ignore"):
        partition = _Partition(model, legs, stops[-1].time, tolerance)
        widest = np.inf if tolerance == COARSE else tolerance * partition.span / 4
        partition.refine(widest)
        edges = np.array(partition.joined(widest))
    check(((edges[1:] + edges[:-1]) / 2)[:: 1 + len(edges) // 100])
    own, found = {stop.time: stop for stop in stops}, []
    for time in sorted({*edges.tolist(), *own})[:-1]:
        k = int(np.searchsorted(edges, time, "right"))
        is_point = edges[k] - edges[k - 1] <= partition.narrowest
        p, stop = (
            p_at(time, (edges[k - 1], edges[k - is_point])),
            own.get(time) or Stop(time, None, stops[0].p),
        )
        found.append(replace(stop, p=p, scheduled=stop.scheduled or bool(edges[k - 1] == time)))
    return [*found, stops[-1]]
