"""The band around an ensemble's mean, and how many runs would make it decide."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

import abm
from ode.common import Array
from ode.model import selections

from ..sampling import near_extinction, simultaneous_tail, student, trusted_control

_MOST_RUNS_NAMED = 10_000_000


class Summed(NamedTuple):
    """An ensemble, seen through some compartments or sums of them."""

    engine: str
    runs: int
    mean: Array
    surviving_mean: Array
    sd: Array
    sample: Array
    # How far from the others a kind of run might lie that has not been seen yet, in people.
    unseen: Array | float = 1.0
    is_controlled: bool = False


def _plain(ensemble: abm.Ensemble, names: Sequence[str]) -> Summed:
    sums = selections(ensemble.model, names)
    means = sums.of(ensemble.mean), sums.of(ensemble.surviving_mean)
    return Summed(ensemble.engine, ensemble.runs, *means, ensemble.sd_of(names), ensemble.sample_of(names))


def summed(ensemble: abm.Ensemble, names: Sequence[str]) -> Summed:
    """With control variates, if it has them, in the cells where they make the band clearly narrower."""
    plain, controlled = _plain(ensemble, names), trusted_control(ensemble)
    if controlled is None:
        return plain
    quiet, unseen = _plain(controlled, names), np.maximum(plain.sd, 1.0)
    if near_extinction(ensemble):
        unseen = np.maximum(unseen, 0.3 * np.abs(plain.mean - plain.mean[0]).max(axis=0))
        unseen = np.maximum(unseen, 0.3 * plain.mean * (plain.sd > 0))
    gains = _half_width(quiet.sd, plain.runs, 1e-3, unseen) < 0.7 * _half_width(
        plain.sd, plain.runs, 1e-3, 1.0
    )
    mean, sd, sample = (
        np.where(gains, getattr(quiet, part), getattr(plain, part)) for part in ("mean", "sd", "sample")
    )
    return plain._replace(
        mean=mean, sd=sd, sample=sample, unseen=np.where(gains, unseen, 1.0), is_controlled=bool(gains.any())
    )


def _tail(ensemble: Summed, level: float) -> float:
    sample = ensemble.sample[:, 1:]
    return simultaneous_tail(sample.reshape(len(sample), -1), level)


def _half_width(sd: Array, runs: int, tail: float, unseen: Array | float) -> Array:
    """The score interval for a count, so that a cell in which nothing has yet happened in any run is not
    taken to be known exactly.
    """
    z = student(runs, tail)
    return z**2 * unseen / (2 * runs) + z * np.sqrt(sd**2 / runs + (z * unseen / (2 * runs)) ** 2)


def band(ensemble: Summed, level: float = 0.95) -> Array:
    """Half-widths in people around the mean, that hold at once at this level."""
    sd = ensemble.sd
    if ensemble.engine == "ode":
        return np.zeros_like(sd)
    half = _half_width(sd, ensemble.runs, _tail(ensemble, level), ensemble.unseen)
    if not sd[0].any():
        half[0] = 0
    return half


def runs_to_settle(ensemble: Summed, rows: Array, gap: Array, scale: Array, tolerance: float) -> int | None:
    """The runs with which a new ensemble gives a verdict nine times in ten.

    The true gap is not known. The number must serve for the gaps that this ensemble makes likely, and for
    one of three quarters of the tolerance wherever it does not rule that out.
    """
    sd, runs = ensemble.sd[rows] / scale, ensemble.runs
    tail = _tail(ensemble, 0.95)
    error = np.maximum(sd, 1 / scale / np.sqrt(runs)) / np.sqrt(runs)
    # Noise inflates the largest of many measured gaps, so each counts by the share of it that is not noise.
    squares = (gap / error) ** 2
    real = np.maximum(
        1 - 1 / np.maximum(squares.mean(axis=0), 1), 1 - student(runs, tail) ** 2 / (squares + 1e-9)
    )
    # The cells that could decide it.
    cells = np.argsort(-(np.abs(gap) + 4 * error).ravel())[:2000]
    unseen = np.broadcast_to(ensemble.unseen, ensemble.sd.shape)[rows]
    gap, sd, error, real, scale, unseen = (
        part.ravel()[cells] for part in np.broadcast_arrays(gap, sd, error, real, scale, unseen)
    )
    sample = ensemble.sample[:, rows].reshape(len(ensemble.sample), -1)[:, cells] / scale
    scores = (sample - sample.mean(axis=0)) / np.sqrt(len(sample) - 1)
    generator = np.random.default_rng(0)
    spreads = np.sqrt((runs - 1) / generator.chisquare(runs - 1, (400, 1)))
    doubt, luck = generator.standard_normal((2, 400, len(sample))) @ scores * spreads
    truths = (
        real * gap + np.sqrt(real / runs) * doubt,
        np.minimum(0.75 * tolerance, np.abs(gap) + 2 * error),
    )
    wanted = 1.5 * runs
    while wanted <= _MOST_RUNS_NAMED:
        half = _half_width(sd * spreads * scale, round(wanted), tail, unseen) / scale
        measured = [np.abs(truth + luck / np.sqrt(wanted)) for truth in truths]
        decided = [(m + half <= tolerance).all(axis=1) | (m - half > tolerance).any(axis=1) for m in measured]
        if min(map(np.mean, decided)) >= 0.9:
            unit = 10 ** max(0, int(math.log10(wanted)) - 1)
            return math.ceil(wanted / unit) * unit
        wanted *= 1.3
    return None
