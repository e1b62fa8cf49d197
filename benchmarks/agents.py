"""The compiled agents beside EoN's fast_SIS on one core, and how they scale.

SIS with beta 2.4 and recovery 1, from half infected, for 20 time units. EoN is handed a finished graph;
our time includes wiring each run's own. hpvlab is measured with this processor's instructions, and with AVX2
only. The contenders take turns, and the least processor time of each counts. Compilation is not timed.
Set HPVLAB_TEST_DATA to add the real contact network.
"""

import argparse
import os
import time
from pathlib import Path

import networkx as nx
import numpy as np
from common import best_of, describe, one_core, peak_megabytes, process_for_each_target, sis

import abm

GRID, RUNS = np.arange(10.0, 20.5, 0.5), 20


def our_turn(size, network, seed):
    """The seconds a run, and each run's mean prevalence."""
    model = sis(size, 2.4)
    abm.simulate(model, network=network, runs=1, until=0.1)
    began = time.process_time()
    ensemble = abm.simulate(model, network=network, times=GRID, runs=RUNS, seed=seed, workers=1)
    return (time.process_time() - began) / RUNS, ensemble.states[:, 1:, 1].mean(axis=1) / size


def turn_of_eon(graph):
    import EoN

    degree, began = 2 * graph.number_of_edges() / len(graph), time.process_time()
    times, _, infected = EoN.fast_SIS(graph, 2.4 / degree, 1.0, rho=0.5, tmax=20)
    return time.process_time() - began, np.interp(GRID, times, infected).mean() / len(graph)


def beside_eon(title, graph, network, processes, rounds):
    seconds, ours, theirs = {label: [] for label in (*processes, "EoN")}, [], []
    for seed in range(rounds):
        found = []
        for label, process in processes.items():
            taken, prevalences = process.submit(our_turn, len(graph), network, seed).result()
            seconds[label].append(taken)
            found.append(prevalences)
        assert all((one == found[0]).all() for one in found), "a run depends on the instructions"
        ours.extend(found[0])
        taken, prevalence = turn_of_eon(graph)
        seconds["EoN"].append(taken)
        theirs.append(prevalence)
    error, peer = np.std(ours, ddof=1) * np.sqrt(1 / len(ours) + 1 / len(theirs)), min(seconds["EoN"])
    print(
        f"{title}: EoN takes {peer:.2f} s a run; "
        f"prevalence {np.mean(ours):.4f} against its {np.mean(theirs):.4f} (standard error {error:.4f})"
    )
    for label in processes:
        print(
            f"  {label}: {min(seconds[label]):.4f} s a run, ratio {peer / min(seconds[label]):.0f}",
            flush=True,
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


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=6)
    parser.add_argument("--regular-only", action="store_true", help="leave out the contacts and the scaling")
    options = parser.parse_args()
    one_core()
    describe("EoN")
    processes, regular = process_for_each_target(), nx.random_regular_graph(6, 20_000, seed=1)
    beside_eon("6-regular, 20,000", regular, "regular:k=6", processes, options.rounds)
    if options.regular_only:
        return
    if folder := os.environ.get("HPVLAB_TEST_DATA"):
        real = abm.load_network(Path(folder, "networks", "sexual_contacts.dat"))
        beside_eon("sexual contacts, 16,730", nx.Graph(real.edges.tolist()), real, processes, options.rounds)
    scaling()


if __name__ == "__main__":
    main()
