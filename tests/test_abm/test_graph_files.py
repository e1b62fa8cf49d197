from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import FILES, outside_data

import abm
import ode

EDGES = {frozenset(pair) for pair in ("12", "23", "31", "34")}


def edges_of(network):
    return {frozenset(str(network.labels[end]) for end in edge) for edge in network.edges}


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n3 1\n3 4\n",
        "% sym unweighted\n% 4 4 4\n1\t2\t1\t7\n2\t3\t1\t3\n3\t1\t1\t9\n3\t4\t1\t2\n",
        "# a comment\nSource,Target\n1,2\n2,1\n2,3\n\n3,1\n3,4\n4,4\n1,2\n",
        "Our survey\nfrom;to;weight\n1;2;0,5\n2;3;1\n3;1;2\n3;4;1\n",
        "time,i,j\n5,1,2\n6,2,3\n7,3,1\n8,3,4\n",
        '"","ego","alter"\n"1",1,2\n"2",2,3\n"3",3,1\n"4",3,4\n',
        "3 4 10\n1 2 20\n2 3 20\n3 1 45\n",
        "1 2 {'weight': 3}\n2 3 {}\n3 1 {}\n3 4 {}\n",
        "1.0 2.0\n2 3  # old\n3 1\n3 4\n",
    ],
)
def test_edge_lists(tmp_path, text):
    (tmp_path / "g.txt").write_text(text, encoding="utf-16")
    assert edges_of(abm.load_network(tmp_path / "g.txt")) == EDGES


def test_names_with_spaces_are_one_node_however_typed(tmp_path):
    text = "Our study\nSource,Target,Weight\nAnna Lee,Zoë Ray,n/a\nZoe\u0308\xa0Ray,Cleo Day,2\n"
    (tmp_path / "g.csv").write_text(text, encoding="utf-8")
    assert abm.load_network(tmp_path / "g.csv").labels == ("Anna Lee", "Zoë Ray", "Cleo Day")


def test_what_was_dropped_is_said(hpvlab):
    Path("g.csv").write_text("from,to,day\n1,2,1\n2,1,1\n1,2,3\n3,3,4\n2,3,5\n")
    notes = " | ".join(hpvlab("network g.csv --json").data["notes"])
    for words in ("day", "self-loops dropped: 1", "repeated pairs merged: 1", "both directions merged: 1"):
        assert words in notes


@pytest.mark.parametrize("times", [(20, 40, 40, 60), (0.5, 0.7, 0.1, 0.2), (7, 3, 9, 1)])
def test_time_first_is_not_guessed(hpvlab, times):
    Path("g.txt").write_text(
        "".join(f"{time} {a} {b}\n" for time, (a, b) in zip(times, ("31", "12", "23", "34")))
    )
    assert "--columns" in hpvlab("network g.txt", code=2).stderr
    assert edges_of(abm.load_network("g.txt", columns=[2, 3])) == EDGES


@pytest.mark.parametrize(
    ("ending", "write"), [("graphml", nx.write_graphml), ("gml", nx.write_gml), ("gexf", nx.write_gexf)]
)
def test_graph_formats(tmp_path, ending, write):
    graph = nx.DiGraph([("1", "2"), ("2", "1"), ("2", "3"), ("3", "1"), ("3", "4", {"weight": 2.0})])
    graph.add_node("alone")
    write(graph, tmp_path / f"g.{ending}")
    network = abm.load_network(tmp_path / f"g.{ending}")
    assert edges_of(network) == EDGES and len(network.labels) == 5
    assert "direction ignored" in network.notes and "weight" in " ".join(network.notes)


def test_entities_are_not_expanded(tmp_path):
    (tmp_path / "g.graphml").write_text('<!DOCTYPE g [<!ENTITY a "aaaa">]><graphml>&a;</graphml>')
    with pytest.raises(ode.InputError, match="entities"):
        abm.load_network(tmp_path / "g.graphml")


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(10, 19)), min_size=2, max_size=20),
    st.sampled_from([" ", "\t", ",", ";", ", "]),
    st.booleans(),
)
def test_an_edge_list_reads_back(tmp_path_factory, pairs, separator, header):
    path = tmp_path_factory.mktemp("edges") / "g.txt"
    path.write_text(
        "\n".join(separator.join(map(str, row)) for row in [("source", "target")] * header + pairs)
    )
    assert edges_of(abm.load_network(path)) == {frozenset(map(str, pair)) for pair in pairs}


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        ("sexual_contacts.dat", 16_730, 39_044),
        ("out.hiv", 40, 41),
        ("quaker-edges.csv", 96, 162),
        ("quakers-network.graphml", 96, 162),
    ],
)
def test_published_networks(hpvlab, name, nodes, edges):
    data = hpvlab(["network", outside_data("networks", name), "--json"]).data
    assert (data["nodes"], data["edges"]) == (nodes, edges)


