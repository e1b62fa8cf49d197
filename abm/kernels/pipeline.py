"""numba's options for kernels, and for the functions that only kernels call.

numba optimises each function and makes machine code for it, and then does both again in every caller. With
these options a helper is only translated, and the kernel links each helper once and optimises the whole once.
The passes for features that kernels do not use are left out. All this rests on numba's internals, so a
release that has not been tried gets the usual, slower way.
"""

import operator
from typing import Any, ClassVar

import numba
from llvmlite import binding
from numba.core import codegen, compiler, ir, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import intrinsic

from .lowering import KernelLowering

_LATEST_TRIED = (0, 68)
# The llvmlite of numba 0.62 puts an attribute that is added to a function on its result, which is an error.
_ADDS_ATTRIBUTES = numba.version_info.short >= (0, 68)
# Kernels allocate nothing, so numba's reference counting is switched off.
KERNEL: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
# These serve `with`, list comprehensions, array expressions, `literal_unroll`, inlining by numba itself and
# reference counting.
_UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "rewrite_dynamic_raises",
    "inline_inlinables",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
    "nopython_rewrites",
    "ir_legalization",
    "dump_parfor_diagnostics",
}


def _extreme(comparison: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        is_beyond = context.get_function(comparison, types.boolean(*signature.args))
        return builder.select(is_beyond(builder, args[::-1]), args[1], args[0])

    def of_two(context: Any, a: Any, b: Any) -> Any:
        both = context.unify_types(types.unliteral(a), types.unliteral(b))
        return both(both, both), emit

    return intrinsic(of_two)


_EXTREMES = {min: _extreme(operator.lt), max: _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class _InlineExtremes(FunctionPass):
    """numba compiles `min` and `max` as functions of their own, once for each pair of types."""

    _name = "hpvlab_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for call in block.find_exprs("call"):
                named, *others = state.func_ir._definitions[call.func.name]
                is_extreme = isinstance(named, ir.Global) and (named.value is min or named.value is max)
                if is_extreme and len(call.args) == 2 and not others:
                    named.name, named.value = "extreme", _EXTREMES[named.value]
        return False


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "hpvlab_lowering"
    lowering_class = KernelLowering


class _RememberedTypes:
    """numba's typing context, which finds the result's type only once for each function and argument
    types.
    """

    _signatures: ClassVar[dict[Any, Any]] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws:
            return self._context.resolve_function_type(function, args, kws)
        key = function, tuple(args)
        if self._signatures.get(key) is None:
            self._signatures[key] = self._context.resolve_function_type(function, args, kws)
        return self._signatures[key]


class _WithoutEnvironment:
    """The code generator, for a function that has no machine code to give Python objects to."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout

    def _link_callees(self, module: Any) -> None:
        """Link each function that this one calls, directly or not, once."""
        callees = list(dict.fromkeys(self._linking_libraries))
        for library in callees:
            if isinstance(library, _HelperLibrary):
                callees += [one for one in dict.fromkeys(library._linking_libraries) if one not in callees]
                module.link_in(library._final_module, preserve=True)
            else:
                module.link_in(library._get_module_for_linking(), preserve=True)


class _HelperLibrary(_Library):
    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that was compiled in the usual way."""
        module = self._final_module.clone()
        self._link_callees(module)
        for function in module.functions:
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        return module


class _KernelLibrary(_Library):
    unrolls = True

    def finalize(self) -> None:
        module = self._final_module
        own = {function.name for function in self.get_defined_functions()}
        self._link_callees(module)
        for function in self.get_defined_functions():
            if function.name not in own:
                # LLVM may change how an internal function is called. Its loader would still hand it to any
                # later code that shares the name, such as a user's own numba function, so it gets another.
                function.linkage, function.name = "internal", f"{function.name}.internal"
                # LLVM's time grows faster than a function's length, and it would inline all that is called
                # once.
                is_inlined = b"alwaysinline" in b" ".join(function.attributes)
                if _ADDS_ATTRIBUTES and not self.unrolls and not is_inlined:
                    function.add_function_attribute("noinline")
        tuning = binding.create_pipeline_tuning_options(speed_level=3 if self.unrolls else 1)
        tuning.loop_unrolling = tuning.loop_vectorization = self.unrolls
        tuning.slp_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(module, builder)
        module.verify()
        self._finalize_final_module()


class _BranchyLibrary(_KernelLibrary):
    unrolls = False


def _compiler(library: type[_Library]) -> type:
    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            self.state.library = library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            self.state.typingctx = _RememberedTypes(self.state.typingctx)
            pipeline, passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state), []
            for step, description in pipeline.passes:
                if step.name() not in _UNUSED_PASSES:
                    passes.append((_Lowering if step is typed_passes.NativeLowering else step, description))
                if step is untyped_passes.IRProcessing:
                    passes.append((_InlineExtremes, "inline min and max"))
            pipeline.passes = passes
            pipeline.finalize()
            return [pipeline]

    return Compiler


HELPER = KERNEL | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# For a kernel whose loops have a few turns each. Unrolling those only makes it longer.
BRANCHY_KERNEL = dict(KERNEL)
if numba.version_info.short <= _LATEST_TRIED:
    HELPER["pipeline_class"] = _compiler(_HelperLibrary)
    KERNEL["pipeline_class"] = _compiler(_KernelLibrary)
    BRANCHY_KERNEL["pipeline_class"] = _compiler(_BranchyLibrary)
