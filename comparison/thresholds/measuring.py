"""Measure the epidemic threshold from ensembles: where does a small seed of infection stop shrinking?

Theory chooses only the seed's make-up, the time to watch it, and where to look first. The estimate is
where the ensembles' own growth rate crosses zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none
from ode.analysis import (
    crossing,
    invasion,
    round_to_total,
    solve_for,
    transmission_parameter,
    valid_up_to,
)
from ode.common import Array, Result, frame, sizes, whole_number
from ode.dynamics import check_rates, note_time_used, people, system_of
from ode.model import constant, has_cohorts, refuse_cohorts, year_of

from ..sampling import Estimate, derived_seed, from_resamples, trusted_control
from .network_theory import network_r0

if TYPE_CHECKING:
    import pandas as pd

_RESAMPLES = 1000


@dataclass(frozen=True, eq=False)
class Growth(Result):
    """The growth rate of a few cases in a disease-free population, as `growth_rate` measures it.

    Attributes
    ----------
    rate : Estimate
        The exponential growth rate of the mean number of infectious people.
    grew : float
        The share of runs that ended with more infectious people than they started with.
    seeded : int
        The number of cases at the start.
    resamples : ndarray
        The bootstrap values of the rate, from which its interval comes.
    """

    rate: Estimate
    grew: float
    seeded: int
    resamples: Array


def effective_share(model: ode.Model) -> float:
    """The share of the population within which a rare infection in effect spreads.

    It is 1 where everybody is alike, and small where a few very active people keep the infection going. Its
    inverse is the sum, over strata, of the square of their share of cases over their share of people.
    """
    rare, layout = invasion(model).leading[0], system_of(model).layout
    if layout is None:
        return 1.0
    cases, people = (
        np.bincount(layout.stratum_numbers, part / part.sum()) for part in (rare.parts, rare.state)
    )
    return float(1 / (cases[people > 0] ** 2 / people[people > 0]).sum())


def _seeded(model: ode.Model, population: int) -> tuple[ode.Model, Array, float]:
    """The disease-free state with a seed in the mix that a rare infection settles into; who counts; how
    long. With several types, the seed is of the one that sets R0.
    """
    healthy = ode.prepare(model, start="disease-free", population=population)
    rare = invasion(healthy).leading[0]
    span = 6 * rare.generation_time
    span = min(span, 0.7 / abs(rare.growth)) if rare.growth else span
    if has_cohorts(model):
        # Growth is only steady from one whole year to another, and the first third of the span is left out.
        if span < year_of(model):
            refuse_cohorts(model, "The growth of an infection with several generations a year")
        span = 3 * year_of(model) * max(1, round(span / 3 / year_of(model)))
    # The mix at the threshold, whatever side of it this model is on.
    mix, groups = rare.mix, rare.steady.groups.members
    sizes, shares = groups @ healthy.initial, groups @ mix
    limits = np.sqrt(sizes[sizes * shares > 0]) / 2 / shares[sizes * shares > 0]
    seeds = max(2, round(min(np.sqrt(population * effective_share(healthy)) / 2, *limits, np.inf)))
    introduce = {name: int(count) for name, count in zip(model.names, round_to_total(mix, seeds)) if count}
    return ode.prepare(healthy, introduce=introduce), rare.infectious, span


def growth_rate(
    model: ode.Model,
    *,
    population: int = 100_000,
    runs: int = 256,
    seed: int = 1,
    engine: str | None = None,
    network: NetworkSource = None,
    controlled: bool = True,
) -> Growth:
    """Measure by simulation how fast infection grows from a few cases.

    The runs start from the disease-free state with √N/2 cases, and no more than that for any one group. This
    leaves nearly everybody susceptible. The first third of each run is left out, so that the mix of cases can
    settle. Any schedule is ignored.

    Parameters
    ----------
    model : Model
        The model.
    population : int, default 100000
        The population size N.
    runs : int, default 256
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine, as in `simulate`. By default it is "agents" on a network. Otherwise it is "gillespie", or
        "tau" in a large population.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    controlled : bool, default True
        Use control variates for the mean, where they help.

    Returns
    -------
    Growth
        The growth rate, with its 95% interval.
    """
    if engine == "ode":
        raise ode.InputError(
            "a threshold is measured from random runs. For the ODE's threshold, use `analyse`."
        )
    population = whole_number("population", population, 20)
    note_time_used(model)
    start, counted, span = _seeded(constant(model).replace(start_time=0.0), population)
    seeds = int(start.initial[system_of(start).infected].sum())
    network = network_or_none(network)
    engine = engine or (None if network or population <= 100_000 else "tau")
    ensemble = abm.simulate(
        start,
        times=[0, span / 3, span],
        runs=whole_number("runs", runs, 10),
        seed=seed,
        engine=engine,
        network=network,
        keep_runs=True,
        controlled=controlled,
    )
    counts = ensemble.states[:, :, counted].sum(axis=2)
    weights = np.vstack(
        [np.ones(runs), np.random.default_rng(seed).multinomial(runs, np.full(runs, 1 / runs), _RESAMPLES)]
    )
    sums = weights @ counts + 0.5
    if quiet := trusted_control(ensemble):
        steadier = weights @ quiet.sample[:, :, counted].sum(axis=2) + 0.5
        if steadier.min() > 0 and steadier[:, 2].std() < 0.7 * sums[:, 2].std():
            sums = steadier
    rates = np.log(sums[:, 2] / sums[:, 1]) / (2 * span / 3)
    return Growth(
        from_resamples(rates[0], rates[1:]), float((counts[:, 2] > counts[:, 0]).mean()), seeds, rates[1:]
    )


@dataclass(frozen=True, eq=False)
class Threshold(Result):
    """The epidemic threshold, as `threshold` measures it in stochastic runs.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    parameter : str
        The parameter that was varied.
    population : int
        The population size.
    network : Network or None
        The contact network, or None for a well-mixed population.
    measured : Estimate
        The value of the parameter at which infection neither grows nor declines.
    r0 : Estimate
        The ODE's R0 at that value.
    predicted : float or None
        The value at which the ODE's R0 is 1.
    predicted_on_network : float or None
        The value at which `network_r0` is 1.
    sweep : dict of float to Growth
        The growth rate at each value that was tried.
    """

    model: ode.Model
    parameter: str
    population: int
    network: abm.Network | None
    measured: Estimate
    r0: Estimate
    predicted: float | None
    predicted_on_network: float | None
    sweep: dict[float, Growth]

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each value that was tried, with its R0 and its growth rate."""
        rows = [
            (
                value,
                ode.r0(self.model.with_parameters({self.parameter: value})),
                *vars(growth.rate).values(),
                growth.grew,
            )
            for value, growth in sorted(self.sweep.items())
        ]
        return frame(rows, ["value", "r0", "growth_rate", "low", "high", "share_grew"])

    def __str__(self) -> str:
        text = (
            f"Among {self.population:,} {people(self.model)}, the measured threshold is at {self.parameter} "
            f"= {self.measured}, where R0 = {self.r0:.3f}."
        )
        text += f" The ODE's threshold is at {self.predicted:.4g}." if self.predicted is not None else ""
        return text + (
            f" Network theory predicts {self.predicted_on_network:.4g}."
            if self.predicted_on_network is not None
            else ""
        )


