"""The checks that say whether a model's ODE can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

import abm
import ode
from abm.running import seconds_a_run
from ode.analysis import invasion, resized
from ode.common import Array, sizes
from ode.dynamics import people, system_of
from ode.model import constant

from ..agreement import (
    FLOOR_PEOPLE,
    FLOOR_SHARE,
    Comparison,
    Expansion,
    compare,
    convergence,
    expansion_of,
    judged_times,
    trust_size,
)
from ..extinction import extinction_probability
from ..sampling import Estimate, compare_engines, derived_seed, proportion
from ..thresholds import effective_share, growth_rate, threshold

# The threshold is measured in a population whose core, in which infection spreads, has about this many
# people.
_CORE = 10_000
# The floors that are tried in turn where the usual one costs too much, as shares of the population.
_LARGER_FLOORS = (FLOOR_SHARE, 0.01, 0.02)


class Judged(NamedTuple):
    """As in `Check`, with the full result."""

    status: str
    value: float | None
    detail: str
    result: object


def _within(estimate: Estimate, low: float, high: float) -> str:
    if low <= estimate.low and estimate.high <= high:
        return "pass"
    return "fail" if estimate.high < low or estimate.low > high else "inconclusive"


@dataclass(frozen=True)
class Checks:
    model: ode.Model
    population: int | None
    runs: int | None
    until: float | None
    tolerance: float
    network: abm.Network
    seed: int

    @property
    def expansion(self) -> Expansion:
        return expansion_of(self.model, self.until)

    @cached_property
    def times(self) -> Array:
        return judged_times(self.model, self.until)

    def seconds(self, engine: str, size: int, network: abm.Network | None = None) -> float:
        return seconds_a_run(resized(self.model, size), self.times, engine, network)

    def runs_within_budget(self, seconds: float, fewest: int, usual: int) -> int:
        """For a check that is decided with the `fewest` runs too, each of which takes these seconds."""
        return int(np.clip(sizes.allowed(sizes.CHECK_SECONDS) / 5 / seconds, fewest, usual))

    def refuse_if_costly(self, engine: str, size: int, runs: int) -> None:
        self.refuse_seconds(runs * self.seconds(engine, size), size, runs)

    def refuse_seconds(self, seconds: float, size: int, runs: int) -> None:
        if seconds > sizes.allowed(sizes.CHECK_SECONDS):
            answer = f"An ensemble of {runs:,} runs of {size:,} {people(self.model)}"
            refusal = sizes.too_large(answer, seconds, "seconds", sizes.CHECK_SECONDS)
            raise sizes.TooLarge(f"{refusal} An earlier --until, or a larger share infected, costs less.")

    def affordable_runs(
        self, engine: str, size: int, fewest: int, usual: int, network: abm.Network | None = None
    ) -> int:
        """As `runs_within_budget`, but it refuses if even the `fewest` cost too much."""
        each = self.seconds(engine, size, network)
        runs = self.runs_within_budget(each, fewest, usual)
        self.refuse_seconds(runs * each, size, runs)
        return runs

    def agreement(self, engine: str) -> Judged:
        """At a size where theory expects little bias, with runs enough for a narrow band; if that is
        inconclusive, once more with three times the runs.
        """
        settings: dict[str, Any] = {
            "tolerance": self.tolerance,
            "engine": engine,
            "times": self.times,
            "seed": self.seed,
            # Control variates would hide an engine that fires at the wrong rate.
            "controlled": False,
        }
        try:
            expansion = self.expansion
        except ode.InputError:
            # With no theory to size it by, the comparison finds its own number of runs.
            size = self.population or max(20_000, min(round(self.model.headcount), 200_000))
            self.refuse_if_costly(engine, size, self.runs or 400)
            return self._agreed(compare(resized(self.model, size), runs=self.runs, **settings))
        size = self.population or max(20_000, 6 * expansion.size_for_mean(self.tolerance))
        width, usual = (
            (0.35 if engine == "gillespie" else 0.55) * self.tolerance,
            min(FLOOR_PEOPLE, FLOOR_SHARE * size),
        )
        runs, each = self.runs or expansion.runs_for_band(size, width, 30, usual), self.seconds(engine, size)
        budget = sizes.allowed(sizes.CHECK_SECONDS)
        # In a model of many strata, some sums hold so few people that no affordable number of runs decides
        # them.
        for share in _LARGER_FLOORS if runs * each > budget and not self.runs else ():
            settings["floor"] = share * size
            runs = expansion.runs_for_band(size, width, 30, share * size)
            if runs * each <= budget / 3:
                break
        if not (self.population and self.runs):
            self.refuse_seconds(runs * each, size, runs)
        result = compare(resized(self.model, size), runs=runs, **settings)
        if result.verdict == "inconclusive" and not self.runs:
            result = compare(resized(self.model, size), runs=3 * runs, **settings)
        return self._agreed(result)

    def _agreed(self, result: Comparison) -> Judged:
        runs, size = result.ensemble.runs, round(result.ensemble.model.headcount)
        status = {"agrees": "pass", "differs": "fail"}.get(result.verdict, result.verdict)
        return Judged(
            status, result.largest_gap, f"{runs:,} runs of {size:,} {people(self.model)}; {result}", result
        )

    def slope(self, engine: str) -> Judged:
        smallest = max(1000, self.expansion.size_for_mean(0.1))
        factors: tuple[int, ...]
        factors, runs = ((1, 3, 10, 30, 100), 128) if engine == "gillespie" else ((1, 3, 10, 20), 32)
        if engine == "agents" and sizes.is_very_large(len(self.model.names)):
            # Nearly empty strata steepen the slope, and agents do not reach sizes that would outweigh that.
            smallest, factors = max(smallest, self.expansion.size_for_mean(0.02)), (1, 3, 10)
        runs = self.affordable_runs(engine, smallest * sum(factors), 16, runs)
        settings: dict[str, Any] = {"engine": engine, "times": self.times, "seed": self.seed}
        # The slope that is judged does not use control variates, which would triple a large model's cost.
        settings["controlled"] = not system_of(self.model).sparse
        for count in (runs, 4 * runs):
            result = convergence(self.model, sizes=[smallest * f for f in factors], runs=count, **settings)
            if _within(result.slope, -0.6, -0.4) != "inconclusive":
                break
        span = f"{result.sizes[0]:,} to {result.sizes[-1]:,} {people(self.model)}"
        detail = f"Slope {result.slope:.3f}, from {span}."
        if result.bias_slope:
            detail += f" The mean's gap has the slope {result.bias_slope:.2f}; theory says -1."
        return Judged(_within(result.slope, -0.6, -0.4), result.slope.value, detail, result)

    def martingale(self) -> Judged:
        self.refuse_if_costly("gillespie", 20_000, 32)
        sized, seed = resized(self.model, 20_000), derived_seed(self.seed, 0)
        result = abm.simulate(sized, times=self.times, runs=32, seed=seed, controlled=True).martingale
        if result is None:
            raise ode.InputError("this model has no control variates, as when its rates move with time.")
        return Judged(
            "pass" if result.consistent else "fail", float(abs(result.z).max()), str(result), result
        )

    def mesa(self, network: str | abm.Network | None, runs: int) -> Judged:
        sizes.check_cost(
            "The check against Mesa", len(self.model.names), "compartments", sizes.MESA_COMPARTMENTS
        )
        small = resized(self.model, 100)
        if small.initial[infected := system_of(small).infected].sum() < 3 and infected.any():
            small = ode.prepare(small, introduce={small.names[infected.argmax()].partition("[")[0]: 3})
        # Long enough for about a dozen events a woman.
        path = ode.solve(small, until=self.until, rtol=1e-6)
        end = path.times[max(1, int(np.searchsorted(path.events.sum(axis=1), 1200)) - 1)]
        times = np.linspace(small.start_time, end, 6)
        seconds = runs * seconds_a_run(small, times, "mesa", None)
        sizes.check_cost("The check against Mesa", seconds, "seconds", sizes.CHECK_SECONDS)
        ensembles = [
            abm.simulate(
                small,
                engine=engine,
                network=network,
                times=times,
                runs=count,
                seed=derived_seed(self.seed, count),
            )
            for engine, count in (("mesa", runs), ("agents", 1000))
        ]
        result = compare_engines(*ensembles)
        detail = (
            f"{runs} Mesa runs of 100 {people(small)} differ from 1,000 compiled ones by at most "
            f"{result.largest_z:.2f} standard errors (limit {result.limit:.2f})."
        )
        return Judged("pass" if result.consistent else "fail", result.largest_z, detail, result)

    def growth(self, r0: float) -> Judged:
        """If a few cases soon use up a small core of active people, the population is raised once."""
        model = ode.with_r0(self.model, r0)
        runs = self.runs_within_budget(self.seconds("gillespie", 40_000), 64, 256)
        low, high = (0, np.inf) if r0 > 1 else (-np.inf, 0)
        for size in (40_000, 400_000):
            result = growth_rate(
                model, population=size, runs=runs, seed=self.seed, engine="gillespie", controlled=False
            )
            status = _within(result.rate, low, high)
            if status != "inconclusive":
                break
        return Judged(
            status,
            result.rate.value,
            f"At R0 = {r0:g} the mean number infectious grows at {result.rate:.3g} a {self.model.time_unit}.",
            result,
        )

    def threshold(self) -> Judged:
        """Where infection keeps to a small core, the population is raised so that the core stays
        susceptible.
        """
        size = float(f"{_CORE / effective_share(constant(self.model)):.1g}")
        larger: dict[str, Any] = (
            {"population": int(min(size, 1e6)), "engine": "gillespie", "runs": 32} if size > 1e5 else {}
        )
        result = threshold(self.model, seed=self.seed, **larger)
        return Judged(_within(result.r0, 0.97, 1.03), result.r0.value, str(result), result)

    def extinction(self) -> Judged:
        healthy = ode.prepare(constant(self.model), start="disease-free", population=20_000)
        rare = invasion(healthy)
        result = extinction_probability(healthy, introduce={rare.usual_entry: 1}, seed=self.seed)
        ends = (
            proportion(result.died_out, result.runs, 0.999).low,
            proportion(result.died_out + result.undecided, result.runs, 0.999).high,
        )
        if ends[0] <= result.branching <= ends[1]:
            status = "pass"
        elif 1 < rare.r0 < 1.1:
            status = "inconclusive"
        else:
            status = "fail"
        return Judged(status, result.simulated, str(result), result)

    def trust(self) -> Judged:
        runs = sizes.VERY_LARGE_TRUST_RUNS if sizes.is_very_large(len(self.model.names)) else 1000
        self.refuse_if_costly("gillespie", min(self.expansion.size_for_mean(self.tolerance), 20_000), runs)
        result = trust_size(self.model, tolerance=self.tolerance, until=self.until, runs=200, seed=self.seed)
        return Judged("finding", result.mean_confirmed, str(result), result)

    @cached_property
    def verifications(self) -> dict[str, ode.Verification]:
        return {one.check: one for one in ode.verify(self.model)}

    def second_route(self, check: str) -> Judged:
        found = self.verifications[check]
        return Judged(found.status, found.value, found.detail, found)
