"""The reproduction number on a network, derived from the model file.

It counts generations of the edges of infected people, each labelled by her compartment and her partner's. The
network is taken to be locally a tree, with partners matched at random whatever their degrees. So it
overstates spread where there are many triangles, and is rough on a given graph.
"""

from __future__ import annotations

from typing import Any

import numpy as np

import abm
import ode
from abm.networks import (
    Formation,
    NetworkSource,
    Turnover,
    degree_specification_for,
    formation_of,
    network_or_none,
)
from ode.analysis import Invasion, invasion
from ode.common import Array, note, sizes
from ode.dynamics import dense, perron, reached
from ode.model import refuse_cohorts, refuse_types

from .rate_tables import Rates, RateTable

_MOST_SCALINGS = 500
# With several partners at once, there is a note if a partner's death ends over this share of partnerships.
_NOTABLE_DEATH_SHARE = 0.05


class _Edges:
    """State j * width + b is an edge from a carrier in j to a partner in b. Matrices go (from, to).

    `changes` gathers entries of what an edge becomes.
    """

    def __init__(self, rare: Invasion, rates: Rates, adult: Array, partner: Array) -> None:
        from scipy import sparse

        self.rare, self.adult, self.width = rare, adult, len(partner)
        own = rates.moves * np.outer(adult, adult) - np.diag(rates.out)
        self.alone = sparse.kronsum(sparse.csr_array(partner), sparse.csr_array(own), format="csr")
        self.changes: list[tuple[Array, Array, Array]] = []

    def move(
        self, carrier: Array, before: Array, after: Array | None, rate: Array, keeps: bool = False
    ) -> None:
        """The partner changes, or with no `after` the edge goes. With `keeps`, the old edge stays as well."""
        edge = carrier * self.width + before
        self.changes += [] if keeps else [(edge, edge, -rate)]
        self.changes += [] if after is None else [(edge, carrier * self.width + after, rate)]

    def _refuse_other_ways(self, routes: Array, weights: Array) -> None:
        rare, (a, j, b) = self.rare, routes.T
        passed = np.zeros((len(self.adult),) * 2)
        np.add.at(passed, (b, j), weights * rare.state[a])
        if (rare.carriers & ~self.adult).any() or not np.allclose(dense(rare.infects), passed, rtol=1e-4):
            raise ode.InputError(
                "the network reproduction number needs all infection to pass between partners."
            )

    def number(self, routes: Array, weights: Array, hazards: Array, others: Array) -> float:
        """A route has a weight in the ODE and a hazard along an edge. A new case in b has `others[b]` more
        edges.
        """
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._refuse_other_ways(routes, weights)
        (a, j, b), n, size = routes.T, len(self.adult), len(self.adult) * self.width
        self.move(j, a, b, hazards)
        rows, columns, rates = map(np.concatenate, zip(*self.changes))
        change = self.alone + sparse.csr_array((rates, (rows, columns)), (size, size))
        cases = sparse.csr_array((hazards, (j * self.width + a, b)), (size, n))
        brought = sparse.csr_array(
            (others.ravel(), (np.repeat(np.arange(n), self.width), np.arange(size))), (n, size)
        )
        back = sparse.csr_array((hazards, (j * self.width + a, b * self.width + j)), (size, size))
        live = np.flatnonzero(np.outer(self.rare.carriers, np.append(self.adult, True)[: self.width]))
        factors = splu((-change[live][:, live]).tocsc())
        cases, brought, back = cases[live], brought[:, live], back[live][:, live]

        def generation(values: Any) -> Array:
            return factors.solve(cases @ (brought @ values) + back @ values)

        return perron(generation, len(live))[0]


