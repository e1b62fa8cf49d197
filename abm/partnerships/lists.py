"""Many lists in one pool of pages, and a tree of sums. Both give a random draw without a search of all."""

from typing import NamedTuple

import numpy as np

from ode.common import Array

from ..kernels import inlined, int64

WRAPAROUND = False

_BITS = 8
_PAGE = 1 << _BITS
# The first items of every list stand together, before the pages. A large model has thousands of short lists,
# which then take little of the processor's cache.
_HEAD = 32


class Lists(NamedTuple):
    pages: Array  # (page of a list, list), so that the first pages of all lists are found in little memory
    items: Array
    sizes: Array  # after the lists' own: how many pages are spare
    spare: Array


def new_lists(lists: int, longest: int, total: int) -> Lists:
    count = total // _PAGE + lists + 1
    sizes = np.append(np.zeros(lists, np.int64), count)
    first = lists * _HEAD // _PAGE + 1
    spare = np.arange(first, first + count, dtype=np.int32)[::-1].copy()
    return Lists(
        np.empty((longest // _PAGE + 1, lists), np.int32),
        np.empty((first + count) * _PAGE, np.int32),
        sizes,
        spare,
    )


@inlined
def slot(lists: Lists, which: int, position: int) -> int:
    beyond = position - _HEAD
    if beyond < 0:
        return which * _HEAD + position
    return (int64(lists.pages[beyond >> _BITS, which]) << _BITS) + (beyond & (_PAGE - 1))


@inlined
def item_at(lists: Lists, which: int, position: int) -> int:
    return int64(lists.items[slot(lists, which, position)])


@inlined
def append(lists: Lists, which: int, item: int) -> int:
    position, last = lists.sizes[which], len(lists.sizes) - 1
    if position & (_PAGE - 1) == _HEAD:
        lists.sizes[last] -= 1
        lists.pages[position >> _BITS, which] = lists.spare[lists.sizes[last]]
    lists.items[slot(lists, which, position)] = item
    lists.sizes[which] += 1
    return position


@inlined
def remove(lists: Lists, which: int, position: int) -> int:
    """Returns the item that was last, which takes this position."""
    end, last = lists.sizes[which] - 1, len(lists.sizes) - 1
    moved = item_at(lists, which, end)
    lists.items[slot(lists, which, position)] = moved
    lists.sizes[which] = end
    if end & (_PAGE - 1) == _HEAD:
        lists.spare[lists.sizes[last]] = lists.pages[end >> _BITS, which]
        lists.sizes[last] += 1
    return moved


@inlined
def clear(lists: Lists, which: int) -> None:
    last = len(lists.sizes) - 1
    for page in range((lists.sizes[which] - _HEAD + _PAGE - 1) >> _BITS):
        lists.spare[lists.sizes[last]] = lists.pages[page, which]
        lists.sizes[last] += 1
    lists.sizes[which] = 0


def new_tree(leaves: int) -> Array:
    """Entry 1 is the total, and entry k the sum of 2k and 2k + 1."""
    return np.zeros(2 << max(leaves - 1, 1).bit_length())


@inlined
def set_leaf(tree: Array, leaf: int, value: float) -> None:
    node = (len(tree) >> 1) + leaf
    tree[node] = value
    while node > 1:
        value += tree[node ^ 1]
        node >>= 1
        tree[node] = value


@inlined
def add_up(tree: Array) -> None:
    """After the leaves, which are the second half of the tree, have been written directly."""
    for node in range((len(tree) >> 1) - 1, 0, -1):
        tree[node] = tree[2 * node] + tree[2 * node + 1]


@inlined
def find_leaf(tree: Array, target: float) -> int:
    node = 1
    while node < len(tree) >> 1:
        left = tree[2 * node]
        right = (target >= left) & (tree[2 * node + 1] > 0)
        node, target = 2 * node + right, target - left * right
    return node - (len(tree) >> 1)
