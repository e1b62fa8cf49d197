"""Lay a model out as tables for the kernel. None grows with the square of the number of compartments."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ode.common import Array, without_collection
from ode.dynamics import Companions, System, yearly_move
from ode.model import TIME, TOTAL, Call, Expr, folding, using

from ..jobs import Job, Schedule
from ..kernels import STATE, Interpreted, aligned_zeros, interpreted_kernel, seed_key
from ..networks import Formation, Terms
from .couples import UNLIMITED
from .state import AS_PARTNER, AT_RISK, BINS_AT_ONCE, IN_MIXING, NONE, PARTNERED, STRATUM, Rules, Several


class Tables(NamedTuple):
    """The kernel is kept for the program that `schedule` points to."""

    rules: Rules
    schedule: Schedule
    key: Array
    kernel: Interpreted


class _Structure(NamedTuple):
    """What depends on no parameter's value, and so serves all the jobs of a sweep. See `Rules`."""

    own: Array
    own_from: Array
    own_ids: Array  # the place of each one's rate among the `distinct_rates`
    distinct_rates: Callable[..., Any]
    groups: list[list[int]]
    kernel: Interpreted
    in_sums: Array
    in_groups: Array
    rows: Array
    moves: Array


class _RowLists:
    """Lists of numbers that end in NONE, one after another. Equal lists are stored once."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self._starts: dict[tuple[int, ...], int] = {}

    def holding(self, members: Iterable[tuple[int, Iterable[int]]], count: int) -> Array:
        """Each number comes with its compartments. Returns where each compartment's list of numbers
        starts.
        """
        lists: list[list[int]] = [[] for _ in range(count)]
        for number, compartments in members:
            for compartment in compartments:
                lists[compartment].append(number)
        for some in map(tuple, lists):
            if some not in self._starts:
                self._starts[some] = len(self.rows)
                self.rows += [*some, NONE]
        return np.array([self._starts[tuple(some)] for some in lists])


def _sums_in(system: System, rates: Iterable[Expr]) -> dict[Expr, list[int]]:
    """The largest plain sums of counts in these rates, each with its compartments."""
    places: dict[Expr, list[int]] = {name: [k] for k, name in enumerate(system.names)}
    found: dict[Expr, list[int]] = {TOTAL: list(range(system.size))}

    def keep(expr: Expr, members: list[int]) -> None:
        if len(members) > 1:
            found[expr] = members

    def join(call: Call, parts: list[list[int]]) -> list[int]:
        if call.op == "+" and all(parts):
            return [member for part in parts for member in part]
        for arg, part in zip(call.args, parts):
            keep(arg, part)
        return []

    members_of = folding(lambda leaf: places.get(leaf, []), join)
    for rate in rates:
        keep(rate, members_of(rate))
    return found


def _sorted_channels(system: System, rates: Sequence[Expr]) -> tuple[Array, list[list[int]]]:
    """The channels with a constant rate, and the groups of those whose rate varies. An entry is a group."""
    varies = using([TIME, *system.state_names])
    own: list[int] = []
    groups: dict[tuple[Expr, int], list[int]] = defaultdict(list)
    for k, (channel, rate) in enumerate(zip(system.channels, rates)):
        if rate == 0 or channel.follows:
            continue
        if varies(rate):
            groups[rate, k if channel.source is None else NONE].append(k)
        else:
            own.append(k)
    return np.array(own, np.int64), list(groups.values())


def _own_rates(system: System, structure: _Structure, vectors: list[Array]) -> Array:
    """As (regime, channel), in running sums that begin afresh with each compartment."""
    nobody, ids, starts = np.zeros(system.size), structure.own_ids, structure.own_from
    values = np.array([structure.distinct_rates(system.pack(nobody, p)) for p in vectors], float)[:, ids]
    ranks = np.arange(len(ids)) - np.repeat(starts[:-1], np.diff(starts))
    for rank in range(1, ranks.max(initial=0) + 1):
        places = np.flatnonzero(ranks == rank)
        values[:, places] += values[:, places - 1]
    return np.ascontiguousarray(values)


def _bins(formation: Formation, regimes: list[Terms]) -> Array:
    """Bounds that rise by √2 from the slowest ending, up to the fastest that a partnership can be."""
    ends = []
    for terms in regimes:
        odds = 2 * formation.copies * formation.odds.highest(terms.odds)
        ends.append((terms.ending.min(), terms.ending.max() * (1 + odds) * (1 + 1e-9)))
    low, high = np.array(ends).T
    bins = low[:, None] * np.sqrt(2) ** np.arange(int(np.ceil(2 * np.log2((high / low).max()))) + 1)
    return np.pad(bins, ((0, 0), (0, -bins.shape[1] % BINS_AT_ONCE)), constant_values=np.inf)


def _total_odds(ids: Array, starts: Array, odds: Array) -> tuple[Array, Array]:
    """A class for each compartment, and `Rules.total_odds`. Those of a class have infections with the same
    odds. `ids` has a row for each infection, and `starts` says where each compartment's begin.
    """
    rows = [row.tobytes() for row in ids]
    ends = [*starts.tolist(), len(rows)]
    classes: dict[tuple[bytes, ...], tuple[int, int]] = {}
    at_risk = [
        classes.setdefault(tuple(rows[first:end]), (len(classes), first))[0] for first, end in pairwise(ends)
    ]
    totals = np.zeros((len(odds), len(classes), ids.shape[1]))
    for infections, (number, first) in classes.items():
        for row in ids[first : first + len(infections)]:
            totals[:, number] += odds[:, row]
    return np.array(at_risk), totals


def _nodes(formation: Formation) -> Array:
    contacts = formation.scope.contacts
    path = [contacts.sex + contacts.chosen[:step] for step in range(len(contacts.chosen) + 1)]
    numbers: dict[tuple[str, ...], int] = {}
    return np.array(
        [
            [numbers.setdefault(tuple(own[a] for a in axes), len(numbers)) for axes in path]
            for own in formation.strata
        ]
    )


def _couples(formation: Formation, regimes: list[Terms]) -> tuple[Array, int]:
    """The pairs of strata, from those that want each other in some regime; and how many do."""
    couples = np.argwhere(np.triu(formation.may_pair))
    wanted = np.any([formation.want_each_other(terms) for terms in regimes], axis=0)[tuple(couples.T)]
    return couples[np.argsort(~wanted, kind="stable")], max(int(wanted.sum()), 1)


def _older(job: Job, traits: Array) -> Array:
    older, columns = np.arange(job.system.size), np.full(job.system.size, NONE)
    if yearly := yearly_move(job.model):
        sources = yearly.ageing.sources
        older[sources], columns[sources] = yearly.ageing.targets, yearly.column + np.arange(len(sources))
    changes = traits[older] != traits[: len(older)]
    resizes = changes[:, [STRATUM, PARTNERED, IN_MIXING]].any(axis=1)
    changes_rates = changes[:, [STRATUM, AT_RISK, AS_PARTNER]].any(axis=1)
    return np.column_stack([older, columns, resizes, changes_rates]).astype(np.int32)


def _by_source(system: System, channels: Array) -> tuple[Array, Array]:
    """The order that sorts these channels by source, with entries last; and where each source's begin."""
    sources = system.sources[channels] % (system.size + 1)
    order = np.argsort(sources, kind="stable")
    return order, np.searchsorted(sources[order], np.arange(system.size + 2))


