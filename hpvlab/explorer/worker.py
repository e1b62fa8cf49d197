"""One thread does all the work of all pages, and a newer request cancels an older one of its kind."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from ode.common import InputError, abandonable

# It allows for compiling on a slow machine.
MOST_SECONDS = 120.0


class Outcome(NamedTuple):
    """A `value` or an `error`. It `is_latest` if nothing newer had been asked for when it ended."""

    value: Any
    error: str
    notes: tuple[str, ...]
    is_latest: bool


class Worker:
    def __init__(self) -> None:
        self._pool = ThreadPoolExecutor(1)
        self._latest: dict[object, threading.Event] = {}

    def ask(self, kind: object, work: Callable[[], Any], then: Callable[[Outcome], None]) -> Future[None]:
        """`then` is called in the worker's thread, unless the request was cancelled first."""
        self.cancel(kind)
        self._latest[kind] = abandoned = threading.Event()
        return self._pool.submit(self._do, kind, work, then, abandoned)

    def _do(
        self,
        kind: object,
        work: Callable[[], Any],
        then: Callable[[Outcome], None],
        abandoned: threading.Event,
    ) -> None:
        value, problem, timer = None, "", threading.Timer(MOST_SECONDS, abandoned.set)
        timer.daemon = True
        timer.start()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            try:
                with abandonable(abandoned):
                    value = work()
            except CancelledError:
                if self._latest.get(kind) is not abandoned:
                    return
                problem = (
                    f"this was given up after {MOST_SECONDS:g} seconds. Choose fewer people or lower rates."
                )
            except InputError as error:
                problem = str(error)
            except Exception as error:  # the page must not be left waiting
                problem = f"hpvlab failed, which is its own fault: {error!r}"
            finally:
                timer.cancel()
        notes = tuple(dict.fromkeys(str(one.message) for one in caught))
        then(Outcome(value, problem, notes, self._latest.get(kind) is abandoned))

    def cancel(self, kind: object) -> None:
        if abandoned := self._latest.pop(kind, None):
            abandoned.set()

    def stop(self) -> None:
        for kind in list(self._latest):
            self.cancel(kind)
        self._pool.shutdown(wait=False, cancel_futures=True)
