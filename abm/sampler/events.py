"""Rejection sampling under bounds (Thanh, Priami and Zunino 2014), with a tree over the compartments.

Each rate for a person has a bound that holds while the kept sums stay in their ranges. A tree chooses a
compartment by its count times its bounds, and then one of its channels. Most events are sure to happen; the
others are tested. The bounds are drawn again when a sum leaves its range, and the ranges widen or narrow so
that this takes about as long as the tests do. The tree holds whole numbers, so its sums never drift.
"""

import numpy as np

from ode.common import Array

from ..kernels import exponential, helper, inlined, int64, raise_after, rank_among, uniform
from .bounds import bound_nodes, is_below, set_ranges, value_of
from .tables import (
    CHANGES_FROM,
    CHANGES_TO,
    FAN,
    FEW,
    HIGH,
    LOW,
    RATE,
    ROW,
    SOURCE,
    SUMS_FROM,
    SUMS_TO,
    TARGET,
    VALUE,
    Sampler,
    Tables,
)

# Places in `Sampler.status`. LATER is when the next event is due, or nan if that has not been drawn.
TIME, LATER, TOTAL, UNIT, SLACK, TESTS, STAMP, STALE, OUTCOME, PAUSED = range(10)
# Why `advance` returned. After SHARED, the channel in PAUSED has been drawn, and the caller must make it.
FULL, STOPPED, WATCHED, BAD, SHARED = range(5)
# The tree's total when it is built, and the range within which it stays exact and fine enough.
_WHOLE, _COARSEST, _FULLEST = 2.0**44, 2.0**34, 2.0**52
_ROOM = 0.04
# A test takes about as long as bounding this many cells.
_TEST_COST = 30


@inlined
def _add(tree: Array, levels: Array, depth: int, owner: int, amount: float) -> None:
    """Each node holds, for each of its branches, the sum of those before it."""
    for up in range(depth):
        place = owner >> 4 * up
        raise_after(tree, levels[depth - 1 - up] + (place & -FAN), place & FAN - 1, amount, FAN)


@helper
def _sum_bounds(tables: Tables, sampler: Sampler, narrowest: bool) -> float:
    """The total of the bounds, or nan if somebody has a rate without a proper one."""
    total = 0.0
    for owner in range(len(tables.owned) - 1):
        running = 0.0
        for slot in range(tables.owned[owner], tables.owned[owner + 1]):
            sampler.sure[slot], sampler.tops[slot] = 0.0, np.inf
            if tables.slots[slot] < len(tables.events):
                cell = tables.events[tables.slots[slot], RATE]
                low, high = sampler.cells[cell, LOW], sampler.cells[cell, HIGH]
                if sampler.muted[tables.slots[slot]]:
                    low = high = 0.0
                sampler.sure[slot] = running + low if low >= 0 else 0.0
                # Over a window of time a bound may be below 0 though the rate is not.
                running += high if low >= 0 or (narrowest and high >= 0) else np.nan
                sampler.tops[slot] = running
        sampler.each[owner] = running
        total += running * sampler.counts[owner] if sampler.counts[owner] else 0.0
    return total if total < np.inf else np.nan


