"""Will an introduction die out? The multitype branching process beside simulation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none
from abm.running import fitted
from ode.analysis import Invasion, invasion
from ode.common import Array, Result
from ode.dynamics import is_constant, people

from ..sampling import engine_for, proportion
from .arrivals import arrival_in, followed

# A run has taken hold once the branching process would give it less than this chance of dying out.
_SAFE = 1e-4


def _solved(matrix: Array, right: Array) -> Array:
    """By least squares, which also serves at a threshold, unless the matrix is large and regular."""
    if len(right) > 200:
        with suppress(np.linalg.LinAlgError):
            return np.linalg.solve(matrix, right)
    return np.linalg.lstsq(matrix, right)[0]


def branching(rare: Invasion) -> Array:
    """The least fixed point of the offspring generating function, by Newton's method from zero."""
    result, carriers = np.ones(len(rare.carriers)), rare.carriers
    if rare.r0 <= 1 + 1e-12:
        return result
    from scipy import sparse

    rates, change = (
        np.maximum(rare.slopes[:, carriers], 0),
        rare.steady.system.sparse_stoichiometry[np.flatnonzero(carriers)],
    )
    # Each event that a carrier can have leaves its `gains` behind, and herself unless it takes her away.
    chances, gains = sparse.csr_array((rates / rates.sum(axis=0)).T), change.maximum(0).T.tocsr()
    leaving = chances.multiply(change < 0).tocsr()
    staying, q = chances - leaving, np.full(carriers.sum(), 1e-100)
    for _ in range(200):
        others = np.exp(gains @ np.log(q))
        terms = (sparse.diags_array(q) @ staying + leaving) @ sparse.diags_array(others)
        slope = (terms @ gains).toarray() / q + np.diag(staying @ others)
        step = _solved(np.eye(len(q)) - slope, terms.sum(axis=1) - q)
        q = np.clip(q + step, 1e-100, 1)
        if np.abs(step).max() < 1e-14:
            break
    result[carriers] = q
    return result


def branching_extinction(model: ode.Model) -> dict[str, float]:
    """The chance that one woman's infection dies out in a large, well-mixed, disease-free population."""
    rare, singles = invasion(model), model.sums()
    q, infected = branching(rare), rare.steady.system.infected
    return {
        name: float(q[first]) for name, (first, *_) in zip(singles.names, singles.members) if infected[first]
    }


@dataclass(frozen=True)
class ExtinctionProbability(Result):
    """`simulated` is the share of runs in which nobody could transmit any more, before infection took hold.

    `takes_hold_at` is the level that counts as taking hold, in women of the most dangerous compartment.
    `undecided` runs reached the horizon first; `high` allows for all of them dying out. Among the runs
    that died out, `time_to_no_transmission` is the mean time at which they did, and
    `time_to_no_infected` the mean time until the last infected compartment, such as cancer, emptied too.

    With several types, all this is of the `types` that were introduced. `invasion_number` is their
    reproduction number where the `residents` have settled, and is `r0` for a model with one type.
    """

    introduced: dict[str, int]
    population: int
    r0: float
    branching: float
    simulated: float
    low: float
    high: float
    runs: int
    died_out: int
    undecided: int
    takes_hold_at: float
    time_to_no_transmission: float | None
    time_to_no_infected: float | None
    engine: str
    invasion_number: float | None = None
    types: tuple[str, ...] = ()
    residents: tuple[str, ...] = ()
    people: str = "women"

    def __str__(self) -> str:
        start = ", ".join(f"{count:,} in {name}" for name, count in self.introduced.items())
        where = f" where {' and '.join(self.residents)} is endemic" if self.residents else ""
        what = "infection"
        if self.types:
            what = f"the type of {' and '.join(self.types)} (invasion number {self.invasion_number:.6g})"
        return (
            f"From {start} among {self.population:,} {self.people}{where}, {what} dies "
            f"out in {self.simulated:.4f} of runs "
            f"({self.low:.4f} to {self.high:.4f}); the well-mixed branching "
            f"process gives {self.branching:.6f}."
        )


def slowest_time(rare: Invasion, mask: Array) -> float:
    """The longest mean stay among these infected compartments, leaving new infections aside."""
    moves = (rare.effects - rare.infects)[np.ix_(mask, mask)]
    slowest = -np.linalg.eigvals(moves).real.max() if mask.any() else 1.0
    return float(1 / slowest) if slowest > 1e-12 else np.inf


