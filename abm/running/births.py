"""An ensemble's tables by birth cohort. A cohort moves through the compartments, so its spread needs the
runs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, frame
from ode.dynamics import ByBirth

if TYPE_CHECKING:
    import pandas as pd


def frame_by_birth(table: ByBirth, records: Array) -> pd.DataFrame:
    """As `Ensemble.to_frame`, or for events as `Ensemble.events_frame`, from the records of all the runs."""
    runs, events = table.of(records), table.events
    sd = runs.std(axis=0, ddof=len(runs) > 1)
    columns = table.columns("transition" if events else "compartment") | {"mean": runs.mean(axis=0), "sd": sd}
    if not events:
        quantiles = zip(("q025", "median", "q975"), np.quantile(runs, [0.025, 0.5, 0.975], axis=0))
        columns |= {"se": sd / np.sqrt(len(runs)), **dict(quantiles)}
    return frame(columns)
