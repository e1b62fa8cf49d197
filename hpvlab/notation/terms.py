"""The right side of each compartment's equation, with indices in place of an equation for each stratum.

The terms are gathered from the routes that the engines use. So a term has a condition wherever its transition
holds only in some strata, a sum wherever several strata feed one, and a factor wherever a flow is shared.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from ode.dynamics import system_of
from ode.model import (
    Call,
    Cell,
    Expansion,
    Expr,
    Levels,
    RouteShare,
    Transition,
    ageing_names,
    parse,
)

from .formulas import (
    Among,
    Formula,
    Index,
    Name,
    Operation,
    Role,
    Sum,
    everything_in,
    negative,
    product_of,
    total,
)
from .indexing import Indexer

# Where a level belongs: to the compartment of the equation, to the flow's source, or to its rate.
_OWN, _SOURCE, _RATE = "own", "source", "rate"


class _Variable(NamedTuple):
    place: str
    axis: str


# One single flow, as the level of each variable.
_Case = dict[_Variable, str]


class _Flow(NamedTuple):
    """What the single flows of one term have in common. `rate` is a name where the file has no formula."""

    transition: str
    rate: Expr | Name
    source: str = ""
    share: Expr = 1.0
    is_infection: bool = False


class _Term(NamedTuple):
    adds: bool
    flow: _Flow
    variables: tuple[_Variable, ...]


def _without_divisor(weight: Expr, share: Expr) -> tuple[Expr, Fraction]:
    """A weight is a share, which may be divided equally among several strata."""
    if (
        weight != share
        and isinstance(weight, Call)
        and weight.op == "/"
        and isinstance(weight.args[1], float)
    ):
        return weight.args[0], 1 / Fraction(weight.args[1])
    return weight, Fraction(1)


def _levels_taken(cases: list[_Case], variable: _Variable) -> set[str]:
    return {case[variable] for case in cases}


class _Gathering:
    """Collects the single flows into and out of each compartment."""

    def __init__(self, indexer: Indexer) -> None:
        self.indexer, self.layout, self.scope = indexer, indexer.layout, indexer.scope
        self.expansion = Expansion(indexer.model, self.layout)
        self.cells = [slot.cell for slot in self.layout.slots.values()]
        self.terms: dict[str, dict[_Term, dict[tuple[str, ...], Fraction]]] = {
            name: defaultdict(lambda: defaultdict(Fraction)) for name in self.layout.kinds
        }
        self._strata: dict[Expr | Name, list[str]] = {}
        for transition in indexer.model.transitions:
            if transition.reactants or transition.products:
                self._add_reaction(transition)
            else:
                for portions in self.expansion.portions(transition):
                    self._add_moves(transition, portions)
        for axis, name in ageing_names(indexer.model, self.layout).items():
            if not self.layout.axes[axis].cohorts:
                self._add_ageing(axis, name)

    def _read_in(self, formula: Expr | Name, levels: Levels) -> dict[str, str]:
        """Those of these levels on which a formula depends."""
        if formula not in self._strata:
            if isinstance(formula, Name):
                self._strata[formula] = [index.axis for index in formula.indices]
            else:
                self._strata[formula] = self.indexer.strata_read_by(formula)
        return {axis: levels[axis] for axis in self._strata[formula] if axis in levels}

    def _add(
        self, cell: Cell, flow: _Flow, source: Cell | None, read: Levels, factor: Fraction = Fraction(1)
    ) -> None:
        """A negative `factor` is for a flow out of the cell."""
        places = {_OWN: cell.levels, _SOURCE: source.levels if source else {}, _RATE: read}
        case = {
            _Variable(place, axis): level for place, some in places.items() for axis, level in some.items()
        }
        self.terms[cell.kind][_Term(factor > 0, flow, tuple(case))][tuple(case.values())] += abs(factor)

    def _add_moves(self, transition: Transition, portions: list[RouteShare]) -> None:
        """The portions are those of one source, or those of an entry."""
        source = portions[0].route.source
        rate = Name(transition.name, role=Role.HAZARD) if transition.wait else parse(transition.rate)
        flow = _Flow(transition.name, rate, source.kind if source else "", 1.0, transition.infection)
        reads = [self._read_in(rate, portion.levels) for portion in portions]
        moving = [one for one in portions if source is None or one.route.target is not source]
        # Where all branches have one rate, their shares add up to 1, and the source loses a single flow.
        is_one_loss = len(moving) == len(portions) and all(read == reads[0] for read in reads)
        if source and is_one_loss:
            self._add(source, flow, source, reads[0], Fraction(-1))
        for route, levels, weight in moving:
            written = transition.targets.get(route.branch, 1.0)
            share = self.scope.read(self.scope.lowered(written), levels)
            found, factor = _without_divisor(weight, share)
            read = self._read_in(rate, levels)
            if found == share:
                found = parse(written)
                read |= self._read_in(found, levels)
            if route.target:
                self._add(route.target, flow._replace(share=found), source, read, factor)
            if source and not is_one_loss:
                self._add(source, flow._replace(share=found), source, read, -factor)

    def _add_reaction(self, transition: Transition) -> None:
        rate = parse(transition.rate)
        for channel in self.expansion.channels:
            if channel.group != transition.name:
                continue
            whole = self.scope.read(self.scope.lowered(transition.rate), channel.levels)
            factor, read = _without_divisor(channel.written, whole)[1], self._read_in(rate, channel.levels)
            for place, step in channel.change.items():
                flow = _Flow(transition.name, rate, share=abs(step))
                self._add(self.cells[place], flow, None, read, factor if step > 0 else -factor)

    def _add_ageing(self, axis: str, name: str) -> None:
        given = self.indexer.model.strata[axis].ageing
        rate = Name(axis, (Index(axis),), Role.AGEING) if given is None else parse(given)
        moves = {}
        for channel in self.expansion.channels:
            if channel.group == name and channel.source is not None and channel.target is not None:
                moves[self.cells[channel.source].name] = self.cells[channel.target]
        for start, target in moves.items():
            source = self.layout.cells[start]
            flow, read = _Flow(name, rate, source.kind), self._read_in(rate, source.levels)
            self._add(target, flow, source, read)
            self._add(source, flow, source, read, Fraction(-1))


class _Writer:
    """Writes the single flows of one term as few formulas with indices."""

    def __init__(self, indexer: Indexer, compartment: str, term: _Term) -> None:
        self.indexer, self.axes = indexer, indexer.layout.axes
        self.levels, self.flow = indexer.layout.kinds[compartment].levels, term.flow
        self.variables = term.variables
        read = {one.axis: Index(one.axis) for one in self.variables if one.place == _RATE}
        written = [expr for expr in (self.flow.share, self.flow.rate) if not isinstance(expr, Name)]
        parts = [part for expr in written for part in everything_in(indexer.formula(expr, read))]
        # A sum over partners has the single primes.
        self.primes = 2 if any(isinstance(part, Sum) for part in parts) else 1

    def _is_band_below(self, cases: list[_Case], variable: _Variable) -> bool:
        axis, own = self.axes[variable.axis], _Variable(_OWN, variable.axis)
        below = dict(zip(axis.levels[1:], axis.levels))
        return axis.ageing and all(below.get(case.get(own, "")) == case[variable] for case in cases)

    def _indices(self, cases: list[_Case]) -> tuple[dict[_Variable, Index], list[_Variable]]:
        """The index of each variable, and the variables that do not follow from others."""
        indices: dict[_Variable, Index] = {}
        free: list[_Variable] = []
        for variable in self.variables:
            earlier = [one for one in indices if one.axis == variable.axis]
            same = [one for one in earlier if all(case[one] == case[variable] for case in cases)]
            levels = _levels_taken(cases, variable)
            if same:
                indices[variable] = indices[same[0]]
            elif variable.place != _OWN and len(levels) == 1:
                indices[variable] = Index(variable.axis, levels=tuple(levels))
            elif variable.place != _OWN and self._is_band_below(cases, variable):
                indices[variable] = Index(variable.axis, shift=-1)
            else:
                taken = sum(indices[one].primes > 0 for one in earlier)
                indices[variable] = Index(variable.axis, 0 if variable.place == _OWN else self.primes + taken)
                free.append(variable)
        return indices, free

    def formulas(self, cases: list[_Case], factor: Fraction) -> Iterator[Formula]:
        """One formula covers cases that are all the combinations of some levels. Others are divided."""
        indices, free = self._indices(cases)
        if len(cases) == math.prod(len(_levels_taken(cases, variable)) for variable in free):
            yield self._formula(cases, factor, indices, free)
            return
        for variable in free:
            others: dict[str, set[tuple[str, ...]]] = defaultdict(set)
            for case in cases:
                others[case[variable]].add(tuple(case[one] for one in free if one != variable))
            keys = {level: frozenset(combinations) for level, combinations in others.items()}
            if len(set(keys.values())) > 1:
                for key in dict.fromkeys(keys.values()):
                    yield from self.formulas([case for case in cases if keys[case[variable]] == key], factor)
                return

    def _formula(
        self, cases: list[_Case], factor: Fraction, indices: dict[_Variable, Index], free: list[_Variable]
    ) -> Formula:
        conditions, over = list[Formula](), []
        for variable in free:
            levels = tuple(
                filter(_levels_taken(cases, variable).__contains__, self.axes[variable.axis].levels)
            )
            if variable.place != _OWN:
                over.append(Among(indices[variable], levels))
            elif levels != self.levels[variable.axis]:
                conditions.append(Among(indices[variable], levels))
        read = {one.axis: index for one, index in indices.items() if one.place == _RATE}
        source = tuple(index for one, index in indices.items() if one.place == _SOURCE)
        flow, has_partners = self.flow, self.flow.source not in self.indexer.scope.unpartnered
        if not isinstance(flow.rate, Name):
            rate = self.indexer.formula(flow.rate, read, has_partners)
        elif flow.rate.role is Role.HAZARD:
            rate = Name(flow.rate.name, source, Role.HAZARD)
        else:
            rate = Name(flow.rate.name, tuple(read.values()), flow.rate.role)
        count = Name(flow.source, source) if flow.source else 1.0
        body = product_of([self.indexer.formula(flow.share, read), rate, count])
        number: Formula = float(factor.numerator)
        if factor.denominator > 1:
            number = Operation("/", (number, float(factor.denominator)))
        return product_of([*conditions, number, Sum(tuple(over), body) if over else body])


def _rate_of_plain_loss(formula: Formula, count: Name) -> Formula | None:
    if isinstance(formula, Operation) and formula.op == "*" and formula.args[1] == count:
        return formula.args[0]
    return None


def _factors(formula: Formula) -> list[Formula]:
    if isinstance(formula, Operation) and formula.op == "*":
        return [factor for arg in formula.args for factor in _factors(arg)]
    return [formula]


def _rejoined(rates: list[Formula]) -> list[Formula]:
    """With δ in place of p δ and (1 - p) δ, as papers write a rate that is shared between two flows."""
    for k, rate in enumerate(rates):
        factors = _factors(rate)
        for j, factor in enumerate(factors):
            if not (isinstance(factor, Operation) and factor.op == "-" and factor.args[0] == 1):
                continue
            whole = factors[:j] + factors[j + 1 :]
            wanted = Counter([*whole, *_factors(factor.args[1])])
            for i, other in enumerate(rates):
                if i != k and Counter(_factors(other)) == wanted:
                    joined = [product_of(whole) if n == i else one for n, one in enumerate(rates) if n != k]
                    return _rejoined(joined)
    return rates


def right_sides(indexer: Indexer) -> dict[Name, Formula]:
    """For each compartment with its indices: the gains, the infections, and then the other losses.

    The losses that hold in all its strata are collected in one bracket, as in -(γ + μ) I.
    """
    sides, layout = {}, indexer.layout
    types, slots = [layout.types.name] if layout.types else [], list(layout.slots.values())
    channels = system_of(indexer.model).channels if types else []
    dying = {slots[min(c.change)].cell.kind for c in channels if c.follows and c.occasion < 0}
    for compartment, terms in _Gathering(indexer).terms.items():
        count = Name(compartment, tuple(map(Index, indexer.layout.kinds[compartment].levels)))
        gains, losses, rates = list[Formula](), list[Formula](), list[Formula]()
        for term, factors in terms.items():
            writer = _Writer(indexer, compartment, term)
            for factor in dict.fromkeys(factors.values()):
                cases = [dict(zip(term.variables, one)) for one, own in factors.items() if own == factor]
                for formula in writer.formulas(cases, factor):
                    rate = _rate_of_plain_loss(formula, count)
                    if term.adds:
                        gains.append(formula)
                    elif rate is None or term.flow.is_infection:
                        losses.append(formula)
                    else:
                        rates.append(rate)
        if compartment in dying:
            rates.append(Name("", tuple(Index(a) for a in (*layout.personal, *types)), Role.OTHER_TYPES))
        if rates:
            losses.append(Operation("*", (total(_rejoined(rates)), count)))
        sides[count] = total([*gains, *map(negative, losses)])
    return sides
