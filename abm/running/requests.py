"""Check what a caller asks for, and turn it into a job."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ode.common import (
    Array,
    InputError,
    between,
    clip,
    limits,
    note,
    unknown,
    whole_number,
    without_collection,
)
from ode.dynamics import events_of, refuse_contact_tracing, system_of
from ode.model import Model, copies_of, refuse_types

from ..jobs import Job
from ..networks import (
    Formation,
    Network,
    NetworkSource,
    network_or_none,
    note_degrees,
    routes_of,
)
from .costs import by_the_ode, check_size, runs_to_keep
from .starting_population import placement_of, refuse_overplacing, rounded_population

ENGINES = ("ode", "gillespie", "tau", "agents", "mesa")
METHODS = ("auto", "vector", "scalar", "paired", "table")


def _check_individuals(model: Model, engine: str, network: Network | None) -> None:
    system = system_of(model)
    for channel in system.channels:
        if channel.general:
            raise InputError(
                f"{engine} follows individual women, and {clip(channel.name)} "
                "is a general reaction: it does not say which individual moves where. Use --engine gillespie "
                "or tau, or write it with `from` and `to`."
            )
    if any(change.reset for change in model.changes):
        raise InputError(
            f"{engine} follows individual women, and a `reset` does not say who comes or goes. "
            "Use --engine gillespie or tau, or a campaign."
        )
    if network and not network.forms and not routes_of(system, True).routes and system.infected.any():
        note(f"no infection of {model.name} passes between partners, so the network changes nothing.")


def _check_types(model: Model, engine: str, method: str, is_placed: bool) -> None:
    if is_placed:
        refuse_types(model, "A run with `placement`")
    if method in ("vector", "paired"):
        raise InputError(f'the method "{method}" cannot run independent types. Leave out `method`.')
    if engine in ("agents", "mesa"):
        return
    events, what = events_of(model), []
    if any(event.personal for event in events):
        what.append("the spread of a sum over several types")
    if any(channel.fatal for channel in system_of(model).channels):
        what.append("what one type's deaths do to the others, as in the ODE")
    if what:
        note(
            f"{engine} counts people for each type, and does not know who has several. So it only "
            f"approximates {' and '.join(what)}. The engine agents is exact."
        )


def _check_partnerships(job: Job, formation: Formation) -> None:
    """At the start, at each change, and where the ODE has got to by then."""
    changes = {stop.p[: len(job.model.parameters)].tobytes(): stop for stop in reversed(job.stops)}
    stops = sorted([*changes.values(), job.stops[-1]], key=lambda stop: stop.time)
    times, states = np.unique([stop.time for stop in stops]), {}
    is_limited = any(kind.most < np.inf for kind in formation.kinds)
    if is_limited and job.stopping is None and (path := by_the_ode(job, times)):
        states = dict(zip(path.times, path.states))
    for stop in stops:
        formation.refuse_crowding(states.get(stop.time, job.model.initial), stop.p, f"at time {stop.time:g}")


def _check_network(job: Job, network: Network) -> None:
    if job.formation:
        _check_partnerships(job, job.formation)
    elif spec := job.degree_specification:
        note_degrees(job.model, spec)
        if spec.node_classes:
            note(f"{network.name}: people are seated {spec.node_classes.told}.")
        elif (
            network.kind == "graph"
            and spec.partitions.groups > 1
            and (job.placement is None or (job.placement < 0).any())
        ):
            note(
                f"{network.name} does not say who is who, so people are placed at random on its nodes. An "
                "edge between two people who cannot infect each other then has no effect. "
                "Say who is who with --nodes or --seat."
            )
        if spec.node_classes and (idle := spec.partners * ~spec.partitions.joined).any():
            sizes = np.bincount(spec.node_classes.sides(spec.partitions), minlength=spec.partitions.count)
            note(
                f"{network.name}: {sizes @ idle.sum(axis=1) / 2:,.0f} edges join people who cannot infect "
                "each other, and carry no infection."
            )
        if spec.node_classes and job.placement is not None:
            placed = np.flatnonzero(job.placement >= 0)
            for node in placed[
                ~spec.node_classes.masks[spec.node_classes.classes[placed], job.placement[placed]]
            ]:
                raise InputError(
                    f"`placement` puts node {clip(network.labels[node])} in a compartment that is not "
                    "of its kind."
                )


def engine_of(engine: str | None, network: Network | None, histories: bool | None, woman: type | None) -> str:
    if engine:
        return engine
    if woman:
        return "mesa"
    return "agents" if network or histories else "gillespie"


def pairing_method(model: Model, engine: str) -> str:
    """The method that keeps runs with one seed closest, among those that can run the model."""
    return "paired" if engine == "gillespie" and copies_of(model) == 1 else "auto"


@without_collection()
def make_job(
    model: Model,
    times: Array,
    *,
    engine: str | None,
    network: NetworkSource,
    runs: int,
    seed: int,
    placement: Mapping[Hashable, str] | None = None,
    keep_runs: bool | None = None,
    **options: Any,
) -> Job:
    """`keep_runs` is true to keep every run, false for a sample, and None for none."""
    network = network_or_none(network)
    individual = bool(network or options.get("histories"))
    engine = engine_of(engine, network, options.get("histories"), options.get("woman"))
    if engine not in ENGINES[1:]:
        raise unknown("stochastic engine", engine, ENGINES[1:])
    if individual and engine not in ("agents", "mesa"):
        raise InputError(
            f"{engine} only counts people, so it cannot follow their partners or histories. Use --engine "
            "agents or mesa."
        )
    if options.get("woman") and engine != "mesa":
        raise InputError("a subclass of Woman runs only in the mesa engine.")
    if options.get("method", "auto") not in (METHODS if engine == "gillespie" else ("auto",)):
        raise InputError(
            f"`method` is one of {', '.join(METHODS)}, and applies to the gillespie engine only."
        )
    between("the tau tolerance", options.get("tau_tolerance", 0.03), 0, 0.5)
    if engine in ("agents", "mesa"):
        _check_individuals(model, engine, network)
    if copies_of(model) > 1:
        _check_types(model, engine, options.get("method", "auto"), bool(placement))
    if network is None:
        refuse_contact_tracing(model)
    system = system_of(model)
    for k in system.steps.channels[system.steps.steps % 1 != 0]:
        raise InputError(
            f"{clip(system.channels[k].name)} changes a count by a fraction, so only --engine ode can run it."
        )
    model = rounded_population(model, network, placement)
    job = Job(
        model,
        engine,
        times,
        seed=whole_number("seed", seed, 0),
        runs=whole_number("runs", runs, 1, limits.RUNS),
        network=network,
        placement=placement_of(model, network, placement) if placement else None,
        **options,
    )
    if job.placement is not None:
        refuse_overplacing(model, job.placement)
    if keep_runs is not None:
        job = replace(job, keep=runs_to_keep(job, keep_runs))
    job.stops  # noqa: B018  (building the timeline checks it)
    if network:
        _check_network(job, network)
    check_size(job)
    return job
