"""A model, its unknowns and its data: the likelihood by the ODE, for many sets of values at once."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import ode
from ode.common import Array, InputError, sizes
from ode.dynamics import Sweep, is_count
from ode.model import entries_of, has_cohorts, used_at_start

from ..data.file import Sizing
from ..data.noise import NOISES, Noise
from ..data.series import Series
from .endemic import SteadyStateSolver
from .priors import Space
from .yearly_endemic import YearlyStateSolver


class Predicted(NamedTuple):
    """The noise's m and s, as (set, row), over the rows of all series."""

    m: Array
    s: Array


class Derivatives(NamedTuple):
    """For each set: the log likelihood, and its gradient and Fisher's information by u."""

    value: Array
    gradient: Array
    information: Array


@dataclass(frozen=True)
class Sizer:
    """If it is `smooth`, counts are not rounded, since the likelihood would then move in jumps."""

    sizing: Sizing
    smooth: bool = False

    def __call__(self, model: ode.Model) -> ode.Model:
        start, population, introduce = self.sizing.start, self.sizing.population, self.sizing.introduce
        if not (self.smooth and population and not introduce):
            return ode.prepare(model, start=start, population=population, introduce=introduce)
        model = ode.prepare(model, start=start)
        factor = population / model.headcount
        return model.with_initial(model.initial * factor).replace(scale=model.scale * factor, population=None)


def sweep_of(
    base: ode.Model, names: Sequence[str], sizing: Sizing, times: Array, events: bool, rtol: float
) -> Sweep:
    """The model is sized once, unless its start depends on the unknowns. Estimated counts come after."""
    entries = {entry for name in names if not is_count(base, name) for entry in entries_of(base, name)}
    is_sized = bool(sizing.population or sizing.introduce)
    if sizing.start != "model" or (is_sized and not entries.isdisjoint(used_at_start(base))):
        return Sweep(base, names, times, rtol, events=events, finish=Sizer(sizing, True))
    return Sweep(Sizer(sizing)(base), names, times, rtol, events=events)


