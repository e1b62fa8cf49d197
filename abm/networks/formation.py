"""Partnerships that form by a model's [mixing]: their rates, their durations, and what passes along them.

Two given people of strata i and j become partners at contacts_ij / N_j, which is the same from either side.
That rate is divided among the kinds of partnership.
"""

from __future__ import annotations

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError, clip, listed, note
from ode.dynamics import Function, Tape, briefly, check_durations, check_shares, living_of, system_of, vector
from ode.model import (
    PAIR,
    TIME,
    Expr,
    Model,
    ageing_of,
    copies_of,
    label,
    multiply,
    scope_of,
    series_of,
    structure_of,
    upper_bounds,
    using,
    year_of,
)

from .network import Network
from .odds import Odds
from .pair_balance import NEARLY_STABLE, Flows, Turnover
from .partnership_kinds import Kind, kinds_of, shares_of_couples
from .transmission import chances_of

_SUREST = 1 - 1e-6

# A stratum is rare if it has at most this many people, and at most this share of the population.
_HANDFUL, _RARE = 10, 0.01


class Terms(NamedTuple):
    """What holds while the parameters do.

    `ending[kind, i, j]` is 1 / D, and `shares[kind, i, j]` is the kind's share of the new partnerships.
    `chances` and `odds` are the values that `Formation.chances.ids` and `Formation.odds.ids` point to,
    `partners` is c, and `preference[step, i, level]` holds the u and v of `Contacts.preference`.
    """

    ending: Array
    shares: Array
    chances: Array
    odds: Array
    partners: Array
    preference: Array


class _ForPairs(NamedTuple):
    """A formula for each two strata. `places[i, j]` is its place among the `formulas`."""

    formulas: list[Expr]
    places: Array


