"""numba's options for kernels, and for the functions that only kernels call.

numba optimises each function and makes machine code for it, and then does both again in every caller. The
helpers' options leave both to the outermost one. That rests on numba's internals, so a release that has not
been tried gets the usual, slower way.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

_LATEST_TRIED = (0, 68)
# Kernels allocate nothing, so numba's reference counting is switched off.
KERNEL: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


class _WithoutEnvironment:
    """The code generator, for a function that has no machine code to give Python objects to."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _Unfinished(codegen.JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _WithoutEnvironment(self._codegen)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _ForLinking(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


HELPER = KERNEL | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
if numba.version_info.short <= _LATEST_TRIED:
    HELPER["pipeline_class"] = _ForLinking
