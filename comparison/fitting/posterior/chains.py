"""A sample from the posterior, by independent ensembles of emcee, in rounds until it has converged.

The likelihood may be a particle filter's estimate: a walker keeps the one with which it came to its place.
"""

from __future__ import annotations

from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from abm.running import Arrays, Tasks, run_tasks
from ode.common import Array, Result, frame

from ...sampling import Estimate, derived_seed
from ..likelihood.priors import Space
from .proposals import Mixture, StudentProposal
from .stuck import stuck_walkers

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["Chains", "Posterior", "StudentProposal", "scattered_walkers"]

ENSEMBLES, R_HAT, _MOST_KEPT = 4, 1.01, 4000
# How often a sample with stuck walkers may be given up as further warm-up.
_FRESH_STARTS = 2
# Two log likelihoods of one point that differ by more than this are random estimates.
_RANDOM = 1e-2


class Target(Protocol):
    @property
    def space(self) -> Space: ...

    @property
    def identity(self) -> str: ...

    def log_likelihoods(self, x: Array, rng: np.random.Generator, cancel: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Posterior(Result):
    """A sample from the posterior distribution. `posterior["beta"]` gives the draws of one unknown.

    The diagnostics are ArviZ's, computed on ranks.

    Attributes
    ----------
    names : tuple of str
        The unknowns.
    draws : ndarray
        The sample in random order, with the axes (draw, unknown).
    r_hat : ndarray
        R-hat of each unknown, which compares the independent ensembles of walkers. If some walkers are
        stuck, it compares single walkers too, and is the larger of the two.
    ess_bulk : ndarray
        The effective sample size of each unknown. Each walker counts as a chain.
    ess_tail : ndarray
        The effective sample size in the tails.
    wanted : int
        The effective sample size that was asked for.
    evaluations : int
        The number of likelihoods that were computed.
    stuck : int
        The number of walkers that hardly moved, or that stayed apart from the others.
    """

    names: tuple[str, ...]
    draws: Array
    r_hat: Array
    ess_bulk: Array
    ess_tail: Array
    wanted: int
    evaluations: int
    stuck: int = 0

    @property
    def converged(self) -> bool:
        """Whether no walker is stuck, every R-hat is below 1.01, and every effective size reaches `wanted`.

        In the tails, an effective size of 400 is always enough.
        """
        enough = (self.ess_bulk >= self.wanted) & (self.ess_tail >= min(self.wanted, 400))
        return bool((enough & (self.r_hat < R_HAT)).all()) and not self.stuck

    def __getitem__(self, name: str) -> Array:
        return self.draws[:, self.names.index(name)]

    def estimate(self, name: str) -> Estimate:
        """Summarise the draws of one unknown.

        Parameters
        ----------
        name : str
            The unknown.

        Returns
        -------
        Estimate
            Its posterior mean, and the interval that holds the central 95% of the draws.
        """
        return Estimate(float(self[name].mean()), *np.quantile(self[name], [0.025, 0.975]).tolist())

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each unknown: its mean, sd, quantiles and diagnostics."""
        low, median, high = np.quantile(self.draws, [0.025, 0.5, 0.975], axis=0)
        moments = {"name": self.names, "mean": self.draws.mean(axis=0), "sd": self.draws.std(axis=0, ddof=1)}
        checks = {"r_hat": self.r_hat, "ess_bulk": self.ess_bulk, "ess_tail": self.ess_tail}
        return frame(moments | {"q025": low, "median": median, "q975": high} | checks)

    def __str__(self) -> str:
        figures = (
            f"R-hat is at most {self.r_hat.max():.3f}, and the effective size at least "
            f"{self.ess_bulk.min():,.0f} "
            f"({self.ess_tail.min():,.0f} in the tails)"
        )
        if self.converged:
            return f"The posterior sample has converged: {figures}."
        if self.stuck:
            return (
                f"THE POSTERIOR SAMPLE HAS NOT CONVERGED after {self.evaluations:,} evaluations: "
                f"{self.stuck} of its walkers hardly moved, or stayed apart from the others. {figures}. Do "
                "not rely on its draws. Raise --budget, or narrow the ranges to one peak."
            )
        worst = self.names[
            int(np.argmin(self.ess_bulk / self.wanted - 100 * (self.r_hat >= R_HAT) * self.r_hat))
        ]
        return (
            f"THE POSTERIOR SAMPLE HAS NOT CONVERGED after {self.evaluations:,} evaluations: {figures}, "
            "worst for "
            f"{worst}. Do not rely on its draws. Raise --budget, or fix what the data leave open."
        )


class _Leg(NamedTuple):
    """One ensemble's round. A log posterior of nan is yet to be worked out."""

    u: Array
    log_posterior: Array
    proposal: Mixture
    steps: int
    seed: int


def _run(target: Target, leg: _Leg, cancel: Array) -> Arrays:
    import emcee

    space, rng, tried = target.space, np.random.default_rng(leg.seed), []

    def log_posterior(u: Array) -> Array:
        if cancel[0]:
            raise CancelledError
        inside, found = ((u > space.low) & (u < space.high)).all(axis=1), np.full(len(u), -1e300)
        if inside.any():
            x = space.untransform(u[inside])
            tried.append(np.column_stack([u[inside], value := target.log_likelihoods(x, rng, cancel)]))
            found[inside] = np.maximum(value + space.log_density(x), -1e300)
        return found

    def quietly(u: Array) -> Array:
        try:
            return log_posterior(u)
        except CancelledError:  # emcee would print it
            return np.full(len(u), -1e300)

    moves = emcee.moves
    # Differences between walkers follow a ridge; whole ones jump between peaks.
    mixture = [
        (moves.MHMove(leg.proposal.propose), 0.55),
        (moves.DEMove(), 0.38),
        (moves.DEMove(gamma0=1.0), 0.07),
    ]
    sampler = emcee.EnsembleSampler(*leg.u.shape, quietly, moves=mixture, vectorize=True)
    known = log_posterior(leg.u) if np.isnan(leg.log_posterior).any() else leg.log_posterior
    stream = np.random.RandomState(leg.seed % 2**32).get_state()
    last = sampler.run_mcmc(
        emcee.State(leg.u.copy(), known.copy(), random_state=stream), leg.steps, skip_initial_state_check=True
    )
    if cancel[0]:
        raise CancelledError
    nothing = np.empty((0, leg.u.shape[1] + 1))
    return {
        "chain": sampler.get_chain(),
        "log_posterior": last.log_prob,
        "tried": np.vstack([nothing, *tried]),
    }


class Chains:
    """`u` is (ensemble, walker, unknown). `tried` holds, for each round, rows of u and its log likelihood."""

    def __init__(self, target: Target, u: Array, steps: int, seed: int, label: str) -> None:
        self.target, self.u, self.steps, self.seed, self.label = target, u, steps, seed, label
        self.log_posterior = np.full(u.shape[:2], np.nan)
        self.mixture = Mixture.of(StudentProposal.of(u.reshape(-1, u.shape[2])))
        self.kept: list[Array] = []
        self.tried: list[Array] = []
        self.rounds = self.evaluations = 0

    @property
    def proposal(self) -> StudentProposal:
        """The law that is fitted to the bulk of the posterior."""
        return self.mixture.laws[0]

    def _round(self, steps: int) -> Array:
        self.rounds += 1
        legs = tuple(
            _Leg(u, known, self.mixture, steps, derived_seed(self.seed, self.rounds, k))
            for k, (u, known) in enumerate(zip(self.u, self.log_posterior))
        )
        parts = run_tasks(Tasks(f"{self.label}, posterior, round {self.rounds}", _run, self.target, legs))
        chain = np.stack([part["chain"] for part in parts])
        self.u, self.log_posterior = chain[:, -1].copy(), np.stack([part["log_posterior"] for part in parts])
        self.tried.append(np.vstack([part["tried"] for part in parts]))
        self.evaluations += chain[..., 0].size
        return chain

    def _release(self, chain: Array, is_stuck: Array) -> None:
        """Only in warm-up. A walker that a lucky estimate of its likelihood holds gets a fresh estimate.

        Where the likelihood itself holds one, the proposal gains a law for that place.
        """
        x, rng = (
            self.target.space.untransform(self.u[is_stuck]),
            np.random.default_rng(derived_seed(self.seed, self.rounds, ENSEMBLES)),
        )
        fresh = self.target.log_likelihoods(x, rng, np.zeros(1, bool)) + self.target.space.log_density(x)
        fresh = np.maximum(fresh, -1e300)
        is_held = np.abs(fresh - self.log_posterior[is_stuck]) < _RANDOM
        self.log_posterior[is_stuck], self.evaluations = fresh, self.evaluations + len(x)
        self.mixture = self.mixture.with_places(
            chain.swapaxes(1, 2)[is_stuck][is_held, chain.shape[1] // 2 :]
        )

    def warm_up(self, least: int, most: int) -> None:
        """Until the proposal has settled and no walker is stuck.

        A walker that is left far below the others joins one of them.
        """
        d = self.u.shape[2]
        for done in range(1, most + 1):
            chain = self._round(self.steps)
            is_lost = self.log_posterior < np.quantile(self.log_posterior, 0.75) - 10 - d - 3 * np.sqrt(d)
            places = np.random.default_rng(derived_seed(self.seed, self.rounds)).choice(
                np.flatnonzero(~is_lost), is_lost.sum()
            )
            self.u[is_lost], self.log_posterior[is_lost] = (
                self.u.reshape(-1, d)[places],
                self.log_posterior.ravel()[places],
            )
            is_stuck = stuck_walkers(chain) & ~is_lost
            is_free = ~is_lost if (is_lost | is_stuck).all() else ~(is_lost | is_stuck)
            late = chain[:, self.steps // 2 :].swapaxes(1, 2)[is_free].reshape(-1, d)
            before, self.mixture = self.proposal, self.mixture.refitted(late)
            if is_stuck.any():
                self._release(chain, is_stuck)
                continue
            growth = np.linalg.svd(np.linalg.solve(before.root, self.proposal.root), compute_uv=False)
            if (
                done >= least
                and growth.max() < 1.3 + 0.02 * d
                and (before.scores(self.proposal.centre) ** 2).mean() < 0.1
            ):
                return

    def retarget(self, target: Target) -> None:
        self.target, self.log_posterior = target, self.log_posterior * np.nan

    def _judged(self, wanted: int) -> Posterior:
        from arviz_stats.base import array_stats

        chain, space = np.concatenate(self.kept, axis=1), self.target.space
        d, stuck = chain.shape[3], int(stuck_walkers(chain).sum())
        ensembles = np.moveaxis(chain.reshape(ENSEMBLES, -1, d), 2, 0)
        walkers = chain.transpose(3, 0, 2, 1).reshape(d, -1, chain.shape[1])
        with np.errstate(all="ignore"):
            r_hat = np.nan_to_num(array_stats.rhat(ensembles), nan=np.inf)
            if stuck:
                r_hat = np.maximum(r_hat, np.nan_to_num(array_stats.rhat(walkers), nan=np.inf))
            sizes = [
                np.nan_to_num(array_stats.ess(walkers, **how))
                for how in ({"method": "bulk"}, {"method": "tail", "prob": (0.05, 0.95)})
            ]
        draws = np.random.default_rng(self.seed).permutation(chain.reshape(-1, d))[
            : max(_MOST_KEPT, 4 * wanted)
        ]
        return Posterior(
            space.names, space.untransform(draws), r_hat, sizes[0], sizes[1], wanted, self.evaluations, stuck
        )

    def sample(self, wanted: int, budget: int) -> Posterior:
        """Rounds grow with the work so far. If they are many, the first quarter counts as warm-up too.

        So does the whole sample so far, if walkers are stuck in it after two rounds in a row.
        """
        steps, stuck_rounds, fresh_starts = self.steps, 0, 0
        while True:
            self.kept.append(chain := self._round(steps))
            if len(self.kept) >= 4 and self.rounds % 2 == 0:
                del self.kept[0]
            found = self._judged(wanted)
            if found.converged or self.evaluations >= budget:
                return found
            chain, stuck_rounds = np.concatenate(self.kept, axis=1), stuck_rounds + 1 if found.stuck else 0
            if stuck_rounds >= 2 and fresh_starts < _FRESH_STARTS and 4 * self.evaluations < budget:
                self._release(chain, stuck_walkers(chain))
                self.warm_up(1, 2)
                self.kept, steps, stuck_rounds, fresh_starts = [], self.steps, 0, fresh_starts + 1
                continue
            self.mixture = self.mixture.refitted(chain.reshape(-1, chain.shape[3]))
            steps = int(np.clip(sum(part.shape[1] for part in self.kept) // 2, self.steps, 8 * self.steps))
            steps = max(4, min(steps, -((self.evaluations - budget) // chain[:, 0, :, 0].size)))


def scattered_walkers(space: Space, proposals: list[StudentProposal], walkers: int, seed: int) -> Array:
    """About the first proposal, with a few about each of the others; all inside the ranges."""
    rng, count = np.random.default_rng(seed), ENSEMBLES * walkers
    shares = np.array([max(len(proposals) - 1, 1), *[1] * (len(proposals) - 1)])
    which = rng.choice(len(proposals), count, p=shares / shares.sum())
    u = np.empty((count, len(space.names)))
    for k, proposal in enumerate(proposals):
        wanted = np.flatnonzero(which == k)
        pool = proposal.draw(rng, 50 * len(wanted))
        pool = pool[np.argsort(~((pool > space.low) & (pool < space.high)).all(axis=1), kind="stable")]
        u[wanted] = pool[: len(wanted)]
    # Those that are still outside are folded back.
    width = space.high - space.low
    return (space.high - np.abs((u - space.low) % (2 * width) - width)).reshape(ENSEMBLES, walkers, -1)
