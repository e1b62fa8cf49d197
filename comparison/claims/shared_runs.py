"""Simulate each variant of a model once, for all the claims that are about it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import abm
import ode
from ode.analysis import resized
from ode.common import Array
from ode.dynamics import living_of, rounding

from ..sampling import derived_seed, engine_for


class Setting(NamedTuple):
    """Without a network the population is well mixed."""

    size: int
    runs: int
    network: abm.Network | None = None


class Request(NamedTuple):
    """`measure(resized model, times, states, events)` gives a number, or a row of them, for each run."""

    model: ode.Model
    setting: Setting
    times: Array
    measure: Callable[[ode.Model, Array, Array, Array], Array]


class Measured(NamedTuple):
    """A request's measure of each run, and the mean size of the population at its last time."""

    values: Array
    size_at_end: float


class _Place(NamedTuple):
    """A request, by its claim's name and its position among that claim's."""

    claim: str
    position: int


def _contents(model: ode.Model) -> str:
    """The same for models that differ only in where their values are said to come from."""
    document = model.to_document()
    for table in document.get("parameters", {}).values():
        table.pop("source", None)
    return repr(document)


def _groups(requests: Mapping[str, Sequence[Request]]) -> list[list[_Place]]:
    """The requests that one ensemble can serve. Two of one claim never share, as they must be independent."""
    groups = defaultdict(list)
    for claim, own in requests.items():
        seen = Counter[tuple[str, Setting]]()
        for position, request in enumerate(own):
            key = _contents(request.model), request.setting
            groups[key, seen[key]].append(_Place(claim, position))
            seen[key] += 1
    return list(groups.values())


def _joined(grids: Sequence[Array]) -> Array:
    """All their times, in order. Of those that only rounding tells apart, the first is kept."""
    times = np.unique(np.concatenate(grids))
    return times[np.append(True, np.diff(times) > rounding(times))]


def _measured(requests: Sequence[Request], seed: int) -> list[Measured]:
    """From one ensemble, which is recorded at the times of them all."""
    model, (size, runs, network) = requests[0].model, requests[0].setting
    ensemble = abm.simulate(
        resized(model, size),
        engine=engine_for(size, network),
        network=network,
        times=_joined([np.append(model.start_time, request.times) for request in requests]),
        runs=runs,
        seed=seed,
        keep_runs=True,
    )
    states, events, found = ensemble.states, ensemble.events, []
    for request in requests:
        rows = np.searchsorted(ensemble.times, request.times, "right") - 1
        values = request.measure(ensemble.model, request.times, states[:, rows], events[:, rows])
        found.append(Measured(values, float(ensemble.mean[rows[-1]] @ living_of(model))))
    return found


def _measured_or_refused(requests: Sequence[Request], seed: int) -> Sequence[Measured | ode.InputError]:
    """An error late in the runs must not stop a claim that is only about their beginning."""
    try:
        return _measured(requests, seed)
    except ode.InputError as error:
        if len(requests) == 1:
            return [error]
    return [found for request in requests for found in _measured_or_refused([request], seed)]


def measure_all(
    requests: Mapping[str, Sequence[Request]], seed: int
) -> tuple[dict[str, list[Measured]], dict[str, ode.InputError]]:
    """The answers to each claim's requests, and the error for each claim that could not be simulated."""
    found: dict[_Place, Measured] = {}
    errors: dict[str, ode.InputError] = {}
    variants = Counter[Setting]()
    for group in _groups(requests):
        if not (places := [place for place in group if place.claim not in errors]):
            continue
        asked = [requests[claim][position] for claim, position in places]
        setting = asked[0].setting
        answers = _measured_or_refused(asked, derived_seed(seed, setting.size, variants[setting]))
        variants[setting] += 1
        for place, answer in zip(places, answers):
            if isinstance(answer, Measured):
                found[place] = answer
            else:
                errors[place.claim] = answer
    complete = {claim: own for claim, own in requests.items() if claim not in errors}
    return {
        claim: [found[_Place(claim, k)] for k in range(len(own))] for claim, own in complete.items()
    }, errors
