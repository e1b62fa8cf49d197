"""Whether a repeated result has the stored answers, as closely as searching and sampling allow.

A change in the solver's last digits sends a fit's search or chain along another path. So the numbers that
describe the path, such as the points of a profile or single draws, are not judged. The answers are. A control
variate is built on a rough solution of the ODE, so another solver gives another mean that is as unbiased.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .allowances import FALSE_ALARMS, SUMMARY, WIDTH, Data, Tables, both_rows, critical, judged, width_of
from .differences import TOLERANCE, Difference, Sameness, is_number
from .verdicts import of_a_validation, of_an_audit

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
_OF_THE_ODE = _Precision(0.05, 0.14 / WIDTH, 0.02)
# Searches by iterated filtering count as agreeing within 0.5, which is one standard error.
_OF_INDIVIDUALS = _Precision(0.5, 1 / WIDTH, 1 / WIDTH)


def _precision(data: Data) -> _Precision:
    return _OF_THE_ODE if data["engine"] == "ode" else _OF_INDIVIDUALS


def _estimate(
    part: str, name: str, stored: Data, fresh: Data, precision: _Precision, is_identified: bool
) -> Iterator[Difference]:
    """Every value along a flat ridge fits as well as any other."""
    width = width_of(stored)
    share = precision.value if is_identified else 1.0
    yield judged(part, f"{name}.value", stored["value"], fresh["value"], share * width)
    for end in ("low", "high"):
        near = width
        if all(is_number(stored[key]) and stored[key] > 0 for key in ("low", "high")):
            # The lower end of an interval that spans decades is known far better than its width suggests.
            near = min(width, stored[end] * math.log(stored["high"] / stored["low"]))
        yield judged(part, f"{name}.{end}", stored[end], fresh[end], precision.end * near)


def _posterior(place: str, stored: Data, fresh: Data) -> Iterator[Difference]:
    yield judged(SUMMARY, f"{place}.converged", stored["converged"], fresh["converged"])
    for name, before in stored["parameters"].items():
        after = fresh["parameters"][name]
        error = math.sqrt(sum(one["sd"] ** 2 / one["ess_bulk"] for one in (before, after)))
        allowed = critical(len(stored["parameters"])) * error
        yield judged(SUMMARY, f"{place}.parameters.{name}.mean", before["mean"], after["mean"], allowed)


def _cross_check(stored: Data, fresh: Data) -> Iterator[Difference]:
    for kind in ("coverage", "bias"):
        for name, before in stored[kind].items():
            after = fresh[kind][name]
            allowed = critical(2 * len(stored[kind])) * math.hypot(width_of(before), width_of(after)) / WIDTH
            yield judged(SUMMARY, f"cross_check.{kind}.{name}", before["value"], after["value"], allowed)


def _summary(stored: Data, fresh: Data, prefix: str = "") -> Iterator[Difference]:
    precision, loose = _precision(stored), stored["unidentified"]
    yield judged(SUMMARY, f"{prefix}engine", stored["engine"], fresh["engine"])
    yield judged(SUMMARY, f"{prefix}unidentified", sorted(loose), sorted(fresh["unidentified"]))
    error = math.hypot(*(one.get("log_likelihood_error") or 0.0 for one in (stored, fresh)))
    allowed = precision.log_likelihood + critical(1) * error
    yield judged(
        SUMMARY, f"{prefix}log_likelihood", stored["log_likelihood"], fresh["log_likelihood"], allowed
    )
    for kind in ("estimates", "combinations"):
        for name, before in stored[kind].items():
            place = f"{prefix}{kind}.{name}"
            if name in fresh[kind]:
                yield from _estimate(SUMMARY, place, before, fresh[kind][name], precision, name not in loose)
            else:
                yield judged(SUMMARY, place, before["value"], "missing")
    if stored["posterior"]:
        yield from _posterior(f"{prefix}posterior", stored["posterior"], fresh["posterior"])
    if stored.get("cross_check"):
        yield from _cross_check(stored["cross_check"], fresh["cross_check"])
    if stored.get("ode"):
        yield from _summary(stored["ode"], fresh["ode"], "ode.")


def _estimates(stored: list[Data], fresh: list[Data], summary: Data) -> Iterator[Difference]:
    by_name = {row["name"]: row for row in fresh}
    for row in stored:
        name, is_identified = row["name"], row["identified"] == "True"
        yield from _estimate("estimates.csv", name, row, by_name[name], _precision(summary), is_identified)


def _predictions(stored: list[Data], fresh: list[Data], summary: Data) -> Iterator[Difference]:
    part = "predictions.csv"
    for line, (before, after) in enumerate(zip(stored, fresh, strict=True), 2):
        for column in ("series", "time", "observed"):
            yield judged(part, f"row {line}, {column}", before[column], after[column])
        # A band of counts has no width where nearly every draw is the same whole number.
        width = before["predictive_high"] - before["predictive_low"] or 1.0
        allowed = _precision(summary).value * width
        yield judged(part, f"row {line}, fitted", before["fitted"], after["fitted"], allowed)


def _draws(stored: list[Data], fresh: list[Data], samples: tuple[Data, Data]) -> Iterator[Difference]:
    """The test of Kolmogorov and Smirnov for each unknown, with the effective sizes of the two samples."""
    for name in stored[0]:
        before, after = (np.sort([row[name] for row in rows]) for rows in (stored, fresh))
        both = np.concatenate([before, after])
        below = np.array([np.searchsorted(draws, both, "right") / len(draws) for draws in (before, after)])
        widest = np.abs(below[0] - below[1]).argmax()
        spread = sum(1 / min(one[name]["ess_bulk"], one[name]["ess_tail"]) for one in samples)
        allowed = math.sqrt(spread * math.log(2 * len(stored[0]) / FALSE_ALARMS) / 2)
        was, now = below[:, widest].tolist()
        yield judged("draws.csv", f"the share of {name} up to {both[widest]:.4g}", was, now, allowed)


def _of_a_fit(stored: Data, fresh: Data, tables: Tables) -> Iterator[Difference]:
    yield from _summary(stored, fresh)
    yield from _estimates(*both_rows(tables, "estimates.csv"), stored)
    yield from _predictions(*both_rows(tables, "predictions.csv"), stored)
    if stored["posterior"]:
        samples = stored["posterior"]["parameters"], fresh["posterior"]["parameters"]
        yield from _draws(*both_rows(tables, "draws.csv"), samples)


def _of_a_comparison(stored: Data, fresh: Data, tables: Tables) -> Iterator[Difference]:
    """Only the controlled mean may move. The runs themselves and the verdict must be the same."""
    part, rest, widest = "gap.csv", Sameness(), 0.0
    for line, (before, after) in enumerate(zip(*both_rows(tables, part), strict=True), 2):
        allowed = _OF_A_BAND * (before["high"] - before["low"])
        for column in ("gap", "low", "high"):
            # The gap is a share, so its rounding error does not shrink with it.
            yield judged(part, f"row {line}, {column}", before[column], after[column], allowed + TOLERANCE)
        size = abs((before["mean"] - before["reference"]) / before["gap"]) if before["gap"] else 0.0
        yield judged(part, f"row {line}, mean", before["mean"], after["mean"], (allowed + TOLERANCE) * size)
        fixed = {key: value for key, value in before.items() if key not in ("gap", "low", "high", "mean")}
        rest.compare_data(part, fixed, after, f"row {line}")
        widest = max(widest, allowed)
    yield judged(SUMMARY, "largest_gap", stored["largest_gap"], fresh["largest_gap"], widest)
    rest.compare_data(SUMMARY, {key: stored[key] for key in stored if key not in _FROM_THE_GAPS}, fresh)
    for name in tables.keys() - {part}:
        rest.compare_tables(name, *tables[name])
    yield from (one._replace(size=one.size / one.tolerance) for one in rest.largest.values())


def answer_differences(command: str, stored: Data, fresh: Data, tables: Tables) -> list[Difference] | None:
    """Each size is a share of what is allowed. None if the answers have no such limits, or cannot be read.

    `stored` and `fresh` are the summaries, and `tables` has the two versions of each CSV file.
    """
    try:
        if command == "fit" and "estimates" in fresh:
            return list(_of_a_fit(stored, fresh, tables))
        if command == "compare" and stored["controlled"]:
            return list(_of_a_comparison(stored, fresh, tables))
        if command == "audit":
            return list(of_an_audit(stored, fresh, tables))
        if command == "validate":
            return list(of_a_validation(stored, fresh, tables))
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
        pass  # the stored folder may have been edited in any way
    return None