def critical_on_network(
    model: ode.Model, parameter: str, network: NetworkSource, target: float = 1.0
) -> float | None:
    """Find the value of a parameter at which `network_r0` reaches a target.

    Parameters
    ----------
    model : Model
        The model.
    parameter : str
        The parameter to vary.
    network : str, path, networkx.Graph or Network
        The contact network.
    target : float, default 1.0
        The reproduction number to reach.

    Returns
    -------
    float or None
        The value, or None if no value reaches the target.
    """
    graph = abm.load_network(network)
    return crossing(
        model, parameter, lambda changed: network_r0(changed, graph) - target, up_to_failure=graph.forms
    ).value


def _valid_limit(model: ode.Model, parameter: str, start: float, end: float) -> float:
    """As far from `start` to `end` as the rates stay valid, and short of where nobody transmits."""
    value = valid_up_to(model, parameter, end)
    return value if ode.r0(model.with_parameters({parameter: value})) > 0 else (start + 2 * value) / 3


def _initial_bracket(
    model: ode.Model, parameter: str, centre: float, number: Callable[[ode.Model], float]
) -> Array:
    """Values around the centre that take the reproduction number about 30% either way."""
    central = model.with_parameters({parameter: centre})
    ends = [solve_for(central, parameter, lambda m, r=r: number(m) - r) for r in (0.7, 1.3)]  # type: ignore[misc]
    reach = min((abs(end - centre) for end in ends if end is not None), default=abs(centre) / 2)
    low, high = (_valid_limit(central, parameter, centre, centre + side * reach) for side in (-1, 1))
    return np.linspace(low, high, 7)


def _crossing(values: Array, rates: Array, weights: Array) -> Array:
    """Where a parabola fitted to each column of `rates` is zero, nearest to the middle."""
    middle, half = values.mean(), np.ptp(values) / 2
    a, b, c = np.polyfit((values - middle) / half, rates, 2, w=weights)
    return middle - half * 2 * c / (b + np.sign(b) * np.sqrt(np.maximum(b * b - 4 * a * c, 0)))


