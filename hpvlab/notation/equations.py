"""A model's equations, broken into lines that fit a page."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import ode
from ode.model import Letters, parse

from .formulas import (
    Formula,
    Index,
    Name,
    Operation,
    Role,
    Sum,
    everything_in,
    free_indices,
    parts_of,
    replaced,
    signed_terms,
    total,
)
from .indexing import Indexer
from .layout import Gap, Math, Quotient, run, width
from .terms import right_sides
from .typesetting import Typesetter, is_signed

# In ems: what a page of 16 cm in 11 pt leaves beside the left side of an equation and its number.
LINE_WIDTH = 30.0
# A part that is narrower than this is not worth a name of its own.
_NARROWEST_ABBREVIATION = 3.0


class Equation(NamedTuple):
    """`lines` hold the right side. Each but the first begins with a sign."""

    left: Math
    lines: list[Math]


class Notation:
    """Everything of one model that a document sets as mathematics."""

    def __init__(self, model: ode.Model) -> None:
        self.model, self.indexer, self.typeset = model, Indexer(model), Typesetter(model)
        self.symbols = self.typeset.symbols
        self._abbreviations: dict[Formula, Name] = {}

    @cached_property
    def derivatives(self) -> dict[Name, Formula]:
        return right_sides(self.indexer)

    @cached_property
    def definitions(self) -> dict[Name, Formula]:
        """The model's own, and then the total if any equation uses it."""
        found = {}
        for name, text in self.model.definitions.items():
            if self.indexer.stands_alone(name):
                own = {axis: Index(axis) for axis in self.indexer.strata_read_by(name)}
                found[Name(name, tuple(own.values()))] = self.indexer.formula(parse(text), own)
        layout, formulas = self.indexer.layout, [*self.derivatives.values(), *found.values()]
        used = {
            (part.name, part.role)
            for one in formulas
            for part in everything_in(one)
            if isinstance(part, Name)
        }
        stratum = tuple(map(Index, layout.personal))
        # The copy of any one independent type holds everybody.
        one_type = tuple(
            Index(a) for a, axis in layout.axes.items() if a in layout.personal or axis.independent
        )
        for role, left_out in ((Role.GIVEN, set()), (Role.PARTNERED, self.indexer.scope.unpartnered)):
            if (self.model.total, role) in used:
                counts: list[Formula] = [
                    Name(kind, one_type) for kind in layout.kinds if kind not in left_out
                ]
                found[Name(self.model.total, stratum, role)] = total(counts)
        return found

    @cached_property
    def parts(self) -> list[Formula]:
        """Every part of every equation, so that a text can explain the notation that is used."""
        formulas = [*self.derivatives.values(), *self.definitions.values()]
        return [part for formula in formulas for part in everything_in(formula)]

    def inline(self, text: str | float) -> Math:
        """A formula of the model's file, with an index for each stratum by which it differs."""
        own = {axis: Index(axis) for axis in self.indexer.layout.axes}
        return self.typeset(self.indexer.formula(parse(text), own))

    def _part_to_abbreviate(self, term: Formula) -> Formula | None:
        """A plain sum if there is one, as papers write k = γ + μ. Otherwise any part will do."""
        parts = [part for part in everything_in(term) if part is not term and parts_of(part)]
        widths = {part: width(self.typeset(part)) for part in parts}
        parts = [part for part in widths if widths[part] >= _NARROWEST_ABBREVIATION]
        is_product = isinstance(term, Operation) and term.op == "*"
        # Of the sum a + b + c, the part a + b is no bracket.
        inner = {arg for part in parts if is_signed(part) for arg in parts_of(part)}
        sums = [part for part in parts if isinstance(part, Sum) or (is_signed(part) and part not in inner)]
        fitting = [part for part in parts if widths[part] <= LINE_WIDTH]
        if is_product and (too_wide := [part for part in sums if part not in fitting]):
            return too_wide[0]
        plain = [one for one in sums if not any(other in sums for other in list(everything_in(one))[1:])]
        return max(plain or fitting or parts, key=widths.__getitem__, default=None)

    def _shortened(self, formula: Formula, added: list[Formula]) -> Formula:
        """With names for its parts until each term fits a line. The new ones are appended to `added`."""
        while True:
            wide = [term for _, term in signed_terms(formula) if width(self.typeset(term)) > LINE_WIDTH]
            part = next(filter(None, map(self._part_to_abbreviate, wide)), None)
            if part is None:
                return formula
            if part not in self._abbreviations:
                label = str(len(self._abbreviations) + 1)
                self._abbreviations[part] = Name(label, free_indices(part), Role.ABBREVIATION)
                added.append(part)
            formula = replaced(formula, part, self._abbreviations[part])

    def _equation(self, left: Math, right: Formula) -> Equation:
        lines: list[list[Math]] = [[]]
        for term in self.typeset.terms(right):
            if lines[-1] and width(run(*lines[-1], term)) > LINE_WIDTH:
                lines.append([])
            lines[-1].append(term)
        return Equation(left, [run(*line) for line in lines])

    def displayed(self, sides: list[tuple[Math, Formula]]) -> list[Equation]:
        """These equations, followed by those of the abbreviations that they need."""
        added: list[Formula] = []
        equations = [self._equation(left, self._shortened(right, added)) for left, right in sides]
        # An abbreviation may need others, which join the list while it is being read.
        for part in added:
            left = self.typeset(self._abbreviations[part])
            equations.append(self._equation(left, self._shortened(part, added)))
        return equations

    def equations(self) -> list[Equation]:
        """The differential equations, and then the definitions."""
        d, sides = Letters("d"), []
        for count, right in self.derivatives.items():
            left: Math = Quotient(run(d, Gap(), self.typeset(count)), run(d, Letters("t")))
            sides.append((left, right))
        return self.displayed(
            sides + [(self.typeset(name), right) for name, right in self.definitions.items()]
        )
