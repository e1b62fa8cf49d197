"""Van Kampen's expansion: the linear noise approximation and the 1/N correction to the mean."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..common import Array, InputError, Result, frame, note, sizes
from ..dynamics import plus_diagonal, refuse_contact_tracing, solve, time_grid
from ..model import Model, Sums, margins, refuse_types
from .fluctuations import Fluctuations, Moments
from .steady import Steady

if TYPE_CHECKING:
    import pandas as pd

# Where the correction is estimated from sample paths, there are this many.
_CORRECTION_PATHS = 1000
_MOST_SWEEPS = 2000


def _variances(sums: Sums, covariance: Array) -> Array:
    return np.diagonal(sums.of(sums.of(covariance).swapaxes(-1, -2)), axis1=-1, axis2=-2)


@dataclass(frozen=True, eq=False)
class LinearNoise(Result):
    """The linear noise approximation: the spread of stochastic runs, as theory predicts it.

    All values are in counts of people. The approximation ignores extinction. With independent types,
    it describes `gillespie`, which takes a person's types to be independent within her stratum.

    For a large model, each part is computed when you first ask for it. `covariance` and `propagators` then
    take much memory, and `sd_of` does not need them.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    times : ndarray
        The output times.
    states : ndarray
        The solution of the ODE, with the axes (time, compartment).
    """

    model: Model
    times: Array
    states: Array
    _process: Fluctuations = field(repr=False)

    @cached_property
    def _moments(self) -> Moments:
        if self._process.system.sparse:
            numbers = 2 * self.states.size * self.states.shape[1]
            sizes.check_cost("The covariance at every time", numbers, "numbers", sizes.COVARIANCE_NUMBERS)
        return Moments(
            *map(np.array, zip(*([part.copy() for part in row] for row in self._process.moments(True))))
        )

    @cached_property
    def _in_passing(self) -> tuple[Array, dict[tuple[int, ...], Array]]:
        """The correction, and the variances of the usual sums, from a covariance matrix that is not kept."""
        sums = self.model.sums() + margins(self.model)
        rows = [
            (row.correction.copy(), np.append(_variances(sums, row.covariance), row.covariance.diagonal()))
            for row in self._process.moments(False)
        ]
        correction, variances = map(np.array, zip(*rows))
        every = [*map(tuple, sums.members), *((k,) for k in range(self.states.shape[1]))]
        return correction, dict(zip(every, variances.T))

    @property
    def covariance(self) -> Array:
        """The covariance matrix of the runs at each time."""
        return self._moments.covariance

    @property
    def propagators(self) -> Array:
        """`propagators[k]` is the matrix that carries a deviation from row k - 1 to row k."""
        return self._moments.propagator

    @cached_property
    def correction(self) -> Array:
        """The leading bias of the mean. `states + correction` approximates the mean of the runs."""
        if not self._process.system.sparse:
            return self._moments.correction
        if self.states.shape[1] <= sizes.COVARIANCE_COMPARTMENTS:
            return self._in_passing[0]
        note(f"the 1/N correction of so large a model is estimated from {_CORRECTION_PATHS:,} sample paths.")
        return np.array(
            [row[:, -1] for row in self._process.paths(_CORRECTION_PATHS, 0, with_correction=True)]
        )

    @property
    def sd(self) -> Array:
        """The standard deviation of the runs, with the axes (time, compartment)."""
        n = self.states.shape[1]
        return self.sd_of(Sums(self.model.names, tuple((k,) for k in range(n)), ()))

    def sd_of(self, sums: Sums) -> Array:
        """The standard deviations of some sums of compartments.

        Parameters
        ----------
        sums : Sums
            As `Model.sums` gives them.

        Returns
        -------
        ndarray
            A row for each time, and a column for each sum.
        """
        (rows, n), wanted = self.states.shape, list(map(tuple, sums.members))
        # The adjoint equations have a vector of unknowns for each sum and row, over half the time on average.
        is_many = len(wanted) * rows / 2 > n and n <= sizes.COVARIANCE_COMPARTMENTS
        if not self._process.system.sparse:
            variances = _variances(sums, self.covariance)
        elif (is_many or "_in_passing" in vars(self)) and self._in_passing[1].keys() >= set(wanted):
            variances = np.column_stack([self._in_passing[1][members] for members in wanted])
        else:
            variances = self._process.variances(sums.weights(n))
        return np.sqrt(np.maximum(variances, 0))

    def _exact_paths(self, paths: int, seed: int) -> Iterator[Array]:
        generator = np.random.default_rng(seed)
        now, before = np.zeros((paths, len(self.model.names))), np.zeros_like(self.covariance[0])
        for carry, covariance in zip(self.propagators, self.covariance):
            variances, axes = np.linalg.eigh(covariance - carry @ before @ carry.T)
            now = (
                now @ carry.T
                + generator.standard_normal(now.shape) @ (axes * np.sqrt(np.maximum(variances, 0))).T
            )
            before = covariance
            yield now

    def deviations(self, paths: int, seed: int = 1, sums: Sums | None = None) -> Array:
        """Sample paths of the Gaussian deviation from the ODE.

        Parameters
        ----------
        paths : int
            How many to draw.
        seed : int
            The same seed gives the same paths.
        sums : Sums, optional
            Sums of compartments to give in place of the compartments, which saves memory.

        Returns
        -------
        ndarray
            As (path, time, compartment).
        """
        is_large = self._process.system.sparse
        rows = (
            (row.T for row in self._process.paths(paths, seed))
            if is_large
            else self._exact_paths(paths, seed)
        )
        return np.stack([sums.of(row) if sums else row for row in rows], axis=1)

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each time and compartment: the ODE, the correction and the sd."""
        sums = self.model.sums()
        labels = {"time": np.repeat(self.times, len(sums.names))} | sums.columns(
            "compartment", len(self.times)
        )
        values = {"ode": sums.of(self.states), "correction": sums.of(self.correction), "sd": self.sd_of(sums)}
        return frame(labels | {name: array.ravel() for name, array in values.items()})


