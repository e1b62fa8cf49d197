"""Everything that decides what run i gives, and the arrays through which kernels see it."""

from __future__ import annotations

import hashlib
import math
import pickle
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from ode.common import Array, InputError, sizes
from ode.dynamics import (
    WHOLE,
    Companions,
    Move,
    Stop,
    System,
    at_time,
    bad_rate,
    companions_of,
    events_of,
    system_of,
    windowed,
)
from ode.model import Model, units_a_year

from ..networks import (
    DegreeSpecification,
    Formation,
    Network,
    Partitions,
    degree_specification_for,
    formation_of,
)
from .provenance import fingerprint

# Reduces the states and the cumulative events of some runs to one row each.
Measure = Callable[[Array, Array], Array]
# How a run ended.
HORIZON, FELL, ROSE = 0, 1, 2
# What a kernel returns.
DONE, FAILED, CANCELLED, NO_PLACE, LOG_FULL = range(5)
RESET, RANDOM, PARTNERS, CONTACTS = range(4)
# What a survey counts in each stratum at the end of a run. The partners formed with each stratum follow.
# There is one such table for each kind of partnership, and a last one for all kinds together.
PEOPLE, SINGLE, CONCURRENT, CURRENT, RECENT, ENTRANTS, LIFETIME, FORMED = range(8)


class StoppingCondition(NamedTuple):
    """End a run once `weights @ state` is at or below `low`, or at or above `high`."""

    weights: Array
    low: float
    high: float


class Schedule(NamedTuple):
    """The timeline as arrays. Stop k has the actions from `first_action[k]` to `first_action[k + 1]`.

    The actions of a campaign with a number are made at once, up to the one that `ends` gives for the first.
    An engine's clock starts at 0, so that a calendar's large numbers cannot swallow short waits.
    """

    times: Array
    rows: Array
    scheduled: Array
    constants: Array
    first_action: Array
    actions: Array  # kind, source, target, column of the count
    amounts: Array  # the share, the number, or the new count
    by_number: Array
    ends: Array
    contacts: Array

    def leg(self, row: int) -> Schedule:
        """From just after the row before this one, and with this as its only row."""
        marks = np.flatnonzero(self.rows >= 0)
        first, last = int(marks[max(row - 1, 0)]), int(marks[row]) + 1
        rows, first_action = np.full(last - first, -1), self.first_action[first : last + 1].copy()
        rows[-1], first_action[0] = 0, first_action[int(row > 0)]
        times, scheduled, constants = (
            part[first:last] for part in (self.times, self.scheduled, self.constants)
        )
        return self._replace(
            times=times, rows=rows, scheduled=scheduled, constants=constants, first_action=first_action
        )


class Control(Protocol):
    """How the ODE carries a run's noise over the steps between `times`.

    With `integrals`, the engine records the integral of each channel's rate.
    """

    @property
    def times(self) -> Array: ...

    @property
    def rows(self) -> Array:
        """The places of the job's own times among `times`."""

    @property
    def integrals(self) -> bool: ...

    def noise(self, system: System, records: Array) -> tuple[Array, Array]:
        """The control, as (row, run, column), and each channel's integrated rate over all the runs."""


class Batch(NamedTuple):
    """Consecutive runs, for an engine to fill.

    A row of `records` holds the state, the cumulative events, the mean degree and any integrals. A run that
    ends early repeats its last state. A failed run leaves its time and state in `failure`.

    If the runs differ in their parameters, `own` has those as (run, stop, parameter). Only the engines that
    work on counts read it.
    """

    first: int
    starts: Array
    records: Array
    end_times: Array
    fates: Array
    failure: Array
    cancel: Array
    own: Array = np.empty((0, 0, 0))


