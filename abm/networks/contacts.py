"""Split a model's infections into what passes along partnerships and what stays population-wide."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ode.common import InputError, clip
from ode.dynamics import Function, System, Tape
from ode.model import Channel, Expr, add, linear_in, multiply, names_in, pools_of, upper_bounds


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


def not_linear(channel: Channel) -> InputError:
    return InputError(
        f"the rate of {clip(channel.name)} is not linear in the infectious compartments, so it cannot "
        "pass along partnerships. Write it like beta * (I + eta * C) / N, or use --network mixed."
    )


@lru_cache(maxsize=64)
def _routes(system: System, on_network: bool, wanted: bool) -> Transmission:
    infected = [name for name, flag in zip(system.names, system.infected) if flag]
    flows, routes, pools = list[Expr](), [], pools_of(system.layout)
    split, places = linear_in(infected), {name: k for k, name in enumerate(system.names)}
    for index, channel in enumerate(system.channels):
        source = channel.source
        if (
            not (channel.infection and wanted)
            or source is None
            or (on_network and not system.partnered[source])
        ):
            flows.append(0.0 if channel.follows else channel.flow)
            continue
        weights, rest = split(channel.rate)
        if on_network and not weights and names_in(channel.rate) & set(infected):
            raise not_linear(channel)
        for name, weight in weights.items():
            # Another independent type comes into a rate only as a part of N.
            is_other_type = pools is not None and pools.type[places[name]] != pools.type[source]
            if is_other_type or (on_network and not system.partnered[places[name]]):
                rest = add(rest, multiply(weight, name))
            else:
                routes.append(Route(index, source, places[name], weight))
        flows.append(multiply(rest, system.names[source]))
    return Transmission(flows, routes)


def routes_of(system: System, on_network: bool, wanted: bool = True) -> Transmission:
    """Each channel's population-wide flow, and the routes by which one woman infects another.

    Well mixed, the routes serve only to name an infector, and may not be `wanted`. Infection from outside, or
    from or of women without partners, is population-wide on a network too.
    """
    return _routes(system, on_network, wanted)


@lru_cache(maxsize=64)
def flows_and_weights(
    system: System, on_network: bool, wanted: bool = True, bounds: bool = False
) -> Function | Tape:
    """The flows of `routes_of` and then each route's weight, or their `bounds` in a window of time."""
    flows, routes = routes_of(system, on_network, wanted)
    rates = [*flows, *(route.weight for route in routes)]
    return system.function(upper_bounds(rates) if bounds else rates)


def route_table(routes: list[Route]) -> np.ndarray:
    return np.array([(r.channel, r.source, r.infectious) for r in routes], dtype=np.int64).reshape(-1, 3)
