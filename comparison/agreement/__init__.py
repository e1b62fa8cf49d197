"""Whether ensembles agree with the ODE, how fast they converge, and from what size."""

from .convergence import Convergence, convergence
from .diagnosis import VarianceCheck
from .equivalence import (
    FLOOR_PEOPLE,
    FLOOR_SHARE,
    Comparison,
    compare,
    comparisons_by_stage,
    with_explanation,
)
from .expansion import Expansion, expansion_of, judged_times
from .stages import MOST_RUNS
from .trust import TrustSize, trust_size

__all__ = [
    "FLOOR_PEOPLE",
    "FLOOR_SHARE",
    "MOST_RUNS",
    "Comparison",
    "Convergence",
    "Expansion",
    "TrustSize",
    "VarianceCheck",
    "compare",
    "comparisons_by_stage",
    "convergence",
    "expansion_of",
    "judged_times",
    "trust_size",
    "with_explanation",
]
