"""What every transformation of a model needs: its file's contents to edit, fresh names, and the way back."""

import re
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from ..common import InputError, Note
from ..formats import load_model
from ..model import (
    Call,
    Expr,
    Model,
    Qualified,
    folding,
    is_sum,
    parse,
    qualified,
    whole_name,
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
    tables = ("compartments", "parameters", "definitions", "strata", "outcomes")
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
