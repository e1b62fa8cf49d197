"""Guess the witnesses of a proof: equilibria, bounds, weights and the order in which to solve equations."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import product
from typing import Any

from ..checker.attraction import Region
from ..checker.conditions import Condition, not_negative, not_zero, positive
from ..checker.endemic import Elimination, Endemic
from ..checker.matrices import Matrix, Vector, block, determinant, shifted, solve, transposed
from ..checker.proof import Proof
from ..checker.rational import NotShown, Rational
from ..checker.signs import STRICT, Case
from ..checker.threshold import DiseaseFree, Spectrum
from .signs import SignSearch, sample
from .volterra import means, volterra


def _texts(matrix: Matrix) -> list[list[str]]:
    return [list(map(str, row)) for row in matrix]


def _comparison(forms: Vector, matrix: Matrix, exact: bool) -> dict[str, Any]:
    return {"forms": list(map(str, forms)), "matrix": _texts(matrix), "exact": exact}


def _affine(value: Rational, proof: Proof) -> tuple[Rational, Vector]:
    """The value and the slopes where every count is 0."""

    def at_zero(part: Rational) -> Rational:
        for name in proof.names:
            part = part.at(name, proof.ring.zero)
        return part

    return at_zero(value), [at_zero(value.derivative(name)) for name in proof.names]


def _distinct(values: Sequence[Rational]) -> Vector:
    return list({str(value): value for value in values}.values())


class Search:
    """The source of a proof's choices while it is sought. It records what it gives.

    `bounds` gathers the R0 of each worst case that was used, with the true R0.
    """

    def __init__(self) -> None:
        self.witnesses: dict[str, Any] = {}
        self.signs: list[Any] = []
        self.bounds: list[tuple[Spectrum, Spectrum]] = []
        self.found_no_values = False
        self._signs = SignSearch()

    def witness(self, name: str, *context: Any) -> Any:
        finders: dict[str, Callable[..., Any]] = {
            "disease-free state": self._disease_free,
            "bounds": self._bounds,
            "further bounds": self._further_bounds,
            "linear Lyapunov function": self._linear_lyapunov,
            "invariant region": self._invariant_region,
            "elimination": self._elimination,
            "sign of Q": self._sign_of_polynomial,
            "divisor": self._divisor,
            "solve Q for": self._solve_for,
            "means": partial(means, self._trying),
            "Volterra function": partial(volterra, self._trying),
        }
        other = self._edges if name.startswith("what is positive") else self._instance
        self.witnesses[name] = finders.get(name, other)(*context)
        return self.witnesses[name]

    def advice(self, condition: Condition, case: Case) -> Any:
        self.signs.append(self._signs.advice(condition, case))
        return self.signs[-1]

    @contextmanager
    def _trying(self, proof: Proof) -> Iterator[None]:
        """A step that fails is passed over, and no step leaves a trace in the certificate."""
        signs, lines = len(self.signs), len(proof.lines)
        try:
            with suppress(NotShown):
                yield
        finally:
            del self.signs[signs:], proof.lines[lines:]

    def _can(self, proof: Proof, step: Callable[..., object], *arguments: Any) -> bool:
        with self._trying(proof):
            step(*arguments)
            return True
        return False

    def _instance(self, cases: Sequence[Case]) -> dict[str, str]:
        for case in cases:
            for point in sample(case, 1):
                used = {*case.narrowed, *(k for p, _ in case.assumptions for k in case.ring.of(p).variables)}
                used |= {k for k, ends in enumerate(case.ring.intervals) if ends.high is not None}
                return {case.ring.names[k]: str(point[k]) for k in sorted(used)}
        self.found_no_values = True
        raise NotShown("no values were found that meet the hypotheses")

    def _disease_free(self, rest: DiseaseFree, field: Vector) -> dict[str, str]:
        proof, ring = rest.proof, rest.proof.ring
        matrix, right = list(rest.matrix), [-_affine(field[k], proof)[0] for k in proof.uninfected]
        for members, size in rest.totals:
            row = proof.uninfected.index(members[0])
            matrix[row], right[row] = [ring.number(int(k in members)) for k in proof.uninfected], size
        return {proof.names[k]: str(count) for k, count in zip(proof.uninfected, solve(matrix, right))}

    def _bounds_on(self, weights: Mapping[int, Rational], proof: Proof) -> Iterator[list[dict[str, Any]]]:
        """Sets of alternative bounds on a weighted total: from above, and then from below."""
        ring, field = proof.ring, proof.field(proof.state, proof.flows)
        total, change = (
            ring.dot(weights.values(), (part[k] for k in weights)) for part in (proof.state, field)
        )
        entry, slopes = _affine(change, proof)
        rates = _distinct([-slopes[k] / weight for k, weight in weights.items()])
        if all(rates):
            slowest = ring.one / ring.total(ring.one / rate for rate in rates)
            above = [_comparison([total - entry / rate], [[-rate]], False) for rate in (*rates, slowest)]
            yield [above[0] | {"exact": True}, *above]
            if len(rates) > 1:
                below = (*rates, ring.total(rates))
                yield [_comparison([entry / rate - total], [[-rate]], False) for rate in below]

    def _weights(self, members: list[int], proof: Proof) -> dict[int, Rational]:
        """What others produce, such as virions, is counted with them, at a weight that their deaths
        outweigh.
        """
        ring, field = proof.ring, proof.field(proof.state, proof.flows)
        feeds = _affine(proof.sum(field, members), proof)[1]
        sources = [part for part in proof.populations if part != members and any(feeds[k] for k in part)]
        weights, ratios = {k: ring.one for part in sources for k in part}, []
        for part in sources:
            losses = _affine(-proof.sum(field, part), proof)[1]
            ratios += [feeds[k] / losses[k] for k in part if feeds[k]]
        return weights | dict.fromkeys(members, ring.one / (ring.total(ratios) * 2) if ratios else ring.one)

    def _bounds(self, whole: Region, rest: DiseaseFree) -> list[dict[str, Any]]:
        proof, found = whole.proof, []
        conserved = {k for total in rest.conserved for k in total.members}
        for members in proof.populations:
            with self._trying(proof):
                for options in (
                    () if conserved >= set(members) else self._bounds_on(self._weights(members, proof), proof)
                ):
                    found += [
                        next(
                            (one for one in options if self._can(proof, whole.require_comparison, one)), None
                        )
                    ]
        return [one for one in found if one]

    def _further_bounds(self, region: Region, rest: DiseaseFree) -> list[dict[str, Any]]:
        """Bounds on the uninfected by their disease-free counts, if the totals alone do not do."""
        proof, ring = region.proof, region.proof.ring
        if self._is_bound(region, rest, rest.matrices[0]):
            return []
        occupied = [k for k in proof.uninfected if rest.state[k]]
        moves = [ring.zero if not c.needs else flow for c, flow in zip(proof.theorem.channels, proof.flows)]
        moves = [ring.zero if c.infection else flow for c, flow in zip(proof.theorem.channels, moves)]
        change = proof.change(moves)
        found: list[dict[str, Any]] = []
        groups = [[k for k in occupied if k in part] for part in proof.populations]
        options = [([k], True) for k in occupied] + [(group, False) for group in groups if group]
        options += [([k], False) for k in occupied if [k] not in groups]
        for members, exact in options:
            forms = [proof.state[k] - rest.state[k] for k in members]
            with self._trying(proof):
                matrices = [[[_affine(change[i], proof)[1][j] for j in members] for i in members]]
                if len(members) == 1:
                    # What returns from another compartment is at most what the total leaves for it.
                    place = proof.uninfected.index(members[0])
                    row = rest.matrix[place]
                    matrices += [
                        [[row[place] - back]] for back in _distinct(row[:place] + row[place + 1 :]) if back
                    ]
                for given in (_comparison(forms, matrix, exact) for matrix in matrices):
                    is_new = not proof.is_evident(
                        not_negative(*(-region.value(form) for form in forms)), region.cases
                    )
                    if is_new and self._can(proof, region.require_comparison, given):
                        region = region.narrowed(forms, exact, occupied)
                        found.append(given)
        return found

    def _is_bound(self, region: Region, rest: DiseaseFree, new: Matrix) -> bool:
        proof, counts = region.proof, [region.state[k] for k in region.proof.infected]
        gaps = [
            proof.ring.dot(gains, counts) - proof.ring.dot(losses, counts) - region.field[k]
            for gains, losses, k in zip(new, rest.diluted, proof.infected)
        ]
        return self._can(proof, proof.require, not_negative(*gaps), "", region.cases)

    def _worst_cases(self, rest: DiseaseFree) -> Iterator[Matrix]:
        """F at the disease-free state, and then with everybody of each population in one compartment."""
        proof = rest.proof
        yield rest.matrices[0]
        exposed = {k for channel in proof.theorem.channels if channel.infection for k in channel.needs}
        choices = [
            [k for k in part if k in exposed & set(proof.uninfected)] or [-1] for part in proof.populations
        ]
        for chosen in product(*choices):
            state = list(rest.state)
            for part, place in zip(proof.populations, chosen):
                for k in part if place >= 0 else ():
                    state[k] = proof.sum(rest.state, part) if k == place else proof.ring.zero
            with suppress(NotShown):
                yield rest.linearised(state)[0]

    def _linear_lyapunov(self, region: Region, rest: DiseaseFree) -> dict[str, Any]:
        """The weights solve w (V - F) = det(I - F V⁻¹) times the column sums of F."""
        proof, ring, moves = region.proof, region.proof.ring, rest.diluted
        for new in self._worst_cases(rest):
            if not self._is_bound(region, rest, new):
                continue
            self.bounds.append((Spectrum(proof, new, moves), Spectrum(proof, rest.matrices[0], moves)))
            entries = [i for i, row in enumerate(new) if any(row)]
            rows = [solve(transposed(moves), row) if any(row) else row for row in new]
            rest_of_one = shifted(ring.one, block(rows, entries))
            shares = solve(transposed(rest_of_one), [determinant(rest_of_one)] * len(entries))
            weights = [ring.dot(shares, column) for column in transposed([rows[i] for i in entries])]
            return {"F": _texts(new), "weights": list(map(str, weights))}
        raise NotShown("no linear bound on infection was found")

    def _edges(self, region: Region, infected: int, slope: Rational, gap: Rational) -> list[str] | None:
        """None if R0 is strictly below 1. Otherwise the counts and slacks that infection keeps above 0."""
        proof, found = region.proof, []
        if self._can(proof, proof.require, positive(-slope), ""):
            return None
        cases = proof.assuming(positive(region.state[infected]), region.cases)
        exposed = {k for channel in proof.theorem.channels if channel.infection for k in channel.needs}
        counts = [k for k in proof.uninfected if k in exposed] + 2 * proof.infected
        for form in [*(proof.state[k] for k in counts), *region.slacks]:
            if proof.is_evident(positive(gap), cases):
                break
            with self._trying(proof):
                if not proof.is_evident(positive(region.value(form)), cases):
                    cases = region.require_off_edge(form, cases)
                    found.append(str(form))
        return found

    def _invariant_region(self, proof: Proof, counted: Rational, bound: Rational) -> dict[str, Any]:
        own = [k for k, name in enumerate(proof.names) if counted.uses([name])]
        around = sorted({*own, *(k for part in proof.populations if set(part) & set(own) for k in part)})
        for members in (own, around, range(len(proof.names))):
            total, change = proof.sum(proof.state, members), proof.sum(proof.change(proof.flows), members)
            with self._trying(proof):
                entry, slopes = _affine(change, proof)
                for rate in _distinct([entry / bound, *(-slopes[k] for k in members)]):
                    if self._can(proof, proof.require, not_negative(rate * (bound - total) - change), ""):
                        return {"members": [proof.names[k] for k in members], "rate": str(rate)}
        raise NotShown("no invariant region was found")

    def _eliminate(self, found: Elimination, kept: str, last: Sequence[str]) -> list[list[str]]:
        """Each step prefers an equation's own unknown, and the equations of `last` come last."""
        proof, order = found.proof, []
        while len(found.unknowns) > 1:
            pairs = [
                (label, name)
                for label, equation in found.equations.items()
                for name in found.unknowns
                if name != kept
                and equation.top.degrees()[proof.ring.names.index(name)] == 1
                and proof.is_evident(not_zero(equation.coefficients(name)[1]))
            ]
            if not pairs:
                raise NotShown("no equation is linear")
            label, name = min(
                pairs, key=lambda pair: (pair[0] != pair[1], pair[0] in last, len(found.equations[pair[0]]))
            )
            found.remove(label, name)
            order.append([label, name])
        return order

    def _elimination(self, rest: DiseaseFree, factor: Rational) -> dict[str, Any]:
        proof, plans = rest.proof, list[dict[str, Any]]()
        occupied = [proof.names[k] for k in proof.uninfected if rest.state[k]]
        for forces in (True, False):
            with self._trying(proof):
                start = Elimination(proof, rest, forces, factor)
                for kept in list(start.rates) if forces else [proof.names[k] for k in proof.infected]:
                    with self._trying(proof):
                        order = self._eliminate(found := copy.copy(start), kept, occupied)
                        plans.append({"forces": forces, "order": order, "limit": None})
                        signed = [x for x in found.values.values() if not proof.is_evident(not_negative(x))]
                        if not signed:
                            return plans[-1]
                        plans[-1]["limit"] = self._limit(signed, kept, proof)
        if not plans:
            raise NotShown("the equations of an equilibrium do not reduce to one")
        return max(plans, key=lambda plan: plan["limit"] is not None)

    def _limit(self, counts: Vector, name: str, proof: Proof) -> str | None:
        """Where a count that falls in a line reaches 0."""
        for factor in (proof.ring.of(f) for count in counts for f in proof.box.undecided(count)):
            constant, *slopes = factor.coefficients(name)
            if len(slopes) == 1 and proof.is_evident(positive(-constant / slopes[0])):
                return str(-constant / slopes[0])
        return None

    def _sign_of_polynomial(self, polynomial: Rational, unknown: str, rest: DiseaseFree) -> str:
        """The one that makes the leading coefficient negative, at most sample points."""
        last, proof = polynomial.coefficients(unknown)[-1], rest.proof
        votes = [sign < 0 for case in proof.cases for sign in self._signs.points(case).signs(last.top)]
        return "+" if 2 * sum(votes) > len(votes) else "-"

    def _divisor(self, endemic: Endemic) -> str | None:
        """None for Descartes' rule. Otherwise the slope of Q by a parameter in which it is linear."""
        proof, polynomial = endemic.proof, endemic.polynomial
        if self._can(proof, endemic.require_sign_changes):
            return None
        for name in proof.theorem.ranges:
            if not polynomial.hides([name]) and len(parts := polynomial.coefficients(name)) == 2:
                for divisor in (part * side for part in parts[::-1] for side in (1, -1)):
                    if proof.is_evident(positive(divisor), endemic.cases):
                        slope = (polynomial / divisor).derivative(endemic.unknown)
                        if self._can(proof, proof.require, positive(-slope), "", endemic.cases):
                            return str(divisor)
        return "1"

    def _solve_for(self, endemic: Endemic) -> str | None:
        """A parameter that is evidently positive at every root, and which the fewest counts have."""
        proof, names = endemic.proof, []
        for name in proof.theorem.ranges:
            if endemic.polynomial.hides([name]) or len(parts := endemic.polynomial.coefficients(name)) != 2:
                continue
            if all(
                case.sign(-parts[0] / parts[1]) == STRICT and case.sign(parts[1]) for case in endemic.cases
            ):
                names.append(name)
        return min(names, key=lambda name: sum(x.uses([name]) for x in endemic.state), default=None)
