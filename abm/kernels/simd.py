"""Run straight-line Python on stand-ins for SIMD vectors, to give numba explicit vector instructions.

Arithmetic on a `Lanes` emits the LLVM instruction for all lanes at once. LLVM maps the vectors to
whatever the processor has. No operation is reordered or fused, so every width gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ode.dynamics import define

REAL, WORD = ir.DoubleType(), ir.IntType(64)


def _binary(on_reals: str, on_words: str, swap: bool = False) -> Callable[[Lanes, Any], Lanes]:
    def method(self: Lanes, other: Any) -> Lanes:
        operands = [self.value, self.like(other)]
        emit = getattr(self.builder, on_reals if self.value.type.element == REAL else on_words)
        return Lanes(self.builder, emit(*(reversed(operands) if swap else operands)))

    return method


def _comparison(op: str) -> Callable[[Lanes, Any], Any]:
    def method(self: Lanes, other: Any) -> Lanes:
        emit = self.builder.fcmp_unordered if op == "!=" else self.builder.fcmp_ordered
        return Lanes(self.builder, emit(op, self.value, self.like(other)))

    return method


class Lanes:
    """A vector of doubles, of 64-bit words, or of truth values."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, other: Any, element: Any = None) -> Any:
        if isinstance(other, Lanes):
            return other.value
        kind = ir.VectorType(element or self.value.type.element, self.value.type.count)
        return ir.Constant(kind, [other] * kind.count)

    def reinterpreted(self, element: Any) -> Lanes:
        return Lanes(
            self.builder, self.builder.bitcast(self.value, ir.VectorType(element, self.value.type.count))
        )

    __add__, __radd__ = _binary("fadd", "add"), _binary("fadd", "add", swap=True)
    __sub__, __rsub__ = _binary("fsub", "sub"), _binary("fsub", "sub", swap=True)
    __mul__, __rmul__ = _binary("fmul", "mul"), _binary("fmul", "mul", swap=True)
    __truediv__ = _binary("fdiv", "udiv")
    __and__, __or__, __xor__ = _binary("", "and_"), _binary("", "or_"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")
    __lt__, __le__, __gt__, __ge__ = map(_comparison, ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def bits(self) -> Any:
        """Truth values as the bits of one word."""
        return self.builder.zext(self.builder.bitcast(self.value, ir.IntType(self.value.type.count)), WORD)

    def same(self, other: Any) -> Lanes:
        """Where two vectors of words are equal."""
        return Lanes(self.builder, self.builder.icmp_unsigned("==", self.value, self.like(other)))

    def __neg__(self) -> Lanes:
        return self * -1.0

    def __invert__(self) -> Lanes:
        return self ^ 1


class Block:
    """Rows of `width` numbers in memory. `block[row]` loads or stores a whole row.

    If they are parts of longer rows, `stride` is the length of those.
    """

    def __init__(self, builder: Any, address: Any, width: int, element: Any = REAL, stride: int = 0) -> None:
        self.builder, self.address, self.kind = builder, address, ir.VectorType(element, width)
        self.stride = stride or width

    @property
    def words(self) -> Block:
        return Block(self.builder, self.address, self.kind.count, WORD, self.stride)

    def filled(self, value: float) -> Lanes:
        return Lanes(self.builder, ir.Constant(self.kind, [value] * self.kind.count))

    def _pointer(self, row: int) -> Any:
        start = self.builder.inttoptr(self.address, REAL.as_pointer())
        pointer = self.builder.gep(start, [WORD(row * self.stride)])
        return self.builder.bitcast(pointer, self.kind.as_pointer())

    def __getitem__(self, row: int) -> Lanes:
        return Lanes(self.builder, self.builder.load(self._pointer(row), align=8))

    def __setitem__(self, row: int, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._pointer(row), align=8)


def where(mask: Lanes, a: Any, b: Any) -> Lanes:
    return Lanes(mask.builder, mask.builder.select(mask.value, mask.like(a, REAL), mask.like(b, REAL)))


def words_where(mask: Lanes, word: int) -> Lanes:
    """The word where the mask is true, and 0 elsewhere."""
    return Lanes(mask.builder, mask.builder.select(mask.value, mask.like(word, WORD), mask.like(0, WORD)))


def nan_unless(mask: Lanes, a: Lanes) -> Lanes:
    return (a.reinterpreted(WORD) | words_where(~mask, -1)).reinterpreted(REAL)


def magnitude(a: Lanes) -> Lanes:
    """Without its sign bit, so that -0.0 is 0.0 too."""
    return (a.reinterpreted(WORD) & (2**63 - 1)).reinterpreted(REAL)


def twice_the_sign(word: int, place: Lanes) -> Lanes:
    """The two bits that are `place` from the word's top, as the top of a double: 00, 01 and 11 are 0, 2 and
    -2.
    """
    shifted = Lanes(place.builder, place.like(word)) << place
    return (shifted & (0b11 << 62)).reinterpreted(REAL)


def add_exact_product(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a + b c, in one instruction where there is one. That keeps the bits only if b c needs no rounding."""
    kind = a.value.type
    function = cgutils.get_or_insert_function(
        a.builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fmuladd.v{kind.count}f64"
    )
    return Lanes(a.builder, a.builder.call(function, [b.value, c.value, a.value]))


def _lane_by_lane(name: str) -> Callable[..., Lanes]:
    def call(*args: Lanes) -> Lanes:
        builder, result = args[0].builder, args[0].value
        function = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(REAL, [REAL] * len(args)), name
        )
        for lane in map(ir.IntType(32), range(result.type.count)):
            value = builder.call(function, [builder.extract_element(arg.value, lane) for arg in args])
            result = builder.insert_element(result, value, lane)
        return Lanes(builder, result)

    return call


_ONE = 0x3FF0000000000000
_ROOT_HALF = 0x3FE6A09E667F3BCD
_MANTISSA = (1 << 52) - 1


def xoshiro(s0: Any, s1: Any, s2: Any, s3: Any) -> tuple[Any, ...]:
    """One step of xoshiro256+ (Blackman and Vigna 2021): a random word, then the next state."""
    a, b = s2 ^ s0, s3 ^ s1
    return s0 + s3, s0 ^ b, s1 ^ a, a ^ (s1 << 17), (b << 45) | (b >> 19)


def uniform(word: Lanes) -> Lanes:
    """The word's top 52 bits as a number in [0, 1)."""
    return ((word >> 12) | _ONE).reinterpreted(REAL) - 1.0


def reduced_logarithm(word: Lanes) -> tuple[Lanes, Lanes]:
    """With 1 - u = m 2^k and m near 1: -k log 2, and (m - 1) / (m + 1)."""
    bits = (2.0 - ((word >> 12) | _ONE).reinterpreted(REAL)).reinterpreted(WORD) + (_ONE - _ROOT_HALF)
    k = ((bits >> 52) | 0x4330000000000000).reinterpreted(REAL) - (2.0**52 + 1023)
    m = ((bits & _MANTISSA) + _ROOT_HALF).reinterpreted(REAL)
    return k * -0.6931471805599453, (m - 1.0) / (m + 1.0)


def twice_atanh(s: Lanes) -> Lanes:
    """As a series, for a small s."""
    square = s * s
    # Estrin's scheme, whose short chains of dependence keep the vector units busy.
    fourth = square * square
    pairs = [square * (2 / (odd + 2)) + 2 / odd for odd in (1, 5, 9, 13)]
    eighth = fourth * fourth
    series = (pairs[0] + fourth * pairs[1]) + eighth * (pairs[2] + fourth * pairs[3] + eighth * (2 / 17))
    return s * series


def exponential(word: Lanes) -> Lanes:
    """-log(1 - u), from log m = 2 atanh((m - 1) / (m + 1))."""
    whole, s = reduced_logarithm(word)
    return whole - twice_atanh(s)


VOCABULARY: dict[str, Any] = {
    **{
        name: _lane_by_lane(name)
        for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "floor", "ceil", "pow")
    },
    "abs": lambda a: where(a < 0.0, -a, a),
    "min": lambda a, b: where(a < b, a, b),
    "max": lambda a, b: where(a > b, a, b),
    "ratio": lambda a, b: where(a == 0.0, 0.0, a / b),
    "where": where,
    "words_where": words_where,
    "nan_unless": nan_unless,
    "magnitude": magnitude,
    "twice_the_sign": twice_the_sign,
    "add_exact_product": add_exact_product,
    "xoshiro": xoshiro,
    "uniform": uniform,
    "exponential": exponential,
    "reduced_logarithm": reduced_logarithm,
    "twice_atanh": twice_atanh,
}


def on_block(function: Callable[[Block], Lanes | None], width: int) -> Any:
    """For numba to call with a block's address. The result has a bit for each lane of any mask returned."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mask = function(Block(builder, args[0], width))
        return WORD(0) if mask is None else mask.bits()

    return intrinsic(lambda context, address: (types.int64(types.int64), emit))


def traced(source: str, width: int) -> Any:
    """As `on_block`, for `step(block)` in generated source."""
    return on_block(define(source, "step", VOCABULARY), width)


def on_one_word(function: Callable[[Lanes], Lanes]) -> Any:
    """`uniform` or `exponential` for scalar kernels."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        result = function(Lanes(builder, builder.bitcast(args[0], ir.VectorType(WORD, 1))))
        return builder.bitcast(result.value, REAL)

    return intrinsic(lambda context, word: (types.float64(types.uint64), emit))


def _emit_call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    function = builder.inttoptr(args[0], ir.FunctionType(WORD, [WORD, WORD]).as_pointer())
    return builder.call(function, args[1:])


# call(address, a, b) runs a compiled function of two integers, so one engine serves every model.
call = intrinsic(
    lambda context, address, a, b: (types.int64(types.int64, types.int64, types.int64), _emit_call)
)


def _emit_prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, flag = ir.IntType(8).as_pointer(), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [pointer, flag, flag, flag])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [builder.inttoptr(args[0], pointer), flag(0), flag(3), flag(1)])
    return context.get_dummy_value()


