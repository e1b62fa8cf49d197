"""The best fit's values again, from the model itself and by another solver."""

import numpy as np

from ode.analysis import counts_at, endemic_state
from ode.common import Array, InputError
from ode.dynamics import Flows, follow, parameters_by_row, times_from, vector, windowed

from ..likelihood.condition import Condition
from ..likelihood.problem import Problem


def _equilibrium_by_lsoda(condition: Condition, x: Array, state: Array) -> Array:
    """Where LSODA takes the endemic state in some time, at the same size, and the flows there."""
    solver = condition.steady_state_solver
    model = solver.sweep.model_at(condition.own_values(x))
    flows, p = Flows(model, condition.tolerance / 100, events=False), vector(model)
    later = solver.moved_on(state, flows, p)
    return solver.with_flows(later * (state @ solver.living) / (later @ solver.living), p)[0]


def _another_endemic_state(condition: Condition, x: Array, state: Array) -> str | None:
    """A warning if the search for equilibria finds a stable state with more infection."""
    solver = condition.steady_state_solver
    model = solver.sweep.model_at(condition.own_values(x))
    try:
        found = counts_at(model, endemic_state(model))
    except InputError:
        return None
    ours, most = (one @ (solver.infected & solver.living) / (one @ solver.living) for one in (state, found))
    if most <= 1.01 * ours:
        return None
    return (
        f"DO NOT RELY ON THIS: the fit used a steady state with {ours:.3g} of the population infected, but "
        f"at these values `endemic(...)` means another stable one, with {most:.3g}. Start the model nearer "
        "to it."
    )


def _disagreement_in(condition: Condition, x: Array) -> str | None:
    model, rows = condition.model_at(x), len(condition.times)
    paths, p, _ = condition.paths(x[None])
    ours = condition.from_paths(x[None], paths, p).m[0]
    if condition.has_times:
        times, places = times_from(model.start_time, condition.times)
        flows, stops = Flows(model, condition.tolerance / 100), windowed(model, times)
        paths[0, :rows] = follow(stops, flows.start, flows.lsoda_solve, flows.jump)[places, : paths.shape[2]]
        begun, size = np.flatnonzero(condition.times >= model.start_time), len(model.parameters)
        p[0, begun, :size] = parameters_by_row(stops)[places[begun], :size]
    if condition.at_equilibrium:
        if warning := _another_endemic_state(condition, x, paths[0, rows, : len(model.names)]):
            return warning
        paths[0, rows] = _equilibrium_by_lsoda(condition, x, paths[0, rows, : len(model.names)])
    gaps = np.abs(ours - condition.from_paths(x[None], paths, p).m[0])
    for one, span in zip(condition.series, condition.spans):
        gap = gaps[span].max() / (np.abs(ours[span]).max() or 1.0)
        if not gap < max(1e-4, 100 * condition.tolerance):
            return (
                f"DO NOT RELY ON THIS: a second solver gives values of {one.name} that differ by "
                f"{gap:.2g} of their size."
            )
    return None


def disagreement(problem: Problem, x: Array) -> str | None:
    return next(filter(None, (_disagreement_in(condition, x) for condition in problem.conditions)), None)
