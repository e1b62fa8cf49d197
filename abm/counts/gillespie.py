"""Gillespie's direct method (1977): exact, on counts. Choose it unless you need individuals or millions.

An ensemble runs in SIMD lanes. Very few runs, very many transitions, and rates that change in time go through
the scalar twin, which gives the same bits. A large model goes through the sampler instead.
"""

import numpy as np

from ode.common import Array, sizes
from ode.dynamics import FOLLOWS, Companions

from ..jobs import Batch, Job
from ..kernels import (
    AT_STOP,
    BAD_RATE,
    FLAG,
    NOW,
    RNG,
    RUNNING,
    STATE,
    STEPS_PER_CALL,
    STOP,
    call,
    choose,
    exponential,
    flows_kernel,
    helper,
    inlined,
    is_interpreted,
    survives_thinning,
    uniform,
    vector_kernel,
)
from .lanes import Process, check_stopping, run_lanes
from .large import run_large
from .shared_events import follow

WRAPAROUND = False
# Enough runs to keep the vector units busy, and few enough for the fastest cache.
LANES = 32


@inlined
def update_rates(process: Process, lane: Array) -> float:
    """Fill the lane's rates and return their sum, or flag the lane and return -1."""
    call(process.address, lane.ctypes.data, process.layout.constants)
    total, least = 0.0, 0.0
    for row in range(process.layout.rates, process.layout.rates + process.layout.channels):
        total += lane[row]
        least = min(least, lane[row])
    if least < 0 or not total < np.inf:
        lane[FLAG] = BAD_RATE
        return -1.0
    return total


@inlined
def fire(process: Process, lane: Array, channel: int, times: float) -> None:
    lane[process.layout.counts + channel] += times
    for k in range(process.spans[channel], process.spans[channel + 1]):
        lane[STATE + process.changed[k]] += times * process.steps[k]


@inlined
def _follows(types: Companions | None, channel: int) -> bool:
    if types is None:
        return False
    return types.roles[channel] == FOLLOWS


@inlined
def fire_for_people(
    process: Process, lane: Array, rng: Array, channel: int, times: float, weights: Array
) -> None:
    """As `fire`, and with independent types in every copy that the channel concerns. See `follow`."""
    if not _follows(process.types, channel):
        fire(process, lane, channel, times)
        follow(process.types, lane[STATE:], weights, lane[process.layout.counts :], rng, channel, times)


@helper
def exact_steps(process: Process, lane: Array, rng: Array, steps: int) -> None:
    rates, layout = lane[process.layout.rates :], process.layout
    for _ in range(steps):
        total = update_rates(process, lane)
        if total < 0:
            return
        before = rng[0], rng[1], rng[2], rng[3]
        later = lane[NOW] + exponential(rng) / total
        if not later < lane[STOP]:
            rng[0], rng[1], rng[2], rng[3] = before
            lane[FLAG] = AT_STOP
            return
        lane[NOW] = later
        channel = choose(rates, layout.channels, uniform(rng) * total)
        if layout.actual == layout.rates or survives_thinning(
            process.address, layout, lane, channel, uniform(rng)
        ):
            fire_for_people(process, lane, rng, channel, 1.0, lane[:0])
            check_stopping(process, lane)
        if lane[FLAG] != RUNNING:
            return


@helper
def scalar_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> None:
    exact_steps(process, lanes[0], words[0][RNG : RNG + 4], STEPS_PER_CALL)


@helper
def vector_stepper(process: Process, lanes: Array, words: Array, blocks: int) -> int:
    return call(process.address, lanes.ctypes.data, blocks)


def run_gillespie(job: Job, batch: Batch, row: int | None = None) -> None:
    if job.is_large:
        run_large(job, batch)
        return
    # Only the vector kernel integrates the rates, so it is used for that however few the runs are.
    suits_vectors = sizes.uses_vectors(np.inf if job.integrals else job.runs, len(job.system.channels))
    has_vectors = not (job.system.timed or job.companions or is_interpreted(job.system))
    if has_vectors and (job.method == "vector" or (job.method == "auto" and suits_vectors)):
        kernel = vector_kernel(job.system, job.stopping is not None, job.integrals)
        blocks = -(-min(LANES, len(batch.starts)) // kernel.width)
        run_lanes(job, batch, kernel, vector_stepper, blocks=blocks, row=row)
    else:
        run_lanes(job, batch, flows_kernel(job.system), scalar_stepper, row=row)
