"""Check the analysis of a model with cohorts by following its ODE through the schedule, as `solve` does."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...common import Array, InputError
from ...dynamics import Flows, follow, generic, windowed
from ...model import constant, series_of
from ..criteria import CRITERIA, Verification, judged
from .map import YearlyMap
from .search import YearlySearch

# The share of the population that is infected in a test of growth, and the size of a push off an equilibrium.
_RARE, _PUSH = 1e-12, 1e-2
_MOST_YEARS = 3000


def _later(steady: YearlyMap, x: Array, years: int) -> Array:
    """The state at each whole year. Without a rate that changes in time, the model's equations are kept."""
    model = steady.model
    is_timed = steady.system.timed or series_of(model)
    model = constant(model) if is_timed else model.replace(changes=(), campaigns=())
    times = model.start_time + steady.year * np.arange(years + 1)
    flows = Flows(model, 1e-10, events=False)
    start = np.pad(x, (0, len(flows.start) - len(x)))
    return (
        follow(windowed(model, times), start, flows.advance, flows.jump)[:, : len(x)].clip(0) * ~steady.sinks
    )


def _distance(steady: YearlyMap, x: Array, end: Array) -> float:
    """As a share of each group. A growing population is compared at one size."""
    x = x * ~steady.sinks
    end = end * x.sum() / end.sum() if steady.is_scalable else end
    return float((np.abs(end - x) / steady.groups.sizes(x)).max())


def _balance(steady: YearlyMap, states: list[Array]) -> Verification:
    worst = max(_distance(steady, x, _later(steady, x, 1)[-1]) for x in states)
    return judged("equilibria balance", worst, 1e-8, f"A year changes no count by more than {worst:.1g}.")


def _totals(steady: YearlyMap, states: list[Array]) -> Verification:
    check, groups = "equilibria keep the totals", steady.groups.members & ~steady.sinks
    assert steady.system.layout
    strata = steady.system.layout.stratum_numbers
    for start in (steady.start, steady.start * generic(strata.max() + 1)[strata]):
        totals = _later(steady, start, 2) @ groups.T
        groups = groups[(np.ptp(totals, axis=0) <= 1e-11 * totals[0]) & (totals[0] > 0)]
    if not len(groups):
        return Verification(check, "pass", None, "No group's number is constant, so there is none to keep.")
    worst = max(np.abs(groups @ x / (groups @ steady.start) - 1).max() for x in states)
    return judged(check, worst, 1e-6, f"The largest relative error in a group's total is {worst:.1g}.")


def _attraction(search: YearlySearch) -> Verification:
    check, steady = "stable states attract", search.steady
    stable = [(x, -e.largest_real_part) for x, e in zip(search.states, search.equilibria) if e.stable]
    if not stable:
        return Verification(check, "skipped", None, "No stable endemic state was reported.")
    worst = 0.0
    for x, slowest in stable:
        years = 2 * steady.lifetime + int(10 / slowest / steady.year)
        if years > _MOST_YEARS:
            return Verification(
                check, "skipped", None, "Not computed: the approach is too slow to integrate."
            )
        start = steady.seeded(x, steady.system.infected & ~steady.sinks & (x > 0), _PUSH)
        for some in np.array_split(np.arange(years), years // 50 + 1):
            start = _later(steady, start, len(some))[-1]
        worst = max(worst, _distance(steady, x, start))
    return judged(check, worst, 1e-5, f"From nearby, the ODE ends within {worst:.1g} of a group's size.")


def _threshold(search: YearlySearch) -> Verification:
    check, steady, rare = "R0 against growth", search.steady, search.rare
    if not rare.r0:
        return Verification(check, "skipped", None, "Nobody transmits.")
    cases, healthy = rare.leading[0].mix, rare.state * ~steady.sinks
    # The cases are made rare again every year, so that they never use up the susceptible.
    for _ in range(min(steady.lifetime, 20)):
        cases = cases * _RARE * healthy.sum() / cases[rare.carriers].sum()
        before, cases = cases, _later(steady, healthy + cases, 1)[-1] * rare.carriers
        if not cases.any():
            break
    growth = float(np.log(max(cases.sum() / before.sum(), 1e-300)) / steady.year)
    detail = f"R0 is {rare.r0:.6g}, and a rare infection grows at {growth:.3g} a {steady.model.time_unit}."
    agrees = abs(rare.r0 - 1) < 1e-5 or (growth > 0) == (rare.r0 > 1)
    advice = "" if agrees else " Check which compartments and transitions are marked as infection."
    return Verification(check, "pass" if agrees else "fail", growth, detail + advice)


def yearly_verifications(search: YearlySearch) -> list[Verification]:
    steady, states = search.steady, list(search.states)
    with suppress(InputError):
        states.append(steady.disease_free)
    if not states:
        return [Verification(check, "skipped", None, "No equilibrium was reported.") for check in CRITERIA]
    found = []
    tests = (
        lambda: _balance(steady, states),
        lambda: _totals(steady, states),
        lambda: _attraction(search),
        lambda: _threshold(search),
    )
    for check, test in zip(CRITERIA, tests):
        try:
            found.append(test())
        except InputError as error:
            found.append(Verification(check, "skipped", None, f"Not computed: {error}"))
    return found
