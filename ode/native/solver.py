"""Take problems from one output time to the next, by the explicit or the stiff method.

Every output time is the end of a step. This is plain Python in the subset that `translation.py` turns into
machine code, and it gives the same bits either way.
"""

import math
from collections.abc import Callable

import numpy as np

from . import extrapolation, radau
from .field import evaluate, set_constants, slope_of
from .interpreter import operate
from .lanes import LANES, spread
from .switching import should_switch
from .tables import (
    ABRUPT,
    EXPLICIT,
    FALLBACK,
    FINISHED,
    FLOORED,
    FRESH,
    LAST_STEP,
    PROGRESS,
    RELATIVE_ONLY,
    ROW,
    SPENT,
    STATUS,
    STEP,
    STIFF,
    SUNK,
    SUSPECT,
    TIME,
    Pattern,
    Program,
    Task,
    Work,
)

# A method's `attempt_step`. Its last argument says whether this is the first attempt from the present state.
Attempt = Callable[[Program, Pattern, Task, Work, int, int, float, bool], bool]

# The absolute tolerance of a count that has only a relative one, and the count at which that stops working.
_NONE, _TINY = 1e-300, 1e-297
# A problem begins as stiff if people can leave some compartment this many times in its span.
_STIFF_FROM = 1500.0
# And this many, for a rate that is unbounded at the start, as balanced contacts are in an empty stratum.
_ABRUPT_FROM = 1e9
# The evaluations after which a problem is given up, and those that each output row adds to that.
_MOST_WORK, _MOST_WORK_A_ROW = 1_000_000, 100
# A step may be this many times as long as is wanted, if that saves one before the next output time.
_STRETCH = 1.1


def _begin(program: Program, task: Task, work: Work, y: int, at: int) -> int:
    """Sets the tolerances and the first step. A larger tolerance, or a step, may be given already."""
    n, span, least, fastest = program.size, task.times[task.rows - 1], task.atol, 0.0
    for i in range(n):
        fine = 1e-3 * task.rtol * abs(task.state[y + i])
        if program.marks[i] & RELATIVE_ONLY and 0 < fine < least:
            least = fine
    for i in range(task.width):
        tolerance = task.atol
        if i < n and program.marks[i] & RELATIVE_ONLY:
            tolerance = least if task.state[y + i] == 0 else _NONE
        if not task.state[y + task.width + i] > tolerance:
            task.state[y + task.width + i] = tolerance
    for j in range(program.channels):
        rate = work.cells[program.rate_cells[j]][0]
        if program.sources[j] >= 0 and fastest < rate < math.inf:
            fastest = rate
    if not task.progress[at + STEP] > 0:
        task.progress[at + STEP] = span / (10 + 2 * fastest * span)
    task.progress[at + ROW] = 1
    task.progress[at + ABRUPT] = 1 if fastest * span > _ABRUPT_FROM else 0
    return STIFF if fastest * span > _STIFF_FROM else EXPLICIT


def _is_safe(program: Program, task: Task, work: Work, y: int, at: int, compare: bool) -> bool:
    """Looks at a state that has been reached, and guards the counts that could be overdrawn from there."""
    safe = True
    for i in range(program.size):
        count, slope, noise = task.state[y + i], work.first[i], 1e3 * task.atol
        work.guards[i] = math.inf
        if program.marks[i] & FLOORED:
            safe = safe and count >= -noise and (count != 0 or slope >= 0)
            work.guards[i] = noise if count > noise else math.inf
        tolerance = task.state[y + task.width + i]
        # After an abrupt start, a count that is still within its tolerance of zero is only noise.
        is_noise = task.progress[at + ABRUPT] != 0 and count <= tolerance
        if tolerance == _NONE or (program.marks[i] & RELATIVE_ONLY and count > 0 and not is_noise):
            if abs(count) < _TINY:
                task.progress[at + SUNK] = 1
            if slope < 0:
                task.state[y + task.width + i] = _NONE
        safe = safe and abs(slope) < math.inf
    for j in range(program.watched):
        if work.cells[program.watched_cells[j]][0] < 0:
            task.progress[at + SUSPECT] = 1
    # A step can overlook a switch near its end.
    for k in range(program.switches):
        a, b = work.cells[program.switch_tests[3 * k + 1]], work.cells[program.switch_tests[3 * k + 2]]
        branch = operate(program.switch_tests[3 * k], a[0], b[0], 0.0)
        safe = safe and not (compare and branch != work.branches[k])
        work.branches[k] = branch
    return safe


