"""What a Dask worker does with a chunk."""

import pickle
import threading
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ..jobs import Job
from .chunks import Summary, run_chunk


@lru_cache(maxsize=2)
def _unpacked(job: bytes, network: bytes) -> Job:
    """Once for all of a job's chunks, which then share what the engine works out."""
    return replace(pickle.loads(job), network=pickle.loads(network))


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
        summary = run_chunk(_unpacked(job, network), offset, count, cancel)
    finally:
        ended.set()
    if cancel[0]:
        raise Reschedule  # the scheduler may want the task after all, and these runs were cut short
    return summary
