"""What the computed quantities in a claim stand for, each verified when it is first needed."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

from ode.model import Expr, names_in

from ..state_expressions import DISEASE_FREE, ENDEMIC
from ..theorem import ELASTICITY, R0, R0_PART, R0_PREVALENCE, START
from .conditions import Condition
from .endemic import Endemic
from .expressions import Evaluate, compared, condition_of, evaluator
from .proof import Proof
from .rational import NotShown, Rational
from .threshold import DiseaseFree, Spectrum

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}


def mentions(mark: str, exprs: Iterable[Expr]) -> bool:
    return any(name.startswith(mark) for expr in exprs for name in names_in(expr))


class Quantities:
    def __init__(self, proof: Proof) -> None:
        """Assumes the claim's conditions. Those on the parameters alone come first, as R0 may need them."""
        self.proof, self.value = proof, evaluator(self.named, proof.box)
        self.unconditional, self.conditions = proof.cases, list[Condition]()
        if mentions(ENDEMIC, proof.theorem.when):
            raise NotShown("a condition refers to the endemic state")
        for expr in sorted(
            proof.theorem.when, key=lambda expr: any(n[0] == "#" for n in names_in(expr) - {START})
        ):
            self.conditions.append(self.condition(expr))
            proof.cases = proof.assuming(self.conditions[-1])
        proof.require_instance("values that meet the hypotheses", proof.cases)

    def forget(self) -> None:
        """After the hypotheses are weakened, all that rested on them must be shown again."""
        vars(self).pop("rest", None)
        self.value = evaluator(self.named, self.proof.box)

    @cached_property
    def rest(self) -> DiseaseFree:
        return DiseaseFree(self.proof)

    @cached_property
    def endemic(self) -> Endemic:
        return Endemic(self.proof, self.rest)

    def spectrum(self, expr: Expr) -> Spectrum:
        return self.rest.r0 if expr == R0 else self.rest.r0_prevalence

    def named(self, name: str) -> Rational:
        proof, (mark, space, subject) = self.proof, name.partition(" ")
        if name in (R0, R0_PREVALENCE):
            return self.spectrum(name).value
        if mark + space == ELASTICITY and subject in proof.theorem.ranges:
            return self.rest.r0.value.derivative(subject) * proof.ring[subject] / self.rest.r0.value
        if mark + space not in (DISEASE_FREE, ENDEMIC, R0_PART):
            return proof.parameter(name)
        place = proof.names.index(subject)
        if mark + space == R0_PART:
            return self.rest.part(place)
        if place not in proof.live or (mark + space == ENDEMIC and proof.in_shares):
            raise NotShown(f"the count of {subject} has no equilibrium")
        return (self.endemic if mark + space == ENDEMIC else self.rest).state[place]

    def condition(self, expr: Expr, value: Evaluate | None = None) -> Condition:
        evaluate = value or self.value

        def compare(op: str, left: Expr, right: Expr) -> Condition:
            if right in (R0, R0_PREVALENCE):
                op, left, right = _MIRRORED[op], right, left
            if left in (R0, R0_PREVALENCE):
                return self.spectrum(left).compared(op, evaluate(right))
            return compared(op, evaluate(left), evaluate(right))

        return condition_of(expr, compare)
