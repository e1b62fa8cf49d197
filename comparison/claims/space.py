"""The box of parameter values over which a claim is made."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

import ode
from ode.analysis import InvasionStructure, derived_parameters, structure_like, valid_up_to
from ode.common import Array, sizes
from ode.dynamics import check_rates, generic, scattered, system_of, vector
from ode.model import Expr, degree, entries_of, formulas_in_order, names_in, substitute, substituting

from .file import Claim, Claims

REACH = 50.0
# Transmission that the user has not bounded is set by R0, over this span.
LEAST_R0, MOST_R0 = 0.05, 50.0


class Axis(NamedTuple):
    """On a log scale if it spans over 20-fold. An end is where a rate may vanish, so it is only neared."""

    low: float
    high: float

    def at(self, u: float) -> float:
        u = min(max(u, 1e-4), 1 - 1e-4)
        if 0 < 20 * self.low < self.high:
            return self.low * (self.high / self.low) ** u
        return self.low + (self.high - self.low) * u


R0_AXIS = Axis(LEAST_R0, MOST_R0)


def _default_axis(model: ode.Model, name: str) -> Axis:
    """Up to a natural ceiling, as for an efficacy, or else 50-fold either way. A parameter that is 0 takes
    the span of the model's others.
    """
    sizes = [abs(value) for value in model.values.values() if value] or [1.0]
    typical, value = float(np.median(sizes)), model.value(name)
    if value < 0:
        return Axis(2 * value, value / 2)
    wanted = REACH * (value or max(typical, 1.0))
    # A ceiling may show only when the other parameters are not 0.
    others = {other: min(typical, 1.0) / 2 for other, v in model.values.items() if not v and other != name}
    top = valid_up_to(model, name, wanted)
    if others and _valid(filled := model.with_parameters(others)):
        top = min(top, valid_up_to(filled, name, wanted))
    return Axis(0.0, top) if top < wanted else Axis((value or min(sizes)) / REACH, top)


def _valid(model: ode.Model) -> bool:
    try:
        check_rates(model)
    except ode.InputError:
        return False
    return True


def free_parameters(claim: Claim, model: ode.Model) -> list[str]:
    """Those that a claim is made for all values of. One that follows a formula is free only if `vary` names
    it.
    """
    fixed = {entry for name in claim.set for entry in entries_of(model, name)}
    varied = [entry for name in claim.vary for entry in entries_of(model, name)]
    derived = derived_parameters(model)
    # Setting a series would make it level.
    others = (name for name, p in model.parameters.items() if not p.series and name not in derived)
    return [name for name in varied or others if name not in fixed]


def stated_ranges(claim: Claim, claims: Claims, model: ode.Model) -> dict[str, tuple[float, float]]:
    ranges = claims.ranges | claim.ranges
    return {entry: ends for name, ends in ranges.items() for entry in entries_of(model, name)}


def _transmission(model: ode.Model, free: Collection[str]) -> tuple[str, ...]:
    """Parameters that, multiplied by one factor, multiply every infection's rate by it and nothing else."""
    channels = system_of(model).channels
    derived, formulas = derived_parameters(model), dict[str, Expr]()
    for name, formula in formulas_in_order(model).items():
        if name in derived and name not in free:
            formulas[name] = substitute(formula, formulas)
    written = substituting(formulas)
    elsewhere = set().union(*(names_in(written(c.written)) for c in channels if not c.infection))
    rates = {written(c.written) for c in channels if c.infection}
    own = [name for name in free if name not in elsewhere and any(name in names_in(rate) for rate in rates)]
    own.sort(key=lambda name: not name.startswith(("beta", "β")))
    subsets = (
        some
        for size in range(1, 5 if len(own) <= sizes.SUBSET_SEARCH_PARAMETERS else 2)
        for some in combinations(own, size)
    )
    return next(
        (tuple(some) for some in (*subsets, own) if some and all(degree(r, some) == 1 for r in rates)), ()
    )


