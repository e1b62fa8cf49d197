"""The rightmost eigenvalues of a large Jacobian, by Arnoldi's method with shift and inversion."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from ..common import Array
from .linear import Factored, Jacobian, Solve, generic, plus_diagonal

# The method takes this many steps to survey the spectrum, and this many to close in on one eigenvalue.
_SURVEY_STEPS, _CLOSER_STEPS = 40, 20
_MOST_CLOSER_LOOKS = 8
# The first shift is this share of a typical rate, and each later one is so many times the last.
_LEAST_SHIFT, _BETWEEN_SHIFTS = 1e-6, 12
# A shift must not be an eigenvalue. Rates are often round numbers, so shifts are multiplied by this odd one.
_OFF_ROUND = 1.3713


class Directions(Protocol):
    """The part of `Subspace` that is needed here."""

    dimension: int

    def project(self, change: Array) -> Array: ...

    def solver(self, jacobian: Jacobian) -> Solve: ...


class RitzPairs(NamedTuple):
    """Approximate eigenvalues, their eigenvectors as columns, and which of them have converged."""

    values: Array
    vectors: Array
    converged: Array

    def only(self, mask: Array) -> RitzPairs:
        return RitzPairs(*(part[..., mask] for part in self))


def _joined(several: list[RitzPairs]) -> RitzPairs:
    return RitzPairs(*(np.concatenate(parts, axis=-1) for parts in zip(*several)))


def _nearest(space: Directions, jacobian: Factored, shift: complex, start: Array, steps: int) -> RitzPairs:
    """Those nearest to the shift come first.

    ARPACK would return only a chosen number of the nearest, and so could miss a fast oscillation.
    """
    solve = space.solver(plus_diagonal(jacobian, np.full(len(start), -shift)))
    steps, start = min(steps, space.dimension), space.project(start)
    basis = np.zeros((steps + 1, len(start)), np.result_type(shift, float))
    basis[0], hessenberg = start / np.linalg.norm(start), np.zeros((steps + 1, steps), basis.dtype)
    for k in range(steps):
        vector = solve(basis[k])
        length = np.linalg.norm(vector)
        for _ in range(2):
            parts = basis[: k + 1].conj() @ vector
            vector = vector - parts @ basis[: k + 1]
            hessenberg[: k + 1, k] += parts
        vector = space.project(vector)
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        if hessenberg[k + 1, k].real < 1e-12 * length:
            break
        basis[k + 1] = vector / hessenberg[k + 1, k]
    inverted, weights = np.linalg.eig(hessenberg[: k + 1, : k + 1])
    order = np.argsort(-np.abs(inverted))
    order = order[np.abs(inverted[order]) > 1e-10 * np.abs(inverted).max()]
    converged = np.abs(hessenberg[k + 1, k] * weights[-1]) < 1e-10 * np.abs(inverted)
    return RitzPairs(shift + 1 / inverted[order], basis[: k + 1].T @ weights[:, order], converged[order])


def _surveyed(space: Directions, jacobian: Factored, rate: float) -> RitzPairs:
    """Inverting about a positive shift maps the stable half-plane into a disc. An unstable eigenvalue lies
    outside it, where the method finds it early if it is about as large as the shift. So the shifts cover
    the model's time scales, from the slowest up.
    """
    start = generic(jacobian.shape[1])
    surveys = [first := _nearest(space, jacobian, _LEAST_SHIFT * rate, start, _SURVEY_STEPS)]
    shift = _OFF_ROUND * float(np.abs(first.values[first.converged]).max(initial=1e-4 * rate))
    # A survey that finds every eigenvalue that the start holds needs no other.
    while not surveys[-1].converged.all() and shift < 5 * rate:
        surveys.append(_nearest(space, jacobian, min(shift, _OFF_ROUND * rate), start, _SURVEY_STEPS))
        shift *= _BETWEEN_SHIFTS
    return _joined(surveys)


def rightmost(space: Directions, jacobian: Factored, rate: float) -> RitzPairs:
    """The rightmost eigenvalue that was found, and all others that converged. `rate` is a typical one."""
    if not space.dimension:
        return RitzPairs(np.empty(0), np.empty((jacobian.shape[1], 0)), np.empty(0, bool))
    found = _surveyed(space, jacobian, rate)
    for _ in range(_MOST_CLOSER_LOOKS):
        if found.converged[first := found.values.real.argmax()]:
            break
        value = found.values[first]
        shift = (value if value.imag else value.real) + 1e-3 * abs(value) + 1e-6 * rate
        closer = _nearest(space, jacobian, shift, found.vectors[:, first].real, _CLOSER_STEPS)
        others = found.only((found.values != value) & (found.values != value.conjugate()))
        found = _joined([others, closer.only(closer.converged | (np.arange(len(closer.values)) == 0))])
    return found.only(found.converged | (np.arange(len(found.values)) == found.values.real.argmax()))
