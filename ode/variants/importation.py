"""Infection from outside the population, as transitions of the model itself, so that every engine has it.

Each infection gets a twin with the same ends. The twin's rate is the outside force, RATE / N, times the
susceptibility of those whom it infects. That is read off the infection's own rate, as a formula, so that it
follows a scenario that changes a vaccine's efficacy.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from dataclasses import dataclass
from itertools import product
from numbers import Real

import numpy as np

from ..common import Array, InputError, clip, listed, note
from ..dynamics import groups_of, living_of, system_of, vector
from ..model import (
    Expr,
    Model,
    Qualified,
    Transition,
    calls_in,
    divide,
    factors_of,
    is_sum,
    levels_of,
    multiply,
    names_in,
    nested,
    qualified,
    quotient,
    render,
    scope_of,
    structure_of,
    sum_of,
)
from .rewriting import (
    Document,
    DoesNotApply,
    Table,
    counts_of,
    document_of,
    fresh_name,
    inlined,
    kinds_of,
    rebuilt,
    renamed_event,
    tallies_in,
    with_leaves,
)

_PREFIX = "imported_"


@dataclass(frozen=True, eq=False)
class _Infection:
    """A rate per person of `coefficient` times `force`. Only the force depends on the state."""

    transition: Transition
    table: Table
    coefficient: Expr
    force: Expr
    groups: frozenset[int]

    @property
    def sources(self) -> list[str]:
        return list(self.table["from"])

    @property
    def targets(self) -> set[str]:
        return {self.table["to"]} if isinstance(self.table["to"], str) else set(self.table["to"])


def _parameter(model: Model) -> str | None:
    """The name of the parameter that `with_imports` added, if it was used."""
    if not any(t.infection and t.name.startswith(_PREFIX) for t in model.transitions):
        return None
    return max((name for name in model.parameters if re.fullmatch("imports_*", name)), default=None)


def _people_a_unit(model: Model) -> float:
    """How many simulated people a count of 1 in the model's formulas stands for."""
    x = model.initial
    if model.population is not None and (x != np.round(x)).any():
        return model.scale * model.population / float(x.sum())
    return model.scale


def import_rate(model: Model) -> float:
    """The RATE of `with_imports`, at the size that the model has now."""
    name = _parameter(model)
    return 0.0 if name is None else model.value(name) * _people_a_unit(model)


def without_imports(model: Model) -> Model:
    """With the rate of importation at 0, so that there is a disease-free state and an R0."""
    name = _parameter(model)
    return model if name is None else model.with_parameters({name: 0.0})


def _as_move(model: Model, transition: Transition, table: Table) -> Table | None:
    """A general reaction such as S + I -> 2 I, as the move of the one who is infected."""
    if transition.sources:
        return table if transition.targets and not transition.wait else None
    infected = kinds_of(model, system_of(model).infected)
    change = Counter(transition.products)
    change.subtract(transition.reactants)
    left = [name for name, step in change.items() if step == -1 and qualified(name).name not in infected]
    entered = [name for name, step in change.items() if step == 1 and qualified(name).name in infected]
    if len(left) != 1 or len(entered) != 1:
        return None
    only = {"only": table["only"]} if "only" in table else {}
    return {"name": transition.name, "from": left, "to": entered[0], "infection": True} | only


def _infections(model: Model, document: Document) -> list[_Infection]:
    counts, members, found = counts_of(model) | {"contacts"}, groups_of(model).buckets, []

    def reads_state(factor: Expr) -> bool:
        return any(qualified(name).name in counts for name in names_in(factor))

    for transition, written in zip(model.transitions, document["transitions"]):
        table = _as_move(model, transition, written) if transition.infection else None
        if table is None:
            continue
        above, below = factors_of(inlined(model, transition.rate))
        if not transition.sources:
            own = [name for name in (table["from"][0], f"own.{table['from'][0]}") if name in above]
            above.remove(own[0]) if own else below.append(table["from"][0])
        if not any(map(reads_state, above)):
            continue
        force = quotient(*(sorted(filter(reads_state, side), key=render) for side in (above, below)))
        coefficient = quotient(*([f for f in side if not reads_state(f)] for side in (above, below)))
        groups = np.flatnonzero(members[:, model.select(*table["from"])].any(axis=1))
        found.append(_Infection(transition, table, coefficient, force, frozenset(groups.tolist())))
    return found


def _rank(model: Model, infection: _Infection, source: str) -> tuple[bool, bool, int, int]:
    """The lowest is taken for fully susceptible: uninfected, called so, and with the plainest rate."""
    first = int(model.select(source).argmax())
    compartment = model.compartments[model.names[first]]
    is_called_so = source[0] in "Ss" or compartment.label.lower().startswith("susceptible")
    return compartment.infected, not is_called_so, sum(map(len, factors_of(infection.coefficient))), first


