"""Endemic equilibria and their stability."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .bifurcation import centre_manifold, trace_branch
from .codegen import Array
from .errors import InputError
from .model import Model
from .reproduction import Invasion
from .results import Result, frame
from .steady import Steady, require_infection

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Equilibrium(Result):
    """In a growing population `state` holds the stable shares at the starting size."""

    state: dict[str, float]
    stable: bool
    largest_real_part: float
    eigenvalues: Array
    growth_rate: float

    def to_frame(self) -> pd.DataFrame:
        return frame(list(self.state.items()), ["compartment", "count"])

    def __str__(self) -> str:
        return f"{'A stable' if self.stable else 'An unstable'} equilibrium"


def equilibrium_at(steady: Steady, x: Array) -> Equilibrium:
    values = steady.eigenvalues(x)
    largest = float(values.real.max()) if len(values) else 0.0
    return Equilibrium(
        dict(zip(steady.model.names, x.tolist())), largest < 0, largest, values, steady.growth(x)
    )


def _guesses(steady: Steady, starts: int) -> list[Array]:
    """Crossings of the endemic branch, the end of a long trajectory, and scattered states."""
    guesses, home = [], steady.model.initial
    with suppress(InputError):
        home = steady.disease_free
        rare = Invasion(steady)
        if centre := centre_manifold(rare):
            forces, states, _ = trace_branch(rare, centre[2])
            for k in np.flatnonzero(np.diff(forces > 1)):
                part = (1 - forces[k]) / (forces[k + 1] - forces[k])
                guesses.append((1 - part) * states[k] + part * states[k + 1])
    generator = np.random.default_rng(0)
    for shares in generator.dirichlet(np.full(len(home), 0.7), starts + 1):
        guesses.append(home + steady.basis @ steady.basis.T @ (shares * home.sum() - home))
    with suppress(InputError):
        guesses.append(steady.settle(np.maximum(guesses.pop(), 0), np.ones(len(home)), horizon=1e4))
    return guesses


def endemic_states(model: Model, *, starts: int = 40) -> list[Equilibrium]:
    """The isolated equilibria with infection and no negative count, the most infected first.

    Those on the branch from the threshold are found by continuation. Others are looked for from
    `starts` scattered states, which is a search and not a proof that there are no more.
    """
    require_infection(model)
    steady = Steady(model)
    infected = steady.system.infected
    found: list[Array] = []
    for guess in _guesses(steady, starts):
        x = steady.newton(guess, steady.basis)
        if x is None or x[infected].sum() < 1e-9 * x.sum() or x.sum() < 1e-12 * steady.size:
            continue
        isolated = np.abs(steady.eigenvalues(x)).min() > 1e-11 * steady.pace
        if isolated and not any(np.abs(x - other).max() < 1e-7 * x.sum() for other in found):
            found.append(x)
    return [equilibrium_at(steady, x) for x in sorted(found, key=lambda x: -x[infected].sum() / x.sum())]


def endemic_state(model: Model) -> Equilibrium:
    """The stable endemic equilibrium with the most infection."""
    for state in endemic_states(model, starts=8):
        if state.stable:
            return state
    rare = Invasion(Steady(model))
    cure = "Infection cannot last without a supply of susceptible women."
    if rare.r0_prevalence <= 1:
        cure = "Raise transmission" + (
            ", or use --scenario endemic." if "endemic" in model.scenarios else "."
        )
    elif centre_manifold(rare):
        cure = "Its trajectories may cycle; start from the model's own state."
    raise InputError(f"{model.name} has no stable endemic state at these values (R0 = {rare.r0:.4g}). {cure}")
