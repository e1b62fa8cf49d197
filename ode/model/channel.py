"""A single kind of event, and a condition on the parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from ..common import Place
from .calls import Expr


@dataclass(frozen=True)
class Channel:
    """One kind of event. A transition gives one for each `from` compartment, stratum, stage and branch.

    `rate` is per woman where there is a `source`, and the total otherwise. `written` is the rate with
    its definitions written out and before scaling. `labels` are the names by which outcomes can count it,
    and a step from one stage of a wait to the next has none. An `internal` one keeps her in her compartment.
    With cohorts, there is one for each year of `age` too.

    With independent types, a channel moves people in one type's copy of the population. Those that are one
    event in a person's life, such as her death, have one `occasion`, and results count them once. A `fatal`
    one is a death that one type causes. One that `follows` is never drawn by an engine: it happens along with
    a channel of another type.
    """

    name: str
    group: str
    source: int | None
    target: int | None
    change: dict[int, float]
    written: Expr
    infection: bool = False
    general: bool = False
    rate: Expr = 0.0
    flow: Expr = 0.0
    labels: tuple[str, ...] = ()
    levels: Mapping[str, str] = field(default_factory=dict)
    internal: bool = False
    age: int | None = None
    occasion: int = -1
    fatal: bool = False
    follows: bool = False

    def with_rate(self, rate: Expr, flow: Expr) -> "Channel":
        """As `dataclasses.replace`, which takes ten times as long."""
        changed = object.__new__(Channel)
        vars(changed).update(vars(self), rate=rate, flow=flow)
        return changed

    @property
    def needs(self) -> dict[int, float]:
        return {index: -step for index, step in self.change.items() if step < 0}


class Condition(NamedTuple):
    """An expression of the parameters that must lie from `low` to `high`. `problem` has {} for its value."""

    expr: Expr
    low: float
    high: float
    problem: str
    place: Place
