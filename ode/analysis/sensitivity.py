"""Global sensitivity: partial rank correlations, Sobol indices, and R0 over two parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..common import Array, InputError, Result, between, frame, whole_number
from ..dynamics import check_rates
from ..model import Model, entries_of
from .quantities import Quantity, quantity
from .reproduction import r0

if TYPE_CHECKING:
    import pandas as pd

Ranges = Mapping[str, tuple[float, float]]
Outcome = str | Callable[[Model], float]


def valid_up_to(model: Model, name: str, wanted: float) -> float:
    """`wanted`, or the nearest value short of it that keeps every rate non-negative."""

    def valid(value: float) -> bool:
        try:
            check_rates(model.with_parameters({name: value}))
        except InputError:
            return False
        return True

    if valid(wanted):
        return wanted
    good = model.value(name)
    for _ in range(60):
        middle = (good + wanted) / 2
        good, wanted = (middle, wanted) if valid(middle) else (good, middle)
    return float(f"{good:.12g}") if valid(float(f"{good:.12g}")) else good


def parameter_ranges(model: Model, *, spread: float = 0.25) -> dict[str, tuple[float, float]]:
    """Each parameter's `range` from the file, or else its value ± `spread`, as far as rates stay valid.

    A series is left as it is, unless it has a range.
    """
    between("spread", spread, 0, 1)
    ranges = {}
    for name, parameter in model.parameters.items():
        if parameter.series and not parameter.range:
            continue
        ends = parameter.range or [
            valid_up_to(model, name, parameter.value * f) for f in (1 - spread, 1 + spread)
        ]
        if ends[0] != ends[1]:
            ranges[name] = (min(ends), max(ends))
    return ranges


def latin_hypercube(ranges: Ranges, samples: int, seed: int) -> Array:
    from scipy.stats import qmc

    low, high = np.array(list(ranges.values())).T
    return low + (high - low) * qmc.LatinHypercube(len(ranges), rng=seed).random(samples)


def _evaluator(model: Model, outcome: Outcome, ranges: Ranges) -> Callable[[Array], Array]:
    if not ranges:
        raise InputError("there is no parameter to vary. Give some a `range`.")
    for name, (low, high) in ranges.items():
        entries_of(model, name)
        if not -np.inf < low < high < np.inf:
            raise InputError(f"the range of {name} must run from a low to a higher value.")
    measure = quantity(outcome) if isinstance(outcome, str) else outcome

    def at_point(point: Array) -> float:
        varied = model.with_parameters(dict(zip(ranges, point)))
        check_rates(varied, when="within the parameters' ranges")
        return measure(varied)

    def at_rows(points: Array) -> Array:
        values = None
        if isinstance(measure, Quantity):
            # One set at a time, below, says what is wrong.
            with suppress(InputError):
                values = measure.for_many(model, dict(zip(ranges, points.T)))
        if values is None:
            values = np.array(list(map(at_point, points)))
        if not np.isfinite(values).all() or np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError("the outcome is constant or not finite over these ranges, so it has no indices.")
        return values

    return at_rows


@dataclass(frozen=True, eq=False)
class Sensitivity(Result):
    """`indices[kind][parameter]` is (estimate, low, high), with a 95% interval."""

    outcome: str
    samples: int
    ranges: dict[str, tuple[float, float]]
    indices: dict[str, dict[str, tuple[float, float, float]]]

    def to_frame(self) -> pd.DataFrame:
        rows = [(k, n, *v, *self.ranges[n]) for k, table in self.indices.items() for n, v in table.items()]
        return frame(rows, ["index", "parameter", "value", "low", "high", "range_low", "range_high"])

    def __str__(self) -> str:
        return f"Sensitivity of {self.outcome}, {self.samples:,} samples"


def _result(outcome: Outcome, samples: int, ranges: Ranges, **columns: list[Array]) -> Sensitivity:
    indices = {
        kind: {name: (float(v), float(low), float(high)) for name, v, low, high in zip(ranges, *arrays)}
        for kind, arrays in columns.items()
    }
    return Sensitivity(outcome if isinstance(outcome, str) else "the outcome", samples, dict(ranges), indices)


def prcc(
    model: Model, outcome: Outcome = "r0", *, ranges: Ranges | None = None, samples: int = 1000, seed: int = 1
) -> Sensitivity:
    """Partial rank correlations over a Latin hypercube, with Fisher's intervals."""
    from scipy.stats import rankdata

    ranges = parameter_ranges(model) if ranges is None else ranges
    evaluate = _evaluator(model, outcome, ranges)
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
    return _result(outcome, samples, ranges, prcc=[values, np.tanh(centre - half), np.tanh(centre + half)])


