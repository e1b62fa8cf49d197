"""Selections of single years of age, such as `S[f,12]`, which a stratum with cohorts allows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from ...common import InputError, clip
from .levels import BORN, Axis, read_band, read_selection


class Selection(NamedTuple):
    """The levels that a selection touches. If it cuts a band, `years` are the ages that it takes."""

    choice: dict[str, tuple[str, ...]]
    years: frozenset[int] | None = None

    def has_age(self, age: int | None) -> bool:
        return self.years is None or age in self.years


def _years(axis: Axis, word: str) -> set[int]:
    """The open last band counts as the one year at which it begins."""
    span, last = read_band(word), axis.bands[-1][0]
    if span is None or axis.meant(word):
        return {age for level in axis.read(word) for age in axis.years[level]}
    low, high = span
    if low % 1 or (high < math.inf and high % 1):
        raise InputError(f"{clip(word)} is not made of whole years, and each cohort is one year of age.")
    if low > last or last < high < axis.bands[-1][1]:
        raise InputError(
            f"{clip(word)} cuts the last band of {axis.name}, {axis.levels[-1]}, which has no single years. "
            "Select all of that band, or add a later break."
        )
    ages = {age for years in axis.years.values() for age in years if low <= age < high}
    if not ages:
        raise InputError(f"{clip(word)} is nobody: {axis.name} begins at {axis.bands[0][0]:g}.")
    return ages


def _with_strata_named(axes: Mapping[str, Axis], age: Axis, words: list[str]) -> list[tuple[str, str]]:
    """Each word with its stratum, where that is stated or is the age. Another stratum's level comes first."""
    in_order = list(zip(axes.values(), words))
    if len(words) == len(axes) and all(a.meant(w) or (a is age and read_band(w)) for a, w in in_order):
        return [(axis.name, word) for axis, word in in_order]
    found = []
    for word in words:
        name, equals, level = word.partition("=")
        if equals and name.strip(">< "):
            found.append((name.strip(), level.strip()))
        elif read_band(word) and not any(axis.meant(word) for axis in axes.values() if axis is not age):
            found.append((age.name, word))
        else:
            found.append(("", word))
    return found


def read_with_years(axes: Mapping[str, Axis], text: str, owner: str) -> Selection:
    """As `read_selection`, but a span of ages may cut the bands of a stratum with cohorts."""
    age = next((axis for axis in axes.values() if axis.cohorts), None)
    if age is None or not text.strip():
        return Selection(read_selection(axes, text, owner))
    named = _with_strata_named(axes, age, [word.strip() for word in text.split(",")])
    if any(name == BORN and name not in axes for name, _ in named):
        raise InputError(
            f"{BORN}= selects a birth cohort in results and outcomes. Here, select its age, as in "
            f"{owner}[{age.name}={age.bands[0][0]:g}]."
        )
    spans = [word for name, word in named if name == age.name]
    if all(map(age.meant, spans)):
        return Selection(read_selection(axes, text, owner))
    years = frozenset(year for word in spans for year in _years(age, word))
    others = [f"{name}={word}" if name else word for name, word in named if name != age.name]
    bands = tuple(level for level, ages in age.years.items() if not years.isdisjoint(ages))
    return Selection(read_selection(axes, ",".join(others), owner) | {age.name: bands}, years)


def spans_of(axis: Axis, years: frozenset[int]) -> tuple[str, ...]:
    """These ages in a few words, such as 12 and 16-18."""
    firsts, lasts = (sorted(age for age in years if age + step not in years) for step in (-1, 1))
    spans = [str(first) if first == last else f"{first}-{last}" for first, last in zip(firsts, lasts)]
    if lasts[-1] == axis.bands[-1][0]:
        spans[-1] = f"{firsts[-1]}+"
    return tuple(spans)
