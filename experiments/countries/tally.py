"""What is measured of a programme, in the same way for the ODE and for individuals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import hpvlab
from comparison.programmes import bands_of
from ode.common import Array
from ode.dynamics import tally_weights, time_between_rows

YEARS, TARGET = np.arange(2025.0, 2126.0), 4.0
PROGRAMMES = {
    "none": "No programme",
    "girls": "Girls",
    "boys": "Girls and boys",
    "catch_up": "Girls and a catch-up",
    "one_screen": "Girls and one screen",
    "two_screens": "Girls and two screens",
}
# The programmes that are also run among individuals.
SIMULATED = ("none", "girls", "two_screens")


def carriers(model: hpvlab.Model) -> Array:
    """Those who transmit, as (compartment, group of types)."""
    return np.column_stack([model.select(f"I[{t}]", f"CIN2[{t}]", f"CIN3[{t}]") for t in "abc"])


def prevalence(model: hpvlab.Model, states: Array) -> Array:
    """Of each group of types among women aged 15-64."""
    adults = bands_of(model, None, None).at_risk[:, 3:13].sum(axis=1)
    return (states * (adults > 0)) @ carriers(model) / (states @ adults)[..., None]


def started(model: hpvlab.Model, year: float, state: Array | None = None) -> hpvlab.Model:
    """From that year, by default in the ODE's state."""
    state = hpvlab.solve(model, times=[year], rtol=1e-8).states[-1] if state is None else state
    return model.with_initial(state.clip(0)).replace(start_time=year)


def under(model: hpvlab.Model, programme: str) -> hpvlab.Model:
    return model if programme == "none" else model.with_scenario(programme)


def year_below(incidence: Array) -> Array:
    """From which it stays below the target; inf if it does not."""
    staying = np.logical_and.accumulate(incidence[..., ::-1] < TARGET, axis=-1).sum(axis=-1)
    return np.where(staying > 0, YEARS[-1] - staying, np.inf)


def first_below(incidence: Array) -> Array:
    below = incidence < TARGET
    return np.where(below.any(axis=-1), YEARS[below.argmax(axis=-1)], np.inf)


class Tallied(NamedTuple):
    """For each run or draw. `incidence` is by year and standardised by Segi's weights. `free` is by group of
    types, and says whether nobody transmits it at the end.
    """

    cancers: Array
    doses: Array
    free: Array
    incidence: Array

    @classmethod
    def of(cls, rows: Array) -> Tallied:
        return cls(rows[:, 0], rows[:, 1], rows[:, 2:5] > 0, rows[:, 5:])


class Tally:
    """A `measure` for `simulate`, whose rows `Tallied.of` reads.

    With `expected`, a run's cancers are those that its women with CIN3 give on average. The mean is the same
    as that of the counted ones, which in a village are too few to give a rate.
    """

    def __init__(self, model: hpvlab.Model, expected: bool) -> None:
        self.model, self.expected = model, expected
        self.bands, self.carriers = bands_of(model, None, "segi"), carriers(model)
        hazards = [model.value(f"invading[{band}]") for band in self.bands.labels]
        self.hazards = (self.bands.at_risk > 0) * model.select("CIN3")[:, None] * hazards
        cancers, self.doses = (tally_weights(model, name, model.values)[0] for name in ("cancers", "doses"))
        self.counted = np.flatnonzero(cancers)

    def _row(self, states: Array, events: Array) -> Array:
        lived = time_between_rows(self.model, YEARS, states, events)
        if self.expected:
            cases = lived @ self.hazards
        else:
            cases = np.diff(events[:, self.counted], axis=0) @ self.bands.events[self.counted]
        # The last row already holds the doses of the year that begins there.
        totals = [cases.sum(), events[-2] @ self.doses]
        incidence = self.bands.overall(cases, lived @ self.bands.at_risk)
        return np.concatenate([totals, states[-1] @ self.carriers == 0, incidence])

    def __call__(self, states: Array, events: Array) -> Array:
        return np.array([self._row(*run) for run in zip(states, events)])
