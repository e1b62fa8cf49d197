"""Infection from outside the population, as transitions of the model itself, so that every engine has it.

Each infection gets a twin with the same ends. The twin's rate is the outside force, RATE / N, times the
susceptibility of those whom it infects. That is read off the infection's own rate, as a formula, so that it
follows a scenario that changes a vaccine's efficacy.
"""

from __future__ import annotations

import re
from itertools import product

import numpy as np

from ..common import Array, listed, note
from ..dynamics import living_of, system_of, vector
from ..model import (
    Expr,
    Model,
    Qualified,
    Transition,
    levels_of,
    multiply,
    nested,
    quotient,
    render,
    scope_of,
    structure_of,
    sum_of,
)
from .hosts import not_people
from .rewriting import (
    Document,
    DoesNotApply,
    document_of,
    fresh_name,
    kinds_of,
    non_negative,
    rebuilt,
    renamed_event,
    tallies_in,
)
from .susceptibility import Infection, Susceptibilities, infections_of, protection

_PREFIX = "imported_"


def is_imported(transition: Transition) -> bool:
    """Whether it is one of the twins that `with_imports` adds."""
    return transition.infection and transition.name.startswith(_PREFIX)


def _parameter(model: Model) -> str | None:
    """The name of the parameter that `with_imports` added, if it was used."""
    if not any(map(is_imported, model.transitions)):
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


def _type_shares(model: Model, document: Document, infection: Infection, reference: Infection) -> Expr:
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
    living, layout = living_of(model) & ~not_people(model), structure_of(model)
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
    infections = infections_of(model, document)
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
    susceptibilities = Susceptibilities(model, infections)
    for infection in infections:
        old = infection.transition.name
        name = fresh_name(document, _PREFIX + old)
        susceptibility, reference = susceptibilities.of(infection)
        susceptibility = multiply(susceptibility, protection(model, reference))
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
    rate = non_negative("the rate of imports", rate)
    if _parameter(model) is None:
        if rate == 0:
            return model
        model = _added(model)
    return model.with_parameters({str(_parameter(model)): rate / _people_a_unit(model)})
