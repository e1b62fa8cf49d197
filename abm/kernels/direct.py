"""Write the step of Gillespie's direct method for SIMD lanes: one event in every lane, without a branch."""

import re
from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ode.dynamics import System

from .generate import STEPS_PER_CALL, Kernel, flow_rates, write_rates
from .lane import AT_STOP, BAD_RATE, CROSSED, FLAG, HIGH, LOW, NOW, RNG, RUNNING, STATE, STOP, Layout
from .stages import register_width, traced_in_stages

# A word holds two bits for each of this many channels.
_CHANNELS_A_WORD = 32


class StagedKernel(Kernel):
    """Its source is a step in stages. See `stages.py`."""

    def _loop(self) -> Callable[[int, int], int]:
        steps: Any = traced_in_stages(self.source, self.layout.end, self.width, STEPS_PER_CALL)

        def until_flagged(address: int, blocks: int) -> int:
            return steps(address, blocks)

        return until_flagged


class _Rows(NamedTuple):
    """What one stage leaves for another.

    `wait` is the waiting time at a rate of 1, and `ratio` a step on the way to it. `fired` is 1 or 0, and
    `place` is twice the number of the channel that was chosen. The rates have been integrated up to `clock`,
    which has just advanced by `passed`.
    """

    wait: int
    ratio: int
    total: int
    target: int
    fired: int
    place: int
    clock: int
    passed: int
    sums: int


def _stage(comment: str, lines: list[str]) -> list[str]:
    return [f"# {comment}", "for block in blocks:", *(f"    {line}" for line in lines)]


def _needed(assignments: list[str], lines: list[str]) -> list[str]:
    """The lines, after those of the assignments on which they rest."""
    wanted, kept = set(re.findall(r"\w+", " ".join(lines))), []
    for assignment in reversed(assignments):
        name, formula = assignment.split(" = ")
        if name in wanted:
            wanted.remove(name)
            wanted.update(re.findall(r"\w+", formula))
            kept.append(assignment)
    return kept[::-1] + lines


def _rates(
    system: System, assignments: list[str], layout: Layout, rows: _Rows
) -> tuple[list[str], list[str]]:
    """First the rates that are more than a constant for each person, as nan if they are negative. Then the
    others, and the running sums of all.
    """
    varying = np.flatnonzero(system.general | system.reads_state).tolist()
    first = [f"block[{layout.rates + j}] = nan_unless(a{j} >= 0.0, a{j})" for j in varying]
    known = [f"a{j} = block[{layout.rates + j}]" for j in varying]
    last, second = layout.channels - 1, ["sum0 = a0"]
    for j in range(last):
        second += [f"block[{rows.sums + j}] = sum{j}", f"sum{j + 1} = sum{j} + a{j + 1}"]
    second.append(f"block[{rows.total}] = sum{last}")
    if layout.integrals:
        second += [f"block[{layout.rates + j}] = a{j}" for j in range(layout.channels) if j not in varying]
    return _needed(assignments, first), _needed(assignments + known, second)


def _advance_clock(layout: Layout, rows: _Rows) -> list[str]:
    lines = [
        f"now, stop, total = block[{NOW}], block[{STOP}], magnitude(block[{rows.total}])",
        f"later = now + block[{rows.wait}] / total",
        "fires = (later < stop) & (total < inf)",
        *(f"r{k} = block.words[{RNG + k}]" for k in range(4)),
        "first, s0, s1, s2, s3 = xoshiro(r0, r1, r2, r3)",
        "second, s0, s1, s2, s3 = xoshiro(s0, s1, s2, s3)",
        f"block[{rows.target}] = uniform(second) * total",
        *(f"block.words[{RNG + k}] = s{k}" for k in range(4)),
        f"block[{NOW}], block[{rows.fired}] = later, block.filled(1.0)",
        "with blocks.if_any(~fires):",
        *(f"    block.words[{RNG + k}] = where(fires, s{k}, r{k})" for k in range(4)),
        f"    block[{NOW}], block[{rows.fired}] = where(fires, later, now), where(fires, 1.0, 0.0)",
        f"    block[{FLAG}] = where(fires, {RUNNING}, where(total < inf, {AT_STOP}, {BAD_RATE}))",
        "    # An idle lane has its stop at -inf.",
        "    blocks.report(~fires & (stop > -inf))",
    ]
    if layout.integrals:
        lines += [
            "reached = where(fires, later, stop)",
            f"block[{rows.passed}] = reached - block[{rows.clock}]",
            f"block[{rows.clock}] = reached",
        ]
    return lines


