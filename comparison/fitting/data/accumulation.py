"""Whether a column holds running totals, where the fit file does not say.

A running total repeats all the chance of the rows before it. Fitted as independent counts, such rows give
intervals that are far too narrow. The evidence is the quantity, the column's heading, and how seldom it
falls.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, pdtr

import ode
from ode.common import Array, InputError

from .file import Data
from .quantities import accumulates, has_totals
from .reading import Log
from .rows import Rows

_HEADING = re.compile(r"cumul|(?<![a-z])(cum|ytd)(?![a-z])|to.?date|running.?total|so.?far")
# Fewer steps than these say nothing about a series, or too little to doubt the fit.
_FEW_STEPS, _SOME_STEPS, _MANY_STEPS = 4, 8, 20
# The chance below which independent counts are taken not to fall so seldom.
_UNLIKELY = 0.05
_ANSWERS = (
    "cumulative = true if they are running totals, or cumulative = false if each row is a separate "
    "measurement"
)


class _Course(NamedTuple):
    """The steps from each exact value to the next in its strata.

    `chance` is about that of so few falls among independent Poisson counts. A course that `flattens` ends
    with steps well below its largest.
    """

    steps: int
    rises: int
    falls: int
    chance: float
    flattens: bool

    @property
    def hardly_falls(self) -> bool:
        """Corrections and yearly resets make a running total fall now and then."""
        if self.falls == 0:
            return self.rises > 0
        return self.rises >= _FEW_STEPS and self.falls <= self.rises / 4


def _course(rows: Rows, values: Array) -> _Course:
    before, after, last, largest = list[int](), list[int](), 0.0, 0.0
    is_exact = (~rows.is_censored).tolist()
    for group in rows.in_time():
        own = [k for k in group if is_exact[k]]
        if own[1:] and (np.diff(rows.times[own]) > 0).all():
            before += own[:-1]
            after += own[1:]
            slopes = np.diff(values[own]) / np.diff(rows.times[own])
            last, largest = last + slopes[-2:].mean(), largest + slopes.max()
    steps, sums = values[after] - values[before], np.abs(values[after] + values[before])
    falls = int((steps < 0).sum())
    expected = ndtr(-(np.abs(steps) + 0.5) / np.sqrt(np.maximum(sums, 1e-9))).sum()
    return _Course(
        len(steps), int((steps > 0).sum()), falls, float(pdtr(falls, expected)), last < largest / 4
    )


def _ask_of_binomial(rows: Rows, data: Data, course: _Course, is_rising: bool, log: Log) -> None:
    """Repeated surveys can rise too, so this is never decided for the user."""
    assert rows.out_of is not None
    tested = _course(rows, rows.out_of)
    if course.falls or tested.falls or course.rises < _FEW_STEPS - 1:
        return
    if tested.rises == 0 and is_rising:
        log.doubt(
            f"{data.value} never falls and {data.out_of} never changes, as if one cohort were followed. The "
            "rows are fitted as separate samples, which would make the intervals too narrow. Add "
            f"{_ANSWERS}."
        )
    elif tested.rises >= max(_FEW_STEPS, 0.8 * tested.steps):
        log.doubt(
            f"{data.value} and {data.out_of} both only rise, and are fitted as separate samples. Add "
            f"{_ANSWERS}."
        )


def _ask_of_periods(data: Data, course: _Course, is_named: bool, log: Log) -> None:
    """The quantity counts the events in each period, so running totals would be quite wrong."""
    is_steady = course.hardly_falls and course.steps >= (_SOME_STEPS if course.falls else _FEW_STEPS)
    is_unlikely = course.chance < _UNLIKELY and course.flattens and course.steps >= _SOME_STEPS
    if not (is_steady or is_named):
        return
    sign = f"{data.value} {'hardly ever' if course.falls else 'never'} falls"
    if is_named:
        sign = f"The heading {data.value} speaks of running totals"
    question = (
        f"{sign}, but the quantity counts the new events in each period. Add cumulative = true if the values "
        "are running totals, or cumulative = false if each is the count of its own period."
    )
    if is_named or (is_unlikely and data.noise not in ("normal", "lognormal")):
        raise InputError(f"{log.path}: {question}")
    if course.steps >= _MANY_STEPS or (course.steps >= _SOME_STEPS and course.flattens and not course.falls):
        log.doubt(question)
    elif not course.falls:
        log.remark(question)


def are_running_totals(rows: Rows, data: Data, model: ode.Model, counts_events: bool, log: Log) -> bool:
    """Counts of a quantity that only accumulates are taken as such if they look it. Other cases are asked."""
    if np.isnan(rows.times).any() or all(np.ptp(rows.times[own]) == 0 for own in rows.in_time()):
        return False
    # A running total is never negative, although a measurement with normal noise can be.
    if (rows.values < 0).any():
        return False
    course, is_total = _course(rows, rows.values), has_totals(data.quantity)
    is_named = bool(_HEADING.search(re.sub("(?<=[a-z])(?=[A-Z])", " ", data.value).lower()))
    if counts_events and data.noise != "binomial":
        _ask_of_periods(data, course, is_named, log)
        return False
    if data.noise == "exact" or not (course.hardly_falls or is_total or is_named or course.steps == 0):
        return False
    is_rising = accumulates(data.quantity, model, rows)
    if data.noise == "binomial":
        _ask_of_binomial(rows, data, course, is_rising or is_total or is_named, log)
        return False
    is_sure = course.falls == 0 or is_total or is_named or course.chance < _UNLIKELY
    if is_rising and data.noise in ("poisson", "negative_binomial") and course.hardly_falls and is_sure:
        log.remark(
            f"{data.value} is read as running totals, so the fit uses the increase from each row to the "
            "next. If each row is a separate measurement, add cumulative = false."
        )
        return True
    if is_named or is_total or (is_rising and course.steps != 1):
        log.doubt(
            f"The rows of {data.value} are fitted as independent. If they are running totals, that makes the "
            f"intervals too narrow. Add {_ANSWERS}."
        )
    return False
