"""Run a model many times."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ode.common import Array, InputError, Result, frame, whole_number
from ode.dynamics import system_of, time_grid
from ode.formats import load_model
from ode.model import Model, weights_of

from ..jobs import FELL, ROSE, Measure, StoppingCondition
from ..networks import Network, NetworkSource, from_pairs, load_network
from .ensemble import Ensemble
from .execution import run_job
from .growing import checked_starts, growing_ensembles
from .requests import make_job

if TYPE_CHECKING:
    import pandas as pd
    from distributed import Client


def simulate(
    model: Model,
    *,
    engine: str | None = None,
    network: NetworkSource = None,
    until: float | None = None,
    every: float | None = None,
    times: Sequence[float] | Array | None = None,
    runs: int = 100,
    seed: int = 1,
    first_run: int = 0,
    keep_runs: bool = False,
    histories: bool = False,
    measure: Measure | None = None,
    woman: type | None = None,
    placement: Mapping[Hashable, str] | None = None,
    method: str = "auto",
    tau_tolerance: float = 0.03,
    workers: int | None = None,
    client: Client | None = None,
    by: str | Sequence[str] | None = None,
    sums: Sequence[str] = (),
    controlled: bool = False,
    starts: Array | None = None,
) -> Ensemble:
    """Simulate the model many times, as a stochastic process among individuals.

    For a given seed, run i is always the same, whatever the number of runs or workers.

    Parameters
    ----------
    model : Model
        The model.
    engine : str, optional
        "gillespie" (exact), "tau" (approximate and fast), "agents", "mesa", or "ode" for the ODE's solution
        as a single run. The default is "agents" with a network or with histories, and otherwise "gillespie".
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two output rows. By default a round step is chosen.
    times : sequence of float or ndarray, optional
        The output times, in place of `until` and `every`. The start time is added if it is missing.
    runs : int, default 100
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    first_run : int, default 0
        The number of the first run. Use it to extend an ensemble, or to repeat one of its runs.
    keep_runs : bool, default False
        Keep every run. By default only the summaries and the first runs are kept, to save memory.
    histories : bool, default False
        Record every event of every person, in `Ensemble.histories`.
    measure : callable, optional
        A function `measure(states, events)` that is given some of the runs, and returns one row of numbers
        for each. The rows are collected in `Ensemble.measures`.
    woman : type, optional
        A subclass of `Woman` that gives individuals their own behaviour. It needs the "mesa" engine.
    placement : mapping of hashable to str, optional
        The initial compartment of some nodes of a given graph. The other people are placed at random.
    method : str, default "auto"
        The variant of "gillespie". "vector" and "scalar" give the same results at different speeds. "table"
        is the sampler for large models. "paired" gives each transition its own random numbers, which suits a
        comparison of two models.
    tau_tolerance : float, default 0.03
        For "tau", the largest relative change of a count in one leap.
    workers : int, optional
        The number of threads. By default every core is used.
    client : dask.distributed.Client, optional
        A Dask cluster to use in place of threads.
    by : str or sequence of str, optional
        Strata to keep apart together, where you want the standard deviation of such sums. It is always
        recorded for the totals and for the sums by each single stratum.
    sums : sequence of str, optional
        Further selections, such as "I[f,15-24]", whose standard deviation you want.
    controlled : bool, default False
        Also compute `Ensemble.controlled`, if the engine can. The runs themselves do not change.
    starts : ndarray, optional
        An initial state for each run, with the axes (run, compartment). It replaces the model's initial
        state, and sets the number of runs.

    Returns
    -------
    Ensemble
        The runs and their summaries.

    Examples
    --------
    >>> ensemble = simulate(load_model("gurmu", population=1000), until=10, every=1, runs=20)
    >>> ensemble.mean.shape
    (11, 5)
    """
    ensembles = growing_ensembles(
        model,
        [runs],
        engine=engine,
        network=network,
        until=until,
        every=every,
        times=times,
        seed=seed,
        first_run=first_run,
        keep_runs=keep_runs,
        histories=histories,
        measure=measure,
        woman=woman,
        placement=placement,
        method=method,
        tau_tolerance=tau_tolerance,
        workers=workers,
        client=client,
        by=by,
        sums=sums,
        controlled=controlled,
        starts=starts,
    )
    return next(ensembles)


def measured(model: Model, times: Array, measure: Measure, *, engine: str, runs: int, seed: int) -> Array:
    """The `measures` of `simulate` alone. No run is kept, which saves much memory in a large model."""
    job = make_job(model, times, engine=engine, network=None, runs=runs, seed=seed, measure=measure)
    return run_job(job)["measures"]


@dataclass(frozen=True, eq=False)
class Passage(Result):
    """When each run reached a lower or an upper bound, as `first_passage` returns it.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    times : ndarray
        The time at which each run stopped.
    fell : ndarray
        Whether each run reached the lower bound.
    rose : ndarray
        Whether each run reached the upper bound.
    states : ndarray
        The last state of each run, with the axes (run, compartment).
    elapsed : ndarray
        The same as `times`, but counted from the start.
    """

    model: Model
    times: Array
    fell: Array
    rose: Array
    states: Array
    elapsed: Array = field(default_factory=lambda: np.empty(0))

    def to_frame(self) -> pd.DataFrame:
        """A table with the columns run, time and fate, and one for each compartment."""
        fate = np.where(self.fell, "fell", np.where(self.rose, "rose", "neither"))
        sums = self.model.sums()
        table = frame(sums.of(self.states), sums.names)
        for name, values in (("fate", fate), ("time", self.times), ("run", np.arange(len(fate)))):
            table.insert(0, name, values, allow_duplicates=True)
        return table


def first_passage(
    model: Model,
    weights: Mapping[str, float] | Array,
    *,
    low: float = 0.0,
    high: float = np.inf,
    until: float | None = None,
    starts: Array | None = None,
    engine: str | None = None,
    network: NetworkSource = None,
    runs: int = 1000,
    seed: int = 1,
) -> Passage:
    """Simulate until a weighted sum of compartments reaches a lower or an upper bound.

    Parameters
    ----------
    model : Model
        The model.
    weights : mapping of str to float or ndarray
        The weight of each compartment or selection, such as `{"I": 1}`, or an array in the order of
        `model.names`.
    low : float, default 0.0
        A run stops when the sum is at most this.
    high : float, default inf
        A run stops when the sum is at least this.
    until : float, optional
        The time at which a run stops if it has reached neither bound. By default it is the end of the model's
        `duration`.
    starts : ndarray, optional
        An initial state for each run, with the axes (run, compartment). It sets the number of runs.
    engine : str, optional
        The engine, as in `simulate`.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    runs : int, default 1000
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Passage
        For each run, which bound it reached, when, and in what state.
    """
    if isinstance(weights, Mapping):
        weights = sum(
            (w * weights_of(model, name) for name, w in weights.items()), np.zeros(len(model.names))
        )
    if np.shape(weights) != (len(model.names),) or not low < high:
        raise InputError("give one weight for each compartment, and a `low` below `high`.")
    starts = checked_starts(model, starts)
    job = make_job(
        model,
        time_grid(model, until)[[0, -1]],
        engine=engine,
        network=network,
        seed=seed,
        starts=starts,
        runs=runs if starts is None else len(starts),
        stopping=StoppingCondition(np.array(weights, float), float(low), float(high)),
    )
    summary = run_job(job)
    fates = summary["fates"]
    elapsed, last = summary["end_times"], summary["last"].astype(np.int64)
    return Passage(job.model, model.start_time + elapsed, fates == FELL, fates == ROSE, last, elapsed)


def draw_network(network: NetworkSource, *, nodes: int = 10_000, seed: int = 1) -> Network:
    """Draw one graph from a kind of random network, in the same way as a simulation does.

    Parameters
    ----------
    network : str, path, networkx.Graph or Network
        A kind of network, such as "poisson:k=6". A given graph is returned as it is.
    nodes : int, default 10000
        The number of people.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Network
        The graph. Its method `statistics` describes it.
    """
    kind = load_network(network)
    if kind.kind == "graph":
        return kind
    if kind.forms:
        raise InputError(
            "partnerships follow from a model, so they have no graph of their own. To see them, run "
            f"hpvlab simulate MODEL --network {kind} --out DIR."
        )
    if kind.kind == "mixed":
        raise InputError("a well-mixed population has no graph. Name a kind, such as poisson:k=6, or a file.")
    still = {
        "format": 1,
        "compartments": {"X": whole_number("population", nodes, 2)},
        "transitions": [{"from": "X", "rate": 0}],
    }
    job = make_job(
        load_model(still),
        np.array([0, 1e-12]),
        engine="agents",
        network=kind,
        runs=1,
        seed=seed,
        histories=True,
    )
    return from_pairs(kind.name, range(nodes), run_job(job)["pairs"][:, 1:])


def kernel_source(model: Model) -> str:
    """Show the code that hpvlab generates for one step of Gillespie's method.

    Parameters
    ----------
    model : Model
        The model.

    Returns
    -------
    str
        Python source to read. If rates change in time, it is the part that computes them and their bounds.
    """
    from ..kernels import Interpreted, flows_kernel, vector_kernel

    system = system_of(model)
    kernel = flows_kernel(system)
    if isinstance(kernel, Interpreted):
        raise InputError(
            f"no code is generated for {model.name}: the model is so large that it runs from a table of "
            "rates."
        )
    return kernel.source if system.timed else vector_kernel(system, False).source
