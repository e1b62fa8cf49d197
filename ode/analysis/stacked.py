"""R0 and the direction of the bifurcation for many sets of parameter values at once, by stacked matrices.

What is conserved, who carries infection and whether the population grows are read off one model, and are
taken to be the same for every set. A set for which that is in doubt gets nan, and is left to `invasion`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache

import numpy as np

from ..common import Array, InputError, sizes
from ..dynamics import System, dense, follows_parameters, generic, scattered, system_of
from ..model import Expr, Model, derivative, has_cohorts, names_in
from .reproduction import Invasion
from .reproduction_numbers import invasion

_NEWTON_STEPS = 12
# The lengths of the implicit steps that lead Newton's method to a stable state, in units of 1 / pace.
_APPROACH = 3.0 ** np.arange(-1, 11)
# A matrix is singular, as far as rounding lets us tell, if its inverse is this much larger than its scale.
_SINGULAR = 1e11


class _Table:
    """The derivatives of the flows of some order, by the counts and by their total."""

    def __init__(self, system: System, order: int) -> None:
        entries: dict[tuple[int, ...], Expr] = {(j,): flow for j, flow in enumerate(system.flow_formulas)}
        for _ in range(order):
            entries = {
                (*place, i): derivative(expr, name)
                for place, expr in entries.items()
                for used in [names_in(expr)]
                for i, name in enumerate(system.state_names)
                if name in used
            }
        self._shape = len(system.channels), *[len(system.state_names)] * order
        self._places = np.array(list(entries), int).reshape(-1, order + 1).T
        self._function = system.function([*entries.values(), 0.0])

    def at(self, x: Array, p: Array) -> Array:
        """As (set, channel, variable, ...)."""
        table = np.zeros((len(x), *self._shape))
        table[:, *self._places] = self._function.over([*x.T, x.sum(axis=1), *p.T])[:, :-1]
        return table


_table = lru_cache(maxsize=16)(_Table)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _solved(matrices: Array, right: Array) -> Array:
    """As `numpy.linalg.solve`, but with nan for a matrix that is singular."""
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, right))


def _eigenvalues(matrices: Array) -> Array:
    """With nan for a matrix that is not finite."""
    is_finite = np.asarray(np.isfinite(matrices).all(axis=(1, 2)))
    values = np.linalg.eigvals(np.where(is_finite[:, None, None], matrices, 0.0))
    return np.where(is_finite[:, None], values, np.nan)


def _basis(projector: Array) -> Array:
    """Orthonormal columns for the directions that it keeps."""
    values, vectors = np.linalg.eigh(projector)
    return vectors[:, values > 0.5]


class InvasionStructure:
    """What the `Invasion` of one model shares with those at other values. Make one with `structure_like`."""

    def __init__(self, rare: Invasion) -> None:
        self.rare, self.steady, self.system = rare, rare.steady, rare.steady.system
        steady, identity = rare.steady, np.eye(self.system.size)
        self.effect = dense(steady.effect)
        # The population that is taken in shares, if any.
        self.block = steady.blocks.sum(axis=0) * 1.0
        self.healthy_basis = _basis(steady.healthy_space.project(identity))
        self.basis = _basis(steady.space.project(identity))
        probe = scattered(self.system.size, 1)[0] * steady.size
        self.probes = np.array([probe, probe * ~self.system.infected])
        self.flowing = self.system.flows(self.probes, steady.p) != 0

    def vectors(self, values: Mapping[str, Array]) -> Array:
        """p for each set, from the values of some parameters. The others are the model's."""
        p = np.tile(self.steady.p, (len(next(iter(values.values()))), 1))
        for name, column in values.items():
            p[:, self.system.parameter_names.index(name)] = column
        return p


def structure_like(model: Model) -> InvasionStructure | None:
    """None unless the model is small and has one type, and its parameters are plain numbers.

    Its values should favour no coincidence, such as a rate of 0, that the sets do not share.
    """
    system = system_of(model)
    if system.size > sizes.STACKED_COMPARTMENTS or system.sparse or system.timed or system.switches.any():
        return None
    if has_cohorts(model) or follows_parameters(model):
        return None
    try:
        rare = invasion(model)
        numbers = rare.r0, rare.r0_prevalence
    except (InputError, np.linalg.LinAlgError):
        return None
    blocks = rare.steady.blocks
    if (
        len(rare.strains) != 1
        or len(blocks) > 1
        or not (blocks[:, rare.carriers].all() and rare.steady.fed.all())
    ):
        return None
    structure = InvasionStructure(rare)
    own = Invasions(structure, rare.steady.p[None])
    return structure if np.allclose([own.r0[0], own.r0_prevalence[0]], numbers, rtol=1e-8, atol=0) else None


