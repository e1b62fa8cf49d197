"""A repeated answer's difference from the stored one, as a share of what chance or a search allows."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

from .differences import TOLERANCE, Difference, is_number, read_rows

Data = Mapping[str, Any]
Tables = Mapping[str, tuple[bytes, bytes]]
SUMMARY = "the summary"
# The chance that a sound sample is called different, in each kind of test.
FALSE_ALARMS = 1e-3
# The width of a 95% interval, in standard errors.
WIDTH = 2 * 1.96


def both_rows(tables: Tables, name: str) -> tuple[list[Data], list[Data]]:
    return read_rows(tables[name][0]), read_rows(tables[name][1])


def critical(tests: int) -> float:
    return NormalDist().inv_cdf(1 - FALSE_ALARMS / (2 * tests))


def judged(part: str, place: str, stored: Any, fresh: Any, allowed: float = 0.0) -> Difference:
    """Its size is a share of what is allowed. Anything but two numbers must be the same."""
    if not (is_number(stored) and is_number(fresh)):
        return Difference(0.0 if stored == fresh else math.inf, part, place, stored, fresh)
    allowed += TOLERANCE * max(abs(stored), abs(fresh))
    return Difference(abs(stored - fresh) / allowed if allowed else 0.0, part, place, stored, fresh)


def width_of(estimate: Data) -> float:
    """The value stands in for an end that is unknown."""
    low, high = (estimate[end if is_number(estimate[end]) else "value"] for end in ("low", "high"))
    return float(high - low)
