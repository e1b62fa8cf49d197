"""Exact runs of a large model, on counts, by the sampler."""

import numpy as np

from ode.common import Array
from ode.dynamics import Companions

from ..jobs import Batch, Job
from ..kernels import (
    AT_STOP,
    BAD_RATE,
    FLAG,
    HIGH,
    LOW,
    NOW,
    RNG,
    STATE,
    STEPS_PER_CALL,
    STOP,
    Layout,
    helper,
    inlined,
    int64,
    layout_for,
)
from ..sampler import (
    ABOVE,
    BAD,
    BELOW,
    OUTCOME,
    SAMPLER,
    SHARED,
    STOPPED,
    TIME,
    Runs,
    Sampler,
    advance_runs,
    interleaved,
    restart,
    sampler_of,
)
from .lanes import Process, check_stopping, run_lanes
from .shared_events import advance_together, fire_shared

WRAPAROUND = False


class TableKernel:
    """Serves the driver as a kernel. Its one constant tells the stepper that something was scheduled."""

    width, address = 1, 0

    def __init__(self, job: Job) -> None:
        self.layout: Layout = layout_for(job.system.size, len(job.system.channels), 1, 0, False)

    def constants_for(self, parameters: list[Array]) -> Array:
        return np.ones((len(parameters), 1))


@inlined
def _margins(process: Process, lane: Array, sampler: Sampler) -> tuple[float, float]:
    """How far the watched sum may fall and rise. The sampler adds it up by steps, so it stops a little early,
    for a proper look.
    """
    level = 0.0
    for i in range(process.layout.compartments if process.has_stopping else 0):
        level += sampler.counts[i] * lane[process.layout.stopping + i]
    return lane[LOW] - level + 1e-7, lane[HIGH] - level - 1e-7


@helper
def _update_lane(process: Process, lane: Array, sampler: Sampler) -> None:
    for i in range(process.layout.compartments):
        lane[STATE + i] = sampler.counts[i]
    lane[NOW] = sampler.status[TIME]
    if sampler.status[OUTCOME] == STOPPED:
        lane[FLAG] = AT_STOP
    elif sampler.status[OUTCOME] == BAD:
        lane[FLAG] = BAD_RATE
    else:
        check_stopping(process, lane)


@helper
def sampled_steps(process: Process, lane: Array, rng: Array) -> None:
    """Exact events of one run, from where the sampler stands."""
    low, high = _margins(process, lane, process.extra.sampler)
    advance_together(process.types, process.extra, rng, lane[process.layout.counts :], lane[STOP], low, high)
    _update_lane(process, lane, process.extra.sampler)


@inlined
def _assign_samplers(runs: Runs, lanes: Array, count: int, row: int) -> None:
    """The driver moves runs between lanes, so a lane's spare row has its sampler's number, plus one."""
    taken = 0
    for k in range(count):
        taken |= 1 << int64(lanes[k, row])
    free = 1
    for k in range(count):
        while lanes[k, row] == 0:
            if not taken >> free & 1:
                lanes[k, row] = free
            free += 1
        runs.places[SAMPLER, k] = int64(lanes[k, row]) - 1


@inlined
def _resume_shared(types: Companions | None, process: Process, lanes: Array, words: Array, k: int) -> bool:
    """Whether run k had paused for an event in a person's life, which is then made."""
    if types is None:
        return False
    sampler = sampler_of(process.extra, k)
    if sampler.status[OUTCOME] != SHARED:
        return False
    rng, tally = words[k][RNG : RNG + 4], lanes[k][process.layout.counts :]
    fire_shared(types, process.extra.tables, sampler, rng, tally)
    return True


@helper
def large_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> int:
    runs, layout, scheduled = process.extra, process.layout, process.layout.constants
    _assign_samplers(runs, lanes, blocks, layout.end)
    for k in range(blocks):
        lane, sampler = lanes[k], sampler_of(runs, k)
        if lane[scheduled]:
            restart(runs.tables, sampler, lane[STATE:], lane[NOW], lane[NOW] > 0)
            lane[scheduled] = 0.0
        runs.board[BELOW, k], runs.board[ABOVE, k] = _margins(process, lane, sampler)
    due = 0
    ended = advance_runs(runs, blocks, lanes, words, layout.counts, int64(STEPS_PER_CALL))
    for k in range(blocks):
        if ended >> k & 1 and (
            not _resume_shared(process.types, process, lanes, words, k) or process.has_stopping
        ):
            _update_lane(process, lanes[k], sampler_of(runs, k))
            due |= 1 << k
    return due


def run_large(job: Job, batch: Batch) -> None:
    runs, count = interleaved(job, len(batch.starts))
    run_lanes(job, batch, TableKernel(job), large_stepper, blocks=count, spare_rows=1, extra=runs)
