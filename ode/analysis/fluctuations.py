"""The Gaussian deviation of a large population from the ODE, by three methods.

The covariance matrix obeys a differential equation of its own. The variance of one sum at one time also comes
from an adjoint equation, which runs backward and has only a vector of unknowns. Sample paths need no matrix
either.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, InputError, clip, sizes, stop_if_abandoned
from ..dynamics import (
    Draw,
    Jacobian,
    Matrix,
    Move,
    Stop,
    add_to,
    at_time,
    finite,
    integrate,
    system_of,
    times,
    windowed,
)
from ..model import Model, types_of
from .shared_noise import SharedNoise

# Fewer standard deviations than this from the number eligible, a campaign's number is used up in some runs
# and not in others. Beyond it, that changes the mean by under 0.01 standard deviations.
_CLEAR_OF_A_KINK = 2.0
# A step of a sample path is this share of the shortest stay, which keeps each variance within 4%.
_SHORT_STEP, _FEWEST_STEPS = 0.35, 100
# The adjoint equations are solved for about this many numbers at once.
_ADJOINT_NUMBERS = 2_000_000
# At each step, this many of the sample paths are used to estimate the curvature's effect on the mean.
_CURVED_PATHS = 64


class Moments(NamedTuple):
    """At one row: the mean's 1/N `correction`, the `covariance`, and the `propagator` from the last row."""

    correction: Array
    covariance: Array
    propagator: Array


class _Leg(NamedTuple):
    """The ODE from one stop to the next. `state` takes the time since the first.

    `counts` are those just before each of the second stop's draws.
    """

    first: Stop
    last: Stop
    state: Callable[[Any], Array]
    counts: list[Array]


def _refuse_a_kink(draw: Draw, x: Array, variance: float) -> None:
    """A campaign moves the smaller of its number and the eligible, which is not smooth where they meet."""
    eligible, number = x[draw.sources] @ draw.leading, draw.number or 0.0
    # In a model that counts fractions of a population, the variance does not say how close they come.
    counts_people = x.sum() >= 10
    reach = _CLEAR_OF_A_KINK * np.sqrt(max(variance, 0)) if counts_people else 1e-6 * number
    if number and variance > 1e-6 * eligible and abs(eligible - number) < reach:
        raise InputError(
            f"the linear noise approximation does not hold at {clip(draw.moves[0].campaign)}: its number, "
            f"{number:g}, is so near the {eligible:.6g} who are eligible that it is used up in some runs and "
            "not in others."
        )


def _explicit_steps(
    field: Callable[[Array, float], Array], y: Array, span: float, rtol: float, step: float
) -> Iterator[Any]:
    """The solver, after each of its steps. It holds no matrix, and so suits any number of unknowns."""
    from scipy.integrate import RK45

    solver = RK45(
        lambda time, state: field(state, time), 0.0, y, span, rtol=rtol, atol=rtol, first_step=min(step, span)
    )
    while solver.status == "running":
        stop_if_abandoned()
        with np.errstate(all="ignore"):
            solver.step()
        if solver.status == "failed":
            raise InputError("the linear noise approximation cannot be followed: a rate stops being finite.")
        yield solver
    # SciPy's solver refers to itself, and would keep its large arrays until the next garbage collection.
    vars(solver).clear()


