"""How the flow out of one source, or that of an entry, is divided among its routes.

The flow is first divided among the strata in which people can arrive, and then among the branches that exist
in each of those. So a branch that only girls have takes nobody from the boys.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ..algebra import divide, sum_of
from ..calls import Expr
from .levels import Levels
from .routes import Route
from .scope import Scope


class Portion(NamedTuple):
    """A route takes `share` of the rate as it is read in `levels`."""

    route: int
    levels: Levels
    share: Expr


class Division(NamedTuple):
    """`totals` must each be 1, and `shares` lie from 0 to 1.

    `missing` are the sets of branches that do not exist in some stratum. `equal` are the strata among whose
    levels something is divided equally, and `chosen` those whose level depends on the branch.
    """

    portions: list[Portion]
    totals: list[Expr]
    shares: list[tuple[str, Expr]]
    missing: list[list[str]]
    equal: list[str]
    chosen: list[str]


def _arrival(route: Route) -> dict[str, str]:
    return {axis: route.target.levels[axis] for axis in route.gained} if route.target else {}


def _strata_divided_first(routes: list[Route]) -> list[str]:
    """Those of which one branch covers every level. Where the branches differ, the branch chooses the
    level.
    """
    by_branch: dict[str, dict[str, set[str]]] = defaultdict(lambda: defaultdict(set))
    for route in routes:
        for axis, level in _arrival(route).items():
            by_branch[axis][route.branch].add(level)
    found = []
    for axis, covered in by_branch.items():
        every = set().union(*covered.values())
        if len(every) > 1 and every in covered.values():
            found.append(axis)
    return found


def _by_stratum(routes: list[Route], axes: list[str]) -> list[tuple[dict[str, str], list[int]]]:
    """Each stratum of arrival, with the routes into it. A route whose target has no type serves every
    type.
    """
    groups: dict[tuple[tuple[str, str], ...], list[int]] = defaultdict(list)
    for k, route in enumerate(routes):
        arrival = _arrival(route)
        groups[tuple((axis, arrival[axis]) for axis in axes if axis in arrival)].append(k)
    if len(set(map(len, groups))) == 1 and len(next(iter(groups))) == len(axes):
        return [(dict(key), members) for key, members in groups.items()]
    strata: list[dict[str, str]] = [{}]
    for axis in axes:
        levels = dict.fromkeys(dict(key)[axis] for key in groups if axis in dict(key))
        strata = [stratum | {axis: level} for stratum in strata for level in levels]
    found = [
        (stratum, [k for key, members in groups.items() if set(key) <= stratum.items() for k in members])
        for stratum in strata
    ]
    return [(stratum, members) for stratum, members in found if members]


def _key(levels: Levels, axes: Collection[str]) -> tuple[str | None, ...]:
    return tuple(levels.get(axis) for axis in sorted(axes))


def divided(
    scope: Scope, routes: list[Route], shares: Mapping[str, Expr], rate_by: frozenset[str]
) -> Division:
    """`shares` are the branches' lowered formulas, and `rate_by` the strata by which the rate differs."""
    if len(routes) == len(shares) == 1:
        (route,) = routes
        share = scope.read(shares[route.branch], route.levels)
        return Division([Portion(0, route.levels, share)], [share], [(route.branch, share)], [], [], [])
    first = _strata_divided_first(routes)
    strata = _by_stratum(routes, first)
    read_in = [{k: stratum | routes[k].levels for k in members} for stratum, members in strata]
    rate_keys = [_key(next(iter(here.values())), rate_by & set(first)) for here in read_in]
    alike = Counter(rate_keys)
    arrivals = [_arrival(route) for route in routes]
    varying = dict.fromkeys(
        a for arrival in arrivals for a in arrival if arrivals[0].get(a, arrival[a]) != arrival[a]
    )
    equal = [axis for axis in first if axis not in rate_by]
    division = Division([], [], [], [], equal, [axis for axis in varying if axis not in first])
    for here, rate_key in zip(read_in, rate_keys):
        # Each branch's share, for each of its levels that the share's formula tells apart.
        present: dict[tuple[str | None, ...], Expr] = {}
        share_keys, route_keys = {}, {}
        for k, levels in here.items():
            branch, share_by = routes[k].branch, scope.needs(shares[routes[k].branch]).own
            share_keys[k] = (branch, *_key(levels, share_by))
            route_keys[k] = (branch, *_key(levels, share_by | rate_by))
            present[share_keys[k]] = scope.read(shares[branch], levels)
        missing = [branch for branch in shares if all(key[0] != branch for key in present)]
        absent = [scope.read(shares[branch], next(iter(here.values()))) for branch in missing]
        division.totals.append(sum_of([*present.values(), *absent]))
        division.shares.extend((str(key[0]), share) for key, share in present.items())
        if missing:
            division.missing.append(missing)
        counts = Counter(route_keys.values())
        for k, levels in here.items():
            share = present[share_keys[k]]
            if missing:
                share = divide(share, sum_of([*present.values()])) if len(present) > 1 else 1.0
            parts = alike[rate_key] * counts[route_keys[k]]
            division.portions.append(Portion(k, levels, divide(share, float(parts))))
            if counts[route_keys[k]] > 1:
                twins = [_arrival(routes[j]) for j in here if route_keys[j] == route_keys[k]]
                division.equal.extend(axis for axis in twins[0] if len({twin[axis] for twin in twins}) > 1)
    return division
