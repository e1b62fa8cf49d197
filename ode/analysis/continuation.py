"""Follow branches of equilibria as a factor on every infection's rate (the force) varies."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..common import Array, root_between, sizes
from ..dynamics import Subspace, generic, is_finite
from .reproduction import Invasion, Strain
from .steady import Steady

_LONGEST = 0.05
# In sizes of a group. Moves within a population of fixed size never take a state this far.
_FAR = 2.0


class Centre(NamedTuple):
    """Castillo-Chavez and Song's coefficients, and the direction in which the branch leaves.

    `a_terms` is the sum of the sizes of the terms that make up a.
    """

    a: float
    b: float
    direction: Array
    a_terms: float


@dataclass(frozen=True, eq=False)
class Curve:
    """A branch, from where it leaves another. The `absent` compartments are empty along it."""

    absent: Array
    forces: Array
    states: Array
    folds: list[float]

    def crossings(self) -> Iterator[Array]:
        """Roughly, its states at the model's own values."""
        for k in np.flatnonzero(np.diff(self.forces > 1)):
            part = (1 - self.forces[k]) / (self.forces[k + 1] - self.forces[k])
            yield (1 - part) * self.states[k] + part * self.states[k + 1]


def holders_of(strains: list[Strain], size: int) -> Array:
    return np.logical_or.reduce([np.zeros(size, bool), *(strain.holders for strain in strains)])


def others_of(rare: Invasion, present: Array) -> Array:
    """The holders of every strain that the `present` compartments cannot start."""
    return holders_of([s for s in rare.strains if not (s.holders & present).any()], len(present))


def _branching_off(steady: Steady, x: Array, force: float, space: Subspace, arriving: Array) -> Centre | None:
    """Where one eigenvalue is zero, the branch on which the `arriving` compartments fill."""
    system, jacobian = steady.system, steady.jacobian(x, force)
    if not space.dimension or not is_finite(jacobian):
        return None
    # Bordered with a row and a column, the Jacobian is regular if it has one null vector on each side.
    border = steady.pace * arriving * generic(len(x)), steady.pace * np.append(arriving, 0.0)
    solve = space.regular_solver(jacobian, steady.pace, border)
    if solve is None:
        return None
    w, v = (solve(np.append(np.zeros(len(x)), 1.0), transposed)[:-1] for transposed in (False, True))
    if abs(v @ w) < 1e-12 * np.linalg.norm(v) * np.linalg.norm(w):
        return None
    w = w * (x.sum() or 1.0) / w[arriving].sum()
    v = v / (v @ w)
    # No branch of lasting states leaves where each infection takes from a population that nobody enters.
    if steady.drains(np.maximum(x + 1e-6 * w, 0)):
        return None
    second, by_force = system.second_along(x, steady.p, w), steady.jacobian(x, force + 1) @ w - jacobian @ w
    gross = np.abs(second.times(np.maximum(w, 0))) + np.abs(second.times(np.minimum(w, 0)))
    terms = steady.forced(np.abs(v @ steady.effect), force) @ gross
    return Centre(float(v @ steady.curvature(x, w, force)), float(force * v @ by_force), w, float(terms))


def centre_manifold(rare: Invasion, strain: Strain | None = None) -> Centre | None:
    """At the threshold of a strain, by default the leading one. None unless zero is a simple eigenvalue."""
    if strain is None and rare.strains:
        strain = by_threshold(rare)[0]
    one = rare if strain is None or len(rare.strains) == 1 else rare.of(strain)
    if not 0 < one.r0_prevalence < np.inf:
        return None
    space = rare.steady.space.without(others_of(rare, one.carriers))
    return _branching_off(rare.steady, rare.state, 1 / one.r0_prevalence, space, one.carriers)


def by_threshold(rare: Invasion) -> list[Strain]:
    if len(rare.strains) < 2:
        return rare.strains
    return sorted(rare.strains, key=lambda strain: -round(rare.of(strain).r0_prevalence, 12))


