"""Seeded searches of parameter space, for counterexamples to claims made for all parameters."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

import ode
from ode.checks import check_rates
from ode.codegen import Array
from ode.continuation import centre_manifold
from ode.reproduction import invasion
from ode.sensitivity import valid_up_to

REACH = 50.0


def _rounded(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


class Space:
    """A parameter with a range, or with a natural ceiling (an efficacy), is drawn evenly up to it. Any
    other is drawn on a log scale, up to 50-fold either way. Zeros and `fixed` parameters stay.
    """

    def __init__(
        self, model: ode.Model, ranges: Mapping[str, tuple[float, float]], fixed: tuple[str, ...], seed: int
    ) -> None:
        self.model, self.seed = model, seed
        self.axes: dict[str, tuple[float, float, bool]] = {}
        for name, value in model.values.items():
            if name in fixed or not (value > 0 or name in ranges):
                continue
            top = valid_up_to(model, name, REACH * value)
            low, high = ranges.get(name) or ((0.0, top) if top < REACH * value else (value / REACH, top))
            self.axes[name] = low, high, low > 0 and high > 20 * low

    def at(self, point: Array) -> ode.Model | None:
        """The model at a point of the unit cube, with values short enough to type; None if it is not
        valid.
        """
        values = {
            name: _rounded(low * (high / low) ** u if logarithmic else low + (high - low) * u)
            for u, (name, (low, high, logarithmic)) in zip(point, self.axes.items())
        }
        try:
            check_rates(model := self.model.with_parameters(values))
        except ode.InputError:
            return None
        return model

    def _points(self, count: int) -> Array:
        return np.random.default_rng(self.seed).uniform(0.01, 0.99, (count, len(self.axes)))

    def tuned(self, model: ode.Model, r0: float, digits: int = 3) -> ode.Model:
        """With transmission set to give about this R0, if a parameter that may vary does that."""
        scaled = ode.with_r0(model, r0)
        changed = {
            name: _rounded(value, digits)
            for name, value in scaled.values.items()
            if value != model.values.get(name)
        }
        return model.with_parameters(changed) if changed.keys() <= self.axes.keys() else model

    def scattered(self, count: int) -> Iterator[ode.Model]:
        """Random models, with R0 brought to between 0.2 and 5, where theorems are put to the test."""
        numbers = np.exp(np.random.default_rng(self.seed + 1).uniform(-1.6, 1.6, count))
        for point, r0 in zip(self._points(count), numbers):
            if (model := self.at(point)) is not None:
                try:
                    yield self.tuned(model, r0)
                except ode.InputError:
                    yield model

    def _lean(self, point: Array) -> float:
        """a / b: how far R0 falls along the endemic branch for each share of the population infected."""
        model = self.at(point)
        try:
            centre = centre_manifold(invasion(model)) if model else None
        except ode.InputError:
            centre = None
        return centre[0] / centre[1] if centre else -np.inf

    @cached_property
    def backward(self) -> ode.Model | None:
        """A model with a backward bifurcation, placed between its fold and its threshold, if one is found.

        Random points are tried, and the most promising are improved by random steps.
        """
        generator, points = np.random.default_rng(self.seed + 2), self._points(600)
        leans = np.array([self._lean(point) for point in points])
        found = []
        for index in np.argsort(-leans)[:6]:
            point, lean = points[index], leans[index]
            for _ in range(250):
                if lean > 1:
                    break
                step = generator.normal(0, 0.25, len(point)) * (generator.random(len(point)) < 0.3)
                trial = np.clip(point + step, 0.01, 0.99)
                if (better := self._lean(trial)) > lean:
                    point, lean = trial, better
            if lean > 1e-6 and (model := self.at(point)):
                branch = ode.bifurcation(model)
                if branch.confirmed and branch.fold_r0 and branch.threshold_r0:
                    found.append((branch.fold_r0 / branch.threshold_r0, branch.threshold_r0, model))
        if not found:
            return None
        # A fold well below the threshold, but not an extreme one, makes the clearest example.
        fold, threshold, model = min(found, key=lambda item: abs(item[0] - 0.85))
        return self.tuned(model, threshold * (1 + fold) / 2, 3 if fold < 0.97 else 9)
