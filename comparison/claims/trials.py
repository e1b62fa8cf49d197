"""Put one claim to the test at one set of parameter values."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

import ode
from ode.analysis import Quantity, quantity, valid_up_to
from ode.common import Array
from ode.dynamics import Solution
from ode.formats import read_number
from ode.model import weights_of

from .file import STEPS, Claim, Claims
from .paper import Paper
from .properties import Outcome, non_negative, stability
from .steps import Step


def paper_value(formula: str | float, claims: Claims, model: ode.Model) -> float:
    return Paper(claims, model).value(formula)


def matches(printed: Any, value: float | None) -> bool:
    """To the printed digits, rounded or cut off. A final zero may be padding, as in −0.2142860."""
    text = re.sub(r"(\.\d{5,}?)0$", r"\1", str(printed).strip().replace("−", "-"))
    target = read_number(text)
    try:
        unit = 10.0 ** int(Decimal(text.rstrip("% ")).as_tuple().exponent) / (
            100 if text.endswith("%") else 1
        )
    except ArithmeticError:
        unit = 1e-9 * abs(target)
    if value is None:
        return False
    cut_off = len(re.sub(r"\D", "", text).lstrip("0")) >= 3 and 0 <= (value - target) * np.sign(target) < unit
    return bool(abs(value - target) <= unit / 2 * (1 + 1e-9) or cut_off)


def quantity_of(claim: Claim, claims: Claims, rtol: float = 1e-9) -> Callable[[ode.Model], float]:
    if claim.quantity in claims.formulas:
        return lambda model: paper_value(claim.quantity, claims, model)
    return replace(quantity(claim.quantity), rtol=rtol)


def number_of(claim: Claim, claims: Claims, rtol: float = 1e-9) -> Callable[[ode.Model], float | None]:
    """What a value, formula, index or threshold claim is about, as a function of the model."""
    name = str(claim.parameter)
    if claim.kind == "threshold":
        return lambda model: _crossing(claim, model).value
    if claim.kind not in ("index", "sign"):
        return quantity_of(claim, claims, rtol)
    if claim.quantity == "r0":
        return Quantity("elasticity", (name,))

    def by_differences(model: ode.Model) -> float:
        value, measure = model.value(name), quantity_of(claim, claims, max(rtol / 100, 1e-12))
        points = [valid_up_to(model, name, value * factor) for factor in (0.999, 1.001)]
        low, high = (measure(model.with_parameters({name: point})) for point in points)
        return (
            (high - low) / (points[1] - points[0]) * value / measure(model)
            if value and measure(model)
            else 0.0
        )

    return by_differences


@lru_cache(maxsize=8)
def _correlations(model_json: str, outcome: str) -> dict[str, tuple[float, float, float]]:
    return ode.prcc(ode.Model.model_validate_json(model_json), outcome).indices["prcc"]


def _index(claim: Claim, claims: Claims, model: ode.Model) -> Outcome:
    if claim.method == "prcc":
        table = _correlations(model.model_dump_json(by_alias=True), claim.quantity)
        value, low, high = table.get(str(claim.parameter), (0.0, 0.0, 0.0))
        detail = (
            f"PRCC, 95% interval {low:.3f} to {high:.3f}, over the file's "
            "ranges or else ±25% (our assumption)."
        )
        is_open = low <= 0 <= high
        if claim.kind == "index":
            printed = read_number(str(claim.printed))
            if is_open and printed and low <= printed <= high:
                return Outcome(None, value, f"{detail} It includes 0, so the match may be noise.")
            return Outcome(low <= printed <= high, value, detail)
        local = number_of(claim, claims)(model) or 0.0
        if is_open and local:
            return Outcome(None, value, f"{detail} That leaves the sign open. The elasticity is {local:.3g}.")
        sign = np.sign(value if local else 0.0)
    else:
        value, detail = number_of(claim, claims)(model) or 0.0, ""
        if claim.kind == "index":
            return Outcome(matches(claim.printed, value), value)
        sign = np.sign(value)
    detail = f"It has no effect on {claim.quantity}. {detail}".strip() if sign == 0 else detail
    return Outcome(bool(sign == (1 if claim.printed == "positive" else -1)), value, detail)


def variants(claim: Claim, model: ode.Model) -> tuple[list[str], list[ode.Model], int]:
    """The models that a monotone or ranking claim orders, and whether the quantity should rise along them."""
    if claim.kind == "ranking":
        return (
            list(claim.order),
            [model if name == "default" else model.with_scenario(name) for name in claim.order],
            1,
        )
    name = str(claim.parameter)
    values = sorted(claim.values or {valid_up_to(model, name, model.value(name) * f) for f in (0.5, 1, 2)})
    if len(values) < 2:
        raise ode.InputError(f"{name} is 0, so the claim needs `values` to compare.")
    models = [model.with_parameters({name: value}) for value in values]
    return [f"{name} = {value:g}" for value in values], models, 1 if claim.printed == "rises" else -1


def _ordered(claim: Claim, model: ode.Model) -> Outcome:
    labels, models, direction = variants(claim, model)
    values = np.array([quantity(claim.quantity)(variant) for variant in models])
    steps = np.diff(values) / max(np.abs(values).max(), 1e-300)
    signs = np.where(np.abs(steps) > 1e-7, np.sign(steps), 0)
    detail = (
        f"{claim.quantity}: "
        + "; ".join(f"{value:.6g} at {label}" for label, value in zip(labels, values))
        + "."
    )
    if claim.kind == "ranking":
        return Outcome(
            bool((signs > 0).all()), " < ".join(labels[k] for k in values.argsort(kind="stable")), detail
        )
    word = {(1,): "rises", (-1,): "falls", (0,): "does not change"}.get(tuple(set(signs)), "is not monotone")
    return Outcome(bool((signs == direction).all()), word, detail)


def turning_points(claim: Claim, model: ode.Model) -> tuple[Array, Array]:
    """The times and values at which the ODE's curve starts, turns by over 1% of its range, and ends."""
    end = model.start_time + model.duration if claim.until is None else claim.until
    weights = weights_of(model, *claim.compartments)
    solution, since = Solution(model, end), model.start_time if claim.since is None else claim.since
    turns = {p.time: side * p.value for side in (1, -1) for p in solution.high_points(side * weights)}
    turns = {time: value for time, value in turns.items() if time >= since}
    if since not in turns:
        turns[since] = float(ode.solve(model, times=[since]).states[-1] @ weights)
    times, series = np.array(sorted(turns.items())).T + 0.0
    least, points = 0.01 * np.ptp(series) + 1e-9 * np.abs(series).max(), [0]
    for row, value in enumerate(series):
        move = value - series[points[-1]]
        if len(points) > 1 and move * (series[points[-1]] - series[points[-2]]) > 0:
            points[-1] = row
        elif abs(move) > least:
            points.append(row)
    return times[points], series[points]


