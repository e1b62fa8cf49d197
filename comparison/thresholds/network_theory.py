"""What theory expects on a random network, derived from the model file.

Both results take the network to be locally a tree, with partners matched at random whatever their
degrees. They overstate spread where there are many triangles, and are rough on a given graph.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, flows_and_weights, network_or_none, route_table, routes_of
from ode.analysis import invasion, spectral_radius
from ode.common import Array
from ode.dynamics import (
    Stop,
    System,
    events_of,
    follow,
    parameters_by_row,
    plainly,
    system_of,
    time_grid,
    windowed,
)


@dataclass(frozen=True)
class _Rates:
    """Per woman: `moves[a, b]` between compartments and `exits[a]`. In total: `entries[b]`.

    `transmits[a, j, b]` is the weight with which a partner in j moves a woman from a to b.
    """

    moves: Array
    exits: Array
    entries: Array
    transmits: Array


class _RateTable:
    def __init__(self, system: System) -> None:
        if any(channel.general for channel in system.channels):
            raise ode.InputError(
                "network theory needs every transition to be one woman's move (`from`, `to`)."
            )
        _, routes = routes_of(system, True)
        self.system, self.routes = system, route_table(routes)
        self.function = flows_and_weights(system, True)
        n = system.size
        self.ends = np.array(
            [[n if end is None else end for end in (c.source, c.target)] for c in system.channels]
        )

    def __call__(self, x: Array, p: Array) -> _Rates:
        n, channels = self.system.size, len(self.ends)
        x = np.maximum(x, 1e-30 * max(x.sum(), 1e-100))
        values = np.array(self.function(self.system.pack(x, p)))
        table, transmits = np.zeros((n + 1, n + 1)), np.zeros((n, n, n))
        np.add.at(table, tuple(self.ends.T), values[:channels] / np.append(x, 1)[self.ends[:, 0]])
        np.add.at(
            transmits,
            (self.routes[:, 1], self.routes[:, 2], self.ends[self.routes[:, 0], 1]),
            values[channels:],
        )
        return _Rates(table[:n, :n], table[:n, n], table[n, :n], transmits)


def network_r0(model: ode.Model, network: NetworkSource) -> float:
    """The reproduction number on a network: above 1, a rare infection can grow.

    It counts generations of the stubs of infected women, each labelled by her compartment and her
    partner's. For SIR on a fixed network this is percolation's T ⟨k² − k⟩ / ⟨k⟩ exactly. Where women
    can be reinfected it is the pair approximation's threshold. With fast turnover it tends to
    R0 ⟨k²⟩ / ⟨k⟩².
    """
    graph, rare = network_or_none(network), invasion(model)
    if graph is None or rare.r0 == 0:
        return rare.r0
    system, x = rare.steady.system, rare.steady.disease_free
    rates, n, adult = _RateTable(system)(x, rare.steady.p), system.size, system.partnered
    if (rare.carriers & ~adult).any() or not np.allclose(
        rare.births @ rare.slopes, np.einsum("ajb,a->bj", rates.transmits, x)
    ):
        raise ode.InputError("the network reproduction number needs all infection to pass between partners.")
    women = x[adult].sum()
    mix, per_partner = x * adult / women, rates.transmits * women / graph.mean_degree
    onward = graph.mean_squared_degree / graph.mean_degree - 1
    among = rates.moves * np.outer(adult, adult)
    own = among - np.diag(rates.moves.sum(axis=1) + rates.exits)
    arriving = rates.entries @ adult + x * ~adult @ rates.moves @ adult
    leaving = rates.exits + rates.moves @ ~adult
    # A stub gets a new partner by turnover, when its partner leaves, or when an entrant is spliced in.
    entrants = (rates.entries + (x * ~adult) @ rates.moves) * adult / max(arriving, 1e-300)
    if graph.keeps_places:
        renewal = np.outer(leaving + max(rare.growth, 0), entrants if arriving else mix)
    else:
        renewal = np.outer(graph.turnover + leaving, mix) + arriving / women * entrants
    partner = among + renewal - np.diag(among.sum(axis=1) + renewal.sum(axis=1))
    change = np.kron(own, np.eye(n)) + np.kron(np.eye(n), partner)
    new = np.zeros((n * n, n * n))
    for a, j, b in np.argwhere(per_partner > 0):
        rate, stub = per_partner[a, j, b], j * n + a
        change[stub, [stub, j * n + b]] += [-rate, rate]
        new[stub, b * n : (b + 1) * n] += rate * onward * mix
        new[stub, b * n + j] += rate
    live = np.ix_(*[np.outer(rare.carriers, adult).ravel()] * 2)
    return spectral_radius(np.linalg.solve(-change[live], new[live]))


class _PairField:
    """The compact pairwise model (House and Keeling 2011), with entries, exits and partner change.

    The state is the women by compartment and degree, then the ordered pairs by compartments.
    """

    def __init__(self, system: System, network: abm.Network) -> None:
        self.system, self.network, self.table = system, network, _RateTable(system)
        self.degrees = np.flatnonzero(network.shares > 1e-9)
        self.shares = network.shares[self.degrees] / network.shares[self.degrees].sum()
        self.adult = system.partnered

    def unpack(self, y: Array) -> tuple[Array, Array]:
        n = self.system.size
        return y[: -n * n].reshape(n, -1), y[-n * n :].reshape(n, n)

    def start(self, x: Array) -> Array:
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
        for move in stop.moves:
            mixing = np.eye(len(women))
            mixing[[move.source, move.target], move.source] = 1 - move.share, move.share
            women[:], pairs[:] = mixing @ women, mixing @ pairs @ mixing.T
        return y


def pair_approximation(
    model: ode.Model,
    network: NetworkSource,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
) -> ode.Trajectory:
    """The expected trajectory on a large random network with this one's degrees. It counts no events.

    It is exact for SIR on a fixed regular network. With reinfection it runs a little high.
    """
    graph, grid = network_or_none(network), time_grid(model, until, every, times)
    if graph is None:
        return ode.solve(model, times=grid)
    system, stops = system_of(model), windowed(model, grid)
    field = _PairField(system, graph)
    atol = 1e-10 * model.initial.sum()
    path = follow(
        stops, field.start(model.initial), plainly(field, system.timed, rtol=1e-7, atol=atol), field.jump
    )
    states = np.array([field.unpack(y)[0].sum(axis=1) for y in path])
    infected = states[:, system.infected].sum(axis=1)
    lost = np.logical_or.accumulate((infected < 10 * atol) & (np.maximum.accumulate(infected) > 1e3 * atol))
    if (np.abs(infected[lost]) > 1e4 * atol).any() or states.min() < -1e4 * atol:
        raise ode.InputError("the pair approximation cannot be followed where a compartment all but empties.")
    outputs = system.outputs(states, parameters_by_row(stops))
    return ode.Trajectory(
        model, grid.copy(), states, np.full((len(grid), len(events_of(model))), np.nan), outputs
    )
