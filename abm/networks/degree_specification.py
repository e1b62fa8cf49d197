"""How a network of fixed degrees is built for a model: each side's degrees, and whom its stubs are for."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError, limits, note
from ode.dynamics import reached
from ode.model import Model

from .kinds import shares_with_mean
from .network import Network, drawn_degrees, rewired, small_world
from .node_attributes import NodeClasses, node_classes_of
from .partitions import Partitions, partitions_of


class Stubs(NamedTuple):
    """Each place's degree, and for each of their stubs in turn the side that it is for."""

    degrees: Array
    wants: Array


@dataclass(frozen=True, eq=False)
class DegreeSpecification:
    """`partners[a, b]` is the mean number that a person of side a has on side b, and `shares[a]` the
    distribution of her degree. `node_classes` says who may sit at each node of a given graph, if that is
    known.
    """

    network: Network
    partitions: Partitions
    partners: Array
    shares: list[Array]
    node_classes: NodeClasses | None = None

    def stubs(self, side: int, offset: float, numbers: Array) -> Stubs:
        """For the places with these numbers within a side. Any stretch of them is near the targets."""
        degrees = drawn_degrees(self.shares[side], offset, numbers)
        if np.count_nonzero(self.partners[side]) < 2:
            return Stubs(degrees, np.full(degrees.sum(), self.partners[side].argmax(), np.int16))
        rank = np.arange(degrees.sum()) - np.repeat(np.cumsum(degrees) - degrees, degrees)
        quantiles = (
            np.repeat(offset + numbers * math.sqrt(2), degrees) + rank / np.repeat(degrees, degrees)
        ) % 1
        ends = np.cumsum(self.partners[side])
        return Stubs(degrees, np.searchsorted(ends[:-1], quantiles * ends[-1], "right").astype(np.int16))

    def ring(self, sides: Array, generator: np.random.Generator) -> Array:
        """A small world: each side sits evenly round one ring, and is joined to its nearest of the others."""
        edges, p = [np.empty((0, 2), int)], self.network.settings["p"]
        for a, b in np.argwhere(np.triu(self.partners > 0)):
            ours, theirs = np.flatnonzero(sides == a), np.flatnonzero(sides == b)
            if a == b:
                edges.append(ours[small_world(len(ours), 2 * round(self.partners[a, a] / 2), p, generator)])
            elif len(ours) and len(theirs):
                count = round(min(self.partners[a, b], len(theirs)) * len(ours))
                near = np.arange(count) * len(ours) // max(count, 1)
                degrees = np.bincount(near, minlength=len(ours))
                rank = np.arange(count) - (np.cumsum(degrees) - degrees)[near]
                far = ((2 * near + 1) * len(theirs) // (2 * len(ours)) + rank - degrees[near] // 2) % len(
                    theirs
                )
                edges.append(rewired(ours[near], theirs[far], theirs, p, generator))
        return np.vstack(edges)


def _balanced(partitions: Partitions, sizes: Array, mean: float) -> Array:
    """As a random graph would have it, kept to the pairs that can infect each other. Each part that hangs
    together has the mean degree that was asked for.
    """
    sizes = np.maximum(sizes, 1.0)
    together, offered = reached(partitions.joined, np.eye(len(sizes), dtype=bool)), partitions.joined * sizes
    ends = together @ (sizes * offered.sum(axis=1))
    return offered * (mean * (together @ sizes) / np.maximum(ends, 1e-300))[:, None]


def _of_a_graph(
    network: Network, partitions: Partitions, node_classes: NodeClasses | None, sizes: Array
) -> DegreeSpecification:
    if node_classes is None:
        partners = np.tile(network.mean_degree * sizes / max(sizes.sum(), 1), (partitions.count, 1))
        return DegreeSpecification(network, partitions, partners, [network.shares] * partitions.count)
    side, partners = node_classes.sides(partitions), np.zeros((partitions.count,) * 2)
    np.add.at(partners, tuple(side[np.vstack([network.edges, network.edges[:, ::-1]])].T), 1.0)
    degrees, nodes = (
        np.bincount(network.edges.ravel(), minlength=len(side)),
        np.bincount(side, minlength=partitions.count),
    )
    shares = [
        np.bincount(degrees[side == k]) / count if count else np.ones(1) for k, count in enumerate(nodes)
    ]
    return DegreeSpecification(
        network, partitions, partners / np.maximum(nodes, 1)[:, None], shares, node_classes
    )


def degree_specification_for(
    model: Model, network: Network, placement: Array | None = None, x: Array | None = None
) -> DegreeSpecification:
    """For the sizes at the model's start, or in the state x."""
    partitions = partitions_of(model)
    sizes = partitions.sizes(model.initial if x is None else x)
    if network.kind == "graph":
        return _of_a_graph(network, partitions, node_classes_of(network, model, partitions, placement), sizes)
    if partitions.count == 1:
        return DegreeSpecification(network, partitions, np.array([[network.mean_degree]]), [network.shares])
    partners = _balanced(partitions, sizes, network.mean_degree)
    means = partners.sum(axis=1)
    if means.max() > limits.PARTNERS:
        raise InputError(
            f"those in {partitions.named(model, int(means.argmax()))} are so few that each would need "
            f"{means.max():,.0f} partners. Lower k."
        )
    return DegreeSpecification(
        network, partitions, partners, [shares_with_mean(network, mean) for mean in means]
    )


def note_degrees(model: Model, spec: DegreeSpecification) -> None:
    means = spec.partners.sum(axis=1)
    if spec.network.kind != "graph" and not np.allclose(means, spec.network.mean_degree, rtol=0.005):
        each = "; ".join(
            f"{mean:.3g} in {spec.partitions.named(model, k)}" for k, mean in enumerate(means[:8])
        )
        note(
            f"two groups must count the same number of edges between them, so on {spec.network} the mean "
            f"degrees are {each}."
        )
