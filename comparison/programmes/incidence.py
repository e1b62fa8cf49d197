"""Whose years cancer incidence is counted in, and how long a year is."""

from collections.abc import Sequence

import numpy as np

import ode
from ode.common import Array, note
from ode.dynamics import events_of, groups_of, living_of, tally_weights

_UNITS_A_YEAR = {"year": 1.0, "quarter": 4.0, "month": 12.0, "week": 365.25 / 7, "day": 365.25}


def year_length(model: ode.Model) -> float:
    """In the model's time unit."""
    unit = model.time_unit.strip().lower().removesuffix("s")
    if unit not in _UNITS_A_YEAR and ("cancers" in model.outcomes or model.economics):
        note(f"the time unit {model.time_unit!r} is taken as a year, for incidence and discounting.")
    return _UNITS_A_YEAR.get(unit, 1.0)


def at_risk_of_cancer(model: ode.Model, among: Sequence[str] | None = None) -> Array:
    """The compartments `among`, or else the living of the groups in which the outcome `cancers` arises."""
    if among:
        return np.isin(np.arange(len(model.names)), [model.index(name) for name in among])
    groups, (by_event, by_time) = groups_of(model), tally_weights(model, "cancers", model.values)
    arising = by_time != 0
    for event, weight in zip(events_of(model), by_event):
        sources = [index for index, step in event.change.items() if step < 0]
        arising[sources or list(event.change)] |= weight != 0
    counted = np.any([groups.around(int(index)) for index in np.flatnonzero(arising)] or [arising], axis=0)
    # A compartment that several groups end in counts if all of them do.
    counted |= groups.collects & ~(groups.moves & ~counted).any(axis=1) & groups.moves.any(axis=1)
    counted &= living_of(model)
    return counted if counted.any() else living_of(model)
