"""The partnerships that stand when as many form as end, by separation or by the death of a partner."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ode.common import Array
from ode.dynamics import System

# A population is nearly stable if taking it as stable moves no stratum's partners by more than this share.
NEARLY_STABLE = 0.05


class Flows(NamedTuple):
    """People a time unit from one compartment to another, where -1 is the outside."""

    sources: Array
    targets: Array
    people: Array


class Standing(NamedTuple):
    """The `partners` in class j that all the people of class i have, and the most that a class has
    `needed`.
    """

    partners: Array
    needed: Array


@lru_cache(maxsize=8)
def _targets(system: System) -> Array:
    return np.array([-1 if channel.target is None else channel.target for channel in system.channels])


class Turnover(NamedTuple):
    """How people pass through classes, such as strata, as rates for each person in a class.

    `moves[i, j]` is from class i to class j. `leaving` is to where there are no partners: by death, by an
    exit, or into a compartment with `partnered = false`. `growth` is the rate at which a class grows.
    """

    moves: Array
    leaving: Array
    growth: Array

    @classmethod
    def of(
        cls, system: System, flows: Array, classes: Array, sizes: Array, more: Flows | None = None
    ) -> Turnover:
        """`classes` gives each compartment's class, and `len(sizes)` for one that has no partners.

        `flows` are those of the channels, and there may be `more`.
        """
        count = len(sizes)
        home = np.append(classes, count)
        table = np.zeros((count + 1, count + 1))
        np.add.at(table, (home[system.sources], home[_targets(system)]), np.nan_to_num(flows))
        if more:
            np.add.at(table, (home[more.sources], home[more.targets]), more.people)
        np.fill_diagonal(table, 0)
        # An empty class that people enter grows very fast, but not infinitely.
        sizes = np.maximum(sizes, 1e-12 * sizes.sum() + 1e-100)
        growth = (table.sum(axis=0) - table.sum(axis=1))[:count] / sizes
        return cls(table[:count, :count] / sizes[:, None], table[:count, count] / sizes, growth)

    def stationary_partners(self, forming: Array, ending: Array, growth: Array | float) -> Array:
        """The partners in class j that all the people of class i have, where that number grows at `growth`.

        `forming` is how many they gain in a time unit, and `ending` is each couple's rate of separation.
        """
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        loss = ending + growth + np.add.outer(self.leaving, self.leaving)
        if not self.moves.any():
            return np.asarray(forming / loss)
        each = sparse.csr_array((self.moves - np.diag(self.moves.sum(axis=1))).T)
        balance = sparse.diags_array(loss.ravel()) - sparse.kronsum(each, each)
        return np.maximum(spsolve(balance.tocsc(), forming.ravel()), 0).reshape(forming.shape)

    def standing(self, forming: Array, ending: Array, sizes: Array) -> Standing:
        """The partnerships among classes of these sizes, whether or not they all grow alike."""
        # Each class's people settle at a number of partners. Where classes grow at different rates the two
        # sides of a couple then disagree, and only the smaller number can be met.
        settled = self.stationary_partners(forming, ending, self.growth[:, None])
        growth = float(sizes @ self.growth / max(sizes.sum(), 1e-300))
        if growth > -(ending.min() / 2 + self.leaving.min()):
            # Near a stable population they need not: all partnerships grow as the whole population does.
            stable = self.stationary_partners(forming, ending, growth)
            gap = np.abs(stable - settled).sum(axis=1)
            if (gap <= NEARLY_STABLE * np.maximum(settled.sum(axis=1), sizes / 5)).all():
                return Standing(stable, np.maximum(settled.sum(axis=1), stable.sum(axis=1)))
        return Standing(np.minimum(settled, settled.T), settled.sum(axis=1))