class _Walk:
    """Pseudo-arclength continuation in z = (displacement in shares of each group, log of the force)."""

    def __init__(self, rare: Invasion, origin: Array, absent: Array, longest: float = _LONGEST) -> None:
        self.steady = steady = rare.steady
        self.origin, self.absent, self.longest = origin, absent, longest
        present = [strain.holders for strain in rare.strains if not absent[strain.core].any()]
        self.present = np.array(present or [steady.system.infected])
        self.space, groups, layout = steady.space.without(absent), steady.groups, steady.system.layout
        self.units = groups.sizes(origin)
        if layout:
            # This keeps a step as long when people are divided among more strata.
            self.units *= len(groups.buckets) / np.sqrt(
                max(len(groups.buckets), len(set(layout.stratum_numbers)))
            )
        self._all_units = np.append(self.units, 1.0)

    def state(self, z: Array) -> Array:
        return self.origin + self.units * z[:-1]

    def _stretch(self, z: Array) -> float:
        """Steps lengthen once the counts are far beyond their groups' sizes at the origin, as virions get."""
        return max(1.0, float(np.abs(z[:-1]).max(initial=0)) / _FAR)

    def _linearised(self, z: Array, across: Array) -> Array:
        """Newton's correction to z within the plane at right angles to `across`, and the tangent."""
        steady, x, force, units = self.steady, self.state(z), np.exp(z[-1]), self._all_units
        flows = steady.forced(steady.system.flows(x, steady.p), force)
        field, by_force = (
            steady.without_growth(x, steady.effect @ part)
            for part in (flows, flows * steady.system.infection)
        )
        solve = self.space.solver(steady.jacobian(x, force), (by_force, across / units))
        right = np.zeros((len(z), 2))
        right[:-1, 0], right[-1, 1] = field, 1.0
        return solve(right).T / units

    def through(self, farthest: float) -> tuple[Curve, Curve]:
        """The branch both ways from the origin, which is an equilibrium at the model's own values."""
        tangent = self._linearised(np.zeros(len(self.origin) + 1), generic(len(self.origin) + 1))[1]
        tangent *= np.sign(tangent[-1]) or 1
        return self.trace(1.0, -tangent, farthest), self.trace(1.0, tangent, farthest)

    def step(
        self, z: Array, tangent: Array, length: float, across: Array | None = None
    ) -> tuple[Array, Array] | None:
        """The point of the branch `length` further along, and the tangent there. It is sought in the plane
        at right angles to `across`, by default the tangent.
        """
        z, across = z + length * tangent, tangent if across is None else across
        with np.errstate(all="ignore"):
            for _ in range(12):
                try:
                    correction, onward = self._linearised(z, across)
                except np.linalg.LinAlgError:
                    return None
                z = z - correction
                if np.abs(correction).max() < 1e-10 * self._stretch(z):
                    return z, onward / np.linalg.norm(onward)
        return None

    def fold(self, z: Array, tangent: Array, length: float) -> Array:
        """Where, within a step, the force turns back."""

        def turning(distance: float) -> float:
            found = self.step(z, tangent, distance)
            points.append(found[0] if found else points[-1])
            return float(found[1][-1]) if found else 0.0

        points = [z]
        with suppress(ValueError):
            turning(root_between(turning, 0, length, xtol=1e-11 * length))
        return points[-1]

    def trace(self, force: float, tangent: Array, farthest: float, across: Array | None = None) -> Curve:
        """From the origin until the force passes `farthest`, a strain dies out, or the branch closes."""
        z = np.append(np.zeros(len(self.origin)), np.log(force))
        tangent = tangent / np.linalg.norm(tangent)
        points, folds, length = [z], [], 1e-4 * (self.longest / _LONGEST) ** 3
        for _ in range(3000):
            found = self.step(z, tangent, length, across if len(points) == 1 else None)
            x = self.state(found[0]) if found else self.origin
            sharp = found is not None and len(points) > 1 and found[1] @ tangent < 0.99
            if (
                found is None
                or sharp
                or x.min() < -1e-10 * x.sum()
                or (self.present @ x).min() <= 1e-15 * x.sum()
            ):
                if (length := length / 2) < 1e-9:
                    break
                continue
            if len(points) > 1 and found[1][-1] * tangent[-1] < 0:
                points.append(self.fold(z, tangent, length))
                folds.append(float(np.exp(points[-1][-1])))
            z, tangent = found
            points.append(z)
            length = min(1.5 * length, self.longest / max(1 / self._stretch(z), abs(tangent[-1])))
            closed = len(folds) > 1 and np.linalg.norm(z - points[0]) < length
            if closed or not -14 < z[-1] <= np.log(farthest) or x.sum() < 1e-7 * self.origin.sum():
                break
        states = np.maximum([self.state(z) for z in points], 0)
        return Curve(self.absent, np.exp([z[-1] for z in points]), states, folds)

    def leaving(self, force: float, direction: Array, farthest: float) -> Curve:
        return self.trace(force, np.append(direction / self.units, 0.0), farthest)

    def joined_by(self, arriving: Array, force: float, direction: Array, farthest: float) -> Curve:
        """The first step holds the number `arriving` fixed, so that it cannot fall back on the old branch."""
        across = np.append(arriving * self.units, 0.0)
        return self.trace(force, np.append(direction / self.units, 0.0), farthest, across)


