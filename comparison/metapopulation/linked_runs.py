"""Linked communities as individuals, beside the ODE of the same system and the ODE of one pooled
population.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np

import ode
from abm.running import ENGINES, measured
from ode.analysis import require_infection
from ode.common import Array, InputError, Result, clip, frame, listed, note, unknown, whole_number
from ode.dynamics import briefly, living_of, system_of, time_grid
from ode.variants import linked, not_people, refuse_linking

from ..sampling import Estimate, average, engine_for, proportion
from .copies import carriers_in, copies_of, pooled, started
from .table import TableSource, read_communities

if TYPE_CHECKING:
    import pandas as pd

# A note says so if a community is visited this many times more or less often than its people visit others.
_IMBALANCE = 1.5
_UNKNOWN = Estimate(np.nan, np.nan, np.nan)


@dataclass(frozen=True, eq=False)
class Communities(Result):
    """Prevalence and local elimination in linked communities, as `communities` returns them.

    Prevalence is the share of the living who are in an infected compartment. A community is *free* if nobody
    there can transmit. With the engine "ode" there are no runs, and every simulated value is nan.

    Attributes
    ----------
    model : Model
        The pooled population, in which each column of the table has its mean over the people.
    coupling : float
        The share of a person's contacts that are made outside her own community.
    engine : str
        The engine of the runs.
    runs : int
        The number of runs.
    names : tuple of str
        The names of the communities, in the order of the table.
    sizes : ndarray
        Their sizes at the start.
    values : dict of str to ndarray
        The table's columns of parameters.
    prevalence : tuple of Estimate
        Each community's mean prevalence in the runs, at the end time.
    chance_free : tuple of Estimate
        Each community's chance of being free at the end time.
    linked_ode : ndarray
        Each community's prevalence at the end time, in the ODE of the linked communities.
    overall : Estimate
        The mean prevalence in all the communities together, at the end time.
    share_free : Estimate
        The mean share of the communities that are free at the end time.
    all_free : Estimate
        The chance that every community is free at the end time.
    times : ndarray
        The output times.
    course : ndarray
        The mean prevalence in all the communities together, with the axes (time, 3). The columns are the
        value and the two limits of its 95% interval.
    linked_course : ndarray
        That prevalence at each time in the ODE of the linked communities.
    pooled_course : ndarray
        The prevalence at each time in the ODE of the pooled population.
    """

    model: ode.Model
    coupling: float
    engine: str
    runs: int
    names: tuple[str, ...]
    sizes: Array
    values: dict[str, Array]
    prevalence: tuple[Estimate, ...]
    chance_free: tuple[Estimate, ...]
    linked_ode: Array
    overall: Estimate
    share_free: Estimate
    all_free: Estimate
    times: Array
    course: Array
    linked_course: Array
    pooled_course: Array

    def to_frame(self) -> pd.DataFrame:
        """A row for each community: the table's columns, and then its results at the end time."""
        results = {}
        for name in ("prevalence", "chance_free"):
            for part, ending in (("value", ""), ("low", "_low"), ("high", "_high")):
                results[name + ending] = [getattr(one, part) for one in getattr(self, name)]
        results |= {"linked_ode": self.linked_ode, "pooled_ode": self.pooled_course[-1]}  # type: ignore[dict-item]
        own = {"name": self.names, "size": self.sizes}
        values = {f"{k} (parameter)" if k in own or k in results else k: v for k, v in self.values.items()}
        return frame(own | values | results)

    def __str__(self) -> str:
        count = len(self.names)
        opening = (
            f"{self.model.name} in {count:,} {'community' if count == 1 else 'communities'} with a coupling "
            f"of {self.coupling:g}: at time {self.times[-1]:g} the prevalence is"
        )
        odes = (
            f"{percent(self.linked_course[-1])} in the linked ODE, and {percent(self.pooled_course[-1])} in "
            "the ODE of one pooled population."
        )
        if not self.runs:
            return f"{opening} {odes}"
        return (
            f"{opening} {percent(self.overall)} in {self.runs:,} runs, {odes} On average, "
            f"{percent(self.share_free)} of the communities are then free of infection. The chance that all "
            f"are free is {percent(self.all_free)}."
        )


def percent(share: float | Estimate) -> str:
    if isinstance(share, Estimate):
        low, high = percent(share.low), percent(share.high)
        return percent(share.value) + ("" if np.isnan(share.low) else f" ({low} to {high})")
    return "-" if np.isnan(share) else f"{100 * share:.3g}%"


@dataclass(frozen=True, eq=False)
class _Census:
    """What is kept of each run. The masks are over the compartments of one community."""

    infected: Array
    living: Array
    carriers: Array

    def __call__(self, states: Array, events: Array | None = None) -> Array:
        """The overall prevalence at each time, and then each community's last prevalence and freedom."""
        counts = states.reshape(*states.shape[:2], len(self.living), -1)
        cases, people = (
            counts[:, :, mask].sum(axis=2) for mask in (self.infected & self.living, self.living)
        )
        free = ~counts[:, -1, self.carriers].any(axis=1)
        # Where nobody is left, nobody is infected.
        shares = [
            np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0).clip(0, 1)
            for top, bottom in ((cases.sum(axis=2), people.sum(axis=2)), (cases[:, -1], people[:, -1]))
        ]
        return np.hstack([*shares, free])


def _mean_share(shares: Array) -> Estimate:
    """Runs that are all at 0 or all at 1 show no spread, so the interval is then that of a proportion."""
    if shares.max() == 0 or shares.min() == 1:
        return proportion(int(shares.sum()), len(shares))
    if len(shares) == 1:
        return Estimate(float(shares[0]), np.nan, np.nan)
    mean = average(shares)
    return Estimate(mean.value, max(mean.low, 0.0), min(mean.high, 1.0))