def _integrate(layout: Layout, rows: _Rows) -> list[str]:
    lines = [f"passed = block[{rows.passed}]"]
    for j in range(layout.channels):
        row = layout.integrals + j
        lines.append(f"block[{row}] = block[{row}] + block[{layout.rates + j}] * passed")
    return lines


def _bisect(channels: int, rows: _Rows) -> list[str]:
    """Each comparison keeps the half of the running sums in which a lane's target lies."""
    lines = [f"target, place = block[{rows.target}], block.words.filled(0)"]
    sums = [f"block[{rows.sums + j}]" for j in range(channels - 1)]
    while sums:
        half = (len(sums) + 1) // 2
        lines += [f"beyond = target >= {sums[half - 1]}", f"place = place + words_where(beyond, {2 * half})"]
        pairs = list(zip(sums, sums[half:]))
        lines += [f"edge{k} = where(beyond, {upper}, {lower})" for k, (lower, upper) in enumerate(pairs)]
        sums = [f"edge{k}" for k in range(len(pairs))]
    return [*lines, f"block.words[{rows.place}] = place"]


def _move(system: System, rows: _Rows) -> list[str]:
    """A word has the sign of each channel's change to a count, in two bits. See `simd.twice_the_sign`."""
    words: dict[tuple[int, float, int], int] = defaultdict(int)
    for j, channel in enumerate(system.channels):
        group, position = divmod(j, _CHANNELS_A_WORD)
        for index, step in channel.change.items():
            words[index, abs(float(step)), group] |= (0b01 if step > 0 else 0b11) << (62 - 2 * position)
    lines = [f"place, fired = block.words[{rows.place}], block[{rows.fired}]"]
    for group in range(-(-len(system.channels) // _CHANNELS_A_WORD)):
        if len(system.channels) > _CHANNELS_A_WORD:
            lines.append(f"half{group} = where(place.same(place & 63 | {64 * group}), fired * 0.5, 0.0)")
        else:
            lines.append("half0 = fired * 0.5")
    if len(system.channels) > _CHANNELS_A_WORD:
        lines.append("place = place & 63")
    for (index, size, group), word in sorted(words.items()):
        amount = f"half{group}" if size == 1 else f"half{group} * {size!r}"
        sign, row = f"twice_the_sign({word:#018x}, place)", f"block[{STATE + index}]"
        lines.append(f"{row} = add_exact_product({row}, {sign}, {amount})")
    return lines


def _check_stopping(layout: Layout, rows: _Rows) -> list[str]:
    terms = (f"block[{STATE + i}] * block[{layout.stopping + i}]" for i in range(layout.compartments))
    return [
        "level = " + " + ".join(terms),
        f"crossed = ((level <= block[{LOW}]) | (level >= block[{HIGH}])) & (block[{rows.fired}] > 0.0)",
        "with blocks.if_any(crossed):",
        f"    block[{FLAG}] = where(crossed, {CROSSED}, block[{FLAG}])",
        "    blocks.report(crossed)",
    ]


@lru_cache(maxsize=64)
def vector_kernel(system: System, has_stopping: bool, integrating: bool = False) -> Kernel:
    """A lane whose next event falls after its stop is left as it was, random stream included. So the times
    at which a run is recorded do not change it.
    """
    rates, layout, constants = write_rates(system, flow_rates(system))
    if integrating:
        layout = layout._replace(integrals=layout.end, end=layout.end + layout.channels)
    rows = _Rows(*range(layout.end, layout.end + len(_Rows._fields)))
    layout = layout._replace(end=rows.sums + layout.channels - 1)
    varying, sums = _rates(system, rates, layout, rows)
    wait, ratio = f"block[{rows.wait}]", f"block[{rows.ratio}]"
    reduction = f"{wait}, {ratio} = reduced_logarithm(block.words[{RNG}] + block.words[{RNG + 3}])"
    series = f"{wait} = {wait} - twice_atanh({ratio})"
    tally = f"tally(block, {layout.counts}, {rows.place}, {rows.fired})"
    # A division takes long, so a stage ends soon after each.
    lines = [
        *_stage("Half of the logarithm for the wait, and the rates that vary", [reduction, *varying]),
        *_stage("The other half, and the running sums of all the rates", [series, *sums]),
        *_stage("When the next event comes", _advance_clock(layout, rows)),
        *_stage("Which one it is", _bisect(layout.channels, rows)),
        *_stage("What it does to the counts", [*_move(system, rows), tally]),
    ]
    if integrating:
        lines += _stage("The integrals of the rates", _integrate(layout, rows))
    if has_stopping:
        lines += _stage("Whether the watched sum has left its range", _check_stopping(layout, rows))
    return StagedKernel(
        "\n    ".join(["def step(blocks):", *lines]) + "\n", layout, constants, register_width()
    )
