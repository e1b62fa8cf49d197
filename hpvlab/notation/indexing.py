"""Write a formula of a model file with indices: `own.I` becomes I with the indices of a person's stratum.

The rules are those by which `ode.model.structure.scope` reads a formula in one stratum.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import ode
from ode.model import (
    PAIR,
    TIME,
    TOTAL,
    Call,
    Expr,
    Extras,
    is_sum,
    layout_of,
    names_in,
    parse,
    qualified,
    read_selection,
    read_with_years,
    render,
    scope_of,
    spans_of,
    structure_of,
    summed_strata,
)

from .formulas import Among, Formula, Index, Name, Operation, Role, Sum, negative, product_of

Indices = Mapping[str, Index]


@dataclass(frozen=True)
class _Context:
    """`own` are the indices of the person, and `summed` the strata over which the nearest sum runs.

    `whose` is the `own` or `partner` that stood before the definition that is being written out.
    """

    own: Indices
    has_partners: bool
    summed: tuple[str, ...] = ()
    whose: str = ""
    beside_contacts: bool = False


class Indexer:
    """A model without strata is taken as one with a single stratum."""

    def __init__(self, model: ode.Model) -> None:
        self.model = model
        self.layout = structure_of(model) or layout_of(model, Extras(format=model.format))
        self.scope = scope_of(model, self.layout)

    def strata_read_by(self, expr: Expr) -> list[str]:
        """The strata of a person by which a formula's value differs."""
        needed = self.scope.needs(self.scope.lowered(render(expr))).own
        return [axis for axis in self.layout.axes if axis in needed]

    def stands_alone(self, definition: str) -> bool:
        """A definition that speaks of a partner has a meaning only within a sum."""
        return not self.scope.needs(self.scope.lowered(definition)).has_partner

    def formula(self, expr: Expr, own: Indices | None = None, has_partners: bool = True) -> Formula:
        """For a person with the indices `own`. Without `has_partners`, her `contacts` are 0."""
        return self._read(expr, _Context(own or {}, has_partners))

    def _uses_contacts(self, expr: Expr) -> bool:
        return PAIR in names_in(self.scope.lowered(render(expr)))

    def _read(self, expr: Expr, context: _Context) -> Formula:
        if isinstance(expr, str):
            return self._name(expr, context)
        if not isinstance(expr, Call):
            return float(expr)
        if is_sum(expr):
            return self._sum(expr, context)
        first, *rest = (self._read(arg, context) for arg in expr.args)
        if expr.op in ("*", "/") and isinstance(first, Operation) and first.op == "neg":
            # The parser gives the sign of -a * b to a alone.
            return negative(Operation(expr.op, (first.args[0], *rest)))
        return Operation(expr.op, (first, *rest))

    def _sum(self, call: Call, context: _Context) -> Formula:
        summed = tuple(summed_strata(call)) or self.layout.personal
        beside_contacts = self._uses_contacts(call.args[0])
        if beside_contacts and not context.has_partners:
            return 0.0
        inside = replace(context, summed=summed, whose="", beside_contacts=beside_contacts)
        body = self._read(call.args[0], inside)
        over = tuple(Among(Index(axis, 1), self.layout.axes[axis].levels) for axis in summed)
        return Sum(over, body) if over else body

    def _name(self, text: str, context: _Context) -> Formula:
        prefix, name, selection = qualified(self.model.total if text == TOTAL else text)
        whose = "partner" if context.whose == "partner" else prefix or context.whose
        if text == TIME or (name == "t" and self.scope.has_time):
            return Name("t", role=Role.TIME)
        if name in self.model.definitions:
            return self._definition(name, whose, context)
        if name == "contacts" and self.model.mixing:
            own = [context.own[axis] for axis in self.strata_read_by(name)]
            return Name(name, (*own, *(Index(axis, 1) for axis in self.layout.personal)), Role.CONTACTS)
        if name in self.layout.tables:
            return self._parameter(name, whose, selection, context)
        if name in self.layout.kinds or name == self.model.total:
            return self._count(name, whose, selection, context)
        return Name(name)

    def _definition(self, name: str, whose: str, context: _Context) -> Formula:
        """It is written out wherever it means something else than in its own equation."""
        axes = self.strata_read_by(name)
        loses_contacts = not context.has_partners and self._uses_contacts(name)
        if whose or loses_contacts or not self.stands_alone(name) or not set(axes) <= context.own.keys():
            return self._read(parse(self.model.definitions[name]), replace(context, whose=whose))
        return Name(name, tuple(context.own[axis] for axis in axes))

    def _parameter(self, name: str, whose: str, selection: str, context: _Context) -> Formula:
        stated, indices = read_selection(self.layout.table_axes(name), selection, name), []
        for by in self.layout.tables[name]:
            axis = by.removeprefix("partner.")
            is_partners = (axis != by) != (whose == "partner")
            if by in stated:
                indices.append(Index(axis, levels=tuple(stated[by])))
            elif is_partners and axis in context.summed:
                indices.append(Index(axis, 1))
            else:
                indices.append(context.own[axis])
        return Name(name, tuple(indices))

    def _count(self, name: str, whose: str, selection: str, context: _Context) -> Formula:
        layout, role = self.layout, Role.GIVEN
        if whose == "partner" and context.beside_contacts and self.scope.unpartnered:
            if name in self.scope.unpartnered:
                return 0.0
            role = Role.PARTNERED if name == self.model.total else role
        axes = list(layout.kinds[name].levels) if name in layout.kinds else list(layout.personal)
        stated, years = read_with_years({axis: layout.axes[axis] for axis in axes}, selection, name)
        if years and layout.cohort_axis:
            stated[layout.cohort_axis.name] = spans_of(layout.cohort_axis, years)
        indices, conditions = [], list[Formula]()
        for axis in axes:
            index = None
            if whose == "partner" and axis in context.summed:
                index = Index(axis, 1)
            elif whose == "own" if axis in layout.personal else axis not in stated:
                index = context.own.get(axis)
            if index is not None:
                indices.append(index)
                if axis in stated:
                    conditions.append(Among(index, tuple(stated[axis])))
            elif axis in stated:
                indices.append(Index(axis, levels=tuple(stated[axis])))
        return product_of([*conditions, Name(name, tuple(indices), role)])
