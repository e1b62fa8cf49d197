"""Where two states are both stable, the ODE stays with the one it starts near. A population need not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import abm
import ode
from ode.codegen import Array
from ode.equilibria import counts_at
from ode.reproduction import invasion
from ode.results import Result, frame
from ode.sizing import resized

from .engines import engine_for
from .intervals import Estimate, derived_seed, proportion

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Bistability(Result):
    """Chance crossings within `horizon`, for each size of the disease-free population.

    `fades` starts at the endemic state. `takes_hold` starts halfway between the disease-free state and
    the unstable one, from where the ODE returns to no infection, and counts the runs that end above the
    unstable state. `paths` holds the share able to transmit
    in some runs from each start at the smallest size, and `levels` that share at the two endemic states.
    """

    model: ode.Model
    horizon: float
    fades: dict[int, Estimate]
    takes_hold: dict[int, Estimate]
    times: Array
    paths: dict[str, Array]
    levels: dict[str, float]

    def to_frame(self) -> pd.DataFrame:
        moves = {"endemic to disease-free": self.fades, "disease-free to endemic": self.takes_hold}
        rows = [
            (size, move, *vars(chance).values())
            for move, found in moves.items()
            for size, chance in found.items()
        ]
        return frame(rows, ["population", "move", "probability", "low", "high"])


def bistability(
    model: ode.Model,
    *,
    sizes: Sequence[int] = (500, 5000, 50_000),
    until: float | None = None,
    runs: int = 200,
    seed: int = 1,
) -> Bistability:
    """The default horizon is ten times the endemic state's slowest relaxation."""
    rare, states = invasion(model), ode.endemic_states(model)
    stable, unstable = ([state for state in states if state.stable == kind] for kind in (True, False))
    if rare.r0_prevalence >= 1 or not stable or not unstable or rare.growth:
        raise ode.InputError(
            f"{model.name} is not a steady population with two stable states at these values."
        )
    healthy, carriers = rare.steady.disease_free, rare.carriers
    high, middle = (counts_at(model, state) for state in (stable[0], unstable[-1]))
    horizon = -10 / stable[0].largest_real_part if until is None else until - model.start_time
    starts, end = (
        {"endemic": high, "below the tipping point": (healthy + middle) / 2},
        model.start_time + horizon,
    )
    fades: dict[int, Estimate] = {}
    takes_hold: dict[int, Estimate] = {}
    paths = {}
    times = np.linspace(model.start_time, end, 301)
    for size in sorted(sizes):
        scale = size / healthy.sum()
        for (name, x), table in zip(starts.items(), (fades, takes_hold)):
            start = resized(model.with_initial(x), max(1, round(x.sum() * scale)))
            engine = engine_for(size)
            passage = abm.first_passage(
                start, carriers * 1.0, until=end, runs=runs, seed=derived_seed(seed, size), engine=engine
            )
            if table is fades:
                table[size] = proportion(int(passage.fell.sum()), runs)
            else:
                tipping = middle[carriers].sum() / middle.sum()
                beyond = passage.states[:, carriers].sum(axis=1) > tipping * passage.states.sum(axis=1)
                table[size] = proportion(int(beyond.sum()), runs)
            if name not in paths:
                sample = abm.simulate(
                    start, times=times, runs=20, seed=derived_seed(seed, size), engine=engine
                ).states
                paths[name] = sample[:, :, carriers].sum(axis=2) / np.maximum(sample.sum(axis=2), 1)
    levels = {
        name: float(x[carriers].sum() / x.sum()) for name, x in (("stable", high), ("unstable", middle))
    }
    return Bistability(model, horizon, fades, takes_hold, times, paths, levels)
