"""How far a repeated result is from the stored one."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

# The solver keeps each step to 1e-10, and its errors add up to about a thousand times that.
TOLERANCE = 1e-7
# Rounding can swap two draws that are nearly tied, which moves a statistic of their ranks by a whole step.
_OF_RANKS = 1e-3
_RANK_STATISTIC = re.compile(r"(^|\.|, )(r_hat|ess_bulk|ess_tail)$")
# Residuals, and other numbers that are 0 but for rounding.
_ROUNDING = 1e-9
_OF_A_CHECK = {"check", "status", "value", "detail"}
_NUMBER = re.compile(r"((?<![\w.])-?\d+\.?\d*(?:e[-+]?\d+)?)")


class Difference(NamedTuple):
    """`size` is a share of the largest value in the series, and infinite where it is not one of numbers."""

    size: float
    part: str
    place: str
    stored: Any
    fresh: Any

    @property
    def tolerance(self) -> float:
        is_quoted = isinstance(self.stored, str) and "R-hat" in self.stored
        return _OF_RANKS if is_quoted or _RANK_STATISTIC.search(self.place) else TOLERANCE

    @property
    def where(self) -> str:
        if self.stored is None and self.fresh is None:
            return f"{self.part}, {self.place}"
        return f"{self.part}, {self.place}: it was {self.stored!s:.60} and is {self.fresh!s:.60}"

    @property
    def weight(self) -> tuple[bool, float]:
        """A difference beyond its tolerance counts for more than any within theirs."""
        return self.size > self.tolerance, self.size


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)


def _cell(text: str) -> int | float | str:
    if not _NUMBER.fullmatch(text):
        return text
    return int(text) if text.lstrip("-").isdigit() else float(text)


def read_rows(data: bytes) -> list[Mapping[str, Any]]:
    """With numbers as numbers. There are no rows if it is not a table."""
    try:
        rows = list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline=""), restval=""))
    except (UnicodeError, csv.Error):
        return []
    return [{column: _cell(str(text)) for column, text in row.items()} for row in rows]


def _size(stored: Any, fresh: Any, scale: float) -> float:
    if isinstance(stored, str) and isinstance(fresh, str):
        before, after = (list(map(_cell, _NUMBER.split(text))) for text in (stored, fresh))
        if len(before) == len(after) > 1:
            return max((_size(a, b, 0) for a, b in zip(before, after) if a != b), default=0.0)
    if not (is_number(stored) and is_number(fresh)):
        return math.inf
    scale = max(scale, abs(stored), abs(fresh))
    return abs(stored - fresh) / (scale if scale > _ROUNDING else 1)


@dataclass
class Sameness:
    """The largest difference in each table, and in the summary.

    For some commands, `of_answers` has the differences in its answers as shares of what is allowed.
    """

    largest: dict[str, Difference] = field(default_factory=dict)
    of_answers: list[Difference] | None = None

    def _compare_series(
        self,
        part: str,
        places: Sequence[str],
        stored: Sequence[Any],
        fresh: Sequence[Any],
        least: float = 0.0,
    ) -> None:
        scale = max([least, *map(abs, filter(is_number, stored))])
        for place, a, b in zip(places, stored, fresh):
            if a != b:
                found = Difference(_size(a, b, scale), part, place, a, b)
                if part not in self.largest or found.weight > self.largest[part].weight:
                    self.largest[part] = found

    def compare_data(self, part: str, stored: Any, fresh: Any, place: str = "") -> None:
        """A key that a later hpvlab has added is no difference. Nor is a formula's typesetting."""
        if isinstance(stored, dict) and isinstance(fresh, dict) and stored.keys() == _OF_A_CHECK:
            # Its value is mostly the solver's own error, and its detail says where that was largest.
            for key in ("check", "status", "value"):
                self._compare_series(part, [f"{place}.{key}"], [stored[key]], [fresh.get(key)], least=1.0)
        elif isinstance(stored, dict) and isinstance(fresh, dict):
            for key, value in stored.items():
                if key != "latex":
                    self.compare_data(part, value, fresh.get(key), f"{place}.{key}".lstrip("."))
        elif isinstance(stored, list) and isinstance(fresh, list) and len(stored) == len(fresh):
            places = [f"{place}[{k}]" for k in range(len(stored))]
            if all(map(is_number, stored)):
                self._compare_series(part, places, stored, fresh)
            else:
                for inner, a, b in zip(places, stored, fresh):
                    self.compare_data(part, a, b, inner)
        else:
            self._compare_series(part, [place], [stored], [fresh])

    def compare_tables(self, name: str, stored: bytes, fresh: bytes) -> None:
        if stored == fresh:
            return
        before, after = read_rows(stored), read_rows(fresh)
        if not before or len(before) != len(after) or not before[0].keys() <= after[0].keys():
            self.largest[name] = Difference(math.inf, name, "its rows or columns", None, None)
            return
        # A table with times holds series. In any other, a column can mix quantities of unlike sizes.
        step = len(before) if "time" in before[0] else 1
        for column in before[0]:
            places = [f"row {k + 2}, {column}" for k in range(len(before))]
            a, b = ([row[column] for row in rows] for rows in (before, after))
            for k in range(0, len(a), step):
                self._compare_series(name, places[k : k + step], a[k : k + step], b[k : k + step])

    @property
    def worst(self) -> Difference | None:
        return max(self.largest.values(), key=lambda found: found.weight, default=None)

    @property
    def verdict(self) -> str:
        if self.worst is None:
            return "identical"
        if self.worst.size <= self.worst.tolerance:
            return "equal"
        return (
            "consistent" if self.of_answers and all(one.size <= 1 for one in self.of_answers) else "different"
        )

    def data(self) -> dict[str, Any]:
        return {
            "reproduced": self.verdict != "different",
            "sameness": self.verdict,
            "largest_difference": self.worst.size if self.worst else 0.0,
        }

    def sentence(self, folder: Path, versions: Mapping[str, str]) -> str:
        worst = self.worst
        if worst is None:
            return f"The same as {folder}: identical."
        amount = f"a relative {worst.size:.2g}" if math.isfinite(worst.size) else "not one of size"
        largest = f"The largest difference is {amount} ({worst.where})."
        if self.verdict == "equal":
            within = f"the solver's tolerance, {TOLERANCE:g}"
            if worst.size > TOLERANCE:
                within += f", or {_OF_RANKS:g} for R-hat and effective sizes"
            return f"The same as {folder}: equal within {within}. {largest}"
        parts = ", ".join(part for part, found in self.largest.items() if found.size > found.tolerance)
        made = ", ".join(f"{name} {version}" for name, version in versions.items())
        if self.of_answers:
            worst = max(self.of_answers, key=lambda found: found.size)
            if self.verdict == "consistent":
                return (
                    f"Consistent with {folder}, but not the same: numbers have changed in {parts}. The "
                    "answers agree within the precision of any search and the error of sampling. The largest "
                    "difference is "
                    f"{worst.size:.0%} of what those allow ({worst.where}). That was made with {made}."
                )
            largest = f"An answer has changed by more than searching and sampling explain ({worst.where})."
        return f"Different. It differs from {folder} in: {parts}. {largest} That was made with {made}."
