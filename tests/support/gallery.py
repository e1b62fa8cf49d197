"""A small example of each result and of each figure. Each result is computed once, when it is first used."""

from functools import cache
from pathlib import Path

import numpy as np
from fits import RANGES, counts, outbreak, series
from models import case, couples, sis

import hpvlab
from hpvlab import Estimate, figures

TEMPLATES = Path(hpvlab.__file__).parent / "templates"
HALF = Estimate(0.5, 0.4, 0.6)


@cache
def model(name):
    if name == "sis":
        return sis(60, 20, 1.5, name="sis")
    if (TEMPLATES / f"{name}.toml").exists():
        return hpvlab.load_model(TEMPLATES / f"{name}.toml")
    if name in hpvlab.builtin_models():
        return hpvlab.load_model(name, scenario="endemic", population=1000)
    return hpvlab.load_model(case(name))


@cache
def runs(name, **options):
    return hpvlab.simulate(model(name), **{"runs": 12, "until": model(name).start_time + 5} | options)


@cache
def programmes(engine):
    small = hpvlab.prepare(model("starter"), population=2000)
    return hpvlab.programmes(small, engine=engine, runs=16, samples=8, until=2045)


def _fit():
    document = {"format": 1, "estimate": RANGES, "data": [series(counts())]}
    return hpvlab.fit(document, model=outbreak(), starts=2, samples=50)


def _bistability():
    """Runs made up to look like those of a model with two stable states."""
    times, noise = np.linspace(0, 50, 26), np.random.default_rng(1).normal(0, 0.01, (2, 5, 26))
    paths = {"endemic": 0.3 + noise[0], "near disease-free": 0.04 + noise[1]}
    levels = {"stable": 0.3, "unstable": 0.1}
    return hpvlab.Bistability(model("sis"), 50, {100: HALF}, {100: HALF}, times, paths, levels)


def _check(status):
    return hpvlab.Check(
        "sis", "gillespie mean", status, 0.0123, "within 2% of each peak", "400 runs among 20,000"
    )


