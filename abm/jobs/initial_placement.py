"""The place of each person at the start of a run of individuals. Both agent engines use it."""

import math
from typing import NamedTuple

import numpy as np

from ode.common import Array, InputError, listed, sizes
from ode.dynamics import briefly
from ode.model import types_of

from ..networks import DegreeSpecification
from .job import Job
from .type_states import states_for_types

# How often a partnership is drawn in search of one that can be spliced.
TRIES = 30
# Starting partnerships are drawn again, up to this often, while some do not fit.
_REDRAWS = 200
# Under a `most` above 1, each is then replaced about this often, to spread them as time would.
SWEEPS = 6


def most_held(women: int) -> float:
    """How many vacant places keep their partnerships: enough for the chance swings of a steady population."""
    return max(0.05 * women, 6 * math.sqrt(women))


class InitialPlacement(NamedTuple):
    """Woman i is in `compartments[i]`. The first `adults` sit in places 0, 1, ...; the rest are children.

    A node of a given graph that nobody fills has the compartment one past the last. Each place has its
    `degrees` and `sides`, and each stub `wants` a side. The spare places of a side stand together. Those yet
    to be made go on from `offset`, in `DegreeSpecification.stubs`.

    With independent types, `compartments` are those for the first, and `states` has a column for each type.
    """

    compartments: Array
    adults: int
    degrees: Array
    edges: Array
    nodes: int
    sides: Array
    wants: Array
    offset: float = 0.0
    states: Array | None = None


def generator_for(job: Job, run: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(run,)))


def _on_nodes(job: Job, spec: DegreeSpecification, adults: Array, generator: np.random.Generator) -> Array:
    """The compartment at each place of the start."""
    n, nodes = job.system.size, len(spec.network.labels)
    occupants, left = np.full(max(len(adults), nodes), -1), np.bincount(adults, minlength=n)
    if job.placement is not None:
        occupants[:nodes] = job.placement
        left -= np.bincount(occupants[occupants >= 0], minlength=n)
    classes, masks = np.zeros(len(occupants), int), np.ones((1, n), bool)
    if spec.node_classes:
        classes, masks = spec.node_classes.classes, spec.node_classes.masks
    for k, mask in enumerate(masks):
        people, empty = np.repeat(np.arange(n), left * mask), (occupants[: len(classes)] < 0) & (classes == k)
        if len(people) > empty.sum() or len(classes) < len(occupants):
            raise InputError(
                f"{spec.network.name} has too few nodes for those in {listed(briefly(job.model, mask), 3)}."
            )
        occupants[empty] = generator.permutation(np.append(people, np.full(empty.sum() - len(people), n)))
    return occupants


def _on_several_sides(
    job: Job, spec: DegreeSpecification, adults: Array, places: int, generator: np.random.Generator
) -> InitialPlacement:
    offset, occupants, network = generator.random(), _on_nodes(job, spec, adults, generator), spec.network
    sides = (
        spec.node_classes.sides(spec.partitions)
        if spec.node_classes
        else np.append(spec.partitions.side, 0)[occupants]
    )
    edges = spec.ring(sides, generator) if network.kind == "smallworld" else network.edges
    nodes, taken = len(occupants) * network.keeps_places, np.bincount(sides, minlength=spec.partitions.count)
    spare = np.ceil((places - len(occupants)) * (taken + 10) / (taken + 10).sum()).astype(int)
    sides = np.append(sides, np.repeat(np.arange(len(spare)), spare))
    drawn = [
        spec.stubs(side, offset, np.arange(taken[side] * bool(nodes), taken[side] + spare[side]))
        for side in range(len(spare))
    ]
    degrees, is_drawn = np.bincount(edges.ravel(), minlength=len(sides)), np.arange(len(sides)) >= nodes
    for side, stubs in enumerate(drawn):
        degrees[is_drawn & (sides == side)] = stubs.degrees
    wants = np.empty(degrees.sum(), np.int16)
    wants[: edges.size] = sides[edges[:, ::-1].ravel()[np.argsort(edges.ravel(), kind="stable")]]
    for side, stubs in enumerate(drawn):
        wants[np.repeat(is_drawn & (sides == side), degrees)] = stubs.wants
    return InitialPlacement(occupants, len(occupants), degrees, edges, nodes, sides, wants, offset)


def place_people(job: Job, start: Array, places: int, generator: np.random.Generator) -> InitialPlacement:
    """`places` is how many adults' places to give degrees to. It does not change anybody's place."""
    partnered, spec = job.partitions.partnered, job.degree_specification
    pools = types_of(job.model) if job.companions else None
    everyone = np.repeat(np.arange(len(start)), start.astype(np.int64) * (pools.type == 0 if pools else 1))
    adults, children = everyone[partnered[everyone]], everyone[~partnered[everyone]]
    none = np.zeros(places, np.int64)
    if spec is None:
        placement = InitialPlacement(
            adults, len(adults), none, np.empty((0, 2), np.int64), 0, none, np.empty(0, np.int16)
        )
    elif spec.partitions.count > 1:
        placement = _on_several_sides(job, spec, adults, places, generator)
    else:
        degrees, edges, nodes, offset = spec.network.places(len(adults), places, generator)
        occupants = _on_nodes(job, spec, adults, generator)
        placement = InitialPlacement(
            occupants, len(occupants), degrees, edges, nodes, none, np.zeros(degrees.sum(), np.int16), offset
        )
    first = np.append(placement.compartments, children)
    states = states_for_types(pools, first, start, generator) if pools else None
    return placement._replace(compartments=first, states=states)


def starting_draws(people: int) -> int:
    """How often the starting partnerships may be drawn."""
    return _REDRAWS if people <= sizes.REDRAWN_PEOPLE else 1


def starting_pairs(job: Job, start: Array) -> Array:
    """The mean number of partnerships at the start, as (kind, stratum, stratum) with the lower first."""
    assert job.formation
    key, p = ("pairs", start.tobytes()), job.stops[0].p
    if (known := job.memo.get("pairs")) is None or known[0] != key:
        partners = job.formation.stationary_partners(start, p)
        known = job.memo["pairs"] = key, np.triu(partners) * (1 - np.eye(partners.shape[1]) / 2)
    return known[1]


def trace(run: int, placement: InitialPlacement, log: Array, alive: Array, pairs: Array) -> dict[str, Array]:
    """A run's history as flat arrays, each with the run in its first column."""
    states = placement.compartments[:, None] if placement.states is None else placement.states
    first = np.column_stack([np.repeat(np.arange(len(states)), states.shape[1]), states.ravel()])
    parts = {"first": first, "log": log, "alive": alive, "pairs": pairs}
    return {name: np.column_stack([np.full(len(rows), run), rows]) for name, rows in parts.items()}
