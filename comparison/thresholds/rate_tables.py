"""A model's rates as tables for each person, which network theory works from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import ode
from abm.networks import Formation, flows_and_weights, route_table, routes_of
from ode.common import Array, sizes
from ode.dynamics import System


@dataclass(frozen=True)
class Rates:
    """Per woman: `moves[a, b]` between compartments and `exits[a]`. In total: `entries[b]`.

    Each row (a, j, b) of `routes` has the weight with which a partner in j moves a woman from a to b.
    """

    moves: Array
    exits: Array
    entries: Array
    routes: Array
    weights: Array

    @property
    def transmits(self) -> Array:
        table = np.zeros((len(self.exits),) * 3)
        np.add.at(table, tuple(self.routes.T), self.weights)
        return table

    @property
    def out(self) -> Array:
        return self.moves.sum(axis=1) + self.exits


class RateTable:
    """With a `formation` there are no routes: what passes between partners is in its own tables."""

    def __init__(self, system: System, formation: Formation | None = None) -> None:
        if system.layout and system.layout.types:
            raise sizes.TooLarge(
                "network theory was not computed: it needs each person to be in one compartment, and with "
                "independent types she has one for each. Use a model of one type."
            )
        if system.general.any():
            raise ode.InputError(
                "network theory needs every transition to be one woman's move (`from`, `to`)."
            )
        self.system, n = system, system.size
        self.function = formation.flow_function if formation else flows_and_weights(system, True)
        self.ends = np.array(
            [[n if end is None else end for end in (c.source, c.target)] for c in system.channels]
        )
        routes = route_table([] if formation else routes_of(system, True).routes)
        self.routes = np.column_stack([routes[:, 1:], self.ends[routes[:, 0], 1]])

    def __call__(self, x: Array, p: Array) -> Rates:
        n, channels = self.system.size, len(self.ends)
        x = np.maximum(x, 1e-30 * max(x.sum(), 1e-100))
        values, table = np.array(self.function(self.system.pack(x, p))), np.zeros((n + 1, n + 1))
        np.add.at(table, tuple(self.ends.T), values[:channels] / np.append(x, 1)[self.ends[:, 0]])
        return Rates(table[:n, :n], table[:n, n], table[n, :n], self.routes, values[channels:])
