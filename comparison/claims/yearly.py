"""Claims of stability about a model with cohorts, whose equilibria are fixed points of a year."""

import numpy as np

import ode
from ode.analysis import YearlySearch
from ode.model import refuse_cohorts

from .properties import Outcome, of_endemic_states


def _persists(search: YearlySearch) -> bool:
    steady = search.steady
    types = [strain.holders for strain in search.strains if steady.start[strain.holders].any()]
    if any(
        search.rare.of(one).r0_prevalence > 1 for one in search.strains if steady.start[one.holders].any()
    ):
        return True
    end = steady.at_rest(steady.start, types)
    if end is None:
        raise ode.InputError("from year to year the model does not come to rest.")
    return bool(np.any([end[mask].any() for mask in types]))


def yearly_stability(word: str, model: ode.Model) -> Outcome:
    search = YearlySearch(model)
    rare, at = search.rare, f"R0 = {search.rare.r0:.6g}."
    if word in ("dies out", "persists"):
        found = "persists" if _persists(search) else "dies out"
        return Outcome(found == word, found, at)
    if "endemic" in word:
        if search.states and word in ("endemic state unique", "two endemic states"):
            refuse_cohorts(model, "The number of endemic states")
        return of_endemic_states(word, search, at)
    unstable = rare.r0_prevalence > 1 + 1e-9
    if word != "disease-free globally stable":
        return Outcome(
            unstable == word.endswith("unstable"), "unstable" if unstable else "locally stable", at
        )
    if unstable or search.states:
        return Outcome(False, "unstable" if unstable else "not the only attractor", at)
    return Outcome(True, "attracts all states tried", at)
