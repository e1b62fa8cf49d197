"""Write the part of each kernel that depends on the model: its rates, and Gillespie's step.

A kernel keeps a run in one column (a lane) of a block of numbers. `Layout` says what each row holds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ode.common import Array
from ode.dynamics import Emitter, Function, System
from ode.model import TOTAL, Channel, Expr, names_in

from . import simd
from .compiling import address_of, compiled

WIDTH = 16
NOW, STOP, FLAG, LOW, HIGH, RNG, STATE = 0, 1, 2, 3, 4, 5, 9
# What FLAG can say of a lane.
RUNNING, AT_STOP, CROSSED, BAD_RATE = 0.0, 1.0, 2.0, 3.0
# Steps after which a kernel returns to its driver, so that it can be interrupted.
PATIENCE = 100_000


class Layout(NamedTuple):
    """The sizes, then the first row of each part that follows the state."""

    compartments: int
    channels: int
    counts: int
    watch: int
    constants: int
    rates: int
    end: int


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
        stride = self.layout.end * self.width * 8

        def once(address: int, blocks: int) -> int:
            return step(address)

        def until_flagged(address: int, blocks: int) -> int:
            for _ in range(PATIENCE):
                flagged = 0
                for block in range(blocks):
                    flagged |= step(address + block * stride)
                if flagged:
                    break
            return 0

        return once if self.width == 1 else until_flagged


def _write_rates(
    system: System, flows: Sequence[tuple[Expr, Channel | None]]
) -> tuple[list[str], Layout, Function]:
    """Lines that set a0, a1, ... to the flows. A channel's is 0 while it lacks the women it would take."""
    n, channels = system.size, len(system.channels)
    emitter = Emitter(
        {name: f"x{i}" for i, name in enumerate(system.names)} | {TOTAL: "everyone"}, hoist=True
    )
    results: list[str] = []
    for flow, channel in flows:
        code = emitter.emit(flow)
        if channel and (channel.general or depends_on_state(system, channel)):
            for index, count in channel.needs.items():
                code = f"where(x{index} >= {float(count)!r}, {code}, 0.0)"
        results.append(f"a{len(results)} = {code}")
    first = STATE + 2 * n + channels
    rates = first + len(emitter.constants)
    layout = Layout(n, channels, STATE + n, STATE + n + channels, first, rates, rates + len(flows))
    lines = [f"x{i} = block[{STATE + i}]" for i in range(n)]
    lines.append("everyone = " + " + ".join(f"x{i}" for i in range(n)))
    lines += [f"c{k} = block[{first + k}]" for k in range(len(emitter.constants))]
    return lines + emitter.lines + results, layout, Function(list(emitter.constants), system.parameter_names)


def depends_on_state(system: System, channel: Channel) -> bool:
    return not names_in(channel.rate).isdisjoint(system.state_names)


def _function(lines: list[str]) -> str:
    return "\n    ".join(["def step(block):", *lines]) + "\n"


def rates_kernel(system: System, flows: Sequence[tuple[Expr, Channel | None]]) -> Kernel:
    """Puts the flows of one run into its `rates` rows."""
    lines, layout, constants = _write_rates(system, flows)
    lines += [f"block[{layout.rates + j}] = a{j}" for j in range(len(flows))]
    return Kernel(_function(lines), layout, constants, 1)


@lru_cache(maxsize=64)
def flows_kernel(system: System) -> Kernel:
    return rates_kernel(system, [(channel.flow, channel) for channel in system.channels])


@lru_cache(maxsize=64)
def vector_kernel(system: System, watching: bool) -> Kernel:
    """One event in every lane of a block, without a branch.

    A lane whose next event falls after its stop is left as it was, random stream included. So the
    times at which a run is recorded do not change it.
    """
    lines, layout, constants = _write_rates(system, [(channel.flow, channel) for channel in system.channels])
    last = layout.channels - 1
    lines += [
        "# running sums of the rates",
        "sum0 = a0",
        *(f"sum{j} = sum{j - 1} + a{j}" for j in range(1, last + 1)),
    ]
    signed = [j for j, c in enumerate(system.channels) if c.general or depends_on_state(system, c)]
    lines += [f"valid = sum{last} < inf", *(f"valid = valid & (a{j} >= 0.0)" for j in signed)]
    lines += ["# when the next event comes", *(f"r{k} = block.words[{RNG + k}]" for k in range(4))]
    lines += [
        "first, s0, s1, s2, s3 = xoshiro(r0, r1, r2, r3)",
        "second, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)",
        f"now, stop = block[{NOW}], block[{STOP}]",
        f"later = now + exponential(first) / abs(sum{last})",
        "fires = valid & (later < stop)",
        f"block[{NOW}] = where(fires, later, now)",
        *(f"block.words[{RNG + k}] = where(fires, s{k}, r{k})" for k in range(4)),
        "# which one it is",
        f"target = where(fires, uniform(second) * sum{last}, inf)",
    ]
    for j, channel in enumerate(system.channels):
        lines.append(f"by{j} = target < sum{j}")
        lines.append(f"e{j} = by{j} & ~by{j - 1}" if j else "e0 = by0")
        lines.append(f"block[{layout.counts + j}] = add_where(e{j}, block[{layout.counts + j}], 1.0)")
        for index, step in channel.change.items():
            lines.append(f"x{index} = add_where(e{j}, x{index}, {float(step)!r})")
    lines += [f"block[{STATE + i}] = x{i}" for i in range(system.size)]
    lines.append("# what the driver must attend to; an idle lane has its stop at -inf")
    running = repr(RUNNING)
    if watching:
        lines.append("level = " + " + ".join(f"x{i} * block[{layout.watch + i}]" for i in range(system.size)))
        running = f"where((level <= block[{LOW}]) | (level >= block[{HIGH}]), {CROSSED}, {RUNNING})"
    lines += [
        f"flag = where(fires, {running}, where(valid, {AT_STOP}, {BAD_RATE}))",
        f"block[{FLAG}] = flag",
        f"return (flag != {RUNNING}) & (stop > -inf)",
    ]
    return Kernel(_function(lines), layout._replace(end=layout.rates), constants, WIDTH)
