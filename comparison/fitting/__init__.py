"""Fit a model to data, as an ODE and as individuals, and say what the data cannot tell."""

from .coverage import CrossCheck, cross_check
from .data.file import FitFile, Sizing, read_fit_file
from .evaluation import Likelihood, evaluate_file, likelihood_at
from .fitting import fit, fit_problem
from .importance import Resampled, resampled
from .likelihood.problem import Problem
from .likelihood.problem_setup import build_problem
from .posterior.chains import Posterior
from .result import Fit, Prediction
from .search.profiles import Profile
from .stored import StoredFit, file_in, load_fit
from .uncertainty import Uncertainty, uncertainty

__all__ = [
    "CrossCheck",
    "Fit",
    "FitFile",
    "Likelihood",
    "Posterior",
    "Prediction",
    "Problem",
    "Profile",
    "Resampled",
    "Sizing",
    "StoredFit",
    "Uncertainty",
    "build_problem",
    "cross_check",
    "evaluate_file",
    "file_in",
    "fit",
    "fit_problem",
    "likelihood_at",
    "load_fit",
    "read_fit_file",
    "resampled",
    "uncertainty",
]
