"""Run the Mesa model through a timeline. Choose it to subclass `Woman`, or as a check on `agents`."""

import numpy as np

from ode.common import Array
from ode.model import copies_of

from ..jobs import FELL, ROSE, Batch, InitialPlacement, Job, generator_for, place_people, trace
from .formation import FormingProcess
from .process import Process
from .women import Community


def initial_state(job: Job, start: Array, number: int) -> tuple[InitialPlacement, np.random.Generator]:
    """The initial placement of run `number`, and its random stream after that has been drawn."""
    generator = generator_for(job, number)
    places = max(int(start.sum()) // copies_of(job.model), len(job.network.labels) if job.network else 0)
    return place_people(job, start, places, generator), generator


def process_for(community: Community, job: Job, placement: InitialPlacement) -> Process:
    return (FormingProcess if job.formation else Process)(community, job, placement)


def _history(run: int, placement: InitialPlacement, process: Process) -> dict[str, Array]:
    numbers = process.numbers
    alive = [
        (number, process.slots[name])
        for woman, number in numbers.items()
        for name in (woman.compartment, *woman.other_compartments)
    ]
    pairs = [(numbers[a], numbers[b]) for a in numbers for b in a.partners if numbers[a] < numbers[b]]
    tables = (np.array(rows, dtype=np.int64).reshape(-1, 2) for rows in (alive, pairs))
    return trace(run, placement, np.array(process.log).reshape(-1, 4), *tables)


def _follow(process: Process, batch: Batch, index: int) -> dict[str, Array]:
    """Fill a run's records. With independent types, it returns the counts of co-infection."""
    job, goes_on, coinfection = process.job, True, []

    def is_over() -> bool:
        if job.stopping is None:
            return bool(batch.cancel[0])
        level = job.stopping.weights @ process.state
        if not job.bounds.low < level < job.bounds.high:
            batch.fates[index] = FELL if level <= job.bounds.low else ROSE
            batch.end_times[index] = process.elapsed
        return bool(batch.fates[index] or batch.cancel[0])

    for stop in job.stops:
        goes_on = goes_on and process.run_to(stop, is_over)
        if stop.row is not None:
            batch.records[index, stop.row] = process.snapshot()
            coinfection += [process.coinfection()] if job.companions else []
    return {"coinfection": np.array(coinfection)} if coinfection else {}


def run_mesa(job: Job, batch: Batch) -> list[dict[str, Array]]:
    histories = []
    for index, start in enumerate(batch.starts):
        placement, generator = initial_state(job, start, batch.first + index)
        community = Community(rng=generator)
        try:
            process = process_for(community, job, placement)
            found = _follow(process, batch, index)
            found |= _history(batch.first + index, placement, process) if job.histories else {}
            if isinstance(process, FormingProcess):
                found["survey"] = process.survey()
            histories.append(found)
        finally:
            community.release()
    return histories
