"""From what size can the ODE be trusted: for the ensemble's mean, and for a single run?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import abm
import ode
from abm.running import seconds_a_run
from ode.analysis import resized
from ode.common import Array, Result, between, frame, sizes
from ode.dynamics import people, system_of, time_grid

from ..sampling import Estimate, derived_seed, engine_for, proportion
from .equivalence import FLOOR_SHARE, compare, peaks, share_floor
from .expansion import expansion_of, judged_times, rounded_size

if TYPE_CHECKING:
    import pandas as pd


# The sizes that are tried lie about this share above and below the estimate, and there are at most so many.
_MARGIN, _MOST_SIZES = 0.2, 12
# Where only a few runs are affordable, a size gives a verdict only if it is far from the estimate.
_WIDE_MARGIN, _FEW_SIZES = 2.0, 4


@dataclass(frozen=True)
class TrustSize(Result):
    """The population sizes from which the stochastic model stays close to the ODE.

    Attributes
    ----------
    tolerance : float
        The largest gap that counts as close.
    mean_predicted : int
        The size at which theory puts the largest gap of the mean at the tolerance.
    mean_confirmed : int or None
        The smallest size tried at which `compare` says "agrees".
    mean_too_small : int or None
        The largest size tried at which it says "differs".
    coverage : float
        The chance with which a single run should stay within the tolerance at all times.
    run_predicted : int
        The size from which theory says that it does.
    run_within : Estimate
        The share of simulated runs of that size that did.
    run_confirmed : bool
        Whether that share is not significantly below `coverage`.
    tried : dict of int to (str, float)
        The verdict and the largest gap at each size that was tried.
    people : str
        The word that messages use for the individuals: "women" or "people".
    mean_size : Estimate or None
        The measured size for the mean. It lies between `mean_too_small` and `mean_confirmed`.
    floor_share : float or None
        For a very large model, the runs judge a small sum against this share of the population, in place of
        the usual floor of `compare`.
    """

    tolerance: float
    mean_predicted: int
    mean_confirmed: int | None
    mean_too_small: int | None
    coverage: float
    run_predicted: int
    run_within: Estimate
    run_confirmed: bool
    tried: dict[int, tuple[str, float]]
    people: str = "women"
    mean_size: Estimate | None = None
    floor_share: float | None = None

    def to_frame(self) -> pd.DataFrame:
        """The sizes that were tried, with the columns population, verdict and largest_gap."""
        return frame(
            [(size, *found) for size, found in sorted(self.tried.items())],
            ["population", "verdict", "largest_gap"],
        )

    def __str__(self) -> str:
        size, found = self.mean_predicted, "predicted by theory, and not confirmed by simulation"
        if self.mean_size:
            size = round(self.mean_size.value)
            found = (
                f"measured between {self.mean_too_small:,} and {self.mean_confirmed:,}; theory predicts "
                f"{self.mean_predicted:,}"
            )
        elif self.mean_confirmed:
            found = f"confirmed at {self.mean_confirmed:,}"
        if self.floor_share and self.mean_confirmed:
            found += f", with small sums judged against {self.floor_share:.1%} of the population"
        return (
            f"The mean of many runs stays within {self.tolerance * 100:g}% of the ODE in populations of "
            f"about {size:,} {self.people} or more ({found}). A single run needs about "
            f"{self.run_predicted:,} {self.people} to stay that close: at that size, "
            f"{self.run_within.value:.0%} of the runs did."
        )


class _Bracket:
    """Closes in on the size at which the largest gap is the tolerance, from sizes that give a verdict."""

    def __init__(self, guess: float, tolerance: float, margin: float) -> None:
        self.guess, self.tolerance, self.margin = guess, tolerance, margin
        self.tried: dict[int, tuple[str, float]] = {}

    @property
    def low(self) -> int | None:
        return max((size for size, (found, _) in self.tried.items() if found == "differs"), default=None)

    @property
    def high(self) -> int | None:
        agreeing = (size for size, (found, _) in self.tried.items() if found == "agrees")
        return min((size for size in agreeing if size > (self.low or 0)), default=None)

    @property
    def estimate(self) -> float:
        """On logarithmic scales: between the two ends, or from the last gap as if it fell as 1/N."""
        gaps = {size: np.log(max(gap, 1e-12) / self.tolerance) for size, (_, gap) in self.tried.items()}
        if self.low and self.high:
            return float(
                self.low * (self.high / self.low) ** (gaps[self.low] / (gaps[self.low] - gaps[self.high]))
            )
        if not gaps:
            return self.guess
        size = self.high or self.low or [*gaps][-1]
        return float(size * np.exp(np.clip(gaps[size], -0.7, 0.7)))

    def next_size(self) -> int | None:
        estimate, enough = self.estimate, (1 + self.margin) * 1.12
        wanted = []
        if not self.high or self.high > estimate * enough:
            wanted.append(rounded_size(estimate * (1 + self.margin)))
        if not self.low or self.low < estimate / enough:
            wanted.append(rounded_size(estimate / (1 + self.margin)))
        return next((size for size in wanted if size not in self.tried and size >= 5), None)

    def add(self, size: int, verdict: str, gap: float) -> None:
        self.tried[size] = verdict, gap
        self.margin *= 1.5 if verdict == "inconclusive" else 1


def _budget(model: ode.Model, until: float | None, engine: str) -> int:
    """The most runs that the comparison at one size may take."""
    events = max(ode.solve(model, until=until, rtol=1e-4).events[-1].sum(), 1.0)
    seconds = seconds_a_run(model, time_grid(model, until), engine, None, controlled=True)
    runs = min(sizes.TRUST_EVENTS / events, sizes.TRUST_SECONDS / seconds)
    return int(np.clip(float(f"{runs:.1g}"), 400, 100_000))


def _bracketed(model: ode.Model, guess: int, tolerance: float, until: float | None, seed: int) -> _Bracket:
    """The verdicts of `compare` at sizes on both sides of the one at which the gap is the tolerance."""
    is_large = system_of(model).sparse
    is_costly = is_large and _budget(resized(model, guess), until, "gillespie") < sizes.TRUST_FEW_RUNS
    bracket = _Bracket(guess, tolerance, _WIDE_MARGIN if is_costly else _MARGIN)
    while (size := bracket.next_size()) and len(bracket.tried) < (_FEW_SIZES if is_costly else _MOST_SIZES):
        # Tau-leaping has no control variates, and the small sums of a large model are undecided without them.
        sized, engine = resized(model, size), "gillespie" if is_large else engine_for(size)
        result = compare(
            sized,
            tolerance=tolerance,
            explain=False,
            budget=_budget(sized, until, engine),
            engine=engine,
            until=until,
            seed=derived_seed(seed, size),
        )
        bracket.add(size, result.verdict, result.largest_gap)
        if is_costly and bracket.low and bracket.high:
            break
    return bracket


def _confirmed(model: ode.Model, guess: int, tolerance: float, times: Array, seed: int) -> _Bracket:
    """For a very large model, only a size at which the mean agrees is looked for. So few runs decide small
    sums only against a larger floor.
    """
    bracket = _Bracket(guess, tolerance, _WIDE_MARGIN)
    for step in (1, 2):
        size = rounded_size(guess * (1 + _WIDE_MARGIN) ** step)
        result = compare(
            resized(model, size),
            tolerance=tolerance,
            explain=False,
            floor=FLOOR_SHARE * size,
            runs=sizes.allowed(sizes.VERY_LARGE_TRUST_RUNS),
            times=times,
            seed=derived_seed(seed, size),
        )
        bracket.add(size, result.verdict, result.largest_gap)
        if bracket.high:
            break
    return bracket


def trust_size(
    model: ode.Model,
    *,
    tolerance: float = 0.02,
    coverage: float = 0.95,
    until: float | None = None,
    runs: int = 400,
    seed: int = 1,
) -> TrustSize:
    """Find the population sizes from which the mean, and a single run, stay close to the ODE.

    Both sizes are predicted by the system-size expansion, and then checked by simulation. They hold for a
    well-mixed population with the model's initial proportions.

    Parameters
    ----------
    model : Model
        The model.
    tolerance : float, default 0.02
        The largest gap that counts as close, as a share of each compartment's peak.
    coverage : float, default 0.95
        The chance with which a single run must stay that close at all times.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    runs : int, default 400
        The number of runs with which the size for a single run is checked. A very large model may get
        fewer.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    TrustSize
        The two sizes, predicted and measured.
    """
    between("tolerance", tolerance, 0, 1)
    between("coverage", coverage, 0, 1)
    expansion = expansion_of(model, until)
    for_mean = expansion.size_for_mean(tolerance)
    for_run = max(expansion.size_for_run(tolerance, coverage, seed), for_mean)
    times, sized, engine = judged_times(model, until), resized(model, for_run), engine_for(for_run)
    if is_very_large := sizes.is_very_large(len(model.names)):
        # So many of its compartments are nearly empty that tau-leaping would be slower than exact runs.
        bracket, engine = _confirmed(model, for_mean, tolerance, times, seed), "gillespie"
        affordable = int(sizes.allowed(sizes.TRUST_SECONDS) / seconds_a_run(sized, times, engine, None))
        runs = min(runs, max(affordable, sizes.FEWEST_SINGLE_RUNS))
    else:
        bracket = _bracketed(model, for_mean, tolerance, until, seed)
    low, high = bracket.low, bracket.high
    ensemble = abm.simulate(
        sized, runs=runs, keep_runs=True, engine=engine, times=times, seed=derived_seed(seed, for_run)
    )
    exact = ode.solve(ensemble.model, times=ensemble.times).states
    judged = expansion.judged.of
    gaps = np.abs(judged(ensemble.states - exact) / peaks(judged(exact), judged(exact), share_floor(exact)))
    within = int((gaps.max(axis=(1, 2)) <= tolerance).sum())
    return TrustSize(
        tolerance=tolerance,
        mean_predicted=for_mean,
        mean_confirmed=high,
        mean_too_small=low,
        mean_size=Estimate(min(rounded_size(bracket.estimate), high), low, high) if low and high else None,
        coverage=coverage,
        run_predicted=for_run,
        run_within=proportion(within, runs),
        run_confirmed=proportion(within, runs, 0.99).high >= coverage,
        tried=bracket.tried,
        people=people(model),
        floor_share=FLOOR_SHARE if is_very_large else None,
    )
