"""Which checks a validation makes, by what criteria."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import cast

import ode
from abm.networks import NetworkSource, network_or_none
from abm.running import side_by_side
from ode.analysis import CRITERIA, resized
from ode.common import between, note, whole_number

from .checks import Checks, Judged
from .mixing import sparse_network, uneven_activity
from .result import Check, CheckResults, Validation


def validate(
    model: ode.Model,
    *,
    scenario: str | None = None,
    population: int | None = None,
    runs: int | None = None,
    until: float | None = None,
    tolerance: float = 0.02,
    network: NetworkSource = "regular:k=6",
    seed: int = 1,
) -> Validation:
    """Run every check that applies to a model, starting with `check`.

    Parameters
    ----------
    model : Model
        The model.
    scenario : str, optional
        The scenario to use for most checks. The model without it is then also checked for agreement with the
        ODE.
    population : int, optional
        The population size for the checks of agreement. By default it is chosen so that they reach a verdict.
    runs : int, optional
        The number of runs for those checks. By default it is chosen in the same way.
    until : float, optional
        The time at which to stop. By default it is the end of the model's `duration`.
    tolerance : float, default 0.02
        The largest gap that counts as agreement, as a share of each compartment's peak.
    network : str, path, networkx.Graph or Network, default "regular:k=6"
        The sparse network on which the effect of limited mixing is measured.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Validation
        The status and the full result of each check.
    """
    between("tolerance", tolerance, 0, 1)
    ode.solve(model, until=until, rtol=1e-6)
    resized(model, population or 1000)
    graph = network_or_none(network)
    if graph is None:
        raise ode.InputError(
            "the well-mixed case is always checked. Give --network a sparse network, or leave it out."
        )
    studied = model.with_scenario(scenario) if scenario else model
    runs = runs if runs is None else whole_number("runs", runs, 2)
    given, main = (
        Checks(m, population, runs, until, tolerance, graph, whole_number("seed", seed, 0))
        for m in (model, studied)
    )
    # Every other check takes the model as it is, so all of them can pass although it is wrong.
    itself = ode.check(model, until=until)
    problems = tuple(
        Check(model.name, "the model itself", "fail", None, "`check` finds no problem", problem.message)
        for problem in itself.problems
    )
    for problem in problems:
        note(f"`check` finds a problem in {problem.detail}")
    band, slope = f"band within ±{tolerance * 100:g}% of each peak", "slope within −0.6 to −0.4"
    plan: dict[str, tuple[str, Callable[[], Judged]]] = {
        "gillespie mean, default values": (band, lambda: given.agreement("gillespie")),
        "gillespie mean": (band, lambda: main.agreement("gillespie")),
        "gillespie convergence": (slope, lambda: main.slope("gillespie")),
        "events against their rates": ("no difference at 0.001%", main.martingale),
        "agents mean": (band, lambda: main.agreement("agents")),
        "agents convergence": (slope, lambda: main.slope("agents")),
        "mesa against agents": ("no difference at 0.1%", lambda: main.mesa(None, 100)),
        "mesa against agents, on a network": (
            "no difference at 0.1%",
            lambda: main.mesa(graph if graph.forms else "poisson:k=4", 40),
        ),
        "growth above the threshold": ("rate above 0", lambda: main.growth(1.25)),
        "decline below the threshold": ("rate below 0", lambda: main.growth(0.8)),
        "threshold": ("R0 within 0.97 to 1.03", main.threshold),
        "extinction": ("99.9% interval covers the branching value", main.extinction),
        "trust size": ("", main.trust),
        "sparse network": ("", lambda: sparse_network(main)),
        "uneven activity": ("", lambda: uneven_activity(given)),
    }
    plan |= {name: (criterion, partial(main.second_route, name)) for name, criterion in CRITERIA.items()}
    if studied == model:
        del plan["gillespie mean, default values"]

    def attempt(run: Callable[[], Judged]) -> Judged:
        try:
            return run()
        except ode.InputError as error:
            # A rate that turns impossible in a run is a fault of the model, not a check that does not apply.
            if error.place:
                raise
            return Judged("skipped", None, str(error), None)

    judged = dict(zip(plan, side_by_side([partial(attempt, run) for _, run in plan.values()])))
    checks = tuple(
        Check(model.name, name, found.status, found.value, plan[name][0], found.detail)
        for name, found in judged.items()
    )
    results = {name: found.result for name, found in judged.items() if found.result is not None}
    return Validation(
        model,
        studied,
        scenario,
        problems + checks,
        cast(CheckResults, {"the model itself": itself} | results),
    )