_CLAIMS = {
    "format": 1,
    "claims": [{"id": "r0", "kind": "value", "quantity": "r0", "printed": "1.5", "statement": "R0 is 1.5."}],
}
_TRIED = {200: ("differs", 0.06), 800: ("inconclusive", 0.021), 3200: ("agrees", 0.004)}
# Where a result takes seconds to compute, it is made from numbers of the usual size.
RESULTS = {
    "Acceptability": lambda: programmes("ode").acceptability,
    "Assumption": lambda: result("Robustness").assumptions[0],
    "Audit": lambda: hpvlab.audit(model("sis"), _CLAIMS, sizes=()),
    "Bifurcation": lambda: hpvlab.bifurcation(model("gurmu")),
    "Bistability": _bistability,
    "Branch": lambda: result("Bifurcation").branches[0],
    "Check": lambda: _check("pass"),
    "Communities": lambda: hpvlab.communities(
        model("sis"), {"name": ["Hill", "Lake"], "size": [20, 30], "beta": [1.5, 2]}, 0.1, until=2, runs=20
    ),
    "CommunitySize": lambda: hpvlab.CommunitySize(
        50, 0.5, Estimate(90, 80, 99), 88, "", {40: Estimate(0.1, 0.05, 0.2), 90: HALF}
    ),
    "Comparison": lambda: hpvlab.compare(runs("gurmu"), explain=False),
    "Convergence": lambda: hpvlab.convergence(model("sis"), sizes=(100, 400, 1600), runs=16, until=2),
    "CostEffectiveness": lambda: programmes("ode").cost_effectiveness,
    "CrossCheck": lambda: hpvlab.cross_check(result("Fit"), sets=10),
    "Crossing": lambda: hpvlab.critical_crossing(model("sis"), "beta"),
    "Cycle": lambda: hpvlab.Cycle(12.5, True, (3, 80), {"S": (200, 700), "I": (3, 80)}),
    "Effort": lambda: hpvlab.Effort(100, 40, 2),
    "EngineAgreement": lambda: hpvlab.compare_engines(runs("sis"), runs("sis", seed=2)),
    "Ensemble": lambda: runs("gurmu"),
    "EquilibriumBranch": lambda: result("EquilibriumBranches").branches[1],
    "EquilibriumBranches": lambda: hpvlab.equilibrium_branches(model("sis"), "beta", (1.1, 1.3), points=2),
    "Equilibrium": lambda: hpvlab.endemic_state(model("gurmu")),
    "Estimate": lambda: HALF,
    "ExactExtinction": lambda: hpvlab.exact_extinction(model("sis")),
    "ExtinctionProbability": lambda: hpvlab.extinction_probability(model("sis"), runs=50, until=2),
    "Extreme": lambda: hpvlab.lowest_infected(model("gurmu")),
    "Finding": lambda: result("Audit").findings[0],
    "Fit": _fit,
    "Likelihood": lambda: hpvlab.likelihood_at(
        {"estimate": RANGES, "data": [series(counts())]}, {"beta": 1.7, "gamma": 0.45}, model=outbreak()
    ),
    "Growth": lambda: next(iter(result("Threshold").sweep.values())),
    "Histories": lambda: runs("sis", runs=1, network="regular:k=4", histories=True).histories,
    "Incidence": lambda: hpvlab.incidence_by_age(hpvlab.solve(model("age"), until=2040, every=5)),
    "InfectionType": lambda: hpvlab.infection_types(model("two-types"))[0],
    "LinearNoise": lambda: hpvlab.linear_noise(model("sis")),
    "LocalSensitivity": lambda: hpvlab.local_sensitivity(model("two-sex")),
    "Martingale": lambda: runs("sis", controlled=True).martingale,
    "MeasuredR": lambda: hpvlab.MeasuredR(1.4, 1.2, 1.6, 200, 0),
    "MixingMatrix": lambda: hpvlab.mixing_matrix(model("age")),
    "Model": lambda: model("gurmu"),
    "ModelCheck": lambda: hpvlab.check(model("sis")),
    "Network": lambda: hpvlab.draw_network("poisson:k=4", nodes=300),
    "Passage": lambda: hpvlab.first_passage(model("sis"), {"I": 1}, low=10, high=30, runs=40),
    "PhasePlane": lambda: hpvlab.phase_plane(model("balanced-births"), "S", "I"),
    "PlanePoint": lambda: result("PhasePlane").equilibria[1],
    "Posterior": lambda: result("Fit").posterior,
    "Programmes": lambda: programmes("gillespie"),
    "R0Surface": lambda: hpvlab.r0_surface(model("gurmu"), "beta", "alpha", points=6),
    "Robustness": lambda: hpvlab.robustness(
        model("sis"), "endemic(I)", relax=["size:N=300", "activity:cv=1", "waits", "cohorts"], runs=20
    ),
    "Sensitivity": lambda: hpvlab.sobol(model("sis"), samples=32),
    "ShareFree": lambda: hpvlab.share_free(hpvlab.with_imports(sis(20, 5, 1.2), 0.3), runs=40),
    "SpecialPoint": lambda: hpvlab.SpecialPoint("fold", 0.64, {"infected": 375.0}),
    "SplittingEstimate": lambda: hpvlab.SplittingEstimate(Estimate(3e9, 2e9, 4e9), 12, 16, 2000),
    "StoredFit": lambda: hpvlab.StoredFit.of(result("Fit"), outbreak()),
    "Survey": lambda: (
        hpvlab.simulate(couples(100, 20, 2, 0.8), network="partnerships:duration=0.5", runs=2, until=2).survey
    ),
    "Survival": lambda: hpvlab.survival(model("sis"), until=60, runs=50),
    "Threshold": lambda: hpvlab.threshold(model("sis"), population=4000, runs=32),
    "Trajectories": lambda: hpvlab.solve_many(model("gurmu"), {"alpha": [0.4, 0.8, 1.6]}),
    "Trajectory": lambda: hpvlab.solve(model("gurmu")),
    "TrustSize": lambda: hpvlab.TrustSize(0.02, 700, 3200, 200, 0.95, 90_000, HALF, True, _TRIED),
    "Uncertainty": lambda: hpvlab.uncertainty(result("Fit").models(6), runs=4, until=14),
    "Validation": lambda: hpvlab.Validation(
        model("sis"), model("sis"), None, (_check("pass"), _check("skipped")), {}
    ),
    "VarianceCheck": lambda: hpvlab.VarianceCheck(Estimate(1.02, 0.9, 1.1), 40, True),
    "Variant": lambda: result("Variants").variants[0],
    "Variants": lambda: hpvlab.vary(model("gurmu"), {"alpha": [0, 0.8, 1.6]}, runs=12, until=5),
    "Verification": lambda: hpvlab.Verification("R0 by two methods", "pass", 3e-12, ""),
}


