"""Where a walker is offered to go, wherever it is now."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ode.common import Array

_FREEDOM = 6


class StudentProposal(NamedTuple):
    """Student's law in u, with this centre and this square root of its scale."""

    centre: Array
    root: Array

    @classmethod
    def around(cls, centre: Array, covariance: Array) -> StudentProposal:
        sizes = np.sqrt(np.maximum(np.diag(covariance), 1e-24))
        return cls(
            centre,
            sizes[:, None]
            * np.linalg.cholesky(covariance / sizes / sizes[:, None] + 1e-9 * np.eye(len(sizes))),
        )

    @classmethod
    def of(cls, u: Array) -> StudentProposal:
        return cls.around(u.mean(axis=0), np.atleast_2d(np.cov(u.T)))

    def scores(self, u: Array) -> Array:
        return np.linalg.solve(self.root, (u - self.centre).T).T

    def draw(self, rng: np.random.Generator | np.random.RandomState, count: int) -> Array:
        spreads = np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        return self.centre + rng.standard_normal((count, len(self.centre))) @ self.root.T * spreads

    def log_density(self, u: Array) -> Array:
        """Up to a constant."""
        return -(_FREEDOM + len(self.centre)) / 2 * np.log1p((self.scores(u) ** 2).sum(axis=1) / _FREEDOM)

    def propose(self, u: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        """Wherever the walkers are; with the log of Hastings' ratio."""
        new = self.draw(rng, len(u))
        return new, self.log_density(u) - self.log_density(new)
