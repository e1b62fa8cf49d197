"""Does the ensemble mean agree with the ODE? A test of equivalence, not of no difference."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from ode.codegen import Array
from ode.errors import between, note
from ode.results import Result, frame
from ode.system import system_of
from ode.text import FilePath
from ode.timeline import traces_contacts

from .diagnosis import VarianceCheck, check_variance, explain_gap, noise_for
from .intervals import simultaneous_tail, student
from .references import Reference, read_reference

if TYPE_CHECKING:
    import pandas as pd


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
            f"{self.verdict}: the largest gap is {self.largest_gap:.2%} of the "
            f"peak of {self.compartment}, at time "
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
        options.setdefault("runs", 400)
        ensemble = abm.simulate(subject, **options)
    elif options:
        raise ode.InputError(f"{', '.join(options)} cannot apply to an ensemble that has already been run.")
    else:
        ensemble = subject
    if ensemble.runs < 2 and ensemble.engine != "ode":
        raise ode.InputError("a comparison needs at least 2 runs, and usually hundreds. Raise --runs.")
    reference, rows = _reference_for(ensemble, against)
    columns = [ensemble.model.index(name) for name in reference.names]
    mean, surviving = ensemble.mean[rows][:, columns], ensemble.surviving_mean[rows][:, columns]
    if rows[0] == 0 and not math.isclose(theirs := reference.states[0].sum(), mean[0].sum(), rel_tol=0.01):
        note(f"the reference starts at a total of {theirs:,.6g} and the runs at {mean[0].sum():,.6g}.")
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
    row, column = divmod(int(np.abs(gap).argmax()), gap.shape[1])
    noise = noise_for(ensemble) if explain else None
    needed = _runs_needed(gap, half, ensemble.runs, tolerance) if verdict == "inconclusive" else None
    cause, explanation = None, f"About {needed:,} runs would settle it." if needed else ""
    if verdict == "differs":
        own = reference.states[row, column]
        if against is not None and not traces_contacts(ensemble.model):
            own = ode.solve(ensemble.model, times=ensemble.times).states[rows[row], columns[column]]
        cause, explanation = explain_gap(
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
