"""The units that a model's formulas imply for its parameters, by dimensional analysis.

There are two base units, the person and the unit of time. A rate per person is per time, the rate of an entry
is people per time, a wait is a time, and a share has no unit.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from .calls import Call, Expr, folding
from .dimensions import PEOPLE, Dimensions
from .expressions import is_sum, names_in, parse, qualified, whole_name
from .features import has_time
from .schema import Schema
from .structure import ageing_rates


class Powers(NamedTuple):
    """The powers of the person and of the unit of time in a unit."""

    people: int
    time: int


_PURE, _COUNT, _TIME = Powers(0, 0), Powers(1, 0), Powers(0, 1)
_RATE, _FLOW = Powers(0, -1), Powers(1, -1)
# A name that no model can have, for one of the base unit that is being analysed.
_BASE = "#base"


def _known(model: Schema) -> Iterator[tuple[str | float, Powers]]:
    """The formulas whose place in the file gives their units."""
    yield from ((name, _COUNT) for name in dict.fromkeys([model.total, *map(whole_name, model.names)]))
    if has_time(model):
        yield "t", _TIME
    if model.mixing:
        yield from ((formula, _RATE) for formula in ("contacts", model.mixing.partners))
        yield from ((share, _PURE) for share in model.mixing.own_level.values())
    for kind in model.partnerships.values():
        yield from ((kind.share, _PURE), (kind.duration, _TIME))
    yield from ((rate, _RATE) for rate in ageing_rates(model).values() if rate)
    for transition in model.transitions:
        yield from ((share, _PURE) for share in transition.branches.values())
        if wait := transition.wait:
            yield from ((length, _TIME) for length in (wait.mean, wait.sd) if length)
        else:
            yield transition.rate, _RATE if transition.sources else _FLOW
    for campaign in model.campaigns:
        yield (campaign.share, _PURE) if campaign.share else (campaign.number or 0.0, _COUNT)


def _with_their_sources(names: set[str], formulas: list[tuple[Expr, str]]) -> set[str]:
    """These names, and all those in the formulas that define them."""
    while more := {used for expr, name in formulas if name in names for used in names_in(expr)} - names:
        names = names | more
    return names


def implied_units(model: Schema) -> dict[str, Powers]:
    """The units of those parameters and definitions whose units the formulas settle.

    In `beta * c` only the product has a known unit, so neither factor is listed. Nor is the k of `k / 365`,
    since a number may convert a unit. Nor is any name in a rate whose units contradict one another.
    """
    numbers = count()

    def join(call: Call, args: list[Expr]) -> Expr:
        if is_sum(call):
            return args[0]
        if call.op in ("*", "/"):
            args = [f"#n{next(numbers)}" if not names_in(arg) and arg != 1 else arg for arg in args]
        # The analysis takes the 1 in 1 - p for a pure number, and here so is the 1 in 1 + p.
        if call.op == "+" and 1 in args:
            return Call("-", tuple(args))
        return Call(call.op, tuple(args))

    plain = folding(lambda leaf: qualified(leaf).name if isinstance(leaf, str) else leaf, join)
    parts = {**model.compartments, **model.parameters}
    formulas = [
        *model.definitions.items(),
        *((whole_name(name), part.formula) for name, part in parts.items()),
    ]
    equal = [(plain(parse(text)), name) for name, text in dict.fromkeys(formulas) if isinstance(text, str)]
    known = [(plain(parse(text)), powers) for text, powers in _known(model)]
    names = dict.fromkeys([*map(whole_name, model.parameters), *model.definitions])
    counts = {model.total, *map(whole_name, model.names)}

    def solved(base: str) -> dict[str, int]:
        dimensions = Dimensions([_BASE])
        wanted = [(expr, getattr(powers, base)) for expr, powers in known if names_in(expr)]
        # What is known of a single name is surest, so it comes before what any sum implies.
        dimensions.require([(expr, power) for expr, power in wanted if expr in counts])
        dimensions.require(wanted)
        dimensions.require([(expr, name) for expr, name in equal if names_in(expr)])
        broken = [expr for expr, power in wanted if dimensions.of(expr) != ({PEOPLE: power} if power else {})]
        doubtful = _with_their_sources({name for expr in broken for name in names_in(expr)}, equal)
        forms = {name: dimensions.of(name) for name in names if name not in doubtful}
        settled = {name: form.get(PEOPLE, 0.0) for name, form in forms.items() if form.keys() <= {PEOPLE}}
        return {name: round(power) for name, power in settled.items() if abs(power - round(power)) < 1e-9}

    people, time = solved("people"), solved("time")
    return {name: Powers(people[name], time[name]) for name in names if name in people and name in time}
