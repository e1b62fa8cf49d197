"""Exact derivatives of many expressions, in a form whose length grows only as that of the expressions.

A force of infection is a long sum that many flows use. Written out, its derivatives would fill the Jacobian.
So such a part is kept as an intermediate variable, and the chain rule is left to the linear algebra.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..common import Array, sizes, without_collection
from ..model import TOTAL, Call, Expr, calls_in, chain_rule, folding, multiply
from .codegen import Function
from .linear import Factored, Jacobian, columns_of, dense
from .tape import Tape

Gradient = dict[Expr, Expr]
Compiler = Callable[[list[Expr]], Function | Tape]


def _of_leaf(variables: Container[Expr], leaf: Expr) -> Gradient:
    return {leaf: 1.0} if leaf in variables else {}


def _joined(call: Call, parts: list[Gradient]) -> Gradient:
    if not any(parts):
        return parts[0]
    if call.op in ("+", "*") and parts[0].keys().isdisjoint(parts[1]):
        if call.op == "+":
            return parts[0] | parts[1]
        a, b = call.args
        # Each variable is in one factor alone, as in most of a model's products.
        found = {by: multiply(slope, b) for by, slope in parts[0].items()} if b != 0 else {}
        for by, slope in parts[1].items() if a != 0 else ():
            found[by] = multiply(a, slope)
        return found
    variables = {variable: None for part in parts for variable in part}
    slopes = ((by, chain_rule(call, [part.get(by, 0.0) for part in parts])) for by in variables)
    return {by: slope for by, slope in slopes if slope != 0}


class Hessian(NamedTuple):
    """Entry k is the derivative of `rows[k]` by the variables `first[k]` and `second[k]`."""

    rows: Array
    first: Array
    second: Array
    function: Function | Tape


class SecondDerivatives(NamedTuple):
    """A Jacobian's rate of change, which is the imaginary part of its value after a complex `step`."""

    jacobian: Jacobian
    step: float

    def times(self, direction: Array) -> Array:
        return (self.jacobian @ direction).imag / self.step

    def weighted(self, weights: Array) -> Array:
        """The sum of its rows, with these weights."""
        return (weights @ self.jacobian).imag / self.step


class Derivatives(ABC):
    """A table of derivatives, whose entries a subclass works out.

    Rows are the expressions and then the intermediates. Columns are the variables and then the intermediates.
    `shape` leaves the intermediates out. They come in the order of their `levels`, and each uses only those
    of lower levels. `counts` gives the number of entries in each row, and `columns` their places.
    """

    def __init__(self, shape: tuple[int, int], levels: Array, counts: Array, columns: Array) -> None:
        self.shape, self._intermediates, self._columns = shape, len(levels), columns
        bounds = np.cumsum(np.bincount(levels)).tolist()
        self._levels = tuple(map(slice, bounds, bounds[1:]))
        self._starts = np.append(0, np.cumsum(counts))
        self._rows = np.repeat(np.arange(len(counts)), counts)

    @abstractmethod
    def _values(self, arguments: Any) -> Array:
        """The entries, row by row."""

    def at(self, values: Any, sparse: bool) -> Jacobian:
        """The Jacobian at these values of the arguments, which may be complex."""
        (m, n), count, entries = self.shape, self._intermediates, self._values(values)
        if sparse:
            return self._factored(entries)
        if count > 1 and not np.isfinite(entries).all():
            # A sparse product takes zero times infinity as zero.
            return dense(columns_of(self._factored(entries), np.ones(n, bool)))
        table = np.zeros((m + count, n + count), entries.dtype)
        table[self._rows, self._columns] = entries
        direct, by_way_of = table[:, :n], table[:, n:]
        for level in self._levels:
            direct += by_way_of[:, level] @ direct[m:][level]
        return direct[:m]

    def _factored(self, entries: Array) -> Factored:
        from scipy import sparse

        shape = len(self._starts) - 1, self.shape[1] + self._intermediates
        table = sparse.csr_array((entries, self._columns, self._starts), shape, copy=True)
        table.eliminate_zeros()
        return Factored(table[: self.shape[0]], table[self.shape[0] :], self._levels)


