"""Where solutions stay and where they end up: positivity, bounds, and a linear Lyapunov function."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from .conditions import not_negative, positive, zero
from .matrices import Matrix, Vector, transposed
from .proof import Proof, shown
from .rational import NotShown, Rational
from .signs import STRICT, WEAK, Case
from .threshold import DiseaseFree, Total, written


def require_positivity(proof: Proof) -> None:
    if not proof.theorem.is_constant:
        raise NotShown("the model has a schedule")
    inflows = []
    for k, name in enumerate(proof.names):
        if any(flow.hides([name]) for flow in proof.flows):
            flows = proof.flows_at([proof.ring.zero if j == k else x for j, x in enumerate(proof.state)])
        else:
            flows = [flow.at(name, proof.ring.zero) for flow in _touching(proof, k)]
        inflow = proof.change(flows)[k]
        proof.require(not_negative(inflow), f"{name} does not fall when it is empty")
        inflows.append(f"{name}′ = {shown(inflow)} at {name} = 0")
    proof.say(
        f"At non-negative states, {'; '.join(inflows)}. None of these is negative, so solutions that start "
        "non-negative stay so."
    )


def _touching(proof: Proof, compartment: int) -> Vector:
    channels = proof.theorem.channels
    return [flow if compartment in c.change else proof.ring.zero for c, flow in zip(channels, proof.flows)]


@dataclass(frozen=True)
class Region:
    """The non-negative states that meet some linear facts. Each equality has removed a variable from `state`,
    and each of the `slacks` is not negative.
    """

    proof: Proof
    state: Vector
    slacks: Sequence[Rational] = ()

    @cached_property
    def cases(self) -> list[Case]:
        return self.proof.assuming(not_negative(*self.slacks, *self.state))

    @cached_property
    def field(self) -> Vector:
        return self.proof.field(self.state)

    def gradient(self, form: Rational) -> Vector:
        found = [form.derivative(name) for name in self.proof.names]
        if any(slope.uses(self.proof.names) for slope in found):
            raise NotShown("a bound is not linear in the counts")
        return found

    def value(self, form: Rational) -> Rational:
        ring, slopes = self.proof.ring, self.gradient(form)
        return form + ring.dot(slopes, self.state) - ring.dot(slopes, self.proof.state)

    def where_zero(self, form: Rational, preferred: Sequence[int] = ()) -> Region:
        value = self.value(form)
        slopes = self.gradient(value)
        usable = [k for k in (*preferred, *range(len(slopes))) if slopes[k] and not slopes[k].variables]
        if not usable:
            return self
        name = self.proof.names[usable[0]]
        solved = self.proof.ring[name] - value / slopes[usable[0]]
        return Region(
            self.proof, [x.at(name, solved) for x in self.state], [x.at(name, solved) for x in self.slacks]
        )

    def _written(self, form: Rational) -> str:
        """As a sum of counts less its bound, or the other way round."""
        counts = self.proof.ring.dot(self.gradient(form), self.proof.state)
        if self.proof.box.sign(counts) in (-WEAK, -STRICT):
            return f"{shown(form - counts)} - ({shown(-counts)})"
        return f"({shown(counts)}) - ({shown(counts - form)})" if counts - form else shown(form)

    def require_comparison(self, given: Mapping[str, Any]) -> list[Rational]:
        """Linear forms z with z′ ≤ Bz, for a stable B with no negative entry off its diagonal.

        By comparison z is bounded above, and z ≤ 0 on every bounded invariant set. If z′ = Bz, then z = 0
        there.
        """
        proof, ring = self.proof, self.proof.ring
        forms = [proof.read(text, [proof.names[k] for k in proof.live]) for text in given["forms"]]
        matrix = [[proof.read(text) for text in row] for row in given["matrix"]]
        values = list(map(self.value, forms))
        gaps = [
            ring.dot(row, values) - ring.dot(self.gradient(form), self.field)
            for row, form in zip(matrix, forms, strict=True)
        ]
        proof.require((zero if given["exact"] else not_negative)(*gaps), "a bound holds", self.cases)
        proof.require_stable(matrix, "a bound is approached")
        relation = "=" if given["exact"] else "≤"
        if len(forms) == 1:
            law = f"z = {self._written(forms[0])} has z′ {relation} ({shown(matrix[0][0])})*z"
        else:
            law = (
                f"z = ({', '.join(map(self._written, forms))}) has z′ {relation} Bz, with the stable B = "
                f"{written(matrix)}"
            )
        proof.say(f"The quantity {law}. So z {relation} 0 in the long run.")
        return forms

    def require_off_edge(self, form: Rational, cases: list[Case]) -> list[Case]:
        """A solution that has always been in the region cannot be on an edge across which the field
        points.
        """
        proof, value = self.proof, self.value(form)
        if any(slope for k, slope in enumerate(self.gradient(form)) if k not in proof.live):
            raise NotShown("an edge has a count that only collects")
        proof.require(not_negative(value), "the region has that edge", self.cases)
        change = proof.ring.dot(self.gradient(form), self.field)
        proof.require(positive(change), "solutions leave that edge", proof.assuming(zero(value), cases))
        proof.say(
            f"While there is infection, {self._written(form)} rises wherever it is 0. So it is positive in "
            "the long run."
        )
        return proof.assuming(positive(value), cases)

    def narrowed(self, forms: Sequence[Rational], exact: bool, preferred: Sequence[int]) -> Region:
        if not exact:
            return replace(self, slacks=[*self.slacks, *(-self.value(form) for form in forms)])
        region = self
        for form in forms:
            region = region.where_zero(form, preferred)
        return region


def with_totals(proof: Proof, rest: DiseaseFree, totals: Sequence[Total]) -> Region:
    region = Region(proof, proof.state)
    for members, size in totals:
        region = region.where_zero(proof.sum(proof.state, members) - size, [rest.anchor(members)])
        proof.say(
            f"The total {shown(proof.sum(proof.state, members))} keeps its starting value, {shown(size)}."
        )
    return region


def absorbing_region(proof: Proof, rest: DiseaseFree) -> Region:
    """Every solution is bounded and approaches this region, in which the rates are defined."""
    require_positivity(proof)
    rest.require_isolated()
    region = whole = with_totals(proof, rest, rest.conserved)
    bounded = {k for total in rest.conserved for k in total.members}
    for given in proof.source.witness("bounds", whole, rest):
        forms = whole.require_comparison(given)
        for slopes in map(whole.gradient, forms):
            if proof.is_evident(not_negative(*slopes)):
                bounded |= {k for k, slope in enumerate(slopes) if proof.is_evident(positive(slope))}
        region = region.narrowed(forms, given["exact"], [k for k, count in enumerate(rest.state) if count])
    if not bounded >= set(proof.live):
        raise NotShown("it is not shown that solutions are bounded")
    proof.require_defined(region.state, "in the long run", region.cases)
    return region


def require_global_stability(proof: Proof, rest: DiseaseFree) -> None:
    """The linear Lyapunov function of Shuai and van den Driessche (2013).

    Take any compact invariant set, and the solution through the point at which L is greatest on it. L never
    rises, so it was constant before then. Hence nobody transmitted, x′ ≤ -Vx, and x = 0 since x is bounded.
    So L is 0 on the whole set, by the same argument x is too, and the set is the disease-free state. A
    dissipative system with no other compact invariant set has that state as its stable global attractor.
    """
    ring, moves = proof.ring, rest.diluted
    region = absorbing_region(proof, rest)
    for given in proof.source.witness("further bounds", region, rest):
        forms = region.require_comparison(given)
        region = region.narrowed(forms, given["exact"], [k for k, count in enumerate(rest.state) if count])
    given = proof.source.witness("linear Lyapunov function", region, rest)
    new = [[proof.read(text) for text in row] for row in given["F"]]
    weights = [proof.read(text) for text in given["weights"]]
    matrix = [[a - b for a, b in zip(*rows, strict=True)] for rows in zip(new, moves, strict=True)]
    counts = [region.state[k] for k in proof.infected]
    gaps = [ring.dot(row, counts) - region.field[k] for row, k in zip(matrix, proof.infected)]
    proof.require(not_negative(*gaps), "infection grows no faster than the linear bound", region.cases)
    slopes = [ring.dot(weights, column) for column in transposed(matrix)]
    proof.require(not_negative(*weights, *(-slope for slope in slopes)), "the Lyapunov function never rises")
    for k, slope, column in zip(proof.infected, slopes, transposed(new)):
        if not any(column):
            continue
        chain = proof.source.witness(
            f"what is positive with {proof.names[k]}", region, k, slope, ring.dot(weights, gaps)
        )
        if chain is None:
            proof.require(positive(-slope), "the Lyapunov function falls")
            continue
        cases = proof.assuming(positive(region.state[k]), region.cases)
        for text in chain:
            cases = region.require_off_edge(proof.read(text, proof.names), cases)
        proof.require(positive(ring.dot(weights, gaps)), "the Lyapunov function falls", cases)
    _describe(proof, new, moves, gaps, weights, slopes)


def _describe(
    proof: Proof, new: Matrix, moves: Matrix, gaps: Vector, weights: Vector, slopes: Vector
) -> None:
    counts = [proof.state[k] for k in proof.infected]

    def combination(numbers: Vector) -> str:
        return " + ".join(f"({shown(a)})*{shown(x)}" for a, x in zip(numbers, counts) if a) or "0"

    sums, bound = [proof.ring.total(column) for column in transposed(new)], combination(slopes)
    ratio = next((slope / total for slope, total in zip(slopes, sums) if total), proof.ring.zero)
    if not any(slope - ratio * total for slope, total in zip(slopes, sums)):
        bound = f"(r - 1)*({combination(sums)}), where r = {shown(ratio + 1)}"
    proof.say(
        f"In the long run the infected counts x = ({', '.join(map(shown, counts))}) have x′ ≤ (G - V)x, with "
        f"G = {written(new)} and V = {written(moves)}. The right side exceeds the left by "
        f"({', '.join(map(shown, gaps))})."
    )
    proof.say(
        f"Let L = {combination(weights)}. Its weights are not negative, and L′ ≤ {bound}. By the hypotheses "
        "that is not positive, and L falls whenever anybody transmits. By LaSalle's principle infection "
        "dies out, and the disease-free state is globally asymptotically stable."
    )
