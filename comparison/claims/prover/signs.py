"""Find the steps that show a sign. Exact values at sample points rule out most attempts at once."""

from __future__ import annotations

import random
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from flint import fmpq

from ode.common import sizes

from ..checker.conditions import AllOf, AnyOf, Condition, others_fail, simplified
from ..checker.rational import Interval, NotShown, OutOfWork, Polynomial, Rational, Work, variables_in
from ..checker.signs import STRICT, WEAK, ZERO, Case, Sign, Step, meets
from .points import Point, Points

# How many sample points are wanted in a case, and how many draws may be spent on them.
_POINTS, _DRAWS = 24, 200
# The longest chain of steps, and the most attempts at a step for one condition.
_DEPTH, _ATTEMPTS = 7, 600
# The search for one sign gets this part of all the work.
_SHARES = 8


def _draw(interval: Interval, generator: random.Random, reach: int) -> fmpq:
    low, high, _ = interval
    t = fmpq(generator.randint(1, 9), generator.randint(1, 9)) * fmpq(4) ** generator.randint(-reach, reach)
    return low + t if high is None else (low + high * t) / (1 + t)


def _inside(value: fmpq, interval: Interval) -> bool:
    low, high, closed = interval
    return bool(
        (low < value or (value == low and (closed or low == high)))
        and (high is None or value < high or low == high)
    )


def _holds(value: fmpq, sign: int) -> bool:
    return bool({STRICT: value > 0, WEAK: value >= 0, ZERO: value == 0}[sign])


def sample(case: Case, wanted: int = _POINTS) -> list[Point]:
    """Points that meet the assumptions. One that fails is moved to just inside, or onto an equality."""
    ring, generator = case.ring, random.Random(0)
    points: list[Point] = []
    assumptions = sorted(case.assumptions, key=lambda assumption: assumption.sign == ZERO)
    linear = [[k for k, degree in enumerate(p.degrees()) if degree == 1] for p, _ in assumptions]
    spare = [fmpq(1)] * (len(ring.generators) - len(ring.names))
    for draw in range(_DRAWS):
        ring.spend(200 + sum(len(p) for p, _ in assumptions) * 5)
        # If ordinary values do not meet the assumptions, extreme ones may.
        reach = draw % (5 if points or 2 * draw < _DRAWS else 16)
        point = [_draw(case.interval(k), generator, reach) for k in range(len(ring.names))] + spare
        for (polynomial, sign), variables in 2 * list(zip(assumptions, linear)):
            if variables and not _holds(value := polynomial(*point), sign):
                k = generator.choice(variables)
                if slope := polynomial.derivative(k)(*point):
                    root = point[k] - value / slope
                    gap = abs(root) / 2 ** generator.randint(1, 7) * int(sign != ZERO)
                    moved = root + (gap if slope > 0 else -gap)
                    point[k] = moved if _inside(moved, case.interval(k)) else point[k]
        if all(_holds(polynomial(*point), sign) for polynomial, sign in assumptions):
            points.append(point)
            if len(points) == wanted:
                break
    return points


