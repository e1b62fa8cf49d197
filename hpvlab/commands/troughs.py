"""How low the ODE takes infection, in words. Below one person, it goes on with what no population has."""

import ode
from ode.analysis import invasion
from ode.common import InputError, listed
from ode.dynamics import SMALLEST, Solution, briefly, system_of
from ode.model import constant
from ode.variants import import_rate, without_imports

from ..results import Section


def _count(value: float) -> str:
    if 1000 <= value < 1e12:
        return f"{value:,.0f}"
    return f"{value:.4g}" if value > SMALLEST or value == 0 else f"below {SMALLEST:g}"


def _warning(model: ode.Model, lowest: float) -> str:
    if import_rate(model):
        # Infection comes back from outside, so it is never lost for good.
        return ""
    total = model.headcount
    if total < 10:
        return (
            f" That is one person in {total / lowest:.3g}; a smaller population would have lost it."
            if lowest > SMALLEST
            else ""
        )
    return (
        " That is below one person, so a real population would have lost the infection." if lowest < 1 else ""
    )


def troughs(model: ode.Model, until: float) -> Section:
    """Those who can transmit a type are named too, if they alone run out."""
    infected = system_of(model).infected
    if not infected.any():
        return Section({}, [], {})
    try:
        solution = Solution(model, until)
    except InputError as error:
        told = f"The lowest number infected was not computed: {error}"
        return Section({"lowest_infected": None}, [told], {})
    lowest = solution.trough(infected)
    if lowest is None:
        return Section({"lowest_infected": None}, [], {})
    lines = [
        f"By the ODE the lowest number infected is {_count(lowest.value)}, at time {lowest.time:.6g}."
        + _warning(model, lowest.value)
    ]
    strains = []
    try:
        strains = invasion(constant(without_imports(model))).strains
    except InputError as error:
        lines.append(f"The lowest number of each type of infection was not computed: {error}")
    by_type = {strain.name: solution.trough(strain.holders) for strain in strains}
    for strain in strains:
        low = by_type[strain.name]
        if low and low.value < 1 <= lowest.value:
            lines.append(
                f"Those who can transmit in {listed(briefly(model, strain.holders))} fall to "
                f"{_count(low.value)}, at time {low.time:.6g}." + _warning(model, low.value)
            )
    return Section({"lowest_infected": lowest, "lowest_by_type": by_type}, lines, {})
