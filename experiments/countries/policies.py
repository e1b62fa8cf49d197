"""The programmes by the ODE, at the best fit and over its draws."""

from __future__ import annotations

import numpy as np
import pandas as pd

import hpvlab
from ode.common import Array

from .tally import PROGRAMMES, YEARS, Tallied, Tally, started, under, year_below

DRAWS, _AT_ONCE = 30, 4


def over_draws(model: hpvlab.Model, names: tuple[str, ...], values: Array) -> dict[str, Tallied]:
    """Each row of values runs from the model's start, and every programme from its state in 2025."""
    states = hpvlab.solve_many(model, dict(zip(names, values.T)), times=YEARS[:1], rtol=1e-6).states[:, -1]
    table, today, found = np.hstack([values, states.clip(0)]), started(model, YEARS[0], states[0]), {}
    for programme in PROGRAMMES:
        changed, rows = under(today, programme), []
        tally = Tally(changed, expected=False)
        for part in np.array_split(table, -(-len(table) // _AT_ONCE)):
            paths = hpvlab.solve_many(
                changed, dict(zip((*names, *model.names), part.T)), times=YEARS, rtol=1e-6
            )
            rows.append(tally(paths.states, paths.events))
        found[programme] = Tallied.of(np.vstack(rows))
    return found


def effects(found: dict[str, Tallied]) -> pd.DataFrame:
    """The first row of each is the best fit, and `low` and `high` hold 95% of the others."""
    rows, none = [], found["none"]
    for programme, one in found.items():
        figures = {"incidence_2124": one.incidence[:, -1], "year_below_4": year_below(one.incidence)}
        if programme != "none":
            figures |= {
                "fall": 1 - one.incidence[:, -1] / none.incidence[:, 0],
                "cancers_averted": none.cancers - one.cancers,
                "doses_for_each": one.doses / (none.cancers - one.cancers),
            }
        for what, values in figures.items():
            low = np.quantile(values[1:], 0.025, method="lower")
            high = np.quantile(values[1:], 0.975, method="higher")
            rows.append((programme, what, values[0], low, high))
    return pd.DataFrame(rows, columns=["programme", "what", "best_fit", "low", "high"])


def by_ageing(cohorts: dict[str, Tallied], rates: dict[str, Tallied]) -> pd.DataFrame:
    """The best fit's results with birth cohorts, and with ageing at a rate."""
    rows = [
        (
            ageing,
            programme,
            one.incidence[0, -1],
            year_below(one.incidence)[0],
            1 - one.cancers[0] / found["none"].cancers[0],
        )
        for ageing, found in (("cohorts", cohorts), ("rate", rates))
        for programme, one in found.items()
    ]
    return pd.DataFrame(rows, columns=["ageing", "programme", "incidence_2124", "year_below_4", "averted"])
