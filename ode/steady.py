"""States at rest, and the disease-free one among them.

Where every flow is proportional to the population's size (births `b * N`), counts have no
equilibrium but shares do. The field is then taken with the growth removed, so that one set of
methods serves open, closed and growing populations.
"""

from functools import cached_property

import numpy as np

from .codegen import Array
from .errors import InputError
from .model import Model
from .system import system_of, vector
from .trajectory import integrate


class Steady:
    """The field whose zeros are the model's equilibria. `force` multiplies every infection's rate."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.system = system = system_of(model)
        self.p = vector(model)
        self.size = float(model.initial.sum()) or model.scale
        probe = self.size * (1 + np.sqrt(np.arange(2, system.size + 2)) % 1) / (1.5 * system.size)
        flows = system.flows(probe, self.p)
        self.in_shares = bool(np.allclose(system.flows(2 * probe, self.p), 2 * flows, rtol=1e-11, atol=0))
        self.active = flows != 0
        self.pace = float(np.abs(np.nan_to_num(flows)).sum() / self.size) or 1.0

    @cached_property
    def basis(self) -> Array:
        """Orthonormal directions in which the state can move: all but the conserved totals."""
        moves = self.system.stoichiometry[:, self.active]
        if self.in_shares and moves.sum(axis=0).any():
            moves = np.eye(self.system.size) - 1 / self.system.size
        if not moves.size:
            return moves
        left, sizes, _ = np.linalg.svd(moves, full_matrices=False)
        return left[:, sizes > 1e-9]

    def _effect(self, force: float) -> Array:
        return self.system.stoichiometry * np.where(self.system.infection, force, 1.0)

    def without_growth(self, x: Array, change: Array) -> Array:
        return change - np.multiply.outer(x, change.sum(axis=0)) / x.sum() if self.in_shares else change

    def growth(self, x: Array, force: float = 1.0) -> float:
        """The population's exponential growth rate at a steady state."""
        if not self.in_shares:
            return 0.0
        rate = float((self._effect(force) @ self.system.flows(x, self.p)).sum() / x.sum())
        return rate if abs(rate) > 1e-13 * self.pace else 0.0

    def field(self, x: Array, force: float = 1.0) -> Array:
        return self.without_growth(x, self._effect(force) @ self.system.flows(x, self.p))

    def jacobian(self, x: Array, force: float = 1.0) -> Array:
        plain = self._effect(force) @ self.system.derivatives("x", x, self.p)
        return self.without_growth(x, plain) - self.growth(x, force) * np.eye(len(x))

    def curvature(self, x: Array, w: Array, force: float) -> Array:
        """The field's second derivative along w."""
        effect = self._effect(force)
        result = self.without_growth(x, effect @ (self.system.derivatives("xx", x, self.p) @ w @ w))
        if self.in_shares:
            result -= 2 * w * (effect @ self.system.derivatives("x", x, self.p) @ w).sum() / x.sum()
        return result

    def eigenvalues(self, x: Array, force: float = 1.0) -> Array:
        return np.linalg.eigvals(self.basis.T @ self.jacobian(x, force) @ self.basis)

    def newton(self, x: Array, basis: Array, force: float = 1.0) -> Array | None:
        """The isolated equilibrium that Newton's method reaches by moving along `basis`, if any."""
        with np.errstate(all="ignore"):
            for _ in range(40):
                try:
                    slope = basis.T @ self.jacobian(x, force) @ basis
                    step = basis @ np.linalg.solve(slope, basis.T @ self.field(x, force))
                except np.linalg.LinAlgError:
                    return None
                x = x - step
                if not np.isfinite(x).all():
                    return None
                if np.abs(step).max() <= 1e-11 * np.abs(x).sum():
                    return np.maximum(x, 0) if x.min() >= -1e-10 * x.sum() and x.sum() > 0 else None
        return None

    def settle(self, x: Array, mask: Array, horizon: float = 1e8) -> Array:
        """Follow the field for a very long time, moving only the compartments in `mask`."""
        times = horizon * np.array([0, 1e-6, 1e-4, 1e-2, 1]) / self.pace
        return integrate(
            lambda y, _: mask * self.field(y * mask),
            x,
            self.p,
            times,
            jacobian=lambda y, _: np.outer(mask, mask) * np.nan_to_num(self.jacobian(y * mask)),
            rtol=1e-10,
            atol=1e-13 * self.size,
        )[-1]

    @cached_property
    def healthy_basis(self) -> Array:
        """The directions of `basis` that leave the infected compartments empty."""
        _, sizes, right = np.linalg.svd(self.basis[self.system.infected])
        basis = self.basis @ right[(sizes > 1e-9).sum() :].T
        basis[self.system.infected] = 0
        return basis

    def _cured(self) -> Array:
        """The starting state with the infected handed back to where infections come from."""
        system, x = self.system, self.model.initial
        at_risk = (system.stoichiometry[:, system.infection] < 0).any(axis=1) & ~system.infected
        at_risk = at_risk if at_risk.any() else ~system.infected
        shares = x * at_risk if (x * at_risk).any() else np.eye(system.size)[at_risk.argmax()]
        healthy = x * ~system.infected
        return healthy + (self.size - healthy.sum()) * shares / shares.sum()

    @cached_property
    def disease_free(self) -> Array:
        system, name = self.system, self.model.name
        require_infection(self.model)
        start, basis = self._cured(), self.healthy_basis
        if np.abs(self.field(start)[system.infected]).max() > 1e-12 * self.pace * self.size:
            raise InputError(
                f"{name} has no disease-free state: women become infected even when nobody is. "
                "Set that outside source of infection to 0."
            )
        state = self.newton(start, basis) if basis.size else start
        if basis.size and state is not None:
            rates = np.linalg.eigvals(basis.T @ self.jacobian(state) @ basis).real
            state = state if rates.max() < -1e-11 * self.pace else None
        if state is None:
            try:
                state = np.maximum(self.settle(start, ~system.infected), 0)
            except InputError:
                state = np.full(system.size, np.inf)
        with np.errstate(all="ignore"):
            drift = np.abs(self.field(state)) / (self.pace * state.sum())
        if not (1e-9 < state.sum() / self.size < 1e15 and drift.max() < 1e-9):
            raise InputError(
                f"{name} has no disease-free state: without infection its population dies out or never "
                "settles. Check that entries and exits can balance."
            )
        return np.where(state > 1e-13 * state.sum(), state, 0.0)


def require_infection(model: Model) -> None:
    system = system_of(model)
    if not system.infected.any() or system.infected.all():
        problem = "only infected compartments" if system.infected.any() else "no infected compartment"
        raise InputError(
            f"{model.name} has {problem}. Mark those that carry infection with infected = true, "
            "or with --infected A,B."
        )
    if not system.infection.any():
        raise InputError(f"{model.name} has no infection. Mark the transitions with infection = true.")


def disease_free(model: Model) -> dict[str, float]:
    """The disease-free state. For a growing population: its stable shares, at the starting size."""
    return dict(zip(model.names, Steady(model).disease_free.tolist()))
