"""Global sensitivity: partial rank correlations, Sobol indices, and R0 over two parameters."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, frame, note, whole_number
from ..model import Model
from .quantities import Quantity, quantity
from .ranges import Ranges, SamplingPlan, sampling_plan
from .reproduction_numbers import r0
from .shares import shares_in
from .varying import Varying, axis_for

if TYPE_CHECKING:
    import pandas as pd

Outcome = str | Callable[[Model], float]


def latin_hypercube(ranges: Ranges, samples: int, seed: int) -> Array:
    from scipy.stats import qmc

    low, high = np.array(list(ranges.values())).T
    return low + (high - low) * qmc.LatinHypercube(len(ranges), rng=seed).random(samples)


def _evaluator(model: Model, outcome: Outcome, plan: SamplingPlan) -> Callable[[Array], Array]:
    varying = Varying(model, list(plan.ranges), plan.shares)
    measure = quantity(outcome) if isinstance(outcome, str) else outcome

    def at_point(point: Array) -> float:
        return measure(varying.at(point.tolist(), "within the parameters' ranges"))

    def at_rows(points: Array) -> Array:
        values = None
        if isinstance(measure, Quantity) and all(axis.sets_numbers for axis in varying.axes):
            # One set at a time, below, says what is wrong.
            with suppress(InputError):
                values = measure.for_many(model, varying.numbers(list(points.T)))
        if values is None:
            values = np.array(list(map(at_point, points)))
        if not np.isfinite(values).all() or np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError("the outcome is constant or not finite over these ranges, so it has no indices.")
        return values

    return at_rows


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """Global sensitivity indices, as `prcc` and `sobol` return them.

    Attributes
    ----------
    outcome : str
        The quantity whose sensitivity was measured.
    samples : int
        The number of parameter sets.
    ranges : dict of str to (float, float)
        The range over which each parameter varied.
    indices : dict of str to dict of str to (float, float, float)
        `indices[kind][parameter]` is (estimate, low, high), with a 95% interval. The kind is "prcc",
        "first_order" or "total".
    left_out : dict of str to str
        The reason for each parameter that was not varied.
    model : Model or None
        The model that the result is for.
    """

    outcome: str
    samples: int
    ranges: dict[str, tuple[float, float]]
    indices: dict[str, dict[str, tuple[float, float, float]]]
    left_out: dict[str, str] = field(default_factory=dict)
    model: Model | None = None

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each kind of index and each parameter."""
        rows = [(k, n, *v, *self.ranges[n]) for k, table in self.indices.items() for n, v in table.items()]
        return frame(rows, ["index", "parameter", "value", "low", "high", "range_low", "range_high"])

    def __str__(self) -> str:
        return f"Sensitivity of {self.outcome}, {self.samples:,} samples"


def _result(
    model: Model, outcome: Outcome, samples: int, plan: SamplingPlan, **columns: list[Array]
) -> Sensitivity:
    indices = {
        kind: {name: (float(v), float(low), float(high)) for name, v, low, high in zip(plan.ranges, *arrays)}
        for kind, arrays in columns.items()
    }
    name = outcome if isinstance(outcome, str) else "the outcome"
    return Sensitivity(name, samples, plan.ranges, indices, plan.left_out, model)


def prcc(
    model: Model,
    outcome: Outcome = "r0",
    *,
    ranges: Ranges | None = None,
    samples: int = 1000,
    seed: int = 1,
    spread: float | None = None,
) -> Sensitivity:
    """Partial rank correlations over a Latin hypercube, with Fisher's intervals.

    Parameters
    ----------
    model : Model
        The model at its usual values.
    outcome : str or callable
        A quantity such as ``"r0"`` or ``"peak(I)"``, or a function from a model to a number.
    ranges : mapping of str to (float, float), optional
        Vary only these parameters, over these ranges. By default every parameter is varied, over its
        `range` in the file or else by 25% either way. Shares keep their sum.
    samples : int
        The number of sets of parameters.
    seed : int
        The random seed.
    spread : float, optional
        Vary the parameters that are not in `ranges` too. One that has no `range` in the file varies by this
        share of its value either way.

    Returns
    -------
    Sensitivity
        The indices, and in `left_out` the reason for each parameter that has none.
    """
    from scipy.stats import rankdata

    plan = sampling_plan(model, ranges, spread)
    ranges = plan.ranges
    evaluate = _evaluator(model, outcome, plan)
    points = latin_hypercube(ranges, whole_number("samples", samples, len(ranges) + 5, 10**6), seed)
    ranks, response = rankdata(points, axis=0), rankdata(evaluate(points))
    values = np.zeros(len(ranges))
    for k in range(len(ranges)):
        others = np.column_stack([np.ones(samples), np.delete(ranks, k, axis=1)])
        pair = np.column_stack([ranks[:, k], response])
        residuals = pair - others @ np.linalg.lstsq(others, pair)[0]
        values[k] = np.corrcoef(residuals.T)[0, 1] if residuals[:, 1].std() > 1e-8 else 0.0
    centre, half = (
        np.arctanh(np.clip(values, -1 + 1e-15, 1 - 1e-15)),
        1.959964 / np.sqrt(samples - len(ranges) - 2),
    )
    return _result(
        model, outcome, samples, plan, prcc=[values, np.tanh(centre - half), np.tanh(centre + half)]
    )


