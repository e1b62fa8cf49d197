"""A contact network: a kind with its settings, or one given graph."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ode.analysis import round_to_total
from ode.common import Array, InputError, Result, frame
from ode.model import Model, types_of

from .partitions import partitions_of

if TYPE_CHECKING:
    import pandas as pd


class Places(NamedTuple):
    """Each place's degree, the edges that are fixed in advance, the number of places that those cover, and
    where the sequence of degrees begins.
    """

    degrees: Array
    edges: Array
    nodes: int
    offset: float


@dataclass(frozen=True, eq=False)
class Network(Result):
    """A contact network: either a kind of random network, or one given graph.

    Make one with `load_network` or `draw_network`.

    Attributes
    ----------
    name : str
        The description or the file name that the network was made from.
    kind : str
        The kind, such as "poisson" or "partnerships". It is "graph" for a given graph.
    shares : ndarray
        The degree distribution: `shares[d]` is the share of people who have d partners. For "partnerships"
        the degrees follow from the model instead.
    settings : dict of str to float
        The settings of the kind, such as `k` and `turnover`.
    labels : tuple of hashable
        The name of each node of a given graph.
    edges : ndarray
        The edges of a given graph. Each row has the numbers of two nodes.
    notes : tuple of str
        What was dropped from a given graph, such as repeated edges.
    attributes : dict of str to tuple of str
        For each attribute, its value at each node.
    seat : tuple of str
        How the attributes say who each node is. See `load_network`.
    duration : str
        For "partnerships", their mean duration, as a number or the name of a parameter. It is empty if the
        model's own kinds of partnership are used.
    """

    name: str
    kind: str
    shares: Array
    settings: dict[str, float] = field(default_factory=dict)
    labels: tuple[Hashable, ...] = ()
    edges: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    notes: tuple[str, ...] = ()
    attributes: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False)
    seat: tuple[str, ...] = ()
    duration: str = ""

    @property
    def turnover(self) -> float:
        """The rate at which each partnership ends and is replaced."""
        return float(self.settings.get("turnover", 0))

    @property
    def mean_degree(self) -> float:
        """The mean number of partners."""
        return float(self.shares @ np.arange(len(self.shares)))

    @property
    def mean_squared_degree(self) -> float:
        """The mean of the square of the number of partners."""
        return float(self.shares @ np.arange(len(self.shares)) ** 2)

    @property
    def keeps_places(self) -> bool:
        """Whether a dead woman's partnerships wait for an entrant, which preserves the graph's structure."""
        return self.kind in ("graph", "smallworld")

    @property
    def forms(self) -> bool:
        """Whether partnerships form and end by the model's own [mixing]."""
        return self.kind == "partnerships"

    @cached_property
    def identity(self) -> str:
        """A hash of the network's contents. Equal networks have the same one."""
        content = (
            repr(
                (self.kind, self.settings, len(self.labels), self.attributes, self.seat, self.duration)
            ).encode()
            + self.edges.tobytes()
        )
        return hashlib.sha256(content).hexdigest()

    def population_for(self, model: Model) -> int | None:
        """Find the population size at which those who can have partners fill a given graph.

        Parameters
        ----------
        model : Model
            The model whose initial state is to be scaled.

        Returns
        -------
        int or None
            The size, including people without partners, such as children. It is None unless this is a given
            graph.
        """
        if self.kind != "graph":
            return None
        x, partnered, nodes = model.initial, partitions_of(model).partnered, len(self.labels)
        if pools := types_of(model):
            x = x * (pools.type == 0)
        if not x[partnered].sum():
            raise InputError(
                f"{model.name} starts with nobody who can have partners, so it cannot fill a graph."
            )
        guess = round(nodes * x.sum() / x[partnered].sum())
        near = sorted(range(max(1, guess - 20), guess + 21), key=lambda total: abs(total - guess))
        return min(near, key=lambda total: abs(round_to_total(x, total)[partnered].sum() - nodes))

    def places(self, women: int, count: int, generator: np.random.Generator) -> Places:
        """Draw the places that people take in one run. The engines call this.

        The degrees follow a low-discrepancy sequence, so any number of them is close to `shares`.

        Parameters
        ----------
        women : int
            The number of people who can have partners at the start.
        count : int
            The number of places to draw, including those for people who enter later.
        generator : numpy.random.Generator
            The source of random numbers.

        Returns
        -------
        Places
            The degree of each place, and the edges that exist at the start.
        """
        offset, edges, nodes = generator.random(), self.edges, len(self.labels)
        if self.kind == "smallworld":
            nodes = women
            edges = small_world(women, int(self.settings["k"]), self.settings["p"], generator)
        degrees = drawn_degrees(self.shares, offset, np.arange(count))
        degrees[:nodes] = np.bincount(edges.ravel(), minlength=nodes)
        return Places(degrees, edges, nodes, offset)

    def statistics(self) -> dict[str, Any]:
        """Describe a given graph. For a kind of random network, call `draw_network` first.

        Returns
        -------
        dict
            The numbers of nodes, edges and components, summaries of the degrees, the clustering and the
            assortativity.
        """
        from scipy.sparse import csgraph, csr_array

        if self.kind != "graph":
            raise InputError(f"{self.name} is a kind of network, not one graph. Use abm.draw_network first.")
        nodes, ends = len(self.labels), np.vstack([self.edges, self.edges[:, ::-1]])
        degrees = np.bincount(ends[:, 0], minlength=nodes)
        adjacency = csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
        components, membership = csgraph.connected_components(adjacency)
        # Each edge points to its better connected end, which keeps the count of triangles cheap around hubs.
        rank = degrees * nodes + np.arange(nodes)
        upward = ends[rank[ends[:, 0]] < rank[ends[:, 1]]]
        forward = csr_array((np.ones(len(upward)), tuple(upward.T)), shape=(nodes, nodes))
        triangles = (forward @ forward).multiply(forward).sum()
        return {
            "nodes": nodes,
            "edges": len(self.edges),
            "mean_degree": self.mean_degree,
            "mean_squared_degree": self.mean_squared_degree,
            "max_degree": int(degrees.max()),
            "isolated": int((degrees == 0).sum()),
            "heterogeneity": self.mean_squared_degree / self.mean_degree**2,
            "components": int(components),
            "largest_component": int(np.bincount(membership).max()),
            "clustering": float(6 * triangles / max((degrees * (degrees - 1)).sum(), 1)),
            "assortativity": float(np.corrcoef(degrees[ends].T)[0, 1]) if np.ptp(degrees[ends]) else None,
        }

    def to_frame(self) -> pd.DataFrame:
        """The degree distribution as a table, with the columns degree and share."""
        degrees = np.flatnonzero(self.shares)
        return frame({"degree": degrees, "share": self.shares[degrees]})

    def __str__(self) -> str:
        return self.name