def _shape(claim: Claim, model: ode.Model) -> Outcome:
    times, values = turning_points(claim, model)
    words = ["rises" if step > 0 else "falls" for step in np.diff(values)]
    detail = "; ".join(
        f"{word} to {value:.4g} at time {time:.3g}" for word, value, time in zip(words, values[1:], times[1:])
    )
    return Outcome(
        words == claim.words,
        ", ".join(words) or "stays level",
        f"From {values[0]:.4g} it {detail}." if words else "",
    )


def _bifurcation(claim: Claim, model: ode.Model) -> Outcome:
    found = ode.bifurcation(model)
    if found.a is None:
        why = "No single branch of endemic states leaves the threshold."
        return Outcome(None, found.direction, why if found.direction == "degenerate" else "")
    fold = f" The fold is at R0 = {found.fold_r0:.4g}." if found.fold_r0 else ""
    return Outcome(
        found.direction == claim.printed, found.direction, f"a = {found.a:.4g}, b = {found.b:.4g}.{fold}"
    )


def _crossing(claim: Claim, model: ode.Model) -> ode.Crossing:
    return ode.critical_crossing(model, str(claim.parameter), prevalence=claim.quantity == "r0_prevalence")


def _threshold(claim: Claim, model: ode.Model) -> Outcome:
    found = _crossing(claim, model)
    if found.status == "not found":
        return Outcome(None, found.status, "No value was found that brings R0 to 1.")
    detail = "No value brings R0 to 1." if found.value is None else ""
    return Outcome(
        matches(claim.printed, found.value), "never" if found.value is None else found.value, detail
    )


def try_at(claim: Claim, claims: Claims, model: ode.Model) -> Outcome:
    paper = Paper(claims, model)
    if paper.slack(claim) <= 0:
        return Outcome(None, None, f"The condition {claim.when} does not hold at these values.")
    if claim.kind in STEPS:
        return Step(claim, claims, model).outcome(model)
    if claim.kind == "value":
        value = quantity_of(claim, claims)(model)
        return Outcome(matches(claim.printed, value), value)
    if claim.kind in ("formula", "bound"):
        value, stated = quantity_of(claim, claims)(model), paper.value(claim.formula or 0.0)
        holds = np.isclose(value, stated, rtol=1e-6, atol=1e-11) or (claim.kind == "bound" and value < stated)
        return Outcome(bool(holds), value, f"The printed formula gives {stated:.6g}.")
    if claim.kind in ("index", "sign"):
        return _index(claim, claims, model)
    if claim.printed == "non-negative":
        return non_negative(model, claim.for_all)
    if claim.kind == "stability":
        return stability(str(claim.printed), model)
    tests = {"monotone": _ordered, "ranking": _ordered, "shape": _shape, "bifurcation": _bifurcation}
    return tests.get(claim.kind, _threshold)(claim, model)