class Fluctuations:
    """`states` are the ODE's at the output `times`."""

    def __init__(self, model: Model, times: Array, states: Array) -> None:
        self.model, self.states, self.system = model, states, system_of(model)
        self.stops = windowed(model, times)
        pools = types_of(model)
        self._shared = SharedNoise(self.system, pools) if pools else None

    def _noise_effect(self, flows: Array) -> Matrix:
        """What a unit of each channel's own noise does to the counts."""
        return self._shared.effect(flows) if self._shared else self.system.stoichiometry

    def _diffusion(self, flows: Array) -> Matrix:
        effect = self._noise_effect(flows)
        return times(effect, flows) @ effect.T

    @staticmethod
    def _stepper() -> Callable[[Callable[[Array, float], Array], Array, float], Array]:
        """Advances a field's state by a span. Each call starts with the step that the last one ended with."""
        step = np.inf

        def advanced(field: Callable[[Array, float], Array], y: Array, span: float) -> Array:
            nonlocal step
            if len(y) <= 3 * sizes.LSODA_UNKNOWNS:
                return integrate(field, y, np.array([0, span]), rtol=1e-8, atol=1e-9)[-1]
            longest = 0.0
            for solver in _explicit_steps(field, y, span, 1e-6, step):
                y, longest = solver.y, max(longest, solver.step_size)
            step = 1.2 * longest
            return y

        return advanced

    def _parameters(self, stop: Stop, elapsed: float) -> Array:
        return at_time(stop.p, stop.time + elapsed) if self.system.timed else stop.p

    def _linearised(self, x: Array, p: Array) -> tuple[Array, Jacobian]:
        return self.system.flows(x, p), self.system.stoichiometry @ finite(self.system.derivatives("x", x, p))

    @staticmethod
    def _jump(x: Array, stop: Stop) -> list[Array]:
        """Make a stop's ageing, resets and campaigns in x, and return the counts before each draw."""
        before = []
        if stop.ageing:
            stop.ageing.make(x)
        for compartment, count in stop.resets:
            x[compartment] = count
        for draw in Move.draws(stop.moves):
            before.append(x.copy())
            draw.shift(x, draw.moved(x))
        return before

    def _check(self, x: Array, stop: Stop) -> None:
        if (
            stop.row is not None
            and np.abs(x - self.states[stop.row]).max() > 1e-4 * np.abs(self.states).max()
        ):
            raise InputError("the linear noise approximation loses the ODE where infection nearly vanishes.")

    def moments(self, with_propagators: bool) -> Iterator[Moments]:
        """Those of each row in turn. Without propagators, they have no columns."""
        system, n, effect = self.system, self.system.size, self.system.stoichiometry

        def unpack(y: Array) -> tuple[Array, Array, Array, Array]:
            return y[:n], y[n : 2 * n], y[2 * n : n * (n + 2)].reshape(n, n), y[n * (n + 2) :].reshape(n, -1)

        def field(y: Array, elapsed: float) -> Array:
            (x, correction, covariance, carry), change = unpack(y), np.empty_like(y)
            p, into = self._parameters(first, elapsed), unpack(change)
            flows, slope = self._linearised(x, p)
            into[0][:], into[3][:] = effect @ flows, slope @ carry
            into[1][:] = slope @ correction + effect @ system.curvature(x, p, covariance) / 2
            half = slope @ covariance
            np.add(half, half.T, out=into[2])
            add_to(into[2], self._diffusion(flows))
            return change

        identity, advanced = np.eye(n, n * with_propagators), self._stepper()
        y, first = np.concatenate([self.model.initial, np.zeros(n + n * n), identity.ravel()]), self.stops[0]
        for stop in self.stops:
            if stop.time > first.time:
                y = advanced(field, y, stop.time - first.time)
            (x, correction, covariance, carry), first = unpack(y), stop
            if stop.ageing:
                for part in (correction, carry, covariance, covariance.T):
                    stop.ageing.make(part)
            reset = [compartment for compartment, _ in stop.resets]
            correction[reset] = covariance[reset] = covariance[:, reset] = carry[reset] = 0
            for draw, counts in zip(Move.draws(stop.moves), self._jump(x, stop)):
                _refuse_a_kink(
                    draw, counts, draw.leading @ covariance[np.ix_(draw.sources, draw.sources)] @ draw.leading
                )
                bias, own = draw.bias(counts, covariance), np.zeros((n, len(draw.moves)))
                for part in (correction, carry, covariance, covariance.T):
                    draw.shift(part, draw.jacobian(counts) @ part[draw.sources])
                draw.shift(correction, bias)
                draw.shift(own, draw.covariance(counts))
                draw.shift(covariance, own.T)
            self._check(x, stop)
            if stop.row is not None:
                yield Moments(correction, covariance, carry)
                carry[:] = identity

    @cached_property
    def _legs(self) -> list[_Leg]:
        """The first has no length, and holds what happens at the start."""
        from scipy.integrate import OdeSolution

        x, legs = self.model.initial.copy(), list[_Leg]()
        for first, last in zip([self.stops[0], *self.stops], self.stops):

            def field(y: Array, elapsed: float, first: Stop = first) -> Array:
                return self.system.drift(y, self._parameters(first, elapsed))

            pieces = []
            for solver in _explicit_steps(field, x, last.time - first.time, 1e-9, np.inf) if legs else ():
                x = solver.y.copy()
                pieces.append(solver.dense_output())
            state = OdeSolution([0.0, *(piece.t for piece in pieces)], pieces) if pieces else np.zeros_like
            legs.append(_Leg(first, last, state, self._jump(x, last)))
            self._check(x, last)
        return legs

    def variances(self, weights: Array) -> Array:
        """By the adjoint method, the variance of each row of `weights @ counts`, as (time, sum)."""
        if any(move.number for stop in self.stops for move in stop.moves):
            # Sample paths show whether a campaign's number is too near those who are eligible.
            for _ in self.paths(_CURVED_PATHS, 0):
                pass
        rows, n = len(self.states), self.system.size
        wanted = np.arange(rows * len(weights))
        batches = np.array_split(wanted, len(wanted) * n // _ADJOINT_NUMBERS + 1)
        found = [self._adjoint(batch // len(weights), weights[batch % len(weights)].T) for batch in batches]
        return np.concatenate(found).reshape(rows, -1)

    def _adjoint(self, rows: Array, weights: Array) -> Array:
        """The variance at `rows[k]`, which ascend, of the sum whose weights are column k.

        Run backward, a column says how much one more person in each compartment would add to its sum.
        """
        n = self.system.size
        worth, variances, advanced = np.zeros((n, 0)), np.zeros(0), self._stepper()
        for leg in reversed(self._legs):
            if leg.last.row is not None:
                new = weights[:, rows == leg.last.row]
                worth, variances = np.hstack([new, worth]), np.pad(variances, (new.shape[1], 0))
            for draw, counts in zip(Move.draws(leg.last.moves)[::-1], leg.counts[::-1]):
                gains = worth[draw.targets] - worth[draw.sources]
                variances += (gains * (draw.covariance(counts) @ gains)).sum(axis=0)
                worth[draw.sources] += draw.jacobian(counts).T @ gains
            worth[[compartment for compartment, _ in leg.last.resets]] = 0
            if leg.last.ageing:
                worth = worth[leg.last.ageing.ageing.onward]
            span, count = leg.last.time - leg.first.time, len(variances)

            def field(
                y: Array, back: float, leg: _Leg = leg, span: float = span, count: int = count
            ) -> Array:
                flows, slope = self._linearised(
                    leg.state(span - back), self._parameters(leg.first, span - back)
                )
                now = y[count:].reshape(n, count)
                noise = (now * (self._diffusion(flows) @ now)).sum(axis=0)
                return np.concatenate([noise, (now.T @ slope).T.ravel()])

            if span and count:
                y = advanced(field, np.concatenate([variances, worth.ravel()]), span)
                variances, worth = y[:count], y[count:].reshape(n, count)
        return variances

    def paths(self, count: int, seed: int, with_correction: bool = False) -> Iterator[Array]:
        """Sample paths by Heun's method, as (compartment, path) at each row in turn.

        `with_correction`, a further column estimates the mean's 1/N correction from them.
        """
        system, effect, generator = self.system, self.system.stoichiometry, np.random.default_rng(seed)
        now = np.zeros((system.size, count + with_correction))
        slowest = _SHORT_STEP * _FEWEST_STEPS / ((self.stops[-1].time - self.stops[0].time) or 1.0)
        for leg in self._legs:
            span, elapsed = leg.last.time - leg.first.time, 0.0
            while elapsed < span * (1 - 1e-12):
                stop_if_abandoned()
                fastest = max(
                    system.fastest_exit(leg.state(elapsed), self._parameters(leg.first, elapsed)), slowest
                )
                step = (span - elapsed) / np.ceil((span - elapsed) * fastest / _SHORT_STEP)
                x, p = leg.state(elapsed + step / 2), self._parameters(leg.first, elapsed + step / 2)
                flows, slope = self._linearised(x, p)
                # Random signs serve as well as normal numbers, since many of them add up.
                signs = generator.integers(2, size=(len(flows), count), dtype=np.int8) * 2 - 1
                change = step * (slope @ now)
                change[:, :count] += times(self._noise_effect(flows), np.sqrt(step * np.abs(flows))) @ signs
                if with_correction:
                    some = generator.choice(count, _CURVED_PATHS, replace=False)
                    reach = max(1e-2, 1e-4 * np.sqrt(x.sum()))
                    middle = reach * (now[:, some] + change[:, some] / 2).T
                    bent = system.flows(x + np.vstack([middle, -middle]), p).mean(axis=0) - flows
                    change[:, -1] += step * effect @ bent / reach**2
                now += change + step / 2 * (slope @ change)
                elapsed += step
            if leg.last.ageing:
                leg.last.ageing.make(now)
            now[[compartment for compartment, _ in leg.last.resets]] = 0
            for draw, counts in zip(Move.draws(leg.last.moves), leg.counts):
                _refuse_a_kink(draw, counts, (draw.leading @ now[draw.sources, :count]).var())
                moved = draw.jacobian(counts) @ now[draw.sources]
                moved[:, :count] += generator.multivariate_normal(
                    np.zeros(len(moved)), draw.covariance(counts), count, check_valid="ignore"
                ).T
                draw.shift(now, moved)
            if leg.last.row is not None:
                yield now.copy()
