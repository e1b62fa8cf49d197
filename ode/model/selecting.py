"""Names and selections, such as `I[f]` and `c[high]`, as places in a model's state and parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
from pydantic import PrivateAttr

from ..common import Array, InputError, clip, sizes, unknown
from .calls import Expr
from .expressions import names_in, parse, qualified
from .schema import Schema
from .structure import (
    Axis,
    Counts,
    Layout,
    Levels,
    Pools,
    Sums,
    divisors,
    grouped,
    pools_of,
    read_by,
    scope_of,
    shared_slots,
)


class Structured(Schema):
    """The part of `Model` that knows its strata and stages."""

    _layout: Layout | None = PrivateAttr(None)

    @property
    def headcount(self) -> float:
        """The number of people at the start. With independent types, `initial` holds each once a type."""
        return float(self.initial.sum()) / copies_of(self)

    def index(self, compartment: str) -> int:
        """Find the position of a single compartment in a state vector.

        Parameters
        ----------
        compartment : str
            Its name, such as "I" or "I[f,high]".

        Returns
        -------
        int
            Its position in `names`.
        """
        first, *others = places_of(self, compartment)
        if others:
            raise InputError(
                f"{clip(compartment)} is a sum of {len(others) + 1} strata or stages, where one is needed. "
                f"Name one, such as {self.names[first].partition('#')[0]}; `select` gives them all."
            )
        return first

    def select(self, *selections: str) -> Array:
        """Mark the entries of a state vector that belong to some compartments.

        Parameters
        ----------
        *selections : str
            Compartments, or selections such as "I[f]" and "I[15-24]".

        Returns
        -------
        ndarray
            A Boolean mask in the order of `names`.
        """
        mask = np.zeros(len(self.compartments), bool)
        mask[[index for text in selections for index in places_of(self, text)]] = True
        return mask

    def sums(self, by: str | Iterable[str] | None = None) -> Sums:
        """Add up the compartments over some of the strata.

        Parameters
        ----------
        by : str or iterable of str, optional
            The strata to keep apart, such as "sex". The other strata are added up. By default all strata are
            kept apart, and "total" adds up all of them.

        Returns
        -------
        Sums
            Its `names` are those of the sums, and its method `of(states)` computes them along the last axis
            of an array.
        """
        layout = self._layout
        axes = read_by(by, layout)
        if layout is None:
            return grouped(((k, name, {}) for k, name in enumerate(self.names)), axes, None)
        if (key := ("sums", axes)) not in layout.memo:
            cells = ((k, slot.cell.kind, slot.cell.levels) for k, slot in enumerate(layout.slots.values()))
            layout.memo[key] = replace(grouped(cells, axes, layout), shared=shared_slots(layout))
        return layout.memo[key]

    def value(self, parameter: str) -> float:
        """Give the value of one parameter.

        Parameters
        ----------
        parameter : str
            Its name. A selection of several entries, such as "c" for "c[low]" and "c[high]", is accepted if
            they all have the same value.

        Returns
        -------
        float
            The value.
        """
        first, *others = entries_of(self, parameter)
        value = self.parameters[first].value
        if any(self.parameters[other].value != value for other in others):
            raise InputError(f"{parameter} has several values. Name one, such as {first}.")
        return value


def structure_of(model: Structured) -> Layout | None:
    """The model's strata and stages; None if it has neither, nor anything else to expand."""
    return model._layout


def has_cohorts(model: Structured) -> bool:
    return bool(model._layout and model._layout.cohort_axis)


def refuse_cohorts(model: Structured, answer: str) -> None:
    """For whatever takes the ODE to have no schedule. It would describe a model in which nobody ages."""
    if has_cohorts(model):
        raise sizes.TooLarge(
            f"{answer} was not computed: it needs an ODE without jumps, and the cohorts of {model.name} age "
            'once a year. To age people at a rate, remove ageing = "cohorts".'
        )


def copies_of(model: Structured) -> int:
    """How many times a state holds each person: once for each independent type."""
    return model._layout.copies if model._layout else 1


def types_of(model: Structured) -> Pools | None:
    """The copies of the population, if the model has independent types."""
    return pools_of(model._layout)


def refuse_types(model: Structured, answer: str) -> None:
    """For whatever takes a person to be in one compartment at a time."""
    if types_of(model):
        raise sizes.TooLarge(
            f"{answer} was not computed: it needs each person to be in one compartment, and in {model.name} "
            "she has one for each independent type. Use a model of one type."
        )