def _checked_coupling(coupling: float, count: int) -> float:
    if isinstance(coupling, bool) or not isinstance(coupling, Real) or not 0 <= float(coupling) <= 1:
        raise InputError(f"the coupling is a share of contacts, from 0 to 1, and not {clip(coupling)}.")
    if coupling and count == 1:
        raise InputError(
            "the table has one community, so no contact is outside it. Add more, or use a coupling of 0."
        )
    return float(coupling)


def _note_imbalance(names: tuple[str, ...], sizes: Array) -> None:
    """With unequal sizes, one share of outside contacts for everybody cannot be reciprocal."""
    offered = sizes / (sizes.sum() - sizes)
    ratios = offered.sum() - offered
    k = int(np.abs(np.log(ratios)).argmax())
    if not 1 / _IMBALANCE < ratios[k] < _IMBALANCE:
        note(
            f"the sizes are so unequal that contacts do not balance: {names[k]} receives {ratios[k]:.2g} "
            "contacts from outside for each that its people make outside."
        )


def communities(
    model: ode.Model,
    table: TableSource,
    coupling: float,
    *,
    start: str = "model",
    introduce: Mapping[str, int] | None = None,
    until: float | None = None,
    every: float | None = None,
    runs: int = 200,
    seed: int = 1,
    engine: str | None = None,
) -> Communities:
    """Run a model in many linked communities, each with its own size and parameter values.

    A person's force of infection is (1 - `coupling`) times that in her own community, plus `coupling` times
    that in all the other communities taken as one population. Nobody moves between communities.

    Parameters
    ----------
    model : Model
        The model of one community. It is scaled to each size. If it comes from `with_imports`, that rate is
        the total, which the communities share in proportion to their sizes.
    table : str, path, DataFrame or mapping of str to sequence
        A row for each community, with the columns `name` and `size`, and a column for any parameter that
        differs. A column can be a selection, such as `cover[f]`.
    coupling : float
        The share of a person's contacts that are made outside her own community, from 0 to 1.
    start : str, default "model"
        The state at which each community starts: "model", "disease-free" or "endemic". An equilibrium is that
        of the model before the table's values are set.
    introduce : mapping of str to int, optional
        People to move into infected compartments of the first community, such as `{"I": 1}`.
    until : float, optional
        The end time. By default it is the end of the model's `duration`.
    every : float, optional
        The time between two rows of the overall prevalence. By default a round step is chosen.
    runs : int, default 200
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine, as in `simulate`. By default it is "gillespie", or "tau" if most communities are large.
        With "ode", only the two ODEs are solved.

    Returns
    -------
    Communities
        Each community's prevalence and its chance of being free of infection, beside the two ODEs.

    Examples
    --------
    >>> table = {"name": ["Hill", "Lake"], "size": [200, 300], "omega": [0.3, 0.9]}
    >>> found = communities(load_model("gurmu", scenario="endemic"), table, 0.05, until=10, runs=20)
    >>> found.names
    ('Hill', 'Lake')
    """
    rows = read_communities(table, model)
    coupling, times = _checked_coupling(coupling, len(rows)), time_grid(model, until, every)
    runs, seed = whole_number("runs", runs, 1), whole_number("seed", seed, 0)
    names, sizes = tuple(row.name for row in rows), np.array([row.size for row in rows])
    engine, end = engine or engine_for(float(np.median(sizes))), float(times[-1])
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    require_infection(model)
    refuse_linking(model, len(rows))
    models = copies_of(started(model, start, int(sizes.sum())), rows, introduce, end)
    if coupling:
        _note_imbalance(names, sizes)
    whole = pooled(models, rows)
    if (things := not_people(whole)).any():
        note(
            f"the sizes and the prevalences leave out {listed(briefly(whole, things))}, which infection "
            "produces without using anybody up, as it does virions or a reservoir."
        )
    census = _Census(system_of(whole).infected, living_of(whole) & ~things, carriers_in(models))
    system, parts = linked(models, coupling, end), np.cumsum([len(times), len(rows)])
    pooled_course = census(ode.solve(whole, times=times).states[None])[0, : len(times)]
    linked_course, linked_ode, _ = np.split(census(ode.solve(system, times=times).states[None])[0], parts)
    course, prevalence, chances = [_UNKNOWN] * len(times), [_UNKNOWN] * len(rows), [_UNKNOWN] * len(rows)
    share_free = all_free = _UNKNOWN
    if engine != "ode":
        kept = measured(system, times, census, engine=engine, runs=runs, seed=seed)
        overall, last, free = np.split(kept, parts, axis=1)
        course, prevalence = list(map(_mean_share, overall.T)), list(map(_mean_share, last.T))
        chances = [proportion(int(count), runs) for count in free.sum(axis=0)]
        share_free, all_free = _mean_share(free.mean(axis=1)), proportion(int(free.all(axis=1).sum()), runs)
    return Communities(
        model=whole,
        coupling=coupling,
        engine=engine,
        runs=0 if engine == "ode" else runs,
        names=names,
        sizes=sizes,
        values={text: np.array([row.values[text] for row in rows]) for text in rows[0].values},
        prevalence=tuple(prevalence),
        chance_free=tuple(chances),
        linked_ode=linked_ode,
        overall=course[-1],
        share_free=share_free,
        all_free=all_free,
        times=times,
        course=np.array([[one.value, one.low, one.high] for one in course]),
        linked_course=linked_course,
        pooled_course=pooled_course,
    )