@helper
def _draw_bounds(tables: Tables, sampler: Sampler) -> bool:
    status, cells = sampler.status, sampler.cells
    cells[tables.sums + 1, LOW], cells[tables.sums + 1, HIGH] = status[TIME], 1e300
    while True:
        narrowest = status[SLACK] < 0.02
        set_ranges(tables, sampler, 0.0 if narrowest else status[SLACK])
        bound_nodes(tables.nodes, cells, tables.first_node)
        total = _sum_bounds(tables, sampler, narrowest)
        if not np.isnan(total):
            break
        if narrowest:
            return False
        status[SLACK] /= 4
    # With nothing to happen, the unit does not matter.
    scale = _WHOLE / max(total, 1e-200)
    for k in range(len(sampler.tree)):
        sampler.tree[k] = 0.0
    for slot in range(len(sampler.tops)):
        sampler.tops[slot] *= scale
        sampler.sure[slot] *= scale
    total = 0.0
    for owner in range(len(tables.owned) - 1):
        # An empty compartment may have no bound. The first to arrive then overfills the tree.
        each = sampler.each[owner] = (
            np.ceil(sampler.each[owner] * scale) if sampler.each[owner] * scale < _FULLEST else 4 * _FULLEST
        )
        sampler.held[owner] = sampler.counts[owner]
        _add(sampler.tree, tables.levels, tables.depth, owner, each * sampler.counts[owner])
        total += each * sampler.counts[owner]
    # The spare owner is never drawn, and so large that it never needs a change.
    sampler.counts[-1], sampler.held[-1] = 1e15, 1e15 * (1 + _ROOM)
    status[TOTAL], status[UNIT], status[TESTS], status[STALE] = total, 1 / scale, 0, 0
    return True


@helper
def restart(tables: Tables, sampler: Sampler, counts: Array, now: float, goes_on: bool) -> None:
    """From these counts, with the parameters that hold at this time. A run that `goes_on` keeps its slack."""
    row, high = 0, len(tables.times)
    while high - row > 1:
        middle = (row + high) // 2
        row, high = (middle, high) if tables.times[middle] <= now else (row, middle)
    for k in range(tables.constants.shape[1]):
        for column in (VALUE, LOW, HIGH):
            sampler.cells[tables.sums + 2 + k, column] = tables.constants[row, k]
    for k in range(len(tables.moves)):
        sampler.steps[k] = sampler.cells[tables.moves[k, 1], VALUE]
    for i in range(tables.compartments):
        sampler.counts[i] = counts[i]
    status = sampler.status
    status[TIME], status[LATER], status[STALE], status[TESTS] = now, np.nan, 1, 0
    if not goes_on:
        status[SLACK] = 3.0


@inlined
def _test(tables: Tables, sampler: Sampler, channel: int, target: float, now: float) -> int:
    """1 if the event happens, 0 if not, and -1 if its rate is impossible."""
    cells, status, cell = sampler.cells, sampler.status, int64(tables.events[channel, RATE])
    cells[tables.sums + 1, VALUE] = now
    status[STAMP] += 1
    status[TESTS] += 1
    if cells[cell, LOW] >= 0:
        return int64(
            is_below(tables.nodes, cells, sampler.stamps, sampler.stack, cell, target, status[STAMP])
        )
    rate = value_of(tables.nodes, cells, sampler.stamps, sampler.stack, cell, status[STAMP])
    return int64(target < rate) if rate >= 0 else -1


@inlined
def _move_sum(tables: Tables, sampler: Sampler, k: int) -> bool:
    """Whether it has left its range."""
    cell, cells = tables.moves[k, 0], sampler.cells
    value = cells[cell, VALUE] = cells[cell, VALUE] + sampler.steps[k]
    return (value < cells[cell, LOW]) | (value > cells[cell, HIGH])


@inlined
def _change(tables: Tables, sampler: Sampler, owner: int, step: float) -> float:
    """Returns what the tree has gained. It holds a little more than a large count, so as to change seldom."""
    at = np.uint64(owner)
    count = sampler.counts[at] = sampler.counts[at] + step
    if count <= sampler.held[at] <= count * (1 + 2 * _ROOM):
        return 0.0
    held = np.floor(count * (1 + _ROOM))
    amount, sampler.held[at] = (held - sampler.held[at]) * sampler.each[at], held
    _add(sampler.tree, tables.levels, tables.depth, owner, amount)
    return amount


