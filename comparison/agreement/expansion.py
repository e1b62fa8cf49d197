"""What van Kampen's system-size expansion predicts of the runs, at any population size."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

import ode
from ode.analysis import SampledNoise, invasion, resized, sampled_noise
from ode.common import Array, sizes
from ode.dynamics import system_of, time_grid
from ode.model import margins

from ..extinction import branching
from .equivalence import FLOOR_PEOPLE, peaks, share_floor

# A band that holds at all times and for all sums reaches about this many standard errors to each side.
_BAND_ERRORS = 3.4
_MOST_RUNS = 400_000


def rounded_size(size: float) -> int:
    """Rounded up to two significant digits."""
    digits = max(0, int(math.log10(max(size, 1))) - 1)
    return max(2, math.ceil(size / 10**digits) * 10**digits)


def judged_times(model: ode.Model, until: float | None) -> Array:
    """The times at which the runs are set beside the ODE."""
    times = time_grid(model, until)
    if sizes.is_very_large(len(model.names)):
        return np.linspace(times[0], times[-1], sizes.FEW_ROWS + 1)
    return times


class Expansion:
    """The predictions come from one solution at a reference size.

    The sums that are judged are those of `compare`, or else those `by` some strata.
    """

    def __init__(self, model: ode.Model, until: float | None, by: str | None = None) -> None:
        self.model = model
        # Large enough that rounding keeps every occupied compartment.
        self.size = int(
            min(max(1e6, 100 * model.headcount / min(model.initial[model.initial > 0], default=1)), 1e12)
        )
        self.noise = ode.linear_noise(resized(model, self.size), times=judged_times(model, until))
        self.judged, self.floor = model.sums(by) if by else margins(model), share_floor(self.noise.states)
        self.states = self.judged.of(self.noise.states)
        self.scale = peaks(self.states, self.states, self.floor)

    @cached_property
    def _sampled(self) -> SampledNoise | None:
        """Where the covariance matrix is too large, one set of sample paths gives all the predictions."""
        if not sizes.is_very_large(len(self.model.names)):
            return None
        return sampled_noise(self.noise, self.judged, sizes.FEWEST_PATHS)

    @cached_property
    def _sd(self) -> Array:
        if self._sampled:
            return np.sqrt((self._sampled.deviations**2).mean(axis=0))
        return self.noise.sd_of(self.judged)

    def size_for_mean(self, tolerance: float) -> int:
        correction = self._sampled.correction if self._sampled else self.judged.of(self.noise.correction)
        # The bias is a number of people whatever the size. The floor covers it only while it is few enough.
        bias = np.abs(correction).max(axis=0) / tolerance
        scale = np.where(bias <= FLOOR_PEOPLE, self.scale, peaks(self.states, self.states, 0.0))
        by_bias = self.size * (bias / scale).max()
        return rounded_size(max(by_bias, self._size_to_take_off(tolerance)))

    def _size_to_take_off(self, tolerance: float) -> float:
        """The size from which the starting cases all die out with a chance below the tolerance."""
        shares = self.model.initial / self.model.headcount
        infected = shares[system_of(self.model).infected].sum()
        # Below this, rounding would leave nobody infected.
        least = 1 / infected if infected else 0.0
        rate = -float(shares @ self._log_extinction)
        return max(np.log(1 / tolerance) / rate if rate > 0 else 0.0, least)

    @cached_property
    def _log_extinction(self) -> Array:
        try:
            return np.log(branching(invasion(self.model)))
        except ode.InputError:
            return np.zeros(len(self.model.names))

    def size_for_run(self, tolerance: float, coverage: float, seed: int) -> int:
        if self._sampled:
            deviations = self._sampled.deviations
        else:
            paths = sizes.FEWER_PATHS if system_of(self.model).sparse else sizes.PATHS
            deviations = self.noise.deviations(paths, seed, self.judged)
        excursions = np.abs(deviations / self.scale).max(axis=(1, 2))
        return rounded_size(self.size * (np.quantile(excursions, coverage) / tolerance) ** 2)

    def runs_for_band(self, size: int, half_width: float, least: int, floor: float) -> int:
        """The runs that make the band this narrow, if sums are judged against a floor of so many people."""
        scale = peaks(self.states, self.states, floor * (self.size / size))
        variance = self.size / size * ((self._sd / scale) ** 2).max()
        return int(np.clip(variance * (_BAND_ERRORS / half_width) ** 2, least, _MOST_RUNS))


# `validate` and `trust_size` ask for the same one in turn.
_latest: list[tuple[float | None, Expansion]] = []


def expansion_of(model: ode.Model, until: float | None) -> Expansion:
    for end, known in _latest[:]:
        if known.model is model and end == until:
            return known
    _latest[:] = [*_latest[-7:], (until, found := Expansion(model, until))]
    return found
