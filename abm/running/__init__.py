"""From a request to an ensemble: chunks, threads and clusters, and the results."""

from .cluster import ClusterError
from .controls import Martingale
from .costs import LongRun, seconds_a_run
from .ensemble import Ensemble
from .execution import execution, progress_as, run_tasks, side_by_side
from .growing import growing_ensembles
from .histories import Histories, MeasuredR
from .particle_ensemble import OwnParameters, ParticleEnsemble
from .requests import ENGINES, engine_of, pairing_method
from .simulation import Passage, draw_network, first_passage, kernel_source, measured, simulate
from .starting_population import rounded_population
from .survey import Survey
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
    "OwnParameters",
    "ParticleEnsemble",
    "Passage",
    "Survey",
    "Tasks",
    "draw_network",
    "engine_of",
    "execution",
    "first_passage",
    "growing_ensembles",
    "kernel_source",
    "measured",
    "pairing_method",
    "progress_as",
    "rounded_population",
    "run_tasks",
    "seconds_a_run",
    "side_by_side",
    "simulate",
]
