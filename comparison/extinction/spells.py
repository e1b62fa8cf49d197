"""With infection from outside, a population passes through free spells and infected spells for ever."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

import abm
import ode
from abm.networks import Network, NetworkSource, network_or_none
from abm.running import rounded_population, seconds_a_run
from ode.analysis import invasion, rounded, steady_of
from ode.common import Array, Result, TooLarge, frame, note, sizes, whole_number
from ode.dynamics import is_constant, system_of, vector
from ode.variants import import_rate, without_imports

from ..sampling import Estimate, ModelMeasure, average, derived_seed, engine_for, proportion, student
from .master_equation import watched_compartments
from .stationary import Stationary, stationary

if TYPE_CHECKING:
    import pandas as pd

# Each run is looked at this many times, in all but the first part of it, where its start still shows.
_LOOKS, _DISCARDED = 300, 1 / 3
# The discarded part should last this many times as long as the runs take to forget their start.
_MEMORIES = 8
# With fewer runs than this that show something, their spread says little about it.
_FEWEST_SHOWING = 30


@dataclass(frozen=True, eq=False)
class ShareFree(Result):
    """The long-run share of time in which nobody can transmit, when infection also comes from outside.

    A free spell lasts from the end of the last infection until the next imported case. An infected spell is
    the time between two free spells.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    simulated : float
        The share in the stochastic runs.
    low : float
        The lower limit of its 95% interval.
    high : float
        The upper limit of its 95% interval.
    exact : float or None
        The share by the master equation, if that was solved.
    why_not_exact : str or None
        The reason if it was not.
    free_spell : Estimate or None
        The mean length of a free spell in the runs. It is None if too few of them had one.
    infected_spell : Estimate or None
        The same for an infected spell.
    exact_free_spell : float or None
        The mean length of a free spell by the master equation.
    exact_infected_spell : float or None
        The same for an infected spell.
    runs : int
        The number of runs. Half start free of infection, and half with infection.
    horizon : float
        How long each run lasted. Its first third is not counted.
    settled : bool
        Whether the runs forgot how they started. If not, the interval covers the shares from both starts.
    """

    model: ode.Model
    simulated: float
    low: float
    high: float
    exact: float | None
    why_not_exact: str | None
    free_spell: Estimate | None
    infected_spell: Estimate | None
    exact_free_spell: float | None
    exact_infected_spell: float | None
    runs: int
    horizon: float
    settled: bool

    def to_frame(self) -> pd.DataFrame:
        """A row for the share and for each mean spell, with the columns simulated, low, high and exact."""
        rows: list[tuple[object, ...]] = [
            ("share of time free", self.simulated, self.low, self.high, self.exact)
        ]
        for name, found, exact in (
            ("mean free spell", self.free_spell, self.exact_free_spell),
            ("mean infected spell", self.infected_spell, self.exact_infected_spell),
        ):
            rows.append((name, *(vars(found).values() if found else [np.nan] * 3), exact))
        return frame(rows, ["quantity", "simulated", "low", "high", "exact"])

    def __str__(self) -> str:
        theory = "" if self.exact is None else f" The master equation gives {self.exact:.6g}."
        share = Estimate(self.simulated, self.low, self.high)
        return f"In the long run nobody can transmit for a share {share} of the time.{theory}"


@dataclass(frozen=True, eq=False)
class _FreeTime(ModelMeasure):
    """For each run, the share of its looks that are free, and the free spells that end in a time unit.

    A free spell ends at the rate at which carriers then appear, so short spells need not be seen to be
    counted.
    """

    carriers: Array

    def __call__(self, states: Array, events: Array) -> Array:
        system, looks = system_of(self.model), states[:, 1:]
        free, ending = ~looks[..., self.carriers].any(axis=-1), np.zeros(looks.shape[:2])
        if free.any():
            distinct, which = np.unique(looks[free], axis=0, return_inverse=True)
            flows = system.flows(distinct, vector(self.model))
            ending[free] = flows[:, system.changing(self.carriers, 1)].sum(axis=1)[which.ravel()]
        return np.column_stack([free.mean(axis=1), ending.mean(axis=1)])


def _starts(model: ode.Model, is_steady: bool) -> tuple[list[ode.Model], float]:
    """A start without infection and one with it, and the time that the ODE takes to forget its start.

    Where the population has an equilibrium, they are at it, so that its own slow change is not waited for.
    """
    closed = without_imports(model)
    steady, system = steady_of(closed), system_of(model)
    healthy, infected, memory = steady.disease_free_guess, model.initial, 0.0
    if is_steady:
        healthy = steady.disease_free
        with suppress(ode.InputError):
            rest = ode.endemic_state(model)
            infected, memory = model.with_initial(rest.state).initial, -1 / rest.largest_real_part
    free, other = (model.with_initial(x).replace(population=None) for x in (healthy, infected))
    free, other = (one.with_initial(rounded(one, max(round(one.headcount), 1))) for one in (free, other))
    if not other.initial[system.infected].any():
        with suppress(ode.InputError):
            other = ode.prepare(other, introduce={invasion(closed).usual_entry: 1})
    return [free, other], memory


def _share(shares: Array) -> Estimate:
    """A run that was free at no look, or at all of them, may have missed a rare spell."""
    found, runs = average(shares), len(shares)
    low, high = max(found.low, 0.0), min(found.high, 1.0)
    if (seen := int((shares > 0).sum())) < _FEWEST_SHOWING:
        high = max(high, proportion(seen, runs).high)
    if (seen := int((shares < 1).sum())) < _FEWEST_SHOWING:
        low = min(low, 1 - proportion(seen, runs).high)
    return Estimate(found.value, low, high)


def _mean_spell(shares: Array, endings: Array) -> Estimate | None:
    """The time in such spells over their number. The interval is that of the ratio's logarithm."""
    if min((shares > 0).sum(), (endings > 0).sum()) < min(_FEWEST_SHOWING, len(shares)):
        return None
    influence = shares / shares.mean() - endings / endings.mean()
    factor = np.exp(student(len(shares)) * influence.std(ddof=1) / np.sqrt(len(shares)) + 1e-12)
    value = shares.mean() / endings.mean()
    return Estimate(float(value), float(value / factor), float(value * factor))


