"""The compiled agents beside EoN's fast_SIS on one core, and how they scale.

SIS with beta 2.4 and recovery 1, from half infected, for 20 time units. EoN is handed a finished graph;
our time includes wiring each run's own. Set HPVLAB_TEST_DATA to add the real contact network.
"""

import os
from pathlib import Path

import EoN
import networkx as nx
import numpy as np
from common import best_of, describe, one_core, peak_megabytes, sis

import abm


def beside_eon(title, graph, network):
    size, degree = len(graph), 2 * graph.number_of_edges() / len(graph)
    grid, ours, theirs = np.arange(10.0, 20.5, 0.5), [], []
    model = sis(size, 2.4)
    abm.simulate(model, network=network, runs=1, until=0.1)

    def with_agents():
        ensemble = abm.simulate(model, network=network, times=grid, runs=20, seed=len(ours), workers=1)
        ours.extend(ensemble.states[:, 1:, 1].mean(axis=1) / size)
        return ensemble.runs

    def with_eon():
        times, _, infected = EoN.fast_SIS(graph, 2.4 / degree, 1.0, rho=0.5, tmax=20)
        theirs.append(np.interp(grid, times, infected).mean() / size)
        return 1

    seconds = best_of({"agents": with_agents, "EoN": with_eon}, rounds=8)
    error = np.std(ours, ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    print(
        f"{title}: {seconds['agents']:.3f} s a run against {seconds['EoN']:.2f} s, ratio "
        f"{seconds['EoN'] / seconds['agents']:.0f}; "
        f"prevalence {np.mean(ours):.4f} against {np.mean(theirs):.4f} (standard error {error:.4f})"
    )
    assert abs(np.mean(ours) - np.mean(theirs)) < 4 * error


def scaling():
    def work(size):
        return lambda: abm.simulate(sis(size, 2.4), network="poisson:k=6", runs=1, until=10).runs

    seconds = best_of({size: work(size) for size in (10**4, 10**5, 10**6)})
    print("poisson:k=6, seconds a run:", {size: round(value, 3) for size, value in seconds.items()})
    print(
        f"ten times the women: {seconds[10**5] / seconds[10**4]:.1f} and "
        f"{seconds[10**6] / seconds[10**5]:.1f} times the time"
    )
    code = "abm.simulate(common.sis(10**6, 2.4), network='poisson:k=6', runs=1, until=2)"
    print(f"a million women: {peak_megabytes(code):.0f} MB at the peak, for the whole process")


if __name__ == "__main__":
    one_core()
    describe("EoN")
    beside_eon("6-regular, 20,000", nx.random_regular_graph(6, 20_000, seed=1), "regular:k=6")
    if folder := os.environ.get("HPVLAB_TEST_DATA"):
        real = abm.load_network(Path(folder, "networks", "sexual_contacts.dat"))
        beside_eon("sexual contacts, 16,730", nx.Graph(real.edges.tolist()), real)
    scaling()
