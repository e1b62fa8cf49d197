"""The expected trajectory on a network, by equations for pairs."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none, partitions_of
from ode.common import Array, sizes
from ode.dynamics import (
    Move,
    Stop,
    System,
    events_of,
    follow,
    lsoda_stepper,
    parameters_by_row,
    system_of,
    time_grid,
    windowed,
)

from .pair_formation import PairFormation
from .rate_tables import RateTable


class _PairwiseModel:
    """The compact pairwise model (House and Keeling 2011), with entries, exits and partner change.

    The state is the women by compartment and degree, then the ordered pairs by compartments.
    """

    def __init__(self, system: System, network: abm.Network, adult: Array) -> None:
        self.system, self.network, self.table = system, network, RateTable(system)
        self.degrees = np.flatnonzero(network.shares > 1e-9)
        self.shares = network.shares[self.degrees] / network.shares[self.degrees].sum()
        self.adult = adult

    def unpack(self, y: Array) -> tuple[Array, Array]:
        n = self.system.size
        return y[: -n * n].reshape(n, -1), y[-n * n :].reshape(n, n)

    def counts(self, y: Array) -> Array:
        return self.unpack(y)[0].sum(axis=1)

    def start(self, x: Array, p: Array) -> Array:
        stubs = x * self.adult * (self.shares @ self.degrees)
        return np.append(np.outer(x, self.shares), np.outer(stubs, stubs) / max(stubs.sum(), 1e-300))

    def __call__(self, y: Array, p: Array) -> Array:
        (women, pairs), adult, k = self.unpack(y), self.adult, self.degrees
        x = women.sum(axis=1)
        rates = self.table(x, p)
        stubs = np.maximum(women @ k * adult, 1e-12 * x.sum() + 1e-300)
        ends, mix = stubs.sum(), stubs / stubs.sum()
        partners = pairs / stubs[:, None]
        per_partner = rates.transmits * x[adult].sum() ** 2 / ends
        hazard = np.einsum("ajb,aj->ab", per_partner, partners)
        out = rates.moves.sum(axis=1) + rates.exits
        leaving = (rates.exits + rates.moves @ ~adult) * adult
        arriving = (rates.entries + (x * ~adult) @ rates.moves) * adult
        # Entrants take the places that the dead have vacated, as far as there are any.
        vacated = leaving @ women
        refilled = vacated * min(1, arriving.sum() / max(vacated.sum(), 1e-300))
        newcomers = (refilled + (arriving.sum() - refilled.sum()) * self.shares) / max(arriving.sum(), 1e-300)
        among = rates.moves * np.outer(adult, adult)
        d_women = (
            among.T @ women
            + k * (hazard.T @ women)
            - (out[:, None] + np.outer(hazard.sum(axis=1), k)) * women
        )
        d_women += np.outer(arriving, newcomers) + np.outer(
            (rates.entries + x @ rates.moves) * ~adult, self.shares
        )
        # Changes of a pair's first woman; the second's are the transpose.
        others = (women @ (k * (k - 1)) / stubs)[:, None] * hazard
        half = (among + others).T @ pairs - (out + others.sum(axis=1))[:, None] * pairs
        half += np.einsum("ajb,aj->bj", per_partner, pairs) - per_partner.sum(axis=2) * pairs
        orphans, seeking = leaving @ pairs, arriving * (newcomers @ k)
        direct = min(orphans.sum(), seeking.sum()) * self.network.keeps_places
        half += direct * np.outer(seeking, orphans) / max(orphans.sum() * seeking.sum(), 1e-300)
        orphans, seeking = (part * (1 - direct / max(part.sum(), 1e-300)) for part in (orphans, seeking))
        half += np.outer(seeking, mix) + np.outer(orphans, orphans) / max(2 * orphans.sum(), 1e-300)
        shuffled = (
            self.network.turnover * np.outer(stubs, mix)
            - (self.network.turnover + seeking.sum() / ends) * pairs
        )
        return np.append(d_women, half + half.T + shuffled)

    def jump(self, y: Array, stop: Stop) -> Array:
        women, pairs = self.unpack(y)
        if stop.resets or any(
            m.pick != "random" or not self.adult[[m.source, m.target]].all() for m in stop.moves
        ):
            raise ode.InputError("the pair approximation covers only campaigns that pick adults at random.")
        if stop.ageing:
            older = np.eye(len(women))[:, stop.ageing.ageing.onward]
            women[:], pairs[:] = older @ women, older @ pairs @ older.T
        for draw in Move.draws(stop.moves):
            mixing = draw.transfer(women.sum(axis=1))
            women[:], pairs[:] = mixing @ women, mixing @ pairs @ mixing.T
        return y


def _field(model: ode.Model, network: abm.Network) -> _PairwiseModel | PairFormation:
    if network.forms:
        return PairFormation(model, network)
    partitions = partitions_of(model)
    if partitions.count > 1:
        raise ode.InputError("the pair approximation covers only models whose people can all be partners.")
    sizes.check_cost(
        "the pair approximation", len(model.names), "compartments", sizes.PAIR_APPROXIMATION_COMPARTMENTS
    )
    return _PairwiseModel(system_of(model), network, partitions.partnered)


def pair_approximation(
    model: ode.Model,
    network: NetworkSource,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
) -> ode.Trajectory:
    """Approximate the mean course of infection on a network, by equations for pairs of people.

    The network is taken to be large and random, with the given degrees. The result is exact for an SIR model
    on a fixed regular network, and a little too high with reinfection. For partnerships with `most=1`, these
    are the pair-formation equations, which are exact in a large population.

    Parameters
    ----------
    model : Model
        The model.
    network : str, path, networkx.Graph or Network
        The contact network, such as "regular:k=6".
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two output rows. By default a round step is chosen.
    times : sequence of float or ndarray, optional
        The output times, in place of `until` and `every`. The start time is added if it is missing.

    Returns
    -------
    Trajectory
        The counts over time. Events are not counted.
    """
    graph, grid = network_or_none(network), time_grid(model, until, every, times)
    if graph is None:
        return ode.solve(model, times=grid)
    system, stops = system_of(model), windowed(model, grid)
    field = _field(model, graph)
    atol = 1e-10 * model.headcount
    path = follow(
        stops,
        field.start(model.initial, stops[0].p),
        lsoda_stepper(field, system.timed, rtol=1e-7, atol=atol),
        field.jump,
    )
    states = np.array([field.counts(y) for y in path])
    infected = states[:, system.infected].sum(axis=1)
    lost = np.logical_or.accumulate((infected < 10 * atol) & (np.maximum.accumulate(infected) > 1e3 * atol))
    if (np.abs(infected[lost]) > 1e4 * atol).any() or states.min() < -1e4 * atol:
        raise ode.InputError("the pair approximation cannot be followed where a compartment all but empties.")
    outputs = system.outputs(states, parameters_by_row(stops))
    return ode.Trajectory(
        model, grid.copy(), states, np.full((len(grid), len(events_of(model))), np.nan), outputs
    )
