"""An assumption that the ODE can relax: the quantity in the rewritten model, before and after
recalibration.
"""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

import ode
from ode.analysis import Steady, search_of, steady_of
from ode.common import Array, InputError
from ode.dynamics import living_of
from ode.model import constant, has_cohorts, year_of
from ode.variants import import_rate, with_transmission_factor, without_imports

from ..sampling import Estimate
from .questions import NoCriticalValue, Question

# Transmission is not scaled further than this either way, and a prevalence is matched to this share of it.
WIDEST_FACTOR, _MATCH = 1000.0, 1e-6

_PARTS_OF_A_YEAR = 12


class Answer(NamedTuple):
    """`status` is as in `Assumption`. `factor` is that on transmission, where it was recalibrated."""

    status: str
    estimate: Estimate | None = None
    reason: str = ""
    factor: Estimate | None = None

    @staticmethod
    def refused(error: InputError, factor: Estimate | None = None) -> Answer:
        status = "no critical value" if isinstance(error, NoCriticalValue) else "not computed"
        return Answer(status, None, str(error), factor)


def exactly(value: float) -> Estimate:
    return Estimate(value, value, value)


def endemic_counts(model: ode.Model) -> Array | None:
    """The stable endemic state at the starting rates, or an unstable one that cycles go round."""
    search = search_of(model := constant(model), starts=4)
    for equilibrium in search.equilibria:
        if equilibrium.stable:
            return model.with_initial(equilibrium.state).initial
    if not import_rate(model) and max(search.rare.r0, search.rare.r0_prevalence) <= 1:
        return None
    if not search.equilibria:
        raise search.none_stable()
    return model.with_initial(search.equilibria[0].state).initial


def counted_in_prevalence(model: ode.Model) -> tuple[Array, Array]:
    """The infected, and the living. Those who pile up for ever are in neither."""
    steady = steady_of(constant(model))
    living = living_of(model) & ~steady.groups.produced
    living &= ~(steady.sinks & steady.system.infected)
    return steady.system.infected & living, living


def prevalence_at(model: ode.Model, x: Array | None) -> float:
    """With cohorts it is the mean over a year, and with independent types the mean over the types."""
    if x is None:
        return 0.0
    if has_cohorts(model):
        model, year = constant(model), year_of(model)
        times = model.start_time + year * (np.arange(_PARTS_OF_A_YEAR) + 0.5) / _PARTS_OF_A_YEAR
        x = ode.solve(model.with_initial(x), times=times).states[1:].mean(axis=0)
    infected, living = counted_in_prevalence(model)
    return float(x @ infected / (x @ living))


def is_in_shares(model: ode.Model) -> bool:
    """Whether the population grows or shrinks in proportion to its size, so that only its shares settle."""
    steady = steady_of(without_imports(constant(model)))
    return bool(steady.growth(steady.disease_free) if has_cohorts(model) else steady.blocks.size)


def _require_lasting_imports(model: ode.Model) -> None:
    if import_rate(model) and is_in_shares(model):
        raise InputError(
            "births are proportional to the population, so a fixed number of imported cases gives it no "
            "endemic state."
        )


class _Prevalence:
    """The endemic prevalence by the logarithm of the factor on transmission.

    Newton's method from the last endemic state is far quicker than a search, which is the fallback.
    """

    def __init__(self, model: ode.Model, factor: str, interrupt: Callable[[], None]) -> None:
        self.model, self.factor, self.interrupt = constant(model), factor, interrupt
        self.known: dict[float, Array] = {}

    def __call__(self, log_factor: float) -> float:
        self.interrupt()
        model, x = self.model.with_parameters({self.factor: math.exp(log_factor)}), None
        if self.known and not has_cohorts(model):
            steady = Steady(model)
            x = steady.newton(self.known[min(self.known, key=lambda k: abs(k - log_factor))], steady.space)
            is_endemic = x is not None and prevalence_at(model, x) > 1e-9 and steady.residual(x) < 1e-9
            if x is not None and not (is_endemic and steady.growth_within(x, steady.space) < 0):
                x = None
        x = endemic_counts(model) if x is None else x
        if x is not None:
            self.known[log_factor] = x
        return prevalence_at(model, x)


