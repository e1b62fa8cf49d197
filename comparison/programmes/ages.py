"""Incidence by age, and age-standardised."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import abm
import ode
from ode.common import Array, FilePath, InputError, Result, clip, frame, note, unknown
from ode.dynamics import briefly, events_of, running_total, time_between_rows
from ode.formats import band_of, read_age_weights
from ode.model import Band, age_axis, levels_of, people_in, structure_of

from .incidence import at_risk_of_cancer, year_length, years_in_words

if TYPE_CHECKING:
    import pandas as pd

Standard = FilePath | Mapping[str, float]
# For the ages 0-4, 5-9, ... 85+: Segi (1960) as modified by Doll and others (1966), and Ahmad and others
# (2001).
_STANDARDS = {
    "segi": ("Segi's world population", [12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5]),
    "who": (
        "the WHO 2000 standard",
        [
            8.86,
            8.69,
            8.6,
            8.47,
            8.22,
            7.93,
            7.61,
            7.15,
            6.59,
            6.04,
            5.37,
            4.55,
            3.72,
            2.96,
            2.21,
            1.52,
            0.91,
            0.635,
        ],
    ),
}
_FIVE_YEARS = [(5.0 * k, 5.0 * k + 5 if k < 17 else math.inf) for k in range(18)]
# Where a standard's open band is cut by the model's, its people are spread evenly up to this age.
_OLDEST = 100.0


def _population(standard: Standard) -> tuple[str, dict[Band, float]]:
    if (
        isinstance(standard, str)
        and (key := standard.casefold().replace("2000", "").strip("-_ ")) in _STANDARDS
    ):
        return _STANDARDS[key][0], dict(zip(_FIVE_YEARS, _STANDARDS[key][1]))
    if isinstance(standard, Mapping):
        name, given = "your weights", standard
    elif os.path.isfile(standard):
        name, given = (
            f"the weights in {os.path.basename(standard).removeprefix('input-standard-')}",
            read_age_weights(standard),
        )
    else:
        raise InputError(
            f"{unknown('standard', str(standard), [*_STANDARDS, 'crude'])} Or name a table of weights."
        )
    people = {}
    for text, weight in given.items():
        if (band := band_of(text)) is None or not 0 <= weight < math.inf:
            raise InputError(
                f"{clip(text)} needs to be a band of ages, such as 15-19, with a weight of 0 or more."
            )
        people[band] = weight
    bands = sorted(people)
    if (
        len(people) < len(given)
        or any(a[1] != b[0] for a, b in zip(bands, bands[1:]))
        or not sum(people.values())
    ):
        raise InputError(
            "the standard's bands must follow one another without gap or overlap, and hold somebody."
        )
    return name, people


def standard_weights(bands: Sequence[Band], standard: Standard) -> tuple[str, Array]:
    """The standard's name, and the share of it that is in each band."""
    name, people = _population(standard)
    shares = np.zeros(len(bands))
    for (low, high), count in people.items():
        high = max(_OLDEST, low + 5) if math.isinf(high) else high
        shares += [count * max(0.0, min(high, b) - max(low, a)) / (high - low) for a, b in bands]
    shares /= sum(people.values())
    if shares.sum() < 1 - 1e-9:
        note(
            f"{1 - shares.sum():.1%} of {name} is at ages that the model does not have. "
            "They count as free of cancer."
        )
    return name, shares


class Bands(NamedTuple):
    """Whose years (compartment, band) and which events (event, band) count in each band of ages.

    A model without ages has one. There are no `weights` for a crude rate.
    """

    labels: tuple[str, ...]
    at_risk: Array
    events: Array
    standard: str | None
    weights: Array | None

    def overall(self, cases: Array, lived: Array) -> Array:
        """Per 100,000, from cases and years with the bands on the last axis."""
        if self.weights is None:
            return 1e5 * cases.sum(axis=-1) / np.maximum(lived.sum(axis=-1), 1e-300)
        return 1e5 * (cases / np.where(lived > 0, lived, np.inf)) @ self.weights


