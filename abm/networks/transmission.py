"""What passes between partners, with its chance in one partnership, and what is left of each rate.

Channels with the same rate are read once, and partners who are alike form one class. So no table grows with
the square of the number of compartments.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError
from ode.dynamics import system_of
from ode.model import (
    PAIR,
    Call,
    Expr,
    Mixing,
    Model,
    add,
    divide,
    equations_of,
    folding,
    linear_in,
    multiply,
    names_in,
    scope_of,
    structure_of,
)

from .contacts import not_linear


class Chances(NamedTuple):
    """A partner in compartment j passes on the channel `infections[k]` with the chance
    `weights[ids[k, classes[j]]] * pool`. The first weight is 0.

    `rates` has what is left of every channel's rate, as it does not pass between partners.
    """

    infections: list[int]
    ids: Array
    classes: Array
    weights: list[Expr]
    pool: Expr
    rates: list[Expr]


class _Rest(NamedTuple):
    is_less: bool
    rest: Expr


def _resting(variables: Collection[str]) -> Callable[[Expr], _Rest]:
    """Gives the rest of `linear_in`, without the cost of a weight for each variable."""

    def join(call: Call, parts: list[_Rest]) -> _Rest:
        left, right = parts[0], parts[-1]
        if call.op == "+":
            return _Rest(left.is_less or right.is_less, add(left.rest, right.rest))
        if call.op == "/":
            return _Rest(left.is_less, divide(left.rest, call.args[1]))
        if call.op != "*":
            return _Rest(False, call)
        if left.is_less and (left.rest == 0 or not right.is_less):
            return _Rest(True, multiply(left.rest, call.args[1]))
        return _Rest(right.is_less, multiply(call.args[0], right.rest))

    return folding(lambda leaf: _Rest(True, 0.0) if leaf in variables else _Rest(False, leaf), join)


def chances_of(model: Model) -> Chances:
    """They are read from a copy in which all people mix alike. There, a weight is a chance over `pool`."""
    assert model.mixing
    system, layout = system_of(model), structure_of(model)
    assert layout
    lowered = scope_of(model, layout).lowered
    passing = tuple(t for t in model.transitions if t.infection and PAIR in names_in(lowered(t.rate)))
    even = model.replace(mixing=Mixing(between=model.mixing.between), transitions=passing, outputs=())
    numbers = {(c.group, c.name): k for k, c in enumerate(system.channels) if c.infection}
    carriers = {system.names[j]: j for j in np.flatnonzero(system.infected & system.partnered).tolist()}
    split, resting = linear_in(carriers), _resting(carriers)
    weights: dict[Expr, int] = {0.0: 0}
    by_rate: dict[Expr, Array] = {}
    infections: dict[int, Expr] = {}
    rates = [channel.rate for channel in system.channels]
    for channel in equations_of(even).channels:
        source, rate = channel.source, channel.rate
        if source is None or not (channel.infection and system.partnered[source]):
            continue
        if rate not in by_rate:
            by_rate[rate] = np.zeros(system.size, np.int32)
            for name, weight in split(rate)[0].items():
                by_rate[rate][carriers[name]] = weights.setdefault(weight, len(weights))
            if not by_rate[rate].any() and not names_in(rate).isdisjoint(carriers):
                raise not_linear(channel)
        if resting(rate).is_less:
            index = numbers[channel.group, channel.name]
            infections[index], rates[index] = rate, resting(rates[index]).rest
    if not infections:
        raise InputError(
            f"no infection of {model.name} passes between partners. "
            "Write its rate like beta * sum(contacts * partner.I / partner.N)."
        )
    columns, classes = np.unique(list(by_rate.values()), axis=1, return_inverse=True)
    rows = {rate: k for k, rate in enumerate(by_rate)}
    ids = columns[[rows[rate] for rate in infections.values()]]
    return Chances(
        list(infections), ids, classes.ravel(), list(weights), scope_of(even, layout).contacts.pool(), rates
    )
