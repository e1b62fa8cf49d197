"""Whether a repeated result has the stored answers, as closely as searching and sampling allow.

A change in the solver's last digits sends a fit's search or chain along another path. So the numbers that
describe the path, such as the points of a profile or single draws, are not judged. The answers are. A control
variate is built on a rough solution of the ODE, so another solver gives another mean that is as unbiased.
"""

import math
from collections.abc import Iterator, Mapping
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from .differences import TOLERANCE, Difference, Sameness, is_number, read_rows

_Data = Mapping[str, Any]
_Tables = Mapping[str, tuple[bytes, bytes]]
_SUMMARY = "the summary"
# The chance that a sound sample is called different, in each kind of test.
_FALSE_ALARMS = 1e-3
# The width of a 95% interval, in standard errors.
_WIDTH = 2 * 1.96
# The share of its band's width by which a controlled mean may move, which is about a third of a standard
# error.
_OF_A_BAND = 0.05
# What a comparison's summary reads off its table of gaps.
_FROM_THE_GAPS = ("largest_gap", "compartment", "time", "gaps", "runs_needed")


class _Precision(NamedTuple):
    """In log likelihood for its maximum, and as shares of an interval's width for its value and its ends."""

    log_likelihood: float
    value: float
    end: float


# A value that is 0.01 below the maximum is 0.14 standard errors from it. With a prior, the log likelihood
# alone still has a slope there. An end is confirmed to 0.02, and a skewed profile can be flat at its end.
_OF_THE_ODE = _Precision(0.05, 0.14 / _WIDTH, 0.02)
# Searches by iterated filtering count as agreeing within 0.5, which is one standard error.
_OF_INDIVIDUALS = _Precision(0.5, 1 / _WIDTH, 1 / _WIDTH)


def _rows(tables: _Tables, name: str) -> tuple[list[_Data], list[_Data]]:
    return read_rows(tables[name][0]), read_rows(tables[name][1])


def _precision(data: _Data) -> _Precision:
    return _OF_THE_ODE if data["engine"] == "ode" else _OF_INDIVIDUALS


def _critical(tests: int) -> float:
    return NormalDist().inv_cdf(1 - _FALSE_ALARMS / (2 * tests))


def _judged(part: str, place: str, stored: Any, fresh: Any, allowed: float = 0.0) -> Difference:
    """Its size is a share of what is allowed. Anything but two numbers must be the same."""
    if not (is_number(stored) and is_number(fresh)):
        return Difference(0.0 if stored == fresh else math.inf, part, place, stored, fresh)
    allowed += TOLERANCE * max(abs(stored), abs(fresh))
    return Difference(abs(stored - fresh) / allowed if allowed else 0.0, part, place, stored, fresh)


def _width(estimate: _Data) -> float:
    """The value stands in for an end that is unknown."""
    low, high = (estimate[end if is_number(estimate[end]) else "value"] for end in ("low", "high"))
    return float(high - low)


def _estimate(
    part: str, name: str, stored: _Data, fresh: _Data, precision: _Precision, is_identified: bool
) -> Iterator[Difference]:
    """Every value along a flat ridge fits as well as any other."""
    width = _width(stored)
    share = precision.value if is_identified else 1.0
    yield _judged(part, f"{name}.value", stored["value"], fresh["value"], share * width)
    for end in ("low", "high"):
        near = width
        if all(is_number(stored[key]) and stored[key] > 0 for key in ("low", "high")):
            # The lower end of an interval that spans decades is known far better than its width suggests.
            near = min(width, stored[end] * math.log(stored["high"] / stored["low"]))
        yield _judged(part, f"{name}.{end}", stored[end], fresh[end], precision.end * near)


def _posterior(place: str, stored: _Data, fresh: _Data) -> Iterator[Difference]:
    yield _judged(_SUMMARY, f"{place}.converged", stored["converged"], fresh["converged"])
    for name, before in stored["parameters"].items():
        after = fresh["parameters"][name]
        error = math.sqrt(sum(one["sd"] ** 2 / one["ess_bulk"] for one in (before, after)))
        allowed = _critical(len(stored["parameters"])) * error
        yield _judged(_SUMMARY, f"{place}.parameters.{name}.mean", before["mean"], after["mean"], allowed)


def _cross_check(stored: _Data, fresh: _Data) -> Iterator[Difference]:
    for kind in ("coverage", "bias"):
        for name, before in stored[kind].items():
            after = fresh[kind][name]
            allowed = _critical(2 * len(stored[kind])) * math.hypot(_width(before), _width(after)) / _WIDTH
            yield _judged(_SUMMARY, f"cross_check.{kind}.{name}", before["value"], after["value"], allowed)


