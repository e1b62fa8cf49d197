"""The part of a `Tape` that varies, as the table that the ODE solver runs in its lanes.

Each cell of the solver fills a line of the processor's cache, so it pays to have few. A sum of products, such
as a force of infection, therefore becomes one operation, and its products and partial sums get no cells.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array
from ..model import COMPARISONS
from ..native import DOT, OPERATIONS
from .operation_table import operation_table
from .tape import Tape

_ADD, _MULTIPLY, _BELOW, _ABS = map(OPERATIONS.index, ("+", "*", "<", "abs"))
_CHOICES = [OPERATIONS.index(op) for op in ("min", "max")]
_JUMPS = [OPERATIONS.index(op) for op in (*COMPARISONS, "floor", "ceil")]
# The numbers that the tape must have among its results. `abs` changes its branch only at the second, since
# rounding error takes an empty compartment just below zero.
NUMBERS = (1.0, -1e-9)


class LaneTable(NamedTuple):
    """The parts of a `Program` that have these names. `cells` gives the solver's cell for one of the tape."""

    fixed_layers: Array
    fixed_arguments: Array
    shared_scalars: Array
    layers: Array
    arguments: Array
    pairs: Array
    switch_tests: Array
    cells: Array


def _sums(tape: Tape, ops: Array, arguments: Array, kept: Array, one: int) -> tuple[Array, Array, Array]:
    """Which cells vanish into a sum. Then, for each product of each sum, the sum's cell and its two
    factors.
    """
    layers = tape.layers[tape.fixed :]
    uses = np.bincount(np.concatenate([kept, *(layer.args.ravel() for layer in layers)]), minlength=tape.size)
    can_vanish = (uses == 1) & ((ops == _ADD) | (ops == _MULTIPLY))
    vanishes, sum_of = np.zeros(tape.size, bool), np.arange(tape.size)
    for op, into, args in reversed(layers):
        for parts in args if op == "+" else ():
            inner = can_vanish[parts]
            vanishes[parts[inner]], sum_of[parts[inner]] = True, sum_of[into][inner]
    additions = np.flatnonzero(ops == _ADD)
    sums, parts = np.repeat(sum_of[additions], 2), arguments[additions, :2].ravel()
    is_term = ~(vanishes[parts] & (ops[parts] == _ADD))
    order = np.argsort(sums[is_term], kind="stable")
    sums, parts = sums[is_term][order], parts[is_term][order]
    alone = np.column_stack([parts, np.full(len(parts), one)])
    return vanishes, sums, np.where(vanishes[parts, None], arguments[parts, :2], alone)


def _switch_tests(ops: Array, arguments: Array, below_zero: int) -> Array:
    """For each operation that is not smooth, one whose result changes when it goes to another piece."""
    rough = np.flatnonzero(np.isin(ops, [*_CHOICES, *_JUMPS, _ABS]))
    tests = np.column_stack([ops[rough], arguments[rough, :2]])
    tests[ops[rough] == _ABS, 2] = below_zero
    tests[~np.isin(ops[rough], _JUMPS), 0] = _BELOW
    return tests


def lane_table(tape: Tape, size: int, clock: int, kept: Array, numbers: Array) -> LaneTable:
    """The tape begins with `size` counts and their total, and has the time at `clock`, unless that is -1.

    The solver reads the tape's cells `kept`. `numbers` are the cells of `NUMBERS`.
    """
    one, below_zero = numbers.tolist()
    layers, arguments = operation_table(tape.layers, np.arange(tape.size), tape.size, one)
    arguments, ops = arguments.view(np.int32), np.full(tape.size, -1)
    for op, low, high in layers[tape.fixed :].tolist():
        ops[low:high] = op
    vanishes, sums, pairs = _sums(tape, ops, arguments, kept, one)
    tests, operations = _switch_tests(ops, arguments, below_zero), np.flatnonzero((ops >= 0) & ~vanishes)

    is_shared = np.zeros(tape.size, bool)
    is_shared[arguments[ops >= 0]] = is_shared[kept] = is_shared[numbers] = True
    is_shared[ops >= 0] = is_shared[: size + 1] = False
    cells = np.arange(tape.size)
    if clock >= 0:
        is_shared[clock], cells[clock] = False, size + 1
    shared = np.flatnonzero(is_shared)
    first = size + 2 + len(shared)
    cells[shared], cells[operations] = np.arange(size + 2, first), first + np.arange(len(operations))

    own, kinds = cells[arguments[operations]], ops[operations]
    is_sum = kinds == _ADD
    own[is_sum, 0] = np.searchsorted(sums, operations[is_sum], "left")
    own[is_sum, 1] = np.searchsorted(sums, operations[is_sum], "right")
    kinds[is_sum], tests[:, 1:] = DOT, cells[tests[:, 1:]]
    # The cells are filled in order, so neighbouring layers of one operation can be joined.
    edges = np.flatnonzero(np.diff(kinds, prepend=-1, append=-1))
    return LaneTable(
        fixed_layers=layers[: tape.fixed],
        fixed_arguments=arguments[: tape.size - np.count_nonzero(ops >= 0)],
        shared_scalars=shared,
        layers=np.column_stack([kinds[edges[:-1]], first + edges[:-1], first + edges[1:]]),
        arguments=np.vstack([np.zeros((first, 3), int), own]),
        pairs=cells[pairs],
        switch_tests=tests,
        cells=cells,
    )
