"""Figures of results. Each function returns a matplotlib Figure, and `save` writes one to a file.

`plot` draws any result on one set of axes, by the table in `plots.py`. `style` has what all figures share,
for figures of your own. It gathers `typesetting.py`, `naming.py`, `legends.py`, `curves.py` and `saving.py`.
The flow diagram is made by `flows.py` (its arrows), `rates.py`, `placement.py` and `diagram.py`.
"""

import importlib
from typing import Any

_HOMES = {
    "style": ["panels", "save"],
    "plots": ["plot"],
    "diagram": ["flow_diagram"],
    "ensembles": ["bands", "runs_by_size", "variants"],
    "agreement": ["convergence", "gap"],
    "analysis": ["bifurcation_diagram", "contours", "tornado"],
    "sweeps": ["variant_curves"],
    "dynamics": ["branch_diagram", "elasticity_bars", "phase_portrait"],
    "chance": ["survival", "switching", "thresholds"],
    "metapopulation": ["communities"],
    "contacts": ["degrees", "network_state", "offspring", "survey"],
    "strata": ["age_incidence", "age_profile", "mixing"],
    "policy": ["economics", "effects", "incidence"],
    "fits": ["fitted", "intervals", "pairs", "profiles", "residuals"],
    "likelihoods": ["likelihood_terms"],
    "assumptions": ["relaxations"],
    "draws": ["uncertainty"],
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> Any:
    """matplotlib is slow to import, and most commands draw nothing unless given --out."""
    if name == "style":
        return importlib.import_module(".style", __name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
