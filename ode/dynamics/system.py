"""A model's equations as numbers: flows, stoichiometry and exact derivatives.

Everything here depends on the model's structure and not on its parameter values, so that one
`System` serves a whole sweep.
"""

from functools import cached_property

import numpy as np

from ..common import Array
from ..model import (
    SCALE,
    TOTAL,
    Expr,
    Model,
    channels_of,
    derivative,
    has_switch,
    names_in,
    scaled,
    written_out,
)
from .codegen import Function


class System:
    """Below, x is a state and p the parameter values followed by the scale, as `vector` gives them."""

    def __init__(self, model: Model) -> None:
        self.names = model.names
        self.size = len(self.names)
        self.state_names = (*self.names, TOTAL)
        self.parameter_names = (*model.parameters, SCALE)
        self.arguments = self.state_names + self.parameter_names
        self.definitions = written_out(model)
        self.channels = channels_of(model, self.definitions)
        self.infected = np.array([c.infected for c in model.compartments.values()])
        self.partnered = np.array([c.partnered for c in model.compartments.values()])
        self.infection = np.array([channel.infection for channel in self.channels])
        self.stoichiometry = np.zeros((self.size, len(self.channels)))
        for column, channel in enumerate(self.channels):
            self.stoichiometry[list(channel.change), column] = list(channel.change.values())
        self._outputs = [scaled(self.definitions.get(n, n), self.state_names, 1) for n in model.outputs]
        self._flows = Function([channel.flow for channel in self.channels], self.arguments)
        self._derivatives: dict[str, tuple[tuple[Array, ...], Function]] = {}

    @cached_property
    def named_by_rates(self) -> Array:
        """Whether each channel's rate names each compartment. `reads_total` is the same for the total."""
        used = [names_in(channel.written) for channel in self.channels]
        return np.array([[name in names for name in self.names] for names in used])

    @cached_property
    def reads_total(self) -> Array:
        return np.array([TOTAL in names_in(channel.written) for channel in self.channels])

    @cached_property
    def reads_state(self) -> Array:
        return self.reads_total | self.named_by_rates.any(axis=1)

    @cached_property
    def switches(self) -> Array:
        """The channels whose rate may be zero in some states and not in others."""
        return self.reads_state & np.array([has_switch(channel.written) for channel in self.channels])

    @cached_property
    def overdrawable(self) -> Array:
        """The compartments from which a flow might go on when they are empty, as fixed doses do."""
        general = np.array([channel.general for channel in self.channels])
        return ((self.stoichiometry < 0) & self.reads_state | (self.stoichiometry != 0) & general).any(axis=1)

    def pack(self, x: Array, p: Array) -> list[float]:
        state = x.tolist()
        return [*state, sum(state), *p.tolist()]

    def _pack_many(self, x: Array, p: Array) -> list[Array]:
        return [*np.moveaxis(x * 1.0, -1, 0), x.sum(axis=-1) * 1.0, *np.moveaxis(p, -1, 0)]

    def flows(self, x: Array, p: Array) -> Array:
        """The total rate of each channel, for one state or for an array of them."""
        if x.ndim == 1:
            return np.array(self._flows(self.pack(x, p)))
        return self._flows.over(self._pack_many(x, p))

    @cached_property
    def _rates(self) -> Function:
        return Function([channel.rate for channel in self.channels], self.arguments)

    def rates(self, x: Array, p: Array) -> Array:
        """As `flows`, but per woman for the channels that have a source."""
        return np.array(self._rates(self.pack(x, p)))

    @cached_property
    def _output_function(self) -> Function:
        return Function(self._outputs, self.arguments)

    def outputs(self, x: Array, p: Array) -> Array:
        if not self._outputs:
            return np.empty((*x.shape[:-1], 0))
        return self._output_function.over(self._pack_many(x, p))

    def _nonzero_derivatives(self, by: str, x: Array, p: Array) -> tuple[tuple[Array, ...], list[float]]:
        """Their places, in which the total comes after the compartments, and their values."""
        if by not in self._derivatives:
            entries: list[tuple[tuple[int, ...], Expr]] = [
                ((j,), c.flow) for j, c in enumerate(self.channels)
            ]
            for letter in by:
                names = self.state_names if letter == "x" else self.parameter_names
                position = {name: k for k, name in enumerate(names)}
                entries = [
                    ((*index, position[name]), derivative(expr, name))
                    for index, expr in entries
                    for name in sorted(names_in(expr) & position.keys())
                ]
            places = np.array([index for index, _ in entries], dtype=int).reshape(-1, len(by) + 1)
            self._derivatives[by] = tuple(places.T), Function([expr for _, expr in entries], self.arguments)
        where, function = self._derivatives[by]
        return where, function(self.pack(x, p))

    def derivatives(self, by: str, x: Array, p: Array) -> Array:
        """Derivatives of the flows: an axis for the channels, then one for each 'x' or 'p' in `by`."""
        where, values = self._nonzero_derivatives(by, x, p)
        sizes = [len(self.state_names if letter == "x" else self.parameter_names) for letter in by]
        result = np.zeros((len(self.channels), *sizes))
        result[where] = values
        for axis, letter in enumerate(by, 1):
            if letter == "x":
                # The total is an argument of its own, and moves with every compartment.
                result = result.swapaxes(axis, -1)
                result = (result[..., :-1] + result[..., -1:]).swapaxes(axis, -1)
        return result

    def second_along(self, x: Array, p: Array, direction: Array, then: str = "x") -> Array:
        """The flows' slope along a direction of the state, differentiated by each 'x' or each 'p'."""
        (channel, first, second), values = self._nonzero_derivatives("x" + then, x, p)
        weights = np.append(direction, direction.sum())[first]
        result = np.zeros(
            (len(self.channels), len(self.state_names if then == "x" else self.parameter_names))
        )
        np.add.at(result, (channel, second), np.where(weights != 0, values, 0.0) * weights)
        return result[:, :-1] + result[:, -1:] if then == "x" else result

    def drift(self, x: Array, p: Array) -> Array:
        return self.stoichiometry @ self.flows(x, p)

    def jacobian(self, x: Array, p: Array) -> Array:
        return self.stoichiometry @ self.derivatives("x", x, p)


_SYSTEMS: dict[object, System] = {}


def system_of(model: Model) -> System:
    key = (
        tuple((name, c.infected, c.partnered) for name, c in model.compartments.items()),
        tuple(model.parameters),
        tuple(model.definitions.items()),
        tuple(
            (t.name, t.sources, t.target, t.rate, t.infection, *t.reactants.items(), 0, *t.products.items())
            for t in model.transitions
        ),
        model.total,
        model.outputs,
    )
    system = _SYSTEMS.get(key)
    if system is None:
        if len(_SYSTEMS) > 256:
            _SYSTEMS.clear()
        system = _SYSTEMS[key] = System(model)
    return system


def vector(model: Model) -> Array:
    return np.array([*model.values.values(), model.scale])
