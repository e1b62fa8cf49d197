"""Programmes side by side against a baseline: by the ODE, in the mean, and in single populations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import abm
import ode
from abm.networks import NetworkSource, network_or_none
from abm.running import pairing_method, rounded_population
from ode.common import Array, InputError, Result, frame, unknown, whole_number
from ode.dynamics import briefly, traces_contacts
from ode.model import Scenario, age_axis

from ..sampling import Estimate, controlled_average, engine_for, near_extinction, trusted_control
from .ages import Standard
from .draws import OverDraws, over_draws
from .economics import Acceptability, CostEffectiveness, cost_effectiveness
from .plan import Milestones, Plan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Effect(Result):
    """One outcome of one programme. `averted` is the baseline's total less this programme's, so doses,
    screens, cost and health that a programme adds are negative.

    `spread` holds the totals of 95% of single populations, and `averted_spread` their paired differences.
    `pairing_gain` is the variance of the difference between unpaired runs over that between paired ones.
    """

    programme: str
    outcome: str
    ode: float | None
    ode_averted: float | None
    mean: Estimate
    spread: tuple[float, float]
    averted: Estimate
    averted_spread: tuple[float, float]
    pairing_gain: float | None


@dataclass(frozen=True)
class Supply(Result):
    """A campaign with a `number`. Over all its repeats that number is `offered`, in the runs' whole people.

    `mean` is the part for which nobody was eligible, on average, and `ode` is the same by the ODE.
    """

    offered: float
    ode: float | None
    mean: float


@dataclass(frozen=True, eq=False)
class Programmes(Result):
    """A comparison of control programmes with a baseline, as `programmes` returns it.

    Attributes
    ----------
    models : dict of str to Model
        The model of each programme. The first is the baseline.
    outcomes : tuple of str
        The outcomes that were counted.
    engine : str
        The engine that made the runs.
    effects : tuple of Effect
        The result for each programme and outcome. Use `effect` to find one.
    milestones : dict of str to Milestones
        For each programme, the chance of eliminating infection, and the year from which cancer incidence
        stays below the target.
    totals : dict of str to ndarray
        For each programme, the totals of each run, with the axes (run, outcome).
    years : ndarray
        The end of each year for which incidence is given.
    incidence : dict of str to (ndarray or None, ndarray)
        For each programme, the cancer incidence per 100,000 in the ODE, and in the mean of the runs.
    target : float
        The incidence that counts as elimination of cancer.
    cost_effectiveness : CostEffectiveness or None
        The ranking by cost and health, if the model has `[economics]`.
    acceptability : Acceptability or None
        The acceptability curves, if they were computed.
    among : tuple of str
        The compartments whose years lived are the denominator of incidence.
    standard : str or None
        The standard population by which incidence is age-standardised, if the model has ages.
    bands : tuple of str
        The age bands.
    incidence_by_age : dict of str to ndarray
        For each programme, the incidence in the mean of the runs, with the axes (year, band).
    over_draws : OverDraws or None
        The uncertainty from the posterior, if you gave `draws`.
    left_over : dict of str to dict of str to Supply
        For each programme and each campaign with a `number`, the number offered, and the part for which
        nobody was eligible.
    """

    models: dict[str, ode.Model]
    outcomes: tuple[str, ...]
    engine: str
    effects: tuple[Effect, ...]
    milestones: dict[str, Milestones]
    totals: dict[str, Array]
    years: Array
    incidence: dict[str, tuple[Array | None, Array]]
    target: float
    cost_effectiveness: CostEffectiveness | None
    acceptability: Acceptability | None
    among: tuple[str, ...] = ()
    standard: str | None = None
    bands: tuple[str, ...] = ()
    incidence_by_age: dict[str, Array] = field(default_factory=dict)
    over_draws: OverDraws | None = None
    left_over: dict[str, dict[str, Supply]] = field(default_factory=dict)

    def effect(self, programme: str, outcome: str) -> Effect:
        """Give the effect of one programme on one outcome.

        Parameters
        ----------
        programme : str
            The name of the programme.
        outcome : str
            The name of the outcome.

        Returns
        -------
        Effect
            `ode` and `mean` are the totals, and `ode_averted` and `averted` are the baseline's totals minus
            these. `spread` and `averted_spread` are the ranges for 95% of single populations.
        """
        for kind, name, among in (("programme", programme, self.models), ("outcome", outcome, self.outcomes)):
            if name not in among:
                raise unknown(kind, name, among)
        return next(e for e in self.effects if (e.programme, e.outcome) == (programme, outcome))

    def chance_beats(self, one: str, other: str, outcome: str, *, paired: bool = False) -> float:
        """Give the chance that a population does better under one programme than under another.

        Doing better means having less of the outcome, or more if the outcome is health. A tie counts as half.

        Parameters
        ----------
        one : str
            The first programme.
        other : str
            The programme to compare it with.
        outcome : str
            The outcome.
        paired : bool, default False
            Give both populations the same random numbers, as far as the engine can. By default they are
            independent.

        Returns
        -------
        float
            The probability.
        """
        self.effect(one, outcome), self.effect(other, outcome)
        a, b = (
            (-1 if outcome == "health" else 1) * self.totals[name][:, self.outcomes.index(outcome)]
            for name in (one, other)
        )
        if paired:
            return float(np.mean(np.sign(b - a)) + 1) / 2
        return float(
            sum(np.searchsorted(np.sort(a), b, side).mean() for side in ("left", "right")) / 2 / len(a)
        )

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each programme and outcome."""
        rows = [
            (
                e.programme,
                e.outcome,
                e.ode,
                e.ode_averted,
                *vars(e.mean).values(),
                *e.spread,
                *vars(e.averted).values(),
                *e.averted_spread,
                e.pairing_gain,
            )
            for e in self.effects
        ]
        columns = (
            "programme outcome ode ode_averted mean low high q025 q975 averted averted_low "
            "averted_high averted_q025 averted_q975 pairing_gain"
        )
        return frame(rows, columns.split())

    def chances_frame(self) -> pd.DataFrame:
        """A table of `chance_beats`, for each pair of programmes and each outcome."""
        rows = [
            (a, b, outcome, self.chance_beats(a, b, outcome), self.chance_beats(a, b, outcome, paired=True))
            for a, b in permutations(self.models, 2)
            for outcome in self.outcomes
        ]
        return frame(rows, ["programme", "against", "outcome", "chance_beats", "chance_beats_paired"])

    def __str__(self) -> str:
        return f"Programmes compared with {next(iter(self.models))}, using the engine {self.engine}"


