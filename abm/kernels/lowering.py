"""A shorter translation from numba's typed code to LLVM's, for kernels.

numba writes some sixty instructions for each element of an array that a function reads or writes. LLVM
reduces them to a few, but writing and reducing them is most of the time that a kernel takes to compile. Here
the few are written directly. Whatever is not a plain case is left to numba.

A module that sets `WRAPAROUND = False` promises that no index of an element in it is negative, as with
Cython's directive of that name. With `NUMBA_BOUNDSCHECK=1` a broken promise raises an IndexError.
"""

import operator
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, lowering, types

_INDEX = llvm.IntType(64)
# The places of two fields in numba's description of an array.
_DATA, _SHAPE = 4, 5
_NUMBERS = (types.Integer, types.Float, types.Boolean)
_PLAIN_OPERATORS = {
    getattr(operator, name)
    for name in [
        "add",
        "sub",
        "mul",
        "iadd",
        "isub",
        "imul",
        "truediv",
        "and_",
        "or_",
        "xor",
        "lshift",
        "rshift",
        "lt",
        "le",
        "gt",
        "ge",
        "eq",
        "ne",
    ]
}


def load_invariant(builder: Any, pointer: Any) -> Any:
    """Read memory that nothing changes while the kernel runs."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


class KernelLowering(lowering.Lower):
    def _field(self, array: Any, *path: int) -> Any:
        """Part of an array's description. Reading it where it is used leaves the registers free."""
        if isinstance(array, llvm.LoadInstr) and "invariant.load" in array.metadata:
            return load_invariant(
                self.builder, cgutils.gep_inbounds(self.builder, array.operands[0], 0, *path)
            )
        return self.builder.extract_value(array, list(path))

    def _element(self, array: Any, index: Any) -> Any:
        """The pointer to one number in a contiguous array, or None if the index selects something else."""
        kind, index_kind, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = list(index_kind) if isinstance(index_kind, types.BaseAnonymousTuple) else [index_kind]
        if not (
            type(kind) is types.Array
            and (kind.layout, kind.ndim, kind.aligned) == ("C", len(kinds), True)
            and isinstance(kind.dtype, _NUMBERS)
            and all(isinstance(one, types.Integer) for one in kinds)
        ):
            return None
        described, value, offset = self.loadvar(array.name), self.loadvar(index.name), None
        wraps = self.func_ir.func_id.func.__globals__.get("WRAPAROUND", True)
        for axis, one in enumerate(kinds):
            place = value if one is index_kind else builder.extract_value(value, axis)
            place = self.context.cast(builder, place, one, types.int64)
            if wraps and one.signed:
                from_end = builder.add(place, self._field(described, _SHAPE, axis))
                place = builder.select(builder.icmp_signed("<", place, _INDEX(0)), from_end, place)
            if self.context.enable_boundscheck:
                cgutils.do_boundscheck(
                    self.context, builder, place, self._field(described, _SHAPE, axis), axis
                )
            if offset is not None:
                before = builder.mul(offset, self._field(described, _SHAPE, axis), flags=["nsw"])
                place = builder.add(before, place, flags=["nsw"])
            offset = place
        return builder.gep(self._field(described, _DATA), [offset], inbounds=True)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        if (pointer := self._element(value, index)) is None:
            return super().lower_getitem(resty, expr, value, index, signature)
        dtype = self.typeof(value.name).dtype
        return self.context.cast(
            self.builder, self.context.unpack_value(self.builder, dtype, pointer), dtype, resty
        )

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        if (pointer := self._element(target_var, index_var)) is None:
            return super().lower_setitem(target_var, index_var, value_var, signature)
        dtype, value = self.typeof(target_var.name).dtype, self.loadvar(value_var.name)
        value = self.context.cast(self.builder, value, self.typeof(value_var.name), dtype)
        return self.context.pack_value(self.builder, dtype, value, pointer)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        """numba would choose the operation's types again, up to four times."""
        signature = self.fndesc.calltypes[expr]
        plain = all(
            isinstance(kind, _NUMBERS) and not isinstance(kind, types.Literal) for kind in signature.args
        )
        if op not in _PLAIN_OPERATORS or not plain:
            return super().lower_binop(resty, expr, op)
        operands = [self._cast_var(one, kind) for one, kind in zip((expr.lhs, expr.rhs), signature.args)]
        value = self.context.get_function(op, signature)(self.builder, operands)
        return self.context.cast(self.builder, value, signature.return_type, resty)

    def _lower_call_normal(self, fnty: Any, expr: Any, signature: Any) -> Any:
        """A kernel catches no exception, so a callee can leave one straight in its caller's place for it."""
        callee = fnty.dispatcher.overloads.get(signature.args) if type(fnty) is types.Dispatcher else None
        if callee is None or isinstance(signature.return_type, types.Optional):
            return super()._lower_call_normal(fnty, expr, signature)
        builder, context = self.builder, self.context
        function = context.declare_function(self.module, callee.fndesc)
        context.add_linking_libs([callee.library])
        values = self.fold_call_args(fnty, signature, expr.args, expr.vararg, expr.kws)
        result = cgutils.alloca_once(builder, function.args[0].type.pointee)
        arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
        status = builder.call(function, [result, self.function.args[1], *arguments])
        with cgutils.if_unlikely(builder, builder.icmp_signed("!=", status, status.type(0))):
            builder.ret(status)
        return context.get_returned_value(builder, signature.return_type, builder.load(result))

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        return cgutils.alloca_once(self.builder, lltype, name=name)

    def lower_inst(self, inst: Any) -> None:
        """As numba's, without what it prepares for a debugger."""
        if isinstance(inst, ir.Assign):
            self.storevar(self.lower_assign(self.typeof(inst.target.name), inst), inst.target.name)
        else:
            super().lower_inst(inst)
