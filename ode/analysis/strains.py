"""Several types of infection: each one's R0, and whether it can invade where the others have settled."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..common import Array, Result
from ..dynamics import briefly
from ..model import Model
from .equilibria import Search
from .reproduction_numbers import invasion_at
from .states import search_of
from .yearly import YearlySearch


@dataclass(frozen=True)
class InfectionType(Result):
    """A type of the infection that can spread by itself.

    Attributes
    ----------
    name : str
        Its name, which is that of the compartments that its new cases enter.
    compartments : tuple of str
        All the compartments that carry it.
    r0 : float
        Its own R0.
    invasion_number : float or None
        Its reproduction number at the state `resident`.
    resident : dict of str to float or None
        The stable endemic state of the other types, or the disease-free state if they cannot persist. If the
        others have no stable state, this and `invasion_number` are None.
    """

    name: str
    compartments: tuple[str, ...]
    r0: float
    invasion_number: float | None
    resident: dict[str, float] | None


def resident_state(search: Search, absent: Array) -> Array | None:
    """Where the model settles while these compartments stay empty; None if no such state was found."""
    if isinstance(search, YearlySearch):
        return search.end_without(absent)
    steady, rare = search.steady, search.rare
    others = [strain for strain in rare.strains if not absent[strain.core].any()]
    space = steady.space.without(absent)
    for x in search.states:
        if not x[absent].any() and steady.eigenvalues(x, space=space).real.max() < 0:
            return x
    return None if any(rare.of(strain).r0_prevalence > 1 for strain in others) else rare.state


def types_of(search: Search) -> list[InfectionType]:
    found = []
    for strain in search.rare.strains:
        x = resident_state(search, strain.holders)
        own = strain.holders & ~np.any([s.core & (s is not strain) for s in search.strains], axis=0)
        found.append(
            InfectionType(
                name=strain.name,
                compartments=briefly(search.model, strain.holders),
                r0=search.rare.of(strain).r0,
                invasion_number=None if x is None else invasion_at(search.steady, own, x).r0,
                resident=None if x is None else search.steady.as_named(x),
            )
        )
    return found


def infection_types(model: Model) -> list[InfectionType]:
    """Find the types of the infection that spread separately.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    list of InfectionType
        The types. The model's R0 is the largest of theirs.
    """
    return types_of(search_of(model, starts=8))
