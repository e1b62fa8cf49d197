"""Endemic equilibria and their stability."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, frame, listed, note, sizes
from ..dynamics import Subspace, can_balance, is_finite, named
from ..model import Model
from .continuation import Curve, curves_from_thresholds, holders_of
from .reproduction import Invasion, Strain
from .scattered_starts import open_guesses, runs_away
from .steady import Steady, require_infection

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Equilibrium(Result):
    """A steady state of the ODE, with its stability.

    With cohorts it is a state that returns every year, as it is just after ageing. The eigenvalues are then
    the logarithms of those of the yearly map, over the length of a year.

    Attributes
    ----------
    state : dict of str to float
        The count in each compartment. In a growing population, these are the stable proportions at the
        initial size. A compartment that nobody leaves, and that goes on filling, is left out.
    stable : bool
        Whether it is locally stable.
    largest_real_part : float
        The largest real part of the eigenvalues.
    eigenvalues : ndarray
        The eigenvalues of the Jacobian. For a large model, these are the one with the largest real part and
        some others.
    growth_rate : float
        The rate at which the population grows in this state. It is 0 for a steady population.
    """

    state: dict[str, float]
    stable: bool
    largest_real_part: float
    eigenvalues: Array
    growth_rate: float

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns compartment and count."""
        return frame(list(self.state.items()), ["compartment", "count"])

    def __str__(self) -> str:
        return "A stable equilibrium" if self.stable else "An unstable equilibrium"


def counts_at(model: Model, equilibrium: Equilibrium) -> Array:
    """As a state vector; what is left out stays as it starts."""
    return model.with_initial(equilibrium.state).initial


def equilibrium_at(steady: Steady, x: Array) -> Equilibrium:
    values, order = steady.eigenvalues(x), steady.space.dimension
    if len(values) < order:
        refusal = sizes.too_large("The whole spectrum", order, "compartments", sizes.SPECTRUM_ORDER)
        note(f"stability was judged by a search, which could miss an unstable eigenvalue. {refusal}")
    largest = float(values.real.max()) if len(values) else 0.0
    return Equilibrium(steady.as_named(x), largest < 0, largest, values, steady.growth(x))


