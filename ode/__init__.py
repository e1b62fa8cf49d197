"""The model and its deterministic analysis."""

from .bifurcation import Bifurcation, bifurcation
from .equilibria import Equilibrium, endemic_state, endemic_states
from .errors import InputError, Note
from .formulas import Formula, equations, r0_formula
from .loading import builtin_models, load_model, save_model
from .model import Model
from .noise import LinearNoise, linear_noise
from .reproduction import critical_value, elasticities, r0, r0_parts, r0_prevalence, with_r0
from .sensitivity import R0Surface, Sensitivity, prcc, r0_surface, sobol
from .sizing import prepare
from .steady import disease_free
from .trajectory import Trajectory, solve

__all__ = [
    "Bifurcation",
    "Equilibrium",
    "Formula",
    "InputError",
    "LinearNoise",
    "Model",
    "Note",
    "R0Surface",
    "Sensitivity",
    "Trajectory",
    "bifurcation",
    "builtin_models",
    "critical_value",
    "disease_free",
    "elasticities",
    "endemic_state",
    "endemic_states",
    "equations",
    "linear_noise",
    "load_model",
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
    "with_r0",
]
