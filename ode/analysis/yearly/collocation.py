"""Periodic linear equations, as one sparse system for their values at some moments of the year.

The moments are the nodes of Radau IIA collocation (Hairer and Wanner, IV.5). With k of them in an interval it
has the order 2k - 1, it is stable for any rates, and its last node is the interval's end.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ...common import Array
from ...dynamics import Factored, columns_of, reached, times

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The first interval is so many of the shortest stays, and each later one ends so many times later.
_FIRST_INTERVAL, _WIDENING = 4.0, 3.0


class Mesh(NamedTuple):
    """A function's slopes at the `times` are `slopes @ values + opening * (its value at time 0)`.

    Its integral over the year is `weights @ values`.
    """

    times: Array
    weights: Array
    slopes: Array
    opening: Array

    def periodic(self, blocks: Sequence[csr_array], shift: csr_array) -> csr_array:
        """The matrix of dy/dt + block(t) y, where y begins the year as `shift` times its last value."""
        from scipy import sparse

        wrapping = np.outer(self.opening, np.arange(len(self.times)) == len(self.times) - 1)
        own = sparse.kron(sparse.csr_array(self.slopes), sparse.eye_array(shift.shape[0]), "csr")
        return (
            own + sparse.block_diag(blocks) + sparse.kron(sparse.csr_array(wrapping), shift, "csr")
        ).tocsr()


def _radau(count: int) -> tuple[Array, Array]:
    """The nodes in (0, 1], and the matrix that integrates from 0 to each of them."""
    nodes = np.sort(legendre.legroots([*[0] * (count - 1), -1, 1]).real)
    nodes[-1] = 1.0
    integrals = legendre.legval(nodes, legendre.legint(np.eye(count), lbnd=-1)).T / 2
    return (nodes + 1) / 2, integrals @ np.linalg.inv(legendre.legvander(nodes, count - 1))


def mesh_for(year: float, fastest: float, nodes: int, depth: int) -> Mesh:
    """Intervals are short just after ageing, when counts change fastest. `depth` adds still shorter ones."""
    count = max(0, int(np.ceil(np.log(max(fastest * year / _FIRST_INTERVAL, 1)) / np.log(_WIDENING)))) + depth
    edges = np.append(0, year / _WIDENING ** np.arange(count, -1, -1))
    own, integrals = _radau(nodes)
    size, widths = nodes * (count + 1), np.diff(edges)
    # The first column is for the value at time 0.
    slopes = np.zeros((size, size + 1))
    for k, width in enumerate(widths):
        rows, inverse = slice(k * nodes, (k + 1) * nodes), np.linalg.inv(integrals) / width
        slopes[rows, 1:][:, rows], slopes[rows, k * nodes] = inverse, -inverse.sum(axis=1)
    moments = (edges[:-1, None] + np.outer(widths, own)).ravel()
    return Mesh(moments, np.outer(widths, integrals[-1]).ravel(), slopes[:, 1:], slopes[:, 0])


def written_out(matrix: Factored, columns: Array) -> csr_array:
    """As `columns_of`, for a matrix that uses few of its intermediates."""
    from scipy import sparse

    size, count = matrix.shape[1], matrix.inner.shape[0]
    uses = sparse.csr_array(abs(matrix.inner[:, size:]).T)
    needed = reached(uses, abs(matrix.outer).sum(axis=0)[size:] > 0) if count else np.zeros(0, bool)
    if not needed.any():
        return sparse.csr_array(times(matrix.outer[:, :size], columns))
    inner = sparse.csr_array(times(matrix.inner, needed[:, None]))
    return sparse.csr_array(columns_of(Factored(matrix.outer, inner, matrix.levels), columns))