class Formation:
    """`stratum` gives each compartment's. The dead and children are not `partnered`.

    `flows` are what is left of each channel's flow, as it does not pass between partners. With independent
    types, the state has `copies` of the population.
    """

    def __init__(self, model: Model, kinds: tuple[Kind, ...]) -> None:
        layout = structure_of(model)
        if layout is None or model.mixing is None:
            raise InputError(
                f"partnerships form by [mixing], and {model.name} has none. Add it (hpvlab new "
                "mine.toml --template two-sex shows how), or use a network such as poisson:k=3."
            )
        self.model, self.system, self.scope = model, system_of(model), scope_of(model, layout)
        self.strata, self.stratum = self.scope.strata, layout.stratum_numbers
        self.partnered = self.system.partnered & living_of(model)
        self.kinds, self.chances = kinds, chances_of(model)
        self.infections, channels = self.chances.infections, self.system.channels
        self.copies = copies_of(model)
        self.flows = [0.0 if channel.follows else channel.flow for channel in channels]
        for k in self.infections:
            self.flows[k] = multiply(self.chances.rates[k], self.system.names[self.system.sources[k]])
        targets = [channels[k].target for k in self.infections]
        self.odds = Odds(self.chances.ids, self.system.sources[self.infections].tolist(), targets)
        self._durations = [self._for_pairs(self.scope.lowered(kind.duration)) for kind in kinds]
        self._shares = [one for kind in kinds for one in self._for_strata(kind.share)]
        contacts = self.scope.contacts
        self.steps = [layout.axes[name].levels for name in contacts.chosen]
        self._partners = self._for_strata(model.mixing.partners)
        widest = max(map(len, self.steps), default=0)
        self._preferences = [
            part
            for name, levels in zip(contacts.chosen, self.steps)
            for own in self.strata
            for k in range(widest)
            for part in contacts.preference(name, own, levels[k % len(levels)])
        ]
        self._latest: tuple[bytes, Terms] | None = None
        self._preference_shape = len(self.steps), len(self.strata), widest, 2
        if any(map(using([TIME, *series_of(model, "linear")]), self._fixed)):
            raise InputError(
                "with partnerships, their number, mixing, shares, duration and chance of infection may "
                "change "
                'only in steps. Use between = "steps", or [[changes]].'
            )

    def _for_strata(self, formula: str | float) -> list[Expr]:
        return [self.scope.read(self.scope.lowered(formula), own) for own in self.strata]

    def _for_pairs(self, expr: Expr) -> _ForPairs:
        """Strata that the formula cannot tell apart are read once."""
        needs, groups, examples = self.scope.needs(expr), [], []
        for axes in (needs.own, needs.partner):
            keys = [tuple(map(levels.get, axes)) for levels in self.strata]
            alike = dict(zip(keys, self.strata))
            groups.append(np.array(list(map(list(alike).index, keys))))
            examples.append(list(alike.values()))
        formulas = [self.scope.read(expr, own, partner) for own, partner in product(*examples)]
        return _ForPairs(formulas, groups[0][:, None] * len(examples[1]) + groups[1])

    @property
    def _parts(self) -> list[list[Expr]]:
        weights = [*self.chances.weights, self.chances.pool]
        return [
            weights,
            self._shares,
            self._partners,
            self._preferences,
            *(one.formulas for one in self._durations),
        ]

    @property
    def _fixed(self) -> list[Expr]:
        return [expr for part in self._parts for expr in part]

    @cached_property
    def levels(self) -> Array:
        """As (stratum, step): its place among the levels of each stratum by which partners are chosen."""
        chosen = list(zip(self.scope.contacts.chosen, self.steps))
        found = [[step.index(own[name]) for name, step in chosen] for own in self.strata]
        return np.array(found, np.int64).reshape(len(self.strata), -1)

    @cached_property
    def may_pair(self) -> Array:
        """Whether the sexes of each two strata allow a partnership."""
        sexes = np.array([[own[name] for name in self.scope.contacts.sex] for own in self.strata])
        return (sexes[:, None] != sexes).all(axis=2) if sexes.size else np.ones((len(sexes),) * 2, bool)

    def want_each_other(self, terms: Terms) -> Array:
        """Whether each two strata form partnerships, when both have people."""
        wanted = self.may_pair & (terms.partners > 0)
        for preference, levels in zip(terms.preference, self.levels.T):
            wanted &= preference[:, levels].any(axis=2)
        return wanted & wanted.T

    @cached_property
    def _tape(self) -> Tape:
        return Tape(self._fixed, self.system.arguments)

    @cached_property
    def _affinities(self) -> tuple[Function | Tape, Array]:
        """The factors of `contacts` that are not the two people's own, and their places."""
        formulas, places = self._for_pairs(PAIR)
        return self.system.function([*formulas, self.scope.contacts.pool()]), places

    def pair_rates(self, x: Array, p: Array) -> Array:
        """At which two given people of each two strata become partners.

        Those with `partnered = false` offer none, and are not among the N_j.
        """
        (function, places), partners = self._affinities, self.terms(p).partners
        values = np.array(function(self.system.pack(x * self.system.partnered, p)))
        is_there = np.bincount(self.stratum, x * self.system.partnered, len(self.strata)) != 0
        rates = np.outer(partners, partners * is_there) * values[places]
        return rates / values[-1] if values[-1] else 0 * rates

    def sizes(self, x: Array) -> Array:
        """Those in each stratum who can have partners."""
        return np.bincount(self.stratum, x * self.partnered, len(self.strata)) / self.copies

    def forming(self, x: Array, p: Array, in_the_limit: bool = False) -> Array:
        """The new partners in j that all the people of i have in a time unit. Within a stratum, both count.

        Only `in_the_limit` of a large population does it not matter that nobody is her own partner.
        """
        sizes = self.sizes(x)
        return self.pair_rates(x, p) * np.maximum(
            np.outer(sizes, sizes) - np.diag(sizes) * (not in_the_limit), 0
        )

    @cached_property
    def flow_function(self) -> Function | Tape:
        return self.system.function(self.flows)

    @cached_property
    def flow_bounds(self) -> Function | Tape:
        return self.system.function(upper_bounds(self.flows)) if self.system.timed else self.flow_function

    def _name(self, stratum: int) -> str:
        return label("people", self.strata[stratum])

    def terms(self, p: Array) -> Terms:
        key = p[: len(self.model.parameters) + 1].tobytes()
        if (latest := self._latest) is None or latest[0] != key:
            latest = self._latest = key, self._worked_out(p)
        return latest[1]

    def _worked_out(self, p: Array) -> Terms:
        system, count = self.system, len(self.strata)
        ends = np.cumsum([len(part) for part in self._parts[:-1]])
        states = np.linspace(1, 2, system.size), np.linspace(7, 3, system.size) ** 2
        (weights, shares, partners, preferences, *durations), (again, *_) = (
            np.split(self._tape(system.pack(x * p[len(self.model.parameters)], p)), ends) for x in states
        )
        chances = weights[:-1] * weights[-1]
        for moving in np.flatnonzero(~np.isclose(chances, again[:-1] * again[-1], rtol=1e-9, atol=0)):
            k = np.argwhere(self.chances.ids == moving)[0, 0]
            raise InputError(
                f"{clip(system.channels[self.infections[k]].group)} has no fixed chance for a "
                "partnership. Write its rate like beta * sum(contacts * partner.I / partner.N), "
                "with no other count in it."
            )
        lengths = np.array([values[one.places] for values, one in zip(durations, self._durations)])
        shares = shares.reshape(-1, count)
        check_shares(shares, [kind.name for kind in self.kinds], self.strata)
        for kind, some in zip(self.kinds, lengths):
            check_durations(some, kind.name)
        self._refuse_certainty(chances)
        terms = Terms(
            1 / np.sqrt(lengths * lengths.swapaxes(1, 2)),
            shares_of_couples(shares),
            chances,
            self.odds(chances),
            partners,
            preferences.reshape(self._preference_shape),
        )
        for i, j in np.argwhere(self.want_each_other(terms) & ~terms.shares.any(axis=0)):
            raise InputError(
                f"{self._name(i)} and {self._name(j)} become partners by [mixing], but have no kind of "
                "partnership in common. Give one kind a share above 0 in both."
            )
        return terms

    def _refuse_certainty(self, chances: Array) -> None:
        system = self.system
        totals = self.odds.rival_chances(chances)
        if totals.max() > _SUREST or chances.min() < 0:
            k, partners = np.argwhere(self.odds.ids == totals.argmax())[0]
            j = np.argmax(self.chances.classes == partners)
            at_risk, partner = (
                system.names[x].partition("#")[0] for x in (system.sources[self.infections[k]], j)
            )
            raise InputError(
                f"the chance that a partnership with {partner} infects {at_risk} is {totals.max():g}. "
                "It must be below 1: the factor on contacts * partner.I / partner.N is that chance, "
                "and no rate of transmission gives 1 or more."
            )

    def only_kind(self, terms: Terms, what: str) -> int:
        """The one kind that has a share. `what` names the theory that allows no more."""
        used = np.flatnonzero(terms.shares.any(axis=(1, 2)))
        if len(used) > 1:
            raise InputError(
                f"{what} is known for one kind of partnership only, and {self.model.name} has "
                f"{listed(self.kinds[k].name for k in used)}. `simulate` and `threshold` work with several "
                "kinds. For the theory of one kind, use --network partnerships:duration=D."
            )
        return int(used[0])

    def hazards(self, terms: Terms, kind: int) -> Array:
        """For each of the `infections` and each partner: the rate that gives its chance, β / ((1 − β) D).

        This table is for theory, which takes only small models.
        """
        sources = self.system.sources[self.infections]
        ending = terms.ending[kind][np.ix_(self.stratum[sources], self.stratum)]
        return terms.odds[self.odds.ids][:, self.chances.classes] * ending

    def _ageing(self, x: Array) -> Flows | None:
        """The cohorts' yearly move, spread evenly over the year."""
        if (ageing := ageing_of(self.system.layout)) is None:
            return None
        return Flows(ageing.sources, ageing.targets, x[ageing.sources] / year_of(self.model))

    def _turnover(self, x: Array, p: Array) -> Turnover:
        classes = np.where(self.partnered, self.stratum, len(self.strata))
        return Turnover.of(
            self.system,
            self.system.flows(x, p) / self.copies,
            classes,
            self.sizes(x),
            self._ageing(x / self.copies),
        )

    def stationary_partners(self, x: Array, p: Array, in_the_limit: bool = False) -> Array:
        """As `forming`, for each kind: the partners that people have when as many form as end, age
        and die.
        """
        terms, turnover, sizes = self.terms(p), self._turnover(x, p), self.sizes(x)
        forming = self.forming(x, p, in_the_limit) * terms.shares
        return np.array([turnover.standing(*one, sizes).partners for one in zip(forming, terms.ending)])

    def refuse_crowding(self, x: Array, p: Array, when: str) -> None:
        """Raise an `InputError` if the people of a stratum would need a kind's `most` at a time, or more.

        What a handful of people need depends on how the population was rounded, so a rare stratum is left
        out.
        """
        terms, sizes = self.terms(p), self.sizes(x)
        is_judged = sizes > min(_HANDFUL, _RARE * sizes.sum())
        each = np.divide(1, sizes, out=np.zeros(len(sizes)), where=is_judged)
        for kind, forming, ending in zip(self.kinds, self.forming(x, p) * terms.shares, terms.ending):
            if (forming.sum(axis=1) * each).max() / ending.min() < kind.most * (1 - 2 * NEARLY_STABLE):
                continue
            wanted = self._turnover(x, p).standing(forming, ending, sizes).needed * each
            if wanted.max() >= kind.most * (1 - 1e-12):
                cure = f"In [partnerships.{kind.name}], lower `share`, shorten" if kind.name else "Shorten"
                raise InputError(
                    f"{when}, {self._name(int(wanted.argmax()))} would need {wanted.max():.3g} "
                    f"{f'{kind.name} partners'.strip()} at a time (new partners times the mean time until "
                    f"separation or a death), and most={kind.most:g} allows fewer. {cure} the duration, or "
                    "raise `most`."
                )


_KNOWN: dict[tuple[object, ...], Formation] = {}


def formation_of(model: Model, network: Network) -> Formation:
    """It holds no parameter's value, so one serves a whole sweep."""
    kinds = kinds_of(model, network)
    key = system_of(model), kinds, living_of(model).tobytes()
    if key not in _KNOWN:
        if len(_KNOWN) > 16:
            _KNOWN.clear()
        _KNOWN[key] = Formation(model, kinds)
    if unmarked := briefly(model, _KNOWN[key].system.partnered & ~_KNOWN[key].partnered):
        note(
            f"{listed(unmarked)} is taken to hold the dead or a count, so nobody in it has partners. Its "
            "share of the partnerships is lost, as in the ODE. Give it partnered = false to leave it out."
        )
    return _KNOWN[key]


def partner_changes(model: Model, network: Network | None, size: float, times: Array) -> float:
    """Roughly how many events of a run make or end a partnership, for a population of this size."""
    if network is None:
        return 0.0
    pace = network.turnover * network.mean_degree / 4
    if network.forms:
        pace = formation_of(model, network).forming(model.initial, vector(model)).sum() / max(
            model.headcount, 1
        )
    return float(pace * size * (times[-1] - times[0]))