def _ratio(top: Expr, bottom: Expr) -> Expr:
    """Without their common factors, so that it stays right if one of those is set to 0."""
    above, below = map(Counter, factors_of(divide(top, bottom)))
    return quotient(list((above - below).elements()), list((below - above).elements()))


def _share(part: Expr, parts: list[Expr]) -> Expr:
    """part / sum(parts), without the factors that they all have."""
    sides = [list(map(Counter, factors_of(one))) for one in (part, *parts)]
    common = [Counter(side) for side in sides[0]]
    for above, below in sides:
        common = [common[0] & above, common[1] & below]
    top, *terms = (
        quotient(list((above - common[0]).elements()), list((below - common[1]).elements()))
        for above, below in sides
    )
    return _ratio(top, sum_of(terms))


class _Susceptibilities:
    """Each infection's rate as a multiple of that of the fully susceptible."""

    def __init__(self, model: Model, infections: list[_Infection]) -> None:
        self.model, self.infections = model, infections

    def _reference(self, among: list[_Infection], of: _Infection) -> tuple[_Infection, str]:
        choices = [(one, source) for one in among if one.groups >= of.groups for source in one.sources]
        return min(choices, key=lambda choice: _rank(self.model, *choice))

    def _leaving(self, source: str, like: _Infection) -> list[_Infection]:
        """The infections that take the same people out of this compartment."""
        first = int(self.model.select(source).argmax())
        return [
            one
            for one in self.infections
            if self.model.select(*one.sources)[first] and one.transition.only == like.transition.only
        ]

    def _with_unit_counts(self, infection: _Infection) -> Expr:
        if any(map(is_sum, calls_in([infection.force]))):
            raise DoesNotApply(
                f"the rate of {infection.transition.name} is not a multiple of that of the fully "
                "susceptible, so it does not show how far its people are protected from infection from "
                "outside. Write it like (1 - efficacy) * force, or add the importation to the model's file."
            )
        counts = counts_of(self.model)
        force = with_leaves(infection.force, lambda leaf: 1.0 if leaf.name in counts else str(leaf))
        return multiply(infection.coefficient, force)

    def of(self, infection: _Infection) -> tuple[Expr, _Infection]:
        """The multiple, and the infection of the fully susceptible.

        Where those meet several forces, as of several types, each gets an equal part.
        """
        alike = [one for one in self.infections if one.force == infection.force]
        reference, source = self._reference(alike, infection)
        best, best_source = self._reference(self.infections, infection)
        if best_source != source and best_source not in reference.sources:
            theirs = self._leaving(best_source, best)
            if any(one.targets & infection.targets for one in theirs):
                return _share(
                    self._with_unit_counts(infection), list(map(self._with_unit_counts, theirs))
                ), best
            if _rank(self.model, best, best_source)[:2] < _rank(self.model, reference, source)[:2]:
                note(
                    f"{source} has a force of infection of its own, so it is taken to be fully susceptible "
                    "to infection from outside."
                )
        leaving = self._leaving(source, reference)
        coefficients = [one.coefficient for one in leaving if one.force == infection.force]
        forces = float(len({one.force for one in leaving}))
        return divide(_share(infection.coefficient, coefficients), forces), reference


def _type_shares(model: Model, document: Document, infection: _Infection, reference: _Infection) -> Expr:
    """A rate that differs by type is not divided among the types, so its twin must do that itself."""
    layout, shares = structure_of(model), []
    if layout is None:
        return 1.0
    scope = scope_of(model, layout)
    needed = scope.needs(scope.lowered(infection.transition.rate)).own
    needed = needed.intersection(*(route.levels for route in layout.routes(infection.transition)))
    for name in sorted(needed - set(layout.personal)):
        caught = {route.levels.get(name) for route in layout.routes(reference.transition)}
        table = {
            "by": [name],
            "value": [1 / len(caught)] * len(layout.axes[name].levels),
            "label": f"Share of imported cases by {name}",
        }
        known = [key for key, other in document["parameters"].items() if other == table]
        shares.append(known[0] if known else fresh_name(document, f"import_share_{name}"))
        document["parameters"][shares[-1]] = table
    return quotient(list(shares), [])


def _exposed_strata(model: Model) -> Array:
    """For each entry of the state, whether anybody of its stratum can be infected by others at all."""
    system = system_of(model)
    if not (system.layout and system.layout.personal):
        return np.ones(system.size, bool)
    with np.errstate(all="ignore"):
        rates = system.rates(np.ones(system.size), vector(model))
    numbers = system.layout.stratum_numbers
    exposed = np.isin(numbers, numbers[system.changed_by(system.infection & (rates > 0), -1)])
    return exposed if exposed.any() else np.ones(system.size, bool)


