"""Split a model's infections into what passes along partnerships and what stays population-wide."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ode.common import InputError, clip
from ode.dynamics import Function, System
from ode.model import Expr, add, linear_parts, multiply, names_in


@dataclass(frozen=True)
class Route:
    """A channel's rate per woman in `source` includes `weight` times the count in `infectious`."""

    channel: int
    source: int
    infectious: int
    weight: Expr


class Transmission(NamedTuple):
    flows: list[Expr]
    routes: list[Route]


@lru_cache(maxsize=64)
def routes_of(system: System, on_network: bool) -> Transmission:
    """Each channel's population-wide flow, and the routes by which one woman infects another.

    Well mixed, the routes serve only to name an infector. Infection from outside, or from or of women
    without partners, is population-wide on a network too.
    """
    infected = [name for name, flag in zip(system.names, system.infected) if flag]
    flows, routes = [], []
    for index, channel in enumerate(system.channels):
        source = channel.source
        if not channel.infection or source is None or (on_network and not system.partnered[source]):
            flows.append(channel.flow)
            continue
        weights, rest = linear_parts(channel.rate, infected)
        if on_network and not weights and names_in(channel.rate) & set(infected):
            raise InputError(
                f"the rate of {clip(channel.name)} is not linear in the "
                "infectious compartments, so it cannot "
                "pass along partnerships. Write it like beta * (I + eta * C) / N, or use --network mixed."
            )
        for name, weight in weights.items():
            if on_network and not system.partnered[system.names.index(name)]:
                rest = add(rest, multiply(weight, name))
            else:
                routes.append(Route(index, source, system.names.index(name), weight))
        flows.append(multiply(rest, system.names[source]))
    return Transmission(flows, routes)


@lru_cache(maxsize=64)
def flows_and_weights(system: System, on_network: bool) -> Function:
    """The flows of `routes_of` and then each route's weight, as one function."""
    flows, routes = routes_of(system, on_network)
    return Function([*flows, *(route.weight for route in routes)], system.arguments)


def route_table(routes: list[Route]) -> np.ndarray:
    return np.array([(r.channel, r.source, r.infectious) for r in routes], dtype=np.int64).reshape(-1, 3)
