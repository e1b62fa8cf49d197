"""Who sits where when a run of individuals starts. Both agent engines use it."""

import math
from typing import NamedTuple

import numpy as np

from ode.common import Array

from .job import Job

# How often a partnership is drawn in search of one that can be spliced.
TRIES = 30


def most_held(women: int) -> float:
    """How many vacant places keep their partnerships: enough for the chance swings of a steady population."""
    return max(0.05 * women, 6 * math.sqrt(women))


class Seating(NamedTuple):
    """Woman i is in `compartments[i]`. The first `adults` sit in places 0, 1, ...; the rest are children.

    A node of a given graph that nobody fills has the compartment one past the last.
    """

    compartments: Array
    adults: int
    degrees: Array
    edges: Array
    nodes: int


def generator_for(job: Job, run: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(run,)))


def seat(job: Job, start: Array, places: int, generator: np.random.Generator) -> Seating:
    """`places` is how many adults' places to give degrees to. It does not change who sits where."""
    counts, partnered = start.astype(np.int64), job.system.partnered
    everyone = np.repeat(np.arange(len(counts)), counts)
    adults, children = everyone[partnered[everyone]], everyone[~partnered[everyone]]
    if job.network is None:
        return Seating(
            np.append(adults, children),
            len(adults),
            np.zeros(places, np.int64),
            np.empty((0, 2), np.int64),
            0,
        )
    degrees, edges, nodes = job.network.places(len(adults), places, generator)
    seats = np.full(max(len(adults), nodes), -1)
    if job.placement is not None:
        seats[:nodes] = job.placement
        unplaced = counts * partnered - np.bincount(seats[seats >= 0], minlength=len(counts))
        adults = np.repeat(np.arange(len(counts)), unplaced)
    vacant = np.full((seats < 0).sum() - len(adults), len(counts))
    seats[seats < 0] = generator.permutation(np.append(adults, vacant))
    return Seating(np.append(seats, children), len(seats), degrees, edges, nodes)


def trace(run: int, seating: Seating, log: Array, alive: Array, pairs: Array) -> dict[str, Array]:
    """A run's history as flat arrays, each with the run in its first column."""
    first = np.column_stack([np.arange(len(seating.compartments)), seating.compartments])
    parts = {"first": first, "log": log, "alive": alive, "pairs": pairs}
    return {name: np.column_stack([np.full(len(rows), run), rows]) for name, rows in parts.items()}