@cache
def result(name):
    return RESULTS[name]()


def _variants():
    starter = hpvlab.prepare(model("starter"), population=2000)
    models = {name: hpvlab.load_model(starter, scenario=name) for name in starter.scenarios}
    ensembles = {name: hpvlab.simulate(one, runs=8, until=2040) for name, one in models.items()}
    return figures.variants(ensembles, ["I", "V"])


# Each key begins with the name of a function of `hpvlab.figures`.
FIGURES = {
    "age_incidence": lambda: figures.age_incidence(result("Incidence"), model("age")),
    "communities": lambda: figures.communities(result("Communities")),
    "age_profile": lambda: figures.age_profile(model("age")),
    "bands": lambda: figures.bands(runs("gurmu")),
    "bands by sex": lambda: figures.bands(runs("two-sex"), by="sex"),
    "bands of the ODE by age": lambda: figures.bands(runs("age", engine="ode", runs=1), by="age"),
    "bifurcation_diagram": lambda: figures.bifurcation_diagram(result("Bifurcation")),
    "bifurcation_diagram of two types": lambda: figures.bifurcation_diagram(
        hpvlab.bifurcation(model("two-types"))
    ),
    "branch_diagram": lambda: figures.branch_diagram(result("EquilibriumBranches")),
    "contours over strata": lambda: figures.contours(
        hpvlab.r0_surface(model("two-sex"), "cover[f]", "c", points=4), model("two-sex")
    ),
    "contours": lambda: figures.contours(result("R0Surface"), model("gurmu")),
    "convergence": lambda: figures.convergence([result("Convergence")]),
    "degrees": lambda: figures.degrees(result("Network")),
    "economics": lambda: figures.economics(programmes("ode")),
    "effects": lambda: figures.effects(programmes("gillespie")),
    "effects of the ODE": lambda: figures.effects(programmes("ode")),
    "elasticity_bars": lambda: figures.elasticity_bars(result("LocalSensitivity")),
    "fitted": lambda: figures.fitted(result("Fit")),
    "flow_diagram": lambda: figures.flow_diagram(model("gurmu")),
    "gap": lambda: figures.gap(result("Comparison")),
    "incidence": lambda: figures.incidence(programmes("gillespie")),
    "incidence of the ODE": lambda: figures.incidence(programmes("ode")),
    "intervals": lambda: figures.intervals(result("CrossCheck")),
    "likelihood_terms": lambda: figures.likelihood_terms(result("Likelihood")),
    "mixing": lambda: figures.mixing(model("two-sex")),
    "network_state": lambda: figures.network_state(result("Histories")),
    "offspring": lambda: figures.offspring(result("Histories")),
    "pairs": lambda: figures.pairs(result("Fit")),
    "phase_portrait": lambda: figures.phase_portrait(result("PhasePlane")),
    "profiles": lambda: figures.profiles(result("Fit")),
    "relaxations": lambda: figures.relaxations(result("Robustness")),
    "residuals": lambda: figures.residuals(result("Fit")),
    "runs_by_size": lambda: figures.runs_by_size([runs("sis"), runs("sis", seed=2)]),
    "survey": lambda: figures.survey(result("Survey")),
    "survival": lambda: figures.survival({"Well mixed": result("Survival")}, result("ExactExtinction")),
    "switching": lambda: figures.switching(result("Bistability")),
    "thresholds": lambda: figures.thresholds([result("Threshold")]),
    "tornado": lambda: figures.tornado(hpvlab.prcc(model("gurmu"), samples=40), model=model("gurmu")),
    "uncertainty": lambda: figures.uncertainty(
        result("Uncertainty"), hpvlab.simulate(result("Fit").model, runs=12, until=14)
    ),
    "variant_curves": lambda: figures.variant_curves(result("Variants")),
    "variants": _variants,
}