def _invaded(curve: Curve, steady: Steady, holders: Array) -> Iterator[tuple[Array, float]]:
    """The states and forces along a curve at which an absent strain starts or stops being able to invade."""
    invaders, space = Subspace(holders), steady.space.without(curve.absent)

    def exponent(x: Array, force: float) -> float:
        return steady.growth_within(x, invaders, force)

    signs = np.array([exponent(x, force) for x, force in zip(curve.states[1:], curve.forces[1:])])
    for k in np.flatnonzero((signs[:-1] * signs[1:] < 0) & (np.abs(np.diff(signs)) > 1e-9 * steady.pace)) + 1:

        def between(part: float, k: np.intp = k) -> tuple[Array, float]:
            force = float((1 - part) * curve.forces[k] + part * curve.forces[k + 1])
            guess = (1 - part) * curve.states[k] + part * curve.states[k + 1]
            x = steady.newton(guess, space, force)
            return guess if x is None else x, force

        if exponent(*between(0)) * exponent(*between(1)) < 0:
            yield between(root_between(lambda part: exponent(*between(part)), 0, 1))


def _starts_on(curves: list[Curve], x: Array, force: float, absent: Array) -> bool:
    """Whether one of the curves in this face already ends here."""
    return any(
        (curve.absent == absent).all()
        and abs(curve.forces[end] / force - 1) < 1e-4
        and np.abs(curve.states[end] - x).max() < 1e-4 * x.sum()
        for curve in curves
        for end in (0, -1)
    )


def _farthest(rare: Invasion) -> float:
    return max(20 / rare.r0_prevalence, 1.5) if rare.r0_prevalence else 20.0


def curves_from_thresholds(
    rare: Invasion, farthest: float | None = None, longest: float = _LONGEST
) -> list[Curve]:
    """Each strain's own branch, the leading one first, and then those on which further strains join.

    They end at the force `farthest`, and their steps are at most `longest`.
    """
    steady, curves, farthest = rare.steady, [], farthest or _farthest(rare)
    for strain in sizes.searched(by_threshold(rare), "the rest of the branches of single types"):
        force = 1 / rare.of(strain).r0_prevalence
        if force <= farthest and (centre := centre_manifold(rare, strain)):
            walk = _Walk(rare, rare.state, others_of(rare, strain.core), longest)
            curves.append(walk.leaving(force, centre.direction, farthest))
    # The list of curves grows as it is read.
    pairs = (
        (curve, strain) for curve in curves for strain in rare.strains if curve.absent[strain.core].all()
    )
    for curve, strain in sizes.searched(pairs, "the rest of the branches on which types coexist"):
        present = rare.carriers & ~curve.absent & (curve.states > 0).any(axis=0)
        absent = others_of(rare, present | strain.core)
        for x, force in _invaded(curve, steady, strain.holders & ~absent & curve.absent):
            centre = _branching_off(steady, x, force, steady.space.without(absent), strain.holders)
            if centre and not _starts_on(curves, x, force, absent):
                walk = _Walk(rare, x, absent, longest)
                curves.append(walk.joined_by(strain.holders, force, centre.direction, farthest))
    return curves


def curve_through(rare: Invasion, x: Array) -> Curve:
    """The branch through an equilibrium of the model itself, followed both ways."""
    walk = _Walk(rare, x, others_of(rare, x > 0))
    back, on = walk.through(_farthest(rare))
    return Curve(
        walk.absent,
        np.append(back.forces[:0:-1], on.forces),
        np.vstack([back.states[:0:-1], on.states]),
        back.folds + on.folds,
    )
