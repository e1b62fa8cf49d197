"""The seeded search for a counterexample to a claim, or for an instance of one that says "can"."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import ode
from ode.common import Array, Result

from .file import STEPS, Claim, Claims
from .margins import Margins
from .objectives import OUTSIDE, VIOLATION_MARGIN, Objective
from .properties import Outcome
from .space import Space
from .theorem import step_terms
from .trials import try_at

# Once a claim has failed, the search goes on until it fails by this much, or for half its budget again.
_DECISIVE_MARGIN = -0.05
_FAILED = 4.0
# A stacked margin costs little, and counts for this part of the budget. A search that takes whole generations
# at once learns later from each point, and so it needs more of them.
_STACKED_COST = 0.5


@dataclass(frozen=True)
class Effort(Result):
    """How much work a search for a counterexample did.

    Attributes
    ----------
    tried : int
        The number of sets of parameter values that it tried.
    met_condition : int
        How many of them met the claim's condition.
    failed : int
        For how many the computation failed.
    """

    tried: int
    met_condition: int
    failed: int

    def __str__(self) -> str:
        return (
            f"{self.tried:,} sets of parameters were tried; {self.met_condition:,} met the condition, and "
            f"{self.failed:,} could not be computed"
        )


class Example(NamedTuple):
    model: ode.Model
    outcome: Outcome


class _StopSearch(Exception):
    """Ends the optimiser's run."""


def _halfway(one: float, other: float) -> float:
    """On a log scale, if both are positive."""
    return float(np.sqrt(one * other)) if min(one, other) > 0 else (one + other) / 2


