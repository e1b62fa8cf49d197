"""What is random: Gillespie's method, tau-leaping, women as agents, networks and ensembles."""

from typing import Any

from .cluster import ClusterError
from .ensemble import Ensemble
from .execution import execution
from .histories import Histories, MeasuredR
from .network_loading import load_network
from .networks import Network
from .requests import ENGINES, LongRun
from .simulation import Passage, draw_network, first_passage, kernel_source, simulate

__all__ = [
    "ENGINES",
    "ClusterError",
    "Ensemble",
    "Histories",
    "LongRun",
    "MeasuredR",
    "Network",
    "Passage",
    "Woman",
    "draw_network",
    "execution",
    "first_passage",
    "kernel_source",
    "load_network",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """`Woman` needs Mesa, which is slow to import."""
    if name == "Woman":
        from .mesa_model import Woman

        return Woman
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