def threshold(
    model: ode.Model,
    *,
    parameter: str | None = None,
    values: Sequence[float] | None = None,
    population: int | None = None,
    runs: int | None = None,
    seed: int = 1,
    engine: str | None = None,
    network: NetworkSource = None,
) -> Threshold:
    """Measure by simulation the value of a parameter at which infection starts to grow.

    Parameters
    ----------
    model : Model
        The model.
    parameter : str, optional
        The parameter to vary. By default it is the transmission rate.
    values : sequence of float, optional
        At least four values to try. By default the sweep starts around the predicted threshold, and moves on
        until it has seen both growth and decline.
    population : int, optional
        The population size. By default it is 100,000, or 10,000 on a network. A given graph is always filled.
    runs : int, optional
        The number of runs for each value. By default it is 256, or 32 if control variates can be used.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine, as in `simulate`. By default it is "agents" on a network. Otherwise it is "gillespie", or
        "tau" in a large population.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.

    Returns
    -------
    Threshold
        The measured threshold, and the predicted one.
    """
    network = network_or_none(network)
    if parameter is None:
        model, parameter = transmission_parameter(model)
    name, by_ode = parameter, ode.critical_crossing(model, parameter)
    predicted = by_ode.value
    on_network = None
    if network:
        # The runs themselves say what is wrong with a network. Theory is only a guide to where to look.
        with suppress(ode.InputError), sizes.noting_cost_limits():
            on_network = critical_on_network(model, name, network)
    if values is None:
        centre = predicted if on_network is None else on_network
        if centre is None:
            found = "brings" if by_ode.status == "never" else "was found that brings"
            raise ode.InputError(
                f"no value of {name} {found} R0 to 1 (it is {ode.r0(model):.4g}). Sweep another parameter."
            )
        grid = _initial_bracket(
            model, name, centre, ode.r0 if on_network is None else lambda m: network_r0(m, network)
        )
    elif len(grid := np.unique(values)) < 4:
        raise ode.InputError("a sweep needs at least 4 different values.")
    sweep: dict[float, Growth] = {}
    if runs is None:
        is_exact = not network and engine in (None, "gillespie") and (population or 0) <= 100_000
        runs = 32 if is_exact and not system_of(constant(model)).timed else 256

    def size_at(varied: ode.Model) -> int:
        filling = network and network.population_for(ode.prepare(varied, start="disease-free"))
        return filling or population or (10_000 if network else 100_000)

    def measure(points: Array) -> Array:
        for value in map(float, points):
            check_rates(varied := model.with_parameters({name: value}))
            if value not in sweep:
                options: dict[str, Any] = {
                    "runs": runs,
                    "seed": derived_seed(seed, len(sweep)),
                    "engine": engine,
                    "network": network,
                }
                sweep[value] = growth_rate(varied, population=size_at(varied), **options)
        return np.array([sweep[value].rate.value for value in points])

    for _ in range(12):
        rates = measure(grid)
        signs = np.sign(np.polyval(np.polyfit(grid - grid[0], rates, 1), [0, np.ptp(grid)]))
        if signs[0] != signs[1]:
            break
        rising = np.diff([ode.r0(model.with_parameters({name: end})) for end in grid[[0, -1]]])[0]
        step = (grid[1] - grid[0]) * (1 if signs[0] * rising < 0 else -1)
        edge = grid[-1] if step > 0 else grid[0]
        further = [_valid_limit(model, name, edge, edge + k * step) for k in (1, 2, 3)]
        if values is not None or len({edge, *further}) < 4:
            break
        grid = np.sort([*(grid[3:] if step > 0 else grid[:-3]), *further])
    if signs[0] == signs[1]:
        trend = "grows" if signs[0] > 0 else "declines"
        raise ode.InputError(
            f"infection {trend} at every value of {name} from {min(sweep):.4g} to "
            f"{max(sweep):.4g}, so no threshold was found. Give other --values, or a larger --population."
        )
    resamples = np.array([sweep[value].resamples for value in grid])
    roots = _crossing(grid, np.column_stack([rates, resamples]), 1 / np.maximum(resamples.std(axis=1), 1e-12))
    low, high = (valid_up_to(model, name, end) for end in 2 * grid[[0, -1]] - grid[[-1, 0]])
    roots = np.clip(roots, low, high)
    measured = from_resamples(roots[0], roots[1:])
    at = [ode.r0(model.with_parameters({name: value})) for value in vars(measured).values()]
    size = size_at(model.with_parameters({name: measured.value}))
    return Threshold(
        model, name, size, network, measured, Estimate(at[0], min(at), max(at)), predicted, on_network, sweep
    )