def _living(model: Model, whose: str) -> Expr:
    living, layout = living_of(model), structure_of(model)
    if living.all():
        return str(Qualified(whose, model.total, ""))
    terms: list[Expr] = []
    for kind in kinds_of(model, living):
        has = layout.kinds[kind].levels.items() if layout else ()
        # Without a selection, an infection with one type would count only those who have that type.
        types = [f"{axis}={v}" for axis, some in has if layout and layout.axes[axis].of for v in some]
        terms.append(str(Qualified(whose, kind, ",".join(types))))
    return sum_of(terms)


def _outside_force(model: Model, document: Document, rate: str) -> str:
    system, exposed = system_of(model), _exposed_strata(model)
    people, factor = render(_living(model, ""), 3), ""
    if system.layout and not exposed.all():
        axes = {name: system.layout.axes[name].levels for name in system.layout.personal}
        inside = {system.layout.stratum_of(levels_of(model, n)) for n in np.array(model.names)[exposed]}
        name = fresh_name(document, "exposed")
        document["parameters"][name] = {
            "by": list(axes),
            "value": nested(
                [float(v in inside) for v in product(*axes.values())], [*map(len, axes.values())]
            ),
            "label": "1 in the strata that infection from outside reaches",
        }
        people, factor = f"sum(partner.{name} * {render(_living(model, 'partner'), 3)})", f"{name} * "
    changes_size = np.bincount(system.steps.channels, system.steps.steps).any()
    if changes_size or factor or not living_of(model).all():
        # A small population can be empty for a while, and its force must stay finite.
        least = min(1 / _people_a_unit(model), 1e-3 * float(model.headcount) / model.scale) or 1.0
        people = f"max({people}, {least:.3g})"
    return f"{factor}{rate} / {people}"


def _added(model: Model) -> Model:
    document = document_of(model)
    infections = _infections(model, document)
    if not infections:
        raise DoesNotApply(
            f"{model.name} has no infection that moves a person from one compartment to another, so nobody "
            "can be infected from outside. Mark such a transition with infection = true, or use --infected."
        )
    moved = {one.transition.name for one in infections}
    if others := [t.name for t in model.transitions if t.infection and t.name not in moved]:
        note(f"infection from outside does not add to {listed(others)}.")
    rate, force = fresh_name(document, "imports"), fresh_name(document, "outside_force")
    document["parameters"][rate] = {
        "value": 0.0,
        "label": f"Cases from outside in a {model.time_unit}, if everybody is susceptible",
    }
    document["definitions"][force] = _outside_force(model, document, rate)
    susceptibilities = _Susceptibilities(model, infections)
    for infection in infections:
        old = infection.transition.name
        name = fresh_name(document, _PREFIX + old)
        susceptibility, reference = susceptibilities.of(infection)
        factor = multiply(susceptibility, _type_shares(model, document, infection, reference))
        twin = {key: value for key, value in infection.table.items() if key != "label"}
        document["transitions"].append(twin | {"name": name, "rate": render(multiply(factor, force))})
        document.setdefault("accepted", {})[name] = "These cases are infected outside the population."
        for tally in tallies_in(document):
            tally |= {new: weight for key, weight in tally.items() if (new := renamed_event(key, old, name))}
    return rebuilt(document)


def with_imports(model: Model, rate: float) -> Model:
    """Make a copy of the model in which people are also infected from outside the population.

    The outside force of infection is `rate` / N, where N is the number alive at that moment. A vaccine or
    immunity protects against it as it does against the model's own force. Each infection NAME gets a twin,
    `imported_NAME`, which counts toward the same outcomes.

    Parameters
    ----------
    model : Model
        The model, at the size at which you will run it. If you resize the copy, the force stays the same,
        so the number of imported cases changes with the size.
    rate : float
        The number of cases in a time unit if everybody were susceptible. It replaces any earlier `rate`.

    Returns
    -------
    Model
        The copy. With a `rate` above 0 it has no disease-free state, and so no R0.

    Examples
    --------
    >>> model = with_imports(load_model("gurmu", start="disease-free", population=500), 2.0)
    >>> model.transitions[-1].name
    'imported_infection'
    """
    if isinstance(rate, bool) or not isinstance(rate, Real) or not 0 <= float(rate) < math.inf:
        raise InputError(f"the rate of imports must be a finite number of 0 or more, not {clip(rate)}.")
    if _parameter(model) is None:
        if rate == 0:
            return model
        model = _added(model)
    return model.with_parameters({str(_parameter(model)): float(rate) / _people_a_unit(model)})
