"""Formulas with indices for strata, as a paper writes them: one equation stands for all strata."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import reduce


@dataclass(frozen=True)
class Index:
    """A stratum's index, with `primes` where a sum runs over it, and a `shift` of -1 for the band below.

    With `levels` it is no variable, but stands for that level, or for the sum over those levels.
    """

    axis: str
    primes: int = 0
    shift: int = 0
    levels: tuple[str, ...] = ()


class Role(Enum):
    """What a name stands for. All but the first are made for the equations, and are not in the file."""

    GIVEN = auto()
    TIME = auto()
    CONTACTS = auto()
    # The total of those who can have partners.
    PARTNERED = auto()
    # The rate at which a person's other independent types end her life.
    OTHER_TYPES = auto()
    # These three are named after their transition, their stratum and their number.
    HAZARD = auto()
    AGEING = auto()
    ABBREVIATION = auto()


@dataclass(frozen=True)
class Name:
    """A count is summed over the strata for which it has no index."""

    name: str
    indices: tuple[Index, ...] = ()
    role: Role = Role.GIVEN


@dataclass(frozen=True)
class Operation:
    """`op` is an operator or a function of model files."""

    op: str
    args: tuple[Formula, ...]


@dataclass(frozen=True)
class Among:
    """The condition that an index has one of these levels. As a factor, it is 1 if so and 0 if not."""

    index: Index
    levels: tuple[str, ...]


@dataclass(frozen=True)
class Sum:
    over: tuple[Among, ...]
    body: Formula


Formula = float | Name | Operation | Among | Sum


def product_of(factors: Iterable[Formula]) -> Formula:
    """Without the factors that are 1."""
    kept = [factor for factor in factors if factor != 1]
    return reduce(lambda a, b: Operation("*", (a, b)), kept) if kept else 1.0


def total(terms: list[Formula]) -> Formula:
    """A balanced tree, so that a long sum is not a deep one."""
    if len(terms) <= 1:
        return terms[0] if terms else 0.0
    middle = (len(terms) + 1) // 2
    return Operation("+", (total(terms[:middle]), total(terms[middle:])))


def negative(formula: Formula) -> Formula:
    return Operation("neg", (formula,))


def signed_terms(formula: Formula, adds: bool = True) -> list[tuple[bool, Formula]]:
    """The terms of a sum, each with whether it is added. A bracket that is subtracted stays one term."""
    if isinstance(formula, Operation) and formula.op == "neg":
        return signed_terms(formula.args[0], not adds)
    if isinstance(formula, Operation) and formula.op in ("+", "-") and adds:
        return signed_terms(formula.args[0]) + signed_terms(formula.args[1], formula.op == "+")
    return [(adds, formula)]


def parts_of(formula: Formula) -> tuple[Formula, ...]:
    if isinstance(formula, Sum):
        return (formula.body,)
    return formula.args if isinstance(formula, Operation) else ()


def everything_in(formula: Formula) -> Iterator[Formula]:
    """The formula, and then its parts at every depth."""
    yield formula
    for part in parts_of(formula):
        yield from everything_in(part)


def replaced(formula: Formula, old: Formula, new: Formula) -> Formula:
    if formula == old:
        return new
    if isinstance(formula, Sum):
        return Sum(formula.over, replaced(formula.body, old, new))
    if isinstance(formula, Operation):
        return Operation(formula.op, tuple(replaced(arg, old, new) for arg in formula.args))
    return formula


def free_indices(formula: Formula) -> tuple[Index, ...]:
    """The variables on which the formula's value depends."""
    if isinstance(formula, Name):
        found = list(formula.indices)
    elif isinstance(formula, Among):
        found = [formula.index]
    else:
        found = [index for part in parts_of(formula) for index in free_indices(part)]
    bound = [among.index for among in formula.over] if isinstance(formula, Sum) else []
    variables = (Index(index.axis, index.primes) for index in found if not index.levels)
    return tuple(dict.fromkeys(index for index in variables if index not in bound))
