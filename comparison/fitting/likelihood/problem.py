"""Unknowns, and the conditions that share them: the likelihood by the ODE, for many sets of values at
once.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import ode
from ode.common import Array, sizes, unknown
from ode.model import names_in

from ..data.noise import Noise
from ..data.series import Series
from .calendar import Calendar
from .condition import Condition, Predicted, spans_of
from .priors import Space
from .sensitivities import slopes_of


class Derivatives(NamedTuple):
    """For each set: the log likelihood, and its gradient and Fisher's information by u."""

    value: Array
    gradient: Array
    information: Array


def _described(condition: Condition) -> tuple[object, ...]:
    """All that the likelihood of a condition depends on."""
    rows = [
        [
            np.asarray(part).tolist()
            for part in (*vars(one.rows).values(), one.ends, one.opens)
            if not isinstance(part, tuple)
        ]
        for one in condition.series
    ]
    texts = [(s.kind, s.quantity.text, s.spread and s.spread.text, s.rows.shares) for s in condition.series]
    model = condition.base.to_document(), condition.sizing, condition.names, condition.formulas
    return (*model, rows, texts, condition.times.tolist())


@dataclass(frozen=True, eq=False)
class Problem:
    """The rows of the data run through the conditions in order, and within each through its series.

    A fit file without [[conditions]] has one condition, whose name is empty.
    """

    space: Space
    conditions: tuple[Condition, ...]
    calendar: Calendar

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def identity(self) -> str:
        parts = self.names, self.space.priors, list(map(_described, self.conditions))
        return hashlib.sha256(repr((parts, self.tolerance)).encode()).hexdigest()

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @property
    def base(self) -> ode.Model:
        """The first condition's model, before it is sized."""
        return self.conditions[0].base

    @property
    def tolerance(self) -> float:
        return self.conditions[0].tolerance

    @cached_property
    def series(self) -> tuple[Series, ...]:
        return tuple(one for condition in self.conditions for one in condition.series)

    @cached_property
    def of_noise(self) -> Array:
        """The unknowns that only a noise's parameter uses."""
        in_means = np.concatenate([condition.mean_columns for condition in self.conditions])
        return ~np.isin(np.arange(len(self.names)), in_means)

    @cached_property
    def with_estimated_noise(self) -> list[Series]:
        """The series whose noise's parameter depends on an unknown."""
        return [
            one
            for condition in self.conditions
            for one in condition.series
            if one.uses([name for name, expr in zip(condition.names, condition.formulas) if names_in(expr)])
        ]

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([condition.observed for condition in self.conditions])

    @cached_property
    def spans(self) -> list[slice]:
        return spans_of(self.series)

    @cached_property
    def condition_spans(self) -> list[slice]:
        """Where the rows of each condition lie."""
        ends = np.cumsum([0, *(len(condition.observed) for condition in self.conditions)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def start_times(self) -> list[str]:
        """The unknowns that are start times."""
        return list(dict.fromkeys(str(one.formulas[-1]) for one in self.conditions if one.moves_start))

    @property
    def at_equilibrium(self) -> list[tuple[Series, Array]]:
        return [pair for condition in self.conditions for pair in condition.at_equilibrium]

    @cached_property
    def is_quick(self) -> bool:
        return all(condition.is_quick for condition in self.conditions)

    @cached_property
    def has_exact_sensitivities(self) -> bool:
        return all(condition.sensitivities for condition in self.conditions)

    def condition(self, name: str | None = None) -> Condition:
        """The one of that name, or else the first."""
        by_name = {condition.name: condition for condition in self.conditions if condition.name}
        if name is not None and name not in by_name:
            raise unknown("condition", name, by_name)
        return self.conditions[0] if name is None else by_name[name]

    def model_at(self, x: Array, condition: str | None = None) -> ode.Model:
        return self.condition(condition).model_at(x)

    def predict(self, x: Array) -> Predicted:
        return Predicted.joined([condition.predict(x) for condition in self.conditions])

    @cached_property
    def noises(self) -> list[tuple[Noise, slice, Array]]:
        return [(one.ode_noise, span, self.observed[span]) for one, span in zip(self.series, self.spans)]

    @np.errstate(all="ignore")
    def log_chances(self, found: Predicted) -> Array:
        parts = [
            noise.log_chance(y, found.m[..., span], found.s[..., span]) for noise, span, y in self.noises
        ]
        return np.concatenate(parts, axis=-1)

    def _batches(self, sets: Array) -> list[Array]:
        """So that memory does not grow as the number of sets times the number of rows."""
        size = max(sizes.FIT_ROWS_AT_ONCE // len(self.observed), 1)
        return [sets[first : first + size] for first in range(0, max(len(sets), 1), size)]

    def log_likelihood(self, x: Array) -> Array:
        total = np.concatenate(
            [self.log_chances(self.predict(some)).sum(axis=1) for some in self._batches(x)]
        )
        return np.where(np.isfinite(total), total, -np.inf)

    def derivatives(self, u: Array, central: bool = False) -> Derivatives:
        """From the sensitivities of m and s in each condition. Any finite differences can be `central`."""
        parts = [self._derivatives(some, central) for some in self._batches(u)]
        return parts[0] if len(parts) == 1 else Derivatives(*map(np.concatenate, zip(*parts)))

    @np.errstate(all="ignore")
    def _derivatives(self, u: Array, central: bool) -> Derivatives:
        count, d = u.shape
        parts = [slopes_of(condition, self.space, u, central) for condition in self.conditions]
        m, s = Predicted.joined([Predicted(part.m, part.s) for part in parts])
        value, (score, weight, s_score, s_weight) = np.zeros(count), np.zeros((4, *m.shape))
        for one, (noise, span, y) in zip(self.series, self.noises):
            own, spread = m[:, span], s[:, span]
            value += noise.log_chance(y, own, spread).sum(axis=1)
            score[:, span] = noise.score(y, own, spread)
            weight[:, span], s_weight[:, span] = noise.information(own, spread)
            if one.spread:
                up, down = (noise.log_chance(y, own, spread * np.exp(h)) for h in (1e-4, -1e-4))
                s_score[:, span] = (up - down) / 2e-4
        gradient, information = np.zeros((count, d)), np.zeros((count, d, d))
        for condition, part, span in zip(self.conditions, parts, self.condition_spans):
            columns = condition.columns
            for slopes, scores, weights in (part.by_m, score, weight), (part.by_log_s, s_score, s_weight):
                gradient[:, columns] += (slopes * scores[:, None, span]).sum(axis=2)
                weighted = slopes * weights[:, None, span]
                information[:, columns[:, None], columns] += weighted @ slopes.swapaxes(1, 2)
        sound = np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        gradient[~sound], information[~sound] = 0.0, 0.0
        return Derivatives(np.where(sound, value, -np.inf), gradient, information)

    def with_values(self, values: Array) -> Problem:
        """The same design with other observations."""
        parts = zip(self.conditions, self.condition_spans)
        return replace(self, conditions=tuple(one.with_values(values[span]) for one, span in parts))

    def drawn(self, found: Predicted, rng: np.random.Generator) -> Array:
        """Observations, as (set, row)."""
        parts = [
            one.noise.draw(rng, found.m[:, span], found.s[:, span])
            for one, span in zip(self.series, self.spans)
        ]
        return np.hstack(parts)
