"""The pair-formation equations (Dietz and Hadeler 1988) of a model with one partner at a time."""

import numpy as np

import abm
import ode
from abm.networks import formation_of
from ode.common import Array, sizes
from ode.dynamics import Move, Stop, vector
from ode.model import refuse_types

from .rate_tables import RateTable

_WHAT = "the pair-formation model"


class PairFormation:
    """The state is those without a partner, by compartment, and then the couples by their compartments.

    Unpacked, `pairs[a, b]` is the people in a whose partner is in b.
    """

    def __init__(self, model: ode.Model, network: abm.Network) -> None:
        refuse_types(model, _WHAT.capitalize())
        self.formation = formation = formation_of(model, network)
        self.kind = formation.only_kind(formation.terms(vector(model)), _WHAT)
        if formation.kinds[self.kind].most != 1:
            raise ode.InputError("the pair-formation equations need most=1.")
        self.table, self.adult, self.parameters = (
            RateTable(formation.system, formation),
            formation.partnered,
            len(model.parameters),
        )
        self.strata = np.ix_(formation.stratum, formation.stratum)
        adults = formation.sizes(np.ones(len(self.adult)))
        couples = adults @ formation.may_pair @ adults + adults @ formation.may_pair.diagonal()
        sizes.check_cost(_WHAT, couples / 2, "kinds of couple", sizes.PAIR_FORMATION_COUPLES)
        self.kept = np.nonzero(np.triu(formation.may_pair[self.strata] & np.outer(self.adult, self.adult)))
        self._known: dict[bytes, tuple[Array, Array]] = {}

    def _unpack(self, y: Array) -> tuple[Array, Array]:
        n = len(self.adult)
        pairs = np.zeros((n, n))
        pairs[self.kept] = pairs[self.kept[::-1]] = y[n:]
        return y[:n], pairs

    def counts(self, y: Array) -> Array:
        alone, pairs = self._unpack(y)
        return alone + pairs.sum(axis=1)

    def _among(self, by_strata: Array, x: Array) -> Array:
        """Shared among the compartments of each stratum, as x is."""
        shares = x * self.adult / np.maximum(self.formation.sizes(x), 1e-300)[self.formation.stratum]
        return by_strata[self.strata] * np.outer(shares, shares)

    def start(self, x: Array, p: Array) -> Array:
        self.formation.refuse_crowding(x, p, "at the start")
        pairs = self._among(self.formation.stationary_partners(x, p, True)[self.kind], x)
        return np.append(x - pairs.sum(axis=1), pairs[self.kept])

    def __call__(self, y: Array, p: Array) -> Array:
        formation, (alone, pairs), x = self.formation, self._unpack(y), self.counts(y)
        if (key := p[: self.parameters].tobytes()) not in self._known:
            terms = formation.terms(p)
            if formation.only_kind(terms, _WHAT) != self.kind:
                raise ode.InputError(
                    f"{_WHAT} cannot follow a change from one kind of partnership to another."
                )
            self._known[key] = terms.ending[self.kind][self.strata], formation.hazards(terms, self.kind)
        (ending, hazards), rates = self._known[key], self.table(x, p)
        forming, parting = self._among(formation.forming(x, p, True), np.maximum(alone, 0)), pairs * ending
        # Changes of a couple's first person; the second's are the transpose.
        half = (rates.moves * self.adult).T @ pairs - rates.out[:, None] * pairs
        sources, targets = self.table.ends[formation.infections].T
        infected = hazards * pairs[sources]
        np.add.at(half, sources, -infected)
        np.add.at(half, targets, infected)
        change = (
            rates.entries
            + alone @ rates.moves
            - rates.out * alone
            + (pairs.sum(axis=1) @ rates.moves) * ~self.adult
        )
        change += pairs @ (rates.exits + rates.moves @ ~self.adult) + (parting - forming).sum(axis=1)
        return np.append(change, (forming - parting + half + half.T)[self.kept])

    def jump(self, y: Array, stop: Stop) -> Array:
        alone, pairs = self._unpack(y)
        if stop.resets or any(
            m.pick != "random" or self.adult[m.source] > self.adult[m.target] for m in stop.moves
        ):
            raise ode.InputError("the pair-formation equations cover only campaigns that pick at random.")
        if stop.ageing:
            older = np.eye(len(alone))[:, stop.ageing.ageing.onward]
            alone, pairs = older @ alone, older @ pairs @ older.T
        for draw in Move.draws(stop.moves):
            mixing = draw.transfer(alone + pairs.sum(axis=1))
            alone, pairs = mixing @ alone, mixing @ pairs @ mixing.T
        return np.append(alone, pairs[self.kept])
