"""People grow older at the right pace, and otherwise keep their levels."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..model import (
    Channel,
    ageing_names,
    units_a_year,
)
from .findings import Found, doubt, problem
from .subject import Subject, Written

# A stated rate of ageing may differ from 1 / width by this factor, as it does where deaths are allowed for.
_AGEING_SLACK = 1.6


def ageing(subject: Subject) -> Iterator[Found]:
    layout, system = subject.layout, subject.system
    rates, names = system.rates(subject.probe, subject.p), ageing_names(subject.model, layout)
    for name, axis in layout.axes.items():
        if not axis.bands or axis.of:
            continue
        born = {c.levels.get(name) for c in system.channels if c.source is None}
        moves = axis.cohorts or any(_changes(subject, channel, name) for channel in system.channels)
        if born == {axis.levels[0]} and not moves and len(axis.levels) > 1:
            yield problem(
                "strata",
                f"everybody enters at {axis.levels[0]} and nobody grows older, so the other bands of {name} "
                f"only empty. Give {name} `breaks` without ageing = 0, or an `ageing` rate.",
                ("strata", name),
            )
        for kind in subject.living if axis.ageing else ():
            levels = layout.kinds[kind].levels[name]
            if not layout.kinds[kind].ages:
                message = (
                    f"people in {kind} never grow older. Remove ages = false, unless {kind} is a counter."
                )
                yield doubt("strata", message, ("compartments", kind))
            elif levels[-1] != axis.levels[-1]:
                message = (
                    f"people in {kind} stay in the band {levels[-1]} for life. Let `only` include the older "
                    "bands."
                )
                yield doubt("strata", message, ("compartments", kind))
        moving = subject.out_of(rates, np.array([c.group == names.get(name) for c in system.channels]))
        for index in np.flatnonzero(moving):
            band = subject.cells[index].levels[name]
            low, high = axis.bands[axis.levels.index(band)]
            years = 1 / (moving[index] * (units_a_year(subject.model) or 1.0))
            if not 1 / _AGEING_SLACK < years / (high - low) < _AGEING_SLACK:
                yield doubt(
                    "strata",
                    f"people spend {years:.3g} years in the band {band}, which is {high - low:g} years wide. "
                    "Leave out `ageing` to get 1 / width.",
                    ("strata", name),
                )
                break


def _changes(subject: Subject, channel: Channel, axis: str) -> tuple[str, str] | None:
    """The old and the new level, if the channel changes it."""
    if channel.source is None or channel.target is None:
        return None
    old, new = (subject.cells[end].levels.get(axis) for end in (channel.source, channel.target))
    return (old, new) if old and new and old != new else None


def changes_of_level(subject: Subject) -> Iterator[Found]:
    for one in subject.transitions:
        channels = [subject.system.channels[k] for k in one.channels]
        for name, axis in subject.layout.axes.items():
            steps = [(c, step) for c in channels if (step := _changes(subject, c, name))]
            if not steps or (name in one.transition.into and axis is not subject.sex):
                continue
            channel, (old, new) = steps[0]
            message = (
                f"{one.name} moves people from the {name} {old} to {new}. Leave the level out of `to`, so "
                "that they keep theirs."
            )
            is_younger = any(axis.levels.index(b) < axis.levels.index(a) for _, (a, b) in steps)
            if axis is subject.sex or (axis.bands and not axis.of and is_younger):
                yield problem("strata", message, (*one.place, "to"))
            elif not (channel.internal or one.transition.infection or axis.bands):
                yield doubt("strata", message, (*one.place, "to"))
        yield from _ageing_twice(subject, one)


def _ageing_twice(subject: Subject, one: Written) -> Iterator[Found]:
    for name in ageing_names(subject.model, subject.layout):
        levels, channels = (
            subject.layout.axes[name].levels,
            [subject.system.channels[k] for k in one.channels],
        )
        steps = [
            step for channel in channels if channel.internal and (step := _changes(subject, channel, name))
        ]
        if any(levels.index(new) == levels.index(old) + 1 for old, new in steps):
            yield problem(
                "strata",
                f"{one.name} moves people up a band of {name}, and so does the stratum itself, so they age "
                f"twice. Remove {one.name}, or give {name} ageing = 0.",
                one.place,
            )
