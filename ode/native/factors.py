"""The Jacobian J, and the sparse factors of I − zJ for four complex numbers z at once.

The first four lanes hold the real parts of four complex numbers, and the last four their imaginary parts.
"""

import math

import numpy as np

from .field import LANE_NUMBERS, evaluate, slope_of
from .lanes import LANES, Lanes, rotated, spread
from .tables import Pattern, Program, Task, Work

IS_REAL = LANE_NUMBERS < LANES // 2


def find_jacobian(program: Program, pattern: Pattern, task: Task, work: Work, y: int, time: float) -> None:
    """Right after the slope at y has gone into `work.first`. It serves only to converge on each step."""
    n = program.size
    for k in range(pattern.rows[n]):
        work.jacobian[k] = 0.0
    for k in range(pattern.filled):
        rate = work.cells[program.rate_cells[pattern.entries[2 * k + 1]]][0]
        if abs(rate) < math.inf:
            work.jacobian[pattern.entries[2 * k]] += pattern.weights[k] * rate
    least = 1e-3 * abs(work.cells[n][0]) / n + 1e3 * task.atol / task.rtol
    # By differences, with a column in each lane.
    for batch in range((n + LANES - 1) // LANES if pattern.filled < 0 else 0):
        first = batch * LANES
        for j in range(n):
            shift = 1e-7 * (abs(task.state[y + j]) + least)
            work.moves[n + j] = np.where(j - first == LANE_NUMBERS, shift, 0.0)
        evaluate(program, task, work, y, n, spread(time), 0)
        for i in range(n):
            differences = slope_of(program, work, i) - work.first[i]
            for j in range(first, min(first + LANES, n)):
                work.jacobian[i * n + j] = differences[j - first] / work.moves[n + j][j - first]


def _product(a: Lanes, b: Lanes) -> Lanes:
    return np.where(IS_REAL, a, rotated(a, 4)) * b + np.where(IS_REAL, -rotated(a, 4), a) * rotated(b, 4)


def factorise(pattern: Pattern, work: Work, n: int, z: Lanes) -> None:
    """LU without pivoting: flows between compartments make the diagonal dominant. Its inverse is stored."""
    row, factors = work.spare, work.factors
    for i in range(n):
        for k in range(pattern.rows[i], pattern.rows[i + 1]):
            row[pattern.columns[k]] = z * -work.jacobian[k]
        row[i] = row[i] + np.where(IS_REAL, 1.0, 0.0)
        for k in range(pattern.rows[i], pattern.diagonal[i]):
            j = pattern.columns[k]
            share = row[j] = _product(row[j], factors[pattern.diagonal[j]])
            for later in range(pattern.diagonal[j] + 1, pattern.rows[j + 1]):
                row[pattern.columns[later]] = row[pattern.columns[later]] - _product(share, factors[later])
        squares = row[i] * row[i]
        row[i] = np.where(IS_REAL, row[i], -row[i]) / (squares + rotated(squares, 4))
        for k in range(pattern.rows[i], pattern.rows[i + 1]):
            factors[k] = row[pattern.columns[k]]


def _row_product(pattern: Pattern, work: Work, first: int, end: int) -> Lanes:
    """The sum of these entries of the factors, each times its entry of `work.spare`."""
    alike, crossed = spread(0.0), spread(0.0)
    for k in range(first, end):
        factor, x = work.factors[k], work.spare[pattern.columns[k]]
        alike, crossed = alike + factor * x, crossed + rotated(factor, 4) * x
    return np.where(IS_REAL, alike - rotated(alike, 4), crossed + rotated(crossed, 4))


def substitute(pattern: Pattern, work: Work, n: int) -> None:
    """Solves the factorised systems for `work.residuals`, in place."""
    x = work.spare
    for i in range(n):
        x[i] = work.residuals[pattern.order[i]] - _row_product(
            pattern, work, pattern.rows[i], pattern.diagonal[i]
        )
    for back in range(n):
        i = n - 1 - back
        left = x[i] - _row_product(pattern, work, pattern.diagonal[i] + 1, pattern.rows[i + 1])
        work.residuals[pattern.order[i]] = x[i] = _product(work.factors[pattern.diagonal[i]], left)
