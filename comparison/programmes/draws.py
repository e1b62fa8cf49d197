"""What programmes do by the ODE, over the draws of a posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import ode
from ode.common import Array, Result, frame

from ..sampling import Estimate
from .plan import Plan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class OverDraws(Result):
    """Parameter uncertainty alone. Each estimate is the ODE's at the best fit, with 95% of the draws.

    `totals[programme]` is (draw, outcome), and `incidence[programme]` (draw, year). `year` is that from which
    incidence stays below the target, and inf if that is not within the run; `reaches` is the share of draws
    in which it is.
    """

    draws: int
    totals: dict[str, Array]
    averted: dict[str, dict[str, Estimate]]
    incidence: dict[str, Array]
    year: dict[str, Estimate]
    reaches: dict[str, float]

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (name, f"{what} averted", *vars(one).values())
            for name, some in self.averted.items()
            for what, one in some.items()
        ]
        rows += [(name, "year below target", *vars(one).values()) for name, one in self.year.items()]
        return frame(rows, ["programme", "what", "best_fit", "q025", "q975"])


def _estimate(best: float, values: Array) -> Estimate:
    low, high = np.quantile(values, 0.025, method="lower"), np.quantile(values, 0.975, method="higher")
    return Estimate(float(best), float(low), float(high))


def over_draws(
    plan: Plan, draws: Sequence[Mapping[str, ode.Model]], best: Mapping[str, Array | None], target: float
) -> OverDraws | None:
    known = {name: row for name, row in best.items() if row is not None}
    first, count = next(iter(best)), len(plan.outcomes)
    if not draws or first not in known:
        return None
    found = {name: np.array([plan.by_ode(draw[name], 12) for draw in draws]) for name in known}
    averted = {
        name: {
            outcome: _estimate(known[first][k] - known[name][k], found[first][:, k] - found[name][:, k])
            for k, outcome in enumerate(plan.outcomes)
        }
        for name in known
        if name != first
    }
    years = {
        name: plan.year_below(rows, target) for name, rows in found.items() if "cancers" in plan.outcomes
    }
    return OverDraws(
        draws=len(draws),
        totals={name: rows[:, :count] for name, rows in found.items()},
        averted=averted,
        incidence={name: plan.incidence(found[name]) for name in years},
        year={
            name: _estimate(float(plan.year_below(known[name], target)), some) for name, some in years.items()
        },
        reaches={name: float(np.isfinite(some).mean()) for name, some in years.items()},
    )
