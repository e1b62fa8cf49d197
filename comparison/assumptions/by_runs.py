"""An assumption that only individuals can relax: a finite population, or a contact network."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import abm
import ode
from abm.running import rounded_population, seconds_a_run
from ode.analysis import steady_of
from ode.common import Array, InputError, TooLarge, figure, note, sizes
from ode.dynamics import is_constant, people, system_of, tally_weights
from ode.model import constant, copies_of, has_cohorts, weights_of
from ode.variants import DoesNotApply, not_people, with_people, with_transmission_factor

from ..sampling import Estimate, ModelMeasure, average, derived_seed, engine_for
from .by_ode import (
    WIDEST_FACTOR,
    Answer,
    counted_in_prevalence,
    endemic_counts,
    exactly,
    is_in_shares,
    prevalence_at,
)
from .long_runs import FEWEST_SURVIVING, AtRest, LongRun, long_run, looks_at, settling_time
from .questions import NoCriticalValue, Question
from .relaxations import Relaxation

# A generated network has this many people at the start, which keeps the effect of their number small.
_NETWORK_PEOPLE = 5000
# A growing population on a network starts small enough to reach that size, but with at least this many.
_FEWEST_AT_THE_START = 300
# An ensemble has as many runs as take about this long, within these limits.
_SECONDS_AN_ENSEMBLE, _FEWEST_RUNS, _MOST_RUNS = 0.4, 10, 1000
# A study of one assumption takes about so many ensembles, and its recalibration at most so many.
_USUAL_ENSEMBLES, _MOST_TRIALS = 6, 12
# The length of a long run is doubled at most this often, and a population may grow by this factor in it.
_MOST_DOUBLINGS, _MOST_GROWTH = 3, 30


@dataclass(frozen=True, eq=False)
class _OverTime(ModelMeasure):
    """For each run, the quantity and the size at the end."""

    question: Question
    times: Array

    def __call__(self, states: Array, events: Array) -> Array:
        model, wanted = self.model, self.question.quantity
        if wanted.kind == "total" and _counts_time(model, self.question):
            weights = [tally_weights(model, name, model.values) for name in wanted.names]
            values = sum(
                events[:, -1] @ w.by_event + np.trapezoid(states @ w.by_time, self.times) for w in weights
            )
        else:
            values = wanted.from_path(model, self.times, states, events)
        return np.column_stack([values, states[:, -1] @ ~not_people(model) / copies_of(model)])


def _counts_time(model: ode.Model, question: Question) -> bool:
    names = question.quantity.names if question.quantity.kind == "total" else ()
    return any(tally_weights(model, name, model.values).by_time.any() for name in names)


class Individuals:
    """The runs of one relaxation. `endemic` is the baseline's endemic state, if it has one."""

    def __init__(
        self,
        model: ode.Model,
        question: Question,
        relaxation: Relaxation,
        endemic: Array | None,
        **options: Any,
    ) -> None:
        self.question, self.endemic, self.network = question, endemic, relaxation.network
        kind = question.quantity.kind
        if question.needs_disease_free_state and not self.network:
            raise DoesNotApply(
                "R0 and the disease-free state are defined for a large population. `hpvlab threshold` "
                "measures the threshold in a finite one."
            )
        if question.needs_disease_free_state and kind != "r0":
            raise DoesNotApply(f"{kind} has no counterpart on a network. Ask for r0, or a critical value.")
        self.model, self.factor = with_transmission_factor(model)
        self.size = int(relaxation.strength or _NETWORK_PEOPLE)
        self.runs, self.seed = options["runs"], options["seed"]
        engine = options["engine"]
        if self.network and engine not in ("agents", "mesa"):
            engine = None
        self.engine = engine or engine_for(self.size, self.network)
        self._times: dict[bytes, float] = {}
        if self.network:
            self._require_partners()

    def _require_partners(self) -> None:
        if self.network and self.network.forms and self.model.mixing is None:
            raise DoesNotApply(
                "partnerships need the number of partners and the chance of infection apart, as [mixing] "
                "gives them, and the model has no [mixing]."
            )
        if system_of(self.model).general.any():
            raise DoesNotApply("the model has a general reaction, which does not say which person moves.")

    def sized(self, model: ode.Model, size: int | None = None) -> ode.Model:
        nodes = self.network.population_for(model) if self.network else None
        return rounded_population(with_people(model, nodes or size or self.size), self.network)

    def _scaled(self, factor: float) -> ode.Model:
        return self.model.with_parameters({self.factor: factor})

    def _measures(self, model: ode.Model, times: Array, measure: Any, runs: int, stream: int) -> Array:
        seed = derived_seed(self.seed, stream)
        options: dict[str, Any] = {"engine": self.engine, "network": self.network, "runs": runs, "seed": seed}
        return np.asarray(abm.simulate(model, times=times, measure=measure, **options).measures)

    def _runs_for(self, model: ode.Model, times: Array) -> int:
        seconds = seconds_a_run(model, times, self.engine, self.network)
        if self.runs:
            return int(self.runs)
        cost = _USUAL_ENSEMBLES * _FEWEST_RUNS * seconds
        sizes.check_cost("its simulation", cost, "seconds by a rule of thumb", sizes.ROBUSTNESS_SECONDS)
        return int(np.clip(_SECONDS_AN_ENSEMBLE / seconds, _FEWEST_RUNS, _MOST_RUNS))

    def _over_time(self, model: ode.Model) -> Estimate:
        question, start = self.question, self.sized(model)
        infected = system_of(model).infected
        if model.initial[infected].any() and not start.initial[infected].any():
            raise InputError(
                f"among {self.size:,} {people(model)} the infected at the start round to none. Start with "
                "more of them, or from the endemic state."
            )
        found, runs = [], 0
        for side in question.sides(start):
            times = question.quantity.times(side)
            if _counts_time(side, question):
                if has_cohorts(side) or not is_constant(side):
                    raise InputError(
                        "in runs with a schedule or cohorts, only `programmes` adds up time in compartments."
                    )
                times = np.linspace(times[0], times[-1], 201)
            runs = runs or self._runs_for(side, times)
            values, ends = self._measures(side, times, _OverTime(side, question, times), runs, 0).T
            found.append(values * (model.scale / start.scale if question.is_count else 1))
        if ends.mean() < (at_first := start.initial @ ~not_people(start) / copies_of(start)) / 5:
            note(
                f"the {at_first:,.0f} {people(model)} at the start dwindle to "
                f"{figure(ends.mean())}. To keep their number steady, start from the endemic state."
            )
        return average(found[-1] - found[0] if question.scenario else found[0])

    def _start_of_long_run(self, model: ode.Model, growth: float) -> ode.Model:
        if self.network:
            return self.sized(model, max(_FEWEST_AT_THE_START, min(self.size, round(self.size / growth))))
        if growth > 2:
            note(f"the population grows during the runs, to {growth:.2g} times its size at the start.")
        return self.sized(model)

    def _long_run(
        self, model: ode.Model, counted: Array, among: Array | None, stream: int, target: float | None = None
    ) -> LongRun:
        """The mean of a count at rest, in the model's own scale, or the mean of its share of `among`.

        The runs are made longer while they drift, unless they have clearly left a `target` at which they
        began.
        """
        infected, living = counted_in_prevalence(model)
        if (key := counted.tobytes()) not in self._times:
            unscaled = model.with_parameters({self.factor: 1.0})
            self._times[key] = settling_time(unscaled, self.factor, counted, living)
        found, rate = None, max(steady_of(model).growth(model.initial), 0.0)
        longest = math.log(_MOST_GROWTH) / (2 * rate) if rate else math.inf
        for span in sorted({min(self._times[key] * 2**k, longest) for k in range(_MOST_DOUBLINGS + 1)}):
            times = looks_at(model, span, on_whole_years=among is None)
            start = self._start_of_long_run(model, math.exp(2 * span * rate))
            try:
                runs = self._runs_for(start, times)
            except TooLarge:
                if found is None:
                    raise
                break
            measure = AtRest(counted * (model.scale / start.scale if among is None else 1), among, infected)
            found = long_run(self._measures(start, times, measure, runs, stream), times[-1] - times[0])
            mean = average(found.values)
            has_left = target is not None and abs(mean.value - target) > 3 * (mean.high - mean.value)
            if has_left or not found.drifts:
                return found
        assert found
        note(f"the runs had not quite come to rest after {found.span:.3g} {model.time_unit}s.")
        return found

    def _at_rest(self, model: ode.Model) -> Estimate:
        found: list[Array] = []
        for k, (side, unscaled) in enumerate(zip(*map(self.question.sides, (model, self.model)))):
            side, x = constant(side), endemic_counts(unscaled) if k or self.endemic is None else self.endemic
            x = self.endemic if x is None else x
            if x is None:
                raise InputError("the ODE has no endemic state from which to start the runs.")
            start = side.with_initial(x)
            counted = np.sum([weights_of(side, name) for name in self.question.quantity.names], axis=0)
            # A population that grows has an endemic state only in shares, which is given at its first size.
            in_shares = is_in_shares(side)
            living = counted_in_prevalence(side)[1] * 1.0
            values, lasting, span, _ = self._long_run(start, counted, living if in_shares else None, 1 + k)
            found.append(values * (x @ living if in_shares else 1))
            if lasting < 0.99:
                whose = "the runs that still had it" if lasting >= FEWEST_SURVIVING else "all the runs"
                case = "with the scenario, " if k else ""
                case += "after recalibration, " if model.value(self.factor) != 1 else ""
                note(
                    f"{case}infection died out in about {1 - lasting:.0%} of the runs of {span:.3g} "
                    f"{side.time_unit}s. The value is the mean over {whose}."
                )
        first, last = average(found[0]), average(found[-1])
        if not self.question.scenario:
            return first
        half = math.hypot(first.high - first.value, last.high - last.value)
        return Estimate(
            last.value - first.value, last.value - first.value - half, last.value - first.value + half
        )

    def value(self, factor: float = 1.0) -> Estimate:
        model = self._scaled(factor)
        if self.question.needs_disease_free_state:
            return exactly(self.question.of(model, self.network))
        return self._over_time(model) if self.question.quantity.over_time else self._at_rest(model)

    @cached_property
    def _ode_slope(self) -> float:
        """How the ODE's endemic prevalence rises with the logarithm of the factor."""
        higher = prevalence_at(self.model, endemic_counts(self._scaled(math.exp(0.05))))
        return (higher - prevalence_at(self.model, self.endemic)) / 0.05

    def recalibration(self) -> Estimate:
        """By the secant method on simulated prevalences, which begins with the ODE's slope.

        It ends at a trial that matches within its sampling error. One last step corrects what is left, so an
        error in the slope matters little.
        """
        assert self.endemic is not None
        target, slope = prevalence_at(self.model, self.endemic), self._ode_slope
        if not slope > 0:
            raise InputError("the ODE's endemic prevalence does not rise with transmission.")
        infected, living = counted_in_prevalence(self.model)
        trials: list[tuple[float, Estimate]] = []
        log_factor, below, above = 0.0, -math.inf, math.inf
        while len(trials) < _MOST_TRIALS and abs(log_factor) < math.log(WIDEST_FACTOR):
            start = constant(self._scaled(math.exp(log_factor))).with_initial(self.endemic)
            values, lasting, *_ = self._long_run(start, infected, living * 1.0, 10 + len(trials), target)
            found, lasts = average(values), lasting >= FEWEST_SURVIVING
            half, gap = found.high - found.value, target - found.value
            clear = [
                (x, one) for x, one in trials if abs(one.value - found.value) > 4 * half and one.value > 0
            ]
            if clear and lasts:
                x, other = min(clear, key=lambda trial: abs(trial[0] - log_factor))
                secant = (found.value - other.value) / (log_factor - x)
                slope = secant if secant > 0 else slope
            if lasts and abs(gap) <= max(1.5 * half, 2e-3 * target):
                middle, spread = log_factor + gap / slope, math.hypot(half, 0.3 * gap) / slope
                return Estimate(math.exp(middle), math.exp(middle - spread), math.exp(middle + spread))
            trials.append((log_factor, found))
            if abs(gap) > 3 * half or not lasts:
                below, above = (log_factor, above) if gap > 0 else (below, log_factor)
            log_factor += float(np.clip(gap / slope, -1, 1))
            log_factor = log_factor if below < log_factor < above else (below + above) / 2
        x, nearest = min(trials, key=lambda trial: abs(trial[1].value - target))
        raise InputError(
            f"no rate of transmission was found that gives the baseline's prevalence of {target:.3g}. The "
            f"nearest was {nearest.value:.3g}, with {math.exp(x):.3g} times the transmission."
        )

    def recalibrated(self, factor: Estimate) -> Estimate:
        """The interval includes what the error of the factor does to the quantity."""
        found = self.value(factor.value)
        if self.question.needs_disease_free_state:
            ends = []
            for end in (factor.low, factor.high):
                try:
                    ends.append(self.value(end).value)
                except NoCriticalValue:
                    ends.append(math.copysign(math.inf, found.value - ends[0]) if ends else math.inf)
            return Estimate(found.value, min(found.value, *ends), max(found.value, *ends))
        # The factor brings the runs to where the ODE is without it, so the ODE's sensitivity is taken there.
        spread = math.sqrt(factor.high / factor.low)
        low, high = (self.question.of(self._scaled(one)) for one in (1 / spread, spread))
        half = math.hypot(found.high - found.value, (high - low) / 2)
        return Estimate(found.value, found.value - half, found.value + half)

    def answer(self, recalibrate: bool) -> Answer:
        factor = None
        try:
            if not recalibrate:
                return Answer("computed", self.value())
            factor = self.recalibration()
            return Answer("computed", self.recalibrated(factor), factor=factor)
        except InputError as error:
            return Answer.refused(error, factor)