def sobol(
    model: Model, outcome: Outcome = "r0", *, ranges: Ranges | None = None, samples: int = 512, seed: int = 1
) -> Sensitivity:
    """First-order and total Sobol indices by SciPy, with bootstrap intervals.

    `samples` is rounded up to a power of two; the outcome is computed samples × (parameters + 2) times.
    """
    from scipy.stats import qmc, sobol_indices

    ranges = parameter_ranges(model) if ranges is None else ranges
    evaluate, size = _evaluator(model, outcome, ranges), len(ranges)
    samples = 1 << (whole_number("samples", samples, 8, 10**6) - 1).bit_length()
    low, high = np.array(list(ranges.values())).T
    design = qmc.Sobol(2 * size, rng=seed).random(samples)
    a, b = (low + (high - low) * part for part in (design[:, :size], design[:, size:]))
    at_a, at_b = evaluate(a), evaluate(b)
    crossed = np.array([evaluate(np.where(np.arange(size) == k, b, a)) for k in range(size)])

    def estimate(rows: Array) -> Array:
        values = {"f_A": at_a[None, rows], "f_B": at_b[None, rows], "f_AB": crossed[:, None, rows]}
        result = sobol_indices(func=values, n=samples)
        return np.array([result.first_order, result.total_order]).reshape(2, size)

    resampled = [
        estimate(rows) for rows in np.random.default_rng(seed).integers(samples, size=(400, samples))
    ]
    first, total = np.stack(
        [estimate(np.arange(samples)), *np.quantile(resampled, [0.025, 0.975], axis=0)], 1
    )
    return _result(outcome, samples, ranges, first_order=list(first), total=list(total))


@dataclass(frozen=True, eq=False)
class R0Surface(Result):
    """`r0[j, i]` is R0 at `x[i]` and `y[j]`; nan where a rate would be negative."""

    x_name: str
    y_name: str
    x: Array
    y: Array
    r0: Array

    def to_frame(self) -> pd.DataFrame:
        columns = [grid.ravel() for grid in (*np.meshgrid(self.x, self.y), self.r0)]
        return frame(np.column_stack(columns), [self.x_name, self.y_name, "r0"])


def r0_surface(model: Model, x: str, y: str, *, ranges: Ranges | None = None, points: int = 31) -> R0Surface:
    """R0 on a grid of two parameters, by default from near 0 to twice their values."""
    if x == y:
        raise InputError("a contour needs two different parameters.")

    def axis(name: str) -> Array:
        top = valid_up_to(model, name, 2 * model.value(name) or 1.0)
        low, high = (
            (ranges or {}).get(name)
            or model.parameters[entries_of(model, name)[0]].range
            or (min(top / 50, model.value(name)), top)
        )
        return np.linspace(low, high, whole_number("points", points, 2, 500))

    def at(a: float, b: float) -> float:
        try:
            check_rates(varied := model.with_parameters({x: a, y: b}))
            return r0(varied)
        except InputError:
            return np.nan

    r0(model)
    xs, ys = axis(x), axis(y)
    return R0Surface(x, y, xs, ys, np.array([[at(a, b) for a in xs] for b in ys]))