class _Runs(NamedTuple):
    """What was measured in each run, and the same less its control variates if there are any."""

    plain: Array
    quiet: Array | None
    is_risky: bool

    def column(self, k: int) -> _Runs:
        return _Runs(self.plain[:, k], None if self.quiet is None else self.quiet[:, k], self.is_risky)


def _runs_of(ensemble: abm.Ensemble) -> _Runs:
    assert ensemble.measures is not None
    quiet = trusted_control(ensemble)
    return _Runs(ensemble.measures, quiet.measures if quiet else None, near_extinction(ensemble))


def _supplies(ensemble: abm.Ensemble) -> dict[str, Supply]:
    model, left = ensemble.model, ensemble.left_over
    exact = {}
    if left and not traces_contacts(model):
        exact = ode.solve(model, times=ensemble.times[[0, -1]]).left_over
    return {
        name: Supply(float(total[-1]), float(exact[name][-1]) if exact else None, float(left[name][-1]))
        for name, total in ensemble.offered.items()
    }


def _effect(
    programme: str, outcome: str, ours: _Runs, theirs: _Runs, exact: tuple[float | None, float | None]
) -> Effect:
    own, base = ours.plain, theirs.plain
    difference = base - own
    quiet = None if ours.quiet is None or theirs.quiet is None else theirs.quiet - ours.quiet
    mean = controlled_average(own, ours.quiet, ours.is_risky)
    saved = controlled_average(difference, quiet, ours.is_risky or theirs.is_risky)
    spreads = [
        (float(low), float(high)) for low, high in np.quantile([own, difference], [0.025, 0.975], axis=1).T
    ]
    gain = float((own.var() + base.var()) / difference.var()) if difference.var() > 0 else None
    averted = None if exact[0] is None or exact[1] is None else exact[1] - exact[0]
    return Effect(programme, outcome, exact[0], averted, mean, spreads[0], saved, spreads[1], gain)


