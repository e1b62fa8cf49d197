"""Whether a repeated audit or validation has the stored verdicts, although its random numbers differ.

A claim or a check that a later hpvlab has added is no difference.
"""

import math
from collections.abc import Iterator, Sequence

from .allowances import SUMMARY, WIDTH, Data, Tables, both_rows, critical, judged, width_of
from .differences import Difference

# A claim's value can rest on a search for a root, so it is known less closely than a solution.
_OF_A_VALUE = 1e-5


def _paired(stored: Sequence[Data], fresh: Sequence[Data], key: str) -> Iterator[tuple[str, Data, Data]]:
    """Each stored row with its name, and the fresh row of that name, which is empty if there is none."""
    by_name = {(row["model"], row[key]): row for row in fresh}
    for row in stored:
        yield f"{row['model']}, {row[key]}", row, by_name.get((row["model"], row[key]), {})


def _sampled(place: str, stored: Data, fresh: Data, tests: int) -> Difference:
    """Of two estimates with 95% intervals, as one of this many tests."""
    error = math.hypot(width_of(stored), width_of(fresh)) / WIDTH
    return judged(SUMMARY, place, stored["value"], fresh["value"], critical(tests) * error)


def _claims(part: str, stored: Sequence[Data], fresh: Sequence[Data]) -> Iterator[Difference]:
    for name, before, after in _paired(stored, fresh, "id"):
        # A proof bears out what a search only supported.
        verdicts = before["verdict"], after.get("verdict")
        if verdicts != ("supported", "proved"):
            yield judged(part, f"{name}, verdict", *verdicts)
        if before["verdict"] in ("reproduced", "differs") and not (
            before.get("search") or before.get("tried")
        ):
            size = abs(before["computed"]) if isinstance(before["computed"], float) else 0.0
            yield judged(
                part, f"{name}, computed", before["computed"], after.get("computed"), _OF_A_VALUE * size
            )


def of_an_audit(stored: Data, fresh: Data, tables: Tables) -> Iterator[Difference]:
    """Any counterexample is as good as another, so those are not judged, nor the runs that start from
    them.
    """
    yield from _claims(SUMMARY, stored["claims"], fresh["claims"])
    yield from _claims("claims.csv", *both_rows(tables, "claims.csv"))
    tests = sum(len(claim["populations"]) for claim in stored["claims"])
    for name, before, after in _paired(stored["claims"], fresh["claims"], "id"):
        for was, now in zip(before["populations"], after["populations"], strict=True):
            place = f"{name}, among {was['population']:,} ({was['network']})"
            yield _sampled(f"{place}, single runs", was["single"], now["single"], tests)
            if "unclear" not in (was["in_the_mean"], now["in_the_mean"]):
                yield judged(SUMMARY, f"{place}, in the mean", was["in_the_mean"], now["in_the_mean"])


def of_a_validation(stored: Data, fresh: Data, tables: Tables) -> Iterator[Difference]:
    """A check's status is itself a statistical test of its value."""
    parts = {SUMMARY: (stored["checks"], fresh["checks"]), "checks.csv": both_rows(tables, "checks.csv")}
    for part, (earlier, later) in parts.items():
        for name, before, after in _paired(earlier, later, "check"):
            yield judged(part, f"{name}, status", before["status"], after.get("status"))
    sizes = {
        name: one["mean_size"] for name, one in stored["trust_sizes"].items() if one and one.get("mean_size")
    }
    for name, before in sizes.items():
        yield _sampled(f"{name}, trust size", before, fresh["trust_sizes"][name]["mean_size"], len(sizes))
