"""Networks, and who infected whom."""

from itertools import islice

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import abm
from ode.dynamics import people, system_of

from .style import BLUE, MARKERS, colour, compartment_title, label, legend, panels

MOST_DRAWN = 400


def degrees(network: abm.Network) -> Figure:
    figure, (axes,) = panels(1, f"{network}: partners for each woman", height=3.2)
    table = network.to_frame()
    if table["degree"].max() > 40:
        table = table[table["degree"] > 0]
        axes.loglog(table["degree"], table["share"], "o", ms=3.5, color=BLUE, label="Degree distribution")
    else:
        axes.bar(table["degree"], table["share"], color=BLUE, label="Degree distribution")
        axes.set_xlim(-0.6, table["degree"].max() + 1.6)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.axvline(network.mean_degree, color="black", ls="--", lw=1, label=f"Mean {network.mean_degree:.3g}")
    label(axes, "Partners", "Share of women")
    legend(figure)
    return figure


def offspring(histories: abm.Histories) -> Figure:
    table = histories.offspring_distribution()
    figure, (axes,) = panels(1, f"{histories.model.name}: how many others each case infected", height=3.2)
    axes.bar(
        table["offspring"],
        table["share"],
        color=BLUE,
        log=len(table) > 15,
        label=f"All {table['cases'].sum():,} cases, finished or not",
    )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, f"{people(histories.model).capitalize()} infected by one case", "Share of cases")
    legend(figure)
    return figure


def network_state(histories: abm.Histories, run: int = 0) -> Figure:
    """The end of a run. Of a large network, the women nearest to one infected woman are drawn."""
    model, graph = histories.model, histories.graph(run)
    title = f"{model.name} on {histories.network}, time {histories.end_time:g}"
    totals = model.sums("total")
    infected = totals.by_name(system_of(model).infected * 1.0)
    if len(graph) > MOST_DRAWN:
        giant = max(nx.connected_components(graph), key=len)
        centre = max(
            sorted(giant), key=lambda woman: infected[graph.nodes[woman]["compartment"].partition("[")[0]]
        )
        near = [centre, *(woman for _, woman in islice(nx.bfs_edges(graph, centre), MOST_DRAWN - 1))]
        title, graph = (
            f"{title}: {len(near)} neighbouring {people(model)} of {len(graph):,}",
            graph.subgraph(near),
        )
    figure, (axes,) = panels(1, title, width=7, height=6)
    where = nx.spring_layout(graph, seed=0, iterations=80)
    axes.add_collection(
        LineCollection(
            [(where[a], where[b]) for a, b in graph.edges], colors="#BBBBBB", linewidths=0.5, zorder=1
        )
    )
    for index, name in enumerate(totals.names):
        women = [woman for woman, state in graph.nodes(data="compartment") if state.partition("[")[0] == name]
        points = np.array([where[woman] for woman in women]).reshape(-1, 2)
        edge = "black" if infected[name] else "none"
        axes.scatter(
            *points.T,
            s=26,
            color=colour(index),
            marker=MARKERS[index % 8],
            edgecolors=edge,
            linewidths=0.6,
            label=compartment_title(model, name),
        )
    axes.set_axis_off()
    legend(figure, 3)
    return figure
