"""A campaign, as the moves that an engine makes at its time."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common import Array, InputError, at, clip
from ..model import Campaign, Expr, Model, Pools, places_of, read_at, types_of
from .events import CampaignRoute, campaign_events, campaign_routes
from .written import check_formula, check_selections, scheduled_number, written_names

# A smaller share of what was offered is the rounding error of adding up the moves.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Move:
    """A campaign acting on one compartment. `column` is its place among the events.

    A move has a `share`, or else the `number` that all the moves of its campaign divide among them. Those
    moves follow one another, and `rank` counts them from 0. `Move.draws` gathers them.

    With independent types, a campaign may take people whatever their state. It then has a move for each
    slot of a `pool`, and each `type` counts the same people. Those of the later types follow the first's.
    """

    column: int
    source: int
    target: int
    share: float | None
    pick: str
    contacts_of: tuple[int, ...]
    number: float | None = None
    rank: int = 0
    campaign: str = ""
    pool: int = -1
    type: int = 0

    @property
    def follows(self) -> bool:
        """Whether an engine makes this move along with one of the first type, and does not draw it."""
        return self.type > 0

    @staticmethod
    def draws(moves: Iterable[Move]) -> list[Draw]:
        """Gather the moves that are made at once.

        Parameters
        ----------
        moves : iterable of Move
            The moves of one stop.

        Returns
        -------
        list of Draw
            In the order in which they are made.
        """
        groups: list[list[Move]] = []
        for move in moves:
            # Contacts are found in all compartments at once, since a move can change who else is a contact.
            is_alone = move.number is None and move.pick != "contacts"
            if move.rank == 0 or (is_alone and (move.pool < 0 or move.pool != groups[-1][-1].pool)):
                groups.append([])
            groups[-1].append(move)
        return [Draw(tuple(group)) for group in groups]

    @staticmethod
    def offered(due: Iterable[tuple[float, Sequence[Move]]], times: Array) -> dict[str, Array]:
        """Add up the `number` of each campaign that has one.

        Parameters
        ----------
        due : iterable of (float, sequence of Move)
            The time and the moves of each stop.
        times : ndarray
            The output times.

        Returns
        -------
        dict of str to ndarray
            For each such campaign that takes place, the running total at each time.
        """
        totals: dict[str, Array] = {}
        for time, moves in due:
            for move in moves:
                if move.number is not None and move.rank == 0:
                    total = totals.setdefault(move.campaign, np.zeros(len(times)))
                    total[np.searchsorted(times, time) :] += move.number
        return totals

    @staticmethod
    def left_over(
        due: Sequence[tuple[float, Sequence[Move]]], times: Array, events: Array
    ) -> dict[str, Array]:
        """Add up the part of each campaign's `number` for which nobody was eligible.

        Parameters
        ----------
        due, times
            As in `offered`.
        events : ndarray
            The cumulative events, as (time, event).

        Returns
        -------
        dict of str to ndarray
            For each campaign in `offered`, the running total at each time.
        """
        numbered = [
            move for _, moves in due for move in moves if move.number is not None and not move.follows
        ]
        left = {}
        for name, offered in Move.offered(due, times).items():
            columns = sorted({move.column for move in numbered if move.campaign == name})
            unused = offered - events[:, columns].sum(axis=1)
            left[name] = np.where(unused <= _ROUNDING * offered, 0.0, unused)
        return left


@dataclass(frozen=True)
class Draw:
    """People who are chosen at once: a share of one compartment, or a number or the contacts in several.

    The methods take `counts` just before the draw, with the compartments on the first axis, and describe a
    large population. Unless they say otherwise, their results have an entry for each of the `moves`.
    """

    moves: tuple[Move, ...]

    @property
    def number(self) -> float | None:
        return self.moves[0].number

    @property
    def sources(self) -> list[int]:
        return [move.source for move in self.moves]

    @property
    def targets(self) -> list[int]:
        return [move.target for move in self.moves]

    @cached_property
    def leading(self) -> Array:
        """The moves that count each person once."""
        return np.array([not move.follows for move in self.moves])

    def shift(self, values: Array, moved: Array) -> None:
        """Take each row of `moved` from its move's source among the `values`, and add it to its target."""
        np.subtract.at(values, self.sources, moved)
        np.add.at(values, self.targets, moved)

    def eligible(self, counts: Array) -> Array:
        """How many there are to choose from. A number takes nobody from a negative count."""
        sizes = counts[self.sources]
        return sizes if self.number is None else np.maximum(sizes, 0)

    def share(self, counts: Array) -> Array:
        """The chance that an eligible person moves, which is the same for all the moves."""
        if not self.number:
            return np.asarray(self.moves[0].share or 0.0)
        return self.number / np.maximum(self.eligible(counts)[self.leading].sum(axis=0), self.number)

    def moved(self, counts: Array) -> Array:
        """How many move, on average."""
        return self.share(counts) * self.eligible(counts)

    def transfer(self, counts: Array) -> Array:
        """The chance that a person in the column's compartment is in the row's afterward."""
        matrix, share = np.eye(len(counts)), self.share(counts)
        for move in self.moves:
            matrix[[move.source, move.target], move.source] = 1 - share, share
        return matrix

    def _division(self, counts: Array) -> Array:
        """Each move's part of a number that is used up. Otherwise zeros, as the moves do not compete."""
        sizes = self.eligible(counts)
        if self.number is None or (total := sizes[self.leading].sum()) <= self.number:
            return np.zeros(len(sizes))
        return sizes / total

    def jacobian(self, counts: Array) -> Array:
        """The derivatives of `moved` with respect to the counts of the `sources`."""
        return self.share(counts) * (np.eye(len(self.moves)) - np.outer(self._division(counts), self.leading))

    def covariance(self, counts: Array) -> Array:
        """The covariance of those moved, given the counts: binomial, or multivariate hypergeometric."""
        sizes, share = self.eligible(counts), self.share(counts)
        covariance = np.diag(sizes) - np.outer(self._division(counts), sizes)
        if not self.leading.all():
            # The same number leave a pool in each type's copy. Which states they have is drawn for each.
            pools, types = np.array([(move.pool, move.type) for move in self.moves]).T
            people = np.bincount(pools, sizes * self.leading)[pools]
            linked = np.equal.outer(pools, pools) & np.not_equal.outer(types, types)
            covariance += linked * np.outer(sizes / np.where(people > 0, people, 1), sizes)
        return covariance * share * (1 - share)

    def bias(self, counts: Array, covariance: Array) -> Array:
        """What a `covariance` of all the counts adds to the mean of those moved, to second order."""
        division = self._division(counts)
        if not division.any():
            return division
        leading = self.leading
        with_total = covariance[np.ix_(self.sources, self.sources)] @ leading
        total = self.eligible(counts) @ leading
        return self.share(counts) * (division * (with_total @ leading) - with_total) / total


