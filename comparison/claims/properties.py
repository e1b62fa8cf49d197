"""The phrases of a `stability` claim, at one set of parameter values."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

import ode
from ode.analysis import Search, YearlySearch
from ode.common import Array, sizes
from ode.dynamics import Subspace, dense, scattered, system_of, vector
from ode.model import has_cohorts, refuse_cohorts

# Populations this many times larger and smaller than the model's are also tried for a negative count.
_FAR = 1000.0
# Flows that cancel to this share of their size are taken to balance.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Outcome:
    """`holds` is None where the claim says nothing, as of the stability of a state that does not exist.

    `initial` is the start from which it fails, where that is not the model's own. `state` is the state at
    which a step of a proof fails.
    """

    holds: bool | None
    computed: float | str | None
    detail: str = ""
    initial: dict[str, float] | None = None
    state: dict[str, float] | None = None


class BoundaryFlux(NamedTuple):
    """The state at which an empty compartment loses most. `margin` is its net flow over all its flows."""

    margin: float
    compartment: int
    state: Array
    flows: Array


def worst_boundary_flux(model: ode.Model) -> BoundaryFlux:
    """Solutions stay non-negative exactly if no compartment that is empty goes on falling."""
    system, size = system_of(model), model.initial.sum() or 1.0
    others = np.vstack([np.zeros(system.size), model.initial, scattered(system.size, 4) * size])
    if system.size <= sizes.BOUNDARY_FACES_COMPARTMENTS:
        # A flow out of an empty compartment may win only where those that feed it are empty too.
        alone = np.eye(system.size)
        pairs = [(a + b) / 2 for a, b in combinations(alone, 2)]
        faces = np.vstack([alone, *pairs, scattered(system.size, 2)]) * size
        others = np.vstack([others, faces, faces * _FAR, faces / _FAR])
    else:
        others = np.vstack(
            [
                others,
                [model.select(name) * size / model.select(name).sum() for name in model.sums("total").names],
            ]
        )
    states = others * (1 - np.eye(system.size))[:, None]
    flows = np.nan_to_num(system.flows(np.maximum(states, 1e-150), vector(model)))
    effects = np.where(np.abs(flows) > 1e-60, flows, 0.0) * dense(system.stoichiometry)[:, None]
    traffic = np.abs(effects).sum(axis=2)
    margins = np.where(traffic > 0, effects.sum(axis=2) / np.maximum(traffic, 1e-300), 1.0)
    # Of the states that fail clearly, the first is the most ordinary.
    ranks = np.maximum(margins, margins.min() / 4) if margins.min() < 0 else margins
    place = np.unravel_index(ranks.T.argmin(), ranks.T.shape)[::-1]
    return BoundaryFlux(float(margins[place]), int(place[0]), states[place], effects[place])


def non_negative(model: ode.Model, from_any_start: bool) -> Outcome:
    """Of the equations as printed, in which a flow does not stop at an empty compartment."""
    path = ode.solve(model, rtol=1e-8)
    worst = worst_boundary_flux(model)
    emptied = [*path.emptied, *(name for name in model.sums().names if path[name].min() < 0)]
    if emptied:
        detail = f"From the model's own start {emptied[0]} runs empty, and a flow out of it goes on."
        return Outcome(False, f"{emptied[0]} goes negative", detail)
    if not from_any_start or worst.margin >= -_ROUNDING:
        return Outcome(True, float(path.states.min()), "The lowest count along the trajectory.")
    name, channel = model.names[worst.compartment], system_of(model).channels[worst.flows.argmin()]
    detail = (
        f"When {name} is empty, {channel.name} still takes {-worst.flows.min():.4g} "
        f"a {model.time_unit} from it, "
        f"and {np.maximum(worst.flows, 0).sum():.4g} arrive."
    )
    start = {key: float(f"{count:.4g}") for key, count in zip(model.names, worst.state)}
    return Outcome(False, f"{name} goes negative", detail, start)


def _persists(search: Search, start: Array) -> bool:
    """Whether prevalence, from this state, is still there after a very long time."""
    rare, steady = search.rare, search.steady
    if not start[rare.carriers].any():
        return False
    if rare.r0_prevalence > 1 and search.states:
        return True
    for horizon in (1e6, 1e11):
        start = steady.settle(start, np.ones(len(start), bool), horizon=horizon, most_steps=20_000)
        if start[rare.carriers].sum() <= 1e-7 * start.sum():
            # It may be in a trough, too deep for the solver to see it come back.
            return steady.growth_within(start * ~rare.carriers, Subspace(rare.carriers)) > 1e-9 * steady.pace
        # It has either settled, or is still falling slowly.
        rest = steady.newton(start, steady.space)
        if rest is not None and rest[rare.carriers].sum() > 0.5 * start[rare.carriers].sum():
            break
    return True


def _attracts_all(search: Search, at: str) -> Outcome:
    """Whether the endemic state is the only one, is stable, and is reached from starts that are far
    from it.
    """
    for word in ("endemic state unique", "endemic state stable"):
        if not (outcome := _of_endemic_states(word, search, at)).holds:
            return outcome
    steady, (state,) = search.steady, search.states
    if search.rare.r0_prevalence < 1:
        return Outcome(False, "not the only attractor", f"The disease-free state is stable too. {at}")
    for share in (0.01, 0.5):
        start = share * state + (1 - share) * steady.disease_free
        end = steady.settle(start, np.ones(len(start), bool), horizon=1e7, most_steps=20_000)
        if np.abs(end - state)[~steady.sinks].max() > 1e-3 * state.sum():
            return Outcome(None, "not settled", f"A solution had not settled when the run ended. {at}")
    return Outcome(True, "attracts all states tried", at)


def _of_endemic_states(word: str, search: Search, at: str) -> Outcome:
    states = search.equilibria
    if word == "endemic state globally stable":
        return _attracts_all(search, at)
    if word in ("endemic state stable", "endemic state unstable"):
        if not states:
            return Outcome(None, "no endemic state", f"No endemic state was found. {at}")
        best = min(states, key=lambda state: state.largest_real_part)
        if abs(best.largest_real_part) < 1e-10 * search.steady.pace:
            return Outcome(None, "neutral", f"Its eigenvalues do not decide. {at}")
        detail = f"The largest real part of an eigenvalue is {best.largest_real_part:.4g}. {at}"
        return Outcome(
            best.stable == word.endswith(" stable"), "stable" if best.stable else "unstable", detail
        )
    count = np.inf if search.saw_continuum else len(states)
    if not count and search.rare.r0_prevalence > 1 and search.absence()[0] != "never":
        raise ode.InputError(f"no endemic state was found, though one may exist. {at}")
    holds = {
        "no endemic state": count == 0,
        "endemic state exists": count > 0,
        "endemic state unique": count == 1,
        "two endemic states": count == 2,
    }
    computed = "a continuum" if search.saw_continuum else f"{count} endemic state{'s' * (count != 1)}"
    return Outcome(holds[word], computed, at)


def _persists_yearly(search: YearlySearch) -> bool:
    steady = search.steady
    types = [strain.holders for strain in search.strains if steady.start[strain.holders].any()]
    if any(
        search.rare.of(one).r0_prevalence > 1 for one in search.strains if steady.start[one.holders].any()
    ):
        return True
    end = steady.at_rest(steady.start, types)
    if end is None:
        raise ode.InputError("from year to year the model does not come to rest.")
    return bool(np.any([end[mask].any() for mask in types]))


def _with_cohorts(word: str, model: ode.Model) -> Outcome:
    """The equilibria are fixed points of a year, and only a stable endemic one is sought."""
    search = YearlySearch(model)
    rare, at = search.rare, f"R0 = {search.rare.r0:.6g}."
    if word in ("dies out", "persists"):
        found = "persists" if _persists_yearly(search) else "dies out"
        return Outcome(found == word, found, at)
    if "endemic" in word:
        if search.states and word in (
            "endemic state unique",
            "two endemic states",
            "endemic state globally stable",
        ):
            refuse_cohorts(model, "The number of endemic states")
        return _of_endemic_states(word, search, at)
    unstable = rare.r0_prevalence > 1 + 1e-9
    if word != "disease-free globally stable":
        return Outcome(
            unstable == word.endswith("unstable"), "unstable" if unstable else "locally stable", at
        )
    if unstable or search.states:
        return Outcome(False, "unstable" if unstable else "not the only attractor", at)
    return Outcome(True, "attracts all states tried", at)


def stability(word: str, model: ode.Model) -> Outcome:
    if has_cohorts(model):
        return _with_cohorts(word, model)
    search = Search(model, starts=6)
    rare, steady = search.rare, search.steady
    at = f"R0 = {rare.r0:.6g}."
    if word in ("dies out", "persists"):
        found = "persists" if _persists(search, model.initial) else "dies out"
        return Outcome(found == word, found, at)
    if "endemic" in word:
        return _of_endemic_states(word, search, at)
    unstable = bool(steady.eigenvalues(steady.disease_free).real.max() > 1e-12 * steady.pace)
    if word != "disease-free globally stable":
        return Outcome(
            unstable == word.endswith("unstable"), "unstable" if unstable else "locally stable", at
        )
    if unstable:
        return Outcome(False, "unstable", at)
    # Half of each group infected.
    healthy, buckets = steady.disease_free, steady.groups.buckets
    shares = rare.carriers / np.maximum(buckets @ (rare.carriers * 1.0) @ buckets, 1)
    halved = buckets.T @ (buckets @ rare.carriers) / 2
    if search.states or _persists(search, healthy * (1 - halved) + shares * steady.groups.sizes(healthy) / 2):
        return Outcome(False, "not the only attractor", at)
    return Outcome(True, "attracts all states tried", at)
