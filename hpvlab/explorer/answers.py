"""The numbers and curves of one view: a first look at once, and then more runs until there is a verdict.

Looking again and again at one 95% band would give a wrong verdict too often. So the first look is only drawn
and never judged, and the later ones are the stages of `compare`, which share its 5% of error.
"""

from __future__ import annotations

import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import abm
import comparison
import ode
from abm.running import engine_of, rounded_population, seconds_a_run
from comparison.agreement import MOST_RUNS, comparisons_by_stage, with_explanation
from ode.analysis import invasion
from ode.common import Array, InputError, note
from ode.dynamics import collapse, system_of, time_grid
from ode.model import Sums, shared_slots, structure_of

from ..options import Options
from ..running import run
from .view import RUNS, Subject

# Seconds of one core, by the engines' rule of thumb: for the first look, for a fixed number of runs, and for
# the largest stage.
_FIRST_SECONDS, _SECONDS, _BUDGET_SECONDS = 2.0, 6.0, 30.0
_FEWEST_RUNS = 4
MOST_PANELS, SINGLE_RUNS = 12, 4
# No compartment can have this name, because of its space.
TOTAL_INFECTED = "Total infected"


@dataclass(frozen=True, eq=False)
class Curves:
    """One compartment or `TOTAL_INFECTED`, or its sum in one `level`. `runs` is (run, time)."""

    compartment: str
    level: str
    ode: Array
    mean: Array
    low: Array
    high: Array
    runs: Array


@dataclass(frozen=True, eq=False)
class Answer:
    """`options` are those with which `compare` gives the final answer.

    `r0` and `one_case` are numbers, or else say why there is none. The first look has no `comparison`.
    """

    options: Options
    ensemble: abm.Ensemble
    curves: list[Curves]
    r0: float | str
    one_case: tuple[str, float] | str
    comparison: comparison.Comparison | None = None
    is_final: bool = False

    @property
    def extinct_share(self) -> float:
        infected = self.ensemble.infected_runs
        return float(1 - infected[-1] / self.ensemble.runs) if infected.any() else 0.0


def _affordable(subject: Subject, options: Options, model: ode.Model) -> tuple[Options, int]:
    """The options with their limit on the runs, and the number of runs in the first look."""
    network = subject.study(options).network
    times = time_grid(model, options.until, options.every)
    engine = engine_of(options.engine, network, False, None)
    seconds = seconds_a_run(rounded_population(model, network), times, engine, network)
    most = int(_SECONDS / seconds)
    if most < _FEWEST_RUNS:
        raise InputError(
            "this is too much work for a live page. Choose fewer people, lower rates or an earlier horizon, "
            f"or run: {subject.command('compare', options)}"
        )
    first = min(RUNS, options.runs or RUNS, max(_FEWEST_RUNS, int(_FIRST_SECONDS / seconds)))
    if options.runs is None:
        return replace(options, budget=min(MOST_RUNS, int(float(f"{_BUDGET_SECONDS / seconds:.2g}")))), first
    if options.runs > most:
        note(f"the page uses {most:,} runs in place of {options.runs:,}, to stay quick.")
    return replace(options, runs=min(options.runs, most)), min(first, most)


def _panel_members(model: ode.Model, by: str | None) -> dict[tuple[str, str], list[int]]:
    """The entries of the state that each curve adds up, by its panel and level."""
    shown, infected = model.sums("total").names[:MOST_PANELS], system_of(model).infected
    sums, found = model.sums(by or "total"), {}
    totals: dict[tuple[str, str], list[int]] = defaultdict(list)
    for name, members, levels in zip(sums.names, sums.members, sums.levels):
        compartment, level = name.partition("[")[0], ", ".join(levels.values())
        if compartment in shown:
            found[compartment, level] = list(members)
        totals[TOTAL_INFECTED, level] += [k for k in members if infected[k]]
    return found | {key: members for key, members in totals.items() if members}


def _curves(ensemble: abm.Ensemble, path: ode.Trajectory, by: str | None) -> list[Curves]:
    curves = []
    for (panel, level), members in _panel_members(ensemble.model, by).items():
        total = Sums((panel,), (members,), (), shared=shared_slots(structure_of(ensemble.model)))
        exact, mean, runs = (
            total.of(values)[..., 0] for values in (path.states, ensemble.mean, ensemble.sample)
        )
        low, high = np.quantile(runs, [0.025, 0.975], axis=0)
        curves.append(Curves(panel, level, exact, mean, low, high, runs[:SINGLE_RUNS]))
    return curves


def _one_case(model: ode.Model) -> tuple[str, float] | str:
    try:
        entry = invasion(model).usual_entry
        return entry, comparison.branching_extinction(model)[entry]
    except InputError as error:
        return str(error)


def _theory(model: ode.Model) -> tuple[float | str, tuple[str, float] | str]:
    try:
        r0 = ode.r0(model)
    except InputError as error:
        return str(error), str(error)
    return r0, _one_case(model)


def answers(subject: Subject, options: Options) -> Iterator[Answer]:
    """The first look, and then each stage of `compare`. The last one `is_final`."""
    with warnings.catch_warnings(record=True) as notes:
        model = subject.study(options).model()
        options, first_runs = _affordable(subject, options, model)
        r0, one_case = _theory(model)
    study = subject.study(options)
    settings = study.given("engine", "network", "until", "every", "seed", "by")
    first = abm.simulate(model, runs=first_runs, **settings)
    path = ode.solve(first.model, times=first.times)

    def answer_of(ensemble: abm.Ensemble) -> Answer:
        # The page shows the notes of the latest answer alone.
        for one in notes:
            warnings.warn(one.message, stacklevel=1)
        if warning := collapse(ensemble.model, ensemble.times, ensemble.mean):
            note(warning)
        return Answer(options, ensemble, _curves(ensemble, path, options.by), r0, one_case)

    yield answer_of(first)
    for result in comparisons_by_stage(model, **study.given("runs", "budget"), **settings):
        is_final = result.verdict != "inconclusive" or result.budget in (None, result.ensemble.runs)
        judged = with_explanation(result, explain=False) if is_final else result
        yield replace(answer_of(result.ensemble), comparison=judged, is_final=is_final)


def explained(result: comparison.Comparison) -> comparison.Comparison:
    """With the cause of a gap, which takes longer to find than all the rest."""
    return with_explanation(result, explain=True)


def saved(subject: Subject, options: Options) -> Path:
    """The result folder of the same command, under a number that is new."""
    folders = (Path(str(subject.options.out), str(number)) for number in itertools.count(1))
    folder = next(one for one in folders if not one.exists())
    # The model as it was loaded: its file may have been edited since.
    run(
        "compare",
        subject.source,
        **subject.given("compare", options) | {"fit": None, "condition": None, "infected": None},
        out=folder,
    )
    return folder
