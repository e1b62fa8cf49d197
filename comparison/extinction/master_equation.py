"""The exact mean time to extinction and the quasi-stationary distribution, from the master equation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

import ode
from ode.analysis import Invasion, Search, Steady, invasion, require_infection, with_whole_counts
from ode.common import Array, Result, TooLarge, frame, sizes, whole_number
from ode.dynamics import dense, is_constant, system_of, vector
from ode.model import refuse_types

from .arrivals import followed

if TYPE_CHECKING:
    import pandas as pd

# The chance of having ended by a time needs a few products with the generator for each event that the busiest
# state has in that time. Each costs the generator's entries and this overhead.
_STEP_OVERHEAD = 10_000
# Where infection adds to the population, the cap is raised until lowering it moves the mean time by less.
_MOST_TRUNCATION_ERROR = 1e-2
# A higher cap may not be enough either, so it gets only one part in this many of the states.
_RETRY_DIVISOR = 8


def watched_compartments(rare: Invasion) -> Array:
    """The carriers. Where nobody transmits at all, it is the infected whose end is waited for."""
    return rare.carriers if rare.carriers.any() else rare.steady.system.infected


def watched(model: ode.Model, event: str, of: Sequence[str] = ()) -> Array:
    """The compartments that must all empty: the carriers for "transmission", else all the infected.

    With `of`, only those of the types that these compartments carry.
    """
    if event not in ("transmission", "infected"):
        raise ode.InputError(
            'the event is "transmission" (nobody can transmit) or "infected" (nobody is infected).'
        )
    require_infection(model)
    mask = watched_compartments(invasion(model)) if event == "transmission" else system_of(model).infected
    if of:
        mask = mask & followed(invasion(model), of)
    if not model.initial[mask].any():
        raise ode.InputError("nobody can transmit at the start. Use --start endemic, or --introduce.")
    return mask


@dataclass(frozen=True, eq=False)
class ExactExtinction(Result):
    """The exact time to extinction, from the master equation.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    mean_time : float
        The mean time to extinction from the model's initial state.
    mean_time_from_quasi_stationary : float
        The mean time to extinction from the quasi-stationary distribution.
    states : ndarray
        Every state with infection that the population can reach, with the axes (state, compartment).
    quasi_stationary : ndarray
        The long-run probability of each of the `states`, given that infection has not died out.
    cap : int or None
        The largest size that a population with births was allowed to reach. It is None for a closed
        population.
    truncation_error : float
        The relative change in `mean_time` when the cap is lowered by one standard deviation. This overstates
        the error that remains.
    method : str
        How the linear equations were solved.
    """

    model: ode.Model
    mean_time: float
    mean_time_from_quasi_stationary: float
    states: Array
    quasi_stationary: Array
    cap: int | None
    truncation_error: float
    method: str
    _generator: Any = field(default=None, repr=False)

    def ended_within(self, span: float) -> float | None:
        """The chance that infection has ended within a time of the start.

        Parameters
        ----------
        span : float
            The time since the start.

        Returns
        -------
        float or None
            None, with a note, if it is beyond the cost limit.
        """
        from scipy.sparse.linalg import expm_multiply

        steps = span * np.abs(self._generator.diagonal()).max()
        work = math.ceil(steps * (self._generator.nnz + _STEP_OVERHEAD))
        with sizes.noting_cost_limits():
            sizes.check_cost(
                "the exact chance of extinction by that time",
                work,
                "operations",
                sizes.MATRIX_EXPONENTIAL_OPERATIONS,
            )
            lasting = expm_multiply(span * self._generator, np.ones(len(self.states)))[0]
            return float(np.clip(1 - lasting, 0, 1))
        return None

    def to_frame(self) -> pd.DataFrame:
        """The quasi-stationary distribution, with a row for each state."""
        sums = self.model.sums()
        states, chances = sums.of(self.states), self.quasi_stationary
        if len(sums.names) < len(self.model.names):
            states, same = np.unique(states, axis=0, return_inverse=True)
            chances = np.bincount(same, chances)
        table = frame(states, sums.names)
        table.insert(len(sums.names), "probability", chances, allow_duplicates=True)
        return table

    def __str__(self) -> str:
        return f"Mean time to extinction {self.mean_time:.7g}, from {len(self.states):,} states"


def refusal(why: str) -> TooLarge:
    return TooLarge(f"no exact answer: {why}.")


def _too_many(states: float | None, limit: int, why: str = "") -> TooLarge:
    return sizes.too_large("the exact answer", states, f"states of the master equation{why}", limit)


def reachable_states(
    model: ode.Model, mask: Array | None, moving: Array, cap: int, most_states: int
) -> tuple[Array, Any, Array]:
    """The states with infection, the start first; the rates between them; and each one's rate of
    extinction. Only the `moving` compartments change. Without a `mask`, no state ends the chain.
    """
    from scipy.sparse import csr_array

    system, p = system_of(model), vector(model)
    change = (dense(system.stoichiometry).T * moving).astype(np.int64)
    radix = (cap + 1) ** np.arange(system.size)
    frontier = model.initial.astype(np.int64)[None]
    index, layers, moves = {int(frontier[0] @ radix): 0}, [], []
    while len(frontier):
        layers.append(frontier)
        origin = len(index) - len(frontier)
        targets = frontier[:, None, :] + change
        rates = system.flows(frontier, p)
        possible = (targets >= 0).all(axis=2) & (targets.sum(axis=2) <= cap) & change.any(axis=1)
        if not (rates[possible] >= 0).all() or not np.isfinite(rates[possible]).all():
            raise refusal("a rate is negative or not finite in a state that can be reached")
        source, channel = np.nonzero(possible & (rates > 0))
        targets, known = targets[source, channel], len(index)
        keys = np.where(mask is None or targets[:, mask].any(axis=1), targets @ radix, -1)
        ends = np.array(
            [-1 if key < 0 else index.setdefault(key, len(index)) for key in keys.tolist()], dtype=np.int64
        )
        moves.append((origin + source, ends, rates[source, channel]))
        numbers, first = np.unique(ends, return_index=True)
        frontier = targets[first[numbers >= known]]
        if len(index) > sizes.allowed(most_states):
            raise _too_many(None, most_states)
    source, target, rate = map(np.concatenate, zip(*moves))
    inside, count = target >= 0, len(index)
    matrix = csr_array((rate[inside], (source[inside], target[inside])), shape=(count, count))
    return np.concatenate(layers), matrix, np.bincount(source[~inside], rate[~inside], count).astype(float)


def _iterative_solver(rates: Any, absorbed: Array) -> Callable[[Array, bool], Array]:
    """For a wide matrix. Its inverse is non-negative, so the residual bounds the error of the mean times."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import bicgstab

    exits = rates.sum(axis=1) + absorbed
    matrix = (diags_array(exits) - rates).tocsr()

    @np.errstate(all="ignore")
    def solve(right: Array, transposed: bool) -> Array:
        operator, x = matrix.T if transposed else matrix, right / exits
        for _ in range(4):
            x = bicgstab(operator, right, x, rtol=1e-11, maxiter=600, M=diags_array(1 / exits))[0]
            if np.abs(operator @ x - right).max() <= 1e-6 * right.max():
                return np.maximum(x, 0)
        raise refusal(
            "the time is too long for an iterative solution to be trusted, "
            "and the matrix is too large for a direct one"
        )

    return solve


