"""Contact networks: the generated kinds, and users' own graphs."""

from __future__ import annotations

import hashlib
import math
import os
import re
import unicodedata
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ode.codegen import Array
from ode.errors import InputError, between, clip, note, unknown, whole_number
from ode.model import Model
from ode.results import Result, frame
from ode.sizing import round_to_total
from ode.system import system_of

if TYPE_CHECKING:
    import pandas as pd

_DEFAULTS: dict[str, dict[str, float]] = {
    "mixed": {},
    "regular": {"k": 6, "turnover": 0},
    "poisson": {"k": 6, "turnover": 0},
    "powerlaw": {"k": 6, "exponent": 2.5, "max": 100, "turnover": 0},
    "smallworld": {"k": 6, "p": 0.1},
}
MOST_PARTNERS = 10_000


@dataclass(frozen=True, eq=False)
class Network(Result):
    """A kind of network with its settings, or (kind "graph") a given one with its `labels` and `edges`.

    `shares[d]` is the share of women with d partners. `notes` says what was dropped from a given graph.
    """

    name: str
    kind: str
    shares: Array
    settings: dict[str, float] = field(default_factory=dict)
    labels: tuple[Hashable, ...] = ()
    edges: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    notes: tuple[str, ...] = ()

    @property
    def turnover(self) -> float:
        return float(self.settings.get("turnover", 0))

    @property
    def mean_degree(self) -> float:
        return float(self.shares @ np.arange(len(self.shares)))

    @property
    def mean_squared_degree(self) -> float:
        return float(self.shares @ np.arange(len(self.shares)) ** 2)

    @property
    def keeps_places(self) -> bool:
        """Whether a dead woman's partnerships wait for an entrant, which preserves the graph's structure."""
        return self.kind in ("graph", "smallworld")

    @cached_property
    def identity(self) -> str:
        content = repr((self.kind, self.settings, len(self.labels))).encode() + self.edges.tobytes()
        return hashlib.sha256(content).hexdigest()

    def population_for(self, model: Model) -> int | None:
        """The population at which the women who can have partners fill a given graph."""
        if self.kind != "graph":
            return None
        x, partnered, nodes = model.initial, system_of(model).partnered, len(self.labels)
        if not x[partnered].sum():
            raise InputError(
                f"{model.name} starts with nobody who can have partners, so it cannot fill a graph."
            )
        guess = round(nodes * x.sum() / x[partnered].sum())
        near = sorted(range(max(1, guess - 20), guess + 21), key=lambda total: abs(total - guess))
        return min(near, key=lambda total: abs(round_to_total(x, total)[partnered].sum() - nodes))

    def places(self, women: int, count: int, generator: np.random.Generator) -> tuple[Array, Array, int]:
        """The degrees of `count` places, the edges that are fixed in advance, and the places those cover.

        Drawn degrees follow a low-discrepancy sequence, so that any number of them is close to `shares`.
        """
        offset, edges, nodes = generator.random(), self.edges, len(self.labels)
        if self.kind == "smallworld":
            nodes = women
            edges = _small_world(women, int(self.settings["k"]), self.settings["p"], generator)
        quantiles = (offset + np.arange(count) * (math.sqrt(5) - 1) / 2) % 1
        degrees = np.searchsorted(np.cumsum(self.shares)[:-1], quantiles, side="right")
        degrees[:nodes] = np.bincount(edges.ravel(), minlength=nodes)
        return degrees, edges, nodes

    def statistics(self) -> dict[str, Any]:
        """Of a given graph; `draw_network` turns a generated kind into one."""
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
        """The degree distribution."""
        degrees = np.flatnonzero(self.shares)
        return frame({"degree": degrees, "share": self.shares[degrees]})

    def __str__(self) -> str:
        return self.name


