"""The model as its file states it. Every object is frozen; the `with_` methods return copies."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictBool, StrictStr

from .codegen import Array
from .errors import InputError, clip, unknown

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


def _short_for(key: str) -> BeforeValidator:
    return BeforeValidator(lambda value: value if isinstance(value, dict | BaseModel) else {key: value})


def _unit_weights(value: Any) -> Any:
    return {str(name): 1.0 for name in _listed(value)} if isinstance(value, str | list) else value


Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Number, Field(ge=0)]
Formula = Number | StrictStr
Names = Annotated[tuple[StrictStr, ...], BeforeValidator(_listed)]


class Part(BaseModel):
    """A table of a model or claims file."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class Compartment(Part):
    initial: Count = 0.0
    label: str = ""
    infected: StrictBool = False
    partnered: StrictBool = True


class Parameter(Part):
    value: Number
    label: str = ""
    source: str = ""
    range: tuple[Number, Number] | None = None


class Transition(Part):
    """A move between compartments (`from`, `to`), or a general reaction (`reactants`, `products`)."""

    name: str = ""
    sources: Names = Field(default=(), alias="from")
    target: StrictStr | None = Field(default=None, alias="to")
    rate: Formula
    infection: StrictBool = False
    reactants: dict[str, Positive] = {}
    products: dict[str, Positive] = {}
    label: str = ""


class Scheduled(Part):
    at: Number
    every: Positive | None = None
    until: Number | None = None


class Change(Scheduled):
    """New parameter values (`set`) or counts (`reset`); with `steps`, reached gradually by `until`."""

    set: dict[str, Formula] = {}
    reset: dict[str, Formula] = {}
    steps: Annotated[int, Field(strict=True, ge=2, le=10_000)] | None = None


class Campaign(Scheduled):
    name: str = ""
    sources: Names = Field(alias="from", min_length=1)
    target: StrictStr = Field(alias="to")
    share: Formula
    pick: Literal["random", "partners", "contacts"] = "random"
    contacts_of: Names = ()


class Scenario(Part):
    label: str = ""
    set: dict[str, Number] = {}
    initial: dict[str, Count] = {}
    changes: tuple[Change, ...] = ()
    campaigns: tuple[Campaign, ...] = ()


class Economics(Part):
    label: str = ""
    currency: str = ""
    discount: Count = 0.0
    event_costs: dict[str, Formula] = {}
    time_costs: dict[str, Formula] = {}
    event_health: dict[str, Formula] = {}
    time_health: dict[str, Formula] = {}


class Model(Part):
    """A compartmental model with its parameter values, starting state and schedule."""

    format: Literal[1]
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
    compartments: dict[str, Annotated[Compartment, _short_for("initial")]] = Field(min_length=1)
    parameters: dict[str, Annotated[Parameter, _short_for("value")]] = {}
    definitions: dict[str, Formula] = {}
    transitions: tuple[Transition, ...] = Field(min_length=1)
    changes: tuple[Change, ...] = ()
    campaigns: tuple[Campaign, ...] = ()
    outcomes: dict[str, Annotated[dict[str, Formula], BeforeValidator(_unit_weights)]] = {}
    economics: Economics | None = None
    scenarios: dict[str, Scenario] = {}

    @property
    def names(self) -> tuple[str, ...]:
        """The compartments, in the order of every state vector."""
        return tuple(self.compartments)

    @property
    def initial(self) -> Array:
        return np.array([compartment.initial for compartment in self.compartments.values()])

    @property
    def values(self) -> dict[str, float]:
        return {name: parameter.value for name, parameter in self.parameters.items()}

    def index(self, compartment: str) -> int:
        if compartment not in self.compartments:
            raise unknown("compartment", compartment, self.compartments)
        return self.names.index(compartment)

    def value(self, parameter: str) -> float:
        if parameter in self.definitions:
            formula = clip(self.definitions[parameter])
            raise InputError(
                f"{parameter} is not a parameter: it is defined as {formula}. Set what that uses."
            )
        if parameter not in self.parameters:
            raise unknown("parameter", parameter, self.parameters)
        return self.parameters[parameter].value

    def replace(self, **fields: Any) -> Model:
        return self.model_copy(update=fields)

    def with_parameters(self, values: Mapping[str, float]) -> Model:
        parameters = dict(self.parameters)
        for name, value in values.items():
            self.value(name)
            parameters[name] = parameters[name].model_copy(update={"value": _finite(name, value)})
        return self.replace(parameters=parameters)

    def with_initial(self, counts: Mapping[str, float] | Array) -> Model:
        compartments = dict(self.compartments)
        for name, count in counts.items() if isinstance(counts, Mapping) else zip(self.names, counts):
            self.index(name)
            if _finite(name, count) < 0:
                raise InputError(f"{name} cannot start at {count:g}. Give a count of 0 or more.")
            compartments[name] = compartments[name].model_copy(update={"initial": float(count)})
        return self.replace(compartments=compartments)

    def with_scenario(self, name: str) -> Model:
        if name not in self.scenarios:
            raise unknown("scenario", name, self.scenarios)
        scenario = self.scenarios[name]
        model = self.with_parameters(scenario.set).with_initial(scenario.initial)
        return model.replace(
            changes=self.changes + scenario.changes, campaigns=self.campaigns + scenario.campaigns
        )

    def to_document(self) -> dict[str, Any]:
        """The model as the plain data of its file."""
        return self.model_dump(mode="json", by_alias=True, exclude_defaults=True) | {"name": self.name}

    def to_frame(self) -> pd.DataFrame:
        """The parameters, one a row."""
        import pandas as pd

        rows = [(name, p.value, p.label, p.source) for name, p in self.parameters.items()]
        return pd.DataFrame(rows, columns=["parameter", "value", "label", "source"])

    def __repr__(self) -> str:
        return f"<Model {self.name}: {' '.join(self.names)}; {len(self.parameters)} parameters>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        from .formulas import equations

        lines = "\n".join(equation.text for equation in equations(self))
        heading = html.escape(self.title or self.name)
        return f"<b>{heading}</b><pre>{html.escape(lines)}</pre>{self.to_frame().to_html(index=False)}"


def _finite(name: str, value: float) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a finite number, not {clip(value)}.")
