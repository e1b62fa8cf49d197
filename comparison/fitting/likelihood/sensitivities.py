"""The derivatives of what a condition predicts, by the coordinates u of the unknowns."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ode.common import Array
from ode.dynamics import Sensitivities

from .condition import Condition
from .priors import Space

# The complex step. An imaginary part far above its size comes from the root or logarithm of a negative
# number.
_STEP, _NOT_REAL = 1e-60, 1e-20


class Slopes(NamedTuple):
    """m and s as (set, row). The derivatives of m and of log s by u are (set, unknown, row), for the
    unknowns in the condition's `columns`.
    """

    m: Array
    s: Array
    by_m: Array
    by_log_s: Array


def _by_differences(condition: Condition, space: Space, u: Array, central: bool) -> Slopes:
    """Each step is taken into the range."""
    (count, width), d = u.shape, len(condition.columns)
    own, low, high = u[:, condition.columns], space.low[condition.columns], space.high[condition.columns]
    step = (
        condition.tolerance ** (1 / 3) / 10
        if central
        else float(np.clip(300 * condition.tolerance, 1e-6, 1e-3))
    )
    ahead = np.where(own + step <= high, step, -step)
    behind = np.where((own - ahead >= low) & (own - ahead <= high), -ahead, 0.0) * central
    axes = np.eye(width)[condition.columns]
    moves = [np.zeros((count, 1, width)), ahead[:, :, None] * axes]
    if central:
        moves.append(behind[:, :, None] * axes)
    x = space.untransform(u[:, None] + np.concatenate(moves, axis=1))
    # A step in an unknown that is not the model's needs no new solution.
    is_solved = np.isin(condition.columns, condition.solved_columns)
    solved = np.flatnonzero(np.r_[True, np.tile(is_solved, 1 + central)])
    which = np.zeros(x.shape[1], int)
    which[solved] = np.arange(len(solved))
    which = (np.arange(count)[:, None] * len(solved) + which).ravel()
    paths, p, _ = condition.paths(x[:, solved].reshape(-1, width))
    m, s = (
        part.reshape(count, x.shape[1], -1)
        for part in condition.from_paths(x.reshape(-1, width), paths[which], p[which])
    )
    lengths = (ahead - behind)[:, :, None]
    by_m, by_log_s = (
        np.nan_to_num(
            (part[:, 1 : d + 1] - (part[:, d + 1 :] if central else part[:, :1])) / lengths,
            posinf=0,
            neginf=0,
        )
        for part in (m, np.log(np.maximum(s, 1e-300)))
    )
    return Slopes(m[:, 0], s[:, 0], by_m, by_log_s)


def _linearised(condition: Condition, equations: Sensitivities, x: Array) -> tuple[Array, Array, Array]:
    """As `Sensitivities` gives them, with the times of `Condition.paths`."""
    table = condition.own_values(x)
    if condition.has_times:
        paths, p, sound = equations(table)
    else:
        shape = len(x), 1 + condition.own, len(condition.times)
        paths, p = (
            np.zeros((*shape, width))
            for width in (equations.flows.events.stop, len(condition.base.parameters))
        )
        sound = np.ones(len(x), bool)
    if condition.at_equilibrium:
        solver = condition.steady_state_solver
        columns, values, is_at_rest = solver.linearised(table, partial(condition.seen_at_rest, x))
        joined = condition.with_endemic(
            *(part.reshape(-1, *part.shape[2:]) for part in (paths, p, columns, values))
        )
        paths, p = (part.reshape(len(x), -1, *part.shape[1:]) for part in joined)
        sound &= is_at_rest
    return paths, p, sound


def _exactly(condition: Condition, equations: Sensitivities, space: Space, u: Array) -> tuple[Slopes, Array]:
    """With the sets for which that worked. The quantities are differentiated by a complex step."""
    x, own, d = space.untransform(u), condition.own, len(condition.columns)
    paths, p, sound = _linearised(condition, equations, x)
    steps = 1j * _STEP * condition.values_by_x(x) * space.jacobian(x)[:, condition.columns, None]

    def stepped(part: Array) -> Array:
        flat = part.reshape(len(x), 1 + own, -1)
        moved = np.empty((len(x), d, flat.shape[2]), complex)
        moved.real, moved.imag = flat[:, :1], steps.imag[:, :, :own] @ flat[:, 1:]
        return moved.reshape(-1, *part.shape[2:])

    values = (condition.values(x)[:, None] + steps).reshape(len(x) * d, -1)
    extras = dict(zip(condition.names[own:], values[:, own:].T))
    m, s = (part.reshape(len(x), d, -1) for part in condition.predicted(extras, stepped(paths), stepped(p)))
    sound &= (np.abs(m.imag) + np.abs(s.imag) < _NOT_REAL).all(axis=(1, 2))
    by_log_s = s.imag / np.maximum(s.real, 1e-300) / _STEP
    return Slopes(m.real[:, 0], s.real[:, 0], m.imag / _STEP, by_log_s), sound


@np.errstate(all="ignore")
def slopes_of(condition: Condition, space: Space, u: Array, central: bool = False) -> Slopes:
    """From the variational equations where they can be solved, and else by finite differences."""
    if condition.sensitivities is None or not len(condition.columns):
        return _by_differences(condition, space, u, central)
    found, sound = _exactly(condition, condition.sensitivities, space, u)
    if not sound.all():
        for whole, part in zip(found, _by_differences(condition, space, u[~sound], central)):
            whole[~sound] = part
    return found
