"""Tau-leaping for a large model, in which some counts are always critical (nearly zero).

A leap that ended at each of their events would be very short. So a step is split (Strang 1968): the
transitions that change a critical count run exactly for half of it, the others leap over the whole, and the
first run exactly again.
"""

import numpy as np

from ode.common import Array

from ..jobs import Batch, Job
from ..kernels import AT_STOP, BAD_RATE, FLAG, NOW, RNG, RUNNING, STATE, STOP, flows_kernel, helper
from ..sampler import BAD, OUTCOME, STOPPED, restart, sampled
from .gillespie import update_rates
from .lanes import Process, run_lanes
from .large import sampled_steps
from .shared_events import advance_together
from .tau import is_noncritical, leap_once, leap_stepper, resume_at_stop, sum_changes, take_leaps


@helper
def _step_length(process: Process, lane: Array, sums: Array, critical: float) -> float:
    """A non-critical count is held as in a plain leap. A critical one may drift by one more than four times
    the tolerance, since it moves exactly.
    """
    n, length = process.layout.compartments, np.inf
    sum_changes(process, lane[process.layout.rates :], sums)
    for i in range(n):
        room = process.tolerance * lane[STATE + i]
        if sums[2 * n + i] > 0:
            length = min(length, 4 * room / sums[2 * n + i])
        if sums[n + i] > 0 and lane[STATE + i] >= critical:
            length = min(length, room / abs(sums[i]), room * room / sums[n + i])
        elif sums[n + i] > 0:
            length = min(length, (4 * room + 1) / abs(sums[i]))
    return length


@helper
def _exact_substep(process: Process, lane: Array, rng: Array, start: float, end: float) -> bool:
    """The exact events of the channels that are not muted. False at an impossible rate."""
    tables, sampler, _ = process.extra
    restart(tables, sampler, lane[STATE:], start, False)
    while True:
        advance_together(
            process.types, process.extra, rng, lane[process.layout.counts :], end, -np.inf, np.inf
        )
        if sampler.status[OUTCOME] == STOPPED or sampler.status[OUTCOME] == BAD:
            break
    for i in range(process.layout.compartments):
        lane[STATE + i] = sampler.counts[i]
    if sampler.status[OUTCOME] == BAD:
        lane[FLAG] = BAD_RATE
    return lane[FLAG] == RUNNING


@helper
def _leap_over(process: Process, lane: Array, rng: Array, length: float) -> bool:
    """The muted channels, in shorter pieces if a count would go negative. False at an impossible rate."""
    layout, muted = process.layout, process.extra.sampler.muted
    leapt, before, piece = lane[layout.end :], lane[layout.end + 2 * layout.channels :], length
    while length > 0 and update_rates(process, lane) >= 0:
        for j in range(layout.channels):
            leapt[j] = lane[layout.rates + j] if muted[j] else 0.0
        for k in range(layout.compartments + layout.channels):
            before[k] = lane[STATE + k]
        if leap_once(process, lane, rng, leapt, min(piece, length)):
            length -= piece
        else:
            for k in range(layout.compartments + layout.channels):
                lane[STATE + k] = before[k]
            piece /= 2
        if lane[FLAG] != RUNNING:
            break
    return lane[FLAG] == RUNNING


@helper
def _split_steps(process: Process, lane: Array, rng: Array) -> bool:
    """True once a leap would hold fewer events than it is worth."""
    layout, muted = process.layout, process.extra.sampler.muted
    # Below this, a count's noise would shorten the step more than its turnover does.
    critical = max(10.0, 8 / process.tolerance)
    sums = lane[layout.end + 3 * layout.channels + layout.compartments :]
    for _ in range(20):
        if lane[FLAG] != RUNNING or update_rates(process, lane) < 0:
            return False
        total, length = 0.0, _step_length(process, lane, sums, critical)
        for j in range(layout.channels):
            muted[j] = is_noncritical(process, lane, j, critical)
            total += lane[layout.rates + j] if muted[j] else 0.0
        if not total * length > 3 * layout.channels:
            return True
        now, end = lane[NOW], min(lane[NOW] + length, lane[STOP])
        if (
            _exact_substep(process, lane, rng, now, (now + end) / 2)
            and _leap_over(process, lane, rng, end - now)
            and _exact_substep(process, lane, rng, (now + end) / 2, end)
        ):
            lane[NOW], lane[FLAG] = end, AT_STOP if end == lane[STOP] else RUNNING
    return False


@helper
def split_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> None:
    """A run that waits for a count to reach a level must see each critical event, so it takes plain leaps."""
    lane, rng, sampler = lanes[0], words[0][RNG : RNG + 4], process.extra.sampler
    if (
        take_leaps(process, lanes, words, len(sampler.muted))
        if process.has_stopping
        else _split_steps(process, lane, rng)
    ):
        for j in range(len(sampler.muted)):
            sampler.muted[j] = False
        restart(process.extra.tables, sampler, lane[STATE:], lane[NOW], False)
        sampled_steps(process, lane, rng)
        resume_at_stop(lane, rng)


def run_tau(job: Job, batch: Batch, row: int | None = None) -> None:
    system = job.system
    kernel = flows_kernel(system, not system.timed, job.is_large)
    spare = 3 * len(system.channels) + (5 if job.companions else 4) * system.size
    if job.is_large:
        extra = sampled(job, 20 * len(system.channels))
        run_lanes(job, batch, kernel, split_stepper, spare_rows=spare, extra=extra)
    else:
        run_lanes(job, batch, kernel, leap_stepper, spare_rows=spare, row=row)
