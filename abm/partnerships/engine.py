"""Give the kernel its memory, and run it."""

from typing import cast

import numpy as np

from ode.common import Array, InputError, limits, sizes

from ..jobs import (
    FAILED,
    FORMED,
    LOG_FULL,
    NO_PLACE,
    Batch,
    InitialPlacement,
    Job,
    coinfection_width,
    generator_for,
    place_people,
    starting_draws,
    starting_pairs,
    trace,
)
from ..kernels import compiled
from ..networks import Formation
from .kernel import one_run
from .lists import new_lists, new_tree
from .prefetch import AHEAD
from .state import (
    BIN,
    COUNTERS,
    ID,
    KIND_COLUMNS,
    LOGGED,
    NEXT_PAIR,
    NEXT_PERSON,
    NONE,
    SPARE_PAIR,
    SPARE_PERSON,
    STATE_OF,
    PartnershipState,
    Rules,
)
from .tables import aligned_rows, tables_for


def _new_state(job: Job, rules: Rules, people: int, pairs: int, log_rows: int) -> PartnershipState:
    n, strata, counters = job.system.size, len(rules.nodes), np.zeros(COUNTERS, np.int64)
    counters[[SPARE_PERSON, SPARE_PAIR]] = NONE
    types = job.companions.count if job.companions else 1
    kinds, is_entry = len(rules.most), rules.moves[rules.varying[rules.varying_from[:-1]], 0] == NONE
    bins = int(np.isfinite(rules.bins[0]).sum())
    listed = (types + kinds) * people + pairs
    return PartnershipState(
        people=aligned_rows(people, STATE_OF + 2 * types + KIND_COLUMNS * kinds),
        pairs=aligned_rows(pairs, 8),
        lists=new_lists(n + kinds * strata + bins, max(people, pairs), listed),
        tree=new_tree(n + 1),
        strata=np.zeros((strata, 5), np.int64),
        offers=np.zeros((rules.nodes.max() + 1, 3)),
        forming=np.zeros(rules.forming),
        guide=np.zeros(2 * rules.forming, np.int32),
        coupled=np.full(rules.bins.shape[1], np.inf),
        lane=np.zeros(rules.layout.end),
        exposed=is_entry.astype(float),
        flows=np.zeros(len(is_entry)),
        rng=np.zeros(4, np.uint64),
        words=np.zeros((AHEAD, 3), np.uint64),
        counters=counters,
        totals=np.zeros(4),
        weights=np.array(job.bounds.weights, float),
        events=np.zeros(job.columns - n - 1),
        targets=np.zeros((types, 2), np.int64),
        chosen=np.empty((types * people + 1, 2), np.int32),
        has_new_rates=np.zeros(people, bool),
        survey=np.zeros((kinds + 1, strata, FORMED + strata)),
        coinfection=np.zeros((len(job.times), coinfection_width(types))),
        log=np.empty((log_rows * job.histories, 4)),
    )


def _history(run: int, placement: InitialPlacement, state: PartnershipState) -> dict[str, Array]:
    people, pairs = state.people[: state.counters[NEXT_PERSON]], state.pairs[: state.counters[NEXT_PAIR]]
    living, types = people[people[:, STATE_OF] != NONE], len(state.targets)
    alive = np.column_stack(
        [living[:, ID].repeat(types), living[:, STATE_OF : STATE_OF + 2 * types : 2].ravel()]
    )
    ends = np.sort(people[pairs[pairs[:, BIN] != NONE, :2], ID], axis=1)
    return trace(run, placement, state.log[: state.counters[LOGGED]], alive, ends)


def _one_run(job: Job, batch: Batch, index: int) -> dict[str, Array]:
    """Memory is sized in advance. A run that outgrows it starts again with more, and goes the same way."""
    rules, schedule, key, _ = job.memo["partnerships"]
    start, number = batch.starts[index], batch.first + index
    placement, means = place_people(job, start, 0, generator_for(job, number)), starting_pairs(job, start)
    states = placement.compartments[:, None].copy() if placement.states is None else placement.states
    while True:
        growth, log_rows = job.memo.get("room", (1.2 * job.memo.get("growth", 1), 10_000))
        people, pairs = (int(growth * (count + 50)) for count in (len(states), means.sum()))
        if people > 4 * limits.POPULATION["agents"] or pairs > limits.PARTNERSHIPS:
            raise InputError(
                "the population or its partnerships grow past what `agents` can hold. Use fewer people."
            )
        state = _new_state(job, rules, people, pairs, log_rows)
        is_cached = people * len(state.targets) <= sizes.CACHED_PEOPLE["partnerships"]
        arguments = (
            state,
            rules,
            schedule,
            schedule if len(schedule.actions) else None,
            job.bounds,
            batch,
            key,
            index,
            states,
            means,
            starting_draws(len(states)),
            job.survey_from,
            None if is_cached else np.full((AHEAD, 3), NONE),
        )
        name = "several partnerships or types" if rules.several else "partnerships"
        status = compiled(name, lambda: one_run, *arguments, branchy=True)(*arguments)
        if status == FAILED:
            raise job.rate_error(batch.failure[0], batch.failure[1:])
        if status not in (NO_PLACE, LOG_FULL):
            found = {"survey": state.survey} | ({"coinfection": state.coinfection} if job.companions else {})
            return found | (_history(number, placement, state) if job.histories else {})
        job.memo["room"] = (2 * growth, log_rows) if status == NO_PLACE else (growth, 4 * log_rows)


def run_partnerships(job: Job, batch: Batch) -> list[dict[str, Array]]:
    if "partnerships" not in job.memo:
        job.memo["partnerships"] = tables_for(job, cast(Formation, job.formation))
    return [_one_run(job, batch, index) for index in range(len(batch.starts)) if not batch.cancel[0]]