@contextmanager
def _share_of(work: Work) -> Iterator[None]:
    """One sign may use a part of the work, so that another argument can be tried after it."""
    kept = max(work.left - sizes.allowed(sizes.PROOF_WORK) // _SHARES, 0)
    work.left -= kept
    try:
        yield
    except OutOfWork:
        work.ran_short = True
    finally:
        work.left = max(work.left, 0) + kept


class SignSearch:
    """A depth-first search, which tries short chains of steps first."""

    def __init__(self) -> None:
        self._points: dict[int, tuple[Case, Points]] = {}
        self._attempts = 0

    def points(self, case: Case) -> Points:
        if id(case) not in self._points:
            self._points[id(case)] = case, Points(sample(case))
        return self._points[id(case)][1]

    def _sides(self, polynomial: Polynomial, case: Case) -> list[int]:
        """The signs that the sample points leave possible."""
        sides = {1, -1}
        for sign in self.points(case).signs(polynomial):
            case.ring.spend(3 * len(polynomial))
            sides.discard(-sign)
            if not sides:
                break
        return sorted(sides, reverse=True)

    def _may_be_positive(self, value: Rational, case: Case) -> bool:
        case.ring.spend(10 * len(value))
        signs = self.points(case).signs
        return all(top * bottom >= 0 for top, bottom in zip(signs(value.top), signs(value.bottom)))

    def _candidates(self, polynomial: Polynomial, case: Case) -> Iterator[dict[str, Any]]:
        ring, degrees = case.ring, polynomial.degrees()
        variables = variables_in(polynomial)
        ranked = sorted(enumerate(case.assumptions), key=lambda item: (item[1].sign != ZERO, len(item[1][0])))
        for index, (divisor, _) in ranked:
            powers = divisor.degrees()
            for k in sorted(
                (k for k in variables if 0 < powers[k] <= degrees[k]), key=lambda k: (powers[k], degrees[k])
            ):
                for rule in ("divide", "divide up"):
                    yield {"rule": rule, "variable": ring.names[k], "assumption": index}
        tied = {k for divisor, _ in case.assumptions for k in variables_in(divisor)}
        for k in sorted(variables, key=lambda k: (k in tied, -k)):
            yield {"rule": "expand", "variable": ring.names[k]}
        for k in variables:
            if degrees[k] == 2:
                yield {"rule": "square", "variable": ring.names[k]}
        curved = [k for k in variables if degrees[k] > 1 or k in tied]
        for k in sorted(curved, key=lambda k: (k in case.narrowed, -degrees[k]))[:2]:
            low, high, _ = case.interval(k)
            if low != high:
                middle = 2 * abs(low) + 1 if high is None else (low + high) / 2
                yield {"rule": "cut", "variable": ring.names[k], "at": str(middle)}

    def _step(self, polynomial: Polynomial, case: Case, depth: int, is_strict: bool) -> Step | None:
        weak = None
        for step in self._candidates(polynomial, case):
            self._attempts -= 1
            if self._attempts < 0:
                break
            try:
                parts = case.parts(polynomial, step)
            except NotShown:
                continue
            if not all(self._may_be_positive(value, case) for inner, value in parts if inner is case):
                continue
            step["parts"], signs = [], list[Sign]()
            for inner, value in parts:
                is_empty = inner is not case and inner.is_empty()
                step["parts"].append([] if is_empty else self._steps(value, inner, depth - 1, is_strict))
                signs.append(STRICT if is_empty else inner.sign(value, step["parts"][-1]))
                if not meets(signs[-1], WEAK):
                    break
            else:
                sign = case.combined(step, signs)
                if sign in (STRICT, ZERO) or (sign == WEAK and not is_strict):
                    return step
                if sign == WEAK:
                    weak = weak or step
        return weak

    def _steps(self, value: Rational, case: Case, depth: int, is_strict: bool) -> list[Step | None]:
        """A step, or None, for each undecided factor."""
        if depth == 0 or meets(case.sign(value), STRICT if is_strict else WEAK):
            return []
        steps: list[Step | None] = []
        for factor in case.undecided(value):
            steps.append(None)
            if case.evident(factor) is not None and not (is_strict and case.assumptions):
                continue
            for side in self._sides(factor, case):
                if step := self._step(factor * side, case, depth, is_strict):
                    steps[-1] = {"sign": "+" if side > 0 else "-", **step}
                    break
        return steps

    def advice(self, condition: Condition, case: Case) -> Any:
        """What `verify` needs. It raises `NotShown`, with the part of the condition that was not shown."""
        condition = simplified(condition, case)
        if isinstance(condition, AllOf):
            return [self.advice(part, case) for part in condition.parts]
        if isinstance(condition, AnyOf):
            for k, part in enumerate(condition.parts):
                with suppress(NotShown):
                    return {
                        "alternative": k,
                        "cases": [self.advice(part, one) for one in others_fail(condition, k, case)],
                    }
        elif self._may_be_positive(condition.value, case):
            with _share_of(case.ring.work):
                self._attempts = sizes.allowed(_ATTEMPTS)
                for depth in (1, 2, 3, _DEPTH):
                    steps = self._steps(condition.value, case, depth, condition.sign == STRICT)
                    if meets(case.sign(condition.value, steps), condition.sign):
                        return steps
        raise NotShown("no steps were found", (condition, case))
