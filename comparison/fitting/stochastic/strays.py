"""Rows of the data that lie far from what the model predicts, as a typing error does."""

from __future__ import annotations

import numpy as np

from ode.common import Array

# The chance that any row is named though the data follow the model, and the share of the draws in a tail.
_FALSE_ALARM, _TAIL = 0.01, 0.02
_FEWEST_DRAWS = 500


def _surprise(draws: Array, value: float) -> float:
    """For a value above every draw, minus the logarithm of its chance in an exponential tail through the
    highest. The tails of counts and of normal noise are lighter than that, so this errs towards silence.
    """
    if not value > draws.max():
        return 0.0
    tail = np.sort(draws)[-int(_TAIL * len(draws)) :]
    # Whole numbers can all be tied, and the next number is then no surprise.
    scale = max(tail.mean() - tail[0], 1e-12 if (tail % 1).any() else 0.5)
    return float((value - tail[0]) / scale - np.log(_TAIL))


def stray_rows(drawn: Array, low: Array, high: Array) -> list[int]:
    """The rows whose whole range from `low` to `high` is far from the (draw, row) predictions.

    The furthest comes first, since a gross error drags the fit away from correct rows on both sides of it.
    """
    surprises = np.zeros(len(low))
    for row, column in enumerate(drawn.T):
        if len(draws := column[np.isfinite(column)]) >= _FEWEST_DRAWS:
            surprises[row] = max(_surprise(draws, low[row]), _surprise(-draws, -high[row]))
    order = np.argsort(-surprises, kind="stable")
    return order[surprises[order] > np.log(2 * len(low) / _FALSE_ALARM)].tolist()
