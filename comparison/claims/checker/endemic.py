"""Endemic states, as the positive roots of one polynomial."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

from .conditions import AllOf, AnyOf, essence, not_negative, not_zero, positive, zero
from .matrices import Vector, determinant, shifted
from .proof import COUNT, FACTOR, FORCES, Proof, shown
from .rational import POSITIVE, NotShown, Rational
from .signs import Case
from .threshold import DiseaseFree


class Elimination:
    """The equations of an equilibrium, from which unknowns are removed one at a time.

    With `forces`, each force of infection is an unknown too. Its equation joins when no count is left.
    Every infection's rate is multiplied by `factor`.
    """

    def __init__(self, proof: Proof, rest: DiseaseFree, forces: bool, factor: Rational) -> None:
        self.proof, self.factor, ring = proof, factor, proof.ring
        self.forces: dict[str, tuple[int, int]] = {}
        flows, rates, offset = list(proof.flows), dict[str, Rational](), len(proof.theorem.ranges)
        for j, channel in enumerate(proof.theorem.channels):
            source = min(channel.needs, default=0)
            rate = flows[j] / proof.state[source]
            if forces and channel.infection and rate and ring.of(rate.bottom.subs({offset + source: 0})):
                name = next((n for n, known in rates.items() if not (rate / known).uses(proof.names)), None)
                if name is None:
                    if len(rates) == len(FORCES):
                        raise NotShown("there are too many forces of infection")
                    name = FORCES[len(rates)]
                    rates[name], self.forces[name] = rate, (j, source)
                proof.require(not_negative(rates[name]), "a force of infection is not negative")
                flows[j] = rate / rates[name] * ring[name] * proof.state[source]
            elif channel.infection:
                flows[j] *= factor
        self.rates, field = rates, proof.field(proof.state, flows)
        equations = {proof.names[k]: field[k] for k in proof.live}
        for members, size in rest.conserved:
            if proof.sum(field, members):
                raise NotShown("a total is not conserved once transmission is scaled")
            equations[proof.names[rest.anchor(members)]] = proof.sum(proof.state, members) - size
        self.equations = {label: self._cleared(value) for label, value in equations.items()}
        self.values = {name: ring[name] for name in (*equations, *rates)}
        self.unknowns = list(self.values)

    def _cleared(self, value: Rational) -> Rational:
        if value.hides((*self.proof.names, *FORCES)):
            raise NotShown("the equations of an equilibrium are not rational")
        return self.proof.ring.of(essence(value.top, self.proof.box))

    @property
    def state(self) -> Vector:
        return [self.values.get(name, self.proof.ring.zero) for name in self.proof.names]

    def remove(self, label: str, unknown: str) -> None:
        """Solve one equation for an unknown in which it is linear."""
        proof = self.proof
        constant, slope = self.equations[label].coefficients(unknown)
        proof.require(not_zero(slope), f"the equation of {label} can be solved for {unknown}")
        value = -constant / slope
        self.unknowns = [name for name in self.unknowns if name != unknown]
        self.values = {name: old.at(unknown, value) for name, old in self.values.items()}
        self.equations = {
            other: self._cleared(old.at(unknown, value))
            for other, old in self.equations.items()
            if other != label
        }
        if unknown in proof.names and self.rates and set(self.unknowns).isdisjoint(proof.names):
            evaluate = proof.at(self.state)
            for name, (j, source) in self.forces.items():
                rate = evaluate(proof.theorem.channels[j].flow) / self.state[source]
                self.equations[name] = self._cleared(self.values[name] - rate * self.factor)


class Endemic:
    """Every endemic state is `state` at a root u > 0 of `polynomial`, where u is the `unknown`."""

    def __init__(self, proof: Proof, rest: DiseaseFree, factor: Rational | None = None) -> None:
        self.proof, self.rest, ring = proof, rest, proof.ring
        plan = proof.source.witness("elimination", rest, factor or ring.one)
        found = Elimination(proof, rest, plan["forces"], factor or ring.one)
        for label, unknown in plan["order"]:
            found.remove(label, unknown)
        (self.unknown,), (equation,) = found.unknowns, found.equations.values()
        if found.rates and self.unknown not in found.rates:
            raise NotShown("a force of infection was left out")
        at_zero = (found.state[k].at(self.unknown, ring.zero) for k in proof.infected)
        proof.require(zero(*at_zero), f"nobody is infected at {self.unknown} = 0")
        self.values = found.values
        if not found.rates:
            self.values = {name: x.at(self.unknown, ring[COUNT]) for name, x in self.values.items()}
            self.unknown, equation = COUNT, equation.at(self.unknown, ring[COUNT])
        u = ring[self.unknown]
        words = "".join(
            f"Let {shown(ring[n])} = {shown(rate * found.factor)}. " for n, rate in found.rates.items()
        )
        words += "At an equilibrium, " + ", ".join(
            f"{shown(ring[name])} = {shown(value)}"
            for name, value in self.values.items()
            if name != self.unknown
        )
        proof.say(words + ".")
        if plan["limit"] is not None:
            equation = self._stretched(equation, proof.read(plan["limit"]))
        self.state = [self.values.get(name, ring.zero) for name in proof.names]
        found_polynomial = ring.of(
            essence(equation.top, proof.box.within(ring.names.index(self.unknown), POSITIVE))
        )
        sign = proof.source.witness("sign of Q", found_polynomial, self.unknown, rest)
        self.polynomial = found_polynomial * {"+": 1, "-": -1}[sign]
        self.coefficients = self.polynomial.coefficients(self.unknown)
        terms = [
            f"({shown(a)})*{shown(u**k)}".removesuffix("*1") for k, a in enumerate(self.coefficients) if a
        ]
        proof.say(f"So every endemic state is given by a positive root of Q = {' + '.join(terms) or 0}.")

    def _stretched(self, equation: Rational, limit: Rational) -> Rational:
        """No equilibrium has u at the limit or beyond it. So limit·u/(1 + u) is written in place of u."""
        proof, name, u = self.proof, self.unknown, self.proof.ring[self.unknown]
        beyond = [positive(-value.at(name, limit + u)) for value in self.values.values()]
        proof.require(positive(limit), "a limit is positive")
        proof.require(AnyOf(beyond), "a count is negative beyond the limit", proof.assuming(positive(u)))
        proof.require(not_zero(equation.at(name, limit)), "there is no equilibrium at the limit")
        self.values = {key: value.at(name, limit * u / (u + 1)) for key, value in self.values.items()}
        proof.say(
            f"That needs {shown(u)} < {shown(limit)}, so write {shown(limit * u / (u + 1))} in its place."
        )
        return equation.at(name, limit * u / (u + 1))

    @property
    def cases(self) -> list[Case]:
        return self.proof.assuming(positive(self.proof.ring[self.unknown]))

    @property
    def at_roots(self) -> list[Case]:
        return self.proof.assuming(zero(self.polynomial), self.cases)

    @cached_property
    def reduce(self) -> Callable[[Rational], Rational]:
        """Rewrites a formula that is wanted at the roots alone, by solving Q = 0 for one variable."""
        name = self.proof.source.witness("solve Q for", self)
        if name is None:
            return lambda value: value
        constant, slope = self.polynomial.coefficients(name)
        self.proof.require(not_zero(slope), f"Q = 0 can be solved for {name}", self.cases)
        self.proof.say(f"At a root, {shown(self.proof.ring[name])} = {shown(-constant / slope)}.")
        return lambda value: value.at(name, -constant / slope)

    def require_converse(self) -> None:
        proof, what = self.proof, "every positive root gives an endemic state"
        proof.require(not_negative(*self.values.values()), what, self.cases)
        proof.require(positive(proof.sum(self.state, proof.infected)), what, self.cases)
        proof.require_defined(self.state, "at an endemic state", self.cases)
        proof.say("Conversely, every positive root gives an endemic state, since no count above is negative.")

    def require_none(self) -> None:
        self.proof.require(positive(-self.polynomial), "Q has no positive root", self.cases)
        self.proof.say("By the hypotheses Q < 0 at every positive value, so there is no endemic state.")

    def require_some(self) -> None:
        self.require_converse()
        self.proof.require(positive(self.coefficients[0], -self.coefficients[-1]), "Q changes sign")
        self.proof.say(
            "By the hypotheses the first coefficient of Q is positive and the last is negative. So Q has a "
            "positive root, and an endemic state exists."
        )

    def require_sign_changes(self) -> None:
        proof = self.proof
        pairs = combinations(self.coefficients, 2)
        ordered = AllOf([AnyOf([not_negative(a), not_negative(-b)]) for a, b in pairs])
        proof.require(AllOf([ordered, positive(-self.coefficients[-1])]), "Q changes sign once at most")
        proof.say(
            "No positive coefficient of Q follows a negative one. By Descartes' rule of signs, there is at "
            "most one endemic state."
        )

    def require_at_most_one(self) -> None:
        proof, text = self.proof, self.proof.source.witness("divisor", self)
        if text is None:
            self.require_sign_changes()
            return
        divisor = proof.read(text, [self.unknown], self.cases)
        slope = (self.polynomial / divisor).derivative(self.unknown)
        proof.require(positive(divisor, -slope), "Q changes sign once at most", self.cases)
        proof.say(
            f"Q divided by the positive {shown(divisor)} has the derivative {shown(slope)}, which is "
            "negative. So there is at most one endemic state."
        )


def require_bifurcation(proof: Proof, rest: DiseaseFree, is_forward: bool) -> None:
    """Near R0 = 1 the small root of Q = q0 + q1 u + ... is -q0/q1, and q0 has the sign of R0 - 1."""
    ring, matrix = proof.ring, rest.r0_prevalence.single
    rest.require_isolated()
    proof.require(positive(*(entry for row in matrix for entry in row if entry)), "R0 is a simple eigenvalue")
    proof.say("Multiply the rate of every infection by a factor κ.")
    endemic = Endemic(proof, rest, ring[FACTOR])
    endemic.require_converse()
    first, second, *_ = *endemic.coefficients, ring.zero
    excess = -determinant(shifted(ring.one, [[entry * ring[FACTOR] for entry in row] for row in matrix]))
    proof.require(positive(first / excess), "the constant term of Q has the sign of R0 - 1")
    proof.require(not_zero(ring.of((first / excess).bottom)), "the constant term of Q is 0 at R0 = 1")
    if len(matrix) == 1:
        second, at_threshold = second.at(FACTOR, ring.one / matrix[0][0]), proof.cases
    else:
        at_threshold = proof.assuming(rest.r0_prevalence.compared("==", ring.one / ring[FACTOR]))
    word, direction = ("negative", "forward") if is_forward else ("positive", "backward")
    proof.require(
        positive(-second if is_forward else second), f"the bifurcation is {direction}", at_threshold
    )
    proof.say(
        f"Near R0 = 1 the constant term of Q has the sign of R0 - 1, and at R0 = 1 the next coefficient is "
        f"{word}. So small positive roots lie {'above' if is_forward else 'below'} the threshold, and the "
        f"bifurcation is {direction}."
    )
