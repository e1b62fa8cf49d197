"""Pass a named tuple from one compiled function to the next as a pointer.

numba passes a tuple as all its parts, and an array as seven or more numbers. A call that hands on the state
of a run then has several hundred arguments, which are slow to compile and to pass. Here the tuple is laid out
in memory once, when Python calls the kernel. Its fields are read by name or by unpacking, as usual.
"""

import hashlib
from itertools import accumulate
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

from .lowering import load_invariant

_WORD = ir.IntType(64)


def _words(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_words, kind))
    if isinstance(kind, types.Array):
        # Its owner in numba and in Python, its size, an item's size and its data; then shape and strides.
        return 5 + 2 * kind.ndim
    if isinstance(kind, (types.Integer, types.Float, types.Boolean, types.NoneType)):
        return 1
    raise TypeError(f"a kernel's named tuple cannot hold a value of the type {kind}.")


class Reference(types.NamedTuple):
    """A tuple inside another is part of it, so every field lies at a fixed distance from one pointer."""

    def __init__(self, fields: tuple[Any, ...], cls: type) -> None:
        super().__init__(fields, cls)
        self.offsets = list(accumulate(map(_words, fields), initial=0))
        # numba hashes a type and prints its name very often, so both are kept short.
        description = f"{cls.__module__} {self.fields} {' '.join(map(str, fields))}"
        self.name: str = f"{cls.__name__}_{hashlib.sha256(description.encode()).hexdigest()[:16]}"

    @property
    def key(self) -> Any:
        return self.instance_class, self.name

    @property
    def mangling_args(self) -> Any:
        return self.name, ()

    def __unliteral__(self) -> Any:
        return self


def _is_named_tuple(value: Any) -> bool:
    return isinstance(value, tuple) and hasattr(value, "_fields")


def _type_of(value: Any, context: Any) -> Any:
    if _is_named_tuple(value):
        fields = tuple(_type_of(field, context) for field in value)
        return None if None in fields else Reference(fields, type(value))
    return typeof_impl(value, context)


def pass_by_reference(*values: Any) -> None:
    """From now on, for the classes of those of the values that are named tuples."""
    for value in filter(_is_named_tuple, values):
        typeof_impl.register(type(value), _type_of)


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


def _address(context: Any, builder: Any, kind: Reference, pointer: Any, place: int) -> Any:
    start, field = builder.gep(pointer, [_WORD(kind.offsets[place])], inbounds=True), kind.types[place]
    if isinstance(field, Reference):
        return start
    return builder.bitcast(start, context.get_value_type(field).as_pointer())


def _field(context: Any, builder: Any, kind: Reference, pointer: Any, place: int) -> Any:
    address = _address(context, builder, kind, pointer, place)
    return address if isinstance(kind.types[place], Reference) else load_invariant(builder, address)


@lower_getattr_generic(Reference)
def _by_name(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    return _field(context, builder, kind, pointer, kind.fields.index(name))


@lower_builtin("static_getitem", Reference, types.IntegerLiteral)
def _by_place(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _field(context, builder, signature.args[0], args[0], args[1] % len(signature.args[0]))


@intrinsic
def item_at(context: Any, items: Reference, place: Any) -> Any:
    """A field by a place that is not a constant, in a named tuple whose fields are all alike named tuples."""
    (kind,) = set(items.types)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [builder.mul(args[1], _WORD(_words(kind)))], inbounds=True)

    return kind(items, types.int64), emit


def _fill(kind: Any, value: Any, pointer: Any, unboxing: Any) -> None:
    """Nothing can fail here, since numba has chosen this code by the value's type."""
    builder, python = unboxing.builder, unboxing.pyapi
    if isinstance(kind, Reference):
        for place, field in enumerate(kind.types):
            address = _address(unboxing.context, builder, kind, pointer, place)
            _fill(field, python.tuple_getitem(value, place), address, unboxing)
    elif isinstance(kind, types.Array):
        python.numba_array_adaptor(value, builder.bitcast(pointer, python.voidptr))
    else:
        builder.store(unboxing.unbox(kind, value).value, pointer)


@unbox(Reference)
def _unbox(kind: Reference, value: Any, unboxing: Any) -> Any:
    pointer = cgutils.alloca_once(unboxing.builder, _WORD, size=kind.offsets[-1])
    _fill(kind, value, pointer, unboxing)
    # The fields are invariant only from here on. An empty instruction keeps LLVM from reading one sooner.
    barrier = ir.FunctionType(pointer.type, [pointer.type])
    return NativeValue(unboxing.builder.asm(barrier, "", "=r,0,~{memory}", [pointer], side_effect=True))
