"""A system as tables for the compiled solver, and the calls that take its problems to their end."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from .. import native
from ..common import Array, sizes, stop_if_abandoned, without_collection
from ..model import TIME, using
from ..native import LANES, PROGRESS, Arguments, Pattern, Program, Task, Work
from .elimination import eliminate
from .lane_table import NUMBERS, lane_table
from .system import System
from .tape import Tape

# A call ends after so many evaluations of a problem, or so many operations, so that Ctrl-C is soon heard.
_EVALUATIONS_A_CALL, _OPERATIONS_A_CALL = 5000, 2e8
_WAITS_FOR_EXPLICIT, _WAITS_FOR_STIFF = 1 << native.EXPLICIT, 1 << native.STIFF


def _indices(values: object) -> Array:
    return np.ascontiguousarray(values, dtype=np.int32)


def _lane_array(length: int) -> Array:
    """Each row lies within one line of the processor's cache."""
    room = np.zeros((length + 1) * LANES)
    skipped = -(room.ctypes.data // room.itemsize) % LANES
    return room[skipped : skipped + length * LANES].reshape(length, LANES)


def _pattern(
    order: Array, places: Array, count: int, entries: Array, weights: Array, operations: int
) -> Arguments:
    """`places` are row * size + column, in order. An evaluation of the rates takes so many `operations`."""
    n = len(order)
    rows, diagonal = (
        np.searchsorted(places, marks) for marks in (np.arange(n + 1) * n, np.arange(n) * (n + 1))
    )
    columns = places % max(n, 1)
    eliminations = (rows[1:] - diagonal)[columns[columns < places // max(n, 1)]].sum()
    # In the time of one operation: the changes of basis and the substitution, and then the elimination.
    iteration = 1 + (20 * n + 2 * len(places)) / operations
    factoring = (2 * eliminations + 3 * len(places)) / operations + (n / LANES if count < 0 else 0)
    indices = map(_indices, (order, rows, diagonal, columns, entries))
    return Arguments(Pattern._make([count, float(factoring), iteration, *indices, weights]))


_NO_PATTERN = _pattern(np.empty(0), np.empty(0, int), 0, np.empty(0), np.empty(0), 1)


class Compiled:
    @without_collection()
    def __init__(self, system: System, negative_counts: bool) -> None:
        self.system, n = system, system.size
        varies = using([*system.state_names, *[TIME] * system.timed])
        # A flow at a constant rate for each person is that rate times a count, and is never worked out.
        parts = [
            (c.rate, system.names[c.source])
            if c.source is not None and not c.general and not varies(c.rate)
            else (1.0, c.flow)
            for c in system.channels
        ]
        exprs = [*(c.rate for c in system.channels), *(part for pair in parts for part in pair), *NUMBERS]
        tape = Tape(exprs, system.arguments, varies)
        rates, products, numbers = np.split(tape.results, [len(parts), 3 * len(parts)])
        factors, (bases, base_of) = products[::2], np.unique(products[1::2], return_inverse=True)
        clock = tape.inputs - 1 if system.timed else -1
        table = lane_table(tape, n, clock, np.append(rates, bases), numbers)
        # All the channels that change a count in proportion to one base make one term.
        counts, channels, steps = system.steps
        terms, term_of = np.unique(counts * len(bases) + base_of[channels], return_inverse=True)
        watched, floored = np.unique(table.cells[rates]), system.overdrawable & (not negative_counts)
        self.program = Arguments(
            Program(
                size=n,
                channels=len(parts),
                inputs=len(system.parameter_names),
                clock=clock,
                fixed=len(table.fixed_layers),
                fixed_layers=_indices(table.fixed_layers),
                fixed_arguments=_indices(table.fixed_arguments.copy()),
                shared=len(table.shared_scalars),
                shared_scalars=_indices(table.shared_scalars),
                depth=len(table.layers),
                layers=_indices(table.layers),
                arguments=_indices(table.arguments),
                pairs=_indices(table.pairs),
                spans=_indices(np.searchsorted(terms, np.arange(n + 1) * len(bases))),
                terms=_indices(table.cells[bases[terms % len(bases)]]),
                changes=len(steps),
                places=_indices(np.column_stack([term_of, factors[channels]])),
                steps=np.array(steps, float),
                bases=len(bases),
                base_cells=_indices(table.cells[bases]),
                tallies=_indices(np.column_stack([factors, base_of])),
                rate_cells=_indices(table.cells[rates]),
                watched=len(watched),
                watched_cells=_indices(watched),
                switches=len(table.switch_tests),
                switch_tests=_indices(table.switch_tests),
                sources=_indices(system.sources),
                marks=_indices(native.RELATIVE_ONLY * system.spreading + native.FLOORED * floored),
            )
        )
        self.scalars = np.zeros(len(table.fixed_arguments))
        self.scalars[tape.inputs : tape.inputs + len(tape.numbers)] = tape.numbers
        self.operations = n + len(table.arguments) + len(table.pairs) + len(terms)
        self._budget = int(min(_EVALUATIONS_A_CALL, max(200, _OPERATIONS_A_CALL / self.operations)))
        self._idle: dict[bool, list[Arguments]] = {False: [], True: []}

    @cached_property
    def pattern(self) -> Arguments:
        """A large system's Jacobian holds each person's rates as they are, which leaves it sparse."""
        system, n = self.system, self.system.size
        if n <= sizes.DIFFERENCE_JACOBIAN_COMPARTMENTS:
            return _pattern(np.arange(n), np.arange(n * n), -1, np.empty(0), np.empty(0), self.operations)
        rows, channels, steps = (part[system.sources[system.steps.channels] >= 0] for part in system.steps)
        rank, places = eliminate(n, rows, system.sources[channels])
        own = rank[rows] * n + rank[system.sources[channels]]
        entries = np.column_stack([np.searchsorted(places, own), channels])
        return _pattern(np.argsort(rank), places, len(own), entries, steps * 1.0, self.operations)

    def _work(self, pattern: Pattern) -> Arguments:
        program, entries, solved = self.program.fields, len(pattern.columns), len(pattern.order)
        width = program.size + program.bases
        return Arguments(
            Work(
                scalars=self.scalars.copy(),
                cells=_lane_array(len(program.arguments)),
                weights=np.zeros(len(program.terms)),
                first=np.zeros(width),
                change=np.zeros(width),
                moves=_lane_array(program.size + width),
                guards=np.zeros(program.size),
                branches=np.zeros(program.switches),
                jacobian=np.zeros(entries),
                factors=_lane_array(entries),
                residuals=_lane_array(solved),
                spare=_lane_array(max(solved, LANES)),
            )
        )

    def _run(self, task: Arguments, stiff: bool) -> int:
        pattern, idle = self.pattern if stiff else _NO_PATTERN, self._idle[stiff]
        try:
            work = idle.pop()
        except IndexError:
            work = self._work(pattern.fields)
        statuses = native.run(self.program, pattern, task, work, stiff)
        idle.append(work)
        return statuses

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
        (count, stride), program, rows = starts.shape, self.program.fields, len(times)
        n = program.size
        width, filled = n + program.bases * events, n + program.channels * events
        paths = np.empty((count, rows, stride)) if paths is None else paths
        state, progress = np.zeros((count, 2, width)), np.zeros((count, PROGRESS))
        paths[:, 0], state[:, 0, :n] = starts, starts[:, :n]
        elapsed, opened = times - times[0], 0.0
        if stride > filled:
            paths[:, 1:, filled:] = starts[:, None, filled:]
        if self.system.timed:
            opened = float(starts[0, -1])
            paths[:, :, -1] += elapsed
        return Task(
            count,
            rows,
            width,
            stride,
            self._budget,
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

    def finish(self, task: Task, ends: list[float] | None = None) -> None:
        """Take every problem on until its status is FINISHED or FALLBACK. None depends on the others.

        `ends` gathers the times at which the steps of the first problem end.
        """
        arguments, stiff = Arguments(task if ends is None else task._replace(budget=0)), False
        while True:
            statuses = self._run(arguments, stiff)
            if ends is not None:
                ends.append(task.progress[0, native.TIME])
            if not statuses & (_WAITS_FOR_EXPLICIT | _WAITS_FOR_STIFF):
                return
            stiff = not statuses & _WAITS_FOR_EXPLICIT
            stop_if_abandoned()


compiled_for = lru_cache(maxsize=64)(Compiled)
