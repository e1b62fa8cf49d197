"""From a request to an ensemble: chunks, threads and clusters, and the results."""

from .cluster import ClusterError
from .controls import Martingale, is_controllable
from .ensemble import Ensemble
from .execution import execution, run_tasks, side_by_side
from .histories import Histories, MeasuredR
from .requests import ENGINES, LongRun, engine_of, fitted, seconds_a_run
from .simulation import Passage, draw_network, first_passage, kernel_source, simulate
from .survey import Survey
from .swarm import Swarm
from .tasks import Arrays, Tasks

__all__ = [
    "ENGINES",
    "Arrays",
    "ClusterError",
    "Ensemble",
    "Histories",
    "LongRun",
    "Martingale",
    "MeasuredR",
    "Passage",
    "Survey",
    "Swarm",
    "Tasks",
    "draw_network",
    "engine_of",
    "execution",
    "first_passage",
    "fitted",
    "is_controllable",
    "kernel_source",
    "run_tasks",
    "seconds_a_run",
    "side_by_side",
    "simulate",
]