def _with_outcomes(model: ode.Model) -> ode.Model:
    infections = {transition.name: 1.0 for transition in model.transitions if transition.infection}
    outcomes = ({"infections": infections} if infections else {}) | model.outcomes
    if not outcomes and not model.economics:
        raise InputError(f"{model.name} has no outcomes to compare. Add an [outcomes] table.")
    return model.replace(outcomes=outcomes)


def default_options(model: ode.Model) -> list[str]:
    scheduled = [name for name, scenario in model.scenarios.items() if scenario.changes or scenario.campaigns]
    return scheduled or list(model.scenarios)


def _models_by_option(model: ode.Model, options: Any, baseline: str | None) -> dict[str, ode.Model]:
    def under(scenario: str) -> ode.Model:
        changed = model.with_scenario(scenario)
        return changed.with_initial(
            {name: count * model.scale for name, count in model.scenarios[scenario].initial.items()}
        )

    options = default_options(model) if options is None else options
    if not isinstance(options, Mapping):
        options = {name: under(name) for name in options}
    first = (
        {baseline: options.get(baseline) or under(baseline)}
        if baseline
        else {"baseline": options.get("baseline", model)}
    )
    models = first | dict(options)
    if len(models) < 2:
        raise InputError(f"there is nothing to compare with the baseline. Add [scenarios] to {model.name}.")
    if len({(m.names, m.start_time, tuple(m.outcomes), m.economics is None) for m in models.values()}) > 1:
        raise InputError(
            "the programmes must share their compartments (and the `stages` of waits), start time, "
            "outcomes and economics."
        )
    # Every programme knows every campaign's name, so that an outcome may count one that it does not run.
    campaigns = tuple(campaign for m in models.values() for campaign in m.campaigns)
    known = {"": Scenario(campaigns=campaigns)}
    return {name: _with_outcomes(m.replace(scenarios=m.scenarios | known)) for name, m in models.items()}


