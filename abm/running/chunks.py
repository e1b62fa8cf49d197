"""Cut an ensemble into chunks, summarise each, and merge the summaries.

The cut depends on the job alone and the merge goes in order, so the result is the same to the bit with
any number of workers, on a cluster, and after a resumption.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypedDict, cast

import numpy as np

from ode.common import Array
from ode.dynamics import parameters_by_row, shared_columns
from ode.model import Sums

from ..jobs import Batch, Job
from ..networks import partner_changes


class Summary(TypedDict, total=False):
    """What is kept of some runs."""

    # Over all the runs, for each row and column of the records and each tracked sum, and with a control
    # the same again for what it leaves; `squares` are about the mean.
    runs: Array
    sum: Array
    squares: Array
    infected_runs: Array
    infected_sum: Array
    survey: Array
    coinfection: Array
    # With a control: each channel's events, and the integral of its rate.
    martingale: Array
    # For each run.
    kept: Array
    measures: Array
    controlled_measures: Array
    # For each watched run, in place of all the above.
    end_times: Array
    fates: Array
    last: Array
    # With histories: see `Histories`.
    first: Array
    log: Array
    alive: Array
    pairs: Array


_MOMENTS = ("runs", "sum", "squares", "infected_runs", "infected_sum", "survey", "coinfection", "martingale")


def cut(job: Job) -> list[tuple[int, int]]:
    """The offset and the number of runs of each chunk."""
    pace = float(np.nan_to_num(np.abs(job.system.flows(job.model.initial, job.stops[0].p))).sum())
    events = max(pace * (job.times[-1] - job.times[0]), job.model.headcount, 1.0)
    events += partner_changes(job.model, job.network, job.model.headcount, job.times) * bool(job.formation)
    in_lanes = job.engine == "gillespie" and job.method in ("auto", "vector") and not job.is_large
    unit, budget = (32, 1e9) if in_lanes else (1, {"tau": 1e15, "mesa": 2e5}.get(job.engine, 3e7))
    # A watched run often ends early, and long queues keep the lanes full.
    most = budget / events * (8 if job.stopping else 1)
    size = max(1, min(-(-job.runs // (16 * unit)), int(most / unit), 4096 // unit)) * unit
    size = max(1, min(size, 4_000_000 // (len(job.stepwise.times) * job.stepwise.width)))
    return [(offset, min(size, job.runs - offset)) for offset in range(0, job.runs, size)]


def _fill(job: Job, batch: Batch) -> list[dict[str, Array]]:
    """Run the job's engine, and return any histories and surveys. Engines are imported late: numba and Mesa
    are slow.
    """
    if job.engine == "mesa":
        from ..reference import run_mesa

        return run_mesa(job, batch)
    if job.formation:
        from ..partnerships import run_partnerships

        return run_partnerships(job, batch)
    if job.engine == "agents":
        from ..agents import run_agents

        return run_agents(job, batch)
    from ..counts import run_gillespie, run_paired, run_tau

    if job.method == "paired":
        run_paired(job, batch)
    else:
        {"gillespie": run_gillespie, "tau": run_tau}[job.engine](job, batch)
    return []


def run_chunk(job: Job, offset: int, count: int, cancel: Array | None = None) -> Summary:
    batch = job.stepwise.batch(offset, count, np.zeros(1, bool) if cancel is None else cancel)
    histories = _fill(job.stepwise, batch)
    records, n, m = batch.records, job.system.size, len(job.system.channels)
    if job.stopping:
        return {"end_times": batch.end_times, "fates": batch.fates, "last": records[:, -1, :n].copy()}
    summary = {"runs": np.array(count)}
    if job.control:
        noise, integrals = job.control.noise(job.system, records)
        summary["martingale"] = np.array([records[:, -1, n : n + m].sum(axis=0), integrals])
        noise, records = noise.swapaxes(0, 1), records.take(job.control.rows, axis=1)[:, :, : job.columns]
    states = records[:, :, :n]
    if job.model.outputs:
        records = np.concatenate([records, job.system.outputs(states, parameters_by_row(job.stops))], axis=-1)
    versions = [records]
    if "tracked" not in job.memo:
        job.memo["tracked"] = Sums((), job.tracked, (), shared=shared_columns(job.model))
    tracked = job.memo["tracked"]
    if job.control:
        versions.append(records.copy())
        versions[1][:, :, : noise.shape[2]] -= noise
    parts = [part for one in versions for part in ([one, tracked.of(one)] if job.tracked else [one])]
    columns = np.concatenate(parts, axis=-1) if len(parts) > 1 else records
    infected, total = states @ (job.system.infected * 1.0) > 0, columns.sum(axis=0)
    # A chunk of a large model is often one run, and each further copy of it takes tens of megabytes.
    deviations = columns - (total / count if count > 1 else total)
    np.square(deviations, out=deviations)
    summary |= {
        "sum": total,
        "squares": deviations.sum(axis=0) if count > 1 else deviations[0],
        "infected_runs": infected.sum(axis=0),
        "infected_sum": np.einsum("rtc,rt->tc", states, infected * 1.0),
    }
    if offset < job.keep:
        kept = [one[: job.keep - offset] for one in versions]
        is_whole = len(kept) == 1 and len(kept[0]) == count and not job.measure
        summary["kept"] = records if is_whole else np.concatenate(kept, axis=-1)
    for key, one in zip(("measures", "controlled_measures"), versions if job.measure else ()):
        assert job.measure
        summary[key] = np.asarray(job.measure(one[:, :, :n], one[:, :, n : job.columns - 1]))
    for key in histories[0] if histories else ():
        parts = [history[key] for history in histories]
        summary[key] = np.sum(parts, axis=0) if key in _MOMENTS else np.concatenate(parts)
    return cast(Summary, summary)


def merge(summaries: Iterable[Summary]) -> Summary:
    """Moments by Chan's formula; whatever is kept for each run is joined end to end."""
    moments: dict[str, Array] = {}
    lists = defaultdict(list)
    for summary in cast(Iterable[dict[str, Array]], summaries):
        if moments:
            a, b = float(moments["runs"]), float(summary["runs"])
            moments["squares"] = moments["squares"] + (
                summary["sum"] / b - moments["sum"] / a
            ) ** 2 * a * b / (a + b)
        for key, value in summary.items():
            if key in _MOMENTS:
                moments[key] = moments[key] + value if key in moments else value
            else:
                lists[key].append(value)
    joined = {key: np.concatenate(parts) if len(parts) > 1 else parts[0] for key, parts in lists.items()}
    return cast(Summary, moments | joined)
