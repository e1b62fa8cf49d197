"""What every transformation of a model needs: its file's contents to edit, fresh names, and the way back."""

import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

from ..common import InputError, Note, clip
from ..dynamics import system_of
from ..formats import load_model
from ..model import (
    Call,
    Expr,
    Layout,
    Model,
    Parameter,
    Qualified,
    Transition,
    factors_of,
    folding,
    is_sum,
    multiply,
    parse,
    qualified,
    quotient,
    render,
    whole_name,
    words_in,
)

Document = dict[str, Any]
Table = dict[str, Any]


class DoesNotApply(InputError):
    """A transformation cannot be made of this model. The message says why."""


def document_of(model: Model) -> Document:
    """The model as a file of format 3, in which `t` may be the time and formulas follow changes."""
    document = model.to_document() | {"format": 3}
    for table in ("parameters", "definitions"):
        document.setdefault(table, {})
    return document


def rebuilt(document: Document) -> Model:
    """The notes of loading are left out, since the user has seen those of the original model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)
        return load_model({key: value for key, value in document.items() if value not in ({}, [])})


def fresh_name(document: Document, wanted: str) -> str:
    """The name, with as many underscores after it as make it new in this file."""
    tables = ("compartments", "parameters", "definitions", "strata", "outcomes", "aliases")
    taken = {name for table in tables for name in document.get(table, {})}
    taken |= {transition["name"] for transition in document["transitions"]}
    while wanted in taken or wanted == document.get("total", "N"):
        wanted += "_"
    return wanted


def kinds_of(model: Model, mask: Iterable[bool]) -> list[str]:
    """The compartments, as the file names them, that have an entry of the state vector in this mask."""
    return list(dict.fromkeys(whole_name(name) for name, chosen in zip(model.names, mask) if chosen))


def with_leaves(expr: Expr, replace: Callable[[Qualified], Expr]) -> Expr:
    """The expression with each name replaced."""
    return folding(
        lambda leaf: replace(qualified(leaf)) if isinstance(leaf, str) else leaf,
        lambda call, args: Call(call.op, tuple(args)),
    )(expr)


def inlined(model: Model, formula: str | float) -> Expr:
    """A formula with the definitions written out. `own.` or `partner.` before one passes to its names."""

    def visit(expr: Expr, whose: str) -> Expr:
        if isinstance(expr, Call):
            return Call(expr.op, tuple(visit(arg, "" if is_sum(expr) else whose) for arg in expr.args))
        if not isinstance(expr, str) or (expr == "t" and expr not in model.definitions and is_time):
            return expr
        leaf = qualified(expr)
        prefix = "partner" if whose == "partner" else leaf.whose or whose
        if leaf.name in model.aliases:
            meant = qualified(model.aliases[leaf.name])
            leaf = meant._replace(selection=",".join(filter(None, [meant.selection, leaf.selection])))
        if leaf.name in model.definitions:
            return visit(parse(model.definitions[leaf.name]), prefix)
        return str(leaf._replace(whose=prefix))

    is_time = "t" not in map(whole_name, (*model.names, *model.parameters))
    return visit(parse(formula), "")


def counts_of(model: Model) -> set[str]:
    """The names that stand for numbers of people."""
    return {*map(whole_name, model.names), model.total}


def tallies_in(document: Document) -> list[Table]:
    """The tables whose keys name the events that an outcome or a cost counts."""
    economics = document.get("economics", {})
    accounts = [economics[key] for key in ("event_costs", "event_health") if key in economics]
    return [*document.get("outcomes", {}).values(), *accounts]


def renamed_event(key: str, old: str, new: str) -> str | None:
    """`old:S[f]` as `new:S[f]`. It is None for a key that does not count the transition `old`."""
    found = re.fullmatch(rf"{re.escape(old)}([:\[>].*)?", key)
    return new + (found[1] or "") if found else None


def selecting(text: str, axis: str, level: str, layout: Layout | None) -> str:
    """A name or a selection, narrowed to one level of a stratum that `layout` does not have yet."""
    leaf = qualified(text.strip())
    words = [word.strip() for word in leaf.selection.split(",") if word.strip()]
    has = list(layout.tables.get(leaf.name, ())) if layout else []
    if layout and leaf.name in layout.kinds:
        has = list(layout.kinds[leaf.name].levels)
    is_clear = not (layout and any(other.meant(level) for other in layout.axes.values()))
    is_complete = len(words) == len(has) and not any("=" in word for word in words)
    return str(
        leaf._replace(selection=",".join([*words, level if is_clear or is_complete else f"{axis}={level}"]))
    )


def as_move(model: Model, transition: Transition) -> Table | None:
    """A general reaction such as S + I -> 2 I, as what it does to one person; None if it moves several."""
    change = Counter(transition.products)
    change.subtract(transition.reactants)
    left, entered = ([name for name, step in change.items() if step == sign] for sign in (-1, 1))
    if len(left) > 1 or len(entered) > 1 or len(left + entered) < sum(map(bool, change.values())):
        return None
    table: Table = {"name": transition.name, "infection": transition.infection, "rate": transition.rate}
    table |= {"to": entered[0]} if entered else {}
    if left:
        above, below = factors_of(inlined(model, transition.rate))
        own = f"own.{left[0]}" if model.strata else left[0]
        if own in above:
            above.remove(own)
        elif model.strata:
            return None
        else:
            below.append(own)
        table |= {"from": left, "rate": render(quotient(above, below))}
    only = {axis: list(levels) for axis, levels in transition.only.items()}
    return table | ({"only": only} if only else {}) if left or entered else None


def non_negative(what: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{what} must be a finite number of 0 or more, not {clip(value)}.")
    return float(value)


def transmissions(model: Model) -> list[Transition]:
    """The infections whose rates depend on who is infected. Infection from outside is not among them."""
    infected = set(kinds_of(model, system_of(model).infected))
    return [
        t
        for t in model.transitions
        if t.infection and t.rate != "" and infected & words_in([render(inlined(model, t.rate))])
    ]


def require_transmission(model: Model) -> None:
    if not transmissions(model):
        raise DoesNotApply("no transition that is marked as an infection depends on who is infected.")


def with_transmission_factor(model: Model) -> tuple[Model, str]:
    """A copy with a new parameter, at 1, that multiplies every transmission, and its name.

    The model's own transmission rate would not do, since a scenario may set that.
    """
    require_transmission(model)
    taken = {*map(whole_name, (*model.names, *model.parameters)), *model.definitions}
    name, passing = "recalibration", {t.name for t in transmissions(model)}
    while name in taken:
        name += "_"
    transitions = tuple(
        t.model_copy(update={"rate": render(multiply(name, parse(t.rate)))}) if t.name in passing else t
        for t in model.transitions
    )
    added = {name: Parameter(value=1.0, label="Factor on transmission")}
    return model.replace(transitions=transitions, parameters=model.parameters | added), name
