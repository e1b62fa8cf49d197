"""Check the analysis by a second route: integration and differences, with no Newton step, F or V."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import Factored, Subspace, named, reached, solve
from ..model import Model, constant
from .criteria import CRITERIA, Verification, judged
from .equilibria import Search
from .states import search_of
from .steady import Steady
from .yearly import YearlySearch, yearly_verifications

# Reflecting and projecting in turn finds a direction that keeps the totals in far fewer rounds than this.
_PROJECTIONS = 50
_STATES_AT_ONCE = 64


def _imbalance(steady: Steady, x: Array) -> float:
    """From the model's own equations, allowing each population one rate of growth."""
    flows, stoichiometry = steady.system.flows(x, steady.p), steady.system.stoichiometry
    change = (stoichiometry @ flows - steady.growths(x) * x) * ~steady.sinks
    traffic = abs(stoichiometry) @ np.abs(flows) + 1e-4 * steady.pace * (x.sum() or steady.size)
    return float(np.abs(change / traffic).max())


def _constant_totals(steady: Steady) -> list[Array]:
    """The groups and compartments whose number the ODE keeps, from its start and from elsewhere."""
    model = constant(steady.model).replace(start_time=0.0)
    groups = np.vstack([steady.groups.members, np.ones(len(model.names), bool)])
    groups, alone = np.vstack([groups, groups & ~steady.sinks]), ~steady.system.infected
    groups = groups[groups.sum(axis=1) > 1]
    elsewhere = (model.initial + steady.size / len(model.names)) * np.linspace(1.1, 1.9, len(model.names))
    for start in (model.initial, elsewhere):
        states = solve(model.with_initial(start), until=10 / steady.pace, every=1 / steady.pace).states
        groups = groups[np.ptp(states @ groups.T, axis=0) <= 1e-11 * (groups @ start)]
        alone = alone & (np.ptp(states, axis=0) <= 1e-11 * start)
    return [*groups, *np.equal.outer(np.flatnonzero(alone), np.arange(len(alone)))]


def _totals(steady: Steady, states: list[Array]) -> Verification:
    check, totals = "equilibria keep the totals", _constant_totals(steady)
    if not totals or not steady.start.any():
        return Verification(check, "pass", None, "No group's number is constant, so there is none to keep.")
    gaps = [
        (abs(x @ mask - steady.start @ mask) / max(steady.start @ mask, 1e-9 * steady.size), k)
        for x, filling in zip(states, map(steady.filling, states))
        for k, mask in enumerate(totals)
        if not filling[mask].any()
    ]
    worst, k = max(gaps, default=(0.0, 0))
    names = listed(named(steady.model, totals[k]))
    return judged(check, worst, 1e-6, f"The largest relative error, {worst:.1g}, is in the total of {names}.")


def _distance_after(steady: Steady, x: Array, slowest: float) -> float:
    """How far from x an integration ends. A long chain of stages takes longer than its eigenvalues say, and
    a narrow basin needs a closer start.
    """
    living, distance = ~steady.sinks, np.inf
    evenly = (x * living).sum() * living / living.sum()
    if steady.infection_adds:
        # The counts are of different kinds, so each moves by a share of itself.
        evenly = np.where(x > 0, x * np.linspace(1.5, 2, len(x)), steady.size / len(x))
    away = steady.space.project(evenly - x)
    # An empty compartment cannot fall, and cutting its fall off afterwards would change a conserved total.
    empty = x <= 1e-12 * x.max()
    for _ in range(_PROJECTIONS):
        if (away[empty] >= 0).all():
            break
        away = steady.space.project(np.where(empty, np.abs(away), away))
    falling = (x > 0) & (away < 0)
    room = 1 / (-away[falling] / x[falling]).max(initial=1.0)
    for nearness, lifetimes in ((1e-2, 20), (1e-2, 1000), (1e-4, 1000)):
        start = np.maximum(x + nearness * room * away, 0)
        end = steady.settle(start, np.ones(len(x), bool), horizon=lifetimes * steady.pace / slowest)
        sizes = steady.groups.sizes(x * living)
        distance = float((np.abs(end - x) * living / sizes).max() * 1e-2 / nearness)
        if distance <= 1e-5:
            break
    return distance