def _with_fixed_degrees(rare: Invasion, network: abm.Network) -> float:
    x, spec = rare.state, degree_specification_for(rare.steady.model, network, x=rare.state)
    rates, adult, side = (
        RateTable(rare.steady.system)(x, rare.steady.p),
        spec.partitions.partnered,
        spec.partitions.side,
    )
    group_sizes, alike = np.maximum(spec.partitions.sizes(x), 1e-300)[side], np.equal.outer(side, side)
    mix, partners = x * adult / group_sizes, spec.partners[np.ix_(side, side)]
    leaving, arrivals = (
        rates.exits + rates.moves @ ~adult,
        (rates.entries + (x * ~adult) @ rates.moves) * adult,
    )
    arriving = alike @ arrivals
    entrants = alike * np.where(arriving > 0, arrivals / np.maximum(arriving, 1e-300), mix)
    # A stub gets a new partner by turnover, when its partner leaves, or when an entrant is spliced in.
    if network.keeps_places or spec.partitions.count > 1:
        renewal = (leaving + max(rare.growth, 0))[:, None] * entrants + network.turnover * alike * mix
    else:
        renewal = np.outer(network.turnover + leaving, mix) + arriving / group_sizes * entrants
    renewal += rates.moves * np.outer(adult, adult)
    edges = _Edges(rare, rates, adult, renewal - np.diag(renewal.sum(axis=1)))
    excess = [
        shares @ (np.arange(len(shares)) * np.arange(-1, len(shares) - 1)) / max(mean, 1e-300) ** 2
        for shares, mean in zip(spec.shares, spec.partners.sum(axis=1))
    ]
    a, j, _ = rates.routes.T
    hazards = rates.weights * group_sizes[j] / np.where(partners[a, j] > 0, partners[a, j], np.inf)
    return edges.number(rates.routes, rates.weights, hazards, np.array(excess)[side, None] * partners * mix)


def _among_singles(
    formation: Formation, rare: Invasion, forming: Array, standing: Array, ending: Array
) -> Array:
    """With one partner at a time: the rate at which a single person in a meets one in b.

    `forming` and `standing` are for the average person. Entrants arrive single, so where partnerships last
    for much of a life, singles are more often in the compartments of the young than their strata are. Their
    numbers are found by iterative scaling, until singles and couples add up to the disease-free state.
    """
    x, p, stratum = rare.state * formation.partnered, rare.steady.p, formation.stratum
    present = np.flatnonzero(x)
    counts, alike = x[present], np.equal.outer(stratum, stratum[present])
    singles = counts * (1 - standing.sum(axis=1)[present])
    classes = np.full(len(x), len(present))
    classes[present] = np.arange(len(present))
    turnover = Turnover.of(formation.system, formation.system.flows(rare.state, p), classes, counts)
    ending = ending[np.ix_(stratum[present], stratum[present])]
    for _ in range(_MOST_SCALINGS):
        # How much likelier a single is to be in each compartment than anybody of her stratum is.
        single_share = np.divide(
            alike @ singles, alike @ counts, out=np.ones(len(x)), where=alike.any(axis=1)
        )
        bias = singles / counts / single_share[present]
        pairs = (counts * bias)[:, None] * forming[np.ix_(present, present)] * bias
        partnered = turnover.stationary_partners(pairs, ending, turnover.growth[:, None]).sum(axis=1)
        factors = counts / (singles + partnered)
        if np.abs(factors - 1).max() < 1e-11:
            rates = np.zeros_like(forming)
            rates[:, present] = forming[:, present] * bias / single_share[:, None]
            return rates
        # Within a stratum, those without a partner are the rest. Scaling alone would reach that slowly.
        singles = singles * factors
        rest = alike[present] @ (counts - partnered)
        singles *= np.where(rest > 0, rest / (alike[present] @ singles), 1.0)
    raise ode.InputError(
        "the network reproduction number was not computed: the numbers of single people did not settle. "
        "Nearly everybody has a partner; shorten the duration."
    )


