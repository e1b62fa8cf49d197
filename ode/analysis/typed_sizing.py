"""Whole people for a model with independent types, each of whose copies must hold the same number."""

import numpy as np

from ..common import Array
from ..model import Model, Pools


def _along(counts: Array) -> Array:
    """By rounding the running sum, so that many small counts still come to their total."""
    return np.diff(np.floor(np.cumsum(counts) + 0.5), prepend=0)


def rounded_copies(model: Model, pools: Pools, people: Array) -> Array:
    """Whole counts near the model's own, scaled so that each pool holds these whole `people`."""
    x, sums = model.initial, model.sums("total")
    # A pool that is rounded up or down leaves that to its uninfected, so that rare states keep their totals.
    exact = x * people.sum() / (model.headcount or 1.0)
    whole = np.zeros(len(x))
    for members in map(np.array, sums.members):
        for type_ in range(pools.count):
            own = members[pools.type[members] == type_]
            whole[own] = _along(exact[own])
    whole[pools.uninfected] += people[:, None] - pools.totals(whole)
    for pool, type_ in np.argwhere(whole[pools.uninfected] < 0).tolist():
        first, *others = pools.members[pool][type_]
        while whole[first] < 0:
            fullest = max(others, key=lambda k: (whole[k] > 0, whole[k] - exact[k]))
            whole[[first, fullest]] += 1, -1
    return whole
