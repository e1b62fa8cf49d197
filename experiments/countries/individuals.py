"""The same programmes among individuals: a well-mixed region, and communities with partnerships."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import hpvlab
import ode
from comparison.agreement import FLOOR_SHARE
from comparison.sampling import derived_seed
from ode.common import Array
from ode.model import copies_of, types_of

from .tally import SIMULATED, YEARS, Tallied, Tally, first_below, prevalence, started, under, year_below

NETWORK = "partnerships"
# People in 2025, and runs. A run of the whole nation would take far too long.
REGION, DISTRICT, VILLAGE, WELL_MIXED_RUNS = (500_000, 2), (50_000, 4), (2000, 30), 12
# The infections a year that a village gets from outside if all its people are susceptible.
IMPORTS = 1.0
_SETTLING_FROM, _MOST_ROUNDS, _NEAR, _HIGHEST_CHANCE = 1985.0, 6, 0.03, 0.95


class Refit(NamedTuple):
    """`model` starts in 2025, in the mean state of the runs on the network. `table` is by group of types."""

    model: hpvlab.Model
    table: pd.DataFrame

    @property
    def matches(self) -> bool:
        return bool((abs(self.table["refitted"] / self.table["ode"] - 1) < 2 * _NEAR).all())


def refitted(model: hpvlab.Model, size: int, runs: int, seed: int) -> Refit:
    """Each group's chance of transmission, such that on the network it has the ODE's prevalence over the
    ten years to 2025. The runs begin forty years before.

    The steps are Newton's, with the ODE's slope, by the odds of transmission.
    """
    times, names = np.arange(YEARS[0] - 10, YEARS[0] + 1), [f"beta[{name}]" for name in "abc"]
    early, first = started(model, _SETTLING_FROM), np.array([model.value(name) for name in names])

    def by_ode(beta: Array) -> Array:
        states = hpvlab.solve(early.with_parameters(dict(zip(names, beta))), times=times, rtol=1e-6).states
        return prevalence(model, states[1:]).mean(axis=0)

    target, beta, seen = by_ode(first), first, []
    slope = (by_ode(first * 1.02) - target) / np.log(1.02)
    nation = hpvlab.solve(early, times=times, rtol=1e-6).states[-1].sum() / copies_of(model)
    sized = hpvlab.prepare(early, population=round(size * early.headcount / nation))
    for step in range(_MOST_ROUNDS):
        trial = sized.with_parameters(dict(zip(names, beta)))
        mean = hpvlab.simulate(
            trial, network=NETWORK, times=times, runs=runs, seed=derived_seed(seed, step)
        ).mean
        seen.append(prevalence(model, mean[1:]).mean(axis=0))
        if (abs(seen[-1] / target - 1) < _NEAR).all() or step == _MOST_ROUNDS - 1:
            break
        odds = beta / (1 - beta) * np.exp(((target - seen[-1]) / slope).clip(-0.3, 0.3) * 1.5)
        beta = np.minimum(odds / (1 + odds), _HIGHEST_CHANCE)
    columns = {
        "beta_ode": first,
        "beta_network": beta,
        "ode": target,
        "unchanged": seen[0],
        "refitted": seen[-1],
    }
    return Refit(started(trial, YEARS[0], mean[-1]), pd.DataFrame({"group": list("abc")} | columns))


def _samples(model: hpvlab.Model, size: int, runs: int, seed: int) -> Array:
    """Random samples of the model's people. A person's states for the types are drawn independently."""
    pools, state, generator = types_of(model), model.initial, np.random.default_rng(seed)
    assert pools
    totals, starts = pools.totals(state)[:, 0], np.zeros((runs, len(state)), int)
    people = generator.multinomial(size, totals / totals.sum(), runs)
    for pool in np.flatnonzero(totals):
        for slots in pools.members[pool]:
            starts[:, slots] = generator.multinomial(people[:, pool], state[slots] / state[slots].sum())
    return starts


def programmes(
    model: hpvlab.Model,
    size: int,
    runs: int,
    seed: int,
    network: str | None = None,
    *,
    imports: float = 0.0,
) -> dict[str, Tallied]:
    """On the network by agents, and without one by Gillespie's method. Each run's people are a random sample
    of the model's: one rounding for all would give every village the same few lesions.
    """
    sized = hpvlab.prepare(model, population=size)
    if imports:
        sized = ode.with_imports(sized, imports)
    found: dict[str, Tallied] = {}
    starts = _samples(model, size, runs, seed)
    for programme in SIMULATED:
        changed = under(sized, programme)
        with warnings.catch_warnings():
            # What is to be noted of the partnerships is the same under every programme.
            warnings.simplefilter("ignore" if found else "default", hpvlab.Note)
            ensemble = hpvlab.simulate(
                changed,
                engine="agents" if network else "gillespie",
                network=network,
                times=YEARS,
                starts=starts,
                seed=seed,
                measure=Tally(changed, expected=True),
            )
        assert ensemble.measures is not None
        found[programme] = Tallied.of(ensemble.measures)
    return found


def summary(setting: str, found: dict[str, Tallied], seed: int) -> pd.DataFrame:
    """Of the mean over the runs, with 95% bootstrap intervals; and of single populations. A single row, as
    the ODE's, has no interval.

    The mean's year is its first below the target, since what takes it back above is only the noise of too few
    runs. A single population's is the year from which it stays below.
    """
    none, rows = found["none"], []
    runs = len(none.cancers)
    picks = np.vstack([np.arange(runs), np.random.default_rng(seed).integers(runs, size=(1000, runs))])
    for programme, one in found.items():
        mean, single = one.incidence[picks].mean(axis=1), year_below(one.incidence)
        row: dict[str, Any] = {"setting": setting, "programme": programme, "runs": runs}
        row |= {"incidence_2025": mean[0, 0], "incidence_2124": mean[0, -1]}
        averted = 1 - one.cancers[picks].sum(axis=1) / none.cancers[picks].sum(axis=1)
        for name, values in (("year", first_below(mean)), ("averted", averted)):
            low, high = np.quantile(values[1:], [0.025, 0.975], method="nearest")
            row |= {name: values[0], f"{name}_low": low, f"{name}_high": high}
        row |= dict(
            zip(
                ("single_first", "single_median", "single_last"),
                np.quantile(single, [0.05, 0.5, 0.95], method="nearest"),
            )
        )
        rows.append(row | {"free_of_vaccine_types": one.free[:, :2].all(axis=1).mean()})
    return pd.DataFrame(rows)


def agreement(model: hpvlab.Model, size: int, runs: int, seed: int) -> pd.DataFrame:
    """Each compartment's total among well-mixed agents, over ten years of the programme for girls."""
    sized, times = under(hpvlab.prepare(model, population=size), "girls"), YEARS[:11:5]
    totals = hpvlab.solve(sized, times=times, rtol=1e-8).to_frame("total")
    found = hpvlab.compare(
        sized, against=totals, engine="agents", runs=runs, seed=seed, explain=False, floor=FLOOR_SHARE * size
    )
    row = "agents", size, runs, found.verdict, found.largest_gap, found.compartment
    return pd.DataFrame([row], columns=["engine", "people", "runs", "verdict", "largest_gap", "compartment"])
