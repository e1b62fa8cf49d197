"""Where a walker is offered to go, wherever it is now."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ode.common import Array

_FREEDOM = 6
# The laws of a mixture, and the least share of the proposals that each gets.
_MOST_LAWS, _LEAST_SHARE = 8, 0.04
# A walker within this many scales of a law, in the mean over the unknowns, needs no law of its own.
_SAME_PLACE = 3.0
# A frozen walker does not show how narrow its place is, so these shares of the bulk's scale are tried.
_SCALES = (0.2, 0.03, 0.004)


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


def _can_be_fitted(points: Array) -> bool:
    return len(np.unique(points[:, 0])) >= 3 * points.shape[1] + 3


class Mixture(NamedTuple):
    """The first law is for the bulk of the posterior, and each other one for a place that held a walker.

    With a law at such a place, walkers can leave it and others can enter it. So it ends up with its true
    share of the sample, which it would not if its walkers were simply taken away.
    """

    laws: tuple[StudentProposal, ...]
    shares: Array

    @classmethod
    def of(cls, law: StudentProposal) -> Mixture:
        return cls((law,), np.ones(1))

    def _log_parts(self, u: Array) -> Array:
        return np.array(
            [
                np.log(share) + law.log_density(u) - np.log(np.diag(law.root)).sum()
                for law, share in zip(self.laws, self.shares)
            ]
        )

    def propose(self, u: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        if len(self.laws) == 1:
            return self.laws[0].propose(u, rng)
        which = rng.choice(len(self.laws), len(u), p=self.shares)
        new = np.array([law.draw(rng, len(u)) for law in self.laws])[which, np.arange(len(u))]
        before, after = (np.logaddexp.reduce(self._log_parts(part)) for part in (u, new))
        return new, before - after

    def refitted(self, points: Array) -> Mixture:
        """Each law to the points that it explains best. One that has too few stays as it is."""
        if len(self.laws) == 1:
            return Mixture.of(StudentProposal.of(points))
        which = self._log_parts(points).argmax(axis=0)
        groups = [points[which == k] for k in range(len(self.laws))]
        laws = [
            StudentProposal.of(own) if _can_be_fitted(own) else law for law, own in zip(self.laws, groups)
        ]
        shares = np.maximum([len(own) / len(points) for own in groups], _LEAST_SHARE)
        return Mixture(tuple(laws), shares / shares.sum())

    def with_places(self, paths: Array) -> Mixture:
        """With laws where these walkers are held. `paths` is (walker, step, unknown)."""
        bulk, new = self.laws[0], list[StudentProposal]()
        # Those that have moved most show the shape of their place best.
        for path in sorted(paths, key=lambda path: -len(np.unique(path[:, 0]))):
            if any((law.scores(path[-1:]) ** 2).mean() < _SAME_PLACE**2 for law in new):
                continue
            if _can_be_fitted(path):
                new.append(StudentProposal.of(path))
            else:
                new += [StudentProposal(path[-1], scale * bulk.root) for scale in _SCALES]
        new = new[: _MOST_LAWS - 1]
        # Where there is no room, the laws that explained fewest points give way.
        kept = [0, *(1 + np.argsort(-self.shares[1:], kind="stable"))][: _MOST_LAWS - len(new)]
        shares = np.array([*self.shares[kept], *[2 * _LEAST_SHARE] * len(new)])
        return Mixture((*(self.laws[k] for k in kept), *new), shares / shares.sum())
