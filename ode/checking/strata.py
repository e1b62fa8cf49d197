"""Strata divide people, and must not change the model by merely existing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..common import Array
from ..model import (
    PAIR,
    Axis,
    calls_in,
    label,
    names_in,
    qualified,
    read_with_years,
)
from .findings import Found, problem
from .subject import Subject, Written


def _is_a_weight(subject: Subject, name: str, axis: Axis) -> bool:
    """Whether a partner's parameter chooses among the levels: it holds a zero, or sums to 1 along them."""
    by, table = subject.layout.tables[name], subject.table(name)
    return bool((table == 0).any() or np.allclose(table.sum(axis=by.index(axis.name)), 1))


def _tells_levels_apart(subject: Subject, one: Written, axis: Axis) -> bool:
    """Whether a rate says how much it takes from each level, by a selection, a matrix or [mixing]."""
    layout, mixing = subject.layout, subject.model.mixing
    for leaf in names_in(one.rate):
        whose, name, selection = qualified(leaf)
        by = layout.tables.get(name, ())
        if leaf == PAIR and mixing and axis.name in (mixing.between, *mixing.prefer):
            return True
        if f"partner.{axis.name}" in by:
            return True
        has = layout.kinds[name].levels if name in layout.kinds else layout.personal
        axes = layout.table_axes(name) or {key: layout.axes[key] for key in has}
        if selection and axis.name in read_with_years(axes, selection, name).choice:
            return True
        if (
            whose == "partner"
            and axis.name in by
            and PAIR not in names_in(one.rate)
            and _is_a_weight(subject, name, axis)
        ):
            return True
    return False


def _neutral(subject: Subject, axis: Axis, level: str) -> Array:
    """The parameters, with the values of this level at every level."""
    p, places = subject.p.copy(), {name: k for k, name in enumerate(subject.model.parameters)}
    for name, entries in subject.layout.entries.items():
        for entry, levels in entries.items():
            if axis.name in levels:
                p[places[entry]] = subject.p[places[label(name, levels | {axis.name: level})]]
    return p


def _gathered_and_spread(subject: Subject, axis: Axis, level: str) -> tuple[Array, Array]:
    """Two states with the same totals: one with everybody at this level, and one with equal numbers
    at all.
    """
    layout, gathered, spread = subject.layout, np.zeros(subject.system.size), np.zeros(subject.system.size)
    for k, slot in enumerate(layout.slots.values()):
        if layout.kinds[slot.cell.kind].levels[axis.name] != axis.levels:
            continue
        twin = layout.cells[label(slot.cell.kind, slot.cell.levels | {axis.name: level})]
        count = subject.probe[layout.places[layout.slot_name(twin, {})]]
        spread[k], gathered[k] = count, count * len(axis.levels) * (twin is slot.cell)
    return gathered, spread


def inert_strata(subject: Subject) -> Iterator[Found]:
    """If no value differs by a stratum, a person's rates cannot depend on how people are spread over it."""
    system = subject.system
    for axis in (subject.layout.axes[name] for name in subject.layout.personal):
        tested = [
            one
            for one in subject.transitions
            if one.sources and subject.reads_counts(one.rate) and not _tells_levels_apart(subject, one, axis)
        ]
        for level in dict.fromkeys(axis.levels[k] for k in (len(axis.levels) // 2, 0, -1)):
            if not tested or len(axis.levels) == 1:
                break
            p = _neutral(subject, axis, level)
            gathered, spread = (system.rates(x, p) for x in _gathered_and_spread(subject, axis, level))
            for one in list(tested):
                ks = [k for k in one.channels if system.channels[k].levels.get(axis.name) == level]
                # A rate that needs people at other levels, such as the other sex, says how it takes from
                # them.
                if gathered[ks].any() and not np.allclose(
                    gathered[ks], spread[ks], rtol=1e-6, atol=0, equal_nan=True
                ):
                    tested.remove(one)
                    yield _not_inert(subject, one, axis, spread[ks].sum() / gathered[ks].sum())


def _not_inert(subject: Subject, one: Written, axis: Axis, ratio: float) -> Found:
    message = (
        f"merely dividing people by {axis.name} multiplies the rate of {one.name} by {ratio:.3g}, even with "
        f"the same values in every level. So it changes {'R0 and ' if one.transition.infection else ''}the "
        "totals."
    )
    others = [name for name in subject.layout.personal if name != axis.name]
    matrices = {
        by for name in names_in(one.rate) for by in subject.layout.tables.get(qualified(name).name, ())
    }
    named = [name for name in others if f"partner.{name}" in matrices]
    has_sum = any(call.op == "sum" for call in calls_in([one.rate]))
    if has_sum and named and PAIR not in names_in(one.rate):
        cure = (
            f"Its sum runs over {axis.name} too. In format 3, write sum(..., {', '.join(named)}) to leave "
            "that out."
        )
    elif has_sum:
        cure = (
            "Weight each stratum's prevalence by the share of contacts there, as in sum(contacts * "
            "partner.I / partner.N)."
        )
    else:
        cure = "Count the same people above and below the line, as in I / N or own.I / own.N."
    return problem("strata", f"{message} {cure}", one.at_rate)
