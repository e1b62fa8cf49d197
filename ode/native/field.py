"""The right-hand side of the ODE, from the tables, at a different state in each lane."""

import math

import numpy as np

from .interpreter import ABS, DIVIDE, MULTIPLY, ROOT, SUBTRACT, operate, run_layers
from .lanes import LANES, Lanes, spread
from .tables import DOT, Program, Task, Work

LANE_NUMBERS = np.arange(float(LANES))


def set_constants(program: Program, task: Task, work: Work, problem: int) -> None:
    """Works out all that depends on the problem's values alone."""
    for k in range(program.inputs):
        work.scalars[program.size + 1 + k] = task.values[problem * program.inputs + k]
    run_layers(program.fixed_layers, program.fixed_arguments, work.scalars, 0, program.fixed)
    for k in range(program.shared):
        work.cells[program.size + 2 + k] = spread(work.scalars[program.shared_scalars[k]])
    for k in range(program.spans[program.size]):
        work.weights[k] = 0.0
    for k in range(program.changes):
        work.weights[program.places[2 * k]] += program.steps[k] * work.scalars[program.places[2 * k + 1]]


def _run_in_lanes(program: Program, work: Work, first_lane: int) -> None:
    """An operation that takes one lane at a time leaves out those before `first_lane`."""
    cells, at = work.cells, program.arguments
    for layer in range(program.depth):
        op, low, high = (
            program.layers[3 * layer],
            program.layers[3 * layer + 1],
            program.layers[3 * layer + 2],
        )
        if op == DOT:
            for k in range(low, high):
                value = spread(0.0)
                for pair in range(at[3 * k], at[3 * k + 1]):
                    value = value + cells[program.pairs[2 * pair]] * cells[program.pairs[2 * pair + 1]]
                cells[k] = value
        elif op == MULTIPLY:
            for k in range(low, high):
                cells[k] = cells[at[3 * k]] * cells[at[3 * k + 1]]
        elif op == DIVIDE:
            for k in range(low, high):
                cells[k] = np.where(cells[at[3 * k]] == 0, 0.0, cells[at[3 * k]] / cells[at[3 * k + 1]])
        elif op == SUBTRACT:
            for k in range(low, high):
                cells[k] = cells[at[3 * k]] - cells[at[3 * k + 1]]
        elif op == ROOT:
            for k in range(low, high):
                cells[k] = np.sqrt(cells[at[3 * k]])
        elif op == ABS:
            for k in range(low, high):
                cells[k] = abs(cells[at[3 * k]])
        else:
            for k in range(low, high):
                a, b, c = cells[at[3 * k]], cells[at[3 * k + 1]], cells[at[3 * k + 2]]
                value = spread(operate(op, a[first_lane], b[first_lane], c[first_lane]))
                for lane in range(first_lane + 1, LANES):
                    value = np.where(lane == LANE_NUMBERS, operate(op, a[lane], b[lane], c[lane]), value)
                cells[k] = value


def evaluate(
    program: Program, task: Task, work: Work, y: int, block: int, times: Lanes, first_lane: int
) -> Lanes:
    """Fills the cells, at the state that begins at `y` plus the moves that begin at `block`.

    Only the lanes from `first_lane` on are needed. Returns the lowest of the guarded counts.
    """
    cells, people, lowest = work.cells, spread(0.0), spread(math.inf)
    for i in range(program.size):
        count = cells[i] = task.state[y + i] + work.moves[block + i]
        people, margin = people + count, count + work.guards[i]
        lowest = np.where(margin < lowest, margin, lowest)
    cells[program.size] = people
    if program.clock >= 0:
        now, close = work.scalars[program.clock - 2] + (task.opened + times), work.scalars[program.clock - 1]
        cells[program.size + 1] = np.where(now < close, now, close)
    _run_in_lanes(program, work, first_lane)
    return lowest


def slope_of(program: Program, work: Work, i: int) -> Lanes:
    """How fast count i changes, once the cells are filled."""
    slope = spread(0.0)
    for k in range(program.spans[i], program.spans[i + 1]):
        slope = slope + work.weights[k] * work.cells[program.terms[k]]
    return slope


def allowed_error(task: Task, y: int, i: int, change: float) -> float:
    """For a step that changes number i of the state by about so much."""
    size = max(abs(task.state[y + i]), abs(task.state[y + i] + change))
    return task.rtol * size + task.state[y + task.width + i]
