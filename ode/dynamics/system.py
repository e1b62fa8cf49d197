"""A model's equations as numbers: flows, stoichiometry and exact derivatives.

Everything here depends on the model's structure and not on its parameter values, so that one
`System` serves a whole sweep.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from ..common import Array, sizes, without_collection
from ..model import (
    CLOCK,
    SCALE,
    TIME,
    TOTAL,
    Expr,
    Model,
    calls_in,
    equations_of,
    finding_switches,
    names_in,
    next_value,
    parse,
    qualified,
    series_of,
    structure_of,
    using,
    written_formulas,
    written_out,
)
from .codegen import Function
from .derivatives import Derivatives, SecondDerivatives, SymbolicDerivatives
from .linear import Factored, Jacobian, Matrix, finite
from .tape import Tape
from .tape_derivatives import TapeDerivatives


class Steps(NamedTuple):
    """The stoichiometry as a list: a channel changes a compartment by a step."""

    compartments: Array
    channels: Array
    steps: Array


class System:
    """Below, x is a state and p the values of `parameter_names`, as `vector` gives them.

    A `timed` system has rates that change between scheduled times, and p ends with the time. An `expanded`
    one comes from strata, or is as large, so that its size decides how it is best computed.
    """

    @without_collection()
    def __init__(self, model: Model) -> None:
        self.names = model.names
        self.size = len(self.names)
        self.layout = structure_of(model)
        self.channels, self._outputs, self.conditions, self.remarks, self.reshaped = equations_of(model)
        self.definitions = {} if self.layout else written_out(model)
        self.flow_formulas = [channel.flow for channel in self.channels]
        lines = list(map(next_value, series_of(model, "linear")))
        everything = (*self.flow_formulas, *self._outputs, *(c.expr for c in self.conditions))
        self.timed = bool(lines) or (model.format > 1 and any(map(using([TIME]), everything)))
        self.state_names = (*self.names, TOTAL)
        self.parameter_names = (*model.parameters, SCALE, *lines, *CLOCK * self.timed)
        self.arguments = self.state_names + self.parameter_names
        self.infected = np.array([c.infected for c in model.compartments.values()])
        self.partnered = np.array([c.partnered for c in model.compartments.values()])
        self.infection = np.array([channel.infection for channel in self.channels])
        self.general = np.array([channel.general for channel in self.channels])
        self.sources = np.array([-1 if c.source is None else c.source for c in self.channels])
        self.expanded = bool(self.layout) or sizes.is_as_large_as_strata(self.size, len(self.channels))
        self._formulas = list(written_formulas(model).values())
        self._derivatives: dict[str, Derivatives] = {}
        self._used: dict[bytes, Array] = {}
        self.sparse = sizes.is_sparse(self.size)

    @cached_property
    def operations(self) -> int:
        return len(calls_in(self.flow_formulas))

    def function(self, exprs: list[Expr]) -> Function | Tape:
        """Expressions of the `arguments`, in whichever form is the quicker."""
        is_long = sizes.uses_tape(len(exprs), self.expanded) or sizes.uses_tape(
            len(calls_in(exprs)) + len(exprs), self.expanded
        )
        return (Tape if is_long else Function)(exprs, self.arguments)

    @cached_property
    def _is_taped(self) -> bool:
        # Counting the operations takes time, and the channels alone may be enough.
        count = len(self.channels)
        return sizes.uses_tape(count, self.expanded) or sizes.uses_tape(
            self.operations + count, self.expanded
        )

    @cached_property
    @without_collection()
    def _tape(self) -> Tape:
        """The flows and then the rates, which are parts of them."""
        return Tape([*self.flow_formulas, *(channel.rate for channel in self.channels)], self.arguments)

    @cached_property
    def _flows(self) -> Function | Tape:
        if self._is_taped:
            return self._tape.part(slice(len(self.channels)))
        return Function(self.flow_formulas, self.arguments)

    @cached_property
    def steps(self) -> Steps:
        rows = [(i, j, step) for j, channel in enumerate(self.channels) for i, step in channel.change.items()]
        table = np.array(rows).reshape(-1, 3).T
        return Steps(table[0].astype(int), table[1].astype(int), table[2].copy())

    def matrix(self, values: Array, places: tuple[Array, Array], shape: tuple[int, int]) -> Matrix:
        """A matrix with these entries, in the form that suits the system's size."""
        if self.sparse:
            from scipy import sparse

            return sparse.csr_array((values, places), shape)
        matrix = np.zeros(shape)
        matrix[places] = values
        return matrix

    @cached_property
    def stoichiometry(self) -> Matrix:
        return self.matrix(self.steps.steps, self.steps[:2], (self.size, len(self.channels)))

    def changed_by(self, channels: Array, sign: int) -> Array:
        """The compartments that these channels give to (1) or take from (-1)."""
        rows, columns, steps = self.steps
        return np.bincount(rows[channels[columns] & (steps * sign > 0)], minlength=self.size) > 0

    def changing(self, compartments: Array, sign: int) -> Array:
        """The channels that give to (1) or take from (-1) these compartments."""
        rows, columns, steps = self.steps
        return np.bincount(columns[compartments[rows] & (steps * sign > 0)], minlength=len(self.channels)) > 0

    def arguments_of(self, channels: Array) -> Array:
        """The mask of the `arguments` that these channels' rates use."""
        key = channels.tobytes()
        if key not in self._used:
            chosen = np.flatnonzero(channels)
            if self._is_taped:
                used = self._tape.inputs_of(len(self.channels) + chosen)
            else:
                rates = [self.channels[j].rate for j in chosen.tolist()]
                names = {*rates, *(arg for call in calls_in(rates) for arg in call.args)}
                used = np.array([name in names for name in self.arguments])
            self._used[key] = used
        return self._used[key].copy()

    def named_by(self, channels: Array) -> Array:
        """The compartments that these channels' rates name. `reads_total` tells of the total."""
        return self.arguments_of(channels)[: self.size]

    def parameters_of(self, channels: Array) -> Array:
        """The mask of the `parameter_names` that these channels' rates use."""
        return self.arguments_of(channels)[len(self.state_names) :]

    @cached_property
    def spelt_out(self) -> Array:
        """The compartments that a rate uses by name, and not only as part of a stratum's size."""
        named = self.named_by(np.ones(len(self.channels), bool))
        if self.layout is None:
            return named
        words = {qualified(name).name for text in self._formulas for name in names_in(parse(text))}
        return named & [slot.cell.kind in words for slot in self.layout.slots.values()]

    def _reading(self, names: Sequence[str]) -> Array:
        uses = using(names)
        return np.array([uses(channel.written) for channel in self.channels], bool)

    @cached_property
    def reads_total(self) -> Array:
        return self._reading([TOTAL])

    @cached_property
    def reads_state(self) -> Array:
        return self._reading(self.state_names)

    @cached_property
    def switches(self) -> Array:
        """The channels whose rate may be zero in some states and not in others."""
        has_switch = finding_switches()
        return self.reads_state & np.array([has_switch(channel.written) for channel in self.channels])

    @cached_property
    def overdrawable(self) -> Array:
        """The compartments from which a flow might go on when they are empty, as fixed doses do."""
        return self.changed_by(self.reads_state | self.general, -1) | self.changed_by(self.general, 1)

    @cached_property
    def spreading(self) -> Array:
        """The compartments that can come back from nearly nothing."""
        return self.infected if self.infected.any() else np.full(self.size, self.reads_state.any())

    def pack(self, x: Array, p: Array) -> Any:
        """The values of the `arguments`: an array for a tape, and a list for generated code."""
        if self._is_taped:
            return np.concatenate([x, [x.sum()], p])
        state = x.tolist()
        return [*state, sum(state), *p.tolist()]

    def _pack_many(self, x: Array, p: Array) -> Any:
        """One array for a tape, which would be slow to gather thousands; a list for generated code."""
        if not self._is_taped:
            return [*np.moveaxis(x * 1.0, -1, 0), x.sum(axis=-1) * 1.0, *np.moveaxis(p, -1, 0)]
        shape = np.broadcast_shapes(x.shape[:-1], p.shape[:-1])
        parts = [np.broadcast_to(part, (*shape, part.shape[-1])) for part in (x, x.sum(-1, keepdims=True), p)]
        return np.moveaxis(np.concatenate(parts, axis=-1) * 1.0, -1, 0)

    def flows(self, x: Array, p: Array) -> Array:
        """The total rate of each channel, for one state or for an array of them."""
        if x.ndim > 1:
            return self._flows.over(self._pack_many(x, p))
        return np.asarray(self._flows(self.pack(x, p)))

    @cached_property
    def _rates(self) -> Function | Tape:
        if self._is_taped:
            return self._tape.part(slice(len(self.channels), None))
        return self.function([channel.rate for channel in self.channels])

    @cached_property
    def _conditions(self) -> Function | Tape:
        return self.function([condition.expr for condition in self.conditions])

    def condition_values(self, p: Array) -> Array:
        return np.array(self._conditions(self.pack(np.zeros(self.size), p)))

    def allows(self, x: Array, p: Array) -> Array:
        """For arrays of x and p: whether the conditions hold, and no rate is negative or nan."""
        values = self._pack_many(x, p)
        # An infection's rate is zero while nobody is infected, so it is also tried with a few who are.
        seeded = self._pack_many(x + 1e-6 * np.maximum(x.sum(axis=-1, keepdims=True), 1.0), p)
        allowed = ((self._rates.over(values) >= 0) & (self._rates.over(seeded) >= 0)).all(axis=-1)
        if self.conditions:
            found, (low, high) = self._conditions.over(values), np.array([c[1:3] for c in self.conditions]).T
            allowed &= ((low <= found) & (found <= high) & np.isfinite(found)).all(axis=-1)
        return np.asarray(allowed)

    def rates(self, x: Array, p: Array) -> Array:
        """As `flows`, but per woman for the channels that have a source."""
        return np.array(self._rates(self.pack(x, p)))

    def fastest_exit(self, x: Array, p: Array) -> float:
        """The highest rate at which people leave a compartment."""
        return float(np.bincount(self.sources + 1, np.abs(finite(self.rates(x, p))))[1:].max(initial=0))

    @cached_property
    def _output_function(self) -> Function:
        return Function(self._outputs, self.arguments)

    def outputs(self, x: Array, p: Array) -> Array:
        if not self._outputs:
            return np.empty((*x.shape[:-1], 0))
        return self._output_function.over(self._pack_many(x, p))

    def _symbolic_derivatives(self, by: str) -> SymbolicDerivatives:
        variables = self.names if by == "x" else self.parameter_names
        return SymbolicDerivatives(self.flow_formulas, variables, self.arguments, self.function, by == "x")

    def _derivatives_by(self, by: str) -> Derivatives:
        if by not in self._derivatives:
            if isinstance(self._flows, Tape):
                variables = self.names if by == "x" else self.parameter_names
                self._derivatives[by] = TapeDerivatives(self._flows, variables, self.arguments, by == "x")
            else:
                self._derivatives[by] = self._symbolic_derivatives(by)
        return self._derivatives[by]

    @cached_property
    def _twice_differentiable(self) -> SymbolicDerivatives:
        first = self._derivatives_by("x")
        return first if isinstance(first, SymbolicDerivatives) else self._symbolic_derivatives("x")

    def derivatives(self, by: str, x: Array, p: Array) -> Jacobian:
        """The exact derivatives of the flows by the state ("x") or by the parameters ("p")."""
        return self._derivatives_by(by).at(self.pack(x, p), self.sparse)

    def factored_derivatives(self, x: Array, p: Array) -> Factored:
        """Those by the state, in the form of a large system whatever its size."""
        return cast(Factored, self._derivatives_by("x").at(self.pack(x, p), True))

    def second_along(self, x: Array, p: Array, direction: Array, by: str = "x") -> SecondDerivatives:
        """The rate at which `derivatives` change along a direction of the state, by a complex step."""
        step = 1e-50 * (np.abs(x).sum() or 1.0) / (np.abs(direction).sum() or 1.0)
        moved = x + 1j * step * direction
        values = np.concatenate([moved, [moved.sum()], p])
        return SecondDerivatives(self._derivatives_by(by).at(values, self.sparse), step)

    def curvature(self, x: Array, p: Array, covariance: Array) -> Array:
        """The flows' second derivatives, weighted by a covariance of the state."""
        return self._twice_differentiable.curvature(self.pack(x, p), self.sparse, covariance)

    def drift(self, x: Array, p: Array) -> Array:
        return np.asarray(self.stoichiometry @ self.flows(x, p))

    def jacobian(self, x: Array, p: Array) -> Jacobian:
        return self.stoichiometry @ self.derivatives("x", x, p)


