"""Individual women in exact continuous time, compiled. Choose it for networks and for histories."""

from functools import lru_cache

import numpy as np

from ode.common import Array, InputError, limits, sizes
from ode.dynamics import System
from ode.model import copies_of

from ..jobs import (
    FAILED,
    LOG_FULL,
    NO_PLACE,
    Batch,
    InitialPlacement,
    Job,
    Schedule,
    coinfection_width,
    generator_for,
    place_people,
    trace,
)
from ..kernels import Interpreted, Kernel, compiled, layout_for, rates_kernel, seed_key
from ..networks import route_table, routes_of
from ..sampler import sampled
from .events import Rules, Scratch, Types, new_rates
from .kernel import one_run
from .large import one_large_run
from .mixed import event_table, one_mixed_run
from .prefetch import AHEAD, new_lookahead
from .state import LOGGED, NONE, PARTNER, AgentState, new_agent_state


@lru_cache(maxsize=64)
def _kernel(system: System, on_network: bool, with_routes: bool) -> Kernel | Interpreted:
    flows, routes = routes_of(system, on_network, with_routes)
    return rates_kernel(
        system, [*((flow, j) for j, flow in enumerate(flows)), *((r.weight, None) for r in routes)]
    )


def _is_sampled(job: Job) -> bool:
    """Who infects whom takes a route for each pair of compartments, which the sampler does not know."""
    return job.is_large and not (job.network or job.histories)


def _tables(job: Job) -> tuple[Rules, Schedule, Array]:
    moves = [[NONE if end is None else end for end in (c.source, c.target)] for c in job.system.channels]
    if _is_sampled(job):
        layout = layout_for(job.system.size, 0, 0, 0, False)
        rules = Rules(0, layout, np.array(moves), route_table([]), False, 0.0, job.stopping is not None)
        return rules, job.schedule(np.empty((len(job.stops), 0))), seed_key(job.seed)
    on_network = job.network is not None
    kernel = job.memo["kernel"] = _kernel(job.system, on_network, job.names_infectors)
    routes = route_table(routes_of(job.system, on_network, job.names_infectors).routes)
    turnover = job.network.turnover if job.network else 0.0
    rules = Rules(
        kernel.address,
        kernel.layout,
        np.array(moves),
        routes,
        on_network,
        turnover,
        job.stopping is not None,
    )
    return rules, job.schedule(kernel.constants_for([stop.p for stop in job.stops])), seed_key(job.seed)


def _stub_pairs(edges: Array) -> Array:
    """Edges between places as pairs of stubs, which are numbered place by place."""
    stubs = np.empty(edges.size, np.int64)
    stubs[np.argsort(edges.ravel(), kind="stable")] = np.arange(edges.size)
    return stubs.reshape(-1, 2)


def _history(run: int, placement: InitialPlacement, agents: AgentState, log: Array) -> dict[str, Array]:
    states = agents.state.reshape(-1, len(agents.ids)).T
    occupied = (states[:, 0] > NONE) & (states[:, 0] < agents.held)
    one, other = agents.owner, np.maximum(agents.stubs[:-1, PARTNER], 0)
    both = (one < other) & occupied[one] & occupied[other]
    alive = np.column_stack([np.repeat(agents.ids[occupied], states.shape[1]), states[occupied].ravel()])
    pairs = np.column_stack([agents.ids[one[both]], agents.ids[other[both]]])
    return trace(run, placement, log[: agents.counters[LOGGED]], alive, pairs)


def _types(job: Job) -> Types | None:
    if (companions := job.companions) is None:
        return None
    coinfection = np.zeros((len(job.times), coinfection_width(companions.count)))
    return Types(companions, job.system.infected, np.empty(companions.count, np.int64), coinfection)


def _one_run(job: Job, batch: Batch, index: int) -> dict[str, Array]:
    """Memory is sized in advance. A run that outgrows it starts again with more, and goes the same way."""
    rules, schedule, key = job.memo["agents"]
    spec, network, start, partnered = (
        job.degree_specification,
        job.network,
        batch.starts[index],
        job.partitions.partnered,
    )
    while True:
        growth, log_rows = job.memo.get("room", (1.1 * job.memo.get("growth", 1), 10_000))
        room = int(
            growth * max(start.sum() / copies_of(job.model), len(network.labels) if network else 0)
            + 50 * growth
        )
        if room > 4 * limits.POPULATION["agents"] or (
            network and room * network.mean_degree / 2 > limits.PARTNERSHIPS
        ):
            raise InputError(
                "the population or its partnerships grow past what `agents` can hold. Use fewer people."
            )
        placement = place_people(job, start, room, generator_for(job, batch.first + index))
        largest = max(*(len(shares) - 1 for shares in spec.shares), placement.degrees.max()) if spec else 0
        types = job.companions.types if job.companions else np.zeros(job.system.size, np.int64)
        keeps = bool(network and network.keeps_places)
        agents = new_agent_state(
            placement, 0 if partnered.all() else room, int(largest), job.partitions, keeps, types
        )
        scratch = Scratch(
            rng=np.zeros(4, np.uint64),
            lane=np.zeros(rules.layout.end),
            rates=new_rates(len(rules.moves) + len(rules.routes) + 1),
            events=np.zeros(job.columns - job.system.size - 1),
            people=np.zeros(job.partitions.groups, np.int64),
            chosen=np.empty(len(agents.state) + 1, np.int32),
            histogram=np.empty(largest + 1, np.int64),
            words=np.zeros((AHEAD, 4), np.uint64),
            log=np.empty((log_rows * job.histories, 4)),
            types=_types(job),
        )
        campaigns = schedule if len(schedule.actions) else None
        arguments: tuple[object, ...] = (
            agents,
            rules,
            scratch,
            schedule,
            campaigns,
            job.bounds,
            batch,
            key,
            index,
        )
        occupants = (placement.compartments[:, None] if placement.states is None else placement.states).copy()
        vacant = np.flatnonzero(occupants[:, 0] == agents.held)
        occupants[vacant, 0] += placement.sides[vacant]
        variant = f"agents in {agents.state.dtype}{' with types' if job.companions else ''}"
        arguments += (occupants,)
        is_cached = len(agents.state) <= sizes.CACHED_PEOPLE["agents"]
        if _is_sampled(job):
            arguments += (sampled(job, 10_000),)
            status = compiled(f"large {variant}", lambda: one_large_run, *arguments)(*arguments)
        elif not (network or job.histories or job.companions):
            arguments += (event_table(rules), np.zeros(0 if is_cached else AHEAD, np.int64))
            status = compiled(f"mixed {variant}", lambda: one_mixed_run, *arguments, branchy=True)(*arguments)
        else:
            lookahead = None if is_cached else new_lookahead(rules)
            arguments += (_stub_pairs(placement.edges), placement.nodes, lookahead)
            status = compiled(variant, lambda: one_run, *arguments, branchy=True)(*arguments)
        if status == FAILED:
            raise job.rate_error(batch.failure[0], batch.failure[1:])
        if status not in (NO_PLACE, LOG_FULL):
            found = _history(batch.first + index, placement, agents, scratch.log) if job.histories else {}
            return found | ({"coinfection": scratch.types.coinfection} if scratch.types else {})
        job.memo["room"] = (2 * growth, log_rows) if status == NO_PLACE else (growth, 4 * log_rows)


def run_agents(job: Job, batch: Batch) -> list[dict[str, Array]]:
    if "agents" not in job.memo:
        job.memo["agents"] = _tables(job)
    histories = (_one_run(job, batch, index) for index in range(len(batch.starts)) if not batch.cancel[0])
    return [history for history in histories if history]
