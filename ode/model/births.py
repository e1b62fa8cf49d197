"""Birth cohorts. Somebody's year of birth is the calendar year less her age, so it needs no entry of its own.

That holds for as long as she ages. In the open last band the cohorts are mixed, and cannot be told apart.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..common import Array, InputError, clip
from .selecting import Structured, has_cohorts, structure_of
from .structure import BORN, ageing_of, year_of

# The key under which the values of the parameters may hold how often people have aged by then.
YEARS_PASSED = "#years"
_SPAN = re.compile(r"(-?\d+)(?:\s*(?:[-–]|to)\s*(-?\d+)|(\+))?")


class Born(NamedTuple):
    """A selection without its `born=`, and the spans of years that this named, from the first to the last."""

    rest: str
    spans: tuple[tuple[float, float], ...] = ()

    def has(self, years: Array) -> Array:
        return np.any([(first <= years) & (years <= last) for first, last in self.spans], axis=0)

    @property
    def earliest(self) -> float:
        return min(first for first, _ in self.spans)


def _can_select_birth(model: Structured) -> bool:
    return has_cohorts(model) and BORN not in model.strata


def read_born(model: Structured, text: str) -> Born:
    """`born=1995`, `born=1990-1994` or `born=2010+` in a selection."""
    name, bracket, selection = text.strip().partition("[")
    if not (bracket and selection.endswith("]") and _can_select_birth(model)):
        return Born(text)
    others, spans = [], []
    for word in selection[:-1].split(","):
        key, _, years = word.partition("=")
        if key.strip() != BORN:
            others.append(word)
            continue
        match = _SPAN.fullmatch(years.strip())
        if match is None or int(match[2] or match[1]) < int(match[1]):
            raise InputError(
                f"cannot read {clip(word)}. Write it like born=1995, born=1990-1994 or born=2010+."
            )
        spans.append((float(match[1]), math.inf if match[3] else float(match[2] or match[1])))
    if not spans:
        return Born(text)
    return Born(f"{name}[{','.join(others)}]" if others else name, tuple(spans))


def without_born(model: Structured, by: str | Iterable[str] | None) -> tuple[bool, str | None]:
    """Whether `by` keeps the birth cohorts apart, and the strata that it names beside them."""
    if by is None:
        return False, None
    words = [word.strip() for word in (by.split(",") if isinstance(by, str) else by)]
    others = [word for word in words if word != BORN or not _can_select_birth(model)]
    return len(others) < len(words), ",".join(others) or "total"


def years_passed(model: Structured, times: Array) -> Array:
    """How often people have aged by each time, with any ageing at that time itself."""
    return np.floor((np.asarray(times) - model.start_time) / year_of(model) + 1e-9)


def birth_years(model: Structured, ages: Array, passed: Array) -> Array:
    """For people of these ages, along the last axis. The axes of `passed` come first."""
    return math.floor(model.start_time / year_of(model) + 1e-9) + np.asarray(passed)[..., None] - ages


def tells_birth(model: Structured) -> Array:
    """The compartments that hold one birth cohort, which are those from which people age."""
    ageing, known = ageing_of(structure_of(model)), np.zeros(len(model.compartments), bool)
    known[ageing.sources if ageing else []] = True
    return known
