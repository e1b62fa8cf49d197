"""Will an introduction die out? The multitype branching process beside simulation."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none
from abm.running import rounded_population
from ode.analysis import Invasion, invasion
from ode.common import Array, Result
from ode.dynamics import is_constant, people, time_grid
from ode.model import constant, copies_of

from ..sampling import Estimate, engine_for, proportion
from .arrivals import arrival_in, followed, started_at
from .branching_process import branching, branching_within, is_supercritical

# A run has taken hold once the branching process would give it less than this chance of dying out.
_ESTABLISHED_BELOW = 1e-4
# The ODE's peak is first looked for within this many generations, which is enough unless R0 is near 1.
_GENERATIONS = 60


@dataclass(frozen=True)
class ExtinctionProbability(Result):
    """How often an introduced infection dies out before it has taken hold.

    Dying out means that nobody can transmit any more. With several types, all the attributes are about the
    types that were introduced.

    Attributes
    ----------
    introduced : dict of str to int
        The number of first cases in each compartment.
    population : int
        The population size.
    r0 : float
        The model's R0.
    branching : float
        The probability of dying out in the end, from the branching process. It is the theory for
        `in_the_end`.
    simulated : float
        The value of `by_horizon`, or of `in_the_end` if there is no horizon.
    low : float
        The lower limit of its 95% interval.
    high : float
        The upper limit. It allows for all the `undecided` runs dying out later.
    runs : int
        The number of runs.
    died_out : int
        The number of runs that `simulated` counts.
    undecided : int
        The number of runs that had neither died out nor taken hold.
    takes_hold_at : float
        The number of cases that counts as taking hold. Each case is weighted relative to one in the most
        dangerous compartment. It does not depend on the horizon.
    time_to_no_transmission : float or None
        The mean time until nobody could transmit, among the runs that died out.
    time_to_no_infected : float or None
        The mean time in those runs until the last infected compartment, such as cancer, was empty too.
    engine : str
        The engine that made the runs.
    invasion_number : float or None
        The reproduction number of the introduced types, where the `residents` are endemic. For a model with
        one type it is `r0`.
    types : tuple of str
        The types that were introduced.
    residents : tuple of str
        The types that were already present.
    people : str
        The word that messages use for the individuals: "women" or "people".
    in_the_end : Estimate or None
        The share of runs that die out before they take hold, however long that takes. It is None if the model
        cannot be followed beyond the horizon.
    horizon : float or None
        The time that you gave as `until`.
    by_horizon : Estimate or None
        The share of runs that had died out by that time.
    branching_by_horizon : float or None
        The same probability from the branching process.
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
    in_the_end: Estimate | None = None
    horizon: float | None = None
    by_horizon: Estimate | None = None
    branching_by_horizon: float | None = None

    def __str__(self) -> str:
        start = ", ".join(f"{count:,} in {name}" for name, count in self.introduced.items())
        where = f" where {' and '.join(self.residents)} is endemic" if self.residents else ""
        what = "infection"
        if self.types:
            what = f"the type of {' and '.join(self.types)} (invasion number {self.invasion_number:.6g})"
        opening = f"From {start} among {self.population:,} {self.people}{where}, {what}"
        theory = "the well-mixed branching process gives"
        if self.by_horizon is None:
            share = _in_words(Estimate(self.simulated, self.low, self.high))
            return f"{opening} dies out in {share}; {theory} {self.branching:.6f}."
        ending = "The runs could not be followed further"
        if self.in_the_end:
            ending = f"In the end it dies out in {_in_words(self.in_the_end)}"
        return (
            f"{opening} has died out by time {self.horizon:g} in {_in_words(self.by_horizon)}; {theory} "
            f"{self.branching_by_horizon:.6f} by then. {ending}; the branching process gives "
            f"{self.branching:.6f} in the end."
        )


def _in_words(share: Estimate) -> str:
    return f"{share.value:.4f} of runs ({share.low:.4f} to {share.high:.4f})"


def _time_to_decide(rare: Invasion, size: float, most: float) -> float:
    """Within this time nearly every run dies out or takes hold. A population may grow to `most` in it."""
    span = 40 * rare.longest_stay(rare.carriers) / max(min(abs(rare.r0 - 1), 1), 0.05)
    return min(span, np.log(most / size) / rare.growth) if rare.growth > 0 else span


