"""Steps of a proof that hold for all states, and the stability of the endemic state."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import reduce
from itertools import zip_longest
from typing import Any

from ode.model import TOTAL, Call, Expr, calls_in, derivative, folding, names_in, substitute

from ..state_expressions import ENDEMIC
from .attraction import Region, absorbing_region, with_totals
from .conditions import mapped, not_negative, not_zero, positive, zero
from .matrices import Vector, block, components, determinant, shifted, transposed
from .proof import FACTOR, UNKNOWNS, Proof, in_words, shown
from .quantities import Quantities, mentions
from .rational import NotShown, Rational
from .signs import Case

Change = Callable[[Rational], Rational]
# The coefficient of each product of powers of the counts. A power may be negative.
Terms = dict[tuple[int, ...], Rational]
# An argument at the roots of the equilibrium equation says nothing where that has no root.
_HAS_ENDEMIC_STATE = "an endemic state exists"


def _unchanged(value: Rational) -> Rational:
    return value


def terms_of(value: Rational, proof: Proof) -> Terms:
    terms: Terms = {(): value}
    for name in proof.names:
        lowest = int(value.bottom.degrees()[proof.ring.names.index(name)])
        terms = {
            (*powers, k - lowest): coefficient
            for powers, part in terms.items()
            for k, coefficient in enumerate((part * proof.ring[name] ** lowest).coefficients(name))
            if coefficient
        }
    return terms


def require_means(proof: Proof, value: Rational, state: Vector, cases: Sequence[Case]) -> Terms:
    """The inequality of the arithmetic and geometric means.

    A sum of products of powers with no negative coefficient, and a constant, is convex in the logarithms of
    the counts. So it is nowhere below its value at a state where its slopes are 0.
    """
    ring, terms = proof.ring, terms_of(value, proof)
    varying = {powers: coefficient for powers, coefficient in terms.items() if any(powers)}
    proof.require(not_negative(*varying.values()), "the terms of the derivative have one sign", cases)
    proof.require(positive(*(count for count in state if count)), "the equilibrium is positive", cases)
    sizes = {
        powers: reduce(Rational.__mul__, (x**n for x, n in zip(state, powers) if n), coefficient)
        for powers, coefficient in terms.items()
    }
    slopes = [ring.total(size * powers[k] for powers, size in sizes.items()) for k in range(len(state))]
    proof.require(
        zero(ring.total(sizes.values()), *slopes), "the derivative is greatest at the equilibrium", cases
    )

    def ratio(powers: tuple[int, ...]) -> str:
        parts = zip(proof.names, state, powers)
        return "*".join((f"({n}/{n}*)" if x else n) + (f"^{k}" if k != 1 else "") for n, x, k in parts if k)

    written = " + ".join(f"({shown(sizes[p] or varying[p])})*{ratio(p)}" for p in varying)
    if varying:
        proof.say(
            "Write a star for a count at the equilibrium. Then -L′ is, or leaves, a constant plus "
            f"{written}. No coefficient is negative, and this sum and its slopes are 0 at the equilibrium. "
            "By the inequality of the arithmetic and geometric means it is never negative, so L′ ≤ 0."
        )
    else:
        proof.say("Nothing is left of -L′, so L′ ≤ 0.")
    return varying


def writing(found: Quantities, way: Mapping[str, Any]) -> tuple[Vector, Change]:
    """Two ways to use the conserved totals: remove a count for each, or write each sum as its number."""
    proof, totals = found.proof, found.rest.conserved
    if way["remove a count"]:
        return with_totals(proof, found.rest, totals).state, _unchanged
    sums = [(proof.sum(proof.state, members), size) for members, size in totals]
    sums.append((proof.ring.total(total for total, _ in sums), proof.ring.total(size for _, size in sums)))

    def tidy(value: Rational) -> Rational:
        return next((size for total, size in sums if value.top == total.top and value.bottom.is_one()), value)

    return proof.state, tidy


def less_squares(
    proof: Proof,
    value: Rational,
    way: Mapping[str, Any],
    lowest: Vector,
    counts: Iterable[int],
    cases: Sequence[Case],
) -> Rational:
    """Take away multiples of (x - x*)² that are positive wherever these `counts` are."""
    names = [proof.names[k] for k in counts]
    inside = proof.assuming(positive(*(proof.ring[name] for name in names)), cases)
    for name, text in way["squares"].items():
        multiple, k = proof.read(text, [*names, *UNKNOWNS], inside), proof.names.index(name)
        proof.require(positive(multiple), "a square has a positive multiple", inside)
        proof.say(
            f"From -L′ set aside the term ({shown(multiple)})*({name} - {name}*)^2, which is not negative. "
            f"Here {name}* is the count at the equilibrium."
        )
        value -= multiple * (proof.state[k] - lowest[k]) ** 2
    return value


def _setting(found: Quantities) -> tuple[Vector, list[Case], Change]:
    """The states of a step, the cases that cover its region, and how to use what holds at the endemic
    state.
    """
    proof, terms = found.proof, found.proof.theorem.terms
    if not proof.theorem.is_constant:
        raise NotShown("the model has a schedule")
    region = Region(proof, proof.state)
    if terms["totals"] and not proof.in_shares:
        region = with_totals(proof, found.rest, found.rest.conserved)
    cases = proof.cases
    at_roots: Change = _unchanged
    if mentions(ENDEMIC, terms.values()) or terms.get("equilibrium") == ENDEMIC:
        found.endemic.require_converse()
        proof.hypotheses.append(_HAS_ENDEMIC_STATE)
        cases, at_roots = found.endemic.at_roots, found.endemic.reduce
    cases = proof.assuming(not_negative(*region.state), cases)
    within = found.condition(terms["region"], proof.at(region.state, found.named))
    return region.state, proof.assuming(mapped(within, at_roots), cases), at_roots


def require_inequality(found: Quantities) -> None:
    proof, holds = found.proof, found.proof.theorem.terms["holds"]
    state, cases, at_roots = _setting(found)
    proof.require_instance("a state in the region", cases)
    condition = mapped(found.condition(holds, proof.at(state, found.named)), at_roots)
    proof.require(condition, "the inequality holds", cases)
    proof.say(
        f"With the derivatives written out, the claim is that {in_words(condition)}. That holds in the "
        "region, wherever no divisor is 0."
    )


def _without_logarithms(function: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """A function as a rest, and the coefficient of the logarithm of each argument."""
    marks = {call: f"#log {k}" for k, call in enumerate(calls_in([function])) if call.op == "log"}
    marked = folding(lambda leaf: leaf, lambda call, args: marks.get(call) or Call(call.op, tuple(args)))(
        function
    )
    rest = substitute(marked, dict.fromkeys(marks.values(), 0.0))
    return rest, {call.args[0]: derivative(marked, mark) for call, mark in marks.items()}


def require_lyapunov(found: Quantities) -> None:
    proof, terms = found.proof, found.proof.theorem.terms
    state, cases, at_roots = _setting(found)
    is_endemic = terms["equilibrium"] == ENDEMIC
    if is_endemic and proof.in_shares:
        raise NotShown("the counts have no endemic equilibrium")
    lowest = [at_roots(count) for count in (found.endemic if is_endemic else found.rest).state]
    here, there = proof.at(state, found.named), proof.at(lowest, found.named)
    rest, logarithms = _without_logarithms(terms["function"])
    values = found.endemic.at_roots if mentions(ENDEMIC, terms.values()) or is_endemic else proof.cases
    collecting = {name for k, name in enumerate(proof.names) if k not in proof.live}
    if collecting and names_in(terms["function"]) & {*collecting, TOTAL}:
        raise NotShown("the function has a count that only collects")
    excess = here(rest) - there(rest)
    for argument, factor in logarithms.items():
        # log(r) lies between 1 - 1/r and r - 1.
        weight, ratio = found.value(factor), here(argument) / there(argument)
        proof.require(
            positive(at_roots(there(argument))), "the function is defined at the equilibrium", values
        )
        cases = proof.assuming(positive(at_roots(here(argument))), cases)
        is_rising = proof.is_evident(not_negative(at_roots(weight)), values)
        if not is_rising:
            proof.require(not_negative(-at_roots(weight)), "a logarithm has a weight of one sign", values)
        excess += weight * (-(ratio**-1) + 1 if is_rising else ratio - 1)
    proof.require_instance("a state in the region", cases)
    if not any(here(part).uses(proof.names) for part in (rest, *logarithms)):
        raise NotShown("the function does not vary")
    proof.require(not_negative(at_roots(excess)), "the function is least at the equilibrium", cases)
    by = ", since log r lies between 1 - 1/r and r - 1" if logarithms else ""
    if least := at_roots(excess):
        proof.say(
            f"Call the function L. It exceeds its value at the equilibrium by at least {shown(least)} ≥ "
            f"0{by}."
        )
    else:
        proof.say(f"Call the function L. It is nowhere below its value at the equilibrium{by}.")

    def falling(way: Mapping[str, Any]) -> Rational:
        general, tidy = writing(found, way)
        change = at_roots(proof.at(general, found.named, tidy)(terms["change"]))
        return less_squares(proof, -change, way, lowest, proof.live, values)

    if way := proof.source.witness("means", found, falling, lowest, values):
        if proof.in_shares:
            raise NotShown("the population has no fixed size")
        require_means(proof, falling(way), lowest, values)
    else:
        change = at_roots(here(terms["change"]))
        proof.require(not_negative(-change), "the function never rises", cases)
        proof.say(f"Along solutions L′ = {shown(change)}, which is not positive in the region.")


def require_volterra(found: Quantities) -> None:
    proof, ring, endemic = found.proof, found.proof.ring, found.endemic
    if proof.in_shares:
        raise NotShown("the counts have no endemic equilibrium")
    absorbing_region(proof, found.rest)
    endemic.require_some()
    cases, lowest = endemic.at_roots, [endemic.reduce(count) for count in endemic.state]
    proof.require(positive(*(lowest[k] for k in proof.live)), "the endemic state is positive", cases)
    given = proof.source.witness("Volterra function", found, lowest)
    weights = {
        proof.names.index(n): proof.read(w, [endemic.unknown], cases) for n, w in given["weights"].items()
    }
    proof.require(positive(*weights.values()), "the weights are positive", cases)
    state, tidy = writing(found, given)
    field = [endemic.reduce(change) for change in proof.change(proof.flows_at(state, tidy))]
    falling = ring.total(w * (lowest[k] / state[k] - 1) * field[k] for k, w in weights.items())
    parts = " + ".join(f"({shown(w)})*g({proof.names[k]})" for k, w in weights.items())
    proof.say(f"Let L = {parts}, where g(x) = x - x* - x* log(x/x*) is Volterra's function.")
    terms = require_means(proof, less_squares(proof, falling, given, lowest, weights, cases), lowest, cases)
    if any(power and k not in weights for powers in terms for k, power in enumerate(powers)):
        raise NotShown("the derivative has a count that the function does not keep positive")
    equal_to_one = [powers for powers, a in terms.items() if proof.is_evident(positive(a), cases)]
    equal_to_one += [tuple(int(name == other) for other in proof.names) for name in given["squares"]]
    free = [k for k in proof.live if not state[k] - proof.state[k]]
    if not {*weights, *map(proof.names.index, given["squares"])} <= set(free):
        raise NotShown("the function has a count that was removed")
    _require_only_equilibrium(proof, equal_to_one, {k: field[k] for k in free}, lowest, cases)
    proof.say(
        "L′ = 0 only where each of those terms is at its least, and the only bounded solution that stays "
        "there is the equilibrium. By LaSalle's principle it is stable, and attracts every positive "
        "solution."
    )


def _require_only_equilibrium(
    proof: Proof,
    products: list[tuple[int, ...]],
    field: dict[int, Rational],
    lowest: Vector,
    cases: list[Case],
) -> None:
    """Deduce that each ratio x/x* is 1. `same` maps a count to one with an equal ratio, or to None if it is
    1.
    """
    same: dict[int, int | None] = {k: k for k in field}

    def equate(old: int | None, new: int | None) -> None:
        same.update({k: new for k, leader in same.items() if leader == old})

    for _ in range(2 * len(field)):
        for powers in products:
            totals = {c: sum(powers[k] for k in same if same[k] == c) for c in same.values() if c is not None}
            left = [c for c, power in totals.items() if power]
            if len(left) == 1 or (len(left) == 2 and not sum(totals.values())):
                equate(left[-1], left[0] if len(left) == 2 else None)
        for k, change in field.items():
            for j, leader in sorted(same.items(), key=lambda item: item[0] != item[1]):
                change = change.at(proof.names[j], lowest[j] * (1 if leader is None else proof.state[leader]))
            left = [c for c in field if change.uses([proof.names[c]])]
            # A count that is still must have no derivative. One that relaxes by itself must have arrived.
            if (
                len(left) == 1
                and same[k] in (None, left[0])
                and not proof.ring.of(change.bottom).uses(proof.names)
            ):
                _, slope, *higher = change.coefficients(proof.names[left[0]])
                if not higher and proof.is_evident(not_zero(slope), cases):
                    equate(left[0], None)
    if any(leader is not None for leader in same.values()):
        raise NotShown("it is not shown that only the equilibrium keeps the function level")


def require_routh_hurwitz(found: Quantities) -> None:
    proof, ring, endemic, rest = found.proof, found.proof.ring, found.endemic, found.rest
    if proof.in_shares:
        raise NotShown("the counts have no endemic equilibrium")
    rest.require_isolated()
    endemic.require_converse()
    cases = endemic.at_roots
    proof.hypotheses.append(_HAS_ENDEMIC_STATE)
    proof.require_instance("an endemic state", cases)
    columns = {j: proof.change(proof.slopes(endemic.state, j)) for j in proof.live}
    for members, _ in rest.conserved:
        last = columns.pop(rest.anchor(members))
        columns |= {j: [a - b for a, b in zip(columns[j], last)] for j in members if j in columns}
    jacobian = transposed([[endemic.reduce(column[i]) for i in columns] for column in columns.values()])
    for part in components(jacobian, strong=True):
        coefficients = determinant(shifted(ring[FACTOR], block(jacobian, part))).coefficients(FACTOR)[::-1]
        above, below = coefficients[::2], coefficients[1::2]
        for _ in part:
            proof.require(positive(below[0]), "the endemic state is stable", cases)
            pairs = zip_longest(above[1:], below[1:], fillvalue=ring.zero)
            above, below = below, [a - b * above[0] / below[0] for a, b in pairs]
        proof.say(
            "There the characteristic polynomial of the Jacobian has a factor with the coefficients "
            f"{', '.join(map(shown, coefficients))}. The first column of its Routh array is positive."
        )
    proof.say("By the Routh-Hurwitz criterion, every endemic state is locally asymptotically stable.")