def programmes(
    model: ode.Model,
    options: Sequence[str] | Mapping[str, ode.Model] | None = None,
    *,
    baseline: str | None = None,
    until: float | None = None,
    runs: int = 400,
    seed: int = 1,
    engine: str | None = None,
    network: NetworkSource = None,
    eliminated_by: float | None = None,
    target: float = 4.0,
    discount: float | None = None,
    samples: int = 200,
    willingness: Sequence[float] | None = None,
    among: Sequence[str] | None = None,
    standard: Standard | None = None,
    draws: Sequence[ode.Model | Mapping[str, ode.Model]] = (),
) -> Programmes:
    """Compare control programmes with a baseline, in the ODE and in stochastic runs.

    All the programmes start from the model's initial state, and use the same seed.

    Parameters
    ----------
    model : Model
        The model.
    options : sequence of str or mapping of str to Model, optional
        The programmes, as names of scenarios or as models by name. By default they are the scenarios that
        have a schedule, or all scenarios if none has one.
    baseline : str, optional
        The scenario to compare with. By default it is the model itself.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    runs : int, default 400
        The number of runs for each programme.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.
    engine : str, optional
        The engine, as in `simulate`. By default it is "agents" on a network. Otherwise it is "gillespie", or
        "tau" in a large population.
    network : str, path, networkx.Graph or Network, optional
        The contact network, in any form that `load_network` takes, such as "poisson:k=6". By default the
        population is well mixed.
    eliminated_by : float, optional
        The time at which to count the runs in which nobody can transmit.
    target : float, default 4.0
        The cancer incidence, per 100,000 years lived, that counts as elimination.
    discount : float, optional
        The yearly discount rate, in place of the one in the model's `[economics]`.
    samples : int, default 200
        The number of random sets of parameter values for the acceptability curves.
    willingness : sequence of float, optional
        The values of willingness to pay for a unit of health, at which those curves are computed.
    among : sequence of str, optional
        The compartments of the denominator of incidence. By default they are the living people of the groups
        in which cancers arise.
    standard : str, path or dict, optional
        The standard population for a model with age bands, as in `incidence_by_age`.
    draws : sequence of Model or mapping of str to Model, optional
        The model at draws from a posterior, as `Fit.models` gives them. If `options` are models, each draw
        must give those models by name. The draws are used for `over_draws` and for the acceptability curves.

    Returns
    -------
    Programmes
        The outcomes, milestones and cost-effectiveness of each programme.
    """
    network = network_or_none(network)
    models = _models_by_option(model, options, baseline)
    engine = engine or engine_for(model.headcount, network)
    if engine != "ode":
        whole_number("runs", runs, 2)
        models = {name: rounded_population(m, network) for name, m in models.items()}
    plan = Plan(models, until, eliminated_by, discount, among, standard)
    times, count = plan.grid(120 if engine == "ode" else 12), len(plan.outcomes)
    settings: dict[str, Any] = {
        "engine": engine,
        "network": network,
        "controlled": True,
        "method": pairing_method(model, engine),
    }
    found, left_over = {}, {}
    for name, m in models.items():
        one = abm.simulate(m, times=times, runs=runs, seed=seed, measure=plan.measure(m, times), **settings)
        found[name], left_over[name] = _runs_of(one), _supplies(one)
    measured = {name: one.plain for name, one in found.items()}
    exact, first = {name: plan.of_the_solution(m) for name, m in models.items()}, next(iter(models))

    def by_ode(name: str, k: int) -> float | None:
        return None if (found := exact[name]) is None else float(found[k])

    effects = tuple(
        _effect(
            name, outcome, found[name].column(k), found[first].column(k), (by_ode(name, k), by_ode(first, k))
        )
        for name in models
        for k, outcome in enumerate(plan.outcomes)
    )
    lined_up = [
        _models_by_option(draw, options, baseline)
        if isinstance(draw, ode.Model)
        else _models_by_option(draw[first], draw, baseline)
        for draw in draws
    ]
    if isinstance(options, Mapping) and any(isinstance(draw, ode.Model) for draw in draws):
        raise InputError("where the options are models, each draw must give all of them by name.")
    ranking = curves = None
    if plan.outcomes[-2:] == ("cost", "health"):
        # The ODE's totals have no sampling error, but on a network they are not the expected ones.
        means: dict[str, Any] = {
            name: measured[name].mean(axis=0) if network or exact[name] is None else exact[name]
            for name in models
        }
        ranking = cost_effectiveness(
            {name: (float(row[count - 2]), float(row[count - 1])) for name, row in means.items()}
        )  # type: ignore[index]
        top = 3 * max((option.icer for option in ranking.options if option.icer), default=1000.0)
        worth = np.linspace(0, top, 101) if willingness is None else np.array(willingness, dtype=float)
        curves = (
            None if network else plan.uncertain(whole_number("samples", samples, 0), seed, worth, lined_up)
        )
    has_ages = "cancers" in plan.outcomes and age_axis(model) is not None
    return Programmes(
        models=models,
        outcomes=plan.outcomes,
        engine=engine,
        effects=effects,
        milestones={
            name: plan.milestones(measured[name], exact[name], target, engine != "ode") for name in models
        },
        totals={name: rows[:, :count] for name, rows in measured.items()},
        years=plan.years[1:],
        incidence={
            name: (
                None if (known := exact[name]) is None else plan.incidence(known),
                plan.incidence(measured[name].mean(axis=0)),
            )
            for name in models
            if "cancers" in plan.outcomes
        },
        target=target,
        cost_effectiveness=ranking,
        acceptability=curves,
        among=briefly(models[first], plan.bands.at_risk.sum(axis=1) > 0)
        if "cancers" in plan.outcomes
        else (),
        standard=plan.bands.standard,
        bands=plan.bands.labels * has_ages,
        incidence_by_age={name: plan.by_age(measured[name].mean(axis=0)) for name in models if has_ages},
        over_draws=over_draws(plan, lined_up, exact, target),
        left_over=left_over,
    )
