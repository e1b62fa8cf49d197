"""One grid of times for runs that start at different times."""

import numpy as np

from ..common import Array
from .schedule import rounding


def times_from(start: float, grid: Array) -> tuple[Array, Array]:
    """The times at which to record a run from `start`, and the place among them of each time of the grid.

    A time before the start has the place 0, which is the initial state.
    """
    is_later = grid > start + rounding(grid)
    later = grid[is_later] if is_later.any() else [start + (grid[-1] - grid[0])]
    return np.array([start, *later]), np.cumsum(is_later)
