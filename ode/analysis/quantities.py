"""Single numbers that a model gives, named in a few words such as `peak(I)`."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..common import Array, InputError, clip, note, unknown
from ..dynamics import (
    Solution,
    birth_weights,
    follows_parameters,
    is_by_birth,
    is_constant,
    living_of,
    named,
    running_total,
    solve,
    solve_many,
    tally_weights,
    time_grid,
    values_at,
    vector,
    with_scheduled_times,
)
from ..model import Model, copies_of, entries_of, places_of, read_born, split_outside_brackets, weights_of
from .critical import elasticities
from .reproduction_numbers import r0, r0_parts, r0_prevalence
from .stacked import r0_of_many
from .states import disease_free, search_of

_PLAIN = ("r0", "r0_prevalence")
_AT_REST = ("r0_part", "elasticity", "disease_free", "endemic")
_OVER_TIME = ("final", "share", "peak", "peak_time", "mean", "total")
_ALONG_THE_WAY = ("peak", "peak_time", "mean")


def _at_the_start(model: Model) -> dict[str, Array]:
    return values_at(model, model.start_time, vector(model))


@dataclass(frozen=True)
class Quantity:
    """`kind(name + name, time)`. The time is where a run ends; left out, it is the model's duration."""

    kind: str
    names: tuple[str, ...] = ()
    time: float | None = None
    rtol: float = 1e-9

    @property
    def over_time(self) -> bool:
        return self.kind in _OVER_TIME

    def check(self, model: Model) -> None:
        for name in self.names:
            if self.kind == "total":
                tally_weights(model, name, _at_the_start(model))
            elif self.kind == "final":
                places_of(model, read_born(model, name).rest)
            else:
                (entries_of if self.kind == "elasticity" else places_of)(model, name)

    def times(self, model: Model) -> Array:
        """The times at which random runs are recorded for it."""
        end = time_grid(model, self.time)[-1]
        grid = np.unique(np.linspace(model.start_time, end, 201 if self.kind in _ALONG_THE_WAY else 2))
        return with_scheduled_times(model, grid) if self.kind == "total" else grid

    def from_path(self, model: Model, times: Array, states: Array, events: Array) -> Array:
        """The value for recorded states of shape (..., time, compartment)."""
        if self.kind == "total":
            return sum(running_total(model, name, times, events) for name in self.names)[..., -1]  # type: ignore[index]
        if self.kind == "final" and any(is_by_birth(model, name) for name in self.names):
            weights = sum(
                birth_weights(model, name, times[-1:])[0]
                if is_by_birth(model, name)
                else weights_of(model, name)
                for name in self.names
            )
            return np.asarray(states[..., -1, :] @ weights)
        series = states @ self._weights(model)
        if self.kind == "share":
            living = states[..., -1, :] @ (living_of(model) | (self._weights(model) > 0)) / copies_of(model)
            return series[..., -1] / np.maximum(living, 1e-300)
        if self.kind == "mean":
            return np.trapezoid(series, times) / (times[-1] - times[0])
        if self.kind == "peak_time":
            return times[series.argmax(axis=-1)]
        return series.max(axis=-1) if self.kind == "peak" else series[..., -1]

    def _weights(self, model: Model) -> Array:
        return np.sum([weights_of(model, name) for name in self.names], axis=0)

    def _singles(self, model: Model) -> list[str]:
        if self.kind == "elasticity":
            return [entry for name in self.names for entry in entries_of(model, name)]
        return [single for name in self.names for single in named(model, model.select(name))]

    def _total(self, model: Model) -> float:
        """Events and time in compartments, each at the weights that hold when it happens."""
        solution, total = Solution(model, self.time, self.rtol, events=True), 0.0
        before = np.zeros_like(solution.last[solution.events])
        for leg in (*solution.legs, None):
            p, y = (solution.last_p, solution.last) if leg is None else (leg.p, leg.steps[-1].y)
            for name in self.names:
                by_event, by_time = tally_weights(
                    model, name, values_at(model, solution.end if leg is None else leg.start, p)
                )
                total += float(by_event @ (y[solution.events] - before))
                if leg is not None and by_time.any():
                    total += float(by_time @ solution.time_spent(leg))
            before = y[solution.events]
        return float(total)

    def _over_time(self, model: Model) -> float:
        if self.kind == "total" and any(
            tally_weights(model, n, _at_the_start(model)).by_time.any() for n in self.names
        ):
            return self._total(model)
        if self.kind not in _ALONG_THE_WAY:
            path = solve(model, times=self.times(model), rtol=self.rtol)
            return float(self.from_path(model, path.times, path.states, path.events))
        solution, weights = Solution(model, self.time, self.rtol), self._weights(model)
        if self.kind == "mean":
            spent = sum(weights @ solution.time_spent(leg) for leg in solution.legs)
            return float(spent / (solution.end - solution.start))
        peak = solution.peak(weights)
        return peak.value if self.kind == "peak" else peak.time

    def for_many(self, model: Model, values: Mapping[str, Array]) -> Array | None:
        """For many sets of parameters at once, if it is R0, a count at the end or a plain total of events."""
        if self.kind in _PLAIN:
            return r0_of_many(model, values, prevalence=self.kind == "r0_prevalence")
        if self.kind not in ("final", "share", "total") or follows_parameters(model):
            return None
        if self.kind == "total":
            varied = model.values | {
                n: column for text, column in values.items() for n in entries_of(model, text)
            }
            if not is_constant(model):
                return None
            weights = [tally_weights(model, name, varied) for name in self.names]
            if any(w.by_time.any() or w.by_event.ndim > 1 for w in weights):
                return None
        paths = solve_many(model, values, times=self.times(model), rtol=self.rtol)
        return self.from_path(model, paths.times, paths.states, paths.events)

    def __call__(self, model: Model) -> float:
        if self.kind in _PLAIN:
            return r0(model) if self.kind == "r0" else r0_prevalence(model)
        if self.over_time:
            return self._over_time(model)
        self.check(model)
        if self.kind == "r0_part":
            parts = r0_parts(model)
            return sum(parts.get(name, 0.0) for name in self._singles(model))
        values = {"endemic": _at_rest, "elasticity": elasticities, "disease_free": disease_free}[self.kind](
            model
        )
        for name in set(self._singles(model)) - values.keys():
            raise InputError(f"{name} only collects and never stops filling, so it has no {self.kind} value.")
        total = sum(values[name] for name in self._singles(model))
        if self.kind != "elasticity" and copies_of(model) > 1:
            # A state by name knows which sums are means over the types.
            total = sum(values[name] for name in self.names)
        if np.isnan(total):
            raise InputError(f"R0 has no elasticity to {' + '.join(self.names)}: a change leaves no R0.")
        return total


