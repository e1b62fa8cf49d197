"""What a layout is made of: compartments, their cells in each stratum, and their entries in the state."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

from ...common import InputError, limits
from .levels import Choice


class Kind(NamedTuple):
    """A compartment as the file writes it: the levels that it has of each of its strata.

    Every compartment has the independent types, if there are any. See `life_stages` for the last field.
    """

    levels: dict[str, tuple[str, ...]]
    ages: bool = True
    life_stage: int = 0


class Cell(NamedTuple):
    """A compartment in one stratum. `name` is how results show it."""

    name: str
    kind: str
    levels: dict[str, str]


class Slot(NamedTuple):
    """An entry of the state vector: a cell, at a stage of each wait that runs there.

    With cohorts it is one year of `age`, and the years of a band stand together from the youngest.
    """

    name: str
    cell: Cell
    stages: dict[str, int]
    age: int | None = None


def combinations(levels: Choice) -> Iterator[dict[str, str]]:
    return (dict(zip(levels, some)) for some in product(*levels.values()))


def among(levels: Sequence[str], wanted: Sequence[str] | None) -> Sequence[str]:
    """The wanted levels, in their own order. All of them, or one, are found quickly among a thousand."""
    if wanted is None or wanted is levels:
        return levels
    if len(wanted) == 1:
        return wanted if wanted[0] in levels else ()
    return [level for level in levels if level in wanted]


def refuse_too_many(count: int, limit: int, what: str, copies: int = 1) -> None:
    """Independent types have the limit for each of their `copies` of the population, up to a point."""
    limit *= min(copies, limits.TYPES_AT_FULL_SIZE)
    if count > limit:
        raise InputError(
            f"the strata and waits make {count:,} {what}; the limit is {limit:,}. "
            "Merge some levels, or use `only` and `of`."
        )
