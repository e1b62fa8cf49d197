"""Several runs of the sampler, which take turns at each stage of an event.

In one run every step waits for the one before: the tree for the random number, the channel for the tree, and
the next event for all of them. The same step of another run waits for none of these, so the processor does
it meanwhile. Each run draws the same numbers and makes the same events as it would with `advance`.
"""

from collections import namedtuple
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ode.common import Array, sizes

from ..jobs import Job
from ..kernels import RNG, STOP, aligned_zeros, fetch_row, helper, inlined, int64, item_at, simd
from .events import (
    BAD,
    FULL,
    LATER,
    OUTCOME,
    PAUSED,
    SHARED,
    STALE,
    STOPPED,
    TIME,
    TOTAL,
    UNIT,
    WATCHED,
    advance,
    change_several,
    descend,
    is_precise,
    is_within_room,
    move_sum,
    move_two_sums,
    redraw_bounds,
    reweigh,
    slot_for,
    verdict_on,
)
from .tables import CHANGES_FROM, CHANGES_TO, SOURCE, SUMS_FROM, SUMS_TO, TARGET, Sampler, Tables, sampled

WRAPAROUND = False
MOST_RUNS = 8
# Rows of the board, which has a column for each run. A stream takes four. `_DRAWN` is the stream after the
# waiting time, and `_NEXT` is when that wait ends.
_NOW, _STOP, _LATER, _NEXT, _TOTAL, _UNIT, _UNIFORM, _TARGET, _LEVEL, BELOW, ABOVE = range(11)
_STREAM, _DRAWN, _BOARD_ROWS = 11, 15, 19
# Rows of `Runs.places`. The owners whose counts an event lowers and raises follow each other.
SAMPLER, _OWNER, _SLOT, _CHANNEL, _ENDS, _PLACE_ROWS = 0, 1, 2, 3, 4, 6
# A run that is alone returns to the driver after this many draws.
_DRAWS_ALONE = 4096

Samplers = namedtuple("Samplers", [f"run{k}" for k in range(MOST_RUNS)])  # type: ignore[misc]


class Runs(NamedTuple):
    """Run k has the sampler `places[SAMPLER, k]`. `watched` is what each channel adds to the watched sum, if
    there is one. A run pauses when its gain since the call began reaches the board's row BELOW or ABOVE.
    """

    tables: Tables
    samplers: Samplers
    watched: Array
    board: Array
    places: Array


