"""The best fit's values again, from the model itself and by another solver."""

import numpy as np

from ode.analysis import counts_at, endemic_state
from ode.common import Array, InputError
from ode.dynamics import Flows, follow, parameters_by_row, vector, windowed

from ..likelihood.problem import Problem


def _equilibrium_by_lsoda(problem: Problem, x: Array, state: Array) -> Array:
    """Where LSODA takes the endemic state in some time, at the same size, and the flows there."""
    solver = problem.steady_state_solver
    model = solver.sweep.model_at(x[: problem.own])
    flows, p = Flows(model, problem.tolerance / 100, events=False), vector(model)
    later = solver.moved_on(state, flows, p)
    return solver.with_flows(later * (state @ solver.living) / (later @ solver.living), p)[0]


def _another_endemic_state(problem: Problem, x: Array, state: Array) -> str | None:
    """A warning if the search for equilibria finds a stable state with more infection."""
    solver = problem.steady_state_solver
    model = solver.sweep.model_at(x[: problem.own])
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


def disagreement(problem: Problem, x: Array) -> str | None:
    model, rows = problem.model_at(x), len(problem.times)
    paths, p, _ = problem.paths(x[None])
    ours = problem.from_paths(x[None], paths, p).m[0]
    if problem.has_times:
        flows, stops = Flows(model, problem.tolerance / 100), windowed(model, problem.times)
        paths[0, :rows] = follow(stops, flows.start, flows.lsoda_solve, flows.jump)[:, : paths.shape[2]]
        p[0, :rows, : len(model.parameters)] = parameters_by_row(stops)[:, : len(model.parameters)]
    if problem.at_equilibrium:
        if warning := _another_endemic_state(problem, x, paths[0, rows, : len(model.names)]):
            return warning
        paths[0, rows] = _equilibrium_by_lsoda(problem, x, paths[0, rows, : len(model.names)])
    gaps = np.abs(ours - problem.from_paths(x[None], paths, p).m[0])
    for one, span in zip(problem.series, problem.spans):
        gap = gaps[span].max() / (np.abs(ours[span]).max() or 1.0)
        if not gap < max(1e-4, 100 * problem.tolerance):
            return (
                f"DO NOT RELY ON THIS: a second solver gives values of {one.name} that differ by "
                f"{gap:.2g} of their size."
            )
    return None
