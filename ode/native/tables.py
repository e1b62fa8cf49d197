"""What the solver is given. An array is a bare pointer to it, so every length is stated."""

from __future__ import annotations

from typing import NamedTuple

from ..common import Array

# Arrays of 64-bit reals, of 32-bit whole numbers, and of `Lanes`. The translation reads these names.
Reals = Array
Indices = Array
LaneArray = Array

# Bits of `Program.marks`. A RELATIVE_ONLY count has no absolute tolerance. A FLOORED one stays at 0 or above.
RELATIVE_ONLY, FLOORED = 1, 2
# A problem's row of `Task.progress`. SPENT is its work, in evaluations of the rates in all lanes. SUSPECT is
# set once a flow has been negative. LEVEL is where extrapolation first looks at its error, and LAST_STEP is
# the length of the step whose stages are still in `Work.moves`, or 0. Then `Work.factors` are for
# FACTORED_STEP. SUNK is set if the solver stopped only for an underflow; the next row then holds the state.
STATUS, TIME, STEP, ROW, SPENT, SUSPECT, ABRUPT, LEVEL, LAST_STEP, FACTORED_STEP, SUNK = range(11)
# The rest of that row is for the trials of `switching.py`.
TRIAL, TRIAL_DUE, LAP_TIME, LAP_SPENT, RIVAL_PACE, RIVAL_STEP, PROGRESS = range(11, 18)
# What STATUS can say. EXPLICIT and STIFF name the method that is to go on. FALLBACK is for what only the
# stepwise solver can follow.
FRESH, EXPLICIT, STIFF, FINISHED, FALLBACK = range(5)
# An operation that only the solver has, beside those of `interpreter.py`: a sum of products.
DOT = 25


class Program(NamedTuple):
    """The flows as operations on cells.

    What depends on no count is worked out once for each problem, among the scalars, by the `fixed` layers of
    an `OperationTable`. The problem's `inputs` values go into the scalars after the counts and their total.
    If `clock` is not -1, the two scalars before that one are the ends of the window of time.

    The cells hold `Lanes`: the counts, their total, the time, copies of the `shared` scalars, and then the
    operations of `layers` and `arguments`. The arguments of a DOT are the ends of its span of `pairs`.

    Count i changes by the cells in its span of `terms`, each times a weight. For each of the `changes`,
    `places` has a term and a scalar, and the term's weight gains that scalar times one of the `steps`.
    A channel's events are a scalar times the integral of one of the `bases`: `tallies` gives that scalar and
    that base. `rate_cells` has a cell for each channel, and `watched_cells` has those without repeats. Each
    of the `switches` is an operation and two cells, whose result changes where a rate is not smooth.
    """

    size: int
    channels: int
    inputs: int
    clock: int
    fixed: int
    fixed_layers: Indices
    fixed_arguments: Indices
    shared: int
    shared_scalars: Indices
    depth: int
    layers: Indices
    arguments: Indices
    pairs: Indices
    spans: Indices
    terms: Indices
    changes: int
    places: Indices
    steps: Reals
    bases: int
    base_cells: Indices
    tallies: Indices
    rate_cells: Indices
    watched: int
    watched_cells: Indices
    switches: int
    switch_tests: Indices
    sources: Indices
    marks: Indices


class Pattern(NamedTuple):
    """Where the factors of I − hJ have entries, by rows, with the counts taken in this `order`.

    Channel `entries[2 * k + 1]` adds `weights[k]` times its rate to the entry `entries[2 * k]` of J. If
    `filled`, their number, is -1, J is full and comes from differences. The costs are those of finding and
    factorising J, and of an iteration, in evaluations of the rates.
    """

    filled: int
    factoring_cost: float
    iteration_cost: float
    order: Indices
    rows: Indices
    diagonal: Indices
    columns: Indices
    entries: Indices
    weights: Reals


class Task(NamedTuple):
    """Problems that differ in their `values`, and in their start, which is the first row of their `paths`.

    `width` numbers are followed: the counts, and if events are wanted the integrals of the bases. `state`
    holds those at the time reached, and then their absolute tolerances. A row of `paths` has `stride`
    columns: the counts, and the events, which go on from those of the first row. A call ends after about
    `budget` evaluations of each problem.
    """

    problems: int
    rows: int
    width: int
    stride: int
    budget: int
    rtol: float
    atol: float
    opened: float
    times: Reals
    values: Reals
    progress: Reals
    state: Reals
    paths: Reals


class Work(NamedTuple):
    """Room for one problem at a time.

    `first` is the slope at the start of a step, and `change` is the step's result. `moves` has changes from
    that start: two for each count, in two blocks, and then one for each base. The last four are for the stiff
    method.
    """

    scalars: Reals
    cells: LaneArray
    weights: Reals
    first: Reals
    change: Reals
    moves: LaneArray
    guards: Reals
    branches: Reals
    jacobian: Reals
    factors: LaneArray
    residuals: LaneArray
    spare: LaneArray