def weights_of(model: Structured, *texts: str) -> Array:
    """The weights that add up these selections of a state. They are 1 but for a mean over types."""
    weights, shared = np.zeros(len(model.compartments)), shared_slots(model._layout)
    places = sorted({place for text in texts for place in places_of(model, text)})
    weights[places] = 1 / np.array(divisors(places, shared))
    return weights


def people_in(model: Structured, mask: Array) -> Array:
    """The weights that count the people of a mask, such as all women, once and not once for each type."""
    pools = types_of(model)
    return mask / (max(len(np.unique(pools.type[mask & pools.is_shared])), 1) if pools else 1)


def age_axis(model: Structured) -> Axis | None:
    axes = model._layout.axes.values() if model._layout else ()
    return next((axis for axis in axes if axis.bands and not axis.of), None)


def places_of(model: Structured, text: str) -> list[int]:
    """The entries of a state vector that a compartment or a selection stands for."""
    layout = model._layout
    if layout is None:
        if text not in model.compartments:
            raise unknown("compartment", text, model.compartments)
        return [model.names.index(text)]
    if text in layout.slots:
        return [layout.places[text]]
    return [layout.places[slot.name] for slot in layout.slots_in(text)]


def selections(model: Structured, texts: Iterable[str]) -> Sums:
    """A sum for each of these compartments or selections."""
    layout, names = model._layout, tuple(texts)
    chosen = [layout.selection(text.partition("#")[0])[1].choice if layout else {} for text in names]
    levels = tuple({axis: some[0] for axis, some in one.items() if len(some) == 1} for one in chosen)
    members = tuple(places_of(model, text) for text in names)
    return Sums(names, members, levels, tuple(model.strata), shared_slots(layout))


def margins(model: Structured) -> Sums:
    """Each compartment's total, and its sums by each stratum."""
    return sum((model.sums([axis]) for axis in model.strata), model.sums("total"))


def beginnings(model: Structured, text: str) -> list[int]:
    """As `places_of`, but only the first stage of each wait."""
    names, places = model.names, places_of(model, text)
    if (layout := model._layout) is None:
        return places
    return [k for k in places if set(layout.slots[names[k]].stages.values()) <= {1}] or places


def entries_of(model: Structured, text: str) -> list[str]:
    """The single parameters that a name or a selection stands for."""
    if text in model.parameters:
        return [text]
    if model._layout and (found := model._layout.entries_in(text)):
        return found
    if text in model.definitions:
        formula = model.definitions[text]
        cure = "Set what that uses." if names_in(parse(formula)) else "Change it in the model's file."
        raise InputError(f"{text} is not a parameter: it is defined as {clip(formula)}. {cure}")
    if (name := qualified(text).name) in model.parameters:
        raise InputError(
            f"{name} has no strata, so {clip(text)} names nothing. Give it `by` in the model's file."
        )
    raise unknown("parameter", text, dict.fromkeys(qualified(name).name for name in model.parameters))


def levels_of(model: Structured, name: str) -> Levels:
    """Those of a single compartment or parameter."""
    layout = model._layout
    if layout is None:
        return {}
    return layout.slots[name].cell.levels if name in layout.slots else layout.entry_levels.get(name, {})


def read_at(model: Structured, formula: str | float, levels: Levels) -> Expr:
    """A formula in terms of single entries, for somebody with these levels."""
    if model._layout is None:
        for name in names_in(parse(formula)) if isinstance(formula, str) else ():
            if qualified(name).name != name:
                raise InputError(f"{name} refers to strata, and this model has none.")
        return parse(formula)
    scope = scope_of(model, model._layout)
    partner = {
        by.removeprefix("partner."): level for by, level in levels.items() if by.startswith("partner.")
    }
    return scope.read(scope.lowered(formula), levels, partner or None)


def by_name(model: Structured, state: Mapping[str, float]) -> dict[str, float]:
    """Entries of a state vector as results give them."""
    return dict(state) if model._layout is None else Counts(state, model._layout)


def stratum_sizes(model: Structured, state: Array) -> Array:
    """For each entry of a state vector, the size of its stratum of people."""
    layout = model._layout
    if layout is None:
        return np.full(len(state), state.sum())
    return np.bincount(layout.stratum_numbers, state)[layout.stratum_numbers] / layout.copies


def shares_of(model: Structured, text: str) -> dict[str, float]:
    places, names, x = places_of(model, text), model.names, model.initial
    waiting = np.isin(places, beginnings(model, text))
    weights = next(
        w for w in (x[places], stratum_sizes(model, x)[places] * waiting, 1.0 * waiting) if w.any()
    )
    total = weights @ weights_of(model, text)[places]
    return {names[k]: weight for k, weight in zip(places, (weights / total).tolist())}
