"""The data beside what a fit predicts, and what their residuals say."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import bdtrc, ndtri

from ode.common import Array

from .likelihood.problem import Problem
from .result import Prediction


def predictions(problem: Problem, fitted: Array, m: Array, drawn: Array, seed: int) -> tuple[Prediction, ...]:
    """`m` and `drawn` are (draw, row). A tie with the data is broken at random, and every draw within the
    range of a censored value is a tie.
    """
    y, count = problem.observed, np.isfinite(drawn).sum(axis=0)
    low, high = np.hstack([one.rows.bounds for one in problem.series])
    below, level = (drawn < low).sum(axis=0), ((drawn >= low) & (drawn <= high)).sum(axis=0)
    residuals = ndtri(
        (below + np.random.default_rng(seed).uniform(0.01, 0.99, len(y)) * (level + 1)) / (count + 1)
    )
    band, predictive = (np.nanquantile(part, [0.025, 0.975], axis=0) for part in (m, drawn))
    found = []
    conditions = [condition.name for condition in problem.conditions for _ in condition.series]
    for one, span, condition in zip(problem.series, problem.spans, conditions):
        rows = one.rows
        tested = rows.out_of if one.kind == "binomial" and rows.out_of is not None else 1.0
        values = fitted[span] * tested, band[:, span] * tested, predictive[:, span], residuals[span]
        found.append(
            Prediction(
                one.name,
                one.quantity.text,
                one.kind,
                rows.times,
                rows.labels,
                rows.observed,
                rows.out_of,
                *values,
                condition=condition,
                censored=None if rows.low is None else np.array([rows.low, rows.high]),
                are_increments=rows.are_increments,
                reading=rows.reading,
            )
        )
    return tuple(found)


def misfits(every: Sequence[Prediction], engine: str) -> Iterator[str]:
    """Each is said of fewer than 1% of series that follow the model."""
    for one in every:
        count = len(one.observed)
        low, high = (one.observed,) * 2 if one.censored is None else np.fmax(one.observed, one.censored)
        outside = int(((high < one.predictive[0]) | (low > one.predictive[1])).sum())
        if outside and bdtrc(outside - 1, count, 0.05) < 0.005:
            yield (
                f"{outside} of the {count} values of {one.name} lie outside their 95% predictive bands. "
                "The model "
                "or its noise does not describe them, so the intervals are likely too narrow."
            )
        keys = [tuple(row.values()) for row in one.strata]
        order = sorted(range(count), key=lambda k: (keys[k], one.times[k]))
        pairs = np.array(
            [
                (one.residuals[a], one.residuals[b])
                for a, b in zip(order, order[1:])
                if keys[a] == keys[b] and one.times[a] < one.times[b]
            ]
        )
        if (
            len(pairs) >= 8
            and (alike := pairs.prod(axis=1).sum() / (pairs**2).sum() * 2) * np.sqrt(len(pairs)) > 2.6
        ):
            cure = " Chance in the population would do that: try --engine gillespie, or --cross-check." * (
                engine == "ode"
            )
            yield (
                f"The residuals of {one.name} run in streaks (correlation {alike:.2f} with the one "
                "before), while the "
                f"fit takes them as independent.{cure}"
            )
