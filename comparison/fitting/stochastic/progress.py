"""One count of progress for a step of a fit, however many rounds of tasks it takes."""

from __future__ import annotations

from dataclasses import dataclass

from abm.running import Arrays, Tasks, progress_as, run_tasks


@dataclass
class Step:
    """`total` is the work that is expected, in units of the step's own. It grows if more is needed."""

    label: str
    total: int
    done: int = 0

    def run(self, tasks: Tasks, units: int) -> list[Arrays]:
        self.total = max(self.total, self.done + units)
        with progress_as(self.label, lambda share: self.done + int(share * units), self.total):
            found = run_tasks(tasks)
        self.done += units
        return found