def recalibration(model: ode.Model, factor: str, target: float, interrupt: Callable[[], None]) -> float:
    """The factor on transmission at which the model's endemic prevalence is the target."""
    from scipy.optimize import brentq

    _require_lasting_imports(model)
    prevalence = cache(_Prevalence(model, factor, interrupt))
    if abs(prevalence(0.0) / target - 1) < _MATCH:
        return 1.0
    is_high, near, step = prevalence(0.0) > target, 0.0, 0.15
    while (prevalence(far := near - step if is_high else near + step) > target) == is_high:
        if abs(far) > math.log(WIDEST_FACTOR):
            raise InputError(
                f"the prevalence stays {'above' if is_high else 'below'} the baseline's {target:.3g} even "
                f"with {math.exp(far):.2g} times the transmission."
            )
        near, step = far, 2 * step
    root = brentq(lambda log_factor: prevalence(log_factor) - target, near, far, xtol=1e-10)
    if abs(prevalence(root) / target - 1) > 100 * _MATCH:
        raise InputError(
            f"the prevalence jumps past the baseline's {target:.3g} as transmission rises, as it does at a "
            "backward bifurcation."
        )
    return math.exp(root)


def restarted(model: ode.Model, question: Question, introduce: Mapping[str, int] | None) -> ode.Model:
    """At its own endemic state, for a study that starts there."""
    if not question.quantity.over_time:
        return model
    return ode.prepare(model, start="endemic", introduce=introduce)


class Variant(NamedTuple):
    model: ode.Model
    question: Question


@dataclass(frozen=True, eq=False)
class Work:
    """What the tasks share. `limits` is the factor on the cost limits, which a worker does not inherit."""

    variants: tuple[Variant, ...]
    prevalence: float | None
    is_at_endemic: bool
    introduce: Mapping[str, int] | None
    limits: float

    @cached_property
    def identity(self) -> str:
        parts = [(model.to_document(), question) for model, question in self.variants]
        settings = self.prevalence, self.is_at_endemic, self.introduce, self.limits
        return hashlib.sha256(repr((parts, settings)).encode()).hexdigest()

    def started(self, model: ode.Model, question: Question) -> ode.Model:
        """A growing population with imports has no endemic state, so it stays at the baseline's."""
        if not self.is_at_endemic or (import_rate(model) and is_in_shares(model)):
            return model
        return restarted(model, question, self.introduce)

    def answer(self, index: int, recalibrate: bool, interrupt: Callable[[], None]) -> Answer:
        (model, question), found = self.variants[index], None
        try:
            if recalibrate:
                assert self.prevalence
                model, name = with_transmission_factor(model)
                found = exactly(recalibration(model, name, self.prevalence, interrupt))
                model = model.with_parameters({name: found.value})
            if question.quantity.kind == "endemic":
                _require_lasting_imports(model)
            return Answer("computed", exactly(question.of(self.started(model, question))), factor=found)
        except InputError as error:
            return Answer.refused(error, found)


def do_task(work: Work, task: tuple[int, bool], cancel: Array) -> dict[str, Array]:
    """An answer as arrays, which a checkpoint can hold and a cluster can send."""

    def interrupt() -> None:
        if cancel[0]:
            raise CancelledError

    with ode.raised_limits(work.limits), warnings.catch_warnings():
        warnings.simplefilter("ignore", ode.Note)
        status, value, reason, factor = work.answer(*task, interrupt)
    numbers = [np.nan if one is None else one.value for one in (value, factor)]
    return {"numbers": np.array(numbers), "words": np.array([status, reason])}


def from_arrays(arrays: Mapping[str, Array]) -> Answer:
    value, factor = (None if np.isnan(number) else exactly(number) for number in arrays["numbers"].tolist())
    status, reason = arrays["words"].tolist()
    return Answer(status, value, reason, factor)
