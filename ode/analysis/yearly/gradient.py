"""The derivatives of R0 by the parameters for a model with cohorts, by the adjoint method."""

from __future__ import annotations

import numpy as np

from ...common import Array
from ...dynamics import block, finite, generic, perron, solver
from .collocation import written_out
from .reproduction import YearlyInvasion

# A linear system whose solution is this much larger than a year's worth of its right side is singular.
_SINGULAR = 1e6


class YearlyGradient:
    """As `_Gradient` in critical.py, with a term for each time of the mesh.

    `start_matters` if the disease-free state keeps a total. The derivatives then settle nothing that moves
    it.
    """

    def __init__(self, rare: YearlyInvasion) -> None:
        self.rare, steady, found = rare, rare.steady, rare.generations
        system, stays = steady.system, found.stays
        assert stays
        left = perron(lambda worth: stays(found.worth(worth), True), len(found.weights))[1]
        left = stays(found.worth(left), True)
        left /= left @ found.leading[1]
        self.states = steady.path(rare.state, found.mesh.times)
        # What a typical case's flow through each channel is worth, as new cases and as moves.
        self.direct = [w @ rare.new_rows - rare.r0 * (w @ rare.moving_rows) for w in found.spread(left)]
        along = list(zip(self.states, found.spread(rare.present)))
        self.second = [system.second_along(x, steady.p, cases, "p") for x, cases in along]
        self.first = [finite(system.derivatives("p", x, steady.p)) for x in self.states]
        by_state = [system.second_along(x, steady.p, cases) for x, cases in along]
        self.healthy = ~system.infected & ~steady.sinks
        adjoint = self._adjoint(np.array([one.weighted(worth) for one, worth in zip(by_state, self.direct)]))
        self.start_matters = adjoint is None
        self.by_way_of_state = None if adjoint is None else [row @ system.stoichiometry for row in adjoint]

    def _adjoint(self, by_state: Array) -> Array | None:
        """What a flow into each compartment at each time adds to R0, by way of the disease-free state."""
        from scipy import sparse

        steady, found, healthy = self.rare.steady, self.rare.generations, self.healthy
        places, mesh = np.flatnonzero(healthy), found.mesh
        exits = -sparse.csr_array(steady.system.stoichiometry)[places]
        blocks = [written_out(exits @ one, healthy)[:, places] for one in found.jacobians]
        shift = block(steady.shift, healthy, healthy) / np.exp(self.rare.growth * steady.year)
        matrix, right = mesh.periodic(blocks, shift), by_state[:, places].ravel()
        if steady.is_scalable:
            # The rate of growth is one more unknown, and the size of the population is held.
            growing = np.outer(mesh.opening, self.rare.state[places] / self.rare.state.sum()).reshape(-1, 1)
            total = np.outer(mesh.times == mesh.times[-1], np.ones(len(places))).reshape(1, -1)
            matrix = sparse.block_array(
                [[matrix, sparse.csr_array(growing)], [sparse.csr_array(total), None]]
            )
            right = np.append(right, 0.0)
        try:
            solve = solver(matrix.tocsr())
            trial = solve(generic(len(right)) / len(right))
        except np.linalg.LinAlgError:
            return None
        if not np.abs(trial).sum() < _SINGULAR * steady.year:
            return None
        adjoint = np.zeros_like(by_state)
        adjoint[:, places] = solve(right, True)[: by_state[:, places].size].reshape(len(by_state), -1)
        return adjoint

    def __call__(self, channels: Array) -> Array:
        """For a change in these channels alone. It is nan where the derivatives do not settle it."""
        slopes = np.sum(
            [one.weighted(worth * channels) for one, worth in zip(self.second, self.direct)], axis=0
        )
        if self.by_way_of_state is None:
            moving = np.any(
                [(generic(len(channels)) * channels) @ first != 0 for first in self.first], axis=0
            )
            return np.where(moving, np.nan, slopes)
        indirect = [(worth * channels) @ first for worth, first in zip(self.by_way_of_state, self.first)]
        return np.asarray(slopes + np.sum(indirect, axis=0))
