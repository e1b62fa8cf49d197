"""Beyond the verdict: is the ensemble's variance as theory expects, and why does its mean differ?"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import abm
import ode
from ode.common import Array, Result, note
from ode.dynamics import people
from ode.model import weights_of

from ..sampling import Estimate, student

# Neighbouring rows of a finer grid say nothing new about the variance, so it is tested at no more than these.
_TESTED_ROWS = 201


@dataclass(frozen=True)
class VarianceCheck(Result):
    """The variance of the runs, compared with what the linear noise approximation predicts.

    A *cell* is one compartment at one time. Only cells with at least 20 people are used.

    Attributes
    ----------
    ratio : Estimate
        The variance of the runs divided by the predicted variance, averaged over the cells.
    cells : int
        The number of cells.
    consistent : bool
        Whether no cell's ratio differs from 1 by more than sampling error, at 99% over all cells.
    """

    ratio: Estimate
    cells: int
    consistent: bool


# `validate` compares two engines with the same model in turn.
_latest: list[tuple[ode.Model, Array, ode.LinearNoise]] = []


def _noise_of(model: ode.Model, times: Array) -> ode.LinearNoise:
    for known, known_times, noise in _latest[:]:
        if np.array_equal(known_times, times) and known == model:
            return noise
    _latest[:] = [(model, times, noise := ode.linear_noise(model, times=times))]
    return noise


def noise_for(ensemble: abm.Ensemble, time: float) -> ode.LinearNoise | None:
    """At the rows that are tested, and at this time. If well-mixed runs cannot have it, a note says why."""
    if ensemble.engine == "ode" or ensemble.network:
        return None
    rows = np.linspace(0, len(ensemble.times) - 1, _TESTED_ROWS).round().astype(int)
    rows = np.union1d(rows, [np.abs(ensemble.times - time).argmin()])
    with _noting("the test of the variance"):
        return _noise_of(ensemble.model, ensemble.times[rows])
    return None


@contextmanager
def _noting(answer: str) -> Iterator[None]:
    try:
        yield
    except ode.InputError as error:
        note(f"{answer} was not computed: {error}")


def check_variance(ensemble: abm.Ensemble, noise: ode.LinearNoise) -> VarianceCheck | None:
    """With strata, each compartment's total is tested, and with independent types that for each type.

    The sum over types is left out, since individuals have a covariance between types that counts do not.
    """
    with _noting("the test of the variance"):
        return _checked_variance(ensemble, noise) if ensemble.runs >= 30 else None
    return None


def _checked_variance(ensemble: abm.Ensemble, noise: ode.LinearNoise) -> VarianceCheck | None:
    types = [name for name, stratum in ensemble.model.strata.items() if stratum.independent]
    totals, rows = ensemble.model.sums(types or "total"), np.searchsorted(ensemble.times, noise.times)
    expected, seen = noise.sd_of(totals), ensemble.sd_of(totals.names)[rows]
    cells = (totals.of(noise.states) >= 20) & (expected > 1) & (seen > 0)
    if not cells.any():
        return None
    ratios = (seen[cells] / expected[cells]) ** 2
    squares = (totals.of(ensemble.sample - ensemble.mean)[:, rows][:, cells] / expected[cells]) ** 2
    # On the log scale; never below the error for normal counts, which few runs would understate.
    errors = np.maximum(squares.std(axis=0) / squares.mean(axis=0), np.sqrt(2)) / np.sqrt(ensemble.runs)
    consistent = (np.abs(np.log(ratios)) <= student(ensemble.runs, 0.005 / len(ratios)) * errors).all()
    half = student(ensemble.runs) * squares.mean(axis=1).std(ddof=1) / np.sqrt(ensemble.runs)
    ratio = float(ratios.mean())
    return VarianceCheck(
        Estimate(ratio, float(ratio - half), float(ratio + half)), len(ratios), bool(consistent)
    )


def explain_gap(
    ensemble: abm.Ensemble,
    noise: ode.LinearNoise | None,
    name: str,
    row: int,
    gap: float,
    scale: float,
    own: float,
) -> tuple[str, str]:
    """Which cause accounts for most of the largest gap. `own` is the model's ODE in that cell."""
    chosen = weights_of(ensemble.model, name)
    mean = ensemble.mean[row] @ chosen
    shares = {"reference": 1 - (mean - own) / (gap * scale)}
    extinct = 1 - ensemble.infected_runs[row] / ensemble.runs
    if extinct and ensemble.infected_runs.any() and ensemble.engine != "ode":
        survivors = ensemble.surviving_mean[row] @ chosen if extinct < 1 else own
        shares["extinction"] = (mean - survivors) / (gap * scale)
    if shares["reference"] > 0.5:
        return (
            "reference",
            "The reference is not this model's ODE: check its parameters, start and equations.",
        )
    if ensemble.network:
        also = f" Infection had also died out in {extinct:.0%} of runs." if extinct > 0.01 else ""
        return (
            "network",
            f"The cause is the network: on {ensemble.network}, {people(ensemble.model)} meet only their "
            f"partners, while the ODE lets everybody meet everybody.{also}",
        )
    if shares.get("extinction", 0) > 0.5:
        return (
            "extinction",
            f"By then infection had died out by chance in {extinct:.0%} of runs, which the ODE cannot do.",
        )
    if noise is not None:
        with _noting("the 1/N correction"):
            correction = noise.correction[np.searchsorted(noise.times, ensemble.times[row])]
            shares["finite-size"] = correction @ chosen / (gap * scale)
    if 0.5 < shares.get("finite-size", 0) < 2:
        predicted = shares["finite-size"] * gap
        return (
            "finite-size",
            (
                "The mean of a small population is biased: the 1/N correction "
                f"predicts a gap of {abs(predicted):.1%}."
            ),
        )
    if shares.get("finite-size", 0) >= 2:
        return (
            "finite-size",
            (
                "The population is so small that even the 1/N correction to the ODE does not hold. This "
                "happens, for example, when an outbreak starts from a few cases."
            ),
        )
    if "finite-size" not in shares:
        return "unexplained", "Extinction does not explain the gap, and the 1/N correction was not computed."
    return (
        "unexplained",
        (
            f"Neither extinction nor the 1/N correction explains the gap. The {people(ensemble.model)} "
            "may follow other rules than the ODE."
        ),
    )