def _small_world(nodes: int, k: int, p: float, generator: np.random.Generator) -> Array:
    """Watts and Strogatz (1998), on arrays so that a million nodes are quick."""
    if nodes <= k:
        raise InputError(f"a small world with k = {k} needs more than {k} women who can have partners.")
    near = np.repeat(np.arange(nodes), k // 2)
    far = (near + np.tile(np.arange(1, k // 2 + 1), nodes)) % nodes
    pending = np.flatnonzero(generator.random(len(near)) < p)
    for _ in range(50):
        if not len(pending):
            break
        offers = generator.integers(nodes, size=len(pending))
        keys = np.minimum(near[pending], offers) * nodes + np.maximum(near[pending], offers)
        taken = np.minimum(near, far) * nodes + np.maximum(near, far)
        fresh = np.zeros(len(pending), bool)
        fresh[np.unique(keys, return_index=True)[1]] = True
        fresh &= (offers != near[pending]) & ~np.isin(keys, taken)
        far[pending[fresh]] = offers[fresh]
        pending = pending[~fresh]
    return np.column_stack([near, far])


def _poisson_shares(mean: float) -> Array:
    degrees = np.arange(int(mean + 8 * math.sqrt(mean) + 10))
    shares = np.exp(degrees * math.log(mean) - mean - np.array([math.lgamma(d + 1) for d in degrees]))
    return shares / shares.sum()


def _power_law_shares(mean: float, exponent: float, most: int) -> Array:
    """d^-exponent up to `most`. The lowest degree, and its weight, are set to give the mean exactly."""
    degrees = np.arange(most + 1)
    weights = np.append(0.0, degrees[1:] ** -exponent)
    if not weights @ degrees / weights.sum() <= mean < most:
        raise InputError(
            f"with exponent {exponent:g} and max {most}, k must be from "
            f"{weights @ degrees / weights.sum():.3g} to below {most}. Change one of the three."
        )
    for lowest in range(1, most):
        weights[lowest] = 0
        if (surplus := weights @ (degrees - mean)) >= 0:
            weights[lowest] = surplus / (mean - lowest)
            break
    return weights / weights.sum()


def _generated(kind: str, text: str) -> Network:
    settings = dict(_DEFAULTS[kind])
    for item in filter(None, map(str.strip, text.split(","))):
        key, _, value = map(str.strip, item.partition("="))
        if key not in settings:
            raise unknown(f"setting of a {kind} network,", key, settings)
        try:
            settings[key] = float(value)
        except ValueError:
            raise InputError(f"cannot read {clip(item)} in the network. Write it like {kind}:k=6.") from None
    if kind == "mixed":
        return Network(kind, kind, np.ones(1))
    if not 0 <= settings.get("turnover", 0) < math.inf:
        raise InputError("turnover must be a finite rate of 0 or more.")
    k = between("k", settings["k"], 0, MOST_PARTNERS)
    if kind == "regular":
        shares = np.arange(whole_number("k of a regular network", k, 1) + 1) == k
    elif kind == "poisson":
        shares = _poisson_shares(k)
    elif kind == "powerlaw":
        most = whole_number("max", settings["max"], 2, MOST_PARTNERS)
        shares = _power_law_shares(k, between("exponent", settings["exponent"], 1, 20), most)
    else:
        if k % 2 or not 0 <= settings["p"] <= 1:
            raise InputError("a small world needs an even k, and p from 0 to 1.")
        half, p = int(k) // 2, settings["p"]
        shares = np.append(np.zeros(half), 1.0)
        for _ in range(half):
            shares = np.convolve(shares, [p, 1 - p])
        shares = np.convolve(shares, _poisson_shares(p * half)) if p else shares
    shown = ",".join(f"{key}={value:g}" for key, value in settings.items() if value or key != "turnover")
    return Network(f"{kind}:{shown}", kind, shares * 1.0, settings)


def _alike(labels: Sequence[Hashable]) -> list[tuple[str, str]]:
    """Pairs of labels that may be one person typed in two ways."""
    seen: dict[str, str] = {}
    pairs = []
    for label in labels:
        if isinstance(label, str):
            plain = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".。 ")
            first = seen.setdefault(plain.lstrip("0") if plain.isdigit() else plain, label)
            if first != label:
                pairs.append((first, label))
    return pairs


def from_pairs(name: str, labels: Sequence[Hashable], pairs: Array, notes: Sequence[str] = ()) -> Network:
    """A simple undirected graph from pairs of indices into `labels`, noting what had to go."""
    pairs = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    loops = pairs[:, 0] == pairs[:, 1]
    pairs, nodes = pairs[~loops], len(labels)
    if not len(pairs):
        raise InputError(f"{name}: the graph has no edge between two different nodes.")
    one_way = len(np.unique(pairs[:, 0] * nodes + pairs[:, 1]))
    edges = np.column_stack(np.divmod(np.unique(pairs.min(axis=1) * nodes + pairs.max(axis=1)), nodes))
    dropped = {
        "self-loops dropped": int(loops.sum()),
        "repeated pairs merged": len(pairs) - one_way,
        "pairs given in both directions merged": one_way - len(edges),
    }
    notes = (*notes, *(f"{what}: {count:,}" for what, count in dropped.items() if count))
    if alike := _alike(labels):
        examples = "; ".join(f"{clip(a)} and {clip(b)}" for a, b in alike[:3])
        remark = (
            "labels that differ from another only in letter case, width, leading zeros or a final full stop, "
            f"kept apart: {len(alike):,} ({examples})"
        )
        note(f"{name}: {remark}.")
        notes = (*notes, remark)
    shares = np.bincount(np.bincount(edges.ravel(), minlength=nodes)) / nodes
    return Network(name, "graph", shares, {}, tuple(labels), edges, notes)


def ignored(directed: bool, attributes: Collection[str]) -> list[str]:
    listed = f"edge attributes ignored: {', '.join(sorted(attributes))}"
    return ["direction ignored"] * directed + [listed] * bool(attributes)


def from_graph(graph: Any, name: str = "graph") -> Network:
    index = {label: k for k, label in enumerate(graph)}
    keys = {str(key) for *_, data in graph.edges(data=True) for key in data} - {"id"}
    notes = ignored(graph.is_directed(), keys)
    return from_pairs(name, list(index), np.array([(index[a], index[b]) for a, b in graph.edges()]), notes)


def load_network(source: Any, *, columns: Sequence[str | int] | None = None) -> Network:
    """A network from a spec such as "poisson:k=6,turnover=1", a graph file, or a NetworkX graph.

    `columns` names the two columns of an edge list that hold the partners, by heading or from 1.
    """
    if isinstance(source, Network):
        return source
    if hasattr(source, "is_directed"):
        return from_graph(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a network is a spec, a file or a NetworkX graph, not {clip(source)}.")
    kind, _, settings = str(source).partition(":")
    if kind.strip().lower() in _DEFAULTS:
        return _generated(kind.strip().lower(), settings)
    if not os.path.exists(source) and re.fullmatch(r"\w\w+", kind):
        raise InputError(f"{unknown('network', kind, _DEFAULTS)} No file has that name either.")
    from .graph_files import read_graph

    return read_graph(source, columns)
