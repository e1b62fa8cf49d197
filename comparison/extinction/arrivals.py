"""Which types of infection an introduction brings, and which it finds already there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

import ode
from ode.analysis import Invasion, Strain, holders_of, invasion_at, resident_state, search_of, steady_of
from ode.common import Array, note


class Arrival(NamedTuple):
    """`rare` is the linear dynamics of the arriving `types`. Both lists are empty where all types arrive."""

    rare: Invasion
    types: tuple[str, ...]
    residents: tuple[str, ...]


def are_few(cases: float, model: ode.Model) -> bool:
    return 0 < cases <= max(20, model.headcount / 1000)


def started_at(model: ode.Model, state: Mapping[str, float], population: int) -> ode.Model:
    """The model at one of its equilibria, in whole numbers, and scaled to this population.

    A total that holds what infection produces, such as virions, is no size of a population. The counts are
    then only rounded.
    """
    moved, produced = model.with_initial(state), steady_of(model).produced
    if (model.initial + moved.initial)[produced].any() or not moved.initial.any():
        return moved.with_initial(moved.initial.round())
    return ode.prepare(moved, population=population)


def _carried(whole: Invasion, names: Sequence[str]) -> list[Strain]:
    indices = whole.steady.model.select(*names)
    return [strain for strain in whole.strains if strain.holders[indices].any()]


def followed(whole: Invasion, names: Sequence[str]) -> Array:
    """The compartments of the types that these compartments carry; all the infected if that is every type."""
    strains = _carried(whole, names)
    if len(strains) in (0, len(whole.strains)):
        return whole.steady.system.infected
    return holders_of(strains, len(whole.carriers))


def arrival_in(model: ode.Model, names: Sequence[str]) -> Arrival:
    """The types of the compartments `names` arrive, or else those that alone start rare."""
    search, x = search_of(model, starts=4), model.initial
    whole = search.rare
    strains = _carried(whole, names) or [s for s in whole.strains if are_few(x[s.holders].sum(), model)]
    if len(strains) in (0, len(whole.strains)):
        return Arrival(whole, (), ())
    own, types = holders_of(strains, len(x)), tuple(strain.name for strain in strains)
    missing = [s for s in whole.strains if s in strains or not x[s.holders & ~own].any()]
    state = resident_state(search, holders_of(missing, len(x)))
    if state is None:
        raise ode.InputError(
            f"the other types of {model.name} have no stable endemic state for {' and '.join(types)} to "
            "invade. Use --start disease-free."
        )
    residents = tuple(s.name for s in whole.strains if state[s.core].any())
    if residents and np.abs(state - x)[~search.steady.sinks].sum() > 0.05 * x.sum():
        note(
            f"the branching value is for an arrival at the endemic state of {' and '.join(residents)}, "
            "and the runs start elsewhere."
        )
    return Arrival(invasion_at(search.steady, own, state if residents else None), types, residents)