def _several(job: Job, formation: Formation) -> Several | None:
    if job.companions is None and len(formation.kinds) == 1:
        return None
    one_type = Companions(1, *(np.zeros(0, np.int64) for _ in Companions._fields[1:]))
    return Several(len(formation.kinds), job.companions or one_type, job.system.infected)


def aligned_rows(rows: int, columns: int) -> Array:
    """Rows of 8 or 16 numbers then lie in one cache line each. `columns` is even."""
    return aligned_zeros(rows, columns // 2).view(np.int32)


@lru_cache(maxsize=4)
def _structure(formation: Formation) -> _Structure:
    system, rates, n = formation.system, formation.chances.rates, formation.system.size
    own, groups = _sorted_channels(system, rates)
    varying = [rates[group[0]] for group in groups]
    sums = _sums_in(system, varying)
    kernel = interpreted_kernel(system, [(rate, None) for rate in varying], list(sums))
    counted, lists = [*([k] for k in range(n)), *sums.values()], _RowLists()
    in_sums = lists.holding(((STATE + k, counted[k]) for k in np.flatnonzero(kernel.reads).tolist()), n + 2)
    sources = (system.sources[group] for group in groups)
    in_groups = lists.holding(((k, some[some >= 0]) for k, some in enumerate(sources)), n + 2)
    ends = [NONE if end is None else end for c in system.channels for end in (c.source, c.target)]
    moves = np.array(ends, np.int32).reshape(-1, 2)
    order, own_from = _by_source(system, own)
    distinct: dict[Expr, int] = {0.0: 0}
    ids = np.array([distinct.setdefault(rates[k], len(distinct)) for k in own[order]], int)
    return _Structure(
        own[order],
        own_from,
        ids,
        system.function(list(distinct)),
        groups,
        kernel,
        in_sums,
        in_groups,
        np.array(lists.rows),
        moves,
    )


@without_collection()
def tables_for(job: Job, formation: Formation) -> Tables:
    system, n, structure = job.system, job.system.size, _structure(formation)
    own_from, groups, kernel = structure.own_from, structure.groups, structure.kernel
    # A window of time is no new regime: only the parameters' own values count.
    settings: dict[bytes, tuple[int, Array]] = {}
    regimes = [
        settings.setdefault(stop.p[: len(job.model.parameters)].tobytes(), (len(settings), stop.p))[0]
        for stop in job.stops
    ]
    vectors = [p for _, p in settings.values()]
    terms, passing = list(map(formation.terms, vectors)), np.array(formation.infections)
    order, infections_from = _by_source(system, passing)
    stratum, partnered, as_partner, in_mixing = (
        np.pad(column, (0, 2))
        for column in (formation.stratum, formation.partnered, formation.chances.classes, system.partnered)
    )
    odds_ids, odds = formation.odds.ids[order], np.array([one.odds for one in terms])
    at_risk, total_odds = _total_odds(odds_ids, infections_from, odds)
    traits = aligned_rows(n + 2, 8)
    traits.T[:] = (
        stratum,
        partnered,
        own_from,
        at_risk,
        as_partner,
        in_mixing,
        structure.in_sums,
        structure.in_groups,
    )
    couples, forming = _couples(formation, terms)
    rules = Rules(
        address=kernel.address,
        layout=kernel.layout,
        size=n,
        several=_several(job, formation),
        most=np.array([int(min(kind.most, UNLIMITED)) for kind in formation.kinds]),
        regimes=np.array(regimes),
        birthdays=np.array([stop.ageing is not None for stop in job.stops]),
        older=_older(job, traits),
        traits=traits,
        moves=structure.moves,
        rows=structure.rows,
        varying=np.array([k for group in groups for k in group], np.int64),
        varying_from=np.cumsum([0, *map(len, groups)]),
        own=structure.own,
        own_rates=_own_rates(system, structure, vectors),
        infections=passing[order],
        infections_from=infections_from,
        odds_ids=odds_ids,
        odds=odds,
        total_odds=total_odds,
        ending=np.array([one.ending for one in terms]),
        shares=np.array([one.shares[:, *couples[:forming].T].T.cumsum(axis=1) for one in terms], order="C"),
        bins=_bins(formation, terms),
        partners=np.array([one.partners for one in terms]),
        preference=np.array([one.preference for one in terms]),
        levels=formation.levels,
        nodes=_nodes(formation),
        couples=np.ascontiguousarray(couples),
        forming=forming,
    )
    constants = kernel.constants_for([stop.p for stop in job.stops])
    return Tables(rules, job.schedule(constants, with_ageing=False), seed_key(job.seed), kernel)
