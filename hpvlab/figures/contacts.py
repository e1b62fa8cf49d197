"""Networks, and who infected whom."""

from itertools import islice

import networkx as nx
import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import abm
from ode.dynamics import people, system_of
from ode.model import age_axis

from .style import BLUE, DASHES, GREY, MARKERS, colour, compartment_title, label, legend, panels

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


def survey(result: abm.Survey) -> Figure:
    """What a survey at the end would find, by sex and by age or another stratum; and the mixing that came
    about.
    """
    model, ages = result.model, age_axis(result.model)
    sex = model.mixing.between if model.mixing else None
    across = ages.name if ages else next((axis for axis in result.strata[0] if axis != sex), sex)
    table = result.to_frame([axis for axis in {sex, across} if axis] or "total")
    titles = {
        "partners_last_year": ("Partners", "In the last year"),
        "partners_lifetime": ("Partners", "In a lifetime, of those who entered"),
        "single": ("Share", "Single"),
        "concurrent": ("Share", "With several partners at once"),
    }
    figure, axes = panels(
        5,
        f"{model.name}: the partnerships that {result.runs:,} run{'s' * (result.runs > 1)} built",
        height=2.7,
    )
    lines = table.groupby(sex, sort=False) if sex and sex != across else [("Everybody", table)]
    for k, (name, rows) in enumerate(lines):
        places = rows[across] if across else ["All"]
        for one, column in zip(axes, titles):
            one.plot(
                places,
                rows[column],
                marker=MARKERS[k],
                ms=4,
                ls=DASHES[k] if ages else "",
                color=colour(k),
                label=name,
            )
    for one, (column, (unit, title)) in zip(axes, titles.items()):
        top = table[column].max()
        one.set_ylim(0, 1.1 * top if top > 0 else 1)
        one.margins(x=0.05 if ages else 0.4)
        one.tick_params(axis="x", labelrotation=45 if len(table) > 8 else 0)
        label(one, (across or "").capitalize(), unit, title)
        if np.isnan(top):
            one.text(0.5, 0.5, "Not measured", transform=one.transAxes, ha="center", color=GREY)
    mixing = result.mixing_frame().query("realised > 0 and intended > 0")
    ends = [mixing["intended"].min() / 2, mixing["intended"].max() * 2] if len(mixing) else [0.1, 10]
    axes[4].plot(ends, ends, color="black", lw=0.7, label="Realised = intended")
    axes[4].plot(mixing["intended"], mixing["realised"], "o", ms=3, color=colour(2), label="A pair of strata")
    axes[4].set(xscale="log", yscale="log")
    label(axes[4], f"Intended (partners a {model.time_unit})", "Realised", "Mixing")
    legend(figure)
    return figure
