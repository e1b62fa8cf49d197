"""Follow the ODE for a very long time, to see where it comes to rest."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..common import Array, InputError
from ..dynamics import Flows, Jacobian, System, dense, finite, integrate, vector
from ..model import Model, constant

# A state is at rest if no count changes by more than this share of the population during a leg.
_AT_REST = 1e-9
# An infected count below this share of the population is not followed any further down.
_EXTINCT = 1e-30
# Any other count below this share is the solver's error, which must not feed the infected compartments.
_NOISE = 1e-15
# The compiled solver may work out the rates this often for each step that LSODA would be allowed.
_EVALUATIONS_A_STEP = 30


class SteadyProblem(Protocol):
    """The part of `Steady` that is needed here."""

    model: Model
    system: System
    p: Array
    sinks: Array
    size: float
    pace: float

    @property
    def blocks(self) -> Array: ...

    def field(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Jacobian: ...


def _in_one_call(steady: SteadyProblem, x: Array, mask: Array, span: float, most_steps: int) -> Array:
    """By LSODA. A count that the solver's error takes below zero is reflected, and cannot run away."""
    system, sinks = steady.system, steady.sinks

    def field(y: Array, _: float) -> Array:
        state = np.abs(y) * mask
        change = (
            steady.field(state) + sinks * system.drift(state, steady.p)
            if sinks.any()
            else steady.field(state)
        )
        return np.where(y < 0, -change, change) * mask

    def jacobian(y: Array) -> Array:
        state, signs = np.abs(y) * mask, np.where(y < 0, -1.0, 1.0) * mask
        slopes = dense(steady.jacobian(state))
        if sinks.any():
            slopes = slopes + sinks[:, None] * dense(system.jacobian(state, steady.p))
        return np.outer(signs, signs) * finite(slopes)

    times, atol = span * np.array([0, 1e-6, 1e-4, 1e-2, 1]), 1e-13 * steady.size
    return np.abs(
        integrate(field, x, times, jacobian=jacobian, rtol=1e-10, atol=atol, most_steps=most_steps)[-1]
    )


def _in_legs(steady: SteadyProblem, x: Array, mask: Array, span: float, most_steps: int) -> Array:
    """By the compiled solver, which needs no dense Jacobian. A growing population is scaled back after each
    leg.
    """
    model = constant(steady.model)
    flows, p, blocks, living = Flows(model, 1e-10, events=False), vector(model), steady.blocks, ~steady.sinks
    elapsed, leg, longest = 0.0, 10 / steady.pace, np.inf
    while elapsed < span:
        if flows.evaluations > _EVALUATIONS_A_STEP * most_steps:
            raise InputError(f"the ODE had not come to rest after a time of {elapsed:.3g}.")
        leg = min(1.5 * leg, longest, span - elapsed)
        before, x = x, np.maximum(flows.advance(x, p, np.array([0.0, leg]))[-1], 0) * mask
        if len(blocks):
            growths = (blocks @ x) / (blocks @ before)
            x, longest = (
                x / np.where(blocks.any(axis=0), growths @ blocks, 1),
                5 * leg / (np.abs(np.log(growths)).max() + 1e-9),
            )
        x[x < np.where(steady.system.infected, _EXTINCT, _NOISE) * steady.size] = 0
        elapsed += leg
        if np.abs(x - before)[living].sum() <= _AT_REST * max(x[living].sum(), 1e-6 * steady.size):
            break
    return x


def settled(steady: SteadyProblem, x: Array, mask: Array, span: float, most_steps: int) -> Array:
    """The state after this span of time. It raises `InputError` if that takes too much work."""
    return (_in_legs if steady.system.sparse else _in_one_call)(steady, x, mask, span, most_steps)
