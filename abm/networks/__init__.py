"""Contact networks: the generated kinds, users' graphs, and what passes along an edge."""

from .contacts import Route, flows_and_weights, route_table, routes_of
from .degree_specification import DegreeSpecification, degree_specification_for, note_degrees
from .formation import Formation, Terms, formation_of, partner_changes
from .kinds import KINDS
from .loading import NetworkSource, load_network, network_or_none
from .network import Network
from .node_attributes import filling, node_classes_of
from .pair_balance import Turnover
from .pairs import from_pairs
from .partitions import Partitions, partitions_of

__all__ = [
    "KINDS",
    "DegreeSpecification",
    "Formation",
    "Network",
    "NetworkSource",
    "Partitions",
    "Route",
    "Terms",
    "Turnover",
    "degree_specification_for",
    "filling",
    "flows_and_weights",
    "formation_of",
    "from_pairs",
    "load_network",
    "network_or_none",
    "node_classes_of",
    "note_degrees",
    "partitions_of",
    "partner_changes",
    "route_table",
    "routes_of",
]
