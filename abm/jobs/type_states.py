"""Independent types among individuals: each person's states at the start, and the count of co-infection."""

import numpy as np

from ode.common import Array
from ode.model import Pools


def states_for_types(pools: Pools, first: Array, start: Array, generator: np.random.Generator) -> Array:
    """Each person's slot for each type, given that for the `first` type and the counts at the `start`.

    Within a pool the types are dealt out independently. But people reach a later shared compartment, such
    as V, for all their types at once, so it holds the same people as far as its counts allow. An entry of
    `first` that is no slot, such as an empty node, is kept for every type.
    """
    states, counts = np.tile(first[:, None], pools.count), start.astype(np.int64)
    people = generator.permutation(np.flatnonzero(first < len(start)))
    people = people[np.argsort(pools.pool[first[people]], kind="stable")]
    ends = np.cumsum(np.bincount(pools.pool[first[people]], minlength=len(pools.members)))
    for copies, members in zip(pools.members, np.split(people, ends[:-1])):
        for type_, slots in enumerate(copies[1:] if len(members) else (), 1):
            left, is_open = counts[slots], np.ones(len(members), bool)
            for rank in range(1, int(pools.is_shared[slots].sum())):
                same = np.flatnonzero(first[members] == copies[0][rank])[: left[rank]]
                states[members[same], type_], is_open[same] = slots[rank], False
                left[rank] -= len(same)
            states[members[is_open], type_] = generator.permutation(np.repeat(slots, left))
    return states


def coinfection_width(types: int) -> int:
    """A row counts those with 0, 1, 2 and more types, and then those with each two, as a square matrix."""
    return types + 1 + types**2


def count_coinfection(carries: Array) -> Array:
    """That row, from whether each person is infected with each type."""
    by_number = np.bincount(carries.sum(axis=1), minlength=carries.shape[1] + 1)
    return np.append(by_number, carries.T @ (1.0 * carries))
