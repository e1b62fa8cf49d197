"""Which of a model's strata a row of data covers. Its age bands need not be the model's."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import ode
from ode.common import InputError, clip, note
from ode.formats import band_of, is_everyone, refuse_faulty_label
from ode.model import Axis, Levels, structure_of


class Shares(NamedTuple):
    """For each stratum that a row names, how much of each level it covers.

    In the strata listed in `open` it has only a part of the last band, which counts as the whole.
    With cohorts, `years` says how much of each year of age it covers, for all bands but the last.
    """

    levels: dict[str, dict[str, float]]
    open: list[str]
    years: dict[str, dict[int, float]]


def _of_axis(axis: Axis, text: str) -> dict[str, float]:
    span = band_of(text) if axis.bands else None
    if span is None:
        return dict.fromkeys(axis.read(text), 1.0)
    shares = {}
    for level, (low, high) in zip(axis.levels, axis.bands):
        first, last = max(low, span[0]), min(high, span[1])
        if first < last:
            part = (last - first) / (high - low) if high < math.inf else math.nan
            shares[level] = 1.0 if (first, last) == (low, high) else part
    if not shares:
        raise InputError(
            f"the model has nobody aged {clip(text)}. Its bands are {', '.join(axis.levels[:40])}."
        )
    if span[0] < axis.bands[0][0] or span[1] > axis.bands[-1][1]:
        note(f"the model has only some of the ages {text}, so that band is compared with those alone.")
    return shares


def shares_in(model: ode.Model, labels: Mapping[str, str]) -> Shares:
    """People are taken as spread evenly over the ages of a band, or with cohorts over those of a year."""
    layout, shares = structure_of(model), Shares({}, [], {})
    for name, text in labels.items():
        assert layout
        refuse_faulty_label(text, layout.axes[name])
        if layout.axes[name].meant(text) or not is_everyone(text):
            found = _of_axis(layout.axes[name], text)
            shares.open.extend([name] * any(map(math.isnan, found.values())))
            shares.levels[name] = {level: 1.0 if math.isnan(part) else part for level, part in found.items()}
            if layout.axes[name].cohorts and (span := band_of(text)):
                ages = range(int(layout.axes[name].bands[0][0]), int(layout.axes[name].bands[-1][0]))
                shares.years[name] = {
                    age: max(0.0, min(age + 1, span[1]) - max(age, span[0])) for age in ages
                }
    return shares


def share_of(levels: Levels, shares: Shares, apart: Collection[str], age: int | None = None) -> float:
    """The part that a row covers of a count or an event with these levels. It has no say in those `apart`."""
    asked = (name for name in shares.levels if name in levels and name not in apart)
    return math.prod(
        shares.years[name][age]
        if age is not None and age in shares.years.get(name, ())
        else shares.levels[name].get(levels[name], 0.0)
        for name in asked
    )
