"""What the terminal sees: results on standard output; progress, notes and errors on standard error.

Whatever is slow to import comes late, so that `--help` is quick.
"""

import json
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

from .streams import say

if TYPE_CHECKING:
    from rich.progress import Progress

    from ..results import Output

BAD_INPUT, CLUSTER_LOST, INTERRUPTED = 2, 3, 130


def time_left(elapsed: float, done: int, total: int) -> str:
    """If the rest goes at the pace so far. It is empty until there is a pace to go by."""
    if not 0 < done < total:
        return ""
    seconds = elapsed * (total - done) / done
    if seconds < 100:
        return f"about {max(seconds, 1):.0f} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 6000 else f"about {seconds / 3600:.1f} h left"


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal once the work has taken a second; elsewhere a line every half minute."""
    began, lock = time.monotonic(), threading.Lock()
    spoke = [began]
    # When each piece of work began. Several may take turns.
    starts: dict[str, float] = {}

    @cache
    def progress() -> "Progress":
        """Made when it is first needed, since most commands end before that."""
        from rich.console import Console
        from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeElapsedColumn(),
            TextColumn("{task.fields[left]}", markup=False),
        )
        bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        bars.add_task("", left="")
        return bars

    def show(label: str, done: int, total: int) -> None:
        with lock:
            bars = progress()
        now, task = time.monotonic(), bars.task_ids[0]
        if done == 0 or label not in starts:
            starts[label] = now
        left = time_left(now - starts[label], done, total)
        if bars.console.is_terminal and now - began > 1:
            bars.start()
            if done == 0:
                bars.reset(task, left="")
            bars.update(task, description=label, completed=done, total=total, left=left)
        elif not bars.console.is_terminal and now - spoke[0] > 30:
            spoke[0] = now
            say(f"after {now - began:.0f} s: {label}, {done:,} of {total:,}" + (f", {left}" if left else ""))

    try:
        yield show
    finally:
        if progress.cache_info().currsize and progress().live.is_started:
            progress().stop()


@contextmanager
def notes_shown() -> Iterator[None]:
    import ode

    seen = set()

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            kind = "note" if issubclass(category, UserWarning) else "warning"
            say(f"{kind}: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", ode.Note)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def present(action: Callable[[ModuleType], "Output"], as_json: bool) -> int:
    """Run a command, print what it gives, and return the exit code."""
    import ode

    from .. import running

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with notes_shown(), progress_bars() as progress, running.showing(progress):
            output = action(running)
    except ode.InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except MemoryError:
        say("error: out of memory. Use a smaller --population, fewer --runs or a larger --every.")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted. If it had --out, the same command resumes it.")
        return INTERRUPTED
    except RuntimeError as error:
        from abm import ClusterError

        if not isinstance(error, ClusterError):
            raise
        say(f"error: {error} If it had --out, finished runs are kept, and the same command resumes it.")
        return CLUSTER_LOST
    if as_json:
        print(json.dumps(output.data, indent=2, allow_nan=False))
    else:
        say(output.text, sys.stdout)
    return output.exit_code
