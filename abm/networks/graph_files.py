"""Read users' graphs: GraphML, GEXF, GML, or else an edge list."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ode.common import FilePath, InputError, clip, limits, located, parse_xml, read_text, read_xml

from .edge_lists import read_edge_list
from .network import Network
from .pairs import from_graph, from_pairs, ignored, with_attributes

# What an edge may carry that says nothing more of the partnership.
_STRUCTURAL = {"id", "source", "target", "directed", "type", "sourceport", "targetport"}
_UNREADABLE = {"hyperedge": "edges with more than two ends", "locator": "a graph kept in another file"}


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _within(element: Element, tag: str) -> Iterator[Element]:
    """Elements at any depth, but not those in an attribute's own data."""
    stack = list(element)[::-1]
    while stack:
        if _tag(inner := stack.pop()) == tag:
            yield inner
        if _tag(inner) != "data":
            stack += list(inner)[::-1]


def _attribute(element: Element, key: str) -> str:
    if key not in element.attrib:
        raise InputError(f"one of its {_tag(element)}s has no {key}. Export it again.")
    return element.attrib[key]


def _people(graphs: list[Element], ends: set[str]) -> tuple[list[str], list[str]]:
    """The nodes' ids, apart from those that only hold other nodes; and those."""
    home: dict[str, Element] = {}
    groups: set[str] = set()
    for graph in graphs:
        for node in _within(graph, "node"):
            name = _attribute(node, "id")
            if home.setdefault(name, graph) is not graph:
                raise InputError(
                    f"it holds {len(graphs)} graphs, and {clip(name)} is in more than one. Whether that is "
                    "one person cannot be told. Save the graph that you mean alone."
                )
            if len(node) and next(_within(node, "node"), None) is not None:
                groups.add(name)
            groups.update(filter(None, [node.get("pid")]))
    if linked := sorted(groups & ends):
        raise InputError(f"an edge ends at {clip(linked[0])}, which is a group of nodes. Join people only.")
    return [name for name in home if name not in groups], sorted(groups)


def _titles(root: Element, kind: str) -> dict[str | None, tuple[str | None, str | None]]:
    """The name and the default of each attribute of nodes, or of edges."""
    keys = [key for key in _within(root, "key") if key.get("for", "all") in (kind, "all")]
    keys += [key for some in _within(root, "attributes") if some.get("class", kind) == kind for key in some]
    return {
        key.get("id"): (
            key.get("attr.name") or key.get("title"),
            next((d.text for d in _within(key, "default")), None),
        )
        for key in keys
    }


def _node_attributes(root: Element) -> dict[str, dict[str | None, str | None]]:
    titles, found = _titles(root, "node"), {}
    for node in _within(root, "node"):
        values = {part.get("key"): part.text for part in node if _tag(part) == "data"}
        values |= {
            v.get("for") or v.get("id"): v.get("value")
            for part in node
            if _tag(part) == "attvalues"
            for v in part
        }
        found[_attribute(node, "id")] = {
            title or key: values.get(key, usual) for key, (title, usual) in titles.items()
        }
    return found


def _edge_attributes(root: Element, edges: list[Element]) -> set[str]:
    titles = {key: title for key, (title, _) in _titles(root, "edge").items()}
    used = {key for edge in edges for key in edge.attrib} - _STRUCTURAL
    for part in (part for edge in edges for part in edge.iter()):
        if key := part.get("key") or part.get("for"):
            used.add(titles.get(key) or key)
        elif _tag(part) == "spell":
            used.add("spells")
    return used


def _from_xml(root: Element, name: str) -> Network:
    """GraphML and GEXF of any version. NetworkX reads only the first graph, and leaves out nested ones."""
    graphs = [graph for graph in root if _tag(graph) == "graph"]
    if _tag(root) not in ("graphml", "gexf") or not graphs:
        raise InputError("holds no graph in GraphML or GEXF. Is it the right file?")
    for tag, what in _UNREADABLE.items():
        if next(_within(root, tag), None) is not None:
            raise InputError(f"it has {what} ({tag}), which cannot be read. Export plain pairs.")
    edges = list(_within(root, "edge"))
    pairs = [(_attribute(edge, "source"), _attribute(edge, "target")) for edge in edges]
    people, groups = _people(graphs, {end for pair in pairs for end in pair})
    index = {person: k for k, person in enumerate(people)}
    numbered = np.array([[index.setdefault(end, len(index)) for end in pair] for pair in pairs])
    directions = {
        graph.get("edgedefault") or graph.get("defaultedgetype") for graph in _within(root, "graph")
    }
    directions |= {edge.get("directed") or edge.get("type") for edge in edges}
    remarks = [f"{len(graphs)} graphs read as one"] * (len(graphs) > 1)
    remarks += [f"nodes that only group other nodes left out: {len(groups):,}"] * bool(groups)
    remarks += [f"ends of edges that are not listed as nodes added: {len(index) - len(people):,}"] * (
        0 < len(people) < len(index)
    )
    remarks += ignored(bool(directions & {"directed", "true"}), _edge_attributes(root, edges))
    data = _node_attributes(root)
    return with_attributes(
        from_pairs(name, list(index), numbered, remarks), [data.get(node, {}) for node in index]
    )


def _from_gml(text: str, name: str) -> Network:
    import networkx as nx

    if len(re.findall(r"\bgraph\s*\[", re.sub(r'"[^"]*"|#.*', "", text))) > 1:
        raise InputError("it holds several graphs. Save the one that you mean alone.")
    # As a multigraph, so that repeated edges are merged and noted instead of refused.
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1", re.sub(r"\bmultigraph\s+\d", "", text), count=1)
    try:
        graph = nx.parse_gml(text, label=None)
        labels = nx.get_node_attributes(graph, "label")
        graph = nx.relabel_nodes(graph, labels) if len(set(labels.values())) == len(graph) else graph
    except Exception as error:  # NetworkX lets many kinds through for a damaged file
        line = re.search(r"at \((\d+),", str(error))
        fault = (
            f"line {line[1]} is not GML" if line else "each node needs its own id, and each edge two of those"
        )
        raise InputError(f"cannot be read as GML: {fault}. Export it again.") from None
    return from_graph(graph, name)


def read_graph(path: FilePath, columns: Sequence[str | int] | None) -> Network:
    suffix, name = Path(path).suffix.lower(), Path(path).name
    if suffix not in (".graphml", ".gexf", ".gml", ".xml"):
        return read_edge_list(path, columns.split(",") if isinstance(columns, str) else columns)
    text = (read_text if suffix == ".gml" else read_xml)(path, limits.TABLE_FILE_BYTES)
    with located(path):
        return _from_gml(text, name) if suffix == ".gml" else _from_xml(parse_xml(text), name)
