"""How the tables of a fit were read: for the terminal, for JSON, and as part of a page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ode.common import frame, listed

if TYPE_CHECKING:
    from collections.abc import Iterable

    from comparison.fitting import Problem

    from .report import Report

_TITLE = "How the data were read"


def readings_data(problem: Problem) -> list[dict[str, Any]]:
    return [
        {"series": one.name, "observations": len(one.rows.values), **one.rows.reading.to_dict()}
        for one in problem.series
    ]


def readings_text(problem: Problem) -> list[str]:
    """Series that were read alike, as those of several conditions often are, share their lines."""
    names: dict[tuple[str, ...], list[str]] = {}
    for one in problem.series:
        reading = one.rows.reading
        lines = [f"{c.heading} ({c.role}): {c.read_as}" for c in reading.columns if c.role]
        if unread := [column.heading for column in reading.columns if not column.role]:
            lines.append(f"Not read: {listed(unread, 12)}")
        names.setdefault((*lines, *map(str, reading.left_out), *reading.remarks), []).append(one.name)
    return [
        line
        for lines, own in names.items()
        for line in (f"{_TITLE}, for {listed(own)}:", *(f"  {line}" for line in lines))
    ]


def _sentences(problem: Problem) -> Iterable[str]:
    for one in problem.series:
        for sentence in (*one.rows.reading.left_out, *one.rows.reading.remarks):
            yield f"{one.name}: {sentence}"


def add_readings(report: Report, problem: Problem) -> None:
    report.section(_TITLE)
    rows = [(one.name, *column) for one in problem.series for column in one.rows.reading.columns]
    report.table(frame(rows, ["series", "column", "used as", "read as"]))
    if sentences := list(_sentences(problem)):
        report.points(sentences)
