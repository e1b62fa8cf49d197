"""Van Kampen's expansion: the linear noise approximation and the 1/N correction to the mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, frame
from ..dynamics import Stop, follow, plainly, refuse_contact_tracing, solve, system_of, time_grid, windowed
from ..model import Model, Sums
from .steady import Steady

if TYPE_CHECKING:
    import pandas as pd

LARGEST_MODEL = 40


@dataclass(frozen=True, eq=False)
class LinearNoise(Result):
    """In counts. `states + correction` approximates the ensemble mean, and `covariance` its spread.

    Both leave out extinction. `propagators[k]` carries a deviation from row k - 1 to row k.
    """

    model: Model
    times: Array
    states: Array
    covariance: Array
    correction: Array
    propagators: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(np.maximum(np.diagonal(self.covariance, axis1=1, axis2=2), 0))

    def deviations(self, paths: int, seed: int = 1) -> Array:
        """Sample paths of the Gaussian deviation from the ODE, as (path, time, compartment)."""
        generator = np.random.default_rng(seed)
        now, before = np.zeros((paths, len(self.model.names))), np.zeros_like(self.covariance[0])
        rows = []
        for carry, covariance in zip(self.propagators, self.covariance):
            sizes, axes = np.linalg.eigh(covariance - carry @ before @ carry.T)
            now = (
                now @ carry.T
                + generator.standard_normal(now.shape) @ (axes * np.sqrt(np.maximum(sizes, 0))).T
            )
            rows.append(now)
            before = covariance
        return np.stack(rows, axis=1)

    def sd_of(self, sums: Sums) -> Array:
        variances = np.diagonal(sums.of(sums.of(self.covariance).swapaxes(1, 2)), axis1=1, axis2=2)
        return np.sqrt(np.maximum(variances, 0))

    def to_frame(self) -> pd.DataFrame:
        sums = self.model.sums()
        labels = {"time": np.repeat(self.times, len(sums.names))} | sums.columns(
            "compartment", len(self.times)
        )
        values = {"ode": sums.of(self.states), "correction": sums.of(self.correction), "sd": self.sd_of(sums)}
        return frame(labels | {name: array.ravel() for name, array in values.items()})


def linear_noise(
    model: Model,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
) -> LinearNoise:
    """The Gaussian spread around the ODE, and the leading bias of the mean, for a well-mixed population."""
    refuse_contact_tracing(model)
    system = system_of(model)
    n = system.size
    if n > LARGEST_MODEL:
        raise InputError(f"the linear noise approximation takes at most {LARGEST_MODEL} compartments.")
    grid, effect = time_grid(model, until, every, times), system.stoichiometry
    path = solve(model, times=grid, rtol=1e-8)
    if path.emptied:
        raise InputError(f"the linear noise approximation does not hold once {min(path.emptied)} is empty.")

    def unpack(y: Array) -> tuple[Array, Array, Array, Array]:
        matrices = y[..., 2 * n :].reshape(*y.shape[:-1], 2, n, n)
        return y[..., :n], y[..., n : 2 * n], matrices[..., 0, :, :], matrices[..., 1, :, :]

    def field(y: Array, p: Array) -> Array:
        x, bias, covariance, carry = unpack(y)
        flows, slope = system.flows(x, p), system.jacobian(x, p)
        curvature = effect @ system.curvature(x, p, covariance)
        spreading = slope @ covariance + covariance @ slope.T + (effect * flows) @ effect.T
        return np.concatenate(
            [effect @ flows, slope @ bias + curvature / 2, spreading.ravel(), (slope @ carry).ravel()]
        )

    def jump(y: Array, stop: Stop) -> Array:
        x, bias, covariance, carry = unpack(y)
        for compartment, count in stop.resets:
            x[compartment] = count
            bias[compartment] = covariance[compartment] = covariance[:, compartment] = carry[compartment] = 0
        for move in stop.moves:
            step = np.eye(n)[move.target] - np.eye(n)[move.source]
            mixing = np.eye(n) + move.share * np.outer(step, np.eye(n)[move.source])
            binomial = x[move.source] * move.share * (1 - move.share) * np.outer(step, step)
            covariance[:] = mixing @ covariance @ mixing.T + binomial
            x[:], bias[:], carry[:] = mixing @ x, mixing @ bias, mixing @ carry
        return y

    # Row by row, so that each propagator starts afresh from the identity.
    stops = windowed(model, grid)
    marks = [k for k, stop in enumerate(stops) if stop.row is not None]
    rows = [jump(np.concatenate([model.initial, np.zeros(n + n * n), np.eye(n).ravel()]), stops[0])]
    for first, last in zip(marks, marks[1:]):
        y = np.concatenate([rows[-1][: -n * n], np.eye(n).ravel()])
        leg = [Stop(stops[first].time, 0, stops[first].p), *stops[first + 1 : last + 1]]
        rows.append(follow(leg, y, plainly(field, system.timed, rtol=1e-8, atol=1e-9), jump)[-1])
    x, bias, covariance, carry = unpack(np.array(rows))
    if np.abs(x - path.states).max() > 1e-4 * np.abs(path.states).max():
        raise InputError("the linear noise approximation loses the ODE where infection nearly vanishes.")
    return LinearNoise(model, grid.copy(), x, covariance, bias, carry)


def stationary_covariance(model: Model, x: Array) -> Array:
    """The covariance of counts around a stable equilibrium x, by the linear noise approximation."""
    from scipy.linalg import solve_continuous_lyapunov

    steady = Steady(model)
    basis, effect = steady.basis, steady.effect
    noise = basis.T @ (effect * steady.system.flows(x, steady.p)) @ effect.T @ basis
    return basis @ solve_continuous_lyapunov(basis.T @ steady.jacobian(x) @ basis, -noise) @ basis.T
