"""Confidence intervals that several analyses share."""

import math
from dataclasses import dataclass

import numpy as np

from ode.common import Array, Result


@dataclass(frozen=True)
class Estimate(Result):
    """A measured value with its 95% interval.

    Attributes
    ----------
    value : float
        The value.
    low : float
        The lower limit of the 95% interval, or nan if it is unknown.
    high : float
        The upper limit of the 95% interval, or nan if it is unknown.
    """

    value: float
    low: float
    high: float

    def covers(self, value: float) -> bool:
        """Say whether the interval contains a value.

        Parameters
        ----------
        value : float
            The value.

        Returns
        -------
        bool
            True if it lies between `low` and `high`.
        """
        return self.low <= value <= self.high

    def __format__(self, spec: str) -> str:
        spec = spec or ".4g"
        return f"{self.value:{spec}} ({interval_text(self, spec)})"

    def __str__(self) -> str:
        return format(self)


def interval_text(estimate: Estimate, spec: str = ".4g") -> str:
    ends = ("unknown" if math.isnan(end) else format(end, spec) for end in (estimate.low, estimate.high))
    return " to ".join(ends)


def proportion(successes: int, trials: int, level: float = 0.95) -> Estimate:
    """With the exact interval of Clopper and Pearson."""
    from scipy.special import betaincinv

    tail = (1 - level) / 2
    low = betaincinv(successes, trials - successes + 1, tail) if successes else 0.0
    high = betaincinv(successes + 1, trials - successes, 1 - tail) if successes < trials else 1.0
    return Estimate(float(successes / trials), float(low), float(high))


def student(count: int, tail: float = 0.025) -> float:
    from scipy.special import stdtrit

    return float(-stdtrit(count - 1, tail)) if count > 1 else np.inf


def average(values: Array) -> Estimate:
    """The mean of independent values. A single value is taken as exact."""
    mean = float(np.mean(values))
    half = student(len(values)) * np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else 0.0
    return Estimate(mean, float(mean - half), float(mean + half))


def from_resamples(value: float, resamples: Array) -> Estimate:
    low, high = np.quantile(resamples, [0.025, 0.975])
    return Estimate(float(value), float(low), float(high))


def simultaneous_tail(sample: Array, level: float = 0.95) -> float:
    """The one-sided tail probability for each cell that makes intervals hold for all cells at once.

    `sample` is (run, cell). The cells' correlation is taken from it by a Gaussian multiplier bootstrap;
    with too few runs for that, the cells are treated as independent, which is conservative.
    """
    from scipy.special import ndtr

    sample = sample[:1000]
    varying = sample[:, sample.std(axis=0) > 0]
    if len(sample) < 100 or not 0 < varying.shape[1] <= 20_000:
        return (1 - level ** (1 / max(sample.shape[1], 1))) / 2
    scores = (varying - varying.mean(axis=0)) / varying.std(axis=0) / np.sqrt(len(sample))
    draws = max(2000, round(50 / (1 - level)))
    if draws > 2000:
        # The same correlations from fewer random numbers.
        scores = np.linalg.qr(scores, mode="r")
    maxima = np.abs(np.random.default_rng(0).standard_normal((draws, len(scores))) @ scores).max(axis=1)
    return float(ndtr(-np.quantile(maxima, level)))


def derived_seed(seed: int, *steps: int) -> int:
    """An independent seed for one step of a study."""
    return int(np.random.SeedSequence([seed, *steps]).generate_state(1, np.uint64)[0] >> 1)
