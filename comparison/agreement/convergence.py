"""How fast single runs close in on the ODE as the population grows. Kurtz's theorem says N^(-1/2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from ode.common import Array, Result, frame, whole_number
from ode.model import margins

from ..sampling import Estimate, derived_seed, from_resamples
from .equivalence import peaks, share_floor

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Convergence(Result):
    """`deviations[i, r]` is run r's root-mean-square distance from the ODE at `sizes[i]`, in shares of
    peaks.
    """

    model: ode.Model
    engine: str
    sizes: Array
    deviations: Array
    slope: Estimate
    intercept: float

    @property
    def typical(self) -> Array:
        """The root mean square over the runs, at each size."""
        return np.sqrt((self.deviations**2).mean(axis=1))

    def to_frame(self) -> pd.DataFrame:
        low, high = np.quantile(self.deviations, [0.025, 0.975], axis=1)
        return frame({"population": self.sizes, "deviation": self.typical, "q025": low, "q975": high})

    def __str__(self) -> str:
        return f"{self.model.name}, {self.engine}: a run's deviation goes as N^{self.slope:.3f}"


def convergence(
    model: ode.Model,
    *,
    sizes: Sequence[int] = (1000, 3000, 10_000, 30_000, 100_000),
    runs: int = 128,
    seed: int = 1,
    **options: Any,
) -> Convergence:
    """Fit log deviation against log N, with a bootstrap interval. `options` go to `abm.simulate`."""
    if len(set(sizes)) < 2:
        raise ode.InputError("a slope needs at least two different population sizes.")
    whole_number("runs", runs, 5)
    deviations = []
    for size in sizes:
        sized = ode.prepare(model, population=size)
        ensemble = abm.simulate(sized, runs=runs, seed=derived_seed(seed, size), keep_runs=True, **options)
        exact, judged = ode.solve(ensemble.model, times=ensemble.times).states, margins(model).of
        scale = peaks(judged(exact), judged(ensemble.mean), share_floor(exact))
        squares = (judged(ensemble.states - exact) / scale)[:, 1:] ** 2
        deviations.append(np.sqrt(squares.mean(axis=(1, 2))))
    table = np.array(deviations)
    if not table.any(axis=1).all():
        raise ode.InputError(
            f"nothing happens by chance in {model.name} at these sizes, so there is no slope."
        )
    picks = np.random.default_rng(seed).integers(runs, size=(len(sizes), 1000, runs))
    resampled = np.take_along_axis(table[:, None, :], picks, axis=2)
    slope, intercept = np.polyfit(np.log(sizes), np.log((table**2).mean(axis=1)) / 2, 1)
    slopes = np.polyfit(np.log(sizes), np.log((resampled**2).mean(axis=2) + 1e-300) / 2, 1)[0]
    return Convergence(
        model, ensemble.engine, np.array(sizes), table, from_resamples(slope, slopes), float(intercept)
    )
