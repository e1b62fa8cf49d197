"""Choose the starting state and the size of the population."""

from collections.abc import Mapping

import numpy as np

from . import limits
from .codegen import Array
from .equilibria import endemic_state
from .errors import InputError, note, unknown, whole_number
from .model import Model
from .steady import disease_free
from .system import system_of

STARTS = ("model", "disease-free", "endemic")


def round_to_total(counts: Array, total: int) -> Array:
    """Whole numbers in the proportions of `counts` that sum to `total` (largest remainders)."""
    exact = counts * (total / counts.sum()) if total else counts * 0
    whole = np.floor(exact)
    whole[np.argsort(whole - exact, kind="stable")[: total - int(whole.sum())]] += 1
    return whole


def resized(model: Model, population: int) -> Model:
    """The model for this many women: each total flow f becomes s f(x / s), and counts are whole."""
    population = whole_number("population", population, 1, limits.POPULATION["ode"])
    x = model.initial
    if x.sum() == 0:
        raise InputError(
            f"{model.name} starts with nobody, so it cannot be scaled. Start it with some women."
        )
    scale = float(model.scale * population / x.sum())
    return model.with_initial(round_to_total(x, population)).replace(scale=scale, population=None)


def in_whole_women(model: Model) -> Model:
    """The model as a stochastic engine takes it: with whole counts, at its default size if it has one."""
    x = model.initial
    if (x == np.round(x)).all():
        return model
    if model.population is not None:
        return resized(model, model.population)
    if x.sum() < 10:
        raise InputError(
            f"{model.name} starts with a total of {x.sum():.4g}, so it seems to be in fractions of a "
            "population. Give the number of women with --population."
        )
    return model.with_initial(round_to_total(x, round(x.sum())))


def _introduced(model: Model, introduce: Mapping[str, int]) -> Model:
    model = in_whole_women(model)
    system, x = system_of(model), model.initial
    arrivals = np.zeros(len(x))
    for name, count in introduce.items():
        arrivals[model.index(name)] = whole_number(f"the number introduced into {name}", count, 0)
    wanted = int(arrivals.sum())
    healthy = x * (~system.infected & (arrivals == 0))
    if healthy.sum() < wanted:
        raise InputError(
            f"cannot introduce {wanted:,} women: only {healthy.sum():,.0f} are uninfected. "
            "Introduce fewer, or raise --population."
        )
    at_risk = healthy * (system.stoichiometry[:, system.infection] < 0).any(axis=1)
    donors = at_risk if at_risk.sum() >= wanted else healthy
    return model.with_initial(x + arrivals - round_to_total(donors, wanted))


def prepare(
    model: Model,
    *,
    start: str = "model",
    population: int | None = None,
    introduce: Mapping[str, int] | None = None,
) -> Model:
    """Pick the starting state, scale it to `population` women, then move some into `introduce`.

    Those moved come from the compartments at risk of infection, in proportion to their sizes.
    """
    if start not in STARTS:
        raise unknown("start", start, STARTS)
    if start != "model":
        model = model.with_initial(
            disease_free(model) if start == "disease-free" else endemic_state(model).state
        )
    if population is not None:
        infected = system_of(model).infected
        had_infection = model.initial[infected].any()
        model = resized(model, population)
        if had_infection and not model.initial[infected].any() and not introduce:
            note(f"among {population:,} women the infected round to none. Add some with --introduce.")
    return _introduced(model, introduce) if introduce else model
