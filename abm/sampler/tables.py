"""A model as the sampler's tables, and the memory of one run."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ode.common import Array, without_collection
from ode.dynamics import PARTIAL, WHOLE, HoistedTable, Stop, System
from ode.model import Expr, add, multiply

from ..jobs import Job
from ..kernels import ELAPSED, aligned_zeros, at_the_moment, guarded
from .sums import KeptSums

# The branches of a node of the tree, and the channels that one comparison chooses among.
FAN, ROW = 16, 8
# Each event has rows for at least this many sums, to change without a loop. Those it does not need are a
# spare.
FEW = 4
# Columns of `Tables.nodes`, and of `Tables.events`.
OP, FIRST, SECOND, THIRD, SIZE = range(5)
SOURCE, TARGET, CHANGES_FROM, CHANGES_TO, SUMS_FROM, SUMS_TO, RATE, OWNER = range(8)
# Columns of `Sampler.cells`.
VALUE, LOW, HIGH, NOISE = range(4)


class Tables(NamedTuple):
    """The cells of a model are its kept sums, a spare one, the time, its constants, and from `first_node` on
    its operations. A node's SIZE is how many it rests on.

    A channel's owner is its source, whose count multiplies its RATE; one without has an owner to itself,
    after the compartments. Owner i has the `slots` from `owned[i]`, padded with the number of channels,
    whose row of `events` changes nothing.
    `members` are a sum, a compartment and the cell of its weight, and `moves` a sum and the cell of its step.
    An event that is more than one person's move has no SOURCE and TARGET but a spare owner, and `changes`.
    """

    compartments: int
    channels: int
    sums: int
    first_node: int
    depth: int
    nodes: Array
    events: Array
    owned: Array
    slots: Array
    members: Array
    dividing: Array
    moves: Array
    changes: Array
    levels: Array
    times: Array
    constants: Array


class Sampler(NamedTuple):
    """`tops` are the running sums of an owner's bounds, slot by slot, and an event below its `sure` happens
    whatever the sums are. `each` is an owner's whole bound. All three are in the tree's unit. The tree has
    `each` times `held`, which is at least the count. From the next restart, `muted` channels do not fire.

    With independent types, `pauses` marks the channels that happen to a person's other types too.
    """

    counts: Array
    held: Array
    each: Array
    tops: Array
    sure: Array
    tree: Array
    cells: Array
    steps: Array
    spread: Array
    closed: Array
    stamps: Array
    stack: Array
    fired: Array
    status: Array
    muted: Array
    pauses: Array


def _indices(rows: Sequence[object], width: int) -> Array:
    return np.array(rows, np.uint32).reshape(-1, width)


class _Steps:
    """What each kind of event does to the kept sums. Channels that do the same share their rows."""

    def __init__(self, kept: KeptSums, compartments: int) -> None:
        held: list[dict[int, Expr]] = [{} for _ in range(compartments)]
        for k, weights in enumerate(kept.sums):
            for place, weight in weights.items():
                held[place][k] = weight
        kinds: dict[tuple[tuple[int, Expr], ...], int] = {}
        self._kind = [kinds.setdefault(tuple(one.items()), len(kinds)) for one in held]
        self._held, self._spare = list(map(dict, kinds)), len(kept.sums)
        self._spans: dict[tuple[tuple[int, float], ...], tuple[int, int]] = {}
        self.rows: list[tuple[int, Expr]] = []

    def span(self, change: dict[int, float]) -> tuple[int, int]:
        key = tuple([(self._kind[place], step) for place, step in change.items()])
        if key not in self._spans:
            net: dict[tuple[int, Expr], float] = {}
            for kind, step in key:
                for term in self._held[kind].items():
                    net[term] = net.get(term, 0.0) + step
            steps: dict[int, Expr] = {}
            for (k, weight), step in net.items():
                if step:
                    steps[k] = add(steps.get(k, 0.0), multiply(step, weight))
            first = len(self.rows)
            self.rows += [*steps.items(), *[(self._spare, 0.0)] * (FEW - len(steps))]
            self._spans[key] = first, first + len(steps)
        return self._spans[key]


def _slots(owners: Array, count: int) -> tuple[Array, Array]:
    """Every owner ends with at least one empty slot, for what rounding adds to its bound."""
    sizes = np.bincount(owners, minlength=count)
    owned, order = np.cumsum([0, *(sizes // ROW + 1) * ROW]), np.argsort(owners, kind="stable")
    slots = np.full(owned[-1], len(owners))
    slots[(owned[:-1] - np.cumsum(sizes) + sizes)[owners[order]] + np.arange(len(order))] = order
    return owned.astype(np.uint32), slots.astype(np.uint32)


def _nodes(table: HoistedTable) -> tuple[Array, Array]:
    """A row for each cell of the table, and the rows of its results.

    A test goes from an operation to its arguments, so the rows are put in depth-first order, in which those
    lie close together in memory. In the order of the layers a large model takes twice as long.
    """
    nodes = np.zeros((table.size, 5), np.uint32)
    order = np.append(np.arange(table.first_operation), table.depth_first)
    rows = np.argsort(order)
    nodes[:, FIRST:SIZE] = rows[table.arguments]
    for op, first, end in table.layers.tolist():
        nodes[first:end, OP] = op
        nodes[first:end, SIZE] = np.minimum(1 + nodes[table.arguments[first:end], SIZE].sum(axis=1), 10**6)
    return nodes[order], rows[table.results]


@lru_cache(maxsize=16)
@without_collection()
def _structure(system: System) -> tuple[Tables, HoistedTable]:
    n, is_own = system.size, (system.sources >= 0) & ~system.general
    rates = [c.rate if is_own[j] else guarded(system, c.flow, j) for j, c in enumerate(system.channels)]
    rates = [0.0 if channel.follows else rate for rate, channel in zip(rates, system.channels)]
    kept = KeptSums(list(map(at_the_moment(), rates)) if system.timed else rates, system.names)
    owners = np.where(is_own, system.sources, n + np.cumsum(~is_own) - 1)
    spare, steps = n + int((~is_own).sum()), _Steps(kept, n)
    spans = [steps.span(channel.change) for channel in system.channels]
    nothing = steps.span({})
    members = [(k, place, weight) for k, weights in enumerate(kept.sums) for place, weight in weights.items()]
    moving = [*kept.names.values(), "#spare", ELAPSED]
    factors = [row[-1] for row in (*members, *steps.rows)]
    table = HoistedTable(
        [*kept.rates, *factors],
        {name: k for k, name in enumerate(moving)},
        system.parameter_names,
        len(moving),
    )
    nodes, results = _nodes(table)
    rate_cells, member_cells, step_cells = np.split(results, [len(rates), len(rates) + len(members)])
    events = []
    changes: list[tuple[int, float]] = []
    for channel, rate, span, owner in zip(system.channels, rate_cells.tolist(), spans, owners.tolist()):
        ends, first = {step: place for place, step in channel.change.items()}, len(changes)
        if len(ends) < len(channel.change) or not ends.keys() <= {-1, 1}:
            ends = {}
            changes += channel.change.items()
        events.append((ends.get(-1, spare), ends.get(1, spare), first, len(changes), *span, rate, owner))
    events.append((spare, spare, 0, 0, *nothing, 0, spare))
    depth = max(1, int(np.ceil(np.log(spare + 1) / np.log(FAN) - 1e-9)))
    owned, slots = _slots(owners, spare)
    tables = Tables(
        compartments=n,
        channels=len(rates),
        sums=len(kept.sums),
        first_node=table.first_operation,
        depth=depth,
        nodes=nodes,
        events=_indices(events, 8),
        owned=owned,
        slots=slots,
        members=_indices([(k, place, cell) for (k, place, _), cell in zip(members, member_cells)], 3),
        dividing=np.array([name in kept.dividing for name in kept.names.values()], bool),
        moves=_indices([(k, cell) for (k, _), cell in zip(steps.rows, step_cells)], 2),
        changes=np.array(changes, np.int64).reshape(-1, 2),
        levels=np.cumsum([0, *(-(-(spare + 1) // FAN ** (depth - k)) * FAN for k in range(depth))]),
        times=np.empty(0),
        constants=np.empty((0, 0)),
    )
    return tables, table


def tables_for(system: System, stops: Sequence[Stop]) -> Tables:
    tables, table = _structure(system)
    scheduled = [stop for stop in stops if stop.scheduled or stop is stops[0]]
    return tables._replace(
        times=np.array([stop.time for stop in scheduled]) - stops[0].time,
        constants=table.constants_for([stop.p for stop in scheduled]),
    )


def new_sampler(tables: Tables, events: int) -> Sampler:
    """It notes up to this many events in one call."""
    owners, cells = len(tables.owned), len(tables.nodes)
    tops = aligned_zeros(len(tables.slots))
    tops[tables.slots == tables.channels] = np.inf
    return Sampler(
        counts=np.ones(owners),
        held=np.ones(owners),
        each=np.zeros(owners),
        tops=tops,
        sure=aligned_zeros(len(tables.slots)),
        tree=aligned_zeros(int(tables.levels[-1])),
        cells=aligned_zeros(cells, 4),
        steps=np.zeros(len(tables.moves)),
        spread=np.zeros((tables.sums, 4)),
        closed=np.zeros(tables.compartments, bool),
        stamps=np.zeros(cells),
        stack=np.zeros(cells + 1, np.uint32),
        fired=np.zeros(events, np.uint32),
        status=np.zeros(10),
        muted=np.zeros(tables.channels, bool),
        pauses=np.empty(0, bool),
    )


class Sampled(NamedTuple):
    """`watched` is what each channel adds to the watched sum, if there is one."""

    tables: Tables
    sampler: Sampler
    watched: Array


def sampled(job: Job, events: int) -> Sampled:
    if "sampler" not in job.memo:
        rows, channels, steps = job.system.steps
        watched = np.bincount(channels, steps * job.bounds.weights[rows], len(job.system.channels))
        job.memo["sampler"] = tables_for(job.system, job.stops), watched if job.stopping else np.empty(0)
    tables, watched = job.memo["sampler"]
    sampler = new_sampler(tables, events)
    if job.companions:
        # Counts cannot say who else is in S, so there each copy makes a PARTIAL event on its own.
        roles = [WHOLE] if job.engine in ("gillespie", "tau") else [WHOLE, PARTIAL]
        sampler = sampler._replace(pauses=np.isin(job.companions.roles, roles))
    return Sampled(tables, sampler, watched)
