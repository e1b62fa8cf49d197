"""How R0 answers to each parameter: its elasticities, and the values at which it reaches a target."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..common import Array, InputError, Result, clip, root_between
from ..dynamics import check_rates, finite, generic, perron
from ..model import (
    Expr,
    Model,
    derivative,
    evaluate,
    formulas_in_order,
    levels_of,
    names_in,
    parse,
    qualified,
    split_outside_brackets,
)
from .reproduction import Invasion
from .reproduction_numbers import invasion, r0, r0_prevalence
from .stacked import Invasions, structure_like
from .yearly import YearlyGradient, YearlyInvasion


def _type_in(rare: Invasion, of: str | None) -> list[Invasion]:
    """The type that these compartments carry, or else those that set R0."""
    if of is None:
        return rare.leading
    chosen = rare.steady.model.select(*split_outside_brackets(of, ","))
    strains = [rare.of(strain) for strain in rare.strains if strain.core[chosen].any()]
    if len(strains) != 1:
        raise InputError(f"{clip(of)} carries {len(strains)} types that spread. Name compartments of one.")
    return strains


def _by_differences(model: Model, name: str, of: str | None) -> float:
    """nan where a change of the parameter leaves the model without an R0."""

    def number(factor: float) -> float:
        changed = model.with_parameters({name: model.value(name) * factor})
        return r0(changed) if of is None else _type_in(invasion(changed), of)[0].r0

    try:
        return round((number(1 + 1e-4) - number(1 - 1e-4)) / 2e-4 / number(1), 7) + 0.0
    except InputError:
        return np.nan


class _Gradient:
    """The derivatives of one type's R0 by the parameters, by the adjoint method.

    It finds what a change of each channel's flow would do to R0, and so costs the same for any number of
    parameters.
    """

    def __init__(self, rare: Invasion) -> None:
        self.rare, steady = rare, rare.steady
        system, x, p, new = steady.system, rare.state, steady.p, rare.matrices[0]
        left = perron(lambda worth: rare.stays(new.T @ worth, True), new.shape[0])[1]
        stays, scale = rare.spread(rare.stays(rare.new_cases)), left @ rare.new_cases
        # What a typical case's flow through each channel is worth, as new cases and as moves.
        worth = rare.spread(left) @ system.stoichiometry * rare.r0 + rare.spread(left) @ rare.births * (
            1 - rare.r0
        )
        self.direct, self.second = worth / scale, system.second_along(x, p, stays, "p")
        self.first = finite(system.derivatives("p", x, p))
        # The disease-free state moves too. Its derivative is only good where it is an isolated equilibrium.
        solve = steady.healthy_space.regular_solver(finite(steady.jacobian(x)), steady.pace)
        self.is_settled = bool(
            solve and np.isin(steady.healthy_space.laws, (0, 1)).all() and not np.ptp(rare.dilutions)
        )
        healthy = steady.healthy_space
        # The start matters to the disease-free state if something is conserved.
        self.start_matters = bool(
            len(healthy.laws) or (~healthy.free & ~steady.sinks & ~system.infected).any()
        )
        by_state = system.second_along(x, p, stays).weighted(self.direct)
        self.by_way_of_state = (
            steady.on_channels(x, -solve(by_state, True)) if solve else np.zeros(len(worth))
        )

    def __call__(self, channels: Array) -> Array:
        """For a change in these channels alone. It is nan where the derivatives do not settle it."""
        steady, x = self.rare.steady, self.rare.state
        slopes = self.second.weighted(self.direct * channels) + (self.by_way_of_state * channels) @ self.first
        # Nor do they follow a change that unbalances a conserved total.
        totals = generic(len(x)) - steady.healthy_space.project(generic(len(x)))
        imbalance, traffic = (
            np.array([steady.on_channels(x, totals), generic(len(channels))]) * channels @ self.first
        )
        return np.where(self.is_settled & (np.abs(imbalance) <= 1e-9 * np.abs(traffic)), slopes, np.nan)


def _gradient(rare: Invasion) -> _Gradient | YearlyGradient:
    return YearlyGradient(rare) if isinstance(rare, YearlyInvasion) else _Gradient(rare)


def _links(model: Model) -> Callable[[Expr], list[tuple[str, float]]]:
    """Gives the derivative of a formula by each count and parameter that it uses."""
    values = model.values | dict(zip(model.names, model.initial / model.scale))

    @cache
    def links(formula: Expr) -> list[tuple[str, float]]:
        used = [name for name in names_in(formula) if name in values]
        return [(name, float(evaluate(derivative(formula, name), values))) for name in used]

    return links


def _exact(
    types: list[_Gradient | YearlyGradient], channels: Array, links: Callable[[Expr], list[tuple[str, float]]]
) -> dict[str, float]:
    """The elasticities, or nan. A parameter also acts through the formulas of other parameters."""
    model, found = types[0].rare.steady.model, []
    for gradient in types:
        with np.errstate(all="ignore"):
            slopes = dict.fromkeys(model.names, np.nan if gradient.start_matters else 0.0)
            slopes |= zip(model.parameters, gradient(channels).tolist())
            for name, formula in reversed(formulas_in_order(model).items()):
                for used, slope in links(formula) if slopes[name] else ():
                    slopes[used] += slopes[name] * slope
        found.append(
            [
                slopes[name] * value / gradient.rare.r0 if value else 0.0
                for name, value in model.values.items()
            ]
        )
    return dict(zip(model.parameters, np.max(found, axis=0).tolist()))


def elasticities(model: Model, *, of: str | None = None) -> dict[str, float]:
    """Compute the elasticity (p / R0) dR0/dp of R0 to each parameter p.

    The derivatives are exact, and include the effect of the parameter on the disease-free state. If several
    types tie for R0, the elasticity is for a rise in the parameter.

    Parameters
    ----------
    model : Model
        The model.
    of : str, optional
        Compartments of one type, such as "I[hpv16]", to use that type's R0.

    Returns
    -------
    dict of str to float
        The elasticity of each parameter. It is nan if changing the parameter leaves no disease-free state, as
        when births no longer balance deaths.
    """
    rare = invasion(model)
    if rare.r0 == 0:
        return dict.fromkeys(model.parameters, 0.0)
    exact = _exact(
        list(map(_gradient, _type_in(rare, of))), np.ones(len(rare.steady.system.channels)), _links(model)
    )
    # The rates of a wait's stages have corners where its law has none.
    waits = [str(text) for t in model.transitions if t.wait for text in (t.wait.mean, t.wait.sd or 0)]
    in_waits = {qualified(name).name for text in waits for name in names_in(parse(text))}
    return {
        name: _by_differences(model, name, of)
        if not np.isfinite(exact[name]) or (value and qualified(name).name in in_waits)
        else round(exact[name], 12) + 0.0
        for name, value in model.values.items()
    }


def of_whole_parameters(found: Mapping[str, float]) -> dict[str, float]:
    """For a change of all a parameter's entries by one factor."""
    sums: dict[str, float] = defaultdict(float)
    for name, value in found.items():
        sums[qualified(name).name] += value
    return dict(sums)


