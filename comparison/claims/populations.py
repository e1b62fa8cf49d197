"""Does a claim about dynamics or policy also hold among individual women?"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

import abm
import ode
from ode.analysis import invasion, quantity
from ode.common import Array, Result
from ode.dynamics import time_grid
from ode.model import weights_of

from ..sampling import Estimate, average, proportion
from .file import Claim
from .shared_runs import Measured, Request, Setting, measure_all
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


def _persistence(claim: Claim, model: ode.Model, setting: Setting) -> Request:
    """Dying out is taken as the share infectious halving in the second half of the time, or falling a
    thousandfold in all.
    """
    span = 2 * model.duration if claim.until is None else claim.until - model.start_time
    infectious = invasion(model).infectious

    def measure(_: ode.Model, times: Array, states: Array, events: Array) -> Array:
        start, middle, end = (states[:, :, infectious].sum(axis=2) / np.maximum(states.sum(axis=2), 1)).T
        is_gone = end <= np.maximum(middle / 2, start / 1000)
        return np.where(is_gone == (claim.printed == "dies out"), 1.0, -1.0)[:, None]

    return Request(model, setting, model.start_time + np.array([0, span / 2, span]), measure)


def _course(claim: Claim, model: ode.Model, setting: Setting) -> Request:
    """The legs end where the ODE turns. If it has too few, its last is divided."""
    legs, weights = len(claim.words), weights_of(model, *claim.compartments)
    times = turning_points(claim, model)[0][: legs + 1]
    end = times[-1] if len(times) > 1 else model.start_time + model.duration
    keep = max(len(times) - 2, 0)

    def measure(_: ode.Model, times: Array, states: Array, events: Array) -> Array:
        return np.diff(states @ weights) * [1 if word == "rises" else -1 for word in claim.words]

    times = np.append(times[:keep], np.linspace(times[keep], end, legs + 1 - keep))
    return Request(model, setting, times, measure)


def _requests(claim: Claim, model: ode.Model, settings: Sequence[Setting]) -> list[Request]:
    """For each setting in turn, one for each variant of the model that the claim compares."""
    if claim.kind in ("stability", "shape"):
        first = [(_persistence if claim.kind == "stability" else _course)(claim, model, settings[0])]
    else:
        measure, models = quantity(claim.quantity), variants(claim, model)[1]
        first = [Request(one, settings[0], measure.times(one), measure.from_path) for one in models]
    for request in first:
        # This refuses times that do not run onward from the start.
        time_grid(model, times=request.times)
    return [request._replace(setting=setting) for setting in settings for request in first]


def _settings(
    model: ode.Model, sizes: Sequence[int], network: abm.Network | None, runs: int
) -> list[Setting]:
    """Well mixed at each size, and on the network with a fifth of the runs at the middle size."""
    settings = [Setting(size, runs) for size in sizes]
    if network:
        size = network.population_for(model) or sorted(sizes)[len(sizes) // 2]
        settings.append(Setting(size, max(runs // 5, 10), network))
    return settings


def _judged(claim: Claim, setting: Setting, measured: Sequence[Measured]) -> InPopulation:
    """A run's margins are all positive if it shows what is claimed."""
    margins = measured[0].values
    if claim.kind in ("monotone", "ranking"):
        direction = 1 if claim.kind == "ranking" or claim.printed == "rises" else -1
        margins = direction * np.diff([one.values for one in measured], axis=0).T
    means = [average(column) for column in margins.T]
    verdict = "fails" if any(m.high < 0 for m in means) else "unclear"
    if all(m.low > 0 for m in means):
        verdict = "holds"
    # Any order of the variants is as likely as another, and a walk without drift goes either way.
    steps = margins.shape[1]
    luck = {"stability": None, "shape": 0.5**steps}.get(claim.kind, 1 / math.factorial(steps + 1))
    single = proportion(int((margins > 0).all(axis=1).sum()), len(margins))
    size_at_end = float(np.mean([one.size_at_end for one in measured]))
    return InPopulation(setting.size, str(setting.network or "mixed"), verdict, single, luck, size_at_end)


def in_populations(
    claims: Mapping[str, tuple[Claim, ode.Model]],
    *,
    sizes: Sequence[int],
    network: abm.Network | None,
    runs: int,
    seed: int,
) -> tuple[dict[str, tuple[InPopulation, ...]], dict[str, ode.InputError]]:
    """By the name of each claim: how it fares in the model that comes with it, or why it was not
    simulated.
    """
    settings, requests, refused = {}, {}, {}
    for name, (claim, model) in claims.items():
        try:
            own = claim.applied_to(model)
            settings[name] = _settings(own, sizes, network, runs)
            requests[name] = _requests(claim, own, settings[name])
        except ode.InputError as error:
            refused[name] = error
    answers, errors = measure_all(requests, seed)
    found = {}
    for name, measured in answers.items():
        count = len(measured) // len(settings[name])
        found[name] = tuple(
            _judged(claims[name][0], setting, measured[k * count : (k + 1) * count])
            for k, setting in enumerate(settings[name])
        )
    return found, refused | errors
