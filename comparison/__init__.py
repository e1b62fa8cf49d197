"""What judges the ODE by the ensembles: agreement, thresholds, extinction, claims and programmes."""

from .bistability import Bistability, bistability
from .claims.audit import Audit, Finding, audit
from .claims.file import Claims, load_claims
from .claims.search import Effort
from .convergence import Convergence, convergence
from .diagnosis import VarianceCheck
from .economics import Acceptability, CostEffectiveness, cost_effectiveness
from .engines import EngineAgreement, compare_engines
from .equivalence import Comparison, compare
from .extinction import ExtinctionProbability, branching_extinction, extinction_probability
from .intervals import Estimate
from .master_equation import ExactExtinction, TooLarge, exact_extinction
from .network_theory import network_r0, pair_approximation
from .persistence import CommunitySize, Survival, critical_community_size, survival
from .programmes import Programmes, programmes
from .splitting import SplittingEstimate, splitting
from .threshold import Growth, Threshold, critical_on_network, growth_rate, threshold
from .trust import TrustSize, trust_size
from .validation_plan import validate
from .validation_result import Check, Validation

__all__ = [
    "Acceptability",
    "Audit",
    "Bistability",
    "Check",
    "Claims",
    "CommunitySize",
    "Comparison",
    "Convergence",
    "CostEffectiveness",
    "Effort",
    "EngineAgreement",
    "Estimate",
    "ExactExtinction",
    "ExtinctionProbability",
    "Finding",
    "Growth",
    "Programmes",
    "SplittingEstimate",
    "Survival",
    "Threshold",
    "TooLarge",
    "TrustSize",
    "Validation",
    "VarianceCheck",
    "audit",
    "bistability",
    "branching_extinction",
    "compare",
    "compare_engines",
    "convergence",
    "cost_effectiveness",
    "critical_community_size",
    "critical_on_network",
    "exact_extinction",
    "extinction_probability",
    "growth_rate",
    "load_claims",
    "network_r0",
    "pair_approximation",
    "programmes",
    "splitting",
    "survival",
    "threshold",
    "trust_size",
    "validate",
]
