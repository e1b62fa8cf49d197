"""The part of `analyse` that gives the equilibria."""

from contextlib import suppress
from typing import Any

import numpy as np

import ode
from ode.analysis import (
    Invasion,
    Search,
    counts_at,
    cycle_of,
)
from ode.common import frame, listed, note
from ode.dynamics import briefly, named
from ode.model import age_axis, has_cohorts

from .. import figures
from ..results import Files, text_table
from .by_strata import Part, or_words


def at_the_start(search: Search, say: bool) -> Part:
    """The reproduction number in the starting population, which needs no equilibrium."""
    value = None
    steady = search.steady
    with suppress(ode.InputError):
        if not steady.field(steady.disease_free_guess)[steady.system.infected].any():
            value = Invasion(steady, resident=steady.disease_free_guess).r0
    text = f"In the population as it starts, a case would infect {value:.6g}." if say and value else ""
    return Part({"r_at_start": value}, text, {})


def _sum_in(state: dict[str, float], name: str, names: tuple[str, ...]) -> float | None:
    """The state adds up a selection itself, which counts each person once whatever the types."""
    return state[name] if state.keys() >= set(names) else None


def _left_as_they_start(search: Search) -> tuple[str, ...]:
    """The uninfected groups that only infection changes, as immune cells that neither arrive nor die."""
    steady = search.steady
    kept = np.zeros(len(steady.start), bool)
    for group in steady.uninfected_groups:
        without, with_infection = (
            np.abs(space.project(group * 1.0)).max() for space in (steady.healthy_space, steady.space)
        )
        if without < 1e-9 < with_infection:
            kept |= group
    return briefly(search.model, kept)


def equilibria_part(search: Search, by: str | None, shown_by: str | None) -> Part:
    model, steady, endemic = search.model, search.steady, search.equilibria
    columns = [("endemic, stable" if e.stable else "endemic, unstable", e.state) for e in endemic]
    healthy = None
    with suppress(ode.InputError):
        columns.insert(0, ("disease-free", healthy := steady.as_named(steady.disease_free)))
    header = ["compartment", *(heading for heading, _ in columns)]

    def table(kept: str | None) -> list[tuple[Any, ...]]:
        singles = {name: named(model, model.select(name)) for name in model.sums(kept).names}
        return [
            (name, *(_sum_in(state, name, some) for _, state in columns)) for name, some in singles.items()
        ]

    rows, shown = table(by), table(shown_by)
    left_out = tuple(name for name, *row in shown if None in row)
    cells = [(name, *(or_words(count, "keeps filling") for count in row)) for name, *row in shown]
    lines = [text_table(header, cells)] * bool(columns)
    if left_out:
        note(f"{listed(left_out)}: nobody leaves it and no rate uses it, so it is left out of equilibria.")
    status = "found"
    if not endemic:
        status, sentence = search.absence()
        lines.append(sentence)
    for rate in {e.growth_rate for e in endemic} - {0.0}:
        lines.append(
            f"With infection the population changes at the rate {rate:.4g}, so only its proportions settle."
        )
    cycle = cycle_of(search)
    if cycle:
        lines.append(str(cycle))
    elif endemic and not any(e.stable for e in endemic):
        lines.append("No stable endemic state was found" + ("." if has_cohorts(model) else ", and no cycle."))
    if healthy and (resting := _left_as_they_start(search)):
        lines.append(
            f"Without infection, the number in {listed(resting)} stays at whatever it starts from. The "
            "disease-free state and R0 are for the model's own start."
        )
    if len(groups := ode.groups(model)) > 1:
        lines.append(
            "Nobody moves between these groups of compartments: "
            + "; ".join(listed(briefly(model, model.select(*group)), 4) for group in groups)
            + "."
        )
    keys = ("state", "stable", "largest_real_part", "growth_rate")
    data = {
        "disease_free": healthy,
        "endemic": [{key: getattr(e, key) for key in keys} for e in endemic],
        "endemic_status": status,
        "cycle": cycle,
        "groups": groups,
        "left_out": left_out,
    }
    files: Files = {"equilibria.csv": lambda: frame(rows, header)}
    if age_axis(model) and (stable := next((e for e in endemic if e.stable), None)):
        files["ages.png"] = lambda: figures.age_profile(model, counts_at(model, stable), "the endemic state")
    return Part(data, "\n".join(lines), files | ({"cycle.csv": cycle.to_frame} if cycle else {}))
