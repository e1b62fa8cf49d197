"""One well-mixed run of a large model. The sampler draws the events, and each then happens to a person."""

from ode.common import Array

from ..jobs import CANCELLED, DONE, FELL, ROSE, Batch, Schedule, StoppingCondition
from ..kernels import helper, inlined, int64, next_word, start_stream
from ..sampler import BAD, OUTCOME, PAUSED, SHARED, STOPPED, TIME, Sampled, advance, fire_in, restart
from .campaigns import run_campaigns
from .events import Rules, Scratch, Types, apply_event
from .kernel import failed, place_everybody, record
from .state import NONE, AgentState, random_member

WRAPAROUND = False


@helper
def _level(agents: AgentState, stopping: StoppingCondition, counts: Array) -> float:
    level = 0.0
    for i in range(agents.held):
        counts[i] = agents.counts[i]
        level += stopping.weights[i] * counts[i]
    return level


@inlined
def _to_somebody(agents: AgentState, rules: Rules, scratch: Scratch, channel: int) -> int:
    """No log is kept, so the time does not matter."""
    row = int64(NONE)
    if rules.moves[channel, 0] != NONE:
        row = random_member(agents, next_word(scratch.rng), rules.moves[channel, 0])
    return apply_event(agents, scratch, 0.0, channel, row, rules.moves[channel, 1], int64(NONE))


@inlined
def _tell_sampler(types: Types | None, sampled: Sampled, tally: Array) -> None:
    if types is not None:
        for channel in types.events:
            if channel != NONE:
                fire_in(sampled.tables, sampled.sampler, tally, channel)


@helper
def _events(
    agents: AgentState, rules: Rules, scratch: Scratch, sampled: Sampled, stop: float, low: float, high: float
) -> int:
    """About as many as the sampler notes in one call. It pauses where only the person says what happens."""
    (tables, sampler, watched), events = sampled, 0
    while True:
        count = advance(tables, sampler, scratch.words[0], scratch.rates, stop, watched, low, high)
        is_shared = sampler.status[OUTCOME] == SHARED
        for k in range(count + is_shared):
            channel = int64(sampler.fired[k]) if k < count else int64(sampler.status[PAUSED])
            status = _to_somebody(agents, rules, scratch, channel)
            if status != DONE:
                return status
        if is_shared:
            _tell_sampler(scratch.types, sampled, scratch.rates)
        events += count + 1
        if not is_shared or len(watched) or events > len(sampler.fired):
            return DONE


def one_large_run(
    agents: AgentState,
    rules: Rules,
    scratch: Scratch,
    schedule: Schedule,
    campaigns: Schedule | None,
    stopping: StoppingCondition,
    batch: Batch,
    key: Array,
    run: int,
    compartments: Array,
    sampled: Sampled,
) -> int:
    """People are chosen by a stream of their own, so that it does not matter when the sampler pauses."""
    (tables, sampler, _), rng, counts = sampled, scratch.words[0], scratch.lane
    start_stream(rng, key, batch.first + run)
    start_stream(scratch.rng, rng, int64(0))
    place_everybody(agents, compartments)
    now, stop, is_due = 0.0, int64(0), True
    while stop < len(schedule.times):
        if batch.cancel[0]:
            return CANCELLED
        if is_due:
            if schedule.scheduled[stop] or stop == 0:
                now = schedule.times[stop]
                if campaigns is not None:
                    status = run_campaigns(agents, scratch, campaigns, stop, True)
                    if status != DONE:
                        return status
                _level(agents, stopping, counts)
                restart(tables, sampler, counts, now, stop > 0)
            if schedule.rows[stop] >= 0:
                record(agents, scratch, batch.records[run], schedule.rows[stop])
            stop += 1
        level = _level(agents, stopping, counts)
        if not stopping.low < level < stopping.high:
            batch.fates[run], batch.end_times[run] = FELL if level <= stopping.low else ROSE, now
            break
        if stop < len(schedule.times):
            low, high = stopping.low - level + 1e-7, stopping.high - level - 1e-7
            status = _events(agents, rules, scratch, sampled, schedule.times[stop], low, high)
            if status != DONE:
                return status
            now, is_due = sampler.status[TIME], sampler.status[OUTCOME] == STOPPED
            if sampler.status[OUTCOME] == BAD:
                return failed(agents, batch, now)
    for rest in range(stop, len(schedule.times)):
        if schedule.rows[rest] >= 0:
            record(agents, scratch, batch.records[run], schedule.rows[rest])
    return DONE
