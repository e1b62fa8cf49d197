"""Results by birth cohort: `I[born=1995]`, and tables with a row for each year of birth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..common import Array, InputError, clip, note
from ..model import (
    BORN,
    Model,
    Sums,
    birth_years,
    divisors,
    read_born,
    structure_of,
    tells_birth,
    weights_of,
    without_born,
    years_passed,
)
from .events import event_sums
from .schedule import timeline
from .system import system_of
from .tallies import event_ages

# What a table calls those whose year of birth is not known, as in the open last band.
UNKNOWN = "unknown"


def is_by_birth(model: Model, text: str) -> bool:
    return bool(read_born(model, text).spans)


def birth_weights(model: Model, text: str, times: Array) -> Array:
    """The weights of a selection with `born=`, as (time, compartment).

    They are nan from the time at which some of those people may be in a band that mixes the cohorts.
    """
    born, layout = read_born(model, text), structure_of(model)
    assert layout
    weights, known = weights_of(model, born.rest), tells_birth(model)
    for slot, weight in zip(layout.slots.values(), weights):
        if weight and (slot.age is None or not layout.kinds[slot.cell.kind].ages):
            raise InputError(
                f"people in {slot.cell.kind} do not age, so {clip(text)} cannot tell when they were born. "
                "Count the transition that leads there."
            )
    years = birth_years(model, layout.ages, years_passed(model, times))
    is_mixed = np.asarray((~known & (weights > 0) & (years >= born.earliest)).any(axis=1))
    if is_mixed.any():
        note(
            f"from time {times[np.argmax(is_mixed)]:g}, {text} is not known: those people are in the last "
            "band, which mixes the cohorts. Add a later break to follow them further."
        )
    return np.where(is_mixed[:, None], np.nan, weights * known * born.has(years))


def of_birth_cohort(model: Model, text: str, times: Array, states: Array) -> Array:
    """From states as (..., time, compartment), which may have further columns."""
    weights = birth_weights(model, text, times)
    return np.asarray(np.einsum("...tc,tc->...t", states[..., : weights.shape[1]], weights))


def passed_between_rows(model: Model, times: Array) -> Array:
    """As (time, event): how often people had aged when the events since the row before took place."""
    stops, passed = timeline(model, times), years_passed(model, times)
    yearly = next((stop.ageing for stop in stops if stop.ageing), None)
    found = np.tile(np.append(0, passed[:-1])[:, None], len(event_ages(model)[0]))
    for stop in stops:
        if stop.row is None and (stop.ageing or stop.moves):
            raise InputError(
                f"events by birth cohort need a row at each ageing and campaign, and time {stop.time:g} has "
                "none. Choose an --every that has it."
            )
    first = len(system_of(model).channels) if yearly is None else yearly.columns.stop
    found[:, first:] = passed[:, None]
    return found


class ByBirth:
    """Sums over the strata that `by` leaves out, for each time and each year of birth that there is by then.

    With `events` they are the running totals of the events, and otherwise the counts.
    """

    def __init__(
        self, model: Model, times: Array, by: str | Sequence[str] | None, events: bool = False
    ) -> None:
        layout, others = structure_of(model), without_born(model, by)[1]
        assert layout
        self.times, self.events = times, events
        self.sums: Sums = event_sums(model, others) if events else model.sums(others)
        members = self.sums.members
        self._entries = np.concatenate([np.array(some, dtype=int) for some in members])
        self._weights = 1 / np.concatenate([divisors(some, self.sums.shared) for some in members])
        ages, known = event_ages(model) if events else (layout.ages, tells_birth(model))
        years = birth_years(model, ages[self._entries], np.zeros(len(times)))
        years += (
            passed_between_rows(model, times)[:, self._entries]
            if events
            else years_passed(model, times)[:, None]
        )
        known = known[self._entries]
        self._first = int(years[:, known].min(initial=years.max()))
        self._width = int(years.max()) - self._first + 2
        # A key tells the sum and the year of birth. The last year of each sum stands for an unknown one.
        owners = np.repeat(np.arange(len(members)), [len(some) for some in members])
        self._keys = owners * self._width + np.where(known, years - self._first, self._width - 1).astype(int)
        self._shown = np.zeros((len(times), len(members) * self._width), bool)
        self._shown[np.arange(len(times))[:, None], self._keys] = True
        if events:
            self._shown = np.logical_or.accumulate(self._shown)

    def of(self, values: Array) -> Array:
        """From (..., time, entry) to (..., row of the table)."""
        from scipy import sparse

        flat = values.reshape(-1, *values.shape[-2:])
        found, shape = [], (values.shape[-1], self._shown.shape[1])
        total = np.zeros((len(flat), shape[1]))
        for row, (keys, shown) in enumerate(zip(self._keys, self._shown)):
            adding = sparse.csr_array((self._weights, (self._entries, keys)), shape)
            if self.events and row:
                total = total + (flat[:, row] - flat[:, row - 1]) @ adding
            else:
                total = flat[:, row] @ adding
            found.append(total[:, shown])
        return np.hstack(found).reshape(*values.shape[:-2], -1)

    def columns(self, heading: str) -> dict[str, Any]:
        """The labels of the table's rows: the time, the name, any strata, and the year of birth."""
        rows, keys = np.nonzero(self._shown)
        owners, offsets = np.divmod(keys, self._width)
        years = np.array([*map(str, range(self._first, self._first + self._width - 1)), UNKNOWN])
        labels = {name: column[owners] for name, column in self.sums.columns(heading).items()}
        return {"time": self.times[rows], **labels, BORN: years[offsets]}


def with_born(name: str, born: str) -> str:
    """The selection of one birth cohort in a sum such as `I[f]`."""
    return f"{name[:-1]},{BORN}={born}]" if name.endswith("]") else f"{name}[{BORN}={born}]"
