"""Single numbers that a model gives, named in a few words such as `peak(I)`."""

import re
from dataclasses import dataclass

import numpy as np

from .codegen import Array
from .equilibria import endemic_states
from .errors import InputError, clip, unknown
from .model import Model
from .reproduction import elasticities, r0, r0_parts, r0_prevalence
from .steady import disease_free
from .timeline import running_total, tally_weights, time_grid
from .trajectory import solve

_PLAIN = ("r0", "r0_prevalence")
_AT_REST = ("r0_part", "elasticity", "disease_free", "endemic")
_OVER_TIME = ("final", "share", "peak", "peak_time", "mean", "total")


@dataclass(frozen=True)
class Quantity:
    """`kind(name + name, time)`. The time is where a run ends; left out, it is the model's duration."""

    kind: str
    names: tuple[str, ...] = ()
    time: float | None = None

    @property
    def over_time(self) -> bool:
        return self.kind in _OVER_TIME

    def check(self, model: Model) -> None:
        for name in self.names:
            if self.kind == "total":
                tally_weights(model, name, model.values)
            else:
                (model.value if self.kind == "elasticity" else model.index)(name)

    def times(self, model: Model) -> Array:
        end = time_grid(model, self.time)[-1]
        return np.linspace(model.start_time, end, 201 if self.kind in ("peak", "peak_time", "mean") else 2)

    def from_path(self, model: Model, times: Array, states: Array, events: Array) -> Array:
        """The value for states of shape (..., time, compartment)."""
        if self.kind == "total":
            return sum(running_total(model, name, times, events) for name in self.names)[..., -1]  # type: ignore[index]
        series = states[..., [model.index(name) for name in self.names]].sum(axis=-1) * 1.0
        if self.kind == "share":
            return series[..., -1] / np.maximum(states[..., -1, :].sum(axis=-1), 1e-300)
        if self.kind == "mean":
            return np.trapezoid(series, times) / (times[-1] - times[0])
        if self.kind == "peak_time":
            return times[series.argmax(axis=-1)]
        return series.max(axis=-1) if self.kind == "peak" else series[..., -1]

    def __call__(self, model: Model) -> float:
        if self.kind in _PLAIN:
            return r0(model) if self.kind == "r0" else r0_prevalence(model)
        if self.over_time:
            path = solve(model, times=self.times(model), rtol=1e-8)
            return float(self.from_path(model, path.times, path.states, path.events))
        self.check(model)
        if self.kind == "endemic":
            stable = [state.state for state in endemic_states(model, starts=4) if state.stable]
            values = stable[0] if stable else disease_free(model)
        else:
            values = {"r0_part": r0_parts, "elasticity": elasticities, "disease_free": disease_free}[
                self.kind
            ](model)
        return sum(values.get(name, 0.0) for name in self.names)


def quantity(text: str) -> Quantity:
    """Read `r0`, `endemic(I)`, `final(Iu + Is, 10)`, `total(infections, 50)` and the like."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:\(([^(),]+)(?:,\s*(-?\d+\.?\d*)\s*)?\)\s*)?", text)
    if match and match[1] not in _PLAIN + _AT_REST + _OVER_TIME:
        raise unknown("quantity", match[1], _PLAIN + _AT_REST + _OVER_TIME)
    if not match or (match[1] in _PLAIN) == bool(match[2]) or (match[3] and match[1] not in _OVER_TIME):
        raise InputError(
            f"cannot read the quantity {clip(text)}. Write it like r0, endemic(I) or final(I + C, 10)."
        )
    names = tuple(name.strip() for name in match[2].split("+")) if match[2] else ()
    return Quantity(match[1], names, float(match[3]) if match[3] else None)
