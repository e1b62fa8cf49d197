"""Follow the ODE for a very long time, to see where it comes to rest."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..common import Array, InputError
from ..dynamics import Flows, Jacobian, SolverFallback, System, dense, finite, integrate, vector
from ..model import Model, constant

# A state is at rest if no count changes by more than this share of the population during a leg.
_AT_REST = 1e-9
# In a small model, it is at rest only if no count changes by more than this share of itself.
_STILL = 1e-11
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


def _scaled_back(blocks: Array, before: Array, x: Array, leg: float) -> tuple[Array, float]:
    """x with each growing population at its size `before`, and a leg in which it grows only moderately."""
    growths = (blocks @ x) / (blocks @ before)
    return x / np.where(blocks.any(axis=0), growths @ blocks, 1), 5 * leg / (
        np.abs(np.log(growths)).max() + 1e-9
    )


def _if_plain(steady: SteadyProblem, x: Array, mask: Array, span: float, most_steps: int) -> Array:
    """What `_in_one_call` gives, by the compiled solver. It raises `SolverFallback` where the two could
    differ.

    That is where somebody leaves the `mask`, a count goes negative, infection that was lost could come back,
    or the work runs out.
    """
    model, blocks, infected = constant(steady.model), steady.blocks, steady.system.infected
    if len(blocks) and steady.sinks.any():
        raise SolverFallback
    flows, p, lost = Flows(model, 1e-10, events=False), vector(model), np.zeros(len(x), bool)
    floor = np.where(infected, _EXTINCT, _NOISE) * steady.size
    elapsed, leg, longest = 0.0, 30 / steady.pace, np.inf
    while elapsed < span:
        leg = min(leg, longest, span - elapsed)
        before, x = x, flows.native_solve(x, p, np.array([0.0, leg]))[-1]
        if flows.evaluations > _EVALUATIONS_A_STEP * most_steps or x[~mask].any() or (x < -floor).any():
            raise SolverFallback
        if len(blocks):
            x, longest = _scaled_back(blocks, before, x, leg)
        gone = infected & (x < floor) & (x < before)
        x, lost = np.where(gone, 0.0, np.abs(x)), lost | gone
        # Each count is judged by its own size, so that a trace of infection is not taken to be at rest.
        if (np.abs(x - before) <= _STILL * x + floor * ~infected)[~steady.sinks].all():
            break
        # Infection that is dying out must be dropped before it reaches the end of floating point.
        elapsed, leg = elapsed + leg, leg * (2 if (infected & (x > 0) & (x < before / 2)).any() else 8)
    lost &= x == 0
    if lost.any():
        among_lost = finite(dense(steady.jacobian(x)))[np.ix_(lost, lost)]
        if np.linalg.eigvals(among_lost).real.max() > 0:
            raise SolverFallback
    return x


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
            x, longest = _scaled_back(blocks, before, x, leg)
        x[x < np.where(steady.system.infected, _EXTINCT, _NOISE) * steady.size] = 0
        elapsed += leg
        if np.abs(x - before)[living].sum() <= _AT_REST * max(x[living].sum(), 1e-6 * steady.size):
            break
    return x


def settled(steady: SteadyProblem, x: Array, mask: Array, span: float, most_steps: int) -> Array:
    """The state after this span of time. It raises `InputError` if that takes too much work."""
    if steady.system.sparse:
        return _in_legs(steady, x, mask, span, most_steps)
    try:
        with np.errstate(all="ignore"):
            return _if_plain(steady, x, mask, span, most_steps)
    except SolverFallback:
        return _in_one_call(steady, x, mask, span, most_steps)
