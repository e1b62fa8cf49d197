"""The result whose robustness is studied: a quantity or a critical value, or a scenario's effect on one."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import abm
import ode
from ode import variants
from ode.analysis import Quantity, crossing, quantity
from ode.common import InputError, listed, note, unknown
from ode.model import structure_of, whole_name

from ..thresholds import network_r0

_THRESHOLDS = ("r0", "r0_prevalence", "r0_part", "elasticity", "disease_free")
# These are numbers of people or of events, so they grow with the population.
_COUNTS = ("disease_free", "endemic", "final", "peak", "mean", "total")


class NoCriticalValue(InputError):
    """R0 stays on one side of 1, whatever the parameter is. That is an answer, and no failure."""


@dataclass(frozen=True)
class Question:
    """`critical` names a parameter whose critical value is wanted, and `quantity` is then R0.

    `scale` is that of the model in whose counts a scenario's `initial` is written. Where the quantity is read
    among half of the people, `doubled` makes it comparable.
    """

    quantity: Quantity
    critical: str | None
    scenario: str | None
    scale: float
    doubled: bool = False

    @property
    def needs_disease_free_state(self) -> bool:
        return self.quantity.kind in _THRESHOLDS

    @property
    def is_count(self) -> bool:
        return self.quantity.kind in _COUNTS

    @property
    def solutions(self) -> int:
        """Roughly how many solutions of the ODE the answer costs as much as."""
        each = 10 if self.quantity.kind in ("endemic", "elasticity") else 1
        return (20 if self.critical else each) * (2 if self.scenario else 1)

    def sides(self, model: ode.Model) -> list[ode.Model]:
        """The model, and then the model with the scenario if there is one."""
        if self.scenario is None:
            return [model]
        own = model.scenarios[self.scenario]
        scaled = {name: count * model.scale / self.scale for name, count in own.initial.items()}
        model = model.replace(scenarios={self.scenario: own.model_copy(update={"initial": scaled})})
        return [model, model.with_scenario(self.scenario)]

    def _critical(self, model: ode.Model, r0: Callable[[ode.Model], float]) -> float:
        assert self.critical
        found = crossing(model, self.critical, lambda changed: r0(changed) - 1)
        if found.value is not None:
            return found.value
        if found.status == "never":
            side = "above" if r0(model) > 1 else "below"
            raise NoCriticalValue(f"R0 stays {side} 1 whatever {self.critical} is.")
        raise InputError(f"no value of {self.critical} was found at which R0 is 1.")

    def of_one(self, model: ode.Model, network: abm.Network | None = None) -> float:
        """By the ODE, or on a network by its reproduction number."""
        if self.critical:
            return self._critical(
                model, lambda changed: network_r0(changed, network) if network else ode.r0(changed)
            )
        if network:
            return network_r0(model, network)
        return float(self.quantity(model)) * (2 if self.doubled else 1)

    def of(self, model: ode.Model, network: abm.Network | None = None) -> float:
        first, *second = (self.of_one(side, network) for side in self.sides(model))
        return second[0] - first if second else first

    def with_sexes(self, model: ode.Model) -> tuple[ode.Model, Question]:
        """A programme whose effect or critical size is asked for reaches women alone."""
        turned = [self.critical] if self.critical else []
        turned += variants.parameters_set_by(model, self.scenario) if self.scenario else []
        names = variants.programme_parameters(model, turned)
        split = variants.with_sexes(model, names)
        axis, layout, question = list(split.strata)[-1], structure_of(model), self
        campaigns = model.scenarios[self.scenario].campaigns if self.scenario else ()
        if not (names or campaigns):
            return split, self
        acts = listed([*(f"changes to {name}" for name in names), *(f"{c.name}" for c in campaigns)])
        remark = f"{acts} reach women alone, and men stay as they are in the baseline."
        if self.critical and whole_name(self.critical) in names:
            question = replace(self, critical=variants.selecting(self.critical, axis, "f", layout))
        elif self.is_count or self.quantity.kind in ("share", "peak_time"):
            among = tuple(_among_women(name, axis) for name in self.quantity.names)
            doubled = self.quantity.kind != "peak_time"
            question = replace(self, quantity=replace(self.quantity, names=among), doubled=doubled)
            remark += " The quantity is that among women, as if they were the whole population."
        note(remark)
        return split, question


def _among_women(name: str, axis: str) -> str:
    """The name may be that of an event, such as `death:I[15-24]`."""
    return f"{name[:-1]},{axis}=f]" if name.endswith("]") else f"{name}[{axis}=f]"


def read_question(model: ode.Model, text: str, scenario: str | None) -> Question:
    if scenario is not None and scenario not in model.scenarios:
        raise unknown("scenario", scenario, model.scenarios)
    match = re.fullmatch(r"\s*critical(?:_value)?\s*(?:\((.*)\)|[:= ](.*))?\s*", text)
    if not match:
        try:
            wanted = quantity(text)
        except InputError as error:
            raise InputError(f"{error} For a critical value, write critical(PARAMETER).") from None
        wanted.check(model if scenario is None else model.with_scenario(scenario))
        return Question(wanted, None, scenario, model.scale)
    name = (match[1] or match[2] or "").strip() or model.control
    if name is None:
        raise InputError(f"{model.name} has no `control`. Name the parameter, as in critical(PARAMETER).")
    model.value(name)
    return Question(quantity("r0"), name, scenario, model.scale)
