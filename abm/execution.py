"""Where chunks run (threads or a Dask cluster), and how finished ones survive an interruption."""

from __future__ import annotations

import io
import os
import time
import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ode.errors import whole_number
from ode.loading import write_atomically
from ode.text import FilePath

from .chunks import Summary, cut, merge, run_chunk
from .job import Job

Progress = Callable[[str, int, int], None]
# An ensemble that is quicker than this is not worth saving.
_SAVE_AFTER_SECONDS = 0.3


@dataclass(frozen=True)
class _Settings:
    workers: int | None = None
    client: Any = None
    checkpoint: Path | None = None
    progress: Progress | None = None


_settings: ContextVar[_Settings] = ContextVar("execution")


@contextmanager
def execution(
    *,
    workers: int | None = None,
    client: Any = None,
    checkpoint: FilePath | None = None,
    progress: Progress | None = None,
) -> Iterator[None]:
    """Say how every ensemble inside the `with` block is run. None of this changes a result.

    `workers` is the number of threads (default: every core). `client` is a dask.distributed Client to
    use instead. Finished chunks are saved in the folder `checkpoint`, and found there by the same call
    later. `progress(label, runs done, runs in all)` is called after each chunk.
    """
    given = {
        "workers": workers if workers is None else whole_number("workers", workers, 1, 4096),
        "client": client,
        "checkpoint": checkpoint and Path(checkpoint),
        "progress": progress,
    }
    outer = _settings.get(_Settings())
    token = _settings.set(replace(outer, **{key: value for key, value in given.items() if value is not None}))
    try:
        yield
    finally:
        _settings.reset(token)


def worker_count() -> int:
    settings = _settings.get(_Settings())
    if settings.client is not None:
        return max(1, sum(settings.client.nthreads().values()))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return settings.workers or cores or 1


def _load(path: Path | None) -> Summary | None:
    if path is None:
        return None
    try:
        with np.load(path) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None


def _save(path: Path, summary: Summary) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, **summary)  # type: ignore[arg-type]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, buffer.getvalue())


def _summaries(job: Job, settings: _Settings) -> Iterator[Summary]:
    """Each chunk's summary in order, with only a few in memory at a time."""
    workers = 1 if job.engine == "mesa" and settings.client is None else worker_count()
    chunks, began, done = deque(cut(job)), time.monotonic(), 0
    cancel = np.zeros(1, bool)
    pending: deque[tuple[Any, int, Path | None]] = deque()
    pool = ThreadPoolExecutor(workers)

    def start(offset: int, count: int) -> tuple[Any, int, Path | None]:
        path = settings.checkpoint and settings.checkpoint / f"{job.identity}-{offset}-{count}.npz"
        if saved := _load(path):
            return saved, count, None
        if settings.client is not None:
            return settings.client.submit(run_chunk, job, offset, count, pure=False), count, path
        return pool.submit(run_chunk, job, offset, count, cancel), count, path

    try:
        while chunks or pending:
            while chunks and len(pending) < 3 * workers:
                pending.append(start(*chunks.popleft()))
            if settings.progress:
                settings.progress(f"{job.model.name}, {job.engine}", done, job.runs)
            task, count, path = pending[0]
            summary = task if isinstance(task, dict) else task.result()
            pending.popleft()
            if path and time.monotonic() - began > _SAVE_AFTER_SECONDS:
                _save(path, summary)
            done += count
            yield summary
        if settings.progress:
            settings.progress(f"{job.model.name}, {job.engine}", done, job.runs)
    finally:
        cancel[0] = True
        for task, _, _ in pending:
            if not isinstance(task, dict):
                task.cancel()
        pool.shutdown()


def run_job(job: Job) -> Summary:
    summaries = _summaries(job, _settings.get(_Settings()))
    try:
        return merge(summaries)
    finally:
        summaries.close()  # type: ignore[attr-defined]
