"""Extrapolation methods of variable order and step (Hairer, Nørsett and Wanner, II.9; Hairer and Wanner,
IV.9).

A step is crossed with more and more substeps, and the results are extrapolated to substeps of length 0 until
two orders agree. The substeps are the midpoint rule's, or for a stiff problem the linearly implicit Euler
method's, whose order does not depend on an exact Jacobian. Every output time is the end of a step.

This is plain Python that numba can compile, and it gives the same bits either way.
"""

import math

from .field import factorise, find_jacobian, right_hand_side, substitute
from .interpreter import run_layers
from .tables import (
    ABRUPT,
    FALLBACK,
    FINISHED,
    FLOORED,
    FRESH,
    LEVELS,
    PROGRESS,
    RELATIVE_ONLY,
    ROW,
    SPENT,
    STATUS,
    STEP,
    STIFF,
    SUSPECT,
    TAKEN,
    TIME,
    UNDER_WAY,
    Pattern,
    Program,
    Task,
    Work,
)

# The absolute tolerance of a count that has only a relative one, and the count at which that stops working.
_NONE, _TINY = 1e-300, 1e-250
# A problem begins as stiff if people can leave some compartment this many times in its span.
_STIFF_FROM = 1500.0
# And this many, for a rate that is unbounded at the start, as balanced contacts are in an empty stratum.
_ABRUPT_FROM = 1e9


def _substeps(
    program: Program, pattern: Pattern, task: Task, work: Work, y: int, now: float, h: float, level: int
) -> float:
    """Leaves the step's change in `work.moved`, and returns the lowest guarded count on the way."""
    count, lowest = level + 1 if task.stiff else 2 * level, math.inf
    h /= count
    # A rate in time may rise just as the step ends, so it is looked at there too.
    late = task.stiff if program.clock >= 0 else 0
    if task.stiff:
        factorise(pattern, work, program.size, h)
    for i in range(task.width):
        work.slope[i], work.moved[i], work.earlier[i] = work.first[i], 0.0, 0.0
    for k in range(count):
        if k or late:
            low = right_hand_side(program, task, work, y, now + (k + late) * h, work.slope)
            lowest = low if low < lowest else lowest
        if task.stiff:
            substitute(pattern, work, program.size)
            # The integral of a count takes its new value, as the flows out of it have.
            for j in range(task.width - program.size):
                base = program.results[program.channels + program.switches + j]
                if base < program.size:
                    work.slope[program.size + j] += h * work.slope[base]
        if task.stiff or k == 0:
            for i in range(task.width):
                work.moved[i] += h * work.slope[i]
        else:
            for i in range(task.width):
                work.moved[i], work.earlier[i] = work.earlier[i] + 2 * h * work.slope[i], work.moved[i]
    if program.clock >= 0 and not task.stiff:
        # Gragg's smoothing.
        right_hand_side(program, task, work, y, now + count * h, work.slope)
        for i in range(task.width):
            work.moved[i] = (work.earlier[i] + work.moved[i] + h * work.slope[i]) / 2
    return lowest


def _extrapolate(program: Program, pattern: Pattern, task: Task, work: Work, y: int, level: int) -> float:
    """Adds a row to Neville's table, and leaves its best in `work.moved`. Returns error over tolerance."""
    width, error = task.width, 0.0
    for column in range(level - 1):
        ratio = (level + task.stiff) / (level + task.stiff - 1 - column)
        weight = 1 / (ratio - 1) if task.stiff else 1 / (ratio * ratio - 1)
        for i in range(width):
            work.slope[i] = weight * (work.moved[i] - work.table[column * width + i])
            work.table[column * width + i] = work.moved[i]
            work.moved[i] += work.slope[i]
    if task.stiff:
        # What a fast exit clears away at once must not shorten the step.
        substitute(pattern, work, program.size)
    for i in range(width):
        work.table[(level - 1) * width + i] = work.moved[i]
        before, after = abs(task.state[y + i]), abs(task.state[y + i] + work.moved[i])
        allowed = task.rtol * (before if before > after else after) + task.state[y + width + i]
        if not abs(work.slope[i]) <= error * allowed:
            if not after < math.inf:
                return math.inf
            error = abs(work.slope[i]) / allowed
    return error


def _attempt_step(
    program: Program, pattern: Pattern, task: Task, work: Work, y: int, at: int, h: float
) -> bool:
    """Whether the step succeeded. It leaves the length of the next in the progress."""
    most = LEVELS if task.stiff else LEVELS - 1
    cost, before, best, efficiency, taken = 1.0, math.inf, 0.1, 0.0, False
    for level in range(1, most + 1):
        lowest = _substeps(program, pattern, task, work, y, task.progress[at + TIME], h, level)
        error = _extrapolate(program, pattern, task, work, y, level)
        more = 2.0 * level + 3 if task.stiff else 2.0 * level - 1
        cost += more
        if level > 1:
            factor = 0.9 * math.pow(0.5 / (error + 1e-100), 1 / (level if task.stiff else 2 * level - 1))
            taken = error <= 1 and level > 2
            if factor / cost > efficiency:
                efficiency, best = factor / cost, factor
                # The highest order was the best, so the next step is for one still higher.
                if taken and level < most - 1:
                    best *= (cost + more + 2) / cost
            if taken and lowest < 0:
                # A count may have touched zero in between.
                taken, best = False, 0.5
                break
            if taken or not error < math.inf or (level > 3 and error > before):
                break
            before = error
    limit = 10.0 if taken else 0.7
    task.progress[at + STEP] = h * min(max(best, 0.05), limit)
    task.progress[at + SPENT] += cost
    return taken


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
        rate = work.cells[program.results[j]]
        if program.sources[j] >= 0 and fastest < rate < math.inf:
            fastest = rate
    if not task.progress[at + STEP] > 0:
        task.progress[at + STEP] = span / (10 + 2 * fastest * span)
    task.progress[at + ROW] = 1
    task.progress[at + ABRUPT] = 1 if fastest * span > _ABRUPT_FROM else 0
    return STIFF if fastest * span > _STIFF_FROM else UNDER_WAY


