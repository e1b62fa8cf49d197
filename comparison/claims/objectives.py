"""What a search for a counterexample minimises."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import ode
from ode.common import Array

# A margin must be below this to count, so that rounding refutes nothing.
VIOLATION_MARGIN = -1e-5
# A margin of this or more says that the claim's condition does not hold.
OUTSIDE = 2.0
# The logarithms of the factors by which transmission is moved from its threshold.
BESIDE = np.geomspace(1e-4, 12, 60)


class Margin(NamedTuple):
    """From -1 to 1, at the model with its transmission multiplied by `force`."""

    value: float
    force: float = 1.0


class Objective(NamedTuple):
    """`effort` is the evaluations that it gets for each of --samples. It `scans` transmission itself.

    `stacked` gives the margins at many points of the box at once, with nan for those that it cannot tell.
    """

    margin: Callable[[ode.Model], Margin]
    effort: float
    scans: bool = False
    stacked: Callable[[Array], Array] | None = None


def reach(side: int, slacks: Array, numbers: Array) -> Array:
    """Above 0 where a condition holds although the threshold number is above 1 (side 1) or below it (-1)."""
    return np.asarray(np.minimum(slacks, np.tanh(side * np.log(numbers) / 2)))


def forwardness(a: Array | float, terms: Array | float) -> Array:
    """Above 0 for a forward bifurcation: the coefficient a, as a share of the terms that make it up."""
    return np.asarray(-a / np.maximum(np.maximum(terms, np.abs(a)), 1e-300))


def before_a_fold(lean: Array | float) -> Array:
    """The margin of a branch that leaves its threshold forwards. It falls towards that of one with a fold."""
    return np.asarray(0.2 + 0.8 * lean)
