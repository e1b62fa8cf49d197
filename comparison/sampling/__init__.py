"""What every study of ensembles needs: intervals, seeds, and the choice of an engine."""

from .controls import controlled_average, near_extinction, trusted_control
from .engines import EngineAgreement, compare_engines, engine_at_rest, engine_for
from .intervals import (
    Estimate,
    average,
    derived_seed,
    from_resamples,
    interval_text,
    proportion,
    simultaneous_tail,
    student,
)
from .measures import ModelMeasure

__all__ = [
    "EngineAgreement",
    "Estimate",
    "ModelMeasure",
    "average",
    "compare_engines",
    "controlled_average",
    "derived_seed",
    "engine_at_rest",
    "engine_for",
    "from_resamples",
    "interval_text",
    "near_extinction",
    "proportion",
    "simultaneous_tail",
    "student",
    "trusted_control",
]