_SYSTEMS: dict[object, System] = {}


def _later_parts(model: Model) -> tuple[object, ...]:
    more = tuple(
        (t.wait, t.read_for, *t.only.items(), 0, *t.into.items(), 0, *t.branches.items())
        for t in model.transitions
    )
    strata = (
        structure_of(model),
        tuple(model.strata.values()),
        model.mixing and model.mixing.key,
        model.time_unit,
    )
    return more, strata, tuple(series_of(model, "linear"))


# The models that were last asked about. A sweep's models share its transitions, which are slow to compare.
_latest: list[tuple[Model, str, System]] = []


def _transitions(model: Model) -> str:
    parts = [
        (t.name, t.sources, t.target, t.rate, t.infection, t.reactants, t.products) for t in model.transitions
    ]
    return repr(parts)


def system_of(model: Model) -> System:
    transitions = None
    for known, text, found in _latest[:]:
        if known is model:
            return found
        transitions = text if known.transitions is model.transitions else transitions
    transitions = transitions or _transitions(model)
    parts = [*model.compartments.values(), *model.parameters.values()] if model.outputs else []
    key = (
        tuple([(name, c.infected, c.partnered) for name, c in model.compartments.items()]),
        tuple(model.parameters),
        tuple(model.definitions.items()),
        transitions,
        model.total,
        model.outputs,
        # The formulas of starting values help to tell a ratio from a count.
        tuple(part.formula for part in parts),
        model.format > 1 and _later_parts(model),
    )
    system = _SYSTEMS.get(key)
    if system is None:
        if len(_SYSTEMS) > 256 or sum(known.size for known in list(_SYSTEMS.values())) > 20_000:
            _SYSTEMS.clear()
        system = _SYSTEMS[key] = System(model)
    _latest[:] = [(model, transitions, system), *_latest[:2]]
    return system


def vector(model: Model, values: dict[str, float] | None = None, time: float | None = None) -> Array:
    """p at the model's start, or from `time` on, when the parameters have these values."""
    p = [*(model.values if values is None else values).values(), model.scale]
    if model.format == 1 or not system_of(model).timed:
        return np.array(p)
    time, lines = model.start_time if time is None else time, series_of(model, "linear").values()
    knots = {knot for times in {line.at for line in lines} for knot in times}
    end = min((knot for knot in knots if knot > time + 1e-12 * abs(time)), default=time + max(1.0, abs(time)))
    return np.array(
        [*p, *(line.value_at(end) for line in lines), time, end, model.start_time, time, time, time]
    )


def at_time(p: Array, time: float) -> Array:
    """For a timed system: p with the time moved on, within its window."""
    return np.append(p[:-1], min(max(time, p[-3]), p[-2]))
