"""Bounds on the rates while each kept sum stays in a range, and the test of an event under them."""

from collections.abc import Callable

import numpy as np

from ode.common import Array
from ode.dynamics import Emitter, define
from ode.model import FUNCTIONS, interval_rule
from ode.native import interpreter as ops

from ..kernels import helper, inlined, int64, operate
from .tables import FIRST, HIGH, LOW, NOISE, OP, SECOND, SIZE, THIRD, VALUE, Sampler, Tables

WRAPAROUND = False
# Columns of `Sampler.spread`: a sum's least and greatest weight, its lowest, and whether anybody can join it.
LEAST, MOST, LOWEST, OPEN = range(4)
# Up to this many operations are quicker to work out than to descend into.
_SMALL = 3


def _compiled_rules() -> Callable[..., tuple[float, float]]:
    """The rules of `ode/model/intervals.py`, as one function of an operation and its arguments' bounds."""
    lines = ["def by_rule(op, a, A, b, B, c, C):"]
    for number, op in enumerate(ops.OPERATIONS):
        if number not in (ops.ADD, ops.ROOT, ops.SIN, ops.COS):
            emitter = Emitter({name: name for name in "aAbBcC"})
            low, high = map(emitter.emit, interval_rule(op))
            lines += [
                f" if op == {number}:",
                *(f"  {line}" for line in emitter.lines),
                f"  return {low}, {high}",
            ]
    # NumPy's minimum and maximum pass a nan on, so that it is seen in the result.
    functions = FUNCTIONS | {"pow": np.power, "ratio": _ratio, "where": _where}
    return inlined(
        define("\n".join([*lines, " return -inf, inf"]), "by_rule", functions | {"__name__": __name__})
    )


@inlined
def _ratio(a: float, b: float) -> float:
    return operate(ops.DIVIDE, a, b, 0.0)


@inlined
def _where(condition: bool, a: float, b: float) -> float:
    return a if condition else b


_by_rule = _compiled_rules()


@helper
def bound_nodes(nodes: Array, cells: Array, first: int) -> None:
    """Interval arithmetic, with short cuts for the usual cases. On single values it is plain arithmetic."""
    for k in range(first, len(nodes)):
        op, one, other = int64(nodes[k, OP]), nodes[k, FIRST], nodes[k, SECOND]
        a, b, c, d = cells[one, LOW], cells[one, HIGH], cells[other, LOW], cells[other, HIGH]
        if op == ops.ADD:
            low, high = a + c, b + d
        elif op == ops.MULTIPLY and a >= 0 and c >= 0:
            low, high = a * c, b * d
        elif op == ops.DIVIDE and a >= 0 and c > 0:
            low, high = a / d, b / c
        elif op == ops.ROOT:
            low, high = np.sqrt(a), np.sqrt(b)
        elif op == ops.POWER and a >= 0 and c == d >= 0:
            low, high = a**c, b**c
        elif op != ops.IF and a == b and c == d:
            low = high = operate(op, a, c, 0.0)
        elif op != ops.IF and np.isnan(a + b + c + d):
            low, high = -np.inf, np.inf
        elif op == ops.SIN or op == ops.COS:
            # Their slope is at most 1. That is looser than their rule, but needs only one value.
            middle, radius = operate(op, (a + b) / 2, 0.0, 0.0), (b - a) / 2
            low, high = (max(middle - radius, -1.0), min(middle + radius, 1.0)) if radius < 2 else (-1.0, 1.0)
        else:
            third = nodes[k, THIRD]
            low, high = _by_rule(op, a, b, c, d, cells[third, LOW], cells[third, HIGH])
            # The rules ignore values at which an operation is undefined, but a run must report those.
            is_undefined = a < 0 and (op == ops.LOG or (op == ops.POWER and c != np.floor(c)))
            if is_undefined or not low <= high:
                low, high = -np.inf, np.inf
        cells[k, LOW], cells[k, HIGH] = low, high


