"""Thinning (Lewis and Shedler 1979): events are drawn at a bound on their rate, and some are let go."""

from ode.common import Array

from .compiling import helper
from .lane import BAD_RATE, FLAG, Layout
from .simd import call


@helper
def survives_thinning(address: int, layout: Layout, lane: Array, rate: int, chance: float) -> bool:
    """Whether the event that was drawn for the lane's present time happens. `chance` is a uniform number."""
    call(address, lane.ctypes.data, layout.constants)
    bound, actual = lane[layout.rates + rate], lane[layout.actual + rate]
    if not 0 <= actual <= bound * (1 + 1e-9):
        lane[FLAG] = BAD_RATE
        return False
    return chance * bound < actual
