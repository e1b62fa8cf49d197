"""Exact runs of a large model, on counts, by the sampler."""

import numpy as np

from ode.common import Array

from ..jobs import Job
from ..kernels import AT_STOP, BAD_RATE, FLAG, HIGH, LOW, NOW, RNG, STATE, STOP, Layout, helper, layout_for
from ..sampler import BAD, OUTCOME, STOPPED, TIME, restart
from .lanes import Process, check_stopping, level_of
from .shared_events import advance_together


class TableKernel:
    """Serves the driver as a kernel. Its one constant tells the stepper that something was scheduled."""

    width, address = 1, 0

    def __init__(self, job: Job) -> None:
        self.layout: Layout = layout_for(job.system.size, len(job.system.channels), 1, 0, False)

    def constants_for(self, parameters: list[Array]) -> Array:
        return np.ones((len(parameters), 1))


@helper
def sampled_steps(process: Process, lane: Array, rng: Array) -> None:
    """Exact events, from where the sampler stands."""
    sampler, layout = process.extra.sampler, process.layout
    level = level_of(lane, layout) if process.has_stopping else 0.0
    # The sampler adds up the watched sum by steps, so it stops a little early, for a proper look.
    low, high = lane[LOW] - level + 1e-7, lane[HIGH] - level - 1e-7
    advance_together(process.types, process.extra, rng, lane[layout.counts :], lane[STOP], low, high)
    for i in range(layout.compartments):
        lane[STATE + i] = sampler.counts[i]
    lane[NOW] = sampler.status[TIME]
    if sampler.status[OUTCOME] == STOPPED:
        lane[FLAG] = AT_STOP
    elif sampler.status[OUTCOME] == BAD:
        lane[FLAG] = BAD_RATE
    else:
        check_stopping(process, lane)


@helper
def large_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> None:
    lane, scheduled = lanes[0], process.layout.constants
    if lane[scheduled]:
        restart(process.extra.tables, process.extra.sampler, lane[STATE:], lane[NOW], lane[NOW] > 0)
        lane[scheduled] = 0.0
    sampled_steps(process, lane, words[0][RNG : RNG + 4])
