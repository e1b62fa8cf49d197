"""What a job will cost in time and memory, by rules of thumb."""

import warnings

import numpy as np

from ode.common import Array, InputError, Note, limits
from ode.dynamics import Trajectory, Unbounded, ageing_times, people, solve, system_of, yearly_move
from ode.model import Model, copies_of

from ..jobs import Job
from ..networks import (
    Network,
    partner_changes,
)
from .controls import quadrature_steps
from .execution import worker_count

# Rough, and used only to warn of a long wait and to set a budget.
_SECONDS_AN_EVENT = {"gillespie": 6e-9, "agents": 1.5e-7, "mesa": 2e-5}
_SECONDS_SAMPLED, _SECONDS_WITH_PARTNERSHIPS = 2e-7, 5e-7
# Beyond this many compartments, the sampler's tables no longer fit in the processor's cache.
_CACHED_COMPARTMENTS = 4000
# When cohorts become a year older: for each compartment, and for each agent.
_SECONDS_TO_AGE_A_COMPARTMENT, _SECONDS_TO_AGE_AN_AGENT = 2e-6, 2e-7


class LongRun(UserWarning):
    """A warning that exact runs are expected to take more than half an hour."""


def _by_the_ode(model: Model, times: Array) -> Trajectory | None:
    untraced = tuple(campaign for campaign in model.campaigns if campaign.pick != "contacts")
    # At 1e-4 the solver does not give up on a switch that chatters, and follows it for minutes.
    rtol = 1e-6 if system_of(model).switches.any() else 1e-4
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            return solve(model.replace(campaigns=untraced), times=times, rtol=rtol)
    except Unbounded:
        raise
    except InputError:
        return None  # the runs can be possible where the ODE is not, and they report their own faults


def by_the_ode(job: Job, times: Array) -> Trajectory | None:
    """The checks of one job often ask for the same times, and a large model's solve takes a second."""
    paths = job.memo.setdefault("paths", {})
    if (key := tuple(times.tolist())) not in paths:
        paths[key] = _by_the_ode(job.model, times)
    return paths[key]


def _expected(job: Job) -> tuple[float, float]:
    """The last size and the number of events of a run, by the ODE. The ageing of cohorts is left out."""
    model, path = job.model, by_the_ode(job, job.times[[0, -1]])
    if path is None:
        return 0.0, 0.0
    events = np.abs(path.events[-1])
    if ageing := yearly_move(model):
        events[ageing.columns] = 0
    return float(path.states[-1].sum()) / copies_of(model), float(events.sum())


def seconds_an_event(job: Job) -> float:
    """A rule of thumb. It grows with the model wherever all rates are worked out again."""
    if job.engine == "agents" and job.network and job.network.forms:
        return _SECONDS_WITH_PARTNERSHIPS
    if job.is_large and (job.engine == "gillespie" or (job.engine == "agents" and not job.names_infectors)):
        return _SECONDS_SAMPLED * max(1, job.system.size / _CACHED_COMPARTMENTS)
    rates = len(job.system.channels)
    if job.network:
        # Each infection also has a rate for each compartment from which it can come, which costs half as
        # much.
        rates = max(rates, int(job.system.infection.sum() * job.system.infected.sum()) // 2)
    return _SECONDS_AN_EVENT.get(job.engine, 0.0) * max(1, rates / 15)


def seconds_a_run(
    model: Model, times: Array, engine: str, network: Network | None, controlled: bool = False
) -> float:
    """A rule of thumb for one core, the same on every machine. `controlled` adds any control variate."""
    size, channels = model.headcount, len(system_of(model).channels)
    job = Job(model, engine, times, 0, 1, network=network)
    events = _expected(job)[1] + partner_changes(model, network, size, times)
    recording = 3e-8 * len(times) * (len(model.names) + channels)
    if controlled and engine == "gillespie" and job.is_large:
        steps = max(len(times), quadrature_steps(job, job.system.fastest_exit(model.initial, job.stops[0].p)))
        recording += steps * (1e-4 + 6e-8 * job.columns)
    if engine == "tau":
        return recording + 2e-8 * channels * min(events, 300 * events / max(size, 1) + len(times))
    agents = size if engine in ("agents", "mesa") else 0
    placement = _SECONDS_AN_EVENT[engine] * agents
    ageing = _SECONDS_TO_AGE_A_COMPARTMENT * len(model.names) + _SECONDS_TO_AGE_AN_AGENT * agents
    return (
        recording + placement + ageing * len(ageing_times(model, times[-1])) + events * seconds_an_event(job)
    )


def check_size(job: Job) -> None:
    """Refuse a population past the engine's limit, and warn of a long wait, by what the ODE expects."""
    size, limit = job.model.headcount, limits.POPULATION[job.engine]
    events = 0.0
    if job.stopping is None and size <= limit:
        last, events = _expected(job)
        job.memo["growth"] = min(max(last / max(size, 1), 1), 10)
        size = max(size, last / 10)
    if size > limit:
        other = (
            "--engine tau" if size <= limits.POPULATION["tau"] and not job.network else "a shorter --until"
        )
        raise InputError(
            f"{job.model.name} starts at or grows past {size:.3g} {people(job.model)}, "
            f"and {job.engine} takes up to "
            f"{limit:,.0f}. Use a smaller --population, or {other}."
        )
    events += partner_changes(job.model, job.network, size, job.times)
    runs = max(job.runs / worker_count(), 1) if job.engine != "mesa" else job.runs
    if job.engine == "gillespie" and not job.is_large:
        # A few runs leave the lanes empty.
        runs = max(runs, 6) * (6 if job.method in ("scalar", "paired") else 1)
    seconds = events * runs * seconds_an_event(job)
    if seconds > 120:
        wait = f"{seconds / 3600:.1f} hours" if seconds > 3600 else f"{seconds / 60:.0f} minutes"
        other = "fewer --runs" if job.network else "--engine tau"
        if job.engine == "mesa":
            other = "--engine agents"
        message = f"{job.runs:,} exact runs of {events:.2g} events each will take about {wait}."
        message += f" Far quicker: {other}, or a smaller --population."
        warnings.warn(message, LongRun if seconds > 1800 else Note, stacklevel=4)


def runs_to_keep(job: Job, everything: bool) -> int:
    bytes_a_run = 8 * len(job.times) * job.columns
    if not everything:
        return min(1000, max(64_000_000 // bytes_a_run, min(30, max(5, 500_000_000 // bytes_a_run))))
    if job.runs * bytes_a_run > limits.KEPT_BYTES:
        raise InputError(
            f"keeping these runs takes {job.runs * bytes_a_run / 1e9:,.0f} GB; the limit is "
            f"{limits.KEPT_BYTES / 1e9:.0f} GB. Use fewer --runs or a larger --every."
        )
    return job.runs
