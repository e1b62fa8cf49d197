"""Does the ensemble mean agree with the ODE? A test of equivalence, not of no difference."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from ode.codegen import Array
from ode.errors import between
from ode.results import Result, frame
from ode.system import system_of
from ode.text import FilePath

from .intervals import Estimate, simultaneous_tail, student
from .references import Reference, read_reference

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class VarianceCheck(Result):
    """The ensemble's variance over the linear noise approximation's, in cells of at least 20 women.

    `consistent` means that no cell departs from 1 by more than sampling error, at 99% over all cells.
    """

    ratio: Estimate
    cells: int
    consistent: bool


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """`gap` is the ensemble mean less the reference, as a share of each compartment's peak.

    `gap ± half_width` holds at 95% over all times and compartments at once. `verdict` is "agrees",
    "differs" or "inconclusive". `cause` accounts for a "differs": "network", "extinction",
    "finite-size", "reference" (it is not this model's ODE) or "unexplained".
    """

    ensemble: abm.Ensemble
    names: tuple[str, ...]
    times: Array
    reference: Array
    mean: Array
    surviving_mean: Array
    gap: Array
    half_width: Array
    tolerance: float
    verdict: str
    largest_gap: float
    compartment: str
    time: float
    runs_needed: int | None
    extinct_share: float
    largest_surviving_gap: float | None
    variance: VarianceCheck | None
    cause: str | None
    explanation: str

    def to_frame(self) -> pd.DataFrame:
        labels = {
            "time": np.repeat(self.times, len(self.names)),
            "compartment": np.tile(self.names, len(self.times)),
        }
        values = {
            "reference": self.reference,
            "mean": self.mean,
            "gap": self.gap,
            "low": self.gap - self.half_width,
            "high": self.gap + self.half_width,
            "surviving_mean": self.surviving_mean,
        }
        return frame(labels | {name: array.ravel() for name, array in values.items()})

    def __str__(self) -> str:
        return (
            f"{self.verdict}: the largest gap is {self.largest_gap:.2%} of the peak of {self.compartment}, at time "
            f"{self.time:g} (tolerance {self.tolerance * 100:g}%). {self.explanation}"
        ).strip()


def band(ensemble: abm.Ensemble, level: float = 0.95, columns: Any = slice(None)) -> Array:
    """Half-widths in women around the mean, that hold at once at this level.

    The score interval for a count is used, so that a cell in which nothing has yet happened in any run
    is not taken to be known exactly.
    """
    sd, runs = ensemble.sd[:, columns], ensemble.runs
    if ensemble.engine == "ode":
        return np.zeros_like(sd)
    sample = ensemble.sample[:, 1:, columns]
    z = student(runs, simultaneous_tail(sample.reshape(len(sample), -1), level))
    half = z**2 / (2 * runs) + z * np.sqrt(sd**2 / runs + (z / (2 * runs)) ** 2)
    if not sd[0].any():
        half[0] = 0
    return half


def peaks(reference: Array, mean: Array) -> Array:
    """Each compartment's peak. One that the reference leaves empty is measured by the ensemble's, if any."""
    peak, seen = np.abs(reference).max(axis=0), np.abs(mean).max(axis=0)
    return np.where(peak > 1e-9 * peak.max(), peak, np.where(seen > 1e-9 * peak.max(), seen, np.inf))


def _runs_needed(gap: Array, half: Array, runs: int, tolerance: float) -> int | None:
    """If the gap stays as measured: the runs at which the band falls inside, or else wholly outside."""
    room = tolerance - np.abs(gap)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = (half / room).max() if (room > 0).all() else np.abs(half / room)[room <= 0].min()
    return math.ceil(runs * max(factor**2, 1) * 1.2) if np.isfinite(factor) else None


def _noise(ensemble: abm.Ensemble) -> ode.LinearNoise | None:
    if ensemble.engine == "ode" or ensemble.network or len(ensemble.times) > 2000:
        return None
    try:
        return ode.linear_noise(ensemble.model, times=ensemble.times)
    except ode.InputError:
        return None


def check_variance(ensemble: abm.Ensemble, noise: ode.LinearNoise) -> VarianceCheck | None:
    cells = (noise.states >= 20) & (noise.sd > 1) & (ensemble.sd > 0)
    if ensemble.runs < 30 or not cells.any():
        return None
    ratios = (ensemble.sd[cells] / noise.sd[cells]) ** 2
    squares = ((ensemble.sample - ensemble.mean)[:, cells] / noise.sd[cells]) ** 2
    # On the log scale; never below the error for normal counts, which few runs would understate.
    errors = np.maximum(squares.std(axis=0) / squares.mean(axis=0), np.sqrt(2)) / np.sqrt(ensemble.runs)
    consistent = (np.abs(np.log(ratios)) <= student(ensemble.runs, 0.005 / len(ratios)) * errors).all()
    half = student(ensemble.runs) * squares.mean(axis=1).std(ddof=1) / np.sqrt(ensemble.runs)
    ratio = float(ratios.mean())
    return VarianceCheck(
        Estimate(ratio, float(ratio - half), float(ratio + half)), len(ratios), bool(consistent)
    )


def _explain(
    ensemble: abm.Ensemble,
    noise: ode.LinearNoise | None,
    column: int,
    row: int,
    gap: float,
    scale: float,
    own: float,
) -> tuple[str, str]:
    """Which cause accounts for most of the largest gap. `own` is the model's ODE in that cell."""
    mean = ensemble.mean[row, column]
    shares = {"reference": 1 - (mean - own) / (gap * scale)}
    extinct = 1 - ensemble.infected_runs[row] / ensemble.runs
    if extinct and ensemble.infected_runs.any() and ensemble.engine != "ode":
        survivors = ensemble.surviving_mean[row, column] if extinct < 1 else own
        shares["extinction"] = (mean - survivors) / (gap * scale)
    if noise is not None:
        shares["finite-size"] = noise.correction[row, column] / (gap * scale)
    if shares["reference"] > 0.5:
        return (
            "reference",
            "The reference is not this model's ODE: check its parameters, start and equations.",
        )
    if ensemble.network:
        also = f" Infection had also died out in {extinct:.0%} of runs." if extinct > 0.01 else ""
        return (
            "network",
            f"On {ensemble.network} women meet their partners, and not everyone as in the ODE.{also}",
        )
    if shares.get("extinction", 0) > 0.5:
        return (
            "extinction",
            f"By then infection had died out by chance in {extinct:.0%} of runs, which the ODE cannot do.",
        )
    if 0.5 < shares.get("finite-size", 0) < 2:
        predicted = shares["finite-size"] * gap
        return (
            "finite-size",
            f"The mean of a small population is biased: the 1/N correction predicts a gap of {abs(predicted):.1%}.",
        )
    if shares.get("finite-size", 0) >= 2:
        return (
            "finite-size",
            "Chance matters too much here for even the 1/N correction to hold, as when an outbreak starts from a few women.",
        )
    return (
        "unexplained",
        "Neither extinction nor the 1/N correction accounts for it: the women may follow other rules than the ODE.",
    )


def _reference_for(ensemble: abm.Ensemble, against: Any) -> tuple[Reference, Array]:
    """The reference, and its rows among the ensemble's."""
    if against is None or isinstance(against, ode.Model):
        model = ensemble.model
        if against is not None:
            if against.names != model.names:
                raise ode.InputError(
                    "the model to compare against must have the same compartments, in order."
                )
            resized = model.scale * (against.scale == 1) or against.scale
            model = against.with_initial(model.initial).replace(scale=resized)
        against = ode.solve(model, times=ensemble.times)
    reference = read_reference(against, ensemble.model)
    rows = np.clip(
        np.searchsorted(ensemble.times, reference.times * (1 - 1e-12 * np.sign(reference.times))),
        0,
        len(ensemble.times) - 1,
    )
    if not np.allclose(ensemble.times[rows], reference.times, rtol=1e-9, atol=1e-12):
        raise ode.InputError(
            "the ensemble was not recorded at the reference's times. Pass the model instead."
        )
    return reference, rows


def compare(
    subject: ode.Model | abm.Ensemble,
    *,
    against: ode.Model | ode.Trajectory | pd.DataFrame | FilePath | None = None,
    tolerance: float = 0.02,
    explain: bool = True,
    **options: Any,
) -> Comparison:
    """Judge an ensemble's mean by its model's ODE, or by what is given as `against`.

    `subject` is an ensemble, or a model to simulate with the `options` of `abm.simulate` (400 runs by
    default). `against` is another model, started from the same counts, or a trajectory: a table with
    `time` and any of the compartments. `explain=False` skips the linear noise approximation.
    """
    between("tolerance", tolerance, 0)
    if isinstance(subject, ode.Model):
        if against is not None and not isinstance(against, ode.Model):
            against = read_reference(against, subject).up_to(options.pop("until", None))  # type: ignore[assignment]
            options["times"] = against.times  # type: ignore[union-attr]
        ensemble = abm.simulate(subject, **({"runs": 400} | options))
    elif options:
        raise ode.InputError(f"{', '.join(options)} cannot apply to an ensemble that has already been run.")
    else:
        ensemble = subject
    if ensemble.runs < 2 and ensemble.engine != "ode":
        raise ode.InputError("a comparison needs at least 2 runs, and usually hundreds. Raise --runs.")
    reference, rows = _reference_for(ensemble, against)
    columns = [ensemble.model.index(name) for name in reference.names]
    mean, surviving = ensemble.mean[rows][:, columns], ensemble.surviving_mean[rows][:, columns]
    scale = peaks(reference.states, mean)
    gap, half = (mean - reference.states) / scale, band(ensemble, columns=columns)[rows] / scale
    outside = np.abs(gap) - half > tolerance
    verdict = (
        "differs"
        if outside.any()
        else "agrees"
        if (np.abs(gap) + half <= tolerance).all()
        else "inconclusive"
    )
    row, column = np.unravel_index(np.abs(gap).argmax(), gap.shape)
    noise = _noise(ensemble) if explain else None
    needed = _runs_needed(gap, half, ensemble.runs, tolerance) if verdict == "inconclusive" else None
    cause, explanation = None, f"About {needed:,} runs would settle it." if needed else ""
    if verdict == "differs":
        own = reference.states[row, column]
        if against is not None and not any(c.pick == "contacts" for c in ensemble.model.campaigns):
            own = ode.solve(ensemble.model, times=ensemble.times).states[rows[row], columns[column]]
        cause, explanation = _explain(
            ensemble, noise, columns[column], rows[row], gap[row, column], scale[column], own
        )
    has_infection = system_of(ensemble.model).infected.any() and ensemble.infected_runs.any()
    return Comparison(
        ensemble=ensemble,
        names=reference.names,
        times=reference.times,
        reference=reference.states,
        mean=mean,
        surviving_mean=surviving,
        gap=gap,
        half_width=half,
        tolerance=tolerance,
        verdict=verdict,
        largest_gap=float(abs(gap[row, column])),
        compartment=reference.names[column],
        time=float(reference.times[row]),
        runs_needed=needed,
        extinct_share=float(1 - ensemble.infected_runs[-1] / ensemble.runs) if has_infection else 0.0,
        largest_surviving_gap=float(np.nanmax(np.abs(surviving - reference.states) / scale))
        if has_infection and not np.isnan(surviving).all()
        else None,
        variance=check_variance(ensemble, noise) if noise else None,
        cause=cause,
        explanation=explanation,
    )


@dataclass(frozen=True)
class EngineAgreement(Result):
    """Two ensembles of one process: the largest difference of means in standard errors, and its limit."""

    largest_z: float
    limit: float
    cells: int
    consistent: bool


def compare_engines(one: abm.Ensemble, other: abm.Ensemble, *, false_alarm: float = 0.001) -> EngineAgreement:
    """Test that two independent ensembles have the same means of every state and event count.

    Here no difference is the right hypothesis, since exact engines simulate the same process.
    """
    if (
        one.mean.shape != other.mean.shape
        or one.event_names != other.event_names
        or (one.times != other.times).any()
    ):
        raise ode.InputError("the two ensembles must be of the same model, on the same times.")
    means = [np.hstack([e.mean, e.event_mean]) for e in (one, other)]
    sums = sum((e.runs - 1) * np.hstack([e.sd, e.event_sd]) ** 2 for e in (one, other))
    # Pooled; the added event keeps rare counts, which are far from normal, from raising a false alarm.
    error = np.sqrt((sums + 1) / (one.runs + other.runs - 2) * (1 / one.runs + 1 / other.runs)) + 1 / min(
        one.runs, other.runs
    )
    z = np.abs(means[0] - means[1]) / error
    limit = student(one.runs + other.runs - 1, false_alarm / 2 / z.size)
    return EngineAgreement(float(z.max()), limit, z.size, bool(z.max() <= limit))