def whole_pools(model: Model, routes: Sequence[CampaignRoute]) -> Pools | None:
    """The model's pools, if these routes take a person whatever her state for each independent type."""
    pools = types_of(model)
    if pools is None or not routes[0].personal:
        return None
    reached = np.isin(pools.pool, pools.pool[[route.source for route in routes]])
    return pools if reached.sum() == len(routes) else None


def _check_personal(model: Model, campaign: Campaign, formulas: Sequence[Expr]) -> None:
    """For a campaign that happens to the person. `formulas` give each route's amount."""
    pools, routes = types_of(model), campaign_routes(model, campaign)
    assert pools
    amounts = {(pools.pool[route.source], formula) for route, formula in zip(routes, formulas)}
    if len(amounts) > len({pool for pool, _ in amounts}):
        raise InputError(
            f"{clip(campaign.name)} happens to the person, so its share cannot differ by type. For a move "
            "that each type makes on its own, add its `to` to `of`."
        )
    if not whole_pools(model, routes) and (campaign.number is not None or campaign.pick != "random"):
        raise InputError(
            f"{clip(campaign.name)} takes people by their state for each type, so the counts do not tell how "
            "many people are eligible. Give a `share` without `pick`, or take people from all compartments "
            'into a level, as in into = { vaccinated = "yes" }.'
        )


