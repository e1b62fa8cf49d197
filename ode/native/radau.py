"""The stiff method: Radau IIA with eight stages, of order 15 (Hairer and Wanner, IV.5 and IV.8).

Each stage has a lane, so an iteration of Newton's method takes one evaluation of the rates. In the
eigenvectors of the method's matrix, its linear equations fall apart into four complex systems, which also
fill the lanes.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from ..common import Array
from .factors import IS_REAL, factorise, find_jacobian, substitute
from .field import allowed_error, evaluate, slope_of
from .lanes import LANES, Lanes, largest, spread, total, transformed
from .tables import FACTORED_STEP, LAST_STEP, SPENT, STEP, TIME, Pattern, Program, Task, Work

# Newton's method stops when the error that is left is this share of the tolerance, or is rounding error.
_CONVERGED, _ROUNDING = 0.01, 2e-15
# It is given up after so many iterations. Steps are kept short enough for each to cut the error by this
# factor.
_MOST_ITERATIONS, _CONTRACTION = 20, 0.2
# A sparse Jacobian is only approximate, so its factors are kept while iterations are this many times as quick
# as is needed, and the length of the step changes by less than this share.
_QUICK, _SAME_STEP = 4.0, 1e-3
# The last step's polynomial gives the first guess, if the ratio of the two steps lies between these.
_SHORTEST_GUESS, _LONGEST_GUESS = 1e-6, 3.5
# The error of a step is taken as this share of its length times the defect at its start. A count with a very
# fast exit has about that error, and any other has far less.
_DEFECT_SHARE = 0.01


def _nodes() -> Array:
    polynomial = legendre.Legendre.basis(LANES) - legendre.Legendre.basis(LANES - 1)
    roots = np.sort(polynomial.roots().real)
    roots -= polynomial(roots) / polynomial.deriv()(roots)
    return np.append((1 + roots[:-1]) / 2, 1.0)


def _lagrange(nodes: Array, j: int, x: Array) -> Array:
    """The polynomial that is 1 at node j and 0 at the others."""
    others = np.delete(nodes, j)
    return np.prod((x[..., None] - others) / (nodes[j] - others), axis=-1)


def _integrals(nodes: Array) -> Array:
    """Row j is the integral of the polynomial of node j, from 0 to each node."""
    points, weights = legendre.leggauss(LANES)
    places = np.outer(nodes, (1 + points) / 2)
    return np.array([nodes / 2 * (_lagrange(nodes, j, places) @ weights) for j in range(LANES)])


def _diagonalised(columns: Array) -> tuple[Array, Array]:
    """One eigenvalue of each conjugate pair, the most nearly real first, and the way back from their
    lanes.
    """
    values, vectors = np.linalg.eig(columns.T)
    chosen = np.argsort(values.imag)[LANES // 2 :]
    values, vectors = values[chosen], vectors[:, chosen].T
    return np.append(values.real, values.imag), np.vstack([vectors.real, -vectors.imag])


# A matrix is held by its columns, as `transformed` takes it.
_NODES = _nodes()
_MATRIX = _integrals(_NODES)
_QUADRATURE = _MATRIX[:, -1]
_EIGENVALUES, _FROM_EIGENVECTORS = _diagonalised(_MATRIX)
_TO_EIGENVECTORS = np.linalg.inv(_FROM_EIGENVECTORS)
# From values at the nodes, that at the step's start. From the stages' moves, the slope there times the step.
_VALUE_AT_START = np.array([_lagrange(_NODES, j, np.zeros(())) for j in range(LANES)])
_SLOPE_AT_START = _VALUE_AT_START / _NODES
# The polynomial of a stage is this times x and every (x − node) but that of its own node.
_LEADING = 1 / (_NODES * np.prod(_NODES[:, None] - _NODES + np.eye(LANES), axis=1))


def _continue_polynomial(program: Program, work: Work, ratio: float) -> None:
    """Guesses the stages from those of the last step, for a step of `ratio` times its length."""
    x = 1 + ratio * _NODES
    product, columns = x, work.spare
    for j in range(LANES):
        product = product * (x - _NODES[j])
    for j in range(LANES):
        columns[j] = _LEADING[j] * product / (x - _NODES[j])
    for i in range(program.size):
        work.moves[i] = transformed(columns, work.moves[i]) - work.moves[i][LANES - 1]


def _correct(program: Program, pattern: Pattern, task: Task, work: Work, y: int, h: float) -> float:
    """One iteration, once the cells are filled. Returns the largest correction over its tolerance."""
    n = program.size
    for i in range(n):
        work.residuals[i] = h * slope_of(program, work, i)
    for i in range(n):
        work.residuals[i] = transformed(_MATRIX, work.residuals[i]) - work.moves[i]
    for i in range(n):
        work.residuals[i] = transformed(_TO_EIGENVECTORS, work.residuals[i])
    substitute(pattern, work, n)
    worst, every = spread(0.0), spread(0.0)
    for i in range(n):
        correction = transformed(_FROM_EIGENVECTORS, work.residuals[i])
        moves = work.moves[i] = work.moves[i] + correction
        size = abs(correction) * (1 / allowed_error(task, y, i, moves[LANES - 1]))
        worst, every = np.where(size > worst, size, worst), every + size
    return largest(worst) if total(every) < math.inf else math.inf


def _error(program: Program, pattern: Pattern, task: Task, work: Work, y: int, h: float) -> float:
    """Puts the step's result into `work.change`. Returns the error over the tolerance."""
    n, error = program.size, 0.0
    for i in range(n):
        defect = h * work.first[i] - total(_SLOPE_AT_START * work.moves[i])
        work.residuals[i] = np.where(IS_REAL, defect, 0.0)
    # What a fast exit clears away at once must not shorten the step.
    substitute(pattern, work, n)
    for i in range(task.width):
        if i < n:
            work.change[i] = work.moves[i][LANES - 1]
            defect = abs(work.residuals[i][0]) + abs(work.residuals[i][LANES // 2])
        else:
            base = work.cells[program.base_cells[i - n]]
            work.change[i] = h * total(_QUADRATURE * base)
            defect = h * abs(work.first[i] - total(_VALUE_AT_START * base))
        if not defect < math.inf:
            return math.inf
        error = max(error, defect / allowed_error(task, y, i, work.change[i]))
    return _DEFECT_SHARE * error


def _converge(
    program: Program, pattern: Pattern, task: Task, work: Work, y: int, at: int, h: float, times: Lanes
) -> float:
    """Newton's method. Returns the factor by which its speed lets the step grow, or 0 if it fails."""
    enough, first, size = max(_CONVERGED, _ROUNDING / task.rtol), 0.0, math.inf
    for iteration in range(_MOST_ITERATIONS):
        evaluate(program, task, work, y, 0, times, 0)
        before, size = size, _correct(program, pattern, task, work, y, h)
        task.progress[at + SPENT] += pattern.iteration_cost
        first = first if iteration else size
        # The first correction may be mostly that of the fast exits, so it says little about the later ones.
        left = size * size / (before - size) if iteration > 1 and size < before / 2 else size
        is_stalled = iteration > 1 and size >= before / 2
        if left <= enough or (is_stalled and size < 10 * enough):
            return (
                _CONTRACTION / math.pow(size / first + 1e-100, 1 / iteration) if iteration > 3 else math.inf
            )
        if not size < math.inf or (iteration > 3 and size > before):
            break
    return 0.0


def attempt_step(
    program: Program, pattern: Pattern, task: Task, work: Work, y: int, at: int, h: float, is_first: bool
) -> bool:
    """Whether the step succeeded. It leaves the length of the next in the progress."""
    progress, times = task.progress, task.progress[at + TIME] + h * _NODES
    if not (progress[at + LAST_STEP] > 0 and abs(h - progress[at + FACTORED_STEP]) < _SAME_STEP * h):
        if is_first:
            find_jacobian(program, pattern, task, work, y, progress[at + TIME])
        factorise(pattern, work, program.size, h * _EIGENVALUES)
        progress[at + SPENT], progress[at + FACTORED_STEP] = progress[at + SPENT] + pattern.factoring_cost, h
    if _SHORTEST_GUESS * progress[at + LAST_STEP] < h < _LONGEST_GUESS * progress[at + LAST_STEP]:
        _continue_polynomial(program, work, h / progress[at + LAST_STEP])
    else:
        for i in range(program.size):
            work.moves[i] = spread(0.0)
    growth, factor, taken = _converge(program, pattern, task, work, y, at, h, times), 0.3, False
    if pattern.filled < 0 or growth < _QUICK:
        progress[at + FACTORED_STEP] = 0.0
    if growth > 0:
        progress[at + SPENT] += pattern.iteration_cost
        lowest = evaluate(program, task, work, y, 0, times, 0)
        error = _error(program, pattern, task, work, y, h)
        factor = min(0.9 * math.pow(0.5 / (error + 1e-100), 1 / (LANES + 1)), max(growth, 0.7))
        taken = error <= 1
        if taken and largest(-lowest) > 0:
            # A count may have touched zero in between.
            taken, factor = False, 0.5
    longest = 10.0 if is_first else 1.0
    progress[at + STEP] = h * min(max(factor, 0.05), longest if taken else 0.7)
    progress[at + LAST_STEP] = h if taken else 0.0
    return taken