def _one_way_solver(rates: Any, absorbed: Array) -> Callable[[Array, bool], Array]:
    """Where no state recurs, as in a closed SIR, substitution is exact. The eigenvalues are then the exit
    rates, and a shift by nearly the least makes the search for the quasi-stationary law end in a few steps.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import spsolve_triangular

    exits = rates.sum(axis=1) + absorbed
    if not exits.all():
        raise refusal("the mean time is infinite, or beyond 1e308")
    matrix = (diags_array(exits) - rates).tocsr()
    shifted = (diags_array(exits - exits.min() * (1 - 1e-6)) - rates).T.tocsr()
    for one in (matrix, shifted):
        # SciPy 1.17.0 takes no wider indices.
        one.indices, one.indptr = one.indices.astype(np.intc), one.indptr.astype(np.intc)
    return lambda right, transposed: spsolve_triangular(shifted if transposed else matrix, right, transposed)


def chain_solver(
    rates: Any, absorbed: Array, recurrent: bool = False
) -> tuple[Callable[[Array, bool], Array], str]:
    """With `recurrent` the shortcut for a one-way chain is not taken, since its transposed solve is
    shifted.
    """
    from scipy.sparse import tril

    if not (recurrent or tril(rates).nnz):
        return _one_way_solver(rates, absorbed), "elimination"
    # It imports numba, which most commands do without.
    from .elimination import banded_solver

    direct = banded_solver(rates, absorbed)
    return (direct, "elimination") if direct else (_iterative_solver(rates, absorbed), "iteration")


def highest_total(steady: Steady) -> float:
    """The size of an open population at its start or at rest, whichever is the most."""
    totals = [steady.start.sum(), steady.disease_free.sum()]
    if steady.infection_adds:
        totals += [x.sum() for x in Search(steady.model, starts=4).states]
    return float(max(totals))


def refuse_too_many_states(steady: Steady, moving: Array, cap: int, is_open: bool, most_states: int) -> None:
    system = steady.system
    dimensions = int(np.linalg.matrix_rank(dense(system.stoichiometry)[moving][:, steady.active]))
    count = math.comb(cap + dimensions, dimensions)
    if not is_open:
        # Each group keeps to its own number.
        ranks = [
            (
                int(steady.start @ group),
                np.linalg.matrix_rank(dense(system.stoichiometry)[group] * steady.active),
            )
            for group in steady.groups.members
        ]
        count = min(count, math.prod(math.comb(number + int(rank), int(rank)) for number, rank in ranks))
    if count > 1.5 * sizes.allowed(most_states):
        raise _too_many(count if count < 1e300 else None, most_states, " by a rough count")
    if (cap + 1) ** system.size >= 2**62:
        raise refusal("the master equation has too many possible states to number them in 64 bits")


def exact_extinction(
    model: ode.Model, *, event: str = "transmission", of: Sequence[str] = (), most_states: int | None = None
) -> ExactExtinction:
    """Compute the mean time to extinction in a small population, from the master equation.

    Parameters
    ----------
    model : Model
        A model without a schedule, scaled to a small population.
    event : str, default "transmission"
        What must end. "transmission" means that nobody can transmit, and "infected" means that nobody is
        infected.
    of : sequence of str, optional
        With several types, compartments whose types are followed.
    most_states : int, optional
        The largest number of states to accept, in place of the usual cost limit.

    Returns
    -------
    ExactExtinction
        The mean times and the quasi-stationary distribution.

    Raises
    ------
    TooLarge
        If there are too many states. This is found before the long computation begins.
    """
    from scipy.sparse import diags_array

    refuse_types(model, "The master equation")
    model = with_whole_counts(model)
    most_states = (
        sizes.MASTER_EQUATION_STATES if most_states is None else whole_number("most_states", most_states, 1)
    )
    mask, system = watched(model, event, of), system_of(model)
    if not is_constant(model):
        raise refusal("the model has a schedule, or rates that change in time")
    steady = Steady(model)
    is_open = bool((dense(system.stoichiometry).sum(axis=0)[steady.active] > 0).any())
    # The dead and counters would fill the cap of an open population, and stop its births.
    moving = ~(steady.sinks & ~mask & is_open)
    effect, size = dense(system.stoichiometry)[moving][:, steady.active], int(model.headcount)
    is_open = bool((effect.sum(axis=0) > 0).any())
    if is_open and steady.drifts:
        raise refusal("births are proportional to the population, so its size has no bound")
    level = highest_total(steady) if is_open else size
    while True:
        cap = math.ceil(level + 5 * math.sqrt(level) + 1) if is_open else size
        refuse_too_many_states(steady, moving, cap, is_open, most_states)
        states, rates, absorbed = reachable_states(model, mask, moving, cap, most_states)
        solve, method = chain_solver(rates, absorbed)
        times = solve(np.ones(len(states)), False)
        if not np.isfinite(times).all():
            raise refusal("the mean time is infinite, or beyond 1e308")
        error = 0.0
        if is_open:
            lower = states.sum(axis=1) <= max(size, cap - math.ceil(math.sqrt(level)))
            again = chain_solver(rates[lower][:, lower], absorbed[lower])[0](np.ones(lower.sum()), False)
            error = abs(again[0] / times[0] - 1)
        if error <= _MOST_TRUNCATION_ERROR or not steady.infection_adds:
            break
        level = 2 * cap
        if len(states) * 2 ** np.linalg.matrix_rank(effect) > sizes.allowed(most_states) / _RETRY_DIVISOR:
            raise _too_many(
                None, most_states // _RETRY_DIVISOR, f", since the population often grows beyond {cap:,}"
            )
    law = np.full(len(states), 1 / len(states))
    for _ in range(2000 if method == "elimination" else 60):
        law, before = solve(law, True), law
        law /= law.sum()
        if np.abs(law - before).sum() < (1e-12 if method == "elimination" else 1e-4):
            break
    return ExactExtinction(
        model,
        float(times[0]),
        float(law @ times),
        states,
        law,
        cap if is_open else None,
        float(error),
        method,
        rates - diags_array(rates.sum(axis=1) + absorbed),
    )
