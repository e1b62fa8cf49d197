"""Chunks on this machine's threads, and what any place that runs chunks must offer."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Protocol

import numpy as np

from .chunks import Summary
from .tasks import Work, do_chunk

# On Windows, a wait without a limit does not notice Ctrl-C.
WAIT_SECONDS = 0.2


class Runner(Protocol):
    """Runs one job's chunks, each known by its offset."""

    def start(self, offset: int, count: int) -> None: ...

    def wait(self, offset: int) -> None:
        """Return when this chunk has ended, or after a moment. Raise its error, if it has one."""

    def finished(self) -> dict[int, Summary]:
        """The chunks that have succeeded since the last call."""

    def stop(self) -> None:
        """End whatever still runs."""


class Threads:
    def __init__(self, job: Work, workers: int) -> None:
        self.job, self.pool, self.cancel = job, ThreadPoolExecutor(workers), np.zeros(1, bool)
        self.futures: dict[int, Future[Summary]] = {}

    def start(self, offset: int, count: int) -> None:
        self.futures[offset] = self.pool.submit(do_chunk, self.job, offset, count, self.cancel)

    def wait(self, offset: int) -> None:
        if wait([self.futures[offset]], WAIT_SECONDS).done:
            self.futures[offset].result(0)

    def finished(self) -> dict[int, Summary]:
        ended = [
            offset for offset, future in self.futures.items() if future.done() and not future.exception()
        ]
        return {offset: self.futures.pop(offset).result(0) for offset in ended}

    def stop(self) -> None:
        self.cancel[0] = True
        self.pool.shutdown(cancel_futures=True)