class Space:
    """`ranges` are the user's own, and are never left. `transmission` names the parameters that scale R0."""

    def __init__(
        self, model: ode.Model, ranges: Mapping[str, tuple[float, float]], free: Collection[str]
    ) -> None:
        self.model, self.ranges = model, {name: ranges[name] for name in free if name in ranges}
        # The range of a parameter that follows a formula limits the values that the formula may take.
        self.limits = {
            name: ranges[name] for name in derived_parameters(model) if name in ranges
        } | self.ranges
        axes = {name: Axis(*ranges[name]) if name in ranges else _default_axis(model, name) for name in free}
        self.axes = {name: axis for name, axis in axes.items() if axis.low < axis.high or name in ranges}
        self.transmission = _transmission(model, self.axes)
        self.set_by_r0 = bool(self.transmission) and self.ranges.keys().isdisjoint(self.transmission)
        self.system = system_of(model)
        self.probes = scattered(self.system.size, 6) * (model.initial.sum() or 1.0)
        signed = np.array([not channel.general for channel in self.system.channels])
        self.never_negative = signed & (self.system.flows(self.probes, vector(model)) >= 0).all(axis=0)

    @property
    def dimensions(self) -> int:
        return len(self.axes) + self.set_by_r0

    def holds(self, model: ode.Model) -> bool:
        """Within the ranges, and with no rate that has turned negative."""
        if not all(low <= model.value(name) <= high for name, (low, high) in self.limits.items()):
            return False
        flows = self.system.flows(self.probes, vector(model))
        return _valid(model) and not (flows[:, self.never_negative] < 0).any()

    def allows(self, p: Array) -> Array:
        """For each row of p, whether no rate is negative. Where it says so, `holds` does too, within
        range.
        """
        flows = self.system.flows(self.probes, p[:, None])[..., self.never_negative]
        return np.asarray(self.system.allows(self.model.initial[None], p) & (flows >= 0).all(axis=(1, 2)))

    @cached_property
    def structure(self) -> InvasionStructure | None:
        """What the points of the box have in common, as seen at an ordinary one near its middle."""
        try:
            return structure_like(self.at(0.3 * generic(len(self.axes))))
        except ode.InputError:
            return None

    def nearest(self) -> ode.Model:
        """The model's own values, with any that lie outside their range brought just inside it."""
        values = {}
        for name, (low, high) in self.ranges.items():
            values[name] = value = self.model.value(name)
            if not low <= value <= high:
                values[name] = self.axes[name].at(float(value > high))
        return self.model.with_parameters(values)

    def is_at_an_end(self, model: ode.Model) -> bool:
        """Whether a value has been moved onto an end of its range, which a claim does not cover."""
        return any(
            low < high and model.value(name) != self.model.value(name) and model.value(name) in (low, high)
            for name, (low, high) in self.ranges.items()
        )

    def at(self, point: Array) -> ode.Model:
        return self.model.with_parameters(
            {name: axis.at(u) for u, (name, axis) in zip(point, self.axes.items())}
        )

    def values_at(self, points: Array) -> dict[str, Array]:
        """The values that `at` gives each parameter, for each of several points."""
        columns = zip(self.axes.items(), points.T.tolist())
        return {name: np.array(list(map(axis.at, column))) for (name, axis), column in columns}

    def with_force(self, model: ode.Model, force: float) -> ode.Model:
        return model.with_parameters({name: force * model.value(name) for name in self.transmission})

    def with_r0(self, model: ode.Model, r0: float) -> ode.Model:
        """As it is if nothing that may vary scales R0, or if there is no R0."""
        try:
            own = ode.r0_prevalence(model) if self.transmission else 0.0
        except ode.InputError:
            own = 0.0
        return self.with_force(model, r0 / own) if 0 < own < np.inf else model

    def tuned(self, point: Array) -> ode.Model:
        """With the last coordinate for R0, where that sets transmission."""
        model = self.at(point)
        return self.with_r0(model, R0_AXIS.at(point[-1])) if self.set_by_r0 else model

    def forces(self, values: Mapping[str, float], r0: float) -> tuple[float, float]:
        """The factors on transmission that keep a model of these values and this R0 inside the box."""
        if not self.transmission:
            return 1.0, 1.0
        if self.set_by_r0:
            return LEAST_R0 / r0, MOST_R0 / r0
        ends = np.array([np.divide(self.ranges[n], values[n]) for n in self.transmission if n in self.ranges])
        return max(ends[:, 0].max(), 1e-6) * (1 + 1e-9), ends[:, 1].min() * (1 - 1e-9)
