"""What is to be proved: a model's own equations, the values that a claim covers, and its conclusion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import ode
from ode.analysis import derived_parameters, quantity
from ode.dynamics import is_constant
from ode.model import (
    NAME,
    TOTAL,
    Call,
    Channel,
    Expr,
    entries_of,
    formulas_in_order,
    has_cohorts,
    multiply,
    names_in,
    parse,
    render,
    substitute,
    sum_of,
    types_of,
)

from .file import Claim, Claims
from .space import free_parameters, stated_ranges
from .state_expressions import (
    DISEASE_FREE,
    ENDEMIC,
    along_solutions,
    at_equilibrium,
    channels_of,
    conjuncts,
    of_state,
    selected,
)

# Computed quantities, as names that no user can write. A compartment or a parameter follows the last marks.
R0, R0_PREVALENCE, R0_PART, ELASTICITY = "#r0", "#r0_prevalence", "#r0_part ", "#elasticity "
# The total at the start, and what precedes a quantity that is only known numerically.
START, NUMERICAL = "#start", "#numerical "
AT_MOST_ONE = "at most one endemic state"
# What shows that something which is said to be possible never happens.
_OPPOSITES = {
    "two endemic states": AT_MOST_ONE,
    "endemic state exists": "no endemic state",
    "endemic state unique": "no endemic state",
    "no endemic state": "endemic state exists",
    "endemic state unstable": "endemic state stable",
    "disease-free unstable": "disease-free locally stable",
    "disease-free locally stable": "disease-free unstable",
    "persists": "dies out",
    "forward": "backward",
    "backward": "forward",
    "positive": "negative",
    "negative": "positive",
    "rises": "falls",
    "falls": "rises",
}


@dataclass(frozen=True)
class Theorem:
    """`ranges` has the parameters that vary, each strictly between its ends. A high end of None is infinity.

    `values` has a number or a formula for every other parameter, and `start` for every compartment. `when`
    lists the claim's conditions. The `conclusion` is a phrase, and `terms` are the expressions that it speaks
    of. `hypotheses` and `statement` say the same in words, with the `definitions` of the names in them.
    """

    names: tuple[str, ...]
    infected: tuple[bool, ...]
    channels: tuple[Channel, ...]
    start: tuple[Expr, ...]
    is_constant: bool
    ranges: Mapping[str, tuple[float, float | None]]
    values: Mapping[str, Expr]
    when: tuple[Expr, ...]
    conclusion: str
    terms: Mapping[str, Expr]
    hypotheses: tuple[str, ...]
    statement: str
    definitions: tuple[str, ...]


def _quantity(text: str, model: ode.Model) -> Expr:
    wanted = quantity(text)
    marks = {"disease_free": DISEASE_FREE, "endemic": ENDEMIC, "r0_part": R0_PART}
    if wanted.kind in marks:
        return at_equilibrium(
            sum_of([selected(name, model) for name in wanted.names]), marks[wanted.kind], model
        )
    if wanted.kind == "elasticity":
        return sum_of([ELASTICITY + entry for name in wanted.names for entry in entries_of(model, name)])
    return {"r0": R0, "r0_prevalence": R0_PREVALENCE}.get(wanted.kind, NUMERICAL + text)


def meanings(claims: Claims, model: ode.Model) -> dict[str, Expr]:
    """What each name of a claims file stands for."""
    known: dict[str, Expr] = {name: name for name in model.parameters}
    known |= {model.total: START, "r0": R0}
    known |= {name: _quantity(text, model) for name, text in claims.quantities.items()}
    for name, formula in claims.formulas.items():
        known[name] = substitute(parse(formula), known)
    return known


def step_terms(claim: Claim, claims: Claims, model: ode.Model) -> dict[str, Expr]:
    """The expressions of a `lyapunov` or an `inequality` claim.

    `totals` is 1 if only those states count that have the model's own conserved totals. That is so wherever
    the claim refers to something that depends on them.
    """
    known = meanings(claims, model)
    terms = {"region": of_state(claim.region or "0 <= 0", model, known)}
    if claim.kind == "lyapunov":
        function = of_state(str(claim.function), model, known)
        mark = ENDEMIC if claim.equilibrium == "endemic" else DISEASE_FREE
        terms |= {"function": function, "change": along_solutions(function, model)}
        return terms | {"lowest": at_equilibrium(function, mark, model), "equilibrium": mark, "totals": 1.0}
    terms["holds"] = of_state(str(claim.holds), model, known)
    used = set().union(*map(names_in, [*terms.values(), substitute(parse(claim.when or 1.0), known)]))
    return terms | {"totals": float(any(name.startswith("#") for name in used - {TOTAL}))}


def _conclusion(claim: Claim, claims: Claims, model: ode.Model) -> tuple[str, dict[str, Expr], str] | None:
    """The phrase, its terms, and the same in words."""
    known, word = meanings(claims, model), str(claim.printed)
    if claim.for_some:
        if word not in _OPPOSITES:
            return None
        word = _OPPOSITES[word]
    within = f" where {claim.region}" if claim.region else ""
    if claim.kind == "inequality":
        return claim.kind, step_terms(claim, claims, model), f"{claim.holds} at every state{within}"
    if claim.kind == "lyapunov":
        words = f"{claim.function} is least at the {claim.equilibrium} state, and never rises{within}"
        return claim.kind, step_terms(claim, claims, model), words
    if claim.kind in ("stability", "bifurcation"):
        return word, {}, word if claim.kind == "stability" else f"the bifurcation is {word}"
    measured = (
        known[claim.quantity] if claim.quantity in claims.formulas else _quantity(claim.quantity, model)
    )
    if claim.kind in ("sign", "monotone"):
        name = str(claim.parameter)
        if claim.method == "prcc" or len(entries := entries_of(model, name)) > 1:
            return None
        terms = {"of": measured, "parameter": entries[0], "values": float(bool(claim.values))}
        if claim.kind == "sign":
            return word, terms, f"the elasticity of {claim.quantity} to {name} is {word}"
        return word, terms, f"{claim.quantity} {word} as {name} rises"
    formula, op = substitute(parse(claim.formula or 0.0), known), "==" if claim.kind == "formula" else "<="
    words = f"{claim.quantity} {op.replace('==', '=')} {claim.formula}"
    if op == "<=" and str(measured).startswith(
        tuple(NUMERICAL + kind for kind in ("peak(", "final(", "mean("))
    ):
        counted = sum_of(
            [selected(name, model) for name in quantity(str(measured).removeprefix(NUMERICAL)).names]
        )
        return "bounded", {"sum": counted, "bound": formula}, words
    return "holds", {"holds": Call(op, (measured, formula))}, words


def _ranges(claim: Claim, claims: Claims, model: ode.Model) -> dict[str, tuple[float, float | None]]:
    """A parameter without a range takes every positive value, which covers all that the search would try."""
    stated, ranges = stated_ranges(claim, claims, model), dict[str, tuple[float, float | None]]()
    for name in free_parameters(claim, model):
        value = model.value(name)
        ranges[name] = stated.get(name, (2 * value, value / 2) if value < 0 else (0.0, None))
    if claim.kind == "monotone" and claim.values:
        ranges |= dict.fromkeys(
            entries_of(model, str(claim.parameter)), (min(claim.values), max(claim.values))
        )
    return ranges


def _definitions(claim: Claim, claims: Claims) -> tuple[str, ...]:
    texts = (claim.when, claim.formula, claim.quantity, claim.holds, claim.function, claim.region)
    used, found = {name for text in texts for name in NAME.findall(str(text or ""))}, []
    # A formula uses only the names that come before it.
    for name, text in reversed((claims.quantities | claims.formulas).items()):
        if name in used:
            found.append(f"{name} = {text}")
            used.update(NAME.findall(str(text)))
    return tuple(found)


def theorem_of(claim: Claim, claims: Claims, model: ode.Model) -> Theorem | None:
    """For a model that has the claim's own values. Of a `for_some` claim, it says that this never happens."""
    # With cohorts or independent types, the flows alone are not the whole model.
    if has_cohorts(model) or types_of(model) or (concluded := _conclusion(claim, claims, model)) is None:
        return None
    ranges, derived, stated = (
        _ranges(claim, claims, model),
        derived_parameters(model),
        stated_ranges(claim, claims, model),
    )
    values: dict[str, Expr] = {name: value for name, value in model.values.items() if name not in ranges}
    values |= {name: low for name, (low, high) in ranges.items() if low == high}
    ranges = {name: ends for name, ends in ranges.items() if name not in values}
    counts: dict[str, Expr] = dict(zip(model.names, (model.initial / model.scale).tolist()))
    start: dict[str, Expr] = dict(zip(model.names, model.initial.tolist()))
    when = conjuncts(substitute(parse(claim.when), meanings(claims, model))) if claim.when else []
    free = free_parameters(claim, model)
    hypotheses = [claim.when] if claim.when else []
    if not is_constant(model):
        hypotheses.append("the rates keep their values at the start time")
    for name, formula in formulas_in_order(model).items():
        formula = substitute(formula, counts)
        if name in counts:
            counts[name], start[name] = formula, multiply(model.scale, formula)
        elif name in values and name not in free and names_in(formula):
            values[name] = formula
            if name in derived and name in stated:
                when += [Call(">=", (name, stated[name][0])), Call("<=", (name, stated[name][1]))]
                hypotheses.append(f"{render(stated[name][0])} <= {name} <= {render(stated[name][1])}")
    unbounded = [name for name, (_, high) in ranges.items() if high is None]
    box = [
        f"{render(low)} < {name} < {render(high)}" for name, (low, high) in ranges.items() if high is not None
    ]
    if unbounded:
        box.insert(0, f"{', '.join(unbounded)} > 0")
    return Theorem(
        names=model.names,
        infected=tuple(part.infected for part in model.compartments.values()),
        channels=channels_of(model),
        start=tuple(start.values()),
        is_constant=is_constant(model),
        ranges=ranges,
        values=values | {START: sum_of(list(start.values()))},
        when=tuple(when),
        conclusion=concluded[0],
        terms=concluded[1],
        hypotheses=(*box, *(f"{name} = {render(value)}" for name, value in values.items()), *hypotheses),
        statement=concluded[2],
        definitions=_definitions(claim, claims),
    )