def bands_of(
    model: ode.Model, among: Sequence[str] | None, standard: Standard | None, outcome: str = "cancers"
) -> Bands:
    """With strata, events count only in those that hold somebody at risk."""
    at_risk, axis, events, layout = (
        at_risk_of_cancer(model, among, outcome),
        age_axis(model),
        events_of(model),
        structure_of(model),
    )
    counted = np.ones(len(events), bool)
    if layout and layout.personal:
        homes = {
            layout.stratum_of(levels_of(model, name)) for name, flag in zip(model.names, at_risk) if flag
        }
        counted = np.array([layout.stratum_of(event.levels) in homes for event in events])
    at_risk = people_in(model, at_risk)
    if axis is None:
        if standard not in (None, "crude"):
            raise InputError(f"{model.name} has no age bands to standardise. Give a stratum `breaks`.")
        return Bands(("all",), 1.0 * at_risk[:, None], 1.0 * counted[:, None], None, None)
    ages = (
        [levels_of(model, name)[axis.name] for name in model.names],
        [event.levels.get(axis.name, "") for event in events],
    )
    people, cases = (np.equal.outer(levels, axis.levels) * 1.0 for levels in ages)
    name, weights = (None, None) if standard == "crude" else standard_weights(axis.bands, standard or "segi")
    return Bands(axis.levels, people * at_risk[:, None], cases * counted[:, None], name, weights)


@dataclass(frozen=True, eq=False)
class Incidence(Result):
    """Incidence per 100,000 years lived, in each interval between two output times.

    Attributes
    ----------
    outcome : str
        The outcome that is counted.
    times : ndarray
        The limits of the intervals.
    bands : tuple of str
        The age bands.
    by_age : ndarray
        The incidence, with the axes (interval, band). It is nan where nobody lived.
    crude : ndarray
        The incidence over all ages.
    standardised : ndarray or None
        The age-standardised incidence, or None if no standard was used.
    standard : str or None
        The name of the standard population.
    among : tuple of str
        The compartments whose years lived are the denominator.
    counted_in : str
        That denominator in words, such as "woman-years".
    """

    outcome: str
    times: Array
    bands: tuple[str, ...]
    by_age: Array
    crude: Array
    standardised: Array | None
    standard: str | None
    among: tuple[str, ...]
    counted_in: str

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns from, to, age and incidence.

        After the age bands come a row `all`, with the crude incidence, and a row with the standardised
        incidence.
        """
        columns = dict(zip(self.bands, self.by_age.T)) | {"all": self.crude}
        if self.standardised is not None:
            columns[f"standardised by {self.standard}"] = self.standardised
        ends = {
            "from": np.repeat(self.times[:-1], len(columns)),
            "to": np.repeat(self.times[1:], len(columns)),
        }
        return frame(
            ends
            | {
                "age": np.tile(list(columns), len(self.crude)),
                "incidence": np.column_stack(list(columns.values())).ravel(),
            }
        )

    def __str__(self) -> str:
        weighted = (
            ""
            if self.standardised is None
            else f", and {self.standardised[-1]:.4g} standardised by {self.standard}"
        )
        return (
            f"From time {self.times[-2]:g} to {self.times[-1]:g}, {self.outcome} per 100,000 "
            f"{self.counted_in}: {self.crude[-1]:.4g} crude{weighted}."
        )


def incidence_by_age(
    result: ode.Trajectory | abm.Ensemble,
    outcome: str = "cancers",
    *,
    standard: Standard = "segi",
    among: Sequence[str] | None = None,
) -> Incidence:
    """Compute the incidence of an outcome by age, and its age-standardised rate.

    Years lived are computed by linear interpolation between the result's output times.

    Parameters
    ----------
    result : Trajectory or Ensemble
        A solution or an ensemble of a model with age bands. For an ensemble, its mean is used.
    outcome : str, default "cancers"
        An outcome or a transition.
    standard : str, path or dict, default "segi"
        "segi", "who", "crude", or your own weights by age band, as a dict or a table. This choice can change
        the rate by a tenth.
    among : sequence of str, optional
        The compartments of the denominator. By default they are the living women.

    Returns
    -------
    Incidence
        The incidence in each interval between two output times.
    """
    model, times = result.model, result.times
    states, events = (
        (result.states, result.events)
        if isinstance(result, ode.Trajectory)
        else (result.mean, result.event_mean)
    )
    if age_axis(model) is None:
        raise InputError(f"{model.name} has no age bands. Give a stratum `breaks`.")
    bands = bands_of(model, among, standard, outcome)
    cases = np.diff(running_total(model, outcome, times, events, bands.events), axis=0)
    lived = time_between_rows(model, times, states, events) @ bands.at_risk / year_length(model)
    return Incidence(
        outcome=outcome,
        times=times,
        bands=bands.labels,
        by_age=1e5 * cases / np.where(lived > 0, lived, np.nan),
        crude=bands._replace(weights=None).overall(cases, lived),
        standardised=None if bands.weights is None else bands.overall(cases, lived),
        standard=bands.standard,
        among=(counted := briefly(model, bands.at_risk.sum(axis=1) > 0)),
        counted_in=years_in_words(model, counted),
    )
