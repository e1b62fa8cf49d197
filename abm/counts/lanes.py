"""The driver of the engines that work on counts.

It starts runs in lanes, lets a stepper advance them until one needs attention, records and applies
what is due at each stop, and refills a lane as soon as its run ends.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ode.common import Array
from ode.dynamics import Companions

from ..jobs import (
    CANCELLED,
    DONE,
    FAILED,
    FELL,
    HORIZON,
    RESET,
    ROSE,
    Batch,
    Job,
    Schedule,
    StoppingCondition,
)
from ..kernels import (
    AT_STOP,
    BAD_RATE,
    CROSSED,
    FLAG,
    HIGH,
    LOW,
    NOW,
    RNG,
    RUNNING,
    STATE,
    STOP,
    Layout,
    aligned_zeros,
    binomial,
    compiled,
    helper,
    hypergeometric,
    inlined,
    int64,
    next_word,
    seed_key,
    start_stream,
)
from .shared_events import follow

WRAPAROUND = False


class Process(NamedTuple):
    """What a stepper knows of the model. Channel j changes `changed[k]` by `steps[k]`, for k in its span."""

    address: int
    width: int
    layout: Layout
    spans: Array
    changed: Array
    steps: Array
    has_stopping: bool
    tolerance: float
    extra: Any = 0
    types: Companions | None = None


class Rates(Protocol):
    """The part of a kernel that depends on the model."""

    @property
    def address(self) -> int: ...

    @property
    def width(self) -> int: ...

    @property
    def layout(self) -> Layout: ...

    def constants_for(self, parameters: Any) -> Array: ...


# A stepper of several lanes returns a bit for each one that it has flagged. One of a single lane returns
# None.
Stepper = Callable[[Process, Array, Array, int], int | None]


@inlined
def level_of(lane: Array, layout: Layout) -> float:
    level = 0.0
    for i in range(layout.compartments):
        level += lane[STATE + i] * lane[layout.stopping + i]
    return level


@inlined
def check_stopping(process: Process, lane: Array) -> None:
    if process.has_stopping and not lane[LOW] < level_of(lane, process.layout) < lane[HIGH]:
        lane[FLAG] = CROSSED


@helper
def _record(lane: Array, layout: Layout, moved: Array, row: Array) -> None:
    size = layout.compartments + layout.channels
    for k in range(size):
        row[k] = lane[STATE + k]
    integrals = layout.channels if layout.integrals else 0
    for k in range(size, len(row) - 1 - integrals):
        row[k] = moved[k - layout.compartments]
    for j in range(integrals):
        row[len(row) - integrals + j] = lane[layout.integrals + j]


@helper
def _run_campaign(
    process: Process, lane: Array, rng: Array, moved: Array, schedule: Schedule, first: int
) -> None:
    """A share is binomial. A number is divided by one hypergeometric draw for each compartment."""
    eligible, left = 0.0, schedule.amounts[first]
    for k in range(first, schedule.ends[first]):
        eligible += np.floor(lane[STATE + schedule.actions[k, 1]])
    for k in range(first, schedule.ends[first]):
        source, target = STATE + schedule.actions[k, 1], STATE + schedule.actions[k, 2]
        if schedule.by_number[k]:
            size = np.floor(lane[source])
            count = hypergeometric(rng, size, eligible, left)
            eligible, left = eligible - size, left - count
        else:
            count = binomial(rng, lane[source], schedule.amounts[k])
        lane[source] -= count
        lane[target] += count
        moved[schedule.actions[k, 3]] += count
        follow(process.types, lane[STATE:], lane[:0], moved, rng, schedule.actions[k, 3], count)


@helper
def _apply(process: Process, lane: Array, rng: Array, moved: Array, schedule: Schedule, stop: int) -> None:
    for k in range(schedule.constants.shape[1]):
        lane[process.layout.constants + k] = schedule.constants[stop, k]
    lane[NOW] = schedule.times[stop]
    action = schedule.first_action[stop]
    while action < schedule.first_action[stop + 1]:
        if schedule.actions[action, 0] == RESET:
            lane[STATE + schedule.actions[action, 1]] = schedule.amounts[action]
        else:
            _run_campaign(process, lane, rng, moved, schedule, action)
        action = schedule.ends[action]


@helper
def _service_lane(
    process: Process, lane: Array, rng: Array, slot: Array, moved: Array, schedule: Schedule, batch: Batch
) -> bool:
    """Deal with a flagged lane; `slot` holds its run and its next stop. Returns whether the run is over."""
    run, stop, layout = slot[0], slot[1], process.layout
    if lane[FLAG] == AT_STOP:
        if schedule.scheduled[stop] or stop == 0:
            # The waiting time drawn under the old rates is void, and must not be drawn again.
            next_word(rng)
            _apply(process, lane, rng, moved, schedule, stop)
            for k in range(batch.own.shape[2]):
                lane[layout.constants + k] = batch.own[run, stop, k]
        if schedule.rows[stop] >= 0:
            _record(lane, layout, moved, batch.records[run, schedule.rows[stop]])
        stop = slot[1] = stop + 1
    lane[FLAG] = RUNNING
    level = level_of(lane, layout)
    fate = HORIZON
    if level <= lane[LOW]:
        fate = FELL
    elif level >= lane[HIGH]:
        fate = ROSE
    if fate == HORIZON and stop < len(schedule.times):
        lane[STOP] = schedule.times[stop]
        return False
    if fate != HORIZON:
        batch.fates[run], batch.end_times[run] = fate, lane[NOW]
    for later in range(stop, len(schedule.times)):
        if schedule.rows[later] >= 0:
            _record(lane, layout, moved, batch.records[run, schedule.rows[later]])
    return True


@helper
def _start(lane: Array, moved: Array, layout: Layout, stopping: StoppingCondition, state: Array) -> None:
    for row in range(len(lane)):
        lane[row] = 0.0
    for k in range(len(moved)):
        moved[k] = 0.0
    for i in range(layout.compartments):
        lane[STATE + i], lane[layout.stopping + i] = state[i], stopping.weights[i]
    lane[LOW], lane[HIGH], lane[FLAG] = stopping.low, stopping.high, AT_STOP


@helper
def _close_gap(
    lanes: Array, words: Array, slots: Array, moved: Array, width: int, gap: int, last: int
) -> None:
    """With no run left to start, the last busy lane moves into the gap, so that whole blocks fall idle."""
    for row in range(0, lanes.shape[1], width):
        words[gap // width, row + gap % width] = words[last // width, row + last % width]
    for k in range(moved.shape[1]):
        moved[gap, k] = moved[last, k]
    slots[gap, 0], slots[gap, 1] = slots[last, 0], slots[last, 1]
    lanes[last // width, STOP * width + last % width] = -np.inf


@inlined
def _lanes_due(reported: int | None) -> np.uint64:
    if reported is None:
        return np.uint64(1)
    return np.uint64(reported)


def _driver(stepper: Stepper) -> Callable[..., int]:
    def drive(
        process: Process,
        schedule: Schedule,
        stopping: StoppingCondition,
        batch: Batch,
        key: Array,
        lanes: Array,
        words: Array,
        slots: Array,
        moved: Array,
    ) -> int:
        layout, width = process.layout, process.width
        runs, started, busy = len(batch.starts), 0, min(len(slots), len(batch.starts))
        due = ~np.uint64(0) >> np.uint64(64 - busy)
        while busy and not batch.cancel[0]:
            # From the last lane to the first, so that a lane which moves into a gap has had its turn.
            while due:
                index = 63 - int64(leading_zeros(due))
                block, column = divmod(index, width)
                lane, rng = lanes[block, column::width], words[block, column::width][RNG : RNG + 4]
                if slots[index, 0] < 0 and started < runs:
                    _start(lane, moved[index], layout, stopping, batch.starts[started])
                    start_stream(rng, key, batch.first + started)
                    slots[index, 0], slots[index, 1] = started, 0
                    started += 1
                if slots[index, 0] < 0:
                    busy -= 1
                    _close_gap(lanes, words, slots, moved, width, index, busy)
                elif lane[FLAG] == BAD_RATE:
                    batch.failure[0] = lane[NOW]
                    for i in range(layout.compartments):
                        batch.failure[1 + i] = lane[STATE + i]
                    return FAILED
                elif lane[FLAG] != RUNNING and _service_lane(
                    process, lane, rng, slots[index], moved[index], schedule, batch
                ):
                    slots[index, 0] = -1
                    continue
                due ^= np.uint64(1) << np.uint64(index)
            if busy:
                due = _lanes_due(stepper(process, lanes, words, (busy + width - 1) // width))
        return CANCELLED if busy else DONE

    return drive


def _tables(job: Job, kernel: Rates) -> tuple[Process, Schedule, Array]:
    changes = [channel.change for channel in job.system.channels]
    process = Process(
        address=kernel.address,
        width=kernel.width,
        layout=kernel.layout,
        spans=np.cumsum([0, *map(len, changes)]),
        changed=np.array([index for change in changes for index in change], dtype=np.int64),
        steps=np.array([step for change in changes for step in change.values()], dtype=float),
        has_stopping=job.stopping is not None,
        tolerance=float(job.tau_tolerance),
        types=job.companions,
    )
    return process, job.schedule(kernel.constants_for([stop.p for stop in job.stops])), seed_key(job.seed)


def run_lanes(
    job: Job,
    batch: Batch,
    kernel: Rates,
    stepper: Any,
    *,
    blocks: int = 1,
    spare_rows: int = 0,
    extra: Any = 0,
    row: int | None = None,
) -> None:
    """Fill a batch. A stepper may use `spare_rows` after the layout's end; they start each run as zeros.

    With a `row`, the runs cover only the leg of the schedule that ends there.
    """
    if (name := stepper.__name__) not in job.memo:
        job.memo[name] = kernel, *_tables(job, kernel)
    kernel, process, schedule, key = job.memo[name]
    schedule = schedule if row is None else schedule.leg(row)
    if len(batch.own):
        # The driver wants each run's constants in place of its parameters.
        constants = kernel.constants_for(batch.own.reshape(-1, batch.own.shape[2]))
        batch = batch._replace(own=constants.reshape(*batch.own.shape[:2], constants.shape[1]))
    lanes = aligned_zeros(blocks, kernel.layout.end + spare_rows, kernel.width)
    lanes[:, STOP] = -np.inf
    lanes = lanes.reshape(blocks, -1)
    slots = np.full((blocks * kernel.width, 2), -1)
    moved = np.zeros((len(slots), job.columns - job.system.size))
    process = process._replace(extra=extra)
    arguments = process, schedule, job.bounds, batch, key, lanes, lanes.view(np.uint64), slots, moved
    name += " with types" if job.companions else ""
    if compiled(name, lambda: _driver(stepper), *arguments, branchy=True)(*arguments) == FAILED:
        raise job.rate_error(batch.failure[0], batch.failure[1:])