# Several quantities of one endemic state are often asked for in turn.
_last_at_rest: list[tuple[Model, dict[str, float]]] = []


def _at_rest(model: Model) -> dict[str, float]:
    for known, state in _last_at_rest[:]:
        if known is model:
            return state
    _last_at_rest[:] = [(model, state := _settled(model))]
    return state


def _settled(model: Model) -> dict[str, float]:
    """The stable endemic state. Below the threshold it may be the disease-free one, and never above it."""
    search = search_of(model, starts=4)
    for equilibrium in search.equilibria:
        if equilibrium.stable:
            return equilibrium.state
    if max(search.rare.r0, search.rare.r0_prevalence) <= 1:
        return disease_free(model)
    if not search.equilibria:
        raise search.none_stable()
    note(f"the endemic state of {model.name} is unstable, so the ODE does not settle at `endemic(...)`.")
    return search.equilibria[0].state


def quantity(text: str) -> Quantity:
    """Read `r0`, `endemic(I)`, `final(Iu + Is, 10)`, `total(infections, 50)` and the like."""
    match = re.fullmatch(
        r"\s*(\w+)\s*(?:\(((?:[^(),\[\]]|\[[^\[\]]*\])+)(?:,\s*(-?\d+\.?\d*(?:[eE][-+]?\d+)?)\s*)?\)\s*)?",
        text,
    )
    if match and match[1] not in _PLAIN + _AT_REST + _OVER_TIME:
        raise unknown("quantity", match[1], _PLAIN + _AT_REST + _OVER_TIME)
    if not match or (match[1] in _PLAIN) == bool(match[2]) or (match[3] and match[1] not in _OVER_TIME):
        raise InputError(
            f"cannot read the quantity {clip(text)}. Write it like r0, endemic(I) or final(I + C, 10)."
        )
    names = tuple(split_outside_brackets(match[2], "+")) if match[2] else ()
    return Quantity(match[1], names, float(match[3]) if match[3] else None)
