"""What becomes of an infection in the fitted model. None of this is fitted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

import ode
from ode.common import Array
from ode.dynamics import events_of
from ode.model import structure_of

from .calibration import levels
from .tables import AGES

# The single years of age at which women can be infected, and the states of an infection.
_AGES = np.arange(15, AGES[-1])
_NEW, _PERSISTENT, _CIN2, _CIN3, _CANCER = range(5)


class NaturalHistory(NamedTuple):
    """The median ages are those of the women who get cancer in one year."""

    cleared_in_a_year: float
    age_at_infection: float
    age_at_lesion: float
    age_at_cancer: float


def _median_age(weights: Array) -> float:
    """In the course of a year, those who are labelled with an age are that old on average."""
    shares = np.append(0, weights.cumsum() / weights.sum())
    return float(np.interp(0.5, shares, np.append(_AGES, AGES[-1]) - 0.5))


def _generator(model: ode.Model, group: str, age: int) -> Array:
    """The rates among the states, as (from, to)."""
    value, rates = model.value, np.zeros((5, 5))
    resolving = value(f"resolving[{group}]")
    rates[_NEW, _PERSISTENT] = resolving * value("persisting")
    rates[[_NEW, _PERSISTENT], _CIN2] = value(f"progression[{group}]")
    rates[_CIN2, [_NEW, _CIN3]] = value("cin2_back"), value("cin2_on")
    band = age // 5 * 5
    rates[_CIN3, [_CIN2, _CANCER]] = value("cin3_back"), value(f"invading[{band}-{band + 4}]")
    clearing = [resolving - rates[_NEW, _PERSISTENT], value(f"late_clearance[{group}]"), 0, 0, 0]
    return rates - np.diag(rates.sum(axis=1) + clearing)


def _chances_of_cancer(generators: Array, first: int) -> Array:
    """The chance that a woman who enters this state at one age gets cancer at another, if she lives."""
    halves = expm(generators / 2)
    states, chances = np.zeros((len(_AGES), 5)), np.zeros((len(_AGES), len(_AGES)))
    for k, half in enumerate(halves):
        states = states @ half
        states[k, first] = 1
        states = states @ half
        chances[:, k], states[:, _CANCER] = states[:, _CANCER], 0
    return chances


def natural_history(model: ode.Model, year: int) -> NaturalHistory:
    """Women are taken to have lived at the rates of this year. The causal lesion is the last one, which does
    not regress to an infection.
    """
    path = ode.solve(model, times=[year, year + 0.5, year + 1], rtol=1e-6)
    layout, events = structure_of(model), events_of(model)
    assert layout
    of_women = path.states[-2] * levels(model, sex="f") / layout.copies
    women, new = np.bincount(layout.ages, of_women)[_AGES], path.events[-1] - path.events[-3]

    def per_woman(name: str, group: str) -> Array:
        found = np.zeros(AGES[-1] + 1)
        for event, count in zip(events, new):
            if name in event.labels and (event.levels["sex"], event.levels["type"]) == ("f", group):
                found[event.age] += count
        return found[_AGES] / women

    by_infection, by_lesion = np.zeros((2, len(_AGES), len(_AGES)))
    cleared = caught = 0.0
    for group in "abc":
        generators = np.array([_generator(model, group, age) for age in _AGES])
        infections = per_woman("infection", group) + per_woman("reinfection", group)
        by_infection += infections[:, None] * _chances_of_cancer(generators, _NEW) * women
        cleared += (infections * women) @ (1 - expm(generators)[:, _NEW].sum(axis=1))
        caught += infections @ women
        generators[:, _CIN2, _NEW] = 0
        by_lesion += per_woman("cin2", group)[:, None] * _chances_of_cancer(generators, _CIN2) * women
    ages = by_infection.sum(axis=1), by_lesion.sum(axis=1), by_lesion.sum(axis=0)
    return NaturalHistory(cleared / caught, *map(_median_age, ages))
