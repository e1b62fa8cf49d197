"""Differentiate a tape a layer at a time, on arrays of cells.

The result is that of `SymbolicDerivatives`, by the same rules. But no Python object is made for any single
derivative, so a model of many strata takes a small part of the time and memory.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..common import Array, sizes
from ..model import TOTAL, Call, Expr, chain_rule
from .derivatives import Derivatives
from .tape import Layer, Tape

# The numbers that the rules of differentiation use.
_NUMBERS = (0.0, 1.0, -1.0, 2.0)


class _Growing:
    """An array of whole numbers to which more can be appended cheaply."""

    def __init__(self, first: Array) -> None:
        self.values, self.size = first.astype(int), len(first)

    def append(self, more: Array) -> Array:
        """Gives their places."""
        start, self.size = self.size, self.size + len(more)
        if self.size > len(self.values):
            self.values = np.resize(self.values, 2 * self.size)
        self.values[start : self.size] = more
        return np.arange(start, self.size)


def _spans(starts: Array, counts: Array) -> Array:
    """The ranges that have these starts and lengths, one after another."""
    return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


class _Extension:
    """A tape to which operations are added. Its cells keep their numbers until `finished`."""

    def __init__(self, tape: Tape) -> None:
        self.tape, self.layers = tape, list(tape.layers)
        depths = np.zeros(tape.size, int)
        for _, into, args in tape.layers:
            depths[into] = 1 + depths[args].max(axis=0)
        self.depths = _Growing(depths)
        self.numbers = dict(enumerate(tape.numbers.tolist(), tape.inputs))
        self.cell_of = {number: cell for cell, number in self.numbers.items()}
        for number in _NUMBERS:
            if number not in self.cell_of:
                cell = self.cell_of[number] = int(self.depths.append(np.zeros(1))[0])
                self.numbers[cell] = number
        self.zero, self.one = self.cell_of[0.0], self.cell_of[1.0]

    def _known(self, op: str, args: Array) -> Array:
        """The cell that holds each result already, as `x` does for `1 * x`, or else -1."""
        a, b, known = args[0], args[-1], np.full(args.shape[1], -1)
        if op == "*":
            known = np.where(a == self.one, b, np.where(b == self.one, a, known))
            known[(a == self.zero) | (b == self.zero)] = self.zero
        elif op == "+":
            known = np.where(a == self.zero, b, np.where(b == self.zero, a, known))
        elif op == "-":
            known = np.where(b == self.zero, a, known)
        elif op == "/":
            known = np.where((a == self.zero) | (b == self.one), a, known)
        elif op == "ifelse":
            known = np.where(args[1] == b, b, known)
        return known

    def add(self, op: str, args: Array) -> Array:
        """The cells of an operation on each column of `args`. Equal neighbours share one."""
        cells = self._known(op, args)
        is_new = cells < 0
        if is_new.any():
            args = args[:, is_new]
            differs = np.append(True, (args[:, 1:] != args[:, :-1]).any(axis=0))
            args = args[:, differs]
            added = self.depths.append(1 + self.depths.values[args].max(axis=0))
            self.layers.append(Layer(op, slice(added[0], added[-1] + 1), args))
            cells[is_new] = added[np.cumsum(differs) - 1]
        return cells

    def add_formula(self, formula: Expr, known: dict[Expr, Array], count: int) -> Array:
        """As `add`, for a formula whose names, and perhaps some of whose parts, have `known` cells."""
        if formula not in known:
            if isinstance(formula, Call):
                args = [self.add_formula(arg, known, count) for arg in formula.args]
                known[formula] = self.add(formula.op, np.array(args))
            else:
                known[formula] = np.full(count, self.cell_of[float(formula)])
        return known[formula]

    def finished(self, results: Array) -> Tape:
        """A tape of the operations that these cells need."""
        needed = np.zeros(self.depths.size, bool)
        needed[results] = True
        by_op: dict[str, list[tuple[Array, Array]]] = defaultdict(list)
        for op, into, args in reversed(self.layers):
            kept = np.flatnonzero(needed[into])
            needed[args[:, kept]] = True
            by_op[op].append((into.start + kept, args[:, kept]))
        groups = []
        for op, parts in by_op.items():
            cells, args = (np.concatenate(part, axis=-1) for part in zip(*parts))
            depths = self.depths.values[cells]
            for depth in np.flatnonzero(np.bincount(depths)).tolist():
                groups.append((depth, op, cells[depths == depth], args[:, depths == depth]))
        places, layers = np.arange(self.depths.size), []
        first = self.tape.inputs + len(self.numbers)
        places[list(self.numbers)] = np.arange(self.tape.inputs, first)
        for _, op, cells, args in sorted(groups, key=lambda group: group[:2]):
            places[cells] = np.arange(first, first + len(cells))
            layers.append(Layer(op, slice(first, first + len(cells)), places[args]))
            first += len(cells)
        return Tape.of_layers(
            self.tape.inputs, np.array(list(self.numbers.values())), layers, places[results]
        )


@cache
def _rule(op: str, count: int) -> tuple[Call, Expr]:
    """An operation on the names x0, x1, ..., and its derivative if theirs are d0, d1, ..."""
    call = Call(op, tuple(f"x{k}" for k in range(count)))
    return call, chain_rule(call, [f"d{k}" for k in range(count)])


class _Gradients:
    """The gradient of each cell of a tape, as a sparse row: `columns`, and the cells of the `slopes`.

    The columns are the variables and then the intermediates, in the order in which those were found.
    `inner` has the starts and the lengths of the intermediates' own rows.
    """

    def __init__(self, tape: Tape, variables: Array, total: int | None) -> None:
        self.extension = _Extension(tape)
        self.starts, self.counts = np.zeros((2, tape.size), int)
        self.columns, self.slopes = _Growing(np.empty(0)), _Growing(np.empty(0))
        self.inner = _Growing(np.empty(0)), _Growing(np.empty(0))
        # For each column, how many intermediates lie between it and the variables, itself included.
        self.levels = _Growing(np.zeros(0))
        self._make_variables(variables, np.zeros(len(variables)))
        if total is not None:
            self.counts[total] = len(variables)
            self._make_intermediates(np.array([total]))
        copies = self._copies(tape)
        for layer in tape.layers:
            if self.counts[layer.args].any():
                cells = self._differentiate(layer)
                counts = self.counts[cells]
                self._make_intermediates(cells[(counts > 1) & sizes.is_intermediate(counts, copies[cells])])

    @staticmethod
    def _copies(tape: Tape) -> Array:
        """For each cell, how many times its derivatives would be copied."""
        used, is_factor = [tape.results], np.zeros(tape.size, bool)
        for op, _, args in tape.layers:
            used.append(args.ravel())
            if op not in ("+", "-"):
                is_factor[args] = True
        return np.bincount(np.concatenate(used), minlength=tape.size) - 1 + is_factor

    def _make_variables(self, cells: Array, levels: Array) -> None:
        self.starts[cells], self.counts[cells] = self.columns.append(self.levels.append(levels)), 1
        self.slopes.append(np.full(len(cells), self.extension.one))

    def _make_intermediates(self, cells: Array) -> None:
        if len(cells):
            starts, counts = self.starts[cells], self.counts[cells]
            self.inner[0].append(starts)
            self.inner[1].append(counts)
            below = self.levels.values[self.columns.values[_spans(starts, counts)]]
            self._make_variables(cells, 1 + np.maximum.reduceat(below, np.cumsum(counts) - counts))

    def _differentiate(self, layer: Layer) -> Array:
        """Gives the layer's cells."""
        op, into, args = layer
        cells, counts, width = np.arange(into.start, into.stop), self.counts[args], self.levels.size
        entries = _spans(self.starts[args].ravel(), counts.ravel())
        argument, row = np.divmod(np.repeat(np.arange(args.size), counts.ravel()), len(cells))
        keys, merged = np.unique(row * width + self.columns.values[entries], return_inverse=True)
        rows, columns = np.divmod(keys, width)
        given = np.full((len(args), len(keys)), self.extension.zero)
        given[argument, merged] = self.slopes.values[entries]
        call, rule = _rule(op, len(args))
        known: dict[Expr, Array] = {call: cells[rows]}
        for k in range(len(args)):
            known[f"x{k}"], known[f"d{k}"] = args[k, rows], given[k]
        slopes = self.extension.add_formula(rule, known, len(keys))
        kept = slopes != self.extension.zero
        self.counts[into] = lengths = np.bincount(rows[kept], minlength=len(cells))
        self.starts[into] = self.columns.size + np.cumsum(lengths) - lengths
        self.columns.append(columns[kept])
        self.slopes.append(slopes[kept])
        return cells


class TapeDerivatives(Derivatives):
    """The derivatives of a tape's results by some of its `arguments`. See `SymbolicDerivatives`."""

    def __init__(self, tape: Tape, variables: Sequence[str], arguments: Sequence[str], summed: bool) -> None:
        cells, n = {name: k for k, name in enumerate(arguments)}, len(variables)
        found = _Gradients(
            tape, np.array([cells[name] for name in variables]), cells[TOTAL] if summed else None
        )
        levels = found.levels.values[n : found.levels.size]
        order = np.argsort(levels, kind="stable")
        starts = np.append(found.starts[tape.results], found.inner[0].values[order])
        counts = np.append(found.counts[tape.results], found.inner[1].values[order])
        entries, places = _spans(starts, counts), np.append(np.arange(n), n + np.argsort(order))
        super().__init__((len(tape.results), n), levels[order], counts, places[found.columns.values[entries]])
        self._tape = found.extension.finished(found.slopes.values[entries])

    def _values(self, arguments: Any) -> Array:
        return self._tape(arguments)
