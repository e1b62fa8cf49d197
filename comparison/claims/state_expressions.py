"""The expressions of a claim about states, with `d(I)`, `endemic(S)` and `disease_free(S)` written out."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import ode
from ode.common import InputError, clip, unknown
from ode.dynamics import system_of
from ode.model import (
    COMPARISONS,
    SCALE,
    TOTAL,
    Call,
    Channel,
    Expr,
    add,
    derivative,
    entries_of,
    folding,
    multiply,
    names_in,
    parse,
    qualified,
    substitute,
    sum_of,
)

# No user's name has a '#'. A compartment's name follows these marks, for its count at an equilibrium.
DISEASE_FREE, ENDEMIC = "#disease_free ", "#endemic "
_OPERATOR = re.compile(r"(?<![\w.])(d|endemic|disease_free)\s*\(")
# `[mixing]` adds this share of the population to a divisor, only so that 0/0 is never computed.
_GUARD = Call("*", (1e-30, TOTAL))


def is_condition(expr: Expr) -> bool:
    if isinstance(expr, Call) and expr.op in ("*", "min", "max"):
        return all(map(is_condition, expr.args))
    return isinstance(expr, Call) and expr.op in COMPARISONS


def conjuncts(expr: Expr) -> list[Expr]:
    if isinstance(expr, Call) and expr.op in ("*", "min") and is_condition(expr):
        return [part for arg in expr.args for part in conjuncts(arg)]
    return [expr]


def channels_of(model: ode.Model) -> tuple[Channel, ...]:
    """With flows that name only the compartments, their total, the parameters and the time."""
    plain = folding(
        lambda leaf: model.scale if leaf == SCALE else leaf,
        lambda call, args: 0.0 if call is _GUARD else Call(call.op, tuple(args)),
    )
    return tuple(replace(channel, flow=plain(channel.flow)) for channel in system_of(model).channels)


def along_solutions(expr: Expr, model: ode.Model) -> Expr:
    """The derivative by time."""
    channels, terms = channels_of(model), []
    for k, name in enumerate(model.names):
        change = sum_of([multiply(c.change.get(k, 0.0), c.flow) for c in channels])
        terms.append(multiply(add(derivative(expr, name), derivative(expr, TOTAL)), change))
    return sum_of(terms)


def at_equilibrium(expr: Expr, mark: str, model: ode.Model) -> Expr:
    counts: dict[str, Expr] = {name: mark + name for name in model.names}
    return substitute(expr, counts | {TOTAL: sum_of(list(counts.values()))})


def selected(text: str, model: ode.Model) -> Expr:
    """The sum of the compartments that a name or a selection covers."""
    return sum_of([model.names[k] for k in np.flatnonzero(model.select(text))])


def _meaning(name: str, model: ode.Model, known: Mapping[str, Expr]) -> Expr:
    definitions, compartments = (
        system_of(model).definitions,
        {qualified(n).name.partition("#")[0] for n in model.names},
    )
    if name == model.total:
        return TOTAL
    if name in known:
        return known[name]
    if qualified(name).name in compartments:
        return selected(name, model)
    if name in definitions and model.scale == 1:
        return definitions[name]
    if qualified(name).selection and len(entries := entries_of(model, name)) == 1:
        return entries[0]
    raise unknown("name", name, [*known, *sorted(compartments), *definitions])


def of_state(text: str, model: ode.Model, known: Mapping[str, Expr]) -> Expr:
    """The total is that of the state. `known` has the meanings of the parameters and the paper's names."""
    parts: dict[str, Expr] = {}
    rest = text
    while found := _OPERATOR.search(rest):
        depths = np.cumsum([(letter == "(") - (letter == ")") for letter in rest[found.end() - 1 :]])
        if depths.all():
            raise InputError(f"cannot read the expression {clip(text)}: a ')' is missing.")
        end = found.end() - 1 + int((depths == 0).argmax())
        inner, name = of_state(rest[found.end() : end], model, known), f"_{found[1]}_{len(parts)}_"
        marks = {"endemic": ENDEMIC, "disease_free": DISEASE_FREE}
        if found[1] == "d" and names_in(inner).isdisjoint([*model.names, TOTAL]):
            raise InputError(
                f"{clip(rest[found.start() : end + 1])} is a derivative by time, and holds no compartment. "
                "For a product, write a * before the bracket."
            )
        parts[name] = (
            along_solutions(inner, model)
            if found[1] == "d"
            else at_equilibrium(inner, marks[found[1]], model)
        )
        rest = f"{rest[: found.start()]} {name} {rest[end + 1 :]}"
    try:
        expr = parse(rest)
    except InputError as error:
        raise InputError(str(error).replace(clip(rest), clip(text))) from None
    return substitute(
        expr,
        {
            name: parts[name] if name in parts else _meaning(name, model, known)
            for name in sorted(names_in(expr))
        },
    )
