"""The whole people with whom a run starts, and the nodes on which a caller places them."""

from collections.abc import Hashable, Mapping

import numpy as np

from ode.analysis import resized, with_whole_counts
from ode.common import Array, InputError, note, unknown
from ode.dynamics import people, system_of
from ode.model import Model, beginnings, copies_of

from ..networks import (
    Network,
    filling,
    node_classes_of,
    partitions_of,
)


def rounded_population(
    model: Model, network: Network | None, placement: Mapping[Hashable, str] | None = None
) -> Model:
    """The model in whole women, filling a given graph with the kinds of people that its nodes are."""
    if network is None or network.kind != "graph":
        return with_whole_counts(model)
    model, partitions = _as_large_as(model, network), partitions_of(model)
    node_classes = node_classes_of(
        network, model, partitions, placement_of(model, network, placement) if placement else None
    )
    return filling(model, network, partitions, node_classes) if node_classes else model


def _as_large_as(model: Model, network: Network) -> Model:
    nodes, women = len(network.labels), model.initial[partitions_of(model).partnered].sum() / copies_of(model)
    population = network.population_for(model) or nodes
    if women == nodes or (model.scale != 1 and model.headcount == population):
        return with_whole_counts(model)
    if model.scale == 1:
        note(
            f"{model.name} is scaled to {population:,} {people(model)}, to fill "
            f"the {nodes:,} nodes of {network.name}."
        )
        return resized(model, population)
    if model.headcount == nodes:
        note(
            f"children have no node, so {nodes - women:,.0f} are empty. A "
            f"population of {population:,} fills them."
        )
        return model
    raise InputError(
        f"{network.name} has {nodes:,} nodes, but {women:,.0f} {people(model)} can have partners. "
        f"Leave out --population, or make it {population:,}."
    )


def _single(model: Model, compartment: str) -> int:
    first, *others = beginnings(model, compartment)
    return model.index(compartment) if others else first


def placement_of(model: Model, network: Network | None, placement: Mapping[Hashable, str]) -> Array:
    if network is None or network.kind != "graph":
        raise InputError("`placement` names nodes, so it needs a given graph as the network.")
    index = {label: k for k, label in enumerate(network.labels)}
    occupants = np.full(len(index), -1)
    for label, compartment in placement.items():
        if label not in index:
            raise unknown("node", str(label), map(str, list(index)[:1000]))
        occupants[index[label]] = _single(model, compartment)
    return occupants


def refuse_overplacing(model: Model, occupants: Array) -> None:
    available = model.initial * system_of(model).partnered
    for name, wanted, count in zip(
        model.names, np.bincount(occupants + 1, minlength=len(available) + 1)[1:], available
    ):
        if wanted > count:
            raise InputError(
                f"`placement` puts {wanted} women in {name}, but {count:.0f} with partners start there."
            )
