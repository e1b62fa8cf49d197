"""One small population on its network, step by step, with a place on the page for each person."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

import abm
import ode
from abm.running import rounded_population
from ode.analysis import invasion
from ode.common import Array, InputError
from ode.dynamics import system_of, vector

from ..options import Options
from .view import Subject

PEOPLE, MOST_PEOPLE, _EVENTS_A_STEP = 120, 600, 6


class Frame(NamedTuple):
    """`places` is (person, 2), and `edges` (partnership, 2) points into it."""

    time: float
    places: Array
    states: list[str]
    edges: Array
    counts: Counter[str]
    infected: int


class Scene:
    """It is on the view's network if that is small enough to draw, and else on a usual one.

    `departures` are sentences that say where it does not follow the controls.
    """

    def __init__(self, subject: Subject, options: Options, seed: int) -> None:
        chosen = subject.study(options)
        network, self.departures = chosen.network, []
        if network is None or len(network.labels) > MOST_PEOPLE / 2:
            usual = "partnerships:duration=0.5" if subject.source.mixing else "poisson:k=4"
            options = replace(options, network=usual, nodes=None, seat=None, columns=None)
            reason = (
                f"Your graph has {len(network.labels):,} nodes, which is too many to draw"
                if network
                else "The controls choose full mixing, which has no partnerships to draw"
            )
            self.departures.append(f"{reason}, so this view uses the network {usual}.")
        is_graph = bool(network and options.network == subject.options.network and network.kind == "graph")
        study = subject.study(replace(options, population=None if is_graph else str(PEOPLE)))
        model, self.network = rounded_population(study.model(), study.network), study.network
        system, size = system_of(model), round(model.headcount)
        if chosen.population not in (None, size):
            self.departures.append(
                f"This view starts with {size} people, and not the {chosen.population:,} of the controls."
            )
        elif not is_graph and chosen.population is None:
            self.departures.append(f"This view starts with {size} people.")
        if system.infected.any() and not model.initial[system.infected].any():
            entry = invasion(model).usual_entry
            model = ode.prepare(model, introduce={entry: 1})
            self.departures.append(f"Nobody would be infected at the start, so it has one case in {entry}.")
        pace = float(system.flows(model.initial, vector(model)).sum())
        every = float(f"{min(_EVENTS_A_STEP / max(pace, 1e-300), model.duration / 100):.1g}")
        until = model.start_time + 200 * every
        self.population = abm.Population(model, network=self.network, seed=seed, until=until, every=every)
        self._infected, self._rng = system.infected, np.random.default_rng(seed)
        self._places: dict[int, Array] = {}
        self._edges: set[tuple[int, int]] = set()

    def _placed(self, graph: nx.Graph) -> dict[int, Array]:
        """People stay where they are while their partnerships do, and else drift toward a new layout."""
        known = self._places
        if known.keys() == set(graph) and self._edges == set(graph.edges):
            return known
        start = {node: known.get(node, self._rng.uniform(-1, 1, 2)) for node in graph}
        # A weak tie to one hidden node keeps those without partners from flying off.
        tied = nx.Graph(graph)
        tied.add_weighted_edges_from((-1, node, 0.25) for node in graph)
        ideal = nx.spring_layout(
            tied, pos=start | {-1: np.zeros(2)}, fixed=[-1], k=0.22, iterations=12 if known else 150, seed=1
        )
        size = max(np.abs(list(ideal.values())).max(), 1e-9)
        return {
            node: 0.75 * known[node] + 0.25 * ideal[node] / size if node in known else ideal[node] / size
            for node in graph
        }

    def frame(self) -> Frame:
        graph = self.population.graph
        self._places, self._edges = self._placed(graph), set(graph.edges)
        states = [agents[0].state for _, agents in graph.nodes("agent")]
        order = {node: k for k, node in enumerate(graph)}
        return Frame(
            self.population.now,
            np.array([self._places[node] for node in graph]).reshape(-1, 2),
            states,
            np.array([(order[a], order[b]) for a, b in graph.edges], int).reshape(-1, 2),
            Counter(states),
            int(self._infected @ self.population.state),
        )

    def stepped(self) -> Frame:
        if len(self.population.agents) > MOST_PEOPLE:
            raise InputError(
                f"the population has grown past {MOST_PEOPLE}, too many to draw. Start it again."
            )
        self.population.step()
        return self.frame()