def _finish_line(
    model: ode.Model, rare: Invasion, q: Array, horizon: float, on_network: bool
) -> tuple[Array, float]:
    """Weights for the carriers, the largest being 1, and the level at which infection has taken hold."""
    supercritical = rare.r0 > 1 + 1e-12
    weights = (
        np.maximum(-np.log(np.maximum(q, 1e-3)) if supercritical else rare.future_cases, 1e-9) * rare.carriers
    )
    unit = weights.max(initial=1e-300)
    weights = weights / unit
    # The most that the level could be: everybody in the most dangerous compartment of her own group.
    size = sum(model.initial[group].sum() * weights[group].max() for group in rare.steady.groups.buckets)
    level = np.log(1 / _SAFE) / unit if supercritical else np.inf
    if on_network:
        level = min(max(level if supercritical else 0, 100), size / 10)
    if supercritical:
        # A small population never gets that far; half of the ODE's peak will do.
        path = ode.solve(model, until=model.start_time + min(horizon, 60 * rare.generation_time), rtol=1e-6)
        level = min(level, max((path.states @ weights).max() / 2, size / 100))
    return weights, max(level, weights @ model.initial + 1)


def quickest_engine(model: ode.Model, rare: Invasion, engine: str | None, network: NetworkSource) -> str:
    """Tau-leaping is exact where counts are low, and spares the events of a large or growing background."""
    return engine or engine_for(np.inf if rare.growth > 0 else model.initial.sum(), network)


def extinction_probability(
    model: ode.Model,
    *,
    introduce: dict[str, int] | None = None,
    of: Sequence[str] | None = None,
    runs: int = 4000,
    seed: int = 1,
    until: float | None = None,
    engine: str | None = None,
    network: NetworkSource = None,
) -> ExtinctionProbability:
    """The fate of the infected at the model's start, or of `introduce` in its disease-free state.

    With several types, a start that has only other types than those introduced is kept, and invaded. `of`
    names compartments whose types are followed; by default those introduced, or those that start rare.
    Each run stops as soon as its fate is clear. The model's schedule is ignored by the branching value.
    """
    whole, network = invasion(model), network_or_none(network)
    of = of or [name for name, count in (introduce or {}).items() if count]
    if introduce and model.initial[followed(whole, of)].any():
        model = ode.prepare(
            model, start="disease-free", population=round(fitted(model, network).initial.sum())
        )
    model = ode.prepare(fitted(model, network), introduce=introduce)
    arrival = arrival_in(model, of)
    x, rare = model.initial, arrival.rare
    if not x[rare.infected].any():
        raise ode.InputError(
            "nobody is infected at the start. Say who is with --introduce, as in --introduce I=1."
        )
    q, engine = branching(rare), quickest_engine(model, rare, engine, network)
    span = 40 * slowest_time(rare, rare.carriers) / max(min(abs(rare.r0 - 1), 1), 0.05)
    if rare.growth > 0:
        span = min(span, np.log(1e15 / x.sum() if engine == "tau" else 100) / rare.growth)
    horizon = model.start_time + span if until is None else until
    weights, level = _finish_line(model, rare, q, horizon - model.start_time, network is not None)
    passage = abm.first_passage(
        model, weights, high=level, until=horizon, runs=runs, seed=seed, engine=engine, network=network
    )
    died, undecided = int(passage.fell.sum()), int((~passage.fell & ~passage.rose).sum())
    times = passage.elapsed[passage.fell]
    return ExtinctionProbability(
        introduced={
            name: int(count) for name, count in model.sums().by_name(x * rare.infected).items() if count
        },
        population=int(x.sum()),
        r0=ode.r0(model),
        branching=float(np.prod(q**x)),
        simulated=died / len(passage.times),
        low=proportion(died, runs).low,
        high=proportion(died + undecided, runs).high,
        runs=len(passage.times),
        died_out=died,
        undecided=undecided,
        takes_hold_at=float(level),
        time_to_no_transmission=float(times.mean()) if died else None,
        time_to_no_infected=_time_to_clear(rare, passage, seed),
        engine=engine,
        invasion_number=rare.r0,
        types=arrival.types,
        residents=arrival.residents,
        people=people(model),
    )


def _time_to_clear(rare: Invasion, passage: abm.Passage, seed: int) -> float | None:
    """Follow the runs in which transmission ended until nobody is infected at all. Partners no longer
    matter.
    """
    infected, model = rare.infected, passage.model
    times, states = passage.elapsed[passage.fell], passage.states[passage.fell]
    left, span = states[:, infected].any(axis=1), 50 * slowest_time(rare, infected)
    if not len(times) or (left.any() and (np.isinf(span) or not is_constant(model))):
        return None
    if left.any():
        span = min(span, 15 / rare.growth) if rare.growth > 0 else span
        rest = abm.first_passage(
            model,
            infected * 1.0,
            starts=states[left],
            until=model.start_time + span,
            seed=seed + 1,
            engine=quickest_engine(model, rare, None, None),
        )
        times[left] += rest.elapsed
    return float(times.mean())