@helper
def set_ranges(tables: Tables, sampler: Sampler, slack: float) -> None:
    """Each sum afresh, and a range of `slack` standard deviations around it.

    One that divides stays away from zero, or at it; and then so does any that only its people could join.
    """
    cells, spread, members = sampler.cells, sampler.spread, tables.members
    for k in range(tables.sums):
        cells[k, VALUE] = spread[k, MOST] = spread[k, LOWEST] = spread[k, OPEN] = 0.0
        spread[k, LEAST] = np.inf
    for row in range(len(members)):
        k, weight = members[row, 0], cells[members[row, 2], VALUE]
        cells[k, VALUE] += weight * sampler.counts[members[row, 1]]
        sampler.closed[members[row, 1]] = False
        if weight != 0:
            spread[k, LEAST], spread[k, MOST] = (
                min(spread[k, LEAST], abs(weight)),
                max(spread[k, MOST], abs(weight)),
            )
            spread[k, LOWEST] = min(spread[k, LOWEST], weight)
    for row in range(len(members)):
        k = members[row, 0]
        if tables.dividing[k] and cells[k, VALUE] == spread[k, LOWEST] == 0 != cells[members[row, 2], VALUE]:
            sampler.closed[members[row, 1]] = True
    for row in range(len(members)):
        if not sampler.closed[members[row, 1]] and cells[members[row, 2], VALUE] != 0:
            spread[members[row, 0], OPEN] = 1.0
    for k in range(tables.sums):
        value, least, most = cells[k, VALUE], spread[k, LEAST], spread[k, MOST]
        width = slack * np.sqrt(most * (abs(value) + most)) * spread[k, OPEN]
        width = width if width >= least else 0.0
        cells[k, LOW], cells[k, HIGH], cells[k, NOISE] = value - width, value + width, 1e-9 * min(least, most)
        if spread[k, LOWEST] == 0:
            floor = min(value, max(least, value / 2)) if tables.dividing[k] else 0.0
            cells[k, LOW] = max(cells[k, LOW], floor)


@inlined
def _read(cells: Array, cell: int) -> float:
    """A sum that is kept up by steps must still come to nothing when nobody is left."""
    return 0.0 if abs(cells[cell, VALUE]) < cells[cell, NOISE] else cells[cell, VALUE]


@helper
def value_of(nodes: Array, cells: Array, stamps: Array, stack: Array, root: int, stamp: float) -> float:
    """Works out only what this cell rests on. Those with this stamp are known already."""
    top, stack[0] = 0, root
    while top >= 0 and nodes[root, SIZE]:
        k = stack[top]
        one, other, third = nodes[k, FIRST], nodes[k, SECOND], nodes[k, THIRD]
        if nodes[one, SIZE] and stamps[one] != stamp:
            stack[top + 1], top = one, top + 1
        elif nodes[other, SIZE] and stamps[other] != stamp:
            stack[top + 1], top = other, top + 1
        elif nodes[third, SIZE] and stamps[third] != stamp:
            stack[top + 1], top = third, top + 1
        else:
            cells[k, VALUE] = operate(
                int64(nodes[k, OP]), _read(cells, one), _read(cells, other), _read(cells, third)
            )
            stamps[k], top = stamp, top - 1
    return _read(cells, root)


@inlined
def is_below(
    nodes: Array, cells: Array, stamps: Array, stack: Array, k: int, target: float, stamp: float
) -> bool:
    """For a target that is uniform between a cell's bounds: true with the chance that it is below its value.

    In a sum the target falls to one term, by their shares of the gap between the bounds. In a product it is
    divided by the shorter factor. So a force of infection is tested on one stratum of partners alone.
    """
    while cells[k, LOW] <= target < cells[k, HIGH]:
        op, one, other = nodes[k, OP], int64(nodes[k, FIRST]), int64(nodes[k, SECOND])
        if op == ops.MULTIPLY and nodes[one, SIZE] < nodes[other, SIZE]:
            one, other = other, one
        if nodes[k, SIZE] > _SMALL and op == ops.ADD:
            is_second = target - cells[other, LOW] >= cells[one, HIGH]
            k = other if is_second else one
            target -= cells[one, HIGH] if is_second else cells[other, LOW]
            continue
        descends = (
            nodes[k, SIZE] > _SMALL and op <= ops.DIVIDE and cells[one, HIGH] - cells[one, LOW] < np.inf
        )
        needed = other if descends else k
        value = (
            value_of(nodes, cells, stamps, stack, needed, stamp)
            if nodes[needed, SIZE]
            else _read(cells, needed)
        )
        if not descends:
            return target < value
        if not value > 0:
            return target < value_of(nodes, cells, stamps, stack, k, stamp)
        k, target = one, target / value if op == ops.MULTIPLY else target * value
    return target < cells[k, LOW]
