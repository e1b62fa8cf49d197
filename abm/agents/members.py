"""The lists of those in each compartment and class of degree, which share one array.

With few compartments, each list has room for everybody. With many, that would take compartments times people
of memory. A full list then moves to the free end of one half of the array, with twice the room. When that
half is used up, all lists are packed into the other.
"""

from typing import NamedTuple

import numpy as np

from ode.common import Array, sizes

from ..kernels import helper, inlined

WRAPAROUND = False

# Columns of `Members.lists`, and entries of `Members.free`.
START, ROOM = range(2)
FIRST_FREE, END_OF_HALF = range(2)
# A list gains this much room beyond its share, so that an empty one has some.
_SPARE = 4


class Members(NamedTuple):
    """`lists` and `sizes` have the axes (compartment, class)."""

    entries: Array
    lists: Array
    sizes: Array
    free: Array


def new_members(compartments: int, class_sizes: Array, copies: int) -> Members:
    """For places in classes of these sizes, each of which is in a list for each of the `copies`."""
    lists = np.zeros((compartments, len(class_sizes), 2), np.int64)
    if compartments <= sizes.FULL_LIST_COMPARTMENTS:
        lists[:, :, ROOM] = class_sizes
        lists[:, :, START] = np.cumsum(lists[:, :, ROOM]).reshape(compartments, -1) - class_sizes
        length = compartments * int(class_sizes.sum())
    else:
        # Packed lists take at most half of a half.
        length = 2 * (3 * copies * int(class_sizes.sum()) + _SPARE * lists.size)
    counts = np.zeros(lists.shape[:2], np.int64)
    return Members(np.zeros(length, np.int32), lists, counts, np.array([0, length // 2]))


@inlined
def _move_list(members: Members, compartment: int, group: int, room: int) -> None:
    old, new = members.lists[compartment, group, START], members.free[FIRST_FREE]
    for k in range(members.sizes[compartment, group]):
        members.entries[new + k] = members.entries[old + k]
    members.lists[compartment, group, START], members.lists[compartment, group, ROOM] = new, room
    members.free[FIRST_FREE] += room


@helper
def make_room(members: Members, compartment: int, group: int) -> None:
    """Every list keeps its order, so a run does not depend on where its lists lie."""
    room, half = 2 * members.sizes[compartment, group] + _SPARE, len(members.entries) // 2
    if members.free[FIRST_FREE] + room <= members.free[END_OF_HALF]:
        _move_list(members, compartment, group, room)
        return
    members.free[FIRST_FREE] = half if members.free[END_OF_HALF] == half else 0
    members.free[END_OF_HALF] = members.free[FIRST_FREE] + half
    for one in range(members.sizes.shape[0]):
        for other in range(members.sizes.shape[1]):
            _move_list(members, one, other, 3 * members.sizes[one, other] // 2 + _SPARE)
