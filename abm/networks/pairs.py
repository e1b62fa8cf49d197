"""A given graph from its pairs, with notes on what had to go."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from ode.common import Array, InputError, clip, note

if TYPE_CHECKING:
    import networkx as nx

from .network import Network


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


def from_graph(graph: nx.Graph, name: str = "graph") -> Network:
    index = {label: k for k, label in enumerate(graph)}
    keys = {str(key) for *_, data in graph.edges(data=True) for key in data} - {"id"}
    notes = ignored(graph.is_directed(), keys)
    network = from_pairs(name, list(index), np.array([(index[a], index[b]) for a, b in graph.edges()]), notes)
    return with_attributes(network, [data for _, data in graph.nodes(data=True)])


def with_attributes(network: Network, nodes: Sequence[Mapping[Any, Any]]) -> Network:
    """Numbers and text are kept, as words."""
    simple = [
        {str(k): str(v).strip() for k, v in data.items() if isinstance(v, str | Real)} for data in nodes
    ]
    names = dict.fromkeys(name for data in simple for name in data if name != "label")
    return replace(network, attributes={name: tuple(data.get(name, "") for data in simple) for name in names})
