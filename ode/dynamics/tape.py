"""Expressions as a table of operations that numpy works through a layer at a time.

For a model of many strata this is far quicker to prepare and to run than generated code. It takes complex
values too, which gives second derivatives without cancellation.
"""

from __future__ import annotations

import copy
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..common import Array
from ..model import COMPARISONS, Call, Expr, calls_in


def _ratio(a: Array, b: Array) -> Array:
    return np.where(a == 0, 0.0, a / b)


def _sign(a: Array) -> Array:
    return np.where(a.real < 0, -1.0, 1.0)


_VALUES: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": _ratio,
    "^": np.power,
    "neg": np.negative,
    "abs": lambda a: a * _sign(a),
    "floor": lambda a: np.floor(a.real),
    "ceil": lambda a: np.ceil(a.real),
    "min": lambda a, b: np.where(b.real < a.real, b, a),
    "max": lambda a, b: np.where(b.real > a.real, b, a),
    "ifelse": lambda c, a, b: np.where(c.real != 0, a, b),
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")},
    **{op: lambda a, b, test=test: test(a.real, b.real) for op, test in COMPARISONS.items()},
}


class Layer(NamedTuple):
    """One operation, from the cells `args` (argument, call) into the cells `into`."""

    op: str
    into: slice
    args: Array


class Tape:
    """The cells are the values of `names`, then `numbers`, then one for each operation.

    The first `fixed` layers are those of which `varies` is false.
    """

    def __init__(
        self, exprs: Sequence[Expr], names: Sequence[str], varies: Callable[[Expr], bool] | None = None
    ) -> None:
        depths: dict[Expr, int] = {}
        groups: dict[tuple[bool, int, str], list[Call]] = defaultdict(list)
        for call in calls_in(exprs):
            depth = 0
            for arg in call.args:
                if (below := depths.get(arg, 0)) > depth:
                    depth = below
            depths[call] = depth + 1
            groups[varies is None or varies(call), depth, call.op].append(call)
        ranked = sorted(groups.items())
        calls = [call for _, alike in ranked for call in alike]
        used = [*exprs, *(arg for call in calls for arg in call.args)]
        numbers = [leaf for leaf in dict.fromkeys(used) if not isinstance(leaf, (str, Call))]
        self.inputs, self.numbers = len(names), np.array(numbers, float)
        self.size = len(names) + len(numbers) + len(calls)
        cells = dict(zip([*names, *numbers, *calls], range(self.size)))
        places = np.fromiter(map(cells.__getitem__, used), int, len(used))
        self.results, places = places[: len(exprs)].copy(), places[len(exprs) :]
        self.layers: list[Layer] = []
        self.fixed = sum(not moves for moves, _, _ in groups)
        for (_, _, op), alike in ranked:
            first, count = cells[alike[0]], len(alike) * len(alike[0].args)
            args, places = places[:count].reshape(len(alike), -1).T.copy(), places[count:]
            self.layers.append(Layer(op, slice(first, first + len(alike)), args))

    @classmethod
    def of_layers(cls, inputs: int, numbers: Array, layers: list[Layer], results: Array) -> Tape:
        """A tape whose cells are numbered already."""
        tape = cls([], [])
        tape.inputs, tape.numbers, tape.layers, tape.results = inputs, numbers, layers, results
        tape.size = layers[-1].into.stop if layers else inputs + len(numbers)
        return tape

    def part(self, some: slice) -> Tape:
        """A tape for some of the expressions, which shares the work of preparing this one."""
        part = copy.copy(self)
        part.results = self.results[some]
        return part

    def inputs_of(self, results: Array) -> Array:
        """The mask of the names that the expressions with these numbers use."""
        needed = np.zeros(self.size, bool)
        needed[self.results[results]] = True
        for _, into, args in reversed(self.layers):
            needed[args[:, needed[into]]] = True
        return needed[: self.inputs]

    def _cells(self, inputs: Array) -> Array:
        """The first axis runs over the cells."""
        cells = np.empty((self.size, *inputs.shape[1:]), inputs.dtype)
        cells[: self.inputs] = inputs
        cells[self.inputs : self.inputs + len(self.numbers)].T[:] = self.numbers
        with np.errstate(all="ignore"):
            for op, into, args in self.layers:
                cells[into] = _VALUES[op](*cells.take(args, axis=0))
        return cells

    def __call__(self, values: Sequence[float] | Array) -> Array:
        return self._cells(np.asarray(values) * 1.0)[self.results]

    def over(self, values: Sequence[Any] | Array) -> Array:
        """The same for arrays that broadcast; the last axis runs over the expressions."""
        if not isinstance(values, np.ndarray):
            shape = np.broadcast_shapes(*{np.shape(value) for value in values})
            values = np.array([np.broadcast_to(value, shape) for value in values])
        shape, inputs = values.shape[1:], values.reshape(len(values), math.prod(values.shape[1:])) * 1.0
        batches = np.array_split(inputs, max(1, inputs.shape[1] * self.size // 4_000_000), axis=1)
        return np.hstack([self._cells(batch)[self.results] for batch in batches]).T.reshape(*shape, -1)