def _is_safe(program: Program, task: Task, work: Work, y: int, at: int, compare: bool) -> bool:
    """Looks at a state that has been reached, and guards the counts that could be overdrawn from there."""
    safe = True
    for i in range(program.size):
        count, slope, noise = task.state[y + i], work.first[i], 1e3 * task.atol
        work.guards[i] = math.inf
        if program.marks[i] & FLOORED:
            safe = safe and count >= -noise and (count != 0 or slope >= 0)
            work.guards[i] = noise if count > noise else math.inf
        if program.marks[i] & RELATIVE_ONLY and count > 0:
            tolerance = task.state[y + task.width + i]
            # After an abrupt start, a count that is still within its tolerance of zero is only noise.
            if count > tolerance or tolerance == _NONE or not task.progress[at + ABRUPT]:
                safe = safe and count > _TINY
                if slope < 0:
                    task.state[y + task.width + i] = _NONE
        safe = safe and abs(slope) < math.inf
    for j in range(program.channels):
        if work.cells[program.results[j]] < 0:
            task.progress[at + SUSPECT] = 1
    # Extrapolation can overlook a switch near the end of a step.
    for k in range(program.switches):
        branch = work.cells[program.results[program.channels + k]]
        safe = safe and not (compare and branch != work.branches[k])
        work.branches[k] = branch
    return safe


def _record(program: Program, task: Task, work: Work, y: int, first: int, row: int) -> None:
    n, at = program.size, first + row * task.stride
    for i in range(n):
        task.paths[at + i] = task.state[y + i]
    for j in range(program.channels if task.width > n else 0):
        gained = work.cells[program.tallies[2 * j]] * task.state[y + n + program.tallies[2 * j + 1]]
        task.paths[at + n + j] = task.paths[first + n + j] + gained


def _integrate_one(program: Program, pattern: Pattern, task: Task, work: Work, problem: int) -> int:
    progress, at, y = task.progress, problem * PROGRESS, 2 * problem * task.width
    limit, moved = progress[at + SPENT] + task.budget, False
    for k in range(program.inputs):
        work.cells[program.size + 1 + k] = task.values[problem * program.inputs + k]
    run_layers(program.layers, program.arguments, work.cells, 0, program.fixed)
    while True:
        now = progress[at + TIME]
        for i in range(program.size):
            work.moved[i] = 0.0
        right_hand_side(program, task, work, y, now, work.first)
        if progress[at + STATUS] == FRESH:
            progress[at + STATUS] = _begin(program, task, work, y, at)
            if progress[at + STATUS] == STIFF:
                return STIFF
        if not _is_safe(program, task, work, y, at, moved):
            return FALLBACK
        row = int(progress[at + ROW])
        if row == task.rows:
            return FINISHED
        if progress[at + SPENT] > limit:
            return UNDER_WAY
        if task.stiff:
            find_jacobian(program, pattern, task, work, y, now)
        left, wanted = task.times[row] - now, progress[at + STEP]
        h = left if left < 1.6 * wanted else min(wanted, left / 2)
        progress[at + TAKEN] += 1
        # Steps of about a fast exit's own time are harder than far longer ones, so those are tried too.
        leaps = task.stiff == 1 and progress[at + TAKEN] % 6 == 0 and left > 30 * wanted
        if leaps:
            h = min(left, wanted * (50 if progress[at + TAKEN] % 12 else 2000))
        while left > 0 and not _attempt_step(program, pattern, task, work, y, at, h):
            h = wanted = wanted if leaps else progress[at + STEP]
            leaps = False
            if not h > 1e-13 * now + 1e-30 * left:
                return FALLBACK
        moved = True
        # A step that an output time cut short says little of the next.
        if h < 0.2 * wanted and progress[at + STEP] < wanted:
            progress[at + STEP] = wanted
        for i in range(task.width if left > 0 else 0):
            task.state[y + i] += work.moved[i]
        progress[at + TIME] = now + h
        if h == left:
            progress[at + TIME], progress[at + ROW] = task.times[row], row + 1
            _record(program, task, work, y, problem * task.rows * task.stride, row)


def integrate(program: Program, pattern: Pattern, task: Task, work: Work) -> int:
    """Takes each problem on from where it stands."""
    for problem in range(task.problems):
        task.progress[problem * PROGRESS + STATUS] = _integrate_one(program, pattern, task, work, problem)
    return 0
