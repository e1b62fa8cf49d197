"""Choose the starting state and the size of the population."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from ..common import Array, InputError, limits, listed, note, unknown, whole_number
from ..dynamics import groups_of, named, people, system_of
from ..model import Model, beginnings, types_of
from .states import disease_free, endemic_state
from .steady import Steady
from .typed_sizing import rounded_copies

STARTS = ("model", "disease-free", "endemic")


def round_to_total(counts: Array, total: int) -> Array:
    """Whole numbers in the proportions of `counts` that sum to `total` (largest remainders)."""
    exact = counts * (total / counts.sum()) if total else counts * 0
    whole = np.floor(exact)
    whole[np.argsort(whole - exact, kind="stable")[: total - int(whole.sum())]] += 1
    return whole


def _round_along(counts: Array, total: int) -> Array:
    """By rounding the running sum. Largest remainders would give nobody to any of many small counts."""
    return np.diff(np.floor(np.cumsum(counts) * (total / counts.sum() if total else 0) + 0.5), prepend=0)


def _group_rounded(model: Model, counts: Array, total: int) -> Array:
    if not system_of(model).layout:
        return round_to_total(counts, total)
    sums, whole = model.sums("total"), np.zeros(len(counts))
    for members, size in zip(map(list, sums.members), round_to_total(sums.of(counts), total)):
        whole[members] = _round_along(counts[members], int(size))
    return whole


def rounded(model: Model, total: int) -> Array:
    """Each group's size is rounded first, then its compartments, and then their strata."""
    x, buckets = model.initial, groups_of(model).buckets
    sizes = round_to_total(buckets @ x, total)
    for group in buckets[(sizes == 0) & (buckets @ x > 0)]:
        note(f"among {total:,}, the group of {listed(named(model, group))} rounds to nobody.")
    if pools := types_of(model):
        exact, in_group = pools.totals(x)[:, 0], buckets[:, pools.uninfected[:, 0]]
        people = sum(_round_along(exact * group, int(size)) for group, size in zip(in_group, sizes))
        return rounded_copies(model, pools, np.asarray(people))
    return np.sum(
        [_group_rounded(model, x * group, int(size)) for group, size in zip(buckets, sizes)], axis=0
    )


def resized(model: Model, population: int) -> Model:
    """The model for this many people: each total flow f becomes s f(x / s), and counts are whole."""
    population = whole_number("population", population, 1, limits.POPULATION["ode"])
    if model.headcount == 0:
        raise InputError(
            f"{model.name} starts with nobody, so it cannot be scaled. Start it with some {people(model)}."
        )
    scale = float(model.scale * population / model.headcount)
    return model.with_initial(rounded(model, population)).replace(scale=scale, population=None)


def with_whole_counts(model: Model) -> Model:
    """The model as a stochastic engine takes it: with whole counts, at its default size if it has one."""
    x = model.initial
    if (x == np.round(x)).all():
        return model
    if model.population is not None:
        return resized(model, model.population)
    if model.headcount < 10:
        raise InputError(
            f"{model.name} starts with a total of {model.headcount:.4g}, so it seems to be in fractions of a "
            f"population. Give the number of {people(model)} with --population."
        )
    return model.with_initial(rounded(model, round(model.headcount)))


def _donors(model: Model, target: int) -> list[Array]:
    """Who may be moved into a compartment, from the first choice to the last. All are of its own group."""
    system, groups = system_of(model), groups_of(model)
    own = groups.around(target)
    if groups.produced[target] and (own & ~system.infected).any():
        # Only a conserved total can say that a case which is born infected takes somebody's place.
        return [(np.arange(system.size) == target) @ Steady(model).origins > 0]
    if system.layout:
        own = own & (system.layout.stratum_numbers == system.layout.stratum_numbers[target])
        if (ages := system.layout.ages)[target] >= 0:
            own = own & np.isin(ages, (ages[target], -1))
    if pools := types_of(model):
        own = (pools.pool == pools.pool[target]) & (pools.type == pools.type[target])
    at_risk = system.changed_by(system.infection, -1)
    healthy = own & ~system.infected
    if system.infected[target]:
        return [
            groups.origin(target, system.infection) & (own | (system.layout is None)),
            healthy & at_risk,
            healthy,
        ]
    return [healthy & at_risk, healthy]


def _placed(model: Model, name: str, count: int) -> Array:
    """Those who are introduced into a sum are shared among its strata as those at risk are."""
    targets, weights, x = beginnings(model, name), np.zeros(len(model.names)), model.initial
    if len(targets) > 1:
        weights[targets] = [next((x @ some for some in _donors(model, k) if x @ some), 0) for k in targets]
    weights[targets] += not weights.any()
    placed = round_to_total(weights, count)
    if 0 < len(named(model, placed > 0)) < len(named(model, np.isin(np.arange(len(x)), targets))):
        note(f"{name} is a sum of strata, and those introduced went to {listed(named(model, placed > 0))}.")
    return placed


def _introduced(model: Model, introduce: Mapping[str, int]) -> Model:
    model = with_whole_counts(model)
    x, arrivals = model.initial, np.zeros(len(model.names))
    for name, count in introduce.items():
        arrivals += _placed(model, name, whole_number(f"the number introduced into {name}", count, 0))
    alike: dict[bytes, list[int]] = defaultdict(list)
    for target in np.flatnonzero(arrivals).tolist():
        alike[np.array(_donors(model, target)).tobytes()].append(target)
    for targets in alike.values():
        wanted, choices = int(arrivals[targets].sum()), _donors(model, targets[0])
        if not choices[-1].any():
            continue  # a reservoir that nobody moves into, such as virus in the environment
        pools = [x * (choice & (arrivals == 0)) for choice in choices]
        if pools[-1].sum() < wanted:
            where = (
                ""
                if people(model) == "women"
                else f" in the group of {model.names[targets[0]].partition('#')[0]}"
            )
            raise InputError(
                f"cannot introduce {wanted:,} {people(model)}: only "
                f"{pools[-1].sum():,.0f} are uninfected{where}. "
                "Introduce fewer, or raise --population."
            )
        x = x - round_to_total(next(pool for pool in pools if pool.sum() >= wanted), wanted)
    return model.with_initial(x + arrivals)


def prepare(
    model: Model,
    *,
    start: str = "model",
    population: int | None = None,
    introduce: Mapping[str, int] | None = None,
) -> Model:
    """Choose the initial state, scale it to a population size, and introduce infection.

    Parameters
    ----------
    model : Model
        The model.
    start : str, default "model"
        "model" for the model's own initial state, "disease-free" or "endemic".
    population : int, optional
        The number of people to scale that state to.
    introduce : mapping of str to int, optional
        People to move into infected compartments after that, such as `{"I": 1}`. They come from the
        compartments at risk of that infection, in proportion to their sizes, so every group keeps its size.

    Returns
    -------
    Model
        A copy of the model with the new initial state.
    """
    if start not in STARTS:
        raise unknown("start", start, STARTS)
    if start != "model":
        state = disease_free(model) if start == "disease-free" else endemic_state(model).state
        # Setting the whole state first stops any parameter from following the counts to the equilibrium.
        model = model.with_initial(model.initial).with_initial(state)
    if population is not None:
        infected = system_of(model).infected
        had_infection = model.initial[infected].any()
        model = resized(model, population)
        if had_infection and not model.initial[infected].any() and not introduce:
            note(
                f"among {population:,} {people(model)} the infected round to none. Add some with --introduce."
            )
    return _introduced(model, introduce) if introduce else model