def _with_partnerships(rare: Invasion, network: abm.Network) -> float:
    """The last partner stands for the carrier herself, or with `most=1` for her being single."""
    formation, x, p = formation_of(rare.steady.model, network), rare.state, rare.steady.p
    terms = formation.terms(p)
    kind = formation.only_kind(terms, "the reproduction number with partnerships")
    most, ending = formation.kinds[kind].most, terms.ending[kind]
    if 1 < most < np.inf:
        raise ode.InputError(
            "the reproduction number with partnerships is known for most=1, or with no `most`."
        )
    formation.refuse_crowding(x, p, "in the disease-free state")
    table, adult, stratum = (
        RateTable(formation.system, formation),
        formation.partnered,
        formation.stratum,
    )
    rates, n, group_sizes = table(x, p), len(x), np.maximum(formation.sizes(x), 1e-300)[stratum]
    among = np.pad(rates.moves * np.outer(adult, adult), (0, 1))
    edges = _Edges(rare, rates, adult, among - np.diag(among.sum(axis=1)))

    def each(by_strata: Array) -> Array:
        return by_strata[np.ix_(stratum, stratum)] / group_sizes[:, None] * (x * adult / group_sizes)

    forming, standing = (
        each(formation.forming(x, p, True)),
        each(formation.stationary_partners(x, p, True)[kind]),
    )
    ended_by_death = (rates.exits + rates.moves @ ~adult) @ (x * standing.sum(axis=1))
    if most == 1:
        forming = _among_singles(formation, rare, forming, standing, ending)
    elif ended_by_death > _NOTABLE_DEATH_SHARE * x @ forming.sum(axis=1):
        note(
            "where many partnerships end by a death, the network's reproduction number is approximate: it "
            "gives a new case the partners of an average person, although she is older than most. "
            "`threshold` measures where infection can spread."
        )
    j, b = np.nonzero(np.outer(rare.carriers, adult))
    none = np.full(len(j), n)
    edges.move(j, none, b, forming[j, b], keeps=most > 1)
    edges.move(
        j,
        b,
        none if most == 1 else None,
        ending[stratum[j], stratum[b]] + (rates.exits + rates.moves @ ~adult)[b],
    )
    chance_ids = formation.chances.ids[:, formation.chances.classes]
    k, j = np.nonzero(chance_ids)
    a, b = table.ends[formation.infections][k].T
    weights = terms.chances[chance_ids[k, j]] * formation.pair_rates(x, p)[stratum[a], stratum[j]]
    if most > 1 and reached(rates.moves.T > 0, rare.carriers)[a[weights > 0]].any():
        note(
            "with several partners at once and reinfection, the network's reproduction number errs on the "
            "high side: it gives a person who is infected again a fresh set of partners. `threshold` "
            "measures where infection can spread."
        )
    others = np.column_stack([standing, np.ones(n)]) * (most > 1)
    return edges.number(np.column_stack([a, j, b]), weights, formation.hazards(terms, kind)[k, j], others)


def network_r0(model: ode.Model, network: NetworkSource) -> float:
    """Compute the reproduction number on a contact network. Above 1, a rare infection can grow.

    For an SIR model on a fixed network, this is exactly T ⟨k² − k⟩ / ⟨k⟩ from percolation theory. With two
    sexes it is the geometric mean of that number in the two directions. If people can be reinfected, it is
    the threshold of the pair approximation. With fast turnover it approaches R0 ⟨k²⟩ / ⟨k⟩², and with short
    partnerships it approaches R0.

    Parameters
    ----------
    model : Model
        The model.
    network : str, path, networkx.Graph or Network
        The contact network, such as "poisson:k=6".

    Returns
    -------
    float
        The reproduction number.
    """
    graph = network_or_none(network)
    if graph is not None:
        for refuse in (refuse_cohorts, refuse_types):
            refuse(model, "The network reproduction number")
        sizes.check_cost(
            "the network reproduction number", len(model.names), "compartments", sizes.NETWORK_R0_COMPARTMENTS
        )
    rare = invasion(model)
    if graph is None or rare.r0 == 0:
        return rare.r0
    return _with_partnerships(rare, graph) if graph.forms else _with_fixed_degrees(rare, graph)
