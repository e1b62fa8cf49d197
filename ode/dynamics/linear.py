"""Linear algebra that is written once for small and large models.

A matrix is a NumPy array for a small model, and a SciPy sparse array for a large one. A large Jacobian is
`Factored`, because every susceptible compartment may depend on every infectious one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np

from ..common import Array, sizes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Matrix: TypeAlias = "Array | csr_array"
Jacobian: TypeAlias = "Array | Factored"
# SuperLU keeps a pivot on the diagonal, and so the factors sparse, unless it is this much smaller than
# another.
_PIVOT_THRESHOLD = 1e-5


class Solve(Protocol):
    """Solves a linear system, or its transpose, for a vector or for the columns of an array."""

    def __call__(self, right: Array, transposed: bool = False) -> Array: ...


@dataclass(frozen=True, eq=False)
class Factored:
    """A matrix that acts through intermediate variables, such as the forces of infection.

    The columns of `outer` and `inner` are the variables and then the intermediates. `outer` has the matrix's
    own rows. `inner` has a row for each intermediate, and uses only those of earlier `levels`.
    """

    outer: csr_array
    inner: csr_array
    levels: tuple[slice, ...]

    # This makes NumPy leave `array @ factored` to `__rmatmul__`.
    __array_ufunc__ = None

    @classmethod
    def of(cls, matrix: csr_array) -> Factored:
        """A sparse matrix that needs no intermediates."""
        return cls(matrix.tocsr(), matrix.tocsr()[:0], ())

    @property
    def shape(self) -> tuple[int, int]:
        return self.outer.shape[0], self.inner.shape[1] - self.inner.shape[0]

    @cached_property
    def _by_level(self) -> list[csr_array]:
        return [self.inner[level] for level in self.levels]

    def extended(self, values: Array, added: Array | None = None) -> Array:
        """The values of the variables, and below them those of the intermediates, with `added` to each."""
        n = self.shape[1]
        result = np.zeros((self.inner.shape[1], *values.shape[1:]), np.result_type(values, self.inner.dtype))
        result[:n] = values
        for level, rows in zip(self.levels, self._by_level):
            result[n:][level] = rows @ result if added is None else rows @ result + added[level]
        return result

    def responses(self, moving: Array) -> Array:
        """A bound on the change of each variable and intermediate if each of those `moving` changes by 1."""
        result, weights = np.pad(moving * 1.0, (0, self.inner.shape[0])), abs(self.inner)
        for _ in self.levels:
            result[len(moving) :] = weights @ result
        return result

    def __matmul__(self, values: Array) -> Array:
        return np.asarray(self.outer @ self.extended(values))

    def __rmatmul__(self, left: Matrix) -> Any:
        if not isinstance(left, np.ndarray):
            return replace(self, outer=(left @ self.outer).tocsr())
        n, result = self.shape[1], self.outer.T @ left.T
        for level, rows in zip(self.levels[::-1], self._by_level[::-1]):
            result += rows.T @ result[n:][level]
        return result[:n].T


def dense(matrix: Matrix | Jacobian) -> Array:
    if isinstance(matrix, Factored):
        matrix = columns_of(matrix, np.ones(matrix.shape[1], bool))
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def times(matrix: Matrix, factors: Array) -> Matrix:
    """The elementwise product with a row or a column of factors."""
    if isinstance(matrix, np.ndarray):
        return matrix * factors
    product = matrix.tocsr(copy=True)
    product.data = product.data * (
        np.repeat(factors, np.diff(product.indptr)) if factors.ndim > 1 else factors[product.indices]
    )
    product.eliminate_zeros()
    return product


def add_to(total: Array, matrix: Matrix) -> None:
    """Add a matrix to an array, in place."""
    if isinstance(matrix, np.ndarray):
        total += matrix
    else:
        entries = matrix.tocoo()
        total[entries.coords] += entries.data


def positive_part(matrix: Matrix) -> Matrix:
    return (matrix + abs(matrix)) / 2


def block(matrix: Matrix, rows: Array, columns: Array) -> Matrix:
    """The rows and columns that two masks select."""
    return matrix[rows.nonzero()[0]][:, columns.nonzero()[0]]


def columns_of(jacobian: Jacobian, mask: Array) -> Matrix:
    """The matrix written out, with zeros outside the masked columns."""
    if isinstance(jacobian, np.ndarray):
        return np.where(mask, jacobian, 0.0)
    from scipy import sparse

    known = times(sparse.eye_array(len(mask), format="csr"), mask)
    for rows in jacobian._by_level:
        known = sparse.vstack([known, rows[:, : known.shape[0]] @ known], format="csr")
    return jacobian.outer @ known


def is_finite(matrix: Matrix | Jacobian) -> bool:
    if isinstance(matrix, Factored):
        return is_finite(matrix.outer) and is_finite(matrix.inner)
    return bool(np.isfinite(matrix if isinstance(matrix, np.ndarray) else matrix.data).all())


def finite(matrix: Any) -> Any:
    """The matrix with zeros for its infinite and undefined entries."""
    if is_finite(matrix):
        return matrix
    if isinstance(matrix, np.ndarray):
        return np.where(np.isfinite(matrix), matrix, 0.0)
    if isinstance(matrix, Factored):
        return replace(matrix, outer=finite(matrix.outer), inner=finite(matrix.inner))
    return type(matrix)((finite(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def plus_diagonal(matrix: Any, diagonal: Array) -> Any:
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(diagonal)
    from scipy import sparse

    if isinstance(matrix, Factored):
        return replace(matrix, outer=plus_diagonal(matrix.outer, diagonal))
    return matrix + sparse.diags_array(diagonal, shape=matrix.shape, format="csr")


def plus_product(jacobian: Jacobian, left: Array, right: Array) -> Jacobian:
    """`jacobian + left @ right`, where `right` has few rows."""
    if isinstance(jacobian, np.ndarray):
        return jacobian + left @ right
    from scipy import sparse

    known, width = jacobian.inner.shape
    inner = sparse.vstack([jacobian.inner, np.pad(right, ((0, 0), (0, known)))], format="csr")
    inner.resize(known + len(right), width + len(right))
    outer = sparse.hstack([jacobian.outer, sparse.csr_array(left)], format="csr")
    return Factored(outer, inner, (*jacobian.levels, slice(known, known + len(right))))


@lru_cache(maxsize=32)
def _ordering(starts: bytes, columns: bytes) -> tuple[Array, ...]:
    """An order that keeps the factors sparse, its inverse, and the pattern by columns in that order.

    Finding it takes longer than a factorisation, and the same pattern comes again and again.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import structural_rank
    from scipy.sparse.linalg import splu

    indptr, indices = (np.frombuffer(part, np.int64).copy() for part in (starts, columns))
    links = sparse.csr_array((np.ones(len(indices)), indices, indptr), (len(indptr) - 1,) * 2)
    # SuperLU can crash on such a matrix, where it should refuse it.
    if structural_rank(links) < links.shape[0]:
        raise np.linalg.LinAlgError("the matrix is singular whatever its entries are")
    dominant = plus_diagonal(links, np.diff(indptr) + 1.0).tocsc()
    back = splu(dominant, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True}).perm_c
    order, links.data = np.argsort(back), np.arange(1, len(indices) + 1)
    ordered = links[order][:, order].tocsc()
    return order, back, ordered.data - 1, ordered.indices, ordered.indptr


