"""The endemic state of a model with cohorts, for many sets of values."""

import math

import numpy as np

from ode.common import Array
from ode.dynamics import Flows, yearly_move
from ode.model import year_of

from .endemic import SteadyStateSolver

# A round of the search takes at least a lifetime, since a change must pass through all ages, and at most
# this.
_MOST_YEARS = 300


class YearlyStateSolver(SteadyStateSolver):
    """The counts are those just after ageing, and the flows are their means over the year that follows."""

    def _onward(self, y: Array, p: Array, span: float) -> Array:
        year, move, layout = year_of(self.model), yearly_move(self.model), self.system.layout
        assert move and layout
        for _ in range(min(max(math.ceil(span / year), int(np.ptp(layout.ages)) + 1), _MOST_YEARS)):
            y = super()._onward(y, p, year)
            move.make(y.T)
        return y

    def moved_on(self, state: Array, flows: Flows, p: Array) -> Array:
        move = yearly_move(self.model)
        assert move
        move.make(later := flows.lsoda_solve(state, p, np.array([0, year_of(self.model)]))[-1])
        return later[None]

    def with_flows(self, y: Array, p: Array) -> Array:
        columns, year = np.zeros((len(y), self.system.size + self.events)), year_of(self.model)
        columns[:, : self.system.size] = y
        flows, move = Flows(self.model, self.sweep.flows.rtol), yearly_move(self.model)
        assert move
        for row, values in zip(columns, np.broadcast_to(p, (len(y), p.shape[-1]))) if self.events else ():
            if np.isfinite(row).all():
                start = np.pad(row[: self.system.size], (0, len(flows.start) - self.system.size))
                move.make(end := flows.advance(start, values.copy(), np.array([0, year]))[-1], True)
                row[flows.events] = end[flows.events] / year
        return columns
