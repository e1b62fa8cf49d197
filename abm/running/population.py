"""One run of the mesa engine, as a model to step and to collect from."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from ode.common import InputError, note, stop_if_abandoned
from ode.dynamics import Stop, rounding, time_grid
from ode.formats import load_model
from ode.model import divisors, shared_slots, structure_of

from ..networks import NetworkSource
from ..reference import Community, Woman, initial_state, process_for
from ..reference.women import mesa  # as imported there, without its change to multiprocessing
from .batch_rows import correct_batch_run
from .requests import make_job

_MOST_COLUMNS = 24
# From 3.5 on, a Mesa model has a list of scheduled events, which moves its clock.
_HAS_EVENTS = hasattr(mesa.Model, "schedule_event")


def _count(members: Sequence[int], population: Population) -> float:
    """A compartment that independent types share is a mean over them."""
    total = sum(len(population.women[population.names[k]]) for k in members)
    copies = max(divisors(members, shared_slots(structure_of(population.job.model))))
    return total / copies if copies > 1 else total


def _goes_on() -> bool:
    stop_if_abandoned()
    return False


class Population(Community):
    """One run of the "mesa" engine, as a Mesa model that you can advance step by step.

    Each `step` advances the time by `every`, and adds a row to `datacollector`. `time` is the model's own
    time, and `steps` counts the steps. `run_until` and `run_for` also take the model's time.

    Parameters
    ----------
    model : str, path, dict or Model
        Anything that `load_model` reads.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    woman : type, optional
        A subclass of `Woman` that gives individuals their own behaviour.
    rng : int or numpy.random.Generator, optional
        The seed, which you can also give as `seed`. The run is then run 0 of `simulate(engine="mesa")` with
        that seed. Without a seed, each run differs.
    until : float, optional
        The time at which `running` becomes false. You can go on stepping after it.
    every : float, optional
        The time by which each step advances.
    by : str or sequence of str, optional
        The strata that the collected rows keep apart. By default all are kept apart if they are few, and
        otherwise none.
    scenario : str, optional
        The name of one of the model's scenarios.
    set : mapping of str to float, optional
        New values of parameters.
    start : str, default "model"
        The initial state: "model", "disease-free" or "endemic".
    population : int, optional
        The number of people to scale the model to.
    introduce : mapping of str to int, optional
        People to move into infected compartments at the start.
    **parameters
        Any other keyword sets the parameter of that name, so that Mesa's `batch_run` can vary it.
    """

    # Whether Mesa may move the clock. It may not while it builds the model, or during a step.
    _is_idle = False

    def __init__(
        self,
        model: Any,
        *,
        network: NetworkSource = None,
        woman: type[Woman] | None = None,
        rng: int | np.random.Generator | None = None,
        until: float | None = None,
        every: float | None = None,
        by: str | Sequence[str] | None = None,
        scenario: str | None = None,
        set: Mapping[str, float] | None = None,
        start: str = "model",
        population: int | None = None,
        introduce: Mapping[str, int] | None = None,
        **parameters: Any,
    ) -> None:
        # Mesa 3.5's batch_run overwrites a sweep of `seed` if that stands in the signature.
        seed = parameters.pop("seed", None)
        if seed is not None and rng is not None:
            raise InputError("give `seed` or `rng`, and not both.")
        if woman is not None and not (isinstance(woman, type) and issubclass(woman, Woman)):
            raise InputError("`woman` must be a subclass of hpvlab.Woman.")
        seed = rng if seed is None else seed
        if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
            seed = int(np.random.default_rng(seed).integers(2**53))
        sizing: dict[str, Any] = {"start": start, "population": population, "introduce": introduce}
        model = load_model(model, scenario=scenario, set={**(set or {}), **parameters}, **sizing)
        times = np.array(time_grid(model, until, every))
        job = make_job(model, times, engine="mesa", network=network, runs=1, seed=seed, woman=woman)
        placement, generator = initial_state(job, job.model.initial, 0)
        super().__init__(rng=generator)
        process_for(self, job, placement)
        self.seed, self.until, self.every = job.seed, float(times[-1]), every or float(times[1] - times[0])
        self._stops, self._rows = deque(job.stops), 0
        is_short = len(model.sums().names) <= _MOST_COLUMNS or not model.strata
        sums = model.sums(by or (None if is_short else "total"))
        # Mesa 3.4.1 and 3.4.2 refuse a `partial` as a reporter, and every version takes this form.
        counts = {name: [_count, [members, self]] for name, members in zip(sums.names, sums.members)}
        self.datacollector = mesa.DataCollector({"time": "now"} | counts)
        self._to_the_next_row()
        if _HAS_EVENTS:
            # It would take a step at each whole time.
            self._default_schedule.stop()
        self._is_idle = True

    def _longer(self) -> list[Stop]:
        """As many stops again, after the last."""
        process, times = self.process, self.job.times
        process.job = replace(
            self.job, times=np.append(times, times[-1] + self.every * np.arange(1, len(times)))
        )
        process.p = [stop.p for stop in self.job.stops if stop.time <= times[-1]][-1]
        process.plan()
        return [stop for stop in self.job.stops if stop.time > times[-1]]

    def _next_stop(self) -> Stop:
        if not self._stops:
            self._stops.extend(self._longer())
        return self._stops[0]

    def _next_row_time(self) -> float:
        times = self.job.times
        return float(times[self._rows] if self._rows < len(times) else times[-1] + self.every)

    def _to_the_next_row(self) -> None:
        while True:
            stop = self._next_stop()
            self.process.run_to(stop, _goes_on)
            self._stops.popleft()
            if stop.row is not None:
                break
        self._rows += 1
        if stop.time >= self.until:
            self.running = False
        self.datacollector.collect(self)

    def _part_of_a_step(self, time: float) -> None:
        """Run to a time before the next row. The pause draws no random number, so the run is unchanged."""
        while self._next_stop().time <= time:
            self.process.run_to(self._stops.popleft(), _goes_on)
        self.process.run_to(Stop(time, None, self.process.p), _goes_on)

    def _counted_step(self) -> None:
        """`_user_step` is where Mesa keeps the `step` of this class, or of a subclass."""
        rows = self._rows
        self.steps += 1
        self._user_step()
        if self._rows == rows:
            raise InputError(f"{type(self).__name__}.step must call super().step(), which moves the clock.")

    @property
    def time(self) -> float:
        """The model's time. Mesa sets it before each scheduled event, which runs the population up to it."""
        return self.now

    @time.setter
    def time(self, time: float) -> None:
        if not self._is_idle:
            return
        near, self._is_idle = rounding(self.job.times), False
        try:
            while self._next_row_time() <= time + near:
                self._counted_step()
            if time > self.now + near:
                self._part_of_a_step(time)
        finally:
            self._is_idle = True
        if _HAS_EVENTS:
            # This tells those who observe the time.
            vars(mesa.Model)["time"].__set__(self, self.now)

    def _advance(self, time: float) -> None:
        if _HAS_EVENTS:
            super().run_until(time)
        else:
            self.time = time

    def _wrapped_step(self) -> None:
        """Mesa calls this in place of `step`. Its own version adds 1 to the time."""
        # A simulator of Mesa 3.4 has set the time already, which took the steps that were due.
        if _HAS_EVENTS or getattr(self, "_simulator", None) is None:
            self._advance(self._next_row_time())

    def step(self) -> None:
        """Advance the time by `every`, and add a row to `datacollector`."""
        self._to_the_next_row()

    def run_until(self, end_time: float) -> None:
        """Run to a time of the model, taking the steps that fall on the way.

        Parameters
        ----------
        end_time : float
            The time at which to stop. If it lies between two steps, no row is recorded there.
        """
        if not math.isfinite(end_time):
            raise InputError(f"a population can run only to a finite time, and not to {end_time}.")
        if not self._is_idle:
            raise InputError("`run_until` and `run_for` cannot be called during a step.")
        near = rounding(self.job.times)
        if end_time < self.time - near:
            note(f"the population is at time {self.time:g} already, so it cannot run to {end_time:g}.")
        # One row at a time, so that an event which a step schedules comes before the next step.
        while self._next_row_time() < end_time - near:
            self._advance(self._next_row_time())
        if end_time > self.time + near:
            self._advance(end_time)

    def run_for(self, duration: float) -> None:
        """Run on for a length of the model's time.

        Parameters
        ----------
        duration : float
            How long to run, in the model's unit of time.
        """
        self.run_until(self.time + duration)

    @property
    def graph(self) -> nx.Graph:
        """The people and partnerships at this moment, as a NetworkX graph.

        Each node is a `unique_id`. It has the attribute `compartment` and, as in Mesa's networks, the
        attribute `agent`, which is a list with that one person.
        """
        graph = nx.Graph()
        graph.add_nodes_from(
            (one.unique_id, {"compartment": one.compartment, "agent": [one]}) for one in self.agents
        )
        graph.add_edges_from(
            (one.unique_id, other.unique_id) for one in self.agents for other in one.partners
        )
        return graph


if not _HAS_EVENTS:
    correct_batch_run()