def test_a_tabbed_list_with_one_space():
    ring = set(map(frozenset, ("12", "23", "34", "45", "51")))
    assert edges_of(abm.load_network(FILES / "tabs-and-a-space.txt")) == ring


@given(st.lists(st.sampled_from(["\t", " ", "  ", " \t", "\t\t"]), min_size=8, max_size=8), st.booleans())
def test_tabs_and_spaces_mix_freely(tmp_path_factory, gaps, weighted):
    path = tmp_path_factory.mktemp("gaps") / "g.txt"
    rows = zip(("12", "23", "31", "34"), gaps, [f"{gap}0.5" * weighted for gap in gaps[4:]])
    path.write_text("".join(f"{a}{gap}{b}{end}\n" for (a, b), gap, end in rows))
    assert edges_of(abm.load_network(path)) == EDGES


def test_a_space_inside_a_name_is_no_separator(tmp_path):
    (tmp_path / "g.txt").write_text("Anna Lee\tBo\nBo\tCy Ray\nBo\tDi\n")
    assert abm.load_network(tmp_path / "g.txt").labels == ("Anna Lee", "Bo", "Cy Ray", "Di")
    (tmp_path / "g.txt").write_text("Our survey\nAma\tBo\nBo\tCy\nCy Ama\nDi\tBo\n")
    assert len(abm.load_network(tmp_path / "g.txt").edges) == 4


@pytest.mark.parametrize("twin", ["kofi", "Ｋｏｆｉ", "Kofi."])
def test_labels_that_are_nearly_the_same_stay_apart_with_a_note(hpvlab, twin):
    text = (FILES / "nearly-the-same-name.csv").read_text().replace("kofi", twin)
    Path("g.csv").write_text(text, encoding="utf-8")
    assert hpvlab("network g.csv --json").data["nodes"] == 5
    told = hpvlab(["simulate", FILES / "sis.toml", "--network", "g.csv", "--runs", 2]).stderr
    assert told.count(f"'Kofi' and '{twin}'") == 1


@pytest.mark.parametrize("gap", ["NA", "#N/A", "#REF!"])
def test_a_gap_is_nobody(tmp_path, gap):
    (tmp_path / "g.csv").write_text(f"1,2\n2,{gap}\n3,{gap}\n3,4\n")
    with pytest.raises(ode.InputError, match="row 2"):
        abm.load_network(tmp_path / "g.csv")


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "words"),
    [("nested.graphml", 5, 3, "only group"), ("two.graphml", 6, 3, "2 graphs"), ("v13.gexf", 3, 2, "")],
)
def test_every_graph_in_a_file_is_read(name, nodes, edges, words):
    network = abm.load_network(FILES / name)
    assert (len(network.labels), len(network.edges)) == (nodes, edges) and words in " ".join(network.notes)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("two.graphml", "a2", "a1", "'a1' is in more than one"),
        ("nested.graphml", 'target="y"', 'target="village"', "group of nodes"),
        ("nested.graphml", '<node id="x"/>', "<hyperedge/>", "more than two ends"),
        ("v13.gexf", 'source="a"', "", "has no source"),
        ("v13.gexf", "</gexf>", "", "not well-formed"),
    ],
)
def test_a_graph_that_cannot_be_read_whole_is_refused(tmp_path, name, old, new, words):
    (tmp_path / name).write_text((FILES / name).read_text().replace(old, new))
    with pytest.raises(ode.InputError, match=words):
        abm.load_network(tmp_path / name)


def test_a_header_alone_is_no_edge(tmp_path):
    (tmp_path / "g.csv").write_text("source,target\n")
    with pytest.raises(ode.InputError, match="no partners"):
        abm.load_network(tmp_path / "g.csv")
