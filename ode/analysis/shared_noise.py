"""Independent types: the noise of an event in a person's life is the same in every type's copy."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from ..common import Array
from ..dynamics import Matrix, System
from ..model import Pools


class SharedNoise:
    """The channels that follow one event in one copy make a set.

    Were their noises independent, a set's total would not be that of the channels that lead it. So the
    difference is shared out among its channels, in proportion to their flows. That is what `gillespie` does.
    """

    def __init__(self, system: System, pools: Pools) -> None:
        from scipy import sparse

        sets, leaders = defaultdict[tuple[int, int], list[int]](list), defaultdict[int, list[int]](list)
        types = [int(pools.type[min(channel.change)]) for channel in system.channels]
        for k, channel in enumerate(system.channels):
            # The deaths that the types cause in one pool are numbered below the occasions.
            event = channel.occasion if channel.occasion >= 0 else -1 - int(pools.pool[min(channel.change)])
            if channel.follows:
                sets[event, types[k]].append(k)
            elif channel.fatal or channel.occasion >= 0:
                leaders[event].append(k)
        entries = [(row, k, -1) for row, members in enumerate(sets.values()) for k in members]
        self._sets, self._followers, _ = np.array(entries, int).reshape(-1, 3).T
        entries += [(row, k, 1) for row, (e, own) in enumerate(sets) for k in leaders[e] if types[k] != own]
        rows, columns, signs = np.array(entries, int).reshape(-1, 3).T
        self._gaps = sparse.csr_array((signs * 1.0, (rows, columns)), (len(sets), len(types)))
        self._effect = system.stoichiometry

    def effect(self, flows: Array) -> Matrix:
        """What takes the place of the stoichiometry for noises that are independent among the channels."""
        from scipy import sparse

        own = np.abs(flows[self._followers])
        totals = np.bincount(self._sets, own)[self._sets]
        places = self._followers, self._sets
        shares = sparse.csr_array((own / np.where(totals > 0, totals, 1), places), self._gaps.shape[::-1])
        return self._effect + self._effect @ shares @ self._gaps
