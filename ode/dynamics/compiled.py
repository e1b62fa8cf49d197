"""A system as tables for the compiled solver, and the choice between its two methods."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .. import native
from ..common import Array, sizes, stop_if_abandoned, without_collection
from ..model import COMPARISONS, TIME, Call, Expr, add, calls_in, multiply, using
from ..native import PROGRESS, SPENT, STATUS, STEP, Arguments, Pattern, Program, Task, Work
from .integration import SolverFallback
from .operation_table import operation_table
from .system import System
from .tape import Tape

# In evaluations: the first call, and all of them. A call is also kept short enough for Ctrl-C.
_FIRST_BUDGET, _WHOLE_BUDGET, _MOST_OPERATIONS_A_CALL = 4000, 3_000_000, 3e8


def _indices(values: object) -> Array:
    return np.ascontiguousarray(values, dtype=np.int32)


def _branch(call: Call) -> Expr | None:
    """What changes when an operation that is not smooth goes from one piece to another."""
    if call.op in ("min", "max"):
        return Call("<", call.args)
    if call.op == "abs":
        return Call("<", (call.args[0], -1e-9))
    return call if call.op in (*COMPARISONS, "floor", "ceil") else None


def _pattern(order: Array, places: Array, count: int, entries: Array, weights: Array) -> Arguments:
    """`places` are row * size + column, in order."""
    n = len(order)
    rows, diagonal = (
        np.searchsorted(places, marks) for marks in (np.arange(n + 1) * n, np.arange(n) * (n + 1))
    )
    order, rows, diagonal, columns, entries = map(
        _indices, (order, rows, diagonal, places % max(n, 1), entries)
    )
    return Arguments(Pattern(count, order, rows, diagonal, columns, entries, weights))


_NO_PATTERN = _pattern(np.empty(0), np.empty(0), 0, np.empty(0), np.empty(0))


class Compiled:
    @without_collection()
    def __init__(self, system: System, negative_counts: bool) -> None:
        self.system, n = system, system.size
        moving = [*system.state_names, *[TIME] * system.timed]
        varies = using(moving)
        branches = [
            found for call in calls_in(system.flow_formulas) if (found := _branch(call)) and varies(call)
        ]
        # A flow at a constant rate for each person is that rate times a count, and is never worked out.
        parts = [
            (c.rate, system.names[c.source])
            if c.source is not None and not c.general and not varies(c.rate)
            else (1.0, c.flow)
            for c in system.channels
        ]
        bases = {base: k for k, base in enumerate(dict.fromkeys(base for _, base in parts))}
        rows: list[dict[Expr, Expr]] = [{} for _ in range(n)]
        for (factor, base), channel in zip(parts, system.channels):
            for i, step in channel.change.items():
                rows[i][base] = add(rows[i].get(base, 0.0), multiply(float(step), factor))
        terms = [part for row in rows for term in row.items() for part in term]
        results = [*(channel.rate for channel in system.channels), *branches, *bases]
        tape = Tape([*results, *terms, *(factor for factor, _ in parts)], system.arguments, varies)
        result_cells, term_cells, factors = np.split(tape.results, [len(results), len(results) + len(terms)])
        table = operation_table(tape.layers, np.arange(tape.size), tape.size)
        self.cells = np.zeros(tape.size)
        self.cells[tape.inputs : tape.inputs + len(tape.numbers)] = tape.numbers
        floored = system.overdrawable & (not negative_counts)
        self.program = Arguments(
            Program(
                size=n,
                channels=len(system.channels),
                switches=len(branches),
                bases=len(bases),
                inputs=len(system.parameter_names),
                clock=tape.inputs - 1 if system.timed else -1,
                fixed=tape.fixed,
                depth=len(tape.layers),
                layers=table.layers,
                arguments=table.arguments,
                results=_indices(result_cells),
                sources=_indices(system.sources),
                spans=_indices(np.cumsum([0, *map(len, rows)])),
                terms=_indices(term_cells),
                tallies=_indices(np.column_stack([factors, [bases[base] for _, base in parts]])),
                marks=_indices(native.RELATIVE_ONLY * system.spreading + native.FLOORED * floored),
            )
        )
        self.operations = tape.size + len(terms) // 2
        self._idle: dict[bool, list[Arguments]] = {False: [], True: []}

    @cached_property
    def pattern(self) -> Arguments:
        """A large system's Jacobian holds each person's rates as they are, which leaves it sparse."""
        system, n = self.system, self.system.size
        if n <= sizes.DIFFERENCE_JACOBIAN_COMPARTMENTS:
            return _pattern(np.arange(n), np.arange(n * n), -1, np.empty(0), np.empty(0))
        from scipy import sparse
        from scipy.sparse.linalg import splu

        rows, channels, steps = (part[system.sources[system.steps.channels] >= 0] for part in system.steps)
        links = sparse.csc_array((np.ones(len(rows)), (rows, system.sources[channels])), (n, n))
        dominant = (sparse.diags_array(links.sum(axis=0) + 1) - links).tocsc()
        factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        filled, rank = (abs(factors.L) + abs(factors.U)).tocoo(), factors.perm_c.astype(np.int64)
        own = rank[rows] * n + rank[system.sources[channels]]
        places = np.union1d(own, filled.row.astype(np.int64) * n + filled.col)
        entries = np.column_stack([np.searchsorted(places, own), channels])
        return _pattern(np.argsort(rank), places, len(own), entries, steps * 1.0)

    def _work(self, pattern: Pattern) -> Arguments:
        program = self.program.fields
        n, width, entries = program.size, program.size + program.bases, len(pattern.columns)
        lengths = (
            width,
            width,
            width,
            width,
            n,
            program.switches,
            native.LEVELS * width,
            entries,
            entries,
            n,
        )
        return Arguments(Work(self.cells.copy(), *map(np.zeros, lengths)))

    def run(self, task: Task) -> None:
        pattern, idle = self.pattern if task.stiff else _NO_PATTERN, self._idle[bool(task.stiff)]
        try:
            work = idle.pop()
        except IndexError:
            work = self._work(pattern.fields)
        small = self.operations * task.problems * task.budget < sizes.PLAIN_PYTHON_OPERATIONS
        native.run(self.program, pattern, Arguments(task), work, small=small)
        idle.append(work)

    def task(
        self,
        starts: Array,
        values: Array,
        times: Array,
        events: bool,
        rtol: float,
        atol: float,
        paths: Array | None = None,
    ) -> Task:
        """For a row of `starts` and of `values` each. A timed system's last column is its clock."""
        (count, stride), program = starts.shape, self.program.fields
        n, width, filled = (
            program.size,
            program.size + program.bases * events,
            program.size + program.channels * events,
        )
        paths = np.empty((count, len(times), stride)) if paths is None else paths
        state = np.zeros((count, 2, width))
        paths[:, 0], state[:, 0, :n] = starts, starts[:, :n]
        elapsed, opened = times - times[0], 0.0
        if stride > filled:
            paths[:, 1:, filled:] = starts[:, None, filled:]
        if self.system.timed:
            opened = float(starts[0, -1])
            paths[:, :, -1] += elapsed
        budget = self._capped(_FIRST_BUDGET + 30 * len(times))
        progress = np.zeros((count, PROGRESS))
        return Task(
            count,
            len(times),
            width,
            stride,
            0,
            budget,
            rtol,
            atol,
            opened,
            elapsed,
            values,
            progress,
            state,
            paths,
        )

    @cached_property
    def _bands(self) -> tuple[Array, Array]:
        """For each count, and then for each base, the number of its band. A base without one has -1."""
        layout, program = self.system.layout, self.program.fields
        assert layout
        lengths = [
            len(layout.ages_of(cell)) for cell in layout.cells.values() for _ in layout.youngest_slots(cell)
        ]
        of_counts, of_bases = np.repeat(np.arange(len(lengths)), lengths), np.full(program.bases, -1)
        of_bases[program.tallies[:, 1]] = np.append(of_counts, -1)[program.sources]
        return of_counts, np.append(of_counts, of_bases)

    def judge_by_band(self, task: Task) -> None:
        """Let the error of each cohort be measured against its band, while the cohort grows.

        Each year some cohorts begin empty, and to follow the first few people in them to a relative tolerance
        would double the work.
        """
        of_counts, of_all = self._bands
        totals = np.append(np.bincount(of_counts, np.abs(task.state[0, 0, : len(of_counts)])), 0.0)
        task.state[0, 1] = task.rtol * totals[of_all[: task.width]]

    def _capped(self, budget: float) -> int:
        return int(min(budget, max(200, _MOST_OPERATIONS_A_CALL / self.operations)))

    def _run_noting(self, task: Task, ends: list[float] | None) -> None:
        if ends is None:
            self.run(task)
            return
        progress, single = task.progress[0], task._replace(budget=0)
        limit = progress[SPENT] + task.budget
        while progress[SPENT] < limit:
            self.run(single)
            ends.append(progress[native.TIME])
            if progress[STATUS] >= native.STIFF:
                return

    def finish(self, task: Task, ends: list[float] | None = None) -> None:
        """One problem. While much is left, the other method has short trials, and the faster goes on.

        `ends` gathers the times at which steps end.
        """
        self._run_noting(task, ends)
        progress = task.progress[0]
        if progress[STATUS] == native.FINISHED:
            return
        stiff, budget, trial_at = int(progress[STATUS] == native.STIFF), float(task.budget), 0.0

        def pace(stiff: int, budget: float) -> float:
            time, spent = progress[native.TIME], progress[SPENT]
            if progress[STATUS] < native.FINISHED:
                self._run_noting(task._replace(stiff=stiff, budget=self._capped(budget)), ends)
            return (progress[native.TIME] - time) / max(progress[SPENT] - spent, 1)

        while progress[STATUS] != native.FINISHED:
            stop_if_abandoned()
            if progress[STATUS] == native.FALLBACK or progress[SPENT] > _WHOLE_BUDGET + 100 * task.rows:
                raise SolverFallback
            if stiff:
                pace(stiff, budget)
            own, step = pace(stiff, 300), progress[STEP]
            if progress[SPENT] >= trial_at and task.times[-1] - progress[native.TIME] > own * _FIRST_BUDGET:
                trial_at = 2 * progress[SPENT]
                pace(1 - stiff, 300)
                if pace(1 - stiff, 300) > own:
                    stiff = 1 - stiff
                    continue
                progress[STEP] = step
            if not stiff:
                pace(stiff, budget)


compiled_for = lru_cache(maxsize=64)(Compiled)
