"""Mean times to extinction that are too long to simulate, by multilevel splitting.

Life at the endemic state is cut into cycles: from the endemic level of infection down to a first
threshold, and back. The mean time is a cycle's mean length over the chance that it ends in extinction.
That chance is the product of the chances of falling from each level to the next, each measured with
the same number of runs, restarted from where the last stage's arrived (Garvels 2000).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import abm
import ode
from ode.analysis import counts_at, invasion, rounded, stationary_variance, with_whole_counts
from ode.common import Array, Result, whole_number
from ode.dynamics import is_constant
from ode.model import refuse_types

from ..sampling import Estimate, derived_seed, student


@dataclass(frozen=True)
class SplittingEstimate(Result):
    """The mean time to extinction, as `splitting` estimates it.

    Attributes
    ----------
    mean_time : Estimate
        The mean time from the endemic state. Its interval comes from the independent replicates.
    levels : int
        The number of levels of infection between the endemic state and extinction.
    replicates : int
        The number of replicates.
    effort : int
        The number of runs at each level of each replicate.
    """

    mean_time: Estimate
    levels: int
    replicates: int
    effort: int

    def __str__(self) -> str:
        return f"Mean time to extinction by splitting: {self.mean_time}"


class _Walkers:
    """All the replicates' runs, as (replicate, run, compartment), advanced together."""

    def __init__(self, model: ode.Model, weights: Array, seed: int) -> None:
        self.model, self.weights, self.seed, self.calls = model, weights, seed, 0
        self.generator = np.random.default_rng(seed)

    def run(self, states: Array, low: float, high: float, span: float = 1e12) -> tuple[Array, Array, Array]:
        """The states reached, the times taken, and whether each fell to `low`."""
        self.calls += 1
        passage = abm.first_passage(
            self.model,
            self.weights,
            low=low,
            high=high,
            until=span,
            starts=states.reshape(-1, states.shape[-1]),
            seed=derived_seed(self.seed, self.calls),
        )
        return (
            passage.states.reshape(states.shape),
            passage.times.reshape(states.shape[:-1]),
            passage.fell.reshape(states.shape[:-1]),
        )

    def resample(self, states: Array, keep: Array) -> Array:
        """Refill each replicate evenly from its own runs that are kept."""
        picks = (
            np.resize(self.generator.permutation(np.flatnonzero(row)), len(row))
            for row in keep | ~keep.any(axis=1, keepdims=True)
        )
        return np.array([own[pick] for own, pick in zip(states, picks)])


def _levels(walkers: _Walkers, states: Array, first: float, home: float, spacing: float) -> list[float]:
    """A pilot sets the levels, so that about a third of the runs reach each from the one before."""
    levels = [first]
    while levels[-1] > 0:
        for _ in range(12):
            level = max(levels[-1] - spacing, 0.0)
            reached, _, fell = walkers.run(states, level, home)
            if fell.mean() > 0.15 or (fell.any() and spacing < 0.5):
                break
            spacing /= 2
        if not fell.any() or len(levels) > 400:
            raise ode.InputError(
                "extinction is too unlikely here even for splitting. Try a smaller --population."
            )
        spacing *= 1.5 if fell.mean() > 0.5 else 1
        levels.append(level)
        states = walkers.resample(reached, fell)
    return levels


def splitting(
    model: ode.Model, *, effort: int = 2000, replicates: int = 16, seed: int = 1
) -> SplittingEstimate:
    """Estimate a very long mean time to extinction, by multilevel splitting.

    The time is from the endemic state until nobody can transmit, in a well-mixed population. The method is
    valid when extinction is much slower than the return to the endemic state.

    Parameters
    ----------
    model : Model
        A model with a steady population and no schedule.
    effort : int, default 2000
        The number of runs at each level of each replicate.
    replicates : int, default 16
        The number of independent estimates, from which the interval is computed.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    SplittingEstimate
        The mean time, with its 95% interval.
    """
    model = with_whole_counts(model).replace(start_time=0.0)
    shape = whole_number("replicates", replicates, 3), whole_number("effort", effort, 50)
    refuse_types(model, "Splitting")
    rare, equilibrium = invasion(model), ode.endemic_state(model)
    if rare.growth or rare.steady.drifts or equilibrium.growth_rate or not is_constant(model):
        raise ode.InputError(
            "splitting needs a population that is held at a steady level, and no schedule. If births are "
            "proportional to the population, its size drifts."
        )
    x = counts_at(model, equilibrium)
    weights = np.maximum(rare.future_cases / rare.future_cases.max(), 1e-6) * rare.carriers
    home, sd = weights @ x, np.sqrt(stationary_variance(model, x, weights))
    first = max(home - max(sd, 1.0), home / 2)
    walkers = _Walkers(model, weights, seed)
    states = np.tile(rounded(model.with_initial(x), round(x.sum())), (*shape, 1))
    states, _, lost = walkers.run(states, 0, np.inf, -3 / equilibrium.largest_real_part)
    if lost.mean() > 0.2:
        raise ode.InputError(
            "infection dies out here as fast as it settles to its endemic level, so splitting is not needed. "
            "Simulate it directly instead."
        )
    lengths = np.zeros(shape[0])
    for cycle in range(16):
        states, down, _ = walkers.run(walkers.resample(states, ~lost), first, np.inf)
        crossings = states
        states, up, lost = walkers.run(states, 0, home)
        # The first cycles only forget the start.
        lengths += (down + up).mean(axis=1) / 8 * (cycle >= 8)
    levels = _levels(walkers, crossings[:1], first, home, max(sd / 2, 1.0))
    states, log_chances = crossings, np.zeros(shape[0])
    for level in levels[1:]:
        states, _, fell = walkers.run(states, level, home)
        with np.errstate(divide="ignore"):
            log_chances += np.log(fell.mean(axis=1))
        states = walkers.resample(states, fell)
    if not log_chances.max() > -700:
        raise ode.InputError(
            "extinction is too unlikely here even for splitting. Try a smaller --population."
        )
    chances = np.exp(log_chances - log_chances.max())
    value = lengths.mean() / chances.mean() * np.exp(-log_chances.max())
    error = (lengths / lengths.mean() - chances / chances.mean()).std(ddof=1) / np.sqrt(replicates)
    factor = np.exp(student(replicates) * error)
    return SplittingEstimate(
        Estimate(float(value), float(value / factor), float(value * factor)), len(levels), replicates, effort
    )
