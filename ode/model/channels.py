"""A model's transitions as single kinds of event, with definitions written out and rates scaled."""

from collections.abc import Callable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from ..common import InputError, at
from .algebra import degrees_in, divide, multiply, power, substitute, substituting
from .calls import Expr
from .channel import Channel, Condition
from .dimensions import output_orders
from .expressions import SCALE, TIME, TOTAL, check_size, names_in, parse
from .features import has_time
from .model import Model, formulas_in_order
from .selecting import structure_of
from .series import in_time
from .structure import Expansion, Law, scope_of


class Equations(NamedTuple):
    """`remarks` and `reshaped` are as in `Expansion`."""

    channels: list[Channel]
    outputs: list[Expr]
    conditions: list[Condition]
    remarks: list[str]
    reshaped: Sequence[tuple[str, Law, Law]] = ()


def written_out(model: Model) -> dict[str, Expr]:
    """For a model without strata: each definition, and the total, in terms of compartments and parameters."""
    parsed = {name: parse(text) for name, text in model.definitions.items()}
    order = TopologicalSorter({name: names_in(expr) & parsed.keys() for name, expr in parsed.items()})
    done: dict[str, Expr] = {model.total: TOTAL, "t": TIME} if has_time(model) else {model.total: TOTAL}
    try:
        for name in order.static_order():
            done[name] = check_size(substitute(parsed[name], done))
    except CycleError as error:
        loop = error.args[1]
        message = f"the definitions refer to one another in a circle ({' -> '.join(loop)}). Break it."
        raise InputError(message, ("definitions", loop[0])) from None
    return done


def scaling(variables: Sequence[str]) -> Callable[[Expr, int], Expr]:
    """Gives s^order * f(x / s), without the divisions where f is homogeneous."""
    degree, shrunk = degrees_in(variables), substituting({name: divide(name, SCALE) for name in variables})

    def scaled(expr: Expr, order: int) -> Expr:
        known = degree(expr)
        if known is not None:
            return multiply(power(SCALE, order - known), expr)
        return multiply(power(SCALE, float(order)), shrunk(expr))

    return scaled


def _without_strata(model: Model) -> Equations:
    definitions, channels = written_out(model), []
    index = {name: k for k, name in enumerate(model.names)}
    for transition in model.transitions:
        written = check_size(substitute(parse(transition.rate), definitions))
        for source in transition.sources or (None,):
            taken = {source: 1.0} if source else transition.reactants
            given = {transition.target: 1.0} if transition.target else transition.products
            change = {index[n]: given.get(n, 0.0) - taken.get(n, 0.0) for n in taken | given}
            name = f"{transition.name}:{source}" if len(transition.sources) > 1 else transition.name
            channel = Channel(
                name=name,
                group=transition.name,
                source=index[source] if source else None,
                target=index[transition.target] if transition.target else None,
                change={index: step for index, step in change.items() if step},
                written=written,
                infection=transition.infection,
                general=bool(transition.reactants or transition.products),
                labels=(transition.name, name),
            )
            channels.append(channel)
    return Equations(channels, [definitions.get(name, name) for name in model.outputs], [], [])


def _as_written(model: Model) -> Equations:
    layout = structure_of(model)
    if layout is None:
        return _without_strata(model)
    scope = scope_of(model, layout)
    for name in model.definitions:
        with at("definitions", name):
            scope.needs(scope.lowered(name))
    with at("outputs"):
        outputs = [scope.read(scope.lowered(name), {}) for name in model.outputs]
    expansion = Expansion(model, layout)
    return Equations(
        expansion.channels, outputs, expansion.conditions, list(expansion.remarks), list(expansion.reshaped)
    )


def scaled_flows(model: Model, channels: Sequence[Channel]) -> list[Expr]:
    """Each channel's flow with a series left as its name, and without the scale where that is 1."""
    names = model.names
    scaled = scaling((*names, TOTAL)) if model.scale != 1 else lambda expr, _: expr
    return [
        scaled(c.written, 1) if c.source is None else multiply(scaled(c.written, 0), names[c.source])
        for c in channels
    ]


def _output_orders(model: Model, found: Equations) -> tuple[list[tuple[Expr, int]], list[str]]:
    if not model.outputs:
        return [], []
    rates = [(channel.written, int(channel.source is None)) for channel in found.channels]
    formulas = [(expr, name) for name, expr in formulas_in_order(model).items()]
    return output_orders(dict(zip(model.outputs, found.outputs)), (*model.names, TOTAL), [rates, formulas])


def equations_of(model: Model) -> Equations:
    found, names = _as_written(model), model.names
    orders, remarks = _output_orders(model, found)
    scaled, of_time = scaling((*names, TOTAL)), in_time(model)
    timed = substituting(of_time) if of_time else lambda expr: expr
    channels = []
    for channel in found.channels:
        rate = scaled(timed(channel.written), int(channel.source is None))
        flow = rate if channel.source is None else multiply(rate, names[channel.source])
        channels.append(channel.with_rate(rate, flow))
    return found._replace(
        channels=channels,
        outputs=[scaled(timed(output), order) for output, order in orders],
        remarks=found.remarks + remarks,
        conditions=[c._replace(expr=timed(c.expr)) for c in found.conditions],
    )
