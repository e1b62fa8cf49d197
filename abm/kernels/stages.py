"""Trace a step that is written as several loops over the lanes, which are its stages.

One event is a long chain of operations that wait for each other, and a processor looks only a short way
ahead for other work. A short stage that goes through all the lanes gives it independent work close at hand,
and needs few registers. The stages pass their results on through rows of the block.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ode.dynamics import define

from .simd import REAL, VOCABULARY, WORD, Block, Lanes


def register_width() -> int:
    """How many doubles a vector register holds. With SSE2 or NEON, LLVM takes two registers for the four."""
    return 8 if "+avx512f" in cpu_target.target_context.codegen().magic_tuple()[2] else 4


class Blocks:
    """Consecutive blocks in memory, each with `rows` rows of `width` lanes. A `for` emits a loop over
    them.
    """

    def __init__(self, builder: Any, address: Any, count: Any, rows: int, width: int) -> None:
        self.builder, self.address, self.count, self.rows, self.width = builder, address, count, rows, width
        self.reported = cgutils.alloca_once_value(builder, WORD(0))

    def __iter__(self) -> Iterator[Block]:
        builder = self.builder
        with cgutils.for_range(builder, self.count) as loop:
            offset = builder.mul(loop.index, WORD(8 * self.rows * self.width))
            self._index = loop.index
            yield Block(builder, builder.add(self.address, offset), self.width)

    def if_any(self, mask: Lanes) -> AbstractContextManager[None]:
        """Around code that is seldom needed, and is skipped unless the mask is true in some lane."""
        return self.builder.if_then(self.builder.icmp_unsigned("!=", mask.bits(), WORD(0)), likely=False)

    def report(self, mask: Lanes) -> None:
        """Note the lanes of the present block in which the mask is true. This step is then the last."""
        builder = self.builder
        bits = builder.shl(mask.bits(), builder.mul(self._index, WORD(self.width)))
        builder.store(builder.or_(builder.load(self.reported), bits), self.reported)


def tally(block: Block, first: int, places: int, amounts: int) -> None:
    """In each lane, add the number in the row `amounts` to the row that is half of `places` after `first`.

    This goes one lane at a time, so its cost does not grow with the number of rows to choose from.
    """
    builder = block.builder
    for lane in range(block.kind.count):
        one = Block(builder, builder.add(block.address, WORD(8 * lane)), 1, REAL, block.stride)
        place = builder.extract_element(one.words[places].value, WORD(0))
        address = builder.add(one.address, builder.mul(place, WORD(4 * block.stride)))
        chosen = Block(builder, address, 1, REAL, block.stride)
        chosen[first] = chosen[first] + one[amounts]


def traced_in_stages(source: str, rows: int, width: int, most_steps: int) -> Any:
    """`steps(address, blocks)`, which repeats the source's `step(blocks)` until that reports a lane.

    The result has a bit for each lane that was reported, so there may be 64 lanes at most.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        blocks = Blocks(builder, args[0], args[1], rows, width)
        with cgutils.for_range(builder, WORD(most_steps)) as loop:
            define(source, "step", VOCABULARY | {"tally": tally})(blocks)
            with builder.if_then(builder.icmp_unsigned("!=", builder.load(blocks.reported), WORD(0))):
                loop.do_break()
        return builder.load(blocks.reported)

    return intrinsic(lambda context, address, blocks: (types.int64(types.int64, types.int64), emit))
