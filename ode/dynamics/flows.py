"""The ODE between two scheduled times, with the cumulative flows beside the counts.

A flow out of an empty compartment is held back to what arrives there. That is the limit of the stochastic
engines, in which a transition waits until somebody is there to take it.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .. import native
from ..common import Array, InputError, sizes
from ..model import Model, has_cohorts
from .campaigns import Move
from .compiled import compiled_for
from .events import events_of
from .integration import OdeProblem, SolverFallback, Step, Unbounded, decoupled, integrate, steps
from .linear import Matrix, block, columns_of, dense, finite
from .schedule import Stop
from .system import System, at_time, system_of
from .underflow import MOST_UNDERFLOWS, past_underflow

# A count at which a rate such as doses / S is evaluated in place of zero.
_ALMOST_EMPTY = 1e-150
# One round settles the usual case, and each empty compartment that feeds another takes one more.
_MIX_ROUNDS = 8
# It changes the warning filters, which all threads share.
_LSODA = threading.RLock()
_STATES_BETWEEN_LOOKS = 64


def demanded(system: System, x: Array, p: Array, mix: Array | float = 1.0) -> Array:
    """The flows as written. Those out of an empty compartment are their limits as it empties.

    Where several are empty, `mix` gives their relative sizes on the way to that limit.
    """
    if x.min() > 0:
        return system.flows(x, p)
    x = np.maximum(x, 0)
    flows, empty = system.flows(x, p), system.overdrawable & (x == 0)
    if not empty.any():
        return flows
    limits = system.flows(np.where(empty, _ALMOST_EMPTY * mix, x), p)
    limits[np.abs(limits) < 1e-100] = 0
    return np.where(system.changing(empty, -1), limits, flows)


def _continued(system: System, x: Array, p: Array) -> Array:
    """As `demanded`, but the flows out of a count that error has made negative go on smoothly through zero.

    A kink there would stall the solver on a nearly empty compartment with a fast exit.
    """
    flows, below = demanded(system, x, p), system.overdrawable & (x < 0)
    if not below.any():
        return flows
    mirrored = demanded(system, np.where(below, -x, x), p)
    return np.where(system.changing(below, -1), 2 * flows - mirrored, flows)


def _gross(system: System, flows: Array, sign: int) -> Array:
    """The total flow into (1) or out of (-1) each compartment."""
    rows, columns, steps = system.steps
    return np.bincount(rows, np.maximum(sign * steps * flows[columns], 0), system.size)


def _at_the_settled_mix(system: System, x: Array, p: Array, drawn: Array, flows: Array) -> Array:
    """The flows demanded when each of the empty compartments `drawn` gives in proportion to what it gets.

    Doses that several compartments share, as in `doses / (S + R)`, go to whoever arrives in any of them.
    `flows` are those demanded at equal sizes.
    """
    mix = np.ones(system.size)
    for _ in range(_MIX_ROUNDS):
        supply, demand = _gross(system, limited_flows(system, flows, drawn)[0], 1), _gross(system, flows, -1)
        mix[drawn] *= np.clip(supply[drawn] / np.maximum(demand[drawn], 1e-100), 1e-16, 1e16)
        mix[drawn] = np.maximum(mix[drawn] / mix[drawn].max(), 1e-80)
        flows, before = demanded(system, x, p, mix), flows
        if np.abs(flows - before).max() <= 1e-14 * demand[drawn].max():
            break
    return flows


def limited_flows(system: System, flows: Array, empty: Array) -> tuple[Array, Array]:
    """The flows, with those out of `empty` compartments cut in proportion, and the compartments so cut."""
    rows, columns, steps = (part[empty[system.steps.compartments]] for part in system.steps)
    effect, shares = steps * flows[columns], np.ones(len(flows))
    leaves, demand = effect < 0, np.bincount(rows, np.maximum(-effect, 0), system.size)
    if not leaves.any():
        return flows, np.zeros(system.size, bool)
    # One empty compartment may feed another.
    for _ in range(100):
        supply = np.bincount(rows, np.maximum(effect, 0) * shares[columns], system.size) / np.maximum(
            demand, 1e-300
        )
        before, shares = shares, np.ones(len(flows))
        np.minimum.at(shares, columns[leaves], supply[rows[leaves]])
        if (shares == before).all():
            break
    return flows * shares, (supply < 1) & (demand > 0)


class Flows:
    """The state y is the counts, the cumulative `events` if they are wanted, and for a timed system the time
    since its window opened. `emptied` gathers when each compartment first could not supply its flows.
    """

    def __init__(self, model: Model, rtol: float, events: bool = True) -> None:
        self.model, self.rtol = model, rtol
        self.system = system = system_of(model)
        self._has_cohorts = has_cohorts(model)
        kinds = events_of(model) if events and (model.campaigns or self._has_cohorts) else system.channels
        width = len(kinds) if events else 0
        self.events = slice(system.size, system.size + width)
        self.counts_events = events
        counts = model.initial
        self.start = np.zeros(self.events.stop + system.timed)
        self.start[: system.size] = counts
        self.is_large = system.expanded and len(self.start) > sizes.LSODA_UNKNOWNS
        self.unit = max(min([model.scale, *filter(None, counts.tolist())]), 1e-30)
        self.atol = rtol * 1e-3 * self.unit
        self.emptied: dict[str, float] = {}
        # Whether a flow may have been negative.
        self.suspect = False
        # How often the rates have been worked out, roughly.
        self.evaluations = 0
        # Cohorts restart the solver every year, and one year is much like the last. So the step is kept.
        self._step = 0.0

    @cached_property
    def effect(self) -> Matrix:
        """The stoichiometry, and below it a row that counts each channel's events if they are wanted."""
        system, (rows, columns, steps) = self.system, self.system.steps
        counted = np.arange(len(system.channels) * self.counts_events)
        places = np.append(rows, system.size + counted), np.append(columns, counted)
        return system.matrix(
            np.append(steps, np.ones(len(counted))), places, (len(self.start), len(system.channels))
        )

    @cached_property
    def relative_only(self) -> Array:
        return np.pad(self.system.spreading, (0, len(self.start) - self.system.size))

    @cached_property
    def floored(self) -> Array:
        floored = self.system.overdrawable & (not self.model.negative_counts)
        return np.pad(floored, (0, len(self.start) - self.system.size))

    def _at(self, y: Array, p: Array) -> Array:
        return at_time(p, p[-3] + y[-1]) if self.system.timed else p

    def _change(self, flows: Array) -> Array:
        change, self.evaluations = self.effect @ flows, self.evaluations + 1
        if self.system.timed:
            change[-1] = 1.0
        return change

    def jump(self, y: Array, stop: Stop) -> Array:
        """Make a stop's ageing, resets and campaigns. y may have a column for each of several states."""
        if stop.ageing:
            stop.ageing.make(y, self.counts_events)
        for compartment, count in stop.resets:
            y[compartment] = count
        for draw in Move.draws(stop.moves):
            for move, moved in zip(draw.moves, draw.moved(y)):
                y[[move.source, move.target]] += np.array([-moved, moved])
                y[self.events][move.column : move.column + 1] += moved
        if self.system.timed:
            y[-1] = 0.0
        return y

    def jacobian(self, y: Array, p: Array) -> Array:
        """For a large system only the diagonal, as one row. Error control does not rest on it."""
        system, n, p = self.system, self.system.size, self._at(y, p)
        if self.is_large:
            exits = np.nan_to_num(system.rates(y[:n], p), posinf=0, neginf=0)
            return -np.bincount(system.sources + 1, exits, len(y) + 1)[None, 1:]
        matrix = np.zeros((len(y), len(y)))
        matrix[:, :n] = dense(self.effect @ finite(system.derivatives("x", y[:n], p)))
        return matrix

    def _jacobian_block(self, y: Array, p: Array, some: Array) -> Array:
        system, some = self.system, some[: self.system.size]
        jacobian = system.stoichiometry @ finite(system.derivatives("x", y[: system.size], self._at(y, p)))
        return dense(block(columns_of(jacobian, some), some, some))

    def _limited(self, y: Array, p: Array, empty: Array) -> tuple[Array, Array]:
        """The flows while some compartments are `empty` or have only begun to refill, as in
        `limited_flows`.
        """
        system, n, p = self.system, self.system.size, self._at(y, p)
        x, empty = np.maximum(y[:n], 0), empty[:n]
        flows, drained = _continued(system, y[:n], p), np.where(empty, 0.0, x)
        limits = demanded(system, drained, p) if (y[:n] != drained).any() else flows
        drawn = empty & (_gross(system, limits, -1) > 0)
        if not drawn.any():
            return flows, drawn
        limits = _at_the_settled_mix(system, drained, p, drawn, limits)
        return limited_flows(system, np.where(system.changing(drawn, -1), limits, flows), drawn)

    def problem(self, p: Array) -> OdeProblem:
        system, n = self.system, self.system.size

        def field(y: Array, empty: Array) -> Array:
            if self.model.negative_counts:
                return self._change(system.flows(y[:n], self._at(y, p)))
            if not empty.any():
                return self._change(_continued(system, y[:n], self._at(y, p)))
            flows, short = self._limited(y, p, empty)
            change = self._change(flows)
            change[:n][short] = 0
            return change

        def outflow(y: Array) -> Array:
            return np.pad(_gross(system, demanded(system, y[:n], self._at(y, p)), -1), (0, len(y) - n))

        among = (lambda y, some: self._jacobian_block(y, p, some)) if self.is_large else None
        return OdeProblem(
            field, lambda y: self.jacobian(y, p), self.relative_only, self.floored, among, outflow
        )

    def steps(self, y: Array, p: Array, start: float, end: float) -> Iterator[Step]:
        """LSODA's steps, one at a time. Their times count from `start`."""
        names = self.system.names
        for step in steps(self.problem(p), y, end - start, rtol=self.rtol, atol=self.atol, clock=start):
            if step.empty.any():
                for index in np.flatnonzero(self._limited(step.y, p, step.empty)[1]):
                    self.emptied.setdefault(names[index].partition("#")[0], start + step.start)
            yield step

    def _quickly(self, y: Array, p: Array, times: Array) -> Array:
        """Gives up as soon as an infected count is too small for the tolerance, or a count is overdrawn."""
        n, small, settled_in = self.system.size, 1e-6 * self.unit, (times[-1] - times[0]) / 50
        seen: list[Array] = []
        highest = y[self.relative_only]

        def look(elapsed: float) -> None:
            nonlocal highest
            states = np.array([y, *seen])
            counts = states[1:, self.relative_only]
            peaks = np.maximum.accumulate(np.vstack([highest, counts]))
            tiny = (np.abs(counts) < small) & (counts != 0)
            late = elapsed > settled_in and tiny[-1:].any()
            if (
                late
                or (tiny & (peaks[1:] > 10 * small)).any()
                or (states[:, self.floored] < -1e3 * self.atol).any()
            ):
                raise SolverFallback
            highest = peaks[-1]
            seen.clear()

        def field(state: Array, elapsed: float) -> Array:
            seen.append(state.copy())
            if len(seen) == _STATES_BETWEEN_LOOKS:
                look(elapsed)
            return self._change(self.system.flows(state[:n], self._at(state, p)))

        if ((highest != 0) & (np.abs(highest) < small)).any():
            raise SolverFallback
        try:
            path = integrate(
                field,
                y,
                times,
                jacobian=lambda state: decoupled(self.jacobian(state, p), state, self.relative_only),
                rtol=self.rtol,
                atol=self.atol,
                diagonal=self.is_large,
            )
        except InputError as error:
            was_empty = (np.array([y, *seen])[:, self.floored] <= 0).any()
            # It may also have stalled just before several compartments empty together.
            if was_empty or (self.floored.any() and not isinstance(error, Unbounded)):
                raise SolverFallback from None
            raise
        look(np.inf)
        return path

    def native_solve(
        self,
        y: Array,
        p: Array,
        times: Array,
        ends: list[float] | None = None,
        underflows_left: int = MOST_UNDERFLOWS,
    ) -> Array:
        """As `advance`, but it raises `SolverFallback` at what the compiled solver cannot follow."""
        if not native.usable():
            raise SolverFallback
        solver = compiled_for(self.system, self.model.negative_counts)
        task = solver.task(
            y[None], np.ascontiguousarray(p), times, self.counts_events, float(self.rtol), float(self.atol)
        )
        if self._has_cohorts:
            task.progress[0, native.STEP] = self._step
            solver.judge_by_band(task)
        solver.finish(task, ends)
        progress = task.progress[0].tolist()
        # About half of the solver's lanes are in use at a time.
        self.evaluations += int(progress[native.SPENT]) * native.LANES // 2
        self.suspect |= bool(progress[native.SUSPECT])
        if progress[native.STATUS] == native.FALLBACK:
            return past_underflow(self, task, p, times, underflows_left if ends is None else 0)
        self._step = progress[native.STEP]
        return task.paths[0]

    def advance(self, y: Array, p: Array, times: Array) -> Array:
        """One row for each time."""
        try:
            return self.native_solve(y, p, times)
        except SolverFallback:
            return self.lsoda_solve(y, p, times)

    def lsoda_solve(self, y: Array, p: Array, times: Array) -> Array:
        self.suspect = True
        with _LSODA:
            return self._lsoda_solve(y, p, times)

    def _lsoda_solve(self, y: Array, p: Array, times: Array) -> Array:
        try:
            return self._quickly(y, p, times)
        except SolverFallback:
            pass
        elapsed, path, row = times - times[0], np.tile(y, (len(times), 1)), 1
        for step in self.steps(y, p, times[0], times[-1]):
            if step.end >= elapsed[row]:
                last = int(np.searchsorted(elapsed, step.end, "right"))
                path[row:last], row = step.at(elapsed[row:last]).T, min(last, len(times) - 1)
        path[-1] = step.y
        return path
