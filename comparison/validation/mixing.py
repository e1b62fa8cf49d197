"""What `validate` measures of uneven mixing. These are findings, and cannot fail."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import abm
import ode
from abm.running import rounded_population
from ode.analysis import crossing, resized
from ode.common import sizes
from ode.dynamics import people, system_of
from ode.model import units_a_year

from ..agreement import compare
from ..thresholds import network_r0, pair_approximation
from .checks import Checks, Judged
from .result import SparseNetwork, UnevenActivity

_UNEVEN = "powerlaw:k=6,exponent=2.5"
_PEOPLE, _FEWEST_RUNS, _MOST_RUNS = 10_000, 6, 24


def _runs_on(checks: Checks, network: abm.Network) -> tuple[int, int]:
    """The population size and the number of runs."""
    size = network.population_for(checks.model) or _PEOPLE
    return size, checks.affordable_runs("agents", size, _FEWEST_RUNS, _MOST_RUNS, network)


def _partnerships(model: ode.Model) -> abm.Network:
    """The model's own kinds of partnership, or else partnerships that last a year."""
    if model.partnerships:
        return abm.load_network("partnerships")
    return abm.load_network(f"partnerships:duration={units_a_year(model) or 1:g}")


def sparse_network(checks: Checks) -> Judged:
    """An event on a fixed network costs more the larger the model is, but one among partnerships does not."""
    model, network, remark = checks.model, checks.network, ""
    try:
        size, runs = _runs_on(checks, network)
    except sizes.TooLarge as refusal:
        if network.forms or not model.mixing:
            raise
        network, remark = _partnerships(model), f" Partnerships were used in place of {network}. {refusal}"
        size, runs = _runs_on(checks, network)
    result = compare(
        rounded_population(resized(model, size), network),
        network=network,
        tolerance=checks.tolerance,
        runs=runs,
        times=checks.times,
        seed=checks.seed,
    )
    detail = (
        f"On {network} the mean of {size:,} {people(model)} departs from the ODE by up to "
        f"{result.largest_gap:.0%} of the peak of {result.compartment}."
    )
    try:
        pairs = pair_approximation(result.ensemble.model, network, times=result.times)
        gap = compare(result.ensemble, against=pairs, explain=False).largest_gap
        theory = "pair-formation equations" if network.forms else "pair approximation"
        detail += f" It is within {gap:.0%} of the {theory}."
    except ode.InputError:
        pairs = None
    return Judged("finding", result.largest_gap, detail + remark, SparseNetwork(result, pairs))


def _with_brief_partnerships(model: ode.Model, network: abm.Network) -> float:
    """R0 if contacts are in proportion to the network's degrees, but are always with new partners.

    The next-generation matrix is then the ODE's times one of rank one, whose eigenvalue is <k^2> / <k>^2.
    """
    system = system_of(model)
    if (system.changing(system.infected, 1) & (system.sources < 0) & system.reads_state).any():
        raise ode.InputError("the effect of uneven activity needs all infection to pass between partners.")
    return ode.r0(model) * network.mean_squared_degree / network.mean_degree**2


def _crossing_in_words(place: str, found: ode.Crossing, number: float, control: str) -> str:
    if found.value is not None:
        return f" {place} it crosses 1 at {control} = {found.value:.3g}."
    if found.status == "never":
        return f" {place} it stays {'above' if number > 1 else 'below'} 1 whatever {control} is."
    return f" {place} no value of {control} was found at which it crosses 1."


def uneven_activity(checks: Checks) -> Judged:
    model, network, remark = checks.model, abm.load_network(_UNEVEN), ""
    number_of: Callable[[ode.Model], float] = partial(network_r0, network=network)
    try:
        number = number_of(model)
    except sizes.TooLarge as refusal:
        number_of = partial(_with_brief_partnerships, network=network)
        number = number_of(model)
        remark = f" This is for partners who change quickly, and not for lasting ones: {refusal}"
    r0 = ode.r0(model)
    detail = (
        f"With a few very active {people(model)} ({_UNEVEN}) the reproduction number is {number:.3g}, where "
        f"the ODE has {r0:.3g}."
    )
    if control := model.control:
        detail += _crossing_in_words("By the ODE", ode.critical_crossing(model, control), r0, control)
        found = crossing(model, control, lambda changed: number_of(changed) - 1)
        detail += _crossing_in_words("On that network", found, number, control)
    return Judged("finding", number, detail + remark, UnevenActivity(number, r0))
