"""The standard arguments, and the conclusions that each can reach."""

from __future__ import annotations

from collections.abc import Callable

from ..state_expressions import ENDEMIC
from ..theorem import AT_MOST_ONE, R0, R0_PREVALENCE
from .attraction import require_global_stability, require_positivity
from .conditions import AllOf, Condition, Has, leaves, mapped, not_negative, not_zero, positive, simplified
from .endemic import require_bifurcation
from .lyapunov import require_inequality, require_lyapunov, require_routh_hurwitz, require_volterra
from .proof import Proof, in_words, shown
from .quantities import Quantities, mentions
from .rational import NotShown, Rational


def _positivity(found: Quantities) -> None:
    require_positivity(found.proof)


def _invariant_region(found: Quantities) -> None:
    proof, ring, terms = found.proof, found.proof.ring, found.proof.theorem.terms
    require_positivity(proof)
    counted, bound = proof.at(proof.state)(terms["sum"]), found.value(terms["bound"])
    if mentions(ENDEMIC, terms.values()):
        raise NotShown("the bound refers to the endemic state")
    given = proof.source.witness("invariant region", proof, counted, bound)
    members, rate = [proof.names.index(name) for name in given["members"]], proof.read(given["rate"])
    total, change = proof.sum(proof.state, members), proof.sum(proof.change(proof.flows), members)
    room = bound - ring.total(proof.constant(proof.theorem.start[k]) for k in members)
    proof.require(
        not_negative(total - counted, rate * (bound - total) - change, room), "the region is invariant"
    )
    proof.say(
        f"Let z = {shown(total)}. Then z′ = {shown(change)} ≤ ({shown(rate)})*({shown(bound)} - z). Since z "
        "starts at most at that bound, it stays so, by Grönwall's inequality."
    )


def _next_generation(found: Quantities) -> None:
    proof, rest = found.proof, found.rest
    is_stable = proof.theorem.conclusion == "disease-free locally stable"
    if is_stable:
        rest.require_isolated()
        rest.diluted  # noqa: B018  (it shows that every infection ends)
    side = "<" if is_stable else ">"
    proof.require(rest.r0_prevalence.compared(side, proof.ring.one), f"R0 {side} 1")
    proof.say(
        f"By the hypotheses that number is {'below' if is_stable else 'above'} 1. By Theorem 2 of van den "
        "Driessche and Watmough (2002), the disease-free state is "
        f"{'locally asymptotically stable' if is_stable else 'unstable'}."
    )


def _linear_lyapunov(found: Quantities) -> None:
    require_global_stability(found.proof, found.rest)


def _polynomial(found: Quantities) -> None:
    conclusion = found.proof.theorem.conclusion
    if conclusion == "no endemic state":
        found.endemic.require_none()
    if conclusion in ("endemic state exists", "endemic state unique"):
        found.endemic.require_some()
    if conclusion in ("endemic state unique", AT_MOST_ONE):
        found.endemic.require_at_most_one()


def _bifurcation(found: Quantities) -> None:
    require_bifurcation(found.proof, found.rest, found.proof.theorem.conclusion == "forward")


def _algebra(found: Quantities) -> None:
    proof, holds = found.proof, found.proof.theorem.terms["holds"]
    condition, cases = found.condition(holds), proof.cases
    if mentions(ENDEMIC, [holds]):
        found.endemic.require_some()
        proof.require(found.rest.r0_prevalence.compared(">", proof.ring.one), "R0 > 1")
        condition, cases = mapped(condition, found.endemic.reduce), found.endemic.at_roots
    proof.require(condition, "the formula holds", cases)
    left = simplified(condition, proof.box)
    needs = f" That leaves {in_words(left)}, which follows from the hypotheses." if leaves(left) else ""
    proof.say(f"Substitute in the claim, and bring the difference of its sides to its lowest terms.{needs}")


