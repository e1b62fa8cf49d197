"""Contact networks: the generated kinds, users' graphs, and what passes along an edge."""

from .contacts import flows_and_weights, route_table, routes_of
from .loading import NetworkSource, load_network, network_or_none
from .network import Network
from .pairs import from_pairs

__all__ = [
    "Network",
    "NetworkSource",
    "flows_and_weights",
    "from_pairs",
    "load_network",
    "network_or_none",
    "route_table",
    "routes_of",
]