class Search:
    """The endemic equilibria of one model, and why there are none if there are none."""

    def __init__(self, model: Model, starts: int = 40) -> None:
        require_infection(model)
        self.model, self.starts = model, starts
        self.steady = Steady(model)
        self.rare = Invasion(self.steady)
        self.saw_continuum = False

    @cached_property
    def strains(self) -> list[Strain]:
        with suppress(InputError):
            return self.rare.strains
        return []

    @cached_property
    def curves(self) -> list[Curve]:
        with suppress(InputError):
            return curves_from_thresholds(self.rare)
        return []

    def _faces(self) -> list[Array]:
        """The sets of compartments that are empty when some strains are absent; first the empty set."""
        count = len(self.strains)
        # First those that show whether one type can invade the others, and whether it can last alone.
        numbers = dict.fromkeys(k for k in (0, 1, count - 1, *range(2, count)) if 0 <= k < max(count, 1))
        some = chain.from_iterable(combinations(self.strains, k) for k in numbers)
        masks = [
            holders_of(list(absent), len(self.model.names))
            for absent in sizes.searched(
                some, "the rest of the states in which only some of the types are present"
            )
        ]
        return list({mask.tobytes(): mask for mask in masks}.values())

    def _guesses(self) -> Iterator[tuple[Array, Subspace]]:
        """States with the model's totals, each with the directions to move in: crossings of the endemic
        branches, and in each face scattered states and the end of a long trajectory.
        """
        steady, home = self.steady, self.steady.disease_free_guess
        with suppress(InputError):
            home = steady.disease_free
        for curve in self.curves:
            yield from ((x, steady.space.without(curve.absent)) for x in curve.crossings())
        generator, buckets = np.random.default_rng(0), steady.groups.buckets
        kinds = np.unique([name.partition("[")[0] for name in self.model.names], return_inverse=True)[1]
        for absent in self._faces():
            space, starts = steady.space.without(absent), min(self.starts, 4) if absent.any() else self.starts
            for index, shares in enumerate(generator.dirichlet(np.full(len(home), 0.7), starts + 1)):
                shares *= ~absent & ~steady.sinks
                if steady.system.layout:
                    # Over many strata chance would even out, so each compartment also has a share of its own.
                    shares *= generator.dirichlet(np.full(kinds.max() + 1, 0.7))[kinds]
                drawn = buckets @ shares
                factors = buckets @ (home * ~steady.sinks) / np.where(drawn > 0, drawn, np.inf)
                move = space.project(shares * (factors @ buckets) - home)
                if index < starts:
                    yield home + move, space
                    continue
                end = None
                with suppress(InputError), np.errstate(all="ignore"):
                    room = np.where(home > 0, home / np.maximum(-move, 0), np.inf).min()
                    end = steady.settle(
                        np.maximum(home + min(1, 0.9 * room) * move, 0),
                        ~absent,
                        horizon=1e4,
                        most_steps=10_000,
                    )
                    self.saw_continuum |= (
                        self._endemic(end) and steady.residual(end) < 1e-10 and not self._isolated(end)
                    )
                if end is not None:
                    yield home + space.project(end - home), space
            if steady.infection_adds:
                for gone in (absent | some for some in steady.losable):
                    space = steady.space.without(gone)
                    yield from ((x, space) for x in open_guesses(steady, home, gone, starts))

    def _balances(self, x: Array) -> bool:
        """Where counts differ by powers of ten, each is judged against its own flows."""
        steady = self.steady
        if steady.residual(x) >= 1e-9:
            return False
        # Where a type barely reaches a compartment in which it could grow, there is a root with a count just
        # below zero. That is no state of the model.
        for strain in self.strains:
            empty = strain.core & (x < 1e-12 * x.sum())
            if (
                empty.any()
                and (empty != strain.core).any()
                and steady.growth_within(x, Subspace(empty)) > 1e-9 * steady.pace
            ):
                return False
        if not steady.infection_adds:
            return True
        traffic = abs(steady.effect) @ np.abs(steady.system.flows(x, steady.p))
        allowed = 1e-6 * (traffic + np.abs(steady.growths(x)) * x) + 1e-15 * steady.pace * steady.size
        return bool((np.abs(steady.field(x)) <= allowed).all())

    def _endemic(self, x: Array) -> bool:
        steady = self.steady
        living = x[~steady.sinks].sum()
        infected = x[steady.system.infected & ~steady.sinks].sum()
        return infected >= 1e-9 * living and living >= 1e-12 * steady.size and not steady.drains(x)

    def _isolated(self, x: Array) -> bool:
        with np.errstate(all="ignore"):
            jacobian = self.steady.jacobian(x)
        if not is_finite(jacobian):
            return False
        return bool(
            np.abs(self.steady.eigenvalues(x, quickly=True)).min(initial=np.inf) > 1e-11 * self.steady.pace
        )

    @cached_property
    def states(self) -> list[Array]:
        """The most infected first, but those in which an uninfected group is absent last."""
        steady, infected = self.steady, self.steady.system.infected
        found: list[Array] = []
        for guess, space in self._guesses():
            x = steady.newton(guess, space)
            if x is None or any(np.abs(x - other).max() < 1e-7 * x.sum() for other in found):
                continue
            x[x < 1e-20 * x.sum()] = 0
            for strain in self.strains:
                if x[strain.holders].sum() < 1e-12 * x.sum():
                    x[strain.holders] = 0
            for group in steady.uninfected_groups:
                if x[group].sum() < 1e-12 * steady.size:
                    x[group] = 0
            with np.errstate(all="ignore"):
                if self._endemic(x) and self._balances(x) and self._isolated(x):
                    found.append(x)

        def rank(x: Array) -> tuple[int, float, float]:
            absent = int((steady.uninfected_groups @ x == 0).sum())
            return absent, -x[infected].sum() / x.sum(), -x[infected].sum()

        return sorted(found, key=rank)

    @cached_property
    def equilibria(self) -> list[Equilibrium]:
        return [equilibrium_at(self.steady, x) for x in self.states]

    def _cannot_balance(self) -> bool:
        """Whether the arrows alone rule out a steady flow of infections, however fast each one is."""
        steady, system = self.steady, self.steady.system
        if steady.fed.any() or any(channel.general for channel in system.channels):
            return False
        flowing = steady.active
        while (flowing & system.infection).any():
            # A compartment with a way out at a constant rate is empty unless that way flows too.
            stopped = steady.active & ~system.reads_state & ~can_balance(steady.effect, flowing)
            empty = system.changed_by(stopped, -1) & ~steady.sinks
            fewer = can_balance(
                steady.effect, flowing & ~system.changing(empty, 1) & ~system.changing(empty, -1)
            )
            if (fewer == flowing).all():
                return False
            flowing = fewer
        return True

    def absence(self) -> tuple[str, str]:
        """Where no state was found: "never" or "not found", and a sentence."""
        steady = self.steady
        if self._cannot_balance():
            stuck = steady.groups.collects & ~steady.system.infected
            where = f" They end in {listed(named(self.model, stuck))}." if stuck.any() else ""
            cause = steady.why_unsettled() or f"Those whom it uses up are not replaced.{where}"
            return (
                "never",
                f"There is no endemic state: infection cannot go on for ever. {cause}",
            )
        if self.saw_continuum:
            return "not found", (
                "No single endemic state was found: there is a continuum of them, and the start decides "
                "which is reached."
            )
        if runs_away(steady):
            return "not found", (
                "No endemic state was found. From the model's start the number infected grows, and nothing "
                "was seen to limit it."
            )
        return "not found", f"No endemic state was found. {steady.why_unsettled()}".strip()

    def none_stable(self) -> InputError:
        reason, number = "Its trajectories may cycle; start from the model's own state.", ""
        if not self.states:
            reason = self.absence()[1]
        with suppress(InputError):
            number = f" (R0 = {self.rare.r0:.4g})"
            if self.rare.r0_prevalence <= 1:
                scenario = ", or use --scenario endemic" if "endemic" in self.model.scenarios else ""
                reason = f"Raise transmission{scenario}."
        return InputError(f"{self.model.name} has no stable endemic state at these values{number}. {reason}")
