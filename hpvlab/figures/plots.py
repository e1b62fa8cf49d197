"""What `result.plot()` draws: for each class of result, one function that draws it on one set of axes."""

import importlib
import inspect
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes

from ode.common import InputError, unknown

from .saving import JournalFigure
from .style import axes_for, legend

# A class's name, and the module and name of a function `draw(axes, result, **options)` in this folder. These
# are names, so that drawing a solution of the ODE imports neither the engines nor the fitting.
DRAWN_BY = {
    "Model": "diagram.draw_model",
    "Trajectory": "courses.draw_trajectory",
    "Trajectories": "courses.draw_trajectories",
    "Ensemble": "courses.draw_ensemble",
    "Variants": "sweeps.draw_variants",
    "PhasePlane": "dynamics.draw_phase_plane",
    "EquilibriumBranch": "dynamics.draw_one_branch",
    "EquilibriumBranches": "dynamics.draw_branches",
    "LocalSensitivity": "dynamics.draw_elasticities",
    "LinearNoise": "courses.draw_linear_noise",
    "Bifurcation": "analysis.draw_bifurcation",
    "Branch": "analysis.draw_branch",
    "Sensitivity": "analysis.draw_sensitivity",
    "R0Surface": "analysis.draw_surface",
    "Comparison": "agreement.draw_comparison",
    "Convergence": "agreement.draw_convergence",
    "TrustSize": "agreement.draw_trust_size",
    "Survival": "chance.draw_survival",
    "ExactExtinction": "chance.draw_quasi_stationary",
    "ExtinctionProbability": "chance.draw_extinction_probability",
    "ShareFree": "estimates.draw_share_free",
    "Communities": "metapopulation.draw_communities",
    "CommunitySize": "chance.draw_community_size",
    "Threshold": "chance.draw_threshold",
    "Bistability": "chance.draw_bistability",
    "Passage": "chance.draw_passage",
    "Network": "contacts.draw_degrees",
    "Histories": "contacts.draw_offspring",
    "Survey": "contacts.draw_survey",
    "Incidence": "strata.draw_incidence",
    "MixingMatrix": "strata.draw_mixing_matrix",
    "Programmes": "policy.draw_effects",
    "CostEffectiveness": "policy.draw_cost_effectiveness",
    "Acceptability": "policy.draw_acceptability",
    "Robustness": "assumptions.draw_robustness",
    "Assumption": "assumptions.draw_assumption",
    "Fit": "fits.draw_fit",
    "Likelihood": "likelihoods.draw_likelihood",
    "Posterior": "fits.draw_posterior",
    "StoredFit": "fits.draw_stored_fit",
    "CrossCheck": "fits.draw_cross_check",
    "Uncertainty": "draws.draw_uncertainty",
    "Estimate": "estimates.draw_estimate",
    "MeasuredR": "estimates.draw_measured_r",
    "Growth": "estimates.draw_growth",
    "SplittingEstimate": "estimates.draw_splitting",
    "VarianceCheck": "estimates.draw_variance_check",
    "EngineAgreement": "estimates.draw_engine_agreement",
    "Martingale": "estimates.draw_martingale",
    "Extreme": "estimates.draw_extreme",
    "Equilibrium": "estimates.draw_equilibrium",
    "Cycle": "estimates.draw_cycle",
    "InfectionType": "estimates.draw_infection_type",
    "Effort": "estimates.draw_effort",
    "Audit": "estimates.draw_audit",
    "Validation": "estimates.draw_validation",
    "ModelCheck": "estimates.draw_model_check",
    "Output": "images.draw_output",
    "StoredResult": "images.draw_stored_result",
    "Result": "estimates.draw_record",
}


def _drawing_function(result: Any) -> Callable[..., None]:
    for kind in type(result).__mro__:
        if kind.__name__ in DRAWN_BY:
            module, name = DRAWN_BY[kind.__name__].split(".")
            return getattr(importlib.import_module(f".{module}", __package__), name)
    raise InputError(f"a {type(result).__name__} is not a result that hpvlab can draw.")


def plot(result: Any, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw any result on one set of axes. ``result.plot(ax)`` calls this function.

    Parameters
    ----------
    result : object
        What a function of hpvlab returned, or a model.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made, one column of a journal wide.
    **options
        The options of this kind of result, such as ``names``, ``by`` and ``label`` for curves over time.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    draw = _drawing_function(result)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError(
            f"ax must be one set of matplotlib axes, not a {type(ax).__name__}. "
            'To choose compartments, write plot(names=["I"]).'
        )
    known = list(inspect.signature(draw).parameters)[2:]
    for name in options:
        if name not in known:
            raise unknown(f"option of {type(result).__name__}.plot,", name, known)
    axes = axes_for(ax)
    try:
        draw(axes, result, **options)
    except InputError:
        if ax is None:
            # Jupyter would show the empty figure under the error.
            importlib.import_module("matplotlib.pyplot").close(axes.figure)
        raise
    legend(axes)
    if ax is None and isinstance(axes.figure, JournalFigure) and not axes.figure.caption:
        axes.figure.caption = str(result).partition("\n")[0]
    return axes