def _summary(stored: _Data, fresh: _Data, prefix: str = "") -> Iterator[Difference]:
    precision, loose = _precision(stored), stored["unidentified"]
    yield _judged(_SUMMARY, f"{prefix}engine", stored["engine"], fresh["engine"])
    yield _judged(_SUMMARY, f"{prefix}unidentified", sorted(loose), sorted(fresh["unidentified"]))
    error = math.hypot(*(one.get("log_likelihood_error") or 0.0 for one in (stored, fresh)))
    allowed = precision.log_likelihood + _critical(1) * error
    yield _judged(
        _SUMMARY, f"{prefix}log_likelihood", stored["log_likelihood"], fresh["log_likelihood"], allowed
    )
    for kind in ("estimates", "combinations"):
        for name, before in stored[kind].items():
            place = f"{prefix}{kind}.{name}"
            if name in fresh[kind]:
                yield from _estimate(_SUMMARY, place, before, fresh[kind][name], precision, name not in loose)
            else:
                yield _judged(_SUMMARY, place, before["value"], "missing")
    if stored["posterior"]:
        yield from _posterior(f"{prefix}posterior", stored["posterior"], fresh["posterior"])
    if stored.get("cross_check"):
        yield from _cross_check(stored["cross_check"], fresh["cross_check"])
    if stored.get("ode"):
        yield from _summary(stored["ode"], fresh["ode"], "ode.")


def _estimates(stored: list[_Data], fresh: list[_Data], summary: _Data) -> Iterator[Difference]:
    by_name = {row["name"]: row for row in fresh}
    for row in stored:
        name, is_identified = row["name"], row["identified"] == "True"
        yield from _estimate("estimates.csv", name, row, by_name[name], _precision(summary), is_identified)


def _predictions(stored: list[_Data], fresh: list[_Data], summary: _Data) -> Iterator[Difference]:
    part = "predictions.csv"
    for line, (before, after) in enumerate(zip(stored, fresh, strict=True), 2):
        for column in ("series", "time", "observed"):
            yield _judged(part, f"row {line}, {column}", before[column], after[column])
        # A band of counts has no width where nearly every draw is the same whole number.
        width = before["predictive_high"] - before["predictive_low"] or 1.0
        allowed = _precision(summary).value * width
        yield _judged(part, f"row {line}, fitted", before["fitted"], after["fitted"], allowed)


def _draws(stored: list[_Data], fresh: list[_Data], samples: tuple[_Data, _Data]) -> Iterator[Difference]:
    """The test of Kolmogorov and Smirnov for each unknown, with the effective sizes of the two samples."""
    for name in stored[0]:
        before, after = (np.sort([row[name] for row in rows]) for rows in (stored, fresh))
        both = np.concatenate([before, after])
        below = np.array([np.searchsorted(draws, both, "right") / len(draws) for draws in (before, after)])
        widest = np.abs(below[0] - below[1]).argmax()
        spread = sum(1 / min(one[name]["ess_bulk"], one[name]["ess_tail"]) for one in samples)
        allowed = math.sqrt(spread * math.log(2 * len(stored[0]) / _FALSE_ALARMS) / 2)
        was, now = below[:, widest].tolist()
        yield _judged("draws.csv", f"the share of {name} up to {both[widest]:.4g}", was, now, allowed)


def _of_a_fit(stored: _Data, fresh: _Data, tables: _Tables) -> Iterator[Difference]:
    yield from _summary(stored, fresh)
    yield from _estimates(*_rows(tables, "estimates.csv"), stored)
    yield from _predictions(*_rows(tables, "predictions.csv"), stored)
    if stored["posterior"]:
        samples = stored["posterior"]["parameters"], fresh["posterior"]["parameters"]
        yield from _draws(*_rows(tables, "draws.csv"), samples)


def _of_a_comparison(stored: _Data, fresh: _Data, tables: _Tables) -> Iterator[Difference]:
    """Only the controlled mean may move. The runs themselves and the verdict must be the same."""
    part, rest, widest = "gap.csv", Sameness(), 0.0
    for line, (before, after) in enumerate(zip(*_rows(tables, part), strict=True), 2):
        allowed = _OF_A_BAND * (before["high"] - before["low"])
        for column in ("gap", "low", "high"):
            # The gap is a share, so its rounding error does not shrink with it.
            yield _judged(part, f"row {line}, {column}", before[column], after[column], allowed + TOLERANCE)
        size = abs((before["mean"] - before["reference"]) / before["gap"]) if before["gap"] else 0.0
        yield _judged(part, f"row {line}, mean", before["mean"], after["mean"], (allowed + TOLERANCE) * size)
        fixed = {key: value for key, value in before.items() if key not in ("gap", "low", "high", "mean")}
        rest.compare_data(part, fixed, after, f"row {line}")
        widest = max(widest, allowed)
    yield _judged(_SUMMARY, "largest_gap", stored["largest_gap"], fresh["largest_gap"], widest)
    rest.compare_data(_SUMMARY, {key: stored[key] for key in stored if key not in _FROM_THE_GAPS}, fresh)
    for name in tables.keys() - {part}:
        rest.compare_tables(name, *tables[name])
    yield from (one._replace(size=one.size / one.tolerance) for one in rest.largest.values())


def answer_differences(command: str, stored: _Data, fresh: _Data, tables: _Tables) -> list[Difference] | None:
    """Each size is a share of what is allowed. None if the answers have no such limits, or cannot be read.

    `stored` and `fresh` are the summaries, and `tables` has the two versions of each CSV file.
    """
    try:
        if command == "fit" and "estimates" in fresh:
            return list(_of_a_fit(stored, fresh, tables))
        if command == "compare" and stored["controlled"]:
            return list(_of_a_comparison(stored, fresh, tables))
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
        pass  # the stored folder may have been edited in any way
    return None