# prefetch(address) asks for memory ahead of its use. Any address is harmless.
prefetch = intrinsic(lambda context, address: (types.void(types.int64), _emit_prefetch))


def _pointer_to(kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

    return intrinsic(lambda context, address: (types.CPointer(kind)(types.int64), emit))


# What lies at an address, to index like an array.
reals_at, indices_at = _pointer_to(types.float64), _pointer_to(types.uint32)


def _emit_rank(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    row, width = _row_at(context, builder, signature, args), signature.args[-1].literal_value
    scale, target = (spread(builder, value, width) for value in args[2:4])
    bits = builder.bitcast((row[0] * scale <= target).value, ir.IntType(width))
    return builder.ctpop(builder.zext(bits, WORD))


def _emit_raise(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    row, width = _row_at(context, builder, signature, args), signature.args[-1].literal_value
    # A window into zeros followed by ones. A comparison would end in a masked store, for which the next load
    # of the row has to wait.
    steps = ir.Constant(ir.ArrayType(WORD, 2 * width), [0] * width + [-1] * width)
    table = context.insert_unique_const(builder.module, f"steps_{width}", steps)
    window = builder.gep(table, [WORD(0), builder.sub(WORD(width - 1), args[2])])
    after = Block(builder, builder.ptrtoint(window, WORD), width, WORD)[0]
    row[0] = row[0] + (spread(builder, args[3], width).reinterpreted(WORD) & after).reinterpreted(REAL)
    return context.get_dummy_value()


def _emit_scale(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    row = _row_at(context, builder, signature, args)
    row[0] = row[0] * spread(builder, args[2], row.kind.count)
    return context.get_dummy_value()


def _row_at(context: Any, builder: Any, signature: Any, args: Any) -> Block:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return Block(
        builder, builder.ptrtoint(builder.gep(data, [args[1]]), WORD), signature.args[-1].literal_value
    )


def spread(builder: Any, value: Any, width: int) -> Lanes:
    first = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, width), None), value, ir.IntType(32)(0)
    )
    return Lanes(
        builder, builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), width), None))
    )


@intrinsic(prefer_literal=True)
def rank_among(context: Any, array: Any, first: Any, scale: Any, target: Any, width: Any) -> Any:
    """How many of the `width` numbers from `array[first]`, times the scale, are at most the target."""
    return types.int64(array, types.int64, types.float64, types.float64, width), _emit_rank


@intrinsic(prefer_literal=True)
def raise_after(context: Any, array: Any, first: Any, place: Any, amount: Any, width: Any) -> Any:
    """Add to those of the `width` numbers from `array[first]` that come after this place among them."""
    return types.void(array, types.int64, types.int64, types.float64, width), _emit_raise


@intrinsic(prefer_literal=True)
def scale_row(context: Any, array: Any, first: Any, factor: Any, width: Any) -> Any:
    """Multiply the `width` numbers from `array[first]`."""
    return types.void(array, types.int64, types.float64, width), _emit_scale