def moves_of(
    model: Model, campaign: Campaign, values: dict[str, float], columns: dict[str, int]
) -> list[Move]:
    """One for each of the campaign's routes, with the parameters at these `values`.

    A route whose share is 0 has none, unless the campaign picks contacts, whose moves are made together.
    """
    contacts = tuple(index for name in campaign.contacts_of for index in places_of(model, name))
    routes, name = campaign_routes(model, campaign), campaign.name
    number = None
    if campaign.number is not None:
        what = f"the number of {clip(name)}"
        number = model.scale * scheduled_number(model, campaign.number, routes[0].levels, values, what, 0)
    shares: list[float | None] = [None] * len(routes)
    if campaign.share is not None:
        # The routes of one cell, for its stages and cohorts, have one object for their levels.
        what, cells = f"the share of {clip(name)}", {id(route.levels): route.levels for route in routes}
        found = {
            k: scheduled_number(model, campaign.share, one, values, what, 0, 1) for k, one in cells.items()
        }
        shares = [found[id(route.levels)] for route in routes]
    moves, pools = list[Move](), whole_pools(model, routes)
    for route, event, share in zip(routes, campaign_events(model, campaign), shares):
        if share == 0 and campaign.pick != "contacts":
            continue
        column, rank = columns[event.name], len(moves)
        move = Move(column, route.source, route.target, share, campaign.pick, contacts, number, rank, name)
        if pools:
            move = replace(move, pool=int(pools.pool[route.source]), type=int(pools.type[route.source]))
        moves.append(move)
    return moves


def _check_amount(model: Model, campaign: Campaign) -> None:
    if campaign.share is not None and campaign.number is not None:
        raise InputError("a campaign has a `share` or a `number`, not both. Remove one.", ("number",))
    key, amount = ("share", campaign.share) if campaign.number is None else ("number", campaign.number)
    if amount is None:
        raise InputError("'share' is missing. Add it, or give a `number` of people.", ("share",))
    check_formula(amount, written_names(model.parameters), key, kind="parameter")
    routes = campaign_routes(model, campaign)
    with at(key):
        formulas = [read_at(model, amount, route.levels) for route in routes]
        if routes[0].personal:
            _check_personal(model, campaign, formulas)
        if key == "share" and isinstance(amount, float) and not 0 <= amount <= 1:
            raise InputError(f"a share lies from 0 to 1, not at {amount:g}.")
        if key == "number" and isinstance(amount, float) and amount < 0:
            raise InputError(f"a number of people cannot be negative, and this is {amount:g}.")
        if key == "number" and len(set(formulas)) > 1:
            raise InputError(
                f"`number` is the total over all of `from`, but {clip(amount)} differs among its strata. "
                "Give one total, or write a campaign for each stratum."
            )


def check_campaign(model: Model, campaign: Campaign) -> None:
    for key, is_given in (("from", campaign.sources), ("to", campaign.destination)):
        if not is_given:
            raise InputError(f"{key!r} is missing. Add it.", (key,))
    check_selections(model, "compartment", campaign.sources, "from")
    check_selections(model, "compartment", campaign.targets, "to")
    check_selections(model, "compartment", campaign.contacts_of, "contacts_of")
    if len({*campaign.sources, campaign.target}) <= len(campaign.sources) and not campaign.into:
        raise InputError("a compartment stands twice among `from` and `to`. Remove one.", ("from",))
    _check_amount(model, campaign)
    if (campaign.pick == "contacts") != bool(campaign.contacts_of):
        raise InputError('pick = "contacts" and `contacts_of` go together. Give both.', ("pick",))
