"""One curve of an ensemble: a compartment, a sum, an output, or the running total of an outcome."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import abm
import ode
from ode.common import Array, InputError, clip, unknown
from ode.diagrams import INFECTED, terms_in, weights_of
from ode.dynamics import event_labels, events_of, is_by_birth, running_total
from ode.model import qualified


class Curve(NamedTuple):
    """The mean over all runs, and as (run, time) the first runs, or all if they were kept."""

    mean: Array
    sample: Array


def _tallies(model: ode.Model) -> list[str]:
    return [*model.outcomes, *event_labels(model)]


def _states(model: ode.Model) -> list[str]:
    return [*model.sums("total").names, *model.outputs, model.total, INFECTED]


def is_tally(model: ode.Model, text: str) -> bool:
    """Whether it counts events since the start, and not people at each time."""
    kinds = set()
    for name in (qualified(term).name for term in terms_in(text)):
        if name not in (*_states(model), *_tallies(model)):
            raise unknown("compartment, output or outcome", name, [*_states(model), *_tallies(model)])
        kinds.add(name not in _states(model))
    if len(kinds) > 1:
        raise InputError(f"{clip(text)} adds events to people. Show the two apart.")
    return kinds.pop()


def _parts(model: ode.Model, text: str) -> tuple[Array, list[str]]:
    """The weights of the compartments in a sum, and the outputs and birth cohorts in it."""
    outputs = [term for term in terms_in(text) if term in model.outputs or is_by_birth(model, term)]
    others = [term for term in terms_in(text) if term not in outputs]
    return weights_of(model, " + ".join(others)) if others else np.zeros(len(model.names)), outputs


def _tally(model: ode.Model, text: str, times: Array, events: Array) -> Array:
    """A campaign of another scenario has moved nobody."""
    totals = (running_total(model, term, times, events) for term in terms_in(text))
    return sum(totals, np.zeros(events.shape[:-1]))


def check_curve(model: ode.Model, text: str, times: Array) -> None:
    """Refuse what cannot be shown, before any time is spent on runs."""
    if is_tally(model, text):
        _tally(model, text, times, np.zeros((len(times), len(events_of(model)))))
    else:
        _parts(model, text)


def curve_of(ensemble: abm.Ensemble, text: str) -> Curve:
    model = ensemble.model
    if is_tally(model, text):
        both = ensemble.event_mean, ensemble.event_sample
        return Curve(*(_tally(model, text, ensemble.times, events) for events in both))
    weights, outputs = _parts(model, text)
    mean, sample = ensemble.mean @ weights, ensemble.sample @ weights
    for name in outputs:
        mean, sample = mean + ensemble[name], sample + ensemble.sample_of([name])[:, :, 0]
    return Curve(mean, sample)
