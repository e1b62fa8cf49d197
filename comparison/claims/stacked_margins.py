"""The margins that need only the disease-free state, at many points of the box at once.

Each is nan at a point that `Margins` must judge by itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ode.analysis import Invasions, InvasionStructure
from ode.common import Array

from .file import Claim, Claims
from .objectives import BESIDE, OUTSIDE, before_a_fold, forwardness, reach
from .paper import Paper, names_used
from .space import R0_AXIS, Space


@dataclass(frozen=True)
class StackedMargins:
    claim: Claim
    claims: Claims
    space: Space
    structure: InvasionStructure

    @classmethod
    def of(cls, claim: Claim, claims: Claims, space: Space) -> StackedMargins | None:
        """None if the model does not suit, or the condition needs a computed quantity other than R0."""
        plain = {
            *space.model.parameters,
            *claims.formulas,
            space.model.total,
            "r0",
        } - claims.quantities.keys()
        if names_used(claim.when, claims) <= plain and space.structure:
            return cls(claim, claims, space, space.structure)
        return None

    def _at(self, points: Array) -> Invasions:
        return Invasions(self.structure, self.structure.vectors(self.space.values_at(points)))

    def _slacks(self, many: Invasions, forces: Array) -> Array:
        """With transmission multiplied by the `forces`, which are (point, force)."""
        paper = Paper(self.claims, self.space.model)
        paper.update(zip(self.space.model.parameters, many.p.T[:, :, None]), r0=forces * many.r0[:, None])
        paper.update({name: forces * paper[name] for name in self.space.transmission})
        return np.broadcast_to(paper.slack(self.claim), forces.shape)

    def _known(self, margins: Array, many: Invasions, forces: Array | float = 1.0) -> Array:
        """With nan where R0 is not known, or where a rate is negative with these forces on transmission."""
        scales = np.isin(many.system.parameter_names, self.space.transmission)
        p = many.p * np.where(scales, np.reshape(forces, (-1, 1)), 1.0)
        return np.where(np.isfinite(many.r0_prevalence) & self.space.allows(p), margins, np.nan)

    def threshold(self, side: int, points: Array) -> Array:
        many, names = self._at(points), self.space.model.parameters
        sets = zip(many.p.tolist(), many.r0_prevalence)
        low, high = np.array([self.space.forces(dict(zip(names, p)), r0) for p, r0 in sets]).T[:, :, None]
        numbers = many.r0_prevalence[:, None]
        forces = np.clip(np.exp(np.append(-BESIDE, BESIDE)) / numbers, low, high)
        slacks = self._slacks(many, forces)
        most, depth = slacks.max(axis=1), reach(side, slacks, forces * numbers).max(axis=1)
        return self._known(np.where(most <= 0, OUTSIDE - most, -depth), many)

    def backward_states(self, points: Array) -> Array:
        """A branch that leaves backwards has to be followed, so its margin is nan."""
        many = self._at(points)
        lean = forwardness(*many.bifurcation_coefficients())
        return self._known(np.where(lean >= 0, before_a_fold(lean), np.nan), many)

    def bifurcation(self, points: Array) -> Array:
        many, forces = self._at(points), np.ones(len(points))
        if self.space.set_by_r0:
            forces = np.array([R0_AXIS.at(u) for u in points[:, -1]]) / many.r0_prevalence
        slacks = self._slacks(many, forces[:, None])[:, 0]
        side = (1 if self.claim.printed == "forward" else -1) * (-1 if self.claim.for_some else 1)
        margins = side * forwardness(*many.bifurcation_coefficients())
        return self._known(np.where(slacks <= 0, OUTSIDE - slacks, margins), many, forces)
