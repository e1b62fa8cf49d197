"""Check and evaluate the names, selections and formulas that a model file writes."""

import math
from collections.abc import Collection, Iterable

from ..common import InputError, at, clip, unknown
from ..model import Levels, Model, entries_of, evaluate, names_in, parse, places_of, qualified, read_at


def known(kind: str, names: Iterable[str], among: Collection[str], *place: str | int) -> None:
    for name in names:
        if name not in among:
            raise unknown(kind, name, among, place)


def check_formula(
    text: str | float, among: Collection[str], *place: str | int, kind: str = "name", exact: bool = False
) -> None:
    """Unless `exact`, a name's `own.`, `partner.` and selection are left to be judged in each stratum."""
    with at(*place):
        names = {name if exact else qualified(name).name for name in names_in(parse(text))}
        if "t" in names and "t" not in among:
            raise InputError(
                "t is the time only in a rate or a definition, and in a file with format = 2 or later."
            )
        known(kind, sorted(names), among)


def written_names(names: Iterable[str]) -> list[str]:
    """As the file writes them, without strata and stages."""
    return list(dict.fromkeys(name and name.partition("[")[0].partition("#")[0] for name in names))


def check_selections(model: Model, kind: str, texts: Iterable[str], *place: str | int) -> None:
    """Each must name a "compartment" or a "parameter", or a selection of one."""
    with at(*place):
        for text in texts:
            (places_of if kind == "compartment" else entries_of)(model, text)


def scheduled_number(
    model: Model,
    formula: str | float,
    levels: Levels,
    values: dict[str, float],
    what: str,
    low: float = -math.inf,
    high: float = math.inf,
) -> float:
    value = float(evaluate(read_at(model, formula, levels), values))
    if not (low <= value <= high and math.isfinite(value)):
        span = " and not negative" if low == 0 else ""
        if high < math.inf:
            span = f", from {low:g} to {high:g}"
        raise InputError(f"{what}, {clip(formula)}, is {value:g}. It must be finite{span}.")
    return value