def _memory_of_spells(halves: list[Array]) -> float:
    """The time in which a switch between two states forgets its first one. It is 0 if one is never seen."""
    share, endings = np.concatenate(halves).mean(axis=0)
    return float(share * (1 - share) / endings) if endings else 0.0


def _agree(halves: list[Array]) -> bool:
    """Whether the shares from the two starts are within four standard errors of each other."""
    first, second = (half[:, 0] for half in halves)
    error = np.sqrt(first.var(ddof=1) / len(first) + second.var(ddof=1) / len(second))
    return bool(abs(first.mean() - second.mean()) <= 4 * error)


def _exact(
    model: ode.Model, carriers: Array, network: Network | None
) -> tuple[Stationary | None, str | None]:
    if network:
        return None, "no exact answer on a network."
    try:
        return stationary(model, carriers), None
    except TooLarge as refusal:
        return None, str(refusal)


def share_free(
    model: ode.Model,
    *,
    until: float | None = None,
    runs: int = 400,
    seed: int = 1,
    engine: str | None = None,
    network: NetworkSource = None,
) -> ShareFree:
    """Find the long-run share of time without infection, in a population that also gets it from outside.

    Half of the runs start free of infection, and half with it. They are made longer until both halves give
    the same share. The master equation is solved too, if the population is small enough.

    Parameters
    ----------
    model : Model
        A model that `with_imports` returned.
    until : float, optional
        The time up to which each run lasts at least. By default it is the end of the model's `duration`.
    runs : int, default 400
        The number of stochastic runs.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine, as in `simulate`. By default it is "agents" on a network. Otherwise it is "gillespie", or
        "tau" in a large population.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes. By default the population is well mixed.

    Returns
    -------
    ShareFree
        The share, and the mean lengths of the free and the infected spells.
    """
    if not import_rate(model):
        raise ode.InputError(f"no infection comes into {model.name} from outside. Use `with_imports` first.")
    network, each = network_or_none(network), max(2, -(-whole_number("runs", runs, 1) // 2))
    model = rounded_population(model, network)
    rare = invasion(without_imports(model))
    carriers, engine = watched_compartments(rare), engine or engine_for(model.headcount, network)
    is_steady = is_constant(model, ageing_aside=True) and not (rare.growth or rare.steady.drifts)
    is_fixed = bool(network and network.kind == "graph")
    starts, memory = _starts(model, is_steady and not is_fixed)
    horizon = model.duration if until is None else until - model.start_time

    def grid(span: float) -> Array:
        return model.start_time + np.append(0, np.linspace(_DISCARDED * span, span, _LOOKS))

    def affordable(span: float) -> float:
        seconds = 2 * each * seconds_a_run(starts[1], grid(span), engine, network)
        return max(horizon, span * min(1, sizes.allowed(sizes.SHARE_FREE_SECONDS) / seconds))

    def halves_for(span: float) -> list[Array]:
        options = {"times": grid(span), "runs": each, "engine": engine, "network": network}
        measure = _FreeTime(model, carriers)
        return [
            np.asarray(abm.simulate(one, seed=derived_seed(seed, k), measure=measure, **options).measures)  # type: ignore[arg-type]
            for k, one in enumerate(starts)
        ]

    if is_steady:
        horizon = affordable(max(horizon, _MEMORIES * memory / _DISCARDED))
    halves = halves_for(horizon)
    while is_steady:
        wanted = max(_MEMORIES * _memory_of_spells(halves) / _DISCARDED, 0 if _agree(halves) else 4 * horizon)
        if wanted <= horizon or (longer := affordable(max(wanted, 2 * horizon))) < 1.5 * horizon:
            break
        horizon, halves = longer, halves_for(longer)
    shares, endings = np.concatenate(halves).T
    found, settled = _share(shares), _agree(halves)
    if not is_steady:
        note(
            f"the rates or the size of {model.name} keep changing, so it may have no long run. The share of "
            f"time free is that from time {grid(horizon)[1]:.6g} to {grid(horizon)[-1]:.6g}."
        )
    if not settled:
        ends = [_share(half[:, 0]) for half in halves]
        found = Estimate(found.value, min(end.low for end in ends), max(end.high for end in ends))
        note(
            f"after {horizon:.3g} {model.time_unit}s the share of time free still depends on whether a run "
            "starts with infection, so its interval covers both starts. For longer runs, use --until."
        )
    has_spells = settled and is_constant(model, ageing_aside=True)
    exact, why = _exact(starts[0] if is_steady else model, carriers, network)
    count = exact.spells_a_time if exact else 0.0
    return ShareFree(
        model,
        found.value,
        found.low,
        found.high,
        exact=exact.share_free if exact else None,
        why_not_exact=why,
        free_spell=_mean_spell(shares, endings) if has_spells else None,
        infected_spell=_mean_spell(1 - shares, endings) if has_spells else None,
        exact_free_spell=exact.share_free / count if exact and count else None,
        exact_infected_spell=exact.share_infected / count if exact and count else None,
        runs=2 * each,
        horizon=float(horizon),
        settled=settled,
    )
