"""The model and its deterministic analysis."""

from .bifurcation import Bifurcation, Branch, bifurcation
from .critical import Crossing, critical_crossing, critical_value, elasticities
from .cycles import Cycle, limit_cycle
from .equilibria import Equilibrium, endemic_state, endemic_states
from .errors import InputError, Note
from .formulas import Formula, equations
from .groups import groups
from .loading import builtin_models, load_model, save_model
from .model import Model
from .noise import LinearNoise, linear_noise
from .r0_formulas import r0_formula
from .reproduction import r0, r0_parts, r0_prevalence, with_r0
from .sensitivity import R0Surface, Sensitivity, prcc, r0_surface, sobol
from .sizing import prepare
from .solution import Extreme, lowest_infected
from .steady import disease_free
from .strains import InfectionType, infection_types
from .trajectory import Trajectory, solve
from .verification import Verification, verify

__all__ = [
    "Bifurcation",
    "Branch",
    "Crossing",
    "Cycle",
    "Equilibrium",
    "Extreme",
    "Formula",
    "InfectionType",
    "InputError",
    "LinearNoise",
    "Model",
    "Note",
    "R0Surface",
    "Sensitivity",
    "Trajectory",
    "Verification",
    "bifurcation",
    "builtin_models",
    "critical_crossing",
    "critical_value",
    "disease_free",
    "elasticities",
    "endemic_state",
    "endemic_states",
    "equations",
    "groups",
    "infection_types",
    "limit_cycle",
    "linear_noise",
    "load_model",
    "lowest_infected",
    "prcc",
    "prepare",
    "r0",
    "r0_formula",
    "r0_parts",
    "r0_prevalence",
    "r0_surface",
    "save_model",
    "sobol",
    "solve",
    "verify",
    "with_r0",
]
