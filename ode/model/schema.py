"""The keys of a model file, and their types. Every object is frozen."""

from __future__ import annotations

from bisect import bisect_right
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    InstanceOf,
    SerializerFunctionWrapHandler,
    StrictBool,
    StrictStr,
    model_serializer,
    model_validator,
)

from ..common import Array, limits

FORMAT = 3


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict | BaseModel) else {key: value})


def _unit_weights(value: Any) -> Any:
    return {str(name): 1.0 for name in _listed(value)} if isinstance(value, str | list) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Number, Field(ge=0)]
Expression = Number | StrictStr
Names = Annotated[tuple[StrictStr, ...], BeforeValidator(_listed)]
Level = Annotated[StrictStr, BeforeValidator(lambda value: str(value) if type(value) is int else value)]
Levels = Annotated[tuple[Level, ...], BeforeValidator(lambda v: (v,) if isinstance(v, str | int) else v)]


class Part(BaseModel):
    """A table of a model or claims file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Numbered(Part):
    """A part whose number, under the key `NUMBER`, may be written as a formula.

    The attribute is always the number. The model works it out again whenever a value in `formula` is set.
    """

    NUMBER: ClassVar[str]
    formula: StrictStr | None = Field(default=None, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _read_formula(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get(cls.NUMBER), str):
            return table | {cls.NUMBER: 0.0, "formula": table[cls.NUMBER]}
        return table

    @model_serializer(mode="wrap")
    def _write_formula(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return write(self) | ({} if self.formula is None else {self.NUMBER: self.formula})

    def with_number(self, number: float, formula: str | None = None) -> Self:
        return self.model_copy(update={self.NUMBER: number, "formula": formula})


class Compartment(Numbered):
    NUMBER = "initial"
    initial: Count = 0.0
    label: str = ""
    symbol: StrictStr = ""
    unit: StrictStr = ""
    infected: StrictBool = False
    partnered: StrictBool = True


class Series(NamedTuple):
    """Level before the first time and after the last."""

    at: tuple[float, ...]
    values: tuple[float, ...]
    between: str

    def value_at(self, time: float) -> float:
        if self.between == "linear":
            return float(np.interp(time, self.at, self.values))
        return self.values[max(bisect_right(self.at, time) - 1, 0)]


class Parameter(Numbered):
    """The `value` of a series is that at the model's start.

    A formula follows every scheduled change and series that it uses, unless it is `fixed`.
    """

    NUMBER = "value"
    value: Number
    label: str = ""
    symbol: StrictStr = ""
    unit: StrictStr = ""
    source: str = ""
    range: tuple[Number, Number] | None = None
    fixed: StrictBool = False
    series: InstanceOf[Series] | None = Field(default=None, exclude=True)

    def with_number(self, number: float, formula: str | None = None) -> Self:
        return self.model_copy(update={"value": number, "formula": formula, "series": None})


class Stratum(Part):
    """Named `levels`, or age bands from `breaks`. With `of`, only those compartments have it.

    A person has one level at a time, unless they are `independent` types: then she has a state for each.
    """

    levels: Levels = ()
    breaks: tuple[Count, ...] = ()
    of: Names = ()
    independent: StrictBool = False
    ageing: Expression | None = None
    label: str = ""


class Mixing(Part):
    between: StrictStr | None = None
    partners: Expression = 1.0
    own_level: dict[str, Expression] = {}
    prefer: dict[str, StrictStr] = {}

    @property
    def key(self) -> tuple[object, ...]:
        """Its contents, in a form that can be hashed."""
        return self.between, self.partners, tuple(self.own_level.items()), tuple(self.prefer.items())


class Partnership(Part):
    """A kind of partnership. It takes a `share` of the new ones, and a person has `most` of it at once."""

    share: Expression = 1.0
    duration: Expression
    most: Annotated[int, Field(strict=True, ge=1, le=limits.PARTNERS)] | None = None


class Wait(Part):
    """`stages` is how many hidden stages are kept ready. It is raised to what the spread needs."""

    mean: Expression
    sd: Expression | None = None
    stages: Annotated[int, Field(strict=True, ge=1, le=limits.STAGES)] = 1


class Transition(Part):
    """A move between compartments (`from`, `to`), or a general reaction (`reactants`, `products`)."""

    name: str = ""
    sources: Names = Field(default=(), alias="from")
    target: StrictStr | None = Field(default=None, alias="to")
    rate: Expression = ""
    infection: StrictBool = False
    reactants: dict[str, Positive] = {}
    products: dict[str, Positive] = {}
    label: str = ""
    wait: Wait | None = None
    only: dict[str, Levels] = {}
    into: dict[str, Level] = {}
    read_for: Literal["from", "to"] | None = None
    branches: dict[str, Expression] = Field(default={}, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _read_branches(cls, table: Any) -> Any:
        if isinstance(table, dict) and isinstance(table.get("to"), dict):
            return table | {"to": None, "branches": table["to"]}
        return table

    @model_serializer(mode="wrap")
    def _write_branches(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return write(self) | ({"to": dict(self.branches)} if self.branches else {})

    @property
    def targets(self) -> dict[str, str | float]:
        """Where it leads, with the share that goes there."""
        return {self.target: 1.0} if self.target else self.branches

    @property
    def changes_level_only(self) -> bool:
        """With `into` and no `to`, everybody stays in her compartment."""
        return bool(self.into) and not self.targets

    @property
    def pace(self) -> str:
        """The rate or the wait, as written."""
        if self.wait is None:
            return str(self.rate)
        mean, sd = (str(part).removesuffix(".0") for part in (self.wait.mean, self.wait.sd or self.wait.mean))
        return f"a wait of mean {mean} and sd {sd}"


class Scheduled(Numbered):
    NUMBER = "at"
    at: Number
    just_after: StrictBool = False
    when: StrictStr | None = None
    every: Positive | None = None
    until: Number | None = None


class Change(Scheduled):
    """New parameter values (`set`) or counts (`reset`); with `steps`, reached gradually by `until`."""

    set: dict[str, Expression] = {}
    reset: dict[str, Expression] = {}
    steps: Annotated[int, Field(strict=True, ge=2, le=10_000)] | None = None
    values_from: Literal["now", "before"] = "now"


class Campaign(Scheduled):
    """It moves a `share` of the people in `from`, or else a `number` of them.

    They go `to` a compartment, or `into` other levels, or both.
    """

    name: str = ""
    sources: Names = Field(default=(), alias="from")
    target: StrictStr = Field(default="", alias="to")
    only: dict[str, Levels] = {}
    into: dict[str, Level] = {}
    share: Expression | None = None
    number: Expression | None = None
    pick: Literal["random", "partners", "contacts"] = "random"
    contacts_of: Names = ()

    @property
    def targets(self) -> tuple[str, ...]:
        """Its `to`, if it has one."""
        return (self.target,) if self.target else ()

    @property
    def destination(self) -> str:
        """Its `to` and `into`, in words."""
        return ", ".join([*self.targets, *(f"{axis}={level}" for axis, level in self.into.items())])


Item = TypeVar("Item", bound=Scheduled)


class Placebo(Part):
    """With the values in `set`, a scenario must leave the `unchanged` outcomes as they are without it."""

    set: dict[str, Number] = Field(min_length=1)
    unchanged: Names = Field(min_length=1)


class Scenario(Part):
    label: str = ""
    set: dict[str, Number] = {}
    initial: dict[str, Count] = {}
    changes: tuple[Change, ...] = ()
    campaigns: tuple[Campaign, ...] = ()
    placebo: Placebo | None = None


ACCOUNTS = ("event_costs", "event_health", "time_costs", "time_health")


class Economics(Part):
    label: str = ""
    currency: str = ""
    discount: Count = 0.0
    event_costs: dict[str, Expression] = {}
    time_costs: dict[str, Expression] = {}
    event_health: dict[str, Expression] = {}
    time_health: dict[str, Expression] = {}


class Schema(Part):
    """Everything that a model file says. `Model` adds the ways to change and show it."""

    format: Literal[1, 2, 3]
    name: str = "model"
    title: str = ""
    source: str = ""
    readings: tuple[str, ...] = ()
    time_unit: str = "year"
    start_time: Number = 0.0
    duration: Positive = 50.0
    population: Annotated[int, Field(gt=0)] | None = None
    scale: Positive = 1.0
    total: str = "N"
    negative_counts: StrictBool = False
    control: str | None = None
    outputs: Names = ()
    strata: dict[str, Annotated[Stratum, _short_for("levels")]] = {}
    mixing: Mixing | None = None
    partnerships: dict[str, Partnership] = {}
    compartments: dict[str, Annotated[Compartment, _short_for("initial")]] = Field(min_length=1)
    parameters: dict[str, Annotated[Parameter, _short_for("value")]] = {}
    definitions: dict[str, Expression] = {}
    aliases: dict[str, StrictStr] = {}
    transitions: tuple[Transition, ...] = Field(min_length=1)
    changes: tuple[Change, ...] = ()
    campaigns: tuple[Campaign, ...] = ()
    outcomes: dict[str, Annotated[dict[str, Expression], BeforeValidator(_unit_weights)]] = {}
    economics: Economics | None = None
    scenarios: dict[str, Scenario] = {}
    accepted: dict[str, StrictStr] = {}

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments, in the order of every state vector: one for each stratum and stage of a wait."""
        return tuple(self.compartments)

    @property
    def initial(self) -> Array:
        """The initial state, as an array in the order of `names`."""
        return np.array([compartment.initial for compartment in self.compartments.values()])

    @property
    def values(self) -> dict[str, float]:
        """The value of each parameter, by its name."""
        return {name: parameter.value for name, parameter in self.parameters.items()}
