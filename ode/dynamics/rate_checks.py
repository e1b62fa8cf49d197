"""Refuse a rate that is negative or not finite, and say which it is and why."""

import math

import numpy as np

from ..common import Array, InputError, Place, clip
from ..model import (
    TIME,
    TOTAL,
    Model,
    ageing_names,
    names_in,
    series_of,
)
from .system import system_of, vector


def bad_rate(model: Model, channel: int, state: Array, p: Array, when: str) -> InputError:
    """The error for a channel whose rate is negative or not finite."""
    system = system_of(model)
    bad, rate = system.channels[channel], system.rates(state, p)[channel]
    written: dict[str, tuple[object, Place]] = {
        t.name: (t.pace if t.wait else t.rate, ("transitions", k, "wait" if t.wait else "rate"))
        for k, t in enumerate(model.transitions)
    }
    for axis, name in ageing_names(model, system.layout).items() if system.layout else ():
        written[name] = model.strata[axis].ageing, ("strata", axis, "ageing")
    values, words = dict(zip(system.arguments, system.pack(state, p))), {TOTAL: model.total, TIME: "t"}
    # With strata a rate may use hundreds of counts; the parameters say more.
    names = sorted(
        names_in(bad.written), key=lambda name: (bool(system.layout) and name in model.compartments, name)
    )
    used = [f"{words.get(name, name)} = {values[name]:g}" for name in names[:12]]
    if system.timed:
        moving = series_of(model, "linear")
        used = [
            f"{n} = {moving[n].value_at(p[-1]):g}" if n in moving else text for n, text in zip(names, used)
        ]
    (text, place), detail = written[bad.group], f" ({', '.join(used)})" if used else ""
    name = bad.name.partition("#")[0] if system.layout else bad.name
    return InputError(
        f"the rate of {clip(name)}, {clip(text)}, is "
        f"{rate:g} {when}{detail}. "
        "A rate must be finite and not negative: change these values or the expression.",
        place,
    )


def check_rates(model: Model, p: Array | None = None, when: str = "at the start") -> None:
    """Refuse rates that are already impossible, before any time is spent."""
    system, x = system_of(model), model.initial
    p = vector(model) if p is None else p
    values = system.condition_values(p).tolist() if system.conditions else []
    for condition, value in zip(system.conditions, values):
        if not (condition.low <= value <= condition.high and math.isfinite(value)):
            raise InputError(f"{when}, {condition.problem.replace('{}', f'{value:.10g}')}", condition.place)
    # An infection's rate is zero while nobody is infected, so it is also tried with a few who are.
    for state in (x, x + 1e-6 * max(x.sum(), 1.0)):
        rates = system.rates(state, p)
        # For the few rates of a small model, this is much quicker than `min` and `max`. It too finds nan.
        if rates[rates.argmin()] >= 0 and rates[rates.argmax()] < np.inf:
            continue
        live = np.append(x > 0, True)[system.sources]
        judged = ~system.reads_state | live if state is x else system.infection & live
        for channel in np.flatnonzero(judged & (~np.isfinite(rates) | (~system.general & (rates < 0)))):
            raise bad_rate(model, int(channel), state, p, when)
