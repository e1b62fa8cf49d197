"""How far each infection of a model is one of the fully susceptible, as its own rate shows."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from ..common import note
from ..dynamics import groups_of, system_of, vector
from ..model import (
    Expr,
    Model,
    Qualified,
    Transition,
    calls_in,
    divide,
    factors_of,
    is_sum,
    multiply,
    names_in,
    qualified,
    quotient,
    read_selection,
    render,
    structure_of,
    sum_of,
)
from .rewriting import (
    Document,
    Table,
    as_move,
    counts_of,
    inlined,
    with_leaves,
)

# The names of a stratum that protects, or of its levels, and those of its level without protection.
_PROTECTING = re.compile(r"vacc|vax|immun|protect|dose", re.IGNORECASE)
_UNPROTECTED = re.compile(r"(no|none|never|0|naive)$|un|non?[ _-]|not", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Infection:
    """A rate per person of `coefficient` times `force`. Only the force depends on the state."""

    transition: Transition
    table: Table
    coefficient: Expr
    force: Expr
    groups: frozenset[int]

    @property
    def sources(self) -> list[str]:
        return list(self.table["from"])

    @property
    def targets(self) -> set[str]:
        return {self.table["to"]} if isinstance(self.table["to"], str) else set(self.table["to"])


def infections_of(model: Model, document: Document) -> list[Infection]:
    counts, members, found = counts_of(model) | {"contacts"}, groups_of(model).buckets, []

    def reads_state(factor: Expr) -> bool:
        return any(qualified(name).name in counts for name in names_in(factor))

    for transition, written in zip(model.transitions, document["transitions"]):
        table = as_move(model, transition) if transition.reactants else written
        if not (transition.infection and table and table.keys() >= {"from", "to", "rate"}):
            continue
        above, below = factors_of(inlined(model, table["rate"]))
        if not any(map(reads_state, above)):
            continue
        force = quotient(*(sorted(filter(reads_state, side), key=render) for side in (above, below)))
        coefficient = quotient(*([f for f in side if not reads_state(f)] for side in (above, below)))
        groups = np.flatnonzero(members[:, model.select(*table["from"])].any(axis=1))
        found.append(Infection(transition, table, coefficient, force, frozenset(groups.tolist())))
    return found


def _rank(model: Model, infection: Infection, source: str) -> tuple[bool, bool, int, int]:
    """The lowest is taken for fully susceptible: uninfected, called so, and with the plainest rate."""
    first = int(model.select(source).argmax())
    compartment = model.compartments[model.names[first]]
    is_called_so = source[0] in "Ss" or compartment.label.lower().startswith("susceptible")
    return compartment.infected, not is_called_so, sum(map(len, factors_of(infection.coefficient))), first


def _ratio(top: Expr, bottom: Expr) -> Expr:
    """Without their common factors, so that it stays right if one of those is set to 0."""
    above, below = map(Counter, factors_of(divide(top, bottom)))
    return quotient(list((above - below).elements()), list((below - above).elements()))


def _share(part: Expr, parts: list[Expr]) -> Expr:
    """part / sum(parts), without the factors that they all have."""
    sides = [list(map(Counter, factors_of(one))) for one in (part, *parts)]
    common = [Counter(side) for side in sides[0]]
    for above, below in sides:
        common = [common[0] & above, common[1] & below]
    top, *terms = (
        quotient(list((above - common[0]).elements()), list((below - common[1]).elements()))
        for above, below in sides
    )
    return _ratio(top, sum_of(terms))


class Susceptibilities:
    """Each infection's rate as a multiple of that of the fully susceptible."""

    def __init__(self, model: Model, infections: list[Infection]) -> None:
        self.model, self.infections = model, infections

    def _reference(self, among: list[Infection], of: Infection) -> tuple[Infection, str]:
        choices = [(one, source) for one in among if one.groups >= of.groups for source in one.sources]
        return min(choices, key=lambda choice: _rank(self.model, *choice))

    def _leaving(self, source: str, like: Infection) -> list[Infection]:
        """The infections that take the same people out of this compartment."""
        first = int(self.model.select(source).argmax())
        return [
            one
            for one in self.infections
            if self.model.select(*one.sources)[first] and one.transition.only == like.transition.only
        ]

    def _with_unit_counts(self, infection: Infection) -> Expr:
        counts = counts_of(self.model)
        force = with_leaves(infection.force, lambda leaf: 1.0 if leaf.name in counts else str(leaf))
        return multiply(infection.coefficient, force)

    def _relative(self, infection: Infection, theirs: list[Infection]) -> Expr:
        """For a force of another form than theirs: the ratio of the rates where all counts are equal."""
        if not any(map(is_sum, calls_in(one.force for one in (infection, *theirs)))):
            return _share(self._with_unit_counts(infection), list(map(self._with_unit_counts, theirs)))
        system = system_of(self.model)
        rates, groups = (
            system.rates(np.ones(system.size), vector(self.model)),
            [c.group for c in system.channels],
        )
        own, *others = (
            rates[chosen].sum() / len(set(system.sources[chosen]))
            for chosen in (np.array(groups) == one.transition.name for one in (infection, *theirs))
        )
        ratio = float(own / sum(others)) if sum(others) else 1.0
        note(
            f"the rate of {infection.transition.name} is not a multiple of that of the fully susceptible. "
            f"Its people get {ratio:.3g} times the force from outside, whatever a scenario sets. To make "
            "that follow the parameters, write the rate like (1 - efficacy) * force."
        )
        return ratio

    def of(self, infection: Infection) -> tuple[Expr, Infection]:
        """The multiple, and the infection of the fully susceptible.

        Where those meet several forces, as of several types, each gets an equal part.
        """
        alike = [one for one in self.infections if one.force == infection.force]
        reference, source = self._reference(alike, infection)
        best, best_source = self._reference(self.infections, infection)
        if best_source != source and best_source not in reference.sources:
            theirs = self._leaving(best_source, best)
            if any(one.targets & infection.targets for one in theirs):
                return self._relative(infection, theirs), best
            if _rank(self.model, best, best_source)[:2] < _rank(self.model, reference, source)[:2]:
                note(
                    f"{source} has a force of infection of its own, so it is taken to be fully susceptible "
                    "to infection from outside."
                )
        leaving = self._leaving(source, reference)
        coefficients = [one.coefficient for one in leaving if one.force == infection.force]
        forces = float(len({one.force for one in leaving}))
        return divide(_share(infection.coefficient, coefficients), forces), reference


def protection(model: Model, reference: Infection) -> Expr:
    """Where a stratum such as `vaccinated` protects: the rate at each level over that at its first one."""
    layout = structure_of(model)
    if layout is None:
        return 1.0
    unprotected = {
        name: next((level for level in axis.levels if _UNPROTECTED.match(level)), axis.levels[0])
        for name, axis in layout.axes.items()
        if name in layout.personal and _PROTECTING.search(" ".join([name, *axis.levels]))
    }

    def at_first_level(leaf: Qualified) -> Expr:
        stated = read_selection(layout.table_axes(leaf.name), leaf.selection, leaf.name)
        words = [f"{axis}={level}" for axis, levels in stated.items() for level in levels]
        added = [
            f"{a}={v}"
            for a, v in unprotected.items()
            if a in layout.tables.get(leaf.name, ()) and a not in stated
        ]
        return str(leaf._replace(selection=",".join(words + added)) if added else leaf)

    return _ratio(reference.coefficient, with_leaves(reference.coefficient, at_first_level))
