"""Exact linear algebra on small matrices of rational functions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from .rational import NotShown, Rational

Vector = list[Rational]
Matrix = list[Vector]


def block(matrix: Matrix, places: Sequence[int]) -> Matrix:
    return [[matrix[i][j] for j in places] for i in places]


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix)]


def shifted(number: Rational, matrix: Matrix) -> Matrix:
    """The number times the identity, less the matrix."""
    return [[number - a if i == j else -a for j, a in enumerate(row)] for i, row in enumerate(matrix)]


def pivots(matrix: Matrix) -> Iterator[Rational]:
    """The ratios of successive leading principal minors."""
    while matrix:
        (pivot, *first), *rest = matrix
        yield pivot
        matrix = [
            [a - row[0] * b / pivot if row[0] and b else a for a, b in zip(row[1:], first)] for row in rest
        ]


def determinant(matrix: Matrix) -> Rational:
    """By expansion along the first row, which never divides."""
    first, *rest = matrix
    if not rest:
        return first[0]
    return first[0].ring.total(
        entry * determinant([row[:j] + row[j + 1 :] for row in rest]) * (-1) ** j
        for j, entry in enumerate(first)
        if entry
    )


def solve(matrix: Matrix, right: Vector) -> Vector:
    rows = [[*row, value] for row, value in zip(matrix, right)]
    for k in range(len(rows)):
        rows[k:] = sorted(rows[k:], key=lambda row: not row[k])
        if not rows[k][k]:
            raise NotShown("a matrix is singular")
        pivot = rows[k] = [value / rows[k][k] if value else value for value in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [a - row[k] * b if b else a for a, b in zip(row, pivot)]
    return [row[-1] for row in rows]


def components(links: Sequence[Sequence[object]], strong: bool = False) -> list[list[int]]:
    """The connected parts of the graph of a matrix's entries that are not 0."""
    size = range(len(links))
    reach = [{j for j in size if i == j or links[i][j] or (links[j][i] and not strong)} for i in size]
    for k in size:
        reach = [found | reach[k] if k in found else found for found in reach]
    parts = [[j for j in size if j in reach[i] and i in reach[j]] for i in size]
    return [part for i, part in enumerate(parts) if part[0] == i]
