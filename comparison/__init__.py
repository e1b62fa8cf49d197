"""What judges the ODE by ensembles or data: agreement, thresholds, extinction, claims, programmes, fits."""

import importlib as _importlib
from typing import TYPE_CHECKING, Any

from .agreement import Comparison, Convergence, TrustSize, VarianceCheck, compare, convergence, trust_size
from .assumptions import Assumption, Robustness, robustness
from .claims import Audit, Claims, Effort, Finding, audit, check_certificate, load_claims
from .extinction import (
    Bistability,
    CommunitySize,
    ExactExtinction,
    ExtinctionProbability,
    ShareFree,
    SplittingEstimate,
    Survival,
    TooLarge,
    bistability,
    branching_extinction,
    critical_community_size,
    exact_extinction,
    extinction_probability,
    share_free,
    splitting,
    survival,
)
from .metapopulation import Communities, communities
from .programmes import (
    Acceptability,
    CostEffectiveness,
    Incidence,
    Programmes,
    cost_effectiveness,
    incidence_by_age,
    programmes,
)
from .sampling import EngineAgreement, Estimate, compare_engines
from .sweeps import Variant, Variants, vary
from .thresholds import (
    Growth,
    Threshold,
    critical_on_network,
    growth_rate,
    network_r0,
    pair_approximation,
    threshold,
)
from .validation import Check, Validation, validate

if TYPE_CHECKING:
    from .fitting import (
        CrossCheck,
        Fit,
        Likelihood,
        Posterior,
        StoredFit,
        Uncertainty,
        cross_check,
        fit,
        likelihood_at,
        load_fit,
        uncertainty,
    )

__all__ = [
    "Acceptability",
    "Assumption",
    "Audit",
    "Bistability",
    "Check",
    "Claims",
    "Communities",
    "CommunitySize",
    "Comparison",
    "Convergence",
    "CostEffectiveness",
    "CrossCheck",
    "Effort",
    "EngineAgreement",
    "Estimate",
    "ExactExtinction",
    "ExtinctionProbability",
    "Finding",
    "Fit",
    "Growth",
    "Incidence",
    "Likelihood",
    "Posterior",
    "Programmes",
    "Robustness",
    "ShareFree",
    "SplittingEstimate",
    "StoredFit",
    "Survival",
    "Threshold",
    "TooLarge",
    "TrustSize",
    "Uncertainty",
    "Validation",
    "VarianceCheck",
    "Variant",
    "Variants",
    "audit",
    "bistability",
    "branching_extinction",
    "check_certificate",
    "communities",
    "compare",
    "compare_engines",
    "convergence",
    "cost_effectiveness",
    "critical_community_size",
    "critical_on_network",
    "cross_check",
    "exact_extinction",
    "extinction_probability",
    "fit",
    "growth_rate",
    "incidence_by_age",
    "likelihood_at",
    "load_claims",
    "load_fit",
    "network_r0",
    "pair_approximation",
    "programmes",
    "robustness",
    "share_free",
    "splitting",
    "survival",
    "threshold",
    "trust_size",
    "uncertainty",
    "validate",
    "vary",
]


def __getattr__(name: str) -> Any:
    """Fitting needs SciPy, which is slow to import."""
    if name in __all__:
        return getattr(_importlib.import_module(".fitting", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
