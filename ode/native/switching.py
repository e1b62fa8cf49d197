"""The choice between the explicit and the stiff method, by trial.

Work is divided into laps. While much is left to do, the other method is now and then given two laps: one to
find its step, and one that is timed. The method that covers more time for its work goes on. Work is counted
and not measured, so the choice is the same on every machine.
"""

from .tables import (
    LAP_SPENT,
    LAP_TIME,
    RIVAL_PACE,
    RIVAL_STEP,
    ROW,
    SPENT,
    STEP,
    TIME,
    TRIAL,
    TRIAL_DUE,
    Task,
)

# In evaluations: a lap, the work that makes a trial worth its cost, and what an output row takes in any case.
_LAP, _MUCH_WORK, _ROW_WORK = 150, 1200, 18
# What TRIAL can say.
_NO_TRIAL, _FINDING_STEP, _TIMED = range(3)


def should_switch(task: Task, at: int) -> bool:
    """Between two steps: whether the other method is to go on."""
    progress = task.progress
    spent, now, row = progress[at + SPENT], progress[at + TIME], progress[at + ROW]
    if spent - progress[at + LAP_SPENT] < _LAP:
        return False
    pace = (now - progress[at + LAP_TIME]) / (spent - progress[at + LAP_SPENT])
    progress[at + LAP_TIME], progress[at + LAP_SPENT] = now, spent
    if progress[at + TRIAL] == _FINDING_STEP:
        progress[at + TRIAL] = _TIMED
        return False
    if progress[at + TRIAL] == _TIMED:
        progress[at + TRIAL] = _NO_TRIAL
        if pace > progress[at + RIVAL_PACE]:
            return False
        progress[at + STEP] = progress[at + RIVAL_STEP]
        return True
    if spent < max(progress[at + TRIAL_DUE], _MUCH_WORK + _ROW_WORK * row):
        return False
    if task.times[task.rows - 1] - now < pace * (_MUCH_WORK + _ROW_WORK * (task.rows - row)):
        return False
    progress[at + TRIAL], progress[at + TRIAL_DUE] = _FINDING_STEP, 2 * spent
    progress[at + RIVAL_PACE], progress[at + RIVAL_STEP] = pace, progress[at + STEP]
    return True
