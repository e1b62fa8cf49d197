"""An ensemble's tables by birth cohort. A cohort moves through the compartments, so its spread needs the
runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ode.common import InputError, frame
from ode.dynamics import ByBirth

if TYPE_CHECKING:
    import pandas as pd

    from .ensemble import Ensemble


def require_all_runs(ensemble: Ensemble) -> None:
    if len(ensemble.sample) < ensemble.runs:
        raise InputError("the spread of a birth cohort needs every run. Simulate with keep_runs=True.")


def frame_by_birth(ensemble: Ensemble, by: str | Sequence[str] | None, events: bool) -> pd.DataFrame:
    """As `Ensemble.to_frame`, or with `events` as `Ensemble.events_frame`, with a column for the year."""
    require_all_runs(ensemble)
    table = ByBirth(ensemble.model, ensemble.times, by, events)
    runs = table.of(ensemble.event_sample if events else ensemble.sample)
    sd = runs.std(axis=0, ddof=ensemble.runs > 1)
    columns = table.columns("transition" if events else "compartment") | {"mean": runs.mean(axis=0), "sd": sd}
    if not events:
        quantiles = zip(("q025", "median", "q975"), np.quantile(runs, [0.025, 0.5, 0.975], axis=0))
        columns |= {"se": sd / np.sqrt(ensemble.runs), **dict(quantiles)}
    return frame(columns)