class CounterexampleSearch:
    """`first` is the outcome at the first values at which the claim applied. `error` is why the first
    trial that could not be computed failed.
    """

    def __init__(self, claim: Claim, claims: Claims, space: Space, samples: int, seed: int) -> None:
        self.claim, self.claims, self.space, self.samples, self.seed = claim, claims, space, samples, seed
        self.margins = Margins(claim, claims, space)
        self.tried = self.met_condition = self.failed = 0
        self.first: Outcome | None = None
        self.at_own_values: bool | None = None
        self.error = ""

    @property
    def effort(self) -> Effort:
        return Effort(self.tried, int(self.met_condition), int(self.failed))

    def _trial(self, model: ode.Model, close: bool = False) -> Outcome | None:
        """The claim as the audit judges it anywhere; a monotone one only at values inside the box."""
        claim = self.claim
        if not self.space.holds(model):
            return None
        if claim.kind == "monotone" and not claim.values:
            name = str(claim.parameter)
            values = self.margins.step(model) if close else [model.value(name) * f for f in (0.5, 1, 2)]
            variants = {value: model.with_parameters({name: value}) for value in values}
            inside = [value for value, variant in variants.items() if self.margins.covers(variant)]
            if len(inside) < 2:
                return None
            claim = claim.model_copy(update={"values": tuple(inside)})
        return try_at(claim, self.claims, model)

    def _counted_trial(self, model: ode.Model) -> Outcome | None:
        self.tried += 1
        try:
            outcome = self._trial(model)
        except ode.InputError as error:
            self.failed += 1
            self.error = self.error or str(error)
            return None
        if outcome is None or outcome.holds is None:
            return None
        self.met_condition += 1
        self.first = self.first or outcome
        return outcome

    def _confirmed(self, model: ode.Model, outcome: Outcome | None) -> bool:
        """The equilibria and R0 behind an example must pass the checks by a second route."""
        if outcome is None or outcome.holds != self.claim.for_some:
            return False
        if self.claim.printed == "non-negative" or not any(c.infected for c in model.compartments.values()):
            return True
        if self.claim.kind in STEPS and not step_terms(self.claim, self.claims, model)["totals"]:
            # Nothing is computed for it but the two sides.
            return True
        return all(check.status != "fail" for check in ode.verify(model))

    def _short(self, model: ode.Model, close: bool) -> Example | None:
        """With the changed values cut to as few digits as will do."""
        with suppress(ode.InputError):
            if (exact := self._trial(model, close)) is None or exact.holds != self.claim.for_some:
                return None
        for digits in (3, 4, 6, 10):
            changed = {
                name: float(f"{model.value(name):.{digits}g}")
                for name in self.space.axes
                if model.value(name) != self.space.model.value(name)
            }
            short = model.with_parameters(changed)
            with suppress(ode.InputError):
                outcome = self._trial(short, close)
                if outcome and self._confirmed(short, outcome):
                    return Example(short, outcome)
        return None

    def _plain_candidates(self) -> Iterator[ode.Model]:
        space = self.space
        yield (nearest := space.nearest())
        # A step that holds up to the threshold has the least room there.
        numbers = (2.0, 0.5, 0.999, 1.001) if self.claim.kind in STEPS else (2.0, 0.5)
        scaled = (space.with_r0(nearest, r0) for r0 in numbers if space.transmission)
        yield from (model for model in scaled if not space.is_at_an_end(model))

    def _scattered_candidates(self) -> Iterator[ode.Model]:
        """For what no margin sees, such as a branch that never meets the threshold, or no effect at all."""
        claim = self.claim
        if claim.kind == "stability" or (claim.kind in ("sign", "monotone") and claim.quantity == "r0"):
            points = np.random.default_rng(self.seed).uniform(
                0.01, 0.99, (self.samples // 5, self.space.dimensions)
            )
            yield from map(self.space.tuned, points)

    def _among(self, candidates: Iterator[ode.Model]) -> Example | None:
        for model in candidates:
            outcome, is_own = self._counted_trial(model), model == self.space.model
            if is_own and outcome:
                self.at_own_values = outcome.holds
            if outcome is None or outcome.holds != self.claim.for_some:
                continue
            if is_own:
                return Example(model, outcome)
            # An outcome that stands still, as none infected at both values does, refutes no direction.
            if outcome.computed == "does not change" and self.claim.quantity != "r0":
                continue
            if example := self._short(model, False):
                return example
        return None

    def _margin(self, objective: Objective, model: ode.Model) -> tuple[float, ode.Model]:
        if not self.space.holds(model):
            return _FAILED - 0.5, model
        try:
            with np.errstate(all="ignore"):
                value, force = objective.margin(model)
        except (ode.InputError, np.linalg.LinAlgError):
            return _FAILED, model
        return (value, self.space.with_force(model, force)) if np.isfinite(value) else (_FAILED, model)

    def _lowest(self, objective: Objective) -> list[tuple[float, ode.Model]]:
        """The models at which the margin was below zero, the lowest first: from a Sobol sample, and then
        differential evolution from its best points and from others.
        """
        from scipy.optimize import differential_evolution
        from scipy.stats import qmc

        space, whole = self.space, round(objective.effort * self.samples)
        size, stacked = max(space.dimensions, 1), objective.stacked
        budget, spent = float(whole), 0.0
        seen: list[tuple[float, Array]] = []
        failures: list[tuple[float, ode.Model]] = []

        def score(point: Array, value: float = np.nan) -> float:
            """A stacked `value` is taken only where the claim holds."""
            nonlocal spent, budget
            if spent >= budget:
                raise _StopSearch
            if value >= 0:
                spent += _STACKED_COST
            else:
                model = space.at(point) if objective.scans else space.tuned(point)
                (value, model), spent = self._margin(objective, model), spent + 1
            self.tried += 1
            self.met_condition += value < OUTSIDE
            self.failed += value == _FAILED
            seen.append((value, np.clip(point, -0.15, 1.15)))
            if value < VIOLATION_MARGIN:
                if value < _DECISIVE_MARGIN or not failures:
                    budget = spent + whole // 2 * (value >= _DECISIVE_MARGIN)
                failures.append((value, model))
            return value

        def scores_at(points: Array) -> Array:
            with np.errstate(all="ignore"):
                values = stacked(points) if stacked else np.full(len(points), np.nan)
            return np.array(list(map(score, points, values.tolist())))

        # A little beyond the box, where values stop at its sides, so that corners are within reach.
        points = 1.1 * qmc.Sobol(size, rng=self.seed).random_base2(max(whole, 16).bit_length()) - 0.05
        first, members = max(whole // 3, 8), int(np.clip(whole // 25, 8, 30))
        generations = round(max(whole // 3 // members, 4) / (_STACKED_COST if stacked else 1))
        with suppress(_StopSearch):
            scores = scores_at(points[:first])
            applied = scores[scores < OUTSIDE]
            if len(applied) > 5 and np.ptp(applied) < 1e-6:
                # There is no slope to follow.
                scores_at(points[first:])
            ranked = points[np.argsort(scores, kind="stable")]
            for round_, start in enumerate(
                (ranked[:members], ranked[members::2][:members], points[-members:])
            ):
                if failures:
                    start = np.array([point for _, point in sorted(seen, key=lambda item: item[0])[:members]])
                differential_evolution(
                    (lambda columns: scores_at(columns.T)) if stacked else score,
                    [(-0.15, 1.15)] * size,
                    init=start if len(start) >= 5 else points[-members:],
                    maxiter=generations if round_ < 2 else whole,
                    tol=1e-3,
                    recombination=0.9,
                    polish=False,
                    vectorized=bool(stacked),
                    updating="deferred" if stacked else "immediate",
                    rng=self.seed + round_,
                )
            if stacked and not failures:
                # The optimiser has converged early.
                scores_at(points[first:])
        return sorted(failures, key=lambda failure: failure[0])

    def _towards_own(
        self, objective: Objective, value: float, model: ode.Model, move: Callable[[float, float], float]
    ) -> ode.Model:
        """Each parameter in turn gets `move(its value, the paper's)`, if the claim still fails clearly."""
        own, enough = self.space.nearest(), min(max(value / 2, _DECISIVE_MARGIN), VIOLATION_MARGIN)
        for name in self.space.axes:
            if model.value(name) != own.value(name):
                moved = model.with_parameters({name: move(model.value(name), own.value(name))})
                value, nearer = self._margin(objective, moved)
                model = nearer if value < enough else model
        return model

    def _candidates(self, objective: Objective, value: float, model: ode.Model) -> list[ode.Model]:
        """First with as many parameters as possible back at the paper's values, and the rest halfway there.

        Extreme values are less convincing, and their quick rates make a simulation slow.
        """
        simplest = self._towards_own(objective, value, model, lambda _, own: own)
        mildest = self._towards_own(objective, value, simplest, _halfway)
        return [simplest, model] if mildest is simplest else [mildest, simplest, model]

    def _by_margins(self) -> Example | None:
        if not (self.samples and self.space.axes):
            return None
        for objective, strict in zip(self.margins.objectives(), self.margins.strictly().objectives()):
            failures = self._lowest(objective)
            chosen = [failures[k] for k in sorted({0, len(failures) // 3, len(failures) // 2}) if failures]
            for value, model in chosen:
                for candidate in self._candidates(objective, value, model):
                    if self._margin(strict, candidate)[0] < VIOLATION_MARGIN and (
                        example := self._short(candidate, True)
                    ):
                        return example
                if self.claim.printed in ("dies out", "persists") and (
                    example := self._from_the_start(model)
                ):
                    return example
        return None

    def _from_the_start(self, model: ode.Model) -> Example | None:
        """Of two stable states, the model's own start reaches the endemic one only near the threshold."""
        nearer = (self.space.with_r0(model, r0) for r0 in (0.99, 0.9999))
        return next(filter(None, (self._short(candidate, True) for candidate in nearer)), None)

    def _hinted(self, hints: Iterable[ode.Model]) -> Example | None:
        for model in hints:
            self.tried += 1
            if example := self._short(model, True):
                self.met_condition += 1
                return example
        return None

    def run(self, hints: Iterable[ode.Model] = ()) -> Example | None:
        """`hints` are further models to try, if the search itself finds nothing."""
        return (
            self._among(self._plain_candidates())
            or self._by_margins()
            or self._among(self._scattered_candidates())
            or self._hinted(hints)
        )