def in_whole_people(stops: list[Stop]) -> list[Stop]:
    """With each campaign's number rounded. Rounding its running total keeps small repeats from being lost."""
    totals: dict[tuple[int, ...], float] = defaultdict(float)
    rounded = []
    for stop in stops:
        moves: list[Move] = []
        for draw in Move.draws(stop.moves):
            if draw.number is None:
                moves += draw.moves
                continue
            columns = tuple(move.column for move in draw.moves)
            before = totals[columns]
            totals[columns] += draw.number
            number = math.floor(totals[columns] + 0.5) - math.floor(before + 0.5)
            moves += [replace(move, number=float(number)) for move in draw.moves]
        rounded.append(replace(stop, moves=tuple(moves)) if moves else stop)
    return rounded


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    engine: str
    times: Array
    seed: int
    runs: int
    first_run: int = 0
    network: Network | None = None
    placement: Array | None = None
    stopping: StoppingCondition | None = None
    starts: Array | None = None
    keep: int = 0
    histories: bool = False
    method: str = "auto"
    tau_tolerance: float = 0.03
    woman: type | None = None
    measure: Measure | None = None
    # Sums of the records' columns whose spread is wanted.
    tracked: tuple[tuple[int, ...], ...] = ()
    control: Control | None = None
    # Whether the records end with each channel's rate, integrated over time.
    integrals: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def system(self) -> System:
        return system_of(self.model)

    @cached_property
    def companions(self) -> Companions | None:
        """None where no event needs them. On counts, that is so unless one takes the whole person."""
        found = companions_of(self.model)
        return None if found and self.engine in ("gillespie", "tau") and WHOLE not in found.roles else found

    @cached_property
    def stops(self) -> list[Stop]:
        if self.engine == "tau":
            return in_whole_people(windowed(self.model, self.times, self.tau_tolerance))
        return in_whole_people(windowed(self.model, self.times))

    @cached_property
    def degree_specification(self) -> DegreeSpecification | None:
        """For a network of fixed degrees."""
        return (
            degree_specification_for(self.model, self.network, self.placement)
            if self.network and not self.network.forms
            else None
        )

    @cached_property
    def formation(self) -> Formation | None:
        return formation_of(self.model, self.network) if self.network and self.network.forms else None

    @cached_property
    def partitions(self) -> Partitions:
        if self.degree_specification:
            return self.degree_specification.partitions
        nowhere = np.zeros(self.system.size, int)
        return Partitions((self.formation or self.system).partnered, nowhere, nowhere, np.ones((1, 1), bool))

    @cached_property
    def survey_from(self) -> float:
        """When the last year begins, on the engine's clock."""
        return float(self.times[-1] - self.times[0] - (units_a_year(self.model) or 1.0))

    @cached_property
    def names_infectors(self) -> bool:
        """With many strata there are too many pairs of compartments to follow without need."""
        return bool(self.network or self.histories or self.woman) or not self.system.expanded

    @cached_property
    def is_large(self) -> bool:
        """Whether its events come from the sampler, which suits rates for each person."""
        if self.method != "auto":
            return self.method == "table"
        if self.companions:
            return True
        system = self.system
        general_share = 0.0 if system.expanded else float(system.general.mean())
        return sizes.uses_sampler(len(system.channels), system.operations, general_share)

    @cached_property
    def columns(self) -> int:
        return self.system.size + len(events_of(self.model)) + 1

    @cached_property
    def stepwise(self) -> Job:
        """The job that an engine runs: the same runs, recorded at every step of any control."""
        if self.control is None:
            return self
        return replace(self, times=self.control.times, control=None, integrals=self.control.integrals)

    @cached_property
    def width(self) -> int:
        return self.columns + len(self.system.channels) * self.integrals

    @cached_property
    def bounds(self) -> StoppingCondition:
        return self.stopping or StoppingCondition(np.zeros(self.system.size), -np.inf, np.inf)

    @cached_property
    def memo(self) -> dict[str, Any]:
        """What an engine works out once and reuses for every batch."""
        return {}

    @cached_property
    def identity(self) -> str:
        """The same for jobs that give the same results, in any process."""
        state = self.__getstate__() | {"model": self.model.to_document(), "version": fingerprint()}
        state["network"] = self.network and self.network.identity
        digest = hashlib.sha256()
        pickler = pickle.Pickler(type("Sink", (), {"write": staticmethod(digest.update)})(), protocol=4)
        pickler.fast = True  # no back-references, which would depend on which objects happen to be shared
        try:
            pickler.dump(state)
        except (pickle.PicklingError, AttributeError) as error:
            raise InputError(
                f"to be checkpointed, `measure` and `woman` must be importable ({error})."
            ) from None
        return digest.hexdigest()[:24]

    def schedule(self, constants: Array, with_ageing: bool = True) -> Schedule:
        """An engine that makes the cohorts older by itself does not want it `with_ageing`."""
        actions: list[tuple[int, int, int, int]] = []
        amounts: list[float | None] = []
        by_number: list[bool] = []
        ends: list[int] = []
        firsts, traced = [0], dict[int, tuple[int, ...]]()
        yearly = next((stop.ageing.moves for stop in self.stops if stop.ageing), ())
        older = [(RANDOM, move.source, move.target, move.column) for move in yearly]
        for stop in self.stops:
            if stop.ageing and with_ageing:
                # To an engine, ageing is a campaign that reaches everybody.
                ends += range(len(actions) + 1, len(actions) + len(older) + 1)
                actions += older
                amounts += [1.0] * len(older)
                by_number += [False] * len(older)
            for compartment, count in stop.resets:
                actions.append((RESET, compartment, 0, 0))
                amounts.append(round(count))
                by_number.append(False)
                ends.append(len(actions))
            for draw in Move.draws(move for move in stop.moves if not move.follows):
                ends += [len(actions) + len(draw.moves)] * len(draw.moves)
                for move in draw.moves:
                    kind = {"random": RANDOM, "partners": PARTNERS, "contacts": CONTACTS}[move.pick]
                    actions.append((kind, move.source, move.target, move.column))
                    amounts.append(move.share if move.number is None else move.number)
                    by_number.append(move.number is not None)
                    if move.contacts_of:
                        traced[len(actions) - 1] = move.contacts_of
            firsts.append(len(actions))
        contacts = np.zeros((len(actions), self.system.size + 1 if traced else 0), bool)
        for action, compartments in traced.items():
            contacts[action, list(compartments)] = True
        return Schedule(
            times=np.array([stop.time for stop in self.stops]) - self.times[0],
            rows=np.array([-1 if stop.row is None else stop.row for stop in self.stops]),
            scheduled=np.array([stop.scheduled for stop in self.stops]),
            constants=constants,
            first_action=np.array(firsts),
            actions=np.array(actions, dtype=np.int64).reshape(-1, 4),
            amounts=np.array(amounts, dtype=float),
            by_number=np.array(by_number, dtype=bool),
            ends=np.array(ends, dtype=np.int64),
            contacts=contacts,
        )

    def batch(self, offset: int, count: int, cancel: Array) -> Batch:
        starts = (
            np.tile(self.model.initial, (count, 1))
            if self.starts is None
            else self.starts[offset : offset + count]
        )
        return Batch(
            first=self.first_run + offset,
            starts=np.array(starts, dtype=float, order="C"),
            records=np.zeros((count, len(self.times), self.width)),
            end_times=np.full(count, self.times[-1] - self.times[0]),
            fates=np.zeros(count, np.int64),
            failure=np.zeros(1 + self.system.size),
            cancel=cancel,
        )

    def rate_error(self, elapsed: float, state: Array) -> InputError:
        time = self.times[0] + elapsed
        p = [stop.p for stop in self.stops if stop.time - self.times[0] <= elapsed][-1]
        p = at_time(p, time) if self.system.timed else p
        flows = self.system.flows(state, p)
        possible = [all(state[i] >= count for i, count in c.needs.items()) for c in self.system.channels]
        wrong = np.where(possible, ~np.isfinite(flows) | (flows < 0), False)
        if self.system.timed and not wrong.any():
            return InputError(f"a rate has no finite bound near time {time:g} of a run. Check how it uses t.")
        return bad_rate(self.model, int(wrong.argmax()), state, p, f"at time {time:g} of a run")
