"""Whose years cancer incidence is counted in, and how long a year is."""

from collections.abc import Sequence

import numpy as np

import ode
from ode.common import Array, listed, note
from ode.dynamics import events_of, groups_of, living_of, people, tally_weights
from ode.model import fits, levels_of, structure_of, units_a_year


def year_length(model: ode.Model) -> float:
    """In the model's time unit."""
    length = units_a_year(model)
    if length is None and ("cancers" in model.outcomes or model.economics):
        note(f"the time unit {model.time_unit!r} is taken as a year, for incidence and discounting.")
    return length or 1.0


def women_only(model: ode.Model) -> dict[str, list[str]]:
    """The choice of the women, where the model has a stratum of the two sexes."""
    layout = structure_of(model)
    return {name: [axis.women] for name, axis in (layout.axes.items() if layout else ()) if axis.women}


def years_in_words(model: ode.Model, among: Sequence[str]) -> str:
    """What a rate among these compartments is counted in."""
    women, chosen = women_only(model), model.select(*among)
    if women and (chosen == at_risk_of_cancer(model)).all():
        return "woman-years"
    return (
        "woman-years"
        if chosen.all() and people(model) == "women"
        else f"years lived in {listed(tuple(among), 8)}"
    )


def at_risk_of_cancer(
    model: ode.Model, among: Sequence[str] | None = None, outcome: str = "cancers"
) -> Array:
    """The compartments `among`, or else the living women of the groups in which the outcome arises."""
    if among:
        return model.select(*among)
    if women := women_only(model):
        return living_of(model) & [fits(levels_of(model, name), women) for name in model.names]
    groups, (by_event, by_time) = groups_of(model), tally_weights(model, outcome, model.values)
    arising = by_time != 0
    for event, weight in zip(events_of(model), by_event):
        sources = [index for index, step in event.change.items() if step < 0]
        arising[sources or list(event.change)] |= weight != 0
    counted = np.any([groups.around(int(index)) for index in np.flatnonzero(arising)] or [arising], axis=0)
    # A compartment that several groups end in counts if all of them do.
    feeders = {int(sink): groups.moves.into(int(sink)) for sink in np.flatnonzero(groups.collects)}
    counted[[sink for sink, some in feeders.items() if some.any() and counted[some].all()]] = True
    counted &= living_of(model)
    return counted if counted.any() else living_of(model)
