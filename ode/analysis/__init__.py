"""Equilibria, R0, bifurcation, sensitivity and noise, and the starting states that come from them."""

from .bifurcation import Bifurcation, Branch, bifurcation, bifurcation_of
from .continuation import Curve, centre_manifold, curves_from_thresholds, holders_of
from .criteria import CRITERIA, Verification
from .critical import (
    Crossing,
    critical_crossing,
    critical_value,
    crossing,
    elasticities,
    elasticities_by,
    of_whole_parameters,
    solve_for,
)
from .cycles import Cycle, cycle_of, limit_cycle
from .equilibria import Equilibrium, Search, counts_at
from .noise import LinearNoise, SampledNoise, linear_noise, sampled_noise, stationary_variance
from .partnerships import MixingMatrix, mixing_matrix
from .quantities import Quantity, quantity
from .r0_formulas import ExactForms, exactly, find_r0_formula, r0_formula
from .ranges import derived_parameters, left_out_text
from .reproduction import Invasion, Strain, transmission_parameter
from .reproduction_numbers import invasion, invasion_at, parts_of, r0, r0_parts, r0_prevalence, with_r0
from .scattered_starts import runs_away
from .sensitivity import R0Surface, Sensitivity, latin_hypercube, prcc, r0_surface, sobol
from .shares import shares_in
from .sizing import prepare, resized, round_to_total, rounded, with_whole_counts
from .stacked import Invasions, InvasionStructure, structure_like
from .states import disease_free, endemic_state, endemic_states, search_of, steady_of
from .steady import Steady, require_infection
from .strains import InfectionType, infection_types, resident_state, types_of
from .typed_sizing import rounded_copies
from .varying import FACTOR, ParameterAxis, Varying, axis_for, checked_range, valid_up_to
from .verification import verifications, verify
from .yearly import Linearised, YearlyInvasion, YearlySearch, fixed_point, written_out

__all__ = [
    "CRITERIA",
    "FACTOR",
    "Bifurcation",
    "Branch",
    "Crossing",
    "Curve",
    "Cycle",
    "Equilibrium",
    "ExactForms",
    "InfectionType",
    "Invasion",
    "InvasionStructure",
    "Invasions",
    "LinearNoise",
    "Linearised",
    "MixingMatrix",
    "ParameterAxis",
    "Quantity",
    "R0Surface",
    "SampledNoise",
    "Search",
    "Sensitivity",
    "Steady",
    "Strain",
    "Varying",
    "Verification",
    "YearlyInvasion",
    "YearlySearch",
    "axis_for",
    "bifurcation",
    "bifurcation_of",
    "centre_manifold",
    "checked_range",
    "counts_at",
    "critical_crossing",
    "critical_value",
    "crossing",
    "curves_from_thresholds",
    "cycle_of",
    "derived_parameters",
    "disease_free",
    "elasticities",
    "elasticities_by",
    "endemic_state",
    "endemic_states",
    "exactly",
    "find_r0_formula",
    "fixed_point",
    "holders_of",
    "infection_types",
    "invasion",
    "invasion_at",
    "latin_hypercube",
    "left_out_text",
    "limit_cycle",
    "linear_noise",
    "mixing_matrix",
    "of_whole_parameters",
    "parts_of",
    "prcc",
    "prepare",
    "quantity",
    "r0",
    "r0_formula",
    "r0_parts",
    "r0_prevalence",
    "r0_surface",
    "require_infection",
    "resident_state",
    "resized",
    "round_to_total",
    "rounded",
    "rounded_copies",
    "runs_away",
    "sampled_noise",
    "search_of",
    "shares_in",
    "sobol",
    "solve_for",
    "stationary_variance",
    "steady_of",
    "structure_like",
    "transmission_parameter",
    "types_of",
    "valid_up_to",
    "verifications",
    "verify",
    "with_r0",
    "with_whole_counts",
    "written_out",
]