def _peak(model: ode.Model, rare: Invasion, weights: Array, enough: float) -> float:
    """The highest level that the ODE reaches, or any that is `enough`."""
    longest = _time_to_decide(rare, model.headcount, 1e15)
    for span in (min(longest, _GENERATIONS * rare.generation_time), longest):
        try:
            levels = ode.solve(model, until=model.start_time + span, rtol=1e-6).states @ weights
        except ode.InputError:
            # Nothing is known to hold infection back, so the branching process alone sets the level.
            return enough
        is_rising = levels[-1] > 1.01 * levels[: -max(len(levels) // 10, 1)].max()
        if levels.max() >= enough or not is_rising:
            break
    return float(levels.max())


def _establishment_level(model: ode.Model, rare: Invasion, q: Array, on_network: bool) -> tuple[Array, float]:
    """Weights for the carriers, the largest being 1, and the level at which infection has taken hold."""
    supercritical = is_supercritical(rare)
    weights = (
        np.maximum(-np.log(np.maximum(q, 1e-3)) if supercritical else rare.future_cases, 1e-9) * rare.carriers
    )
    unit = weights.max(initial=1e-300)
    weights = weights / unit
    # The most that the level could be: everybody in the most dangerous compartment of her own group.
    size = sum(model.initial[group].sum() * weights[group].max() for group in rare.steady.groups.buckets)
    size /= copies_of(model)
    level = np.log(1 / _ESTABLISHED_BELOW) / unit if supercritical else np.inf
    if on_network:
        level = min(max(level if supercritical else 0, 100), size / 10)
    if supercritical:
        # A small population never gets that far; half of the ODE's peak will do. A schedule that cuts the
        # outbreak short must not make the few cases before it count as having taken hold.
        versions = [model] if is_constant(model) else [model, constant(model)]
        peak = max(_peak(version, rare, weights, 2 * level) for version in versions)
        level = min(level, max(peak / 2, size / 100))
    return weights, max(level, weights @ model.initial + 1)


def _extinct_share(fell: Array, rose: Array) -> Estimate:
    """The share of runs that fell. The upper end allows for all those that neither fell nor rose."""
    share = proportion(int(fell.sum()), len(fell))
    return Estimate(share.value, share.low, proportion(int((~rose).sum()), len(fell)).high)


def quickest_engine(model: ode.Model, rare: Invasion, engine: str | None, network: NetworkSource) -> str:
    """Tau-leaping is exact where counts are low, and spares the events of a large or growing background."""
    return engine or engine_for(np.inf if rare.growth > 0 else model.headcount, network)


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
    """Estimate the probability that a few cases die out, by simulation and by theory.

    Each run stops as soon as infection has died out or taken hold. The theory is a branching process, which
    ignores any schedule.

    Parameters
    ----------
    model : Model
        The model. With several types, an initial state that has only other types than those introduced is
        kept, and the new type invades it.
    introduce : dict of str to int, optional
        The number of first cases in each compartment. They are put into the disease-free state. By default
        the cases are those of the model's initial state.
    of : sequence of str, optional
        Compartments whose types are followed. By default these are the types that are introduced, or that are
        rare at the start.
    runs : int, default 4000
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    until : float, optional
        A time horizon. The result then also gives the share of runs that had died out by that time.
    engine : str, optional
        The engine, as in `simulate`. By default it is "agents" on a network. Otherwise it is "gillespie", or
        "tau" in a large population.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.

    Returns
    -------
    ExtinctionProbability
        The simulated probability with its interval, and the theoretical one.
    """
    whole, network = invasion(model), network_or_none(network)
    of = of or [name for name, count in (introduce or {}).items() if count]
    if introduce and model.initial[followed(whole, of)].any():
        model = started_at(
            model, ode.disease_free(model), round(rounded_population(model, network).headcount)
        )
    model = ode.prepare(rounded_population(model, network), introduce=introduce)
    arrival = arrival_in(model, of)
    x, rare = model.initial, arrival.rare
    if not x[rare.infected].any():
        raise ode.InputError(
            "nobody is infected at the start. Say who is with --introduce, as in --introduce I=1."
        )
    q, engine = branching(rare), quickest_engine(model, rare, engine, network)
    weights, level = _establishment_level(model, rare, q, network is not None)
    follow = partial(
        abm.first_passage, model, weights, high=level, runs=runs, seed=seed, engine=engine, network=network
    )
    end = model.start_time + _time_to_decide(rare, x.sum(), 1e15 if engine == "tau" else 100 * x.sum())
    horizon = end if until is None else float(time_grid(model, until)[-1])
    passage, span = None, horizon - model.start_time
    if horizon < end:
        # The model need not be valid beyond the horizon: a rate may turn negative there.
        with suppress(ode.InputError):
            passage = follow(until=end)
    reached_the_end = passage is not None or horizon >= end
    if passage is None:
        passage = follow(until=horizon)
    in_time = passage.elapsed <= span
    fell, rose = passage.fell & in_time, passage.rose & in_time
    share = _extinct_share(fell, rose)
    return ExtinctionProbability(
        introduced={
            name: int(count) for name, count in model.sums().by_name(x * rare.infected).items() if count
        },
        population=int(x.sum()) // copies_of(model),
        r0=ode.r0(model),
        branching=float(np.prod(q**x)),
        simulated=share.value,
        low=share.low,
        high=share.high,
        runs=len(fell),
        died_out=int(fell.sum()),
        undecided=int((~fell & ~rose).sum()),
        takes_hold_at=float(level),
        time_to_no_transmission=float(passage.elapsed[fell].mean()) if fell.any() else None,
        time_to_no_infected=_time_to_clear(rare, passage, fell, seed),
        engine=engine,
        invasion_number=rare.r0,
        types=arrival.types,
        residents=arrival.residents,
        people=people(model),
        in_the_end=_extinct_share(passage.fell, passage.rose) if reached_the_end else None,
        horizon=until,
        by_horizon=None if until is None else proportion(int(fell.sum()), len(fell)),
        branching_by_horizon=None if until is None else float(np.prod(branching_within(rare, span) ** x)),
    )


def _time_to_clear(rare: Invasion, passage: abm.Passage, fell: Array, seed: int) -> float | None:
    """Follow the runs in which transmission ended until nobody is infected at all. Partners no longer
    matter.
    """
    infected, model = rare.infected, passage.model
    times, states = passage.elapsed[fell], passage.states[fell]
    left, span = states[:, infected].any(axis=1), 50 * rare.longest_stay(infected)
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
