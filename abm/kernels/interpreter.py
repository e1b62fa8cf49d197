"""The rates of a large model as a table of operations, run by one compiled loop that serves every model."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ode import native
from ode.common import Array
from ode.dynamics import System, Tape
from ode.model import TOTAL, Call, Expr, calls_in, folding, total_of, using

from .compiling import address_of, compiled, inlined
from .lane import ELAPSED, NOW, STATE, layout_for
from .simd import indices_at, reals_at

operate = inlined(native.operate)
_COPY = len(native.OPERATIONS)


def _run(address: int, first_constant: int) -> int:
    """The lane's first two constants say where the program is, and how long."""
    lane = reals_at(address)
    program = indices_at(int(lane[first_constant]))
    for k in range(0, 5 * int(lane[first_constant + 1]), 5):
        op, a, b = int(program[k]), lane[program[k + 2]], lane[program[k + 3]]
        lane[program[k + 1]] = a if op == _COPY else operate(op, a, b, lane[program[k + 4]])
    return 0


class Interpreted:
    """Serves as a `Kernel` for single runs. Its program must outlive every lane that points to it."""

    width = 1

    def __init__(
        self, system: System, results: Sequence[Expr], thinned: bool, kept: Sequence[Expr] = ()
    ) -> None:
        """The engine keeps the values of the sums `kept` up to date, in the rows after the state."""
        names = [*system.names, *(f"#kept{k}" for k in range(len(kept)))]
        known: dict[Expr, Expr] = {TOTAL: total_of(list(system.names))}
        # A sum of one compartment is that compartment, and keeps its own row.
        known |= {expr: name for expr, name in zip(kept, names[system.size :]) if expr not in system.names}
        shorter = folding(
            lambda leaf: known.get(leaf, leaf),
            lambda call, args: known.get(call) or Call(call.op, tuple(args)),
        )
        results = list(map(shorter, results))
        rows: dict[Expr, int] = {name: STATE + k for k, name in enumerate(names)}
        rows[ELAPSED] = NOW
        varies = using([*names, ELAPSED])
        calls = [call for call in calls_in(results) if varies(call)]
        fixed = list(
            dict.fromkeys(e for e in (*results, *(arg for c in calls for arg in c.args)) if not varies(e))
        )
        self.layout = layout_for(
            len(names), len(system.channels), 2 + len(fixed) + len(calls), len(results), thinned
        )
        rows |= {expr: self.layout.constants + 2 + k for k, expr in enumerate([*fixed, *calls])}
        steps = [
            (native.OPERATIONS.index(c.op), rows[c], *(rows[arg] for arg in c.args), 0, 0)[:5] for c in calls
        ]
        steps += [(_COPY, self.layout.rates + k, rows[expr], 0, 0) for k, expr in enumerate(results)]
        used = {*results, *(arg for call in calls for arg in call.args)}
        self.reads = np.array([name in used for name in names])
        self._program = np.array(steps, np.uint32).reshape(-1, 5)
        self._constants = Tape(
            [float(self._program.ctypes.data), float(len(steps)), *fixed], system.parameter_names
        )

    def constants_for(self, parameters: Sequence[Array]) -> Array:
        return np.ascontiguousarray(self._constants.over(list(np.array(parameters).T)))

    @cached_property
    def address(self) -> int:
        return address_of(compiled("interpreter", lambda: _run, 0, 0))
