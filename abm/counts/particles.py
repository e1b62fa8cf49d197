"""The driver of the particle kernel. It takes the populations through a block, a block's width at a time."""

from functools import lru_cache

import numpy as np

from ode.common import Array, sizes
from ode.dynamics import System

from ..jobs import CANCELLED, DONE, FAILED, Job
from ..kernels import (
    BAD_RATE,
    EXACT_UNTIL,
    FLAG,
    GOLDEN,
    NOW,
    PARTICLE_WIDTH,
    RNG,
    RUNNING,
    SHRINK,
    SPARE_ROWS,
    STATE,
    STOP,
    TOLERANCE,
    Kernel,
    Layout,
    ParticleKernel,
    aligned_zeros,
    call,
    compiled,
    flows_kernel,
    splitmix,
)


@lru_cache(maxsize=64)
def _kernel(system: System) -> ParticleKernel | None:
    rates = flows_kernel(system, not system.timed)
    changes = tuple(tuple((int(i), float(step)) for i, step in c.change.items()) for c in system.channels)
    return ParticleKernel(rates, changes) if isinstance(rates, Kernel) else None


def particle_kernel(job: Job) -> ParticleKernel | None:
    """None if the model needs the general engines: for thinning, for independent types, or for its size."""
    system = job.system
    is_thinned = system.timed and job.engine == "gillespie"
    if is_thinned or job.companions or not 0 < len(system.channels) <= sizes.PARTICLE_KERNEL_CHANNELS:
        return None
    return _kernel(system)


def _drive(
    address: int,
    layout: Layout,
    states: Array,
    constants: Array,
    length: float,
    tolerance: float,
    seed: int,
    block: Array,
    failure: Array,
    cancel: Array,
) -> int:
    words, outcome = block.view(np.uint64), DONE
    rows, is_shared = min(len(states), layout.compartments + layout.channels), constants.shape[1] == 1
    for lane in range(PARTICLE_WIDTH):
        for k in range(4):
            words[RNG + k, lane] = splitmix(np.uint64(seed) + GOLDEN * np.uint64(4 * lane + k))
        for k in range(len(constants)):
            block[layout.constants + k, lane] = constants[k, 0]
        block[layout.end + TOLERANCE, lane] = tolerance
    for first in range(0, states.shape[1], PARTICLE_WIDTH):
        # Indices without a sign let the copies be made a vector at a time.
        begin, count = np.uint64(first), np.uint64(min(PARTICLE_WIDTH, states.shape[1] - first))
        for lane in range(PARTICLE_WIDTH):
            block[NOW, lane], block[FLAG, lane], block[layout.end + SHRINK, lane] = 0.0, RUNNING, 1.0
            block[STOP, lane] = block[layout.end + EXACT_UNTIL, lane] = length if lane < count else 0.0
        for row in range(rows):
            for place in range(count):
                block[STATE + row, place] = states[row, begin + place]
        for row in range(0 if is_shared else len(constants)):
            for place in range(count):
                block[layout.constants + row, place] = constants[row, begin + place]
        while not cancel[0] and call(address, block.ctypes.data, int(tolerance > 0)):
            pass
        if cancel[0]:
            return CANCELLED
        for row in range(rows):
            for place in range(count):
                states[row, begin + place] = block[STATE + row, place]
        for place in range(count):
            if block[FLAG, place] == BAD_RATE:
                outcome, failure[0] = FAILED, block[NOW, place]
                for i in range(layout.compartments):
                    failure[1 + i], states[i, begin + place] = block[STATE + i, place], np.nan
    return outcome


def run_particles(
    kernel: ParticleKernel,
    states: Array,
    constants: Array,
    length: float,
    tolerance: float,
    seed: int,
    cancel: Array,
) -> Array | None:
    """Take `states` on by this length of time, in place. With a tolerance of 0 the events are exact.

    `states` is (counts and then any events, population), and `constants` is (constant, population) or has one
    column for all. A population that meets an impossible rate gets nan for its counts. The time and the state
    of the last such one are returned.
    """
    layout = kernel.rates.layout
    block, failure = aligned_zeros(layout.end + SPARE_ROWS, PARTICLE_WIDTH), np.empty(1 + layout.compartments)
    arguments = kernel.address, layout, states, constants, length, tolerance, seed, block, failure, cancel
    return failure if compiled("particles", lambda: _drive, *arguments)(*arguments) == FAILED else None
