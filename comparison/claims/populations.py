"""Does a claim about dynamics or policy also hold among individual women?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

import abm
import ode
from ode.analysis import invasion, quantity, resized
from ode.common import Array, Result
from ode.dynamics import living_of
from ode.model import weights_of

from ..sampling import Estimate, average, derived_seed, engine_for, proportion
from .file import Claim
from .trials import turning_points, variants


@dataclass(frozen=True)
class InPopulation(Result):
    """`in_the_mean` is "holds", "fails" or "unclear" for the ensemble. `single` is the chance that one
    population shows what is claimed; for a comparison, one separate population for each variant.

    `by_luck` is what that chance would be with no effect at all, at most. `population` is the size at the
    start, and `size_at_end` the mean at the end.
    """

    population: int
    network: str
    in_the_mean: str
    single: Estimate
    by_luck: float | None = None
    size_at_end: float | None = None


def is_dynamic(claim: Claim) -> bool:
    if claim.for_all or claim.for_some:
        return False
    ordered = claim.kind in ("monotone", "ranking") and quantity(claim.quantity).over_time
    return (
        ordered
        or claim.kind == "shape"
        or (claim.kind == "stability" and claim.printed in ("dies out", "persists"))
    )


def _margins(
    claim: Claim, model: ode.Model, size: int, seed: int, options: dict[str, Any], ends: list[float]
) -> Array:
    """For each run, numbers that are all positive if it shows what is claimed.

    The mean last size of each ensemble is added to `ends`.
    """

    def run(variant: ode.Model, times: Array, step: int = 0) -> abm.Ensemble:
        ensemble = abm.simulate(
            resized(variant, size),
            times=times,
            seed=derived_seed(seed, size, step),
            keep_runs=True,
            **options,
        )
        ends.append(float(ensemble.mean[-1] @ living_of(variant)))
        return ensemble

    if claim.kind == "stability":
        # Dying out is taken as the share infectious halving in the second half of the time, or falling
        # a thousandfold in all.
        span = 2 * model.duration if claim.until is None else claim.until - model.start_time
        states = run(model, model.start_time + np.array([0, span / 2, span])).states
        prevalence = states[:, :, invasion(model).infectious].sum(axis=2) / np.maximum(states.sum(axis=2), 1)
        gone = (prevalence[:, 2] <= np.maximum(prevalence[:, 1] / 2, prevalence[:, 0] / 1000)) == (
            claim.printed == "dies out"
        )
        return np.where(gone, 1.0, -1.0)[:, None]
    if claim.kind == "shape":
        # The legs end where the ODE turns. If it has too few, its last is divided.
        legs = len(claim.words)
        times = turning_points(claim, model)[0][: legs + 1]
        end = times[-1] if len(times) > 1 else model.start_time + model.duration
        keep = max(len(times) - 2, 0)
        times = np.append(times[:keep], np.linspace(times[keep], end, legs + 1 - keep))
        series = run(model, times).states @ weights_of(model, *claim.compartments)
        return np.diff(series[:, -len(times) :]) * [1 if word == "rises" else -1 for word in claim.words]
    measure, (_, models, direction) = quantity(claim.quantity), variants(claim, model)
    ensembles = (run(variant, measure.times(variant), step) for step, variant in enumerate(models))
    return (
        direction
        * np.diff([measure.from_path(e.model, e.times, e.states, e.events) for e in ensembles], axis=0).T
    )


def in_populations(
    claim: Claim, model: ode.Model, *, sizes: Sequence[int], network: abm.Network | None, runs: int, seed: int
) -> tuple[InPopulation, ...]:
    """Well mixed at each size, and on the network with a fifth of the runs at the middle size."""
    settings: list[tuple[int, dict[str, Any]]] = [(size, {"runs": runs}) for size in sizes]
    if network:
        size = network.population_for(model) or sorted(sizes)[len(sizes) // 2]
        settings.append((size, {"runs": max(runs // 5, 10), "network": network}))
    results = []
    for size, options in settings:
        engine = engine_for(size, options.get("network"))
        ends: list[float] = []
        margins = _margins(claim, model, size, seed, options | {"engine": engine}, ends)
        means = [average(column) for column in margins.T]
        verdict = "fails" if any(m.high < 0 for m in means) else "unclear"
        if all(m.low > 0 for m in means):
            verdict = "holds"
        # Any order of the variants is as likely as another, and a walk without drift goes either way.
        steps = margins.shape[1]
        luck = {"stability": None, "shape": 0.5**steps}.get(claim.kind, 1 / math.factorial(steps + 1))
        single = proportion(int((margins > 0).all(axis=1).sum()), len(margins))
        results.append(
            InPopulation(
                size, str(options.get("network", "mixed")), verdict, single, luck, float(np.mean(ends))
            )
        )
    return tuple(results)
