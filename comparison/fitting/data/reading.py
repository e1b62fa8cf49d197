"""The record of how a series' table was read, which the user is shown beside the fit."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ode.common import listed, note


class Column(NamedTuple):
    """`role` is the key of [[data]] that uses the column, or a stratum's name. It is empty if none does."""

    heading: str
    role: str
    read_as: str


class Omission(NamedTuple):
    rows: tuple[int, ...]
    reason: str

    def __str__(self) -> str:
        subject = f"Rows {listed(self.rows)} are" if self.rows[1:] else f"Row {self.rows[0]} is"
        return f"{subject} left out: {self.reason}"


class Reading(NamedTuple):
    """`remarks` say what was assumed. `doubts` are questions whose answer could change the fit."""

    columns: tuple[Column, ...] = ()
    left_out: tuple[Omission, ...] = ()
    remarks: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "columns": [column._asdict() for column in self.columns],
            "left_out": [{"rows": list(one.rows), "reason": one.reason} for one in self.left_out],
            "remarks": [*self.remarks, *self.doubts],
        }


@dataclass
class Log:
    """Gathers a `Reading`, and gives a note of each thing that was assumed or left out."""

    path: object
    columns: list[Column] = field(default_factory=list)
    left_out: list[Omission] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def column(self, heading: str, role: str, read_as: str) -> None:
        self.columns.append(Column(heading, role, read_as))

    def leave_out(self, rows: Iterable[int], reason: str) -> None:
        if numbers := tuple(sorted(rows)):
            self.left_out.append(Omission(numbers, reason))
            note(f"{self.path}: {self.left_out[-1]}")

    def remark(self, sentence: str) -> None:
        self.remarks.append(sentence)
        note(f"{self.path}: {sentence}")

    def doubt(self, sentence: str) -> None:
        self.doubts.append(sentence)
        note(f"{self.path}: {sentence}")

    def reading(self, headings: list[str]) -> Reading:
        """With the columns in the order of the table, and those that were not read among them."""
        columns = []
        for heading in filter(None, dict.fromkeys(headings)):
            columns += [one for one in self.columns if one.heading == heading] or [
                Column(heading, "", "not read")
            ]
        return Reading(tuple(columns), tuple(self.left_out), tuple(self.remarks), tuple(self.doubts))
