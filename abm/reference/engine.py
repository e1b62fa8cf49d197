"""Run the Mesa model through a timeline. Choose it to subclass `Woman`, or as a check on `agents`."""

import numpy as np

from ode.common import Array

from ..jobs import FELL, ROSE, Batch, Job, Seating, generator_for, seat, trace
from .formation import FormingPopulation
from .population import Population, Woman


def _history(run: int, seating: Seating, population: Population) -> dict[str, Array]:
    numbers = population.numbers
    alive = [(number, population.names.index(woman.compartment)) for woman, number in numbers.items()]
    pairs = [(numbers[a], numbers[b]) for a in numbers for b in a.partners if numbers[a] < numbers[b]]
    tables = (np.array(rows, dtype=np.int64).reshape(-1, 2) for rows in (alive, pairs))
    return trace(run, seating, np.array(population.log).reshape(-1, 4), *tables)


def _follow(population: Population, batch: Batch, index: int) -> None:
    job = population.job

    def crossed() -> bool:
        level = job.watch.weights @ population.state if job.watch else 0.0
        if not job.bounds.low < level < job.bounds.high:
            batch.fates[index], batch.end_times[index] = (
                FELL if level <= job.bounds.low else ROSE,
                population.elapsed,
            )
        return bool(batch.fates[index] or batch.cancel[0])

    over, next_time = False, np.inf
    for stop in job.stops:
        due = stop.time - job.stops[0].time
        while not over and next_time < due:
            population.step()
            over, next_time = crossed(), population.plan()
        if not over and (stop.scheduled or stop is job.stops[0]):
            population.elapsed, population.p = due, stop.p
            for move in stop.moves:
                population.campaign(move)
            over, next_time = crossed(), population.plan()
        if stop.row is not None:
            batch.records[index, stop.row] = population.snapshot()


def run_mesa(job: Job, batch: Batch) -> list[dict[str, Array]]:
    histories = []
    for index, start in enumerate(batch.starts):
        number = batch.first + index
        generator = generator_for(job, number)
        seating = seat(
            job, start, max(int(start.sum()), len(job.network.labels) if job.network else 0), generator
        )
        population = (FormingPopulation if job.formation else Population)(job, seating, generator)
        try:
            _follow(population, batch, index)
            found = _history(number, seating, population) if job.histories else {}
            if isinstance(population, FormingPopulation):
                found["survey"] = population.survey()
            histories.append(found)
        finally:
            # Mesa 3.3 keeps every model alive through this table of counters.
            getattr(Woman, "_ids", {}).pop(population, None)
    return histories
