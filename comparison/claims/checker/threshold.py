"""The disease-free state, and R0 from the next-generation matrix (van den Driessche and Watmough 2002)."""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from typing import NamedTuple

from .conditions import AllOf, AnyOf, Condition, Has, negation, not_negative, positive, zero
from .expressions import square_root
from .matrices import Matrix, Vector, block, components, determinant, shifted, solve, transposed
from .proof import Proof, shown
from .rational import NotShown, Rational, exact
from .signs import STRICT, WEAK

# A comparison with R0 takes every principal minor of a matrix of this order.
_LARGEST_ORDER = 4


class Total(NamedTuple):
    """Compartments whose sum stays at `size` while nobody is infected. `members` includes their cases."""

    members: list[int]
    size: Rational


class Spectrum:
    """The spectral radius of F V⁻¹, where F has no negative entry and V is a nonsingular M-matrix.

    `blocks` are the irreducible parts of that matrix. One of rank one is replaced by its trace.
    """

    def __init__(self, proof: Proof, new: Matrix, moves: Matrix) -> None:
        self.proof, self.ring = proof, proof.ring
        entries = [i for i, row in enumerate(new) if any(row)]
        rows = [solve(transposed(moves), new[i]) for i in entries]
        matrix = [[row[j] for j in entries] for row in rows]
        self.blocks: list[Matrix] = []
        for places in components(matrix, strong=True):
            part, pairs = block(matrix, places), list(combinations(range(len(places)), 2))
            if not any(part[i][k] * part[j][m] - part[i][m] * part[j][k] for i, j in pairs for k, m in pairs):
                part = [[self.ring.total(row[k] for k, row in enumerate(part))]]
            if len(part) > _LARGEST_ORDER:
                raise NotShown("the next-generation matrix is too large")
            if any(map(any, part)):
                self.blocks.append(part)

    def _minors(self, number: Rational) -> list[Rational]:
        return [
            determinant(block(shifted(number, part), places))
            for part in self.blocks
            for size in range(len(part), 0, -1)
            for places in combinations(range(len(part)), size)
        ]

    def compared(self, op: str, number: Rational) -> Condition:
        """It is at most c exactly if cI - K is an M-matrix: if no principal minor of that is negative."""
        if op in ("<", "<="):
            return AllOf([Has(one, STRICT if op == "<" else WEAK) for one in (number, *self._minors(number))])
        if op == "==":
            roots = [zero(determinant(shifted(number, part))) for part in self.blocks] or [zero(number)]
            return AllOf([self.compared("<=", number), AnyOf(roots)])
        return negation(self.compared({">": "<=", ">=": "<", "!=": "=="}[op], number))

    @property
    def single(self) -> Matrix:
        if len(self.blocks) != 1:
            raise NotShown("R0 is the greatest of several numbers, or is 0")
        return self.blocks[0]

    @property
    def cycle(self) -> Rational | None:
        """Where infection goes round in a ring, as between two sexes, R0 is a root of this product."""
        if any(sum(map(bool, row)) != 1 for row in self.single):
            return None
        return -determinant(shifted(self.ring.zero, self.single))

    @cached_property
    def value(self) -> Rational:
        if len(self.single) == 1:
            return self.single[0][0]
        if len(self.single) > 2:
            raise NotShown("R0 has no formula")
        (a, b), (c, d) = self.single
        return (a + d + square_root((a - d) ** 2 + b * c * 4, self.proof.box)) / 2

    def __str__(self) -> str:
        words = []
        for part in self.blocks:
            if len(part) == 1:
                words.append(shown(part[0][0]))
            elif len(part) == 2 and not (part[0][0] or part[1][1]):
                words.append(f"sqrt({shown(part[0][1] * part[1][0])})")
            else:
                words.append(f"the spectral radius of {written(part)}")
        return f"max({', '.join(words)})" if len(words) > 1 else "".join(words) or "0"


def written(matrix: Matrix) -> str:
    return "[" + "; ".join(", ".join(map(shown, row)) for row in matrix) + "]"


