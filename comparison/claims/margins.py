"""For each kind of claim, a number that goes below zero where it fails, and leads a search there.

Where some parameters scale transmission, a margin looks along all their values at once.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

import ode
from ode.analysis import Curve, Invasion, centre_manifold, curves_from_thresholds, invasion
from ode.common import Array

from .file import STEPS, Claim, Claims
from .objectives import (
    BESIDE,
    OUTSIDE,
    VIOLATION_MARGIN,
    Margin,
    Objective,
    before_a_fold,
    forwardness,
    reach,
)
from .paper import Paper, names_used
from .properties import worst_boundary_flux
from .space import Space
from .stacked_margins import StackedMargins
from .steps import TOLERANCE, Step
from .trials import number_of, quantity_of


@dataclass(frozen=True)
class Margins:
    claim: Claim
    claims: Claims
    space: Space
    rtol: float = 1e-7

    @cached_property
    def _stacked(self) -> StackedMargins | None:
        return StackedMargins.of(self.claim, self.claims, self.space)

    def _where_it_applies(self, margin: Callable[[ode.Model], float], model: ode.Model) -> Margin:
        slack = float(Paper(self.claims, model).slack(self.claim))
        if slack <= 0:
            return Margin(OUTSIDE - slack)
        return Margin(margin(model) * (-1 if self.claim.for_some else 1))

    def _slacks(self, rare: Invasion, forces: Array) -> Array:
        model = rare.steady.model
        if not names_used(self.claim.when, self.claims).isdisjoint(self.claims.quantities):
            return np.array(
                [Paper(self.claims, self.space.with_force(model, f)).slack(self.claim) for f in forces]
            )
        scaled = {name: forces * model.value(name) for name in self.space.transmission}
        paper = Paper(self.claims, model)
        paper.update(scaled, r0=forces * rare.r0)
        return np.broadcast_to(paper.slack(self.claim), forces.shape)

    def formula(self, model: ode.Model) -> float:
        claim = self.claim
        value = number_of(claim, self.claims, self.rtol)(model) or 0.0
        stated = Paper(self.claims, model).value(claim.formula or 0.0)
        if not np.isfinite([value, stated]).all():
            raise ode.InputError("the formula is not finite.")
        is_count = claim.quantity.startswith(("endemic", "disease_free", "final", "peak(", "mean", "total"))
        gap = (stated - value) / max(
            abs(stated), abs(value), 1e-5 * model.initial.sum() if is_count else 1e-9
        )
        return max(-1.0, min(gap, 1.0) if claim.kind == "bound" else -abs(gap)) - 2 * VIOLATION_MARGIN

    def of_step(self, step: Step, model: ode.Model) -> Margin:
        slack = float(Paper(self.claims, model).slack(self.claim))
        if slack <= 0 or (margin := step.margin(model)) == np.inf:
            return Margin(OUTSIDE - min(slack, 0.0))
        return Margin(min(margin, 2 * VIOLATION_MARGIN) if margin < -TOLERANCE else max(margin, 0.0))

    def sign(self, model: ode.Model) -> float:
        slope = number_of(self.claim, self.claims, self.rtol)(model) or 0.0
        return self._signed_margin(slope * (1 if self.claim.printed == "positive" else -1), model)

    def _signed_margin(self, slope: float, model: ode.Model) -> float:
        """An effect too small to tell from the solver's error counts for neither side.

        Every elasticity goes to 0 with its parameter, which would draw the search there. So where a range
        begins at 0, the slope is taken over the whole range.
        """
        if not np.isfinite(slope):
            raise ode.InputError("the effect is not defined.")
        noise = 1e-9 if self.claim.quantity.startswith("r0") else max(1e3 * self.rtol, 1e-6)
        if abs(slope) > noise:
            name = str(self.claim.parameter)
            axis = self.space.axes.get(name)
            if axis and axis.low == 0 < model.value(name) and not self.claim.values:
                slope *= axis.high / model.value(name)
            return float(np.tanh(slope))
        return -0.5 if self.claim.for_some else 0.5

    def step(self, model: ode.Model) -> tuple[float, ...]:
        """The values that a monotone claim is tried at: its own, or two close ones within the range."""
        name = str(self.claim.parameter)
        value = model.value(name)
        up = self.space.holds(model.with_parameters({name: 1.05 * value}))
        return self.claim.values or tuple(sorted([value, 1.05 * value if up else value / 1.05]))

    def covers(self, model: ode.Model) -> bool:
        """Inside the box, and meeting the claim's condition."""
        return self.space.holds(model) and Paper(self.claims, model).slack(self.claim) > 0

    def least_slope(self, model: ode.Model) -> float:
        claim, values = self.claim, np.sort(self.step(model))
        variants = [model.with_parameters({str(claim.parameter): value}) for value in values]
        if not claim.values and not all(map(self.covers, variants)):
            return 1.0 * (-1 if claim.for_some else 1)
        found = np.array([quantity_of(claim, self.claims, self.rtol)(variant) for variant in variants])
        slopes = np.diff(found) / np.diff(values) * np.abs(values).max() / max(np.abs(found).max(), 1e-250)
        return self._signed_margin(float((slopes * (1 if claim.printed == "rises" else -1)).min()), model)

    def bifurcation_coefficient(self, model: ode.Model) -> float:
        rare = invasion(model)
        centre = centre_manifold(rare)
        if centre is None:
            raise ode.InputError("no single branch leaves the threshold.")
        return float(forwardness(centre.a, centre.a_terms))

    def bifurcation(self, model: ode.Model) -> float:
        return self.bifurcation_coefficient(model) * (1 if self.claim.printed == "forward" else -1)

    def threshold(self, side: int, model: ode.Model) -> Margin:
        """How far the condition reaches above (side 1) or below (side -1) the true threshold."""
        rare = invasion(model)
        number = rare.r0_prevalence
        if not 0 < number < np.inf:
            slack = float(Paper(self.claims, model).slack(self.claim))
            if slack <= 0:
                return Margin(OUTSIDE - slack)
            return Margin(float(side if number == 0 else -side))
        low, high = self.space.forces(model.values, number)
        forces = np.unique(np.clip(np.exp(np.append(-BESIDE, BESIDE)) / number, low, high))
        slacks = self._slacks(rare, forces)
        if slacks.max() <= 0:
            return Margin(OUTSIDE - slacks.max())
        depth = reach(side, slacks, forces * number)
        return Margin(-float(depth.max()), float(forces[depth.argmax()]))

    def _along(self, model: ode.Model) -> _Branches:
        rare = invasion(model)
        if not 0 < rare.r0_prevalence < np.inf:
            raise ode.InputError("no branch leaves the threshold.")
        low, high = self.space.forces(model.values, rare.r0_prevalence)
        # A branch may fold back from beyond the highest value that is allowed.
        curves = curves_from_thresholds(rare, farthest=max(high, 3 / rare.r0_prevalence), longest=0.15)
        curves = [curve for curve in curves if len(curve.forces) > 2]
        if not curves:
            raise ode.InputError("no single branch leaves the threshold.")
        middles = [np.sqrt(curve.forces[1:] * curve.forces[:-1]) for curve in curves]
        below = np.exp(-BESIDE[::4]) / rare.r0_prevalence
        forces = np.unique(np.clip(np.concatenate([*middles, below]), low, high))
        return _Branches(rare, curves, forces, self._slacks(rare, forces))

    def states(self, least: int, model: ode.Model) -> Margin:
        """Below 0 where there are at least this many endemic states."""
        found = self._along(model)
        if not found.allowed.any():
            return Margin(OUTSIDE - found.slacks.max())
        counts = found.counts()
        bad = found.forces[found.allowed & (counts >= least)]
        if len(bad):
            # The threshold itself is no fair place for an example, so go by the middle of the stretch.
            width = np.log(bad[-1] / bad[0]) + 1e-4
            return Margin(
                -float(np.tanh(width)), float(bad[np.abs(np.log(bad**2 / bad[0] / bad[-1])).argmin()])
            )
        folds = [fold for curve in found.curves for fold in curve.folds]
        if folds and not counts[found.allowed].any():
            return Margin(0.1 * np.tanh(np.abs(np.log(min(folds) / found.forces[found.allowed])).min()))
        return Margin(0.1 + 0.9 * np.tanh(max(found.least_rise(bool(counts[found.allowed].any())), 0.0)))

    def backward_states(self, least: int, model: ode.Model) -> Margin:
        """As `states`, but a branch is followed only where it leaves backwards, which is quick to tell."""
        lean = self.bifurcation_coefficient(model)
        return Margin(float(before_a_fold(lean))) if lean >= 0 else self.states(least, model)

    def damping(self, side: int, model: ode.Model) -> Margin:
        """How stable (side 1) or unstable (side -1) the endemic state is where it is least so."""
        found = self._along(model)
        usable = found.allowed & (found.counts() > 0)
        if not usable.any():
            return Margin(OUTSIDE - min(found.slacks.max(), 0.0))
        dampings = side * found.dampings()[usable]
        return Margin(float(dampings.min()), float(found.forces[usable][dampings.argmin()]))

    def _of_stability(self) -> list[Objective]:
        word = str(self.claim.printed)
        if word == "non-negative":
            return [self._pointwise(lambda model: worst_boundary_flux(model).margin, 5)]
        stacked = self._stacked
        above, below = (
            Objective(
                partial(self.threshold, side), 10, True, partial(stacked.threshold, side) if stacked else None
            )
            for side in (1, -1)
        )
        any_state, several = (
            [
                Objective(
                    partial(self.backward_states, least),
                    8,
                    True,
                    stacked.backward_states if stacked else None,
                ),
                Objective(partial(self.states, least), 2, True),
            ]
            for least in (1, 2)
        )
        unstable, stable = (Objective(partial(self.damping, side), 4, True) for side in (1, -1))
        # What refutes each phrase, and what shows that it can hold.
        ways = {
            "disease-free locally stable": ([above], [below]),
            "disease-free globally stable": ([above, *any_state], [below]),
            "disease-free unstable": ([below], [above]),
            "no endemic state": ([above, *any_state], [below]),
            "endemic state exists": ([below], [above, *any_state]),
            "endemic state unique": ([below, several[1]], [above]),
            "two endemic states": ([below, above], several),
            "endemic state stable": ([unstable], [stable]),
            "endemic state unstable": ([stable], [unstable]),
            "endemic state globally stable": ([below, unstable, several[1]], [stable]),
            "dies out": ([above, *any_state], [below]),
            "persists": ([below], [above, *any_state]),
        }
        return ways[word][self.claim.for_some]

    def _pointwise(self, margin: Callable[[ode.Model], float], effort: float) -> Objective:
        return Objective(partial(self._where_it_applies, margin), effort)

    def objectives(self) -> list[Objective]:
        claim = self.claim
        if claim.kind == "stability":
            return self._of_stability()
        if claim.kind in STEPS:
            return [Objective(partial(self.of_step, Step(claim, self.claims, self.space.model)), 2)]
        if claim.kind == "bifurcation":
            stacked = self._stacked.bifurcation if self._stacked else None
            return [self._pointwise(self.bifurcation, 10)._replace(stacked=stacked)]
        used = names_used(claim.formula, self.claims) | {claim.quantity}
        used |= names_used(self.claims.formulas.get(claim.quantity), self.claims)
        texts = [self.claims.quantities.get(name, name) for name in used]
        is_slow = any(
            "(" in text and not text.startswith(("r0", "elasticity", "disease_free")) for text in texts
        )
        margin = {"sign": self.sign, "monotone": self.least_slope}.get(claim.kind, self.formula)
        quick = 20 if claim.kind == "formula" else 10
        return [self._pointwise(margin, 1.5 if is_slow else quick)]

    def strictly(self) -> Margins:
        return replace(self, rtol=1e-11)


