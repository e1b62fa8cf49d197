"""From the chance that a partnership passes on an infection to its odds: its rate over the rate of ending.

One infection alone has the odds β / (1 − β). Another that rules it out, as where a person holds one type at a
time, comes off the denominator too. One that leaves her at the same risk, as with co-infection, does not.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ode.common import Array


class Odds:
    """`chance_ids` is (infection, class of partner), with 0 for none. `ids` has the same shape, and points to
    what a call gives.
    """

    def __init__(self, chance_ids: Array, sources: Sequence[int], targets: Sequence[int | None]) -> None:
        leaving: dict[int | None, list[int]] = defaultdict(list)
        for k, source in enumerate(sources):
            leaving[source].append(k)
        self._width = width = max(map(len, leaving.values()))

        def padded(some: list[int]) -> list[int]:
            return some + [-1] * (width - len(some))

        # Each infection and the others from its compartment, and then those that are open after each of them.
        rivals = np.array([padded([k, *(j for j in leaving[x] if j != k)]) for k, x in enumerate(sources)])
        onward = np.array([padded(leaving[x]) for x in (*targets, None)])
        rows = np.hstack([rivals, onward[rivals].reshape(len(rivals), -1)])
        cases = np.vstack([chance_ids, 0 * chance_ids[:1]])[rows].swapaxes(1, 2).reshape(-1, rows.shape[1])
        self._cases, ids = np.unique(cases * (cases[:, :1] > 0), axis=0, return_inverse=True)
        self.ids = ids.reshape(chance_ids.shape).astype(np.int32)
        self._sources = np.array(sources)

    def rival_chances(self, chances: Array) -> Array:
        """For each id: its own chance, and that of what rules it out. Where an infection rules out only a
        part of the remaining risk, it takes that share of each.
        """
        own, after = np.hsplit(chances[self._cases], [self._width])
        others = own.sum(axis=1, keepdims=True) - own
        left = after.reshape(len(own), self._width, -1).sum(axis=2)
        lost = (1 - left / np.where(others > 0, others, 1)).clip(0, 1)
        return own[:, 0] + (own * lost)[:, 1:].sum(axis=1)

    def __call__(self, chances: Array) -> Array:
        return chances[self._cases[:, 0]] / (1 - self.rival_chances(chances))

    def highest(self, odds: Array) -> float:
        """The greatest sum for one person with one partner."""
        totals = np.zeros((self._sources.max() + 1, np.size(self.ids, 1)))
        np.add.at(totals, self._sources, odds[self.ids])
        return float(totals.max())
