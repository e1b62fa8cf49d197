"""Rejection sampling under bounds (Thanh, Priami and Zunino 2014), with a tree over the compartments.

Each rate for a person has a bound that holds while the kept sums stay in their ranges. A tree chooses a
compartment by its count times its bounds, and then one of its channels. Most events are sure to happen; the
others are tested. The bounds are drawn again when a sum leaves its range, and the ranges widen or narrow so
that this takes about as long as the tests do. The tree holds whole numbers, so its sums never drift.
"""

import numpy as np

from ode.common import Array

from ..kernels import exponential, helper, inlined, int64, raise_after, rank_among, scale_row, uniform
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

WRAPAROUND = False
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
        running, slot = 0.0, int64(tables.owned[owner])
        while tables.slots[slot] < tables.channels:
            cell = tables.events[tables.slots[slot], RATE]
            low, high = sampler.cells[cell, LOW], sampler.cells[cell, HIGH]
            if sampler.muted[tables.slots[slot]]:
                low = high = 0.0
            if low >= 0:
                sampler.sure[slot], running = running + low, running + high
            else:
                # Over a window of time a bound may be below 0 though the rate is not.
                sampler.sure[slot], running = 0.0, running + high if narrowest and high >= 0 else np.nan
            sampler.tops[slot], slot = running, slot + 1
        sampler.each[owner] = running
        total += running * sampler.counts[owner] if sampler.counts[owner] else 0.0
    return total if total < np.inf else np.nan


