"""Does the ensemble mean agree with the ODE? A test of equivalence, not of no difference."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from abm.running import growing_ensembles
from ode.common import Array, FilePath, Result, between, figure, frame, listed, note
from ode.dynamics import people, rounding, system_of, traces_contacts
from ode.model import copies_of, margins, selections

from .bands import band, runs_to_settle, summed
from .diagnosis import VarianceCheck, check_variance, explain_gap, noise_for
from .references import Reference, read_reference
from .stages import plan_stages

if TYPE_CHECKING:
    import pandas as pd

TOLERANCE = 0.02
# A compartment holds almost nobody if its peak is below both of these.
FLOOR_PEOPLE, FLOOR_SHARE = 50.0, 0.005


@dataclass(frozen=True, eq=False)
class Comparison(Result):
    """The mean of stochastic runs compared with a reference, which is usually the ODE.

    The arrays have the axes (time, name).

    Attributes
    ----------
    ensemble : Ensemble
        The runs.
    names : tuple of str
        The compartments that were compared. With strata, these are each compartment's total and its sums by
        each stratum.
    times : ndarray
        The output times.
    reference : ndarray
        The reference.
    mean : ndarray
        The mean of the runs. If it is `controlled`, it is not quite the ensemble's plain mean.
    surviving_mean : ndarray
        The mean over the runs that still have infection.
    gap : ndarray
        The mean minus the reference, divided by `scale`.
    half_width : ndarray
        `gap ± half_width` is a 95% band that holds for all times, compartments and `stages` at once.
    tolerance : float
        The largest gap that counts as agreement.
    verdict : str
        "agrees", "differs" or "inconclusive".
    largest_gap : float
        The size of the largest gap.
    compartment : str
        The compartment in which it lies.
    time : float
        The time at which it lies.
    runs_needed : int or None
        For "inconclusive", the number of runs that should give a verdict.
    extinct_share : float
        The share of runs in which infection had died out by the end.
    largest_surviving_gap : float or None
        The largest gap of `surviving_mean`.
    variance : VarianceCheck or None
        The variance of the runs, compared with theory.
    cause : str or None
        For "differs", what explains most of the gap: "network", "extinction", "finite-size", "reference" (it
        is not this model's ODE) or "unexplained".
    explanation : str
        That cause, or the advice for "inconclusive", in words.
    floor : float
        The smallest number of people by which a gap is divided.
    below_floor : tuple of str
        The compartments whose peak is below the floor.
    scale : ndarray
        What each compartment's gap is divided by: its peak, or else the floor.
    stages : tuple of int
        The numbers of runs that were tried, if `compare` chose them.
    budget : int or None
        The largest number of runs that it would have tried.
    controlled : bool
        Whether control variates were used for the mean, in the cells where they help.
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
    floor: float = 0.0
    below_floor: tuple[str, ...] = ()
    scale: Array = field(default_factory=lambda: np.empty(0))
    stages: tuple[int, ...] = ()
    budget: int | None = None
    controlled: bool = False

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each time and compartment: the reference, the mean, and the gap."""
        labels = {"time": np.repeat(self.times, len(self.names))}
        labels |= selections(self.ensemble.model, self.names).columns("compartment", len(self.times))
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
        floor = f"{figure(self.floor)} {people(self.ensemble.model)}"
        measure = floor if self.compartment in self.below_floor else f"the peak of {self.compartment}"
        sentences = [
            f"{self.verdict}: the largest gap is in {self.compartment}, at time {self.time:g}. There the "
            f"mean of the runs is off by {self.largest_gap:.2%} of {measure}, and the tolerance is "
            f"{self.tolerance * 100:g}%.",
            self.explanation,
        ]
        if self.below_floor:
            sentences.append(
                f"These compartments never hold {floor}, so their gaps are measured against that number (the "
                f"floor) in place of their peaks: {listed(self.below_floor, 12)}."
            )
        return " ".join(filter(None, sentences))


def peaks(reference: Array, mean: Array, floor: float) -> Array:
    """What each compartment's gap is measured against: its peak, or the floor if that is more.

    One that the reference leaves empty is measured by the ensemble's peak, if any.
    """
    peak, seen = np.abs(reference).max(axis=0), np.abs(mean).max(axis=0)
    scale = np.maximum(np.where(peak > 1e-9 * peak.max(), peak, seen), floor)
    return np.where(scale > 1e-9 * peak.max(), scale, np.inf)


def share_floor(states: Array) -> float:
    """The floor that grows with the population, for studies across sizes."""
    return FLOOR_SHARE * float(states[0].sum() or states.sum(axis=1).max())


def _reference_for(ensemble: abm.Ensemble, against: Any, by: Any) -> tuple[Reference, Array]:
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
        sums = margins(model) + model.sums(by or "total")
        against = Reference(sums.names, against.times, sums.of(against.states))
    reference = read_reference(against, ensemble.model)
    return reference, _rows_at(ensemble, reference.times)


def _rows_at(ensemble: abm.Ensemble, times: Array) -> Array:
    near = 1e3 * rounding(ensemble.times)
    rows = np.clip(np.searchsorted(ensemble.times, times - near / 1e3), 0, len(ensemble.times) - 1)
    if np.abs(ensemble.times[rows] - times).max() > near:
        raise ode.InputError(
            "the ensemble was not recorded at the reference's times. Pass the model instead."
        )
    return rows


def compare(
    subject: ode.Model | abm.Ensemble,
    *,
    against: ode.Model | ode.Trajectory | pd.DataFrame | FilePath | None = None,
    tolerance: float = TOLERANCE,
    explain: bool = True,
    floor: float | None = None,
    budget: int | None = None,
    by: str | Sequence[str] | None = None,
    controlled: bool = True,
    **options: Any,
) -> Comparison:
    """Test whether the mean of stochastic runs agrees with the ODE.

    Unless you give `runs`, the ensemble grows in stages from 400 runs, until there is a verdict or the budget
    is used up.

    Parameters
    ----------
    subject : Model or Ensemble
        A model to simulate, or an ensemble that you have already simulated.
    against : Model, Trajectory, pandas.DataFrame, str or path, optional
        What to compare with, in place of the model's own ODE. It can be another model, which is started from
        the same counts. It can also be a trajectory, or a table with `time` and any of the compartments.
    tolerance : float, optional
        The largest gap that counts as agreement, as a share of each compartment's peak.
    explain : bool, default True
        If false, the linear noise approximation is skipped. This saves time, but the variance is not tested
        and a gap may be left unexplained.
    floor : float, optional
        If a compartment's peak is below this number of people, its gap is divided by this number instead. The
        default is 50, or 0.5% of the population if that is fewer.
    budget : int, optional
        The largest number of runs to try. By default it is what takes a few minutes.
    by : str or sequence of str, optional
        Strata whose combinations are compared too. Each compartment's total, and its sums by each single
        stratum, are always compared.
    controlled : bool, default True
        Use control variates for a more precise mean. Give False if you are checking an engine.
    **options
        Arguments of `simulate`, such as `runs`, `network` or `until`, if the subject is a model.

    Returns
    -------
    Comparison
        The verdict, the gaps, and the likely cause of a difference.
    """
    between("tolerance", tolerance, 0)
    if floor is not None and not 0 <= floor < math.inf:
        raise ode.InputError(f"the floor must be a number of people, 0 or more, not {floor:g}.")
    if budget is not None and (options.get("runs") is not None or not isinstance(subject, ode.Model)):
        raise ode.InputError("--budget is for a comparison that chooses its own runs. Leave out --runs.")
    if not isinstance(subject, ode.Model):
        if options:
            raise ode.InputError(
                f"{', '.join(options)} cannot apply to an ensemble that has already been run."
            )
        subject = subject if controlled else replace(subject, controlled=None)
        return _explained(_judge(subject, against, tolerance, floor, 0.95, by), against, explain)
    if against is not None and not isinstance(against, ode.Model):
        against = read_reference(against, subject).up_to(options.pop("until", None))  # type: ignore[assignment]
        options |= {"times": against.times, "sums": against.names}  # type: ignore[union-attr]
    looks = comparisons_by_stage(
        subject,
        against=against,
        tolerance=tolerance,
        floor=floor,
        budget=budget,
        by=by,
        controlled=controlled,
        **options,
    )
    return _explained(deque(looks, maxlen=1).pop(), against, explain)


def comparisons_by_stage(
    model: ode.Model,
    *,
    against: Any = None,
    tolerance: float = TOLERANCE,
    floor: float | None = None,
    budget: int | None = None,
    by: str | Sequence[str] | None = None,
    controlled: bool = True,
    runs: int | None = None,
    **options: Any,
) -> Iterator[Comparison]:
    """What `compare` finds at each of its stages, up to the first verdict, and without explanations."""
    options |= {"by": by, "controlled": controlled}
    if runs is not None:
        yield _judge(abm.simulate(model, runs=runs, **options), against, tolerance, floor, 0.95, by)
        return
    stages = plan_stages(model, budget, options)
    counts = tuple(stage.runs for stage in stages)
    for count, (stage, ensemble) in enumerate(zip(stages, growing_ensembles(model, counts, **options)), 1):
        result = _judge(ensemble, against, tolerance, floor, stage.level, by)
        yield replace(result, stages=counts[:count], budget=counts[-1])
        if result.verdict != "inconclusive":
            return


def with_explanation(result: Comparison, explain: bool) -> Comparison:
    """A stage's comparison with the model's own ODE, as `compare` would return it."""
    return _explained(result, None, explain)


def _judge(
    ensemble: abm.Ensemble, against: Any, tolerance: float, floor: float | None, level: float, by: Any
) -> Comparison:
    """The verdict with a band at this level, and none of the explanations."""
    if ensemble.runs < 2 and ensemble.engine != "ode":
        raise ode.InputError("a comparison needs at least 2 runs, and usually hundreds. Raise --runs.")
    reference, rows = _reference_for(ensemble, against, by)
    seen = summed(ensemble, reference.names)
    mean, surviving = seen.mean[rows], seen.surviving_mean[rows]
    if rows[0] == 0 and not math.isclose(theirs := reference.states[0].sum(), mean[0].sum(), rel_tol=0.01):
        note(f"the reference starts at a total of {theirs:,.6g} and the runs at {mean[0].sum():,.6g}.")
    floor = (
        min(FLOOR_PEOPLE, share_floor(ensemble.mean) / copies_of(ensemble.model)) if floor is None else floor
    )
    scale = peaks(reference.states, mean, floor)
    gap, half = (mean - reference.states) / scale, band(seen, level)[rows] / scale
    outside = np.abs(gap) - half > tolerance
    verdict = "agrees" if (np.abs(gap) + half <= tolerance).all() else "inconclusive"
    if outside.any():
        verdict = "differs"
    row, column = divmod(int(np.abs(gap * outside if outside.any() else gap).argmax()), gap.shape[1])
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
        runs_needed=None,
        extinct_share=float(1 - ensemble.infected_runs[-1] / ensemble.runs) if has_infection else 0.0,
        largest_surviving_gap=float(np.nanmax(np.abs(surviving - reference.states) / scale))
        if has_infection and not np.isnan(surviving).all()
        else None,
        variance=None,
        cause=None,
        explanation="",
        floor=floor,
        below_floor=tuple(name for name, size in zip(reference.names, scale) if size == floor),
        scale=scale,
        controlled=seen.is_controlled,
    )


def _settled(result: Comparison) -> str:
    """With strata, it is often only the smallest sums that leave a comparison open."""
    if not result.ensemble.model.strata:
        return ""
    is_open = (np.abs(result.gap) + result.half_width > result.tolerance).any(axis=0)
    most = math.ceil(result.scale[is_open].max())
    larger = int((np.isfinite(result.scale) & (result.scale > most)).sum())
    if not larger:
        return ""
    return (
        f" Only the smaller compartments are undecided. All {larger} totals and sums that ever hold more "
        f"than {most:,} {people(result.ensemble.model)} agree already."
    )


def _explained(result: Comparison, against: Any, explain: bool) -> Comparison:
    ensemble = result.ensemble
    noise = noise_for(ensemble, result.time) if explain else None
    result = replace(result, variance=check_variance(ensemble, noise) if noise else None)
    rows = _rows_at(ensemble, result.times)
    if result.verdict == "inconclusive":
        needed = runs_to_settle(
            summed(ensemble, result.names), rows, result.gap, result.scale, result.tolerance
        )
        spent = f"The budget of {result.budget:,} runs is used up. " if result.budget else ""
        advice = (
            f"There are too few runs for a verdict. About {needed:,} runs should settle it"
            if needed
            else "No practical number of runs would settle it"
        )
        reason = (
            ", unless the gap lies very near the tolerance." if needed else ": the gap is at the tolerance."
        )
        return replace(result, runs_needed=needed, explanation=spent + advice + reason + _settled(result))
    if result.verdict == "agrees":
        return result
    row, column = int(np.searchsorted(result.times, result.time)), result.names.index(result.compartment)
    own = result.reference[row, column]
    if against is not None and not traces_contacts(ensemble.model):
        own = ode.solve(ensemble.model, times=ensemble.times)[result.compartment][rows[row]]
    cause, explanation = explain_gap(
        ensemble, noise, result.compartment, rows[row], result.gap[row, column], result.scale[column], own
    )
    return replace(result, cause=cause, explanation=explanation)
