"""Write the part of each kernel that depends on the model: its rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from ode.common import Array, sizes
from ode.dynamics import Emitter, Function, System
from ode.model import (
    CLOSE,
    OPEN,
    START,
    TIME,
    TOTAL,
    Call,
    Expr,
    parse,
    substitute,
    substituting,
    upper_bounds,
)

from . import simd
from .compiling import address_of, compiled
from .interpreted import Interpreted
from .lane import (
    ELAPSED,
    NOW,
    STATE,
    Layout,
    layout_for,
)

# Steps after which a kernel returns to its driver, so that it can be interrupted.
STEPS_PER_CALL = 100_000


@dataclass(frozen=True)
class Kernel:
    """Generated source. What depends on parameters alone comes in as `constants`, so a sweep compiles
    once.
    """

    source: str
    layout: Layout
    constants: Function
    width: int

    def constants_for(self, parameters: Sequence[Array]) -> Array:
        return np.ascontiguousarray(self.constants.over(list(np.array(parameters).T)))

    @cached_property
    def address(self) -> int:
        return address_of(compiled(f"{self.width}\n{self.source}", self._loop, 0, 0))

    def _loop(self) -> Callable[[int, int], int]:
        step: Any = simd.traced(self.source, self.width)

        def once(address: int, blocks: int) -> int:
            return step(address)

        return once


Rate = tuple[Expr, int | None]


def _needs(system: System, channel: int | None) -> dict[int, float]:
    """The counts that a channel waits for. A constant rate per woman stops by itself."""
    if channel is None or not (system.general[channel] or system.reads_state[channel]):
        return {}
    return system.channels[channel].needs


def write_rates(
    system: System, rates: Sequence[Rate], thinned: bool = False
) -> tuple[list[str], Layout, Function]:
    """Lines that set a0, a1, ... to the rates. A channel's is 0 while it lacks the women it would take."""
    n, names = system.size, {TOTAL: "everyone", ELAPSED: "now"}
    emitter = Emitter({name: f"x{i}" for i, name in enumerate(system.names)} | names, hoist=True)
    results: list[str] = []
    for rate, channel in rates:
        code = emitter.emit(rate)
        for index, count in _needs(system, channel).items():
            code = f"where(x{index} >= {float(count)!r}, {code}, 0.0)"
        results.append(f"a{len(results)} = {code}")
    layout = layout_for(n, len(system.channels), len(emitter.constants), len(rates), thinned)
    lines = [f"x{i} = block[{STATE + i}]" for i in range(n)] + [f"now = block[{NOW}]"] * thinned
    lines.append("everyone = " + " + ".join(f"x{i}" for i in range(n)))
    lines += [f"c{k} = block[{layout.constants + k}]" for k in range(len(emitter.constants))]
    return lines + emitter.lines + results, layout, Function(list(emitter.constants), system.parameter_names)


def _function(lines: list[str]) -> str:
    return "\n    ".join(["def step(block):", *lines]) + "\n"


def guarded(system: System, rate: Expr, channel: int | None) -> Expr:
    for index, count in _needs(system, channel).items():
        rate = Call("ifelse", (Call(">=", (system.names[index], float(count))), rate, 0.0))
    return rate


def at_the_moment(time: str = "min(max(start + now, open), close)") -> Callable[[Expr], Expr]:
    """Puts a run's own clock in the place of t."""
    ends: dict[str, Expr] = {"start": START, "open": OPEN, "close": CLOSE, "now": ELAPSED}
    return substituting({TIME: substitute(parse(time), ends)})


def _in_time(rates: Sequence[Rate], thinned: bool) -> list[Rate]:
    """Bounds and then the rates of the moment; or the rates at the middle of the window."""
    timed = at_the_moment() if thinned else at_the_moment("(open + close) / 2")
    highest = upper_bounds([rate for rate, _ in rates])
    bounds = [(bound, channel) for bound, (_, channel) in zip(highest, rates)]
    return bounds * thinned + [(timed(rate), channel) for rate, channel in rates]


def is_interpreted(system: System, rates: int = 0) -> bool:
    return system.expanded and max(system.operations, rates) > sizes.GENERATED_OPERATIONS


def rates_kernel(
    system: System, rates: Sequence[Rate], *, exact: bool = True, tabled: bool = False
) -> Kernel | Interpreted:
    """Puts the rates of one run into its rows. Each comes with the number of its channel, if it has one."""
    thinned = system.timed and exact
    rates = _in_time(rates, thinned) if system.timed else rates
    if tabled or is_interpreted(system, len(rates)):
        return Interpreted(system, [guarded(system, *rate) for rate in rates], thinned)
    lines, layout, constants = write_rates(system, rates, thinned)
    lines += [f"block[{layout.rates + j}] = a{j}" for j in range(len(rates))]
    return Kernel(_function(lines), layout, constants, 1)


def interpreted_kernel(system: System, rates: Sequence[Rate], kept: Sequence[Expr]) -> Interpreted:
    """As `rates_kernel`, for an engine that keeps some sums itself."""
    rates = _in_time(rates, True) if system.timed else rates
    return Interpreted(system, [guarded(system, *rate) for rate in rates], system.timed, kept)


def flow_rates(system: System) -> list[Rate]:
    return [(flow, j) for j, flow in enumerate(system.flow_formulas)]


@lru_cache(maxsize=64)
def flows_kernel(system: System, exact: bool = True, tabled: bool = False) -> Kernel | Interpreted:
    return rates_kernel(system, flow_rates(system), exact=exact, tabled=tabled)
