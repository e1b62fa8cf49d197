"""Simple accounts of a printed number that differs. One that fits is a possibility, not a finding of fact."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import permutations

import numpy as np

import ode
from ode.analysis import derived_parameters, quantity
from ode.dynamics import check_rates

from .file import Claim, Claims
from .trials import matches, number_of, paper_value


def _readings(claims: Claims, model: ode.Model) -> Iterator[tuple[str, dict[str, float]]]:
    """One parameter dropped, then other values that the paper gives."""
    own = model.values
    yield from ((f"with {name} = 0", {name: 0.0}) for name, value in own.items() if value)
    together = {name: values[0] for name, values in claims.alternatives.items() if values}
    settings = [
        *(claim.set for claim in claims.claims),
        *(scenario.set for scenario in model.scenarios.values()),
    ]
    pairs = [(n, v) for n, values in claims.alternatives.items() for v in values] + [
        p for s in settings for p in s.items()
    ]
    for change in [together, *({name: value} for name, value in dict.fromkeys(pairs))]:
        if any(own[name] != value for name, value in change.items()):
            yield "with " + " and ".join(f"{name} = {value:g}" for name, value in change.items()), change


def _first_fit(claims: Claims, model: ode.Model, fits: Callable[[ode.Model], bool]) -> str | None:
    for words, change in _readings(claims, model):
        with suppress(ode.InputError):
            check_rates(changed := model.with_parameters(change))
            if fits(changed):
                return words
    return None


def _splittings(model: ode.Model) -> Iterator[tuple[str, ode.Model]]:
    """The model with other terms counted as new cases (van den Driessche and Watmough 2002, section 4).

    Each gives another R0 with the same threshold. The terms into one infected compartment change together:
    its infections stop counting, or else the production of it, or the progression to it, begins to count.
    """
    infected = {name.partition("[")[0] for name, part in model.compartments.items() if part.infected}
    groups: dict[tuple[bool, str], list[str]] = defaultdict(list)
    for transition in model.transitions:
        target, sources = (transition.target or "").partition("[")[0], transition.sources
        from_infected = all(source.partition("[")[0] in infected for source in sources)
        if target in infected and transition.wait is None and (transition.infection or from_infected):
            groups[transition.infection, target].append(transition.name)
    for (is_counted, target), names in groups.items():
        changed = tuple(
            t.model_copy(update={"infection": not is_counted}) if t.name in names else t
            for t in model.transitions
        )
        if any(transition.infection for transition in changed):
            how = "is not counted" if is_counted else "is also counted"
            words = f"in which the flow into {target} ({', '.join(names)}) {how} as new cases"
            yield words, model.replace(transitions=changed)


def _other_splitting(claim: Claim, model: ode.Model, fits: Callable[[ode.Model], bool]) -> str | None:
    for words, other in _splittings(model) if claim.quantity == "r0" else ():
        with suppress(ode.InputError):
            if fits(other):
                return (
                    f"The printed {'formula' if claim.kind == 'formula' else 'value'} is what another "
                    f"next-generation splitting gives, {words}. Both splittings are valid, and have the same "
                    "threshold of 1."
                )
    return None


def _explain_formula(claim: Claim, claims: Claims, model: ode.Model) -> str:
    measure, formula = number_of(claim, claims), claim.formula or 0.0
    # Nudged, so that two parameters that happen to be equal cannot be taken for each other.
    nudges = np.random.default_rng(0).uniform(0.9, 0.99, len(model.parameters))
    derived = derived_parameters(model)
    model = model.with_parameters(
        {
            name: value * nudge
            for (name, value), nudge in zip(model.values.items(), nudges)
            if name not in derived
        }
    )

    def close(a: float | None, b: float) -> bool:
        return bool(a and np.isclose(a, b, rtol=1e-6, atol=0))

    stated = paper_value(formula, claims, model)
    if splitting := _other_splitting(claim, model, lambda other: close(measure(other), stated)):
        return splitting
    factors = {"": 1.0} | {f" times {name}": value for name, value in model.values.items() if value}
    factors |= {
        f" times {a}/{b}": model.value(a) / model.value(b)
        for a, b in permutations(model.parameters, 2)
        if model.value(a) * model.value(b)
    }
    cases = [("", model)] + [
        (f" with {name} = 0", model.with_parameters({name: 0.0})) for name in model.parameters
    ]
    for words, case in cases:
        with suppress(ode.InputError):
            value = measure(case) or 0.0
            for times, factor in factors.items():
                if close(value * factor, stated) and (words or times):
                    how = ",".join(filter(None, [words, times]))
                    return f"The printed formula equals the computed quantity{how}."
    return ""


def explain(claim: Claim, claims: Claims, model: ode.Model) -> str:
    if claim.kind == "formula":
        return _explain_formula(claim, claims, model)
    if claim.kind not in ("value", "index", "threshold") or claim.method == "prcc":
        return ""
    printed, measure, formula = claim.printed, number_of(claim, claims), claim.formula
    if words := _other_splitting(claim, model, lambda other: matches(printed, measure(other))):
        return words
    if formula is not None and matches(printed, paper_value(formula, claims, model)):
        return (
            "The printed value is what the paper's own formula gives; that "
            "formula differs from the computed quantity."
        )
    # With fewer than three digits, something would fit by chance.
    if len(re.sub(r"\D", "", str(printed)).lstrip("0")) < 3:
        return ""
    if matches(printed, -(measure(model) or 0.0)):
        return "The printed value has the right size and the opposite sign."
    if claim.kind == "index" and (value := model.values.get(str(claim.parameter))):
        slope = (measure(model) or 0.0) * quantity(claim.quantity)(model) / value
        if matches(printed, slope):
            return (
                f"The printed value is the plain derivative of {claim.quantity} by {claim.parameter}, "
                f"without the factor {claim.parameter}/{claim.quantity} that makes it an elasticity."
            )
    if words := _first_fit(claims, model, lambda changed: matches(printed, measure(changed))):
        return f"The printed value is what the model gives {words}."
    if formula is None:
        return ""
    words = _first_fit(claims, model, lambda changed: matches(printed, paper_value(formula, claims, changed)))
    gives = f"The paper's own formula gives {paper_value(formula, claims, model):.6g}"
    return f"{gives}, and the printed value {words}." if words else f"{gives}."
