"""The interpreter of rate expressions, for the ODE solver and the stochastic engines.

`ode/dynamics/operation_table.py` makes its tables. This is plain Python that numba can compile.
"""

import math

import numpy as np

from ..common import Array

OPERATIONS = (
    *("+", "*", "/", "-", "neg", "sqrt", "abs", "min", "max", "^", "exp", "log", "tanh", "floor", "ceil"),
    *("sin", "cos", "<", "<=", ">", ">=", "==", "!=", "ifelse"),
)
ADD, MULTIPLY, DIVIDE, SUBTRACT, NEGATE, ROOT, ABS, MIN, MAX, POWER, EXP, LOG, TANH, FLOOR, CEIL = range(15)
SIN, COS, BELOW, AT_MOST, ABOVE, AT_LEAST, EQUAL, UNEQUAL, IF = range(15, 24)
# A layer can also copy cells. No expression has this operation.
COPY = 24


def operate(op: int, a: float, b: float, c: float) -> float:
    """0/0 is 0, so that a share of an empty population is 0."""
    if op == ADD:
        value = a + b
    elif op == MULTIPLY:
        value = a * b
    elif op == DIVIDE:
        value = 0.0 if a == 0 else a / b
    elif op == SUBTRACT:
        value = a - b
    elif op == NEGATE:
        value = -a
    elif op == ROOT:
        value = math.sqrt(a)
    elif op == ABS:
        value = abs(a)
    elif op == MIN:
        value = b if b < a else a
    elif op == MAX:
        value = b if b > a else a
    elif op == POWER:
        value = math.pow(a, b)
    elif op == EXP:
        value = math.exp(a)
    elif op == LOG:
        value = math.log(a)
    elif op == TANH:
        value = math.tanh(a)
    elif op == FLOOR:
        value = np.floor(a)
    elif op == CEIL:
        value = np.ceil(a)
    elif op == SIN:
        value = math.sin(a)
    elif op == COS:
        value = math.cos(a)
    elif op == IF:
        value = b if a != 0 else c
    elif op >= EQUAL:
        value = 1.0 if (a == b) == (op == EQUAL) else 0.0
    else:
        value = 1.0 if (a < b if op <= AT_MOST else a > b) or (a == b and (op - BELOW) % 2 == 1) else 0.0
    return value


def run_layers(layers: Array, at: Array, cells: Array, first: int, end: int) -> None:
    """Fill the cells of these layers. `layers` and `at` are the two parts of an `OperationTable`,
    flattened.
    """
    for layer in range(first, end):
        op, low, high = int(layers[3 * layer]), layers[3 * layer + 1], layers[3 * layer + 2]
        if op == MULTIPLY:
            for k in range(low, high):
                cells[k] = cells[at[3 * k]] * cells[at[3 * k + 1]]
        elif op == ADD:
            for k in range(low, high):
                cells[k] = cells[at[3 * k]] + cells[at[3 * k + 1]]
        elif op == DIVIDE:
            for k in range(low, high):
                cells[k] = 0.0 if cells[at[3 * k]] == 0 else cells[at[3 * k]] / cells[at[3 * k + 1]]
        elif op == ROOT:
            for k in range(low, high):
                cells[k] = math.sqrt(cells[at[3 * k]])
        elif op == ABS:
            for k in range(low, high):
                cells[k] = abs(cells[at[3 * k]])
        elif op == BELOW:
            for k in range(low, high):
                cells[k] = 1.0 if cells[at[3 * k]] < cells[at[3 * k + 1]] else 0.0
        elif op == COPY:
            for k in range(low, high):
                cells[k] = cells[at[3 * k]]
        else:
            for k in range(low, high):
                cells[k] = operate(op, cells[at[3 * k]], cells[at[3 * k + 1]], cells[at[3 * k + 2]])
