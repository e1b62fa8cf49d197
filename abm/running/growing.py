"""Make an ensemble, and larger ones that add runs to it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ode.common import Array, InputError, note, unknown, whole_number, without_collection
from ode.dynamics import event_sums, solve, system_of, time_grid
from ode.model import Model, margins, read_born, selections, structure_of, types_of, without_born

from ..jobs import Job, Measure
from ..networks import NetworkSource, network_or_none
from .chunks import Summary, merge
from .controls import Martingale, control_for
from .ensemble import Ensemble
from .execution import execution, run_job
from .histories import Histories
from .requests import ENGINES, make_job
from .survey import survey_of

if TYPE_CHECKING:
    from distributed import Client


def _deterministic(model: Model, times: Array, seed: int, measure: Measure | None) -> Ensemble:
    path = solve(model, times=times)
    columns = np.column_stack([path.states, path.events, np.zeros(len(times)), path.outputs])
    infected = path.states[:, system_of(model).infected].any(axis=1).astype(int)
    measures = np.asarray(measure(path.states[None], path.events[None])) if measure else None
    return Ensemble(
        model,
        "ode",
        None,
        seed,
        1,
        times,
        infected,
        path.states,
        None,
        measures,
        columns,
        0 * columns,
        columns[None],
    )


def _follows_births(model: Model, by: str | Sequence[str] | None, sums: Sequence[str]) -> bool:
    """A birth cohort moves through the compartments, so its spread is worked out from all the runs."""
    return without_born(model, by)[0] or any(read_born(model, text).spans for text in sums)


@without_collection()
def _tracked(
    model: Model, by: str | Sequence[str] | None, sums: Sequence[str]
) -> tuple[tuple[int, ...], ...]:
    by, sums = without_born(model, by)[1], [read_born(model, text).rest for text in sums]
    states = [*selections(model, sums).members, *model.sums(by).members]
    if structure_of(model) is None:
        return ()
    states += [*model.sums().members, *margins(model).members]
    events = [some for kept in (None, "total", by) for some in event_sums(model, kept).members]
    n = len(model.names)
    columns = [*map(tuple, states), *(tuple(n + k for k in some) for some in events)]
    return tuple(dict.fromkeys(some for some in columns if len(some) > 1))


def _moments(job: Job, summary: Summary, version: int) -> dict[str, Any]:
    """An ensemble's own columns: those of the plain runs, or of the controlled ones that follow them."""
    total, squares, kept = (
        np.split(part, 1 + bool(job.control), axis=-1)[version]
        for part in (summary["sum"], summary["squares"], summary["kept"])
    )
    variances = squares / max(job.runs - 1, 1)
    sd, width = np.sqrt(variances, out=variances), kept.shape[-1]
    return {
        "_mean": total[:, :width] / job.runs,
        "_sd": sd[:, :width],
        "_kept": kept,
        "_tracked": dict(zip(job.tracked, sd[:, width:].T)),
    }


def checked_starts(model: Model, starts: Array | None) -> Array | None:
    if starts is not None:
        starts = np.array(starts, dtype=float)
        if starts.shape[1:] != model.initial.shape or (starts % 1).any() or (starts < 0).any():
            raise InputError("`starts` needs one row for each run, with a whole count for each compartment.")
        if (pools := types_of(model)) and any(np.ptp(pools.totals(row), axis=1).any() for row in starts):
            raise InputError("each row of `starts` must hold the same people for every independent type.")
    return starts


def _ensemble(job: Job, summary: Summary) -> Ensemble:
    traces = [summary["first"], summary["log"], summary["alive"], summary["pairs"]] if job.histories else []
    with np.errstate(invalid="ignore"):
        surviving = summary["infected_sum"] / summary["infected_runs"][:, None]
    survey, moments = None, _moments(job, summary, 0)
    if job.formation:
        survey = survey_of(job, summary["survey"], moments["_mean"][:, : job.columns - 1])
        # With few rows, the mean's course between them is too rough to judge by.
        if len(job.times) > 10 and (shortfall := survey.shortfall()):
            note(shortfall)
    ensemble = Ensemble(
        survey=survey,
        model=job.model,
        engine=job.engine,
        network=job.network,
        seed=job.seed,
        runs=job.runs,
        times=job.times,
        infected_runs=summary["infected_runs"],
        surviving_mean=surviving,
        histories=Histories(job.model, job.network, float(job.times[-1]), *traces) if job.histories else None,
        measures=summary.get("measures"),
        _coinfection=summary["coinfection"] / job.runs if "coinfection" in summary else None,
        **moments,
    )
    if not job.control:
        return ensemble
    quiet = replace(ensemble, measures=summary.get("controlled_measures"), **_moments(job, summary, 1))
    names = tuple(channel.name for channel in job.system.channels)
    fired, expected = summary["martingale"]
    return replace(
        ensemble, controlled=quiet, martingale=Martingale(names, fired, expected, job.control.integrals)
    )


def growing_ensembles(
    model: Model,
    counts: Iterable[int],
    *,
    engine: str | None = None,
    network: NetworkSource = None,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
    seed: int = 1,
    first_run: int = 0,
    keep_runs: bool = False,
    workers: int | None = None,
    client: Client | None = None,
    by: str | Sequence[str] | None = None,
    sums: Sequence[str] = (),
    controlled: bool = False,
    starts: Array | None = None,
    **options: Any,
) -> Iterator[Ensemble]:
    """What `simulate` gives for each of some rising numbers of runs. No run is made twice.

    The further `options` are those that it hands on to the job as they are.
    """
    grid = np.array(time_grid(model, until, every, times))
    if engine is not None and engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    if engine == "ode":
        if network_or_none(network) or options.get("histories") or options.get("woman") or starts is not None:
            raise InputError(
                "the ODE has no individuals, partners or histories. Use --engine agents or mesa."
            )
        yield from (_deterministic(model, grid, seed, options.get("measure")) for _ in counts)
        return
    starts, done, control = checked_starts(model, starts), 0, None
    summaries: list[Summary] = []
    for runs in counts:
        job = make_job(
            model,
            grid,
            engine=engine,
            network=network,
            runs=runs if starts is None else len(starts),
            starts=starts,
            seed=seed,
            first_run=whole_number("first_run", first_run, 0, 2**62),
            keep_runs=bool(keep_runs) or _follows_births(model, by, sums),
            tracked=_tracked(model, by, sums),
            **options,
        )
        if controlled and starts is None and not done:
            control = control_for(job)
        if control:
            job = replace(job, control=control)
        if job.runs > done:
            with execution(workers=workers, client=client):
                summaries.append(run_job(_after(job, done)))
            summaries, done = [merge(summaries)] if done else summaries, job.runs
        yield _ensemble(job, summaries[0])


def _after(job: Job, done: int) -> Job:
    """The job without its first runs."""
    if not done:
        return job
    return replace(job, first_run=job.first_run + done, runs=job.runs - done, keep=max(job.keep - done, 0))