@dataclass(frozen=True)
class _Branches:
    """The endemic branches of one model, seen at some `forces`."""

    rare: Invasion
    curves: list[Curve]
    forces: Array
    slacks: Array

    @property
    def allowed(self) -> Array:
        return self.slacks > 0

    def _passing(self, curve: Curve) -> Array:
        """Whether each force lies within each step of a curve."""
        return np.diff(curve.forces > self.forces[:, None], axis=1)

    def counts(self) -> Array:
        return np.sum([self._passing(curve).sum(axis=1) for curve in self.curves], axis=0)

    def least_rise(self, only_allowed: bool) -> float:
        """How slowly the force rises along a branch: 0 at a fold, and 1 throughout for the SIS model."""
        rises = [np.inf]
        for curve in self.curves:
            shares, forces = (
                (curve.states @ self.rare.carriers / curve.states.sum(axis=1))[1:],
                curve.forces[1:],
            )
            with np.errstate(all="ignore"):
                rise = np.diff(np.log(forces)) / np.diff(np.log(forces * shares)) * shares.max() / shares[1:]
            counted = self._passing(curve)[self.allowed, 1:].any(axis=0) | (not only_allowed)
            rises.append(rise[counted & np.isfinite(rise)].min(initial=np.inf))
        return float(min(rises))

    def dampings(self) -> Array:
        """At each force, the least -Re λ / |λ| of the most stable endemic state."""
        best = np.full(len(self.forces), -1.0)
        for curve in self.curves:
            values = [
                self.rare.steady.eigenvalues(x, force, quickly=True)
                for x, force in zip(curve.states[1:], curve.forces[1:])
            ]
            ratios = np.array([(-v.real / np.maximum(np.abs(v), 1e-300)).min() for v in (values[0], *values)])
            rows, k = np.nonzero(self._passing(curve))
            part = (self.forces[rows] - curve.forces[k]) / (curve.forces[k + 1] - curve.forces[k])
            np.maximum.at(best, rows, (1 - part) * ratios[k] + part * ratios[k + 1])
        return best