class SymbolicDerivatives(Derivatives):
    """The derivatives of some expressions by the `variables`, which are some of their `arguments`.

    With `summed`, the argument `TOTAL` is the sum of the variables.
    """

    @without_collection()
    def __init__(
        self,
        exprs: Sequence[Expr],
        variables: Sequence[str],
        arguments: Sequence[str],
        compiler: Compiler,
        summed: bool,
    ) -> None:
        self._arguments, self._compiler = arguments, compiler
        inner: dict[Expr, Gradient] = {TOTAL: dict.fromkeys(variables, 1.0)} if summed else {}
        outer = self._gradients(exprs, {*variables, *inner}, inner)
        depth: dict[Expr, int] = {}
        for part, gradient in inner.items():
            depth[part] = 1 + max(depth.get(by, 0) for by in gradient)
        order = sorted(inner, key=depth.__getitem__)
        self._places = {part: k for k, part in enumerate([*variables, *order])}
        rows = [*outer, *(inner[part] for part in order)]
        super().__init__(
            (len(exprs), len(variables)),
            np.array(sorted(depth.values()), int),
            np.array([len(row) for row in rows], int),
            np.array([self._places[by] for row in rows for by in row], int),
        )
        self._entries = [slope for row in rows for slope in row.values()]

    @staticmethod
    def _gradients(
        exprs: Sequence[Expr], variables: set[Expr], inner: dict[Expr, Gradient]
    ) -> list[Gradient]:
        """The gradient of each expression. Those of new intermediates are added to `inner`."""
        calls = calls_in(exprs)
        uses = Counter([*exprs, *(arg for call in calls for arg in call.args)])
        factors = {arg for call in calls if call.op not in ("+", "-") for arg in call.args}

        def join(call: Call, parts: list[Gradient]) -> Gradient:
            gradient = _joined(call, parts)
            if len(gradient) < 2 or not sizes.is_intermediate(
                len(gradient), uses[call] - 1 + (call in factors)
            ):
                return gradient
            inner[call] = gradient
            return {call: 1.0}

        return list(map(folding(partial(_of_leaf, variables), join), exprs))

    @cached_property
    def _function(self) -> Function | Tape:
        return self._compiler(self._entries)

    @cached_property
    def _tape(self) -> Tape:
        return self._function if isinstance(self._function, Tape) else Tape(self._entries, self._arguments)

    def _values(self, arguments: Any) -> Array:
        is_complex = isinstance(arguments, np.ndarray) and arguments.dtype == complex
        return np.asarray((self._tape if is_complex else self._function)(arguments))

    @cached_property
    @without_collection()
    def _hessian(self) -> Hessian:
        def join(call: Call, parts: list[Gradient]) -> Gradient:
            return {call: 1.0} if call in self._places else _joined(call, parts)

        gradient = folding(partial(_of_leaf, self._places), join)
        found = list(map(gradient, self._entries))
        own = np.repeat(np.arange(len(found)), list(map(len, found))).astype(int)
        second = np.array([self._places[by] for one in found for by in one], dtype=int)
        function = self._compiler([slope for one in found for slope in one.values()])
        return Hessian(self._rows[own], self._columns[own], second, function)

    def curvature(self, values: Any, sparse: bool, covariance: Array) -> Array:
        """The second derivatives of each expression, summed with the weights of a covariance matrix."""
        rows, first, second, function = self._hessian
        m, n = self.shape
        entries, weights = np.asarray(self._function(values)), np.asarray(function(values))
        if sparse:
            jacobian = self._factored(entries)
            across = jacobian.extended(covariance)[n:]
            # The covariances of the intermediates with everything; those of the variables are given.
            among, late = jacobian.extended(across.T).T, np.maximum(first, second) >= n
            low, high = np.minimum(first, second), np.maximum(first, second)
            moments = np.empty(len(rows))
            moments[late], moments[~late] = (
                among[high[late] - n, low[late]],
                covariance[low[~late], high[~late]],
            )
            own: Array = np.bincount(rows, weights * moments, len(self._starts) - 1)
            return own[:m] + jacobian.outer @ jacobian.extended(np.zeros(n), own[m:])
        table = np.zeros((len(self._starts) - 1, len(self._places)))
        table[self._rows, self._columns] = entries
        extension = np.eye(len(self._places), n)
        for level in self._levels:
            extension[n:][level] = table[m:][level] @ extension
        own = np.bincount(rows, weights * (extension @ covariance @ extension.T)[first, second], len(table))
        for level in self._levels:
            own = own + table[:, n:][:, level] @ own[m:][level]
        return own[:m]
