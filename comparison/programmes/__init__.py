"""Programmes against a baseline: outcomes, incidence and cost-effectiveness."""

from .economics import Acceptability, CostEffectiveness, cost_effectiveness
from .effects import Programmes, default_options, programmes

__all__ = [
    "Acceptability",
    "CostEffectiveness",
    "Programmes",
    "cost_effectiveness",
    "default_options",
    "programmes",
]