class DiseaseFree:
    """The state at which a population without infection settles. Its equations must be linear."""

    def __init__(self, proof: Proof) -> None:
        self.proof, ring, healthy = proof, proof.ring, proof.uninfected
        general = [count if k in healthy else ring.zero for k, count in enumerate(proof.state)]
        field = proof.field(general)
        if not proof.infected or any(field[k] for k in proof.infected):
            raise NotShown("there is no disease-free state")
        self.matrix = [[field[i].derivative(proof.names[j]) for j in healthy] for i in healthy]
        if any(entry.uses(proof.names) for row in self.matrix for entry in row):
            raise NotShown("the equations without infection are not linear")
        parts = [[healthy[k] for k in part] for part in components(self.matrix)]
        self.totals = [self._total(part) for part in parts if not proof.sum(field, part)]
        given = proof.source.witness("disease-free state", self, field)
        self.state = [
            proof.read(given[name]) if k in healthy else ring.zero for k, name in enumerate(proof.names)
        ]
        proof.require_defined(self.state, "at the disease-free state")
        changes = proof.field(self.state)
        gaps = [proof.sum(self.state, members) - size for members, size in self.totals]
        proof.require(zero(*(changes[k] for k in proof.live), *gaps), "the disease-free state is at rest")
        proof.require(
            AllOf([not_negative(*self.state), positive(ring.total(self.state))]),
            "the disease-free state exists",
        )
        # With one member of each total left out, the rest of a matrix of transfers is stable.
        anchors = [self.anchor(total.members) for total in self.totals]
        rest = [place for place, k in enumerate(healthy) if k not in anchors]
        proof.require_stable(block(self.matrix, rest), "the population settles without infection")
        counts = ", ".join(f"{proof.names[k]} = {shown(x)}" for k, x in enumerate(self.state) if x)
        if collecting := [name for k, name in enumerate(proof.names) if k not in proof.live]:
            proof.say(
                f"No rate depends on {', '.join(collecting)}. Such a count is left out of every state below, "
                "and it need not settle or tend to 0."
            )
        if proof.in_shares:
            proof.say(
                "All flows are proportional to the size of the population, so states are taken as shares."
            )
        proof.say(
            f"Without infection the equations are linear and stable, and every solution tends to {counts}, "
            "with the other compartments empty. This is the disease-free state."
        )

    def anchor(self, members: list[int]) -> int:
        return next((k for k in members if self.state[k]), members[0])

    def _total(self, part: list[int]) -> Total:
        """Those who are infected at the start count with the compartments that cases come from."""
        proof, members = self.proof, list(part)
        for population in proof.populations:
            sources = {k for c in proof.theorem.channels if c.infection for k in c.needs} & set(population)
            sources -= set(proof.infected)
            if sources & set(part):
                if not sources <= set(part):
                    raise NotShown("the disease-free state depends on where the first cases came from")
                members += [k for k in population if k in proof.infected]
        return Total(members, proof.ring.total(proof.constant(proof.theorem.start[k]) for k in members))

    @cached_property
    def conserved(self) -> list[Total]:
        """The totals that stay as they are with infection too."""
        field = self.proof.field(self.proof.state, self.proof.flows)
        return [total for total in self.totals if not self.proof.sum(field, total.members)]

    def require_isolated(self) -> None:
        if len(self.conserved) < len(self.totals):
            raise NotShown("the disease-free state is one of a continuum")

    def linearised(self, state: Vector) -> tuple[Matrix, Matrix]:
        """F and V among the infected compartments."""
        proof, ring, new, moves = self.proof, self.proof.ring, [], []
        for j in proof.infected:
            slopes = proof.slopes(state, j)
            changes, pairs = proof.change(slopes), list(zip(proof.theorem.channels, slopes))
            cases = [
                ring.total(
                    slope * ring.number(exact(channel.change[i]))
                    for channel, slope in pairs
                    if channel.infection and channel.change.get(i, 0) > 0
                )
                for i in proof.infected
            ]
            new.append(cases)
            moves.append([case - changes[i] for case, i in zip(cases, proof.infected)])
        return transposed(new), transposed(moves)

    @cached_property
    def matrices(self) -> tuple[Matrix, Matrix]:
        new, moves = self.linearised(self.state)
        self.proof.require(not_negative(*(entry for row in new for entry in row)), "F has no negative entry")
        return new, moves

    @cached_property
    def carriers(self) -> list[int]:
        """The places among the infected of those who transmit, or may come to."""
        new, moves = self.matrices
        places = range(len(new))
        found = {j for j in places if any(row[j] for row in new)}
        for _ in places:
            found |= {j for j in places if any(moves[i][j] for i in found)}
        return sorted(found)

    @cached_property
    def diluted(self) -> Matrix:
        """V for the infected shares, which the growth of the population dilutes. Every infection must end."""
        proof, ring = self.proof, self.proof.ring
        growth = proof.sum(proof.change(proof.flows_at(self.state)), proof.live) / ring.total(self.state)
        leaving = shifted(-growth, self.matrices[1])
        proof.require_stable(leaving, "V is a nonsingular M-matrix")
        return shifted(ring.zero, leaving)

    def _number(self, moves: Matrix, name: str) -> Spectrum:
        proof, (new, moves) = self.proof, (block(one, self.carriers) for one in (self.matrices[0], moves))
        proof.require_stable(shifted(proof.ring.zero, moves), "V is a nonsingular M-matrix")
        found, order = Spectrum(proof, new, moves), (proof.names[proof.infected[k]] for k in self.carriers)
        proof.say(
            f"There, for ({', '.join(order)}), new infections have the matrix F = {written(new)} and other "
            f"moves have V = {written(moves)}. F has no negative entry and V is a nonsingular M-matrix. "
            f"The spectral radius of F V⁻¹ is {name} = {found}."
        )
        return found

    @cached_property
    def r0(self) -> Spectrum:
        return self._number(self.matrices[1], "R0")

    @cached_property
    def r0_prevalence(self) -> Spectrum:
        if not self.proof.in_shares or not self.proof.sum(
            self.proof.change(self.proof.flows_at(self.state)), self.proof.live
        ):
            return self.r0
        return self._number(self.diluted, "R0 for prevalence")

    def part(self, compartment: int) -> Rational:
        """The infections that a typical case causes while in one compartment, if all cases begin alike."""
        proof, places = self.proof, [self.proof.infected[k] for k in self.carriers]
        new, moves = (block(one, self.carriers) for one in self.matrices)
        sums = [proof.ring.total(column) for column in transposed(new)]
        first = next(k for k, total in enumerate(sums) if total)
        shares = [row[first] / sums[first] for row in new]
        if len(self.r0.single) > 1 or any(
            a - share * b for row, share in zip(new, shares) for a, b in zip(row, sums)
        ):
            raise NotShown("R0 is not a sum over compartments")
        if compartment not in places:
            return proof.ring.zero
        return sums[places.index(compartment)] * solve(moves, shares)[places.index(compartment)]
