"""The long-run share of time without infection, from the stationary solution of the master equation."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

import ode
from ode.analysis import Steady
from ode.common import Array, sizes
from ode.dynamics import dense, is_constant, system_of
from ode.model import has_cohorts, types_of
from ode.variants import without_imports

from .master_equation import (
    chain_solver,
    highest_total,
    reachable_states,
    refusal,
    refuse_too_many_states,
)

# The iterative solver's error is bounded relative to the largest chance, so a much smaller one is not known.
_SMALLEST_BY_ITERATION = 1e-4
# The most probability that may lie at the cap of an open population.
_MOST_AT_THE_CAP = 1e-4


class Stationary(NamedTuple):
    """`spells_a_time` is the number of free spells that begin in a time unit."""

    share_free: float
    share_infected: float
    spells_a_time: float


def _closed_classes(rates: Any) -> list[Array]:
    """The sets of states that the chain cannot leave."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(rates, connection="strong")
    moves = rates.tocoo()
    left = np.unique(labels[moves.row][labels[moves.row] != labels[moves.col]])
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(np.arange(count), left)]


def _likely_state(rates: Any) -> int:
    """A state near the mode, found by following the chain at the pace of its fastest state."""
    exits = rates.sum(axis=1)
    step, law = (rates / exits.max()).T.tocsr(), np.full(len(exits), 1 / len(exits))
    for _ in range(min(20_000, 200_000_000 // (rates.nnz + 10_000))):
        law = step @ law + law * (1 - exits / exits.max())
    return int(law.argmax())


def _stationary_law(rates: Any) -> tuple[Array, str]:
    """In proportion to the time that is spent in each state between two visits to one of them."""
    home = _likely_state(rates)
    others = np.arange(rates.shape[0]) != home
    solve, method = chain_solver(
        rates[others][:, others], rates[others][:, [home]].toarray().ravel(), recurrent=True
    )
    law = np.ones(len(others))
    with np.errstate(all="ignore"):
        law[others] = solve(rates[[home]][:, others].toarray().ravel(), True)
        law /= law.sum()
    if not np.isfinite(law).all():
        raise refusal("the chances of its states differ by a factor beyond 1e308")
    return law, method


def stationary(model: ode.Model, carriers: Array) -> Stationary:
    """For a model in whole people. It raises `TooLarge` where the answer cannot be had."""
    if has_cohorts(model) or types_of(model):
        raise refusal("the model has birth cohorts or independent types")
    if not is_constant(model):
        raise refusal("the model has a schedule, or rates that change in time")
    steady, changes = Steady(model), dense(system_of(model).stoichiometry)
    # The dead and counters never come to rest, and no rate depends on them.
    moving = ~steady.sinks | carriers
    is_open = bool((changes[moving][:, steady.active].sum(axis=0) > 0).any())
    level = cap = int(model.headcount)
    if is_open:
        closed = Steady(without_imports(model))
        if closed.drifts or len(closed.blocks):
            raise refusal("births are proportional to the population, so its size has no bound")
        level = math.ceil(highest_total(closed))
        cap = math.ceil(level + 5 * math.sqrt(level) + 1)
    refuse_too_many_states(steady, moving, cap, is_open, sizes.MASTER_EQUATION_STATES)
    states, rates, _ = reachable_states(model, None, moving, cap, sizes.MASTER_EQUATION_STATES)
    free, classes = states[:, carriers].sum(axis=1) == 0, _closed_classes(rates)
    for share, kept in ((1.0, free), (0.0, ~free)):
        if all(kept[members].all() for members in classes):
            return Stationary(share, 1 - share, 0.0)
    if len(classes) > 1:
        raise refusal("the long run depends on what chance does early on")
    members = classes[0]
    rates, free = rates[members][:, members], free[members]
    law, method = _stationary_law(rates)
    if is_open and law[states[members].sum(axis=1) >= cap].sum() > _MOST_AT_THE_CAP:
        raise refusal(f"the population often grows beyond {cap:,}")
    shares = float(law[free].sum()), float(law[~free].sum())
    if method == "iteration" and min(shares) < _SMALLEST_BY_ITERATION:
        raise refusal(
            "the share is too near 0 or 1 for an iterative solution, and too large for a direct one"
        )
    return Stationary(*shares, float(law[free] @ rates[free][:, ~free].sum(axis=1)))
