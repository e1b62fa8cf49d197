"""The disease-free and endemic states of a model: zeros of its field, or with cohorts fixed points of
a year.
"""

from ..model import Model, has_cohorts
from .equilibria import Equilibrium, Search
from .steady import Steady, require_infection
from .yearly import YearlyMap, YearlySearch


def steady_of(model: Model) -> Steady:
    """With cohorts, the yearly map takes the place of the field."""
    return YearlyMap(model) if has_cohorts(model) else Steady(model)


def disease_free(model: Model) -> dict[str, float]:
    """Compute the disease-free equilibrium.

    Totals that the model conserves keep their initial values. For a growing population, the result is its
    stable proportions at the initial size.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    dict of str to float
        The count in each compartment. A compartment that nobody leaves, and that goes on filling, is left
        out.
    """
    require_infection(model)
    steady = steady_of(model)
    return steady.as_named(steady.disease_free)


def search_of(model: Model, starts: int = 40) -> Search:
    """With cohorts, the search follows the yearly map from one start."""
    return YearlySearch(model) if has_cohorts(model) else Search(model, starts)


def endemic_states(model: Model, *, starts: int = 40) -> list[Equilibrium]:
    """Find the isolated equilibria that have infection and no negative count.

    Those on the branch from each type's threshold are found by continuation. Others are sought from scattered
    starting states, which does not prove that there are no more. With cohorts, only the state is sought at
    which the model comes to rest from a start with much infection.

    Parameters
    ----------
    model : Model
        The model.
    starts : int, default 40
        The number of scattered starting states.

    Returns
    -------
    list of Equilibrium
        The equilibria, with the most infected first. Those in which a whole uninfected group is absent, such
        as the immune cells, come last.
    """
    return search_of(model, starts).equilibria


def endemic_state(model: Model) -> Equilibrium:
    """Find the stable endemic equilibrium. If there are several, take the most infected one.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    Equilibrium
        The equilibrium.

    Raises
    ------
    InputError
        If no stable endemic equilibrium is found.
    """
    search = search_of(model, starts=8)
    for state in search.equilibria:
        if state.stable:
            return state
    raise search.none_stable()