def elasticities_by(model: Model, stratum: str, found: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """For each level, the elasticity to each parameter when it changes there alone. They add up to `found`,
    the model's `elasticities`; a parameter for which they would not is nan.
    """
    rare, whole, table = invasion(model), of_whole_parameters(found), {}
    layout = rare.steady.system.layout
    assert layout
    gradient, links = _gradient(rare.leading[0]), _links(model)
    of_channels = np.array([str(channel.levels.get(stratum)) for channel in rare.steady.system.channels])
    own = {name: level for name in model.parameters if (level := levels_of(model, name).get(stratum))}
    for level in layout.axes[stratum].levels:
        entries = _exact([gradient], (of_channels == level) * 1.0, links)
        entries |= {name: found[name] if at == level else 0.0 for name, at in own.items()}
        table[level] = of_whole_parameters(entries)
    for name, value in whole.items():
        if not abs(sum(row[name] for row in table.values()) - value) < 1e-4:
            for row in table.values():
                row[name] = np.nan
    return table


@dataclass(frozen=True)
class Crossing(Result):
    """The value of a parameter at which R0 reaches a target, or the reason why there is none.

    Attributes
    ----------
    value : float or None
        The value, or None.
    status : str
        "found", "never" or "not found". "never" means that R0 stays on one side of the target, and that it
        has levelled off or is moving away at both ends of the parameter's range. "not found" means that the
        search ended without showing this.
    """

    value: float | None
    status: str


def _edge(is_valid: Callable[[float], bool], valid: float, invalid: float) -> float:
    """Close in on the end of the valid values, as for an efficacy that may not pass 1."""
    for _ in range(50):
        middle = (valid + invalid) / 2
        valid, invalid = (middle, invalid) if is_valid(middle) else (valid, middle)
    return valid


def _stays_away(gaps: list[float], at_an_end: bool) -> bool:
    """Whether a function seen at these distances from its target will not reach it further on."""
    steps = np.diff(gaps)
    noise = 1e-9 * max(gaps)
    if (steps > noise).any() and (steps < -noise).any():
        return False
    return at_an_end or len(steps) == 0 or steps[-1] >= -1e-3 * gaps[-1]


def crossing(
    model: Model,
    parameter: str,
    function: Callable[[Model], float],
    *,
    up_to_failure: bool = False,
    at_once: Callable[[Array], Array] | None = None,
) -> Crossing:
    """The value of a parameter nearest to its own at which a function of the model is zero.

    `up_to_failure` also closes in on a value at which the function fails, for one that does so cheaply.
    `at_once` gives the function for many values, with nan where it cannot. It only serves to find a bracket.
    """

    def changed(value: float) -> Model | None:
        try:
            check_rates(varied := model.with_parameters({parameter: value}))
        except InputError:
            return None
        return varied

    @cache
    def excess(value: float) -> float:
        varied = changed(value)
        try:
            return np.nan if varied is None else function(varied)
        except InputError:
            return np.nan

    def last_valid(valid: float, invalid: float, by_rates: bool) -> float:
        """Checking the rates is much quicker than the function, which usually lasts as far as they do."""
        if by_rates:
            edge = _edge(lambda value: changed(value) is not None, valid, invalid)
            if not np.isnan(excess(edge)):
                return edge
        return _edge(lambda value: not np.isnan(excess(value)), valid, invalid)

    own, start = model.value(parameter), function(model)
    if start == 0:
        return Crossing(own, "found")
    factors, side = np.geomspace(1.1, 1e6, 40), np.sign(start)
    ladders = [np.append(own / factors, 0.0), own * factors] if own else [np.geomspace(1e-6, 1e6, 80)]
    rungs = np.concatenate(ladders)
    # Only a value that is clearly on the starting side is taken as it is.
    known = {rung: gap for rung, gap in zip(rungs, at_once(rungs) if at_once else ()) if side * gap > 1e-6}
    if own and not known and side * excess(rungs[0]) > abs(start):
        # The function moves away from zero downward. A root upward would cut that ladder short.
        ladders.reverse()
    best, never = np.inf, True
    for ladder in ladders:
        last, gaps, at_an_end = own, [abs(start)], ladder[-1] == 0
        for value in ladder:
            if abs(last - own) >= abs(best - own):
                break
            if value in known:
                last = value
                gaps.append(abs(known[value]))
                continue
            past_the_edge = np.isnan(excess(value))
            if past_the_edge:
                # Beyond lie either impossible rates, or values at which the function could not be computed.
                at_an_end = value == 0 or changed(value) is None
                never &= at_an_end
                if value == 0 or not (at_an_end or up_to_failure):
                    break
                value = last_valid(last, value, at_an_end)
            if np.sign(excess(value)) != side and not (past_the_edge and excess(value) == 0):
                # The function may jump past its target, as when a rate of 0 cuts off a route.
                never = False
                with suppress(ValueError):
                    root = root_between(excess, last, value, xtol=1e-300, rtol=1e-13)
                    if abs(excess(root)) < 1e-6:
                        best = min(best, root, key=lambda found: abs(found - own))
                break
            last = value
            gaps.append(abs(excess(value)))
            if past_the_edge:
                break
        never &= _stays_away(gaps, at_an_end)
    if np.isfinite(best):
        return Crossing(float(best), "found")
    return Crossing(None, "never" if never else "not found")


def solve_for(model: Model, parameter: str, function: Callable[[Model], float]) -> float | None:
    return crossing(model, parameter, function).value


def critical_crossing(
    model: Model, parameter: str, *, target: float = 1.0, prevalence: bool = False
) -> Crossing:
    """Find the value of a parameter at which R0 reaches a target, or say why there is none.

    Parameters
    ----------
    model : Model
        The model.
    parameter : str
        The parameter to vary.
    target : float, default 1.0
        The value of R0 to reach.
    prevalence : bool, default False
        Use `r0_prevalence` in place of `r0`.

    Returns
    -------
    Crossing
        The same value as `critical_value` gives, with a status.
    """
    number = r0_prevalence if prevalence else r0

    def at_once(values: Array) -> Array:
        structure = structure_like(model) if parameter in model.parameters else None
        if structure is None:
            return np.full(len(values), np.nan)
        many = Invasions(structure, structure.vectors({parameter: values}))
        return (many.r0_prevalence if prevalence else many.r0) - target

    return crossing(model, parameter, lambda changed: number(changed) - target, at_once=at_once)


def critical_value(
    model: Model, parameter: str, *, target: float = 1.0, prevalence: bool = False
) -> float | None:
    """Find the value of a parameter at which R0 reaches a target.

    The search covers 0, and values up to a million times smaller or larger, as far as the rates stay
    non-negative.

    Parameters
    ----------
    model : Model
        The model.
    parameter : str
        The parameter to vary.
    target : float, default 1.0
        The value of R0 to reach.
    prevalence : bool, default False
        Use `r0_prevalence` in place of `r0`.

    Returns
    -------
    float or None
        The value that is nearest to the parameter's own, or None if none is found.
    """
    return critical_crossing(model, parameter, target=target, prevalence=prevalence).value
