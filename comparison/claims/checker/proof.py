"""A proof in progress: the model's equations in exact form, what is assumed, and what has been said."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, Protocol

from flint import fmpq

from ode.model import TOTAL, Expr, calls_in, degree, derivative

from ..theorem import Theorem
from .conditions import (
    AllOf,
    Condition,
    Has,
    assuming,
    essence,
    not_negative,
    not_zero,
    positive,
    simplified,
    verify,
)
from .expressions import Evaluate, evaluator
from .matrices import Matrix, Vector, components, pivots, shifted
from .rational import NON_NEGATIVE, POSITIVE, Interval, NotShown, Rational, Ring, Work, exact
from .signs import STRICT, WEAK, ZERO, Case, meets

# The unknown forces of infection, an unknown count, and the factor on transmission that brings R0 to 1.
FORCES, COUNT, FACTOR = tuple(f"λ#{k}" for k in range(1, 5)), "u#", "κ#"
UNKNOWNS = (*FORCES, COUNT)
# A longer formula is left out of the written proof.
_LONGEST_FORMULA = 60
_RELATIONS = {STRICT: ">", WEAK: "≥", ZERO: "="}


class Source(Protocol):
    """Where the choices of a proof come from: a certificate, or the search that writes one. Neither is
    trusted.
    """

    def witness(self, name: str, *context: Any) -> Any: ...

    def advice(self, condition: Condition, case: Case) -> Any: ...


def shown(value: Rational) -> str:
    """A formula for the reader."""
    factors = [f for side in (value.top, value.bottom) if side for f, _ in value.ring.factors(side)[1]]
    terms = sum(map(len, factors))
    return str(value).replace("#", "") if terms <= _LONGEST_FORMULA else f"[a formula of {terms} terms]"


def in_words(condition: Condition) -> str:
    if isinstance(condition, Has):
        return f"{shown(condition.value)} {_RELATIONS[condition.sign]} 0"
    words = [in_words(part) for part in condition.parts]
    if isinstance(condition, AllOf):
        return " and ".join(dict.fromkeys(words)) or "0 = 0"
    return f"({' or '.join(words)})" if len(words) > 1 else "".join(words) or "0 > 0"


class Proof:
    """`cases` cover the hypotheses. `state` is a general state, and `live` lists the compartments that some
    rate reads. The others only collect, and are left out of equilibria.
    """

    def __init__(self, theorem: Theorem, source: Source, work: Work) -> None:
        self.theorem, self.source, self.names = theorem, source, theorem.names
        ranges = {
            name: Interval(exact(low), None if high is None else exact(high))
            for name, (low, high) in theorem.ranges.items()
        }
        self.ring = ring = Ring(
            ranges | dict.fromkeys((*self.names, *UNKNOWNS), NON_NEGATIVE) | {FACTOR: POSITIVE}, work
        )
        self.box = Case(ring)
        self.cases, self.lines, self.hypotheses = [self.box], list[str](), list(theorem.hypotheses)
        self.state = [ring[name] for name in self.names]
        self.constant = evaluator(self.parameter, self.box)
        self.flows = self.flows_at(self.state)
        self.live = [k for k, name in enumerate(self.names) if any(flow.uses([name]) for flow in self.flows)]
        self.infected = [k for k in self.live if theorem.infected[k]]
        self.uninfected = [k for k in self.live if not theorem.infected[k]]
        self._assume_valid_rates()
        if theorem.definitions:
            self.say(f"The claim's names are {'; '.join(theorem.definitions)}.")

    def _assume_valid_rates(self) -> None:
        """Values that make a rate negative are no model. So the rate (1 - p) mu gives p < 1."""
        for channel, flow in zip(self.theorem.channels, self.flows):
            if channel.general or not flow:
                continue
            needed = self.ring.one
            for side in (flow.top, flow.bottom):
                number, factors = self.ring.factors(side)
                needed *= self.ring.number(number)
                for factor, power in factors:
                    known = self.box.evident(factor)
                    needed *= self.ring.of(factor) ** power if known is None else known**power
            needed = self.ring.of(essence(needed.top, self.box))
            if needed.uses(self.names) or not needed.variables:
                continue
            # A range that the claim states for one parameter is never cut short.
            if len(needed.variables) == 1 and self.ring.intervals[min(needed.variables)].high is not None:
                continue
            if not self.is_evident(positive(needed)):
                self.hypotheses.append(f"{shown(needed)} > 0, since the rate of {channel.group} is positive")
                self.cases = self.assuming(positive(needed))
        if len(self.cases) == 1:
            self.box = Case(self.ring, self.cases[0].narrowed)
            self.constant = evaluator(self.parameter, self.box)

    def say(self, line: str) -> None:
        if line not in self.lines:
            self.lines.append(line)

    def assuming(self, condition: Condition, cases: Sequence[Case] | None = None) -> list[Case]:
        return [one for case in (self.cases if cases is None else cases) for one in assuming(condition, case)]

    def is_evident(self, condition: Condition, cases: Sequence[Case] | None = None) -> bool:
        found = (simplified(condition, case) for case in (self.cases if cases is None else cases))
        return all(isinstance(one, AllOf) and not one.parts for one in found)

    def require(self, condition: Condition, what: str, cases: Sequence[Case] | None = None) -> None:
        for case in self.cases if cases is None else cases:
            if not self.is_evident(condition, [case]):
                try:
                    verify(condition, case, self.source.advice(condition, case))
                except NotShown as failure:
                    raise NotShown(f"it is not shown that {what}", failure.goal) from None

    def require_instance(self, name: str, cases: Sequence[Case]) -> None:
        """Values that meet all that is assumed, since anything follows from a contradiction."""
        given = self.source.witness(name, cases)
        point = [fmpq(given.get(one, "1")) for one in self.ring.names]
        point += [fmpq(1)] * (len(self.ring.generators) - len(point))
        for case in cases:
            used = {*case.narrowed, *range(len(self.theorem.ranges))}
            used |= {k for p, _ in case.assumptions for k in self.ring.of(p).variables}
            inside = all(
                (low < point[k] or (closed and low == point[k])) and (high is None or point[k] < high)
                for k in used
                for low, high, closed in [case.interval(k)]
            )
            values = [(self.ring.number(p(*point)), sign) for p, sign in case.assumptions]
            if inside and all(meets(self.box.sign(value), sign) for value, sign in values):
                return
        raise NotShown("no values are shown to meet the hypotheses")

    def read(self, text: str, also: Sequence[str] = (), cases: Sequence[Case] | None = None) -> Rational:
        """A formula from the certificate, in the parameters and `also` these. It must always be defined."""
        value = self.ring.read(text)
        if value.uses({*self.names, *UNKNOWNS, FACTOR} - set(also)):
            raise NotShown(f"{text} has a variable that it may not have")
        self.require(not_zero(self.ring.of(value.bottom)), f"{text} is defined", cases)
        return value

    def parameter(self, name: str) -> Rational:
        if name in self.theorem.ranges:
            return self.ring[name]
        if name not in self.theorem.values:
            raise NotShown("a rate changes in time, or a quantity has no exact form")
        return self.constant(self.theorem.values[name])

    def at(
        self,
        state: Vector,
        others: Callable[[str], Rational] | None = None,
        tidy: Callable[[Rational], Rational] = lambda value: value,
    ) -> Evaluate:
        """Evaluates expressions at a state."""
        named = dict(zip(self.names, state)) | {TOTAL: self.ring.total(state)}
        return evaluator(lambda n: named[n] if n in named else (others or self.parameter)(n), self.box, tidy)

    def flows_at(self, state: Vector, tidy: Callable[[Rational], Rational] = lambda value: value) -> Vector:
        value = self.at(state, tidy=tidy)
        return [value(channel.flow) for channel in self.theorem.channels]

    def change(self, flows: Vector) -> Vector:
        """The derivative of each count, given each channel's flow."""
        found = [self.ring.zero] * len(self.names)
        for channel, flow in zip(self.theorem.channels, flows):
            for k, step in channel.change.items() if flow else ():
                found[k] += flow * self.ring.number(exact(step))
        return found

    def field(self, state: Vector, flows: Vector | None = None) -> Vector:
        """As `change`, but a population that is taken `in_shares` keeps its size."""
        found = self.change(flows or self.flows_at(state))
        if not self.in_shares:
            return found
        growth = self.sum(found, self.live) / self.sum(state, self.live)
        return [change - count * growth for change, count in zip(found, state)]

    def slopes(self, state: Vector, by: int) -> Vector:
        """The derivative of each channel's flow by one count, at a state."""
        value = self.at(state)
        flows = (channel.flow for channel in self.theorem.channels)
        return [value(derivative(flow, self.names[by])) + value(derivative(flow, TOTAL)) for flow in flows]

    def sum(self, vector: Vector, places: Iterable[int]) -> Rational:
        return self.ring.total(vector[k] for k in places)

    def require_defined(self, state: Vector, where: str, cases: Sequence[Case] | None = None) -> None:
        """No rate divides by 0 there, and no root or logarithm is taken of 0."""
        value, needed = self.at(state), list[Expr]()
        for call in calls_in(channel.flow for channel in self.theorem.channels):
            if call.op in ("/", "sqrt", "log"):
                needed.append(call.args[-1])
            elif call.op == "^" and not (isinstance(n := call.args[1], float) and n >= 0 and n.is_integer()):
                needed.append(call.args[0])
        for expr in dict.fromkeys(needed):
            self.require(not_zero(value(expr)), f"the rates are defined {where}", cases)

    def require_stable(self, matrix: Matrix, what: str) -> None:
        """A matrix with no negative entry off its diagonal is stable if minus its leading minors are
        positive.
        """
        across = (entry for i, row in enumerate(matrix) for j, entry in enumerate(row) if i != j)
        self.require(not_negative(*across), what)
        for pivot in pivots(shifted(self.ring.zero, matrix)):
            self.require(positive(pivot), what)

    @cached_property
    def populations(self) -> list[list[int]]:
        """The sets of live compartments among which people move."""
        moves = [c.change for c, flow in zip(self.theorem.channels, self.flows) if flow]
        links = [[any(m.get(i, 0) * m.get(j, 0) < 0 for m in moves) for j in self.live] for i in self.live]
        return [[self.live[k] for k in part] for part in components(links)]

    @cached_property
    def in_shares(self) -> bool:
        """Whether the population has births, and grows or shrinks at a rate that its size does not affect."""
        active = [c for c, flow in zip(self.theorem.channels, self.flows) if flow]
        return (
            all(degree(channel.flow, (*self.names, TOTAL)) == 1 for channel in active)
            and sum(not set(part).isdisjoint(self.infected) for part in self.populations) == 1
            and any(sum(c.change.get(k, 0) for k in self.uninfected) > 0 and not c.needs for c in active)
            and bool(self.sum(self.change(self.flows), self.live))
        )