def sobol(
    model: Model,
    outcome: Outcome = "r0",
    *,
    ranges: Ranges | None = None,
    samples: int = 512,
    seed: int = 1,
    spread: float | None = None,
) -> Sensitivity:
    """First-order and total Sobol indices by SciPy, with bootstrap intervals.

    Parameters
    ----------
    model : Model
        The model at its usual values.
    outcome : str or callable
        A quantity such as ``"r0"`` or ``"peak(I)"``, or a function from a model to a number.
    ranges : mapping of str to (float, float), optional
        Vary only these parameters, over these ranges. By default every parameter is varied, over its
        `range` in the file or else by 25% either way. Shares keep their sum.
    samples : int
        It is rounded up to a power of two. The outcome is computed samples × (parameters + 2) times.
    seed : int
        The random seed.
    spread : float, optional
        Vary the parameters that are not in `ranges` too. One that has no `range` in the file varies by this
        share of its value either way.

    Returns
    -------
    Sensitivity
        The indices, and in `left_out` the reason for each parameter that has none.
    """
    from scipy.stats import qmc, sobol_indices

    plan = sampling_plan(model, ranges, spread)
    ranges = plan.ranges
    evaluate, size = _evaluator(model, outcome, plan), len(ranges)
    samples = 1 << (whole_number("samples", samples, 8, 10**6) - 1).bit_length()
    low, high = np.array(list(ranges.values())).T
    design = qmc.Sobol(2 * size, rng=seed).random(samples)
    a, b = (low + (high - low) * part for part in (design[:, :size], design[:, size:]))
    at_a, at_b = evaluate(a), evaluate(b)
    # SciPy needs two parameters, so a last one that has no effect is added.
    crossed = np.array([*(evaluate(np.where(np.arange(size) == k, b, a)) for k in range(size)), at_a])

    def estimate(rows: Array) -> Array:
        values = {"f_A": at_a[None, rows], "f_B": at_b[None, rows], "f_AB": crossed[:, None, rows]}
        result = sobol_indices(func=values, n=samples)
        return np.array([result.first_order, result.total_order]).reshape(2, -1)[:, :size]

    resampled = [
        estimate(rows) for rows in np.random.default_rng(seed).integers(samples, size=(400, samples))
    ]
    first, total = np.stack(
        [estimate(np.arange(samples)), *np.quantile(resampled, [0.025, 0.975], axis=0)], 1
    )
    return _result(model, outcome, samples, plan, first_order=list(first), total=list(total))


@dataclass(frozen=True, eq=False)
class R0Surface(Result):
    """R0 on a grid of two parameters.

    A name that ends in `*` stands for a factor on every entry of that parameter.

    Attributes
    ----------
    x_name : str
        The first parameter.
    y_name : str
        The second parameter.
    x : ndarray
        The values of the first.
    y : ndarray
        The values of the second.
    r0 : ndarray
        `r0[j, i]` is R0 at `x[i]` and `y[j]`. It is nan where a rate would be negative.
    model : Model or None
        The model that the result is for.
    """

    x_name: str
    y_name: str
    x: Array
    y: Array
    r0: Array
    model: Model | None = None

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each point of the grid."""
        columns = [grid.ravel() for grid in (*np.meshgrid(self.x, self.y), self.r0)]
        return frame(np.column_stack(columns), [self.x_name, self.y_name, "r0"])


def r0_surface(model: Model, x: str, y: str, *, ranges: Ranges | None = None, points: int = 31) -> R0Surface:
    """R0 on a grid of two parameters.

    Parameters
    ----------
    model : Model
        The model at its usual values.
    x, y : str
        Each is a parameter, a selection such as ``"cover[f]"``, or a factor such as ``"c*"``. A stratified
        parameter whose entries differ is varied by a factor on all of them.
    ranges : mapping of str to (float, float), optional
        The range of either axis. By default it is the `range` in the file, or else it runs from near 0 to
        twice the model's value.
    points : int
        The number of values on each axis.

    Returns
    -------
    R0Surface
    """
    if x == y:
        raise InputError("a contour needs two different parameters.")
    r0(model)
    shares = shares_in(model)
    (x, x_range), (y, y_range) = (axis_for(model, name, ranges or {}, shares) for name in (x, y))
    varying = Varying(model, [x, y], shares)
    for remark in varying.remarks():
        note(remark)

    def at(a: float, b: float) -> float:
        try:
            return r0(varying.at([a, b]))
        except InputError:
            return np.nan

    xs, ys = (np.linspace(*ends, whole_number("points", points, 2, 500)) for ends in (x_range, y_range))
    surface = np.array([[at(a, b) for a in xs] for b in ys])
    if np.isnan(surface).all():
        raise InputError(f"the model has no R0 anywhere in these ranges of {x} and {y}. Give other ranges.")
    return R0Surface(x, y, xs, ys, surface, model)