@inlined
def _fire(tables: Tables, sampler: Sampler, channel: int, total: float) -> tuple[float, bool]:
    """The tree's new total, and whether the bounds must be drawn again."""
    events, stale = tables.events, False
    total += _change(tables, sampler, int64(events[channel, SOURCE]), -1.0)
    total += _change(tables, sampler, int64(events[channel, TARGET]), 1.0)
    for k in range(events[channel, CHANGES_FROM], events[channel, CHANGES_TO]):
        total += _change(tables, sampler, tables.changes[k, 0], 1.0 * tables.changes[k, 1])
    first = events[channel, SUMS_FROM]
    for few in range(FEW):
        stale |= _move_sum(tables, sampler, first + np.uint32(few))
    for k in range(first + FEW, events[channel, SUMS_TO]):
        stale |= _move_sum(tables, sampler, k)
    return total, stale | (not _COARSEST < total < _FULLEST)


@inlined
def fire_in(tables: Tables, sampler: Sampler, tally: Array, channel: int) -> None:
    """Make one event between two calls of `advance`."""
    tally[channel] += 1
    sampler.status[TOTAL], stale = _fire(tables, sampler, channel, sampler.status[TOTAL])
    if stale:
        sampler.status[STALE] = 1


@helper
def advance(
    tables: Tables,
    sampler: Sampler,
    rng: Array,
    tally: Array,
    stop: float,
    watched: Array,
    low: float,
    high: float,
) -> int:
    """Draws events up to the time `stop`, counts them in `tally`, lists them in `fired` and returns their
    number. It ends early when that is full, or after the sum of `watched` over them reaches `low` or `high`,
    or at a channel that `pauses` it.
    """
    status, tree, events, count = sampler.status, sampler.tree, tables.events, 0
    now, later, total, stale = status[TIME], status[LATER], status[TOTAL], status[STALE] != 0
    outcome, level, patience = (
        FULL,
        0.0,
        (len(tables.nodes) + len(tables.slots) / 2 + len(tables.members)) / _TEST_COST,
    )
    for _ in range(len(sampler.fired)):
        if stale:
            status[TIME] = now
            status[SLACK] = min(max(status[SLACK] * (1.2 if status[TESTS] < patience else 0.8), 0.015), 1e4)
            if not _draw_bounds(tables, sampler):
                outcome = BAD
                break
            total, stale = status[TOTAL], False
        if np.isnan(later):
            later = now + exponential(rng) / (total * status[UNIT])
        if not later < stop:
            outcome = STOPPED
            break
        now, later, target, owner = later, np.nan, uniform(rng) * total, 0
        for down in range(tables.depth):
            node = tables.levels[down] + owner * FAN
            branch = rank_among(tree, node, 1.0, target, FAN) - 1
            owner, target = owner * FAN + branch, target - tree[np.uint64(node + branch)]
        people, slot, passed = sampler.counts[np.uint64(owner)], int64(tables.owned[np.uint64(owner)]), ROW
        while passed == ROW:
            passed = rank_among(sampler.tops, slot, people, target, ROW)
            slot += passed
        channel = tables.slots[np.uint64(slot)]
        if not target < sampler.sure[np.uint64(slot)] * people:
            if channel == len(events):
                continue
            before = sampler.tops[slot - 1] if slot > tables.owned[owner] else 0.0
            verdict = _test(tables, sampler, int64(channel), (target / people - before) * status[UNIT], now)
            stale = status[TESTS] > 3 * patience
            if verdict < 0:
                outcome = BAD
                break
            if not verdict:
                continue
        if len(sampler.pauses) and sampler.pauses[channel]:
            outcome, status[PAUSED] = SHARED, channel
            break
        tally[channel] += 1
        sampler.fired[count], count = channel, count + 1
        total, is_outside = _fire(tables, sampler, channel, total)
        stale |= is_outside
        if len(watched):
            level += watched[channel]
            if not low < level < high:
                outcome = WATCHED
                break
    status[TIME], status[LATER], status[TOTAL], status[STALE], status[OUTCOME] = (
        now,
        later,
        total,
        stale,
        outcome,
    )
    return count
