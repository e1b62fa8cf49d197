"""Tell the living from the dead and the counters."""

from __future__ import annotations

import re

import numpy as np

from ..common import Array
from ..model import Model
from .groups import groups_of
from .system import system_of

_DEAD = re.compile(r"^D[a-z]?\d* |\b(?i:dead|deaths?|died|deceased|cum|cumulative)")


def living_of(model: Model) -> Array:
    """All but the dead and the counters.

    A compartment that only collects is taken for one of those if it is called so, if the outcome `deaths`
    leads to it, if it counts events without taking anybody, or if everybody else of its kind can die.
    """
    system, groups = system_of(model), groups_of(model)
    living, everyone = np.ones(system.size, bool), np.ones(system.size, bool)
    if not groups.collects.any():
        return living
    fatal = model.outcomes.get("deaths", ())
    deaths = np.array([channel.group in fatal for channel in system.channels])
    moving = ~np.array([channel.internal for channel in system.channels])
    adds = np.bincount(system.steps.channels, system.steps.steps, len(moving)) > 0
    # Deaths leave the model, or take everybody to one collector at one rate.
    rates = [channel.group if system.layout else channel.written for channel in system.channels]
    into_collectors = system.changing(groups.collects, 1) & moving
    ways = [~system.changing(everyone, 1)]
    ways += [
        into_collectors & [rate == one for rate in rates]
        for one in {rates[k] for k in np.flatnonzero(into_collectors)}
    ]
    mortal = [system.changed_by(way, -1) for way in ways]
    totals = model.sums("total")
    for name, members in zip(totals.names, totals.members):
        sinks = np.isin(np.arange(system.size), members) & groups.collects
        if not sinks.any():
            continue
        arriving = system.changing(sinks, 1) & moving
        peers = (
            np.any([groups.around(int(index)) for index in np.flatnonzero(sinks)], axis=0) & ~groups.collects
        )
        counter = (adds & system.reads_state)[arriving].all()
        called_so = _DEAD.search(
            f"{name} {model.compartments[system.names[members[0]]].label}".replace("_", " ")
        )
        outlives = peers.any() and any(can_die[peers].all() for can_die in mortal)
        living[sinks] = not (counter or called_so or outlives or arriving[deaths].any())
    return living