@helper
def _build_tree(tables: Tables, sampler: Sampler, scale: float) -> float:
    """Returns its total. A level first holds each branch's own weight, and then the sums of those before."""
    tree, levels, total = sampler.tree, tables.levels, 0.0
    for k in range(len(tree)):
        tree[k] = 0.0
    for owner in range(len(tables.owned) - 1):
        # An empty compartment may have no bound. The first to arrive then overfills the tree.
        each = sampler.each[owner] * scale
        each = sampler.each[owner] = np.ceil(each) if each < _FULLEST else 4 * _FULLEST
        sampler.held[owner] = sampler.counts[owner]
        tree[levels[tables.depth - 1] + owner] = each * sampler.counts[owner]
    for level in range(tables.depth - 1, -1, -1):
        for node in range((levels[level + 1] - levels[level]) // FAN):
            total, first = 0.0, levels[level] + node * FAN
            for k in range(first, first + FAN):
                tree[k], total = total, total + tree[k]
            if level:
                tree[levels[level - 1] + node] = total
    return total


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
    for slot in range(0, len(sampler.tops), ROW):
        scale_row(sampler.tops, slot, scale, ROW)
        scale_row(sampler.sure, slot, scale, ROW)
    total = _build_tree(tables, sampler, scale)
    # The spare owner is never drawn, and so large that it never needs a change.
    spare = len(sampler.counts) - 1
    sampler.counts[spare], sampler.held[spare] = 1e15, 1e15 * (1 + _ROOM)
    status[TOTAL], status[UNIT], status[TESTS], status[STALE] = total, 1 / scale, 0, 0
    return True


@inlined
def _patience(tables: Tables) -> float:
    """The number of tests that take as long as drawing the bounds."""
    return (len(tables.nodes) + len(tables.slots) / 2 + len(tables.members)) / _TEST_COST


@helper
def redraw_bounds(tables: Tables, sampler: Sampler, now: float) -> bool:
    """With wider ranges if there were few tests since the last time. False if a rate has no proper bound."""
    status = sampler.status
    status[TIME] = now
    status[SLACK] = min(max(status[SLACK] * (1.2 if status[TESTS] < _patience(tables) else 0.8), 0.015), 1e4)
    return _draw_bounds(tables, sampler)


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


@helper
def verdict_on(
    tables: Tables, sampler: Sampler, owner: int, slot: int, target: float, now: float
) -> tuple[int, bool]:
    """As `_test`, for a target in this slot; and whether tests have been so many that the bounds are too
    wide.
    """
    before = sampler.tops[slot - 1] if slot > tables.owned[owner] else 0.0
    rate = (target / sampler.counts[owner] - before) * sampler.status[UNIT]
    verdict = _test(tables, sampler, int64(tables.slots[slot]), rate, now)
    return verdict, sampler.status[TESTS] > 3 * _patience(tables)


@inlined
def descend(tree: Array, level: int, branch: int, target: float) -> tuple[int, float]:
    """From a branch to one of its own, in the level that starts at this place; and what is left of the
    target.
    """
    node = level + branch * FAN
    passed = rank_among(tree, node, 1.0, target, FAN) - 1
    return branch * FAN + passed, target - tree[node + passed]


@inlined
def slot_for(tables: Tables, sampler: Sampler, owner: int, target: float) -> int:
    people, slot, passed = sampler.counts[owner], int64(tables.owned[owner]), ROW
    while passed == ROW:
        passed = rank_among(sampler.tops, slot, people, target, ROW)
        slot += passed
    return slot


@inlined
def move_sum(tables: Tables, sampler: Sampler, k: int) -> bool:
    """Whether it has left its range."""
    cell, cells = tables.moves[k, 0], sampler.cells
    value = cells[cell, VALUE] = cells[cell, VALUE] + sampler.steps[k]
    return (value < cells[cell, LOW]) | (value > cells[cell, HIGH])


@inlined
def move_two_sums(tables: Tables, sampler: Sampler, first: int) -> bool:
    """Whether either has left its range. Both may be the spare sum, so reading the second after writing the
    first would teach the processor to wait for every such write.
    """
    cells, one, other = sampler.cells, tables.moves[first, 0], tables.moves[first + 1, 0]
    a, b = cells[one, VALUE] + sampler.steps[first], cells[other, VALUE] + sampler.steps[first + 1]
    is_outside = (
        (a < cells[one, LOW]) | (a > cells[one, HIGH]) | (b < cells[other, LOW]) | (b > cells[other, HIGH])
    )
    cells[one, VALUE], cells[other, VALUE] = a, b
    return is_outside


@inlined
def is_within_room(sampler: Sampler, owner: int) -> bool:
    """The tree holds a little more than a large count, so as to change seldom."""
    count, held = sampler.counts[owner], sampler.held[owner]
    return (count <= held) & (held <= count * (1 + 2 * _ROOM))


@inlined
def reweigh(tables: Tables, sampler: Sampler, owner: int) -> float:
    """Bring the tree up to date with an owner's count. Returns what the tree has gained."""
    held = np.floor(sampler.counts[owner] * (1 + _ROOM))
    amount, sampler.held[owner] = (held - sampler.held[owner]) * sampler.each[owner], held
    _add(sampler.tree, tables.levels, tables.depth, owner, amount)
    return amount


@inlined
def is_precise(total: float) -> bool:
    """Whether a tree with this total is still exact, and fine enough."""
    return (total > _COARSEST) & (total < _FULLEST)


@inlined
def _change(tables: Tables, sampler: Sampler, owner: int, step: float) -> float:
    sampler.counts[owner] += step
    return 0.0 if is_within_room(sampler, owner) else reweigh(tables, sampler, owner)


@helper
def change_several(tables: Tables, sampler: Sampler, channel: int, total: float) -> float:
    """The tree's total after an event that is more than one person's move."""
    for k in range(tables.events[channel, CHANGES_FROM], tables.events[channel, CHANGES_TO]):
        total += _change(tables, sampler, tables.changes[k, 0], 1.0 * tables.changes[k, 1])
    return total


@inlined
def _fire(tables: Tables, sampler: Sampler, channel: int, total: float) -> tuple[float, bool]:
    """The tree's new total, and whether the bounds must be drawn again."""
    events = tables.events
    total += _change(tables, sampler, int64(events[channel, SOURCE]), -1.0)
    total += _change(tables, sampler, int64(events[channel, TARGET]), 1.0)
    if events[channel, CHANGES_FROM] != events[channel, CHANGES_TO]:
        total = change_several(tables, sampler, channel, total)
    first = int64(events[channel, SUMS_FROM])
    is_outside = move_two_sums(tables, sampler, first) | move_two_sums(tables, sampler, first + 2)
    for k in range(first + FEW, events[channel, SUMS_TO]):
        is_outside |= move_sum(tables, sampler, k)
    return total, is_outside | (not is_precise(total))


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
    status, tree, count = sampler.status, sampler.tree, 0
    now, later, total, stale = status[TIME], status[LATER], status[TOTAL], status[STALE] != 0
    outcome, level = FULL, 0.0
    for _ in range(len(sampler.fired)):
        if stale:
            if not redraw_bounds(tables, sampler, now):
                outcome = BAD
                break
            total, stale = status[TOTAL], False
        if np.isnan(later):
            later = now + exponential(rng) / (total * status[UNIT])
        if not later < stop:
            outcome = STOPPED
            break
        now, later, target, owner = later, np.nan, uniform(rng) * total, int64(0)
        for down in range(tables.depth):
            owner, target = descend(tree, tables.levels[down], owner, target)
        slot = slot_for(tables, sampler, owner, target)
        channel = int64(tables.slots[slot])
        if not target < sampler.sure[slot] * sampler.counts[owner]:
            if channel == tables.channels:
                continue
            verdict, stale = verdict_on(tables, sampler, owner, slot, target, now)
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
