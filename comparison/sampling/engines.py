"""Which stochastic engine suits a study, and do two of them simulate the same process?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import abm
import ode
from abm.networks import NetworkSource
from ode.common import Result, sizes
from ode.dynamics import dense, system_of, vector

from .intervals import student

# The largest relative change of a count in one leap, as `simulate` has it by default.
_LEAP_TOLERANCE = 0.03


def engine_for(size: float, network: NetworkSource = None) -> str:
    """Agents on a network; well mixed, exact runs while they are cheap, and leaps beyond that."""
    if network:
        return "agents"
    return "tau" if size > sizes.EXACT_PEOPLE else "gillespie"


def engine_at_rest(model: ode.Model) -> str:
    """For long runs near an equilibrium, at which the model starts.

    One small compartment with a quick turnover keeps every leap short. Exact runs are then the faster, even
    in a large population.
    """
    system, engine = system_of(model), engine_for(model.headcount)
    if engine != "tau" or system.expanded or len(system.channels) > sizes.DIRECT_METHOD_CHANNELS:
        return engine
    flows, steps = np.abs(system.flows(model.initial, vector(model))), dense(system.stoichiometry)
    room = np.maximum(_LEAP_TOLERANCE * model.initial, 1.0)
    # A leap is limited by each count's noise, and by its turnover.
    leaps = np.maximum(steps**2 @ flows / room**2, np.maximum(-steps, 0) @ flows / (4 * room)).max()
    return "gillespie" if flows.sum() < sizes.LEAP_EVENTS_A_CHANNEL * len(flows) * leaps else "tau"


@dataclass(frozen=True)
class EngineAgreement(Result):
    """Whether two ensembles of one model have the same means.

    Attributes
    ----------
    largest_z : float
        The largest difference between their means, in standard errors.
    limit : float
        The largest difference that chance can explain.
    cells : int
        The number of means that were compared.
    consistent : bool
        Whether `largest_z` is within the limit.
    """

    largest_z: float
    limit: float
    cells: int
    consistent: bool


def compare_engines(one: abm.Ensemble, other: abm.Ensemble, *, false_alarm: float = 0.001) -> EngineAgreement:
    """Test that two independent ensembles have the same mean of every compartment and event count.

    Exact engines simulate the same process, so their means should differ only by sampling error.

    Parameters
    ----------
    one : Ensemble
        An ensemble.
    other : Ensemble
        An independent ensemble of the same model, with the same output times.
    false_alarm : float, default 0.001
        The chance that the test fails although the means are the same.

    Returns
    -------
    EngineAgreement
        The largest difference, and whether chance can explain it.
    """
    if (
        one.mean.shape != other.mean.shape
        or one.event_names != other.event_names
        or (one.times != other.times).any()
    ):
        raise ode.InputError("the two ensembles must be of the same model, on the same times.")
    means = [np.hstack([e.mean, e.event_mean]) for e in (one, other)]
    sums = sum((e.runs - 1) * np.hstack([e.sd, e.event_sd]) ** 2 for e in (one, other))
    # Pooled; the added event keeps rare counts, which are far from normal, from raising a false alarm.
    error = np.sqrt((sums + 1) / (one.runs + other.runs - 2) * (1 / one.runs + 1 / other.runs)) + 1 / min(
        one.runs, other.runs
    )
    z = np.abs(means[0] - means[1]) / error
    limit = student(one.runs + other.runs - 1, false_alarm / 2 / z.size)
    return EngineAgreement(float(z.max()), limit, z.size, bool(z.max() <= limit))