class SampledNoise(NamedTuple):
    """For some sums: `deviations` as (path, time, sum), and the mean's 1/N `correction` as (time, sum)."""

    deviations: Array
    correction: Array


def sampled_noise(noise: LinearNoise, sums: Sums, paths: int) -> SampledNoise:
    """One pass of sample paths, which is the cheapest way to estimate both for a very large model."""
    note(f"the spread and the 1/N correction of so large a model are estimated from {paths:,} sample paths.")
    rows = np.stack([sums.of(row.T) for row in noise._process.paths(paths, 0, with_correction=True)], axis=1)
    return SampledNoise(rows[:-1], rows[-1])


def linear_noise(
    model: Model,
    *,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
) -> LinearNoise:
    """Predict the spread of well-mixed runs around the ODE, and the bias of their mean.

    Parameters
    ----------
    model : Model
        The model.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two output rows. By default a round step is chosen.
    times : sequence of float or ndarray, optional
        The output times, in place of `until` and `every`. The start time is added if it is missing.

    Returns
    -------
    LinearNoise
        The covariance and the bias at each output time.
    """
    refuse_contact_tracing(model)
    grid = time_grid(model, until, every, times)
    path = solve(model, times=grid, rtol=1e-8)
    if path.emptied:
        raise InputError(f"the linear noise approximation does not hold once {min(path.emptied)} is empty.")
    noise = LinearNoise(model, grid.copy(), path.states, Fluctuations(model, grid, path.states))
    if not noise._process.system.sparse:
        noise.covariance  # noqa: B018  (a small model's faults are found at once)
    return noise


def stationary_variance(model: Model, x: Array, weights: Array) -> float:
    """The variance of `weights @ counts` around a stable equilibrium x, by the linear noise approximation.

    It is a sum of squares, from the alternating direction implicit method for the adjoint Lyapunov equation.
    """
    refuse_types(model, "The variance at an equilibrium")
    steady = Steady(model)
    jacobian, flows, rates = (
        steady.jacobian(x),
        steady.system.flows(x, steady.p),
        np.abs(steady.eigenvalues(x, quickly=True)),
    )
    slowest, fastest = rates.min(), max(rates.max(), 10 * steady.pace)
    shifts = np.geomspace(slowest, fastest, 2 + int(np.log(fastest / slowest)))
    solvers = [steady.space.solver(plus_diagonal(jacobian, np.full(len(x), -shift))) for shift in shifts]
    left, variance = steady.space.project(weights * 1.0), 0.0
    for _ in range(_MOST_SWEEPS):
        for shift, solved in zip(shifts, solvers):
            part = solved(left, True)
            left, variance = (
                left + 2 * shift * part,
                variance + 2 * shift * flows @ (part @ steady.effect) ** 2,
            )
        if np.abs(left).max() <= 1e-7 * np.abs(weights).max():
            return float(variance)
    raise InputError(f"the variance at the equilibrium of {model.name} was not found: it is barely stable.")