@dataclass(frozen=True, eq=False)
class Problem:
    """`base` is the model before it is sized. The first `own` unknowns are its parameters and counts."""

    base: ode.Model
    sizing: Sizing
    space: Space
    own: int
    series: tuple[Series, ...]
    times: Array
    tolerance: float

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def identity(self) -> str:
        rows = [
            [
                np.asarray(part).tolist()
                for part in (*vars(one.rows).values(), one.ends, one.opens)
                if not isinstance(part, tuple)
            ]
            for one in self.series
        ]
        texts = [(s.kind, s.quantity.text, s.spread and s.spread.text, s.rows.shares) for s in self.series]
        parts = (
            self.base.to_document(),
            self.sizing,
            self.names,
            self.space.priors,
            rows,
            texts,
            self.times.tolist(),
        )
        return hashlib.sha256(repr((parts, self.tolerance)).encode()).hexdigest()

    @property
    def names(self) -> tuple[str, ...]:
        return self.space.names

    @cached_property
    def of_noise(self) -> Array:
        """The unknowns that only a noise's parameter uses."""
        means = {name for one in self.series for name in one.quantity.extras}
        return np.array([k >= self.own and name not in means for k, name in enumerate(self.names)])

    @cached_property
    def observed(self) -> Array:
        return np.concatenate([one.rows.values for one in self.series])

    @cached_property
    def spans(self) -> list[slice]:
        ends = np.cumsum([0, *(len(one.ends) for one in self.series)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @cached_property
    def at_equilibrium(self) -> list[tuple[Series, Array]]:
        found = [(one, np.flatnonzero(np.isnan(one.rows.times))) for one in self.series]
        return [(one, rows) for one, rows in found if len(rows)]

    @cached_property
    def has_times(self) -> bool:
        return any(np.isfinite(one.rows.times).any() for one in self.series)

    @cached_property
    def sweep(self) -> Sweep:
        events = any(part.has_events for one in self.series for part in (one.quantity, one.spread) if part)
        return sweep_of(self.base, self.names[: self.own], self.sizing, self.times, events, self.tolerance)

    @cached_property
    def steady_state_solver(self) -> SteadyStateSolver:
        sweep = self.sweep
        model = (
            Sizer(self.sizing.model_copy(update={"start": "model"}))(self.base)
            if sweep.finish
            else sweep.model
        )
        return (YearlyStateSolver if has_cohorts(model) else SteadyStateSolver)(
            model, sweep.names, self.tolerance, sweep.flows.events.stop - sweep.flows.events.start
        )

    @cached_property
    def is_quick(self) -> bool:
        """A rule of thumb, the same on every machine: whether a set takes far less than a millisecond."""
        return (
            self.sweep.is_direct and self.sweep.flows.system.operations <= sizes.QUICK_LIKELIHOOD_OPERATIONS
        )

    def model_at(self, x: Array) -> ode.Model:
        return self.sweep.model_at(x[: self.own])

    def extras(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names[self.own :], x[:, self.own :].T))

    def _with_endemic(self, x: Array, paths: Array, p: Array) -> tuple[Array, Array]:
        def observed(sets: Array, columns: Array, values: Array) -> Array:
            parts = []
            for one, rows in self.at_equilibrium:
                now, held = (np.repeat(part[:, None], len(rows), axis=1) for part in (columns, values))
                parts.append(one.quantity(rows, now, 0 * now, held, self.extras(x[sets])))
            return np.hstack(parts)

        columns, values = self.steady_state_solver(x[:, : self.own], observed)
        size = len(self.base.parameters)
        rows = np.stack([columns, 0 * columns], axis=1), np.stack([values[:, :size]] * 2, axis=1)
        return np.concatenate([paths, rows[0]], axis=1), np.concatenate([p[:, :, :size], rows[1]], axis=1)

    def paths(self, x: Array) -> tuple[Array, Array, dict[int, InputError]]:
        """At the grid's times and, if the data need it, at the endemic state."""
        if self.has_times:
            paths, p, errors = self.sweep(x[:, : self.own])
        else:
            shape = len(x), len(self.times)
            paths, p, errors = (
                np.zeros((*shape, self.sweep.flows.events.stop)),
                np.zeros((*shape, len(self.base.parameters))),
                {},
            )
        return (*self._with_endemic(x, paths, p), errors) if self.at_equilibrium else (paths, p, errors)

    def from_paths(self, x: Array, paths: Array, p: Array) -> Predicted:
        extras, (m, s) = self.extras(x), np.empty((2, len(x), len(self.observed)))
        for one, span in zip(self.series, self.spans):
            found, s[:, span] = one.expected(one.everything, one.seen_in(paths, p, extras))
            m[:, span] = one.within(found, True)
        return Predicted(m, s)

    @np.errstate(all="ignore")
    def predict(self, x: Array) -> Predicted:
        return self.from_paths(x, *self.paths(x)[:2])

    @cached_property
    def noises(self) -> list[tuple[Noise, slice, Array]]:
        """The ODE cannot be exact, so it takes such data as Poisson."""
        kinds = [NOISES["poisson" if one.kind == "exact" else one.kind] for one in self.series]
        return [(kind, span, self.observed[span]) for kind, span in zip(kinds, self.spans)]

    @np.errstate(all="ignore")
    def log_chances(self, found: Predicted) -> Array:
        parts = [
            noise.log_chance(y, found.m[..., span], found.s[..., span]) for noise, span, y in self.noises
        ]
        return np.concatenate(parts, axis=-1)

    def log_likelihood(self, x: Array) -> Array:
        total = self.log_chances(self.predict(x)).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    @np.errstate(all="ignore")
    def derivatives(self, u: Array, central: bool = False) -> Derivatives:
        """By differences of m and s, each taken into the range."""
        space, (count, d) = self.space, u.shape
        step = 1e-3 if central else float(np.clip(300 * self.tolerance, 1e-6, 1e-3))
        ahead = np.where(u + step <= space.high, step, -step)
        behind = np.where((u - ahead >= space.low) & (u - ahead <= space.high), -ahead, 0.0) * central
        moves = [0 * ahead[:, None], ahead[:, None] * np.eye(d), *[behind[:, None] * np.eye(d)] * central]
        x = space.untransform(u[:, None] + np.concatenate(moves, axis=1))
        # A step in an unknown that is not the model's needs no new solution.
        solved = np.flatnonzero(np.r_[True, np.tile(np.arange(d) < self.own, 1 + central)])
        which = np.zeros(x.shape[1], int)
        which[solved] = np.arange(len(solved))
        which = (np.arange(count)[:, None] * len(solved) + which).ravel()
        paths, p, _ = self.paths(x[:, solved].reshape(-1, d))
        m, s = (
            part.reshape(count, x.shape[1], -1)
            for part in self.from_paths(x.reshape(-1, d), paths[which], p[which])
        )
        lengths = (ahead - behind)[:, :, None]
        by_m, by_s = (
            np.nan_to_num(
                (part[:, 1 : d + 1] - (part[:, d + 1 :] if central else part[:, :1])) / lengths,
                posinf=0,
                neginf=0,
            )
            for part in (m, np.log(np.maximum(s, 1e-300)))
        )
        m, s = m[:, 0], s[:, 0]
        value, (score, weight, s_score, s_weight) = np.zeros(count), np.zeros((4, *m.shape))
        for one, (noise, span, y) in zip(self.series, self.noises):
            own, spread = m[:, span], s[:, span]
            value += noise.log_chance(y, own, spread).sum(axis=1)
            score[:, span] = noise.score(y, own, spread)
            weight[:, span], s_weight[:, span] = noise.information(own, spread)
            if one.spread:
                up, down = (noise.log_chance(y, own, spread * np.exp(h)) for h in (1e-4, -1e-4))
                s_score[:, span] = (up - down) / 2e-4
        gradient = (by_m * score[:, None] + by_s * s_score[:, None]).sum(axis=2)
        information = (by_m * weight[:, None]) @ by_m.swapaxes(1, 2) + (
            by_s * s_weight[:, None]
        ) @ by_s.swapaxes(1, 2)
        sound = np.isfinite(value + gradient.sum(axis=1) + information.sum(axis=(1, 2)))
        gradient[~sound], information[~sound] = 0.0, 0.0
        return Derivatives(np.where(sound, value, -np.inf), gradient, information)

    def with_values(self, values: Array) -> Problem:
        """The same design with other observations."""
        series = tuple(
            replace(one, rows=replace(one.rows, values=values[span]))
            for one, span in zip(self.series, self.spans)
        )
        other = replace(self, series=series)
        vars(other)["sweep"] = self.sweep
        return other

    def drawn(self, found: Predicted, rng: np.random.Generator) -> Array:
        """Observations, as (set, row)."""
        parts = [
            one.noise.draw(rng, found.m[:, span], found.s[:, span])
            for one, span in zip(self.series, self.spans)
        ]
        return np.hstack(parts)
