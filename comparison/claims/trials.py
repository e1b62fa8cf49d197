"""Put one claim to the test at one set of parameter values."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np

import ode
from ode.cells import read_number
from ode.codegen import Array
from ode.expressions import evaluate, parse
from ode.quantities import quantity
from ode.reproduction import invasion
from ode.sensitivity import valid_up_to

from .file import Claim, Claims


@dataclass(frozen=True)
class Outcome:
    """`holds` is None where the claim says nothing, as of the stability of a state that does not exist."""

    holds: bool | None
    computed: float | str | None
    detail: str = ""


def paper_value(formula: str | float, claims: Claims, model: ode.Model) -> float:
    """A paper's expression. It may use the parameters, the claims' formulas, the starting total and `r0`."""

    class Values(dict[str, float]):
        def __missing__(self, name: str) -> float:
            self[name] = ode.r0(model) if name == "r0" else evaluate(parse(claims.formulas[name]), self)
            return self[name]

    return float(evaluate(parse(formula), Values(model.values | {model.total: model.initial.sum()})))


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


def number_of(claim: Claim) -> Callable[[ode.Model], float | None]:
    """What a value, formula, index or threshold claim is about, as a function of the model."""
    name = str(claim.parameter)
    if claim.kind == "threshold":
        return lambda model: ode.critical_value(model, name, prevalence=claim.quantity == "r0_prevalence")
    if claim.kind not in ("index", "sign"):
        return quantity(claim.quantity)
    if claim.quantity == "r0":
        return lambda model: ode.elasticities(model)[name]

    def by_differences(model: ode.Model) -> float:
        value, measure = model.value(name), quantity(claim.quantity)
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


def _index(claim: Claim, model: ode.Model) -> Outcome:
    if claim.method == "prcc":
        table = _correlations(model.model_dump_json(by_alias=True), claim.quantity)
        value, low, high = table.get(str(claim.parameter), (0.0, 0.0, 0.0))
        detail = (
            f"PRCC, 95% interval {low:.3f} to {high:.3f}, over the file's "
            "ranges or else ±25% (our assumption)."
        )
        if claim.kind == "index":
            return Outcome(low <= read_number(str(claim.printed)) <= high, value, detail)
        local = number_of(claim)(model) or 0.0
        sign = np.sign(local if low <= 0 <= high or not local else value)
        if low <= 0 <= high and local:
            detail += f" That leaves the sign open, so it is taken from the elasticity, {local:.3g}."
    else:
        value, detail = number_of(claim)(model) or 0.0, ""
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
    times = np.linspace(model.start_time if claim.since is None else claim.since, end, 2001)
    path = ode.solve(model, times=times, rtol=1e-8)
    series = np.sum([path[name][-len(times) :] for name in claim.compartments], axis=0)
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


def _lasts(model: ode.Model, start: Array) -> bool:
    """Whether prevalence, from this state, is still there after a very long time."""
    rare = invasion(model)
    end = rare.steady.settle(start, np.ones(len(start), bool), horizon=1e6)
    if end[rare.carriers].sum() > 1e-7 * end.sum():
        return True
    # It may be in a trough, too deep for the solver to see it come back.
    slopes = rare.steady.jacobian(end * ~rare.carriers)[np.ix_(rare.carriers, rare.carriers)]
    growth = np.linalg.eigvals(np.nan_to_num(slopes)).real.max(initial=-np.inf)
    return bool(start[rare.carriers].any() and growth > 1e-9 * rare.steady.pace)


def _stability(claim: Claim, model: ode.Model) -> Outcome:
    rare, word = invasion(model), str(claim.printed)
    steady, at = rare.steady, f"R0 = {rare.r0:.6g}."
    if word == "non-negative":
        path = ode.solve(model, rtol=1e-8).states
        return Outcome(
            bool(path.min() >= -1e-9 * path.max()),
            float(path.min()),
            "The lowest count along the trajectory.",
        )
    if word in ("dies out", "persists"):
        found = "persists" if _lasts(model, model.initial) else "dies out"
        return Outcome(found == word, found, at)
    unstable = bool(steady.eigenvalues(steady.disease_free).real.max() > 1e-12 * steady.pace)
    if word in ("disease-free locally stable", "disease-free unstable"):
        return Outcome(
            unstable == word.endswith("unstable"), "unstable" if unstable else "locally stable", at
        )
    states = ode.endemic_states(model, starts=6)
    if word == "disease-free globally stable":
        invaded = (
            steady.disease_free + steady.disease_free.sum() * rare.carriers / max(rare.carriers.sum(), 1)
        ) / 2
        if unstable or states or _lasts(model, invaded):
            return Outcome(False, "unstable" if unstable else "not the only attractor", at)
        return Outcome(True, "attracts all states tried", at)
    if word in ("endemic state stable", "endemic state unstable"):
        if not states:
            return Outcome(None, "no endemic state", f"There is no endemic state. {at}")
        detail = f"The largest real part of an eigenvalue is {states[0].largest_real_part:.4g}. {at}"
        return Outcome(
            states[0].stable == (word == "endemic state stable"),
            "stable" if states[0].stable else "unstable",
            detail,
        )
    holds = {
        "no endemic state": not states,
        "endemic state exists": bool(states),
        "endemic state unique": len(states) == 1,
    }
    return Outcome(holds[word], f"{len(states)} endemic state{'s' * (len(states) != 1)}", at)


def _bifurcation(claim: Claim, model: ode.Model) -> Outcome:
    found = ode.bifurcation(model)
    if found.a is None:
        return Outcome(None, found.direction, "No single branch of endemic states leaves the threshold.")
    fold = f" The fold is at R0 = {found.fold_r0:.4g}." if found.fold_r0 else ""
    return Outcome(
        found.direction == claim.printed, found.direction, f"a = {found.a:.4g}, b = {found.b:.4g}.{fold}"
    )


def try_at(claim: Claim, claims: Claims, model: ode.Model) -> Outcome:
    if claim.when and not paper_value(claim.when, claims, model):
        return Outcome(None, None, f"The condition {claim.when} does not hold at these values.")
    if claim.kind in ("value", "threshold"):
        value = number_of(claim)(model)
        return Outcome(
            matches(claim.printed, value), value, "" if value is not None else "No value brings R0 to 1."
        )
    if claim.kind in ("formula", "bound"):
        value, stated = number_of(claim)(model) or 0.0, paper_value(claim.formula or 0.0, claims, model)
        holds = np.isclose(value, stated, rtol=1e-6, atol=1e-11) or (claim.kind == "bound" and value < stated)
        return Outcome(bool(holds), value, f"The printed formula gives {stated:.6g}.")
    tests = {"index": _index, "sign": _index, "monotone": _ordered, "ranking": _ordered, "shape": _shape}
    return (tests | {"stability": _stability, "bifurcation": _bifurcation})[claim.kind](claim, model)
