"""The directions in which a state can move, and linear equations and eigenvalues along them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..common import Array, sizes
from .arnoldi import rightmost
from .linear import (
    Factored,
    Jacobian,
    Matrix,
    Solve,
    dense,
    echelon,
    generic,
    null_space,
    solver,
)

# A matrix is singular, as far as rounding lets us tell, if its inverse is this much larger than its scale.
_SINGULAR = 1e11
# Full rows are scaled to this size, so that they are the last to be chosen as pivots.
_SMALL = 1e-3

# The rows, the columns and the values of some entries of a sparse matrix.
_Entries = tuple[Array, Array, Array]


class Subspace:
    """The changes of state that move only the `free` compartments, and alter none of the sums in `laws`.

    `laws` has a row of weights for each sum, in echelon form. A compartment that is constant by itself is not
    among them, and is not free.
    """

    def __init__(self, free: Array, laws: Array | None = None) -> None:
        laws = echelon(laws * free) if laws is not None else np.empty((0, len(free)))
        single = np.count_nonzero(laws, axis=1) == 1
        self.free: Array = free & ~laws[single].any(axis=0)
        self.laws: Array = laws[~single]
        self.dimension = int(self.free.sum()) - len(self.laws)

    def without(self, absent: Array) -> Subspace:
        """The directions that leave these compartments as they are."""
        return Subspace(self.free & ~absent, self.laws) if (self.free & absent).any() else self

    def totals(self, among: Array) -> Array:
        """The `laws`, and a row for each compartment `among` these that cannot move."""
        fixed = np.flatnonzero(among & ~self.free)
        return np.vstack([self.laws, np.equal.outer(fixed, np.arange(len(among)))])

    @cached_property
    def _basis(self) -> Array:
        """Orthonormal columns. Without laws, they are the unit vectors of the free compartments."""
        basis = np.zeros((len(self.free), self.dimension))
        basis[self.free] = null_space(self.laws[:, self.free], 0.0)
        return basis

    @cached_property
    def _normals(self) -> Matrix:
        """Orthonormal rows that span the `laws`."""
        if np.count_nonzero(self.laws, axis=0).max(initial=0) > 1:
            return np.linalg.qr(self.laws.T)[0].T * self.free
        normals = self.laws / np.linalg.norm(self.laws, axis=1, keepdims=True)
        if not sizes.is_sparse(len(normals)):
            return normals
        from scipy import sparse

        return sparse.csr_array(normals)

    def project(self, change: Array) -> Array:
        """The nearest direction to a vector, or to each row of an array."""
        return change * self.free - (self._normals.T @ (self._normals @ change.T)).T

    def solver(self, jacobian: Jacobian, border: tuple[Array, Array] | None = None) -> Solve:
        """Solves `project(jacobian @ d - right) = 0` for a direction d.

        A `border` is a column and a row that add one unknown and one equation, at the end of d and of
        `right`. It raises `LinAlgError` as `linear.solver` does.
        """
        if isinstance(jacobian, Factored):
            return self._sparse_solver(jacobian, border)
        if border:
            full = np.empty((len(border[1]),) * 2)
            full[:-1, :-1], full[:-1, -1], full[-1] = jacobian, *border
            jacobian = full
        if self.dimension == len(self.free):
            return solver(jacobian)
        basis = self._bordered_basis if border else self._basis
        reduced = solver(basis.T @ jacobian @ basis)
        return lambda right, transposed=False: basis @ reduced(basis.T @ right, transposed)

    @cached_property
    def _bordered_basis(self) -> Array:
        basis = np.pad(self._basis, (0, 1))
        basis[-1, -1] = 1
        return basis

    @cached_property
    def _law_entries(self) -> _Entries:
        law, compartment = np.nonzero(self.laws)
        return law, compartment, self.laws[law, compartment]

    def _scaled_entries(self, jacobian: Factored, rate: float) -> list[_Entries]:
        """The equations of the compartments and of the intermediates, with pivots of comparable size."""
        n, width = jacobian.shape[1], jacobian.inner.shape[1]
        # Each intermediate is measured by its response to all the variables.
        units = jacobian.responses(self.free)
        factors = np.divide(1, units, out=np.zeros(width), where=units > 0)
        factors[:n] /= rate
        # What cannot move gets a trivial equation, as the intermediates get their own part in theirs.
        trivial = np.flatnonzero(~np.pad(self.free, (0, width - n)))
        parts = [(trivial, trivial, -np.ones(len(trivial)))]
        for first, matrix in ((0, jacobian.outer), (n, jacobian.inner)):
            rows = first + np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
            parts.append((rows, matrix.indices, matrix.data * factors[rows] * units[matrix.indices]))
        return parts

    def _sparse_solver(self, jacobian: Factored, border: tuple[Array, Array] | None) -> Solve:
        """The intermediates and a multiplier for each law are further unknowns, which keeps it sparse."""
        from scipy import sparse

        width, rate = jacobian.inner.shape[1], np.abs(jacobian.outer.diagonal()).mean() or 1.0
        parts = self._scaled_entries(jacobian, rate)
        law, compartment, weight = self._law_entries
        parts += [(width + law, compartment, _SMALL * weight), (compartment, width + law, _SMALL * weight)]
        places, size = np.flatnonzero(self.free), width + len(self.laws) + bool(border)
        across = down = np.ones(len(places))
        if border:
            column, row, last = border[0][places] / rate, border[1][places], np.full(len(places), size - 1)
            a, b = (_SMALL / (np.abs(part).max(initial=0) or 1.0) for part in (column, row))
            corner = np.array([size - 1])
            parts += [
                (places, last, a * column),
                (last, places, b * row),
                (corner, corner, a * b * border[1][-1:]),
            ]
            places, across, down = np.append(places, -1), np.append(across, a), np.append(down, b * rate)
        rows, columns, values = map(np.concatenate, zip(*parts))
        kept = values != 0
        full = solver(sparse.csr_array((values[kept], (rows[kept], columns[kept])), (size, size)))

        def solve(right: Array, transposed: bool = False) -> Array:
            before, after = (across, down) if transposed else (down, across)
            padded = np.zeros((size, *right.shape[1:]), np.result_type(right, values))
            padded[places] = (right[places].T * before / rate).T
            result = np.zeros(right.shape, padded.dtype)
            result[places] = (full(padded, transposed)[places].T * after).T
            return result

        return solve

    def regular_solver(
        self, jacobian: Jacobian, rate: float, border: tuple[Array, Array] | None = None
    ) -> Solve | None:
        """As `solver`, or None if the equations are singular. `rate` is the size of the Jacobian's
        entries.
        """
        right = generic(len(self.free) + bool(border))
        try:
            solve = self.solver(jacobian, border)
            return solve if np.abs(solve(right)).max() * rate < _SINGULAR else None
        except np.linalg.LinAlgError:
            return None

    def _reduced(self, jacobian: Jacobian) -> Array:
        if not len(self.laws):
            return dense(jacobian)[self.free][:, self.free]
        return np.asarray(self._basis.T @ (jacobian @ self._basis))

    def eigenvalues(self, jacobian: Jacobian, rate: float, quickly: bool = False) -> Array:
        """The eigenvalues along these directions. `rate` is a typical rate of the model.

        They are all computed if that is affordable, which it is less often where they are wanted `quickly`,
        as at each point of a branch. Otherwise they are those that a search for the rightmost one finds.
        """
        if isinstance(jacobian, Factored) and not sizes.has_all_eigenvalues(self.dimension, quickly):
            return rightmost(self, jacobian, rate).values
        return np.linalg.eigvals(self._reduced(jacobian))

    def eigenpairs(self, jacobian: Jacobian, rate: float) -> tuple[Array, Array]:
        """As `eigenvalues`, with their eigenvectors as columns."""
        if isinstance(jacobian, Factored) and not sizes.has_all_eigenvalues(self.dimension, False):
            found = rightmost(self, jacobian, rate)
            return found.values, found.vectors
        values, vectors = np.linalg.eig(self._reduced(jacobian))
        return values, self._basis @ vectors