def interleaved(job: Job, runs: int) -> tuple[Runs, int]:
    """The memory for up to so many runs at once, and for how many it is."""
    tables, first, watched = sampled(job, _DRAWS_ALONE)
    count = min(runs, MOST_RUNS, max(1, sizes.INTERLEAVED_BYTES // sum(part.nbytes for part in first)))
    others = [sampled(job, _DRAWS_ALONE).sampler for _ in range(count - 1)]
    if len(tables.constants) == 1:
        # With nothing scheduled the steps never differ between runs, and one copy leaves room in the cache.
        others = [other._replace(steps=first.steps) for other in others]
    samplers = Samplers._make([first, *others, *[first] * (MOST_RUNS - count)])
    places = np.zeros((_PLACE_ROWS, MOST_RUNS), np.int64)
    return Runs(tables, samplers, watched, aligned_zeros(_BOARD_ROWS, MOST_RUNS), places), count


def _draw_waits(board: simd.Block) -> simd.Lanes:
    """True in the runs whose next event is after their stop. `_LATER` is a time that was drawn before."""
    before = [board.words[_STREAM + k] for k in range(4)]
    word, *after = simd.xoshiro(*before)
    kept = board[_LATER]
    is_new = kept != kept
    later = board[_NOW] + simd.exponential(word) / (board[_TOTAL] * board[_UNIT])
    later = board[_NEXT] = simd.where(is_new, later, kept)
    for k in range(4):
        board.words[_DRAWN + k] = simd.where(is_new, after[k], before[k])
    return ~(later < board[_STOP])


def _draw_uniforms(board: simd.Block) -> None:
    word, *after = simd.xoshiro(*(board.words[_DRAWN + k] for k in range(4)))
    board[_UNIFORM], board[_NOW], board[_LATER] = simd.uniform(word), board[_NEXT], board.filled(np.nan)
    for k in range(4):
        board.words[_STREAM + k] = after[k]


def _is_imprecise(board: simd.Block) -> simd.Lanes:
    return ~is_precise.py_func(board[_TOTAL])  # type: ignore[attr-defined]


_waits, _uniforms = simd.on_block(_draw_waits, MOST_RUNS), simd.on_block(_draw_uniforms, MOST_RUNS)
_imprecise = simd.on_block(_is_imprecise, MOST_RUNS)


@inlined
def sampler_of(runs: Runs, k: int) -> Sampler:
    return item_at(runs.samplers, runs.places[SAMPLER, k])


@inlined
def _choose(runs: Runs, count: int) -> int:
    """A channel, or none, in each run. Returns a bit for each run whose event needs a test."""
    tables, board, places = runs.tables, runs.board, runs.places
    for k in range(count):
        target = board[_UNIFORM, k] * board[_TOTAL, k]
        places[_OWNER, k], board[_TARGET, k] = descend(sampler_of(runs, k).tree, int64(0), int64(0), target)
    for down in range(1, tables.depth):
        for k in range(count):
            places[_OWNER, k], board[_TARGET, k] = descend(
                sampler_of(runs, k).tree, tables.levels[down], places[_OWNER, k], board[_TARGET, k]
            )
    for k in range(count):
        sampler, owner = sampler_of(runs, k), places[_OWNER, k]
        fetch_row(sampler.sure, tables.owned[owner])
        places[_SLOT, k] = slot_for(tables, sampler, owner, board[_TARGET, k])
    unsure = 0
    for k in range(count):
        sampler, slot = sampler_of(runs, k), places[_SLOT, k]
        channel = places[_CHANNEL, k] = tables.slots[slot]
        is_sure = board[_TARGET, k] < sampler.sure[slot] * sampler.counts[places[_OWNER, k]]
        unsure |= int64((channel != tables.channels) & (not is_sure)) << k
    return unsure


@inlined
def _move_people(runs: Runs, count: int, lanes: Array, first_tally: int) -> None:
    """Whether the tree must change too is too erratic for a branch, so such counts are first marked."""
    tables, board, places, events = runs.tables, runs.board, runs.places, runs.tables.events
    marked = several = 0
    for k in range(count):
        sampler, channel = sampler_of(runs, k), places[_CHANNEL, k]
        source, target = int64(events[channel, SOURCE]), int64(events[channel, TARGET])
        places[_ENDS, k], places[_ENDS + 1, k] = source, target
        # The two are the same only for the spare owner, whose count does not matter.
        sampler.counts[source], sampler.counts[target] = (
            sampler.counts[source] - 1,
            sampler.counts[target] + 1,
        )
        lanes[k, first_tally + channel] += channel != tables.channels
        several |= int64(events[channel, CHANGES_FROM] != events[channel, CHANGES_TO]) << k
    for k in range(count):
        sampler = sampler_of(runs, k)
        marked |= int64(not is_within_room(sampler, places[_ENDS, k])) << k
        marked |= int64(not is_within_room(sampler, places[_ENDS + 1, k])) << MOST_RUNS + k
    while marked:
        bit, marked = trailing_zeros(marked), marked & marked - 1
        k = bit % MOST_RUNS
        board[_TOTAL, k] += reweigh(tables, sampler_of(runs, k), places[_ENDS + bit // MOST_RUNS, k])
    while several:
        k, several = trailing_zeros(several), several & several - 1
        board[_TOTAL, k] = change_several(tables, sampler_of(runs, k), places[_CHANNEL, k], board[_TOTAL, k])


@inlined
def _move_sums(runs: Runs, count: int) -> int:
    """Returns a bit for each run in which a sum has left its range. Most events change two sums at most."""
    tables, events, channels = runs.tables, runs.tables.events, runs.places[_CHANNEL]
    outside = more = 0
    for k in range(count):
        first = int64(events[channels[k], SUMS_FROM])
        outside |= int64(move_two_sums(tables, sampler_of(runs, k), first)) << k
        more |= int64(events[channels[k], SUMS_TO] > first + 2) << k
    while more:
        k, more = trailing_zeros(more), more & more - 1
        for row in range(events[channels[k], SUMS_FROM] + 2, events[channels[k], SUMS_TO]):
            outside |= int64(move_sum(tables, sampler_of(runs, k), row)) << k
    return outside


@helper
def _pause(runs: Runs, count: int) -> int:
    """Returns a bit for each run whose event the caller must make, or takes the watched sum to a limit."""
    board, paused = runs.board, 0
    for k in range(count):
        sampler, channel = sampler_of(runs, k), runs.places[_CHANNEL, k]
        if channel == runs.tables.channels:
            continue
        if len(sampler.pauses) and sampler.pauses[channel]:
            sampler.status[OUTCOME], sampler.status[PAUSED] = SHARED, channel
            runs.places[_CHANNEL, k] = runs.tables.channels
        elif len(runs.watched):
            board[_LEVEL, k] += runs.watched[channel]
            if not board[BELOW, k] < board[_LEVEL, k] < board[ABOVE, k]:
                sampler.status[OUTCOME] = WATCHED
        paused |= int64(sampler.status[OUTCOME] != FULL) << k
    return paused


@helper
def advance_runs(runs: Runs, count: int, lanes: Array, words: Array, first_tally: int, rounds: int) -> int:
    """As `advance`, for the first `count` runs, until any of them ends its turn. Returns a bit for each such.

    Run k has its stop and its stream in lane k, and counts its events there from the row `first_tally`.
    """
    tables, board, places = runs.tables, runs.board, runs.places
    if count == 1:
        sampler, rng, tally = sampler_of(runs, int64(0)), words[0][RNG : RNG + 4], lanes[0][first_tally:]
        advance(tables, sampler, rng, tally, lanes[0, STOP], runs.watched, board[BELOW, 0], board[ABOVE, 0])
        return int64(sampler.status[OUTCOME] != FULL)
    streams, address, everyone = board.view(np.uint64), int64(board.ctypes.data), (1 << count) - 1
    stale = ended = 0
    for k in range(count):
        status = sampler_of(runs, k).status
        board[_NOW, k], board[_LATER, k], board[_STOP, k] = status[TIME], status[LATER], lanes[k, STOP]
        board[_TOTAL, k], board[_UNIT, k], board[_LEVEL, k] = status[TOTAL], status[UNIT], 0.0
        status[OUTCOME] = FULL
        stale |= int64(status[STALE] != 0) << k
        for row in range(4):
            streams[_STREAM + row, k] = words[k, RNG + row]
    stream, later = _STREAM, _LATER
    may_pause = len(runs.watched) + len(sampler_of(runs, int64(0)).pauses) > 0
    for _ in range(rounds):
        while stale:
            k, stale = trailing_zeros(stale), stale & stale - 1
            sampler = sampler_of(runs, k)
            if not redraw_bounds(tables, sampler, board[_NOW, k]):
                sampler.status[OUTCOME] = BAD
                ended |= 1 << k
            board[_TOTAL, k], board[_UNIT, k] = sampler.status[TOTAL], sampler.status[UNIT]
        if ended:
            break
        ended = _waits(address) & everyone
        if ended:
            stream, later = _DRAWN, _NEXT
            break
        _uniforms(address)
        unsure = _choose(runs, count)
        while unsure:
            k, unsure = trailing_zeros(unsure), unsure & unsure - 1
            sampler = sampler_of(runs, k)
            verdict, has_many_tests = verdict_on(
                tables, sampler, places[_OWNER, k], places[_SLOT, k], board[_TARGET, k], board[_NOW, k]
            )
            places[_CHANNEL, k] = places[_CHANNEL, k] if verdict > 0 else tables.channels
            stale |= int64(has_many_tests) << k
            if verdict < 0:
                sampler.status[OUTCOME] = BAD
                ended |= 1 << k
        if may_pause:
            ended |= _pause(runs, count)
        _move_people(runs, count, lanes, first_tally)
        stale |= _move_sums(runs, count) | (_imprecise(address) & everyone)
        if ended:
            break
    for k in range(count):
        status = sampler_of(runs, k).status
        status[TIME], status[LATER], status[TOTAL] = board[_NOW, k], board[later, k], board[_TOTAL, k]
        status[STALE] = stale >> k & 1
        if stream == _DRAWN and ended >> k & 1:
            status[OUTCOME] = STOPPED
        for row in range(4):
            words[k, RNG + row] = streams[stream + row, k]
    return ended