def drawn_degrees(shares: Array, offset: float, numbers: Array) -> Array:
    quantiles = (offset + numbers * (math.sqrt(5) - 1) / 2) % 1
    return np.searchsorted(np.cumsum(shares)[:-1], quantiles, side="right")


def small_world(nodes: int, k: int, p: float, generator: np.random.Generator) -> Array:
    """Watts and Strogatz (1998), on arrays so that a million nodes are quick."""
    if nodes <= k:
        raise InputError(f"a small world with k = {k} needs more than {k} women who can have partners.")
    near = np.repeat(np.arange(nodes), k // 2)
    far = (near + np.tile(np.arange(1, k // 2 + 1), nodes)) % nodes
    return rewired(near, far, np.arange(nodes), p, generator)


def rewired(near: Array, far: Array, among: Array, p: float, generator: np.random.Generator) -> Array:
    """Each edge's far end moves, with chance p, to one of the nodes `among`."""
    nodes = int(max(near.max(initial=0), among.max())) + 1
    pending = np.flatnonzero(generator.random(len(near)) < p)
    for _ in range(50):
        if not len(pending):
            break
        offers = among[generator.integers(len(among), size=len(pending))]
        keys = np.minimum(near[pending], offers) * nodes + np.maximum(near[pending], offers)
        taken = np.minimum(near, far) * nodes + np.maximum(near, far)
        fresh = np.zeros(len(pending), bool)
        fresh[np.unique(keys, return_index=True)[1]] = True
        fresh &= (offers != near[pending]) & ~np.isin(keys, taken)
        far[pending[fresh]] = offers[fresh]
        pending = pending[~fresh]
    return np.column_stack([near, far])
