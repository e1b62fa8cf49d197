"""Find where a map that is applied again and again comes to rest."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...common import Array, stop_if_abandoned

# Anderson's method extrapolates from this many steps. Ageing makes waves, and each needs two of them.
_MEMORY = 30
_ROUNDS = 60
# A state is at rest once a step changes each entry by less than this share of its scale.
TOLERANCE = 1e-10


def _extrapolated(states: list[Array], scale: Array) -> Array:
    """The mixture of the states whose step is least. It keeps every linear total that the steps keep."""
    steps = np.diff(states, axis=0) / scale
    weights = np.linalg.lstsq((steps[:-1] - steps[-1]).T, -steps[-1], rcond=1e-12)[0]
    later = np.array(states[1:])
    return np.asarray(later[-1] + weights @ (later[:-1] - later[-1]))


def fixed_point(
    step: Callable[[Array], Array], x: Array, scale: Callable[[Array], Array], plain_steps: int
) -> Array | None:
    """The state with no negative entry at which the steps from x come to rest; None if they do not.

    After `plain_steps`, the path is extrapolated now and then (Anderson 1965, restarted). That can end at an
    unstable state, so callers check the stability.
    """
    states = [x]
    for count in range(1, plain_steps + _ROUNDS * _MEMORY):
        stop_if_abandoned()
        before, x = states[-1], step(states[-1])
        if not np.isfinite(x).all():
            return None
        if (np.abs(x - before) <= TOLERANCE * scale(x)).all():
            return x
        states = [*states[-_MEMORY:], x]
        if count >= plain_steps and len(states) > _MEMORY:
            move = _extrapolated(states, scale(x) + 1e-300) - x
            # No entry that matters may lose most of itself, or a state without it would be found too early.
            falling = (move < 0) & (x > TOLERANCE * scale(x))
            room = (0.9 * x[falling] / -move[falling]).min(initial=1.0)
            states = [np.maximum(x + room * move, 0)]
    return None
