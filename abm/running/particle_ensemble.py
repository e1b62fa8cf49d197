"""Many populations taken on together from one output time to the next, as a particle filter needs them."""

from __future__ import annotations

from concurrent.futures import CancelledError
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, sizes
from ode.dynamics import Stop
from ode.model import Model

from ..jobs import Batch, Job

if TYPE_CHECKING:
    from ..kernels import ParticleKernel


class OwnParameters:
    """Parameters in which the populations differ: their `places` in p, and `values` as (population,
    place).
    """

    def __init__(self, places: list[int], values: Array) -> None:
        self.places, self.values = places, values
        self._known: tuple[Array, Array] | None = None

    def tables(self, p: Array, some: slice | Array = slice(None)) -> Array:
        """For p as (stop, parameter), a copy for each of some populations, with its own values."""
        values = self.values[some]
        copies = np.repeat(p[None], len(values), axis=0)
        copies[:, :, self.places] = values[:, None]
        return copies

    def constants(self, kernel: ParticleKernel, p: Array) -> Array:
        """As (constant, population), or with one column if the populations do not differ."""
        if self._known is None or self._known[0] is not p:
            given = p.tolist()
            for place, values in zip(self.places, self.values.T):
                given[place] = values
            self._known = p, np.ascontiguousarray(np.atleast_2d(kernel.rates.constants.over(given)).T)
        return self._known[1]


class ParticleEnsemble:
    """By `gillespie` or `tau`. It keeps nothing of the populations, so that filters can share it."""

    def __init__(self, model: Model, engine: str, times: Array, tolerance: float = Job.tau_tolerance) -> None:
        from ..counts import particle_kernel

        job = Job(model, engine, times, 0, sizes.VECTOR_FEWEST_RUNS, tau_tolerance=tolerance)
        # The sampler keeps its own place in the schedule, so it cannot begin in the middle.
        self.job = replace(job, method="scalar") if job.is_large else job
        self.kernel, stops = particle_kernel(self.job), self.job.stops
        marks = [k for k, stop in enumerate(stops) if stop.row is not None]
        # The stops from the row before to each row. The first row has only what is scheduled at the start.
        self.legs = [stops[first : last + 1] for first, last in zip([marks[0], *marks], marks)]

    def advance(
        self,
        states: Array,
        row: int,
        rng: np.random.Generator,
        cancel: Array,
        own: OwnParameters | None = None,
    ) -> None:
        """Take `states`, as (counts and then any events, population), from the row before to this one.

        An impossible rate raises `InputError`. But if the populations have parameters of their `own`, only
        the one that met it ends, with nan for its counts. `cancel` is a flag that raises `CancelledError`.
        """
        leg = self.legs[row]
        has_actions = any(stop.moves or stop.resets or stop.ageing for stop in (leg[1:] if row else leg))
        if self.kernel and not has_actions:
            self._in_blocks(self.kernel, states, leg, rng, cancel, own)
        elif row or has_actions:
            alive, size = np.flatnonzero(~np.isnan(states[0])), states.shape[1]
            if own:
                numbers = len(leg) * (len(leg[0].p) + self.job.system.operations)
                size = max(1, int(sizes.PARTICLE_NUMBERS / numbers))
            for first in range(0, len(alive), size):
                self._by_engine(
                    states, alive[first : first + size], row, int(rng.integers(2**62)), cancel, own
                )
        if cancel[0]:
            raise CancelledError

    def _in_blocks(
        self,
        kernel: ParticleKernel,
        states: Array,
        leg: list[Stop],
        rng: np.random.Generator,
        cancel: Array,
        own: OwnParameters | None,
    ) -> None:
        from ..counts import run_particles

        job, parameters = self.job, own or OwnParameters([], np.empty((1, 0)))
        tolerance = float(job.tau_tolerance) if job.engine == "tau" else 0.0
        for stop, following in zip(leg, leg[1:]):
            constants, length = parameters.constants(kernel, stop.p), float(following.time - stop.time)
            seed = rng.bit_generator.random_raw() >> 1
            failure = run_particles(kernel, states, constants, length, tolerance, int(seed), cancel)
            if failure is not None and own is None:
                raise job.rate_error(stop.time - job.times[0] + failure[0], failure[1:])

    def _by_engine(
        self, states: Array, some: Array, row: int, stream: int, cancel: Array, own: OwnParameters | None
    ) -> None:
        """The populations `some` take the random streams from `stream` on."""
        from ..counts import run_gillespie, run_tau

        job, size, n = self.job, len(some), self.job.system.size
        records, starts = np.empty((size, 1, job.width)), np.ascontiguousarray(states[:n, some].T)
        batch = Batch(
            stream, starts, records, np.zeros(size), np.zeros(size, np.int64), np.zeros(1 + n), cancel
        )
        if own:
            batch = batch._replace(own=own.tables(np.array([stop.p for stop in self.legs[row]]), some))
        try:
            (run_tau if job.engine == "tau" else run_gillespie)(job, batch, row)
        except InputError:
            if own is None:
                raise
            if size == 1:
                states[:n, some] = np.nan
                return
            # The engine does not say which run failed, so the same runs are made again in halves.
            self._by_engine(states, some[: size // 2], row, stream, cancel, own)
            self._by_engine(states, some[size // 2 :], row, stream + size // 2, cancel, own)
            return
        states[:n, some] = records[:, 0, :n].T
        states[n:, some] += records[:, 0, n : len(states)].T