class Invasions:
    """Each row of `p` is a set of values. The methods follow those of `Steady` and `Invasion`."""

    @np.errstate(all="ignore")
    def __init__(self, structure: InvasionStructure, p: Array) -> None:
        self.structure, self.system, self.p = structure, structure.system, p
        flows = self.system.flows(structure.probes, p[:, None])
        self.pace = np.abs(flows[:, 0]).sum(axis=1) / structure.probes[0].sum()
        is_alike = ((flows != 0) == structure.flowing).all(axis=(1, 2)) & np.isfinite(self.pace)
        is_alike &= self.system.allows(structure.steady.start[None], p)
        self.states = np.where(is_alike[:, None], self._disease_free(), np.nan)

    def _slopes(self, x: Array, p: Array) -> Array:
        table = _table(self.system, 1).at(x, p)
        return table[..., :-1] + table[..., -1:]

    def _growth(self, x: Array, change: Array) -> Array:
        """The rate at which a change makes the population grow, if that is taken in shares."""
        block = self.structure.block
        return np.asarray(change @ block / (x @ block) if block.any() else np.zeros(len(x)))

    def _linearised(self, x: Array, p: Array, factors: Array | float = 1.0) -> tuple[Array, Array]:
        """The field and its Jacobian, with each channel's flow multiplied by one of the `factors`."""
        block, effect = self.structure.block, self.structure.effect * factors
        change, jacobian = _times(effect, self.system.flows(x, p)), effect @ self._slopes(x, p)
        if not block.any():
            return change, jacobian
        growth, shares = self._growth(x, change)[:, None], block * x / (x @ block)[:, None]
        jacobian -= shares[:, :, None] * (block @ jacobian - growth * block)[:, None]
        return change - growth * block * x, jacobian - growth[:, :, None] * np.diag(block)

    def _step(self, x: Array, p: Array, damping: Array | float = 0.0) -> Array:
        """Newton's step among the healthy states. With a `damping` of 1 / h, an implicit Euler step of h."""
        basis, (field, jacobian) = self.structure.healthy_basis, self._linearised(x, p)
        reduced = np.multiply.outer(damping, np.eye(basis.shape[1])) - basis.T @ jacobian @ basis
        return _solved(reduced, (field @ basis)[..., None])[..., 0] @ basis.T

    def _stable_root(self, x: Array, p: Array, pace: Array) -> Array:
        """By Newton's method. A row is nan unless it reaches a stable state without infection."""
        steady, basis = self.structure.steady, self.structure.healthy_basis
        for _ in range(_NEWTON_STEPS):
            x = x + (step := self._step(x, p))
            living = np.abs(x[:, ~steady.sinks]).sum(axis=1)
            if not (is_moving := np.abs(step).max(axis=1) > 1e-11 * living).any():
                break
        is_sound = ~is_moving & (x.min(axis=1) >= -1e-10 * living)
        is_sound &= (1e-9 * steady.size < living) & (living < 1e15 * steady.size)
        x = np.where(x > 1e-13 * x.sum(axis=1, keepdims=True), x, 0.0)
        field, jacobian = self._linearised(x, p)
        is_sound &= np.abs(field).max(axis=1) < 1e-12 * pace * living
        is_sound &= (_eigenvalues(basis.T @ jacobian @ basis).real < -1e-10 * pace[:, None]).all(axis=1)
        return np.where(is_sound[:, None], x, np.nan)

    def _disease_free(self) -> Array:
        guess = np.tile(self.structure.steady.disease_free_guess, (len(self.p), 1))
        states = self._stable_root(guess, self.p, self.pace)
        if (missed := np.isnan(states[:, 0])).any():
            x, p, pace = guess[missed], self.p[missed], self.pace[missed]
            for length in _APPROACH:
                x = x + self._step(x, p, pace / length)
            states[missed] = self._stable_root(x, p, pace)
        return states

    @cached_property
    def _flow_jacobian(self) -> Array:
        return self._slopes(self.states, self.p)

    @cached_property
    def _matrices(self) -> tuple[Array, Array]:
        """F and V."""
        rare = self.structure.rare
        births, slopes = dense(rare.births)[rare.carriers], self._flow_jacobian[..., rare.carriers]
        return births @ slopes, (births - dense(self.system.stoichiometry)[rare.carriers]) @ slopes

    def _radius(self, moves: Array) -> Array:
        new, stays = self._matrices[0], _solved(moves, np.eye(moves.shape[1]))
        lengths = stays.sum(axis=1) * np.abs(np.diagonal(moves, axis1=1, axis2=2)).max(axis=1, keepdims=True)
        radius = np.abs(_eigenvalues(new @ stays)).max(axis=1)
        is_sound = (new.min(axis=(1, 2)) >= 0) & ((lengths > 0) & (lengths < _SINGULAR)).all(axis=1)
        return np.where(is_sound & (radius > 0), radius, np.nan)

    @cached_property
    @np.errstate(all="ignore")
    def r0(self) -> Array:
        return self._radius(self._matrices[1])

    @cached_property
    @np.errstate(all="ignore")
    def r0_prevalence(self) -> Array:
        if not self.structure.block.any():
            return self.r0
        change, moves = self.system.flows(self.states, self.p) @ self.structure.effect.T, self._matrices[1]
        dilution = np.multiply.outer(self._growth(self.states, change), np.eye(moves.shape[1]))
        return np.where(np.isnan(self.r0), np.nan, self._radius(moves + dilution))

    def _null_vectors(self, jacobian: Array) -> tuple[Array, Array]:
        """The right ones w and the left ones v, with v w = 1. They are nan unless 0 is a simple
        eigenvalue.
        """
        basis, carriers = self.structure.basis, self.structure.rare.carriers
        size = basis.shape[1] + 1
        bordered = np.zeros((len(jacobian), size, size))
        bordered[:, :-1, :-1] = basis.T @ jacobian @ basis / self.pace[:, None, None]
        bordered[:, :-1, -1], bordered[:, -1, :-1] = (
            carriers * generic(len(carriers)) @ basis,
            carriers @ basis,
        )
        inverse = _solved(bordered, np.eye(size))
        w, v = inverse[:, :-1, -1] @ basis.T, inverse[:, -1, :-1] @ basis.T
        product = (v * w).sum(axis=1)
        is_simple = np.abs(inverse).sum(axis=2).max(axis=1) < _SINGULAR / 100
        is_simple &= np.abs(product) > 1e-10 * np.linalg.norm(v, axis=1) * np.linalg.norm(w, axis=1)
        scale = np.where(is_simple, self.states.sum(axis=1) / (w @ carriers), np.nan)
        return w * scale[:, None], v / (product * scale)[:, None]

    @np.errstate(all="ignore")
    def bifurcation_coefficients(self) -> tuple[Array, Array]:
        """`a` and `a_terms` of the `centre_manifold`."""
        x, effect, block = self.states, self.structure.effect, self.structure.block
        factors = np.where(self.system.infection, 1 / self.r0_prevalence[:, None], 1.0)
        w, v = self._null_vectors(self._linearised(x, self.p, factors[:, None])[1])

        def with_total(direction: Array) -> Array:
            return np.column_stack([direction, direction.sum(axis=1)])

        second = _times(_table(self.system, 2).at(x, self.p), with_total(w)[:, None])
        rising, falling = (_times(second, with_total(part)) for part in (np.maximum(w, 0), np.minimum(w, 0)))
        curvature, slope = (
            (factors * flows) @ effect.T for flows in (rising + falling, _times(self._flow_jacobian, w))
        )
        curvature -= block * (
            x * self._growth(x, curvature)[:, None] + 2 * w * self._growth(x, slope)[:, None]
        )
        terms = np.abs(v @ effect) * factors * (np.abs(rising) + np.abs(falling))
        return (v * curvature).sum(axis=1), terms.sum(axis=1)


def r0_of_many(model: Model, values: Mapping[str, Array], prevalence: bool) -> Array | None:
    """For each set of values of some single parameters, or None unless it can be given for all."""
    if not values or not values.keys() <= model.parameters.keys():
        return None
    structure = structure_like(model.with_parameters({name: column[0] for name, column in values.items()}))
    if structure is None:
        return None
    p, found = structure.vectors(values), []
    for first in range(0, len(p), sizes.STACKED_SETS):
        many = Invasions(structure, p[first : first + sizes.STACKED_SETS])
        found.append(many.r0_prevalence if prevalence else many.r0)
        if np.isnan(found[-1]).any():
            return None
    return np.concatenate(found)
