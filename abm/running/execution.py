"""Say where chunks run, hand them out, and save finished ones against an interruption."""

from __future__ import annotations

import io
import time
import zipfile
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from ode.common import (
    FilePath,
    cores,
    lock_released,
    run_cooperatively,
    stop_if_abandoned,
    whole_number,
    write_atomically,
)

from ..jobs import Job
from .chunks import Summary, merge
from .cluster import Cluster, ClusterRunner
from .tasks import Arrays, Tasks, Work, chunks_of
from .threads import Runner, Threads

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[str, int, int], None]
# An ensemble that is quicker than this is not worth saving.
_SAVE_AFTER_SECONDS = 0.3
_FOLD_ABOVE_BYTES = 100_000_000
_MOST_AT_ONCE = 3
Found = TypeVar("Found")


@dataclass(frozen=True)
class _Settings:
    workers: int | None = None
    cluster: Cluster | None = None
    checkpoint: Path | None = None
    progress: Progress | None = None


_settings: ContextVar[_Settings] = ContextVar("execution")


@contextmanager
def execution(
    *,
    workers: int | None = None,
    client: Client | None = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
) -> Iterator[None]:
    """Choose where the ensembles inside a `with` block are run. This never changes a result.

    Parameters
    ----------
    workers : int, optional
        The number of threads. By default every core is used.
    client : dask.distributed.Client, optional
        A Dask cluster to use in place of threads. Workers that have a different hpvlab are refused.
    checkpoint : str or path, optional
        A folder in which finished chunks of runs are saved. If you repeat an interrupted call, it continues
        from them.
    progress : callable, optional
        A function that is called after each chunk, as `progress(label, runs_done, runs_in_all)`.

    Raises
    ------
    ClusterError
        If the cluster is lost.
    """
    given: dict[str, Any] = {
        "workers": workers if workers is None else whole_number("workers", workers, 1, 4096),
        "cluster": None if client is None else Cluster(client),
        "checkpoint": checkpoint and Path(checkpoint),
        "progress": progress,
    }
    outer = _settings.get(_Settings())
    token = _settings.set(replace(outer, **{key: value for key, value in given.items() if value is not None}))
    try:
        yield
    finally:
        _settings.reset(token)


@contextmanager
def progress_as(label: str, done: Callable[[float], int], total: int) -> Iterator[None]:
    """Report the work inside as a part of something longer. `done` turns its share that is done into
    a count.
    """
    outer = _settings.get(_Settings()).progress
    with execution(progress=outer and (lambda _, count, whole: outer(label, done(count / whole), total))):
        yield


def worker_count() -> int:
    settings = _settings.get(_Settings())
    if settings.cluster is not None:
        return max(1, settings.cluster.threads())
    return settings.workers or cores()


def side_by_side(studies: Sequence[Callable[[], Found]]) -> list[Found]:
    """Their results, in order. With several cores here, they fill each other's waits."""
    is_local = _settings.get(_Settings()).cluster is None
    return run_cooperatively(studies, _MOST_AT_ONCE if is_local and worker_count() > 1 else 1)


def _chunk_path(folder: Path, job: Work, offset: int, count: int) -> Path:
    return folder / f"{job.identity}-{offset}-{count}.npz"


def _load(path: Path | None) -> Summary | None:
    if path is None:
        return None
    try:
        with np.load(path) as archive:
            return cast(Summary, dict(archive))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _save(path: Path | None, summary: Summary) -> None:
    if path is None:
        return
    buffer = io.BytesIO()
    np.savez(buffer, **summary)  # type: ignore[arg-type]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def _summaries(job: Work, settings: _Settings) -> Generator[Summary, None, None]:
    """Each chunk's summary in order, with only a few in memory at a time. Each is saved when it ends."""
    cluster, began, done = settings.cluster, time.monotonic(), 0
    engine, counts = job.engine if isinstance(job, Job) else None, chunks_of(job)
    label = f"{job.model.name}, {engine}" if isinstance(job, Job) else job.label
    workers, total = 1 if engine == "mesa" and cluster is None else worker_count(), sum(counts.values())
    waiting, started = deque(counts), deque[int]()
    ready: dict[int, Summary] = {}
    unsaved: dict[int, Summary] = {}

    def path(offset: int) -> Path | None:
        return settings.checkpoint and _chunk_path(settings.checkpoint, job, offset, counts[offset])

    def collect() -> None:
        ready.update(found := runner.finished())
        unsaved.update(found if settings.checkpoint else {})
        while unsaved and (cluster or not engine or time.monotonic() - began > _SAVE_AFTER_SECONDS):
            offset, summary = unsaved.popitem()
            _save(path(offset), summary)

    runner: Runner = ClusterRunner(job, cluster) if cluster else Threads(job, workers)
    try:
        while waiting or started:
            # A cluster can grow, and its workers may not have come yet.
            while waiting and len(started) < max(3 * workers, 32 if cluster else 0):
                started.append(offset := waiting.popleft())
                if saved := _load(path(offset)):
                    ready[offset] = saved
                else:
                    runner.start(offset, counts[offset])
            if settings.progress:
                settings.progress(label, done, total)
            offset = started.popleft()
            while offset not in ready:
                stop_if_abandoned()
                runner.wait(offset)
                collect()
            done += counts[offset]
            yield ready.pop(offset)
        if settings.progress:
            settings.progress(label, done, total)
    finally:
        runner.stop()


def _fold(job: Job, merged: Summary, whole: Path) -> None:
    """A large model's chunks would fill the disk in a long study, so their merged summary replaces them."""
    paths = (_chunk_path(whole.parent, job, *chunk) for chunk in chunks_of(job).items())
    parts = [path for path in paths if path.exists()]
    if len(parts) > 1 and sum(path.stat().st_size for path in parts) > _FOLD_ABOVE_BYTES:
        _save(whole, merged)
        for path in parts:
            path.unlink(missing_ok=True)


def run_job(job: Job) -> Summary:
    settings = _settings.get(_Settings())
    whole = settings.checkpoint and settings.checkpoint / f"{job.identity}-all-{job.runs}.npz"
    if saved := _load(whole):
        return saved
    # Mesa's runs are Python code.
    with (
        nullcontext() if job.engine == "mesa" else lock_released(),
        closing(_summaries(job, settings)) as summaries,
    ):
        merged = merge(summaries)
    if whole:
        _fold(job, merged, whole)
    return merged


def run_tasks(tasks: Tasks) -> list[Arrays]:
    """What each task gave, in order."""
    with lock_released(), closing(_summaries(tasks, _settings.get(_Settings()))) as summaries:
        return cast(list[Arrays], list(summaries))
