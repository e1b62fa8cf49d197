"""A model's transitions as single kinds of event, with definitions written out and rates scaled."""

from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from ..common import InputError
from .algebra import degree, divide, multiply, power, substitute
from .expressions import Expr, check_size, names_in, parse
from .schema import Schema

# No user's name can hold a '#'.
TOTAL = "#total"
SCALE = "#scale"


@dataclass(frozen=True)
class Channel:
    """One kind of event. A transition with several `from` compartments gives one channel for each.

    `rate` is per woman where there is a `source`, and the total otherwise. `written` is the rate with
    its definitions written out and before scaling.
    """

    name: str
    group: str
    source: int | None
    target: int | None
    change: dict[int, float]
    needs: dict[int, float]
    written: Expr
    rate: Expr
    flow: Expr
    infection: bool
    general: bool


def written_out(model: Schema) -> dict[str, Expr]:
    """Each definition, and the total, in terms of compartments and parameters alone."""
    parsed = {name: parse(text) for name, text in model.definitions.items()}
    order = TopologicalSorter({name: names_in(expr) & parsed.keys() for name, expr in parsed.items()})
    done: dict[str, Expr] = {model.total: TOTAL}
    try:
        for name in order.static_order():
            done[name] = check_size(substitute(parsed[name], done))
    except CycleError as error:
        loop = error.args[1]
        message = f"the definitions refer to one another in a circle ({' -> '.join(loop)}). Break it."
        raise InputError(message, ("definitions", loop[0])) from None
    return done


def scaled(expr: Expr, variables: Sequence[str], order: int) -> Expr:
    """s^order * f(x / s), without the divisions where f is homogeneous."""
    known = degree(expr, variables)
    if known is not None:
        return multiply(power(SCALE, order - known), expr)
    shrunk = substitute(expr, {name: divide(name, SCALE) for name in variables})
    return multiply(power(SCALE, float(order)), shrunk)


def channels_of(model: Schema, definitions: dict[str, Expr]) -> list[Channel]:
    channels = []
    variables = (*model.names, TOTAL)
    for transition in model.transitions:
        written = check_size(substitute(parse(transition.rate), definitions))
        rate = scaled(written, variables, 0 if transition.sources else 1)
        for source in transition.sources or (None,):
            taken = {source: 1.0} if source else transition.reactants
            given = {transition.target: 1.0} if transition.target else transition.products
            change = {model.index(n): given.get(n, 0.0) - taken.get(n, 0.0) for n in taken | given}
            channel = Channel(
                name=f"{transition.name}:{source}" if len(transition.sources) > 1 else transition.name,
                group=transition.name,
                source=model.index(source) if source else None,
                target=model.index(transition.target) if transition.target else None,
                change={index: step for index, step in change.items() if step},
                needs={index: -step for index, step in change.items() if step < 0},
                written=written,
                rate=rate,
                flow=multiply(rate, source) if source else rate,
                infection=transition.infection,
                general=bool(transition.reactants or transition.products),
            )
            channels.append(channel)
    return channels
