"""Guess the witnesses for a Lyapunov function that is made of Volterra's terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Any

from ode.model import derivative

from ..checker.lyapunov import require_means, terms_of, writing
from ..checker.matrices import Matrix, Vector, solve
from ..checker.proof import Proof
from ..checker.quantities import Quantities
from ..checker.rational import NotShown, Rational
from ..checker.signs import Case
from ..state_expressions import ENDEMIC

# Runs a step that may fail, and leaves no trace of it in the certificate.
Trying = Callable[[Proof], AbstractContextManager[None]]


def _squares(found: Quantities) -> dict[int, Rational]:
    """For each compartment that cases enter, the force of infection over its count.

    With the susceptible written as a total less the infected, that multiplies a square.
    """
    proof, squares = found.proof, dict[int, Rational]()
    flows = proof.flows_at(*writing(found, {"remove a count": False}))
    for channel, flow in zip(proof.theorem.channels, flows):
        for k in proof.infected if channel.infection and channel.needs else ():
            if channel.change.get(k, 0) > 0:
                force = found.endemic.reduce(flow) / proof.state[min(channel.needs)]
                squares[k] = squares.get(k, proof.ring.zero) + force / proof.state[k]
    return squares


def means(
    trying: Trying,
    found: Quantities,
    falling: Callable[[Mapping[str, Any]], Rational],
    lowest: Vector,
    cases: list[Case],
) -> dict[str, Any] | None:
    proof, terms = found.proof, found.proof.theorem.terms
    ways: list[dict[str, Any]] = [{"remove a count": False, "squares": {}}]
    if terms["equilibrium"] == ENDEMIC and found.rest.conserved:
        with trying(proof):
            squares, value = {}, proof.at(proof.state, found.named)
            for k, multiple in _squares(found).items():
                slope = found.endemic.reduce(value(derivative(terms["function"], proof.names[k])))
                squares[proof.names[k]] = str(
                    multiple * slope * proof.state[k] / (proof.state[k] - lowest[k])
                )
            ways.append({"remove a count": True, "squares": squares})
    for way in ways:
        with trying(proof):
            require_means(proof, falling(way), lowest, cases)
            return way
    return None


def volterra(trying: Trying, found: Quantities, lowest: Vector) -> dict[str, Any]:
    """Weights under which every product of counts that could have the wrong sign drops out."""
    proof, ring, endemic = found.proof, found.proof.ring, found.endemic
    exposed = {k for channel in proof.theorem.channels if channel.infection for k in channel.needs}
    carriers = {proof.infected[k] for k in found.rest.carriers}
    for removes in (False, True):
        way, members = {"remove a count": removes}, sorted(carriers if removes else carriers | exposed)
        with trying(proof):
            state, tidy = writing(found, way)
            field = [endemic.reduce(change) for change in proof.change(proof.flows_at(state, tidy))]
            squares = _squares(found) if removes else {}
            parts = [
                (lowest[k] / state[k] - 1) * field[k] - (state[k] - lowest[k]) ** 2 * squares.get(k, 0)
                for k in members
            ]
            tables = [terms_of(part, proof) for part in parts]
            rows = [
                [table.get(powers, ring.zero) for table in tables]
                for powers in dict.fromkeys(powers for table in tables for powers in table)
                if any(powers[k] for k in carriers) and min(powers) >= 0
            ]
            weights = dict(zip(members, _null_vector(rows, len(members), ring.one)))
            require_means(proof, ring.dot(weights.values(), parts), lowest, endemic.at_roots)
            return way | {
                "weights": {proof.names[k]: str(weight) for k, weight in weights.items()},
                "squares": {
                    proof.names[k]: str(weights[k] * one) for k, one in squares.items() if k in weights
                },
            }
    raise NotShown("no weights were found for a Volterra function")


def _null_vector(rows: Matrix, size: int, one: Rational) -> Vector:
    """A solution of the equations in which the first unknown is 1."""
    kept: Matrix = []
    for row in [[one] + [one.ring.zero] * (size - 1) + [one], *([*row, one.ring.zero] for row in rows)]:
        for other in kept:
            place = next(k for k, entry in enumerate(other) if entry)
            row = [a - row[place] / other[place] * b for a, b in zip(row, other)] if row[place] else row
        if any(row[:-1]) and len(kept) < size:
            kept.append(row)
    if len(kept) < size:
        raise NotShown("the weights are not determined")
    return solve([row[:-1] for row in kept], [row[-1] for row in kept])