def _attraction(search: Search) -> Verification:
    check, steady = "stable states attract", search.steady
    stable = [(x, -e.largest_real_part) for x, e in zip(search.states, search.equilibria) if e.stable]
    with suppress(InputError):
        slowest = -steady.eigenvalues(steady.disease_free, quickly=True).real.max(initial=-np.inf)
        if 1e-11 * steady.pace < slowest < np.inf:
            stable.append((steady.disease_free, slowest))
    if not stable:
        return Verification(check, "skipped", None, "No isolated stable state was reported.")
    try:
        worst = max(_distance_after(steady, x, slowest) for x, slowest in stable)
    except InputError:
        return Verification(check, "skipped", None, "Not computed: the approach is too slow to integrate.")
    return judged(check, worst, 1e-5, f"From nearby, the ODE ends within {worst:.1g} of a group's size.")


def _linear_growth(steady: Steady) -> float:
    """The leading eigenvalue by differences, where the ODE without infection goes from the model's start."""
    x = steady.settle(steady.disease_free_guess, ~steady.system.infected)
    shifts, here, found = 1e-6 * steady.groups.sizes(x), steady.field(x), []
    for some in np.array_split(np.arange(len(x)), len(x) // _STATES_AT_ONCE + 1):
        moves = np.equal.outer(some, np.arange(len(x))) * shifts
        slopes = (4 * steady.field(x + moves) - steady.field(x + 2 * moves) - 3 * here) / (
            2 * shifts[some, None]
        )
        columns, rows = np.nonzero(np.abs(slopes) > 1e-9 * steady.pace)
        found.append((slopes[columns, rows], rows, some[columns]))
    values, rows, columns = map(np.concatenate, zip(*found))
    # Only what infection can reach and be reached from: elsewhere, conserved totals give zeros.
    clear = np.abs(values) > 1e-7 * np.abs(values).max(initial=0)
    effects = steady.system.matrix(clear * 1.0, (columns, rows), (len(x), len(x)))
    feeds = reached(effects, steady.system.infected & (effects.sum(axis=1) > 0))
    jacobian = steady.system.matrix(values, (rows, columns), (len(x), len(x)))
    jacobian = jacobian if isinstance(jacobian, np.ndarray) else Factored.of(jacobian)
    return float(Subspace(feeds).eigenvalues(jacobian, steady.pace, quickly=True).real.max(initial=-np.inf))


def _threshold(search: Search) -> Verification:
    check, steady = "R0 against growth", search.steady
    try:
        number, growth = search.rare.r0_prevalence, _linear_growth(steady)
    except InputError as error:
        return Verification(check, "skipped", None, f"Not computed: {error}")
    name = "The threshold number for prevalence" if search.rare.growth else "R0"
    detail = (
        f"{name} is {number:.6g}, and among {steady.disease_free.sum():,.6g} the linearised ODE "
        f"grows at {growth:.3g} a {steady.model.time_unit}."
    )
    noise = 1e-8 * steady.pace
    agrees = abs(number - 1) < 1e-5 or (growth > 0 if number > 1 else growth < noise)
    advice = "" if agrees else " Check which compartments and transitions are marked as infection."
    return Verification(check, "pass" if agrees else "fail", growth, detail + advice)


def verifications(search: Search) -> list[Verification]:
    if isinstance(search, YearlySearch):
        return yearly_verifications(search)
    steady, states = search.steady, list(search.states)
    with suppress(InputError):
        states.append(steady.disease_free)
    if not states:
        return [Verification(check, "skipped", None, "No equilibrium was reported.") for check in CRITERIA]
    worst = max(_imbalance(steady, x) for x in states)
    balance = judged("equilibria balance", worst, 1e-8, f"The largest imbalance is {worst:.1g} of the flows.")
    try:
        totals = _totals(steady, states)
    except InputError as error:
        totals = Verification("equilibria keep the totals", "skipped", None, f"Not computed: {error}")
    return [balance, totals, _attraction(search), _threshold(search)]


def verify(model: Model) -> list[Verification]:
    """Check the model's equilibria and R0 by methods other than those that computed them.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    list of Verification
        The result of each check.
    """
    return verifications(search_of(model))