def _is_an_interval(condition: Condition, name: str, proof: Proof) -> bool:
    """Whether the values of a parameter that meet a condition lie side by side."""
    condition = simplified(condition, proof.box)
    parts = condition.parts if isinstance(condition, AllOf) else [condition]
    return all(
        isinstance(part, Has)
        and not part.value.hides([name])
        and bool(proof.box.sign(proof.ring.of(part.value.bottom)))
        and part.value.top.degrees()[proof.ring.names.index(name)] <= 1
        for part in parts
    )


def _derivative(found: Quantities) -> None:
    proof, terms, word = found.proof, found.proof.theorem.terms, found.proof.theorem.conclusion
    name, side = str(terms["parameter"]), 1 if word in ("positive", "rises") else -1
    if name not in proof.theorem.ranges or mentions(ENDEMIC, [terms["of"]]):
        raise NotShown("the parameter is not free, or the quantity is not a formula")
    if word in ("rises", "falls"):
        # The slope must keep its sign all the way between two values that meet the conditions.
        kept = [
            condition
            for condition in found.conditions
            if not any(leaf.value.uses([name]) for leaf in leaves(condition))
            or (not terms["values"] and _is_an_interval(condition, name, proof))
        ]
        if len(kept) < len(found.conditions):
            proof.cases = proof.assuming(AllOf(kept), found.unconditional)
            found.forget()
    else:
        proof.require(positive(proof.ring[name]), f"{name} is positive")
    parts: list[Rational]
    if terms["of"] not in (R0, R0_PREVALENCE):
        parts, what = [found.value(terms["of"])], "The quantity"
    elif (cycle := (spectrum := found.spectrum(terms["of"])).cycle) is not None:
        parts, what = [cycle], "R0" if len(spectrum.single) == 1 else f"R0^{len(spectrum.single)}"
    else:
        parts, what = (
            [entry for row in spectrum.single for entry in row if entry],
            "The next-generation matrix",
        )
        if not proof.is_evident(not_negative(*(part.derivative(name) * side for part in parts))):
            parts, what = [spectrum.value], "R0"
    slopes = [part.derivative(name) * side for part in parts]
    if word in ("positive", "negative") or terms["of"] in (R0, R0_PREVALENCE):
        proof.require(positive(*parts), "the quantity is positive")
    if word in ("rises", "falls"):
        proof.require(
            AllOf([not_zero(proof.ring.of(part.bottom)) for part in parts]), "the quantity is defined"
        )
    proof.require(positive(proof.ring.total(slopes)), "the derivative has that sign")
    written = ", ".join(shown(slope * side) for slope in slopes)
    proof.say(
        f"{what} has the derivative {written} by {name}. That is {'positive' if side > 0 else 'negative'}."
    )


# For each argument, in the order in which they are tried: its check, and the conclusions that it can reach.
ARGUMENTS: dict[str, tuple[Callable[[Quantities], None], tuple[str, ...]]] = {
    "positivity": (_positivity, ("non-negative",)),
    "invariant region": (_invariant_region, ("bounded",)),
    "next-generation matrix": (_next_generation, ("disease-free locally stable", "disease-free unstable")),
    "one equation for the endemic state": (
        _polynomial,
        ("no endemic state", "endemic state exists", "endemic state unique", AT_MOST_ONE),
    ),
    "linear Lyapunov function": (
        _linear_lyapunov,
        ("disease-free globally stable", "dies out", "no endemic state", "disease-free locally stable"),
    ),
    "expansion at the threshold": (_bifurcation, ("forward", "backward")),
    "Volterra function": (require_volterra, ("endemic state globally stable", "endemic state stable")),
    "Routh-Hurwitz criterion": (require_routh_hurwitz, ("endemic state stable",)),
    "exact algebra": (_algebra, ("holds",)),
    "sign of a derivative": (_derivative, ("positive", "negative", "rises", "falls")),
    "sign of an inequality": (require_inequality, ("inequality",)),
    "sign of a Lyapunov function": (require_lyapunov, ("lyapunov",)),
}
