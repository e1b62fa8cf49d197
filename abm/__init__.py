"""What is random: Gillespie's method, tau-leaping, women as agents, networks and ensembles."""

from typing import Any

from .networks import Network, load_network
from .running import (
    ENGINES,
    ClusterError,
    Ensemble,
    Histories,
    LongRun,
    Martingale,
    MeasuredR,
    Passage,
    Survey,
    draw_network,
    execution,
    first_passage,
    kernel_source,
    simulate,
)

__all__ = [
    "ENGINES",
    "ClusterError",
    "Ensemble",
    "Histories",
    "LongRun",
    "Martingale",
    "MeasuredR",
    "Network",
    "Passage",
    "Population",
    "Survey",
    "Woman",
    "draw_network",
    "execution",
    "first_passage",
    "kernel_source",
    "load_network",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """These need Mesa, which is slow to import."""
    if name == "Population":
        from .running.population import Population

        return Population
    if name == "Woman":
        from .reference import Woman

        return Woman
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