def solver(matrix: Matrix) -> Solve:
    """A function that solves linear equations with this matrix, or with its transpose.

    If the matrix is exactly singular, `LinAlgError` is raised here or by that function.
    """
    if isinstance(matrix, np.ndarray):
        return lambda right, transposed=False: np.linalg.solve(matrix.T if transposed else matrix, right)
    if not is_finite(matrix):
        raise np.linalg.LinAlgError("the matrix is not finite")
    if not sizes.is_nearly_full(matrix.nnz, matrix.shape[0]):
        return _sparse_solver(matrix)
    from scipy.linalg import lapack, lu_solve

    *factors, singular = lapack.get_lapack_funcs("getrf", [matrix.data])(matrix.toarray())
    if singular:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda right, transposed=False: lu_solve(factors, right, transposed, check_finite=False)


def _sparse_solver(matrix: csr_array) -> Solve:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = matrix.tocsr()
    matrix.sort_indices()
    order, back, entries, rows, starts = _ordering(
        *(part.astype(np.int64).tobytes() for part in (matrix.indptr, matrix.indices))
    )
    ordered = sparse.csc_array((matrix.data[entries], rows, starts), matrix.shape)
    try:
        # Smaller supernodes than the default are faster, but SuperLU then crashes on some singular matrices.
        lu = splu(ordered, "NATURAL", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None

    def solve(right: Array, transposed: bool = False) -> Array:
        # One step of iterative refinement wins back what the small pivots lose.
        side, own = ("T", ordered.T) if transposed else ("N", ordered)
        first = lu.solve(right[order], side)
        return np.asarray(first + lu.solve(right[order] - own @ first, side))[back]

    return solve


def perron(apply: Callable[[Array], Array], size: int) -> tuple[float, Array]:
    """The spectral radius of a non-negative matrix, which is given by its action, and its eigenvector.

    The eigenvector sums to 1.
    """
    if not size:
        return 0.0, np.empty(0)
    if sizes.is_sparse(size) and size > 2:
        from scipy.sparse.linalg import LinearOperator, eigs

        # Arnoldi's method cannot start from a zero, and would give a nilpotent matrix its rounding error.
        start = np.ones(size)
        while start.any() and np.count_nonzero(image := apply(start)) < np.count_nonzero(start):
            start = image / (image.max() or 1.0)
        if not start.any():
            return 0.0, start
        values, vectors = eigs(
            LinearOperator((size, size), apply, dtype=float), 1, which="LR", v0=start, rng=0
        )
    else:
        values, vectors = np.linalg.eig(apply(np.eye(size)))
    vector = np.abs(vectors[:, values.real.argmax()])
    return float(np.abs(values).max()), vector / vector.sum()


def reached(edges: Matrix, seeds: Array) -> Array:
    """The `seeds`, and all that can be reached from them along `edges[to, from]`, which are not negative."""
    while ((wider := seeds | (edges @ seeds > 0)) != seeds).any():
        seeds = wider
    return seeds


def null_space(matrix: Array, tolerance: float = 1e-9) -> Array:
    """Orthonormal columns that the matrix sends to zero."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return right[(values > tolerance).sum() :].T


def echelon(rows: Array) -> Array:
    """The same row space with each row led by a 1 of its own, so that a group's total is a row of ones."""
    rows, done = rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300), 0
    for column in range(rows.shape[1]):
        if done == len(rows):
            break
        best = done + int(np.abs(rows[done:, column]).argmax())
        if abs(rows[best, column]) > 1e-6:
            rows[[done, best]] = rows[[best, done]]
            pivot, others = rows[done] / rows[done, column], np.flatnonzero(rows[:, column])
            rows[others] -= np.outer(rows[others, column], pivot)
            rows[done] = pivot
            done += 1
    rows = rows[:done]
    return np.where(np.abs(rows - np.round(rows)) < 1e-7, np.round(rows), rows) + 0.0


@lru_cache(maxsize=64)
def generic(size: int) -> Array:
    """Numbers from 1 to 2 that favour no coincidence. Callers share the array, and must not change it."""
    return 1 + np.arange(1, size + 1) * (np.sqrt(5) - 1) / 2 % 1 * (1 - 1e-3 * np.cos(np.arange(size) ** 2))
