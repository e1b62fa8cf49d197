"""Where two states are both stable, the ODE stays with the one it starts near. A population need not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from ode.analysis import Steady, counts_at, invasion, resized
from ode.common import Array, Result, frame
from ode.model import copies_of

from ..sampling import Estimate, derived_seed, engine_at_rest, proportion

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Bistability(Result):
    """How often chance moves a population between its two stable states.

    The *tipping point* is the unstable endemic equilibrium between the two. The keys of the chances are the
    sizes of the disease-free population.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    horizon : float
        How long the runs were followed.
    fades : dict of int to Estimate
        The chance that infection dies out, starting from the endemic state.
    takes_hold : dict of int to Estimate
        The chance that a run ends above the tipping point, starting halfway between that point and the
        disease-free state. From there, the ODE returns to no infection.
    times : ndarray
        The times of `paths`.
    paths : dict of str to ndarray
        The share of people who can transmit, in some runs from each of those two starts, at the smallest
        size.
    levels : dict of str to float
        That share at the "stable" and at the "unstable" endemic equilibrium.
    from_below : dict of int to Estimate
        The chance of taking hold from just below the tipping point, with up to a fifth fewer carriers.
    from_above : dict of int to Estimate
        The same from just above it, with up to a fifth more carriers.
    people_at_start : dict of int to dict of str to int
        The number of people that each start really has.
    """

    model: ode.Model
    horizon: float
    fades: dict[int, Estimate]
    takes_hold: dict[int, Estimate]
    times: Array
    paths: dict[str, Array]
    levels: dict[str, float]
    from_below: dict[int, Estimate] = field(default_factory=dict)
    from_above: dict[int, Estimate] = field(default_factory=dict)
    people_at_start: dict[int, dict[str, int]] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns population, move, probability, low and high."""
        moves = {
            "endemic to disease-free": self.fades,
            "disease-free to endemic": self.takes_hold,
            "just below the tipping point to endemic": self.from_below,
            "just above the tipping point to endemic": self.from_above,
        }
        rows = [
            (size, move, *vars(chance).values())
            for move, found in moves.items()
            for size, chance in found.items()
        ]
        return frame(rows, ["population", "move", "probability", "low", "high"])


def _unstable_direction(steady: Steady, middle: Array, carriers: Array) -> tuple[Array, float]:
    """A step along the direction in which the ODE leaves an unstable state, and the rate at which it does."""
    values, vectors = steady.space.eigenpairs(steady.jacobian(middle), steady.pace)
    step = vectors[:, values.real.argmax()].real
    step *= 0.2 * middle[carriers].sum() / step[carriers].sum()
    return step / max(
        1.0, (2 * np.abs(step) / np.maximum(middle, 1e-9 * middle.sum())).max()
    ), values.real.max()


def bistability(
    model: ode.Model,
    *,
    sizes: Sequence[int] = (500, 5000, 50_000),
    until: float | None = None,
    runs: int = 200,
    seed: int = 1,
) -> Bistability:
    """Measure how often chance moves a population between two stable states.

    Parameters
    ----------
    model : Model
        A model in which the disease-free state and an endemic state are both stable, as after a backward
        bifurcation.
    sizes : sequence of int, default (500, 5000, 50000)
        The sizes of the disease-free population to try.
    until : float, optional
        The time at which to stop. By default the runs last ten times the endemic state's slowest relaxation
        time.
    runs : int, default 200
        The number of runs from each start, at each size.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Bistability
        The chances of crossing in each direction.
    """
    rare, states = invasion(model), ode.endemic_states(model)
    stable, unstable = ([state for state in states if state.stable == kind] for kind in (True, False))
    if rare.r0_prevalence >= 1 or not stable or not unstable or rare.growth:
        raise ode.InputError(
            f"{model.name} is not a steady population with two stable states at these values."
        )
    healthy, carriers = rare.steady.disease_free, rare.carriers
    high, middle = (counts_at(model, state) for state in (stable[0], unstable[-1]))
    horizon = -10 / stable[0].largest_real_part if until is None else until - model.start_time
    step, rate = _unstable_direction(rare.steady, middle, carriers)
    end, soon = model.start_time + horizon, model.start_time + min(horizon, 10 / rate)
    starts = {
        "endemic": (high, end),
        "below the tipping point": ((healthy + middle) / 2, end),
        "just below": (np.maximum(middle - step, 0), soon),
        "just above": (np.maximum(middle + step, 0), soon),
    }
    levels = {
        name: float(x[carriers].sum() / x.sum() * copies_of(model))
        for name, x in (("stable", high), ("unstable", middle))
    }
    chances: dict[str, dict[int, Estimate]] = {name: {} for name in starts}
    people: dict[int, dict[str, int]] = {size: {} for size in sorted(sizes)}
    paths, times = {}, np.linspace(model.start_time, end, 301)
    for size in sorted(sizes):
        people[size] = {
            name: max(1, round(x.sum() * size / healthy.sum())) for name, (x, _) in starts.items()
        }
        # The longest runs are those that stay at the endemic state.
        engine = engine_at_rest(resized(model.with_initial(high), people[size]["endemic"]))
        options: dict[str, Any] = {"seed": derived_seed(seed, size), "engine": engine}
        for name, (x, last) in starts.items():
            start = resized(model.with_initial(x), people[size][name])
            passage = abm.first_passage(start, carriers * 1.0, until=last, runs=runs, **options)
            beyond = passage.states @ carriers > levels["unstable"] * passage.states.sum(axis=1) / copies_of(
                model
            )
            chances[name][size] = proportion(int((passage.fell if name == "endemic" else beyond).sum()), runs)
            if name not in paths and not name.startswith("just"):
                sample = abm.simulate(start, times=times, runs=20, **options).states
                paths[name] = sample @ carriers / np.maximum(sample.sum(axis=2), 1)
    fades, takes_hold, below, above = chances.values()
    return Bistability(model, horizon, fades, takes_hold, times, paths, levels, below, above, people)