def _record(program: Program, task: Task, work: Work, y: int, first: int, row: int) -> None:
    n, at = program.size, first + row * task.stride
    for i in range(n):
        task.paths[at + i] = task.state[y + i]
    for j in range(program.channels if task.width > n else 0):
        gained = work.scalars[program.tallies[2 * j]] * task.state[y + n + program.tallies[2 * j + 1]]
        task.paths[at + n + j] = task.paths[first + n + j] + gained


def _find_first_slope(program: Program, task: Task, work: Work, y: int, now: float) -> None:
    n = program.size
    for i in range(n):
        work.moves[n + i] = spread(0.0)
    evaluate(program, task, work, y, n, spread(now), LANES - 1)
    for i in range(n):
        work.first[i] = slope_of(program, work, i)[0]
    for i in range(n, task.width):
        work.first[i] = work.cells[program.base_cells[i - n]][0]


def _integrate_one(
    program: Program, pattern: Pattern, task: Task, work: Work, problem: int, method: int, attempt: Attempt
) -> int:
    progress, at, y = task.progress, problem * PROGRESS, 2 * problem * task.width
    limit, moved, path = progress[at + SPENT] + task.budget, False, problem * task.rows * task.stride
    set_constants(program, task, work, problem)
    progress[at + LAST_STEP] = 0
    while True:
        now = progress[at + TIME]
        _find_first_slope(program, task, work, y, now)
        if progress[at + STATUS] == FRESH:
            progress[at + STATUS] = _begin(program, task, work, y, at)
            if progress[at + STATUS] != method:
                return int(progress[at + STATUS])
        if not _is_safe(program, task, work, y, at, moved):
            progress[at + SUNK] = 0
            return FALLBACK
        row = int(progress[at + ROW])
        if row == task.rows:
            return FINISHED
        if progress[at + SUNK]:
            _record(program, task, work, y, path, row)
            return FALLBACK
        if progress[at + SPENT] > _MOST_WORK + _MOST_WORK_A_ROW * task.rows:
            return FALLBACK
        if should_switch(task, at):
            return EXPLICIT + STIFF - method
        if progress[at + SPENT] > limit:
            return method
        left, wanted, is_first = task.times[row] - now, progress[at + STEP], True
        # The way to the next output time is divided into equal steps.
        h = left / max(np.ceil(left / wanted + (1 - _STRETCH)), 1.0)
        while left > 0 and not attempt(program, pattern, task, work, y, at, h, is_first):
            h = wanted = progress[at + STEP]
            is_first = False
            if not h > 1e-13 * now + 1e-30 * left:
                return FALLBACK
        moved = True
        # A step that an output time cut short says little of the next.
        if h < 0.2 * wanted and progress[at + STEP] < wanted:
            progress[at + STEP] = wanted
        for i in range(task.width if left > 0 else 0):
            task.state[y + i] += work.change[i]
        progress[at + TIME], progress[at + SPENT] = now + h, progress[at + SPENT] + 2
        if h == left:
            progress[at + TIME], progress[at + ROW] = task.times[row], row + 1
            _record(program, task, work, y, path, row)


def _integrate(
    program: Program, pattern: Pattern, task: Task, work: Work, method: int, attempt: Attempt
) -> int:
    """Takes on each problem that waits for this method. The result has a bit for each status that is left."""
    statuses = 0
    for problem in range(task.problems):
        status = int(task.progress[problem * PROGRESS + STATUS])
        if status == FRESH or status == method:  # noqa: SIM109
            status = _integrate_one(program, pattern, task, work, problem, method, attempt)
            task.progress[problem * PROGRESS + STATUS] = status
        statuses |= 1 << status
    return statuses


def integrate_explicitly(program: Program, pattern: Pattern, task: Task, work: Work) -> int:
    return _integrate(program, pattern, task, work, EXPLICIT, extrapolation.attempt_step)


def integrate_stiffly(program: Program, pattern: Pattern, task: Task, work: Work) -> int:
    return _integrate(program, pattern, task, work, STIFF, radau.attempt_step)
