"""The branch of endemic states that leaves the disease-free state at the threshold.

The bifurcation parameter is a factor on every infection's rate, which is beta in the usual models.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .codegen import Array
from .model import Model
from .reproduction import Invasion, invasion
from .results import Result, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Bifurcation(Result):
    """`a` and `b` are Castillo-Chavez and Song's (2004) coefficients, for a state measured in shares.

    `direction` is "forward", "backward", or "degenerate" where no single branch leaves the threshold
    (as in a closed SIR). `confirmed` says that continuation went the same way. `r0`, `states` and
    `stable` trace the branch. In a growing population the threshold is at `r0_prevalence` = 1.
    """

    model: Model
    direction: str
    a: float | None
    b: float | None
    threshold_r0: float | None
    fold_r0: float | None
    confirmed: bool
    r0: Array
    states: Array
    stable: Array

    def to_frame(self) -> pd.DataFrame:
        table = frame(self.states, self.model.names)
        table.insert(0, "stable", self.stable, allow_duplicates=True)
        table.insert(0, "r0", self.r0, allow_duplicates=True)
        return table

    def __str__(self) -> str:
        fold = f", with a fold at R0 = {self.fold_r0:.6g}" if self.fold_r0 else ""
        return f"The bifurcation of {self.model.name} is {self.direction}{fold}."


def centre_manifold(rare: Invasion) -> tuple[float, float, Array] | None:
    """a, b and the direction w in which the branch leaves; None unless zero is a simple eigenvalue."""
    if not 0 < rare.r0_prevalence < np.inf:
        return None
    steady, force = rare.steady, 1 / rare.r0_prevalence
    x, basis = steady.disease_free, steady.basis
    left, sizes, right = np.linalg.svd(basis.T @ steady.jacobian(x, force) @ basis)
    if len(sizes) > 1 and sizes[-2] < 1e-11 * sizes[0]:
        return None
    v, w = basis @ left[:, -1], basis @ right[-1]
    if min(abs(w[rare.carriers].sum()), abs(v @ w)) < 1e-12:
        return None
    w = w * x.sum() / w[rare.carriers].sum()
    v = v / (v @ w)
    by_force = steady.jacobian(x, force + 1) - steady.jacobian(x, force)
    return float(v @ steady.curvature(x, w, force)), float(force * v @ by_force @ w), w


class _Branch:
    """Pseudo-arclength continuation in z = (displacement in shares, log of the force)."""

    def __init__(self, rare: Invasion) -> None:
        self.steady = rare.steady
        self.origin = rare.steady.disease_free
        self.axes = rare.steady.basis * self.origin.sum()

    def state(self, z: Array) -> Array:
        return self.origin + self.axes @ z[:-1]

    def _linearise(self, z: Array) -> tuple[Array, Array]:
        x, force, project = self.state(z), np.exp(z[-1]), self.steady.basis.T / self.origin.sum()
        field = self.steady.field(x, force)
        slopes = np.column_stack(
            [self.steady.jacobian(x, force) @ self.axes, field - self.steady.field(x, 0)]
        )
        return project @ field, project @ slopes

    def step(self, z: Array, tangent: Array, length: float) -> tuple[Array, Array] | None:
        """The point of the branch `length` further along, and the tangent there."""
        z = z + length * tangent
        with np.errstate(all="ignore"):
            for _ in range(12):
                residual, slopes = self._linearise(z)
                try:
                    inverse = np.linalg.inv(np.vstack([slopes, tangent]))
                except np.linalg.LinAlgError:
                    return None
                correction = inverse[:, :-1] @ residual
                z = z - correction
                if np.abs(correction).max() < 1e-10:
                    return z, inverse[:, -1] / np.linalg.norm(inverse[:, -1])
        return None

    def fold(self, z: Array, tangent: Array, length: float) -> Array:
        """Where, within a step, the force turns back."""
        low, high, point = 0.0, length, z
        for _ in range(40):
            found = self.step(z, tangent, (low + high) / 2)
            if found is None:
                break
            point = found[0]
            low, high = (
                ((low + high) / 2, high) if found[1][-1] * tangent[-1] > 0 else (low, (low + high) / 2)
            )
        return point


def trace_branch(rare: Invasion, w: Array) -> tuple[Array, Array, list[float]]:
    """The forces and states along the branch, and the forces at its folds."""
    branch = _Branch(rare)
    z = np.append(np.zeros(branch.axes.shape[1]), -np.log(rare.r0_prevalence))
    tangent = np.append(branch.axes.T @ w, 0.0)
    tangent /= np.linalg.norm(tangent)
    points, folds, length = [z], [], 1e-4
    farthest = max(z[-1] + np.log(20), np.log(1.5))
    for _ in range(3000):
        found = branch.step(z, tangent, length)
        x = branch.state(found[0]) if found else branch.origin
        sharp = found is not None and len(points) > 1 and found[1] @ tangent < 0.99
        if found is None or sharp or x.min() < -1e-10 * x.sum() or x[rare.carriers].sum() <= 0:
            if (length := length / 2) < 1e-9:
                break
            continue
        if len(points) > 1 and found[1][-1] * tangent[-1] < 0:
            points.append(branch.fold(z, tangent, length))
            folds.append(float(np.exp(points[-1][-1])))
        z, tangent = found
        points.append(z)
        length = min(1.5 * length, 0.05)
        if z[-1] > farthest or x.sum() < 1e-7 * branch.origin.sum():
            break
    return np.exp([z[-1] for z in points]), np.maximum([branch.state(z) for z in points], 0), folds


def bifurcation(model: Model) -> Bifurcation:
    """The direction of the bifurcation at the threshold, and the branch followed through any fold."""
    rare = invasion(model)
    centre = centre_manifold(rare)
    if centre is None:
        nothing = np.empty(0), np.empty((0, len(model.names))), np.empty(0, bool)
        return Bifurcation(model, "degenerate", None, None, None, None, False, *nothing)
    a, b, w = centre
    forces, states, folds = trace_branch(rare, w)
    stable = [
        rare.steady.eigenvalues(x, force).real.max() < -1e-8 * rare.steady.pace
        for x, force in zip(states, forces)
    ]
    stable[0] = a < 0
    return Bifurcation(
        model,
        direction="backward" if a > 0 else "forward",
        a=a,
        b=b,
        threshold_r0=float(forces[0] * rare.r0),
        fold_r0=min(folds) * rare.r0 if folds else None,
        confirmed=bool(len(forces) > 1 and (forces[1] < forces[0]) == (a > 0)),
        r0=forces * rare.r0,
        states=states,
        stable=np.array(stable),
    )
