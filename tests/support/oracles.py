"""Exact answers worked out without the code under test, and the tests that hold samples to them."""

import itertools
from collections import defaultdict

import numpy as np
from scipy import linalg, stats

# The chance that one statistical assertion fails although the code is right.
FALSE_ALARM = 1e-4


def fit(observed, expected):
    """The p-value of a chi-squared test, with the rare cells pooled."""
    observed, expected = np.asarray(observed, float), np.asarray(expected, float)
    rare = expected < 10
    if observed[expected == 0].any():
        return 0.0
    cells = [*zip(observed[~rare], expected[~rare])]
    pooled = observed[rare].sum(), expected[rare].sum()
    cells = [*cells, pooled] if pooled[1] >= 5 else [np.add(cells[0], pooled), *cells[1:]]
    return stats.chi2.sf(sum((o - e) ** 2 / e for o, e in cells), len(cells) - 1)


def fits_law(sample, law):
    """The p-value for a sample of counts against a frozen SciPy distribution."""
    edges = np.unique(law.ppf(np.linspace(0, 1, 25)[1:-1]))
    observed = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    return fit(observed, len(sample) * np.diff([0, *law.cdf(edges), 1]))


def z_limit(cells=1):
    return stats.norm.isf(FALSE_ALARM / 2 / cells)


def same_means(a, b):
    """Two samples of (run, ...) have the same means, cell by cell."""
    error = np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b)) + 1e-12
    z = np.abs(a.mean(axis=0) - b.mean(axis=0)) / error
    return z.max() < z_limit(z.size)


def sir_final_sizes(size, infected, beta):
    """The chance of each number of susceptible women left, by recursion on the jump chain."""
    chance = defaultdict(float, {(size - infected, infected): 1.0})
    for s in range(size - infected, -1, -1):
        for i in range(size - s, 0, -1):
            infection = beta * s / size / (beta * s / size + 1)
            chance[s - 1, i + 1] += chance[s, i] * infection
            chance[s, i - 1] += chance[s, i] * (1 - infection)
    return np.array([chance[s, 0] for s in range(size + 1)])


def sirs_on_graph(graph, start, per_edge, waning, time):
    """The law of every node's state at a time, with recovery at rate 1."""
    nodes = list(graph)
    states = list(itertools.product("SIR", repeat=len(nodes)))
    generator = np.zeros((len(states), len(states)))
    for row, state in enumerate(states):
        for k, node in enumerate(nodes):
            infected = sum(state[nodes.index(other)] == "I" for other in graph[node])
            after, rate = {"S": ("I", per_edge * infected), "I": ("R", 1.0), "R": ("S", waning)}[state[k]]
            generator[row, states.index((*state[:k], after, *state[k + 1 :]))] += rate
            generator[row, row] -= rate
    return dict(zip(states, linalg.expm(generator * time)[states.index(tuple(start))]))


def sis_generator(size, beta):
    infected = np.arange(size + 1)
    up, down = beta * infected * (size - infected) / size, infected * 1.0
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
