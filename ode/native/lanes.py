"""Eight numbers that machine code holds in vector registers, and works on all at once.

Arithmetic, comparisons and `abs` act on each lane, as they do in NumPy. The number of lanes is the same on
every processor, and no operation is fused or reordered, so the vector width of a processor changes no result.
"""

import numpy as np

from ..common import Array

LANES = 8
Lanes = Array


def spread(number: float) -> Lanes:
    """The same number in every lane."""
    return np.full(LANES, float(number))


def rotated(lanes: Lanes, places: int) -> Lanes:
    """Lane k gets the number from lane k + `places`, which must be a constant."""
    return np.roll(lanes, -places)


def total(lanes: Lanes) -> float:
    halves = lanes + rotated(lanes, 4)
    quarters = halves + rotated(halves, 2)
    return quarters[0] + quarters[1]


def largest(lanes: Lanes) -> float:
    halves = np.where(rotated(lanes, 4) > lanes, rotated(lanes, 4), lanes)
    quarters = np.where(rotated(halves, 2) > halves, rotated(halves, 2), halves)
    return max(quarters[0], quarters[1])


def transformed(columns: Array, lanes: Lanes) -> Lanes:
    """The product of a square matrix and the lanes."""
    first = (columns[0] * lanes[0] + columns[1] * lanes[1]) + (columns[2] * lanes[2] + columns[3] * lanes[3])
    second = (columns[4] * lanes[4] + columns[5] * lanes[5]) + (columns[6] * lanes[6] + columns[7] * lanes[7])
    return first + second
