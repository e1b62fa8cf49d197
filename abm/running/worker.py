"""What a Dask worker does with a chunk."""

import pickle
import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..jobs import Job
from .chunks import Summary
from .tasks import Work, do_chunk


@lru_cache(maxsize=2)
def _unpacked(job: bytes, network: bytes) -> Work:
    """Once for all of a job's chunks, which then share what the engine works out."""
    found = pickle.loads(job)
    return replace(found, network=pickle.loads(network)) if isinstance(found, Job) else found


def work(job: bytes, network: bytes, offset: int, count: int) -> Summary:
    """Dask cannot stop a running task. It only marks it, so a second thread passes that on to the kernel."""
    from distributed import Reschedule, get_worker

    worker, ended, cancel = get_worker(), threading.Event(), np.zeros(1, bool)
    task = worker.state.tasks[worker.get_current_task()]

    def watch() -> None:
        while not ended.wait(0.2):
            if task.state == "cancelled" or worker.status.name in ("closing", "closed"):
                cancel[0] = True

    threading.Thread(target=watch, daemon=True).start()
    try:
        with suppress(CancelledError):
            summary = do_chunk(_unpacked(job, network), offset, count, cancel)
    finally:
        ended.set()
    if cancel[0]:
        raise Reschedule  # the scheduler may want the task after all, and these runs were cut short
    return summary
